"""Paths whose syntax alone would give a false translation, or none."""

import jsonpath_rfc9535
import pytest

from tests.contacts.redaction.support import PROPERTIES, REGISTRANT
from tests.support.apps import convert
from tests.support.cards import assert_redaction_is_true
from tests.support.samples import MEMBERS, domain, entity, text_property

CARD = REGISTRANT + ".jscontact_card"
ADDRESS_PARTS = PROPERTIES + "[?(@[0]=='adr')][3]"
ALL_NAMES = "$.entities[*].vcardArray[1][?(@[0]=='fn')][3]"
HOME_EMAIL = text_property("email", "a@x.example", type="home")
WORK_EMAIL = text_property("email", "b@x.example", type="work")
EMAILS = HOME_EMAIL, WORK_EMAIL


def convert_with_entry(entities, format_name="jscontact", *, lossless=False, **entry):
    """Convert a domain that has one entry. The resulting entries are returned without names."""
    original = domain(entities=entities, redacted=[{"name": {"type": "Field"}, **entry}])
    body = convert(original, format_name, lossless=lossless)
    assert_redaction_is_true(body)
    assert {translated.pop("name")["type"] for translated in body["redacted"]} == {"Field"}
    return body


def select_values(body, member="postPath"):
    """Return the values that this member of all the entries selects, in sorted order."""
    paths = [entry[member] for entry in body["redacted"]]
    return sorted(value for path in paths for value in jsonpath_rfc9535.find(path, body).values())


@pytest.mark.parametrize(
    ("format_name", "lossless", "value_member"),
    [("jscard", False, "email"), ("jscontact", False, "address"), ("jscontact", True, "address")],
)
def test_the_worked_example_in_the_package_docstring(format_name, lossless, value_member):
    def translate(properties, **entry):
        body = convert_with_entry([entity(*properties)], format_name, lossless=lossless, **entry)
        return body["redacted"]

    properties = "$.entities[0].vcardArray[1]"
    second_email = f"$.entities[0].{MEMBERS[format_name]}.emails['email-1']"
    path = properties + "[?(@[1].type=='work')][3]"
    assert translate(EMAILS, postPath=path, method="partialValue") == [
        {"postPath": f"{second_email}.{value_member}", "method": "partialValue"}
    ]
    path = properties + "[?(@[0]=='email' && @[1].type=='work')]"
    assert translate([HOME_EMAIL], prePath=path) == [{"prePath": second_email}]


def test_of_several_names_only_the_emptied_ones_are_removals():
    entities = [entity(text_property("fn", name)) for name in ("Ann", "", "Bo", "")]
    assert convert_with_entry(entities, postPath=ALL_NAMES, method="emptyValue")["redacted"] == [
        {"prePath": "$.entities[1,3].jscontact_card.name.full", "method": "removal"}
    ]


def test_a_path_that_is_true_of_all_its_entities_keeps_its_prefix():
    entities = [
        entity(text_property("fn", "")),
        entity(text_property("org", "Mill")),
        entity(text_property("fn", "")),
    ]
    (entry,) = convert_with_entry(entities, postPath=ALL_NAMES, method="emptyValue")["redacted"]
    assert entry["prePath"] == "$.entities[*].jscontact_card.name.full"


@pytest.mark.parametrize(
    ("properties", "path", "relative_path"),
    [
        (
            [text_property("tel", "+1", type="cell")],
            "[?(@[1].type=='voice')]",
            ".phones['voice-1']",
        ),
        ([text_property("tel", "+1", type="fax")], "[?(@[0]=='tel')]", ".phones.voice"),
        ([text_property("tel", "+1")], "[?(@[1].type=='cell')][3]", ".phones['voice-1'].number"),
        (EMAILS, "[?(@[0]=='email' && @[1].type=='abuse')]", ".emails['email-2']"),
        ([text_property("fn", "Ann Oak")], "[?(@[0]=='n')]", ".name.components"),
        ([text_property("adr", None, label="Oakby")], "[?(@[0]=='adr')]", ".addresses['addr-1']"),
        ([text_property("org", "Mill")], "..[?(@[0]=='org')]", ".organizations['org-1']"),
    ],
)
def test_a_removal_does_not_point_at_a_value_that_remains(properties, path, relative_path):
    body = convert_with_entry([entity(*properties)], prePath=PROPERTIES + path)
    assert body["redacted"] == [{"prePath": CARD + relative_path}]


def test_an_emptied_street_is_distinguished_from_the_suite_that_remains():
    def build_registrant(street):
        return entity(text_property("adr", ["", "Ann's suite", street, "Oakby", "", "", ""]))

    path = ADDRESS_PARTS + "[2]"
    body = convert_with_entry([build_registrant("")], postPath=path, method="emptyValue")
    (entry,) = body["redacted"]
    unredacted = convert(domain(entities=[build_registrant("2 Dam Road")]), "jscontact")
    assert entry["method"] == "removal"
    assert jsonpath_rfc9535.find(entry["prePath"], unredacted).values() == ["2 Dam Road"]


def test_an_emptied_part_of_a_second_address_does_not_point_into_the_first():
    addresses = [
        text_property("adr", ["", "", "", city, "North", "", ""]) for city in ("Oakby", "")
    ]
    path = ADDRESS_PARTS + "[3]"
    body = convert_with_entry([entity(*addresses)], "jscard", postPath=path, method="emptyValue")
    assert body["redacted"][0]["prePath"] == REGISTRANT + ".jscard.addresses['addr-1'].locality"


@pytest.mark.parametrize(
    ("properties", "path", "relative_path"),
    [
        (
            [text_property("tel", "+1", type="voice")],
            "[?(@[1].type=='voice')][3][3]",
            ".phones.voice.number",
        ),
        ([WORK_EMAIL], "[?(@[1].type=='work')][3]", ".emails.email.address"),
        (EMAILS, "[?(@[1].type=='work')][3]", ".emails['email-1'].address"),
        (EMAILS, "[2]", ".emails['email-1']"),
        (EMAILS, "[?search(@[3], 'b@')][3]", ".emails['email-1'].address"),
        (EMAILS, "[?(@[0]=='email')][3]", ".emails['email','email-1'].address"),
        (
            [text_property("fn", "Ann"), text_property("n", ["Oak"])],
            "[?(@[0]=='n')]",
            ".name.components",
        ),
        (
            [text_property("adr", ["", "X", "", "", "Oakby", "", "1", "ZZ"])],
            "[1][3][4]",
            ".addresses.addr.full",
        ),
        ([text_property("contact-uri", "x@y.example")], "[1][3]", ".links['contact-uri'].uri"),
    ],
)
def test_a_value_is_traced_to_where_it_went(properties, path, relative_path):
    registrant = entity(*properties)
    body = convert_with_entry([registrant], postPath=PROPERTIES + path, method="replacementValue")
    assert body["redacted"] == [{"postPath": CARD + relative_path, "method": "replacementValue"}]


@pytest.mark.parametrize("format_name", MEMBERS)
@pytest.mark.parametrize(
    "path",
    [
        "$..[?(@[1].type=='work')][3]",
        "$.entities[0].*[1][2][3]",
        "$.entities[?@.vcardArray[1][?@[3]=='b@x.example']].vcardArray[1][2][3]",
        "$.entities[0].vcardArray[1][?@[3]==$.entities[0].vcardArray[1][2][3]][3]",
    ],
)
def test_a_path_is_translated_however_it_enters_a_jcard(format_name, path):
    entities = [entity(*EMAILS), entity()]
    body = convert_with_entry(entities, format_name, postPath=path, method="partialValue")
    assert select_values(body) == ["b@x.example"]


def test_a_path_that_only_tests_a_jcard_still_selects_its_member():
    entities = [entity(*EMAILS), entity(handle="A")]
    path = "$.entities[?(@.vcardArray[1][1][3]=='Ann Oak')].handle"
    body = convert_with_entry(entities, postPath=path, method="partialValue")
    assert select_values(body) == ["A"]


@pytest.mark.parametrize("format_name", MEMBERS)
def test_an_entry_is_split_where_one_path_cannot_express_it(format_name):
    entities = [
        entity(*EMAILS, text_property("tel", "+1", type="work")),
        entity(WORK_EMAIL, HOME_EMAIL),
    ]
    path = "$.entities[*].vcardArray[1][?(@[1].type=='work')][3]"
    body = convert_with_entry(entities, format_name, postPath=path, method="partialValue")
    assert select_values(body) == ["+1", "b@x.example", "b@x.example"]
    assert {entry["method"] for entry in body["redacted"]} == {"partialValue"}


def test_a_value_in_another_language_is_traced_into_localizations():
    registrant = entity(text_property("fn", "Ann"), text_property("fn", "Ан", language="uk"))
    path = PROPERTIES + "[?(@[1].language=='uk')][3]"
    body = convert_with_entry([registrant], postPath=path, method="partialValue")
    assert body["redacted"][0]["postPath"] == CARD + ".localizations.uk.name.full"


def test_an_unknown_property_keeps_its_path_only_in_a_format_that_keeps_it():
    entry = {"postPath": PROPERTIES + "[?(@[0]=='x-own')][3]", "method": "partialValue"}
    registrant = entity(text_property("x-own", "12**"))
    assert select_values(convert_with_entry([registrant], lossless=True, **entry)) == ["12**"]
    assert convert_with_entry([registrant], **entry)["redacted"] == [{"method": "partialValue"}]


def test_a_path_that_finds_no_entity_does_not_change_the_method():
    path = "$.entities[7].vcardArray[1][?(@[0]=='fn')][3]"
    body = convert_with_entry([entity()], postPath=path, method="partialValue")
    assert body["redacted"] == [{"method": "partialValue"}]


def test_a_removal_by_index_is_not_mistaken_for_the_property_that_moved_up():
    registrant = entity(text_property("adr", ["", "", "", "Oakby", "", "", ""]))
    assert convert_with_entry([registrant], prePath=PROPERTIES + "[1]")["redacted"] == [{}]


def test_the_path_of_a_removed_name_points_at_the_cards_that_lack_it():
    body = convert_with_entry([entity(), entity(text_property("org", "Mill"))], prePath=ALL_NAMES)
    assert body["redacted"] == [{"prePath": "$.entities[1].jscontact_card.name.full"}]


@pytest.mark.parametrize("format_name", MEMBERS)
def test_emptied_street_lines_do_not_include_a_suite_that_is_shown(format_name):
    registrant = entity(text_property("adr", ["", "Suite 4", "", "Oakby", "", "", ""]))
    path = ADDRESS_PARTS + "[:3]"
    body = convert_with_entry([registrant], format_name, postPath=path, method="emptyValue")
    (entry,) = body["redacted"]
    assert entry["method"] == "removal"
    assert select_values(body, "prePath") == []


@pytest.mark.parametrize("parameters", [{}, {"type": "work"}])
def test_a_masked_number_of_no_stated_kind_is_not_declared_removed(parameters):
    registrant = entity(
        text_property("tel", "+1***", **parameters), text_property("tel", "+2", type="fax")
    )
    path = PROPERTIES + "[?(@[1].type=='voice')][3]"
    body = convert_with_entry([registrant], postPath=path, method="partialValue")
    assert body["redacted"][0]["method"] == "partialValue"
    assert select_values(body) == ["+1***"]


@pytest.mark.parametrize("parts", [[""] * 7, None])
def test_a_masked_part_that_may_be_in_the_address_label_is_not_declared_removed(parts):
    registrant = entity(text_property("adr", parts, label="1 Elm Rd, O***"))
    body = convert_with_entry([registrant], postPath=ADDRESS_PARTS + "[3]", method="partialValue")
    assert body["redacted"][0]["method"] == "partialValue"
    assert "prePath" not in body["redacted"][0]


def test_a_dropped_middle_name_is_not_mistaken_for_a_surname_with_the_same_text():
    registrant = entity(
        text_property("fn", "Ann"), text_property("n", ["***", "Ann", "***", "", ""])
    )
    path = PROPERTIES + "[?(@[0]=='n')][3][2]"
    body = convert_with_entry([registrant], postPath=path, method="partialValue")
    assert body["redacted"] == [{"method": "partialValue"}]
