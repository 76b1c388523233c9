"""Domain names in their two forms: A-labels (`xn--mlle-gra`) and U-labels (`mølle`).

The mapping is UTS 46, non-transitional, from the `idna` package. Python's own "idna" codec
implements IDNA 2003, which turns "faß.example" into "fass.example", a different domain.
"""

from urllib.parse import quote, unquote_to_bytes

import idna

from rdap_negotiator.json import exact
from rdap_negotiator.json.exact import JsonObject

# The kinds of lookup whose argument is a domain name.
NAME_KINDS = ("domain", "nameserver")

_A_LABEL_PREFIX = "xn--"
_MAX_NAME_LENGTH = 256  # With a trailing dot. The time that Punycode takes is quadratic.
# Decoded, these would change the structure of a path for some backend.
_PATH_DELIMITERS = frozenset("/\\?#%;")


def to_ascii(name: str) -> str:
    """Return a name in lower case and with A-labels, without checking that it is valid.

    Raises UnicodeError if the name is too long, or has a character that UTS 46 disallows.
    """
    mapped = name.lower() if name.isascii() else idna.uts46_remap(name, std3_rules=False)
    if len(mapped) > _MAX_NAME_LENGTH:
        raise UnicodeError("the name is too long")
    return ".".join(
        label if label.isascii() else _A_LABEL_PREFIX + label.encode("punycode").decode()
        for label in mapped.split(".")
    )


def to_unicode(name: str) -> str | None:
    """Return a name with U-labels, or None if it has no A-label or has an invalid one."""
    name = name.lower() if name.isascii() else ""
    if _A_LABEL_PREFIX not in name or len(name) > _MAX_NAME_LENGTH:
        return None
    try:
        decoded = ".".join(
            idna.ulabel(label) if label.startswith(_A_LABEL_PREFIX) else label
            for label in name.split(".")
        )
        return decoded if decoded != name and to_ascii(decoded) == name else None
    except ValueError:
        return None


def normalize_lookup_path(path: str) -> str:
    """Return the path of a domain or nameserver lookup, with the name in lower-case A-labels.

    Both paths are percent-encoded. A name that cannot be converted safely stays as it is. An ASCII
    name is not validated, so that reverse zones and unusual old names are still found.
    """
    trimmed = path.rstrip("/")
    parent, _, segment = trimmed.rpartition("/")
    if parent.rstrip("/").rpartition("/")[2].lower() not in NAME_KINDS:
        return path
    encoded_name, semicolon, parameters = segment.partition(";")
    try:
        name = unquote_to_bytes(encoded_name.encode("latin-1")).decode()
        normalized = to_ascii(name)
        if not name.isascii():
            idna.encode(normalized)  # This validates the name.
    except ValueError:
        return path
    if normalized in (name, "", ".", "..") or not _PATH_DELIMITERS.isdisjoint(normalized):
        return path
    return f"{parent}/{quote(normalized, safe='*:')}{semicolon}{parameters}{path[len(trimmed) :]}"


def add_unicode_name(rdap_object: JsonObject) -> bool:
    """Add `unicodeName` to an object whose `ldhName` has an A-label. Returns whether it did.

    The backend's own `unicodeName` is never replaced, nor one that it declares as redacted.
    """
    if "unicodeName" in rdap_object:
        return False
    ldh_name = exact.parse_member(rdap_object, "ldhName")
    unicode_name = to_unicode(ldh_name) if type(ldh_name) is str else None
    if unicode_name is None or "unicodeName" in str(exact.parse_member(rdap_object, "redacted")):
        return False
    rdap_object["unicodeName"] = unicode_name
    return True
