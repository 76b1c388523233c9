"""The lossless card: section 2 of RFC 9555, property by property and parameter by parameter."""

import pytest

from tests.support.apps import convert
from tests.support.cards import assert_icann_can_parse
from tests.support.samples import entity, text_property

URI = "https://mill.example/a"
FN = text_property("fn", "Ann Oak")
WORK = {"contexts": {"work": True}}
ADDRESS_PARTS = ["", "", "2 Dam Road", "Oakby", "", "", ""]


def convert_properties(*properties):
    """Return the lossless card for these properties, without the members that every card has."""
    card = convert(entity(*properties), "jscontact", lossless=True)["jscontact_card"]
    assert_icann_can_parse(card)
    return {name: value for name, value in card.items() if name not in ("@type", "version")}


def components(**values):
    return [{"kind": kind, "value": value} for kind, value in values.items()]


def typed_property(name, value_type, value, **parameters):
    return [name, parameters, value_type, value]


@pytest.mark.parametrize(
    ("name", "value", "parameters", "member", "entry"),
    [
        ("source", URI, {"pref": "1"}, "directories", {"kind": "entry", "uri": URI, "pref": 1}),
        ("nickname", "Annie", {"type": "work"}, "nicknames", {"name": "Annie", **WORK}),
        (
            "photo",
            URI,
            {"mediatype": "image/png"},
            "media",
            {"kind": "photo", "uri": URI, "mediaType": "image/png"},
        ),
        ("logo", URI, {}, "media", {"kind": "logo", "uri": URI}),
        ("sound", URI, {}, "media", {"kind": "sound", "uri": URI}),
        (
            "email",
            "a@x.example",
            {"type": "home", "pid": "1.1"},
            "emails",
            {
                "address": "a@x.example",
                "contexts": {"private": True},
                "vCardParams": {"pid": "1.1"},
            },
        ),
        (
            "impp",
            "xmpp:a@x.example",
            {"service-type": "Chat", "username": "ann"},
            "onlineServices",
            {"uri": "xmpp:a@x.example", "vCardName": "impp", "service": "Chat", "user": "ann"},
        ),
        ("socialprofile", URI, {}, "onlineServices", {"uri": URI}),
        (
            "socialprofile",
            "ann",
            {"service-type": "Chat"},
            "onlineServices",
            {"user": "ann", "service": "Chat"},
        ),
        ("lang", "nb", {"type": "work"}, "preferredLanguages", {"language": "nb", **WORK}),
        ("contact-uri", URI, {}, "links", {"kind": "contact", "uri": URI}),
        ("url", URI, {"mediatype": "text/html"}, "links", {"uri": URI, "mediaType": "text/html"}),
        (
            "title",
            "Miller",
            {"type": "work"},
            "titles",
            {"kind": "title", "name": "Miller", "vCardParams": {"type": "work"}},
        ),
        ("role", "Clerk", {}, "titles", {"kind": "role", "name": "Clerk"}),
        (
            "expertise",
            "flour",
            {"level": "Expert", "index": "2"},
            "personalInfo",
            {"kind": "expertise", "value": "flour", "level": "high", "listAs": 2},
        ),
        (
            "hobby",
            "rowing",
            {"level": "LOW"},
            "personalInfo",
            {"kind": "hobby", "value": "rowing", "level": "low"},
        ),
        (
            "interest",
            "dams",
            {"index": "last"},
            "personalInfo",
            {"kind": "interest", "value": "dams", "vCardParams": {"index": "last"}},
        ),
        (
            "org-directory",
            URI,
            {"index": 1},
            "directories",
            {"kind": "directory", "uri": URI, "listAs": 1},
        ),
        (
            "note",
            "Closed",
            {"created": "20240506T090809+0200", "author-name": "Bo", "author": URI},
            "notes",
            {
                "note": "Closed",
                "created": "2024-05-06T07:08:09Z",
                "author": {"name": "Bo", "uri": URI},
            },
        ),
        ("key", URI, {}, "cryptoKeys", {"uri": URI}),
        ("caladruri", URI, {"pref": "2"}, "schedulingAddresses", {"uri": URI, "pref": 2}),
        ("caluri", URI, {}, "calendars", {"kind": "calendar", "uri": URI}),
        ("fburl", URI, {}, "calendars", {"kind": "freeBusy", "uri": URI}),
        (
            "org",
            ["The Mill", "The Loft", "Sales"],
            {"sort-as": "Mill,Loft", "type": "work"},
            "organizations",
            {
                "name": "The Mill",
                "sortAs": "Mill",
                "units": [{"name": "The Loft", "sortAs": "Loft"}, {"name": "Sales"}],
                **WORK,
            },
        ),
    ],
)
def test_a_property_becomes_an_object_in_a_map(name, value, parameters, member, entry):
    assert convert_properties(text_property(name, value, **parameters)) == {member: {name: entry}}


@pytest.mark.parametrize(
    ("properties", "card"),
    [
        ([text_property("kind", "Device")], {"kind": "device"}),
        (
            [text_property("kind", "group")],
            {"kind": "org", "vCardProps": [text_property("kind", "group")]},
        ),
        (
            [text_property("kind", "group"), text_property("member", "urn:x:1")],
            {"kind": "group", "members": {"urn:x:1": True}},
        ),
        ([text_property("language", "nb_no")], {"language": "nb-NO"}),
        ([text_property("uid", "urn:x:1")], {"uid": "urn:x:1"}),
        ([text_property("prodid", "Mill 2")], {"prodId": "Mill 2"}),
        ([text_property("created", "2024-05-06T07:08:09Z")], {"created": "2024-05-06T07:08:09Z"}),
        ([text_property("rev", "2024-05-06T07:08:09-01:00")], {"updated": "2024-05-06T08:08:09Z"}),
        (
            [[*text_property("categories", "mills"), "dams"]],
            {"keywords": {"mills": True, "dams": True}},
        ),
        (
            [text_property("gramgender", "COMMON"), text_property("pronouns", "they", pref="1")],
            {
                "speakToAs": {
                    "grammaticalGender": "common",
                    "pronouns": {"pronouns": {"pronouns": "they", "pref": 1}},
                }
            },
        ),
        (
            [
                text_property("related", URI, type=["agent", "x-boss"]),
                text_property("related", "Ask Bo"),
            ],
            {
                "relatedTo": {
                    URI: {"relation": {"agent": True}, "vCardParams": {"type": ["x-boss"]}},
                    "Ask Bo": {"@type": "Relation"},
                }
            },
        ),
        (
            [
                text_property(
                    "tel", "+1", type=["cell", "text", "pager", "video", "textphone", "main-number"]
                )
            ],
            {
                "phones": {
                    "voice": {
                        "number": "+1",
                        "features": dict.fromkeys(
                            ["mobile", "text", "pager", "video", "textphone", "main-number"], True
                        ),
                    }
                }
            },
        ),
        (
            [text_property("tel", "+1", type="work")],
            {"phones": {"voice": {"number": "+1", **WORK}}},
        ),
        (
            [text_property("a.tel", "+1"), text_property("a.x-ablabel", "Desk")],
            {"phones": {"voice": {"number": "+1", "label": "Desk", "vCardParams": {"group": "a"}}}},
        ),
        ([text_property("key", URI, **{"prop-id": "K1"})], {"cryptoKeys": {"K1": {"uri": URI}}}),
        (
            [text_property("email", "a", **{"prop-id": "E1"})],
            {"emails": {"email": {"address": "a", "vCardParams": {"prop-id": "E1"}}}},
        ),
    ],
)
def test_properties_become_members(properties, card):
    assert convert_properties(*properties) == card


def test_anniversaries_have_their_dates_and_places():
    card = convert_properties(
        text_property("birthplace", "Oakby"),
        typed_property("bday", "date", "1901-02-03", calscale="Gregorian"),
        typed_property("deathdate", "timestamp", "1990-01-02T03:04:05Z"),
        typed_property("deathplace", "uri", "geo:1,2"),
        typed_property("anniversary", "date", "--06-07"),
    )
    assert list(card.pop("anniversaries").values()) == [
        {
            "kind": "birth",
            "date": {"year": 1901, "month": 2, "day": 3, "calendarScale": "gregorian"},
            "place": {"full": "Oakby"},
        },
        {
            "kind": "death",
            "date": {"@type": "Timestamp", "utc": "1990-01-02T03:04:05Z"},
            "place": {"coordinates": "geo:1,2"},
        },
        {"kind": "wedding", "date": {"month": 6, "day": 7}},
    ]
    assert card == {}


def test_a_name_has_each_part_once_and_its_sort_keys():
    value = [["Oak", "Elm"], "Ann", "B.", "Dr", ["Jr.", "MSc"], "Elm", "Jr."]
    assert convert_properties(FN, text_property("n", value, **{"sort-as": ",Anne"}))["name"] == {
        "full": "Ann Oak",
        "components": components(
            surname="Oak",
            given="Ann",
            given2="B.",
            title="Dr",
            credential="MSc",
            surname2="Elm",
            generation="Jr.",
        ),
        "sortAs": {"given": "Anne"},
    }


def test_jscomps_orders_the_parts_if_it_names_them_all():
    value = ["Oak", ["Ann", "Bo"], "", "", ""]
    assert convert_properties(FN, text_property("n", value, jscomps="s,\\, ;1,1;s,-;1;0"))[
        "name"
    ] == {
        "full": "Ann Oak",
        "components": [
            *components(given="Bo", separator="-"),
            *components(given="Ann", surname="Oak"),
        ],
        "isOrdered": True,
        "defaultSeparator": ", ",
    }
    unordered_name = convert_properties(FN, text_property("n", value, jscomps=";1;0"))["name"]
    assert (len(unordered_name["components"]), unordered_name["vCardParams"]) == (
        3,
        {"jscomps": ";1;0"},
    )


@pytest.mark.parametrize("language", [None, "nb"])
def test_a_phonetic_name_becomes_the_pronunciation_of_the_written_name(language):
    phonetic_name = text_property(
        "n", ["oʊk"], altid="1", phonetic="ipa", script="Latn", language=language
    )
    card = convert_properties(FN, text_property("n", ["Oak"], altid="1"), phonetic_name)
    assert "vCardProps" not in card
    assert (card["localizations"][language] if language else card)["name"] == {
        "full": "Ann Oak",
        "components": [{"kind": "surname", "value": "Oak", "phonetic": "oʊk"}],
        "phoneticSystem": "ipa",
        "phoneticScript": "Latn",
    }


@pytest.mark.parametrize(
    ("properties", "address"),
    [
        (
            [
                text_property(
                    "adr",
                    ["Box 1", "Suite 2", *ADDRESS_PARTS[2:]],
                    type="billing",
                    cc="zz",
                    label="L",
                )
            ],
            {
                "full": "L",
                "components": components(
                    postOfficeBox="Box 1", apartment="Suite 2", name="2 Dam Road", locality="Oakby"
                ),
                "countryCode": "ZZ",
                "contexts": {"billing": True},
            },
        ),
        (
            [text_property("adr", [*ADDRESS_PARTS, "", "", "3rd", "2", "Dam Road", *[""] * 6])],
            {"components": components(floor="3rd", number="2", name="Dam Road", locality="Oakby")},
        ),
        (
            [text_property("adr", [*ADDRESS_PARTS, *[""] * 8, "Old Town", "", ""])],
            {"components": components(name="2 Dam Road", district="Old Town", locality="Oakby")},
        ),
        (
            [text_property("adr", None, geo="1.5;-2", tz="Europe/Oslo", pref="1")],
            {"coordinates": "geo:1.5,-2", "timeZone": "Europe/Oslo", "pref": 1},
        ),
        (
            [text_property("geo", "geo:1,2"), typed_property("tz", "utc-offset", "+02:00")],
            {"coordinates": "geo:1,2", "timeZone": "Etc/GMT-2"},
        ),
    ],
)
def test_an_address_has_the_component_kinds_of_rfc_9555_table_2(properties, address):
    assert convert_properties(*properties) == {"addresses": {"addr": address}}


def test_coordinates_without_a_group_join_the_address_without_one():
    card = convert_properties(
        text_property("a.adr", None, label="A"),
        text_property("adr", None, label="B"),
        text_property("geo", "geo:1,2"),
    )
    assert card["addresses"]["addr-1"] == {"full": "B", "coordinates": "geo:1,2"}


def test_a_title_names_the_organization_of_its_group():
    card = convert_properties(
        text_property("org", "Mill"),
        text_property("a.org", "Dam"),
        text_property("a.role", "Clerk"),
    )
    assert card["titles"]["role"]["organizationId"] == "org-1"


def test_fn_and_n_keep_the_parameters_of_both():
    card = convert_properties(
        text_property("fn", "Ann", pid="1"), text_property("n", ["Oak"], pid="2")
    )
    assert sorted(card["name"]["vCardParams"]["pid"]) == ["1", "2"]


@pytest.mark.parametrize(
    "jcard_property",
    [
        text_property("gender", "F"),
        text_property("xml", "<a/>"),
        text_property("clientpidmap", ["1", "urn:x:1"]),
        text_property("x-own", "a", group="g"),
        text_property("x-ablabel", "Desk", group="g"),
        text_property("key", "not a URI"),
        text_property("bday", "about 1900"),
        typed_property("bday", "date", "---07"),
        typed_property("bday", "date", "1901-02-30"),
        text_property("birthplace", "Oakby"),
        typed_property("rev", "timestamp", "2024-05-06T07:08:09"),
        typed_property("tz", "utc-offset", "+05:30"),
        text_property("member", "urn:x:1"),
        text_property("categories", "mills", pref="1"),
        text_property("kind", "x-robot"),
    ],
)
def test_a_property_that_fits_no_member_stays_in_vcard_props(jcard_property):
    assert convert_properties(jcard_property) == {"vCardProps": [jcard_property]}
