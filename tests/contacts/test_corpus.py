"""Real servers' responses, through a real server."""

import json
import re
from collections import Counter

import jsonpath_rfc9535
import pytest

from rdap_negotiator.contacts import conversion, forms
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

pytestmark = needs_corpus

CONTACT_DATA = {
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


def without(node, members):
    if isinstance(node, dict):
        return {
            name: without(value, members) for name, value in node.items() if name not in members
        }
    return [without(each, members) for each in node] if isinstance(node, list) else node


def values_of(vcard_array):
    for name, parameters, _, value in vcard_array[1]:
        if name.lower() in CONTACT_DATA:
            for each in every_node([value, parameters.get("label"), parameters.get("cc")]):
                if isinstance(each, str) and each != "tel:":
                    yield from filter(str.strip, re.split(r"\\n|[\r\n]", each))


@pytest.mark.parametrize("form", [None, *MEMBERS])
def test_every_response_is_served_whole(proxy, form):
    for name, sent in corpus().items():
        kind = name.partition("-")[0]
        status = int(sent.get("errorCode", 200))
        proxy.backend.respond_with((CORPUS / name).read_bytes(), status)
        path = {"search": "/domains?name=a*", "error": "/domain/a", "help": "/help"}.get(
            kind, f"/{kind}/a"
        )
        answer = proxy.get(path, accept_exts(form) if form else {})
        assert answer.status == status, name

        declared = sent.get("rdapConformance", [])
        assert answer.json["rdapConformance"][: len(declared)] == declared
        ours = {"rdapConformance", "versioning_data", "versioning_help"}
        ours |= {"vcardArray", MEMBERS[form], "redacted"} if form else set()
        assert json.dumps(without(answer.json, ours)) == json.dumps(without(sent, ours)), name
        if form:
            check_conversion(sent, answer.json, form)


def check_conversion(sent, served, form):
    assert "vcardArray" not in json.dumps(served)
    cards.assert_redaction_is_true(served)
    for before, after in zip(
        objects_with(sent, "redacted"), objects_with(served, "redacted"), strict=True
    ):
        assert {str(it.get("name")) for it in after["redacted"]} == {
            str(it.get("name")) for it in before["redacted"]
        }
        assert all(
            it in after["redacted"] for it in before["redacted"] if "vcardArray" not in str(it)
        )
    for before, after in zip(
        objects_with(sent, "vcardArray"), objects_with(served, MEMBERS[form]), strict=True
    ):
        card = after[MEMBERS[form]]
        (cards.assert_fits_profile if form == "jscontact" else cards.assert_no_empty_values)(card)
        carried = cards.strings_in(card)
        assert [value for value in values_of(before["vcardArray"]) if value not in carried] == []


def verdict(sent, entry, key, form):
    """What becomes of one path, converted with no other entry beside it."""
    body = json.loads(json.dumps(sent | {"redacted": [entry]}))
    source = set(cards.leaves_selected(entry[key], body).values())
    conversion.convert(body, form)
    key_now = "prePath" if key == "postPath" and key not in body["redacted"][0] else key
    paths = [new[key_now] for new in body["redacted"] if form.member in new.get(key_now, "")]
    if not paths:
        return "dropped"
    shown = {
        value
        for path in paths
        for node in jsonpath_rfc9535.find(path, body).values()
        for value in cards.whole_values(node)
    }
    values = {each for each in source if each.strip()}
    if body["redacted"][0].get("method", "removal") == "removal" and key_now == "prePath":
        is_true = not shown and (key == "prePath" or "" in source or not values)
    else:
        is_true = values <= shown if key == "postPath" else bool(source) == bool(shown)
    return "translated" if is_true else "false"


@pytest.mark.parametrize("variant", [("jscard", False), ("jscontact", False), ("jscontact", True)])
def test_no_path_becomes_false_and_few_are_dropped(variant):
    verdicts = Counter(
        verdict(sent, entry, key, forms.form_named(*variant))
        for sent in corpus().values()
        for entry in sent.get("redacted", ())
        for key in ("prePath", "postPath", "replacementPath")
        if "vcardArray" in entry.get(key, "")
    )
    print(dict(verdicts))
    assert verdicts["false"] == 0
    assert verdicts["dropped"] * 10 < verdicts["translated"]
