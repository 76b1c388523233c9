"""Paths into a JSContact card: the output side of the translation.

There are three ways to get one, in this order below:

1. `locate_in_*` gives the CardPath at which a contact format puts a field of a jCard
   (draft-ietf-regext-rdap-jscontact-27, Appendix A). It looks at no card.
2. `find_removal_path*` adjusts a CardPath so that it selects nothing in the actual cards, as the
   path of a removed field must.
3. `format_*_locations` gives paths that select exactly the locations to which values were traced.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import TYPE_CHECKING, Any

from rdap_negotiator.contacts.jcard.parser import COUNTRY_CODE_PROPERTY
from rdap_negotiator.contacts.jscontact.jscard import (
    JSCARD_ADDRESS_MEMBERS,
    JSCARD_MAPPINGS,
    JSCARD_NAME_TYPES,
    JSCARD_STREET_TYPES,
)
from rdap_negotiator.contacts.jscontact.lossless import LOSSLESS_ADDRESS_KINDS, LOSSLESS_NAME_KINDS
from rdap_negotiator.contacts.jscontact.lossless_properties import (
    LOSSLESS_MAP_PROPERTIES as LOSSLESS_MAPS,
)
from rdap_negotiator.contacts.jscontact.lossless_properties import (
    LOSSLESS_SCALAR_PROPERTIES as LOSSLESS_MEMBERS,
)
from rdap_negotiator.contacts.jscontact.profile import PROFILE_ADDRESS_KINDS, PROFILE_NAME_KINDS
from rdap_negotiator.contacts.model import STREET, build_map_key
from rdap_negotiator.contacts.redaction.jcard_paths import JCardField
from rdap_negotiator.json.exact import JsonObject
from rdap_negotiator.jsonpath.budget import MAX_PATH_LENGTH, WorkBudget
from rdap_negotiator.jsonpath.evaluator import get_value
from rdap_negotiator.jsonpath.syntax import (
    Location,
    format_location,
    format_segment,
    format_selector,
    parse_query,
    quote_string,
)

if TYPE_CHECKING:
    from rdap_negotiator.contacts.redaction.provenance import CardEvaluator

# By jCard property name: the card's map for it, and the member of a map entry that has the value.
_MapTable = Mapping[str, tuple[str, str]]

# A path under construction: for each segment, its formatted selectors.
_SelectorPath = tuple[tuple[str, ...], ...]

_JSCARD_TOP_LEVEL_PATHS = {
    "fn": ".fullName",
    "note": ".notes",
    "nickname": ".nickNames",
    "lang": ".preferredContactLanguages",
}
_GEOGRAPHICAL_PATHS = {"geo": ".coordinates", "tz": ".timeZone"}
_CHARACTERS_PER_UNIT = 16  # of the work budget


@dataclass(frozen=True)
class CardPath:
    """The relative path of a field, with its map key left open.

    `.emails.email.address` has the map `emails`, the default key `email` and the suffix
    `.address`. A field that is in no map, such as `.name.full`, has only a suffix.
    """

    suffix: str
    map_name: str | None = None
    default_key: str | None = None  # None for every entry of the map
    is_entry_part: bool = False  # whether the map entry remains when the field is removed
    component_tests: tuple[str, ...] = ()  # if `suffix` leads to components: those that are meant
    narrower: CardPath | None = None  # a substitute, for when `suffix` covers another field too

    @cached_property
    def default_path(self) -> str:
        return self.format_path()

    def format_path(self, key: str | None = None) -> str:
        """Format the relative path with this map key, or the default. "*" stands for every key."""
        if self.map_name is None:
            return self.format_suffix()
        key = key or self.default_key or "*"
        key_segment = ".*" if key == "*" else format_location([key])
        return f".{self.map_name}{key_segment}{self.format_suffix()}"

    def format_suffix(self, excluded_values: Iterable[str] = ()) -> str:
        """Format what follows the map key. It skips components that have an excluded value."""
        if not self.component_tests:
            return self.suffix
        test = " || ".join(self.component_tests)
        exclusions = "".join(f" && @.value!={quote_string(value)}" for value in excluded_values)
        if exclusions and len(self.component_tests) > 1:
            test = f"({test})"
        return f"{self.suffix}[?({test}{exclusions})].value"


# 1. Where each contact format puts a field. None means that the format has no path for it.


def locate_in_profile(field: JCardField) -> CardPath | None:
    """Locate a field in `jscontact`, as the RDAP profile of draft -27 restricts it."""
    name, positions = field.property_name, field.positions
    if name == "adr" and positions and positions[-1] < STREET:
        return None  # Box and suite lines cannot be told apart from street lines.
    if name == "org" and positions and positions[0] > 0:
        return None  # The profile drops the units.
    maps = {name: LOSSLESS_MAPS[name][:2] for name in ("email", "url", "contact-uri")}
    return _locate_in_jscontact(field, PROFILE_NAME_KINDS, PROFILE_ADDRESS_KINDS, maps)


def locate_in_lossless(field: JCardField) -> CardPath | None:
    """Locate a field in `jscontact` with `lossless = true`."""
    if field.property_name in LOSSLESS_MEMBERS and field.parameter is None:
        return CardPath("." + LOSSLESS_MEMBERS[field.property_name][0])
    maps = {name: row[:2] for name, row in LOSSLESS_MAPS.items()}
    return _locate_geographical_field(field) or _locate_in_jscontact(
        field, LOSSLESS_NAME_KINDS, LOSSLESS_ADDRESS_KINDS, maps
    )


def _locate_in_jscontact(
    field: JCardField, name_kinds: Sequence[str], address_kinds: Sequence[str], maps: _MapTable
) -> CardPath | None:
    """Locate a field in either variant of `jscontact`. The kinds are listed by jCard position."""
    name, positions = field.property_name, field.positions
    if name == "fn" and field.parameter is None:
        return CardPath(".name.full")
    if name == "n" and field.parameter is None:
        if positions is None:
            return CardPath(".name", narrower=CardPath(".name.components"))
        kinds = [name_kinds[position] for position in positions if position < len(name_kinds)]
        tests = _build_component_tests("kind", kinds)
        return CardPath(".name.components", component_tests=tests) if tests else None
    if name == "adr" and field.parameter == "label":
        return _build_address_path(".full")
    if name == "adr" and positions is not None:
        kinds = [address_kinds[position] for position in positions]
        return _build_address_path(".components", _build_component_tests("kind", kinds))
    return _locate_common_field(field, {**maps, "tel": ("phones", "number")})


def locate_in_jscard(field: JCardField) -> CardPath | None:
    """Locate a field in `jscard` (draft -03)."""
    name, positions = field.property_name, field.positions
    if name in _JSCARD_TOP_LEVEL_PATHS and field.parameter is None:
        return CardPath(_JSCARD_TOP_LEVEL_PATHS[name])
    if name == "n" and field.parameter is None:
        types = [JSCARD_NAME_TYPES[position] for position in positions or ()]
        return CardPath(".name", component_tests=_build_component_tests("type", types))
    if name == "adr" and field.parameter == "label":
        return _build_address_path(".fullAddress")
    if name == "adr" and positions is not None:
        return _locate_jscard_address_parts(positions)
    maps = {name: (row[0], row[2]) for name, row in JSCARD_MAPPINGS.items()}
    maps["tel"] = "phones", "phone"
    return _locate_geographical_field(field) or _locate_common_field(field, maps)


def _locate_jscard_address_parts(positions: Sequence[int]) -> CardPath | None:
    """Locate parts of an address. Box, suite and street are components; the rest are members."""
    line_types = [
        JSCARD_STREET_TYPES[position] for position in positions if position in JSCARD_STREET_TYPES
    ]
    members = [
        JSCARD_ADDRESS_MEMBERS[position]
        for position in positions
        if position in JSCARD_ADDRESS_MEMBERS
    ]
    lines_path = _build_address_path(".street", _build_component_tests("type", line_types))
    if 0 < len(line_types) < len(JSCARD_STREET_TYPES):
        return None if members else lines_path  # No one path has both a filter and members.
    if not members:
        return CardPath(".street", "addresses", "addr", is_entry_part=True, narrower=lines_path)
    if line_types:
        members.insert(0, "street")
    union = "[" + ", ".join(map(quote_string, members)) + "]"
    return _build_address_path("." + members[0] if len(members) == 1 else union)


def _locate_geographical_field(field: JCardField) -> CardPath | None:
    """Locate `geo` or `tz`, which a jCard has as a property or as a parameter of `adr`."""
    name = field.parameter if field.property_name == "adr" else field.property_name
    return _build_address_path(_GEOGRAPHICAL_PATHS[name]) if name in _GEOGRAPHICAL_PATHS else None


def _locate_common_field(field: JCardField, maps: _MapTable) -> CardPath | None:
    """Locate a field that every contact format treats alike, apart from the names in `maps`."""
    name = field.property_name
    if name == COUNTRY_CODE_PROPERTY or (name == "adr" and field.parameter == "cc"):
        return _build_address_path(".countryCode")
    if field.parameter is not None:
        return None
    if name is None:
        return CardPath("")
    if name == "kind":
        return CardPath(".kind")
    if name == "adr":
        return CardPath("", "addresses", "addr")
    if name == "org":
        if field.positions and field.positions[0] > 0:
            return CardPath(".units", "organizations", "org", is_entry_part=True)
        return CardPath(".name" if field.is_value else "", "organizations", "org")
    if name in maps:
        map_name, value_member = maps[name]
        suffix = "." + value_member if field.is_value else ""
        return CardPath(suffix, map_name, _choose_default_key(field))
    return None


def _choose_default_key(field: JCardField) -> str | None:
    if field.property_name != "tel":
        return field.property_name
    if field.phone_type is None:
        return None
    return "fax" if field.phone_type == "fax" else "voice"


def _build_address_path(suffix: str, component_tests: tuple[str, ...] = ()) -> CardPath:
    return CardPath(
        suffix, "addresses", "addr", is_entry_part=True, component_tests=component_tests
    )


def _build_component_tests(member: str, values: Iterable[str]) -> tuple[str, ...]:
    return tuple(f"@.{member}=='{value}'" for value in dict.fromkeys(values))


# 2. The relative path of a removed field: where it would be, and where nothing is shown.
# None means that every path for the field selects something.


def find_removal_path(
    card_path: CardPath, cards: Sequence[JsonObject], evaluator: CardEvaluator
) -> str | None:
    """Find the path for a field whose property may have left other parts under the default key."""
    if card_path.map_name is not None and card_path.is_entry_part:
        entry_location = card_path.map_name, card_path.default_key or ""
        path = find_removal_path_in_entry(card_path, cards, entry_location, evaluator)
        if path is not None:
            return path
    return find_removal_path_under_free_key(card_path, cards, evaluator)


def find_removal_path_in_entry(
    card_path: CardPath,
    cards: Sequence[JsonObject],
    entry_location: Location,
    evaluator: CardEvaluator,
) -> str | None:
    """Find the path for one part of a map entry whose other parts are still shown."""
    map_entries = [get_value(card, entry_location) for card in cards]
    suffix = _find_empty_suffix(card_path, map_entries, evaluator)
    return None if suffix is None else format_location(entry_location) + suffix


def find_removal_path_under_free_key(
    card_path: CardPath, cards: Sequence[JsonObject], evaluator: CardEvaluator
) -> str | None:
    """Find the path for a property that left nothing. Another may have taken its default key."""
    if card_path.map_name is None:
        return _find_empty_suffix(card_path, cards, evaluator)
    used_keys: set[str] = set()
    for card in cards:
        if type(map_entries := card.get(card_path.map_name)) is dict:
            evaluator.budget.spend(len(map_entries))
            used_keys.update(map_entries)
    default_key = card_path.default_key
    if not used_keys or (default_key and default_key not in used_keys):
        return card_path.default_path
    # Only a phone number of no particular type has no default key.
    keys = (build_map_key(default_key or "voice", position) for position in count())
    return card_path.format_path(next(key for key in keys if key not in used_keys))


def _find_empty_suffix(
    card_path: CardPath, parents: Sequence[object], evaluator: CardEvaluator
) -> str | None:
    """Find a variant of the suffix that selects nothing in any of these cards or map entries."""
    suffix = card_path.format_suffix()
    query = parse_query("$" + suffix)
    shown = [value for parent in parents for _, value in evaluator.find_nodes(query, parent)]
    if not shown:
        return suffix
    if card_path.narrower is not None:
        return _find_empty_suffix(card_path.narrower, parents, evaluator)
    # Components of the same kind remain, such as a suite beside the removed street.
    are_strings = all(isinstance(value, str) for value in shown)
    if not card_path.component_tests or not are_strings:
        return None
    evaluator.has_read_card_values = True
    if sum(map(len, shown)) >= MAX_PATH_LENGTH:
        return None
    return card_path.format_suffix(excluded_values=dict.fromkeys(shown))


# 3. Few and simple paths that select exactly some locations. They have no leading `$`.


def format_locations(locations: Iterable[Location], budget: WorkBudget) -> list[str]:
    """Format locations as paths, with a union for those that differ in one step."""
    return _merge_paths([_build_selector_path(location, budget) for location in locations], budget)


def format_card_locations(
    locations: Iterable[Location], card: JsonObject, budget: WorkBudget
) -> list[str]:
    """Format locations in a card. Components are selected by kind, as in the drafts' own paths."""
    paths: list[_SelectorPath] = []
    # By the location of an array, and the steps that follow the index: the indexes.
    components: dict[tuple[Location, Location], list[int]] = {}
    for location in locations:
        depth = len(location) - (2 if location[-1:] == ("value",) else 1)
        if depth > 0 and type(index := location[depth]) is int:
            components.setdefault((location[:depth], location[depth + 1 :]), []).append(index)
        else:
            paths.append(_build_selector_path(location, budget))
    for (array_location, rest), indexes in components.items():
        array = get_value(card, array_location)
        budget.spend(len(array))
        before = _build_selector_path(array_location, budget)
        selectors = _choose_component_selectors(array, sorted(indexes))
        paths.append((*before, selectors, *_build_selector_path(rest, budget)))
    return _merge_paths(paths, budget)


def _choose_component_selectors(components: list[Any], indexes: list[int]) -> tuple[str, ...]:
    """Return a filter by kind if that selects just these components, and else their indexes."""
    member = "kind" if isinstance(get_value(components, (0, "kind")), str) else "type"
    kinds = [get_value(component, (member,)) for component in components]
    if all(isinstance(kind, str) for kind in kinds):
        selected_kinds = dict.fromkeys(kinds[index] for index in indexes)
        if sum(kind in selected_kinds for kind in kinds) == len(indexes):
            tests = [f"@.{member}=={quote_string(kind)}" for kind in selected_kinds]
            return (f"?({' || '.join(tests)})",)
    return tuple(map(str, indexes))


def _build_selector_path(location: Location, budget: WorkBudget) -> _SelectorPath:
    budget.spend(sum(len(str(step)) for step in location) // _CHARACTERS_PER_UNIT)
    return tuple((format_selector(step),) for step in location)


def _merge_paths(paths: list[_SelectorPath], budget: WorkBudget) -> list[str]:
    """Merge paths wherever a union can express them, from the last segment on, and format them."""
    if len(paths) > 1:
        for depth in reversed(range(max(map(len, paths)))):
            budget.spend(len(paths))
            paths = _merge_at_depth(paths, depth)
    return ["".join(map(format_segment, path)) for path in paths]


def _merge_at_depth(paths: list[_SelectorPath], depth: int) -> list[_SelectorPath]:
    """Merge the paths that differ only in the segment at this depth."""
    # By the segments before and after it. A path that is too short has None after it.
    unions: dict[tuple[_SelectorPath, _SelectorPath | None], list[str]] = {}
    for path in paths:
        if depth < len(path):
            unions.setdefault((path[:depth], path[depth + 1 :]), []).extend(path[depth])
        else:
            unions[path, None] = []
    return [
        before if after is None else (*before, tuple(selectors), *after)
        for (before, after), selectors in unions.items()
    ]
