"""Cheap checks that let a well-formed object skip the repairs, which take ten times as long.

Each check accepts only the most common valid shape, and may raise an exception for any other.
Rejecting a valid shape costs only time, but accepting one that a repair would change is a bug. A
property test compares the result with and without these checks.
"""

import re
from collections.abc import Callable
from typing import Any

from rdap_negotiator.contacts.model import ADDRESS_PART_NAMES
from rdap_negotiator.json.exact import JsonObject
from rdap_negotiator.rdap.iana import EVENT_ACTIONS, NOTICE_AND_REMARK_TYPES, ROLES, STATUSES
from rdap_negotiator.repair.jcards import (
    SINGLE_TEXT_PROPERTIES,
    VERSION_PROPERTY,
    has_misplaced_text,
)
from rdap_negotiator.repair.nodes import COUNTRY_NAME, Node, RepairOptions
from rdap_negotiator.repair.structure import (
    DETAIL,
    EVENT,
    FOLDED_SPELLINGS,
    LINK,
    NOTICE,
    OBJECT_CLASS_NAME,
    RDAP_CONFORMANCE,
    SCALAR_TYPES,
    VCARD_ARRAY,
    fold_spelling,
)
from rdap_negotiator.repair.table import EMPTY_ADDRESS, MISSING_FN, PLACEHOLDER, TEL_FORMAT
from rdap_negotiator.repair.values import is_rfc3339
from rdap_negotiator.versioning.identifiers import LEVEL_0

OWN_MEMBERS = "."  # As a suspect: the object's own members, as opposed to their contents.

_UNCOMMON_SHAPE_ERRORS = (LookupError, TypeError, ValueError, AttributeError)

# No repair changes these members when they are strings.
_STRING_MEMBERS = frozenset(
    {OBJECT_CLASS_NAME, "ldhName", "unicodeName", "port43", "lang"}
    | {"name", "type", "country", "parentHandle"}
)
# The members of `secureDNS`, or of an item of `dsData`, `keyData` or `publicIds`, with their types.
_DETAIL_TYPES = SCALAR_TYPES[DETAIL] | {"digest": str, "publicKey": str}
# For each member that takes registered values: the checks that accept its registered values.
_CHECKS_OF_REGISTERED_VALUES = {
    "status": ("status",),
    "roles": ("roles",),
    "eventAction": ("events", EVENT),
    "type": ("remarks", "notices", NOTICE),
}
_COMMON_PARAMETERS = frozenset({"type", "label", "pref", "cc", "language", "altid"})
_COMMON_VALUE_TYPES = frozenset({"text", "uri", "language-tag"})
_STRING_PROPERTIES = (SINGLE_TEXT_PROPERTIES | {"org"}) - {"version"}
_is_common_tel_uri = re.compile(r"tel:\+[0-9.-]+(?:;ext=[0-9]+)?").fullmatch
_DATE_SEPARATORS = slice(10, None, 3)  # It takes "T::Z" from "2020-01-02T03:04:05Z".


class RepairPrefilter:
    """Finds the parts of an object that might need a repair."""

    def __init__(self, options: RepairOptions) -> None:
        self._placeholders = tuple(options.placeholders)
        self._countries = options.synonyms.get(COUNTRY_NAME, {})
        self._layout_of_seven = options.address_layouts.get(len(ADDRESS_PART_NAMES), ())
        self._has_address_settings = bool(self._countries or self._layout_of_seven)
        # A check is no use if a synonym replaces one of the registered values that it accepts.
        unusable = {
            check
            for member, checks in _CHECKS_OF_REGISTERED_VALUES.items()
            if FOLDED_SPELLINGS[member].keys() & options.synonyms.get(member, {})
            for check in checks
        }
        self._member_checks, self._root_member_checks, self._checks_by_kind = (
            {name: check for name, check in checks.items() if name not in unusable}
            for checks in (_MEMBER_CHECKS, _ROOT_MEMBER_CHECKS, _CHECKS_BY_KIND)
        )

    def find_suspects(self, node: Node) -> list[str]:
        """List what a repair might change in an OBJECT. An empty list means nothing.

        A suspect is OWN_MEMBERS, or the name of a member whose contents need the repairs, or,
        for contact data with only the most common defects, the name of the one repair to run.
        """
        members, is_root = node.members, node.parent is None
        checks = self._root_member_checks if is_root else self._member_checks
        suspects = []
        if (
            members.get(OBJECT_CLASS_NAME, "") != node.class_name
            or node.class_name == "ip network"  # It may need `cidr0_cidrs`.
            or (is_root and not _has_conformance_and_self_link(members))
        ):
            suspects.append(OWN_MEMBERS)
        for member, value in members.items():
            if type(value) is not str:
                try:
                    if member == VCARD_ARRAY:
                        suspects += self._find_jcard_suspects(value)
                        continue
                    if checks[member](value):
                        continue
                except _UNCOMMON_SHAPE_ERRORS:
                    pass
            elif member in _STRING_MEMBERS:
                continue
            elif member == "handle":
                if self._placeholders and self._contains_placeholder(value):
                    suspects.append(PLACEHOLDER)
                continue
            suspects.append(member)
            if member == "handle":  # Once it is a string, it may be a placeholder.
                suspects.append(PLACEHOLDER)
            if not _is_valid_container(node, member, value):
                suspects.append(OWN_MEMBERS)
        return suspects

    def can_skip(self, node: Node) -> bool:
        """Return whether a link, event or notice is well formed, though a sibling may not be."""
        try:
            return bool(self._checks_by_kind[node.kind]([node.members]))
        except _UNCOMMON_SHAPE_ERRORS:
            return False

    def _find_jcard_suspects(self, jcard: Any) -> list[str]:  # noqa: C901 (calls cost time here)
        """List the repairs that a common jCard needs. VCARD_ARRAY means all jCard repairs."""
        tag, properties = jcard
        if tag != "vcard" or properties[0] != VERSION_PROPERTY:
            return [VCARD_ARRAY]
        suspects, texts, has_fn = [], [], False
        for name, parameters, value_type, value in properties[1:]:
            if name in _STRING_PROPERTIES:
                texts.append(value)
                if name == "fn":
                    has_fn = True
                elif name == "tel" and value_type == "uri" and not _is_common_tel_uri(value):
                    suspects.append(TEL_FORMAT)
            elif type(value) is list and (name == "n" or (name == "adr" and len(value) == 7)):
                texts += value
                if self._has_address_settings and name == "adr" and self._may_change(value):
                    return [VCARD_ARRAY]
            elif name == "adr" and value is None:
                suspects.append(EMPTY_ADDRESS)
            else:
                return [VCARD_ARRAY]
            if value_type not in _COMMON_VALUE_TYPES:
                return [VCARD_ARRAY]
            if parameters or type(parameters) is not dict:
                for key, parameter in parameters.items():
                    if not parameter or key not in _COMMON_PARAMETERS:
                        return [VCARD_ARRAY]
                    texts += parameter if type(parameter) is list else (parameter,)
        all_text = "".join(texts)  # This raises TypeError unless every value is a string.
        if self._placeholders and self._contains_placeholder(all_text):
            suspects.append(PLACEHOLDER)
        return suspects if has_fn else [*suspects, MISSING_FN]

    def _may_change(self, address: list[Any]) -> bool:
        """Return whether a layout or a synonym applies to an address of seven components."""
        is_misplaced = has_misplaced_text(address, self._layout_of_seven)
        return is_misplaced or fold_spelling(address[-1]) in self._countries

    def _contains_placeholder(self, text: str) -> bool:
        return any(map(text.casefold().__contains__, self._placeholders))


def _has_conformance_and_self_link(document: JsonObject) -> bool:
    identifiers, links = document.get(RDAP_CONFORMANCE), document.get("links")
    if type(identifiers) is not list or None in identifiers or LEVEL_0 not in identifiers:
        return False
    if "redacted" in document and "redacted" not in identifiers:
        return False
    for link in links if type(links) is list else ():
        if type(link) is dict and link.get("rel") == "self":
            return True
    return False


def _is_valid_container(node: Node, member: str, value: Any) -> bool:
    """Return whether a suspect member has the right type and position, so any defect is inside."""
    if member == VCARD_ARRAY:
        return value is not None
    if member in ("links", "events", "remarks") or (member == "notices" and node.parent is None):
        return type(value) is list and _check_object_array(value)
    return False


def _check_links(links: Any) -> bool:
    for link in links:
        if not (link["value"] and link["rel"]) or link["href"] is None:
            return False
        if "type" not in link:  # Only a self link needs one.
            if link["rel"].lower() == "self" or (len(link) > 3 and not _has_only_strings(link)):
                return False
        elif not link["type"] or (len(link) > 4 and not _has_only_strings(link)):
            return False
    return type(links) is list


def _has_only_strings(members: JsonObject) -> bool:
    return {str}.issuperset(map(type, members.values()))


def _check_events(events: Any) -> bool:
    for event in events:
        date = event["eventDate"]
        # If a date has these four characters in position, no repair could improve it.
        if (date[_DATE_SEPARATORS] != "T::Z" or len(date) > 20) and not is_rfc3339(date):
            return False
        if event["eventAction"] not in EVENT_ACTIONS:
            return False
        if len(event) > 2 and not (len(event) == 3 and type(event["eventActor"]) is str):
            return False
    return type(events) is list


def _check_notices(notices: Any) -> bool:
    for notice in notices:
        lines = notice["description"]
        if type(lines) is not list or None in lines or None in notice.values():
            return False
        if type(notice.get("title", "")) is not str:
            return False
        if "links" in notice and not _check_links(notice["links"]):
            return False
        if "type" in notice and notice["type"] not in NOTICE_AND_REMARK_TYPES:
            return False
    return type(notices) is list


def _check_object_array(items: Any) -> bool:
    """Check only the types. The walk inspects each item when it reaches that item."""
    for item in items:
        if type(item) is not dict:
            return False
    return type(items) is list


def _check_ip_addresses(addresses_by_version: Any) -> bool:
    for version, addresses in addresses_by_version.items():
        if type(addresses) is not list or None in addresses or version not in ("v4", "v6"):
            return False
    return True


def _check_scalar_details(details: Any) -> bool:
    for detail in details:
        for member, value in detail.items():
            if type(value) is not _DETAIL_TYPES[member]:
                return False
    return type(details) is list


def _check_secure_dns(secure_dns: Any) -> bool:
    for member, value in secure_dns.items():
        if type(value) is _DETAIL_TYPES.get(member):
            continue
        if member not in ("dsData", "keyData") or not _check_scalar_details(value):
            return False
    return True


_CHECKS_BY_KIND: dict[str, Callable[[Any], object]] = {
    LINK: _check_links,
    EVENT: _check_events,
    NOTICE: _check_notices,
}
_MEMBER_CHECKS: dict[str, Callable[[Any], object]] = {
    "links": _check_links,
    "events": _check_events,
    "remarks": _check_notices,
    "entities": _check_object_array,
    "nameservers": _check_object_array,
    "status": lambda statuses: type(statuses) is list and STATUSES.issuperset(statuses),
    "roles": lambda roles: type(roles) is list and ROLES.issuperset(roles),
    "ipAddresses": _check_ip_addresses,
    "secureDNS": _check_secure_dns,
    "publicIds": _check_scalar_details,
    "startAutnum": lambda number: type(number) is int,
    "endAutnum": lambda number: type(number) is int,
}
_ROOT_MEMBER_CHECKS = _MEMBER_CHECKS | {
    "notices": _check_notices,
    # These only have to be non-empty here; `_has_conformance_and_self_link` checks the rest.
    RDAP_CONFORMANCE: len,
    "redacted": len,
}
