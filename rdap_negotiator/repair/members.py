"""Repairs of members that are missing, null or of the wrong JSON type."""

import re
from http import HTTPStatus
from typing import Any

from rdap_negotiator.json.exact import JsonObject
from rdap_negotiator.rdap.routes import SEARCH_KINDS
from rdap_negotiator.repair.nodes import (
    REMOVE,
    Node,
    RepairContext,
    find_marked_classes,
    is_bare_array_item,
    looks_like_placeholder,
)
from rdap_negotiator.repair.structure import (
    ARRAY_MEMBERS,
    CLASS_BY_RESULTS_MEMBER,
    EXTENSION_OBJECT,
    OBJECT,
    OBJECT_CLASS_NAME,
    RDAP_CONFORMANCE,
    SCALAR_TYPES,
    reports_failure,
)
from rdap_negotiator.versioning.identifiers import LEVEL_0

_MAX_IDENTIFIERS_SEARCHED = 200  # This bounds the work for each null.
_MAX_SEPARATE_CHANGES = 50  # Each attempt costs a copy of the object.

# A single label is more likely a word, such as "none", than the name of a host.
_HOST_NAME = re.compile(r"(?![0-9.]+$)\w[\w-]*(?:\.\w[\w-]*)+\.?")
_DECIMAL = re.compile("0|[1-9][0-9]{0,9}")  # A leading zero could mean octal.
# In these members, a number stands for something else: `"port43": 43` is not a host named "43".
_NEVER_NUMBERS = frozenset({"port43", "ldhName", "unicodeName", "country", "lang", "media"})
_BOOLEANS = {"true": True, "false": False, "1": True, "0": False}
_STATUS_CODE = re.compile(r"\s*[1-9][0-9][0-9]\s*", re.ASCII)
_REASON_PHRASES = {status.value: status.phrase for status in HTTPStatus}
_RDAP_MARKERS = frozenset(
    {RDAP_CONFORMANCE, OBJECT_CLASS_NAME, "errorCode", "notices", *CLASS_BY_RESULTS_MEMBER}
)


# Nulls, types and missing members


def remove_nulls(node: Node) -> bool:
    """Remove null members, except those of extensions, and the null items of RDAP's arrays."""
    members = node.members
    changes: JsonObject = {}
    if None in members.values() and node.kind != EXTENSION_OBJECT:
        null_names = [name for name, value in members.items() if value is None]
        changes = {name: REMOVE for name in null_names if not _is_extension_member(node, name)}
    for name in ARRAY_MEMBERS[node.kind]:
        if name in members and type(items := members[name]) is list and None in items:
            changes[name] = [item for item in items if item is not None]
    return bool(changes) and _change_where_allowed(node, changes)


def wrap_single_values(node: Node) -> bool:
    """Put a single value into the array that RFC 9083 requires. `""` and `{}` become `[]`."""
    item_types = ARRAY_MEMBERS[node.kind]
    changes: JsonObject = {}
    for name, value in node.members.items():
        if name not in item_types and not (name in CLASS_BY_RESULTS_MEMBER and node.parent is None):
            continue
        if value in ("", {}):
            changes[name] = []
        elif type(value) in item_types.get(name, (dict,)) and (
            type(value) is str or is_bare_array_item(value)
        ):
            changes[name] = [value]
    return bool(changes) and _change_where_allowed(node, changes)


def fix_scalar_types(node: Node) -> bool:
    """Convert a number, boolean or string to the type of RFC 9083, if its value is certain."""
    members = node.members
    changes: JsonObject = {}
    for name, required_type in SCALAR_TYPES[node.kind].items():
        if name in members and type(members[name]) is not required_type:
            converted = _convert_scalar(members[name], required_type)
            is_misplaced_number = name in _NEVER_NUMBERS and str(converted).lstrip("-").isdigit()
            if converted is not None and not is_misplaced_number:
                changes[name] = converted
    return bool(changes) and _change_where_allowed(node, changes)


def expand_nameserver_strings(node: Node) -> bool:
    """Replace each host name in `nameservers` with a nameserver object."""
    nameservers = node.members.get("nameservers")
    if type(nameservers) is not list or str not in map(type, nameservers):
        return False
    expanded = [_expand_nameserver(node, nameserver) for nameserver in nameservers]
    return expanded != nameservers and node.change({"nameservers": expanded})


def add_object_class(node: Node) -> bool:
    """Add `objectClassName` if the class is certain and the object is not otherwise empty."""
    members = node.members
    if node.class_name is None or members.get(OBJECT_CLASS_NAME) not in (None, ""):
        return False
    if find_marked_classes(members) - {node.class_name} or reports_failure(members):
        return False
    has_other_members = bool(members.keys() - {OBJECT_CLASS_NAME})
    return has_other_members and node.change({OBJECT_CLASS_NAME: node.class_name})


def add_notice_description(node: Node) -> bool:
    """Use the title, or else the type, as the description of a notice or remark that has none."""
    title = node.members.get("title") or node.members.get("type")
    if node.members.get("description") is not None or type(title) is not str:
        return False
    return node.change({"description": [title]})


def _change_where_allowed(node: Node, changes: JsonObject) -> bool:
    """Make the changes together or else one by one, so that a blocked one blocks no other."""
    if node.change(changes):
        return True
    if not 1 < len(changes) <= _MAX_SEPARATE_CHANGES:
        return False
    outcomes = [node.change({name: value}) for name, value in changes.items()]
    return any(outcomes)


def _is_extension_member(node: Node, name: str) -> bool:
    """Return whether a name has a prefix (RFC 9083, 2.1), or is a declared identifier itself."""
    if "_" in name or "-" in name:
        return True
    for members in (node.state.document, node.members):
        identifiers = members.get(RDAP_CONFORMANCE)
        if type(identifiers) is list and name in identifiers[:_MAX_IDENTIFIERS_SEARCHED]:
            return True
    return False


def _convert_scalar(value: Any, required_type: type) -> str | int | bool | None:
    """Return a value, or the only item of an array, in the required type. None if in doubt."""
    if type(value) is list and len(value) == 1:
        value = value[0]
    if type(value) not in (str, int, required_type):
        return None
    text = str(value)
    if required_type is bool:
        return _BOOLEANS.get(text.strip().lower())
    if required_type is int:
        return int(text) if _DECIMAL.fullmatch(text.strip()) else None
    return text


def _expand_nameserver(node: Node, nameserver: Any) -> Any:
    if type(nameserver) is not str or not _HOST_NAME.fullmatch(nameserver):
        return nameserver
    if node.state.options.is_placeholder(nameserver) or looks_like_placeholder(nameserver):
        return nameserver
    name_member = "ldhName" if nameserver.isascii() else "unicodeName"
    return {OBJECT_CLASS_NAME: "nameserver", name_member: nameserver}


# Error responses (RFC 9083, 6)


def fix_error_code(node: Node) -> bool:
    """Convert a string `errorCode` to a number, or take a missing one from the HTTP status."""
    error_code, status_code = node.members.get("errorCode"), node.state.context.status_code
    if type(error_code) is str and _STATUS_CODE.fullmatch(error_code):
        return node.change({"errorCode": int(error_code)})
    if error_code in (None, "") and status_code >= 400 and node.parent is None:
        return node.change({"errorCode": status_code})
    return False


def build_error_document(status_code: int) -> JsonObject:
    """Build an RDAP error from the status alone, to replace a body that is HTML or empty."""
    document: JsonObject = {RDAP_CONFORMANCE: [LEVEL_0], "errorCode": status_code}
    if status_code in _REASON_PHRASES:
        document["title"] = _REASON_PHRASES[status_code]
    return document


# Arrays of the top-level object


def add_missing_conformance(node: Node) -> bool:
    """Add `rdap_level_0` to `rdapConformance`, and `redacted` or `cidr0` if the node uses them."""
    members, state = node.members, node.state
    required = [LEVEL_0] if node.parent is None and _is_rdap_response(node) else []
    if type(members.get("redacted")) is list and node.kind == OBJECT:
        required.append("redacted")
    if members.get("cidr0_cidrs") and state.options.adds_cidrs:
        required.append("cidr0")
    declared = state.document.get(RDAP_CONFORMANCE)
    if required == [LEVEL_0] and type(declared) is list and LEVEL_0 in declared:
        return False  # Nearly every response ends here.
    return append_missing(state.document, RDAP_CONFORMANCE, required, state.context)


def declare_conformance(node: Node, identifiers: list[Any]) -> None:
    """Add identifiers to the response's `rdapConformance`, and to a history record's own."""
    state = node.state
    append_missing(state.document, RDAP_CONFORMANCE, identifiers, state.context)
    if RDAP_CONFORMANCE in (top_level := find_top_level(node)):
        append_missing(top_level, RDAP_CONFORMANCE, identifiers, state.context)


def _is_rdap_response(root: Node) -> bool:
    return (
        root.kind == OBJECT
        or root.state.context.query_kind in (*SEARCH_KINDS, "history")
        or not _RDAP_MARKERS.isdisjoint(root.members)
    )


def find_top_level(node: Node) -> JsonObject:
    """Return the content of the history record that contains the node, or else the response."""
    return next(outer.members for outer in node.iter_self_and_ancestors() if outer.is_top_level)


def append_missing(
    top_level: JsonObject, member: str, items: list[Any], context: RepairContext
) -> bool:
    """Append the items that an array member lacks, and return whether there were any."""
    array = top_level.get(member)
    if not items or items == [array]:
        return False
    if type(array) is not list:
        array = top_level[member] = [] if array is None else [array]
    present = get_fingerprints(array, context)
    original_length = len(array)
    for item in items:
        if (fingerprint := repr(item)) not in present:
            present.add(fingerprint)
            array.append(item)
    return len(array) > original_length


def get_fingerprints(array: list[Any], context: RepairContext) -> set[str]:
    """Return the repr() of each item of a top-level array.

    Every result of a search may need them, so the context keeps the set.
    """
    if not array:
        return set()
    if id(array) not in context.extended_arrays:
        context.extended_arrays[id(array)] = array, {*map(repr, array)}
    return context.extended_arrays[id(array)][1]
