"""Each way in which servers write a jCard, and the card that it gives."""

import json

import pytest

from tests.support.apps import client, convert
from tests.support.cards import assert_fits_profile, whole_values
from tests.support.samples import MEMBERS, domain, entity, jcard, objects_with, text

FN = text("fn", "Ann Oak")
BLANK = [""] * 7


def card_of(vcard_array):
    card = convert({"objectClassName": "entity", "vcardArray": vcard_array}, "jscontact")[
        "jscontact_card"
    ]
    assert_fits_profile(card)
    return {name: value for name, value in card.items() if name not in ("@type", "version")}


def parts(*pairs, **members):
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
        ["vcard", text("version", "4.0"), FN],
        ["vcard", FN],
        [text("version", "4.0"), FN],
        [[text("version", "4.0"), FN]],
        [jcard(FN)],
        ["vcards", [FN]],
        ["jCard", [FN]],
        ["vCard 4.0", FN],
        ["", [FN]],
        ["vcard", [[FN]], []],
        jcard(
            FN,
            text("email", ""),
            text("tel", "tel:"),
            text("org", [""]),
            text("adr", BLANK),
            text("url", None),
        ),
    ],
)
def test_any_framing_gives_the_same_card(vcard_array):
    assert card_of(vcard_array) == {"name": {"full": "Ann Oak"}}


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
def test_any_way_to_say_fax(parameters):
    card = card_of(jcard(["tel", parameters, "uri", 5550100]))
    assert card == {"phones": {"fax": {"features": {"fax": True}, "number": "5550100"}}}


@pytest.mark.parametrize(
    ("properties", "address"),
    [
        ([text("adr", None, label="1 Elm Rd\nOakby")], {"full": "1 Elm Rd\nOakby"}),
        ([text("adr", BLANK, label="a\\nb\r\nc^nd\\, ^'e^' ^^n")], {"full": 'a\nb\nc\nd, "e" ^n'}),
        ([text("adr", [None] * 7, LABEL=["a", "b"], type="")], {"full": "a\nb"}),
        (
            [text("adr", ["1 Elm Rd", "Oakby", "North", "ZZ"])],
            {"full": "1 Elm Rd\nOakby\nNorth\nZZ"},
        ),
        (
            [text("adr", ["", "1 Elm Rd", "", "", "Oakby", "", 111, "ZZ"])],
            {"full": "1 Elm Rd\nOakby\n111\nZZ"},
        ),
        ([text("adr", ["1 Elm Rd", "Oakby"], label="1 Elm Rd")], {"full": "1 Elm Rd\nOakby"}),
        (
            [text("adr", ["Millby", "NO"], label="120 NORTH Road, Millby")],
            {"full": "120 NORTH Road, Millby\nNO"},
        ),
        (
            [text("adr", ["", "", "1 Elm Rd", *[""] * 6, "1", "1", "Elm Rd", *[""] * 6])],
            parts(("name", "1 Elm Rd"), ("name", "1")),
        ),
        ([text("adr", "1 Elm Rd")], {"full": "1 Elm Rd"}),
        ([text("adr", ";;;Oakby;;;")], parts(("locality", "Oakby"))),
        ([["adr", {}, "text", "", "", "", "Oakby", "", "", ""]], parts(("locality", "Oakby"))),
        (
            [
                text(
                    "adr",
                    [["Box 1", "Suite 2", ["1 Elm Rd", "", "Rear"], "Oakby", None, 111, "Zedland"]],
                )
            ],
            parts(
                *(("name", line) for line in ("Box 1", "Suite 2", "1 Elm Rd", "Rear")),
                ("locality", "Oakby"),
                ("postcode", "111"),
                ("country", "Zedland"),
            ),
        ),
        (
            [text("adr", ["", "", "1 Elm Rd", *[""] * 6, "Floor 3", "1", "Elm Rd", *[""] * 6])],
            parts(("name", "1 Elm Rd"), ("name", "Floor 3")),
        ),
        ([text("adr", [*BLANK[1:], "zz"])], {"countryCode": "ZZ"}),
        ([text("adr", BLANK, cc="ZZ")], {"countryCode": "ZZ"}),
        ([text("ISO-3166-1-alpha-2", "ZZ")], {"countryCode": "ZZ"}),
        (
            [text("ISO-3166-1-alpha-2", "ZZ"), text("adr", BLANK, label="Oakby")],
            {"full": "Oakby", "countryCode": "ZZ"},
        ),
        ([text("adr", [*BLANK[1:], "YY"], cc="ZZ")], parts(("country", "YY"), countryCode="ZZ")),
    ],
)
def test_addresses(properties, address):
    assert card_of(jcard(*properties)) == {"addresses": {"addr": address}}


def test_repeated_values_are_numbered_and_pref_chooses_the_plain_key():
    card = card_of(
        jcard(
            text("email", "a@x.example"),
            ["email", {}, "text", "b@x.example", "c@x.example"],
            text("email", "d@x.example", pref="1"),
            text("tel", "1"),
            text("tel", "2", type="fax"),
            text("tel", "3", type=["voice", "fax"], pref=2),
            ["voice", {}, "uri", "4"],
        )
    )
    assert {key: it["address"][0] for key, it in card["emails"].items()} == {
        "email": "d",
        "email-1": "a",
        "email-2": "b",
        "email-3": "c",
    }
    assert {key: it["number"] for key, it in card["phones"].items()} == {
        "voice": "3",
        "voice-1": "1",
        "fax": "2",
        "voice-2": "4",
    }


@pytest.mark.parametrize("altid", [{"altid": "1"}, {}])
def test_the_internationalized_form_is_in_the_card(altid):
    card = card_of(
        jcard(
            text("fn", "Нордмлин", language="UK", **altid),
            text("fn", "North Mill", language="en", **altid),
            text("adr", BLANK, label="Київ", language="uk", **altid),
            text("adr", BLANK, label="Kyiv", language="en", **altid),
            text("adr", BLANK, label="Oslo", language="en"),
            text("email", "a@mill.example"),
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
    card = card_of(jcard(text("org", "北工場", altid="1"), text("org", "North Mill", altid="1")))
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
def test_mailboxes_that_are_not_tied_are_both_in_the_card(first, second):
    card = card_of(
        jcard(text("email", "a@x.example", **first), text("email", "b@x.example", **second))
    )
    assert card == {
        "emails": {"email": {"address": "a@x.example"}, "email-1": {"address": "b@x.example"}}
    }


def test_a_translation_goes_with_the_value_of_its_own_type():
    card = card_of(
        jcard(
            text("adr", None, label="Oslo", type="home"),
            text("adr", None, label="Kyiv", type="work"),
            text("adr", None, label="Київ", type="work", language="uk"),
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
def test_an_abuse_contact_has_its_abuse_mailbox_under_the_plain_key(roles, first):
    mailboxes = (
        text("email", "office", type="email", pref="1"),
        text("email", "abuse", type="abuse"),
    )
    card = convert(entity(*mailboxes, roles=roles), "jscontact")["jscontact_card"]
    assert (card["emails"]["email"]["address"], len(card["emails"])) == (first, 2)


@pytest.mark.parametrize(
    ("name", "sent", "written"),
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
def test_a_value_gets_its_format_only_where_that_is_certain(name, sent, written):
    for form in MEMBERS:
        card = convert(entity(text(name, sent)), form, lossless=True)[MEMBERS[form]]
        assert written in whole_values(card)


def test_an_organization_with_no_name_is_only_its_units():
    sent = entity(text("org", ["", "Sales"]), text("org", "Mill"))
    assert card_of(sent["vcardArray"]) == {"organizations": {"org": {"name": "Mill"}}}
    in_jscard = convert(sent, "jscard")["jscard"]["organizations"]["org"]
    assert in_jscard == {"@type": "Organization", "units": ["Sales"]}
    in_lossless = convert(sent, "jscontact", lossless=True)["jscontact_card"]["organizations"]
    assert in_lossless["org"] == {"units": [{"name": "Sales"}]}


@pytest.mark.parametrize(
    "odd",
    [
        text("adr", "", cc="Norway"),
        text("tel", "", label="+1 555"),
        text("geo", "geo:1,2", mediatype="text/plain"),
        text("version", "Ann Oak"),
        text("lang", "not a tag"),
        text("geo", "by the river"),
        ["tz", {}, "uri", "https://zones.example/oslo"],
    ],
)
def test_a_value_in_an_odd_place_is_kept(odd):
    assert convert(entity(odd), "jscard")["jscard"]["vCardProps"] == [odd]


def test_a_preference_of_any_length_is_read():
    card = card_of(jcard(text("email", "a"), text("email", "b", pref="0" * 5000 + "1")))
    assert card["emails"]["email"] == {"address": "b"}


def test_a_missing_full_name_is_built_from_its_parts():
    card = card_of(jcard(text("n", ["Oak", "Ann", "B.", "Dr", ""]), text("kind", "GROUP")))
    assert card == {
        "kind": "org",
        "name": parts(("surname", "Oak"), ("given", "Ann"), full="Dr Ann B. Oak"),
    }


@pytest.mark.parametrize("empty", [[], {}, None, "", ["vcard"], ["vcard", []]])
def test_an_empty_jcard_is_dropped(empty):
    body = convert(domain(entities=[entity(vcardArray=empty), entity()]), "jscontact")
    assert body["entities"][0] == {
        "objectClassName": "entity",
        "handle": "E-1",
        "roles": ["registrant"],
    }
    assert "jscontact_card" in body["entities"][1]


@pytest.mark.parametrize("form", ["jscard", "jscontact"])
@pytest.mark.parametrize(
    "broken",
    [
        "BEGIN:VCARD",
        {"fn": "Ann"},
        7,
        ["vcard", [FN, "Ann"]],
        jcard(text("fn", {"a": "b"})),
        jcard(["fn", "Ann", "text", "B"]),
        ["contact", [FN]],
        ["vcard", ["Ann Oak"]],
        jcard([*FN, text("email", "a@x.example")]),
        jcard([*FN, *text("email", "a@x.example")]),
        jcard(text("org", ["Mill", text("email", "a@x.example")])),
        jcard(*(text("fn", "Ann", language=f"en-{number:03}") for number in range(200))),
        jcard(["email", {"x-long": "a" * 1000}, "text", *"a" * 1000]),
    ],
)
def test_one_unreadable_jcard_leaves_the_whole_response_as_jcard(form, broken):
    sent = domain(
        entities=[entity(), entity(vcardArray=broken)],
        redacted=[{"prePath": "$.entities[0].vcardArray"}],
    )
    answer = client(sent, {"contacts": {"stage": 4, "form": form}}).get("/domain/x")
    assert (answer.json["entities"], answer.json["redacted"]) == (
        sent["entities"],
        sent["redacted"],
    )
    assert form not in answer.content_type + str(answer.json["versioning_data"])
    (notice,) = answer.json["notices"]
    assert "cannot be converted" in notice["description"][0]


def test_jcards_are_found_wherever_they_sit():
    sent = domain(
        entities=[entity(entities=entity())],
        nameservers=["ns1.example", {"entities": [entity()]}],
        acme_things={"deep": [[entity()]]},
    )
    body = convert(sent, "jscard")
    assert (len(objects_with(body, "jscard")), objects_with(body, "vcardArray")) == (4, [])
    assert list(body["entities"][0]) == ["objectClassName", "handle", "jscard", "roles", "entities"]


def test_a_jcard_whose_member_name_is_escaped_is_found():
    sent = json.dumps(domain(entities=[], nameservers=[{"entities": [entity()]}]))
    body = convert(sent.replace("vcardArray", r"vc\u0061rdArray").encode(), "jscard")
    assert (len(objects_with(body, "jscard")), objects_with(body, "vcardArray")) == (1, [])
