"""Addresses with non-standard parts, and the `address_layouts` setting."""

import tomllib

import pytest

from rdap_negotiator import ConfigError, Negotiator
from rdap_negotiator.check.backend_defects import (
    FRED_LAYOUT,
    count_unstructured_addresses,
    detect_address_layout,
    format_address_layouts,
)
from tests.support.apps import StaticBackend, client, convert
from tests.support.cards import assert_redaction_is_true
from tests.support.samples import domain, entity, text_property

EIGHT_PARTS = ["", "2 Dam Road", "Rear", "", "Oakby", "", "111", "ZZ"]
FOUR_PARTS = ["ZZ", "Oakby", "2 Dam Road", "111"]
LAYOUTS = [FRED_LAYOUT, ["country", "locality", "street", "postcode"]]
ADR_VALUE_PATH = "$.vcardArray[1][?(@[0]=='adr')][3]"


def convert_address(value, form="jscard", layouts=LAYOUTS, **redaction):
    """Convert an entity that has this `adr` value and one redaction."""
    original = entity(text_property("adr", value), redacted=[redaction])
    body = convert(original, form, address_layouts=layouts)
    assert_redaction_is_true(body)
    return body


@pytest.mark.parametrize(
    ("value", "lines"), [(EIGHT_PARTS, EIGHT_PARTS[1:3]), (FOUR_PARTS, FOUR_PARTS[2:3])]
)
def test_a_layout_gives_an_address_its_parts(value, lines):
    assert convert_address(value, "jscontact")["jscontact_card"]["addresses"]["addr"] == {
        "components": [
            *({"kind": "name", "value": line} for line in lines),
            {"kind": "locality", "value": "Oakby"},
            {"kind": "postcode", "value": "111"},
        ],
        "countryCode": "ZZ",
    }


def test_an_address_of_another_length_stays_text():
    address = convert_address(["Oakby", "ZZ"], "jscontact")["jscontact_card"]["addresses"]["addr"]
    assert address == {"full": "Oakby\nZZ"}


@pytest.mark.parametrize(
    ("value", "index", "member"),
    [
        (EIGHT_PARTS, 4, "locality"),
        (EIGHT_PARTS, 6, "postcode"),
        (EIGHT_PARTS, 7, "countryCode"),
        (FOUR_PARTS, 3, "postcode"),
    ],
)
def test_a_path_follows_the_layout(value, index, member):
    body = convert_address(value, postPath=f"{ADR_VALUE_PATH}[{index}]", method="replacementValue")
    assert body["redacted"] == [
        {"postPath": f"$.jscard.addresses.addr.{member}", "method": "replacementValue"}
    ]


@pytest.mark.parametrize(("key", "method"), [("postPath", "emptyValue"), ("prePath", "removal")])
def test_an_emptied_part_keeps_its_path_only_if_a_layout_identifies_it(key, method):
    redaction = {key: f"{ADR_VALUE_PATH}[5]", "method": method}
    assert convert_address(EIGHT_PARTS, **redaction)["redacted"] == [
        {"prePath": "$.jscard.addresses.addr.region", "method": "removal"}
    ]
    assert convert_address(EIGHT_PARTS, layouts=[], **redaction)["redacted"] == [
        {"method": "removal"}
    ]


@pytest.mark.parametrize(
    "layouts",
    [
        [["street", "town"]],
        [["street", "locality"], ["locality", "country"]],
        [[]],
        ["street", "locality"],
    ],
)
def test_an_invalid_layout_is_a_config_error_that_names_the_setting(layouts):
    with pytest.raises(ConfigError, match=r"contacts\.address_layouts"):
        Negotiator(StaticBackend({}), {"contacts": {"address_layouts": layouts}})


def test_addresses_that_lose_their_structure_are_counted_by_length():
    values = [EIGHT_PARTS, EIGHT_PARTS, FOUR_PARTS, EIGHT_PARTS[1:], [""] * 5, "One line", None]
    entities = [entity(text_property("adr", value)) for value in values]
    response = domain(entities=[entity(entities=entities), entity(vcardArray=7)])
    assert count_unstructured_addresses(response) == {8: 2, 4: 1}
    assert count_unstructured_addresses(response, [FRED_LAYOUT]) == {4: 1}


def test_the_suggested_setting_keeps_known_layouts_and_is_invalid_until_filled_in():
    line = format_address_layouts([FRED_LAYOUT], [8, 2])
    contacts = tomllib.loads(line)
    assert contacts == {"address_layouts": [["?", "?"], list(FRED_LAYOUT)]}
    assert "postcode, country" in line.partition("#")[2]
    with pytest.raises(ConfigError):
        Negotiator(StaticBackend({}), {"contacts": contacts})


def test_a_backend_that_declares_fred_gets_a_working_setting():
    assert detect_address_layout(domain()) is None
    contacts = tomllib.loads(
        format_address_layouts([detect_address_layout(domain("fred_version_0"))])
    )
    card = convert(entity(text_property("adr", EIGHT_PARTS)), "jscard", **contacts)["jscard"]
    assert card["addresses"]["addr"]["locality"] == "Oakby"


STREETS_FIRST = ["street", "street", "street", "locality", "region", "postcode", "country"]
SWAPPED = ["box", "extended", "street", "postcode", "region", "locality", "country"]


@pytest.mark.parametrize("repairs_on", [False, True])
@pytest.mark.parametrize(
    ("layout", "value"),
    [
        (STREETS_FIRST, ["2 Dam Road", "Rear", "", "Oakby", "", "111", "ZZ"]),
        (SWAPPED, ["", "", ["2 Dam Road", "Rear"], "111", "", "Oakby", "ZZ"]),
    ],
)
def test_a_layout_of_seven_is_applied_once(layout, value, repairs_on):
    config = {"contacts": {"address_layouts": [layout]}, "repair": {"enabled": repairs_on}}
    body = client(entity(text_property("adr", value)), config).get("/entity/x?jscard=1").json
    address = body["jscard"]["addresses"]["addr"]
    assert [(line["type"], line["value"]) for line in address["street"]] == [
        ("name", "2 Dam Road"),
        ("name", "Rear"),
    ]
    assert (address["locality"], address["postcode"]) == ("Oakby", "111")


@pytest.mark.parametrize(
    ("postcode", "method", "member"),
    [("1**", "partialValue", "postPath"), ("", "emptyValue", "prePath")],
)
def test_a_path_follows_a_layout_of_seven(postcode, method, member):
    value = ["", "", "2 Dam Road", postcode, "", "Oakby", "ZZ"]
    body = convert_address(value, layouts=[SWAPPED], postPath=ADR_VALUE_PATH + "[3]", method=method)
    assert body["redacted"][0][member] == "$.jscard.addresses.addr.postcode"
