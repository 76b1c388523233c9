"""Working out what became of the values that a path selects in one jCard.

provenance.py knows where each single leaf went. This module turns that into relative paths for a
whole selection: paths to the values that the card shows, and removal paths for those that were
blank, since a card omits them. translator.py then combines the outcomes of all the entities.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from enum import IntEnum

from rdap_negotiator.contacts.cards import ConvertedEntity
from rdap_negotiator.contacts.jcard.parser import STRUCTURED_PROPERTIES
from rdap_negotiator.contacts.jscontact.members import choose_phone_key
from rdap_negotiator.contacts.model import COUNTRY, STREET, is_voice_number
from rdap_negotiator.contacts.redaction.card_paths import (
    find_removal_path_in_entry,
    find_removal_path_under_free_key,
    format_card_locations,
)
from rdap_negotiator.contacts.redaction.jcard_paths import JCardField
from rdap_negotiator.contacts.redaction.provenance import (
    PARAMETERS_INDEX,
    CardEvaluator,
    JCardLeaf,
    Provenance,
    list_prefixes,
)
from rdap_negotiator.jsonpath.budget import WorkBudget
from rdap_negotiator.jsonpath.syntax import Location

_COST_PER_LOCATION = 10
_MAP_ENTRY_LENGTH = 2  # the steps to a map entry: a member of the card, and a key in it
_ALL_ADDRESS_POSITIONS = tuple(range(COUNTRY + 1))


@dataclass(slots=True)
class ConversionOutcome:
    """What became of the selected values of one jCard, as paths relative to its card."""

    shown_paths: list[str] = field(default_factory=list)
    # For each blank field, a path that selects nothing; None if the format has no such path.
    blank_paths: list[str | None] = field(default_factory=list)
    has_value: bool = False  # whether any is not blank, even if the format does not show it


class _Extent(IntEnum):
    """How much a path selected around a leaf."""

    LEAF = 0
    STRUCTURED_VALUE = 1
    PROPERTY = 2


def trace_outcome(
    converted: ConvertedEntity,
    selected: Iterable[Location],
    evaluator: CardEvaluator,
) -> ConversionOutcome | None:
    """Trace the selected locations of a jCard into its card. None if they contain no leaf."""
    budget = evaluator.budget
    provenance = evaluator.trace(converted)
    extents: dict[JCardLeaf, _Extent] = {}
    for location in selected:
        budget.spend(_COST_PER_LOCATION)
        if _covers_all_properties(provenance, location):
            return ConversionOutcome(shown_paths=[""], has_value=True)  # the whole card
        for leaf in _find_leaves(provenance, location, budget):
            extent = _measure_extent(location, leaf)
            extents[leaf] = max(extent, extents.get(leaf, extent))
    if not extents:
        return None

    budget.spend(_COST_PER_LOCATION * sum(len(leaf.card_locations) or 1 for leaf in extents))
    card_locations = _find_card_locations(extents, provenance)
    outcome = ConversionOutcome(
        shown_paths=format_card_locations(card_locations, converted.card, budget),
        has_value=any(leaf.text for leaf in extents),
    )
    for leaves in _group_by_property(extents):
        outcome.blank_paths += _find_blank_paths(converted, leaves, evaluator)
    return outcome


def find_intended_locations(
    provenance: Provenance, jcard_field: JCardField, budget: WorkBudget, *, is_present: bool
) -> list[Location]:
    """Find the locations that a path was meant to select in a jCard, where it selects none.

    Backends write paths that miss their own data: by letter case, by a type that is in a list, or
    by an index into a string. If the entry declares that the value `is_present`, a number of no
    stated kind also counts as a voice number, as it does in vCard.
    """
    budget.spend(len(provenance.leaves))
    if jcard_field.is_subset:
        return []
    locations = []
    for leaf in provenance.leaves:
        if leaf.property.name != jcard_field.property_name:
            continue
        if not _has_phone_type(leaf, jcard_field.phone_type, defaults_to_voice=is_present):
            continue
        if not jcard_field.is_value and jcard_field.parameter is None:
            locations.append(leaf.property.location)
        elif _is_in_part(leaf, jcard_field):
            locations.append(leaf.location)
    return list(dict.fromkeys(locations))


def _has_phone_type(leaf: JCardLeaf, phone_type: str | None, *, defaults_to_voice: bool) -> bool:
    if phone_type is None or phone_type in leaf.phone_types:
        return True
    return defaults_to_voice and phone_type == "voice" and is_voice_number(leaf.phone_types)


def _is_in_part(leaf: JCardLeaf, jcard_field: JCardField) -> bool:
    """Tell whether a leaf is in the parameter or the positions that a field names."""
    if leaf.parameter != jcard_field.parameter:
        return False
    positions = jcard_field.positions
    return positions is None or leaf.index is None or leaf.index in positions


# The selected leaves


def _covers_all_properties(provenance: Provenance, location: Location) -> bool:
    leaves = provenance.leaves_under.get(location)
    if not leaves or len(leaves) < len(provenance.leaves):
        return False
    return len(location) < len(leaves[0].property.location)


def _find_leaves(provenance: Provenance, location: Location, budget: WorkBudget) -> list[JCardLeaf]:
    leaves = provenance.leaves_under.get(location, [])
    if not leaves and _is_full_name_parameters(provenance, location):
        # One registrar points at the parameters of `fn` where it means the value.
        leaves = provenance.leaves_under[location[:-1]]
    budget.spend(len(leaves))
    return leaves


def _is_full_name_parameters(provenance: Provenance, location: Location) -> bool:
    parent = location[:-1]
    if location[-1:] != (PARAMETERS_INDEX,) or parent not in provenance.leaves_under:
        return False
    raw_property = provenance.leaves_under[parent][0].property
    return raw_property.location == parent and raw_property.name == "fn"


def _measure_extent(selected: Location, leaf: JCardLeaf) -> _Extent:
    property_depth = len(leaf.property.location)
    if len(selected) <= property_depth:
        return _Extent.PROPERTY
    if len(selected) == property_depth + 1 and leaf.index is not None and selected != leaf.location:
        return _Extent.STRUCTURED_VALUE
    return _Extent.LEAF


def _group_by_property(leaves: Iterable[JCardLeaf]) -> Iterable[list[JCardLeaf]]:
    groups: dict[Location, list[JCardLeaf]] = {}
    for leaf in leaves:
        groups.setdefault(leaf.property.location, []).append(leaf)
    return groups.values()


# The values that the card shows


def _find_card_locations(
    extents: Mapping[JCardLeaf, _Extent], provenance: Provenance
) -> Iterable[Location]:
    """Find where the leaves went, as coarsely as they were selected.

    A path that selects a whole `tel` property should give `.phones.voice`, and not
    `.phones.voice.number`. So each location is widened to its parent for as long as the parent
    contains only selected values.
    """
    card_extents = {
        location: extent for leaf, extent in extents.items() for location in leaf.card_locations
    }
    selected_counts = Counter(
        prefix for location in card_extents for prefix in list_prefixes(location)
    )
    widened = []
    for location, extent in card_extents.items():
        min_length = _compute_min_length(location, extent)
        while len(location) > min_length:
            parent = location[:-1]
            if selected_counts[parent] != provenance.card_value_counts[parent]:
                break
            location = parent
        widened.append(location)
    return dict.fromkeys(widened)


def _compute_min_length(card_location: Location, extent: _Extent) -> int:
    """Compute how many steps of a location must remain when it is widened."""
    if extent is _Extent.LEAF:
        return len(card_location)
    member_depth = _find_member_depth(card_location)
    entry_length = member_depth + _MAP_ENTRY_LENGTH
    if extent is _Extent.STRUCTURED_VALUE and card_location[member_depth] != "name":
        return entry_length + 1  # The map entry also has the property's parameters.
    return entry_length


def _find_member_depth(card_location: Location) -> int:
    """Find which step names a member of the card. `localizations` and a language may come first."""
    return 2 if card_location[0] == "localizations" else 0


# The fields that are blank


def _find_blank_paths(
    converted: ConvertedEntity,
    leaves: list[JCardLeaf],
    evaluator: CardEvaluator,
) -> Iterator[str | None]:
    """Yield a removal path, or None, for each blank field in one property's selected leaves."""
    blank_fields = _list_blank_fields(leaves)
    if not blank_fields:
        return
    provenance = evaluator.trace(converted)
    siblings = provenance.leaves_under[leaves[0].property.location]
    evaluator.budget.spend(len(siblings))
    # Where the card shows some other part of the same property, if it does.
    remainder = next((leaf.card_locations[0] for leaf in siblings if leaf.card_locations), None)
    for blank_field in blank_fields:
        if blank_field is None:
            yield None
        else:
            yield _find_blank_path(converted, blank_field, remainder, evaluator)


def _find_blank_path(
    converted: ConvertedEntity,
    blank_field: JCardField,
    remainder: Location | None,
    evaluator: CardEvaluator,
) -> str | None:
    """Find the removal path of a blank field: beside the remainder of its property, if any."""
    names_part = blank_field.positions or blank_field.parameter
    if remainder and blank_field.property_name == "adr" and not names_part:
        blank_field = blank_field._replace(positions=_ALL_ADDRESS_POSITIONS)  # The label remains.
    card_path = converted.contact_format.locate_field(blank_field)
    if card_path is None:
        return None
    cards = [converted.card]
    if remainder:
        member_depth = _find_member_depth(remainder)
        if remainder[member_depth] == card_path.map_name:
            entry_location = remainder[: member_depth + _MAP_ENTRY_LENGTH]
            return find_removal_path_in_entry(card_path, cards, entry_location, evaluator)
    return find_removal_path_under_free_key(card_path, cards, evaluator)


def _list_blank_fields(leaves: list[JCardLeaf]) -> list[JCardField | None]:
    """List the blank fields in one property's selected leaves. None is one of unknown meaning."""
    name = leaves[0].property.name
    value_leaves = [leaf for leaf in leaves if leaf.parameter is None]
    if not value_leaves:
        filled = {leaf.parameter for leaf in leaves if leaf.text}
        blank = dict.fromkeys(leaf.parameter for leaf in leaves if leaf.parameter not in filled)
        return [JCardField(name, parameter=parameter) for parameter in blank]

    phone_type = choose_phone_key({}, leaves[0].phone_types) if name == "tel" else None
    whole_value = JCardField(name, phone_type, is_value=True)
    if name in STRUCTURED_PROPERTIES and value_leaves[0].index is not None:
        return _list_blank_parts(whole_value, value_leaves)
    return [] if all(leaf.text for leaf in value_leaves) else [whole_value]


def _list_blank_parts(whole_value: JCardField, leaves: list[JCardLeaf]) -> list[JCardField | None]:
    """List the blank fields in the selected leaves of a structured value."""
    has_text = any(leaf.text for leaf in leaves)
    if not has_text and len(leaves) == leaves[0].sibling_count:
        return [whole_value]
    if any(leaf.position is None for leaf in leaves):
        return [] if has_text else [None]
    positions = _find_blank_positions(leaves)
    return [whole_value._replace(positions=positions)] if positions else []


def _find_blank_positions(leaves: list[JCardLeaf]) -> tuple[int, ...]:
    """Find the selected positions that are blank, except those that normally are."""
    name = leaves[0].property.name
    selected = {leaf.position or 0 for leaf in leaves}
    filled = {leaf.position or 0 for leaf in leaves if leaf.text}
    blank = selected - filled
    if name == "org" and filled:
        return (0,) if 0 in blank else ()  # The units after the name are all one field.
    if name == "adr":
        # A blank box or suite is normal beside a street, or beside the other of the two.
        box_and_suite = set(range(STREET))
        if STREET in filled or (STREET not in selected and filled & box_and_suite):
            blank -= box_and_suite
    return tuple(sorted(blank))
