"""The versioning drafts' figures, reproduced with a backend that knows no versions.

Where a draft's prose and figure differ, the tests follow the prose (see docs/conformance.md).
"""

import pytest

from tests.support.adapters import in_both_middlewares
from tests.support.apps import client
from tests.support.samples import accept_exts, help_response, unix_time

pytestmark = in_both_middlewares

SWITCH_DATE = "2024-12-31T23:59:59Z"
BEFORE_SWITCH = unix_time("2024-06-01T00:00:00Z")
MANUAL_URL = "https://ext2.example/manual.txt"
LINKS = [{"value": MANUAL_URL, "rel": "describedby", "href": MANUAL_URL, "type": "text/plain"}]
BUILT_INS_DISABLED = {name: {"enabled": False} for name in ("exts", "jscard", "jscontact")}

OPAQUE_EXTENSIONS = {
    "opaque_ext1": {"versions": [{"version": "opaque_ext1", "end": SWITCH_DATE}]},
    "opaque_ext2": {"versions": [{"version": "opaque_ext2", "start": SWITCH_DATE, "links": LINKS}]},
}
OPAQUE_HELP = [
    {
        "extension": "opaque_ext1",
        "type": "opaque",
        "versions": [{"version": "opaque_ext1", "end": SWITCH_DATE}],
    },
    {
        "extension": "opaque_ext2",
        "type": "opaque",
        "versions": [{"version": "opaque_ext2", "start": SWITCH_DATE, "links": LINKS}],
    },
]
LEVEL_0_HELP = {
    "extension": "rdap_level_0",
    "type": "opaque",
    "versions": [{"version": "rdap_level_0"}],
}


def maturity_extensions(stem, old, new):
    """Configure the figures' three extensions, and an old and a new version of `versioning`."""
    older = {
        "version": f"{stem}1-0.1",
        "end": SWITCH_DATE,
        "edits": [{"remove": f"{stem}1.newoptionalstring"}],
    }
    return BUILT_INS_DISABLED | {
        "versioning": {"versions": [{"version": old}, {"version": new, "default": True}]},
        f"{stem}1": {
            "type": "maturity",
            "backend_version": f"{stem}1-1.0",
            "versions": [
                {"version": f"{stem}1-1.1", "start": SWITCH_DATE, "edits": []},
                {"version": f"{stem}1-1.0", "default": True},
                older,
            ],
        },
        f"{stem}2": {
            "type": "maturity",
            "versions": [
                {
                    "version": f"{stem}2-0.1",
                    "end": SWITCH_DATE,
                    "links": [{"href": MANUAL_URL, "type": "text/plain"}],
                }
            ],
        },
        f"{stem}3": {
            "type": "maturity",
            "versions": [{"version": f"{stem}3-1.0", "start": SWITCH_DATE}],
        },
    }


def maturity_help_entries(stem, old, new, start_entry, default):
    versions = {
        "versioning": [{"version": old}, {"version": new, **default}],
        f"{stem}1": [
            {"version": f"{stem}1-0.1", "end": SWITCH_DATE},
            {"version": f"{stem}1-1.0", **default},
            {"version": f"{stem}1-1.1", "start": SWITCH_DATE},
        ],
        f"{stem}2": [{"version": f"{stem}2-0.1", "end": SWITCH_DATE, "links": LINKS}],
        f"{stem}3": [{"version": f"{stem}3-1.0", "start": SWITCH_DATE}],
    }
    return [{**start_entry(name), "versions": entries} for name, entries in versions.items()]


def data_entries(*rows):
    return [dict(zip(("extension", "type", "version"), row, strict=True)) for row in rows]


# Each draft's stem for extension names, and its old and new version of `versioning`.
REGEXT_NAMES = ("maturity_ext", "versioning-0.3", "versioning-0.5")
GOULD_NAMES = ("ext", "versioning-0.0", "versioning-0.1")
LEVEL_0_ROW = ("rdap_level_0", "opaque", "rdap_level_0")


@pytest.mark.parametrize(
    ("query", "opaque", "type_name", "member", "version"),
    [
        pytest.param("", OPAQUE_EXTENSIONS, "maturity", "versioning_data", "0.5", id="figure-6"),
        pytest.param(
            "?versioning=versioning-0.3",
            OPAQUE_EXTENSIONS,
            "semantic",
            "versioning",
            "0.3",
            id="figure-7",
        ),
        pytest.param("", {}, "maturity", "versioning_data", "0.5", id="figure-13"),
    ],
)
def test_regext_help(query, opaque, type_name, member, version):
    body = (
        client(
            help_response(),
            {"extensions": opaque | maturity_extensions(*REGEXT_NAMES)},
            BEFORE_SWITCH,
        )
        .get("/help" + query)
        .json
    )
    versioning_entry, *other_entries = maturity_help_entries(
        *REGEXT_NAMES, lambda name: {"extension": name, "type": type_name}, {"default": True}
    )
    assert body == help_response(
        "versioning", *opaque, "maturity_ext1", "maturity_ext2", "maturity_ext3"
    ) | {
        "versioning_help": [
            LEVEL_0_HELP,
            versioning_entry,
            *OPAQUE_HELP[: len(opaque)],
            *other_entries,
        ],
        member: data_entries(LEVEL_0_ROW, ("versioning", type_name, f"versioning-{version}")),
    }


def test_regext_figure_11():
    extensions = BUILT_INS_DISABLED | OPAQUE_EXTENSIONS | {"versioning": {"type": "opaque"}}
    versioning_entry = {
        "extension": "versioning",
        "type": "opaque",
        "versions": [{"version": "versioning"}],
    }
    assert client(help_response(), {"extensions": extensions}, BEFORE_SWITCH).get(
        "/help"
    ).json == help_response("versioning", *OPAQUE_EXTENSIONS) | {
        "versioning_help": [LEVEL_0_HELP, versioning_entry, *OPAQUE_HELP],
        "versioning_data": data_entries(LEVEL_0_ROW, ("versioning", "opaque", "versioning")),
    }


def backend_lookup(first, second):
    return {
        "rdapConformance": ["rdap_level_0", first, second],
        "objectClassName": "domain",
        "ldhName": "versioning.example",
        first: {"value": "one", "newoptionalstring": "added in 1.0"},
        second: {"name": "two"},
    }


def expected_lookup(backend, first, version):
    value = backend[first] if version == "1.0" else {"value": "one"}
    return backend | {"rdapConformance": [*backend["rdapConformance"], "versioning"], first: value}


@pytest.mark.parametrize("method", ["query", "accept"])
@pytest.mark.parametrize(
    ("hints", "version"),
    [
        pytest.param([], "1.0", id="figure-8"),
        pytest.param(["maturity_ext1-0.1"], "0.1", id="figure-9"),
        pytest.param(["maturity_ext1-0.1", "opaque_ext2"], "0.1", id="figure-10"),
    ],
)
def test_regext_lookup(method, hints, version):
    backend = backend_lookup("maturity_ext1", "opaque_ext2")
    test_client = client(backend, {"extensions": maturity_extensions(*REGEXT_NAMES)}, BEFORE_SWITCH)
    request = (
        {"query_string": {"versioning": ",".join(hints)}}
        if method == "query"
        else {"headers": accept_exts(*hints)}
    )
    assert test_client.get("/domain/versioning.example", **request).json == expected_lookup(
        backend, "maturity_ext1", version
    ) | {
        "versioning_data": data_entries(
            LEVEL_0_ROW,
            ("maturity_ext1", "maturity", f"maturity_ext1-{version}"),
            ("opaque_ext2", "opaque", "opaque_ext2"),
            ("versioning", "maturity", "versioning-0.5"),
        )
    }


@pytest.mark.parametrize(
    ("hints", "version", "key", "shape"),
    [
        pytest.param("", "1.0", "extension", "0.1", id="figure-4"),
        pytest.param("ext1-0.1", "0.1", "extension", "0.1", id="figure-5"),
        pytest.param("ext1-0.1,versioning-0.0", "0.1", "ext", "0.0", id="figure-6"),
    ],
)
def test_gould_lookup(hints, version, key, shape):
    backend = backend_lookup("ext1", "ext2")
    body = (
        client(backend, {"extensions": maturity_extensions(*GOULD_NAMES)}, BEFORE_SWITCH)
        .get(f"/domain/x?versioning={hints}")
        .json
    )
    versions = {"ext1": version, "ext2": "0.1", "versioning": shape}
    assert body == expected_lookup(backend, "ext1", version) | {
        "versioning": [
            {key: name, "version": f"{name}-{number}"} for name, number in versions.items()
        ]
    }


@pytest.mark.parametrize(
    ("query", "key", "default", "shape"),
    [
        pytest.param("", "extension", {"default": True}, "0.1", id="figure-8"),
        pytest.param("?versioning=versioning-0.0", "ext", {}, "0.0", id="figure-9"),
    ],
)
def test_gould_help(query, key, default, shape):
    body = (
        client(help_response(), {"extensions": maturity_extensions(*GOULD_NAMES)}, BEFORE_SWITCH)
        .get("/help" + query)
        .json
    )
    assert body == help_response("versioning", "ext1", "ext2", "ext3") | {
        "versioning-help": maturity_help_entries(*GOULD_NAMES, lambda name: {key: name}, default),
        "versioning": [{key: "versioning", "version": f"versioning-{shape}"}],
    }


@pytest.mark.parametrize(
    ("shape", "members", "first"),
    [
        ("0.2", ["versioning-help", "versioning"], ("versioning", "semantic", "versioning-0.2")),
        ("0.4", ["versioning_help", "versioning_data"], LEVEL_0_ROW),
    ],
)
def test_shapes_without_a_figure_in_the_drafts(shape, members, first):
    body = client(help_response()).get(f"/help?versioning=versioning-{shape}").json
    assert list(body)[2:] == members
    assert body[members[1]][:1] == data_entries(first)
    assert body[members[1]][-1]["type"] == "semantic"
