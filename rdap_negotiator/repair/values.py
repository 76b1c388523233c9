"""Repairs of how a value is written: registered values, dates and IP address ranges."""

import re
from collections.abc import Callable, Mapping
from datetime import datetime, tzinfo
from socket import AF_INET, AF_INET6, inet_ntop, inet_pton
from typing import Any

from rdap_negotiator.json.exact import JsonObject
from rdap_negotiator.repair.members import declare_conformance
from rdap_negotiator.repair.nodes import COUNTRY_NAME, Node
from rdap_negotiator.repair.structure import FOLDED_SPELLINGS, REGISTERED_SPELLINGS, fold_spelling

is_rfc3339 = re.compile(
    r"\d\d\d\d-\d\d-\d\d[Tt]\d\d:\d\d:\d\d(?:[Zz]|(?:\.\d+)?(?:[Zz]|[+-]\d\d:\d\d))", re.ASCII
).fullmatch
_LENIENT_DATE = re.compile(
    r"(?P<to_the_minute>\d{4}-\d\d-\d\d[T ]\d\d:\d\d)"
    r"(?:(?P<seconds>:[0-5]\d|:60)(?P<fraction>[.,]\d+)?)?"
    r" ?(?:(?P<utc>Z|UTC|GMT)"
    r"|(?P<offset_hours>[+-](?:[01]\d|2[0-3]))(?::?(?P<offset_minutes>[0-5]\d))?)?",
    re.ASCII | re.IGNORECASE,
)
_DATE_WITHOUT_SEPARATORS = re.compile(r"(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)", re.ASCII)
_DATE_WITHOUT_TIME = re.compile(r"(\d{4})(-?)(\d\d)\2(\d\d)(Z|[+-]\d\d:\d\d)?", re.ASCII)
_DATE_WITH_UTC_TWICE = re.compile(r"(.{19,40}(?:\+00:?00|Z))(?: ?(?:Z|UTC|GMT)|\[UTC\])")

_FAMILY_BY_BYTE_LENGTH = {4: AF_INET, 16: AF_INET6}
_ZERO_PADDED_IPV4 = re.compile(r"(?:[0-9]{3}\.){3}[0-9]{3}")


# Registered values


def fix_registered_case(node: Node) -> bool:
    """Write roles, statuses and other registered values in their registered letter case."""
    if _has_only_registered_values(node):
        return False
    spellings = REGISTERED_SPELLINGS[node.kind]
    return _replace_values(node, lambda member, value: spellings[member].get(value.lower()))


def fix_registered_spelling(node: Node) -> bool:
    """Replace EPP's statuses (RFC 8056), and values whose words are joined in another way."""
    if _has_only_registered_values(node):
        return False

    def respell(member: str, value: str) -> str | None:
        is_only_case = value.lower() in REGISTERED_SPELLINGS[node.kind][member]
        return None if is_only_case else find_registered_value(member, value)

    return _replace_values(node, respell)


def replace_synonyms(node: Node) -> bool:
    """Replace each value for which the operator has configured a registered one."""
    synonyms = node.state.options.synonyms
    return _replace_values(
        node, lambda member, value: synonyms.get(member, {}).get(_fold_value(member, value))
    )


def find_registered_value(member: str, value: str) -> str | None:
    """Return the registered value that a member's value is a spelling of, if there is one."""
    return FOLDED_SPELLINGS.get(member, {}).get(fold_spelling(value))


def index_synonyms(synonyms: Mapping[str, str]) -> dict[str, dict[str, str]]:
    """Sort the operator's synonyms by the members that they apply to, for `RepairOptions`.

    A synonym applies wherever its replacement is registered, and otherwise to country names.
    """
    index: dict[str, dict[str, str]] = {}
    for value, replacement in synonyms.items():
        registered_by_member = {
            member: registered
            for member in FOLDED_SPELLINGS
            if (registered := find_registered_value(member, replacement))
        }
        for member, new_value in (registered_by_member or {COUNTRY_NAME: replacement}).items():
            index.setdefault(member, {})[_fold_value(member, value)] = new_value
    # A replacement that would itself be replaced would make a second repair differ from the first.
    return {
        member: {
            folded: new_value
            for folded, new_value in by_value.items()
            if folded and by_value.get(fold_spelling(new_value), new_value) == new_value
        }
        for member, by_value in index.items()
    }


def _has_only_registered_values(node: Node) -> bool:
    for member, spellings in REGISTERED_SPELLINGS[node.kind].items():
        if member in node.members:
            value = node.members[member]
            for item in value if type(value) is list else (value,):
                if type(item) is str and spellings.get(item.lower()) != item:
                    return False
    return True


def _fold_value(member: str, value: str) -> str:
    return fold_spelling(find_registered_value(member, value) or value)


def _replace_values(node: Node, find_replacement: Callable[[str, str], str | None]) -> bool:
    """Replace the strings in the members that take registered values, making no duplicates."""
    changed = False
    for member in REGISTERED_SPELLINGS[node.kind]:
        if (value := node.members.get(member)) is None:
            continue
        items = value if type(value) is list else [value]
        replacements = {
            item: new_item
            for item in items
            if type(item) is str
            and (new_item := find_replacement(member, item))
            and new_item != item
        }
        if replacements:
            new_items = _replace_items(items, replacements)
            changed |= node.change({member: new_items if items is value else new_items[0]})
    return changed


def _replace_items(items: list[Any], replacements: dict[str, str]) -> list[Any]:
    """Replace strings, and keep only the first occurrence of each replacement."""
    targets = set(replacements.values())
    unused, new_items = targets.copy(), []
    for item in items:
        new_item = replacements.get(item, item) if type(item) is str else None
        if new_item not in targets:
            new_items.append(item)
        elif new_item in unused:
            unused.remove(new_item)
            new_items.append(new_item)
    return new_items


# Dates


def fix_date_format(node: Node) -> bool:
    """Rewrite an event's date in the format of RFC 3339, if it is unambiguous."""
    date = node.members.get("eventDate")
    if type(date) is not str or is_rfc3339(date):
        return False
    converted = convert_to_rfc3339(date, node.state.options.time_zone)
    return converted is not None and node.change({"eventDate": converted})


def add_time_of_day(node: Node) -> bool:
    """Add the configured time of day to an event's date that has none."""
    date, options = node.members.get("eventDate"), node.state.options
    if type(date) is not str or options.time_of_day is None:
        return False
    completed = complete_date(date, options.time_of_day, options.time_zone)
    return completed is not None and node.change({"eventDate": completed})


def complete_date(date: str, time_of_day: str, default_zone: tzinfo | None) -> str | None:
    """Join a date that has no time with a time of day. Return None unless that is one instant."""
    match = _DATE_WITHOUT_TIME.fullmatch(date.strip())
    if match is None:
        return None
    year, _, month, day, offset = match.groups("")
    return convert_to_rfc3339(f"{year}-{month}-{day}T{time_of_day}{offset}", default_zone)


def convert_to_rfc3339(date: str, default_zone: tzinfo | None) -> str | None:
    """Reformat a date and time, keeping its digits. Return None unless it is exactly one instant.

    A date without a time zone is taken to be in `default_zone`.
    """
    date = date.strip()
    if match := _DATE_WITHOUT_SEPARATORS.match(date):
        date = match.expand(r"\1-\2-\3T\4:\5:\6") + date[match.end() :]
    if match := _DATE_WITH_UTC_TWICE.fullmatch(date):
        date = match[1]
    match = _LENIENT_DATE.fullmatch(date)
    if match is None:
        return None
    try:
        local_time = datetime.fromisoformat(match["to_the_minute"])
    except ValueError:
        return None

    if match["offset_hours"]:
        offset = f"{match['offset_hours']}:{match['offset_minutes'] or '00'}"
    elif match["utc"]:
        offset = "Z"
    elif default_zone and (zone_offset := _find_utc_offset(local_time, default_zone)):
        offset = zone_offset
    else:
        return None
    seconds = (match["seconds"] or ":00") + (match["fraction"] or "").replace(",", ".")
    return local_time.isoformat(timespec="minutes") + seconds + offset


def _find_utc_offset(local_time: datetime, zone: tzinfo) -> str | None:
    """Return a zone's offset at a local time, or None if a clock change repeats or skips it."""
    earlier, later = (
        local_time.replace(tzinfo=zone, fold=fold).isoformat()[19:] for fold in (0, 1)
    )
    has_seconds = len(earlier) > len("+00:00")  # Offsets did, before standard time.
    if earlier != later or has_seconds:
        return None
    return "Z" if earlier == "+00:00" else earlier


# IP address ranges


def strip_prefix_lengths(node: Node) -> bool:
    """Remove `/32`, or `/128` for IPv6, from the start and end address of a network."""
    changes = {}
    for member in ("startAddress", "endAddress"):
        if type(value := node.members.get(member)) is str and "/" in value:
            address, _, length = value.partition("/")
            # A shorter length says something about the range, which removing it would lose.
            if (packed := _pack_address(address)) and length == str(8 * len(packed)):
                changes[member] = address
    return bool(changes) and node.change(changes)


def add_cidrs(node: Node) -> bool:
    """Add `cidr0_cidrs` to a network that lacks it, and declare the cidr0 extension."""
    if node.class_name != "ip network" or "cidr0_cidrs" in node.members:
        return False
    cidrs = [
        {"v6prefix" if ":" in prefix else "v4prefix": prefix, "length": length}
        for prefix, length in compute_prefixes(node.members)
    ]
    if not cidrs or not node.change({"cidr0_cidrs": cidrs}):
        return False
    declare_conformance(node, ["cidr0"])
    return True


def compute_prefixes(network: JsonObject) -> list[tuple[str, int]]:
    """Return the prefixes and lengths that cover a network exactly; none for an invalid range."""
    start = _pack_address(network.get("startAddress"))
    end = _pack_address(network.get("endAddress"))
    if not start or len(start) != len(end):
        return []
    first, last, byte_length = int.from_bytes(start), int.from_bytes(end), len(start)
    prefixes = []
    while first <= last:
        # Take the largest block that fits in the rest of the range and is aligned at `first`.
        remaining = last - first + 1
        alignment = first & -first or remaining
        host_bits = min(remaining, alignment).bit_length() - 1
        prefix = inet_ntop(_FAMILY_BY_BYTE_LENGTH[byte_length], first.to_bytes(byte_length))
        prefixes.append((prefix, 8 * byte_length - host_bits))
        first += 1 << host_bits
    return prefixes


def _pack_address(address: Any) -> bytes:
    """Return the bytes of an IP address, or no bytes if it is invalid.

    The `ipaddress` module would take longer than all the other repairs together.
    """
    if type(address) is not str:
        return b""
    try:
        # With three digits in every part, a leading zero does not mean octal.
        if _ZERO_PADDED_IPV4.fullmatch(address):
            return bytes(map(int, address.split(".")))
        return inet_pton(AF_INET6 if ":" in address else AF_INET, address)
    except (OSError, ValueError):
        return b""
