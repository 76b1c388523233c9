"""The JSON shapes of the `versioning` extension's own members.

Successive drafts of that extension renamed its members and changed their entries. A client can
request any of them, so each version of `versioning` has a Shape.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from rdap_negotiator.json.exact import JsonObject
from rdap_negotiator.json.formats import format_rfc3339
from rdap_negotiator.rdap.objects import replace_member
from rdap_negotiator.versioning.identifiers import MATURITY, OPAQUE, VERSIONING
from rdap_negotiator.versioning.registry import Extension, Version


@dataclass(frozen=True, slots=True, kw_only=True)
class Shape:
    """How one version of the `versioning` extension names and writes its members."""

    help_member: str  # lists every supported version, in a help response
    data_member: str  # lists the versions that an object is written in
    extension_key: str  # the key of the extension's name in an entry
    maturity_name: str | None  # its word for the maturity type; None if entries have no `type`
    lists_level_0: bool  # whether rdap_level_0 gets an entry
    marks_default: bool  # whether help marks the default version

    def build_data_entry(self, name: str, versioning_type: str, version: str) -> JsonObject:
        """Build one extension's entry in the data member."""
        return {**self._start_entry(name, versioning_type), "version": version}

    def build_help_entry(self, extension: Extension, now: float) -> JsonObject:
        """Build one extension's entry in the help member."""
        versions = extension.advertised_versions(now)
        default = (
            extension.default_version(now) if self.marks_default and len(versions) > 1 else None
        )
        descriptions = [
            _describe_version(version, now, is_default=version is default) for version in versions
        ]
        return {**self._start_entry(extension.name, extension.type), "versions": descriptions}

    def _start_entry(self, name: str, versioning_type: str) -> JsonObject:
        if self.maturity_name is None:
            return {self.extension_key: name}
        type_name = self.maturity_name if versioning_type == MATURITY else versioning_type
        return {self.extension_key: name, "type": type_name}


def _describe_version(version: Version, now: float, *, is_default: bool) -> JsonObject:
    description: JsonObject = {"version": version.identifier}
    if is_default:
        description["default"] = True
    if version.start is not None and version.start > now:
        description["start"] = format_rfc3339(version.start)
    if version.end is not None:
        description["end"] = format_rfc3339(version.end)
    if version.links:
        description["links"] = version.links
    return description


# Each shape is the previous one, with what that version changed.
_SHAPE_0_0 = Shape(
    help_member="versioning-help",
    data_member="versioning",
    extension_key="ext",
    maturity_name=None,
    lists_level_0=False,
    marks_default=False,
)
_SHAPE_0_1 = replace(_SHAPE_0_0, extension_key="extension", marks_default=True)
_SHAPE_0_2 = replace(_SHAPE_0_1, maturity_name="semantic")
_SHAPE_0_3 = replace(_SHAPE_0_2, help_member="versioning_help", lists_level_0=True)
_SHAPE_0_4 = replace(_SHAPE_0_3, data_member="versioning_data")
_SHAPE_0_5 = replace(_SHAPE_0_4, maturity_name="maturity")

SHAPES = {
    "versioning-0.0": _SHAPE_0_0,
    "versioning-0.1": _SHAPE_0_1,
    "versioning-0.2": _SHAPE_0_2,
    "versioning-0.3": _SHAPE_0_3,
    "versioning-0.4": _SHAPE_0_4,
    "versioning-0.5": _SHAPE_0_5,
}
DEFAULT_VERSIONING_VERSION = "versioning-0.5"

# The member names of all shapes.
VERSIONING_MEMBERS = frozenset(
    member for shape in SHAPES.values() for member in (shape.help_member, shape.data_member)
)
_DATA_MEMBERS = tuple(dict.fromkeys(shape.data_member for shape in SHAPES.values()))
_DATA_ENTRY_KEYS = ("extension", "ext", "type", "version")


def relabel_data(
    rdap_object: JsonObject,
    shape: Shape | None,
    versions: Mapping[str, tuple[str, str]],
    added: list[str],
) -> None:
    """Correct the versioning data that the backend wrote in an object, if it wrote any.

    `versions` has the type and version of each extension that the negotiator may have changed. An
    entry is created for each name in `added`. With no `shape`, the backend's own is kept.
    """
    names = {name.lower(): name for name in versions}
    for member in _DATA_MEMBERS:
        value = rdap_object.get(member)
        items: list[Any] = value if type(value) is list else [value]
        listed = {get_entry_name(item).lower() for item in items if _is_data_entry(item)}
        # Inside another extension's member, a similar list may mean something else.
        if not listed or (listed.isdisjoint(names) and "objectClassName" not in rdap_object):
            continue
        for entry in filter(_is_data_entry, items):
            name = names.get(get_entry_name(entry).lower(), get_entry_name(entry))
            versioning_type, entry["version"] = versions.get(name) or _read_version(entry)
            if shape is not None:
                others = {key: entry[key] for key in entry if key not in _DATA_ENTRY_KEYS}
                reshaped = shape.build_data_entry(name, versioning_type, entry["version"])
                entry.clear()
                entry.update(reshaped | others)
        if shape is not None:
            missing = [name for name in added if name.lower() not in listed]
            items += [shape.build_data_entry(name, *versions[name]) for name in missing]
            replace_member(rdap_object, member, shape.data_member, items)


def get_entry_name(entry: JsonObject) -> Any:
    """Return the extension that a help or data entry names, in any shape. It may be any value."""
    return entry.get("extension", entry.get("ext"))


def _read_version(entry: JsonObject) -> tuple[str, str]:
    """Return the versioning type and the version of a data entry in any shape."""
    type_name = entry.get("type", MATURITY if "-" in entry["version"] else OPAQUE)
    return MATURITY if type_name == "semantic" else type_name, entry["version"]


def _is_data_entry(entry: Any) -> bool:
    return type(entry) is dict and type(get_entry_name(entry)) is type(entry.get("version")) is str


def get_shape(version: str) -> Shape:
    """Return the shape of a version of `versioning`. The bare (opaque) name has the default one."""
    return SHAPES[DEFAULT_VERSIONING_VERSION if version == VERSIONING else version]
