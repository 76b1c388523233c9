"""Rewriting `redacted` entries and search metadata whose paths are of the usual kinds."""

import json

import jsonpath_rfc9535
import pytest

from tests.contacts.redaction.support import PROPERTIES, REGISTRANT
from tests.support.apps import convert
from tests.support.cards import assert_redaction_is_true
from tests.support.samples import MEMBERS, domain, entity, text_property

NAME_AND_REASON = {"name": {"type": "Field"}, "reason": {"description": "Policy"}}
FULL_ENTITY = entity(
    text_property("fn", "Ann Oak"),
    text_property("n", ["Oak", "Ann", "", "", ""]),
    text_property("org", "Mill"),
    text_property(
        "adr", ["", "", "1 Elm Rd", "Oakby", "North", "111", "Zedland"], label="Label", cc="ZZ"
    ),
    text_property("tel", "+1", type=["work", "voice"]),
    text_property("tel", "+2", type="fax"),
    text_property("email", "a@x.example"),
    text_property("url", "https://x.example"),
    text_property("contact-uri", "https://x.example/form"),
)


def property_path(name, suffix=""):
    return f"{PROPERTIES}[?(@[0]=='{name}')]{suffix}"


def translate_entry(format_name, registrant, **entry):
    """Return the converted response, and its one entry without the name and reason."""
    entities = [entity(role="technical"), registrant]
    body = convert(domain(entities=entities, redacted=[NAME_AND_REASON | entry]), format_name)
    assert_redaction_is_true(body)
    (translated,) = body["redacted"]
    assert translated.items() >= NAME_AND_REASON.items()
    return body, {key: value for key, value in translated.items() if key not in NAME_AND_REASON}


@pytest.mark.parametrize("format_name", MEMBERS)
@pytest.mark.parametrize(
    ("path", "values"),
    [
        (property_path("fn", "[3]"), ["Ann Oak"]),
        (property_path("fn", "[1]"), ["Ann Oak"]),
        (property_path("n", "[3][0]"), ["Oak"]),
        (property_path("n", "[3][1]"), ["Ann"]),
        (property_path("org", "[3]"), ["Mill"]),
        (property_path("org", "[3][0]"), ["Mill"]),
        (property_path("adr", "[3][:3]"), ["1 Elm Rd"]),
        (property_path("adr", "[3][2]"), ["1 Elm Rd"]),
        (property_path("adr", "[3][3]"), ["Oakby"]),
        (property_path("adr", "[3][4,5]"), ["North", "111"]),
        (property_path("adr", "[3][-1]"), ["Zedland"]),
        (property_path("adr", "[1].label"), ["Label"]),
        (property_path("adr", "[1]['cc']"), ["ZZ"]),
        (property_path("tel", "[3]"), ["+1", "+2"]),
        (property_path("email", "[3]"), ["a@x.example"]),
        (property_path("url", "[3]"), ["https://x.example"]),
        (property_path("contact-uri", "[3]"), ["https://x.example/form"]),
        (PROPERTIES + "[?(@[1].type=='fax')][3]", ["+2"]),
        (PROPERTIES + "[?(@[0]=='tel' && @[1].type=='voice')][3]", ["+1"]),
        (PROPERTIES + "[?@[1].type[?@=='voice'] && @[0]=='tel'][3]", ["+1"]),
        ('$["entities"][ 1 ]["vcardArray"][1][? "FN" == @[0] ][3]', ["Ann Oak"]),
        (
            "$.entities[?@.roles[?@=='registrant']].vcardArray[1].[?(@[0] == \"org\")][3]",
            ["Mill"],
        ),
        ("$.entities[?match(@.handle, 'E.*')].vcardArray[1][?(@[0]=='org')][3]", ["Mill"]),
        ("$..vcardArray[1][?(@[0]=='org')][3]", ["Mill"]),
    ],
)
def test_a_post_path_selects_the_same_value_in_the_card(format_name, path, values):
    body, entry = translate_entry(format_name, FULL_ENTITY, postPath=path, method="partialValue")
    assert entry["method"] == "partialValue"
    selected = jsonpath_rfc9535.find(entry["postPath"], body).values()
    # jscard's `street` is an array of components.
    assert [value[0]["value"] if isinstance(value, list) else value for value in selected] == values


@pytest.mark.parametrize(
    ("path", "in_jscard", "in_jscontact"),
    [
        (property_path("fn", "[3]"), ".fullName", ".name.full"),
        (property_path("org"), ".organizations.org", ".organizations.org"),
        (property_path("email", "[3]"), ".emails.email.email", ".emails.email.address"),
        (property_path("e-mail"), ".emails.email", ".emails.email"),
        (
            property_path("contact-uri", "[3]"),
            ".online['contact-uri'].resource",
            ".links['contact-uri'].uri",
        ),
        (PROPERTIES + "[?(@[1].type=='voice')]", ".phones.voice", ".phones.voice"),
        (
            property_path("adr", "[3][5]"),
            ".addresses.addr.postcode",
            ".addresses.addr.components[?(@.kind=='postcode')].value",
        ),
    ],
)
def test_a_removed_field_is_translated_by_syntax_alone(path, in_jscard, in_jscontact):
    for format_name, relative_path in (("jscard", in_jscard), ("jscontact", in_jscontact)):
        _, entry = translate_entry(format_name, entity(text_property("kind", "org")), prePath=path)
        assert entry == {"prePath": f"{REGISTRANT}.{MEMBERS[format_name]}{relative_path}"}


@pytest.mark.parametrize("format_name", MEMBERS)
@pytest.mark.parametrize(
    ("properties", "path"),
    [
        ([text_property("fn", "")], property_path("fn", "[3]")),
        (
            [text_property("adr", ["", "", "", "", "North", "", ""])],
            property_path("adr", "[3][:3]"),
        ),
        ([text_property("fn", "Ann")], property_path("adr", "[3][3]")),
        (
            [text_property("email", ""), text_property("email", "abuse@x.example")],
            property_path("email", "[3]"),
        ),
    ],
)
def test_an_empty_value_becomes_a_removal_that_selects_nothing(format_name, properties, path):
    registrant = entity(*properties)
    body, entry = translate_entry(format_name, registrant, postPath=path, method="emptyValue")
    assert entry.keys() == {"prePath", "method"}
    assert entry["method"] == "removal"
    assert not jsonpath_rfc9535.find(entry["prePath"], body)


@pytest.mark.parametrize("format_name", MEMBERS)
def test_a_removed_jcard_is_a_removed_card(format_name):
    registrant = {"objectClassName": "entity", "roles": ["registrant"]}
    _, entry = translate_entry(format_name, registrant, prePath=REGISTRANT + ".vcardArray")
    assert entry == {"prePath": f"{REGISTRANT}.{MEMBERS[format_name]}"}


@pytest.mark.parametrize("format_name", MEMBERS)
@pytest.mark.parametrize(
    "path", [property_path("fn"), property_path("fn", "[3]"), REGISTRANT + ".vcardArray"]
)
def test_a_removal_of_what_is_still_shown_loses_its_path(format_name, path):
    _, entry = translate_entry(format_name, entity(), prePath=path, method="removal")
    assert entry == {"method": "removal"}


def test_a_removed_email_address_is_not_confused_with_one_that_remains():
    registrant = entity(text_property("email", "a@x.example", type="abuse"))
    _, entry = translate_entry("jscontact", registrant, prePath=property_path("e-mail"))
    assert entry["prePath"].endswith(".emails['email-1']")


def test_a_placeholder_that_was_declared_empty_keeps_its_post_path():
    registrant, path = entity(text_property("fn", "REDACTED")), property_path("fn", "[1]")
    _, entry = translate_entry("jscontact", registrant, postPath=path, method="emptyValue")
    assert entry == {"postPath": REGISTRANT + ".jscontact_card.name.full", "method": "emptyValue"}


def test_a_country_is_traced_to_the_country_code():
    registrant = entity(text_property("adr", ["", "", "", "", "", "", "ZZ"]))
    path = property_path("adr", "[3][6]")
    _, entry = translate_entry("jscontact", registrant, postPath=path, method="replacementValue")
    assert entry["postPath"].endswith(".addresses.addr.countryCode")


def test_both_paths_of_a_replacement_are_translated():
    paths = {"prePath": property_path("email"), "replacementPath": property_path("contact-uri")}
    _, entry = translate_entry("jscontact", FULL_ENTITY, **paths, method="replacementValue")
    assert entry == {
        "prePath": REGISTRANT + ".jscontact_card.emails.email",
        "replacementPath": REGISTRANT + ".jscontact_card.links['contact-uri']",
        "method": "replacementValue",
    }


UNTRANSLATABLE_PATHS = {
    "a dropped property": property_path("title"),
    "a post office box": property_path("adr", "[3][0]"),
    "a property by index": PROPERTIES + "[2][3]",
    "properties by type": PROPERTIES + "[?(@[1].type=='work')]",
    "a filter on the jCard": "$.entities[?(@.vcardArray[1][1][3]=='Ann')].handle",
    "not JSONPath": "entities/0/vcardArray",
    "truncated": "$.vcardArray[1][?(",
    "nested too deeply": "$.vcardArray[?" + "(" * 900,
}


@pytest.mark.parametrize("case", UNTRANSLATABLE_PATHS)
def test_an_entry_that_cannot_be_translated_keeps_no_stale_path(case):
    original = {
        "postPath": UNTRANSLATABLE_PATHS[case],
        "pathLang": "jsonpath",
        "method": "emptyValue",
    }
    _, entry = translate_entry("jscontact", FULL_ENTITY, **original)
    assert entry == {"method": "removal"}


@pytest.mark.parametrize(
    "original", [{"prePath": "$.handle", "pathLang": "jsonpath"}, {"method": "emptyValue"}]
)
def test_an_entry_with_no_path_into_a_jcard_is_unchanged(original):
    _, entry = translate_entry("jscontact", FULL_ENTITY, **original)
    assert entry == original


@pytest.mark.parametrize("lossless", [False, True])
@pytest.mark.parametrize(
    "entry",
    [
        {"postPath": property_path("fn", "[3]"), "method": "emptyValue"},
        {"prePath": property_path("fn")},
        {"name": {"type": "Registrant Name"}},
    ],
)
def test_a_redacted_name_is_not_built_again_from_its_parts(entry, lossless):
    registrant = entity(text_property("fn", ""), text_property("n", ["Oak", "Ann", "", "", ""]))
    body = convert(domain(entities=[registrant], redacted=[entry]), "jscontact", lossless=lossless)
    assert "name" not in body["entities"][0]["jscontact_card"]
    assert "Ann Oak" not in json.dumps(body)


@pytest.mark.parametrize(
    ("wrap", "root_path"),
    [
        (lambda result: {"domainSearchResults": [result]}, "$.domainSearchResults[0]"),
        (lambda content: {"records": [{"content": content}]}, "$"),
    ],
    ids=["search", "history"],
)
def test_entries_in_nested_objects_are_translated(wrap, root_path):
    entry = {"postPath": root_path + property_path("fn", "[3]")[1:], "method": "partialValue"}
    body = convert(wrap(domain(redacted=[entry])), "jscard")
    expected = entry | {"postPath": f"{root_path}{REGISTRANT[1:]}.jscard.fullName"}
    assert json.dumps(expected) in json.dumps(body)


def test_sorting_and_reverse_search_paths_are_translated():
    results = "$.entitySearchResults[*]"
    sort_fields = {
        "fn": '[?(@[0]=="fn")][3]',
        "voice": '[?(@[0]=="tel" && @[1].type=="voice")][3]',
        "email": '[?(@[0]=="email" && @[1].pref=="1")][3]',
        "cc": '[?(@[0]=="adr")][1].cc',
        "title": '[?(@[0]=="title")][3]',
    }
    sorts = [
        {"property": name, "jsonPath": f"{results}.vcardArray[1]{field}"}
        for name, field in sort_fields.items()
    ]
    mappings = [
        {"property": "email", "propertyPath": "$.entities[*].vcardArray[1][?(@[0]=='email')][3]"},
        {"property": "handle", "propertyPath": "$.entities[*].handle"},
    ]
    original = {
        "entitySearchResults": [FULL_ENTITY],
        "sorting_metadata": {"availableSorts": sorts},
        "reverse_search_properties_mapping": mappings,
    }
    body = convert(original, "jscontact")
    assert [sort.get("jsonPath") for sort in body["sorting_metadata"]["availableSorts"]] == [
        f"{results}.jscontact_card.name.full",
        f"{results}.jscontact_card.phones.voice.number",
        f"{results}.jscontact_card.emails.email.address",
        f"{results}.jscontact_card.addresses.addr.countryCode",
        None,
    ]
    assert [mapping["propertyPath"] for mapping in body["reverse_search_properties_mapping"]] == [
        "$.entities[*].jscontact_card.emails.*.address",
        "$.entities[*].handle",
    ]
