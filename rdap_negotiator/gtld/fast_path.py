"""Recognizing the profile's own redaction paths, for which the redaction guard can be skipped.

The guard costs several times as much as the whole pass. The paths of RP, Appendix E say that a
contact's handle or one of its properties is gone, or that its name, its email or a part of its
address is empty or replaced. Only a fix that gives a phone number a type or removes a property can
make one of them false, and those keep the guard. A property test compares the result with and
without this shortcut.

Some servers write the filter for a phone number with one "=". The guard cannot evaluate that path,
and would block every new property. Here it counts as the profile's path, which it is meant to be.
"""

import re
from functools import lru_cache

from rdap_negotiator.json import exact
from rdap_negotiator.repair.nodes import Node

_OWNER = (
    r"\$(?:\.[a-z]+SearchResults\[\d+\])?"
    r"(?:\.entities\[(?:\d+|\?\(@\.roles\[0\]=='[a-z]+'\))\])?"
)
_PROPERTY = r"\.vcardArray\[1\]\[\?\(@%s\)\]"
_FIELD_PATTERNS = {
    "prePath": (
        r"\.handle",
        _PROPERTY % r"\[0\]=='(?:org|email|tel|url|title|role)'",
        _PROPERTY % r"\[1\]\.type==?'(?:voice|fax)'",
    ),
    "postPath": (
        _PROPERTY % r"\[0\]=='(?:fn|email)'" + r"\[3\]",
        _PROPERTY % r"\[0\]=='adr'" + r"\[3\]\[(?::3|[0-5])\]",
    ),
    "replacementPath": (_PROPERTY % r"\[0\]=='contact-uri'",),
}
_PATH_PATTERNS = {
    member: re.compile(f"{_OWNER}(?:{'|'.join(fields)})")
    for member, fields in _FIELD_PATTERNS.items()
}
_MAX_CACHED_BYTES = 8192


def has_only_profile_paths(node: Node) -> bool:
    """Return whether every path in an object's `redacted` member is one of the profile's."""
    text = exact.dumps(node.members.get("redacted"))  # A server repeats the same few members.
    return len(text) <= _MAX_CACHED_BYTES and _has_only_profile_paths(text)


@lru_cache(maxsize=256)
def _has_only_profile_paths(text: bytes) -> bool:
    entries = exact.loads(text)
    return type(entries) is list and all(
        type(entry) is dict and (member not in entry or pattern.fullmatch(str(entry[member])))
        for entry in entries
        for member, pattern in _PATH_PATTERNS.items()
    )
