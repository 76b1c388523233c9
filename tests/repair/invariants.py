"""Assertions that compare any response with its repaired form."""

import re

from jsonpath_rfc9535 import JSONPathError

from tests.repair.support import select
from tests.support.samples import every_node, objects_with

PATH_MEMBERS = ("prePath", "postPath", "replacementPath")


def assert_values_are_kept(before, after, placeholders=()):
    """Assert that every string survives in some form, unless it is a configured placeholder."""
    kept = {text.lower() for text in _list_strings(after)}
    # The values of one `fn` are joined, and a number's spaces become hyphens.
    kept |= {word for text in kept for word in text.split()}
    kept |= {text.replace("-", " ") for text in kept if text.startswith("tel:")}
    # A property is removed with its placeholder, including its name, parameters and value type.
    for node in every_node(before):
        values = _list_strings(node[3:4]) if isinstance(node, list) else []
        if any(_is_placeholder(value, placeholders) for value in values):
            kept.update(text.lower() for text in _list_strings(node[:3]))
    for text in _list_strings(before):
        timestamp = re.match(r"\d{4}-\d\d-\d\d", text) and text[:19].replace(" ", "T").lower()
        assert (
            re.sub("/(32|128)$", "", text.lower()) in kept
            or text.lower() in kept
            or _is_placeholder(text, placeholders)
            or (timestamp and any(kept_text.startswith(timestamp) for kept_text in kept))
            or (text.isdigit() and int(text) == after.get("errorCode"))
            or text == "{}"
        ), text


def assert_paths_stay_true(before, after):
    """Assert that the backend's entries remain as true as they were, and new entries are true."""
    old_entries, new_entries = list_redacted_entries(before), list_redacted_entries(after)
    assert [entry for entry in old_entries if entry not in new_entries] == []
    for entry in new_entries:
        for member in entry.keys() & PATH_MEMBERS:
            if entry in old_entries:
                _assert_backend_path_stays_true(entry, member, before, after)
            else:
                assert _is_path_true(entry, member, after), entry


def list_redacted_entries(document):
    owners = objects_with(document, "redacted")
    return [entry for owner in owners for entry in owner["redacted"] or ()]


def _assert_backend_path_stays_true(entry, member, before, after):
    try:
        if not _is_path_true(entry, member, before):
            return
    except JSONPathError:
        return
    assert _is_path_true(entry, member, after), entry
    if member != "prePath":
        shown_before = [value for value in select(entry[member], before) if isinstance(value, str)]
        shown_after = select(entry[member], after)
        assert set(_list_strings(shown_after)) >= set(_list_strings(shown_before)), entry


def _is_path_true(entry, member, document):
    matches = select(entry[member], document)
    if member == "prePath":
        return not matches
    return bool(matches) and not (entry.get("method") == "emptyValue" and _list_strings(matches))


def _list_strings(value):
    return [node for node in every_node(value) if isinstance(node, str) and node.strip()]


def _is_placeholder(text, placeholders):
    folded = {placeholder.casefold() for placeholder in placeholders}
    lines = re.sub("^(tel|mailto):", "", text).casefold().splitlines()
    return all(line.strip() in folded for line in lines)
