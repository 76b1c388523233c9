"""Parsing what operators name on the command line and in lists: lookups, URLs, names and zones."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain, dropwhile, islice
from typing import NamedTuple
from urllib.parse import unquote

from rdap_negotiator.history import keys
from rdap_negotiator.rdap.routes import LOOKUP_KINDS

MAX_LINE_LENGTH = 1 << 18  # No name and no record of a zone is this long.
_MAX_TARGET_LENGTH = 4096
_LINES_TO_SNIFF = 1000

_LOOKUP_AT_END_OF_URL = re.compile(
    r"/(?:(ip)/([^/]+(?:/[0-9]+)?)|(autnum|domain|nameserver|entity)/([^/]+))/?$", re.IGNORECASE
)
_LIST_COMMENT = re.compile(r"(?:^|\s)#(?:\s.*|$)|^#.*")
_NOT_A_TARGET = "That is no domain name, RDAP URL or lookup such as entity/HANDLE."

_ZONE_FILE_LINE = re.compile(
    r"\$(ORIGIN|TTL)\s|[^\s#;/]*\s+(([0-9]\w*|IN)\s+){0,2}(SOA|NS)\s+\S", re.IGNORECASE
)
_ZONE_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*"|;.*|[()]|(?:[^\s;()"\\]|\\.)+')
_TTL_OR_CLASS = re.compile("[0-9][0-9smhdw]*|in|ch|hs|cs", re.IGNORECASE)
_ZONE_TOKENS_NEEDED = 5  # The owner, TTL, class, type, and the start of the data.


class Target(NamedTuple):
    """One entry of a crawl's list: a lookup to send, or the reason why the entry is not valid."""

    location: str  # For messages, such as "names.txt:12".
    text: str  # For messages: the entry as it was written.
    kind: str = ""
    argument: str = ""
    error: str | None = None

    def build_unique_name(self) -> str:
        """Return the target's key or, if it is not valid, a text made of all its fields.

        A crawl's checkpoint is stored under a digest of these names. If this format or the text
        of an error changes, an unfinished crawl of a list with that error starts over.
        """
        return keys.try_build_key(self.kind, self.argument) or (
            f"Target(where={self.location!a}, text={self.text!a}, kind={self.kind!a},"
            f" argument={self.argument!a}, fault={self.error!a})"
        )


def parse_targets(file_name: str, lines: Iterable[str]) -> Iterator[Target]:
    """Yield the targets of a list with one on each line, or the delegations of a zone file."""
    lines = iter(lines)
    first_lines = list(islice(lines, _LINES_TO_SNIFF))
    all_lines = chain(first_lines, lines)
    if any(map(_ZONE_FILE_LINE.match, first_lines)):
        return _ZoneParser(file_name).parse(all_lines)
    return _parse_list(file_name, all_lines)


def parse_object_name(text: str) -> str:
    """Return the key of the one object that a name such as "entity/A-1" means. Raises ValueError.

    Unlike in a lookup, a range may be written with both ends: "ip/192.0.2.10-192.0.2.20".
    """
    kind, _, argument = text.strip().lstrip("/").partition("/")
    kind, argument = kind.lower(), unquote(argument)
    if kind not in ("ip", "autnum") or "-" not in argument:
        return _require_key(kind, argument)
    first, _, last = argument.partition("-")
    if kind == "ip":
        return keys.build_object_key({"startAddress": first, "endAddress": last}, kind)
    return keys.build_object_key({"startAutnum": first, "endAutnum": last}, kind)


def _require_key(kind: str, argument: str) -> str:
    """Build a key leniently. If that fails, the strict function raises with the reason."""
    return keys.try_build_key(kind, argument) or keys.build_query_key(kind, argument)


def _parse_list(file_name: str, lines: Iterable[str]) -> Iterator[Target]:
    for line_number, line in enumerate(lines, 1):
        # A spreadsheet saves a column with quotes, and a separator for each empty cell beside it.
        text = _LIST_COMMENT.sub("", line.strip()).strip().strip(",;").strip()
        if text[:1] == text[-1:] and text[:1] in "\"'":
            text = text[1:-1].strip()
        if text and not text.startswith("#"):
            yield _build_target(f"{file_name}:{line_number}", text, display_text=text)


def _build_target(location: str, text: str, *, display_text: str) -> Target:
    if len(text) > _MAX_TARGET_LENGTH:
        return Target(location, f"{display_text[:40]}...", error=_NOT_A_TARGET)
    try:
        if "\udcff" in text:  # The reader's stand-in for a byte that it could not decode.
            raise ValueError("This is not UTF-8 or UTF-16; save the file as UTF-8.")
        kind, argument = _parse_lookup(text)
        _require_key(kind, argument)
    except ValueError as error:
        return Target(location, display_text, error=str(error))
    return Target(location, display_text, kind, argument)


def _parse_lookup(text: str) -> tuple[str, str]:
    """Return the kind and the decoded argument of a lookup, a URL or a bare name.

    A URL's host is ignored. Raises ValueError.
    """
    kind, slash, argument = text.strip().lstrip("/").partition("/")
    if slash and kind.lower() in LOOKUP_KINDS:
        return kind.lower(), unquote(argument.removesuffix("/"))
    if match := _LOOKUP_AT_END_OF_URL.search(re.split("[?#]", text)[0]):
        return (match[1] or match[3]).lower(), unquote(match[2] or match[4])
    if keys.try_build_key("ip", text):
        return "ip", text
    if re.fullmatch("(?i)AS[0-9]+", text):
        return "autnum", text[2:]
    if key := keys.try_build_key("domain", text):
        # A word with no dot is probably a column heading, and a final number a mistyped address.
        is_name = ("." in key or "." in text) and not key.rpartition(".")[2].isdecimal()
        if is_name and (not slash or key.endswith(".arpa")):
            return "domain", key.partition("/")[2]
    raise ValueError(_NOT_A_TARGET)


class _ZoneEntry(NamedTuple):
    """A directive or a record of a zone file. Parentheses let it span several lines."""

    line_number: int
    has_owner: bool  # An entry that starts with white space has the previous one's owner.
    tokens: list[str]  # Only the first few. ["("] stands for a parenthesis that is never closed.


class _ZoneParser:
    """Finds the names that a zone file delegates (RFC 1035, 5.1), reading only owners and types.

    Names are kept in lower case with no final dot, so the root is "". None means unknown.
    """

    def __init__(self, file_name: str) -> None:
        self._file_name = file_name
        self._origin: str | None = None
        self._apex: str | None = None
        self._owner: str | None = None
        self._last_delegation: str | None = None

    def parse(self, lines: Iterable[str]) -> Iterator[Target]:
        """Yield a target for each owner of NS records other than the apex, and for each error."""
        for entry in _split_zone_entries(lines):
            location, first_token = f"{self._file_name}:{entry.line_number}", entry.tokens[0]
            if first_token == "(":
                error = "It is never closed, so the rest of the zone cannot be read."
                yield Target(location, first_token, error=error)
            elif first_token.startswith("$"):
                if target := self._parse_directive(location, entry.tokens):
                    yield target
            elif target := self._parse_record(location, entry):
                yield target

    def _parse_directive(self, location: str, tokens: list[str]) -> Target | None:
        directive = tokens[0].lower()
        if directive == "$origin" and len(tokens) > 1:
            origin = _make_absolute(tokens[1].lower(), self._origin or "") or ""
            # Each relative origin adds to the last. What is cut off is too long to be valid anyway.
            self._origin = origin[: _MAX_TARGET_LENGTH + 1]
            if self._apex is None:
                self._apex = self._origin
        elif directive != "$ttl":
            error = "This is not followed; expand it with named-compilezone."
            return Target(location, tokens[0], error=error)
        return None

    def _parse_record(self, location: str, entry: _ZoneEntry) -> Target | None:
        first_token = entry.tokens[0]
        fields = entry.tokens
        if entry.has_owner:
            self._owner = _make_absolute(first_token.lower(), self._origin)
            fields = fields[1:]
        type_and_data = list(dropwhile(_TTL_OR_CLASS.fullmatch, fields))
        if len(type_and_data) < 2 or not type_and_data[0][0].isalpha():
            return Target(location, first_token.lower(), error="That is no record of a zone file.")

        record_type, owner = type_and_data[0].lower(), self._owner
        if record_type == "soa":
            self._apex = owner
            if self._origin is None:
                self._origin = owner
        elif record_type == "ns":
            if owner is None:
                if entry.has_owner and first_token != "@":
                    error = "The name is relative; put $ORIGIN at the top."
                    return Target(location, first_token, error=error)
            elif owner not in (self._apex, self._last_delegation):
                self._last_delegation = owner
                return _build_target(location, f"{owner}.", display_text=owner)
        return None


def _make_absolute(name: str, origin: str | None) -> str | None:
    """Return a name made absolute, without its final dot, or None if that needs an origin."""
    if name.endswith("."):
        return name[:-1]
    if name == "@" or origin is None:
        return origin
    return f"{name}.{origin}".removesuffix(".")


def _split_zone_entries(lines: Iterable[str]) -> Iterator[_ZoneEntry]:
    entry = _ZoneEntry(0, has_owner=False, tokens=[])
    open_parentheses = 0
    for line_number, line in enumerate(lines, 1):
        if not open_parentheses:
            entry = _ZoneEntry(line_number, has_owner=not line[:1].isspace(), tokens=[])
        if line.startswith("#"):
            continue
        for token in _ZONE_TOKEN.findall(line):
            if token == "(":
                open_parentheses += 1
            elif token == ")":
                open_parentheses = max(0, open_parentheses - 1)
            elif not token.startswith(";") and len(entry.tokens) < _ZONE_TOKENS_NEEDED:
                entry.tokens.append(token)
        if entry.tokens and not open_parentheses:
            yield entry
    if open_parentheses:
        yield entry._replace(tokens=["("])
