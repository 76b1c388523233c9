"""Constraints between settings: every value may be valid, and the whole still unable to work.

Each `_check_*` function yields the problems that it finds. Its `key` argument is the configuration
key of what it checks, such as `extensions.acme.versions[0]`.
"""

import math
import re
import time
from bisect import bisect_right
from collections.abc import Iterator
from itertools import combinations

from rdap_negotiator.contacts.transition import STAGE_DEPRECATION
from rdap_negotiator.json.formats import format_rfc3339
from rdap_negotiator.settings import schema
from rdap_negotiator.settings.builders import (
    BUILT_IN_EXTENSIONS,
    build_extension,
    build_transition,
    infer_backend_version,
    is_extension_member,
)
from rdap_negotiator.settings.fields import parse_backend_address
from rdap_negotiator.versioning.identifiers import (
    IDENTIFIER_GRAMMAR,
    LEVEL_0,
    MATURITY,
    MATURITY_PATTERN,
    OPAQUE,
    VERSIONING,
    is_extension_identifier,
    is_version_identifier,
)
from rdap_negotiator.versioning.registry import Extension
from rdap_negotiator.versioning.shapes import SHAPES

ConfigProblem = tuple[str, str]  # a key, and a message that says what is wrong with it

_TRANSITION_DATES = ("sunset_start", "sunset_end", "deprecation_end")


def check_constraints(settings: schema.Settings) -> Iterator[ConfigProblem]:
    """Yield a problem for every constraint that the settings violate."""
    yield from _check_contacts(settings)
    if settings.proxy.client_key and not settings.proxy.client_certificate:
        yield "proxy.client_key", "this key requires proxy.client_certificate"
    is_plain_http = settings.backend and parse_backend_address(settings.backend).scheme != "https"
    if settings.proxy.tls_server_name and is_plain_http:
        yield "proxy.tls_server_name", "this key requires an https backend"
    if settings.repair.time_of_day and settings.repair.time_zone is None:
        yield "repair.time_of_day", "this key requires repair.time_zone"
    for name in settings.types.keys() & {OPAQUE, MATURITY}:
        yield f"types.{name}", "this versioning type is built in; choose another name"
    yield from _check_extensions(settings)
    if settings.announce == "never":
        for key, effect in _find_announcing_settings(settings):
            message = f'this setting {effect}, which announce = "never" rules out'
            yield key, f"{message}; remove it, or change announce"


def _find_announcing_settings(settings: schema.Settings) -> Iterator[tuple[str, str]]:
    """Yield the key and the effect of each setting that needs the default response negotiated.

    A setting that only offers something on request is not among them.
    """
    if cause := _find_jcard_deprecation_key(settings.contacts):
        yield cause, "makes JSContact the default"
    for index, identifier in enumerate(settings.add_conformance):
        if identifier.lower() in BUILT_IN_EXTENSIONS:
            yield f"add_conformance[{index}]", f"announces {identifier}"
    for name, section in settings.extensions.items():
        if section.on_request or name in BUILT_IN_EXTENSIONS:
            continue
        extension = build_extension(name, section)
        defaults = map(extension.default_version, _list_period_starts(extension))
        edited = {version.identifier for version in defaults if version and version.changes}
        for index, entry in enumerate(section.versions):
            if entry.version in edited:
                effect = "converts the default response, now or at a later date"
                yield f"extensions.{name}.versions[{index}]", effect


def _find_jcard_deprecation_key(contacts: schema.Contacts) -> str | None:
    """Return the key of the setting that leads to stage 3 or 4, if there is one."""
    if contacts.stage:
        return "contacts.stage" if contacts.stage >= STAGE_DEPRECATION else None
    if contacts.deprecation_end is not None:
        return "contacts.deprecation_end"
    return None if contacts.sunset_end is None else "contacts.sunset_end"


def _check_contacts(settings: schema.Settings) -> Iterator[ConfigProblem]:
    contacts = settings.contacts
    dates = [
        (name, date) for name in _TRANSITION_DATES if (date := getattr(contacts, name)) is not None
    ]
    for (earlier_name, earlier), (later_name, later) in combinations(dates, 2):
        if later <= earlier:
            yield f"contacts.{later_name}", f"the date must be after contacts.{earlier_name}"

    cause = _find_jcard_deprecation_key(contacts)
    if cause and settings.announce == "on-request":
        yield "announce", f'"on-request" cannot be used in stages 3 and 4, which {cause} leads to'

    transition = build_transition(settings)
    if transition.default_format not in transition.enabled_formats and (contacts.form or cause):
        yield (
            "contacts.form",
            f"this format requires extensions.{transition.default_format}.enabled = true",
        )


def _check_extensions(settings: schema.Settings) -> Iterator[ConfigProblem]:
    type_patterns = {name: section.pattern for name, section in settings.types.items()}
    type_patterns |= {MATURITY: MATURITY_PATTERN, OPAQUE: ""}
    first_spellings = {name.lower(): name for name in (*BUILT_IN_EXTENSIONS, LEVEL_0)}
    for name, section in settings.extensions.items():
        key = f"extensions.{name}"
        first_spelling = first_spellings.setdefault(name.lower(), name)
        if not is_extension_identifier(name):
            yield key, f"the name must be {IDENTIFIER_GRAMMAR}"
        elif first_spelling != name:
            yield key, f"the name differs from {first_spelling} only in case"
        elif name == LEVEL_0:
            yield key, "this identifier stands for RDAP itself, and has no settings"
        elif name in BUILT_IN_EXTENSIONS:
            yield from _check_built_in_extension(key, name, section)
        else:
            yield from _check_configured_extension(key, name, section, type_patterns)


def _check_built_in_extension(
    key: str, name: str, section: schema.Extension
) -> Iterator[ConfigProblem]:
    allowed_keys = ["enabled", "type", "versions"] if name == VERSIONING else ["enabled"]
    for extra_key in sorted(section.model_fields_set.difference(allowed_keys)):
        yield (
            f"{key}.{extra_key}",
            f"{name} is built in, and accepts only {', '.join(allowed_keys)}",
        )
    if name != VERSIONING:
        return
    if section.type not in (None, OPAQUE, MATURITY):
        yield f"{key}.type", f"the value must be {OPAQUE} or {MATURITY}"
        return
    supported = [VERSIONING] if section.type == OPAQUE else list(SHAPES)
    for index, entry in enumerate(section.versions):
        entry_key = f"{key}.versions[{index}]"
        if entry.version not in supported:
            yield f"{entry_key}.version", f"the value must be one of {', '.join(supported)}"
        if entry.edits or entry.transform or entry.backend_identifier:
            yield (
                entry_key,
                "a built-in version accepts only version, default, start, end and links",
            )
    yield from _check_version_list(key, section)
    yield from _check_default_version(key, name, section)


def _check_configured_extension(
    key: str, name: str, section: schema.Extension, type_patterns: dict[str, str]
) -> Iterator[ConfigProblem]:
    versioning_type = section.type or OPAQUE
    if versioning_type not in type_patterns:
        type_names = ", ".join(type_patterns)
        yield f"{key}.type", f"the value must be one of {type_names}, or be defined under [types]"
        return

    versions_by_key = {
        f"{key}.versions[{index}].version": entry.version
        for index, entry in enumerate(section.versions)
    }
    if section.backend_version:
        versions_by_key[f"{key}.backend_version"] = section.backend_version
    malformed_versions = set()
    for version_key, version in versions_by_key.items():
        pattern = type_patterns[versioning_type]
        if message := _describe_malformed_version(version, name, versioning_type, pattern):
            malformed_versions.add(version)
            yield version_key, message

    is_profile = _is_profile(section)
    backend_version = infer_backend_version(name, section)
    if backend_version is None and not is_profile:
        message = "this key is required; set it to the version that the backend serves"
        yield f"{key}.backend_version", message
    for index, entry in enumerate(section.versions):
        entry_key = f"{key}.versions[{index}]"
        if is_profile:
            yield from _check_profile_version(entry_key, entry)
        else:
            yield from _check_conversion(entry_key, entry, backend_version, malformed_versions)
        for edit_index, edit in enumerate(entry.edits or ()):
            yield from _check_edit(f"{entry_key}.edits[{edit_index}]", edit, name, section)
    yield from _check_version_list(key, section)
    yield from _check_default_version(key, name, section)


def _is_profile(section: schema.Extension) -> bool:
    """Return whether the backend declares each version under an identifier of its own."""
    return any(entry.backend_identifier for entry in section.versions)


def _describe_malformed_version(
    version: str, name: str, versioning_type: str, pattern: str
) -> str | None:
    """Return a message if a version identifier breaks the grammar of its versioning type."""
    if versioning_type == OPAQUE:
        if version == name:
            return None
        return (
            f'the value must be "{name}" under opaque versioning;'
            f' for numbered versions, set type = "{MATURITY}"'
        )
    prefix, _, suffix = version.partition("-")
    if prefix == name and is_version_identifier(version) and re.fullmatch(pattern, suffix):
        return None
    grammar = "MAJOR.MINOR, with no leading zeros" if versioning_type == MATURITY else pattern
    return f"the value must be {name}-{grammar} (it is {version!r})"


def _check_profile_version(key: str, entry: schema.Version) -> Iterator[ConfigProblem]:
    if not is_extension_identifier(entry.backend_identifier or ""):
        message = f"every version of a profile needs this key, set to {IDENTIFIER_GRAMMAR}"
        yield f"{key}.backend_identifier", message
    if entry.edits or entry.transform:
        yield key, "a version with a backend_identifier cannot have edits or a transform"


def _check_conversion(
    key: str, entry: schema.Version, backend_version: str | None, malformed_versions: set[str]
) -> Iterator[ConfigProblem]:
    """Check that a version says how it differs from the backend's, unless it is that version."""
    if entry.version == backend_version:
        if entry.edits or entry.transform:
            yield key, "this is the backend's version, so it cannot have edits or a transform"
        return
    if backend_version is None or not malformed_versions.isdisjoint(
        [entry.version, backend_version]
    ):
        return  # Without two valid identifiers, it is unknown whether the versions differ.
    if entry.edits is None and not entry.transform:
        message = (
            "this version needs edits (an empty list is enough) or a transform,"
            f" to convert responses from {backend_version}"
        )
        yield key, message


def _check_edit(
    key: str, edit: schema.Edit, name: str, section: schema.Extension
) -> Iterator[ConfigProblem]:
    path = edit.remove or edit.rename or edit.set
    if not path or edit.model_fields_set not in ({"remove"}, {"rename", "to"}, {"set", "value"}):
        yield key, "an edit must be { remove }, { rename, to } or { set, value }"
    elif not is_extension_member(path.partition(".")[0], name, section):
        message = (
            f"the path must start with a member of {name};"
            f" list any other members in extensions.{name}.members"
        )
        yield key, message


def _check_version_list(key: str, section: schema.Extension) -> Iterator[ConfigProblem]:
    """Check for repeated versions, dates in the wrong order, and more than one default."""
    seen_versions = set()
    default_version = None
    for index, entry in enumerate(section.versions):
        entry_key = f"{key}.versions[{index}]"
        if entry.version.lower() in seen_versions:
            yield f"{entry_key}.version", f"{entry.version} is listed twice"
        seen_versions.add(entry.version.lower())
        if entry.start is not None and entry.end is not None and entry.end <= entry.start:
            yield f"{entry_key}.end", "the date must be after start"
        if entry.default and default_version is None:
            default_version = entry.version
        elif entry.default:
            message = f"only one version can be the default, and {default_version} already is"
            yield f"{entry_key}.default", message


def _check_default_version(
    key: str, name: str, section: schema.Extension
) -> Iterator[ConfigProblem]:
    """Check that from now on, whenever several versions are live, one of them is the default."""
    if _is_profile(section):
        return  # The backend's response says which version of a profile it is in.
    extension = build_extension(name, section)
    for start in _list_period_starts(extension):
        live_versions = extension.live_versions(start)
        if len(live_versions) > 1 and not any(version.is_default for version in live_versions):
            when = "at first" if start == -math.inf else f"from {format_rfc3339(start)}"
            names = " and ".join(version.identifier for version in live_versions)
            yield f"{key}.versions", f"{when}, {names} are live and none has default = true"
            return


def _list_period_starts(extension: Extension) -> list[float]:
    """Return when the present period of an extension's schedule started, and each later one."""
    dates = {date for version in extension.versions for date in (version.start, version.end)}
    starts = sorted([-math.inf, *(date for date in dates if date is not None)])
    return starts[bisect_right(starts, time.time()) - 1 :]
