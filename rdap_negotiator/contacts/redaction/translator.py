"""Translating one path into jCards to the paths that declare the same about the cards.

entries.py calls this for each path that the fast path leaves. There are three ways:

- By syntax, for a field that is gone from the jCard. The path names a field, and the contact
  format says where that would be.
- By outcome, for values that are there, filled or blank. The path is evaluated on each jCard, and
  outcomes.py finds what became of the values.
- On the whole response, for the rare path that cannot be split at `vcardArray`.

The first two give relative paths for each entity. Those are put behind the backend's own path to
the entities if that is still true, and behind explicit indexes if not.
"""

from collections.abc import Iterable, Mapping
from enum import Enum
from typing import NamedTuple

from rdap_negotiator.contacts.cards import ConvertedEntity
from rdap_negotiator.contacts.formats import ContactFormat
from rdap_negotiator.contacts.model import JCARD_MEMBER, Address
from rdap_negotiator.contacts.redaction import fast_path
from rdap_negotiator.contacts.redaction.card_paths import find_removal_path, format_locations
from rdap_negotiator.contacts.redaction.jcard_paths import JCardField, JCardPath
from rdap_negotiator.contacts.redaction.outcomes import (
    ConversionOutcome,
    find_intended_locations,
    trace_outcome,
)
from rdap_negotiator.contacts.redaction.scope import MatchedEntities, RedactionScope
from rdap_negotiator.json.exact import JsonObject
from rdap_negotiator.jsonpath.evaluator import get_value
from rdap_negotiator.jsonpath.syntax import Location, Query, UnresolvablePathError, parse_query

# All three are keyed by the location of an entity.
_Entities = Mapping[Location, ConvertedEntity]
_Outcomes = Mapping[Location, ConversionOutcome]
_RelativePaths = dict[Location, list[str]]

_COST_PER_ENTITY = 5
_PATH_CHARACTERS_PER_UNIT = 20

# For a path to something that is not traced, such as a property's name or one of its types.
_UNTRACED_OUTCOME = ConversionOutcome(has_value=True)


class DeclaredState(Enum):
    """What a `redacted` entry declares about the values that one of its paths selects."""

    REMOVED = "removed"
    EMPTIED = "emptied"
    PRESENT = "present"  # shown in part, or replaced


class Translation(NamedTuple):
    """The paths into the cards that replace one path into the jCards."""

    paths: list[str]  # empty if no path would be true in this contact format
    is_absent: bool  # whether the values are gone, so that the paths select nothing


class PathTranslator:
    """Translates the paths of one scope."""

    def __init__(
        self,
        scope: RedactionScope,
        converted_by_id: Mapping[int, ConvertedEntity],
        contact_format: ContactFormat,
    ) -> None:
        self._scope = scope
        self._budget = scope.budget
        self._evaluator = scope.evaluator
        self._converted_by_id = converted_by_id
        self._format = contact_format

    def translate(
        self, text: str, owner: JsonObject, declared: DeclaredState
    ) -> Translation | None:
        """Translate a path, or return None if it needs no change. Raises UnresolvablePathError."""
        path = self._scope.start_path(text)
        matched = self._scope.match_entities(path, owner)
        if path.jcard_query is None:
            return self._translate_unsplit_path(
                path, matched, declared, names_jcard=JCARD_MEMBER in text
            )
        self._budget.spend(_COST_PER_ENTITY * len(matched.by_location))
        entities = {
            location: self._get_converted_entity(entity)
            for location, entity in matched.by_location.items()
        }
        field = path.field
        if declared is DeclaredState.REMOVED and field and self._can_trust_syntax(field, entities):
            return self._translate_by_syntax(field, matched, entities)

        outcomes = self._find_outcomes(path, path.jcard_query, entities)
        if not outcomes and field:
            outcomes = self._find_intended_outcomes(field, entities, declared)
        if not outcomes:
            return self._translate_empty_selection(field, matched, entities, declared)
        translation = self._translate_by_outcomes(outcomes, matched, entities, declared)
        is_missing = translation.is_absent and declared is DeclaredState.PRESENT
        if is_missing and field and _may_be_in_address_label(field, entities.values()):
            raise UnresolvablePathError
        return translation

    def _get_converted_entity(self, entity: JsonObject) -> ConvertedEntity:
        """Look up an entity's conversion. One with no jCard has the backend's own card, if any."""
        if converted := self._converted_by_id.get(id(entity)):
            return converted
        card = entity.get(self._format.card_member)
        return ConvertedEntity(entity, self._format, cached_card=card if type(card) is dict else {})

    # By syntax

    def _translate_empty_selection(
        self,
        field: JCardField | None,
        matched: MatchedEntities,
        entities: _Entities,
        declared: DeclaredState,
    ) -> Translation:
        """Translate a path that selects nothing in any jCard, as that of an absent field."""
        if declared is DeclaredState.PRESENT and (
            not entities
            or field is None
            or field.is_subset
            or _may_be_in_address_label(field, entities.values())
        ):
            raise UnresolvablePathError  # The value may well be there, though the path misses it.
        if field is None or not self._can_trust_syntax(field, entities):
            return Translation([], is_absent=True)
        return self._translate_by_syntax(field, matched, entities)

    def _can_trust_syntax(self, field: JCardField, entities: _Entities) -> bool:
        """Tell whether any positions that a field names are those of a standard, 7-part address."""
        if field.property_name != "adr" or field.positions is None:
            return True
        contacts = [converted.contact for converted in entities.values() if converted.contact]
        if any(contact.has_nonstandard_address for contact in contacts):
            return False
        # With no address to look at, the backend may mean one of the configured layouts.
        return not self._format.address_layouts or any(
            "adr" in contact.entries for contact in contacts
        )

    def _translate_by_syntax(
        self, field: JCardField, matched: MatchedEntities, entities: _Entities
    ) -> Translation:
        """Translate the path of an absent field into one that selects nothing in the cards."""
        card_path = self._format.locate_field(field)
        if card_path is None:
            return Translation([], is_absent=True)
        cards = [converted.card for converted in entities.values() if converted.card]
        relative_path = find_removal_path(card_path, cards, self._evaluator)
        if relative_path is not None:
            prefixes = [matched.prefix] if matched.prefix else self._format_paths(matched, entities)
            return Translation(self._join_paths(prefixes, relative_path), is_absent=True)
        # Some cards still show the field, so it was removed from the others.
        outcomes = {
            location: ConversionOutcome(
                blank_paths=[find_removal_path(card_path, [converted.card], self._evaluator)]
            )
            for location, converted in entities.items()
        }
        return self._translate_by_outcomes(outcomes, matched, entities, DeclaredState.REMOVED)

    # By outcome

    def _find_outcomes(self, path: JCardPath, jcard_query: Query, entities: _Entities) -> _Outcomes:
        """Find the outcome for each entity in whose jCard the path selects something."""
        outcomes = {}
        for location, converted in entities.items():
            if outcome := fast_path.find_outcome(converted, path, self._format):
                outcomes[location] = outcome
            elif converted.contact:
                nodes = self._evaluator.find_nodes(jcard_query, converted.entity[JCARD_MEMBER])
                if selected := [jcard_location for jcard_location, _ in nodes]:
                    outcomes[location] = self._trace(converted, selected) or _UNTRACED_OUTCOME
        return outcomes

    def _find_intended_outcomes(
        self, field: JCardField, entities: _Entities, declared: DeclaredState
    ) -> _Outcomes:
        """Find the outcomes for the field that a path names, but by a mistake does not select."""
        is_present = declared is DeclaredState.PRESENT
        outcomes = {}
        for location, converted in entities.items():
            if converted.contact:
                provenance = self._evaluator.trace(converted)
                intended = find_intended_locations(
                    provenance, field, self._budget, is_present=is_present
                )
                if outcome := self._trace(converted, intended):
                    outcomes[location] = outcome
        return outcomes

    def _trace(
        self, converted: ConvertedEntity, selected: list[Location]
    ) -> ConversionOutcome | None:
        return trace_outcome(converted, selected, self._evaluator)

    def _translate_by_outcomes(
        self,
        outcomes: _Outcomes,
        matched: MatchedEntities,
        entities: _Entities,
        declared: DeclaredState,
    ) -> Translation:
        """Combine the entities' outcomes into as few paths as will be true."""
        is_absent = _are_values_absent(outcomes.values(), declared)
        relative_paths = {
            location: _list_removal_paths(outcome, declared) if is_absent else outcome.shown_paths
            for location, outcome in outcomes.items()
        }
        if not is_absent and len(relative_paths) > 1:
            relative_paths = self._unify_relative_paths(relative_paths, entities)

        other_entities = [entities[location] for location in entities if location not in outcomes]
        paths = []
        for relative_path, locations in _group_entities_by_path(relative_paths).items():
            # The backend's prefix can stay if the path is right for every entity that it selects.
            if (
                matched.prefix
                and len(locations) == len(outcomes)
                and not any(self._select_in_card(relative_path, other) for other in other_entities)
            ):
                prefixes = [matched.prefix]
            else:
                prefixes = self._format_paths(matched, locations)
            paths += self._join_paths(prefixes, relative_path)
        return Translation(paths, is_absent)

    def _unify_relative_paths(
        self, relative_paths: _RelativePaths, entities: _Entities
    ) -> _RelativePaths:
        """Use the longest path for all the cards, if in each it selects what its own paths do."""
        all_paths = (path for paths in relative_paths.values() for path in paths)
        longest = max(all_paths, key=len, default="")
        for location, own_paths in relative_paths.items():
            if own_paths == [longest]:
                continue
            converted = entities[location]
            selected: set[Location] = set()
            for path in own_paths:
                selected |= self._select_in_card(path, converted)
            if selected != self._select_in_card(longest, converted):
                return relative_paths
        return {location: [longest] for location in relative_paths}

    def _select_in_card(self, relative_path: str, converted: ConvertedEntity) -> set[Location]:
        self._budget.spend(1 + len(relative_path) // _PATH_CHARACTERS_PER_UNIT)
        nodes = self._evaluator.find_nodes(parse_query("$" + relative_path), converted.card)
        return {location for location, _ in nodes}

    # On the whole response

    def _translate_unsplit_path(
        self,
        path: JCardPath,
        matched: MatchedEntities,
        declared: DeclaredState,
        *,
        names_jcard: bool,
    ) -> Translation | None:
        """Translate a path that only tests a jCard in a filter, or enters one without naming it."""
        nodes = self._evaluator.find_nodes(path.query, matched.root)
        inside, outside = _partition_by_jcard(location for location, _ in nodes)
        if not inside and not names_jcard:
            return None
        if declared is DeclaredState.REMOVED or not nodes:
            raise UnresolvablePathError
        entities = {
            location: self._get_converted_entity(get_value(matched.root, location))
            for location in inside
        }
        outcomes = {
            location: self._trace(entities[location], selected) or _UNTRACED_OUTCOME
            for location, selected in inside.items()
        }
        translation = self._translate_by_outcomes(outcomes, matched, entities, declared)
        if not outside or (inside and translation.is_absent):
            return translation
        paths = translation.paths + self._format_paths(matched, outside)
        return Translation(paths, is_absent=False)

    # Formatting

    def _format_paths(self, matched: MatchedEntities, locations: Iterable[Location]) -> list[str]:
        """Format absolute paths that select these locations by their names and indexes."""
        return [matched.root_path + path for path in format_locations(locations, self._budget)]

    def _join_paths(self, entity_paths: list[str], relative_path: str) -> list[str]:
        return [f"{path}.{self._format.card_member}{relative_path}" for path in entity_paths]


def _are_values_absent(outcomes: Iterable[ConversionOutcome], declared: DeclaredState) -> bool:
    """Decide whether the translation is about values that the cards lack."""
    if declared is DeclaredState.REMOVED:
        return True
    if declared is DeclaredState.EMPTIED:
        # Where only some values are blank, those are the ones that were redacted.
        return any(outcome.blank_paths for outcome in outcomes)
    return not any(outcome.has_value for outcome in outcomes)


def _list_removal_paths(outcome: ConversionOutcome, declared: DeclaredState) -> list[str]:
    if declared is DeclaredState.REMOVED and outcome.has_value:
        return []  # The path has slipped to another property, which took the removed one's index.
    return [path for path in dict.fromkeys(outcome.blank_paths) if path is not None]


def _group_entities_by_path(relative_paths: _RelativePaths) -> dict[str, list[Location]]:
    groups: dict[str, list[Location]] = {}
    for location, paths in relative_paths.items():
        for path in paths:
            groups.setdefault(path, []).append(location)
    return groups


def _partition_by_jcard(
    locations: Iterable[Location],
) -> tuple[dict[Location, list[Location]], list[Location]]:
    """Split locations into those within a jCard, by entity and relative to it, and the others."""
    inside: dict[Location, list[Location]] = {}
    outside = []
    for location in locations:
        if JCARD_MEMBER in location:
            depth = location.index(JCARD_MEMBER)
            inside.setdefault(location[:depth], []).append(location[depth + 1 :])
        else:
            outside.append(location)
    return inside, outside


def _may_be_in_address_label(field: JCardField, entities: Iterable[ConvertedEntity]) -> bool:
    """Tell whether a blank part of an address could be present after all, in the label."""
    if field.property_name != "adr" or field.parameter:
        return False
    contacts = [converted.contact for converted in entities if converted.contact]
    addresses: list[Address] = [
        address for contact in contacts for address, _ in contact.entries.get("adr", ())
    ]
    return any(address.full for address in addresses)
