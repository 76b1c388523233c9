"""Finds the defects in the backend's responses, and says what would fix each one.

`find_backend_defects` repairs a copy of a response with every repair enabled, whatever the
configuration says. A repair that changed something names a defect that the proxy can fix. What the
validator still finds afterwards needs either a setting or a change to the backend.

The second half of the module deals with postal addresses that need `contacts.address_layouts`.
"""

import json
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Literal, NamedTuple, get_args

from rdap_negotiator.check.text import format_toml_array, format_toml_string
from rdap_negotiator.check.validator import (
    UNREPAIRABLE_DEFECTS,
    find_remaining_defects,
    suggest_link_relation,
)
from rdap_negotiator.contacts.jcard.addresses import (
    RFC_9554_PART_COUNT,
    STANDARD_PART_COUNT,
    split_address_value,
)
from rdap_negotiator.contacts.jcard.parser import normalize_properties
from rdap_negotiator.contacts.jcard.values import extract_texts
from rdap_negotiator.contacts.model import ADDRESS_PART_NAMES, JCARD_MEMBER, UnreadableJCardError
from rdap_negotiator.http.response import Response
from rdap_negotiator.json.exact import JsonObject
from rdap_negotiator.rdap.objects import RDAP_MEDIA_TYPE, walk_objects
from rdap_negotiator.repair import ERROR_BODY, MEDIA_TYPE, REPAIRS, Repairer
from rdap_negotiator.repair.nodes import RepairContext
from rdap_negotiator.repair.table import PLACEHOLDER
from rdap_negotiator.settings import Settings

# What fixes a defect, in report order: a repair, a repair with a setting, or only the backend.
Remedy = Literal["repair", "setting", "backend"]

# No setting accepts this, so the proxy refuses to start until the operator has replaced it.
UNKNOWN_VALUE = "?"


class SuggestedSetting(NamedTuple):
    """TOML for the operator to complete, and the section that it belongs in."""

    section: str
    line: str  # A table has one line for each key.


class BackendDefect(NamedTuple):
    """One way in which a response violates the RDAP specifications."""

    name: str  # the name of the repair, if there is one
    remedy: Remedy
    description: str
    reference: str  # the RFC and section that it violates
    values: tuple[str, ...] = ()  # what the setting must cover: hrefs, lengths or placeholders

    def without_values(self) -> "BackendDefect":
        """Return a key under which the same defect in different responses compares equal."""
        return self._replace(values=())

    def suggest_setting(self) -> SuggestedSetting | None:
        """Suggest the setting that the repair needs. Only the operator knows the right values."""
        if self.remedy != "setting":
            return None
        match self.name:
            case "address_layout":
                layouts = format_address_layouts((), map(int, self.values))
                return SuggestedSetting("contacts", layouts)
            case "link_relation":
                relations = {href: suggest_link_relation(href) for href in self.values}
                line = _format_table("link_relations", relations, "Check each link's relation.")
            case "unregistered_value":
                synonyms = dict.fromkeys(self.values, UNKNOWN_VALUE)
                comment = f"Replace each {UNKNOWN_VALUE} with the value that IANA has registered."
                line = _format_table("synonyms", synonyms, comment)
            case "date_without_time":
                line = 'time_of_day = "00:00:00"  # Choose the time for dates that have none.'
            case "date_format":
                line = 'time_zone = "UTC"  # Use the time zone of the backend\'s dates.'
            case _:
                line = f"placeholders = {format_toml_array(self.values)}"
        return SuggestedSetting("repair", line)


def _format_table(name: str, table: dict[str, str], comment: str) -> str:
    """Write a table with one dotted key on each line, because an inline table cannot be wrapped."""
    first, *others = [
        f"{name}.{format_toml_string(key)} = {format_toml_string(value)}"
        for key, value in table.items()
    ] or [f"{name} = {{}}"]
    return "\n".join([f"{first}  # {comment}", *others])


def build_diagnostic_repairer(settings: Settings, skip: Iterable[str] = ()) -> Repairer:
    """Build a repairer that uses the operator's values, but ignores `enabled` and `repair.skip`."""
    return Repairer(
        skip=skip,
        time_zone=settings.repair.time_zone,
        link_relations=settings.repair.link_relations,
        placeholders=settings.repair.placeholders,
        address_layouts=settings.contacts.address_layouts,
        synonyms=settings.repair.synonyms,
        time_of_day=settings.repair.time_of_day,
        adds_cidrs=False,  # cidr0 is optional, so a network without it has no defect.
    )


def find_backend_defects(
    document: JsonObject | None, context: RepairContext, repairer: Repairer
) -> list[BackendDefect]:
    """List the defects of one response, without modifying it.

    `document` is None if the body is not a JSON object.
    """
    if document is None:
        return [_build_defect(ERROR_BODY, "repair")] if context.status_code >= 400 else []
    repaired = repairer.repair_and_get_root(_copy_document(document), context)
    defects = [_build_defect(name, "repair") for name in REPAIRS if name in repaired.state.applied]

    values_by_name: dict[str, list[str]] = defaultdict(list)
    for name, value in find_remaining_defects(repaired):
        values_by_name[name].append(value)
    for name, values in values_by_name.items():
        if name in UNREPAIRABLE_DEFECTS:
            defects.append(BackendDefect(name, "backend", *UNREPAIRABLE_DEFECTS[name]))
        else:
            distinct_values = tuple(dict.fromkeys(filter(None, values)))
            defects.append(_build_defect(name, "setting")._replace(values=distinct_values))

    for name in sorted(repaired.state.blocked):
        defect = _build_defect(name, "backend")
        description = f"{defect.description}, and a repair would invalidate a path in `redacted`"
        defects.append(defect._replace(description=description))
    return defects


def find_media_type_defects(response: Response) -> list[BackendDefect]:
    """List the defect of an RDAP response that has another media type, if this is one."""
    is_correct = response.media_type.name == RDAP_MEDIA_TYPE
    return [] if is_correct else [_build_defect(MEDIA_TYPE, "repair")]


def count_defects(
    defects_by_response: Iterable[Sequence[BackendDefect]],
) -> list[tuple[BackendDefect, int]]:
    """Merge equal defects, and count the responses that have each.

    The result is ordered by remedy, and then with the most frequent defect first.
    """
    counts: Counter[BackendDefect] = Counter()
    values: dict[BackendDefect, dict[str, None]] = defaultdict(dict)
    for defects in defects_by_response:
        for defect in defects:
            key = defect.without_values()
            counts[key] += 1
            values[key] |= dict.fromkeys(defect.values)
    remedy_order = get_args(Remedy)
    ranked = sorted(counts, key=lambda key: (remedy_order.index(key.remedy), -counts[key]))
    return [(key._replace(values=tuple(values[key])), counts[key]) for key in ranked]


def list_placeholders(defects: Iterable[BackendDefect]) -> list[str]:
    """List the likely placeholders that are not configured, in one spelling each."""
    spellings = [text for defect in defects if defect.name == PLACEHOLDER for text in defect.values]
    return list({text.casefold(): text for text in reversed(spellings)}.values())[::-1]


def _build_defect(repair_name: str, remedy: Remedy) -> BackendDefect:
    repair = REPAIRS[repair_name]
    return BackendDefect(
        repair_name, remedy, description=repair.description, reference=repair.reference
    )


def _copy_document(document: JsonObject) -> JsonObject:
    """Make a deep copy without recursion, which a deeply nested response would exhaust."""
    document_copy = document.copy()
    containers: list[Any] = [document_copy]
    for container in containers:
        for key, child in container.items() if type(container) is dict else enumerate(container):
            if type(child) in (dict, list):
                container[key] = child.copy()
                containers.append(container[key])
    return document_copy


# Address layouts

# The meaning of each component of a non-standard `adr` value.
AddressLayout = Sequence[str]

FRED_LAYOUT = ("box", "street", "street", "street", "locality", "region", "postcode", "country")

_MAX_SUGGESTED_COMPONENTS = 30


def count_unstructured_addresses(
    document: JsonObject, layouts: Iterable[AddressLayout] = ()
) -> Counter[int]:
    """Count the addresses that would become plain text in JSContact, by number of components."""
    # An address with one component has no structure to lose.
    known_lengths = {1, STANDARD_PART_COUNT, RFC_9554_PART_COUNT, *map(len, layouts)}
    return Counter(
        length for length in _iter_address_lengths(document) if length not in known_lengths
    )


def detect_address_layout(document: JsonObject) -> AddressLayout | None:
    """Return the address layout of the server software, if `rdapConformance` identifies it."""
    conformance = document.get("rdapConformance")
    identifiers = conformance if type(conformance) is list else [conformance]
    is_fred = any(type(name) is str and name.lower() == "fred_version_0" for name in identifiers)
    return FRED_LAYOUT if is_fred else None


def format_address_layouts(
    layouts: Iterable[AddressLayout], unknown_lengths: Iterable[int] = ()
) -> str:
    """Write the `address_layouts` setting: the known layouts, and a blank one for other lengths."""
    layouts_by_length: dict[int, AddressLayout] = {
        length: [UNKNOWN_VALUE] * length
        for length in unknown_lengths
        if length <= _MAX_SUGGESTED_COMPONENTS
    }
    layouts_by_length |= {len(layout): layout for layout in layouts}
    all_layouts = sorted(layouts_by_length.values(), key=len)
    line = f"address_layouts = {json.dumps(all_layouts)}"
    if any(UNKNOWN_VALUE in layout for layout in all_layouts):
        line += f"  # Replace each {UNKNOWN_VALUE} with one of: {', '.join(ADDRESS_PART_NAMES)}"
    return line


def _iter_address_lengths(document: JsonObject) -> Iterator[int]:
    for entity in walk_objects(document):
        try:
            properties = normalize_properties(entity.get(JCARD_MEMBER))
            addresses = [
                value for name, _, _, value in properties if name == "adr" and extract_texts(value)
            ]
        except UnreadableJCardError:
            continue  # This contact remains jCard, which is a finding of its own.
        yield from (len(split_address_value(address)) for address in addresses)
