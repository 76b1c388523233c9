"""Parsing the common subset of JSONPath (RFC 9535), and formatting paths.

The subset has names, indexes, slices, wildcards, unions, descendant segments, and filters that
test for existence or compare with a string. A few common syntax errors are tolerated. A bracket
that contains anything else is parsed as the selector UNPARSED, so that callers can still inspect
the rest of the path. The evaluator hands such a path to fallback.py.
"""

import re
import string
import sys
from collections.abc import Callable, Iterable, Sequence
from functools import wraps
from typing import Any, NamedTuple, TypeVar

from msgspec import Struct

from rdap_negotiator.json import exact
from rdap_negotiator.json.cache import BoundedCache

T = TypeVar("T")

# The member names and array indexes that lead to a JSON value. Each one is called a step.
Location = tuple[str | int, ...]

# A member name, an array index, a slice, WILDCARD, a Filter or UNPARSED.
Selector = Any

WILDCARD = slice(None)
UNPARSED = object()

_TOKEN = re.compile(
    r"""
    \s*(
        '(?:[^'\\]|\\.)*' | "(?:[^"\\]|\\.)*"   # a string
        | -?[0-9]+(?![\w-])                     # an integer
        | \w[\w-]*                              # a name
        | \.\. | == | != | && | \|\|            # an operator of two characters
        | \S
    )
    """,
    re.VERBOSE,
)
_END_OF_PATH = ""  # the token that follows the last one
_is_integer = re.compile("-?[0-9]{1,18}").fullmatch
_is_member_name = re.compile(r"\w[\w-]*").fullmatch
_allows_dot_notation = re.compile("[A-Za-z_][A-Za-z0-9_]*").fullmatch
_NEEDS_ESCAPE = re.compile(r"['\\\x00-\x1f]")
_ASCII_LETTERS = string.ascii_letters.encode()
_MAX_CONDITIONS = 32  # in one filter, after its parentheses are multiplied out

PATH_CACHES: list[BoundedCache[str, Any]] = []


class UnresolvablePathError(ValueError):
    """What a path selects cannot be determined, or not at a bounded cost."""


class Condition(Struct, frozen=True):
    """One test in a filter, such as `@.roles[0]=='abuse'`."""

    steps: Location  # from `@` to the value that is tested
    operator: str | None = None  # "==", "!=" or "in"; None tests for existence
    literal: str | None = None


class Filter(Struct, frozen=True):
    """A filter selector. A value matches if it meets every condition of some alternative."""

    alternatives: tuple[tuple[Condition, ...], ...]


class Segment(NamedTuple):
    """One segment of a path, such as `.name`, `[0,2]` or `..[?@.name]`."""

    selectors: tuple[Selector, ...]
    descends: bool = False  # whether it is a descendant segment (`..`)
    offset: int = 0  # where it starts in the text of the path


class Query(Struct, frozen=True, eq=False):
    """A parsed path."""

    text: str
    segments: tuple[Segment, ...]
    is_fully_parsed: bool  # False if any selector is UNPARSED


def cache_by_path(
    max_bytes: int, bytes_per_punctuation: int = 200
) -> Callable[[Callable[[str], T]], Callable[[str], T]]:
    """Cache a function that parses a path into an immutable value, or raises UnresolvablePathError.

    The error is cached too, because a backend repeats an invalid path as often as a valid one.
    `bytes_per_punctuation` is the most memory that the value takes for each such character.
    """

    def decorate(parse: Callable[[str], T]) -> Callable[[str], T]:
        cache: BoundedCache[str, tuple[T] | tuple[()]] = BoundedCache(max_bytes)
        PATH_CACHES.append(cache)

        @wraps(parse)
        def parse_once(path: str) -> T:
            result = cache.get(path)
            if result is None:
                try:
                    result = (parse(path),)
                except UnresolvablePathError:
                    result = ()
                size = 3 * sys.getsizeof(path) + bytes_per_punctuation * count_punctuation(path)
                cache.put(path, result, size)
            if not result:
                raise UnresolvablePathError
            return result[0]

        return parse_once

    return decorate


@cache_by_path(max_bytes=4 * 2**20)
def parse_query(path: str) -> Query:
    """Parse a path. Raises UnresolvablePathError if it cannot even be split into segments."""
    try:
        segments = _Parser(path).parse_path()
    except (ValueError, RecursionError):
        raise UnresolvablePathError from None
    return build_query(path, segments)


def parse_query_in_halves(path: str, separator: str) -> Query:
    """Like `parse_query`, but cache separately the parts before and from a segment like `.name`.

    A path that is new as a whole, because it quotes a handle, often has a part that is not.
    """
    head_text, found, rest = path.partition(separator)
    try:
        head = parse_query(head_text)
    except UnresolvablePathError:  # The separator may be inside a bracket.
        return parse_query(path)
    if not found or not head.is_fully_parsed:
        return parse_query(path)
    tail = parse_query(f"${separator}{rest}")
    shift = len(head_text) - len("$")
    shifted = [
        Segment(selectors, descends, offset + shift)
        for selectors, descends, offset in tail.segments
    ]
    return Query(path, (*head.segments, *shifted), tail.is_fully_parsed)


def build_query(text: str, segments: tuple[Segment, ...]) -> Query:
    """Build a query from segments that are already parsed. `text` must be the same path."""
    is_fully_parsed = all(UNPARSED not in segment.selectors for segment in segments)
    return Query(text, segments, is_fully_parsed)


def find_sole_condition(segment: Segment) -> Condition | None:
    """Return the condition of a segment that is just `[?condition]`, and None for any other."""
    match segment:
        case Segment(selectors=[Filter(alternatives=[[condition]])], descends=False):
            return condition
    return None


def count_punctuation(path: str) -> int:
    """Count the characters other than ASCII letters, which decide what parsing a path costs."""
    return len(path.encode("ascii", "replace").translate(None, _ASCII_LETTERS))


def format_location(location: Iterable[str | int]) -> str:
    """Format a location as a path without the leading `$`, such as `.items[0]['first-name']`."""
    return "".join(format_segment([format_selector(step)]) for step in location)


def format_segment(selectors: Sequence[str]) -> str:
    """Join formatted selectors into a segment, in dot notation where that is valid."""
    if len(selectors) == 1 and selectors[0][0] == "'":
        name = selectors[0][1:-1]
        if _allows_dot_notation(name):
            return "." + name
    return f"[{','.join(selectors)}]"


def format_selector(step: str | int) -> str:
    return quote_string(step) if isinstance(step, str) else str(step)


def quote_string(text: str) -> str:
    """Format text as a JSONPath string literal, in single quotes."""
    return "'" + _NEEDS_ESCAPE.sub(_escape_character, text) + "'"


def _escape_character(match: re.Match[str]) -> str:
    character = match[0]
    return "\\" + character if character in "'\\" else f"\\u{ord(character):04x}"


_Alternatives = list[tuple[Condition, ...]]


class _Parser:
    """A recursive descent parser for one path. Its methods raise ValueError."""

    def __init__(self, path: str) -> None:
        self._token_matches = list(_TOKEN.finditer(path))
        self._tokens = [match[1] for match in self._token_matches] + [_END_OF_PATH]
        self._position = 0
        self._is_inside_bracket = False

    def parse_path(self) -> tuple[Segment, ...]:
        self._expect("$")
        segments = self._parse_segments()
        self._expect(_END_OF_PATH)
        return segments

    # Segments and selectors

    def _parse_segments(self) -> tuple[Segment, ...]:
        segments = []
        while self._peek() in (".", "..", "["):
            offset = self._token_matches[self._position].start(1)
            descends = self._accept("..")
            self._accept(".")  # Also before a bracket: published examples have that stray dot.
            segments.append(Segment(self._parse_segment_selectors(), descends, offset))
        return tuple(segments)

    def _parse_segment_selectors(self) -> tuple[Selector, ...]:
        if self._accept("["):
            if self._is_inside_bracket:  # On an error, the outermost bracket is skipped whole.
                return self._parse_bracket()
            return self._parse_or_skip_bracket()
        if self._accept("*"):
            return (WILDCARD,)
        if _is_member_name(self._peek()):
            return (self._advance(),)
        raise ValueError("expected a member name")

    def _parse_or_skip_bracket(self) -> tuple[Selector, ...]:
        """Parse an outermost bracket, or skip it as UNPARSED if it is outside the subset."""
        start = self._position
        self._is_inside_bracket = True
        try:
            return self._parse_bracket()
        except ValueError:
            self._position = start
            self._skip_bracket()
            return (UNPARSED,)
        finally:
            self._is_inside_bracket = False

    def _parse_bracket(self) -> tuple[Selector, ...]:
        selectors = [self._parse_selector()]
        while self._accept(","):
            selectors.append(self._parse_selector())
        self._expect("]")
        return tuple(selectors)

    def _skip_bracket(self) -> None:
        depth = 1
        while depth:
            token = self._advance()
            if token == _END_OF_PATH:
                raise ValueError("expected ']'")
            if token == "[":
                depth += 1
            elif token == "]":
                depth -= 1

    def _parse_selector(self) -> Selector:
        if self._accept("*"):
            return WILDCARD
        if self._accept("?"):
            return Filter(tuple(self._parse_expression()))
        if self._peek().startswith(("'", '"')):
            return self._parse_string()
        return self._parse_index_or_slice()

    def _parse_index_or_slice(self) -> int | slice:
        start = self._parse_optional_integer()
        if not self._accept(":"):
            if start is None:
                raise ValueError("expected a selector")
            return start
        stop = self._parse_optional_integer()
        step = self._parse_optional_integer() if self._accept(":") else None
        if step == 0:
            raise ValueError("expected a step other than zero")
        return slice(start, stop, step)

    # Filters

    def _parse_expression(self) -> _Alternatives:
        """Parse `&&` and `||`, multiplying out: `(a || b) && c` gives `[(a, c), (b, c)]`."""
        alternatives = self._parse_operand()
        while self._accept("&&"):
            operand = self._parse_operand()
            alternatives = [left + right for left in alternatives for right in operand]
            _check_condition_count(alternatives)
        if self._accept("||"):
            alternatives += self._parse_expression()
            _check_condition_count(alternatives)
        return alternatives

    def _parse_operand(self) -> _Alternatives:
        if self._accept("("):
            alternatives = self._parse_expression()
            self._expect(")")
            return alternatives
        if self._accept("@"):
            return [(self._parse_condition(),)]
        return [(self._parse_reversed_comparison(),)]

    def _parse_condition(self) -> Condition:
        """Parse what follows `@`: a comparison, a test for membership, or one for existence."""
        segments = self._parse_segments()
        if self._peek() in ("==", "!="):
            steps, operator = _convert_to_location(segments), self._advance()
            return Condition(steps, operator, self._parse_string())
        # `@.roles[?@=='abuse']` is the standard way to say `'abuse' in @.roles`.
        inner = find_sole_condition(segments[-1]) if segments else None
        if inner is not None and not inner.steps and inner.operator == "==":
            return Condition(_convert_to_location(segments[:-1]), "in", inner.literal)
        return Condition(_convert_to_location(segments))

    def _parse_reversed_comparison(self) -> Condition:
        """Parse a comparison that starts with its string, such as `'abuse' in @.roles`."""
        literal = self._parse_string()
        operator = self._advance()
        if operator not in ("==", "!=", "in"):
            raise ValueError("expected a comparison")
        self._expect("@")
        return Condition(_convert_to_location(self._parse_segments()), operator, literal)

    # Literals and tokens

    def _parse_string(self) -> str:
        token = self._advance()
        if len(token) > 1 and token[0] == "'":  # Requote it for the JSON parser.
            token = '"' + token[1:-1].replace("\\'", "'").replace('"', '\\"') + '"'
        literal = exact.loads(token.encode())
        if type(literal) is not str:  # Python's equality is JSONPath's only for strings.
            raise ValueError("expected a string")
        return literal

    def _parse_optional_integer(self) -> int | None:
        return int(self._advance()) if _is_integer(self._peek()) else None

    def _peek(self) -> str:
        return self._tokens[self._position]

    def _advance(self) -> str:
        """Consume and return the next token. Never moves past the end."""
        token = self._tokens[self._position]
        if token != _END_OF_PATH:
            self._position += 1
        return token

    def _accept(self, token: str) -> bool:
        """Consume the next token if it is this one."""
        if self._tokens[self._position] != token:
            return False
        self._position += 1
        return True

    def _expect(self, token: str) -> None:
        if not self._accept(token):
            raise ValueError(f"expected {token!r}")


def _check_condition_count(alternatives: _Alternatives) -> None:
    if sum(map(len, alternatives)) > _MAX_CONDITIONS:
        raise ValueError("too many conditions")


def _convert_to_location(segments: Sequence[Segment]) -> Location:
    """Convert the segments of a singular query, which each have one name or one index."""
    steps = []
    for segment in segments:
        step = segment.selectors[0]
        if segment.descends or len(segment.selectors) > 1 or type(step) not in (str, int):
            raise ValueError("expected a singular query")
        steps.append(step)
    return tuple(steps)
