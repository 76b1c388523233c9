"""Paths whose syntax alone would give a false translation, or none."""

import jsonpath_rfc9535
import pytest

from rdap_negotiator.contacts import conversion, forms
from rdap_negotiator.contacts.paths import subjects
from tests.support.apps import convert
from tests.support.cards import assert_redaction_is_true, leaves_selected
from tests.support.samples import MEMBERS, domain, entity, text

WHO = "$.entities[?(@.roles[0]=='registrant')]"
P = WHO + ".vcardArray[1]"
CARD = WHO + ".jscontact_card"
ALL_NAMES = "$.entities[*].vcardArray[1][?(@[0]=='fn')][3]"
MAILBOXES = text("email", "a@x.example", type="home"), text("email", "b@x.example", type="work")


def served(entities, form="jscontact", lossless=False, **entry):
    sent = domain(entities=entities, redacted=[{"name": {"type": "Field"}, **entry}])
    body = convert(sent, form, lossless=lossless)
    assert_redaction_is_true(body)
    assert {each.pop("name")["type"] for each in body["redacted"]} == {"Field"}
    return body


def values(body, key="postPath"):
    paths = [each[key] for each in body["redacted"]]
    return sorted(it for path in paths for it in jsonpath_rfc9535.find(path, body).values())


def test_of_several_names_only_the_emptied_ones_are_removals():
    entities = [entity(text("fn", name)) for name in ("Ann", "", "Bo", "")]
    assert served(entities, postPath=ALL_NAMES, method="emptyValue")["redacted"] == [
        {"prePath": "$.entities[1,3].jscontact_card.name.full", "method": "removal"}
    ]


def test_a_path_that_is_true_of_all_its_entities_keeps_its_start():
    entities = [entity(text("fn", "")), entity(text("org", "Mill")), entity(text("fn", ""))]
    (entry,) = served(entities, postPath=ALL_NAMES, method="emptyValue")["redacted"]
    assert entry["prePath"] == "$.entities[*].jscontact_card.name.full"


@pytest.mark.parametrize(
    ("properties", "path", "tail"),
    [
        ([text("tel", "+1", type="cell")], "[?(@[1].type=='voice')]", ".phones['voice-1']"),
        ([text("tel", "+1", type="fax")], "[?(@[0]=='tel')]", ".phones.voice"),
        ([text("tel", "+1")], "[?(@[1].type=='cell')][3]", ".phones['voice-1'].number"),
        (MAILBOXES, "[?(@[0]=='email' && @[1].type=='abuse')]", ".emails['email-2']"),
        ([text("fn", "Ann Oak")], "[?(@[0]=='n')]", ".name.components"),
        ([text("adr", None, label="Oakby")], "[?(@[0]=='adr')]", ".addresses['addr-1']"),
        ([text("org", "Mill")], "..[?(@[0]=='org')]", ".organizations['org-1']"),
    ],
)
def test_a_removal_points_past_what_remains(properties, path, tail):
    assert served([entity(*properties)], prePath=P + path)["redacted"] == [{"prePath": CARD + tail}]


def test_an_emptied_street_is_told_from_the_suite_that_remains():
    def holder(street):
        return entity(text("adr", ["", "Ann's suite", street, "Oakby", "", "", ""]))

    body = served([holder("")], postPath=P + "[?(@[0]=='adr')][3][2]", method="emptyValue")
    (entry,) = body["redacted"]
    unredacted = convert(domain(entities=[holder("2 Dam Road")]), "jscontact")
    assert entry["method"] == "removal"
    assert jsonpath_rfc9535.find(entry["prePath"], unredacted).values() == ["2 Dam Road"]


def test_an_emptied_part_of_a_second_address_is_not_sought_in_the_first():
    addresses = [text("adr", ["", "", "", city, "North", "", ""]) for city in ("Oakby", "")]
    body = served(
        [entity(*addresses)], "jscard", postPath=P + "[?(@[0]=='adr')][3][3]", method="emptyValue"
    )
    assert body["redacted"][0]["prePath"] == WHO + ".jscard.addresses['addr-1'].locality"


@pytest.mark.parametrize(
    ("properties", "path", "tail"),
    [
        (
            [text("tel", "+1", type="voice")],
            "[?(@[1].type=='voice')][3][3]",
            ".phones.voice.number",
        ),
        (MAILBOXES[1:], "[?(@[1].type=='work')][3]", ".emails.email.address"),
        (MAILBOXES, "[?(@[1].type=='work')][3]", ".emails['email-1'].address"),
        (MAILBOXES, "[2]", ".emails['email-1']"),
        (MAILBOXES, "[?search(@[3], 'b@')][3]", ".emails['email-1'].address"),
        (MAILBOXES, "[?(@[0]=='email')][3]", ".emails['email','email-1'].address"),
        ([text("fn", "Ann"), text("n", ["Oak"])], "[?(@[0]=='n')]", ".name.components"),
        (
            [text("adr", ["", "X", "", "", "Oakby", "", "1", "ZZ"])],
            "[1][3][4]",
            ".addresses.addr.full",
        ),
        ([text("contact-uri", "x@y.example")], "[1][3]", ".links['contact-uri'].uri"),
    ],
)
def test_a_value_is_followed_to_where_it_went(properties, path, tail):
    body = served([entity(*properties)], postPath=P + path, method="replacementValue")
    assert body["redacted"] == [{"postPath": CARD + tail, "method": "replacementValue"}]


@pytest.mark.parametrize("form", MEMBERS)
@pytest.mark.parametrize(
    "path",
    [
        "$..[?(@[1].type=='work')][3]",
        "$.entities[0].*[1][2][3]",
        "$.entities[?@.vcardArray[1][?@[3]=='b@x.example']].vcardArray[1][2][3]",
        "$.entities[0].vcardArray[1][?@[3]==$.entities[0].vcardArray[1][2][3]][3]",
    ],
)
def test_any_way_into_a_jcard_is_followed(form, path):
    body = served([entity(*MAILBOXES), entity()], form, postPath=path, method="partialValue")
    assert values(body) == ["b@x.example"]


def test_a_path_that_only_tests_a_jcard_still_selects_its_member():
    path = "$.entities[?(@.vcardArray[1][1][3]=='Ann Oak')].handle"
    body = served([entity(*MAILBOXES), entity(handle="A")], postPath=path, method="partialValue")
    assert values(body) == ["A"]


@pytest.mark.parametrize("form", MEMBERS)
def test_an_entry_is_split_where_one_path_cannot_say_it(form):
    entities = [entity(*MAILBOXES, text("tel", "+1", type="work")), entity(*reversed(MAILBOXES))]
    path = "$.entities[*].vcardArray[1][?(@[1].type=='work')][3]"
    body = served(entities, form, postPath=path, method="partialValue")
    assert values(body) == ["+1", "b@x.example", "b@x.example"]
    assert {each["method"] for each in body["redacted"]} == {"partialValue"}


def test_a_translation_is_followed_into_its_language():
    names = text("fn", "Ann"), text("fn", "Ан", language="uk")
    body = served(
        [entity(*names)], postPath=P + "[?(@[1].language=='uk')][3]", method="partialValue"
    )
    assert body["redacted"][0]["postPath"] == CARD + ".localizations.uk.name.full"


def test_a_property_with_no_member_is_followed_only_where_it_is_kept():
    entry = {"postPath": P + "[?(@[0]=='x-own')][3]", "method": "partialValue"}
    holder = entity(text("x-own", "12**"))
    assert values(served([holder], lossless=True, **entry)) == ["12**"]
    assert served([holder], **entry)["redacted"] == [{"method": "partialValue"}]


def test_a_path_that_finds_no_entity_does_not_change_the_method():
    path = "$.entities[7].vcardArray[1][?(@[0]=='fn')][3]"
    body = served([entity()], postPath=path, method="partialValue")
    assert body["redacted"] == [{"method": "partialValue"}]


def test_a_removal_by_index_is_not_taken_for_the_property_that_moved_up():
    holder = entity(text("adr", ["", "", "", "Oakby", "", "", ""]))
    assert served([holder], prePath=P + "[1]")["redacted"] == [{}]


def test_a_removed_name_is_pointed_at_in_the_cards_that_lack_it():
    entities = [entity(), entity(text("org", "Mill"))]
    body = served(entities, prePath=ALL_NAMES)
    assert body["redacted"] == [{"prePath": "$.entities[1].jscontact_card.name.full"}]


@pytest.mark.parametrize("form", MEMBERS)
def test_the_street_slice_does_not_call_a_shown_suite_emptied(form):
    holder = entity(text("adr", ["", "Suite 4", "", "Oakby", "", "", ""]))
    body = served([holder], form, postPath=P + "[?(@[0]=='adr')][3][:3]", method="emptyValue")
    (entry,) = body["redacted"]
    assert (entry["method"], values(body, "prePath")) == ("removal", [])


@pytest.mark.parametrize("parameters", [{}, {"type": "work"}])
def test_a_masked_number_of_no_stated_kind_is_not_called_removed(parameters):
    holder = entity(text("tel", "+1***", **parameters), text("tel", "+2", type="fax"))
    body = served([holder], postPath=P + "[?(@[1].type=='voice')][3]", method="partialValue")
    assert (body["redacted"][0]["method"], values(body)) == ("partialValue", ["+1***"])


@pytest.mark.parametrize("parts", [[""] * 7, None])
def test_a_masked_part_that_may_be_in_the_label_is_not_called_removed(parts):
    holder = entity(text("adr", parts, label="1 Elm Rd, O***"))
    body = served([holder], postPath=P + "[?(@[0]=='adr')][3][3]", method="partialValue")
    assert body["redacted"][0]["method"] == "partialValue"
    assert "prePath" not in body["redacted"][0]


def test_a_dropped_middle_name_is_not_taken_for_a_surname_that_reads_the_same():
    holder = entity(text("fn", "Ann"), text("n", ["***", "Ann", "***", "", ""]))
    body = served([holder], postPath=P + "[?(@[0]=='n')][3][2]", method="partialValue")
    assert body["redacted"] == [{"method": "partialValue"}]


@pytest.mark.parametrize(
    "path",
    [
        ALL_NAMES,
        "$..[?@[0]=='fn' || @[0]=='org'][3]",
        "$.entities[?@.vcardArray].*[1][1][3]",
        "$.entities[0][?@[0]=='vcard'][1][1][3]",
    ],
)
def test_an_entry_in_a_history_is_about_its_own_record(path):
    entries = [{"postPath": path, "method": "emptyValue"}]
    contents = [domain(entities=[entity(text("fn", it))], redacted=entries) for it in ("", "X")]
    body = convert({"records": [{"content": it} for it in contents], **domain()}, "jscontact")
    emptied, shown = (each["content"] for each in body["records"])
    assert emptied["redacted"][0]["method"] == "removal"
    assert emptied["redacted"][0]["prePath"].startswith("$.entities[")
    assert values(shown) == ["X"]


@pytest.mark.parametrize(
    "path",
    [
        "$" + "..*" * 12 + ".vcardArray[1][1][3]",
        "$..[?$..[?$..[?count($..*)>1]]].vcardArray[1][1][3]",
        "$.entities" + "[*,*,*,*,*,*,*,*]" * 4 + "..vcardArray",
        "$.entities[?match(@.handle,'(a+)+b')].vcardArray[1][1][3]",
        "$.entities[?search(@.handle,'a*a*a*a*a*a*b')].vcardArray[1][1][3]",
        "$.entities[0].vcardArray[1][1]" + "[3]" * 400,
    ],
    ids=range(6),
)
def test_a_path_that_costs_too_much_is_dropped_and_the_next_is_not(path):
    nested = "end"
    for _ in range(40):
        nested = [{"a": nested, "vcardArray": []}]
    entries = [{"postPath": each, "method": "partialValue"} for each in (path, ALL_NAMES)]
    sent = domain(entities=[entity(handle="a" * 200, more=nested)], redacted=entries)
    body = convert(sent, "jscontact")
    assert body["redacted"][0] == {"method": "partialValue"}
    assert list(leaves_selected(body["redacted"][1]["postPath"], body).values()) == ["Ann Oak"]


@pytest.mark.parametrize("form", MEMBERS)
def test_the_paths_of_the_gtld_profile_need_no_tracing(form, monkeypatch):
    monkeypatch.delattr(subjects, "Trace")
    holder = entity(text("fn", ""), text("adr", ["", "", "", "", "North", "", ""], cc="ZZ"))
    emptied = ["[?(@[0]=='fn')][3]", *(f"[?(@[0]=='adr')][3][{it}]" for it in (":3", 3, 5))]
    removed = ["[?(@[0]=='org')]", "[?(@[0]=='email')]", "[?(@[1].type=='voice')]"]
    entries = [{"postPath": P + each, "method": "emptyValue"} for each in emptied]
    body = domain(entities=[holder], redacted=entries + [{"prePath": P + it} for it in removed])
    conversion.convert(body, forms.form_named(form, False))
    assert_redaction_is_true(body)
    assert all(MEMBERS[form] in each["prePath"] for each in body["redacted"])
