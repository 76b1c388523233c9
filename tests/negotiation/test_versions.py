import json

import pytest

from tests.support.adapters import in_both_middlewares
from tests.support.apps import StaticBackend, client
from tests.support.samples import accept_exts, at, domain, entity, help_response

pytestmark = in_both_middlewares

TURN = "2027-01-01T00:00:00Z"


def acme(*others, backend=None, **keys):
    versions = [{"version": "acme-1.0", "default": True, **(backend or {})}, *others]
    section = {"type": "maturity", "backend_version": "acme-1.0", "versions": versions, **keys}
    return {"extensions": {"acme": section}}


def version_in(body, name="acme"):
    return next((it["version"] for it in body["versioning_data"] if it["extension"] == name), None)


def listed(body, name="acme"):
    return next((it["versions"] for it in body["versioning_help"] if it["extension"] == name), None)


class Calendar:
    """One running negotiator, asked a second before and a second after TURN."""

    def __init__(self, config):
        self.backend = StaticBackend(None)
        self.client = client(self.backend, config, lambda: self.now)

    def wrap(self, path):
        self.backend.body = help_response("acme") if path == "/help" else domain("acme", acme_a=1)
        for offset in (-1, 1):
            self.now = at(TURN) + offset
            yield self.client.get(path).json


def test_a_future_version_is_listed_and_not_served_until_its_start():
    calendar = Calendar(acme({"version": "acme-1.1", "start": TURN, "edits": []}))
    assert [version_in(it) for it in calendar.wrap("/domain/x?versioning=acme-1.1")] == [
        "acme-1.0",
        "acme-1.1",
    ]
    assert [listed(it)[1] for it in calendar.wrap("/help")] == [
        {"version": "acme-1.1", "start": TURN},
        {"version": "acme-1.1"},
    ]


def test_an_ended_version_disappears():
    calendar = Calendar(acme({"version": "acme-0.9", "end": TURN, "edits": []}))
    assert [version_in(it) for it in calendar.wrap("/domain/x?versioning=acme-0.9")] == [
        "acme-0.9",
        "acme-1.0",
    ]
    before, after = map(listed, calendar.wrap("/help"))
    assert before == [
        {"version": "acme-0.9", "end": TURN},
        {"version": "acme-1.0", "default": True},
    ]
    assert after == [{"version": "acme-1.0"}]


@pytest.mark.parametrize("path", ["/domain/x", "/help"])
def test_the_extension_goes_with_its_last_version(path):
    before, after = Calendar(acme(backend={"end": TURN})).wrap(path)
    assert "acme" in before["rdapConformance"]
    assert "acme" not in json.dumps(after)


def test_the_only_live_version_is_the_default():
    config = acme({"version": "acme-0.9", "end": TURN, "edits": []}, backend={"start": TURN})
    assert [version_in(it) for it in Calendar(config).wrap("/domain/x?versioning=acme")] == [
        "acme-0.9",
        "acme-1.0",
    ]
    assert [it.get("default") for it in listed(next(Calendar(config).wrap("/help")))] == [
        True,
        None,
    ]


def test_versions_are_listed_by_numeric_precedence():
    config = acme(*({"version": f"acme-1.{minor}", "edits": []} for minor in (10, 9)))
    body = client(help_response(), config).get("/help").json
    assert [it["version"] for it in listed(body)] == ["acme-1.0", "acme-1.9", "acme-1.10"]


def test_an_operator_can_register_a_dated_type():
    versions = [
        {"version": "acme-20241129", "default": True},
        {"version": "acme-20230101", "edits": [{"remove": "acme_a"}]},
    ]
    config = {
        "types": {"dated": {"pattern": "[0-9]{8}"}},
        "extensions": {"acme": {"type": "dated", "versions": versions}},
    }
    body = client(domain("acme", acme_a=1), config).get("/domain/x?versioning=acme-20230101").json
    assert {"extension": "acme", "type": "dated", "version": "acme-20230101"} in body[
        "versioning_data"
    ]
    assert "acme_a" not in body


def edited(members, **version):
    config = acme({"version": "acme-2.0", **version})
    body = client(domain("acme", **members), config).get("/domain/x?versioning=acme-2.0").json
    return version_in(body), {
        name: value for name, value in body.items() if name.startswith("acme")
    }


@pytest.mark.parametrize(
    ("edit", "before", "after"),
    [
        ({"remove": "acme.a"}, {"acme": [{"a": 1, "b": 2}, 3]}, {"acme": [{"b": 2}, 3]}),
        ({"remove": "acme.a.b"}, {"acme": {"a": 1}}, {"acme": {"a": 1}}),
        ({"rename": "acme.a", "to": "z"}, {"acme": {"a": 1, "b": 2}}, {"acme": {"z": 1, "b": 2}}),
        ({"rename": "acme.a", "to": "acme.in.z"}, {"acme": {"a": 1}}, {"acme": {"in": {"z": 1}}}),
        ({"rename": "acme.a", "to": "acme_a"}, {"acme": {"a": 1}}, {"acme": {}, "acme_a": 1}),
        ({"rename": "acme_a", "to": "acme_b"}, {"acme_a": 1}, {"acme_b": 1}),
        ({"set": "acme.a.b", "value": [1]}, {"acme": {}}, {"acme": {"a": {"b": [1]}}}),
        ({"set": "acme.a", "value": 1}, {"acme_b": 2}, {"acme_b": 2}),
        ({"set": "acme_a", "value": 1}, {"acme_b": 2}, {"acme_b": 2, "acme_a": 1}),
        ({"set": "acme_a", "value": 1}, {}, {}),
    ],
)
def test_edits(edit, before, after):
    assert json.dumps(edited(before, edits=[edit])) == json.dumps(["acme-2.0", after])


def test_edits_reach_nested_objects_and_search_results():
    results = [domain(acme={"a": 1}, entities=[entity(acme={"a": 2, "b": 3})])]
    config = acme({"version": "acme-2.0", "edits": [{"remove": "acme.a"}]})
    body = client({"domainSearchResults": results}, config).get("/domains?versioning=acme-2.0").json
    (result,) = body["domainSearchResults"]
    assert (result["acme"], result["entities"][0]["acme"]) == ({}, {"b": 3})


def double(holder):
    holder["acme_a"] *= 2


def replace(holder):
    return holder | {"acme_a": "new"}


def fail_half_way(holder):
    holder["acme_a"] = "half"
    raise KeyError("Ann Oak")


def write_no_json(holder):
    holder["acme_a"] = object()


@pytest.mark.parametrize(("name", "value"), [("double", 8), ("replace", "new")])
def test_a_transform_edits_or_returns_the_object(name, value):
    assert edited({"acme_a": 4}, transform=f"{__name__}:{name}") == ("acme-2.0", {"acme_a": value})


@pytest.mark.parametrize(
    "version",
    [
        {"transform": fail_half_way},
        {"transform": write_no_json},
        {"edits": [{"rename": "acme_a", "to": "acme_b"}]},
    ],
)
def test_a_failed_change_gives_the_backends_version_labelled_as_such(version, caplog):
    members = {"acme_a": 1, "acme_b": 2}
    assert edited(members, **version) == ("acme-1.0", members)
    (line,) = caplog.messages
    assert "cannot make acme-2.0" in line
    assert "Ann Oak" not in line


@pytest.mark.parametrize(
    ("claimed", "hint", "served"),
    [
        ([0], "", "1.0"),
        ([1], "profile-1.0", "2.0"),
        ([0, 1], "", "2.0"),
        ([0, 1], "profile-1.0", "1.0"),
    ],
)
def test_a_profile_is_in_a_version_that_the_backend_claims(claimed, hint, served):
    versions = [
        {"version": f"profile-{n + 1}.0", "backend_identifier": f"profile_{n}"} for n in (0, 1)
    ]
    config = {"extensions": {"profile": {"type": "maturity", "versions": versions}}}
    backend = domain(*(f"profile_{n}" for n in claimed))
    body = client(backend, config).get(f"/domain/x?versioning={hint}").json
    assert body["rdapConformance"] == ["rdap_level_0", "profile", "versioning"]
    assert version_in(body, "profile") == f"profile-{served}"


@pytest.mark.parametrize(
    ("query", "headers", "is_served"),
    [
        ("", {}, False),
        ("versioning=acme-9.9&acmeish=1", {}, False),
        ("versioning=acme", {}, True),
        ("", accept_exts("acme-1.0"), True),
        ("acme_depth=2", {}, True),
        ("sort=name", {}, True),
    ],
)
def test_an_on_request_extension_reaches_only_those_who_name_or_use_it(query, headers, is_served):
    config = acme(on_request=True, parameters=["sort"])
    body = client(domain("acme", acme_a=1), config).get(f"/domain/x?{query}", headers=headers).json
    assert ("acme_a" in body, "acme" in body["rdapConformance"]) == (is_served, is_served)
    assert listed(client(help_response(), config).get("/help").json)


def test_the_longest_identifier_owns_a_member_and_members_can_be_listed():
    hidden = {"on_request": True}
    config = {
        "extensions": {
            "acme": hidden,
            "acme_plus": {},
            "fred_version_0": hidden | {"members": ["fred_nsset"]},
        }
    }
    body = (
        client(domain(acme_a=1, acme_plus_a=2, acmeish=3, fred_nsset=4), config)
        .get("/domain/x")
        .json
    )
    assert [name for name in body if name.startswith(("acme", "fred"))] == [
        "acme_plus_a",
        "acmeish",
    ]


def test_the_log_names_a_transform_that_leaves_what_is_not_json(caplog):
    old = {"version": "a-0.1", "transform": lambda it: it.update(a={1})}
    versions = [{"version": "a-1.0", "default": True}, old]
    asking = client(
        domain("a", a=1), {"extensions": {"a": {"type": "maturity", "versions": versions}}}
    )
    assert asking.get("/domain/x?versioning=a-0.1").json["a"] == 1
    assert f"not JSON, from {__file__}:" in caplog.text
