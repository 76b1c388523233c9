"""What must hold between a response and its repaired form."""

import re

from jsonpath_rfc9535 import JSONPathError

from tests.repair.support import selected
from tests.support.samples import every_node, objects_with

PATHS = ("prePath", "postPath", "replacementPath")


def _texts(node):
    return [each for each in every_node(node) if isinstance(each, str) and each.strip()]


def _is_listed(text, placeholders):
    words = {each.casefold() for each in placeholders}
    lines = re.sub("^(tel|mailto):", "", text).casefold().splitlines()
    return all(line.strip() in words for line in lines)


def assert_values_are_kept(before, after, placeholders=()):
    kept = {each.lower() for each in _texts(after)}
    removed = [
        each
        for each in every_node(before)
        if isinstance(each, list) and any(_is_listed(it, placeholders) for it in _texts(each[3:4]))
    ]
    # A property goes together with its placeholder, and so do the words that describe it.
    kept.update(text.lower() for each in removed for text in _texts(each[:3]))
    for text in _texts(before):
        moment = re.match(r"\d{4}-\d\d-\d\d", text) and text[:19].replace(" ", "T").lower()
        assert (
            re.sub("/(32|128)$", "", text.lower()) in kept
            or text.lower() in kept
            or _is_listed(text, placeholders)
            or (moment and any(each.startswith(moment) for each in kept))
            or (text.isdigit() and int(text) == after.get("errorCode"))
            or text == "{}"
        ), text


def entries(document):
    return [
        each for holder in objects_with(document, "redacted") for each in holder["redacted"] or ()
    ]


def is_true(entry, member, document):
    found = selected(entry[member], document)
    if member == "prePath":
        return not found
    return bool(found) and not (entry.get("method") == "emptyValue" and _texts(found))


def assert_paths_stay_true(before, after):
    """The backend's entries stay, as true as they were. Those that are new are true."""
    old, new = entries(before), entries(after)
    assert [each for each in old if each not in new] == []
    for entry in new:
        for member in entry.keys() & PATHS:
            if entry not in old:
                assert is_true(entry, member, after), entry
                continue
            try:
                was_true = is_true(entry, member, before)
            except JSONPathError:
                continue
            if was_true:
                assert is_true(entry, member, after), entry
            if was_true and member != "prePath":
                shown = set(_texts(selected(entry[member], after)))
                was_shown = [it for it in selected(entry[member], before) if isinstance(it, str)]
                assert shown >= set(_texts(was_shown)), entry
