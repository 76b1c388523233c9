"""Extension identifiers and version identifiers: the built-in ones, and their grammar.

The grammar is that of draft-ietf-regext-rdap-versioning-04, sections 3.1 and 4.
"""

import re

# Identifiers in rdapConformance that this package implements or adds.
LEVEL_0 = "rdap_level_0"
VERSIONING = "versioning"
EXTS = "exts"
JSCARD = "jscard"
JSCONTACT = "jscontact"
NO_JCARD = "noJcard"
HISTORY = "history_0"
CIDR0 = "cidr0"
REDACTED = "redacted"

# The built-in versioning types. An opaque version is the bare extension identifier, and a maturity
# version adds "-MAJOR.MINOR".
OPAQUE = "opaque"
MATURITY = "maturity"
MATURITY_PATTERN = r"(0|[1-9][0-9]*)\.(0|[1-9][0-9]*)"

# The pattern below in words, for error messages.
IDENTIFIER_GRAMMAR = "an extension identifier: a letter, then letters, digits and underscores"
_IDENTIFIER_PATTERN = "[A-Za-z][A-Za-z0-9_]*"
is_extension_identifier = re.compile(_IDENTIFIER_PATTERN).fullmatch
is_version_identifier = re.compile(_IDENTIFIER_PATTERN + "(-[A-Za-z0-9.]+)?").fullmatch


def version_sort_key(version: str) -> list[tuple[int, str]]:
    """Return a key that sorts versions by precedence. Digits compare as numbers: 1.9 < 1.10."""
    tokens = re.findall("[0-9]+|[A-Za-z]+", version.partition("-")[2])
    return [(int(token), "") if token.isdigit() else (-1, token) for token in tokens]


def spell_with_underscores(version: str) -> str:
    """Turn `name-0.2` into `name_0_2`, the spelling of draft-ietf-regext-rdap-x-media-type-04."""
    return version.replace("-", "_").replace(".", "_")
