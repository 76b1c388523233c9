"""Reads the values and parameters of jCard properties, in the shapes that real servers send.

The last few functions go the other way, for data that a card carries in vCard form.
"""

import re
from collections.abc import Container
from decimal import Decimal
from functools import lru_cache
from typing import Any

from rdap_negotiator.contacts.model import (
    NO_PARAMETERS,
    Entry,
    JCardProperty,
    Parameters,
    UnreadableJCardError,
    ValueParts,
)
from rdap_negotiator.contacts.value_formats import parse_language_tag
from rdap_negotiator.json import exact
from rdap_negotiator.json.exact import JsonObject

NAME_PART_COUNT = 7  # the five of RFC 6350, and two more from RFC 9554
NUMBER_TYPES = (int, float, Decimal)
BLANK_TEXTS = frozenset({"", "tel:", "mailto:"})

_MAX_CACHED_BYTES = 200
_PREF = re.compile("0*([1-9][0-9]?|100)")


def extract_texts(value: Any) -> list[str]:
    """Return the non-blank strings in a value, at any depth of arrays. Numbers become strings.

    Raises UnreadableJCardError for `true` or a non-empty object.
    """
    if isinstance(value, str):
        return [value] if value.strip() else []
    if type(value) is list:
        return [text for item in value for text in extract_texts(item)]
    if type(value) in NUMBER_TYPES:
        return [str(value)]
    if not value:
        return []
    raise UnreadableJCardError("a value is an object or a boolean where text belongs")


def unwrap_structured_value(value: Any) -> list[Any]:
    """Return a structured value as an array of its parts, without extra arrays around it."""
    while type(value) is list and len(value) == 1:
        value = value[0]
    return value if type(value) is list else [value]


def extract_parts(raw_parts: list[Any]) -> ValueParts:
    """Return each non-blank text of a structured value with its position."""
    try:
        return [part for part in enumerate(raw_parts) if part[1].strip()]
    except AttributeError:  # A part is an array, a number or null.
        return [
            (position, text)
            for position, raw_part in enumerate(raw_parts)
            for text in extract_texts(raw_part)
        ]


def read_name_parts(value: Any) -> ValueParts:
    """Read the value of an `n` property."""
    parts = extract_parts(unwrap_structured_value(value))
    if parts and parts[-1][0] >= NAME_PART_COUNT:
        raise UnreadableJCardError("a structured name has more than seven parts")
    return parts


def read_organization(value: Any) -> list[str]:
    """Read the value of an `org` property as its name followed by its units.

    If the first part is blank, the name is "" and the rest are still units (RFC 9555, 2.9.4).
    """
    parts = extract_parts(unwrap_structured_value(value))
    names = [text for _, text in parts]
    has_only_units = parts and parts[0][0] > 0
    return ["", *names] if has_only_units else names


def normalize_parameters(raw_parameters: Any) -> JsonObject:
    """Return a property's parameters as a new object with lower-case names.

    Also accepts an array of objects, and JSON text in a string.
    """
    if not raw_parameters:
        return {}
    if type(raw_parameters) is str:
        try:
            raw_parameters = exact.loads(raw_parameters.encode())
        except ValueError:
            raise UnreadableJCardError("a property's parameters are not an object") from None
    merged: JsonObject = {}
    for item in raw_parameters if type(raw_parameters) is list else [raw_parameters]:
        if type(item) is not dict:
            raise UnreadableJCardError("a property's parameters are not an object")
        for raw_name, value in item.items():
            name = raw_name.strip().lower()
            merged[name] = [merged[name], value] if name in merged else value
    return merged


def read_parameters(raw_parameters: Any) -> Parameters:
    """Parse a property's parameters. The result may be shared, so it must not be changed."""
    # A server uses the same few sets of parameters again and again.
    serialized = exact.dumps(raw_parameters)
    if len(serialized) <= _MAX_CACHED_BYTES:
        return _parse_serialized_parameters(serialized)
    return _parse_parameters(raw_parameters)


@lru_cache(maxsize=512)
def _parse_serialized_parameters(serialized: bytes) -> Parameters:
    return _parse_parameters(exact.loads(serialized))


def _parse_parameters(raw_parameters: Any) -> Parameters:
    other: JsonObject = {}
    for name, value in normalize_parameters(raw_parameters).items():
        if texts := extract_texts(value):
            other[name] = texts[0] if len(texts) == 1 else texts
    if not other:
        return NO_PARAMETERS

    types = parse_types(other.pop("type", None))
    pref = language = altid = None
    if match := _PREF.fullmatch(str(other.get("pref")).strip()):
        pref = int(match[1])
        del other["pref"]
    if "pref" in types:  # vCard 3 marks the preferred value with a type.
        pref = pref or 1
        types.remove("pref")
    if "language" in other and (language := parse_language_tag(str(other["language"]))):
        del other["language"]
    if "altid" in other:
        altid = str(other.pop("altid"))
    return Parameters(
        types=tuple(types),
        pref=pref,
        language=language,
        altid=altid,
        other=other,
        affects_order=bool(pref or language or altid),
    )


def parse_types(value: Any) -> list[str]:
    """Return the distinct types in a `type` parameter, which may be comma-separated or quoted."""
    items = ",".join(extract_texts(value)).lower().split(",")
    return list(dict.fromkeys(filter(None, (item.strip(' "') for item in items))))


def build_property(name: str, entry: Entry) -> JCardProperty:
    """Turn an entry whose value is text, or the parts of `n`, back into a jCard property."""
    value, parameters = entry
    if name == "n":
        value = build_structured_value(value)
    return [name, build_all_parameters(parameters), "text", value]


def build_structured_value(parts: ValueParts) -> list[Any]:
    """Turn parts back into the seven-item array of an `n` or `adr` property."""
    texts_by_position = [
        [text for position, text in parts if position == index] for index in range(NAME_PART_COUNT)
    ]
    return [texts[0] if len(texts) == 1 else texts or "" for texts in texts_by_position]


def build_unmapped_parameters(
    parameters: Parameters, mapped_types: Container[str] = ()
) -> JsonObject:
    """Return the parameters that have no JSContact member, as `vCardParams` (RFC 9555)."""
    unmapped = dict(parameters.other)
    if types := [type_name for type_name in parameters.types if type_name not in mapped_types]:
        unmapped["type"] = types[0] if len(types) == 1 else types
    if parameters.language:
        add_parameter(unmapped, "language", parameters.language)
    return unmapped


def build_all_parameters(parameters: Parameters) -> JsonObject:
    """Return the parameters in jCard form, except `altid`, which only links language variants."""
    jcard_parameters = build_unmapped_parameters(parameters)
    if parameters.pref:
        add_parameter(jcard_parameters, "pref", str(parameters.pref))
    return jcard_parameters


def add_parameter(jcard_parameters: JsonObject, name: str, value: str | list[str]) -> None:
    """Set a parameter, keeping any different value that it already has."""
    if jcard_parameters.setdefault(name, value) != value:
        jcard_parameters[name] = extract_texts([jcard_parameters[name], value])
