"""The walk over a response, which gives each JSON object to the repairs for its kind.

Theory of operation
-------------------

A response is repaired one subject at a time. The first subject is the top-level object, and each
search result and each history record's content is another. A large search can be parsed and
repaired one result at a time (`repair_result`), because a result needs to know only one thing
about the others: which notices they all have (see `notices.py`).

One round visits the subject and then its embedded objects (entities, nameservers, networks and
autnums), breadth first and without recursion. `RepairPrefilter` inspects each object first. Most
need nothing. For the others, these steps run, each with its repairs in the order of `table.py`:

1. The object's own members, so that later steps find arrays where arrays belong.
2. Its links, events, notices, remarks and details, and whatever those contain.
3. Its contact data: the jCard and the handle.
4. The final step, which moves nested notices elsewhere now that they are repaired.

A round ends by writing the `redacted` entries for the placeholders that it removed. Their paths
are made last so that no repair in the round can make them false.

The redaction guard may block a change that becomes harmless after a later one. So that repairing
twice gives the same result as repairing once, a round that both made and blocked changes is
followed by another, up to a limit.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any
from zoneinfo import ZoneInfo

from rdap_negotiator.json.exact import JsonObject, TooDeepError
from rdap_negotiator.repair.fast_path import OWN_MEMBERS, RepairPrefilter
from rdap_negotiator.repair.nodes import (
    Node,
    RepairContext,
    RepairOptions,
    RepairState,
    build_root_node,
    strip_uri_scheme,
)
from rdap_negotiator.repair.notices import select_embedded_notices, select_result_notices
from rdap_negotiator.repair.redacted_entries import write_redacted_entries
from rdap_negotiator.repair.structure import (
    CLASS_BY_EMBEDDING_MEMBER,
    CLASS_BY_RESULTS_MEMBER,
    MESSAGE,
    OBJECT,
    STRUCTURES,
    VCARD_ARRAY,
)
from rdap_negotiator.repair.table import (
    CIDR0,
    CONTACT_STEP,
    FINAL_STEP,
    PLACEHOLDER,
    REPAIRS,
    UNREGISTERED_VALUE,
    RepairFunction,
)
from rdap_negotiator.repair.values import index_synonyms

_MAX_ROUNDS = 3
_SUBJECT_MEMBERS = frozenset({*CLASS_BY_RESULTS_MEMBER, "records"})
_EMBEDDING_MEMBERS = frozenset(CLASS_BY_EMBEDDING_MEMBER)
_CONTACT_REPAIRS = frozenset(
    name for name, repair in REPAIRS.items() if CONTACT_STEP in repair.applies_to
)


class Repairer:
    """Applies the enabled repairs to responses. It keeps no state, so threads may share one."""

    def __init__(
        self,
        *,
        skip: Iterable[str] = (),
        time_zone: str | None = None,
        time_of_day: str | None = None,
        synonyms: Mapping[str, str] | None = None,
        link_relations: Mapping[str, str] | None = None,
        placeholders: Iterable[str] = (),
        address_layouts: Iterable[Sequence[str]] = (),
        adds_cidrs: bool = True,
    ) -> None:
        folded = frozenset(strip_uri_scheme(text).casefold() for text in placeholders) - {""}
        self.options = RepairOptions(
            time_zone=ZoneInfo(time_zone) if time_zone else None,
            time_of_day=time_of_day,
            synonyms=index_synonyms(synonyms or {}),
            link_relations=link_relations or {},
            placeholders=folded,
            address_layouts={len(layout): layout for layout in address_layouts},
            adds_cidrs=adds_cidrs,
        )
        self._fast_path = RepairPrefilter(self.options)

        self._enabled = set(REPAIRS).difference(skip)
        if not adds_cidrs:
            self._enabled.discard(CIDR0)
        if not folded:
            self._enabled.discard(PLACEHOLDER)
        if not synonyms:
            self._enabled.discard(UNREGISTERED_VALUE)
        # By node kind or step, in the order of the table.
        self._repairs: dict[str, list[tuple[str, RepairFunction]]] = {}
        for name, repair in REPAIRS.items():
            if repair.function and name in self._enabled:
                for kind_or_step in repair.applies_to:
                    self._repairs.setdefault(kind_or_step, []).append((name, repair.function))

    def is_enabled(self, name: str) -> bool:
        return name in self._enabled

    def repair(self, document: JsonObject, context: RepairContext) -> set[str]:
        """Repair a response in place, and return the names of the repairs that changed it.

        Raises TooDeepError only for a response that is also too deep to serialize.
        """
        return self.repair_and_get_root(document, context).state.applied

    def repair_result(
        self, result: Any, member: str, index: int, document: JsonObject, context: RepairContext
    ) -> set[str]:
        """Repair the search result at `$.<member>[<index>]`, and return the repairs' names.

        `document` is the response without its results, and has already been through `repair`.
        It receives any new conformance identifiers, and the notices that all of
        `context.detached_results` share.
        """
        state = RepairState(self.options, context, document)
        if type(result) is dict and member in CLASS_BY_RESULTS_MEMBER:
            root = Node(state, document, MESSAGE, is_top_level=True)
            class_name = CLASS_BY_RESULTS_MEMBER[member]
            self._repair_subject(root.build_object_node((member, index), result, class_name))
        return state.applied

    def repair_and_get_root(self, document: JsonObject, context: RepairContext) -> Node:
        """Repair a response in place, and return its root node for the caller to inspect."""
        root = build_root_node(RepairState(self.options, context, document))
        self._repair_subject(root)
        if not document.keys().isdisjoint(_SUBJECT_MEMBERS):
            for subject in root.iter_results_and_records():
                self._repair_subject(subject)
        return root

    def _repair_subject(self, subject: Node) -> None:
        """Run rounds over a subject until another could change nothing."""
        state = subject.state
        for _ in range(_MAX_ROUNDS):
            change_count, blocked_count = state.change_count, state.blocked_count
            try:
                if subject.parent is not None and not subject.is_top_level:
                    select_result_notices(subject.parent, subject)
                self._run_round(subject)
            except RecursionError:
                raise TooDeepError from None
            if state.blocked_count == blocked_count or state.change_count == change_count:
                return
            if subject.cached_guard and subject.cached_guard.is_budget_exhausted:
                return
            subject.cached_guard = None  # The next round also guards the entries just written.

    def _run_round(self, subject: Node) -> None:
        if subject.is_top_level and subject.kind != OBJECT:
            self._repair_with_children([subject])
        queue = [subject]
        for node in queue:
            if node.kind == OBJECT:
                if suspects := self._fast_path.find_suspects(node):
                    self._repair_object(node, suspects)
                if not node.members.keys().isdisjoint(_EMBEDDING_MEMBERS):
                    queue += node.find_embedded_objects()
        if subject.state.undeclared_fields:
            write_redacted_entries(subject)

    def _repair_object(self, node: Node, suspects: Collection[str]) -> None:
        """Run those of an object's four steps that `RepairPrefilter.find_suspects` calls for."""
        if "notices" in suspects and not node.is_top_level:
            select_embedded_notices(node)
        if OWN_MEMBERS in suspects:
            self._apply_repairs(node, OBJECT)
        for member in suspects:
            if member in STRUCTURES[OBJECT].children:
                self._repair_with_children(node.find_children(member))
        if VCARD_ARRAY in suspects:
            self._apply_repairs(node, CONTACT_STEP)
        elif not _CONTACT_REPAIRS.isdisjoint(suspects):
            self._apply_repairs(node, CONTACT_STEP, only=suspects)
        if OWN_MEMBERS in suspects:
            self._apply_repairs(node, FINAL_STEP)

    def _repair_with_children(self, queue: list[Node]) -> None:
        """Repair nodes of any kind but OBJECT, and everything inside them."""
        for node in queue:
            if self._fast_path.can_skip(node):
                continue
            self._apply_repairs(node, node.kind)
            for member in STRUCTURES[node.kind].children:
                if member in node.members:
                    queue += node.find_children(member)

    def _apply_repairs(
        self, node: Node, kind_or_step: str, only: Collection[str] | None = None
    ) -> None:
        """Call the repairs for a kind or step, and record which were applied or blocked."""
        state = node.state
        for name, function in self._repairs.get(kind_or_step, ()):
            if only and name not in only:
                continue
            blocked_count = state.blocked_count
            if function(node):
                state.applied.add(name)
            elif state.blocked_count > blocked_count:
                state.blocked.add(name)
