"""The strict parser and the tolerant scan. The reader's tests cover the shapes that they accept."""

import pytest
from hypothesis import given

from rdap_negotiator.contacts.jcard.parser import parse_properties, scan_properties
from rdap_negotiator.contacts.model import UnreadableJCardError
from tests.contacts.strategies import JCARDS, JSON, mangled
from tests.support.apps import convert
from tests.support.samples import entity, jcard, text_property

FN = text_property("fn", "Ann Oak")
EMAIL = text_property("email", "ann@x.example")


def scan_emails(vcard_array, **options):
    return [item for item in scan_properties(vcard_array, **options) if item.name == "email"]


def test_a_name_is_normalized_and_its_group_becomes_a_parameter():
    vcard_array = ["vcard", [[" Item1.E-Mail", {"TYPE": "work"}, "TEXT", "ann@x.example"]]]
    (parsed,) = parse_properties(vcard_array)
    assert (parsed.location, parsed.name, parsed.value_type) == ((1, 0), "email", "text")
    assert parsed.parameters == {"type": "work", "group": "item1"}
    assert parsed.values == ["ann@x.example"]
    (scanned,) = scan_properties(vcard_array)
    assert (scanned.name, scanned.group) == ("email", "item1")
    assert scanned.array is vcard_array[1][0]


@pytest.mark.parametrize(
    ("vcard_array", "location", "name_index"),
    [
        (["vcard", [7, EMAIL]], (1, 1), 0),
        (["contact", [EMAIL]], (1, 0), 0),
        ({"vcard": [EMAIL]}, ("vcard", 0), 0),
        (["vcard", [["email", 7, "text", "ann@x.example"]]], (1, 0), 0),
        (["vcard", [[*FN, EMAIL]]], (1, 0, 4), 0),
        (["vcard", [[*FN, *EMAIL]]], (1, 0), 4),
        (["vcard", [["fn", {"x-other": EMAIL}, "text", "Ann"]]], (1, 0, 1, "x-other"), 0),
    ],
)
def test_the_scan_finds_a_property_in_an_unreadable_jcard(vcard_array, location, name_index):
    with pytest.raises(UnreadableJCardError):
        list(parse_properties(vcard_array))
    (email,) = scan_emails(vcard_array)
    assert (email.location, email.name_index) == (location, name_index)
    assert email.values[-1] == "ann@x.example"


def test_an_array_of_strings_in_a_value_is_a_property_only_if_its_name_is_known():
    vcard_array = jcard(text_property("org", ["email", "ann@x.example"]))
    assert scan_emails(vcard_array) == []
    (email,) = scan_emails(vcard_array, known_names={"email"})
    assert email.values == ["ann@x.example"]


def test_the_scan_has_no_depth_limit():
    vcard_array = EMAIL
    for _ in range(2000):
        vcard_array = [vcard_array]
    assert len(scan_emails(vcard_array)) == 1


@pytest.mark.slow
@given(JCARDS | mangled(JCARDS) | JSON)
def test_the_scan_never_raises_and_finds_all_that_the_strict_parser_finds(vcard_array):
    scanned = [
        (item.location, item.name, item.parameters, item.values)
        for item in scan_properties(vcard_array)
    ]
    try:
        for item in parse_properties(vcard_array):
            assert (item.location, item.name, item.parameters, item.values) in scanned
    except UnreadableJCardError:
        pass


@pytest.mark.parametrize("name", ["", " ", "x-card", "X-Cards", "jcard", "vcard"])
@pytest.mark.parametrize(
    "middle", [[{}, "text"], [{"type": "work"}, "date"], ["text"], [[], "uri"]]
)
def test_a_property_whose_name_looks_like_the_tag_is_a_property(name, middle):
    vcard_array = jcard(FN, [name, *middle, "Gold"], EMAIL)
    names = ["version", "fn", name.strip().lower(), "email"]
    assert [parsed.name for parsed in parse_properties(vcard_array)] == names
    assert [scanned.name for scanned in scan_properties(vcard_array)] == names
    card = convert(entity(vcardArray=vcard_array), "jscard")["jscard"]
    assert (card["fullName"], card["vCardProps"][0][3]) == ("Ann Oak", "Gold")


def test_a_full_name_that_is_an_array_of_words_is_not_cut():
    body = convert(entity(text_property("fn", ["Ann", "Oak"])), "jscontact")
    assert body["jscontact_card"]["name"] == {"full": "Ann Oak"}
