"""A validator that finds the defects that remain in a response after the repairs.

A defect remains either because its repair needs a setting that the operator has not given, or
because no repair could fix it without guessing.
"""

import re
from collections.abc import Callable, Iterator
from datetime import UTC
from types import NoneType
from typing import Any, NamedTuple

from rdap_negotiator.rdap.objects import as_object_list
from rdap_negotiator.repair.jcards import (
    VALID_ADDRESS_LENGTHS,
    JCardProperty,
    get_properties,
    is_well_formed,
    may_be_redacted_null,
)
from rdap_negotiator.repair.links import (
    has_related_link_to_itself,
    is_non_rdap_url,
    is_registrar_about_link,
)
from rdap_negotiator.repair.nodes import Node, looks_like_placeholder, strip_uri_scheme
from rdap_negotiator.repair.placeholders import split_label_lines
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
    SCALAR_TYPES,
    SINGLE_OBJECT_MEMBERS,
    STRUCTURES,
    VCARD_ARRAY,
    NodeKind,
    reports_failure,
)
from rdap_negotiator.repair.table import ADDRESS_LAYOUT, DATE_WITHOUT_TIME, UNREGISTERED_VALUE
from rdap_negotiator.repair.values import (
    complete_date,
    convert_to_rfc3339,
    find_registered_value,
    is_rfc3339,
)


class RemainingDefect(NamedTuple):
    """One occurrence of a defect in a repaired response."""

    name: str  # a key of UNREPAIRABLE_DEFECTS, or the name of a repair that lacks a setting
    setting_value: str = ""  # what that setting must cover: an href, a length or some text


# The defects that only the backend can fix: a description, and the specification that is violated.
UNREPAIRABLE_DEFECTS = {
    "unreadable_jcard": ("A jCard cannot be parsed without guessing", "RFC 7095, 3"),
    "tel_uri": ("A tel property of the type uri is not a valid URI", "RFC 6350, 6.4.1"),
    "unreadable_date": ("An event date is missing, incomplete or ambiguous", "RFC 9083, 4.5"),
    "link_href": ("A link's href is missing or is not an absolute URI", "RFC 9083, 4.2"),
    "wrong_type": ("A member or an array item has the wrong JSON type", "RFC 9083, 5"),
    "empty_note": ("A notice or remark has no text", "RFC 9083, 4.3"),
    "unknown_class": ("An embedded object's objectClassName is not one of RDAP's", "RFC 9083, 4.9"),
    "member_name": ("A member's name is in the wrong letter case", "RFC 9083, 5"),
    "wrong_error_code": ("An error's errorCode differs from the HTTP status", "RFC 9083, 6"),
    "error_as_success": (
        "A response reports a failure, but has a successful status",
        "RFC 7480, 5.3",
    ),
    "public_id_type": ("An item of publicIds has no type", "RFC 9083, 4.8"),
    "related_is_self": ("A related link leads to the object that has the link", "RFC 9083, 4.2"),
    "registrar_link_value": (
        "A registrar's about link has no value, which must be the registrar's RDAP base URL",
        "RFC 9083, 4.2",
    ),
    "self_link_page": ("An object's self link leads to something other than RDAP", "RFC 9083, 5"),
}

# The relations that ICANN's gTLD profile gives to the links in its two notices, by their path.
_ICANN_RELATIONS = {"epp": "glossary", "wicf": "help"}
_ICANN_URL = re.compile(r"https?://(?:www\.)?icann\.org/(epp|wicf)/?(?:[?#]|$)", re.IGNORECASE)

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


def suggest_link_relation(href: str) -> str:
    """Propose the `rel` for a link that has none. The operator has to confirm it."""
    match = _ICANN_URL.match(href)
    return _ICANN_RELATIONS[match[1].lower()] if match else "about"


def _validate_registered_values(node: Node) -> Iterator[RemainingDefect]:
    for member, spellings in REGISTERED_SPELLINGS.get(node.kind, {}).items():
        for value in _collect_strings(node.members.get(member)):
            if value.lower() in spellings or find_registered_value(member, value):
                continue
            if member == OBJECT_CLASS_NAME:
                yield RemainingDefect("unknown_class")
            else:
                yield RemainingDefect(UNREGISTERED_VALUE, value)


def _has_member_of_wrong_type(node: Node) -> bool:
    """Check the JSON type of each member that the repairs know.

    A null is accepted. One remains only if a `redacted` path blocked its removal, and it is then
    reported as a blocked repair.
    """
    item_types, scalar_types = ARRAY_MEMBERS[node.kind], SCALAR_TYPES.get(node.kind, {})
    for name, value in node.members.items():
        if value is None:
            continue
        if type(value) is not scalar_types.get(name, type(value)):
            return True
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
    if any(not public_id.get("type") for public_id in as_object_list(members.get("publicIds"))):
        yield RemainingDefect("public_id_type")
    if has_related_link_to_itself(node):
        yield RemainingDefect("related_is_self")
    yield from _validate_success(node)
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
            yield RemainingDefect(ADDRESS_LAYOUT, str(length))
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
    if not node.members.get("value") and is_registrar_about_link(node):
        yield RemainingDefect("registrar_link_value")
    is_of_object = node.parent is not None and node.parent.kind == OBJECT
    if is_of_object and node.members.get("rel") == "self" and is_non_rdap_url(href):
        yield RemainingDefect("self_link_page")


def _validate_event(node: Node) -> Iterator[RemainingDefect]:
    date, options = node.members.get("eventDate"), node.state.options
    if type(date) is not str:
        yield RemainingDefect("unreadable_date")
        return
    if is_rfc3339(date):
        return
    # The defect is a missing setting if the date can be converted with any value for that setting.
    time_of_day, zone = options.time_of_day or "12:00:00", options.time_zone
    if complete_date(date, time_of_day, zone or UTC):
        if options.time_of_day is None:
            yield RemainingDefect(DATE_WITHOUT_TIME)
        if not complete_date(date, time_of_day, zone):
            yield RemainingDefect("date_format")
    elif not convert_to_rfc3339(date, zone):
        lacks_only_a_zone = convert_to_rfc3339(date, zone or UTC) is not None
        yield RemainingDefect("date_format" if lacks_only_a_zone else "unreadable_date")


def _validate_notice(node: Node) -> Iterator[RemainingDefect]:
    if type(node.members.get("description")) is not list:
        yield RemainingDefect("empty_note")


def _validate_message(node: Node) -> Iterator[RemainingDefect]:
    status_code = node.state.context.status_code
    if node.members.get("errorCode", status_code) != status_code:
        yield RemainingDefect("wrong_error_code")
    elif "errorCode" not in node.members:
        yield from _validate_success(node)


def _validate_success(node: Node) -> Iterator[RemainingDefect]:
    if node.state.context.status_code < 300 and reports_failure(node.members):
        yield RemainingDefect("error_as_success")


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
