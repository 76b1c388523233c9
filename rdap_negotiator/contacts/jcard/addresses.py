"""Reads `adr`, and the properties that belong to an address: the country code, `geo` and `tz`.

A standard `adr` has seven parts. RFC 9554 appends eleven "details", such as room, floor and house
number, and has the sender repeat them in the older parts for clients that know only those. Any
other number of parts needs a layout from the settings, and without one is kept as plain text.
A layout of seven is for a server that sends the standard number of parts with other meanings.
"""

import re
from collections.abc import Callable, Collection, Sequence
from operator import itemgetter
from typing import Any, NamedTuple

from rdap_negotiator.contacts.jcard.parser import COUNTRY_CODE_PROPERTY
from rdap_negotiator.contacts.jcard.values import (
    extract_parts,
    extract_texts,
    normalize_parameters,
    unwrap_structured_value,
)
from rdap_negotiator.contacts.model import (
    ADDRESS_PART_NAMES,
    COUNTRY,
    EXTENDED,
    STREET,
    Address,
    AddressLayouts,
    Entry,
    ValueParts,
)
from rdap_negotiator.contacts.tracked_str import derive_text, join_texts
from rdap_negotiator.contacts.value_formats import (
    parse_coordinates,
    parse_country_code,
    parse_time_zone,
)
from rdap_negotiator.json.exact import JsonObject

STANDARD_PART_COUNT = len(ADDRESS_PART_NAMES)
RFC_9554_PART_COUNT = 18

# For each older part, the positions of the RFC 9554 details that it repeats.
DETAIL_POSITIONS = {EXTENDED: (7, 8, 9, 12), STREET: (10, 11, 13, 14, 15, 16, 17)}


class AddressProperty(NamedTuple):
    """How a jCard property other than `adr` contributes to an Address."""

    attribute: str  # of Address
    parse: Callable[[str], str]  # returns "" for an invalid value
    parameter: str  # the parameter of `adr` that can carry the same value


ADDRESS_PROPERTIES = {
    COUNTRY_CODE_PROPERTY: AddressProperty("country_code", parse_country_code, "cc"),
    "geo": AddressProperty("coordinates", parse_coordinates, "geo"),
    "tz": AddressProperty("time_zone", parse_time_zone, "tz"),
}

_BLANK_VALUE = [""] * STANDARD_PART_COUNT

_LABEL_ESCAPES = {
    # RFC 6868
    "^n": "\n",
    "^^": "^",
    "^'": '"',
    # vCard's own escapes, which servers forget to undo
    "\\n": "\n",
    "\\N": "\n",
    "\\r\\n": "\n",
    "\\,": ",",
    "\\;": ";",
    "\\\\": "\\",
    # other line endings
    "\r\n": "\n",
    "\r": "\n",
}
_LABEL_ESCAPE = re.compile("|".join(map(re.escape, _LABEL_ESCAPES)))


def read_address(
    raw_parameters: Any, value: Any, layouts: AddressLayouts
) -> tuple[Address, JsonObject | None]:
    """Read an `adr` property. Returns the address, and the parameters that are not part of it."""
    other_parameters = None
    if not raw_parameters:
        address = Address([])
    elif (
        type(raw_parameters) is dict
        and len(raw_parameters) == 1
        and type(label := raw_parameters.get("label")) is str
    ):
        address = Address([], _unescape_label(label))
    else:
        address, other_parameters = _read_address_parameters(raw_parameters)
    if value == _BLANK_VALUE or value is None:  # Nine addresses in ten have only a label.
        return address, other_parameters

    raw_parts = value if type(value) is list and len(value) > 1 else split_address_value(value)
    parts = extract_parts(raw_parts)
    if len(raw_parts) != STANDARD_PART_COUNT or STANDARD_PART_COUNT in layouts:
        address.sent_part_count = len(raw_parts)
        parts = _standardize_parts(address, parts, layouts.get(len(raw_parts)))
    # Many servers put a country code where the country's name belongs.
    if parts and parts[-1][0] == COUNTRY and (code := parse_country_code(parts[-1][1])):
        if not address.country_code:
            address.country_code = code
            parts.pop()
        elif address.country_code == code:
            address.country_code = derive_text(code, address.country_code, parts.pop()[1])
    address.parts = parts
    return address, other_parameters


def split_address_value(value: Any) -> list[Any]:
    """Return the parts of an `adr` value, even if they are still one string in vCard's syntax."""
    raw_parts = unwrap_structured_value(value)
    if len(raw_parts) == 1 and isinstance(text := raw_parts[0], str):
        is_vcard_syntax = text.count(";") == STANDARD_PART_COUNT - 1
        return list(text.split(";")) if is_vcard_syntax else raw_parts
    return raw_parts


def _read_address_parameters(raw_parameters: Any) -> tuple[Address, JsonObject]:
    """Start an address from `label`, `cc`, `geo` and `tz`. Also returns the other parameters."""
    parameters = normalize_parameters(raw_parameters)
    address = Address([])
    if "label" in parameters:
        address.full = _unescape_label(join_texts("\n", extract_texts(parameters.pop("label"))))
    for name, (_, _, parameter) in ADDRESS_PROPERTIES.items():
        if parameter in parameters:
            texts = extract_texts(parameters[parameter])
            if len(texts) == 1 and _set_attribute(address, name, texts[0]):
                del parameters[parameter]
    return address, parameters


def _unescape_label(label: str) -> str:
    if "\\" in label or "^" in label or "\r" in label:
        label = derive_text(_LABEL_ESCAPE.sub(lambda match: _LABEL_ESCAPES[match[0]], label), label)
    return "" if label.isspace() else label


def _standardize_parts(
    address: Address, parts: ValueParts, layout: Sequence[int] | None
) -> ValueParts:
    """Return the parts of a non-standard address at the seven standard positions.

    If their meaning is unknown, a guess would mislabel them, so they go to `address.full` instead.
    """
    if layout is not None:
        return sorted(((layout[index], text) for index, text in parts), key=itemgetter(0))
    if address.sent_part_count == RFC_9554_PART_COUNT:
        address.rfc9554_parts = parts
        return _fold_details(parts)
    texts = [text for _, text in parts]
    label_lines = address.full.splitlines()
    in_label = {piece.strip() for line in label_lines for piece in (line, *line.split(","))}
    new_lines = [text for text in texts if text.strip() not in in_label]
    full = "\n".join(filter(None, [address.full, *new_lines]))
    address.full = derive_text(full, address.full, *texts)
    return []


def _fold_details(parts: ValueParts) -> ValueParts:
    """Turn the RFC 9554 details into street lines, unless an older part already repeats them."""
    folded = [(position, text) for position, text in parts if position <= COUNTRY]
    for older_position, detail_positions in DETAIL_POSITIONS.items():
        details = [text for position, text in parts if position in detail_positions]
        if repeats_details(parts, older_position):
            folded = [
                (
                    position,
                    derive_text(text, text, *details) if position == older_position else text,
                )
                for position, text in folded
            ]
        else:
            folded += [(STREET, text) for text in details]
    return sorted(folded, key=itemgetter(0))


def repeats_details(parts: ValueParts, older_position: int) -> bool:
    """Return whether an older part is one text with exactly the words of its RFC 9554 details."""
    if sum(position == older_position for position, _ in parts) != 1:
        return False
    detail_words = _list_words(parts, DETAIL_POSITIONS[older_position])
    return _list_words(parts, (older_position,)) == detail_words


def _list_words(parts: ValueParts, positions: Collection[int]) -> list[str]:
    joined = " ".join(text for position, text in parts if position in positions)
    return sorted(joined.replace(",", " ").split())


def attach_to_address(addresses: list[Entry], name: str, entry: Entry) -> bool:
    """Store a country code, `geo` or `tz` property in its address. Returns whether it fitted.

    If the property belongs to none of the addresses, a new one is appended for it.
    """
    text, parameters = entry
    if parameters.other.keys() - {"group"}:
        return False
    # RFC 9555, 2.8.3: use the address of the same group, or one that has no group either.
    group = parameters.other.get("group")
    same_group = [address for address in addresses if address[1].other.get("group") == group]
    for address, address_parameters in same_group if group or same_group else addresses:
        address_types = address_parameters.types
        if group or not address_types or set(parameters.types) <= set(address_types):
            return _set_attribute(address, name, text)
    address = Address([])
    if not _set_attribute(address, name, text):
        return False
    addresses.append((address, parameters))
    return True


def _set_attribute(address: Address, property_name: str, text: str) -> bool:
    """Store one of ADDRESS_PROPERTIES. Returns False if it is invalid or contradicts `address`."""
    attribute, parse, _ = ADDRESS_PROPERTIES[property_name]
    value, current = parse(text), getattr(address, attribute)
    if not value or current not in ("", value):
        return False
    setattr(address, attribute, derive_text(value, current, value))
    return True
