"""The repair that replaces placeholder text, such as "REDACTED FOR PRIVACY", with a redaction.

A handle, a jCard property or an address parameter is removed. What must keep its position (`fn`,
or a component of a structured value) is emptied, and so is a handle or property whose removal the
redaction guard blocks. Each field is recorded in the repair state, and `redacted_entries.py`
declares it at the end of the round (see `repairer.py`).
"""

import re
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any, NamedTuple

from rdap_negotiator.contacts.jcard.parser import STRUCTURED_PROPERTIES
from rdap_negotiator.contacts.jcard.values import parse_types
from rdap_negotiator.contacts.model import ADDRESS_PART_NAMES
from rdap_negotiator.repair.jcards import (
    PROPERTIES_PATH,
    VALID_ADDRESS_LENGTHS,
    JCardProperty,
    build_property_path,
    get_properties,
    is_well_formed,
)
from rdap_negotiator.repair.links import remove_placeholder_links
from rdap_negotiator.repair.nodes import (
    REMOVE,
    Node,
    RedactedField,
    RedactionMethod,
)
from rdap_negotiator.repair.redacted_entries import STREET_SLICE, build_entry_name
from rdap_negotiator.repair.redaction_guard import Steps, Verdict
from rdap_negotiator.repair.structure import VCARD_ARRAY

IsPlaceholder = Callable[[Any], bool]
# The properties of a jCard by their index. A removal leaves the other indexes as they are.
IndexedProperties = dict[int, JCardProperty]

# Indexes within a jCard property.
_PARAMETERS = 1
_VALUE = 3

_MAX_FIELDS = 100  # Each costs a pass over the jCard, and a real jCard has a dozen.

_PROPERTY_LABELS = {
    "fn": "Name",
    "n": "Name Parts",
    "org": "Organization",
    "email": "Email",
    "adr": "Address",
}
_ADDRESS_PARAMETER_LABELS = {"label": "Address", "cc": "Country Code"}
_ADDRESS_COMPONENT_LABELS = dict(
    enumerate(("Street", "Street", "Street", "City", "Region", "Postal Code", "Country"))
)
# Parameters that only describe the value. Any other parameter is data in its own right.
_DESCRIPTIVE_PARAMETERS = frozenset(
    {"type", "pref", "language", "altid", "pid", "group", "mediatype"}
)
_LINE_BREAKS = re.compile(r"(?:\\[nr]|[\r\n])+")


class _ContactField(NamedTuple):
    """A field that gets one `redacted` entry, though several properties may contain it."""

    label: str  # as in the entry's name: "Email", "City"
    property_name: str
    steps: Steps  # from the property to the field; none for the whole property


def remove_placeholders(node: Node) -> bool:
    """Remove or empty each configured placeholder in an object's handle and jCard."""
    if any(type(owner.members["redacted"]) is not list for owner in node.find_redacted_owners()):
        return False  # There would be no array to declare the redaction in.
    changed_handle = _redact_handle(node)
    changed_jcard = _redact_jcard(node)
    return changed_handle or changed_jcard


def split_label_lines(label: str) -> list[str]:
    """Split an address label at its line breaks, which some servers escape twice."""
    return _LINE_BREAKS.split(label)


def _redact_handle(node: Node) -> bool:
    if not node.state.options.is_placeholder(node.members.get("handle")):
        return False
    if _is_blocked_by_entry_name(node, "ID"):
        return False
    attempts: tuple[tuple[RedactionMethod, Any], ...] = (("removal", REMOVE), ("emptyValue", ""))
    for method, handle in attempts:
        verdict = node.change_with_verdict({"handle": handle})
        if verdict is Verdict.ALLOWED:
            node.state.undeclared_fields.append(RedactedField(node, "ID", method, ".handle"))
        if verdict is not Verdict.BLOCKED:
            remove_placeholder_links(node)
            return True
    return False


def _redact_jcard(node: Node) -> bool:
    is_placeholder = node.state.options.is_placeholder
    properties = dict(enumerate(get_properties(node.members) or []))
    suspects = [
        index for index, prop in properties.items() if _contains_placeholder(prop, is_placeholder)
    ]
    if not suspects:
        return False
    change_count = node.state.change_count
    # Removals come first, because they shift the indexes that an emptied field's path may use.
    for field, indexes in _group_by_field(node, properties, suspects, _find_removable_fields):
        properties = _remove_field(node, properties, field, indexes)
    suspects = [index for index in suspects if index in properties]
    for field, indexes in _group_by_field(node, properties, suspects, _find_emptiable_fields):
        properties = _empty_field(node, properties, field, indexes)
    return node.state.change_count > change_count


def _group_by_field(
    node: Node,
    properties: IndexedProperties,
    suspects: list[int],
    find_fields: Callable[[JCardProperty, IsPlaceholder], Iterator[_ContactField]],
) -> Iterator[tuple[_ContactField, set[int]]]:
    """Yield each field that may be redacted, with the properties where it is a placeholder."""
    indexes_by_field: dict[_ContactField, set[int]] = {}
    for index in suspects:
        for field in find_fields(properties[index], node.state.options.is_placeholder):
            indexes_by_field.setdefault(field, set()).add(index)
    for field, indexes in islice(indexes_by_field.items(), _MAX_FIELDS):
        if not _is_blocked_by_entry_name(node, field.label):
            yield field, indexes


def _is_blocked_by_entry_name(node: Node, label: str) -> bool:
    """Return whether an entry without a path declares this field partial or replaced.

    The placeholder is then the value that the entry describes. This counts as a blocked change.
    """
    for owner in (node, node.parent):
        if owner is None or not owner.members.get("redacted"):
            continue
        altered_names = owner.get_guard().altered_field_names
        if altered_names and build_entry_name(owner, node, label).lower() in altered_names:
            node.state.blocked_count += 1
            return True
    return False


# Finding the fields


def _contains_placeholder(prop: JCardProperty, is_placeholder: IsPlaceholder) -> bool:
    """Return whether a property is well formed and has a placeholder anywhere in its data."""
    name, parameters, _, *pending = prop
    if name == "adr" and type(parameters) is dict:
        pending += map(_split_if_text, parameters.values())
    for value in pending:
        if type(value) is list:
            pending += value
        elif value and is_placeholder(value):
            return name != "version" and is_well_formed(prop)
    return False


def _find_removable_fields(
    prop: JCardProperty, is_placeholder: IsPlaceholder
) -> Iterator[_ContactField]:
    """Yield the property itself, or the parameters of an address, if they are placeholders."""
    name, parameters, _, *values = prop
    if name == "adr":
        for key, label in _ADDRESS_PARAMETER_LABELS.items():
            parameter = parameters.get(key)
            if parameter and _is_only_placeholders(_split_if_text(parameter), is_placeholder):
                yield _ContactField(label, name, (_PARAMETERS, key))
    elif name not in ("fn", "n") and _is_only_placeholders(values, is_placeholder):
        # Removing the property would lose a parameter that is data, so then it is only emptied.
        data = [value for key, value in parameters.items() if key not in _DESCRIPTIVE_PARAMETERS]
        if not data or _is_only_placeholders(data, is_placeholder):
            yield _ContactField(_get_property_label(prop), name, ())


def _find_emptiable_fields(
    prop: JCardProperty, is_placeholder: IsPlaceholder
) -> Iterator[_ContactField]:
    """Yield each value, component, or line of a component that is a placeholder."""
    name, _, _, *values = prop
    label, components = _get_property_label(prop), values[0]
    is_standard_address = (
        name == "adr" and type(components) is list and len(components) in VALID_ADDRESS_LENGTHS
    )
    is_nonstandard_address = name == "adr" and not is_standard_address
    if is_nonstandard_address and _is_only_placeholders(components, is_placeholder):
        yield _ContactField(label, name, (_VALUE,))
    elif name in STRUCTURED_PROPERTIES and type(components) is list:
        component_labels = _ADDRESS_COMPONENT_LABELS if is_standard_address else {}
        for steps in _find_placeholder_components(components, is_placeholder):
            yield _ContactField(component_labels.get(steps[0], label), name, (_VALUE, *steps))
    else:
        for index, value in enumerate(values, _VALUE):
            if is_placeholder(value):
                yield _ContactField(label, name, (index,))


def _find_placeholder_components(
    components: list[Any], is_placeholder: IsPlaceholder
) -> Iterator[tuple[int, ...]]:
    """Yield the index of each component that is all placeholders, or the indexes of its lines."""
    for position, component in enumerate(components):
        if _is_only_placeholders(component, is_placeholder):
            yield (position,)
        elif type(component) is list:
            for line_index, line in enumerate(component):
                if is_placeholder(line):
                    yield position, line_index


def _is_only_placeholders(value: Any, is_placeholder: IsPlaceholder) -> bool:
    """Return whether a value has at least one placeholder, and otherwise only empty strings."""
    if type(value) is not list:
        return is_placeholder(value)
    filled = [item for item in value if item != ""]
    return bool(filled) and all(_is_only_placeholders(item, is_placeholder) for item in filled)


def _split_if_text(parameter: Any) -> Any:
    return split_label_lines(parameter) if type(parameter) is str else parameter


def _get_property_label(prop: JCardProperty) -> str:
    name: str = prop[0]
    if name != "tel":
        return _PROPERTY_LABELS.get(name, name)
    types = parse_types(prop[_PARAMETERS].get("type"))
    return "Fax" if "fax" in types and "voice" not in types else "Phone"


# Removing and emptying them


def _remove_field(
    node: Node, properties: IndexedProperties, field: _ContactField, indexes: set[int]
) -> IndexedProperties:
    """Remove a field from some properties. Return the properties that the jCard then has."""
    updated = properties.copy()
    for index in indexes:
        if field.steps:
            updated[index] = _copy_without(properties[index], field.steps)
        else:
            del updated[index]
    verdict = node.change_with_verdict({VCARD_ARRAY: ["vcard", [*updated.values()]]})
    if verdict is Verdict.ALLOWED:
        path = _build_pre_path(properties, field, indexes)
        node.state.undeclared_fields.append(RedactedField(node, field.label, "removal", path))
    return properties if verdict is Verdict.BLOCKED else updated


def _empty_field(
    node: Node, properties: IndexedProperties, field: _ContactField, indexes: set[int]
) -> IndexedProperties:
    """Empty a field in some properties. Return the properties that the jCard then has."""
    updated = properties.copy()
    for index in indexes:
        if field.property_name == "adr" and field.steps == (_VALUE,):
            updated[index] = [*properties[index][:_VALUE], [""] * len(ADDRESS_PART_NAMES)]
        else:
            updated[index] = _copy_without(properties[index], field.steps)
    verdict = node.change_with_verdict({VCARD_ARRAY: ["vcard", [*updated.values()]]})
    if verdict is Verdict.ALLOWED:
        for path in _build_post_paths(updated, field, indexes):
            node.state.undeclared_fields.append(
                RedactedField(node, field.label, "emptyValue", path)
            )
    return properties if verdict is Verdict.BLOCKED else updated


def _copy_without(value: Any, steps: Steps) -> Any:
    """Copy a value, removing the parameter or emptying the array item that the steps lead to."""
    if not steps:
        return ""
    if type(value) is dict:
        return {key: parameter for key, parameter in value.items() if key != steps[0]}
    return [
        _copy_without(item, steps[1:]) if index == steps[0] else item
        for index, item in enumerate(value)
    ]


# Their paths, relative to the object


def _build_pre_path(
    properties: IndexedProperties, field: _ContactField, indexes: set[int]
) -> str | None:
    """Build a path that selects exactly what is being removed from the properties.

    Return None if every such path would also select something that stays.
    """
    if field.property_name == "tel" and (path := _build_tel_type_path(properties, field, indexes)):
        return path
    selected = _find_indexes_by_name(properties, field.property_name)
    suffix = ""
    if field.steps:
        key = field.steps[-1]
        selected = {index for index in selected if key in _get_parameters(properties[index])}
        suffix = f"[{_PARAMETERS}].{key}"
    return build_property_path(field.property_name) + suffix if selected == indexes else None


def _build_tel_type_path(
    properties: IndexedProperties, field: _ContactField, indexes: set[int]
) -> str | None:
    """Build a path that selects exactly these numbers by their type, as the gTLD profile does."""
    tel_type = "fax" if field.label == "Fax" else "voice"
    types_by_index = {
        index: _get_parameters(prop).get("type") for index, prop in properties.items()
    }
    first_types = types_by_index[min(indexes)]
    if type(first_types) is list and tel_type in first_types:
        position = first_types.index(tel_type)
        condition = f"@[1].type[{position}]=='{tel_type}'"
        selected = {
            index
            for index, types in types_by_index.items()
            if type(types) is list and types[position : position + 1] == [tel_type]
        }
    else:
        condition = f"@[1].type=='{tel_type}'"
        selected = {index for index, types in types_by_index.items() if types == tel_type}
    return f"{PROPERTIES_PATH}[?({condition})]" if selected == indexes else None


def _build_post_paths(
    properties: IndexedProperties, field: _ContactField, indexes: set[int]
) -> list[str]:
    """Build one path by the property's name if that is exact, or else one for each position."""
    suffix = "".join(f"[{step}]" for step in field.steps)
    is_street_component = field.label == "Street" and len(field.steps) == 2
    if is_street_component and all(properties[index][_VALUE][:3] == [""] * 3 for index in indexes):
        suffix = f"[{_VALUE}]{STREET_SLICE}"
    if indexes == _find_indexes_by_name(properties, field.property_name):
        return [build_property_path(field.property_name) + suffix]
    return [
        f"{PROPERTIES_PATH}[{position}]{suffix}"
        for position, index in enumerate(properties)
        if index in indexes
    ]


def _find_indexes_by_name(properties: IndexedProperties, property_name: str) -> set[int]:
    return {index for index, prop in properties.items() if prop[0] == property_name}


def _get_parameters(prop: JCardProperty) -> dict[str, Any]:
    parameters = prop[_PARAMETERS]
    return parameters if type(parameters) is dict else {}
