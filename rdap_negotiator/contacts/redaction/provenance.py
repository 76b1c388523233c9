"""Tracing where in the card each value of a jCard went.

The jCard is copied, and each string in the copy is replaced by a `str` subclass that is tagged
with its JCardLeaf. The parser and the writers keep those tags when they strip, split or join
text. So after the copy has been through the ordinary conversion, the tags in its card show where
every value went, and this module needs to know nothing of any contact format.

That costs a second conversion, so it is done only on demand, and at most once for each entity.
outcomes.py interprets the result.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from rdap_negotiator.contacts.cards import ConvertedEntity
from rdap_negotiator.contacts.jcard.addresses import (
    ADDRESS_PROPERTIES,
    RFC_9554_PART_COUNT,
    STANDARD_PART_COUNT,
    split_address_value,
)
from rdap_negotiator.contacts.jcard.parser import (
    STRUCTURED_PROPERTIES,
    RawProperty,
    parse_properties,
)
from rdap_negotiator.contacts.jcard.values import (
    BLANK_TEXTS,
    NAME_PART_COUNT,
    NUMBER_TYPES,
    read_parameters,
    unwrap_structured_value,
)
from rdap_negotiator.contacts.jscontact.members import REPEATED_NAME_POSITIONS
from rdap_negotiator.contacts.model import JCARD_MEMBER
from rdap_negotiator.contacts.tracked_str import TrackedStr, track_text
from rdap_negotiator.jsonpath.budget import WorkBudget
from rdap_negotiator.jsonpath.evaluator import Evaluator, get_value
from rdap_negotiator.jsonpath.syntax import Location

PARAMETERS_INDEX = 1  # in a jCard property

# The parameters of `adr` whose values become members of the address. No others are traced.
_TRACED_PARAMETERS = frozenset(
    {"label", *(parameter for _, _, parameter in ADDRESS_PROPERTIES.values())}
)
# The properties of which a card shows a repeated value only once.
_DEDUPLICATED_PROPERTIES = ("fn", "n", "kind", "adr")

_BASE_COST = 30
_COST_PER_VALUE_AND_LEVEL = 3
_PROPERTY_ITEM_DEPTH = 3  # below the jCard: its properties, one property, and that one's items


@dataclass(slots=True, eq=False)
class JCardLeaf:
    """One scalar in the value or the traced parameters of a jCard property. It may be blank."""

    location: Location  # in the jCard
    property: RawProperty
    text: str  # "" if it is blank
    phone_types: tuple[str, ...] = ()  # those of its property, if that is `tel`
    sibling_count: int = 0  # the leaves of its property's value, including this one
    parameter: str | None = None  # the parameter that it belongs to, if it is not in the value
    index: int | None = None  # in a structured value, as the backend sent it
    position: int | None = None  # the standard position that the index means, if that is known
    card_locations: list[Location] = field(default_factory=list)  # where it went


class Provenance:
    """The leaves of one jCard, each with the locations in the card that it went to."""

    def __init__(self, converted: ConvertedEntity, budget: WorkBudget) -> None:
        jcard = converted.entity.get(JCARD_MEMBER)
        budget.spend(_BASE_COST + _estimate_tracing_cost(jcard, budget))
        self.leaves: list[JCardLeaf] = []
        # The leaves at or below each location in the jCard.
        self.leaves_under: dict[Location, list[JCardLeaf]] = {}
        # The number of traced values at or below each location in the card.
        self.card_value_counts: Counter[Location] = Counter()
        self._layouts = converted.contact_format.address_layouts

        properties = list(parse_properties(jcard))  # First, since it rejects too deep a jCard.
        tagged_jcard = _copy_json(jcard)
        for raw_property in properties:
            self._tag_property(raw_property, get_value(tagged_jcard, raw_property.location))
        for card_location, text in _find_tagged_strings(converted.convert_copy(tagged_jcard), ()):
            self.card_value_counts.update(list_prefixes(card_location))
            for leaf in dict.fromkeys(text.iter_markers()):
                leaf.card_locations.append(card_location)
        self._locate_repeated_values()

    def _tag_property(self, raw_property: RawProperty, items: list[Any]) -> None:
        """Tag the leaves of one property. `items` is that property in the copy of the jCard."""
        if raw_property.name == "adr" and raw_property.first_value_index > PARAMETERS_INDEX:
            self._tag_address_parameters(raw_property, items[PARAMETERS_INDEX])
        leaves = [
            leaf
            for index in range(raw_property.first_value_index, len(items))
            for leaf in self._tag_leaves(raw_property, items, (*raw_property.location, index))
        ]
        is_phone = raw_property.name == "tel"
        phone_types = read_parameters(raw_property.parameters).types if is_phone else ()
        for leaf in leaves:
            leaf.phone_types = phone_types
            leaf.sibling_count = len(leaves)
        if raw_property.name in STRUCTURED_PROPERTIES:
            self._assign_positions(raw_property, leaves)

    def _tag_address_parameters(self, raw_property: RawProperty, parameters: Any) -> None:
        if type(parameters) is not dict:
            return
        for name in parameters:
            if (normalized_name := name.strip().lower()) in _TRACED_PARAMETERS:
                location = (*raw_property.location, PARAMETERS_INDEX, name)
                for leaf in self._tag_leaves(raw_property, parameters, location):
                    leaf.parameter = normalized_name

    def _tag_leaves(
        self, raw_property: RawProperty, parent: Any, location: Location
    ) -> Iterator[JCardLeaf]:
        """Tag, record and yield each leaf at or below a location, which is a child of `parent`."""
        value = parent[location[-1]]
        if value and type(value) in (list, dict):
            for key in value if type(value) is dict else range(len(value)):
                yield from self._tag_leaves(raw_property, value, (*location, key))
            return
        text = str(value) if type(value) is str or type(value) in NUMBER_TYPES else ""
        leaf = JCardLeaf(location, raw_property, "" if text.strip() in BLANK_TEXTS else text)
        if leaf.text:
            parent[location[-1]] = track_text(text, leaf)
        self.leaves.append(leaf)
        for length in range(len(location) + 1):
            self.leaves_under.setdefault(location[:length], []).append(leaf)
        yield leaf

    def _assign_positions(self, raw_property: RawProperty, leaves: list[JCardLeaf]) -> None:
        """Set `index` and `position` on each leaf of a structured value."""
        # The parts are the property's last items, or are nested in arrays to any depth.
        parts = raw_property.values
        depth = len(raw_property.location)
        first_index = raw_property.first_value_index
        while len(parts) == 1 and type(parts[0]) is list:
            parts, depth, first_index = parts[0], depth + 1, 0
        if not parts or (len(parts) == 1 and not leaves[0].text):
            return  # The whole value is blank.
        positions = self._list_positions(raw_property, len(parts))
        for leaf in leaves:
            leaf.index = int(leaf.location[depth]) - first_index
            leaf.position = positions[leaf.index] if leaf.index < len(positions) else None

    def _list_positions(self, raw_property: RawProperty, part_count: int) -> Sequence[int]:
        """Return the standard position of each part of a structured value, as far as is known."""
        if raw_property.name != "adr":
            return range(NAME_PART_COUNT)
        if part_count != len(split_address_value(unwrap_structured_value(raw_property.values))):
            return ()  # All the parts are in one string.
        if part_count in self._layouts:
            return self._layouts[part_count]
        return (
            range(STANDARD_PART_COUNT)
            if part_count in (STANDARD_PART_COUNT, RFC_9554_PART_COUNT)
            else ()
        )

    def _locate_repeated_values(self) -> None:
        """Give a value that was dropped as a duplicate the locations of the one that was kept."""
        shown = {
            _build_duplicate_key(leaf): leaf.card_locations
            for leaf in self.leaves
            if leaf.card_locations
        }
        for leaf in self.leaves:
            if not leaf.card_locations and leaf.property.name in _DEDUPLICATED_PROPERTIES:
                leaf.card_locations = shown.get(_build_duplicate_key(leaf), [])


class CardEvaluator(Evaluator):
    """The evaluator of one scope, which also keeps what the translation learns about its cards."""

    def __init__(self, budget: WorkBudget) -> None:
        super().__init__(budget)
        # Whether a translation depends on what a value says, and not only on where it is.
        self.has_read_card_values = False
        self._provenances: dict[ConvertedEntity, Provenance] = {}

    def trace(self, converted: ConvertedEntity) -> Provenance:
        """Return the provenance of a card's values, tracing them on the first call."""
        if converted not in self._provenances:
            self._provenances[converted] = Provenance(converted, self.budget)
        return self._provenances[converted]


def list_prefixes(location: Location) -> list[Location]:
    """List a location and all its ancestors, apart from the root."""
    return [location[:length] for length in range(1, len(location) + 1)]


def _build_duplicate_key(leaf: JCardLeaf) -> tuple[str, str, int | str | None]:
    """Build a key that is equal for duplicates.

    In a name the position counts: a middle name is no surname, even if both read "REDACTED".
    """
    if leaf.property.name != "n":
        return leaf.property.name, leaf.text, leaf.parameter
    position = leaf.position or 0
    return "n", leaf.text, REPEATED_NAME_POSITIONS.get(position, position)


def _estimate_tracing_cost(jcard: Any, budget: WorkBudget) -> int:
    """Estimate the cost of tracing a jCard. The counting is charged too, as it goes."""
    cost = 0
    depth = 0
    level = [jcard]
    while level:
        children: list[Any] = []
        for value in level:
            if type(value) is list or type(value) is dict:
                budget.spend(len(value))
                children += value.values() if type(value) is dict else value
        # The items of a property are mostly names. Anything deeper is a value to trace.
        cost_per_child = 1 if depth < _PROPERTY_ITEM_DEPTH else _COST_PER_VALUE_AND_LEVEL * depth
        cost += len(children) * cost_per_child
        depth += 1
        level = children
    return cost


def _copy_json(value: Any) -> Any:
    if type(value) is dict:
        return {name: _copy_json(child) for name, child in value.items()}
    return [_copy_json(child) for child in value] if type(value) is list else value


def _find_tagged_strings(value: Any, location: Location) -> Iterator[tuple[Location, TrackedStr]]:
    """Yield each tagged string in a part of a card, after its location."""
    if type(value) is TrackedStr:
        yield location, value
    elif type(value) is list:
        for index, child in enumerate(value):
            yield from _find_tagged_strings(child, (*location, index))
    elif type(value) is dict:
        for name, child in value.items():
            if type(name) is TrackedStr:  # The jCard's value became the key of this map entry.
                yield (*location, name), name
            yield from _find_tagged_strings(child, (*location, name))
