"""The many ways in which servers write a jCard, and the card that each one becomes."""

import pytest

from tests.support.apps import convert
from tests.support.cards import assert_fits_profile, whole_values
from tests.support.samples import MEMBERS, entity, jcard, text_property

FN = text_property("fn", "Ann Oak")
BLANK_ADDRESS = [""] * 7


def convert_jcard(vcard_array):
    """Return the profile card for a jCard, without the members that every card has."""
    body = convert({"objectClassName": "entity", "vcardArray": vcard_array}, "jscontact")
    card = body["jscontact_card"]
    assert_fits_profile(card)
    return {name: value for name, value in card.items() if name not in ("@type", "version")}


def with_components(*pairs, **members):
    return {"components": [{"kind": kind, "value": value} for kind, value in pairs], **members}


@pytest.mark.parametrize(
    "vcard_array",
    [
        ["VCARD", [["FN", {}, "TEXT", "Ann Oak"]]],
        ["vcard", [["fn", [], "text", "Ann Oak"]]],
        ["vcard", [["fn", "{}", "text", "Ann Oak"]]],
        ["vcard", [["fn", None, None, "Ann Oak"]]],
        ["vcard", [["fn", {}, "string", ["Ann Oak"]]]],
        ["vcard", [["fn", {}, "Ann Oak"]]],
        ["vcard", [["fn", "text", "Ann Oak"]]],
        ["vcard", [["fn", "Ann Oak"]]],
        ["vcard", [["item1.fn", {}, "text", "Ann Oak"]]],
        ["vcard", [["version", {}, "text", 4.0], FN, FN, None, []]],
        ["vcard", text_property("version", "4.0"), FN],
        ["vcard", FN],
        [text_property("version", "4.0"), FN],
        [[text_property("version", "4.0"), FN]],
        [jcard(FN)],
        ["vcards", [FN]],
        ["jCard", [FN]],
        ["vCard 4.0", FN],
        ["", [FN]],
        ["vcard", [[FN]], []],
        jcard(
            FN,
            text_property("email", ""),
            text_property("tel", "tel:"),
            text_property("org", [""]),
            text_property("adr", BLANK_ADDRESS),
            text_property("url", None),
        ),
    ],
)
def test_any_nesting_or_abbreviation_gives_the_same_card(vcard_array):
    assert convert_jcard(vcard_array) == {"name": {"full": "Ann Oak"}}


@pytest.mark.parametrize(
    "parameters",
    [
        {"type": "fax"},
        {"Type": ["FAX"]},
        {"type": "work, fax"},
        {"type": ["work,fax"]},
        [{"type": "fax"}],
        '{"type":"fax"}',
    ],
)
def test_the_fax_type_is_read_in_any_spelling(parameters):
    card = convert_jcard(jcard(["tel", parameters, "uri", 5550100]))
    assert card == {"phones": {"fax": {"features": {"fax": True}, "number": "5550100"}}}


@pytest.mark.parametrize(
    ("properties", "address"),
    [
        ([text_property("adr", None, label="1 Elm Rd\nOakby")], {"full": "1 Elm Rd\nOakby"}),
        (
            [text_property("adr", BLANK_ADDRESS, label="a\\nb\r\nc^nd\\, ^'e^' ^^n")],
            {"full": 'a\nb\nc\nd, "e" ^n'},
        ),
        ([text_property("adr", [None] * 7, LABEL=["a", "b"], type="")], {"full": "a\nb"}),
        (
            [text_property("adr", ["1 Elm Rd", "Oakby", "North", "ZZ"])],
            {"full": "1 Elm Rd\nOakby\nNorth\nZZ"},
        ),
        (
            [text_property("adr", ["", "1 Elm Rd", "", "", "Oakby", "", 111, "ZZ"])],
            {"full": "1 Elm Rd\nOakby\n111\nZZ"},
        ),
        (
            [text_property("adr", ["1 Elm Rd", "Oakby"], label="1 Elm Rd")],
            {"full": "1 Elm Rd\nOakby"},
        ),
        (
            [text_property("adr", ["Millby", "NO"], label="120 NORTH Road, Millby")],
            {"full": "120 NORTH Road, Millby\nNO"},
        ),
        (
            [text_property("adr", ["", "", "1 Elm Rd", *[""] * 6, "1", "1", "Elm Rd", *[""] * 6])],
            with_components(("name", "1 Elm Rd"), ("name", "1")),
        ),
        ([text_property("adr", "1 Elm Rd")], {"full": "1 Elm Rd"}),
        ([text_property("adr", ";;;Oakby;;;")], with_components(("locality", "Oakby"))),
        (
            [["adr", {}, "text", "", "", "", "Oakby", "", "", ""]],
            with_components(("locality", "Oakby")),
        ),
        (
            [
                text_property(
                    "adr",
                    [["Box 1", "Suite 2", ["1 Elm Rd", "", "Rear"], "Oakby", None, 111, "Zedland"]],
                )
            ],
            with_components(
                *(("name", line) for line in ("Box 1", "Suite 2", "1 Elm Rd", "Rear")),
                ("locality", "Oakby"),
                ("postcode", "111"),
                ("country", "Zedland"),
            ),
        ),
        (
            [
                text_property(
                    "adr", ["", "", "1 Elm Rd", *[""] * 6, "Floor 3", "1", "Elm Rd", *[""] * 6]
                )
            ],
            with_components(("name", "1 Elm Rd"), ("name", "Floor 3")),
        ),
        ([text_property("adr", [*BLANK_ADDRESS[1:], "zz"])], {"countryCode": "ZZ"}),
        ([text_property("adr", BLANK_ADDRESS, cc="ZZ")], {"countryCode": "ZZ"}),
        ([text_property("ISO-3166-1-alpha-2", "ZZ")], {"countryCode": "ZZ"}),
        (
            [
                text_property("ISO-3166-1-alpha-2", "ZZ"),
                text_property("adr", BLANK_ADDRESS, label="Oakby"),
            ],
            {"full": "Oakby", "countryCode": "ZZ"},
        ),
        (
            [text_property("adr", [*BLANK_ADDRESS[1:], "YY"], cc="ZZ")],
            with_components(("country", "YY"), countryCode="ZZ"),
        ),
    ],
)
def test_an_address_is_read_in_any_shape(properties, address):
    assert convert_jcard(jcard(*properties)) == {"addresses": {"addr": address}}


def test_repeated_values_are_numbered_and_pref_chooses_the_unnumbered_key():
    card = convert_jcard(
        jcard(
            text_property("email", "a@x.example"),
            ["email", {}, "text", "b@x.example", "c@x.example"],
            text_property("email", "d@x.example", pref="1"),
            text_property("tel", "1"),
            text_property("tel", "2", type="fax"),
            text_property("tel", "3", type=["voice", "fax"], pref=2),
            ["voice", {}, "uri", "4"],
        )
    )
    assert {key: email["address"][0] for key, email in card["emails"].items()} == {
        "email": "d",
        "email-1": "a",
        "email-2": "b",
        "email-3": "c",
    }
    assert {key: phone["number"] for key, phone in card["phones"].items()} == {
        "voice": "3",
        "voice-1": "1",
        "fax": "2",
        "voice-2": "4",
    }


@pytest.mark.parametrize("altid", [{"altid": "1"}, {}])
def test_the_internationalized_form_is_in_the_card(altid):
    card = convert_jcard(
        jcard(
            text_property("fn", "Нордмлин", language="UK", **altid),
            text_property("fn", "North Mill", language="en", **altid),
            text_property("adr", BLANK_ADDRESS, label="Київ", language="uk", **altid),
            text_property("adr", BLANK_ADDRESS, label="Kyiv", language="en", **altid),
            text_property("adr", BLANK_ADDRESS, label="Oslo", language="en"),
            text_property("email", "a@mill.example"),
        )
    )
    oslo = {"addr-1": {"full": "Oslo"}}
    assert card == {
        "name": {"full": "North Mill"},
        "addresses": {"addr": {"full": "Kyiv"}, **oslo},
        "emails": {"email": {"address": "a@mill.example"}},
        "language": "en",
        "localizations": {
            "uk": {"name": {"full": "Нордмлин"}, "addresses": {"addr": {"full": "Київ"}, **oslo}}
        },
    }


def test_a_variant_with_no_language_is_kept_as_undetermined():
    card = convert_jcard(
        jcard(
            text_property("org", "北工場", altid="1"), text_property("org", "North Mill", altid="1")
        )
    )
    assert card["organizations"] == {"org": {"name": "North Mill"}}
    assert card["localizations"] == {"und": {"organizations": {"org": {"name": "北工場"}}}}


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({"type": "work"}, {"type": "home", "language": "uk"}),
        ({}, {"type": "abuse", "language": "uk"}),
        ({"language": "en", "altid": "1"}, {"language": "uk", "altid": "2"}),
        ({"language": "uk"}, {"language": "UK"}),
    ],
)
def test_emails_that_are_not_translations_are_both_in_the_card(first, second):
    card = convert_jcard(
        jcard(
            text_property("email", "a@x.example", **first),
            text_property("email", "b@x.example", **second),
        )
    )
    assert card == {
        "emails": {"email": {"address": "a@x.example"}, "email-1": {"address": "b@x.example"}}
    }


def test_a_translation_goes_with_the_value_of_its_own_type():
    card = convert_jcard(
        jcard(
            text_property("adr", None, label="Oslo", type="home"),
            text_property("adr", None, label="Kyiv", type="work"),
            text_property("adr", None, label="Київ", type="work", language="uk"),
        )
    )
    assert card["localizations"]["uk"]["addresses"] == {
        "addr": {"full": "Oslo"},
        "addr-1": {"full": "Київ"},
    }


@pytest.mark.parametrize(
    ("roles", "first"),
    [
        (["abuse"], "abuse"),
        (["technical", "Abuse"], "abuse"),
        ("technical, abuse", "abuse"),
        (["technical"], "office"),
        (None, "office"),
    ],
)
def test_an_abuse_contact_has_its_abuse_email_under_the_unnumbered_key(roles, first):
    emails = (
        text_property("email", "office", type="email", pref="1"),
        text_property("email", "abuse", type="abuse"),
    )
    card = convert(entity(*emails, roles=roles), "jscontact")["jscontact_card"]
    assert (card["emails"]["email"]["address"], len(card["emails"])) == (first, 2)


@pytest.mark.parametrize(
    ("name", "value", "expected"),
    [
        ("contact-uri", "x1@relay.example", "mailto:x1@relay.example"),
        ("contact-uri", " MAILTO: x1@relay.example", "mailto:x1@relay.example"),
        ("contact-uri", "x?1@relay.example", "mailto:x%3F1@relay.example"),
        ("contact-uri", "mailto:a@x.example?subject=a", "mailto:a@x.example?subject=a"),
        (
            "url",
            " https://x.example/a b/ø?c=%20&d=5% ",
            "https://x.example/a%20b/%C3%B8?c=%20&d=5%25",
        ),
        ("impp", "ann@x.example", "ann@x.example"),
        ("url", "www.x.example", "www.x.example"),
        ("url", "x.example/@ann", "x.example/@ann"),
        ("email", "mailto:a%2Bb@x.example", "a+b@x.example"),
        ("email", " <a@x.example> ", "a@x.example"),
        ("email", "Ask us: see the form", "Ask us: see the form"),
        ("lang", "en_GB", "en-GB"),
        ("lang", "ZH-hant-tw-X-AB", "zh-Hant-TW-x-ab"),
    ],
)
def test_a_value_is_normalized_only_where_its_meaning_is_certain(name, value, expected):
    for form in MEMBERS:
        card = convert(entity(text_property(name, value)), form, lossless=True)[MEMBERS[form]]
        assert expected in whole_values(card)


def test_an_organization_with_no_name_is_only_its_units():
    original = entity(text_property("org", ["", "Sales"]), text_property("org", "Mill"))
    assert convert_jcard(original["vcardArray"]) == {"organizations": {"org": {"name": "Mill"}}}
    in_jscard = convert(original, "jscard")["jscard"]["organizations"]["org"]
    assert in_jscard == {"@type": "Organization", "units": ["Sales"]}
    in_lossless = convert(original, "jscontact", lossless=True)["jscontact_card"]["organizations"]
    assert in_lossless["org"] == {"units": [{"name": "Sales"}]}


@pytest.mark.parametrize(
    "jcard_property",
    [
        text_property("adr", "", cc="Norway"),
        text_property("tel", "", label="+1 555"),
        text_property("geo", "geo:1,2", mediatype="text/plain"),
        text_property("version", "Ann Oak"),
        text_property("lang", "not a tag"),
        text_property("geo", "by the river"),
        ["tz", {}, "uri", "https://zones.example/oslo"],
    ],
)
def test_a_value_in_an_unexpected_position_is_kept_in_vcard_props(jcard_property):
    assert convert(entity(jcard_property), "jscard")["jscard"]["vCardProps"] == [jcard_property]


def test_a_pref_of_any_length_is_read():
    card = convert_jcard(
        jcard(text_property("email", "a"), text_property("email", "b", pref="0" * 5000 + "1"))
    )
    assert card["emails"]["email"] == {"address": "b"}


def test_a_missing_full_name_is_built_from_its_with_components():
    card = convert_jcard(
        jcard(text_property("n", ["Oak", "Ann", "B.", "Dr", ""]), text_property("kind", "GROUP"))
    )
    assert card == {
        "kind": "org",
        "name": with_components(("surname", "Oak"), ("given", "Ann"), full="Dr Ann B. Oak"),
    }
