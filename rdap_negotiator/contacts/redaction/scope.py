"""The part of a response that a group of `redacted` entries can refer to.

A scope is the whole response, or one search result. It serves the first half of each path: it
decides what `$` stands for, and finds the entities that the path leads to. It also has the work
budget that its paths share. Because each search result is a scope of its own, a result converts
the same alone as within its search.
"""

import re
from dataclasses import dataclass
from functools import cached_property, partial

from rdap_negotiator.contacts.model import JCARD_MEMBER
from rdap_negotiator.contacts.redaction.jcard_paths import JCardPath, parse_jcard_path
from rdap_negotiator.contacts.redaction.provenance import CardEvaluator
from rdap_negotiator.json.exact import JsonObject, TooDeepError, dumps
from rdap_negotiator.jsonpath.budget import WorkBudget
from rdap_negotiator.jsonpath.evaluator import Evaluator, get_value
from rdap_negotiator.jsonpath.syntax import (
    WILDCARD,
    Location,
    Query,
    Segment,
    UnresolvablePathError,
    build_query,
    format_location,
    parse_query,
)
from rdap_negotiator.rdap.objects import as_object_list, walk_objects
from rdap_negotiator.rdap.routes import LOOKUP_KINDS

# The units of work that a response gets before any for its size: enough for `..` to search all
# of a lookup. A path of the gTLD profile takes under a hundred.
BASE_BUDGET = 40_000

# A body up to this size may be rewritten on the event loop, so its bytes earn less than a unit.
_SMALL_BODY_BYTES = 128 * 1024
_SMALL_BODY_BYTES_PER_UNIT = 4

_FIRST_RESULT_BASE_BUDGET = 5000
_STANDARD_SEARCH_MEMBERS = frozenset(f"{kind}SearchResults" for kind in LOOKUP_KINDS)

# How servers usually name a search result: `$.member[3]` or `$.member[?(@.handle=='X')]`.
_match_result_prefix = re.compile(
    r"""\$\.(\w+)\[(?:[0-9]+|\?\(?@\.\w+ ?== ?(?:'[^'\\]*'|"[^"\\]*")\)?)\](?=[.\[])"""
).match


@dataclass(slots=True)
class MatchedEntities:
    """The entities that the part of a path before `vcardArray` selects."""

    root: JsonObject  # the object that the path's `$` stands for
    root_path: str  # how a translated path refers to that object
    by_location: dict[Location, JsonObject]
    # The backend's path to these entities. None if it tests a jCard, and so cannot be reused.
    prefix: str | None


class RedactionScope:
    """A response, or one search result in it, which is then all that its paths can see."""

    def __init__(
        self,
        root: JsonObject,
        owners: list[JsonObject],
        card_member: str,
        result_location: tuple[str, int] | None = None,
    ) -> None:
        """`result_location` is given if `root` is a search result: its array's name and index."""
        self.root = root
        self.owners = owners  # the objects that have a `redacted` member
        if result_location:
            self.budget = _create_result_budget(root, *result_location)
        else:
            self.budget = WorkBudget(BASE_BUDGET, partial(_compute_units_for_size, root))
        self.evaluator = CardEvaluator(self.budget)
        self._card_member = card_member
        self._result_location = result_location
        self._match_cache: dict[tuple[int, str | None, bool], MatchedEntities] = {}

    def start_path(self, text: str) -> JCardPath:
        """Start charging the budget for a path, and parse it relative to this scope.

        Raises UnresolvablePathError.
        """
        if self._result_location is None:
            self.budget.start_path(text)
            return parse_jcard_path(text)
        search_member = self._result_location[0]
        # Each result's paths differ in this prefix only. Without it, they share cache entries.
        prefix = _match_result_prefix(text)
        if prefix and prefix[1] == search_member:
            text = "$" + text[prefix.end() :]
        self.budget.start_path(text)
        path = parse_jcard_path(_strip_result_prefix(text, search_member))
        if not path.query.is_fully_parsed and "$" in path.query.text[1:]:
            raise UnresolvablePathError  # Its filter may look at other results.
        return path

    def match_entities(self, path: JCardPath, owner: JsonObject) -> MatchedEntities:
        """Find the entities that a path in the `redacted` member of `owner` leads to.

        `$` is the root of the scope, with two exceptions. In a history response it is the content
        of the owner's record. And if that finds no entity, the owner itself is tried as `$`.
        """
        root = self.root
        if owner is not root and "records" in root and not _starts_with(path.query, "records"):
            root = self._record_contents.get(id(owner), root)
        matched = self._match_from(root, path)
        if not matched.by_location and owner is not root and path.entity_query is not None:
            matched_from_owner = self._match_from(owner, path)
            if matched_from_owner.by_location:
                return matched_from_owner
        return matched

    @cached_property
    def _record_contents(self) -> dict[int, JsonObject]:
        """The content of each history record, by the id of every object within it."""
        return {
            id(descendant): content
            for record in as_object_list(self.root["records"])
            for content in as_object_list(record.get("content"))
            for descendant in walk_objects(content)
        }

    def _match_from(self, root: JsonObject, path: JCardPath) -> MatchedEntities:
        query = path.entity_query
        cache_key = id(root), query.text if query else None, path.descends
        if (matched := self._match_cache.get(cache_key)) is not None:
            return matched
        root_path = "$"
        if self._result_location and root is self.root:
            root_path += format_location(self._result_location)
        matched = MatchedEntities(root, root_path, by_location={}, prefix=None)
        if query is not None:
            matched.by_location = find_entities(path, root, self._card_member, self.evaluator)
            if JCARD_MEMBER not in query.text:
                # `.member` is appended to the prefix, so one more dot makes `..member`.
                matched.prefix = root_path + query.text[1:] + ("." if path.descends else "")
        self._match_cache[cache_key] = matched
        return matched


def find_entities(
    path: JCardPath, root: JsonObject, card_member: str, evaluator: Evaluator
) -> dict[Location, JsonObject]:
    """Find the objects with a jCard or a card that the part of a path before `vcardArray` selects.

    Raises UnresolvablePathError.
    """
    query = path.entity_query
    if query is None:
        return {}
    if not path.descends:
        return {
            location: value
            for location, value in evaluator.find_nodes(query, root)
            if type(value) is dict and (JCARD_MEMBER in value or card_member in value)
        }
    members = JCARD_MEMBER, card_member
    segments = (*query.segments, Segment(members, descends=True))
    member_query = build_query(f"{query.text}..{list(members)}", segments)
    return {
        location[:-1]: get_value(root, location[:-1])
        for location, _ in evaluator.find_nodes(member_query, root)
    }


def _starts_with(query: Query, member: str) -> bool:
    return bool(query.segments) and query.segments[0].selectors == (member,)


def _strip_result_prefix(text: str, search_member: str) -> str:
    """Make a path relative to its search result.

    An entry in a result is about that result, however the path names it.
    """
    segments = parse_query(text).segments
    if len(segments) < 2:
        return text
    array, item = segments[:2]
    selects_any_array = (
        array.selectors == (WILDCARD,) and not array.descends and type(item.selectors[0]) is not str
    )
    if array.selectors != (search_member,) and not selects_any_array:
        return text
    rest = segments[1:] if item.descends else segments[2:]
    return "$" + (text[rest[0].offset :] if rest else "")


def _create_result_budget(result: JsonObject, search_member: str, index: int) -> WorkBudget:
    """Create the budget of one search result.

    It gets a whole unit for each byte, because a result is small and is also charged for work
    that other results have cached. A result does not know how many others there are, so they
    share a base budget by each getting less than the one before.
    """
    units = _measure_bytes(result)
    if search_member in _STANDARD_SEARCH_MEMBERS:
        units += _FIRST_RESULT_BASE_BUDGET // (index + 1)
    return WorkBudget(units)


def _compute_units_for_size(response: JsonObject) -> int:
    size = _measure_bytes(response)
    small_part = min(size, _SMALL_BODY_BYTES)
    return small_part // _SMALL_BODY_BYTES_PER_UNIT + (size - small_part)


def _measure_bytes(value: JsonObject) -> int:
    try:
        return len(dumps(value))
    except (TooDeepError, TypeError):
        return 0
