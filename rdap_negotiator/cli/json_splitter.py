"""Splits a stream of text into unparsed JSON values, in bounded memory, and recovers from errors.

The text is any sequence of values: one document, JSON Lines, or concatenated documents.
`JSONSplitter` keeps a window of it in a buffer, and finds the end of each value by the cheapest
means that applies: the line break in JSON Lines, msgspec for an array item, and otherwise the
standard library's parser.

Invalid JSON does not stop the split. The splitter guesses from the indentation where the next value
starts, and yields the invalid text as a chunk, so that the caller's parser reports the error.
"""

import json
import pickle
import re
import tempfile
from collections.abc import Callable, Iterator
from enum import Enum, auto
from typing import NamedTuple

import msgspec

# Both are in characters. The second equals the default of max_body_bytes.
_LOOKAHEAD_CHARS = 1 << 19
_MAX_ITEM_CHARS = 1 << 25
# A syntax error this close to the end of the buffer may only be a token that is cut in two.
_MAX_PARTIAL_TOKEN_CHARS = 16
# How much consumed text may stay in the buffer after an error.
_MAX_CONSUMED_CHARS = 1 << 13

_SEPARATORS = re.compile(r"[\s,\ufeff\x1a]*")
_VALUE_TERMINATOR = re.compile(r"[ \t]*(?:[\n,{}\[\]\ufeff\x1a\x1e]|\Z)")
_MEMBER_NAME = re.compile(r'\s*"((?:[^"\\]|\\.)*)"\s*:\s*')
# The group is empty if a string has no closing quote.
_TOKEN = re.compile(r'"[^"\\]*+(?:\\.[^"\\]*+)*+("?)|[{}\[\]\n]', re.DOTALL)
_BRACKET_OR_NEWLINE = re.compile(r"[{}\[\]\n]")
_LOOKS_LIKE_JSON = re.compile(r'(?m)\A\s*[{\[]|^(?:[^\S\n]|\ufeff)*+\[?\{\s*"')
_ARRAY_OF_CONTAINERS = re.compile(r"\[\s*[{\[]")
_NEWLINE = re.compile("\n")
_TWO_LINES = re.compile(r"(.*)\n\s*(.*)")
_MSGSPEC_TRAILING_ERROR = re.compile(r"trailing characters \(byte ([0-9]+)\)")

# Only the end of a value is wanted from these, so numbers are not converted.
_scan_with_json = json.JSONDecoder(strict=False, parse_int=len, parse_float=len).raw_decode
_scan_with_msgspec = msgspec.json.Decoder(msgspec.Raw).decode


class JSONChunk(NamedTuple):
    """The text of one JSON value and its position, or an error at that position."""

    text: str
    line: int
    column: int = 1
    item_number: int | None = None  # its position in an array, from 1
    conformance: str | None = None  # the unparsed rdapConformance of the enclosing response
    error: str | None = None


class _ScanFailure(Enum):
    """Why the end of a value was not found."""

    INVALID = auto()
    INCOMPLETE = auto()  # The value continues past the end of the buffer.


def split_json(
    read_text: Callable[[], str], is_item_array: Callable[[str], bool] | None = None
) -> Iterator[JSONChunk]:
    """Yield each top-level value of the text.

    `read_text` returns the next block of text, or "" at the end. If it raises OSError, the values
    before that point are yielded first.

    Passing `is_item_array` also splits a top-level array into its items. In an object too large for
    the buffer, it splits the members whose names `is_item_array` accepts.
    """
    return JSONSplitter(read_text, is_item_array).split()


class JSONSplitter:
    """The state of one call of `split_json`: a buffer of text, and a position in it."""

    def __init__(
        self, read_text: Callable[[], str], is_item_array: Callable[[str], bool] | None
    ) -> None:
        self._read_text = read_text
        self._is_item_array = is_item_array
        self._buffer = ""
        self._position = 0
        self._line_number = 1
        self._line_start = 0  # Negative if the start of the line has left the buffer.
        self._is_exhausted = False  # The rest of the input is all in the buffer.
        self._read_error: OSError | None = None

    def split(self) -> Iterator[JSONChunk]:
        if self._skip_separators() and not _LOOKS_LIKE_JSON.search(self._buffer):
            yield self._build_error_chunk("the file is not JSON or JSON Lines")
            return
        while first_character := self._skip_separators():
            if self._is_item_array and _ARRAY_OF_CONTAINERS.match(self._buffer, self._position):
                yield from self._split_array()
            elif end := self._find_json_line_end():
                yield self._take_until(end)
            elif first_character == "{" and self._is_item_array and self._is_large_item_container():
                yield from self._split_large_object()
            else:
                yield self._take_value(is_nested=False)
        if self._read_error:
            raise self._read_error

    def _split_array(self) -> Iterator[JSONChunk]:
        """Yield the items of the array that starts at the current position."""
        self._advance_to(self._position + 1)
        item_count = previous_length = 0
        while (first_character := self._skip_separators()) not in ("]", ""):
            item_count += 1
            # Items tend to be of similar size, so the previous one bounds the quick scan.
            end = self._find_end_quickly(2 * previous_length) if first_character == "{" else None
            chunk = self._take_until(end) if end else self._take_value(is_nested=True)
            previous_length = len(chunk.text)
            yield JSONChunk(chunk.text, chunk.line, chunk.column, item_count, error=chunk.error)
        if first_character:
            self._advance_to(self._position + 1)
        else:
            yield self._build_error_chunk("the array is never closed; the file may be cut short")

    def _split_large_object(self) -> Iterator[JSONChunk]:
        """Yield the items of the object's item arrays, each with the object's rdapConformance.

        That member may come after the items, so they wait in a temporary file until the end.
        """
        item_count, conformance = 0, None
        self._advance_to(self._position + 1)
        with tempfile.TemporaryFile() as spool:
            while self._skip_separators() and (
                member := _MEMBER_NAME.match(self._buffer, self._position)
            ):
                self._advance_to(member.end())
                if self._starts_item_array(member):
                    for chunk in self._split_array():
                        pickle.dump(chunk, spool)
                        item_count += 1
                elif member[1] == "rdapConformance":
                    conformance = self._take_value(is_nested=True).text
                else:
                    self._take_value(is_nested=True)
            spool.seek(0)
            for _ in range(item_count):
                yield pickle.load(spool)._replace(conformance=conformance)
        if self._buffer.startswith("}", self._position):
            self._advance_to(self._position + 1)
        else:
            message = "the object is not closed here; the file may be cut short"
            yield self._build_error_chunk(message)

    def _is_large_item_container(self) -> bool:
        """Return whether the object here runs past the buffer, and has an item array."""
        if self._is_exhausted or self._find_value_end() is not _ScanFailure.INCOMPLETE:
            return False
        position = self._position + 1
        while member := _MEMBER_NAME.match(self._buffer, position):
            if self._starts_item_array(member):
                return True
            try:
                _, value_end = _scan_with_json(self._buffer, member.end())
                position = self._buffer.index(",", value_end) + 1
            except (ValueError, RecursionError):
                break
        return False

    def _starts_item_array(self, member: re.Match[str]) -> bool:
        assert self._is_item_array
        return self._is_item_array(member[1]) and self._buffer.startswith("[", member.end())

    def _take_value(self, *, is_nested: bool) -> JSONChunk:
        """Consume the value at the current position, and grow the buffer until it fits."""
        while (end := self._find_value_end()) is _ScanFailure.INCOMPLETE:
            buffered = len(self._buffer) - self._position
            if not self._is_item_array:
                self._fill_buffer(2 * buffered)
            elif buffered < _MAX_ITEM_CHARS:
                self._fill_buffer(min(2 * buffered, _MAX_ITEM_CHARS))
            else:
                return self._take_bad_value("too large for one object", is_nested=is_nested)
        if isinstance(end, _ScanFailure):
            chunk = self._take_bad_value("not valid JSON", is_nested=is_nested)
            self._drop_consumed_text()
            return chunk
        return self._take_until(end)

    # Recovering from errors

    def _take_bad_value(self, cause: str, *, is_nested: bool) -> JSONChunk:
        """Consume text up to where the next value probably starts.

        If that point is beyond the buffer, the text is discarded and the chunk has an error.
        """
        # An array may have all its items on one line, which must not be searched for each of them.
        if is_nested and (bracket_end := self._find_closing_bracket(limit=None)):
            return self._take_until(bracket_end)
        next_value = self._build_next_value_pattern(is_nested=is_nested)
        match = next_value.search(self._buffer, self._position)
        end = match.start() if match else len(self._buffer)
        if is_nested and (bracket_end := self._find_closing_bracket(end)):
            return self._take_until(bracket_end)
        chunk = self._take_until(end)
        if match or self._is_exhausted:
            return chunk

        while self._skip_separators():
            if match := next_value.search(self._buffer, self._position):
                self._advance_to(match.start())
                break
            self._advance_to(len(self._buffer))
        message = f"{cause}, and nothing can be read from here to line {self._line_number}"
        return chunk._replace(text="", error=message)

    def _build_next_value_pattern(self, *, is_nested: bool) -> re.Pattern[str]:
        """Return a pattern for the line break before the value that follows a bad one."""
        if not self._buffer.startswith(("{", "["), self._position) or self._is_bad_json_line():
            return _NEWLINE
        # In a document of several lines, look for one that is indented no deeper than this one,
        # and that does not continue or close a value.
        line_prefix = self._buffer[max(0, self._line_start) : self._position]
        indent = len(line_prefix) - len(line_prefix.lstrip())
        closing_brackets = "}" if is_nested else r"}\]"
        return re.compile(rf'\n[ \t]{{0,{indent}}}[^\s",{closing_brackets}]')

    def _is_bad_json_line(self) -> bool:
        """Return whether this line belongs to JSON Lines, and does not open a longer document."""
        match = _TWO_LINES.match(self._buffer, self._position)
        if match is None:
            return False
        line, next_line = match.groups()
        return not line.rstrip().endswith(("{", "[", ",", ":")) and next_line.startswith("{")

    def _build_error_chunk(self, message: str) -> JSONChunk:
        return JSONChunk("", self._line_number, error=message)

    # Finding the end of the value at the current position

    def _find_json_line_end(self) -> int | None:
        """Find the end of a line of JSON Lines, which needs no parsing."""
        end = self._buffer.find("\n", self._position)
        is_between_objects = end > 0 and self._buffer[end - 1 : end + 2] == "}\n{"
        return end if is_between_objects and self._position == self._line_start else None

    def _find_end_quickly(self, max_length: int) -> int | None:
        """Find the end of a valid object with msgspec, which takes 5 µs where json takes 35."""
        data = self._buffer[self._position : self._position + max_length].encode(errors="replace")
        try:
            _scan_with_msgspec(data)
        except (msgspec.DecodeError, RecursionError) as error:
            # msgspec reveals where a value ends only in its complaint about the text after it.
            if match := _MSGSPEC_TRAILING_ERROR.search(str(error)):
                return self._position + len(data[: int(match[1]) - 1].rstrip().decode())
        return None

    def _find_value_end(self) -> int | _ScanFailure:
        try:
            end: int = _scan_with_json(self._buffer, self._position)[1]
        except RecursionError:
            return _ScanFailure.INVALID
        except json.JSONDecodeError as error:
            is_near_end = error.pos > len(self._buffer) - _MAX_PARTIAL_TOKEN_CHARS
            may_continue = is_near_end or error.msg.startswith("Unterminated")
            if may_continue and not self._is_exhausted:
                return _ScanFailure.INCOMPLETE
            return _ScanFailure.INVALID
        return end if _VALUE_TERMINATOR.match(self._buffer, end) else _ScanFailure.INVALID

    def _find_closing_bracket(self, limit: int | None) -> int | None:
        """Find the end of an invalid value by counting its brackets.

        The search stops at the offset `limit`, or at the end of the line if that is None.
        """
        depth = 0
        for token in self._iter_tokens(len(self._buffer) if limit is None else limit):
            if limit is None and "\n" in token[0]:
                break
            if token[0] in ("{", "["):
                depth += 1
            elif token[0] in ("}", "]"):
                depth -= 1
                if depth <= 0:
                    return token.end()
        return None

    def _iter_tokens(self, limit: int) -> Iterator[re.Match[str]]:
        """Yield the strings, brackets and line breaks up to the offset `limit`."""
        for token in _TOKEN.finditer(self._buffer, self._position, limit):
            if token[1] == "":  # The quote is a stray one, and no string follows it.
                yield from _BRACKET_OR_NEWLINE.finditer(self._buffer, token.start(), limit)
                return
            yield token

    # The buffer

    def _drop_consumed_text(self) -> None:
        """Keep further errors cheap: each JSONDecodeError counts all the lines before it."""
        # The start of the line stays if it is near, because its indentation may be needed.
        is_line_short = self._position - self._line_start < _MAX_CONSUMED_CHARS
        start = self._line_start if is_line_short else self._position
        if start > _MAX_CONSUMED_CHARS:
            self._buffer = self._buffer[start:]
            self._position -= start
            self._line_start -= start

    def _take_until(self, end: int) -> JSONChunk:
        column = self._position - self._line_start + 1
        chunk = JSONChunk(self._buffer[self._position : end], self._line_number, column)
        self._advance_to(end)
        return chunk

    def _skip_separators(self) -> str:
        """Move to the next value and refill the buffer. Returns its first character, or ""."""
        while True:
            self._fill_buffer(_LOOKAHEAD_CHARS)
            match = _SEPARATORS.match(self._buffer, self._position)
            if not match or match.end() == self._position:
                return self._buffer[self._position : self._position + 1]
            self._advance_to(match.end())

    def _advance_to(self, position: int) -> None:
        last_newline = self._buffer.rfind("\n", self._position, position)
        if last_newline >= 0:
            self._line_number += self._buffer.count("\n", self._position, position)
            self._line_start = last_newline + 1
        self._position = position

    def _fill_buffer(self, min_length: int) -> None:
        """Drop the consumed text and read more, unless `min_length` characters are buffered."""
        buffered = len(self._buffer) - self._position
        if self._is_exhausted or buffered >= min_length:
            return
        blocks = [self._buffer[self._position :]]
        while buffered < min_length + _LOOKAHEAD_CHARS and not self._is_exhausted:
            try:
                block = self._read_text()
            except OSError as error:
                block, self._read_error = "", error
            blocks.append(block)
            buffered += len(block)
            self._is_exhausted = not block
        self._buffer = "".join(blocks)
        self._line_start -= self._position
        self._position = 0
