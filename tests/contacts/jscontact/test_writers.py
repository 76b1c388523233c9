"""The members that each card format writes."""

import pytest

from tests.support.apps import convert
from tests.support.cards import (
    assert_fits_profile,
    assert_icann_can_parse,
    assert_redaction_is_true,
)
from tests.support.samples import entity, text_property

KEY_URL = "http://www.example.com/joe.user/joe.asc"
HOME_LABEL = "123 Maple Ave\nSuite 90001\nVancouver\nBC\n1239\n"
FIRST_PHONE, SECOND_PHONE = "tel:+1-555-555-1234;ext=102", "tel:+1-555-555-4321"
GEO = "geo:46.772673,-71.282945"
WORK = {"contexts": {"work": True}}
PRIVATE = {"contexts": {"private": True}}

# The values of the entity in RFC 9083, section 5.1, which Figure 1 of jscontact-03 converts.
JOE = entity(
    text_property("fn", "Joe User"),
    text_property("n", ["User", "Joe", "", "", ["ing. jr", "M.Sc."]]),
    text_property("kind", "individual"),
    ["lang", {"pref": "1"}, "language-tag", "fr"],
    ["lang", {"pref": "2"}, "language-tag", "en"],
    text_property("org", "Example", type="work"),
    text_property("title", "Research Scientist"),
    text_property("role", "Project Lead"),
    text_property(
        "adr",
        ["", "Suite 1234", "4321 Rue Somewhere", "Quebec", "QC", "G1V 2M2", "Canada"],
        type="work",
    ),
    text_property("adr", [""] * 7, type="home", label=HOME_LABEL),
    ["tel", {"type": ["work", "voice"], "pref": "1"}, "uri", FIRST_PHONE],
    ["tel", {"type": ["work", "cell", "voice", "video", "text"]}, "uri", SECOND_PHONE],
    text_property("email", "joe.user@example.com", type="work"),
    ["geo", {"type": "work"}, "uri", GEO],
    ["key", {"type": "work"}, "uri", KEY_URL],
    ["tz", {}, "utc-offset", "-05:00"],
    ["url", {"type": "home"}, "uri", "http://example.org"],
    handle="XXXX",
)


def typed_object(type_name, **members):
    return {"@type": type_name, **members}


def test_jscard_matches_figure_1_but_keeps_the_second_number():
    body = convert(JOE, "jscard")
    assert "jscard" in body["rdapConformance"]
    assert "vcardArray" not in body
    names = [("surname", "User"), ("personal", "Joe"), ("suffix", "ing. jr"), ("suffix", "M.Sc.")]
    lines = [("name", "4321 Rue Somewhere"), ("extension", "Suite 1234")]
    assert body["jscard"] == typed_object(
        "Card",
        uid="XXXX",
        fullName="Joe User",
        name=[typed_object("NameComponent", type=kind, value=value) for kind, value in names],
        kind="individual",
        preferredContactLanguages={
            "fr": typed_object("ContactLanguage", pref=1),
            "en": typed_object("ContactLanguage", pref=2),
        },
        organizations={"org": typed_object("Organization", name="Example")},
        titles={
            "title": typed_object("Title", title="Research Scientist"),
            "role": typed_object("Title", title="Project Lead"),
        },
        addresses={
            "addr": typed_object(
                "Address",
                street=[
                    typed_object("StreetComponent", type=kind, value=value) for kind, value in lines
                ],
                locality="Quebec",
                region="QC",
                postcode="G1V 2M2",
                country="Canada",
                coordinates=GEO,
                timeZone="Etc/GMT+5",
                **WORK,
            ),
            "home": typed_object("Address", fullAddress=HOME_LABEL, **PRIVATE),
        },
        phones={
            "voice": typed_object(
                "Phone", features={"voice": True}, pref=1, phone=FIRST_PHONE, **WORK
            ),
            "voice-1": typed_object(
                "Phone",
                features=dict.fromkeys(["cell", "voice", "video", "text"], True),
                phone=SECOND_PHONE,
                **WORK,
            ),
        },
        emails={"email": typed_object("EmailAddress", email="joe.user@example.com", **WORK)},
        online={
            "key": typed_object("Resource", type="uri", label="key", resource=KEY_URL, **WORK),
            "url": typed_object(
                "Resource", type="uri", label="url", resource="http://example.org", **PRIVATE
            ),
        },
    )


def test_the_profile_card_has_only_the_members_of_the_profile():
    card = convert(JOE, "jscontact")["jscontact_card"]
    assert_fits_profile(card)
    assert list(card) == [
        "@type",
        "version",
        "kind",
        "name",
        "organizations",
        "addresses",
        "phones",
        "emails",
        "links",
    ]


def test_lossless_carries_the_rest_as_rfc_9555_says():
    card = convert(JOE, "jscontact", lossless=True)["jscontact_card"]
    assert_icann_can_parse(card)
    assert card["titles"] == {
        "title": {"kind": "title", "name": "Research Scientist"},
        "role": {"kind": "role", "name": "Project Lead"},
    }
    assert card["preferredLanguages"] == {
        "lang": {"language": "fr", "pref": 1},
        "lang-1": {"language": "en", "pref": 2},
    }
    assert card["cryptoKeys"] == {"key": {"uri": KEY_URL, **WORK}}
    assert card["name"]["components"][-1] == {"kind": "credential", "value": "M.Sc."}
    assert card["phones"]["voice-1"]["features"]["mobile"]
    assert (
        card["addresses"]["addr"].items() >= {"coordinates": GEO, "timeZone": "Etc/GMT+5"}.items()
    )


@pytest.mark.parametrize(
    ("form", "member"), [("jscard", "jscard"), ("jscontact", "jscontact_card")]
)
def test_data_without_a_member_goes_to_vcard_props_and_params(form, member):
    unmapped = [
        ["gender", {}, "text", "F"],
        ["tz", {}, "utc-offset", "+05:30"],
        text_property("fn", "Annie"),
    ]
    original = entity(
        text_property("fn", "Ann"),
        text_property("email", "a@x.example", type="abuse", group="g"),
        *unmapped,
    )
    card = convert(original, form, lossless=True)[member]
    assert card["vCardProps"] == unmapped
    assert card["emails"]["email"]["vCardParams"] == {"type": "abuse", "group": "g"}


@pytest.mark.parametrize(
    ("tz", "zone"), [("+0100", "Etc/GMT-1"), ("+00:00", "Etc/UTC"), ("Europe/Oslo", "Europe/Oslo")]
)
def test_a_time_zone_joins_the_address_of_its_group(tz, zone):
    addresses = [text_property("adr", None, label=name, group=name) for name in "ab"]
    card_addresses = convert(entity(*addresses, text_property("b.tz", tz)), "jscard")["jscard"][
        "addresses"
    ]
    assert [address.get("timeZone") for address in card_addresses.values()] == [None, zone]


def test_uid_without_a_handle_is_a_stable_digest():
    first, repeated, different = (
        convert(entity(text_property("fn", name), handle=""), "jscard")["jscard"]["uid"]
        for name in "aab"
    )
    assert first == repeated != different
    assert first.startswith("urn:uuid:")


def test_street_lines_keep_their_order_and_come_before_suite_and_box():
    parts = [["Box 1", "Box 2"], "Suite 3", ["Mill House", "2 Dam Road"], "", "", "", ""]
    street = convert(entity(text_property("adr", parts)), "jscard")["jscard"]["addresses"]["addr"][
        "street"
    ]
    assert [line["value"] for line in street] == [*parts[2], parts[1], *parts[0]]


@pytest.mark.parametrize("lossless", [False, True])
def test_voice_and_fax_numbers_are_numbered_separately(lossless):
    numbers = [text_property("tel", str(n), type="fax" if n % 2 else "voice") for n in range(24)]
    phones = convert(entity(*numbers), "jscontact", lossless=lossless)["jscontact_card"]["phones"]
    keys = [f"{kind}-{n}" if n else kind for n in range(12) for kind in ("voice", "fax")]
    assert {key: int(phone["number"]) for key, phone in phones.items()} == dict(
        zip(keys, range(24), strict=True)
    )


@pytest.mark.parametrize(
    ("types", "features"), [(None, ["voice"]), ("work", ["voice"]), ("cell", ["cell"])]
)
def test_a_number_in_jscard_always_has_features(types, features):
    phone = convert(entity(text_property("tel", "+1", type=types)), "jscard")["jscard"]["phones"][
        "voice"
    ]
    assert phone["features"] == dict.fromkeys(features, True)


def test_a_name_part_that_is_sent_twice_is_written_once():
    original = entity(text_property("n", [["Oak", "Elm"], "Ann", "", "", "Jr.", "Elm", "Jr."]))
    assert [component["value"] for component in convert(original, "jscard")["jscard"]["name"]] == [
        "Oak",
        "Ann",
        "Elm",
        "Jr.",
    ]
    assert convert(original, "jscontact")["jscontact_card"]["name"]["full"] == "Ann Oak Elm Jr."


@pytest.mark.parametrize(
    ("form", "lossless", "card_member", "number_member"),
    [
        ("jscard", False, "jscard", "phone"),
        ("jscontact", False, "jscontact_card", "number"),
        ("jscontact", True, "jscontact_card", "number"),
    ],
)
@pytest.mark.parametrize(
    "other", [{"type": "cell"}, {"type": "mobile"}, {"type": "pager", "pref": "1"}]
)
@pytest.mark.parametrize("voice_type", ["voice", "work"])
def test_the_voice_number_takes_the_key_voice_and_paths_follow(
    form, lossless, card_member, number_member, other, voice_type
):
    original = entity(
        text_property("tel", "1", type="fax"),
        text_property("tel", "2*", **other),
        text_property("tel", "3*", type=voice_type),
        redacted=[
            {"postPath": f"$.vcardArray[1][?(@[1].type=='{name}')][3]", "method": "partialValue"}
            for name in (other["type"], voice_type)
        ],
    )
    body = convert(original, form, lossless=lossless)
    numbers = {key: phone[number_member] for key, phone in body[card_member]["phones"].items()}
    assert numbers == {"fax": "1", "voice": "3*", "voice-1": "2*"}
    assert [entry["postPath"] for entry in body["redacted"]] == [
        f"$.{card_member}.phones{key}.{number_member}" for key in ("['voice-1']", ".voice")
    ]
    assert_redaction_is_true(body)
