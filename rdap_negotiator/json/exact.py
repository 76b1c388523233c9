"""Parsing and serializing JSON without changing any value on the way.

Ordinary parsers round long numbers and reject lone surrogates. `loads` and `dumps` keep both:
each tries a fast library first, and falls back to slower code for what that library rejects.

A text can also be parsed lazily. The `split_` functions leave the values that they find as `Raw`
bytes, `parse_member` parses one member when it is needed, and `join` serializes the mix.
"""

import json
from collections.abc import Callable
from decimal import Decimal
from itertools import accumulate
from typing import Any, TypeVar

import msgspec
import orjson

from rdap_negotiator.json.lenient import (
    SURROGATE_MASK,
    mask_lone_surrogates,
    split_into_chunks,
    unmask_lone_surrogates,
)
from rdap_negotiator.json.search import count

JsonObject = dict[str, Any]
T = TypeVar("T")

# A JSON value that has not been parsed, and is still its original bytes.
Raw = msgspec.Raw

MAX_DEPTH = 254  # the deepest nesting that orjson can serialize

# Maps an opening bracket to the signed byte 1, and a closing bracket to -1.
_BRACKETS_TO_DEPTH_CHANGES = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")
_ALL_BUT_BRACKETS_AND_QUOTES = bytes(set(range(256)) - set(b'"[]{}'))


class TooDeepError(Exception):
    """The value is nested more than MAX_DEPTH levels deep."""


# Parsing


def loads(text: bytes | Raw) -> Any:
    """Parse UTF-8 JSON. Raises json.JSONDecodeError or TooDeepError.

    A number that a float would change becomes a Decimal. A lone surrogate is kept.
    """
    try:
        try:
            return _decode(text)
        except ValueError:  # The standard parser accepts more, and reports an error's position.
            return json.loads(
                str(text, "utf-8"),
                parse_int=_parse_int,
                parse_float=_parse_float,
                parse_constant=_reject_constant,
            )
    except RecursionError:
        raise TooDeepError from None
    except UnicodeDecodeError as error:
        raise json.JSONDecodeError("it is not UTF-8", "", error.start) from None


def loads_object(text: bytes) -> JsonObject | None:
    """Parse a JSON object. Returns None for any other value, and for text that `loads` rejects."""
    try:
        value = loads(text)
    except (ValueError, TooDeepError):
        return None
    return value if type(value) is dict else None


def _parse_float(digits: str) -> float | Decimal | Raw:
    number = float(digits)
    if repr(number) == digits:
        return number
    try:
        return number if Decimal(repr(number)) == Decimal(digits) else Decimal(digits)
    except ArithmeticError:  # The exponent has some twenty digits, too many even for Decimal.
        return Raw(digits)


def _parse_int(digits: str) -> int | Decimal:
    return int(digits) if len(digits) < 19 else Decimal(digits)


def _reject_constant(constant: str) -> None:
    """Reject NaN and Infinity, which the standard parser would accept."""
    raise json.JSONDecodeError(f"{constant} is not a JSON number", "", 0)


_decode = msgspec.json.Decoder(float_hook=_parse_float).decode


# Serializing


def dumps(value: Any, option: int | None = None) -> bytes:
    """Serialize a value as compact UTF-8 JSON. `option` takes orjson's flags.

    Raises TooDeepError, or TypeError for a value that JSON cannot represent.
    """
    try:
        return orjson.dumps(value, _serialize_verbatim, option)
    except orjson.JSONEncodeError as error:
        if "Recursion limit" in str(error):
            raise TooDeepError from None
    try:
        text = _dumps_fallback(value, sort_keys=bool((option or 0) & orjson.OPT_SORT_KEYS))
    except RecursionError:
        raise TooDeepError from None
    check_depth(text)
    return text


def shrink_to_fit(text: bytes) -> bytes:
    """Copy a result of `dumps` or `join`, to free the spare capacity that both leave in it."""
    return bytes(memoryview(text))


def _serialize_verbatim(value: Any) -> orjson.Fragment:
    """Serialize the two types that orjson does not know: Decimal and Raw."""
    if isinstance(value, Decimal) and value.is_finite():
        return orjson.Fragment(str(value))
    if type(value) is Raw:
        return orjson.Fragment(bytes(value))
    raise TypeError


def _dumps_fallback(value: Any, *, sort_keys: bool) -> bytes:
    """Serialize a value that contains what orjson rejects: a long integer or a lone surrogate."""
    if isinstance(value, dict) and all(isinstance(name, str) for name in value):
        members = [
            _dumps_fallback(name, sort_keys=sort_keys)
            + b":"
            + _dumps_fallback(value[name], sort_keys=sort_keys)
            for name in (sorted(value) if sort_keys else value)
        ]
        return b"{%s}" % b",".join(members)
    if isinstance(value, list | tuple):
        return b"[%s]" % b",".join([_dumps_fallback(item, sort_keys=sort_keys) for item in value])
    try:
        return orjson.dumps(value, _serialize_verbatim)
    except orjson.JSONEncodeError:
        if not isinstance(value, str | int):
            raise
        return json.dumps(value, ensure_ascii=False).encode(errors="backslashreplace")


# Lazy parsing

_decode_raw_members = msgspec.json.Decoder(dict[str, Raw]).decode
_decode_raw_items = msgspec.json.Decoder(list[Raw]).decode
_decode_raw_objects = msgspec.json.Decoder(list[dict[str, Raw]]).decode
_encode = msgspec.json.Encoder(decimal_format="number").encode


def is_indented(text: bytes) -> bool:
    """Return whether the text of a non-empty object has white space before its first member."""
    return not text.startswith(b'{"')


def split_object(text: bytes) -> JsonObject | None:
    """Split a JSON object into its members, leaving each value Raw.

    Returns None if that fails; only `loads` can then parse the text or say what is wrong with it.
    The text must already be known to be UTF-8.
    """
    try:
        return _decode_raw_members(text)
    except (ValueError, RecursionError):
        members = _decode_with_masked_surrogates(_decode_raw_members, text)
    if members is None or any(SURROGATE_MASK in name for name in members):
        return None
    return {name: Raw(unmask_lone_surrogates(bytes(value))) for name, value in members.items()}


def split_array(array: Raw) -> list[Raw] | None:
    """Split a JSON array into Raw items. Returns None if the value is not an array."""
    try:
        return _decode_raw_items(array)
    except (ValueError, RecursionError):
        items = _decode_with_masked_surrogates(_decode_raw_items, bytes(array))
    return items and [Raw(unmask_lone_surrogates(bytes(item))) for item in items]


def _decode_with_masked_surrogates(decode: Callable[[bytes], T], text: bytes) -> T | None:
    """Retry a split, so that one lone surrogate does not force parsing a large text at once."""
    masked = mask_lone_surrogates(text)
    try:
        return None if masked is None else decode(masked)
    except (ValueError, RecursionError):
        return None


def parse_member(parent: JsonObject, name: str) -> Any:
    """Return a member's value, or None if it is absent. A Raw value is parsed and stored back."""
    value = parent.get(name)
    if type(value) is Raw:
        value = parent[name] = loads(value)
    return value


def parse_members(parent: JsonObject) -> None:
    """Parse, in place, each of an object's own members that is Raw."""
    for name, value in parent.items():
        if type(value) is Raw:
            parent[name] = loads(value)


def split_member(parent: JsonObject, name: str) -> Any:
    """Like `parse_member`, but in an array of objects the members of each object stay Raw."""
    value = parent.get(name)
    if type(value) is Raw:
        try:
            value = parent[name] = _decode_raw_objects(value)
        except (ValueError, RecursionError):
            return parse_member(parent, name)
    return value


def parse_nested(root: JsonObject) -> None:
    """Parse, in place, every value that is still Raw, at any depth."""
    pending: list[Any] = [root]
    while pending:
        node = pending.pop()
        for key, value in node.items() if type(node) is dict else enumerate(node):
            if type(value) is Raw:
                node[key] = loads(value)
            elif type(value) is dict or type(value) is list:
                pending.append(value)


def join(value: Any) -> bytes:
    """Serialize a value that may contain Raw values, which are copied as they are.

    Unlike `dumps`, this does not check the depth, and rejects subclasses of `str`.
    """
    try:
        return _encode(value)
    except (UnicodeEncodeError, RecursionError):  # The first means a lone surrogate.
        return dumps(value)


def check_depth(text: bytes) -> None:
    """Raise TooDeepError if valid JSON text is nested too deeply, without parsing it."""
    opening_brackets = count(text, b"[") + count(text, b"{")
    if opening_brackets <= MAX_DEPTH:
        return
    # An array after a sibling array adds no level, and all the empty objects together add one.
    if opening_brackets - count(text, b"],[") - count(text, b"{}") + 1 <= MAX_DEPTH:
        return
    if b"\\" in text:
        text = text.replace(b"\\\\", b"").replace(b'\\"', b"")
    # Keep only quotes and brackets. The depth is the running sum of the brackets outside strings.
    skeleton = text.translate(_BRACKETS_TO_DEPTH_CHANGES, _ALL_BUT_BRACKETS_AND_QUOTES)
    depth = quote_count = 0
    for chunk in split_into_chunks(skeleton.replace(b'""', b"")):
        spans = chunk.split(b'"')
        depth_changes = memoryview(b"".join(spans[quote_count % 2 :: 2])).cast("b")
        if max(accumulate(depth_changes, initial=depth)) > MAX_DEPTH:
            raise TooDeepError
        depth += sum(depth_changes)
        quote_count += len(spans) - 1
