"""The schedule of versions, and converting a response from one version to another."""

import json

import pytest

from tests.support.adapters import in_both_middlewares
from tests.support.apps import StaticBackend, client
from tests.support.samples import accept_exts, domain, entity, help_response, unix_time

pytestmark = in_both_middlewares

SWITCH_DATE = "2027-01-01T00:00:00Z"


def acme_config(*other_versions, backend=None, **settings):
    versions = [{"version": "acme-1.0", "default": True, **(backend or {})}, *other_versions]
    section = {"type": "maturity", "backend_version": "acme-1.0", "versions": versions, **settings}
    return {"extensions": {"acme": section}}


def served_version(body, name="acme"):
    return next(
        (entry["version"] for entry in body["versioning_data"] if entry["extension"] == name), None
    )


def help_versions(body, name="acme"):
    return next(
        (entry["versions"] for entry in body["versioning_help"] if entry["extension"] == name), None
    )


class ScheduledService:
    """One running negotiator, queried a second before and a second after SWITCH_DATE."""

    def __init__(self, config):
        self.backend = StaticBackend(None)
        self.client = client(self.backend, config, lambda: self.now)

    def get_before_and_after(self, path):
        self.backend.body = help_response("acme") if path == "/help" else domain("acme", acme_a=1)
        for offset in (-1, 1):
            self.now = unix_time(SWITCH_DATE) + offset
            yield self.client.get(path).json


def test_a_future_version_is_listed_and_not_served_until_its_start():
    service = ScheduledService(
        acme_config({"version": "acme-1.1", "start": SWITCH_DATE, "edits": []})
    )
    assert [
        served_version(body)
        for body in service.get_before_and_after("/domain/x?versioning=acme-1.1")
    ] == [
        "acme-1.0",
        "acme-1.1",
    ]
    assert [help_versions(body)[1] for body in service.get_before_and_after("/help")] == [
        {"version": "acme-1.1", "start": SWITCH_DATE},
        {"version": "acme-1.1"},
    ]


def test_an_ended_version_disappears():
    service = ScheduledService(
        acme_config({"version": "acme-0.9", "end": SWITCH_DATE, "edits": []})
    )
    assert [
        served_version(body)
        for body in service.get_before_and_after("/domain/x?versioning=acme-0.9")
    ] == [
        "acme-0.9",
        "acme-1.0",
    ]
    before, after = map(help_versions, service.get_before_and_after("/help"))
    assert before == [
        {"version": "acme-0.9", "end": SWITCH_DATE},
        {"version": "acme-1.0", "default": True},
    ]
    assert after == [{"version": "acme-1.0"}]


@pytest.mark.parametrize("path", ["/domain/x", "/help"])
def test_an_extension_ends_with_its_last_version(path):
    before, after = ScheduledService(
        acme_config(backend={"end": SWITCH_DATE})
    ).get_before_and_after(path)
    assert "acme" in before["rdapConformance"]
    assert "acme" not in json.dumps(after)


def test_the_only_live_version_is_the_default():
    config = acme_config(
        {"version": "acme-0.9", "end": SWITCH_DATE, "edits": []}, backend={"start": SWITCH_DATE}
    )
    assert [
        served_version(body)
        for body in ScheduledService(config).get_before_and_after("/domain/x?versioning=acme")
    ] == [
        "acme-0.9",
        "acme-1.0",
    ]
    assert [
        entry.get("default")
        for entry in help_versions(next(ScheduledService(config).get_before_and_after("/help")))
    ] == [
        True,
        None,
    ]


def test_versions_are_listed_by_numeric_precedence():
    config = acme_config(*({"version": f"acme-1.{minor}", "edits": []} for minor in (10, 9)))
    body = client(help_response(), config).get("/help").json
    assert [entry["version"] for entry in help_versions(body)] == [
        "acme-1.0",
        "acme-1.9",
        "acme-1.10",
    ]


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


def convert_members(members, **version):
    """Request acme-2.0 of a domain, and return the served version and the `acme` members."""
    config = acme_config({"version": "acme-2.0", **version})
    body = client(domain("acme", **members), config).get("/domain/x?versioning=acme-2.0").json
    return served_version(body), {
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
    assert json.dumps(convert_members(before, edits=[edit])) == json.dumps(["acme-2.0", after])


def test_edits_reach_nested_objects_and_search_results():
    results = [domain(acme={"a": 1}, entities=[entity(acme={"a": 2, "b": 3})])]
    config = acme_config({"version": "acme-2.0", "edits": [{"remove": "acme.a"}]})
    body = client({"domainSearchResults": results}, config).get("/domains?versioning=acme-2.0").json
    (result,) = body["domainSearchResults"]
    assert (result["acme"], result["entities"][0]["acme"]) == ({}, {"b": 3})


def double(rdap_object):
    rdap_object["acme_a"] *= 2


def replace(rdap_object):
    return rdap_object | {"acme_a": "new"}


def fail_half_way(rdap_object):
    rdap_object["acme_a"] = "half"
    raise KeyError("Ann Oak")


def set_non_json_value(rdap_object):
    rdap_object["acme_a"] = object()


@pytest.mark.parametrize(("name", "value"), [("double", 8), ("replace", "new")])
def test_a_transform_edits_or_returns_the_object(name, value):
    assert convert_members({"acme_a": 4}, transform=f"{__name__}:{name}") == (
        "acme-2.0",
        {"acme_a": value},
    )


@pytest.mark.parametrize(
    "version",
    [
        {"transform": fail_half_way},
        {"transform": set_non_json_value},
        {"edits": [{"rename": "acme_a", "to": "acme_b"}]},
    ],
)
def test_a_failed_conversion_serves_and_announces_the_backends_version(version, caplog):
    members = {"acme_a": 1, "acme_b": 2}
    assert convert_members(members, **version) == ("acme-1.0", members)
    (line,) = caplog.messages
    assert "cannot convert the response to acme-2.0" in line
    assert "Ann Oak" not in line


@pytest.mark.parametrize(
    ("declared", "hint", "served"),
    [
        ([0], "", "1.0"),
        ([1], "profile-1.0", "2.0"),
        ([0, 1], "", "2.0"),
        ([0, 1], "profile-1.0", "1.0"),
    ],
)
def test_a_profile_is_in_a_version_that_the_backend_declares(declared, hint, served):
    versions = [
        {"version": f"profile-{number + 1}.0", "backend_identifier": f"profile_{number}"}
        for number in (0, 1)
    ]
    config = {"extensions": {"profile": {"type": "maturity", "versions": versions}}}
    backend = domain(*(f"profile_{number}" for number in declared))
    body = client(backend, config).get(f"/domain/x?versioning={hint}").json
    assert body["rdapConformance"] == ["rdap_level_0", "profile", "versioning"]
    assert served_version(body, "profile") == f"profile-{served}"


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
def test_an_on_request_extension_is_served_only_if_requested_or_used(query, headers, is_served):
    config = acme_config(on_request=True, parameters=["sort"])
    body = client(domain("acme", acme_a=1), config).get(f"/domain/x?{query}", headers=headers).json
    assert ("acme_a" in body, "acme" in body["rdapConformance"]) == (is_served, is_served)
    assert help_versions(client(help_response(), config).get("/help").json)


def test_the_longest_identifier_owns_a_member_and_members_can_be_listed():
    on_request = {"on_request": True}
    config = {
        "extensions": {
            "acme": on_request,
            "acme_plus": {},
            "fred_version_0": on_request | {"members": ["fred_nsset"]},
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


def test_the_log_locates_a_transform_whose_result_is_not_json(caplog):
    old = {"version": "a-0.1", "transform": lambda body: body.update(a={1})}
    versions = [{"version": "a-1.0", "default": True}, old]
    test_client = client(
        domain("a", a=1), {"extensions": {"a": {"type": "maturity", "versions": versions}}}
    )
    assert test_client.get("/domain/x?versioning=a-0.1").json["a"] == 1
    assert f"not JSON, from {__file__}:" in caplog.text
