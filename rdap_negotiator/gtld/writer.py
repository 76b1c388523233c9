"""The pass that writes the operator's notices and identifiers, and applies the gTLD profile.

It runs after the repairs and before any conversion, so it sees regular jCards, and the conversion
translates the redaction paths that it writes. Objects are edited through the repairs' `Node`, whose
guard undoes a change that would make an existing `redacted` path false. The pass is idempotent.
"""

from collections.abc import Sequence

from rdap_negotiator.gtld.context import FixContext, GTLDOptions, has_role
from rdap_negotiator.gtld.jcards import load_country_codes
from rdap_negotiator.gtld.links import find_self_href
from rdap_negotiator.gtld.notices import OperatorNotice, add_identifiers
from rdap_negotiator.gtld.redactions import declare_withheld_fields, summarize_entries
from rdap_negotiator.gtld.rules import Scope, list_fixes
from rdap_negotiator.json.exact import JsonObject
from rdap_negotiator.rdap.routes import HELP_KIND
from rdap_negotiator.repair import RepairContext
from rdap_negotiator.repair.nodes import Node, RepairOptions, RepairState, build_root_node
from rdap_negotiator.repair.structure import (
    CLASS_BY_EMBEDDING_MEMBER,
    CLASS_BY_RESULTS_MEMBER,
    MESSAGE,
    OBJECT,
)

_RARELY_EMBEDDED = frozenset(CLASS_BY_EMBEDDING_MEMBER) - {"entities", "nameservers"}


class ProfileWriter:
    """Writes the operator's identifiers and notices. Threads may share an instance."""

    is_gtld = False

    def __init__(self, identifiers: Sequence[str], notices: Sequence[OperatorNotice]) -> None:
        self._identifiers = identifiers
        self._notices = notices

    def apply(self, document: JsonObject, context: RepairContext) -> set[str]:
        """Edit a response in place. Return the metric labels of whatever was left undone."""
        url = _find_context_url(document, context) if self._notices else ""
        self._write_declarations(document, context.query_kind, url)
        return set()

    def apply_to_result(
        self,
        result: JsonObject,
        member: str,
        index: int,
        document: JsonObject,
        context: RepairContext,
    ) -> set[str]:
        """Edit the search result at `$.<member>[<index>]`, which `document` is without."""
        return set()

    def _write_declarations(self, document: JsonObject, query_kind: str | None, url: str) -> None:
        if self._identifiers:
            add_identifiers(document, self._identifiers)
        for notice in self._notices:
            if notice.query_kinds is None or query_kind in notice.query_kinds:
                notice.write(document, url)


class GTLDWriter(ProfileWriter):
    """Also runs the fixes of the gTLD profile's rules."""

    is_gtld = True

    def __init__(
        self,
        identifiers: Sequence[str],
        notices: Sequence[OperatorNotice],
        options: GTLDOptions,
        repair_options: RepairOptions,
    ) -> None:
        super().__init__(identifiers, notices)
        self._options = options
        self._repair_options = repair_options
        self._response_fixes = list_fixes(Scope.RESPONSE, options.role)
        self._help_fixes = list_fixes(Scope.HELP, options.role)
        self._domain_response_fixes = list_fixes(Scope.DOMAIN_RESPONSE, options.role)
        self._domain_fixes = list_fixes(Scope.DOMAIN, options.role)
        self._entity_fixes = list_fixes(Scope.ENTITY, options.role)
        self._registrar_fixes = list_fixes(Scope.REGISTRAR, options.role)
        load_country_codes()  # The first request should not wait for this.

    def apply(self, document: JsonObject, context: RepairContext) -> set[str]:
        url = _find_context_url(document, context)
        self._write_declarations(document, context.query_kind, url)
        fix_context = FixContext(self._options, url, context)
        root = build_root_node(RepairState(self._repair_options, context, document))
        for fix in self._response_fixes:
            fix(root, fix_context)
        if context.status_code >= 300 or "errorCode" in document:
            return fix_context.fallbacks
        if context.query_kind == HELP_KIND:
            for fix in self._help_fixes:
                fix(root, fix_context)
        if root.class_name == "domain" or "domainSearchResults" in document:
            for fix in self._domain_response_fixes:
                fix(root, fix_context)
        if root.kind == OBJECT:
            self._fix_subject(root, fix_context)
        else:
            for subject in root.iter_results():  # A history record stays as it was served.
                self._fix_subject(subject, fix_context)
        return fix_context.fallbacks

    def apply_to_result(
        self,
        result: JsonObject,
        member: str,
        index: int,
        document: JsonObject,
        context: RepairContext,
    ) -> set[str]:
        fix_context = FixContext(self._options, "", context)  # No link in a result uses the URL.
        if class_name := CLASS_BY_RESULTS_MEMBER.get(member):
            state = RepairState(self._repair_options, context, document)
            root = Node(state, document, MESSAGE, is_top_level=True)
            subject = root.build_object_node((member, index), result, class_name)
            self._fix_subject(subject, fix_context)
        return fix_context.fallbacks

    def _fix_subject(self, subject: Node, context: FixContext) -> None:
        """Fix a looked-up object or a search result, and the entities in it at any depth."""
        if subject.kind != OBJECT:
            return
        summary = summarize_entries(subject.members.get("redacted"))
        context.has_only_profile_paths = summary.has_only_profile_paths and (
            subject.parent is None
            or summarize_entries(subject.parent.members.get("redacted")).has_only_profile_paths
        )
        children = _find_children(subject)
        self._fix_entities(subject, children, context)
        if subject.class_name == "domain":
            for fix in self._domain_fixes:
                fix(subject, context)
            contacts = [node for node in children if node.class_name == "entity"]
            declare_withheld_fields(subject, contacts, summary, context)
        elif subject.class_name == "entity":
            declare_withheld_fields(subject, [subject], summary, context)

    def _fix_entities(self, subject: Node, children: list[Node], context: FixContext) -> None:
        queue = [subject, *children]
        for node in queue:
            members = node.members
            if node is not subject:
                if "redacted" in members:
                    context.has_only_profile_paths = False
                if "entities" in members:
                    queue += _find_children(node)
            if node.class_name == "entity":
                for fix in self._entity_fixes:
                    fix(node, context)
                if has_role(members, "registrar"):
                    for fix in self._registrar_fixes:
                        fix(node, context)


def _find_children(node: Node) -> list[Node]:
    """Return the embedded objects of a node, except nameservers that have no entities to fix."""
    members = node.members
    entities, nameservers = members.get("entities"), members.get("nameservers", [])
    if (
        type(entities) is not list
        or type(nameservers) is not list
        or not members.keys().isdisjoint(_RARELY_EMBEDDED)
    ):
        return node.find_embedded_objects()
    for nameserver in nameservers:
        if type(nameserver) is dict and "entities" in nameserver:
            return node.find_embedded_objects()
    return [
        node.build_object_node(("entities", index), entity, "entity")
        for index, entity in enumerate(entities)
        if type(entity) is dict
    ]


def _find_context_url(document: JsonObject, context: RepairContext) -> str:
    """Return the request's URL. For a saved response, which has none, return its self link."""
    return context.get_request_url() or find_self_href(document)
