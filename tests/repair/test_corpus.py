"""Real servers' responses, before and after the repairs."""

import json
from collections import Counter
from types import SimpleNamespace

import ipwhois.rdap
import pytest
import rdap.objects
import whodap.response
import whoisit.parser

from rdap_negotiator.repair import Repairer
from tests.repair.invariants import assert_paths_stay_true, assert_values_are_kept
from tests.repair.reference_validator import (
    DEFECTS_THAT_NEED_A_SETTING,
    count_networks_without_cidrs,
    find_defects,
)
from tests.repair.support import LAYOUT, build_context, deep_copy, run_repairs
from tests.support.samples import corpus, needs_corpus, objects_with

pytestmark = [needs_corpus, pytest.mark.slow]

QUERY_KINDS = {"search": "domains", "error": "domain"}


def get_file_kind(name):
    return name.partition("-")[0]


def get_query_kind(name):
    return QUERY_KINDS.get(get_file_kind(name), get_file_kind(name))


def repair_file(name, document, **options):
    status = int(document.get("errorCode", 200))
    return run_repairs(document, get_query_kind(name), status=status, **options)[0]


@pytest.fixture(scope="module")
def pairs():
    """Return each corpus file before and after the repairs, by its name."""
    return {name: (document, repair_file(name, document)) for name, document in corpus().items()}


def test_only_defects_that_need_a_setting_remain(pairs):
    before, after = (
        [find_defects(pair[side], get_file_kind(name)) for name, pair in pairs.items()]
        for side in (0, 1)
    )
    print(sum(map(bool, before)), "then", sum(map(bool, after)), "of", len(pairs))
    print(Counter(defect for defects in after for defect in defects))
    assert set().union(*after) <= DEFECTS_THAT_NEED_A_SETTING
    assert sum(map(bool, before)) > 3 * sum(map(bool, after))


def test_no_defect_remains_once_the_settings_are_given(pairs):
    for name, (before, _) in pairs.items():
        relations = {link["href"]: "about" for link in objects_with(before, "href")}
        after = repair_file(
            name, before, time_zone="UTC", link_relations=relations, address_layouts=[LAYOUT]
        )
        assert find_defects(after, get_file_kind(name)) == set(), name


def test_every_network_has_prefixes_that_cover_it(pairs):
    names = [name for name, (before, _) in pairs.items() if count_networks_without_cidrs(before)]
    for name in names:
        before, after = pairs[name]
        if "cidr0_cidrs" not in before:
            assert count_networks_without_cidrs(after) == 0, name
            assert "cidr0" in after["rdapConformance"]
    assert names


def test_a_valid_response_gains_only_conformance_identifiers_and_prefixes(pairs):
    valid = {
        name: before
        for name, (before, _) in pairs.items()
        if not find_defects(before, get_file_kind(name))
    }
    for name, document in valid.items():
        assert run_repairs(document, get_query_kind(name))[1] <= {"conformance", "cidr0"}, name
    assert valid


@pytest.mark.parametrize("placeholders", [[], ["[[REDACTED]]"]])
def test_no_value_is_lost_and_redaction_paths_stay_true(pairs, placeholders):
    for name, (before, _) in pairs.items():
        after = repair_file(name, before, placeholders=placeholders)
        assert_values_are_kept(before, after, placeholders)
        assert_paths_stay_true(before, after)


def test_a_search_gives_the_same_result_when_repaired_one_result_at_a_time(pairs):
    searches = [
        (json.loads(json.dumps(before)), after, member)
        for before, after in pairs.values()
        for member in before.keys() & {"domainSearchResults", "entitySearchResults"}
    ]
    for top_level, expected, member in searches:
        results, repairer, context = top_level.pop(member), Repairer(), build_context("domains")
        context.detached_results = [(member, deep_copy(result)) for result in results]
        repairer.repair(top_level, context)
        for index, result in enumerate(results):
            repairer.repair_result(result, member, index, top_level, context)
        assert top_level | {member: results} == expected
    assert searches


# Only the parsers of these RDAP clients are called, with stubs for whatever would use the network.


def parse_with_whoisit(kind, document):
    bootstrap = SimpleNamespace(is_using_overrides=lambda: False, get_rir_name_by_endpoint_url=str)
    whoisit.parser.parse(bootstrap, kind, "query", document)


def parse_with_rdap(kind, document):
    client = SimpleNamespace(recurse_roles=set(), get_entity_url=str)
    rdap.objects.RdapObject(document, client).parsed()


def parse_with_whodap(kind, document):
    whodap.response.DomainResponse.from_json(json.dumps(document)).to_whois_dict(strict=True)


def parse_with_ipwhois(kind, document):
    (ipwhois.rdap._RDAPNetwork if kind == "ip" else ipwhois.rdap._RDAPEntity)(document).parse()
    for entity in document.get("entities", ()):
        ipwhois.rdap._RDAPEntity(entity).parse()


KINDS_BY_PARSER = {
    parse_with_whoisit: ("domain", "entity", "ip", "autnum"),
    parse_with_rdap: ("domain", "entity", "ip", "autnum"),
    parse_with_whodap: ("domain",),
    parse_with_ipwhois: ("entity", "ip"),
}


def can_parse(parser, name, document):
    try:
        parser(get_file_kind(name), json.loads(json.dumps(document)))
    except Exception:
        return False
    return True


@pytest.mark.parametrize("parser", KINDS_BY_PARSER)
def test_a_client_still_parses_every_response_that_it_parsed_before(pairs, parser):
    supported = {
        name: pair for name, pair in pairs.items() if get_file_kind(name) in KINDS_BY_PARSER[parser]
    }
    before, after = (
        {name for name, pair in supported.items() if can_parse(parser, name, pair[side])}
        for side in (0, 1)
    )
    print(parser.__name__, len(before), "then", len(after), "of", len(supported))
    assert set() < before <= after
