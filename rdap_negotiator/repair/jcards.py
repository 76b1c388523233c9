"""Repairs of jCards (RFC 7095).

The shared jCard parser reads whatever is malformed, and this module writes the result back in
standard form. The parser is given one property at a time, because a property that is well formed
or unreadable must stay exactly as it is while the others are repaired.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy
from typing import Any

from rdap_negotiator.contacts.jcard.parser import (
    PROPERTY_ALIASES,
    STRUCTURED_PROPERTIES,
    URI_PROPERTIES,
    is_jcard_tag,
    is_property,
    normalize_name,
    normalize_properties,
)
from rdap_negotiator.contacts.jcard.values import extract_texts, unwrap_structured_value
from rdap_negotiator.contacts.model import ADDRESS_PART_NAMES, UnreadableJCardError
from rdap_negotiator.json.exact import JsonObject
from rdap_negotiator.repair.nodes import COUNTRY_NAME, REMOVE, Node
from rdap_negotiator.repair.structure import VCARD_ARRAY, fold_spelling

JCardProperty = list[Any]  # [name, parameters, value type, value, ...]

VALID_ADDRESS_LENGTHS = (7, 18)  # RFC 6350 and RFC 9554
PROPERTIES_PATH = f".{VCARD_ARRAY}[1]"  # the JSONPath from an entity to its jCard's properties
VERSION_PROPERTY = ["version", {}, "text", "4.0"]
# The properties whose value must be exactly one string.
SINGLE_TEXT_PROPERTIES = frozenset(
    {"version", "fn", "kind", "tel", "email", "title", "role", "lang", *URI_PROPERTIES}
)

_DEFAULT_VALUE_TYPES = {
    **dict.fromkeys((*SINGLE_TEXT_PROPERTIES, *STRUCTURED_PROPERTIES), "text"),
    **dict.fromkeys(("note", "nickname", "tz"), "text"),
    **dict.fromkeys((*URI_PROPERTIES, "geo"), "uri"),
    "lang": "language-tag",
}
_BLANK_COMPONENTS: tuple[Any, ...] = (None, "", [], [""])
_LOWER_CASE_TOKEN = re.compile("[a-z0-9-]+")
_COUNTRY = ADDRESS_PART_NAMES.index("country")
_GLOBAL_NUMBER = re.compile(
    r"(?:tel: *)?\+ ?(?P<number>[1-9][0-9 ().-]{0,40}?)"
    r"(?: *(?:; *ext=|,? *(?:ext\.?|x)) *(?P<extension>[0-9]+))?",
    re.IGNORECASE,
)
_MAX_NUMBER_DIGITS = 15  # E.164. More digits are probably two numbers.


def normalize_jcard(node: Node) -> bool:
    """Rewrite a malformed jCard in standard form, with `version` first. Remove an empty one."""
    jcard = node.members.get(VCARD_ARRAY)
    if jcard in ("", [], {}):
        return node.change({VCARD_ARRAY: REMOVE})
    if type(jcard) is not list or _is_standard_form(get_properties(node.members)):
        return False
    try:
        properties = [prop for item in _flatten(jcard) for prop in _normalize_item(node, item)]
    except (UnreadableJCardError, RecursionError):
        return False
    versions = [prop for prop in properties if prop[0] == "version"]
    others = [prop for prop in properties if prop[0] != "version"]
    if len(versions) > 1 and _may_be_several_jcards(versions, others):
        return False
    version = versions[0] if versions else deepcopy(VERSION_PROPERTY)
    normalized = ["vcard", [version, *others]]
    return jcard != normalized and node.change({VCARD_ARRAY: normalized})


def fix_empty_addresses(node: Node) -> bool:
    """Give seven empty components to each `adr` that is null, or blank and of the wrong length."""

    def fill(parts: list[Any]) -> list[Any] | None:
        if len(parts) in VALID_ADDRESS_LENGTHS:
            return None
        is_blank = all(part in _BLANK_COMPONENTS for part in parts)
        return [""] * len(ADDRESS_PART_NAMES) if is_blank else None

    return _rewrite_addresses(node, fill)


def apply_address_layouts(node: Node) -> bool:
    """Rearrange each `adr` into seven components, by the configured layout for its length."""
    layouts = node.state.options.address_layouts

    def rearrange(parts: list[Any]) -> list[Any] | None:
        if len(parts) not in layouts or not _is_structured_value(parts):
            return None
        arranged = _apply_layout(parts, layouts[len(parts)])
        # A second repair, and the conversion to JSContact, read the result by the layout of seven.
        # If that would move a part again, as a swap does, only the conversion applies the layout.
        of_seven = layouts.get(len(ADDRESS_PART_NAMES))
        if of_seven and _apply_layout(arranged, of_seven) != arranged:
            return None
        is_arranged = len(parts) == len(arranged) and not has_misplaced_text(parts, of_seven or ())
        return None if is_arranged else arranged

    return bool(layouts) and _rewrite_addresses(node, rearrange)


def has_misplaced_text(parts: list[Any], layout: Sequence[str]) -> bool:
    """Return whether a layout of seven would move any of an address's parts."""
    meanings = zip(parts, layout, ADDRESS_PART_NAMES, strict=False)
    return any(part and actual != standard for part, actual, standard in meanings)


def replace_country_synonyms(node: Node) -> bool:
    """Replace the country name in each `adr` for which the operator has configured a synonym."""
    synonyms = node.state.options.synonyms.get(COUNTRY_NAME, {})

    def replace(parts: list[Any]) -> list[Any] | None:
        if len(parts) not in VALID_ADDRESS_LENGTHS or type(parts[_COUNTRY]) is not str:
            return None
        country = synonyms.get(fold_spelling(parts[_COUNTRY]))
        return [*parts[:_COUNTRY], country, *parts[_COUNTRY + 1 :]] if country else None

    return bool(synonyms) and _rewrite_addresses(node, replace)


def fix_tel_uris(node: Node) -> bool:
    """Write each international number of the value type `uri` as a valid URI (RFC 3966)."""
    properties = get_properties(node.members) or []
    updated = properties.copy()
    for index, prop in enumerate(properties):
        match prop:
            case ["tel", _, "uri", str(value)] if uri := _build_tel_uri(value):
                updated[index] = [*prop[:3], uri]
    return updated != properties and node.change({VCARD_ARRAY: ["vcard", updated]})


def add_missing_fn(node: Node) -> bool:
    """Add an empty `fn` to a jCard that has none. It goes last, so that no property moves."""
    properties = get_properties(node.members)
    if properties is None or any(map(_is_fn, properties)):
        return False
    return node.change({VCARD_ARRAY: ["vcard", [*properties, ["fn", {}, "text", ""]]]})


def _apply_layout(parts: list[Any], layout: Sequence[str]) -> list[Any]:
    lines_by_component: dict[str, list[str]] = {name: [] for name in ADDRESS_PART_NAMES}
    for name, part in zip(layout, parts, strict=True):
        lines_by_component[name] += extract_texts(part)
    return [_unwrap_strings(lines) for lines in lines_by_component.values()]


def _build_tel_uri(value: str) -> str | None:
    """Return the URI for an international number, or None if it is one already or is in doubt."""
    match = _GLOBAL_NUMBER.fullmatch(" ".join(value.split()))
    if match is None:
        return None
    number = match["number"]
    # In "+44 (0) 20", the zero is not dialled from abroad, but a URI would include it.
    if "(0" in number or sum(map(str.isdigit, number)) > _MAX_NUMBER_DIGITS:
        return None
    # A space becomes a hyphen, unless it is beside another separator.
    number = re.sub("(?<=[0-9]) (?=[0-9])", "-", number).replace(" ", "")
    uri = f"tel:+{number};ext={match['extension']}" if match["extension"] else f"tel:+{number}"
    return None if uri == value.lower() else uri


def _rewrite_addresses(node: Node, rewrite: Callable[[list[Any]], list[Any] | None]) -> bool:
    """Replace the components of each `adr` with the result of `rewrite`, unless that is None."""
    properties = get_properties(node.members) or []
    updated = properties.copy()
    for index, prop in enumerate(properties):
        if prop[0] == "adr" and len(prop) == 4:
            value = prop[3]
            if new_value := rewrite(value if type(value) is list else [value]):
                updated[index] = [*prop[:3], new_value]
    return updated != properties and node.change({VCARD_ARRAY: ["vcard", updated]})


# Naming a property in a redaction path


def build_property_path(name: str) -> str:
    """Build the JSONPath from an entity to its jCard's properties with this name."""
    return f"{PROPERTIES_PATH}[?(@[0]=='{name}')]"


# Recognizing the standard form


def get_properties(entity: JsonObject) -> list[JCardProperty] | None:
    """Return a jCard's own array of properties, which can be edited by index.

    Return None unless the jCard is `["vcard", [...]]`, with four or more items in each property.
    """
    jcard = entity.get(VCARD_ARRAY)
    if type(jcard) is not list or len(jcard) != 2 or jcard[0] != "vcard":
        return None
    properties = jcard[1]
    is_usable = type(properties) is list and all(map(_has_property_shape, properties))
    return properties if is_usable else None


def is_well_formed(item: Any) -> bool:
    """Return whether an item is a property in standard form, which `normalize_jcard` keeps."""
    if not _has_property_shape(item):
        return False
    name, parameters, value_type, *values = item
    if not _has_valid_values(name, values) or type(parameters) is not dict:
        return False
    for key, parameter in parameters.items():
        if key != key.lower() or not parameter or not _is_text(parameter):
            return False
    return value_type == "text" or _is_lower_case_token(value_type)


def may_be_redacted_null(node: Node, item: Any) -> bool:
    """Return whether a property's null may be an empty value in the sense of RFC 9537.

    That RFC empties text with `""`, and a value of any other type with null.
    """
    match item:
        case [str(name), parameters, value_type, None] if value_type != "text":
            return (
                name != "version"
                and is_well_formed([name, parameters, value_type, ""])
                and bool(node.find_redacted_owners())
            )
    return False


def _is_standard_form(properties: list[JCardProperty] | None) -> bool:
    if not properties or properties[0] != VERSION_PROPERTY:
        return False
    return all(prop[0] != "version" and is_well_formed(prop) for prop in properties[1:])


def _has_property_shape(item: Any) -> bool:
    return type(item) is list and len(item) > 3 and type(item[0]) is str


def _has_valid_values(name: str, values: list[Any]) -> bool:
    value = values[0]
    if name in SINGLE_TEXT_PROPERTIES:
        return len(values) == 1 and type(value) is str
    if name not in STRUCTURED_PROPERTIES:
        return value is not None and name not in PROPERTY_ALIASES and _is_lower_case_token(name)
    if len(values) > 1 or (name == "adr" and _is_unsplit_address(value)):
        return False
    if name == "adr" and value is None:
        return True  # `fix_empty_addresses` repairs this.
    has_extra_nesting = type(value) is list and len(value) == 1 and type(value[0]) is list
    return _is_structured_value(value) and (name == "org" or not has_extra_nesting)


def _is_fn(prop: JCardProperty) -> bool:
    return prop[0] == "fn" or normalize_name(prop[0]) == "fn"


def _is_lower_case_token(value: Any) -> bool:
    return type(value) is str and _LOWER_CASE_TOKEN.fullmatch(value) is not None


def _is_text(value: Any) -> bool:
    """Return whether a value is a string or an array of strings."""
    return type(value) is str or (type(value) is list and {str}.issuperset(map(type, value)))


def _is_structured_value(value: Any) -> bool:
    return all(map(_is_text, value)) if type(value) is list else type(value) is str


def _is_unsplit_address(value: Any) -> bool:
    """Return whether the seven components of an address are one string, as vCard writes them."""
    separators = len(ADDRESS_PART_NAMES) - 1
    return type(value) is str and value.count(";") == separators and "\\" not in value


# Converting to the standard form


def _flatten(item: Any) -> Iterator[Any]:
    """Yield what remains of a jCard, unparsed, without its tags and the arrays that nest it."""
    if _is_property_list(item):
        for child in item:
            yield from _flatten(child)
    elif not is_jcard_tag(item):
        yield item


def _is_property_list(item: Any) -> bool:
    return type(item) is list and bool(item) and not is_property(item)


def _normalize_item(node: Node, item: Any) -> list[JCardProperty]:
    """Return the properties in standard form that one item of a jCard stands for.

    An unreadable property is returned as it is. Anything else that is unreadable raises
    UnreadableJCardError, because a jCard in standard form has no position for it.
    """
    if is_well_formed(item) or may_be_redacted_null(node, item):
        return [item]
    try:
        if not _contains_false(item):  # The parser would drop a `false` as if it were blank.
            properties = [_standardize_property(prop) for prop in _parse_item(item)]
            if not any(_is_invented_blank(prop, item) for prop in properties):
                return _join_name_parts(properties)
            if not _has_property_shape(item):  # Its value is missing, and must stay so.
                return [[*prop[:3], prop[3] or None] for prop in properties]
    except (UnreadableJCardError, UnicodeError):
        pass
    if not _has_property_shape(item):
        raise UnreadableJCardError("it contains something that is not a property")
    return [item]


def _is_invented_blank(prop: JCardProperty, item: Any) -> bool:
    """Return whether a property has become `""`, which is text, but no URI, tag or date."""
    _, _, value_type, value = prop
    return value == "" and value_type not in ("text", "unknown") and "" not in item[-1:]


def _join_name_parts(properties: list[JCardProperty]) -> list[JCardProperty]:
    """Join the values of one `fn`. As separate properties, each would be a whole name."""
    if len(properties) > 1 and all(prop[0] == "fn" for prop in properties):
        return [[*properties[0][:3], " ".join(prop[3] for prop in properties)]]
    return properties


def _parse_item(item: Any) -> list[JCardProperty]:
    properties = list(normalize_properties([item]))
    if item and not properties:
        # The parser skips an uncommon property that is empty, so give it a value to parse.
        with_value = [*item[:3], "?"]
        properties = [[*prop[:3], ""] for prop in normalize_properties([with_value])]
    return properties


def _standardize_property(prop: JCardProperty) -> JCardProperty:
    """Give the value, value type and parameters of a parsed property their standard JSON types."""
    name, raw_parameters, value_type, value = prop
    if name == "version":
        value = "4.0" if value in (4, "", None, [], ["4.0"]) else value
    elif name in STRUCTURED_PROPERTIES and not (name == "adr" and value is None):
        value = _standardize_components(value)
        if name == "adr" and _is_unsplit_address(value):
            value = value.split(";")
    if value_type == "unknown":
        is_tel_uri = name == "tel" and value.startswith("tel:")
        value_type = "uri" if is_tel_uri else _DEFAULT_VALUE_TYPES.get(name, value_type)
    parameters = {
        key: text for key, raw in raw_parameters.items() if (text := _convert_to_text(raw))
    }
    standardized = [name, parameters, value_type, value]
    if not is_well_formed(standardized):
        raise UnreadableJCardError("a property has no standard form")
    return standardized


def _standardize_components(value: Any) -> Any:
    parts = [_convert_to_text(part) for part in unwrap_structured_value(value)]
    return parts[0] if len(parts) == 1 else parts


def _may_be_several_jcards(versions: list[JCardProperty], others: list[JCardProperty]) -> bool:
    """Return whether a repeated `version` may start another person's jCard, not to be merged."""
    versions_differ = versions.count(versions[0]) != len(versions)
    return versions_differ or sum(map(_is_fn, others)) > 1


def _contains_false(value: Any) -> bool:
    if type(value) is dict:
        return any(map(_contains_false, value.values()))
    if type(value) is list:
        return any(map(_contains_false, value))
    return value is False


def _convert_to_text(value: Any) -> Any:
    """Convert a value to a string or an array of strings: numbers are quoted, nulls dropped."""
    return value if _is_text(value) else _unwrap_strings(extract_texts(value))


def _unwrap_strings(strings: list[str]) -> str | list[str]:
    """Return several strings as an array, one as itself, and none as the empty string."""
    return strings if len(strings) > 1 else "".join(strings)
