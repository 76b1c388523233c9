"""Finding the jCards in a response, and handling those that are empty or unreadable."""

import json
from unittest import mock

import pytest

from rdap_negotiator.json import exact
from tests.support.apps import client, convert
from tests.support.samples import domain, entity, jcard, objects_with, text_property

FN = text_property("fn", "Ann Oak")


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
    "unreadable",
    [
        "BEGIN:VCARD",
        {"fn": "Ann"},
        7,
        ["vcard", [FN, "Ann"]],
        jcard(text_property("fn", {"a": "b"})),
        jcard(["fn", "Ann", "text", "B"]),
        ["contact", [FN]],
        ["vcard", ["Ann Oak"]],
        jcard([*FN, text_property("email", "a@x.example")]),
        jcard([*FN, *text_property("email", "a@x.example")]),
        jcard(text_property("org", ["Mill", text_property("email", "a@x.example")])),
        jcard(*(text_property("fn", "Ann", language=f"en-{number:03}") for number in range(200))),
        jcard(["email", {"x-long": "a" * 1000}, "text", *"a" * 1000]),
    ],
)
def test_one_unreadable_jcard_leaves_the_whole_response_as_jcard(form, unreadable):
    original = domain(
        entities=[entity(), entity(vcardArray=unreadable)],
        redacted=[{"prePath": "$.entities[0].vcardArray"}],
    )
    response = client(original, {"contacts": {"stage": 4, "form": form}}).get("/domain/x")
    assert (response.json["entities"], response.json["redacted"]) == (
        original["entities"],
        original["redacted"],
    )
    assert form not in response.content_type + str(response.json["versioning_data"])
    (notice,) = (item for item in response.json["notices"] if "left as jCard" in str(item))
    assert "cannot be converted" in notice["description"][0]


def test_jcards_are_found_anywhere_in_the_response():
    original = domain(
        entities=[entity(entities=entity())],
        nameservers=["ns1.example", {"entities": [entity()]}],
        acme_things={"deep": [[entity()]]},
    )
    body = convert(original, "jscard")
    assert (len(objects_with(body, "jscard")), objects_with(body, "vcardArray")) == (4, [])
    assert list(body["entities"][0]) == ["objectClassName", "handle", "jscard", "roles", "entities"]


def test_a_jcard_whose_member_name_is_escaped_is_found():
    original = json.dumps(domain(entities=[], nameservers=[{"entities": [entity()]}]))
    body = convert(original.replace("vcardArray", r"vc\u0061rdArray").encode(), "jscard")
    assert (len(objects_with(body, "jscard")), objects_with(body, "vcardArray")) == (1, [])


def test_a_jcard_inside_redacted_is_found():
    body = convert(domain(entities=[], redacted=[entity()]), "jscard")
    assert (len(objects_with(body, "jscard")), objects_with(body, "vcardArray")) == (1, [])


@pytest.mark.parametrize("config", [{}, {"repair": {"enabled": True}}])
@pytest.mark.parametrize("member", ["nameservers", "networks", "autnums", "acme_things"])
def test_an_embedded_object_s_jcard_and_paths_are_converted(member, config):
    prefix = f"$.{member}[0].entities[0]"
    entry = {"postPath": f"{prefix}.vcardArray[1][?(@[0]=='fn')][3]", "method": "partialValue"}
    embedded = {"entities": [entity(FN)], "redacted": [entry]}
    service = client(domain(entities=[entity()], **{member: [embedded]}), config)
    body = service.get("/domain/x?versioning=jscard").json
    assert (len(objects_with(body, "jscard")), objects_with(body, "vcardArray")) == (2, [])
    assert body[member][0]["redacted"][0]["postPath"] == f"{prefix}.jscard.fullName"


def get_converted_text(text):
    return client(text.encode()).get("/domain/x?versioning=jscontact").text


def test_members_without_contacts_are_sent_as_the_backend_wrote_them():
    lookup = domain(entities=[entity(status=["é", "b"])], remarks=[{"title": "é"}])
    text = get_converted_text(json.dumps(lookup))
    assert "jscontact_card" in text
    assert r'["\u00e9", "b"]' in text
    assert r'[{"title": "\u00e9"}]' in text


def test_an_indented_response_becomes_compact():
    text = get_converted_text(json.dumps(domain(), indent=2))
    assert text == json.dumps(json.loads(text), separators=(",", ":"))


@pytest.mark.parametrize("result", [{"vcardArray": ["vcard", []]}, {"versioning": []}])
def test_a_search_result_does_not_get_back_its_only_member(result):
    body = convert({"entitySearchResults": [result]}, "jscontact")
    assert list(body["entitySearchResults"][0]) == ["versioning_data"]


def test_an_indented_search_result_becomes_compact():
    search = {"entitySearchResults": [entity()]}
    text = get_converted_text(json.dumps(search, indent=2))
    assert text == json.dumps(json.loads(text), separators=(",", ":"))


def test_a_jcard_inside_a_redaction_is_converted():
    path = "$.entities[0].vcardArray[1][?(@[0]=='fn')][3]"
    entry = {"postPath": path, "method": "partialValue", "acme_requester": entity()}
    for _ in range(4):  # A cache stores only what recurs.
        [converted] = convert(domain(redacted=[entry]), "jscontact")["redacted"]
        assert converted["postPath"] == "$.entities[0].jscontact_card.name.full"
        assert converted["acme_requester"]["jscontact_card"]["name"] == {"full": "Ann Oak"}


def test_deeply_nested_entities_are_not_scanned_again_at_each_level():
    nested = entity()
    for _ in range(50):
        nested = entity(entities=[nested])
    with mock.patch.object(exact, "split_member", wraps=exact.split_member) as split_member:
        assert len(objects_with(convert(nested, "jscontact"), "jscontact_card")) == 51
    assert split_member.call_count == 2
