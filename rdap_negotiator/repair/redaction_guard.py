"""The redaction guard, which blocks a repair that would make a `redacted` path false.

Theory of operation
-------------------

An entry in `redacted` (RFC 9537) makes a statement about the response through a JSONPath:

- A `prePath` says that a field was removed, so it must not come to select more.
- The `postPath` of an `emptyValue` says that a field is present and empty, so it must not select
  less. Its value may change only between a blank and a placeholder.
- Any other `postPath`, and a `replacementPath`, say that an altered value is shown, so they must
  still select every value that they did.

A repair can break such a statement. For example, adding the `fn` that every jCard needs
contradicts an entry that says `fn` was removed. The entries are the backend's statements and are
never rewritten, so the repair yields. `Node.change` calls `RedactionGuard.watch`, which evaluates
the paths, then makes the change, and then has the paths evaluated again. If the two selections
differ in a way that the entry forbids, the change is undone. Comparing before with after means
that a path which was already false blocks nothing unless the change makes it worse.

A search may have a path for each of thousands of results, and a change in each, so evaluating
every path for every change would take quadratic time. Three things prevent that:

1. The paths are indexed by their leading names and indexes, so a change finds only the paths
   that can lead to the changed object (`_PathIndex`).
2. Such a path is followed only towards the change, and evaluated from the deepest value at which
   the change can affect it (`RedactionGuard._narrow`).
3. The work has a budget, which grows with each change. When the budget is used up, a change that
   a path might notice is blocked.

Every path is evaluated from a list that contains only the owner, the object with the `redacted`
member. That lets a path's first segment be a filter that tests the owner itself.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator
from enum import Enum, auto
from typing import Any, NamedTuple

from rdap_negotiator.json.exact import JsonObject
from rdap_negotiator.jsonpath.evaluator import select_values
from rdap_negotiator.jsonpath.syntax import (
    WILDCARD,
    Condition,
    Filter,
    Segment,
    UnresolvablePathError,
    parse_query,
)
from rdap_negotiator.rdap.objects import PATH_MEMBERS, as_object_list

Step = str | int  # a member name or an array index
Steps = tuple[Step, ...]
Segments = tuple[Segment, ...]


_MAX_PATH_LENGTH = 1000
_ALL_CHILDREN = Segment((WILDCARD,))
_OWNER = Segment((0,))  # It selects the owner from the list that every path starts at.

# The budget is counted in JSON values visited.
_INITIAL_BUDGET = 200_000
_BUDGET_PER_CHANGE = 300


class Verdict(Enum):
    """The guard's decision about one change."""

    BLOCKED = auto()
    ALLOWED = auto()
    ALREADY_DECLARED = auto()  # allowed, and an entry already declares the value that it removed

    @classmethod
    def combine(cls, verdicts: Collection["Verdict"]) -> "Verdict":
        """Return the overall verdict of several paths or guards. One is enough to block."""
        if cls.BLOCKED in verdicts:
            return cls.BLOCKED
        return cls.ALREADY_DECLARED if cls.ALREADY_DECLARED in verdicts else cls.ALLOWED


class _Expectation(Enum):
    """What an entry says about the field that its path selects."""

    REMOVED = auto()
    EMPTY = auto()
    ALTERED = auto()


class _GuardedPath(NamedTuple):
    segments: Segments
    expectation: _Expectation


class _Change(NamedTuple):
    """Where a change is made, seen from the list that contains the owner."""

    steps: Steps  # to the changed object
    containers: list[Any]  # that list, and then the object or array that each step leads to
    changed_members: Collection[Step]

    def get_affected_members(self, depth: int) -> Collection[Step]:
        """Return the members of `containers[depth + 1]` that change or lead to the change."""
        return self.steps[depth + 1 : depth + 2] or self.changed_members


class _Selection(NamedTuple):
    """A summary of what a path selects at one moment."""

    match_count: int
    values: Counter[Any]  # the non-blank values in the matches; an object counts by its id()
    object_ids: set[int]  # of every object that the path selects or passes through


class _BudgetExhaustedError(Exception):
    """Evaluating the paths would cost more than the budget has left."""


class RedactionGuard:
    """Checks changes against the paths in the `redacted` member of one object, the owner.

    `location` leads from the top-level object of the response to the owner.
    """

    def __init__(
        self, owner: JsonObject, location: Steps, is_placeholder: Callable[[Any], bool]
    ) -> None:
        entries = as_object_list(owner["redacted"])
        self._owner = owner
        self._is_placeholder = is_placeholder
        self._index = _PathIndex(_parse_guarded_paths(entries, location))
        self._budget = _INITIAL_BUDGET
        self.is_budget_exhausted = False
        # The names of the entries that declare a partial or replacement value without a path.
        self.altered_field_names = {
            get_entry_name(entry)
            for entry in entries
            if entry.get("method") in ("partialValue", "replacementValue")
            and not (entry.get("postPath") or entry.get("replacementPath"))
        }

    def watch(
        self, steps: Steps, containers: list[Any], changed_members: Collection[Step]
    ) -> Callable[[], Verdict]:
        """Evaluate the paths before a change. Return a function to call after it for the verdict.

        `steps` lead from the owner to the changed object. `containers` are the objects and arrays
        on that way, both ends included.
        """
        self._budget += _BUDGET_PER_CHANGE
        change = _Change((0, *steps), [[self._owner], *containers], changed_members)
        try:
            watched = [
                (path, start, self._evaluate(path.segments, start))
                for path, start in self._find_affected_paths(change)
            ]
        except _BudgetExhaustedError:
            return lambda: Verdict.BLOCKED

        def verify() -> Verdict:
            try:
                verdicts = [
                    self._compare(path.expectation, before, self._evaluate(path.segments, start))
                    for path, start, before in watched
                ]
            except _BudgetExhaustedError:
                return Verdict.BLOCKED
            return Verdict.combine(verdicts)

        return verify

    def _find_affected_paths(self, change: _Change) -> Iterator[tuple[_GuardedPath, Any]]:
        """Yield the rest of each path that the change could affect, and the value it starts at."""
        for depth in range(len(change.steps) + 1):
            for segments, expectation in self._index.find_candidates(change, depth):
                for remainder, start in self._narrow(segments[depth:], change, depth):
                    yield _GuardedPath(remainder, expectation), start

    def _narrow(
        self, segments: Segments, change: _Change, depth: int
    ) -> list[tuple[Segments, Any]]:
        """Follow segments from `change.containers[depth]`, but only towards the change.

        Return the segments that remain where the change can affect them, with the value to
        evaluate them from. A descendant segment (`..`) can give more than one such pair.
        """
        self._spend(1)
        if not segments:
            return []
        segment, step = segments[0], _get_fixed_step(segments[0])
        if depth == len(change.steps):
            is_affected = step is None or step in change.changed_members
            return [(segments, change.containers[-1])] if is_affected else []
        if segment.descends:
            at_this_depth = self._narrow((Segment(segment.selectors), *segments[1:]), change, depth)
            return at_this_depth + self._narrow(segments, change, depth + 1)
        if step is not None and step != change.steps[depth]:
            return []
        if not all(type(selector) is Filter for selector in segment.selectors):
            # A wildcard, a slice or a union is assumed to include the way to the change.
            return self._narrow(segments[1:], change, depth + 1)

        # Only one child leads to the change, so the filter need not test its siblings.
        only_child = [change.containers[depth + 1]]
        affected_members = change.get_affected_members(depth)
        if any(name is None or name in affected_members for name in _list_tested_members(segment)):
            return [(segments, only_child)]  # The change may alter the filter's outcome.
        remainders = self._narrow(segments[1:], change, depth + 1)
        return remainders if remainders and select_values((segment,), only_child) else []

    def _evaluate(self, segments: Segments, start: Any) -> _Selection:
        """Evaluate a path one segment at a time, to charge the budget and note the objects met."""
        matches, object_ids = [start], set[int]()
        for segment in segments:
            if not matches:
                break
            if segment.descends:
                self._add_descendants(matches)
                segment = Segment(segment.selectors)
            if _get_fixed_step(segment) is None:
                child_count = sum(len(match) for match in matches if type(match) in (list, dict))
                self._spend(child_count * len(segment.selectors))
            matches = select_values((_ALL_CHILDREN, segment), matches)
            object_ids.update(id(match) for match in matches if type(match) is dict)
        return _Selection(len(matches), self._count_values(matches), object_ids)

    def _add_descendants(self, values: list[Any]) -> None:
        for value in values:  # The list grows while it is read.
            children = select_values((_ALL_CHILDREN,), value)
            self._spend(len(children))
            values += children

    def _count_values(self, matches: list[Any]) -> Counter[Any]:
        """Count the values that are not blank, with arrays flattened."""
        counts, pending = Counter[Any](), list(matches)
        for value in pending:
            if type(value) is list:
                self._spend(len(value))
                pending += value
            elif value is not None and value != "":
                counts[(id(value),) if type(value) is dict else value] += 1
        return counts

    def _compare(self, expectation: _Expectation, before: _Selection, after: _Selection) -> Verdict:
        """Decide whether a path is as true after the change as it was before."""
        lost, gained = before.values - after.values, after.values - before.values
        if expectation is _Expectation.REMOVED:
            is_still_true = after.match_count <= before.match_count
        elif after.match_count < before.match_count:
            is_still_true = False
        elif expectation is _Expectation.EMPTY:
            is_still_true = all(map(self._is_placeholder, lost + gained))
        else:
            is_still_true = not lost
        # A removal's path selects nothing, but must still lead to the entity that it is about.
        if not (is_still_true and before.object_ids <= after.object_ids):
            return Verdict.BLOCKED
        return Verdict.ALREADY_DECLARED if lost else Verdict.ALLOWED

    def _spend(self, cost: int) -> None:
        if cost > self._budget:
            self.is_budget_exhausted = True
            raise _BudgetExhaustedError
        self._budget -= cost


class _PathIndex:
    """The paths of one `redacted` member, by their prefix of fixed names and indexes.

    A path branches at its first segment that is not fixed, such as a filter or a wildcard.
    """

    def __init__(self, paths: Iterator[_GuardedPath]) -> None:
        # The paths that continue after each prefix, and those of them that branch right there.
        self._continuing: dict[Steps, list[_GuardedPath]] = defaultdict(list)
        self._branching: dict[Steps, list[_GuardedPath]] = defaultdict(list)
        # The members that the branching paths read in each child. None stands for any member.
        self._members_read: dict[Steps, set[Step | None]] = defaultdict(set)
        # RIPE selects each entity with a filter on its handle, so those paths are indexed by it.
        self._by_handle: dict[Steps, dict[str, list[_GuardedPath]]] = defaultdict(dict)
        for path in paths:
            self._add(path)

    def _add(self, path: _GuardedPath) -> None:
        prefix: Steps = ()
        for depth, segment in enumerate(path.segments):
            self._continuing[prefix].append(path)
            if (handle := _get_filtered_handle(segment)) is not None:
                self._by_handle[prefix].setdefault(handle, []).append(path)
                return
            if (step := _get_fixed_step(segment)) is None:
                self._branching[prefix].append(path)
                self._members_read[prefix].update(_list_members_read(path.segments[depth:]))
                return
            prefix += (step,)

    def find_candidates(self, change: _Change, depth: int) -> Iterator[_GuardedPath]:
        """Yield the paths that share `depth` fixed steps with the change and could then meet it."""
        prefix = change.steps[:depth]
        if prefix == change.steps:
            yield from self._continuing.get(prefix, ())
            return
        members_read = self._members_read.get(prefix)
        if members_read and (
            None in members_read or not members_read.isdisjoint(change.get_affected_members(depth))
        ):
            yield from self._branching[prefix]
        # The handle before the change is enough: a repair only removes it or makes it a string.
        child = change.containers[depth + 1]
        handle = child.get("handle") if type(child) is dict else None
        if type(handle) is list and len(handle) == 1:
            handle = handle[0]
        if type(handle) in (str, int):
            yield from self._by_handle.get(prefix, {}).get(str(handle), ())


def get_entry_name(entry: JsonObject) -> str:
    """Return the registered type or the description that names an entry, in lower case."""
    name = entry.get("name")
    if type(name) is dict:
        name = name.get("type") or name.get("description")
    return str(name).lower()


def _parse_guarded_paths(entries: list[JsonObject], location: Steps) -> Iterator[_GuardedPath]:
    """Yield the paths of the entries, rewritten to start at the list that contains the owner.

    `$` means the whole response, but some servers use it for the owner. Both readings are guarded.
    """
    for entry in entries:
        for member in PATH_MEMBERS:
            segments = _parse_segments(entry.get(member))
            if segments is None:
                continue
            expectation = _get_expectation(entry, member)
            yield _GuardedPath((_OWNER, *segments), expectation)
            if location and _may_pass_through(segments, location):
                to_owner, *remainder = segments[len(location) - 1 :]
                is_filter = type(to_owner.selectors[0]) is Filter
                yield _GuardedPath((to_owner if is_filter else _OWNER, *remainder), expectation)


def _parse_segments(path: Any) -> Segments | None:
    if type(path) is not str or len(path) > _MAX_PATH_LENGTH:
        return None
    try:
        return parse_query(path).segments
    except UnresolvablePathError:
        return None


def _get_expectation(entry: JsonObject, path_member: str) -> _Expectation:
    if path_member == "prePath":
        return _Expectation.REMOVED
    if path_member == "postPath" and entry.get("method") == "emptyValue":
        return _Expectation.EMPTY
    return _Expectation.ALTERED


def _may_pass_through(segments: Segments, location: Steps) -> bool:
    return len(segments) >= len(location) and all(
        _get_fixed_step(segment) in (step, None)
        for segment, step in zip(segments, location, strict=False)
    )


def _get_fixed_step(segment: Segment) -> Step | None:
    """Return the one name or index that a segment selects whatever the data, if there is one."""
    step: Step = segment.selectors[0]
    is_fixed = type(step) is str or (type(step) is int and step >= 0)
    return step if is_fixed and len(segment.selectors) == 1 and not segment.descends else None


def _get_filtered_handle(segment: Segment) -> str | None:
    """Return X if the segment is exactly `[?(@.handle=='X')]`."""
    match segment:
        case Segment((Filter(((Condition(("handle",), "==", str(handle)),),)),), descends=False):
            return handle or None
    return None


def _list_members_read(segments: Segments) -> list[Step | None]:
    """List the members that a path reads in each child of its first segment. None means any."""
    if segments[0].descends:
        return [None]
    return [*_list_tested_members(segments[0]), *map(_get_fixed_step, segments[1:2])]


def _list_tested_members(segment: Segment) -> list[Step | None]:
    """List the members of a child that a segment's filters test. None means any."""
    return [
        _get_tested_member(test)
        for selector in segment.selectors
        if type(selector) is Filter
        for tests in selector.alternatives
        for test in tests
    ]


def _get_tested_member(test: Condition) -> Step | None:
    if not test.steps:
        return None
    first_step: Step = test.steps[0]
    return None if type(first_step) is int and first_step < 0 else first_step
