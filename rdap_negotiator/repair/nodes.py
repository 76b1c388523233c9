"""What a repair works on: a JSON object with its position, the request and the settings.

Every repair is a function of one `Node`. It reads `node.members` and edits them through
`node.change`, which undoes an edit that would make one of the backend's `redacted` paths false.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple
from zoneinfo import ZoneInfo

from msgspec import Struct, field

from rdap_negotiator.json.exact import JsonObject
from rdap_negotiator.rdap.routes import CLASS_NAME_BY_KIND
from rdap_negotiator.repair.redaction_guard import RedactionGuard, Steps, Verdict
from rdap_negotiator.repair.structure import (
    CLASS_BY_EMBEDDING_MEMBER,
    CLASS_BY_RESULTS_MEMBER,
    CLASS_MARKERS,
    EXTENSION_OBJECT,
    MESSAGE,
    OBJECT,
    OBJECT_CLASS_NAME,
    OBJECT_MEMBERS,
    SINGLE_OBJECT_MEMBERS,
    STRUCTURES,
    NodeKind,
    reports_failure,
)

REMOVE: Any = object()  # As a member's new value in `Node.change`, it removes the member.

COUNTRY_NAME = "country name"  # As a key of `RepairOptions.synonyms`: the last part of an address.

RedactionMethod = Literal["removal", "emptyValue"]

_ARRAY_ITEM_MEMBERS = OBJECT_MEMBERS | {"description", "links", "roles", "variantNames"}
_MESSAGE_CLASS_NAMES = ("history", "error", "help")  # Some servers send these as objectClassName.
_HISTORY_PATH = re.compile(f"/history/({'|'.join(CLASS_NAME_BY_KIND)})/[^/]+(?:/[0-9]+)?/?$")
_MAX_PLACEHOLDER_LENGTH = 59
_COMMON_PLACEHOLDER = re.compile(
    "(?:data|gdpr)?(?:redacted|withheld|masked)(?:for(?:privacy|gdpr)(?:purposes|reasons)?)?"
    "|notdisclosed|dataprotected|nonpublicdata|statutorymaskingenabled"
)


def _get_no_url() -> None:
    return None


class RepairContext(Struct):
    """What the repairs know about the request and the status of one response.

    The URLs are given as functions, because they are needed only when a link is repaired.
    """

    query_kind: str | None = None  # the query's first path segment, or "extension"
    status_code: int = 200
    get_base_url: Callable[[], str | None] = _get_no_url  # the service's public base URL
    get_request_url: Callable[[], str | None] = _get_no_url  # public, without negotiation hints
    # For `Repairer.repair_result`: a copy of each result, with the name of the member that lists
    # it. It is read at most once, and only if the first result has notices.
    detached_results: Iterable[tuple[str, JsonObject]] = ()
    shared_notices: set[str] | None = None  # the repr() of those that every search result has
    cached_request_url: str | None = None  # set by `links.py`; "" if there is none
    # For each top-level array that has been extended, by its id(): the array, whose id must not
    # be reused, and the repr() of each of its items.
    extended_arrays: dict[int, tuple[list[Any], set[str]]] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class RepairOptions:
    """The operator's settings, prepared for the repairs."""

    time_zone: ZoneInfo | None
    time_of_day: str | None  # "HH:MM:SS"
    # By member, or by COUNTRY_NAME, and then by the folded spelling of the backend's value.
    synonyms: Mapping[str, Mapping[str, str]]
    link_relations: Mapping[str, str]  # by href
    placeholders: frozenset[str]  # case-folded, and without a URI scheme
    address_layouts: Mapping[int, Sequence[str]]  # by their number of components
    adds_cidrs: bool

    def is_placeholder(self, value: Any) -> bool:
        """Return whether the whole value is a configured placeholder, in any letter case."""
        if type(value) is not str:
            return False
        text = strip_uri_scheme(value) if ":" in value else value.strip()
        return text.casefold() in self.placeholders


def looks_like_placeholder(text: str) -> bool:
    """Return whether the text is a wording that servers commonly use as a placeholder.

    That is a reason to tell the operator, but never to remove the text.
    """
    if len(text) > _MAX_PLACEHOLDER_LENGTH:
        return False
    letters = re.sub(r"[\W_]", "", strip_uri_scheme(text).casefold())
    return _COMMON_PLACEHOLDER.fullmatch(letters) is not None


def strip_uri_scheme(text: str) -> str:
    """Remove white space, and the `tel:` or `mailto:` that a server may put before any value."""
    scheme, colon, rest = text.strip().partition(":")
    return rest.strip() if colon and scheme.lower() in ("tel", "mailto") else text.strip()


class RedactedField(NamedTuple):
    """A field whose placeholder has been removed, and which needs an entry in `redacted`."""

    node: "Node"
    label: str  # as in the registered names of RFC 9537: "Street", "Email"
    method: RedactionMethod
    relative_path: str | None  # JSONPath from the node; None if no path selects just this field


class RepairState(Struct, eq=False):
    """The state that all nodes share while one response, or one search result, is repaired."""

    options: RepairOptions
    context: RepairContext
    document: JsonObject  # the response's top-level object
    applied: set[str] = field(default_factory=set)  # the repairs that changed something
    blocked: set[str] = field(default_factory=set)  # those that a `redacted` path blocked
    change_count: int = 0
    blocked_count: int = 0
    undeclared_fields: list[RedactedField] = field(default_factory=list)
    notices_to_move: dict[int, Any] = field(default_factory=dict)  # by id(); set by `notices.py`
    cached_records_are_roots: bool | None = None  # set by `redacted_entries.py`


class Node(Struct, eq=False):
    """One JSON object in a response, with its kind and its position."""

    state: RepairState
    members: JsonObject
    kind: NodeKind
    class_name: str | None = None  # the object class that its position or contents imply
    parent: "Node | None" = None
    steps: Steps = ()  # the member names and indexes that lead here from the parent
    is_top_level: bool = False  # the response itself, or the content of a history record
    cached_self_href: str | None = None  # set by `links.py`; "" if there is none
    cached_hrefs: dict[str, set[str]] | None = None  # by relation; set by `links.py`
    cached_guard: RedactionGuard | None = None

    def change(self, changes: JsonObject) -> bool:
        """Set or REMOVE members. Return False if the redaction guard blocked the change."""
        return self.change_with_verdict(changes) is not Verdict.BLOCKED

    def change_with_verdict(self, changes: JsonObject) -> Verdict:
        """Set or REMOVE members, unless that makes a path in the backend's `redacted` false.

        A repair builds new values and never mutates old ones, so a shallow copy can undo it.
        """
        members, owners = self.members, self.find_redacted_owners()
        if not owners:
            _apply_changes(members, changes)
            self.state.change_count += 1
            return Verdict.ALLOWED

        verifiers = []
        for owner in owners:
            steps, containers = self._trace_from(owner)
            verifiers.append(owner.get_guard().watch(steps, containers, changes.keys()))
        original = members.copy()
        _apply_changes(members, changes)
        verdict = Verdict.combine([verify() for verify in verifiers])
        if verdict is Verdict.BLOCKED:
            members.clear()
            members.update(original)
            self.state.blocked_count += 1
        else:
            self.state.change_count += 1
        return verdict

    def find_redacted_owners(self) -> list["Node"]:
        """Return those of this node and its ancestors that have `redacted` entries."""
        owners = []
        node: Node | None = self
        while node is not None:
            if node.members.get("redacted"):
                owners.append(node)
            node = node.parent
        return owners

    def get_guard(self) -> RedactionGuard:
        """Return the guard for this node's `redacted` entries, which is built on first use."""
        if self.cached_guard is None:
            from_root = reversed([*self.iter_self_and_ancestors()])
            location = tuple(step for node in from_root for step in node.steps)
            is_placeholder = self.state.options.is_placeholder
            self.cached_guard = RedactionGuard(self.members, location, is_placeholder)
        return self.cached_guard

    def iter_self_and_ancestors(self) -> Iterator["Node"]:
        node: Node | None = self
        while node is not None:
            yield node
            node = node.parent

    def find_children(self, member: str) -> list["Node"]:
        """Return the links, events, notices or details in one member."""
        kind = STRUCTURES[self.kind].children[member]
        return [
            Node(self.state, child, kind, parent=self, steps=steps)
            for steps, child in _find_json_objects(self.members, member)
        ]

    def find_embedded_objects(self) -> list["Node"]:
        """Return the entities, nameservers, networks and autnums directly inside this object."""
        embedded = []
        for member, class_name in CLASS_BY_EMBEDDING_MEMBER.items():
            if member in self.members:
                for steps, child in _find_json_objects(self.members, member):
                    embedded.append(self.build_object_node(steps, child, class_name))
        return embedded

    def iter_results(self) -> Iterator["Node"]:
        """Yield each search result of a response."""
        for member in [name for name in self.members if name in CLASS_BY_RESULTS_MEMBER]:
            for steps, result in _find_json_objects(self.members, member):
                yield self.build_object_node(steps, result, CLASS_BY_RESULTS_MEMBER[member])

    def iter_results_and_records(self) -> Iterator["Node"]:
        """Yield each search result of a response, and the content of each history record."""
        yield from self.iter_results()
        if "records" in self.members and self.kind == MESSAGE:
            yield from self._iter_record_contents()

    def build_object_node(self, steps: Steps, members: JsonObject, class_name: str) -> "Node":
        """Build the node for a child whose position implies the object class `class_name`."""
        stated_class = members.get(OBJECT_CLASS_NAME)
        if type(stated_class) is str and "_" in stated_class:  # It has an extension's prefix.
            return Node(self.state, members, EXTENSION_OBJECT, class_name, parent=self, steps=steps)
        return Node(self.state, members, OBJECT, class_name, parent=self, steps=steps)

    def _iter_record_contents(self) -> Iterator["Node"]:
        url = self.state.context.get_request_url() or ""
        match = _HISTORY_PATH.search(url.partition("?")[0])
        lookup_kind = match[1] if match else None
        for record_steps, record in _find_json_objects(self.members, "records"):
            if type(content := record.get("content")) is dict:
                kind, class_name = _classify_top_level(content, lookup_kind)
                steps = (*record_steps, "content")
                yield Node(
                    self.state,
                    content,
                    kind,
                    class_name,
                    parent=self,
                    steps=steps,
                    is_top_level=True,
                )

    def _trace_from(self, ancestor: "Node") -> tuple[Steps, list[Any]]:
        """Return the steps from an ancestor to this node, and each object and array on the way."""
        if self is ancestor or self.parent is None:
            return (), [self.members]
        steps, containers = self.parent._trace_from(ancestor)
        for step in self.steps[:-1]:
            # With `Repairer.repair_result`, the top-level object lacks its array of results.
            container = containers[-1]
            containers.append(container.get(step) if type(step) is str else container[step])
        return steps + self.steps, [*containers, self.members]


def build_root_node(state: RepairState) -> Node:
    """Build the node for the top-level object of the response."""
    document, context = state.document, state.context
    if context.status_code >= 400 and not document.get(OBJECT_CLASS_NAME):
        return Node(state, document, MESSAGE, is_top_level=True)
    kind, class_name = _classify_top_level(document, context.query_kind)
    return Node(state, document, kind, class_name, is_top_level=True)


def is_bare_array_item(value: JsonObject) -> bool:
    """Return whether an object that was sent instead of an array is one item of that array.

    The other possibility is that it maps keys to the items, as in `{"0": {...}, "1": {...}}`.
    """
    return any(
        name in _ARRAY_ITEM_MEMBERS or (type(member_value) is str and not name.isdigit())
        for name, member_value in value.items()
    )


def _classify_top_level(members: JsonObject, query_kind: str | None) -> tuple[NodeKind, str | None]:
    """Return the kind and class of an object that has no enclosing member to imply them."""
    if members.get("errorCode") is not None:
        return MESSAGE, None
    if stated_class := members.get(OBJECT_CLASS_NAME):
        class_name = stated_class.lower() if type(stated_class) is str else None
        if class_name in CLASS_NAME_BY_KIND.values():
            return OBJECT, class_name
        return (MESSAGE if class_name in _MESSAGE_CLASS_NAMES else EXTENSION_OBJECT), None
    if query_kind == "extension":
        return EXTENSION_OBJECT, None
    if (query_kind and query_kind not in CLASS_NAME_BY_KIND) or OBJECT_MEMBERS.isdisjoint(members):
        return MESSAGE, None  # Some servers respond to a lookup with only a rate limit notice.
    if reports_failure(members):
        return MESSAGE, None
    candidates = find_marked_classes(members)
    if query_kind:
        candidates.add(CLASS_NAME_BY_KIND[query_kind])
    return OBJECT, candidates.pop() if len(candidates) == 1 else None


def find_marked_classes(members: JsonObject) -> set[str]:
    """Return each object class that one of the members belongs to exclusively."""
    return {name for marker, name in CLASS_MARKERS.items() if members.get(marker) is not None}


def _find_json_objects(members: JsonObject, member: str) -> list[tuple[Steps, JsonObject]]:
    """Return each JSON object in a member, with the steps that lead to it."""
    value = members.get(member)
    if type(value) is list and member not in SINGLE_OBJECT_MEMBERS:
        return [((member, index), item) for index, item in enumerate(value) if type(item) is dict]
    if type(value) is dict and (member in SINGLE_OBJECT_MEMBERS or is_bare_array_item(value)):
        return [((member,), value)]
    return []


def _apply_changes(members: JsonObject, changes: JsonObject) -> None:
    for name, value in changes.items():
        if value is REMOVE:
            del members[name]
        else:
            members[name] = value
