"""The jCard parser, shared by conversion, repairs, access rules and erasure.

RFC 7095 defines a jCard as `["vcard", [[name, parameters, value type, value, ...], ...]]`. Real
servers misspell or omit the tag, add or drop a level of nesting, leave out the parameters or the
value type, and misspell names. This module finds the properties in all of those shapes:

- `parse_properties` is strict. It raises UnreadableJCardError rather than guess or lose a value.
- `normalize_properties` is `parse_properties` with each result rewritten as a four-item list.
- `scan_properties` is tolerant. It never raises, and finds everything that the strict parser
  finds and more. Use it to hide or erase data, where a missed property is a leak.
"""

import re
from collections.abc import Container, Iterator
from typing import Any, NamedTuple

from rdap_negotiator.contacts.jcard.values import extract_texts, normalize_parameters
from rdap_negotiator.contacts.model import JCardProperty, UnreadableJCardError
from rdap_negotiator.contacts.tracked_str import join_texts
from rdap_negotiator.json.exact import JsonObject, TooDeepError, dumps
from rdap_negotiator.jsonpath.syntax import Location

# Names that servers use by mistake: the property meant, and the `type` that the name implies.
PROPERTY_ALIASES = {
    "e-mail": ("email", None),
    "phone": ("tel", None),
    "voice": ("tel", "voice"),
    "fax": ("tel", "fax"),
    "contact_uri": ("contact-uri", None),
}
VALUE_TYPES = frozenset({"text", "uri", "language-tag", "utc-offset", "unknown"})

# Not a vCard property, but some servers send an address's country code under this name.
COUNTRY_CODE_PROPERTY = "iso-3166-1-alpha-2"
URI_PROPERTIES = ("url", "contact-uri", "key", "photo", "logo", "sound", "source", "impp")
STRUCTURED_PROPERTIES = frozenset({"adr", "n", "org"})
FREE_TEXT_PROPERTIES = frozenset({"fn", "kind", "tel", "title", "role", "note", "nickname"})

_TEXT_PROPERTIES = frozenset({*FREE_TEXT_PROPERTIES, *URI_PROPERTIES, "email", "lang"})
_UNCOMMON_TEXT_PROPERTIES = frozenset({COUNTRY_CODE_PROPERTY, "geo", "tz", "language"})

# Beyond these limits a jCard would cost more than linear time. No real one comes near them.
_MAX_DEPTH = 16
_MAX_REPEATED_BYTES = 2000

_TAG = re.compile(r"([vjx][ _-]?cards?([ _-]?array)?[ 0-9.]*)?", re.IGNORECASE)
_VALUE_TYPE_NAME = re.compile("[a-z][a-z-]*")


class RawProperty(NamedTuple):
    """A jCard property split into its parts, with its values as the server sent them."""

    location: Location  # of the property's array, relative to the jCard
    name: str  # as `normalize_name` returns it
    parameters: JsonObject  # names in lower case; a group prefix becomes the parameter "group"
    value_type: str  # "unknown" if it was left out
    values: list[Any]
    first_value_index: int  # the index of `values[0]` in the property's array


class ScannedProperty(NamedTuple):
    """A property found by `scan_properties`. Its values may contain further properties."""

    location: Location  # of `array`, relative to the jCard
    name: str  # as `normalize_name` returns it
    group: str  # the prefix of a name such as "item1.email", or ""
    parameters: JsonObject  # as in RawProperty; unreadable parameters count as values instead
    values: list[Any]
    array: list[Any]  # the array that contains the name: the jCard's own, not a copy
    name_index: int  # 0, unless the property follows other items in the same array


def parse_properties(jcard: Any, location: Location = ()) -> Iterator[RawProperty]:
    """Yield the properties of a jCard in order, however they are nested or abbreviated.

    Raises UnreadableJCardError on reaching something that is not a property, or a property inside
    another. `location` is prefixed to the location of each property.
    """
    if not jcard or is_jcard_tag(jcard):
        return
    if type(jcard) is not list:
        raise UnreadableJCardError("it contains something that is not a property")
    if len(location) > _MAX_DEPTH:
        raise UnreadableJCardError("it is nested too deeply")
    if is_property(jcard):
        if not normalize_name(jcard[0]) and not _has_value_type(jcard):
            raise UnreadableJCardError("a property has no name")
        _reject_nested_properties(jcard[1:])
        yield _split_property(jcard, location)
    else:
        for index, item in enumerate(jcard):
            yield from parse_properties(item, (*location, index))


def normalize_properties(jcard: Any) -> Iterator[JCardProperty]:
    """Yield `[name, parameters, value type, value]` for each value of each property of a jCard.

    Raises UnreadableJCardError like `parse_properties`, and if a text property's value is not text.
    """
    for raw in parse_properties(jcard):
        head = [raw.name, raw.parameters, raw.value_type]
        values = _separate_values(raw)
        if len(values) > 1:
            repeated_bytes = len(dumps(head)) * len(values)
            if repeated_bytes > _MAX_REPEATED_BYTES + 10 * len(dumps(values)):
                raise UnreadableJCardError("too many values share one property's parameters")
        for value in values:
            yield [*head, value]


def scan_properties(jcard: Any, *, known_names: Container[str] = ()) -> Iterator[ScannedProperty]:
    """Yield everything in a jCard that may be a property, outer ones first. Never raises.

    This includes the properties of an unreadable jCard, and those inside another property. There,
    an array of strings is normally a value, such as the parts of an address, and counts as a
    property only if parameters follow its first item or that item is one of `known_names`.
    Finish the scan before changing the jCard.
    """
    pending: list[tuple[Any, Location, bool]] = [(jcard, (), False)]
    while pending:
        node, location, is_in_property = pending.pop()
        children: list[tuple[Any, Any]] = []
        if type(node) is dict:
            children = list(node.items())
        elif type(node) is list and node:
            children = list(enumerate(node))
            starts = _find_property_starts(node, is_nested=True)
            name = normalize_name(node[0]) if is_property(node) else None
            if name is not None and (not is_in_property or name in known_names):
                starts = sorted({0, *starts})
            yield from _scan_array(node, location, starts)
            # An unrecognized spelling of the tag still has properties under it.
            may_be_tag = name is None or name.startswith("vcard") or is_jcard_tag(node[0])
            is_in_property = is_in_property or not may_be_tag
        pending += [
            (child, (*location, key), is_in_property)
            for key, child in reversed(children)
            if type(child) in (list, dict)
        ]


def normalize_name(name: str) -> str:
    """Return a property's name in lower case, without a group prefix and with aliases resolved."""
    bare_name = _split_group(name)[1]
    return PROPERTY_ALIASES[bare_name][0] if bare_name in PROPERTY_ALIASES else bare_name


def is_jcard_tag(item: Any) -> bool:
    """Return whether an item is the "vcard" that opens a jCard, a misspelling of it, or blank."""
    return type(item) is str and _TAG.fullmatch(item.strip()) is not None


def is_property(array: list[Any]) -> bool:
    """Return whether a non-empty array is one property, and not a jCard or a list of properties.

    A name such as "x-card", or a blank one, looks like the tag. No value type follows a tag.
    """
    return type(array[0]) is str and (not is_jcard_tag(array[0]) or _has_value_type(array))


def _has_value_type(array: list[Any]) -> bool:
    """Return whether a value type follows the first item, with or without parameters between."""
    if len(array) < 3:
        return False
    second, third = array[1:3]
    if type(second) is dict and len(array) > 3:
        return _may_be_value_type(third) or _is_value_type(third)
    return _is_value_type(second) or (not second and _is_value_type(third))


def _split_group(name: str) -> tuple[str, str]:
    """Split "Item1.EMAIL" into ("item1", "email")."""
    group, _, bare_name = name.strip().lower().rpartition(".")
    return group, bare_name


def _split_property(array: list[Any], location: Location) -> RawProperty:
    """Split a property's array, which may lack its parameters, its value type or both."""
    group, name = _split_group(array[0])
    rest = array[1:]
    parameters: JsonObject = {}
    may_have_parameters = len(rest) > 1 or (len(rest) == 1 and type(rest[0]) is dict)
    if may_have_parameters and not _is_value_type(rest[0]):
        parameters = normalize_parameters(rest.pop(0))
    value_type = "unknown"
    if rest and (_is_value_type(rest[0]) or (len(rest) > 1 and _may_be_value_type(rest[0]))):
        value_type = str(rest.pop(0) or value_type).lower()

    name, implied_type = PROPERTY_ALIASES.get(name, (name, None))
    if implied_type:
        parameters["type"] = [parameters.get("type"), implied_type]
    if group:
        declared_group = parameters.get("group", group)
        parameters["group"] = group if declared_group == group else [declared_group, group]
    return RawProperty(location, name, parameters, value_type, rest, len(array) - len(rest))


def _separate_values(raw: RawProperty) -> list[Any]:
    """Return the values of a property that each become a property of their own."""
    if raw.name in STRUCTURED_PROPERTIES or raw.name == "version":
        return [raw.values[0] if len(raw.values) == 1 else raw.values or ""]
    if raw.name == "fn" and len(raw.values) == 1:  # An array here has the words of one name.
        return [join_texts(" ", extract_texts(raw.values))]
    if raw.name in _TEXT_PROPERTIES:
        return extract_texts(raw.values) or [""]
    if raw.name in _UNCOMMON_TEXT_PROPERTIES:
        values: list[Any] = extract_texts(raw.values)
    else:
        values = [value for value in raw.values if value not in ("", None, [], {})]
        # With no parameters or type, the name is data.
        if not values and raw.first_value_index == 1:
            raise UnreadableJCardError("it contains something that is not a property")
    if not values and any(raw.parameters.values()):  # The parameters may carry data.
        return [""]
    return values


def _reject_nested_properties(items: list[Any], depth: int = 0) -> None:
    """Raise if the items contain a property, which would be served as text or be dropped."""
    if depth > _MAX_DEPTH:
        raise UnreadableJCardError("it is nested too deeply")
    for item in items:
        if type(item) is list:
            _reject_nested_properties(item, depth + 1)
        elif type(item) is dict:
            _reject_nested_properties(list(item.values()), depth + 1)
    if len(items) > 2 and _find_property_starts(items, is_nested=depth > 0):
        raise UnreadableJCardError("a property is inside another")


def _find_property_starts(items: list[Any], *, is_nested: bool) -> list[int]:
    """Return the indexes at which a name is followed by parameters and a value type.

    At the start of a nested array, a name and an object of parameters are evidence enough.
    """
    starts = []
    for index in range(len(items) - 2):
        name, parameters, value_type = items[index : index + 3]
        if type(name) is not str:
            continue
        if type(parameters) is dict:
            if _is_value_type(value_type) or (name and is_nested and index == 0):
                starts.append(index)
        elif name and parameters in ([], None, "{}") and _is_value_type(value_type):
            starts.append(index)
    return starts


def _scan_array(
    array: list[Any], location: Location, starts: list[int]
) -> Iterator[ScannedProperty]:
    """Yield the properties whose names are at the indexes `starts` of one array."""
    for start, next_start in zip(starts, [*starts[1:], len(array)], strict=False):
        # What looks like a later name may be a value, so the first property keeps every item.
        items = array[start:next_start] if start else array
        try:
            raw = _split_property(items, location)
        except (UnreadableJCardError, RecursionError, TooDeepError):
            raw = _split_property([items[0], {}, "unknown", *items[1:]], location)
        group = _split_group(items[0])[0]
        yield ScannedProperty(location, raw.name, group, raw.parameters, raw.values, array, start)


def _is_value_type(item: Any) -> bool:
    return type(item) is str and item.lower() in VALUE_TYPES


def _may_be_value_type(item: Any) -> bool:
    """Return whether an item is blank, or spelled like a value type that is not in VALUE_TYPES."""
    if item in (None, "", [], {}):
        return True
    return type(item) is str and _VALUE_TYPE_NAME.fullmatch(item) is not None
