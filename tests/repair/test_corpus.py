"""Real servers' responses, before and after."""

import json
from collections import Counter
from types import SimpleNamespace

import ipwhois.rdap
import pytest
import rdap.objects
import whodap.response
import whoisit.parser

from rdap_negotiator.repair import Repairer
from tests.repair import judge
from tests.repair.support import LAYOUT, context, repaired
from tests.repair.truth import assert_paths_stay_true, assert_values_are_kept
from tests.support.samples import corpus, needs_corpus, objects_with

pytestmark = needs_corpus

KINDS = {"search": "domains", "error": "domain"}


def kind_of(name):
    return name.partition("-")[0]


def repair(name, document, **options):
    status = int(document.get("errorCode", 200))
    return repaired(document, KINDS.get(kind_of(name), kind_of(name)), status, **options)[0]


@pytest.fixture(scope="module")
def pairs():
    return {name: (each, repair(name, each)) for name, each in corpus().items()}


def test_no_fault_remains_but_those_that_need_a_setting(pairs):
    before, after = (
        [judge.faults(pair[side], kind_of(name)) for name, pair in pairs.items()] for side in (0, 1)
    )
    print(sum(map(bool, before)), "then", sum(map(bool, after)), "of", len(pairs))
    print(Counter(each for faults in after for each in faults))
    assert set().union(*after) <= judge.NEED_A_SETTING
    assert sum(map(bool, before)) > 3 * sum(map(bool, after))


def test_with_the_operators_word_no_fault_remains(pairs):
    for name, (before, _) in pairs.items():
        relations = {each["href"]: "about" for each in objects_with(before, "href")}
        after = repair(
            name, before, time_zone="UTC", link_relations=relations, address_layouts=[LAYOUT]
        )
        assert judge.faults(after, kind_of(name)) == set(), name


def test_every_network_has_prefixes_that_cover_it(pairs):
    lacking = [name for name, (before, _) in pairs.items() if judge.networks_without_cidrs(before)]
    for name in lacking:
        before, after = pairs[name]
        if "cidr0_cidrs" not in before:
            assert judge.networks_without_cidrs(after) == 0, name
            assert "cidr0" in after["rdapConformance"]
    assert lacking


def test_a_response_with_no_fault_changes_only_in_what_it_declares_or_its_prefixes(pairs):
    sound = {name: it for name, (it, _) in pairs.items() if not judge.faults(it, kind_of(name))}
    for name, document in sound.items():
        kind = KINDS.get(kind_of(name), kind_of(name))
        assert repaired(document, kind)[1] <= {"conformance", "cidr0"}, name
    assert sound


@pytest.mark.parametrize("placeholders", [[], ["[[REDACTED]]"]])
def test_no_value_is_lost_and_redaction_paths_stay_true(pairs, placeholders):
    for name, (before, _) in pairs.items():
        after = repair(name, before, placeholders=placeholders)
        assert_values_are_kept(before, after, placeholders)
        assert_paths_stay_true(before, after)


def test_a_search_comes_out_the_same_one_result_at_a_time(pairs):
    searches = [
        (json.loads(json.dumps(before)), after, member)
        for before, after in pairs.values()
        for member in before.keys() & {"domainSearchResults", "entitySearchResults"}
    ]
    for top, whole, member in searches:
        results, repairer, its_context = top.pop(member), Repairer(), context("domains")
        repairer.repair(top, its_context)
        for index, result in enumerate(results):
            repairer.repair_result(result, member, index, top, its_context)
        assert top | {member: results} == whole
    assert searches


# Only their parsers are called, with stand-ins for what would fetch anything.


def with_whoisit(kind, document):
    bootstrap = SimpleNamespace(is_using_overrides=lambda: False, get_rir_name_by_endpoint_url=str)
    whoisit.parser.parse(bootstrap, kind, "query", document)


def with_rdap(kind, document):
    client = SimpleNamespace(recurse_roles=set(), get_entity_url=str)
    rdap.objects.RdapObject(document, client).parsed()


def with_whodap(kind, document):
    whodap.response.DomainResponse.from_json(json.dumps(document)).to_whois_dict(strict=True)


def with_ipwhois(kind, document):
    (ipwhois.rdap._RDAPNetwork if kind == "ip" else ipwhois.rdap._RDAPEntity)(document).parse()
    for each in document.get("entities", ()):
        ipwhois.rdap._RDAPEntity(each).parse()


CLIENTS = {
    with_whoisit: ("domain", "entity", "ip", "autnum"),
    with_rdap: ("domain", "entity", "ip", "autnum"),
    with_whodap: ("domain",),
    with_ipwhois: ("entity", "ip"),
}


def parses(client, name, document):
    try:
        client(kind_of(name), json.loads(json.dumps(document)))
    except Exception:
        return False
    return True


@pytest.mark.parametrize("client", CLIENTS)
def test_a_client_parses_all_that_it_parsed_before(pairs, client):
    its = {name: pair for name, pair in pairs.items() if kind_of(name) in CLIENTS[client]}
    before, after = (
        {name for name, pair in its.items() if parses(client, name, pair[side])} for side in (0, 1)
    )
    print(client.__name__, len(before), "then", len(after), "of", len(its))
    assert set() < before <= after
