"""Recognizing the profile's own redaction paths, for which the redaction guard can be skipped.

The guard costs several times as much as the whole pass. The paths of RP, Appendix E say that a
contact's handle or one of its properties is gone, or that its name or a part of its address is
empty. No fix can make one of them false, except the fix that gives a phone number a type, which
therefore keeps the guard. A property test compares the result with and without this shortcut.
"""

import re
from functools import lru_cache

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
        _PROPERTY % r"\[1\]\.type=='(?:voice|fax)'",
    ),
    "postPath": (
        _PROPERTY % r"\[0\]=='fn'" + r"\[3\]",
        _PROPERTY % r"\[0\]=='adr'" + r"\[3\]\[(?::3|[0-5])\]",
    ),
    "replacementPath": (_PROPERTY % r"\[0\]=='contact-uri'",),
}
_PATH_PATTERNS = {
    member: re.compile(f"{_OWNER}(?:{'|'.join(fields)})")
    for member, fields in _FIELD_PATTERNS.items()
}
_MAX_PATH_LENGTH = 200


def has_only_profile_paths(node: Node) -> bool:
    """Return whether every path in an object's `redacted` member is one of the profile's."""
    entries = node.members.get("redacted") or []
    if type(entries) is not list:
        return False
    for entry in entries:
        if type(entry) is not dict:
            return False
        for member in _PATH_PATTERNS:
            path = entry.get(member)
            if path is not None and not (
                type(path) is str and len(path) < _MAX_PATH_LENGTH and _matches(member, path)
            ):
                return False
    return True


@lru_cache(maxsize=1024)
def _matches(member: str, path: str) -> bool:
    return _PATH_PATTERNS[member].fullmatch(path) is not None
