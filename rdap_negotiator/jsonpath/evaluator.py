"""Evaluating a parsed path on a JSON value, within a work budget.

Nearly all paths are in the subset that syntax.py parses. They are evaluated here, which is
measurably faster than a general library. The others go to fallback.py.
"""

from collections.abc import Iterable
from typing import Any

from rdap_negotiator.jsonpath.budget import UNLIMITED_BUDGET, WorkBudget
from rdap_negotiator.jsonpath.syntax import (
    UNPARSED,
    WILDCARD,
    Condition,
    Filter,
    Location,
    Query,
    Segment,
    Selector,
)

# A node of RFC 9535: a value, after its location.
LocatedValue = tuple[Location, Any]

# Stands for a value that does not exist, since None is JSON's null.
MISSING = object()

_MAX_SCANNED_LENGTH = 16  # A filter on a longer array uses an index.
_LEVELS_PER_UNIT = 16  # A deeper location takes longer to copy.


class Evaluator:
    """Evaluates paths, and charges the work to a budget.

    It keeps indexes of long arrays, so the values must not change while it is in use. Its methods
    raise UnresolvablePathError when the budget runs out.
    """

    def __init__(self, budget: WorkBudget) -> None:
        self.budget = budget
        # By an array's id and a location in its items: the items that have each string there.
        self._indexes: dict[tuple[int, Location], dict[str, list[int]]] = {}

    def find_nodes(self, query: Query, root: Any) -> list[LocatedValue]:
        """Return the nodes that a query selects. Also raises if the query is invalid."""
        if query.is_fully_parsed:
            return self.apply_segments(query.segments, root)
        from rdap_negotiator.jsonpath import fallback  # Few processes ever need the library.

        return fallback.find_nodes(query.text, root, self.budget)

    def apply_segments(self, segments: Iterable[Segment], root: Any) -> list[LocatedValue]:
        """Return the nodes that the segments select. An UNPARSED selector selects every child."""
        nodes: list[LocatedValue] = [((), root)]
        for segment in segments:
            if segment.descends:
                self._add_descendants(nodes)
            self.budget.spend(2 * len(nodes) * len(segment.selectors))
            children = []
            for location, value in nodes:
                for selector in segment.selectors:
                    if type(selector) is not str:
                        for key in self._select_keys(selector, value):
                            children.append(((*location, key), value[key]))
                    elif type(value) is dict and selector in value:
                        children.append(((*location, selector), value[selector]))
            if not children:
                return children
            nodes = children
        return nodes

    def _add_descendants(self, nodes: list[LocatedValue]) -> None:
        """Append every object and array below the nodes, breadth first."""
        for location, value in nodes:
            self.budget.spend(4 + len(location) // _LEVELS_PER_UNIT)
            nodes += [
                ((*location, key), value[key])
                for key in self._select_keys(WILDCARD, value)
                if type(value[key]) is dict or type(value[key]) is list
            ]

    def _select_keys(self, selector: Selector, parent: Any) -> Iterable[Any]:
        """Return the indexes or member names that a selector, other than a name, selects."""
        keys: Any
        if selector is UNPARSED:
            selector = WILDCARD
        if type(parent) is list:
            length = len(parent)
            if type(selector) is int:
                return (selector % length,) if -length <= selector < length else ()
            keys = range(length)
            if type(selector) is slice:
                keys = keys[selector]
            elif length > _MAX_SCANNED_LENGTH:
                keys = self._find_candidates(selector, parent)
        elif type(parent) is dict and (selector is WILDCARD or type(selector) is Filter):
            keys = parent
        else:
            return ()
        if type(selector) is Filter:
            return self._filter_keys(selector, parent, keys)
        self.budget.spend(len(keys))
        return list(keys)

    def _filter_keys(self, selector: Filter, parent: Any, keys: Any) -> list[Any]:
        conditions = selector.alternatives[0]
        if len(selector.alternatives) == len(conditions) == 1 and conditions[0].operator == "==":
            self.budget.spend(len(keys))  # Nearly every filter is one test for equality.
            steps, literal = conditions[0].steps, conditions[0].literal
            return [key for key in keys if get_value(parent[key], steps) == literal]
        self.budget.spend(2 * len(keys) * sum(map(len, selector.alternatives)))
        return [key for key in keys if self._matches_filter(selector, parent[key])]

    def _matches_filter(self, selector: Filter, value: Any) -> bool:
        return any(
            all(self._meets_condition(condition, value) for condition in conditions)
            for conditions in selector.alternatives
        )

    def _meets_condition(self, condition: Condition, value: Any) -> bool:
        tested = get_value(value, condition.steps)
        if condition.operator == "==":
            return bool(tested == condition.literal)
        if condition.operator is None:
            return tested is not MISSING
        if condition.operator == "!=":
            return bool(tested != condition.literal)
        return any(tested[key] == condition.literal for key in self._select_keys(WILDCARD, tested))

    def _find_candidates(self, selector: Filter, array: list[Any]) -> Iterable[int]:
        """Return the positions of the items that could match a filter.

        A document may have one path for each item of a long array, each naming its item in a
        filter. Without an index, that would take quadratic time.
        """
        candidates: set[int] = set()
        for conditions in selector.alternatives:
            matches = [
                self._find_equal_items(condition, array)
                for condition in conditions
                if condition.operator == "=="
            ]
            if not matches:
                return range(len(array))
            fewest = min(matches, key=len)
            self.budget.spend(len(fewest))
            candidates.update(fewest)
        return sorted(candidates)

    def _find_equal_items(self, condition: Condition, array: list[Any]) -> list[int]:
        """Return the positions that meet a test for equality, indexing the array on first use."""
        key = id(array), condition.steps
        if key not in self._indexes:
            self.budget.spend(len(array))
            index = self._indexes[key] = {}
            for position, item in enumerate(array):
                if isinstance(value := get_value(item, condition.steps), str):
                    index.setdefault(value, []).append(position)
        return self._indexes[key].get(condition.literal or "", [])


def select_values(segments: Iterable[Segment], root: Any) -> list[Any]:
    """Return the values that the segments may select, for a caller that limits its own work.

    An UNPARSED selector selects every child, so the result can have too many values.
    """
    return [value for _, value in Evaluator(UNLIMITED_BUDGET).apply_segments(segments, root)]


def get_value(root: Any, location: Location) -> Any:
    """Return the value at a location, or MISSING."""
    value = root
    try:
        for step in location:
            if isinstance(value, str):  # JSONPath does not index into a string.
                return MISSING
            value = value[step]
    except (LookupError, TypeError):
        return MISSING
    return value
