"""Repairs of jCards."""

import pytest

from tests.repair.support import LAYOUT, run_repairs, valid_domain
from tests.support.samples import entity, jcard, text_property

VERSION, NAME = text_property("version", "4.0"), text_property("fn", "Ann Oak")
ADDRESS = ["", "", "1 Elm Rd", "Oakby", "", "111", "Zedland"]


def repair_jcard(vcard_array, **options):
    after, names = run_repairs(valid_domain(entities=[entity(vcardArray=vcard_array)]), **options)
    return after["entities"][0].get("vcardArray"), names


@pytest.mark.parametrize(
    "vcard_array",
    [
        [VERSION, NAME],
        [[VERSION, NAME]],
        ["vcard", VERSION, NAME],
        ["VCARD", [VERSION, NAME]],
        ["jCard", [VERSION, NAME]],
        [["vcard", [VERSION, NAME]]],
        ["vcard", [NAME]],
        ["vcard", [NAME, VERSION]],
        ["vcard", [VERSION, NAME, VERSION]],
        ["vcard", [text_property("version", 4.0), NAME, None, []]],
    ],
    ids=str,
)
def test_a_malformed_jcard_is_rewritten_in_standard_form(vcard_array):
    assert repair_jcard(vcard_array) == (jcard(NAME), {"jcard_form"})


@pytest.mark.parametrize(
    ("malformed", "expected"),
    [
        (["title", [], "text", "Miller"], text_property("title", "Miller")),
        (["title", "{}", "TEXT", "Miller"], text_property("title", "Miller")),
        (["title", "Miller"], text_property("title", "Miller")),
        (["url", {}, "https://oak.example"], ["url", {}, "uri", "https://oak.example"]),
        (text_property("title", None), text_property("title", "")),
        (text_property("X-Shoe", "", size="9"), text_property("x-shoe", "", size="9")),
        (
            text_property("tel", 5550100, Type=["fax"], pref=1),
            text_property("tel", "5550100", type=["fax"], pref="1"),
        ),
        (text_property("fax", "5550100"), text_property("tel", "5550100", type="fax")),
        (text_property("adr", ADDRESS, type=""), text_property("adr", ADDRESS)),
        (text_property("adr", [ADDRESS]), text_property("adr", ADDRESS)),
        (text_property("adr", ";".join(ADDRESS)), text_property("adr", ADDRESS)),
        (["adr", {}, "text", *ADDRESS], text_property("adr", ADDRESS)),
        (
            text_property("adr", [None, None, "1 Elm Rd", "Oakby", None, 111, "Zedland"]),
            text_property("adr", ADDRESS),
        ),
    ],
    ids=str,
)
def test_a_malformed_property_is_rewritten_and_the_others_are_unchanged(malformed, expected):
    others = [
        NAME,
        ["categories", {}, "text", "a", "b"],
        text_property("x-empty", ""),
        text_property("org", [["A"]]),
    ]
    assert repair_jcard(jcard(*others, malformed)) == (jcard(*others, expected), {"jcard_form"})


@pytest.mark.parametrize(
    "vcard_array",
    [
        {"fn": "Ann Oak"},
        "BEGIN:VCARD",
        jcard(NAME, "Miller"),
        [jcard(NAME), jcard(text_property("fn", "Bo Elm"))],
        jcard(NAME, text_property("version", "3.0")),
        jcard(NAME, text_property("title", False)),
        jcard(NAME, text_property("title", "Miller", pref=False)),
        ["vcard", [["version", {}, "Of 2011", "4.0"], NAME]],
        jcard(NAME, ["title", "\ud800", "text", "Miller"]),
        jcard(NAME, text_property("email", {"work": "ann@oak.example"})),
        jcard(NAME, text_property("adr", ["1 Elm Rd", "Oakby"])),
        jcard(NAME, text_property("adr", [""] * 18)),
    ],
    ids=ascii,
)
def test_a_jcard_that_would_need_a_guess_is_unchanged(vcard_array):
    assert repair_jcard(vcard_array) == (vcard_array, set())


@pytest.mark.parametrize(
    "unreadable",
    [
        text_property("email", {"work": "ann@oak.example"}),
        text_property("", "Miller"),
        text_property("x-card", "7"),
    ],
    ids=str,
)
def test_an_unreadable_property_does_not_block_the_repair_of_the_others(unreadable):
    assert repair_jcard(["vcard", [["fn", [], "text", "Ann Oak"], unreadable]])[0] == jcard(
        NAME, unreadable
    )


def test_a_null_that_is_not_text_is_kept_if_it_may_be_a_redaction():
    vcard_array = jcard(NAME, ["tel", {}, "uri", None])
    entry = {"method": "emptyValue", "postPath": "$.entities[0].vcardArray[1][2][3]"}
    before = valid_domain(entities=[entity(vcardArray=vcard_array)], redacted=[entry])
    assert run_repairs(before) == (before, set())


def test_a_jcard_that_is_an_empty_object_is_removed():
    assert repair_jcard({}) == (None, {"jcard_form"})


@pytest.mark.parametrize("value", [None, "", [], [""] * 5, ["", [], ""]])
def test_an_empty_address_gets_seven_components_and_keeps_its_label(value):
    before, after = (
        jcard(NAME, text_property("adr", adr, label="Oakby")) for adr in (value, [""] * 7)
    )
    assert repair_jcard(before) == (after, {"empty_address"})


@pytest.mark.parametrize(
    ("second_line", "street"), [("", "1 Elm Rd"), ("Yard", ["1 Elm Rd", "Yard"])], ids=str
)
def test_an_address_is_rearranged_by_the_layout_for_its_length(second_line, street):
    before = jcard(
        NAME, text_property("adr", ["", "1 Elm Rd", second_line, "", "Oakby", "", "111", "Zedland"])
    )
    after = jcard(NAME, text_property("adr", ["", "", street, *ADDRESS[3:]]))
    layouts = [LAYOUT, ("street", "country"), LAYOUT[1:]]
    assert repair_jcard(before, address_layouts=layouts) == (after, {"address_layout"})


def test_a_jcard_with_no_fn_gets_an_empty_one_and_no_redacted_entry():
    before, after = (
        valid_domain(entities=[entity(text_property("org", "Mill"), *name)])
        for name in ([], [text_property("fn", "")])
    )
    assert run_repairs(before) == (after, {"missing_fn"})


def test_a_misspelled_tag_is_repaired_without_changing_well_formed_properties():
    categories = ["categories", {}, "text", "a", "b"]
    assert repair_jcard(["vcardArray", [VERSION, NAME, categories]])[0] == jcard(NAME, categories)


def test_an_fn_with_a_group_prefix_counts_as_an_fn():
    before = jcard(text_property("item1.FN", "Ann Oak"))
    assert repair_jcard(before, skip=["jcard_form"]) == (before, set())


@pytest.mark.parametrize("values", [[["Ann", "Oak"]], ["Ann", "Oak"]])
def test_the_values_of_one_fn_stay_one_name(values):
    assert repair_jcard(jcard(["fn", {}, "text", *values]))[0] == jcard(NAME)


@pytest.mark.parametrize(
    "prop",
    [["tel", {"type": "voice"}, "uri", None], ["tel", {}, "uri", []], ["url", {}, "uri", None]],
    ids=str,
)
def test_a_missing_uri_does_not_become_an_empty_one(prop):
    assert repair_jcard(jcard(NAME, prop)) == (jcard(NAME, prop), set())


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        ("tel:+1 555 0100", "tel:+1-555-0100"),
        ("+1.5550100", "tel:+1.5550100"),
        (" TEL: + 1 (555) 0100 ", "tel:+1(555)0100"),
        ("tel:+1\u00a0555 - 0100 ext. 12", "tel:+1-555-0100;ext=12"),
        ("tel:+1.5550100x12", "tel:+1.5550100;ext=12"),
        ("tel:+1-555-0100;ext=12", None),
        ("TEL:+1(555)0100", None),
        ("tel:555 0100", None),
        ("tel:+44 (0) 20 7946 0000", None),
        ("tel:+1 202 555 0100 202 555 0101", None),
        ("sip:ann @oak.example", None),
    ],
)
def test_an_international_number_becomes_a_valid_uri(value, expected):
    as_text = text_property("tel", value)
    after = repair_jcard(jcard(NAME, ["tel", {}, "uri", value], as_text))[0]
    assert after == jcard(NAME, ["tel", {}, "uri", expected or value], as_text)


def repair_address(parts, **options):
    return repair_jcard(jcard(NAME, text_property("adr", parts)), **options)[0][1][-1][3]


def test_a_layout_of_seven_is_applied_unless_it_would_move_its_own_result():
    three_streets = ("street", "street", "street", "locality", "region", "postcode", "country")
    swapped = ("box", "extended", "street", "region", "locality", "postcode", "country")
    lines = ["1 Elm Rd", "Flat 2", "", *ADDRESS[3:]]
    assert repair_address(lines, address_layouts=[three_streets]) == [
        "",
        "",
        ["1 Elm Rd", "Flat 2"],
        *ADDRESS[3:],
    ]
    assert repair_address(ADDRESS, address_layouts=[three_streets]) == ADDRESS
    assert repair_address(ADDRESS, address_layouts=[swapped]) == ADDRESS
    with_box = ["Box 7", *lines]
    assert repair_address(with_box, address_layouts=[LAYOUT, three_streets]) == with_box


def test_a_synonym_replaces_only_the_country_of_an_address():
    before = ["", "", "Zedland", *ADDRESS[3:]]
    assert repair_address(before, synonyms={"ZEDLAND": "NO"}) == [*before[:6], "NO"]
    assert repair_address(before, synonyms={"Zedland": "active"}) == before


def test_a_uri_with_no_value_does_not_stop_the_repair_of_its_jcard():
    before = jcard(text_property("FN", "Ann Oak"), ["tel", {}, "uri"])
    assert repair_jcard(before)[0] == jcard(NAME, ["tel", {}, "uri", None])
