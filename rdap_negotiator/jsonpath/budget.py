"""A limit on the work of parsing and evaluating a series of paths.

Work is counted in units, of which one is about the cost of visiting one JSON value. Counting work
instead of time makes the outcome the same on every machine and under any load.
"""

from collections.abc import Callable
from functools import lru_cache

from rdap_negotiator.jsonpath.syntax import UnresolvablePathError, count_punctuation

MAX_PATH_LENGTH = 1000

_PARSE_COST_PER_PUNCTUATION = 2


class WorkBudget:
    """The units of work that remain for the paths of one document."""

    def __init__(self, units: int, compute_extra_units: Callable[[], int] | None = None) -> None:
        """Start with `units`. When they run out, `compute_extra_units` is called once for more.

        That lets a budget grow with the size of the document, which is costly to measure and
        seldom needed.
        """
        self.remaining = units
        self.has_run_out = False  # whether `units` alone was ever too little
        self._reserved = 0  # for the paths after the current one
        self._compute_extra_units = compute_extra_units
        self._already_charged: set[str | tuple[str, str]] = set()

    def start_path(self, path: str) -> None:
        """Begin the work on another path, and charge for parsing it.

        A quarter of what remains is reserved, so that one costly path cannot starve the next.
        Raises UnresolvablePathError if the path is too long, or too costly to parse.
        """
        self._reserved = self.remaining // 4
        if path not in self._already_charged:
            if len(path) > MAX_PATH_LENGTH:
                raise UnresolvablePathError
            self.spend(_compute_parse_cost(path))
            self._already_charged.add(path)

    def spend(self, units: int) -> None:
        """Charge for work. Raises UnresolvablePathError if the current path cannot afford it."""
        if self.remaining - units >= self._reserved:
            self.remaining -= units
            return
        self.has_run_out = True
        if self._compute_extra_units is None:
            raise UnresolvablePathError
        self.remaining += self._compute_extra_units()
        self._compute_extra_units = None
        self.spend(units)

    def spend_once(self, kind: str, text: str, units: int) -> None:
        """Charge for cached work, such as compiling `text`, the first time this budget sees it.

        A cache hit is charged too, or the outcome would depend on earlier documents.
        """
        if (kind, text) not in self._already_charged:
            self.spend(units)
            self._already_charged.add((kind, text))


@lru_cache(maxsize=256)  # MAX_PATH_LENGTH bounds the size of each key.
def _compute_parse_cost(path: str) -> int:
    return _PARSE_COST_PER_PUNCTUATION * count_punctuation(path)


class _UnlimitedBudget(WorkBudget):
    """A budget that never runs out."""

    def spend(self, units: int) -> None:
        pass


UNLIMITED_BUDGET = _UnlimitedBudget(0)
