"""Replacing placeholders with `redacted` entries (RFC 9537)."""

import pytest

from rdap_negotiator.contacts.conversion import ConversionReport, convert_response
from rdap_negotiator.contacts.formats import build_contact_format
from rdap_negotiator.json.exact import parse_nested
from tests.repair.redaction_support import (
    NAME,
    PROPERTIES,
    REGISTRANT,
    repair_with_placeholder,
    summarize_entries,
)
from tests.repair.support import (
    PLACEHOLDER,
    redacted_entry,
    select,
    valid_domain,
)
from tests.support.samples import entity, text_property


def redacted_registrant():
    return entity(
        text_property("fn", PLACEHOLDER),
        text_property("org", PLACEHOLDER.lower()),
        text_property(
            "adr",
            [
                PLACEHOLDER,
                "",
                [PLACEHOLDER, PLACEHOLDER],
                PLACEHOLDER,
                "North",
                PLACEHOLDER,
                "Zedland",
            ],
        ),
        ["tel", {"type": "voice"}, "uri", f"tel:{PLACEHOLDER}"],
        text_property("tel", PLACEHOLDER, type=["work", "fax"]),
        text_property("email", f" mailto:{PLACEHOLDER} "),
        handle=PLACEHOLDER,
    )


@pytest.mark.parametrize("types", ["work, fax", '"work,fax"', ["Work", " FAX"]])
def test_a_fax_number_is_recognized_however_its_types_are_listed(types):
    contact = entity(text_property("fn", "Ann"), text_property("tel", PLACEHOLDER, type=types))
    after = repair_with_placeholder(valid_domain(entities=[contact]))
    assert [name for name, _, _ in summarize_entries(after)] == ["Registrant Fax"]


def test_a_redacted_registrant_gets_the_entries_of_the_gtld_profile():
    after = repair_with_placeholder(
        valid_domain(handle=PLACEHOLDER, entities=[redacted_registrant()])
    )
    expected = entity(
        text_property("fn", ""), text_property("adr", ["", "", "", "", "North", "", "Zedland"])
    )
    del expected["handle"]
    assert after == valid_domain(entities=[expected], redacted=after["redacted"])
    assert summarize_entries(after) == [
        ("Registry Domain ID", "removal", "$.handle"),
        ("Registry Registrant ID", "removal", f"{REGISTRANT}.handle"),
        ("Registrant Organization", "removal", f"{PROPERTIES}[?(@[0]=='org')]"),
        ("Registrant Phone", "removal", f"{PROPERTIES}[?(@[1].type=='voice')]"),
        ("Registrant Fax", "removal", f"{PROPERTIES}[?(@[1].type[1]=='fax')]"),
        ("Registrant Email", "removal", f"{PROPERTIES}[?(@[0]=='email')]"),
        ("Registrant Name", "emptyValue", f"{PROPERTIES}[?(@[0]=='fn')][3]"),
        ("Registrant Street", "emptyValue", f"{PROPERTIES}[?(@[0]=='adr')][3][:3]"),
        ("Registrant City", "emptyValue", f"{PROPERTIES}[?(@[0]=='adr')][3][3]"),
        ("Registrant Postal Code", "emptyValue", f"{PROPERTIES}[?(@[0]=='adr')][3][5]"),
    ]
    assert all(entry["name"].keys() == {"type"} for entry in after["redacted"])


@pytest.mark.parametrize("contact_format", ["jscard", "jscontact"])
def test_conversion_to_jscontact_translates_every_new_path(contact_format):
    after, report = (
        repair_with_placeholder(valid_domain(entities=[redacted_registrant()])),
        ConversionReport(),
    )
    convert_response(after, build_contact_format(contact_format, is_lossless=False), report=report)
    parse_nested(after)
    assert report.untranslated_paths == []
    assert "vcardArray" not in str(after)
    assert [select(path, after) for _, _, path in summarize_entries(after)] == [[]] * 9


def test_only_whole_values_are_placeholders():
    before = valid_domain(
        entities=[
            entity(text_property("fn", f"{PLACEHOLDER} Ltd"), text_property("title", "Redacted"))
        ]
    )
    assert repair_with_placeholder(before) == before


def test_an_entity_without_a_unique_first_role_is_selected_by_its_index():
    entities = [
        entity(text_property("fn", PLACEHOLDER), roles=["billing", "technical"]),
        entity(text_property("fn", PLACEHOLDER)),
        entity(),
        entity(text_property("fn", PLACEHOLDER), role="x')]"),
    ]
    after = repair_with_placeholder(valid_domain(entities=entities))
    assert [(name, path[:14]) for name, _, path in summarize_entries(after)] == [
        ("Tech Name", "$.entities[0]."),
        ("Registrant Name", "$.entities[1]."),
        ("Entity Name", "$.entities[3]."),
    ]


def test_a_field_with_no_registered_name_gets_a_description():
    nested = entity(text_property("fn", PLACEHOLDER), role="technical")
    registrar = entity(
        NAME, text_property("title", PLACEHOLDER), role="registrar", entities=[nested]
    )
    after = repair_with_placeholder(valid_domain(entities=[registrar]))
    assert [entry["name"] for entry in after["redacted"]] == [
        {"description": "Registrar title"},
        {"description": "Nested Technical Name"},
    ]


def test_no_path_selects_a_value_that_is_still_shown():
    shown = [
        NAME,
        text_property("email", "ann@oak.example"),
        text_property("adr", ["1", "", "", "Oakby", "", "", ""]),
    ]
    placeholders = [
        text_property("email", PLACEHOLDER),
        text_property("adr", ["1", "", ["Elm Rd", PLACEHOLDER], PLACEHOLDER, "", "", ""]),
    ]
    after = repair_with_placeholder(valid_domain(entities=[entity(*placeholders, *shown)]))
    assert summarize_entries(after) == [
        ("Registrant Email", "removal", None),
        ("Registrant Street", "emptyValue", f"{PROPERTIES}[1][3][2][1]"),
        ("Registrant City", "emptyValue", f"{PROPERTIES}[1][3][3]"),
    ]


@pytest.mark.parametrize("line_break", ["\n", "\r\n", "\\n"])
def test_a_label_that_has_only_placeholders_is_removed(line_break):
    address = text_property("adr", None, label=PLACEHOLDER + line_break + PLACEHOLDER)
    after = repair_with_placeholder(valid_domain(entities=[entity(NAME, address)]))
    assert after["entities"] == [entity(NAME, text_property("adr", [""] * 7))]
    assert summarize_entries(after) == [
        ("Registrant Address", "removal", f"{PROPERTIES}[?(@[0]=='adr')][1].label")
    ]


@pytest.mark.parametrize("value", [PLACEHOLDER, [PLACEHOLDER, "", PLACEHOLDER]], ids=str)
def test_a_nonstandard_address_that_has_only_placeholders_gets_seven_empty_components(value):
    after = repair_with_placeholder(
        valid_domain(entities=[entity(NAME, text_property("adr", value))])
    )
    assert after["entities"] == [entity(NAME, text_property("adr", [""] * 7))]
    assert summarize_entries(after) == [
        ("Registrant Address", "emptyValue", f"{PROPERTIES}[?(@[0]=='adr')][3]")
    ]


def test_a_parameter_that_contains_data_is_not_removed_with_the_placeholder():
    after = repair_with_placeholder(
        valid_domain(
            entities=[entity(NAME, text_property("tel", PLACEHOLDER, label="Ask at the mill"))]
        )
    )
    assert after["entities"] == [entity(NAME, text_property("tel", "", label="Ask at the mill"))]
    assert summarize_entries(after) == [
        ("Registrant Phone", "emptyValue", f"{PROPERTIES}[?(@[0]=='tel')][3]")
    ]


@pytest.mark.parametrize("method", ["partialValue", "replacementValue"])
def test_a_placeholder_is_kept_if_an_entry_without_a_path_declares_an_altered_value(method):
    backend_entry = {"name": {"type": "Registrant Name"}, "method": method}
    before = valid_domain(
        entities=[entity(text_property("fn", PLACEHOLDER))], redacted=[backend_entry]
    )
    assert repair_with_placeholder(before) == before


def test_a_field_that_the_backend_declares_by_the_same_description_gets_no_second_entry():
    backend_entries = [{"name": {"description": "Billing Name"}}]
    before = valid_domain(
        entities=[entity(text_property("fn", PLACEHOLDER), role="billing")],
        redacted=backend_entries,
    )
    assert repair_with_placeholder(before)["redacted"] == backend_entries


def test_each_search_result_and_history_record_gets_its_own_entries():
    search = repair_with_placeholder(
        {"entitySearchResults": [entity(), entity(handle=PLACEHOLDER)]}, "entities"
    )
    history = repair_with_placeholder(
        {"records": [{"content": entity(handle=PLACEHOLDER)}]}, "history"
    )
    first, second = search["entitySearchResults"]
    assert "redacted" not in first
    assert summarize_entries(second)[0][2] == "$.entitySearchResults[1].handle"
    assert (
        summarize_entries(history["records"][0]["content"])[0][2] == "$.records[0].content.handle"
    )
    assert search["rdapConformance"] == history["rdapConformance"] == ["rdap_level_0", "redacted"]


@pytest.mark.parametrize(
    "backend_entry",
    [
        redacted_entry("postPath", "$.entities[0].vcardArray[1][1][3]", "emptyValue"),
        redacted_entry(
            "postPath", f"{PROPERTIES}[?(@[0]=='fn')][1]", "emptyValue", "Registrant Name"
        ),
        {"name": {"type": "registrant name"}},
    ],
)
def test_a_field_that_the_backend_declares_gets_no_second_entry(backend_entry):
    after = repair_with_placeholder(
        valid_domain(entities=[entity(text_property("fn", PLACEHOLDER))], redacted=[backend_entry])
    )
    assert after == valid_domain(
        entities=[entity(text_property("fn", ""))], redacted=[backend_entry]
    )


@pytest.mark.parametrize("root", ["$", "$.records[0].content"])
def test_new_paths_in_a_history_start_where_those_of_the_backend_start(root):
    backend_entry = redacted_entry("prePath", f"{root}.port43", "removal")
    contents = [entity(handle=PLACEHOLDER, redacted=[backend_entry]), entity(handle=PLACEHOLDER)]
    after = repair_with_placeholder(
        {"records": [{"content": each} for each in contents]}, "history"
    )
    paths = [entry["prePath"] for each in after["records"] for entry in each["content"]["redacted"]]
    assert paths == [f"{root}.port43", f"{root}.handle", f"{root.replace('0', '1')}.handle"]
