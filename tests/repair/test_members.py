"""Repairs of the members of an object, and the shapes that they leave unchanged."""

from decimal import Decimal

import pytest

from rdap_negotiator.repair import ERROR_BODY, Repairer, build_error_document
from tests.repair.support import LEVEL_0, link, run_repairs, valid_domain, with_event_date, without
from tests.support.samples import entity

NAMESERVER = {"objectClassName": "nameserver", "ldhName": "ns1.oak.example"}
NOTICE = {"title": "Terms", "description": ["Be kind."]}


@pytest.mark.parametrize(
    ("name", "defective", "expected"),
    [
        ("null_member", {"port43": None, "network": None, "entities": None}, {}),
        ("null_member", {"secureDNS": {"keyData": None}}, {"secureDNS": {}}),
        ("null_member", {"status": [None, "active"]}, {"status": ["active"]}),
        ("single_value", {"status": "active"}, {"status": ["active"]}),
        ("single_value", {"entities": entity()}, {"entities": [entity()]}),
        ("single_value", {"entities": {}}, {"entities": []}),
        ("single_value", {"remarks": ""}, {"remarks": []}),
        ("single_value", {"notices": NOTICE}, {"notices": [NOTICE]}),
        ("single_value", {"rdapConformance": "rdap_level_0"}, {}),
        (
            "single_value",
            {"nameservers": [NAMESERVER | {"ipAddresses": {"v4": "192.0.2.1"}}]},
            {"nameservers": [NAMESERVER | {"ipAddresses": {"v4": ["192.0.2.1"]}}]},
        ),
        ("nameserver_string", {"nameservers": ["ns1.oak.example"]}, {"nameservers": [NAMESERVER]}),
        (
            "nameserver_string",
            {"nameservers": ["ns.mølle.example"]},
            {"nameservers": [{"objectClassName": "nameserver", "unicodeName": "ns.mølle.example"}]},
        ),
        (
            "object_class",
            {"entities": [without(entity(), "objectClassName")]},
            {"entities": [entity()]},
        ),
        (
            "note_description",
            {"remarks": [{"title": "Old"}, {"type": "cut short"}]},
            {
                "remarks": [
                    {"title": "Old", "description": ["Old"]},
                    {"type": "cut short", "description": ["cut short"]},
                ]
            },
        ),
        ("registered_case", {"status": ["ACTIVE", "Parked"]}, {"status": ["active", "Parked"]}),
        ("registered_case", {"entities": [entity(role="Registrant")]}, {"entities": [entity()]}),
        ("registered_case", {"objectClassName": "Domain"}, {}),
        (
            "registered_case",
            {"events": [{"eventAction": "last update of rdap database"}]},
            {"events": [{"eventAction": "last update of RDAP database"}]},
        ),
        (
            "date_format",
            with_event_date("2020-01-02T03:04:05.0+0000"),
            with_event_date("2020-01-02T03:04:05.0+00:00"),
        ),
        (
            "date_format",
            with_event_date("2020-01-02 03:04:05-03"),
            with_event_date("2020-01-02T03:04:05-03:00"),
        ),
        (
            "date_format",
            with_event_date("2020-01-02T03:04 UTC"),
            with_event_date("2020-01-02T03:04:00Z"),
        ),
        (
            "date_format",
            with_event_date("20200102T030405.123Z"),
            with_event_date("2020-01-02T03:04:05.123Z"),
        ),
        (
            "date_format",
            with_event_date("2020-01-02 03:04:05 +0000 UTC"),
            with_event_date("2020-01-02T03:04:05+00:00"),
        ),
        (
            "date_format",
            with_event_date("2020-01-02T03:04:05Z[UTC]"),
            with_event_date("2020-01-02T03:04:05Z"),
        ),
        (
            "conformance",
            {"rdapConformance": ["acme_0"]},
            {"rdapConformance": ["acme_0", "rdap_level_0"]},
        ),
        (
            "below_the_top",
            {"entities": [entity(notices=[NOTICE], rdapConformance=["rdap_level_0", "acme"])]},
            {
                "entities": [entity()],
                "notices": [NOTICE],
                "rdapConformance": ["rdap_level_0", "acme"],
            },
        ),
    ],
)
def test_a_defect_is_fixed_by_its_repair_unless_that_is_skipped(name, defective, expected):
    assert run_repairs(valid_domain(**defective)) == (valid_domain(**expected), {name})
    assert run_repairs(valid_domain(**defective), skip=[name]) == (valid_domain(**defective), set())


@pytest.mark.parametrize(
    "members",
    [
        {"acme_owner": None, "acme_data": {"port43": None, "entities": {"handle": "A"}}},
        {"rdapConformance": ["rdap_level_0", "acme"], "acme": None},
        {"entities": [{"objectClassName": "acme_set", "port43": None, "status": "Active"}]},
        {"entities": {"0": entity(), "1": entity()}},
        {"entities": ["E-1", {}], "remarks": "Old", "status": 7},
        {"nameservers": ["ns1.oak.example 192.0.2.1", "", "192.0.2.1"]},
        {"notices": "Be kind.", "entities": [entity(notices=[NOTICE])]},
        with_event_date("2020-01-02T03:04:05+01:00Z"),
        {"remarks": [{"links": []}]},
        {"status": ["on hold"], "secureDNS": {"maxSigLife": Decimal("1e400")}},
        with_event_date("2020-01-02"),
        with_event_date("2020-01-02T03:04:05"),
        with_event_date("2020-13-02T03:04:05+0000"),
        with_event_date("02/01/2020 03:04:05 CET"),
        with_event_date(1577934245),
    ],
    ids=str,
)
def test_extension_members_and_ambiguous_values_are_unchanged(members):
    assert run_repairs(valid_domain(**members)) == (valid_domain(**members), set())


@pytest.mark.parametrize(
    ("kind", "members", "expected"),
    [
        ("domain", {"ldhName": "oak.example"}, "domain"),
        ("ip", {"handle": "N-1"}, "ip network"),
        (None, {"startAutnum": 64496}, "autnum"),
        (None, {"ldhName": "oak.example"}, None),
        ("domain", {"startAutnum": 64496}, None),
        ("domain", {"notices": [NOTICE]}, None),
        ("extension", {"handle": "N-1"}, None),
    ],
)
def test_the_class_of_a_looked_up_object_is_added_only_if_it_is_certain(kind, members, expected):
    assert run_repairs(LEVEL_0 | members, kind)[0].get("objectClassName") == expected


def test_json_with_no_sign_of_rdap_gets_no_conformance():
    assert run_repairs({"busy": True}) == ({"busy": True}, set())


@pytest.mark.parametrize("defective", [{"errorCode": "404"}, {"errorCode": ""}, {}])
def test_an_error_gets_a_numeric_code_and_an_array_as_its_description(defective):
    after = run_repairs(defective | {"description": "No such name"}, status=404)[0]
    assert after == LEVEL_0 | {"errorCode": 404, "description": ["No such name"]}


def test_an_error_with_an_object_class_is_repaired_like_any_other():
    before = LEVEL_0 | {"objectClassName": "error", "description": "No"}
    assert run_repairs(before, status=404)[0] == before | {"errorCode": 404, "description": ["No"]}


def test_a_null_is_kept_if_its_own_object_declares_that_extension():
    after = run_repairs(valid_domain(entities=[entity(acme=None, rdapConformance=["acme"])]))[0]
    assert after["entities"] == [entity(acme=None)]


def test_an_empty_redacted_member_is_declared_in_the_conformance():
    assert run_repairs(valid_domain(redacted=[]) | LEVEL_0) == (
        valid_domain(redacted=[]),
        {"conformance"},
    )


def test_the_generated_error_document_needs_no_repair():
    assert build_error_document(429) == LEVEL_0 | {"errorCode": 429, "title": "Too Many Requests"}
    assert run_repairs(build_error_document(599), status=599) == (
        LEVEL_0 | {"errorCode": 599},
        set(),
    )
    assert Repairer().is_enabled(ERROR_BODY)
    assert not Repairer(skip=[ERROR_BODY]).is_enabled(ERROR_BODY)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ({"handle": 7, "port43": ["whois.example"]}, {"handle": "7", "port43": "whois.example"}),
        (
            {"secureDNS": {"delegationSigned": "false", "zoneSigned": 1, "maxSigLife": "60"}},
            {"secureDNS": {"delegationSigned": False, "zoneSigned": True, "maxSigLife": 60}},
        ),
        (
            {"secureDNS": {"dsData": [{"algorithm": "13", "digest": "01"}]}},
            {"secureDNS": {"dsData": [{"algorithm": 13, "digest": "01"}]}},
        ),
        (
            {"publicIds": [{"type": "IANA Registrar ID", "identifier": 9999}]},
            {"publicIds": [{"type": "IANA Registrar ID", "identifier": "9999"}]},
        ),
        (
            {"links": [link("https://a.example", title=["A"])]},
            {"links": [link("https://a.example", title="A")]},
        ),
        ({"remarks": [NOTICE | {"title": ["A"]}]}, {"remarks": [NOTICE | {"title": "A"}]}),
    ],
    ids=str,
)
def test_a_value_gets_the_type_that_rdap_requires(before, after):
    assert run_repairs(valid_domain(**before)) == (valid_domain(**after), {"member_type"})


@pytest.mark.parametrize(
    "members",
    [
        {"handle": True},
        {"port43": 43, "lang": [1]},
        {"handle": Decimal("7.10")},
        {"links": [link("https://a.example", title=["A", "B"])]},
        {"secureDNS": {"delegationSigned": "unsigned", "zoneSigned": 2, "maxSigLife": True}},
        {"secureDNS": {"dsData": [{"algorithm": "RSASHA256", "keyTag": "017", "digest": 1}]}},
        {"nameservers": ["REDACTED", "REDACTED.FORPRIVACY", "none", "-.-", "kept.back"]},
        {"entities": [{"handle": "E-1", "error": "not found"}]},
        {"entities": [{"ipAddresses": {"v4": ["192.0.2.1"]}}]},
    ],
    ids=str,
)
def test_a_type_a_host_or_a_class_is_not_guessed(members):
    before = valid_domain(**members)
    assert run_repairs(before, placeholders=["kept.back"]) == (before, set())


def test_a_handle_stays_a_number_if_a_removal_would_then_select_its_entity():
    entry = {"prePath": "$.entities[?(@.handle=='7')].roles"}
    before = valid_domain(entities=[entity(handle=7)], redacted=[entry])
    assert run_repairs(before) == (before, set())


@pytest.mark.parametrize(
    "failure",
    [
        {"error": "not found"},
        {"errors": [{"code": 1}]},
        {"success": False},
        {"available": True},
        {"status": 404},
        {"status": ["free"]},
        {"message": "Domain oak.example not found."},
        {"Error": "No such thing"},
        {"error_description": "Try later"},
        {"msg": "No match for oak.example"},
        {"detail": "Not found."},
        {"success": "false"},
    ],
    ids=str,
)
def test_a_failure_with_the_status_200_does_not_become_an_object(failure):
    before = {"ldhName": "oak.example"} | failure
    assert run_repairs(before) == (before, set())
    assert "links" not in run_repairs(before | {"objectClassName": "domain"})[0]


@pytest.mark.parametrize("success", [{"error": ""}, {"error": False}, {"errors": []}], ids=str)
def test_an_empty_error_member_is_no_failure(success):
    assert run_repairs({"ldhName": "oak.example"} | success)[0]["objectClassName"] == "domain"


def test_a_range_that_is_available_is_an_object():
    after = run_repairs({"startAutnum": 64496, "status": ["available"]}, "autnum")[0]
    assert (after["objectClassName"], after["links"][0]["rel"]) == ("autnum", "self")
