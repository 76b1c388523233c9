"""Normalizing non-conforming JSON text, where its meaning is certain.

Servers send JSON in other encodings than UTF-8, with needlessly escaped letters, with raw control
characters in strings, and with lone surrogates. The functions here work on the bytes and never
build the parsed tree. They edit a large text in chunks, which bounds the memory that they use
and lets other threads run in between.
"""

import codecs
import json
import re
from collections.abc import Callable, Iterator

import orjson

from rdap_negotiator.json.search import contains

# Servlet containers declare these charsets by default, whatever the application wrote.
_SERVLET_DEFAULT_ENCODINGS = {"iso8859-1", "cp1252", "ascii"}
# White space, byte-order marks, and the zero bytes of UTF-16 and UTF-32.
_LEADING_PADDING = b" \t\r\n\0\xef\xbb\xbf\xfe\xff"

_UTF8_CHECK_CHUNK_SIZE = 1 << 20
_EDIT_CHUNK_SIZE = 64 * 1024
_MAX_ESCAPE_LENGTH = 12  # a surrogate pair

# Each of these three also matches the escapes that it must skip. Group 1 is set on a real match.
_RAW_CONTROL = re.compile(rb"\\.|([\0-\x1f])", re.DOTALL)
_NEEDLESS_ESCAPE = re.compile(rb"\\\\|\\u00((?i:2[0d-f]|3[0-9a]|[46][1-9a-f]|[57][0-9a]|5f))")
_LONE_SURROGATE = re.compile(rb"\\(?:\\|u(?i:d[89ab]..\\ud[c-f]..|(d[89a-f]..)))")

_has_control_byte = re.compile(rb"[\0-\x1f]").search
_is_surrogate_pair = re.compile(rb"(?i)\\ud[89ab][0-9a-f]{2}\\ud[c-f][0-9a-f]{2}").match

# The Unicode noncharacter that stands in for the "\u" of a lone surrogate, parsed and as an escape.
SURROGATE_MASK = "\ufdd0"
_ESCAPED_SURROGATE_MASK = rb"\ufdd0"


class NotUnicodeError(ValueError):
    """The bytes are not valid in their detected or declared encoding."""


# Encodings


def transcode_to_utf8(raw: bytes, charset: str | None = None) -> bytes:
    """Return JSON text as UTF-8 with no byte-order mark; `raw` itself if it already is that.

    `charset` is the one that Content-Type declares. Raises NotUnicodeError.
    """
    if charset is None and raw[:2] == b'{"' and _is_utf8(raw):
        return raw
    encoding = _choose_encoding(raw, charset)
    if encoding == "utf-8" and _is_utf8(raw):
        return raw
    try:
        # A lone surrogate in UTF-16 becomes its JSON escape.
        return raw.decode(encoding, "surrogatepass").encode(errors="backslashreplace")
    except UnicodeError:
        raise NotUnicodeError(f"it is not {encoding.upper()}") from None


def _choose_encoding(raw: bytes, charset: str | None) -> str:
    """Choose the encoding that the first bytes show, or else the declared one, or else UTF-8."""
    detected: str = json.detect_encoding(raw)
    if detected != "utf-8" or charset is None:
        return detected
    try:
        declared = codecs.lookup(charset).name
        b"{".decode(declared)  # Fails for UTF-16 and UTF-32, just ruled out, and non-text codecs.
    except (LookupError, ValueError):
        return "utf-8"
    return "utf-8" if declared in _SERVLET_DEFAULT_ENCODINGS and _is_utf8(raw) else declared


def _is_utf8(raw: bytes) -> bool:
    if raw.isascii():
        return True
    # Decode in chunks, because the whole text as a str may take four times the memory.
    start = 0
    try:
        while start < len(raw):
            end = start + _UTF8_CHECK_CHUNK_SIZE
            # Unless the chunk is the last, a character that it cuts is left for the next.
            start += codecs.utf_8_decode(raw[start:end], "strict", end >= len(raw))[1]
    except UnicodeDecodeError:
        return False
    return True


def detect_wide_encoding(raw: bytes) -> str | None:
    """Return the variant of UTF-16 or UTF-32 that the text is in, or None if it is in neither."""
    encoding = json.detect_encoding(raw)
    return None if encoding.startswith("utf-8") else encoding


def find_first_character(raw: bytes) -> bytes:
    """Return the first byte that is not white space or part of a byte-order mark, or b""."""
    return raw.lstrip(_LEADING_PADDING)[:1]


def is_truncated_json(raw: bytes, charset: str | None) -> bool:
    """Return whether the text is the start of a JSON value, but not a complete one."""
    text = raw.decode(_choose_encoding(raw, charset), "replace").encode()
    try:
        orjson.loads(escape_control_characters(text))
    except orjson.JSONDecodeError as error:
        return not raw.strip() or "end of data" in error.msg
    return False


# Escapes


def unescape_letters(text: bytes) -> bytes:
    """Replace the escapes of ASCII letters, digits, space and "-./:_" with the characters.

    The result is the same JSON, in which a search of the bytes finds any member name or URL.
    """
    if not contains(text, b"\\u00"):
        return text
    return _substitute_in_chunks(_NEEDLESS_ESCAPE, _unescape_letter, text)


def _unescape_letter(match: re.Match[bytes]) -> bytes:
    return bytes.fromhex(match[1].decode()) if match[1] else match[0]


def escape_control_characters(text: bytes) -> bytes:
    """Escape the raw control characters in strings, such as line breaks, which JSON forbids."""
    edited_chunks = []
    is_in_string = False
    for chunk in split_into_chunks(text):
        # Blank out the escaped quotes, so that every remaining quote starts or ends a string.
        blanked = chunk.replace(b"\\\\", b"  ").replace(b'\\"', b"  ")
        spans = []
        start = 0
        for blanked_span in blanked.split(b'"'):
            span = chunk[start : start + len(blanked_span)]
            if is_in_string and _has_control_byte(span):
                span = _RAW_CONTROL.sub(_escape_control, span)
            spans.append(span)
            start += len(blanked_span) + 1
            is_in_string = not is_in_string
        edited_chunks.append(b'"'.join(spans))
        is_in_string = not is_in_string  # No quote follows the chunk's last span.
    return b"".join(edited_chunks)


def _escape_control(match: re.Match[bytes]) -> bytes:
    return b"\\u%04x" % ord(match[1]) if match[1] else match[0]


# Lone surrogates, which a server leaves when it truncates a string inside a surrogate pair


def has_lone_surrogate(text: bytes) -> bool:
    """Return whether the text has the escape of one half of a surrogate pair without the other."""
    if b"\\ud" not in text and b"\\uD" not in text:
        return False
    return any(match[1] for match in _LONE_SURROGATE.finditer(text))


def mask_lone_surrogates(text: bytes) -> bytes | None:
    """Disguise the lone surrogates, which the fast parsers reject, as ordinary text.

    Returns None if there is none, or if the text already contains the mask and so could not be
    restored.
    """
    if _ESCAPED_SURROGATE_MASK in text or not has_lone_surrogate(text):
        return None
    return _substitute_in_chunks(_LONE_SURROGATE, _mask_surrogate, text)


def _mask_surrogate(match: re.Match[bytes]) -> bytes:
    return _ESCAPED_SURROGATE_MASK + match[1] if match[1] else match[0]


def unmask_lone_surrogates(text: bytes) -> bytes:
    """Undo `mask_lone_surrogates`."""
    return text.replace(_ESCAPED_SURROGATE_MASK, b"\\u")


# Chunks


def split_into_chunks(text: bytes) -> Iterator[bytes]:
    """Split JSON text into chunks of about 64 KiB, never inside an escape or a surrogate pair."""
    start = 0
    while len(text) - start > _EDIT_CHUNK_SIZE + _MAX_ESCAPE_LENGTH:
        limit = start + _EDIT_CHUNK_SIZE
        end = text.find(b"\\", limit - _MAX_ESCAPE_LENGTH, limit)
        if end < 0:
            end = limit
        else:
            backslashes_before = end - start - len(text[start:end].rstrip(b"\\"))
            if backslashes_before % 2:  # This one is the second half of an escaped backslash.
                end += 1
            if _is_surrogate_pair(text, end - 6):
                end += 6
        yield text[start:end]
        start = end
    yield text[start:]


def _substitute_in_chunks(
    pattern: re.Pattern[bytes], replacement: Callable[[re.Match[bytes]], bytes], text: bytes
) -> bytes:
    return b"".join([pattern.sub(replacement, chunk) for chunk in split_into_chunks(text)])
