"""The guarantees of the repairs, tested on generated responses."""

import functools
import itertools
import os

import pytest

from rdap_negotiator.check.backend_defects import find_backend_defects
from rdap_negotiator.repair import Repairer
from rdap_negotiator.repair.fast_path import OWN_MEMBERS, RepairPrefilter
from tests.repair.generator import ResponseGenerator
from tests.repair.invariants import (
    assert_paths_stay_true,
    assert_values_are_kept,
    list_redacted_entries,
)
from tests.repair.reference_validator import (
    DEFECTS_THAT_NEED_A_SETTING,
    count_networks_without_cidrs,
    find_defects,
)
from tests.repair.support import LAYOUT, PLACEHOLDER, build_context, deep_copy, run_repairs, select
from tests.support.samples import every_node, objects_with

pytestmark = pytest.mark.slow

SEEDS = range(int(os.environ.get("EXAMPLES", 80)))
OPTIONS = {"placeholders": [PLACEHOLDER], "time_zone": "Europe/Oslo", "address_layouts": [LAYOUT]}
OPTIONS_THAT_CHANGE_VALID_VALUES = {
    "synonyms": {"active": "locked", "abuse": "noc", "registration": "transfer"}
    | {f"word{serial}": "NO" for serial in range(0, 300, 3)},
    "address_layouts": [LAYOUT, LAYOUT[1:]],
}


@functools.cache
def generate_defective(seed):
    """Return a response with defects and placeholders, and the kind of its query."""
    generator = ResponseGenerator(seed, defect_rate=0.25, placeholder_rate=0.25)
    return (generator.lookup(), "domain") if seed % 4 else (generator.search(), "domains")


def generate_with_redacted(seed):
    generator, (document, kind) = ResponseGenerator(-seed), deep_copy(generate_defective(seed))
    if kind == "domain":
        document["redacted"] = generator.redacted_entries()
    elif seed % 8:
        document["redacted"] = generator.redacted_entries("$.domainSearchResults[*]")
    else:
        for index, result in enumerate(document["domainSearchResults"]):
            result["redacted"] = generator.redacted_entries(f"$.domainSearchResults[{index}]")
    return document, kind


@functools.cache
def generate_corrupted(seed):
    generator = ResponseGenerator(seed, defect_rate=0.02, placeholder_rate=0.02)
    document = generator.lookup() | (
        {"redacted": generator.redacted_entries()} if seed % 3 == 0 else {}
    )
    return generator.corrupt(document), "domain"


def generate_cases(*generators):
    """Return a case for each seed. They are copies, because the generators cache their results."""
    return [deep_copy(generate(seed)) for generate in generators for seed in SEEDS]


def test_a_valid_response_is_unchanged():
    for seed in SEEDS:
        for document, kind in (
            (ResponseGenerator(seed).lookup(), "domain"),
            (ResponseGenerator(seed).search(), None),
        ):
            assert run_repairs(document, kind, **OPTIONS) == (document, set())


def test_only_defects_that_need_a_setting_remain():
    for document, kind in generate_cases(generate_defective):
        after = run_repairs(document, kind)[0]
        for owner in objects_with(after, "ext_null"):
            del owner["ext_null"]
        assert find_defects(after, kind) <= DEFECTS_THAT_NEED_A_SETTING
        assert count_networks_without_cidrs(after) == 0


def test_no_value_is_lost_except_a_configured_placeholder():
    for document, kind in generate_cases(
        generate_defective, generate_with_redacted, generate_corrupted
    ):
        assert_values_are_kept(document, run_repairs(document, kind, **OPTIONS)[0], [PLACEHOLDER])


def test_placeholders_are_kept_unless_they_are_configured():
    def count_placeholders(document):
        return sum(node == PLACEHOLDER for node in every_node(document))

    for document, kind in generate_cases(generate_defective):
        after = run_repairs(document, kind)[0]
        assert (count_placeholders(after), list_redacted_entries(after)) == (
            count_placeholders(document),
            [],
        )


def test_extension_members_are_unchanged():
    def list_extension_members(document):
        members = [
            (owner["ext_data"], owner["ext_null"]) for owner in objects_with(document, "ext_data")
        ]
        return sorted(map(repr, members))

    for document, kind in generate_cases(generate_defective, generate_corrupted):
        assert list_extension_members(
            run_repairs(document, kind, **OPTIONS)[0]
        ) == list_extension_members(document)


def test_paths_from_the_backend_stay_true_and_new_paths_are_true():
    for document, kind in generate_cases(generate_defective, generate_with_redacted):
        assert_paths_stay_true(document, run_repairs(document, kind, **OPTIONS)[0])


def test_every_placeholder_is_removed_and_each_new_path_selected_one():
    for document, kind in generate_cases(generate_defective):
        before = run_repairs(document, kind, **OPTIONS | {"placeholders": []})[0]
        after = run_repairs(before, kind, **OPTIONS)[0]
        for owner in objects_with(after, "ext_data"):
            del owner["ext_data"]
        assert PLACEHOLDER not in str(after).upper()
        for entry in list_redacted_entries(after):
            # A path by index counts only the remaining properties, so it is not checked.
            path = entry.get("prePath") or entry.get("postPath")
            for match_value in select(path, before) if path and "[1][?" in path else ():
                assert PLACEHOLDER in str(match_value).upper() or path.endswith("[:3]"), entry


def test_the_fast_path_does_not_change_the_result(monkeypatch):
    def repair_all():
        alternating = itertools.cycle(
            [OPTIONS, OPTIONS | OPTIONS_THAT_CHANGE_VALID_VALUES, OPTIONS]
        )
        return [run_repairs(*case, **next(alternating)) for case in cases]

    cases = generate_cases(
        generate_defective, generate_corrupted, lambda seed: generate_corrupted(seed + 10**6)
    )
    with_fast_path = repair_all()
    always = [OWN_MEMBERS, "vcardArray"]
    monkeypatch.setattr(RepairPrefilter, "find_suspects", lambda _, node: [*always, *node.members])
    monkeypatch.setattr(RepairPrefilter, "can_skip", lambda _, node: False)
    assert repair_all() == with_fast_path


def test_a_search_gives_the_same_result_when_repaired_one_result_at_a_time():
    repairer, member = Repairer(**OPTIONS), "domainSearchResults"
    for top_level, kind in generate_cases(generate_defective, generate_with_redacted):
        if kind == "domains" and "redacted" not in top_level:
            expected = run_repairs(top_level, kind, **OPTIONS)
            results, context = top_level.pop(member), build_context(kind)
            context.detached_results = [(member, deep_copy(result)) for result in results]
            names = repairer.repair(top_level, context)
            for index, result in enumerate(results):
                names |= repairer.repair_result(result, member, index, top_level, context)
            assert (top_level | {member: results}, names) == expected


@pytest.mark.parametrize("generate", [generate_defective, generate_corrupted])
def test_check_names_the_repairs_that_would_run_and_changes_nothing(generate):
    for document, kind in generate_cases(generate):
        before = deep_copy(document)
        defects = find_backend_defects(document, build_context(kind), Repairer(**OPTIONS))
        assert document == before
        repairable = {defect.name for defect in defects if defect.remedy == "repair"}
        assert repairable == run_repairs(document, kind, **OPTIONS)[1]
