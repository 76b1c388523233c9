import json

import jsonpath_rfc9535
import pytest

from tests.support.apps import convert
from tests.support.cards import assert_redaction_is_true
from tests.support.samples import MEMBERS, domain, entity, text

WHO = "$.entities[?(@.roles[0]=='registrant')]"
NAMED = {"name": {"type": "Field"}, "reason": {"description": "Policy"}}
FULL = entity(
    text("fn", "Ann Oak"),
    text("n", ["Oak", "Ann", "", "", ""]),
    text("org", "Mill"),
    text("adr", ["", "", "1 Elm Rd", "Oakby", "North", "111", "Zedland"], label="Label", cc="ZZ"),
    text("tel", "+1", type=["work", "voice"]),
    text("tel", "+2", type="fax"),
    text("email", "a@x.example"),
    text("url", "https://x.example"),
    text("contact-uri", "https://x.example/form"),
)


def prop(name, tail=""):
    return f"{WHO}.vcardArray[1][?(@[0]=='{name}')]{tail}"


def translated(form, holder, **entry):
    body = convert(
        domain(entities=[entity(role="technical"), holder], redacted=[NAMED | entry]), form
    )
    assert_redaction_is_true(body)
    (after,) = body["redacted"]
    assert after.items() >= NAMED.items()
    return body, {key: value for key, value in after.items() if key not in NAMED}


@pytest.mark.parametrize("form", MEMBERS)
@pytest.mark.parametrize(
    ("path", "values"),
    [
        (prop("fn", "[3]"), ["Ann Oak"]),
        (prop("fn", "[1]"), ["Ann Oak"]),
        (prop("n", "[3][0]"), ["Oak"]),
        (prop("n", "[3][1]"), ["Ann"]),
        (prop("org", "[3]"), ["Mill"]),
        (prop("org", "[3][0]"), ["Mill"]),
        (prop("adr", "[3][:3]"), ["1 Elm Rd"]),
        (prop("adr", "[3][2]"), ["1 Elm Rd"]),
        (prop("adr", "[3][3]"), ["Oakby"]),
        (prop("adr", "[3][4,5]"), ["North", "111"]),
        (prop("adr", "[3][-1]"), ["Zedland"]),
        (prop("adr", "[1].label"), ["Label"]),
        (prop("adr", "[1]['cc']"), ["ZZ"]),
        (prop("tel", "[3]"), ["+1", "+2"]),
        (prop("email", "[3]"), ["a@x.example"]),
        (prop("url", "[3]"), ["https://x.example"]),
        (prop("contact-uri", "[3]"), ["https://x.example/form"]),
        (WHO + ".vcardArray[1][?(@[1].type=='fax')][3]", ["+2"]),
        (WHO + ".vcardArray[1][?(@[0]=='tel' && @[1].type=='voice')][3]", ["+1"]),
        (WHO + ".vcardArray[1][?@[1].type[?@=='voice'] && @[0]=='tel'][3]", ["+1"]),
        ('$["entities"][ 1 ]["vcardArray"][1][? "FN" == @[0] ][3]', ["Ann Oak"]),
        (
            "$.entities[?@.roles[?@=='registrant']].vcardArray[1].[?(@[0] == \"org\")][3]",
            ["Mill"],
        ),
        ("$.entities[?match(@.handle, 'E.*')].vcardArray[1][?(@[0]=='org')][3]", ["Mill"]),
        ("$..vcardArray[1][?(@[0]=='org')][3]", ["Mill"]),
    ],
)
def test_a_post_path_selects_the_same_value_in_the_card(form, path, values):
    body, entry = translated(form, FULL, postPath=path, method="partialValue")
    assert entry["method"] == "partialValue"
    found = jsonpath_rfc9535.find(entry["postPath"], body).values()
    # jscard's `street` is an array of components.
    assert [it[0]["value"] if isinstance(it, list) else it for it in found] == values


@pytest.mark.parametrize(
    ("path", "in_jscard", "in_jscontact"),
    [
        (prop("fn", "[3]"), ".fullName", ".name.full"),
        (prop("org"), ".organizations.org", ".organizations.org"),
        (prop("email", "[3]"), ".emails.email.email", ".emails.email.address"),
        (prop("e-mail"), ".emails.email", ".emails.email"),
        (
            prop("contact-uri", "[3]"),
            ".online['contact-uri'].resource",
            ".links['contact-uri'].uri",
        ),
        (WHO + ".vcardArray[1][?(@[1].type=='voice')]", ".phones.voice", ".phones.voice"),
        (
            prop("adr", "[3][5]"),
            ".addresses.addr.postcode",
            ".addresses.addr.components[?(@.kind=='postcode')].value",
        ),
    ],
)
def test_a_removed_field_is_translated_by_syntax_alone(path, in_jscard, in_jscontact):
    for form, tail in (("jscard", in_jscard), ("jscontact", in_jscontact)):
        holder = entity(text("kind", "org"))
        assert translated(form, holder, prePath=path)[1] == {
            "prePath": f"{WHO}.{MEMBERS[form]}{tail}"
        }


@pytest.mark.parametrize("form", MEMBERS)
@pytest.mark.parametrize(
    ("properties", "path"),
    [
        ([text("fn", "")], prop("fn", "[3]")),
        ([text("adr", ["", "", "", "", "North", "", ""])], prop("adr", "[3][:3]")),
        ([text("fn", "Ann")], prop("adr", "[3][3]")),
        ([text("email", ""), text("email", "abuse@x.example")], prop("email", "[3]")),
    ],
)
def test_an_empty_value_becomes_a_removal_that_selects_nothing(form, properties, path):
    body, entry = translated(form, entity(*properties), postPath=path, method="emptyValue")
    assert entry.keys() == {"prePath", "method"}
    assert entry["method"] == "removal"
    assert not jsonpath_rfc9535.find(entry["prePath"], body)


@pytest.mark.parametrize("form", MEMBERS)
def test_a_removed_jcard_is_a_removed_card(form):
    holder = {"objectClassName": "entity", "roles": ["registrant"]}
    _, entry = translated(form, holder, prePath=WHO + ".vcardArray")
    assert entry == {"prePath": f"{WHO}.{MEMBERS[form]}"}


@pytest.mark.parametrize("form", MEMBERS)
@pytest.mark.parametrize("path", [prop("fn"), prop("fn", "[3]"), WHO + ".vcardArray"])
def test_a_removal_of_what_is_still_shown_loses_its_path(form, path):
    assert translated(form, entity(), prePath=path, method="removal")[1] == {"method": "removal"}


def test_a_removed_mailbox_is_not_confused_with_one_that_remains():
    _, entry = translated(
        "jscontact", entity(text("email", "a@x.example", type="abuse")), prePath=prop("e-mail")
    )
    assert entry["prePath"].endswith(".emails['email-1']")


def test_a_placeholder_that_was_declared_empty_keeps_its_post_path():
    _, entry = translated(
        "jscontact", entity(text("fn", "REDACTED")), postPath=prop("fn", "[1]"), method="emptyValue"
    )
    assert entry == {"postPath": WHO + ".jscontact_card.name.full", "method": "emptyValue"}


def test_a_country_is_followed_into_its_code():
    holder = entity(text("adr", [*[""] * 6, "ZZ"]))
    _, entry = translated(
        "jscontact", holder, postPath=prop("adr", "[3][6]"), method="replacementValue"
    )
    assert entry["postPath"].endswith(".addresses.addr.countryCode")


def test_both_paths_of_a_replacement():
    paths = {"prePath": prop("email"), "replacementPath": prop("contact-uri")}
    assert translated("jscontact", FULL, **paths, method="replacementValue")[1] == {
        "prePath": WHO + ".jscontact_card.emails.email",
        "replacementPath": WHO + ".jscontact_card.links['contact-uri']",
        "method": "replacementValue",
    }


@pytest.mark.parametrize(
    "path",
    [
        prop("title"),
        prop("adr", "[3][0]"),
        WHO + ".vcardArray[1][2][3]",
        WHO + ".vcardArray[1][?(@[1].type=='work')]",
        "$.entities[?(@.vcardArray[1][1][3]=='Ann')].handle",
        "entities/0/vcardArray",
        "$.vcardArray[1][?(",
        "$.vcardArray[?" + "(" * 900,
    ],
    ids=range(8),
)
def test_an_entry_that_cannot_be_translated_keeps_no_stale_path(path):
    entry = {"postPath": path, "pathLang": "jsonpath", "method": "emptyValue"}
    assert translated("jscontact", FULL, **entry)[1] == {"method": "removal"}


@pytest.mark.parametrize(
    "entry", [{"prePath": "$.handle", "pathLang": "jsonpath"}, {"method": "emptyValue"}]
)
def test_other_entries_pass_unchanged(entry):
    assert translated("jscontact", FULL, **entry)[1] == entry


@pytest.mark.parametrize("lossless", [False, True])
@pytest.mark.parametrize(
    "entry",
    [
        {"postPath": prop("fn", "[3]"), "method": "emptyValue"},
        {"prePath": prop("fn")},
        {"name": {"type": "Registrant Name"}},
    ],
)
def test_a_redacted_name_is_not_built_again_from_its_parts(entry, lossless):
    holder = entity(text("fn", ""), text("n", ["Oak", "Ann", "", "", ""]))
    body = convert(domain(entities=[holder], redacted=[entry]), "jscontact", lossless=lossless)
    assert "name" not in body["entities"][0]["jscontact_card"]
    assert "Ann Oak" not in json.dumps(body)


@pytest.mark.parametrize(
    ("outer", "root"),
    [
        (lambda it: {"domainSearchResults": [it]}, "$.domainSearchResults[0]"),
        (lambda it: {"records": [{"content": it}]}, "$"),
    ],
)
def test_entries_in_searches_and_nested_objects(outer, root):
    entry = {"postPath": root + prop("fn", "[3]")[1:], "method": "partialValue"}
    body = convert(outer(domain(redacted=[entry])), "jscard")
    assert json.dumps(
        {"postPath": f"{root}{WHO[1:]}.jscard.fullName", "method": "partialValue"}
    ) in json.dumps(body)


def test_sorting_and_reverse_search_paths():
    results = "$.entitySearchResults[*]"
    sorts = {
        "fn": '[?(@[0]=="fn")][3]',
        "voice": '[?(@[0]=="tel" && @[1].type=="voice")][3]',
        "email": '[?(@[0]=="email" && @[1].pref=="1")][3]',
        "cc": '[?(@[0]=="adr")][1].cc',
        "title": '[?(@[0]=="title")][3]',
    }
    available = [
        {"property": name, "jsonPath": f"{results}.vcardArray[1]{tail}"}
        for name, tail in sorts.items()
    ]
    mapping = [
        {"property": "email", "propertyPath": "$.entities[*].vcardArray[1][?(@[0]=='email')][3]"},
        {"property": "handle", "propertyPath": "$.entities[*].handle"},
    ]
    sent = {
        "entitySearchResults": [FULL],
        "sorting_metadata": {"availableSorts": available},
        "reverse_search_properties_mapping": mapping,
    }
    body = convert(sent, "jscontact")
    tails = [
        "name.full",
        "phones.voice.number",
        "emails.email.address",
        "addresses.addr.countryCode",
    ]
    assert [each.get("jsonPath") for each in body["sorting_metadata"]["availableSorts"]] == [
        *(f"{results}.jscontact_card.{tail}" for tail in tails),
        None,
    ]
    assert [each["propertyPath"] for each in body["reverse_search_properties_mapping"]] == [
        "$.entities[*].jscontact_card.emails.*.address",
        "$.entities[*].handle",
    ]
