"""The promises that hold for every response, tried on generated ones."""

import copy
import os

import pytest

from rdap_negotiator.checking.faults import faults_in
from rdap_negotiator.repair import Repairer, screening
from tests.repair import judge
from tests.repair.generating import Generator
from tests.repair.support import HIDDEN, LAYOUT, context, repaired, selected
from tests.repair.truth import assert_paths_stay_true, assert_values_are_kept, entries
from tests.support.samples import every_node, objects_with

SEEDS = range(int(os.environ.get("EXAMPLES", 80)))
OPTIONS = {"placeholders": [HIDDEN], "time_zone": "Europe/Oslo", "address_layouts": [LAYOUT]}


def faulty(seed):
    """A response, and the kind of its query."""
    generator = Generator(seed, faults=0.25, hidden=0.25)
    return (generator.lookup(), "domain") if seed % 4 else (generator.search(), "domains")


def with_claims(seed):
    generator, (document, kind) = Generator(-seed), faulty(seed)
    if kind == "domain":
        document["redacted"] = generator.claims()
    elif seed % 8:
        document["redacted"] = generator.claims("$.domainSearchResults[*]")
    else:
        for index, result in enumerate(document["domainSearchResults"]):
            result["redacted"] = generator.claims(f"$.domainSearchResults[{index}]")
    return document, kind


def mangled(seed):
    generator = Generator(seed, faults=0.02, hidden=0.02)
    document = generator.lookup() | ({"redacted": generator.claims()} if seed % 3 == 0 else {})
    return generator.mangle(document), "domain"


def each(*makers):
    return [make(seed) for make in makers for seed in SEEDS]


def test_a_valid_answer_is_not_changed():
    for seed in SEEDS:
        for document, kind in (
            (Generator(seed).lookup(), "domain"),
            (Generator(seed).search(), None),
        ):
            assert repaired(document, kind, **OPTIONS) == (document, set())


def test_no_fault_remains_that_the_answer_itself_can_mend():
    for document, kind in each(faulty):
        after = repaired(document, kind)[0]

        for holder in objects_with(after, "ext_null"):
            del holder["ext_null"]
        assert judge.faults(after, kind) <= judge.NEED_A_SETTING
        assert judge.networks_without_cidrs(after) == 0


def test_no_value_is_lost_but_a_listed_placeholder():
    for document, kind in each(faulty, with_claims, mangled):
        assert_values_are_kept(document, repaired(document, kind, **OPTIONS)[0], [HIDDEN])


def test_with_no_placeholder_listed_none_is_touched():
    def count(document):
        return sum(each == HIDDEN for each in every_node(document))

    for document, kind in each(faulty):
        after = repaired(document, kind)[0]
        assert (count(after), entries(after)) == (count(document), [])


def test_an_extensions_members_are_not_touched():
    def own(document):
        members = [(it["ext_data"], it["ext_null"]) for it in objects_with(document, "ext_data")]
        return sorted(map(repr, members))

    for document, kind in each(faulty, mangled):
        assert own(repaired(document, kind, **OPTIONS)[0]) == own(document)


def test_the_backends_paths_stay_true_and_ours_are_true():
    for document, kind in each(faulty, with_claims):
        assert_paths_stay_true(document, repaired(document, kind, **OPTIONS)[0])


def test_every_placeholder_goes_and_each_of_our_paths_selected_one():
    for document, kind in each(faulty):
        before = repaired(document, kind, **OPTIONS | {"placeholders": []})[0]
        after = repaired(before, kind, **OPTIONS)[0]
        for holder in objects_with(after, "ext_data"):
            del holder["ext_data"]
        assert HIDDEN not in str(after).upper()
        for entry in entries(after):
            # A path by index counts the properties that are left.
            path = entry.get("prePath") or entry.get("postPath")
            for found in selected(path, before) if path and "[1][?" in path else ():
                assert HIDDEN in str(found).upper() or path.endswith("[:3]"), entry


def test_the_cheap_tests_spare_only_what_no_repair_would_change(monkeypatch):
    cases = each(faulty, mangled, lambda seed: mangled(seed + 10**6))
    screened = [repaired(document, kind, **OPTIONS) for document, kind in cases]
    always = [screening.ITSELF, "vcardArray"]
    monkeypatch.setattr(screening.Screen, "doubts", lambda _, site: [*always, *site.node])
    monkeypatch.setattr(screening.Screen, "passes", lambda _, part: False)
    assert [repaired(document, kind, **OPTIONS) for document, kind in cases] == screened


def test_a_search_comes_out_the_same_one_result_at_a_time():
    repairer, member = Repairer(**OPTIONS), "domainSearchResults"
    for top, kind in each(faulty, with_claims):
        if kind == "domains" and "redacted" not in top:
            whole = repaired(top, kind, **OPTIONS)
            results, its_context = top.pop(member), context(kind)
            names = repairer.repair(top, its_context)
            for index, result in enumerate(results):
                names |= repairer.repair_result(result, member, index, top, its_context)
            assert (top | {member: results}, names) == whole


@pytest.mark.parametrize("make", [faulty, mangled])
def test_check_names_the_repairs_that_would_run_and_changes_nothing(make):
    for document, kind in each(make):
        before = copy.deepcopy(document)
        faults = faults_in(document, context(kind), Repairer(**OPTIONS))
        assert document == before
        mendable = {fault.name for fault in faults if fault.remedy == "repair"}
        assert mendable == repaired(document, kind, **OPTIONS)[1]
