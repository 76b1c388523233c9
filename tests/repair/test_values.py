"""Repairs of dates without a time zone, and of IP address ranges."""

import ipaddress
import random

import pytest

from rdap_negotiator.repair import Repairer
from rdap_negotiator.repair.values import compute_prefixes
from tests.repair.support import (
    BASE_URL,
    LEVEL_0,
    link,
    network,
    run_repairs,
    valid_domain,
    with_event_date,
)


@pytest.mark.parametrize(
    ("date", "expected"),
    [
        ("2020-01-02T03:04:05", "2020-01-02T03:04:05+01:00"),
        ("2020-07-02 03:04:05.123456789", "2020-07-02T03:04:05.123456789+02:00"),
        ("2020-07-02T03:04:05+0000", "2020-07-02T03:04:05+00:00"),
        ("2020-10-25T02:30:00", "2020-10-25T02:30:00"),  # This time occurred twice.
        ("2020-03-29T02:30:00", "2020-03-29T02:30:00"),  # This time was skipped.
    ],
)
def test_a_date_without_a_zone_gets_the_configured_one_if_that_is_unambiguous(date, expected):
    after, _ = run_repairs(valid_domain(**with_event_date(date)), time_zone="Europe/Oslo")
    assert after == valid_domain(**with_event_date(expected))


def test_a_date_from_before_offsets_were_whole_minutes_is_unchanged():
    before = valid_domain(**with_event_date("0001-01-01T00:00:00"))
    assert run_repairs(before, time_zone="America/New_York") == (before, set())


@pytest.mark.parametrize(
    ("start", "end", "expected"),
    [
        ("192.0.2.0/32", "192.0.2.255/32", [("v4prefix", "192.0.2.0", 24)]),
        (
            "192.0.2.0",
            "192.0.2.128",
            [("v4prefix", "192.0.2.0", 25), ("v4prefix", "192.0.2.128", 32)],
        ),
        ("2001:DB8::/128", "2001:db8::ffff", [("v6prefix", "2001:db8::", 112)]),
        ("192.000.002.000", "192.000.002.015", [("v4prefix", "192.0.2.0", 28)]),
        ("0.0.0.0", "255.255.255.255", [("v4prefix", "0.0.0.0", 0)]),
    ],
)
def test_a_network_gets_the_prefixes_of_its_range(start, end, expected):
    after = run_repairs(LEVEL_0 | network(start, end), "ip", base_url=None, request_url=None)[0]
    assert after == network(
        start.partition("/")[0],
        end.partition("/")[0],
        rdapConformance=["rdap_level_0", "cidr0"],
        cidr0_cidrs=[{member: prefix, "length": length} for member, prefix, length in expected],
    )


@pytest.mark.parametrize(
    ("start", "end"),
    [
        ("192.0.2.9", "192.0.2.0"),
        ("192.0.2.0", "2001:db8::"),
        ("192.0.2.0/24", "192.0.2.255"),
        ("2001:db8::/32", "2001:db8::1"),
        ("192.0.2.010", "192.0.2.255"),
        ("192.000.002.000", "192.000.002.256"),
        ("192.0.2.0\0", "\ud800"),
        ("fe80::%eth0", "fe80::1"),
        (3221225984, 3221225985),
    ],
)
def test_an_invalid_range_gets_no_prefixes(start, end):
    document = LEVEL_0 | network(start, end)
    assert run_repairs(document, "ip") == (document, set())


@pytest.mark.parametrize("address_type", [ipaddress.IPv4Address, ipaddress.IPv6Address])
def test_the_prefixes_equal_those_of_the_standard_library(address_type):
    generator, bits = random.Random(0), address_type(0).max_prefixlen
    for _ in range(100):
        start, end = sorted(
            address_type(generator.getrandbits(generator.randint(0, bits))) for _ in range(2)
        )
        networks = map(ipaddress.ip_network, compute_prefixes(network(str(start), str(end))))
        assert [*networks] == [*ipaddress.summarize_address_range(start, end)]


def test_a_network_is_unchanged_if_cidr0_is_disabled():
    document = LEVEL_0 | network("192.0.2.0", "192.0.2.0", links=[link(f"{BASE_URL}/ip/192.0.2.0")])
    assert run_repairs(document, "ip", adds_cidrs=False) == (document, set())
    assert not Repairer(adds_cidrs=False).is_enabled("cidr0")


def test_prefixes_from_the_backend_are_kept_and_declared():
    members = {"cidr0_cidrs": [{"v4prefix": "192.0.2.0", "length": "24"}]}
    before = valid_domain(network=network("192.0.2.0", "192.0.2.255", **members))
    assert run_repairs(before)[0] == before | {"rdapConformance": ["rdap_level_0", "cidr0"]}


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (["clientHold", "ok", "linked"], ["client hold", "active", "associated"]),
        (
            ["SERVER_DELETE_PROHIBITED", "auto-renew period"],
            ["server delete prohibited", "auto renew period"],
        ),
        (["OK", "Active", "active", "locked", 7], ["active", "locked", 7]),
        (["not ok", "hold"], ["not ok", "hold"]),
    ],
)
def test_a_status_gets_its_registered_spelling_once(before, after):
    assert run_repairs(valid_domain(status=before))[0]["status"] == after


def test_a_synonym_applies_only_where_its_replacement_is_registered():
    def build_domain(action, role, status, remark_type):
        return valid_domain(
            events=[{"eventAction": action, "eventDate": "2031-02-03T00:00:00Z"}],
            entities=[{"objectClassName": "entity", "roles": [role]}],
            status=[status, "Record expires"],
            remarks=[{"type": remark_type, "description": ["Owner"]}],
        )

    truncated = "object truncated due to authorization"
    synonyms = {
        "Record expires": "expiration",
        "Owner": "Registrant",
        "paid": "ok",
        "cut": truncated,
    }
    assert run_repairs(
        build_domain("RECORD_EXPIRES", "owner", "Paid", "cut"), synonyms=synonyms
    ) == (
        build_domain("expiration", "registrant", "active", truncated),
        {"unregistered_value"},
    )


def test_a_synonym_may_replace_a_registered_value_in_any_spelling_but_never_in_a_chain():
    synonyms = {"client hold": "server hold", "locked": "private", "private": "locked"}
    for status in ("client hold", "clientHold"):
        after = run_repairs(valid_domain(status=[status, "locked"]), synonyms=synonyms)[0]
        assert after["status"] == ["server hold", "locked"]
    before = valid_domain(**with_event_date("2031-02-03T00:00:00Z"))
    after = run_repairs(before, synonyms={"registration": "reregistration"})[0]
    assert after["events"][0]["eventAction"] == "reregistration"


@pytest.mark.parametrize(
    ("date", "expected"),
    [
        ("2031-02-03", "2031-02-03T02:30:00+01:00"),
        ("20310703", "2031-07-03T02:30:00+02:00"),
        ("2031-02-03Z", "2031-02-03T02:30:00Z"),
        ("2031-02-03-05:00", "2031-02-03T02:30:00-05:00"),
        ("2020-03-29", "2020-03-29"),  # This time was skipped on that day.
        ("2031-02-30", "2031-02-30"),
        ("03-02-2031", "03-02-2031"),
    ],
)
def test_a_date_gets_the_configured_time_of_day(date, expected):
    before = valid_domain(**with_event_date(date))
    after = run_repairs(before, time_of_day="02:30:00", time_zone="Europe/Oslo")[0]
    assert after == valid_domain(**with_event_date(expected))
