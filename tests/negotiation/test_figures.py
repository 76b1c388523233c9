"""The versioning drafts' figures, from a configuration and a backend that knows no versions.

Where prose and figure differ, the prose is expected; docs/conformance.md lists the places.
"""

import pytest

from tests.support.adapters import in_both_middlewares
from tests.support.apps import client
from tests.support.samples import accept_exts, at, help_response

pytestmark = in_both_middlewares

TURN = "2024-12-31T23:59:59Z"
BEFORE = at("2024-06-01T00:00:00Z")
PAGE = "https://ext2.example/manual.txt"
LINKS = [{"value": PAGE, "rel": "describedby", "href": PAGE, "type": "text/plain"}]
OFF = dict.fromkeys(("exts", "jscard", "jscontact"), {"enabled": False})  # noqa: RUF024

OPAQUE = {
    "opaque_ext1": {"versions": [{"version": "opaque_ext1", "end": TURN}]},
    "opaque_ext2": {"versions": [{"version": "opaque_ext2", "start": TURN, "links": LINKS}]},
}
OPAQUE_HELP = [
    {
        "extension": "opaque_ext1",
        "type": "opaque",
        "versions": [{"version": "opaque_ext1", "end": TURN}],
    },
    {
        "extension": "opaque_ext2",
        "type": "opaque",
        "versions": [{"version": "opaque_ext2", "start": TURN, "links": LINKS}],
    },
]
LEVEL_0_HELP = {
    "extension": "rdap_level_0",
    "type": "opaque",
    "versions": [{"version": "rdap_level_0"}],
}


def numbered(stem, old, new):
    older = {
        "version": f"{stem}1-0.1",
        "end": TURN,
        "edits": [{"remove": f"{stem}1.newoptionalstring"}],
    }
    return OFF | {
        "versioning": {"versions": [{"version": old}, {"version": new, "default": True}]},
        f"{stem}1": {
            "type": "maturity",
            "backend_version": f"{stem}1-1.0",
            "versions": [
                {"version": f"{stem}1-1.1", "start": TURN, "edits": []},
                {"version": f"{stem}1-1.0", "default": True},
                older,
            ],
        },
        f"{stem}2": {
            "type": "maturity",
            "versions": [
                {
                    "version": f"{stem}2-0.1",
                    "end": TURN,
                    "links": [{"href": PAGE, "type": "text/plain"}],
                }
            ],
        },
        f"{stem}3": {"type": "maturity", "versions": [{"version": f"{stem}3-1.0", "start": TURN}]},
    }


def numbered_help(stem, old, new, heading, default):
    versions = {
        "versioning": [{"version": old}, {"version": new, **default}],
        f"{stem}1": [
            {"version": f"{stem}1-0.1", "end": TURN},
            {"version": f"{stem}1-1.0", **default},
            {"version": f"{stem}1-1.1", "start": TURN},
        ],
        f"{stem}2": [{"version": f"{stem}2-0.1", "end": TURN, "links": LINKS}],
        f"{stem}3": [{"version": f"{stem}3-1.0", "start": TURN}],
    }
    return [{**heading(name), "versions": listed} for name, listed in versions.items()]


def data(*rows):
    return [dict(zip(("extension", "type", "version"), row, strict=True)) for row in rows]


REGEXT = ("maturity_ext", "versioning-0.3", "versioning-0.5")
GOULD = ("ext", "versioning-0.0", "versioning-0.1")
LEVEL_0 = ("rdap_level_0", "opaque", "rdap_level_0")


@pytest.mark.parametrize(
    ("query", "opaque", "word", "member", "version"),
    [
        pytest.param("", OPAQUE, "maturity", "versioning_data", "0.5", id="figure-6"),
        pytest.param(
            "?versioning=versioning-0.3", OPAQUE, "semantic", "versioning", "0.3", id="figure-7"
        ),
        pytest.param("", {}, "maturity", "versioning_data", "0.5", id="figure-13"),
    ],
)
def test_regext_help(query, opaque, word, member, version):
    body = (
        client(help_response(), {"extensions": opaque | numbered(*REGEXT)}, BEFORE)
        .get("/help" + query)
        .json
    )
    own, *others = numbered_help(
        *REGEXT, lambda name: {"extension": name, "type": word}, {"default": True}
    )
    assert body == help_response(
        "versioning", *opaque, "maturity_ext1", "maturity_ext2", "maturity_ext3"
    ) | {
        "versioning_help": [LEVEL_0_HELP, own, *OPAQUE_HELP[: len(opaque)], *others],
        member: data(LEVEL_0, ("versioning", word, f"versioning-{version}")),
    }


def test_regext_figure_11():
    extensions = OFF | OPAQUE | {"versioning": {"type": "opaque"}}
    own = {"extension": "versioning", "type": "opaque", "versions": [{"version": "versioning"}]}
    assert client(help_response(), {"extensions": extensions}, BEFORE).get(
        "/help"
    ).json == help_response("versioning", *OPAQUE) | {
        "versioning_help": [LEVEL_0_HELP, own, *OPAQUE_HELP],
        "versioning_data": data(LEVEL_0, ("versioning", "opaque", "versioning")),
    }


def lookup(first, second):
    return {
        "rdapConformance": ["rdap_level_0", first, second],
        "objectClassName": "domain",
        "ldhName": "versioning.example",
        first: {"value": "one", "newoptionalstring": "added in 1.0"},
        second: {"name": "two"},
    }


def served(backend, first, version):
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
    backend = lookup("maturity_ext1", "opaque_ext2")
    asking = client(backend, {"extensions": numbered(*REGEXT)}, BEFORE)
    request = (
        {"query_string": {"versioning": ",".join(hints)}}
        if method == "query"
        else {"headers": accept_exts(*hints)}
    )
    assert asking.get("/domain/versioning.example", **request).json == served(
        backend, "maturity_ext1", version
    ) | {
        "versioning_data": data(
            LEVEL_0,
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
    backend = lookup("ext1", "ext2")
    body = (
        client(backend, {"extensions": numbered(*GOULD)}, BEFORE)
        .get(f"/domain/x?versioning={hints}")
        .json
    )
    versions = {"ext1": version, "ext2": "0.1", "versioning": shape}
    assert body == served(backend, "ext1", version) | {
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
        client(help_response(), {"extensions": numbered(*GOULD)}, BEFORE).get("/help" + query).json
    )
    assert body == help_response("versioning", "ext1", "ext2", "ext3") | {
        "versioning-help": numbered_help(*GOULD, lambda name: {key: name}, default),
        "versioning": [{key: "versioning", "version": f"versioning-{shape}"}],
    }


@pytest.mark.parametrize(
    ("shape", "members", "first"),
    [
        ("0.2", ["versioning-help", "versioning"], ("versioning", "semantic", "versioning-0.2")),
        ("0.4", ["versioning_help", "versioning_data"], LEVEL_0),
    ],
)
def test_the_shapes_that_have_no_figure(shape, members, first):
    body = client(help_response()).get(f"/help?versioning=versioning-{shape}").json
    assert list(body)[2:] == members
    assert body[members[1]][:1] == data(first)
    assert body[members[1]][-1]["type"] == "semantic"
