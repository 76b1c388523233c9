"""Text formatting for the terminal report, the HTML report and the TOML that `check` suggests."""

import re
from collections.abc import Iterable, Sequence

from rdap_negotiator.json.formats import escape_unprintable

# Bidirectional overrides and isolates, which would reverse the rest of the report's line.
_BIDI_CONTROLS = re.compile("[\u202a-\u202e\u2066-\u2069]")


def format_count(count: int, noun: str, plural: str = "") -> str:
    """Return a number with its noun, such as "1 line" or "1,200 lines"."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def format_names(names: Sequence[str], limit: int) -> str:
    """Join the first `limit` names with commas, and say how many more there are."""
    listed = ", ".join(shorten(name, 50) for name in names[:limit])
    return f"{listed} and {len(names) - limit} more" if len(names) > limit else listed


def shorten(text: str, max_length: int) -> str:
    return text if len(text) <= max_length else text[: max_length - 3] + "..."


def escape_controls(text: str) -> str:
    """Make untrusted text safe to display on one line, by escaping its control characters."""
    return _BIDI_CONTROLS.sub(lambda match: f"\\u{ord(match[0]):x}", escape_unprintable(text))


def format_toml_array(strings: Iterable[str]) -> str:
    return f"[{', '.join(map(format_toml_string, strings))}]"


def format_toml_string(text: str) -> str:
    """Quote text as a one-line TOML string that contains no terminal control characters."""
    return '"' + "".join(map(_escape_toml_character, text)) + '"'


def _escape_toml_character(character: str) -> str:
    if character in '"\\':
        return "\\" + character
    if character.isprintable():
        return character
    if "\ud800" <= character <= "\udfff":  # TOML cannot express a lone surrogate.
        return "\\uFFFD"
    return f"\\U{ord(character):08X}"
