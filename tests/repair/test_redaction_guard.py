"""Repairs keep the paths in the backend's own `redacted` entries true."""

import pytest

from rdap_negotiator.repair import Repairer, redaction_guard
from tests.repair.redaction_support import (
    NAME,
    PROPERTIES,
    REGISTRANT,
    repair_with_placeholder,
    summarize_entries,
)
from tests.repair.support import (
    LAYOUT,
    PLACEHOLDER,
    build_context,
    redacted_entry,
    run_repairs,
    valid_domain,
)
from tests.support.samples import entity, text_property


@pytest.mark.parametrize(
    ("contact", "backend_entry"),
    [
        (
            entity(text_property("org", "Mill")),
            redacted_entry("prePath", f"{PROPERTIES}[?(@[0]=='fn')]", "removal"),
        ),
        (
            entity(text_property("org", "Mill")),
            redacted_entry("prePath", "$..[?(@[0]=='fn')]", "removal"),
        ),
        (
            entity(port43=None),
            redacted_entry("postPath", "$.entities[?@.handle=='E-1'].port43", "emptyValue"),
        ),
        (entity(handle=None), redacted_entry("postPath", f"{REGISTRANT}.handle", "emptyValue")),
        (
            entity(text_property("fn", PLACEHOLDER)),
            redacted_entry("postPath", f"{PROPERTIES}[1][3]", "replacementValue"),
        ),
        (
            entity(role="Abuse"),
            redacted_entry("prePath", "$.entities[?(@.roles[0]=='Abuse')].port43", "removal"),
        ),
        (
            entity(
                NAME, text_property("adr", ["", "1 Elm Rd", "", "", "Oakby", "", "111", "Zedland"])
            ),
            redacted_entry("postPath", f"{PROPERTIES}[?(@[0]=='adr')][3][5]", "emptyValue"),
        ),
    ],
)
def test_a_repair_is_blocked_if_it_would_make_a_path_of_the_backend_false(contact, backend_entry):
    before = valid_domain(entities=[contact], redacted=[backend_entry])
    assert repair_with_placeholder(before, address_layouts=[LAYOUT]) == before
    unguarded = repair_with_placeholder(valid_domain(entities=[contact]), address_layouts=[LAYOUT])
    assert unguarded["entities"] != [contact]


def test_a_repair_is_blocked_only_in_the_entity_that_the_path_selects():
    backend_entries = [redacted_entry("prePath", f"{PROPERTIES}[?(@[0]=='fn')]", "removal")]
    without_fn = [
        entity(text_property("org", "Mill"), role=role) for role in ("registrant", "abuse")
    ]
    after = repair_with_placeholder(valid_domain(entities=without_fn, redacted=backend_entries))
    assert after["entities"] == [
        without_fn[0],
        entity(text_property("org", "Mill"), text_property("fn", ""), role="abuse"),
    ]


def test_a_path_that_starts_at_the_object_with_the_entry_is_guarded_too():
    result = entity(handle=None, redacted=[redacted_entry("postPath", "$.handle", "emptyValue")])
    after, _ = run_repairs({"entitySearchResults": [result]}, kind=None)
    assert after["entitySearchResults"] == [result]


def test_a_null_that_must_be_kept_does_not_block_the_removal_of_another():
    backend_entries = [redacted_entry("postPath", "$.handle", "emptyValue")]
    after = repair_with_placeholder(
        valid_domain(handle=None, port43=None, redacted=backend_entries)
    )
    assert after == valid_domain(handle=None, redacted=backend_entries)


def test_a_handle_that_the_backend_declares_empty_is_emptied_instead_of_removed():
    backend_entries = [redacted_entry("postPath", f"{REGISTRANT}.handle", "emptyValue")]
    after = repair_with_placeholder(
        valid_domain(entities=[entity(handle=PLACEHOLDER)], redacted=backend_entries)
    )
    assert after == valid_domain(entities=[entity(handle="")], redacted=backend_entries)


def test_a_property_is_emptied_if_removing_it_would_shift_an_index_in_a_path():
    backend_entry = redacted_entry("postPath", f"{PROPERTIES}[2][3]", "partialValue")
    after = repair_with_placeholder(
        valid_domain(
            entities=[entity(text_property("email", PLACEHOLDER), NAME)], redacted=[backend_entry]
        )
    )
    assert after["entities"] == [entity(text_property("email", ""), NAME)]
    assert summarize_entries(after)[1] == (
        "Registrant Email",
        "emptyValue",
        f"{PROPERTIES}[?(@[0]=='email')][3]",
    )


def test_a_path_for_each_of_many_entities_blocks_no_repair(monkeypatch):
    monkeypatch.setattr(redaction_guard, "_INITIAL_BUDGET", 0)
    handles = [f"E-{number}" for number in range(500)]
    paths = [
        f"$.entities[?(@.handle=='{handle}')].vcardArray[1][?(@[0]=='email')]" for handle in handles
    ]
    backend_entries = [redacted_entry("prePath", path, "removal") for path in paths]
    before, after = (
        valid_domain(
            entities=[entity(NAME, text_property("adr", adr), handle=handle) for handle in handles],
            redacted=backend_entries,
        )
        for adr in (None, [""] * 7)
    )
    assert run_repairs(before)[0] == after


@pytest.mark.parametrize(
    "path", ["$.entities[{}].port43", "$.entities[?(@.name!='{}')]..port43", "$..*..*..[{}]..*"]
)
def test_the_work_on_paths_grows_linearly_with_the_response(monkeypatch, path):
    calls, select_values = [], redaction_guard.select_values

    def record_call(segments, root):
        calls.append(segments)
        return select_values(segments, root)

    monkeypatch.setattr(redaction_guard, "select_values", record_call)
    monkeypatch.setattr(redaction_guard, "_INITIAL_BUDGET", 100)
    monkeypatch.setattr(redaction_guard, "_BUDGET_PER_CHANGE", 20)

    def count_evaluations(size):
        calls.clear()
        entities = [entity(handle=str(index), port43=None) for index in range(size)]
        backend_entries = [
            redacted_entry("prePath", path.format(index), "removal") for index in range(size)
        ]
        Repairer().repair(
            valid_domain(entities=entities, redacted=backend_entries), build_context()
        )
        return len(calls)

    assert 0 < count_evaluations(400) < 6 * count_evaluations(100)
