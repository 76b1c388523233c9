"""Real servers' responses, through a real server."""

import json
import re

import pytest

from tests.support import cards
from tests.support.samples import (
    CORPUS,
    MEMBERS,
    corpus,
    every_node,
    holders,
    listing,
    needs_corpus,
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
        proxy.backend.answer((CORPUS / name).read_bytes(), status)
        path = {"search": "/domains?name=a*", "error": "/domain/a", "help": "/help"}.get(
            kind, f"/{kind}/a"
        )
        answer = proxy.get(path, listing(form) if form else {})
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
    for before, after in zip(holders(sent, "redacted"), holders(served, "redacted"), strict=True):
        for old, new in zip(before["redacted"], after["redacted"], strict=True):
            assert new == old or ("vcardArray" in str(old) and new.get("name") == old.get("name"))
    for before, after in zip(
        holders(sent, "vcardArray"), holders(served, MEMBERS[form]), strict=True
    ):
        card = after[MEMBERS[form]]
        (cards.assert_fits_profile if form == "jscontact" else cards.assert_no_empty_values)(card)
        carried = cards.strings_in(card)
        assert [value for value in values_of(before["vcardArray"]) if value not in carried] == []
