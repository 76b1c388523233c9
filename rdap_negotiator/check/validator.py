"""A validator that finds the defects that remain in a response after the repairs.

A defect remains either because its repair needs a setting that the operator has not given, or
because no repair could fix it without guessing.
"""

import re
from collections.abc import Callable, Iterator
from datetime import UTC
from types import NoneType
from typing import Any, NamedTuple

from rdap_negotiator.repair.jcards import (
    VALID_ADDRESS_LENGTHS,
    JCardProperty,
    get_properties,
    is_well_formed,
    may_be_redacted_null,
)
from rdap_negotiator.repair.nodes import Node, strip_uri_scheme
from rdap_negotiator.repair.placeholders import looks_like_placeholder, split_label_lines
from rdap_negotiator.repair.structure import (
    ARRAY_MEMBERS,
    EVENT,
    LINK,
    MESSAGE,
    NOTICE,
    OBJECT,
    OBJECT_CLASS_NAME,
    OBJECT_MEMBERS,
    REGISTERED_SPELLINGS,
    SINGLE_OBJECT_MEMBERS,
    STRUCTURES,
    VCARD_ARRAY,
    NodeKind,
)
from rdap_negotiator.repair.values import convert_to_rfc3339, is_rfc3339


class RemainingDefect(NamedTuple):
    """One occurrence of a defect in a repaired response."""

    name: str  # a key of UNREPAIRABLE_DEFECTS, or the name of a repair that lacks a setting
    setting_value: str = ""  # what that setting must cover: an href, a length or a placeholder


# The defects that only the backend can fix: a description, and the specification that is violated.
UNREPAIRABLE_DEFECTS = {
    "unreadable_jcard": ("A jCard cannot be parsed without guessing", "RFC 7095, 3"),
    "tel_uri": ("A tel property of the type uri is not a valid URI", "RFC 6350, 6.4.1"),
    "unreadable_date": ("An event date is missing, incomplete or ambiguous", "RFC 9083, 4.5"),
    "link_href": ("A link's href is missing or is not an absolute URI", "RFC 9083, 4.2"),
    "wrong_type": ("A member or an array item has the wrong JSON type", "RFC 9083, 5"),
    "empty_note": ("A notice or remark has no text", "RFC 9083, 4.3"),
    "unregistered_value": (
        "A role, status, event action or type is not registered with IANA",
        "RFC 9083, 10.2",
    ),
    "member_name": ("A member's name is in the wrong letter case", "RFC 9083, 5"),
    "wrong_error_code": ("An error's errorCode differs from the HTTP status", "RFC 9083, 6"),
}

_MEMBER_SPELLINGS = {
    name.lower(): name
    for name in (*OBJECT_MEMBERS, *STRUCTURES[OBJECT].children, OBJECT_CLASS_NAME)
}
_URI_SCHEME = re.compile("[A-Za-z][A-Za-z0-9+.-]*:")
_URI_WITHOUT_SPACES = re.compile(_URI_SCHEME.pattern + r"\S+")


def find_remaining_defects(root: Node) -> Iterator[RemainingDefect]:
    """Yield the defects in a response, given the root node that the repairer returned for it."""
    queue = [root, *root.iter_results_and_records()]
    for node in queue:
        if validate := _VALIDATORS.get(node.kind):
            yield from validate(node)
        yield from _validate_registered_values(node)
        if _has_member_of_wrong_type(node):
            yield RemainingDefect("wrong_type")
        for member in STRUCTURES[node.kind].children:
            queue += node.find_children(member)
        if node.kind == OBJECT:
            queue += node.find_embedded_objects()


def _validate_registered_values(node: Node) -> Iterator[RemainingDefect]:
    for member, spellings in REGISTERED_SPELLINGS.get(node.kind, {}).items():
        values = _collect_strings(node.members.get(member))
        if any(value.lower() not in spellings for value in values):
            yield RemainingDefect("unregistered_value")


def _has_member_of_wrong_type(node: Node) -> bool:
    """Check the members that contain arrays or objects.

    A null is accepted. One remains only if a `redacted` path blocked its removal, and it is then
    reported as a blocked repair.
    """
    item_types = ARRAY_MEMBERS[node.kind]
    for name, value in node.members.items():
        if value is None:
            continue
        if name in item_types:
            allowed_types = {item_types[name][0], NoneType}
            if type(value) is not list or not allowed_types.issuperset(map(type, value)):
                return True
        elif name in SINGLE_OBJECT_MEMBERS and node.kind == OBJECT and type(value) is not dict:
            return True
    return False


def _validate_object(node: Node) -> Iterator[RemainingDefect]:
    members = node.members
    if any(_MEMBER_SPELLINGS.get(name.lower(), name) != name for name in members):
        yield RemainingDefect("member_name")
    properties = get_properties(members)
    if VCARD_ARRAY in members and (properties is None or not _is_valid_jcard(node, properties)):
        yield RemainingDefect("unreadable_jcard")
    well_formed = [prop for prop in properties or () if is_well_formed(prop)]
    for prop in well_formed:
        yield from _validate_property(node, prop)
    for text in _iter_contact_texts(node, well_formed):
        if looks_like_placeholder(text) and not node.state.options.is_placeholder(text):
            yield RemainingDefect("placeholder", strip_uri_scheme(text))


def _is_valid_jcard(node: Node, properties: list[JCardProperty]) -> bool:
    versions = [prop[3] for prop in properties if prop[0] == "version"]
    return versions in ([], ["4.0"]) and all(
        is_well_formed(prop) or may_be_redacted_null(node, prop) for prop in properties
    )


def _validate_property(node: Node, prop: JCardProperty) -> Iterator[RemainingDefect]:
    name, _, value_type, value, *_ = prop
    if name == "adr" and value:
        length = len(value) if type(value) is list else 1
        if length not in (*VALID_ADDRESS_LENGTHS, *node.state.options.address_layouts):
            yield RemainingDefect("address_layout", str(length))
    elif name == "tel" and value_type == "uri" and not _URI_WITHOUT_SPACES.fullmatch(value):
        yield RemainingDefect("tel_uri")


def _iter_contact_texts(node: Node, properties: list[JCardProperty]) -> Iterator[str]:
    """Yield each string that could be a placeholder: the handle, values and lines of labels."""
    yield from _collect_strings(node.members.get("handle"))
    for name, parameters, _, value, *_ in properties:
        yield from _collect_strings(value)
        if name == "adr":
            for label in _collect_strings(parameters.get("label")):
                yield from split_label_lines(label)


def _validate_link(node: Node) -> Iterator[RemainingDefect]:
    href, configured_relations = node.members.get("href"), node.state.options.link_relations
    if type(href) is not str or not _URI_SCHEME.match(href):
        yield RemainingDefect("link_href")
    if type(href) is str and not node.members.get("rel") and href not in configured_relations:
        yield RemainingDefect("link_relation", href)


def _validate_event(node: Node) -> Iterator[RemainingDefect]:
    date, zone = node.members.get("eventDate"), node.state.options.time_zone
    if type(date) is not str:
        yield RemainingDefect("unreadable_date")
    elif not is_rfc3339(date) and not convert_to_rfc3339(date, zone):
        lacks_only_a_zone = convert_to_rfc3339(date, zone or UTC) is not None
        yield RemainingDefect("date_format" if lacks_only_a_zone else "unreadable_date")


def _validate_notice(node: Node) -> Iterator[RemainingDefect]:
    if type(node.members.get("description")) is not list:
        yield RemainingDefect("empty_note")


def _validate_message(node: Node) -> Iterator[RemainingDefect]:
    status_code = node.state.context.status_code
    if node.members.get("errorCode", status_code) != status_code:
        yield RemainingDefect("wrong_error_code")


def _collect_strings(value: Any) -> list[str]:
    """Return the strings in a value, however deeply its arrays are nested."""
    queue = [value]
    for item in queue:
        if type(item) is list:
            queue += item
    return [item for item in queue if type(item) is str]


_VALIDATORS: dict[NodeKind, Callable[[Node], Iterator[RemainingDefect]]] = {
    OBJECT: _validate_object,
    LINK: _validate_link,
    EVENT: _validate_event,
    NOTICE: _validate_notice,
    MESSAGE: _validate_message,
}
