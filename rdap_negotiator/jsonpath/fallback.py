"""Evaluating any path of RFC 9535 with the python-jsonpath library, within a work budget.

The library has no way to limit its work. So it gets the document through wrappers that charge the
budget for every value that it reads, and its comparisons and regular expressions are replaced by
ones that charge too. The error from an exhausted budget then unwinds the library's evaluation.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextvars import ContextVar
from typing import Any, NamedTuple

import jsonpath
from jsonpath.function_extensions import ExpressionType, FilterFunction

from rdap_negotiator.jsonpath.budget import WorkBudget
from rdap_negotiator.jsonpath.syntax import (
    Location,
    UnresolvablePathError,
    cache_by_path,
    count_punctuation,
)

_COMPILE_COST = 150
_COMPILE_COST_PER_PUNCTUATION = 15
_READ_COST = 6
_PUNCTUATION_PER_UNIT = 8  # A longer path has more to test at each value.
_LEVELS_PER_UNIT = 2  # The library passes each value up through every level.
_REGEX_OPERATIONS_PER_UNIT = 200

_MAX_FILTERS = 6  # Compiling nested filters takes cubic time.
_MAX_REGEX_LOOPS = 8
_MAX_REGEX_BRANCHES = 32

_LIBRARY_ERRORS = (jsonpath.JSONPathError, ValueError, ArithmeticError, RecursionError, re.error)

_FILTER_START = re.compile(r"[\[,]\s*\?")
# What makes the cost of a regular expression impossible to estimate: a repeated group, `(?`, a
# nested set, or a repeat count of three digits.
_UNBOUNDED_REGEX_SYNTAX = re.compile(r"\)[*+{]|\(\?|\[\[|\{[0-9,]*[0-9]{3}")


class _Meter(NamedTuple):
    """The budget of the path that is being evaluated, and what reading one value costs it."""

    budget: WorkBudget
    read_cost: int


# Threads share the compiled paths, so the library's callbacks find their budget here.
_current_meter: ContextVar[_Meter] = ContextVar("meter")


def find_nodes(path: str, root: Any, budget: WorkBudget) -> list[tuple[Location, Any]]:
    """Return the location and value of each node that a path selects.

    Raises UnresolvablePathError if the path is invalid or too costly.
    """
    if len(_FILTER_START.findall(path)) > _MAX_FILTERS:
        raise UnresolvablePathError
    punctuation = count_punctuation(path)
    budget.spend_once("query", path, _COMPILE_COST + _COMPILE_COST_PER_PUNCTUATION * punctuation)
    if type(root) is not dict and type(root) is not list:
        return []
    token = _current_meter.set(_Meter(budget, _READ_COST + punctuation // _PUNCTUATION_PER_UNIT))
    try:
        matches = _compile_path(path).finditer(_charge_and_wrap(root, depth=0))
        return [(match.parts, _unwrap(match.obj)) for match in matches]
    except _LIBRARY_ERRORS:
        raise UnresolvablePathError from None
    finally:
        _current_meter.reset(token)


def _charge_and_wrap(value: Any, depth: int) -> Any:
    """Charge for reading a value, and wrap it so that reading its children is charged too."""
    budget, read_cost = _current_meter.get()
    budget.spend(read_cost + depth // _LEVELS_PER_UNIT)
    if type(value) is dict:
        return _MeteredObject(value, depth + 1)
    return _MeteredArray(value, depth + 1) if type(value) is list else value


def _unwrap(value: Any) -> Any:
    return getattr(value, "value", value)


class _MeteredObject(Mapping[str, Any]):
    """A JSON object that charges for each member that is read."""

    def __init__(self, value: dict[str, Any], depth: int) -> None:
        self.value = value
        self._depth = depth

    def __getitem__(self, name: str) -> Any:
        return _charge_and_wrap(self.value[name], self._depth)

    def __iter__(self) -> Iterator[str]:
        return iter(self.value)

    def __len__(self) -> int:
        return len(self.value)


class _MeteredArray(Sequence[Any]):
    """A JSON array that charges for each item that is read."""

    def __init__(self, value: list[Any], depth: int) -> None:
        self.value = value
        self._depth = depth

    def __getitem__(self, index: Any) -> Any:
        if type(index) is slice:
            return (_charge_and_wrap(item, self._depth) for item in self.value[index])
        return _charge_and_wrap(self.value[index], self._depth)

    def __len__(self) -> int:
        return len(self.value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _MeteredArray) and list(self) == list(other)


class _MeteredRegexFunction(FilterFunction):
    """`match()` or `search()`, charged in advance for the worst backtracking of its pattern."""

    arg_types = [ExpressionType.VALUE, ExpressionType.VALUE]  # noqa: RUF012
    return_type = ExpressionType.LOGICAL

    def __init__(self, *, is_search: bool) -> None:
        self._is_search = is_search

    def __call__(self, text: object, pattern: object) -> bool:
        if not isinstance(text, str) or not isinstance(pattern, str):
            return False
        budget = _current_meter.get().budget
        budget.spend_once("pattern", pattern, _COMPILE_COST_PER_PUNCTUATION * (len(pattern) + 4))
        budget.spend(len(pattern))
        budget.spend(self._estimate_worst_cost(text, pattern))
        find_match = re.search if self._is_search else re.fullmatch
        return find_match(pattern, text) is not None

    def _estimate_worst_cost(self, text: str, pattern: str) -> int:
        loops = sum(map(pattern.count, "*+{"))
        if self._is_search:
            loops += 1  # It tries every starting position.
        branches = sum(map(pattern.count, "?|"))
        if (
            loops > _MAX_REGEX_LOOPS
            or branches > _MAX_REGEX_BRANCHES
            or _UNBOUNDED_REGEX_SYNTAX.search(pattern)
        ):
            raise UnresolvablePathError
        operations: int = len(pattern) * (len(text) + 1) ** loops * 2**branches
        return operations // _REGEX_OPERATIONS_PER_UNIT


class _MeteredEnvironment(jsonpath.JSONPathEnvironment):
    """The library's configuration, with comparisons and regular expressions that are charged."""

    def setup_function_extensions(self) -> None:
        super().setup_function_extensions()
        self.function_extensions.update(
            match=_MeteredRegexFunction(is_search=False),
            search=_MeteredRegexFunction(is_search=True),
        )

    def compare(self, left: object, operator: str, right: object) -> bool:
        _current_meter.get().budget.spend(_READ_COST)
        return super().compare(left, operator, right)

    def getitem(self, obj: Any, key: Any) -> Any:
        return () if isinstance(obj, str) else obj[key]  # In RFC 9535 a string has no slices.


_environment = _MeteredEnvironment(strict=True, filter_caching=False)


@cache_by_path(max_bytes=2 * 2**20, bytes_per_punctuation=500)
def _compile_path(path: str) -> jsonpath.JSONPath | jsonpath.CompoundJSONPath:
    try:
        return _environment.compile(path)
    except _LIBRARY_ERRORS:
        raise UnresolvablePathError from None
