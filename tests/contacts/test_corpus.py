"""Converts the recorded responses of real RDAP servers, through a running proxy."""

import json
import re
from collections import Counter

import jsonpath_rfc9535
import pytest

from rdap_negotiator.contacts.conversion import convert_response
from rdap_negotiator.contacts.formats import ContactFormat, build_contact_format
from rdap_negotiator.json.exact import parse_nested
from tests.support import cards
from tests.support.samples import (
    CORPUS,
    MEMBERS,
    accept_exts,
    corpus,
    every_node,
    needs_corpus,
    objects_with,
)

pytestmark = [needs_corpus, pytest.mark.slow]

CONTACT_PROPERTIES = {
    "fn",
    "n",
    "org",
    "adr",
    "tel",
    "voice",
    "email",
    "url",
    "contact-uri",
    "iso-3166-1-alpha-2",
}


def without_members(node, members):
    if isinstance(node, dict):
        return {
            name: without_members(value, members)
            for name, value in node.items()
            if name not in members
        }
    return [without_members(item, members) for item in node] if isinstance(node, list) else node


def iter_contact_lines(vcard_array):
    """Yield each line of contact data in a jCard."""
    for name, parameters, _, value in vcard_array[1]:
        if name.lower() in CONTACT_PROPERTIES:
            for node in every_node([value, parameters.get("label"), parameters.get("cc")]):
                if isinstance(node, str) and node != "tel:":
                    yield from filter(str.strip, re.split(r"\\n|[\r\n]", node))


@pytest.mark.parametrize("form", [None, *MEMBERS])
def test_every_response_is_served_with_all_its_data(proxy, form):
    for name, original in corpus().items():
        kind = name.partition("-")[0]
        status = int(original.get("errorCode", 200))
        proxy.backend.respond_with((CORPUS / name).read_bytes(), status)
        path = {"search": "/domains?name=a*", "error": "/domain/a", "help": "/help"}.get(
            kind, f"/{kind}/a"
        )
        response = proxy.get(path, accept_exts(form) if form else {})
        assert response.status == status, name

        declared = original.get("rdapConformance", [])
        assert response.json["rdapConformance"][: len(declared)] == declared
        rewritten_members = {"rdapConformance", "versioning_data", "versioning_help"}
        rewritten_members |= {"vcardArray", MEMBERS[form], "redacted"} if form else set()
        assert json.dumps(without_members(response.json, rewritten_members)) == json.dumps(
            without_members(original, rewritten_members)
        ), name
        if form:
            assert_conversion_is_complete(original, response.json, form)


def assert_conversion_is_complete(original, converted, form):
    assert "vcardArray" not in json.dumps(converted)
    cards.assert_redaction_is_true(converted)
    for before, after in zip(
        objects_with(original, "redacted"), objects_with(converted, "redacted"), strict=True
    ):
        assert {str(entry.get("name")) for entry in after["redacted"]} == {
            str(entry.get("name")) for entry in before["redacted"]
        }
        assert all(
            entry in after["redacted"]
            for entry in before["redacted"]
            if "vcardArray" not in str(entry)
        )
    for before, after in zip(
        objects_with(original, "vcardArray"), objects_with(converted, MEMBERS[form]), strict=True
    ):
        card = after[MEMBERS[form]]
        (cards.assert_fits_profile if form == "jscontact" else cards.assert_no_empty_values)(card)
        carried = cards.strings_in(card)
        assert [
            value for value in iter_contact_lines(before["vcardArray"]) if value not in carried
        ] == []


def classify_path(original, entry, key, contact_format: ContactFormat):
    """Convert one redaction alone, and return whether its path is translated, dropped or false."""
    body = json.loads(json.dumps(original | {"redacted": [entry]}))
    selected_before = set(cards.leaves_selected(entry[key], body).values())
    convert_response(body, contact_format)
    parse_nested(body)
    new_key = "prePath" if key == "postPath" and key not in body["redacted"][0] else key
    paths = [
        redaction[new_key]
        for redaction in body["redacted"]
        if contact_format.card_member in redaction.get(new_key, "")
    ]
    if not paths:
        return "dropped"
    selected_after = {
        value
        for path in paths
        for node in jsonpath_rfc9535.find(path, body).values()
        for value in cards.whole_values(node)
    }
    values = {value for value in selected_before if value.strip()}
    if body["redacted"][0].get("method", "removal") == "removal" and new_key == "prePath":
        is_true = not selected_after and (key == "prePath" or "" in selected_before or not values)
    else:
        is_true = (
            values <= selected_after
            if key == "postPath"
            else bool(selected_before) == bool(selected_after)
        )
    return "translated" if is_true else "false"


@pytest.mark.parametrize(
    "format_choice", [("jscard", False), ("jscontact", False), ("jscontact", True)]
)
def test_no_path_becomes_false_and_few_are_dropped(format_choice):
    verdicts = Counter(
        classify_path(original, entry, key, build_contact_format(*format_choice))
        for original in corpus().values()
        for entry in original.get("redacted", ())
        for key in ("prePath", "postPath", "replacementPath")
        if "vcardArray" in entry.get(key, "")
    )
    print(dict(verdicts))
    assert verdicts["false"] == 0
    assert verdicts["dropped"] * 10 < verdicts["translated"]
