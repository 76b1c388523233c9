"""Building the objects that requests are planned with from validated settings.

These are the extension registry, the jCard transition, the repairer and the profile writer.
"""

from rdap_negotiator.contacts.transition import Transition
from rdap_negotiator.gtld import ProfileWriter
from rdap_negotiator.gtld.context import GTLDOptions
from rdap_negotiator.gtld.notices import OperatorNotice, list_link_relations
from rdap_negotiator.gtld.registrars import Registrar
from rdap_negotiator.gtld.writer import GTLDWriter
from rdap_negotiator.repair import Repairer
from rdap_negotiator.settings import schema
from rdap_negotiator.versioning.edits import (
    EditPath,
    build_remove_edit,
    build_rename_edit,
    build_set_edit,
    build_transform,
)
from rdap_negotiator.versioning.identifiers import (
    CIDR0,
    EXTS,
    HISTORY,
    JSCARD,
    JSCONTACT,
    MATURITY,
    OPAQUE,
    REDACTED,
    VERSIONING,
    version_sort_key,
)
from rdap_negotiator.versioning.registry import Change, Extension, ExtensionRegistry, Version
from rdap_negotiator.versioning.shapes import DEFAULT_VERSIONING_VERSION, SHAPES

BUILT_IN_EXTENSIONS = (VERSIONING, EXTS, JSCARD, JSCONTACT)
_JSCONTACT_VERSION = "jscontact-0.5"
_DEFAULT_SECTION = schema.Extension()


def build_transition(settings: schema.Settings) -> Transition:
    """Build the schedule of the transition from jCard to JSContact."""
    contacts = settings.contacts
    enabled_formats = tuple(form for form in (JSCARD, JSCONTACT) if _is_enabled(settings, form))
    return Transition(
        enabled_formats=enabled_formats,
        default_format=contacts.form or (enabled_formats[0] if enabled_formats else JSCARD),
        fixed_stage=contacts.stage,
        sunset_start=contacts.sunset_start,
        sunset_end=contacts.sunset_end,
        deprecation_end=contacts.deprecation_end,
        documentation_url=contacts.documentation,
        address_layouts=contacts.address_layouts,
        lossless=contacts.lossless,
    )


def build_repairer(settings: schema.Settings) -> Repairer | None:
    """Build the repairer, or return None if repairs are disabled."""
    repair = settings.repair
    if not repair.enabled:
        return None
    link_relations = repair.link_relations
    if gtld := settings.gtld:
        link_relations = list_link_relations(gtld.terms_url, gtld.help_url) | link_relations
    return Repairer(
        skip=repair.skip,
        time_zone=repair.time_zone,
        time_of_day=repair.time_of_day,
        synonyms=repair.synonyms,
        link_relations=link_relations,
        placeholders=repair.placeholders,
        address_layouts=settings.contacts.address_layouts,
        adds_cidrs=_is_enabled(settings, CIDR0),
    )


def build_profile_writer(settings: schema.Settings) -> ProfileWriter | None:
    """Build the pass for [gtld], [[notices]] and `add_conformance`, or None if none is set."""
    identifiers = tuple(dict.fromkeys(settings.add_conformance))
    notices = [
        OperatorNotice(
            title=notice.title,
            description=notice.description,
            links=[link.model_dump(exclude_none=True) for link in notice.links],
            query_kinds=notice.on,
        )
        for notice in settings.notices
    ]
    gtld = settings.gtld
    if gtld is None or (repairer := build_repairer(settings)) is None:
        return ProfileWriter(identifiers, notices) if identifiers or notices else None
    own_registrar = None
    if gtld.registrar_url:  # A base URL ends in a slash (RFC 9224, 3).
        own_registrar = Registrar(gtld.registrar_url, rdap_url=f"{settings.public_url}/")
    options = GTLDOptions(
        role=gtld.role,
        terms_url=gtld.terms_url,
        help_url=gtld.help_url,
        own_registrar=own_registrar,
        contact_url=gtld.contact_url,
        registrars=gtld.registrars or {},
        withheld_names=frozenset(gtld.redacted),
    )
    return GTLDWriter(identifiers, notices, options, repairer.options)


def build_registry(settings: schema.Settings) -> ExtensionRegistry:
    """Build the registry of the built-in and configured extensions, in the order of help."""
    configured = settings.extensions
    built_in = [
        build_extension(VERSIONING, configured.get(VERSIONING, _DEFAULT_SECTION)),
        Extension.opaque(EXTS, built_in=True),
        Extension.opaque(JSCARD, built_in=True),
        Extension(JSCONTACT, MATURITY, versions=(Version(_JSCONTACT_VERSION),), built_in=True),
    ]
    extensions = [extension for extension in built_in if _is_enabled(settings, extension.name)]
    extensions += [
        Extension.opaque(name, built_in=True)
        for name in _list_feature_extensions(settings)
        if name not in map(str.lower, configured)
    ]
    extensions += [
        build_extension(name, section)
        for name, section in configured.items()
        if name not in BUILT_IN_EXTENSIONS
    ]
    return ExtensionRegistry(extensions)


def _is_enabled(settings: schema.Settings, extension_name: str) -> bool:
    return settings.extensions.get(extension_name, _DEFAULT_SECTION).enabled


def _list_feature_extensions(settings: schema.Settings) -> list[str]:
    """Return the identifiers of the extensions that history, repairs and [gtld] add."""
    repair = settings.repair
    identifiers = []
    if settings.history.database:
        identifiers.append(HISTORY)
    if repair.enabled and CIDR0 not in repair.skip:
        identifiers.append(CIDR0)
    removes_placeholders = repair.placeholders and "placeholder" not in repair.skip
    if repair.enabled and (removes_placeholders or (settings.gtld and settings.gtld.redacted)):
        identifiers.append(REDACTED)
    return identifiers


def build_extension(name: str, section: schema.Extension) -> Extension:
    """Build an extension from its [extensions.NAME] section."""
    is_versioning = name == VERSIONING
    versioning_type = section.type or (MATURITY if is_versioning else OPAQUE)
    entries = section.versions
    if not entries:
        offers_all_shapes = is_versioning and versioning_type == MATURITY
        identifiers = list(SHAPES) if offers_all_shapes else [section.backend_version or name]
        entries = tuple(schema.Version(version=identifier) for identifier in identifiers)

    has_explicit_default = any(entry.default for entry in entries)
    implicit_default = None if has_explicit_default else DEFAULT_VERSIONING_VERSION
    versions = [
        Version(
            identifier=entry.version,
            is_default=entry.default or entry.version == implicit_default,
            start=entry.start,
            end=entry.end,
            links=tuple(
                {"value": link.href, **link.model_dump(exclude_none=True)} for link in entry.links
            ),
            changes=_build_changes(name, section, entry),
            has_transform=entry.transform is not None,
            backend_identifier=entry.backend_identifier,
        )
        for entry in entries
    ]
    return Extension(
        name=name,
        type=versioning_type,
        versions=tuple(sorted(versions, key=lambda version: version_sort_key(version.identifier))),
        backend_version=infer_backend_version(name, section),
        members=None if section.members is None else frozenset(section.members),
        parameters=frozenset(section.parameters),
        on_request=section.on_request,
        visible=section.visible,
        enabled=section.enabled,
        built_in=is_versioning,
    )


def infer_backend_version(name: str, section: schema.Extension) -> str | None:
    """Return the version that the backend serves, or None if the section does not determine it.

    Without `backend_version`, that is the only version that has no edits and no transform.
    """
    if section.backend_version or (section.type or OPAQUE) == OPAQUE:
        return section.backend_version or name
    unedited = [
        entry for entry in section.versions if entry.edits is None and entry.transform is None
    ]
    return unedited[0].version if len(unedited) == 1 else None


def is_extension_member(member: str, name: str, section: schema.Extension) -> bool:
    """Return whether `member` belongs to the extension of this [extensions.NAME] section."""
    if section.members is not None:
        return member in section.members
    return Extension.opaque(name).is_prefix_of(member)


def _build_changes(
    name: str, section: schema.Extension, entry: schema.Version
) -> tuple[Change, ...]:
    """Build a version's changes: its edits in order, and then its transform."""
    changes = []
    for edit in entry.edits or ():
        if edit.remove:
            changes.append(build_remove_edit(_split_path(edit.remove)))
        elif edit.set:
            changes.append(build_set_edit(_split_path(edit.set), edit.value))
        elif edit.rename and edit.to:
            old_path, new_path = _split_path(edit.rename), _split_path(edit.to)
            if not is_extension_member(new_path[0], name, section):
                new_path = (*old_path[:-1], *new_path)  # `to` is relative to the member's parent.
            changes.append(build_rename_edit(old_path, new_path))
    if entry.transform:
        changes.append(build_transform(entry.transform))
    return tuple(changes)


def _split_path(dotted_path: str) -> EditPath:
    return tuple(dotted_path.split("."))
