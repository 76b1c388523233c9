"""The last pass: announcing which extensions and versions a response uses.

A response announces them in three places: rdapConformance, the members of the `versioning`
extension, and the `exts_list` parameter of Content-Type. `_build_announcement` derives all three
from one list, so they cannot disagree. It depends on little of the body, so it is cached.

A nested object may have labels of its own, as the content of a history record does. They are
corrected for what the other passes changed. This pass also adds the notices of the jCard
transition, and the client's hints to paging links.
"""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from msgspec import Struct

from rdap_negotiator.contacts.conversion import find_used_formats
from rdap_negotiator.contacts.transition import (
    STAGE_DEPRECATED,
    STAGE_JCARD_ONLY,
    STAGE_SUNSET,
    is_transition_notice,
)
from rdap_negotiator.json import exact
from rdap_negotiator.json.exact import JsonObject, Raw
from rdap_negotiator.json.search import contains
from rdap_negotiator.negotiation.plan import Plan
from rdap_negotiator.rdap.objects import (
    RDAP_MEDIA_TYPE,
    add_notice,
    as_object_list,
    find_primary_objects,
    is_search_results_member,
    walk_objects,
)
from rdap_negotiator.rewriting.body import JSONBody
from rdap_negotiator.rewriting.state import (
    RequestURLs,
    ResponseKind,
    RewriteResult,
    RewriteState,
)
from rdap_negotiator.versioning.edits import uses_extension
from rdap_negotiator.versioning.identifiers import (
    EXTS,
    JSCARD,
    JSCONTACT,
    LEVEL_0,
    NO_JCARD,
    OPAQUE,
    VERSIONING,
    is_extension_identifier,
)
from rdap_negotiator.versioning.registry import Extension, Version
from rdap_negotiator.versioning.shapes import VERSIONING_MEMBERS, Shape, relabel_data

UNCONVERTED_NOTICE_TITLE = "Contacts left as jCard"

# A reverse proxy in front often has a buffer of 4 KiB for all of a response's headers.
_MAX_EXTS_LIST_LENGTH = 2000
_PAGING_RELATIONS = ("next", "prev", "previous", "first", "last")
_CONFORMANCE_NAME = b'"rdapConformance"'
_LABEL_NAME = re.compile(b'"versioning|' + _CONFORMANCE_NAME)


class _ResponseSummary(Struct, frozen=True, kw_only=True):
    """Everything in a response that its announcement depends on."""

    kind: ResponseKind
    backend_identifiers: tuple[str, ...]  # the backend's rdapConformance, with what it omits
    contact_formats: tuple[str, ...]  # the contact formats to declare
    backend_card_formats: tuple[str, ...]  # of cards that the backend wrote, in an unknown version
    unconverted_extensions: tuple[Extension, ...]  # these stayed in the backend's version
    help_member_owners: frozenset[Extension | None] | None  # have members in this help response


class _Announcement(Struct, frozen=True, kw_only=True):
    """What a response announces. It is shared between requests, and so is immutable."""

    conformance: tuple[str, ...]
    content_type: str
    versioning_data: Raw
    versioning_help: Raw
    versions: tuple[str, ...]  # of the extensions in the registry, for logs and metrics


def announce(state: RewriteState, body: JSONBody) -> RewriteResult:
    """Write the announcement and the notices into the body, and serialize it."""
    plan, top_level = state.plan, state.top_level
    repairs = tuple(sorted(state.repairs)) if state.repairs else ()
    if not plan.is_negotiated:
        text = body.dumps() if state.is_changed else None
        return RewriteResult(text=text, content_type=RDAP_MEDIA_TYPE, repairs=repairs)

    backend_identifiers, non_strings = parse_conformance(top_level)
    # Help lists every configured extension anyway.
    undeclared = (
        () if state.is_help else _find_undeclared_extensions(plan, body, backend_identifiers)
    )
    _relabel_nested_objects(state, body, undeclared)
    kind, versioned_objects = _classify_response(state)
    is_help = state.is_help
    summary = _ResponseSummary(
        kind=kind,
        backend_identifiers=backend_identifiers + undeclared,
        contact_formats=_choose_declared_formats(state),
        backend_card_formats=state.backend_card_formats,
        unconverted_extensions=state.skipped.extensions,
        help_member_owners=frozenset(map(plan.registry.find_owner, top_level)) if is_help else None,
    )
    announcement = _build_announcement(plan, summary)

    _write_conformance(top_level, announcement.conformance + non_strings)
    extra_result_members = None
    if plan.shape is not None and versioned_objects is not None:
        _write_versioning_members(state, plan.shape, announcement, versioned_objects)
        if not is_help:
            extra_result_members = {plan.shape.data_member: announcement.versioning_data}
    if plan.replaces_transition_notices and contains(body.text, b"jCard "):
        _remove_transition_notices(top_level)
    if state.urls is not None and not state.is_error and "objectClassName" not in top_level:
        _add_hints_to_paging_links(top_level, state.urls)
    if plan.transition_notice is not None or state.skipped.jcard_error:
        _add_contact_notices(state)

    return RewriteResult(
        text=body.dumps(extra_result_members),
        content_type=RDAP_MEDIA_TYPE if non_strings else announcement.content_type,
        format_name=plan.form if state.has_converted_contacts else None,
        versions=announcement.versions,
        repairs=repairs,
        report=state.report,
    )


# Reading the response


def parse_conformance(top_level: JsonObject) -> tuple[tuple[str, ...], tuple[Any, ...]]:
    """Return the strings in a response's rdapConformance, and separately any other values."""
    values = exact.parse_member(top_level, "rdapConformance")
    if type(values) is not list:
        values = [values] if values else []
    if {str}.issuperset(map(type, values)):
        return tuple(values), ()
    identifiers = tuple(value for value in values if type(value) is str)
    return identifiers, tuple(value for value in values if type(value) is not str)


def _find_undeclared_extensions(
    plan: Plan, body: JSONBody, declared: tuple[str, ...]
) -> tuple[str, ...]:
    """Return the configured extensions whose members a response has without declaring them."""
    undeclared: tuple[str, ...] = ()
    for extension, member_pattern in _list_undeclared_candidates(plan, declared):
        if member_pattern.search(body.text) and any(
            uses_extension(part, plan.registry, extension) for part in body.revisit(member_pattern)
        ):
            undeclared += (extension.name,)
    return undeclared


@lru_cache(maxsize=512)
def _list_undeclared_candidates(
    plan: Plan, declared: tuple[str, ...]
) -> list[tuple[Extension, re.Pattern[bytes]]]:
    """Return each served extension that is not declared, with a pattern for its members' names.

    A profile is left out, because only the backend's identifier can tell its version.
    """
    declared_names = {identifier.lower() for identifier in declared}
    candidates = []
    for name in plan.versions:
        extension = plan.registry.extensions[name]
        if not (extension.built_in or extension.is_profile or name.lower() in declared_names):
            starts = (exact.dumps(member)[:-1] for member in (name, *(extension.members or ())))
            pattern = re.compile(b'(?:%s)["_]' % b"|".join(map(re.escape, starts)))
            candidates.append((extension, pattern))
    return candidates


def _classify_response(state: RewriteState) -> tuple[ResponseKind, list[JsonObject] | None]:
    """Return the kind of response, and the objects that get versioning data, if it gets any.

    Detached search results are not among those objects. They get theirs in `JSONBody.dumps`.
    """
    top_level = state.top_level
    if state.is_error:
        return ResponseKind.ERROR, None
    if state.is_help:
        return ResponseKind.HELP, [top_level]
    if "objectClassName" not in top_level:
        for name in filter(is_search_results_member, top_level):
            exact.parse_member(top_level, name)
    objects = find_primary_objects(top_level)
    return ResponseKind.EMPTY if objects is None else ResponseKind.OBJECTS, objects


def _choose_declared_formats(state: RewriteState) -> tuple[str, ...]:
    """Return the contact formats that rdapConformance declares."""
    plan, backend_formats = state.plan, state.backend_card_formats
    if plan.contact_format is None or state.skipped.jcard_error or plan.form in backend_formats:
        return backend_formats
    # Draft -03 of the JSContact extension declares its format whenever it is requested. Draft -27,
    # during its sunset stage, does so only in a response that has a card.
    is_always_declared = not state.is_help and (plan.form == JSCARD or plan.stage > STAGE_SUNSET)
    if state.has_converted_contacts or is_always_declared:
        return (plan.form, *backend_formats)
    return backend_formats


# Building the announcement


@lru_cache(maxsize=512)
def _build_announcement(plan: Plan, summary: _ResponseSummary) -> _Announcement:
    extensions, profile_versions = _list_extensions(plan, summary)
    versions = {
        name: _choose_version(plan, summary, extension, profile_versions.get(name))
        for name, extension in extensions.items()
    }

    data_entries, help_entries = [], []
    is_help = summary.kind is ResponseKind.HELP
    if plan.shape is not None and (is_help or summary.kind is ResponseKind.OBJECTS):
        for name, extension in extensions.items():
            if name == LEVEL_0 and not plan.shape.lists_level_0:
                continue
            if is_help:
                help_entries.append(plan.shape.build_help_entry(extension, plan.period_start))
            if not is_help or _is_used_in_help(extension, summary):
                type_name = OPAQUE if name in summary.backend_card_formats else extension.type
                data_entries.append(plan.shape.build_data_entry(name, type_name, versions[name]))

    return _Announcement(
        conformance=tuple(extensions),
        content_type=_build_content_type(plan, summary.kind, list(extensions)),
        versioning_data=Raw(exact.join(data_entries)),
        versioning_help=Raw(exact.join(help_entries)),
        versions=tuple(
            version for name, version in versions.items() if name in plan.registry.extensions
        ),
    )


def _list_extensions(
    plan: Plan, summary: _ResponseSummary
) -> tuple[dict[str, Extension], dict[str, list[Version]]]:
    """Return the extensions to announce, in order, and the profile versions that were declared.

    Both are keyed by extension name. The backend's identifiers come first, then the added ones.
    """
    added = _list_added_identifiers(plan, summary)
    identifiers = list(summary.backend_identifiers)
    if not any(identifier.startswith("rdap_level_") for identifier in identifiers):
        identifiers.append(LEVEL_0)

    extensions: dict[str, Extension] = {}
    profile_versions: dict[str, list[Version]] = {}
    for identifier in identifiers + added:
        resolved = plan.registry.by_conformance_identifier.get(identifier.lower())
        extension, version = resolved or (Extension.opaque(identifier), None)
        if resolved is not None and extension.name not in added:
            is_contact_format = extension.name in plan.transition.enabled_formats
            if is_contact_format or extension in plan.excluded_extensions:
                continue
        if version is not None:
            if not version.is_live(plan.period_start):
                continue
            profile_versions.setdefault(extension.name, []).append(version)
        extensions.setdefault(extension.name, extension)
    return extensions, profile_versions


def _list_added_identifiers(plan: Plan, summary: _ResponseSummary) -> list[str]:
    """Return the identifiers to announce whether or not the backend declares them."""
    if summary.kind is ResponseKind.HELP:
        return _list_supported_identifiers(plan)
    identifiers = []
    if summary.kind is ResponseKind.OBJECTS and plan.shape:
        identifiers.append(VERSIONING)
    if EXTS in plan.requested_extensions:
        identifiers.append(EXTS)
    return [*identifiers, *summary.contact_formats]


def _list_supported_identifiers(plan: Plan) -> list[str]:
    """Return the identifiers of every extension that this client can get, now or later."""
    identifiers = [
        name
        for name, extension in plan.registry.extensions.items()
        if extension.advertised_versions(plan.period_start)
        and extension not in plan.hidden_extensions
        and (plan.stage != STAGE_JCARD_ONLY or name not in plan.transition.enabled_formats)
    ]
    if plan.stage == STAGE_DEPRECATED and plan.transition.default_format == JSCONTACT:
        identifiers.append(NO_JCARD)
    return identifiers


def _choose_version(
    plan: Plan,
    summary: _ResponseSummary,
    extension: Extension,
    declared_versions: list[Version] | None,
) -> str:
    """Return the version of an extension that the response is really written in."""
    if extension.name in summary.backend_card_formats:
        return extension.name
    planned = plan.versions.get(extension.name, extension.name)
    if declared_versions:  # A profile is in a version that the backend declares, whatever the plan.
        candidates = [
            version.identifier for version in extension.versions if version in declared_versions
        ]
        return planned if planned in candidates else candidates[-1]
    if extension in summary.unconverted_extensions:
        return extension.backend_version or planned
    return planned


def _is_used_in_help(extension: Extension, summary: _ResponseSummary) -> bool:
    """Return whether a help response itself uses an extension, and does not just list it."""
    if extension.name in (LEVEL_0, VERSIONING, *summary.contact_formats):
        return True
    return extension in (summary.help_member_owners or ())


def _build_content_type(plan: Plan, kind: ResponseKind, identifiers: list[str]) -> str:
    """Build Content-Type, with an `exts_list` parameter if that is wanted and safe in a header."""
    is_wanted = EXTS in plan.versions and (kind is not ResponseKind.ERROR or plan.has_exts_list)
    if not (is_wanted and fits_in_exts_list(identifiers)):
        return RDAP_MEDIA_TYPE
    return f'{RDAP_MEDIA_TYPE};exts_list="{" ".join(identifiers)}"'


def fits_in_exts_list(identifiers: Sequence[str]) -> bool:
    """Return whether the identifiers are valid, and short enough together for a header."""
    is_short = len(" ".join(identifiers)) <= _MAX_EXTS_LIST_LENGTH
    return is_short and all(map(is_extension_identifier, identifiers))


# Editing the response


def _write_conformance(top_level: JsonObject, conformance: tuple[Any, ...]) -> None:
    """Set rdapConformance. If the backend sent none, it becomes the first member."""
    if "rdapConformance" in top_level:
        top_level["rdapConformance"] = conformance
    else:
        other_members = top_level.copy()
        top_level.clear()
        top_level["rdapConformance"] = conformance
        top_level.update(other_members)


def _relabel_nested_objects(
    state: RewriteState, body: JSONBody, undeclared: tuple[str, ...]
) -> None:
    """Correct the versioning data and rdapConformance that the backend put in nested objects."""
    plan, top_level = state.plan, state.top_level
    # Only a history record may have its own rdapConformance. Any other nested one is a defect
    # (RFC 9083, 4.1), which is left to the repairs.
    has_records = "records" in top_level
    may_lack_identifiers = has_records and (state.has_converted_contacts or undeclared)
    if not may_lack_identifiers and not contains(body.text, b'"versioning'):
        return

    extensions = plan.registry.extensions
    formats = (plan.form,) if state.has_converted_contacts else ()
    changed = [
        name
        for name, version in plan.versions.items()
        if extensions[name].backend_version not in (None, version)
    ]
    versions = {
        name: (extensions[name].type, plan.versions[name])
        for name in (VERSIONING, *changed, *undeclared, *formats)
        if name in plan.versions
    }
    for extension in state.skipped.extensions:
        versions[extension.name] = extension.type, extension.backend_version or extension.name

    for part in body.revisit(_LABEL_NAME):
        for rdap_object in walk_objects(part):
            conformance = None if rdap_object is top_level else rdap_object.get("rdapConformance")
            if conformance is None and VERSIONING_MEMBERS.isdisjoint(rdap_object):
                continue
            used = [
                name
                for name in undeclared
                if uses_extension(rdap_object, plan.registry, extensions[name])
            ]
            used += find_used_formats(rdap_object, formats)
            if has_records and type(conformance) is list:
                conformance += [name for name in used if name not in conformance]
            relabel_data(rdap_object, plan.shape, versions, used)


def _write_versioning_members(
    state: RewriteState, shape: Shape, announcement: _Announcement, objects: list[JsonObject]
) -> None:
    top_level = state.top_level
    remove_versioning_members(top_level)
    if state.is_help:
        top_level[shape.help_member] = announcement.versioning_help
    for rdap_object in objects:
        if rdap_object is not top_level:
            remove_versioning_members(rdap_object)
        rdap_object[shape.data_member] = announcement.versioning_data


def remove_versioning_members(rdap_object: JsonObject) -> None:
    """Remove the members of the `versioning` extension, in all of its shapes, from one object."""
    for name in VERSIONING_MEMBERS:
        rdap_object.pop(name, None)


def _remove_transition_notices(top_level: JsonObject) -> None:
    """Remove the backend's own notices about the sunset or deprecation of jCard."""
    notices = exact.parse_member(top_level, "notices")
    if type(notices) is list:
        notices[:] = [notice for notice in notices if not is_transition_notice(notice)]
    elif is_transition_notice(notices):
        del top_level["notices"]


def _add_contact_notices(state: RewriteState) -> None:
    """Add the transition's notice, and one that says why the contacts stayed jCard if they did."""
    notices: list[JsonObject] = []
    if state.plan.transition_notice is not None and state.urls is not None and not state.is_error:
        notices.append(state.plan.transition_notice.render(state.urls.build_url))
    if reason := state.skipped.jcard_error:
        description = f"A jCard in this response cannot be converted without loss: {reason}."
        notices.append({"title": UNCONVERTED_NOTICE_TITLE, "description": [description]})
    for notice in notices:
        exact.parse_member(state.top_level, "notices")
        add_notice(state.top_level, notice)


def _add_hints_to_paging_links(top_level: JsonObject, urls: RequestURLs) -> None:
    """Add the client's hints to paging links, so that every page has the same format."""
    # Before RFC 8977 defined paging_metadata, paging links were in notices.
    notices = as_object_list(exact.parse_member(top_level, "notices"))
    paging_metadata = exact.parse_member(top_level, "paging_metadata")
    for parent in as_object_list([paging_metadata, top_level, *notices]):
        for link in as_object_list(exact.parse_member(parent, "links")):
            if link.get("rel") in _PAGING_RELATIONS and type(link.get("href")) is str:
                link["href"] = urls.add_hints(link["href"])
