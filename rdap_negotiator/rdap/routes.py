"""Deciding whether a request path is an RDAP query, and of which kind (RFC 9082).

With `base_path` set, every path below it is RDAP and no other is. Without it, the router goes by
the shape of the path, and a wrapped application may serve pages of its own beside RDAP. A Route
therefore also records how certain the match is.

Paths are read as the most lenient backend would read them, so that an unusual spelling of a query
does not get around an access rule.
"""

import re
from collections.abc import Callable

from msgspec import Struct
from msgspec.structs import replace

from rdap_negotiator.http.request import unquote_latin1

# The object class that each kind of lookup returns (RFC 9082, 3.1).
CLASS_NAME_BY_KIND = {
    "ip": "ip network",
    "autnum": "autnum",
    "domain": "domain",
    "nameserver": "nameserver",
    "entity": "entity",
}

# The values of Route.kind.
LOOKUP_KINDS = tuple(CLASS_NAME_BY_KIND)
SEARCH_KINDS = ("domains", "nameservers", "entities", "ips", "autnums")
HELP_KIND = "help"
HISTORY_KIND = "history"
EXTENSION_KIND = "extension"
OTHER_KIND = "other"

# The kinds that are also path segments.
QUERY_KINDS = frozenset({*LOOKUP_KINDS, *SEARCH_KINDS, HELP_KIND, HISTORY_KIND})

# RFC 7480, section 6: an extension's path segments start with its identifier and "_".
EXTENSION_SEGMENT_PATTERN = "[a-z][a-z0-9]*_[a-z0-9_]+"
_looks_like_extension_segment = re.compile(EXTENSION_SEGMENT_PATTERN).fullmatch
_looks_like_api_version = re.compile("v?[0-9][0-9.]*").fullmatch
_SEARCH_SUBPATHS = ("reverse_search", "rirsearch1")  # RFC 9536, RFC 9910


class RouteFlags(Struct, frozen=True, kw_only=True):
    """How certain a Route is. This base class makes the flags keyword-only."""

    is_standard_query: bool = False  # RDAP defines this query, so the response should be RDAP.
    is_ambiguous: bool = False  # The path may as well be one of the application's own pages.
    # There is evidence that `prefix` is the root of the RDAP service.
    is_at_rdap_root: bool = False


class Route(RouteFlags, frozen=True):
    """A classified request path, split as `prefix/kind/argument`. Both parts are decoded."""

    kind: str
    prefix: str = ""
    argument: str = ""


NON_RDAP_ROUTE = Route(OTHER_KIND, is_ambiguous=True)


class Router:
    """Classifies request paths."""

    def __init__(self, base_path: str | None, is_extension: Callable[[str], object]) -> None:
        """`is_extension` tells whether a path segment belongs to a configured extension."""
        self._has_base_path = base_path is not None
        self._base_names = [name for name in (base_path or "").lower().split("/") if name]
        self._is_extension = is_extension
        # Most requests are lookups at the usual root, whose routes differ only in the argument.
        roots = ["", "/rdap"] if base_path is None else [base_path]
        parents = [f"{root}/{kind}" for root in roots for kind in LOOKUP_KINDS]
        self._lookups_by_parent = {
            parent: route
            for parent in parents
            if (route := self._match_segments(f"{parent}/a".split("/"), "")).is_standard_query
        }

    def match(self, path: str, root_path: str = "") -> Route:
        """Classify a percent-encoded path, which starts with the application's `root_path`."""
        if "%" not in path and "\\" not in path:
            parent, _, argument = path.rpartition("/")
            if argument and (route := self._lookups_by_parent.get(parent)):
                return replace(route, argument=argument)
            return self._match_segments(path.split("/"), root_path)

        # "A%2FB" is one handle, but some backends read "domain%2Fa" as two segments.
        decoded = [unquote_latin1(segment) for segment in path.split("/")]
        strict_route = self._match_segments(decoded, root_path)
        if strict_route.is_standard_query:
            return strict_route
        lenient_route = self._match_segments(["", *split_path_leniently(path)], root_path)
        return lenient_route if lenient_route.is_standard_query else strict_route

    def _match_segments(self, segments: list[str], root_path: str) -> Route:
        # `names` are the non-empty segments, normalized, and `indexes` their indexes in `segments`.
        normalized = list(map(_normalize_segment, segments))
        indexes = [index for index, name in enumerate(normalized) if name]
        names = list(filter(None, normalized))
        if self._has_base_path:
            base_length = len(self._base_names)
            if names[:base_length] != self._base_names:
                return NON_RDAP_ROUTE
            indexes, names = indexes[base_length:], names[base_length:]
            roots = {0}
        else:
            roots = find_root_positions(names, root_path)

        match = self._find_kind_segment(names, roots)
        if match is None:
            return self._match_extension_path(names)
        index = indexes[match.position]
        return Route(
            kind=names[match.position].partition(".")[0],
            prefix="/".join(segments[:index]),
            argument="/".join(segments[index + 1 :]).rstrip("/"),
            is_standard_query=match.is_standard_query,
            is_ambiguous=match.is_ambiguous and not self._has_base_path,
            is_at_rdap_root=match.position in roots or bool(self._base_names),
        )

    def _find_kind_segment(self, names: list[str], roots: set[int]) -> "_KindSegment | None":
        """Find the segment that names the kind of query, trying the most certain shapes first."""
        query_start = _find_trailing_query(names)
        if history_segment := _find_history_segment(names, roots, query_start):
            return history_segment

        if query_start is not None:
            # Many sites have a "/help" page, so that counts only at an RDAP root.
            is_query = (
                names[query_start] != HELP_KIND or self._has_base_path or query_start in roots
            )
            return _KindSegment(query_start, is_standard_query=is_query, is_ambiguous=not is_query)

        # "/entity/A/B" and "/domains.html" are not valid queries, but some backends serve them.
        for position, name in enumerate(names):
            if name in LOOKUP_KINDS or name.partition(".")[0] in SEARCH_KINDS:
                is_query = position in roots
                return _KindSegment(position, is_standard_query=is_query, is_ambiguous=not is_query)
        return None

    def _match_extension_path(self, names: list[str]) -> Route:
        """Classify a path that contains no standard query."""
        if self._has_base_path or any(map(self._is_extension, names)):
            return Route(EXTENSION_KIND)
        may_be_rdap = (
            HELP_KIND in names
            or HISTORY_KIND in names
            or any(map(_looks_like_extension_segment, names))
        )
        return Route(EXTENSION_KIND, is_ambiguous=True) if may_be_rdap else NON_RDAP_ROUTE


class _KindSegment(Struct, frozen=True):
    """The position of the segment that names the kind of query, with two of the RouteFlags."""

    position: int
    is_standard_query: bool
    is_ambiguous: bool


def _find_trailing_query(names: list[str]) -> int | None:
    """Return the position at which a standard query starts, if the path ends with one."""
    count = len(names)
    if count >= 2 and names[-2] in LOOKUP_KINDS:
        return count - 2
    if count >= 3 and names[-3] == "ip" and names[-1].isdecimal():
        return count - 3
    if names and (names[-1] in SEARCH_KINDS or names[-1] == HELP_KIND):
        return count - 1
    for position in range(count - 1):
        if names[position] in SEARCH_KINDS and names[position + 1] in _SEARCH_SUBPATHS:
            return position
    return None


def _find_history_segment(
    names: list[str], roots: set[int], query_start: int | None
) -> _KindSegment | None:
    """Find a "history" segment that starts a query, and is not the argument of another."""
    for position, name in enumerate(names):
        if name != HISTORY_KIND:
            continue
        next_name = names[position + 1] if position + 1 < len(names) else ""
        is_at_root = position in roots and query_start != position - 1
        is_extension_next = _looks_like_extension_segment(next_name)
        if next_name in LOOKUP_KINDS or (is_at_root and is_extension_next):
            return _KindSegment(position, is_standard_query=True, is_ambiguous=False)
        if is_at_root or is_extension_next:
            # "/history/2019" may be one of the application's own pages.
            may_be_page = next_name != "" and next_name not in QUERY_KINDS
            return _KindSegment(position, is_standard_query=False, is_ambiguous=may_be_page)
    return None


def find_root_positions(names: list[str], root_path: str) -> set[int]:
    """Return the positions in `names` at which a query could start, when no base path is set.

    These are the start of the path, and the ends of `root_path` and of "/rdap" or "/rdap/v1".
    """
    roots = {0, root_path.count("/")}
    if "rdap" in names:
        position = names.index("rdap") + 1
        if position < len(names) and _looks_like_api_version(names[position]):
            position += 1
        roots.add(position)
    return roots


def split_path_leniently(path: str) -> list[str]:
    """Return a path's non-empty segments, normalized as the most lenient backend would do it."""
    decoded = unquote_latin1(unquote_latin1(path)).replace("\\", "/")
    return [name for segment in decoded.split("/") if (name := _normalize_segment(segment))]


def _normalize_segment(segment: str) -> str:
    # Some backends ignore case and ";parameters".
    return segment.partition(";")[0].strip().lower()
