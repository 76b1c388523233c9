"""Addresses of more or fewer than seven parts."""

import tomllib

import pytest

from rdap_negotiator import ConfigError, Negotiator
from rdap_negotiator.checking import addresses
from tests.support.apps import StaticBackend, convert
from tests.support.cards import assert_redaction_is_true
from tests.support.samples import domain, entity, text

EIGHT = ["", "2 Dam Road", "Rear", "", "Oakby", "", "111", "ZZ"]
FOUR = ["ZZ", "Oakby", "2 Dam Road", "111"]
LAYOUTS = [addresses.FRED_LAYOUT, ["country", "locality", "street", "postcode"]]
PART = "$.vcardArray[1][?(@[0]=='adr')][3]"


def served(value, form="jscard", layouts=LAYOUTS, **entry):
    sent = entity(text("adr", value), redacted=[entry])
    body = convert(sent, form, address_layouts=layouts)
    assert_redaction_is_true(body)
    return body


@pytest.mark.parametrize(("value", "lines"), [(EIGHT, EIGHT[1:3]), (FOUR, FOUR[2:3])])
def test_a_layout_gives_an_address_its_parts(value, lines):
    assert served(value, "jscontact")["jscontact_card"]["addresses"]["addr"] == {
        "components": [
            *({"kind": "name", "value": line} for line in lines),
            {"kind": "locality", "value": "Oakby"},
            {"kind": "postcode", "value": "111"},
        ],
        "countryCode": "ZZ",
    }


def test_an_address_of_another_length_stays_text():
    address = served(["Oakby", "ZZ"], "jscontact")["jscontact_card"]["addresses"]["addr"]
    assert address == {"full": "Oakby\nZZ"}


@pytest.mark.parametrize(
    ("value", "index", "member"),
    [
        (EIGHT, 4, "locality"),
        (EIGHT, 6, "postcode"),
        (EIGHT, 7, "countryCode"),
        (FOUR, 3, "postcode"),
    ],
)
def test_a_path_follows_the_layout(value, index, member):
    body = served(value, postPath=f"{PART}[{index}]", method="replacementValue")
    assert body["redacted"] == [
        {"postPath": f"$.jscard.addresses.addr.{member}", "method": "replacementValue"}
    ]


@pytest.mark.parametrize("entry", [{"postPath": "emptyValue"}, {"prePath": "removal"}])
def test_an_emptied_part_is_named_only_if_a_layout_tells_what_it_is(entry):
    ((key, method),) = entry.items()
    sent = {key: f"{PART}[5]", "method": method}
    assert served(EIGHT, **sent)["redacted"] == [
        {"prePath": "$.jscard.addresses.addr.region", "method": "removal"}
    ]
    assert served(EIGHT, layouts=[], **sent)["redacted"] == [{"method": "removal"}]


@pytest.mark.parametrize(
    "layouts",
    [
        [["street", "town"]],
        [["street", "locality"], ["locality", "country"]],
        [[]],
        [["street"] * 7],
        ["street", "locality"],
    ],
)
def test_a_bad_layout_stops_the_start_with_the_name_of_the_key(layouts):
    with pytest.raises(ConfigError, match=r"contacts\.address_layouts"):
        Negotiator(StaticBackend({}), {"contacts": {"address_layouts": layouts}})


def test_addresses_that_lose_their_structure_are_counted_by_length():
    values = [EIGHT, EIGHT, FOUR, EIGHT[1:], [""] * 5, "One line", None]
    entities = [entity(text("adr", value)) for value in values]
    response = domain(entities=[entity(entities=entities), entity(vcardArray=7)])
    assert addresses.unstructured(response) == {8: 2, 4: 1}
    assert addresses.unstructured(response, [addresses.FRED_LAYOUT]) == {4: 1}


def test_the_line_to_fill_in_keeps_known_layouts_and_does_not_start_as_it_is():
    line = addresses.setting([addresses.FRED_LAYOUT], [8, 2])
    contacts = tomllib.loads(line)
    assert contacts == {"address_layouts": [["?", "?"], list(addresses.FRED_LAYOUT)]}
    assert "postcode, country" in line.partition("#")[2]
    with pytest.raises(ConfigError):
        Negotiator(StaticBackend({}), {"contacts": contacts})


def test_a_backend_that_declares_fred_gets_a_line_that_works():
    assert addresses.known_layout(domain()) is None
    contacts = tomllib.loads(addresses.setting([addresses.known_layout(domain("fred_version_0"))]))
    card = convert(entity(text("adr", EIGHT)), "jscard", **contacts)["jscard"]
    assert card["addresses"]["addr"]["locality"] == "Oakby"
