"""Rewriting a response body: the passes, and the loop that runs them.

`_select_passes` lists the passes that a response needs, in their order. Each of them runs on the
top-level object and on each search result in turn (see body.py). Hidden data is removed first, so
that no other pass and no operator's function can copy it. `announce` runs last, once.

A conversion that fails may have changed part of the body, and a response must not mix two versions
or contact formats. The pass then raises RetryRewrite, and the rewrite starts again from the
original text without that conversion.
"""

import traceback
from collections.abc import Callable, Iterator
from pathlib import Path

from msgspec.structs import replace

from rdap_negotiator.contacts.conversion import (
    ConversionReport,
    convert_response,
    convert_search_result,
    drop_backend_cards,
    find_used_formats,
)
from rdap_negotiator.contacts.formats import CARD_MEMBERS
from rdap_negotiator.contacts.model import UnreadableJCardError
from rdap_negotiator.json import exact
from rdap_negotiator.json.exact import JsonObject
from rdap_negotiator.json.search import contains
from rdap_negotiator.negotiation.plan import Plan
from rdap_negotiator.rdap.names import NAME_KINDS, add_unicode_name
from rdap_negotiator.rdap.routes import HELP_KIND
from rdap_negotiator.repair.nodes import RepairContext
from rdap_negotiator.rewriting.announcement import (
    announce,
    parse_conformance,
    remove_versioning_members,
)
from rdap_negotiator.rewriting.body import BodyPart, JSONBody
from rdap_negotiator.rewriting.extension_filter import (
    ExtensionFilter,
    get_extension_filter,
    get_unserved_filter,
)
from rdap_negotiator.rewriting.problems import Problem, ProblemKind
from rdap_negotiator.rewriting.redaction_paths import RemovalLog, ResultMove
from rdap_negotiator.rewriting.state import (
    ResponseInfo,
    RetryRewrite,
    RewriteResult,
    RewriteState,
    SkippedPasses,
)
from rdap_negotiator.versioning.edits import TransformResultError, apply_version

_Pass = Callable[[RewriteState, BodyPart], None]

_NOTHING_SKIPPED = SkippedPasses()
_UNKNOWN_REGISTRAR = Problem(
    ProblemKind.UNKNOWN_REGISTRAR,
    message="the registrar's links are left as they are: gtld.registrars does not list it",
    reason="gtld.registrars does not list the registrar",
)
_CARD_NAME_START = b'"jsc'
_ERROR_MEMBERS = frozenset({"rdapConformance", "errorCode", "title", "description"})
_PACKAGE_DIRECTORY = f"{Path(__file__).parents[1]}/"


def parse_json_body(text: bytes, plan: Plan) -> JSONBody:
    """Parse a body as far as the plan needs. Raises ValueError or TooDeepError."""
    # Converting an indented body also makes it compact, which takes parsing all of it.
    is_compacted = plan.contact_format is not None and exact.is_indented(text)
    needs_whole_tree = plan.repairer is not None or plan.profile_writer is not None or is_compacted
    return JSONBody(text, parse_eagerly=needs_whole_tree)


def rewrite(
    body: JSONBody, plan: Plan, info: ResponseInfo, *, with_report: bool = False
) -> RewriteResult:
    """Apply a plan to a body, which cannot be used again afterwards. Raises TooDeepError.

    On request, the result includes a report of what the contact conversion could not keep.
    """
    skipped = _NOTHING_SKIPPED
    problems: tuple[Problem, ...] = ()
    while True:
        try:
            state = _create_state(body, plan, info, skipped)
            if with_report:
                state.report = ConversionReport(unreadable_reason=skipped.jcard_error)
            result = _run_passes(body, state)
            if state.profile_fallbacks and _UNKNOWN_REGISTRAR.kind in state.profile_fallbacks:
                problems += (_UNKNOWN_REGISTRAR,)
            return replace(result, problems=problems) if problems else result
        except RetryRewrite as retry:
            skipped = retry.skipped
            problems += (retry.problem,)
        body = parse_json_body(body.text, plan)


def _create_state(
    body: JSONBody, plan: Plan, info: ResponseInfo, skipped: SkippedPasses
) -> RewriteState:
    top_level = body.top_level.members
    is_error = "errorCode" in top_level or info.status_code >= 300
    state = RewriteState(
        plan=plan,
        top_level=top_level,
        urls=info.urls,
        skipped=skipped,
        is_error=is_error,
        route_kind=info.route_kind,
        is_help=info.route_kind == HELP_KIND and not is_error,
        scan_for_leaks=info.scan_for_leaks,
    )
    if plan.repairer is not None or plan.profile_writer is not None:
        state.repair_context = create_repair_context(info)
    if plan.excluded_extensions:
        _choose_filters(state, body.text)
    return state


def _choose_filters(state: RewriteState, text: bytes) -> None:
    plan = state.plan
    # A version change, a repair or the profile may add a member that the text does not mention.
    may_gain_members = bool(plan.version_changes or state.repair_context)
    if plan.hidden_extensions:
        hidden_filter = get_extension_filter(plan.registry, plan.hidden_extensions)
        # Never send the original text then: parsing drops the first of two members with one name,
        # and the filter would not see hidden data in it.
        state.is_changed = state.mentions_hidden = hidden_filter.may_appear_in(text)
        if state.mentions_hidden or may_gain_members:
            state.hidden_filter = hidden_filter
    if unserved := plan.excluded_extensions - plan.hidden_extensions:
        unserved_filter = get_unserved_filter(plan.registry, unserved)
        state.mentions_unserved = unserved_filter.may_appear_in(text)
        if state.mentions_unserved or may_gain_members:
            state.unserved_filter = unserved_filter


def create_repair_context(info: ResponseInfo) -> RepairContext:
    """Return what the repairs and the profile need to know about the request."""
    if urls := info.urls:
        return RepairContext(
            info.route_kind, info.status_code, urls.get_public_root, urls.build_url_without_hints
        )
    return RepairContext(info.route_kind, info.status_code)


def _run_passes(body: JSONBody, state: RewriteState) -> RewriteResult:
    if not body.top_level.is_parsed:
        exact.check_depth(body.text)
        if "objectClassName" not in state.top_level and not _needs_results_attached(state):
            body.split_search_results()
            if state.repair_context:
                filters = [*filter(None, (state.hidden_filter, state.unserved_filter))]
                state.repair_context.detached_results = _preview_results(body, filters)
    passes = _select_passes(state, body)
    deferred_passes = []
    for run_pass in passes:
        # A repair or the profile may add to the top-level object from a result, so the top-level
        # object is then finished last.
        if state.repair_context and run_pass not in (_remove_hidden, _apply_repairs):
            deferred_passes.append(run_pass)
        else:
            run_pass(state, body.top_level)
    if body.has_detached_results:
        for result in body.iter_search_results():
            for run_pass in (*passes, _remove_backend_versioning):
                if not result.is_dropped:
                    run_pass(state, result)
    for run_pass in deferred_passes:
        run_pass(state, body.top_level)
    return announce(state, body)


def _select_passes(state: RewriteState, body: JSONBody) -> list[_Pass]:
    """Return the passes that may have something to do in this response, in their order."""
    plan = state.plan
    passes: list[_Pass] = []
    if state.mentions_hidden:
        passes.append(_remove_hidden)
    if plan.repairer is not None:
        passes.append(_apply_repairs)
    if plan.adds_unicode_name:
        passes.append(_add_unicode_name)
    if plan.profile_writer is not None:
        passes.append(_apply_profile)
    if plan.has_transforms and state.scan_for_leaks is not None:
        passes += _remove_added_hidden, _reject_unfilterable
    if plan.version_changes:
        passes.append(_change_versions)
    if state.hidden_filter is not None:
        passes.append(_remove_added_hidden)
    if state.unserved_filter is not None:
        passes.append(_remove_remaining_unserved)
    if state.is_error and _is_bare_error(body):
        return passes  # This keeps rejections cheap under overload.
    if plan.is_negotiated and _may_have_backend_cards(plan, body):
        passes.append(_remove_backend_cards)
    if plan.contact_format is not None and not state.skipped.jcard_error:
        passes.append(_convert_contacts)
    return passes


def _is_bare_error(body: JSONBody) -> bool:
    """Return whether a body has only an error's own members, and so no contacts."""
    return body.top_level.members.keys() <= _ERROR_MEMBERS and body.text.count(b"{") == 1


def _may_have_backend_cards(plan: Plan, body: JSONBody) -> bool:
    """Return whether to look for JSContact cards that the backend wrote."""
    if plan.contact_format is None:
        identifiers, _ = parse_conformance(body.top_level.members)
        if CARD_MEMBERS.keys().isdisjoint(identifiers):
            return False
    # Of the earlier passes, only a version change can add a card.
    return bool(plan.version_changes) or contains(body.text, _CARD_NAME_START)


def _preview_results(
    body: JSONBody, filters: list[ExtensionFilter]
) -> Iterator[tuple[str, JsonObject]]:
    """Yield a copy of each detached result, filtered as it will be when the repairs reach it."""
    for name, result in body.preview_search_results():
        if not any(extension_filter.matches_object(result) for extension_filter in filters):
            for extension_filter in filters:
                extension_filter.remove_from(result, None)
            yield name, result


def _needs_results_attached(state: RewriteState) -> bool:
    """Return whether a top-level redaction or version change has to see the search results."""
    plan = state.plan
    if plan.version_changes and any(map(plan.registry.find_owner, state.top_level)):
        return True
    return "redacted" in state.top_level


# The passes, in their order


def _remove_hidden(state: RewriteState, part: BodyPart) -> None:
    """Remove the extensions that an access rule hides from this client."""
    if _apply_filter(state, part, state.hidden_filter) and part.members is state.top_level:
        _merge_equal_records(state.top_level)


def _merge_equal_records(document: JsonObject) -> None:
    """Merge a backend's consecutive history records that are equal, since they date a change."""
    records = document.get("records")
    if type(records) is not list:
        return
    # The indexes of the records that have been kept so far, by the time at which each ends.
    ending_at: dict[str, list[int]] = {}
    merged = set()
    starts = {
        index: start
        for index, record in enumerate(records)
        if type(record) is dict and type(start := record.get("applicableFrom")) is str
    }
    for index in sorted(starts, key=starts.__getitem__):
        record, kept = records[index], index
        for earlier in ending_at.get(starts[index], ()):
            if records[earlier].get("content") == record.get("content"):
                ending_at[starts[index]].remove(earlier)
                del records[earlier]["applicableUntil"]
                if "applicableUntil" in record:
                    records[earlier]["applicableUntil"] = record["applicableUntil"]
                merged.add(index)
                kept = earlier
                break
        if type(end := record.get("applicableUntil")) is str:
            ending_at.setdefault(end, []).append(kept)
    if merged:
        log = RemovalLog()
        log.remove_items(records, merged)
        log.update_paths(document)


def _apply_repairs(state: RewriteState, part: BodyPart) -> None:
    """Repair the backend's defects."""
    repairer, context = state.plan.repairer, state.repair_context
    assert repairer is not None
    assert context is not None
    if part.result_position is None and part.members is not state.top_level:
        return  # A search result that is not an object.
    # Filter first as well, because the redaction paths that a repair writes count array items.
    # That includes the index of this result, if a version change got an earlier one dropped.
    if state.mentions_unserved or state.plan.version_changes:
        _remove_unserved(state, part)
    if part.is_dropped:
        return
    if part.result_position is None:
        applied = repairer.repair(part.parse(), context)
    else:
        member, index = part.result_position
        applied = repairer.repair_result(part.parse(), member, index, state.top_level, context)
    if applied:
        state.repairs |= applied
        state.is_changed = True
        part.text = None


def _add_unicode_name(state: RewriteState, part: BodyPart) -> None:
    """Add `unicodeName` for a client whose U-labels were sent to the backend as A-labels."""
    if state.is_error or state.route_kind not in NAME_KINDS:
        return
    if part.members is state.top_level and add_unicode_name(part.members):
        state.is_changed = True
        part.text = None


def _apply_profile(state: RewriteState, part: BodyPart) -> None:
    """Write the operator's notices and identifiers, and apply the gTLD profile."""
    writer, context = state.plan.profile_writer, state.repair_context
    assert writer is not None
    assert context is not None
    if part.members is state.top_level:
        state.profile_fallbacks |= writer.apply(part.parse(), context)
    elif part.result_position is not None and writer.is_gtld:
        member, index = part.result_position
        state.profile_fallbacks |= writer.apply_to_result(
            part.parse(), member, index, state.top_level, context
        )
    else:
        return
    state.is_changed = True
    part.text = None


def _reject_unfilterable(state: RewriteState, part: BodyPart) -> None:
    """Keep from an operator's function the hidden data that is JSON inside a string."""
    assert state.scan_for_leaks is not None
    state.scan_for_leaks(exact.dumps(part.parse()))


def _change_versions(state: RewriteState, part: BodyPart) -> None:
    """Convert each extension from the backend's version to the planned one."""
    for extension, version in state.plan.version_changes:
        if extension in state.skipped.extensions:
            continue
        members = part.parse()
        part.text = None
        try:
            apply_version(members, state.plan.registry, extension, version)
        except Exception as error:
            reason = describe_exception(error)
            message = (
                f"cannot convert the response to {version.identifier} ({reason}); "
                f"serving {extension.backend_version}"
            )
            raise RetryRewrite(
                replace(state.skipped, extensions=(*state.skipped.extensions, extension)),
                Problem(ProblemKind.VERSION, message, reason, version.identifier, error),
            ) from None


def _remove_added_hidden(state: RewriteState, part: BodyPart) -> None:
    """Remove the hidden members that a repair, the profile or a version change has added."""
    if _may_have_gained_members(state):
        _apply_filter(state, part, state.hidden_filter)


def _remove_remaining_unserved(state: RewriteState, part: BodyPart) -> None:
    """Remove the unserved extensions, if the backend or an earlier pass may have written one."""
    if state.mentions_unserved or _may_have_gained_members(state):
        _remove_unserved(state, part)


def _may_have_gained_members(state: RewriteState) -> bool:
    """Return whether a repair, the profile or a version change may have added to the body."""
    return bool(state.repairs or state.plan.version_changes or state.plan.profile_writer)


def _remove_unserved(state: RewriteState, part: BodyPart) -> None:
    """Remove the extensions that are not live, or not requested."""
    if state.unserved_filter is None:
        return
    # Help lists the extensions that were merely not requested, and in the backend's order. So its
    # rdapConformance is restored here, and `announce` takes out those that have ended.
    members = part.parse()
    saved_conformance = None
    if state.is_help and state.plan.is_negotiated and members is state.top_level:
        conformance = members.get("rdapConformance")
        if type(conformance) is list:
            saved_conformance = conformance.copy()
    _apply_filter(state, part, state.unserved_filter)
    if saved_conformance is not None:
        members["rdapConformance"] = saved_conformance


def _apply_filter(
    state: RewriteState, part: BodyPart, extension_filter: ExtensionFilter | None
) -> bool:
    """Filter a part, and return whether that changed it."""
    if extension_filter is None:
        return False
    members, move = part.parse(), None
    if part.result_position is not None:
        part.is_dropped = extension_filter.matches_object(members)
        member, index = part.result_position
        move = ResultMove(member, part.original_index, index)
        part.original_index = index  # The paths are about to use this one.
    is_changed = part.is_dropped or extension_filter.remove_from(members, move)
    if is_changed:
        state.is_changed = True
        part.text = None
    return is_changed


def _remove_backend_cards(state: RewriteState, part: BodyPart) -> None:
    """Remove the JSContact cards that the backend sent beside a jCard, and note those that stay."""
    if not part.may_contain(_CARD_NAME_START):
        return
    enabled_formats = state.plan.transition.enabled_formats
    members = part.parse()
    part.text = None
    drop_backend_cards(members, enabled_formats)
    remaining_formats = {*state.backend_card_formats, *find_used_formats(members, enabled_formats)}
    state.backend_card_formats = tuple(sorted(remaining_formats))


def _convert_contacts(state: RewriteState, part: BodyPart) -> None:
    """Convert the jCards to the planned contact format."""
    contact_format = state.plan.contact_format
    assert contact_format is not None
    members = part.split()
    try:
        if part.result_position is None:
            converted = convert_response(members, contact_format, part.text, state.report)
        else:
            member, index = part.result_position
            converted = convert_search_result(
                members, member, index, contact_format, part.text, state.report
            )
    except UnreadableJCardError as error:
        raise RetryRewrite(
            replace(state.skipped, jcard_error=str(error)),
            Problem(ProblemKind.CONTACTS, f"contacts left as jCard: {error}", str(error)),
        ) from None
    state.has_converted_contacts |= converted


def _remove_backend_versioning(state: RewriteState, part: BodyPart) -> None:
    """Remove the backend's versioning members from a search result.

    `announce` appends the new ones after the result has been serialized.
    """
    if part.result_position is None or state.is_error or state.is_help:
        return
    gets_versioning_data = state.plan.is_negotiated and state.plan.shape is not None
    if gets_versioning_data and (part.is_split or part.may_contain(b'"versioning')):
        remove_versioning_members(part.split())


def describe_exception(error: BaseException) -> str:
    """Describe an exception by its type and location, preferring a line of the operator's code.

    The exception's message is left out, because it may quote contact data.
    """
    if isinstance(error, TransformResultError):
        return f"a value that is not JSON, from {error.location}"
    frames = traceback.extract_tb(error.__traceback__)
    outside_frames = (
        frame for frame in frames if not frame.filename.startswith(_PACKAGE_DIRECTORY)
    )
    frame = next(outside_frames, frames[-1])
    return f"{type(error).__name__} at {frame.filename}:{frame.lineno}"
