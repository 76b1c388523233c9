"""The pass that writes the operator's notices and identifiers, and applies the gTLD profile.

It runs after the repairs and before any conversion, so it sees regular jCards, and the conversion
translates the redaction paths that it writes. Objects are edited through the repairs' `Node`, whose
guard undoes a change that would make an existing `redacted` path false. The pass is idempotent.
"""

from collections.abc import Sequence

from rdap_negotiator.gtld.context import FixContext, GTLDOptions, has_role
from rdap_negotiator.gtld.fast_path import has_only_profile_paths
from rdap_negotiator.gtld.jcards import load_country_codes
from rdap_negotiator.gtld.links import find_self_href
from rdap_negotiator.gtld.notices import OperatorNotice, add_identifiers
from rdap_negotiator.gtld.redactions import declare_withheld_fields
from rdap_negotiator.gtld.rules import RULES, Scope
from rdap_negotiator.json.exact import JsonObject
from rdap_negotiator.rdap.routes import HELP_KIND
from rdap_negotiator.repair import RepairContext
from rdap_negotiator.repair.nodes import Node, RepairOptions, RepairState, build_root_node
from rdap_negotiator.repair.structure import CLASS_BY_RESULTS_MEMBER, MESSAGE, OBJECT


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
        rules = [rule for rule in RULES if rule.role in (None, options.role)]
        self._fixes = {
            scope: [
                rule.fix for rule in rules if rule.fix and scope is (rule.fix_scope or rule.scope)
            ]
            for scope in Scope
        }
        load_country_codes()  # The first request should not wait for this.

    def apply(self, document: JsonObject, context: RepairContext) -> set[str]:
        url = _find_context_url(document, context)
        self._write_declarations(document, context.query_kind, url)
        fix_context = self._create_context(context, url)
        root = build_root_node(RepairState(self._repair_options, context, document))
        self._run_fixes(Scope.RESPONSE, root, fix_context)
        if context.status_code >= 300 or "errorCode" in document:
            return fix_context.fallbacks
        if context.query_kind == HELP_KIND:
            self._run_fixes(Scope.HELP, root, fix_context)
        if root.class_name == "domain" or "domainSearchResults" in document:
            self._run_fixes(Scope.DOMAIN_RESPONSE, root, fix_context)
        if root.kind == OBJECT:
            self._fix_subject(root, fix_context)
        else:
            for subject in root.iter_results_and_records():
                if not subject.is_top_level:  # A history record stays as it was served.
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
        fix_context = self._create_context(context, "")  # No link in a result uses that URL.
        if class_name := CLASS_BY_RESULTS_MEMBER.get(member):
            state = RepairState(self._repair_options, context, document)
            root = Node(state, document, MESSAGE, is_top_level=True)
            subject = root.build_object_node((member, index), result, class_name)
            self._fix_subject(subject, fix_context)
        return fix_context.fallbacks

    def _create_context(self, context: RepairContext, url: str) -> FixContext:
        return FixContext(self._options, url, (context.get_base_url() or "").rstrip("/"))

    def _fix_subject(self, subject: Node, context: FixContext) -> None:
        """Fix a looked-up object or a search result, and the entities in it at any depth."""
        if subject.kind != OBJECT:
            return
        owners = subject.find_redacted_owners()
        context.has_only_profile_paths = all(map(has_only_profile_paths, owners))
        children = subject.find_embedded_objects()
        queue = [subject, *children]
        for node in queue:
            if node is not subject:
                if "redacted" in node.members:
                    context.has_only_profile_paths = False
                if "entities" in node.members:
                    queue += node.find_embedded_objects()
            if node.class_name == "entity":
                for fix in self._fixes[Scope.ENTITY]:
                    fix(node, context)
                if has_role(node.members, "registrar"):
                    self._run_fixes(Scope.REGISTRAR, node, context)
        if subject.class_name == "domain":
            self._run_fixes(Scope.DOMAIN, subject, context)
            contacts = [node for node in children if node.class_name == "entity"]
            declare_withheld_fields(subject, contacts, context)
        elif subject.class_name == "entity":
            declare_withheld_fields(subject, [subject], context)

    def _run_fixes(self, scope: Scope, node: Node, context: FixContext) -> None:
        for fix in self._fixes[scope]:
            fix(node, context)


def _find_context_url(document: JsonObject, context: RepairContext) -> str:
    """Return the request's URL. For a saved response, which has none, return its self link."""
    return context.get_request_url() or find_self_href(document)
