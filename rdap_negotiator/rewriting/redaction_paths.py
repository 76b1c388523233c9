"""Keeping the paths in `redacted` (RFC 9537) true when items are removed from arrays.

If the first property of a jCard is hidden, `$.vcardArray[1][2][3]` selects another value than the
one that the backend redacted. `RemovalLog` records the removals, and then evaluates each path one
segment at a time, on the document both as it was and as it is. Where the two selections differ, the
path so far is replaced by the new location of its values. If no path can express that, the entry
loses its path and keeps its name and reason. An entry about removed values is removed too.
"""

from collections.abc import Collection
from typing import Any, NamedTuple

from rdap_negotiator.json.exact import JsonObject
from rdap_negotiator.jsonpath.budget import WorkBudget
from rdap_negotiator.jsonpath.evaluator import Evaluator
from rdap_negotiator.jsonpath.syntax import (
    Location,
    UnresolvablePathError,
    format_location,
    format_segment,
    format_selector,
    parse_query,
)
from rdap_negotiator.rdap.objects import (
    PATH_MEMBERS,
    as_object_list,
    is_search_results_member,
    walk_objects,
)

_BASE_BUDGET = 20_000
_BUDGET_PER_ENTRY = 4000


class ResultMove(NamedTuple):
    """The position of a search result, in the backend's response and in the client's."""

    member: str
    old_index: int
    new_index: int


class _RemovedValueError(Exception):
    """Everything that a path selected has been removed."""


class RemovalLog:
    """Removes items from the arrays of one document, and remembers where they were."""

    def __init__(self) -> None:
        # By an array's id: the array (so that the id stays in use), its original items, and the
        # original indexes of the items that remain.
        self._arrays: dict[int, tuple[list[Any], list[Any], list[int]]] = {}
        self._originals: dict[int, Any] = {}  # By the id of the value that was copied.
        self._new_indexes: dict[int, dict[int, int]] = {}  # By the id of an array in a copy.

    def remove_items(self, array: list[Any], indexes: Collection[int]) -> None:
        """Remove the items at these indexes of the array as it is now."""
        if id(array) not in self._arrays:
            self._arrays[id(array)] = array, array.copy(), list(range(len(array)))
        for items in (array, self._arrays[id(array)][2]):
            items[:] = [item for index, item in enumerate(items) if index not in indexes]

    def update_paths(self, root: Any, move: ResultMove | None = None) -> None:
        """Correct the paths in a response or, if `move` is given, in one search result."""
        if not self._arrays and (move is None or move.old_index == move.new_index):
            return
        others = root
        if move is None and type(root) is dict:
            others = root.copy()  # Its members are shared, so edits within them reach `root`.
            # Each result is done by itself, as it is when a search is parsed a result at a time.
            for member in filter(is_search_results_member, root):
                if type(root[member]) is list and "objectClassName" not in root:
                    self._update_results(member, others.pop(member))
            for record in as_object_list(others.pop("records", None)):
                self._update_entries(record, [*as_object_list(record.get("content")), root], None)
        self._update_entries(others, [root], move)

    def get_original(self, root: Any) -> Any:
        """Return a copy of a value with the removed items put back."""
        if id(root) not in self._originals:
            self._originals[id(root)] = self._restore(root)
        return self._originals[id(root)]

    def get_new_indexes(self, original: Any) -> dict[int, int] | None:
        """Map the old indexes of an array in a copy to the new ones. None if it lost no item."""
        return self._new_indexes.get(id(original))

    def _restore(self, node: Any) -> Any:
        if type(node) is dict:
            return {name: self._restore(value) for name, value in node.items()}
        if type(node) is not list:
            return node
        _, items, kept = self._arrays.get(id(node), (node, node, None))
        copy = [self._restore(item) for item in items]
        if kept is not None:
            self._new_indexes[id(copy)] = {old: new for new, old in enumerate(kept)}
        return copy

    def _update_results(self, member: str, results: list[Any]) -> None:
        kept = self._arrays[id(results)][2] if id(results) in self._arrays else range(len(results))
        for new_index, (old_index, result) in enumerate(zip(kept, results, strict=True)):
            if type(result) is dict:
                self.update_paths(result, ResultMove(member, old_index, new_index))

    def _update_entries(self, node: Any, roots: list[Any], move: ResultMove | None) -> None:
        """Update every entry in `node`. A path's `$` is one of `roots`, or else its owner."""
        owners = [owner for owner in walk_objects(node) if "redacted" in owner]
        count = sum(len(as_object_list(owner["redacted"])) for owner in owners)
        updater = _PathUpdater(self, WorkBudget(_BASE_BUDGET + _BUDGET_PER_ENTRY * count), move)
        for owner in owners:
            entries = owner["redacted"]
            candidates = roots if owner is node else [*roots, owner]
            obsolete = {
                id(entry)
                for entry in as_object_list(entries)
                if not updater.update_entry(entry, candidates)
            }
            if id(entries) in obsolete:
                entries.clear()
            elif obsolete:
                entries[:] = [entry for entry in entries if id(entry) not in obsolete]


class _PathUpdater:
    """Updates the entries that share one work budget."""

    def __init__(self, log: RemovalLog, budget: WorkBudget, move: ResultMove | None) -> None:
        self._log = log
        self._move = move
        self._evaluator = Evaluator(budget)

    def update_entry(self, entry: JsonObject, roots: list[Any]) -> bool:
        """Update or drop the entry's paths. Returns False if it is about removed values only."""
        for member in PATH_MEMBERS:
            if type(path := entry.get(member)) is not str:
                continue
            try:
                entry[member] = self._update_path(path, roots, is_pre_path=member == "prePath")
            except _RemovedValueError:
                return False
            except UnresolvablePathError:
                if any(map(str.isdigit, path)):  # A path that counts nothing is still true.
                    del entry[member]
        return True

    def _update_path(self, path: str, roots: list[Any], *, is_pre_path: bool) -> str:
        self._evaluator.budget.start_path(path)
        prefix, steps = self._split_path(path)
        root = roots[0]
        if len(roots) > 1:
            root = max(roots, key=lambda candidate: self._count_matching_steps(steps, candidate))
        original = self._log.get_original(root)
        old_path = new_path = "$"
        for position, step in enumerate(steps, 1):
            if is_pre_path and position == len(steps):
                self._check_removed_item(old_path, step, original)
                return prefix + new_path[1:] + step
            old_path, new_path = old_path + step, new_path + step
            selected = self._select(old_path, original)
            moved = [self._find_new_location(location, original) for location in selected]
            expected = [location for location in moved if location is not None]
            if selected and not expected:
                raise _RemovedValueError
            if set(self._select(new_path, root)) != set(expected):
                new_path = self._build_path(expected, root)
        return prefix + new_path[1:]

    def _split_path(self, path: str) -> tuple[str, list[str]]:
        """Return the text that leads to the root or to the search result, and that of each step."""
        segments = parse_query(path).segments
        offsets = [*(segment.offset for segment in segments), len(path)]
        first, move = 0, self._move
        if move and len(segments) > 1 and segments[0].selectors == (move.member,):
            first = 1 if segments[1].descends else 2
        prefix = path[: offsets[first]]
        if move and first == 2 and segments[1].selectors == (move.old_index,):
            prefix = path[: offsets[1]] + format_location([move.new_index])
        return prefix, [path[offsets[i] : offsets[i + 1]] for i in range(first, len(segments))]

    def _check_removed_item(self, parent_path: str, step: str, original: Any) -> None:
        """Raise if a prePath ends in an index that a removal may have changed.

        That index counts items that the backend removed, so the right one cannot be known.
        """
        (segment,) = parse_query("$" + step).segments
        indexes = [selector for selector in segment.selectors if type(selector) is int]
        has_slice = any(type(item) is slice and item != slice(None) for item in segment.selectors)
        if not (indexes or has_slice):
            return
        for _, parent in self._evaluator.find_nodes(parse_query(parent_path), original):
            if segment.descends:
                raise UnresolvablePathError
            if (kept := self._log.get_new_indexes(parent)) is not None:
                before = range(min(max(indexes, default=0), len(parent)))
                if has_slice or min(indexes) < 0 or not all(index in kept for index in before):
                    raise UnresolvablePathError

    def _count_matching_steps(self, steps: list[str], root: Any) -> int:
        original = self._log.get_original(root)
        for count in range(len(steps), 0, -1):
            if self._select("$" + "".join(steps[:count]), original):
                return count
        return 0

    def _find_new_location(self, location: Location, node: Any) -> Location | None:
        """Return where a value of the original document is now, or None if it was removed."""
        steps: list[str | int] = []
        for step in location:
            kept = self._log.get_new_indexes(node)
            new_step = step if kept is None else kept.get(int(step))
            if new_step is None:
                return None
            steps.append(new_step)
            node = node[step]
        return tuple(steps)

    def _build_path(self, locations: list[Location], root: Any) -> str:
        """Return a path that selects exactly these locations. Raises UnresolvablePathError."""
        path = "$" + "".join(
            format_segment([format_selector(step) for step in dict.fromkeys(steps)])
            for steps in zip(*locations, strict=False)
        )
        if set(self._select(path, root)) != set(locations):
            raise UnresolvablePathError
        return path

    def _select(self, path: str, root: Any) -> list[Location]:
        return [location for location, _ in self._evaluator.find_nodes(parse_query(path), root)]
