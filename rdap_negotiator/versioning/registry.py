"""The known extensions, their versions, and which versions are live at a given time.

A version is live from its `start` until its `end`. All times are Unix timestamps.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from rdap_negotiator.json.exact import JsonObject
from rdap_negotiator.versioning.identifiers import OPAQUE, spell_with_underscores

# One step of a version conversion. It edits an RDAP object in place.
Change = Callable[[JsonObject], None]


@dataclass(frozen=True, slots=True, eq=False)
class Version:
    """One version of an extension."""

    identifier: str
    is_default: bool = False
    start: float | None = None
    end: float | None = None
    links: tuple[JsonObject, ...] = ()
    changes: tuple[Change, ...] = ()  # convert from the backend's version to this one
    has_transform: bool = False  # whether one of the changes is an operator's function
    backend_identifier: str | None = None  # for a profile: the backend's name for this version

    def has_ended(self, now: float) -> bool:
        return self.end is not None and self.end <= now

    def is_live(self, now: float) -> bool:
        return (self.start is None or self.start <= now) and not self.has_ended(now)


@dataclass(frozen=True, slots=True, eq=False)
class Extension:
    """An RDAP extension: built in, configured by the operator, or only declared by the backend."""

    name: str
    type: str  # the versioning type
    versions: tuple[Version, ...]  # lowest precedence first
    backend_version: str | None = None
    members: frozenset[str] | None = None  # None means `name`, and all that start with "name_"
    parameters: frozenset[str] = frozenset()  # query parameters that imply the extension
    on_request: bool = False  # served only to clients that request it
    visible: Callable[[Any], object] | None = None  # the operator's access function
    enabled: bool = True
    built_in: bool = False

    @classmethod
    def opaque(cls, name: str, *, built_in: bool = False) -> "Extension":
        """Create an extension with opaque versioning, whose only version is its name."""
        return cls(name, OPAQUE, versions=(Version(name),), backend_version=name, built_in=built_in)

    @property
    def is_profile(self) -> bool:
        """Whether the versions stand for identifiers of the backend's."""
        return any(version.backend_identifier for version in self.versions)

    def advertised_versions(self, now: float) -> list[Version]:
        """Return the versions that a help response lists: the live ones and the future ones."""
        return [version for version in self.versions if self.enabled and not version.has_ended(now)]

    def live_versions(self, now: float) -> list[Version]:
        """Return the versions that can be served now."""
        return [version for version in self.versions if self.enabled and version.is_live(now)]

    def default_version(self, now: float) -> Version | None:
        """Return the version for a client that requests none.

        While no version is live, this is the one that will be the default when the next starts.
        """
        live_versions = self.live_versions(now)
        if not live_versions:
            future_versions = self.advertised_versions(now)
            starts = [version.start for version in future_versions if version.start is not None]
            return self.default_version(min(starts)) if starts else None
        return next((version for version in live_versions if version.is_default), live_versions[-1])

    def lowercase_names(self) -> set[str]:
        """Return the extension's name, listed members and backend identifiers, in lower case.

        A text that contains none of these contains nothing of the extension.
        """
        backend_identifiers = filter(
            None, (version.backend_identifier for version in self.versions)
        )
        return {name.lower() for name in (self.name, *(self.members or ()), *backend_identifiers)}

    def is_prefix_of(self, name: str) -> bool:
        """Return whether `name` is the extension's name, or starts with that and an underscore."""
        return name == self.name or name.startswith(self.name + "_")


# What an identifier refers to: an extension, and one of its versions unless it is the bare name.
ResolvedIdentifier = tuple[Extension, Version | None]


class ExtensionRegistry:
    """The built-in and configured extensions, indexed by identifier and by member name."""

    def __init__(self, extensions: Iterable[Extension]) -> None:
        self.extensions = {extension.name: extension for extension in extensions}
        known = self.extensions.values()
        self.access_controlled = [extension for extension in known if extension.visible is not None]
        self.on_request = [extension for extension in known if extension.on_request]

        # Both indexes have lower-case keys. The first resolves the backend's rdapConformance, and
        # the second a client's hints, which may also name a version.
        self.by_conformance_identifier: dict[str, ResolvedIdentifier] = {}
        self.by_hint: dict[str, ResolvedIdentifier] = {}
        for extension in known:
            self._index_identifiers(extension)
        self.by_hint |= self.by_conformance_identifier

        # A configured extension owns either the members that it lists, or those with its prefix.
        configured = [extension for extension in known if not extension.built_in]
        self._by_member = {
            member: extension for extension in configured for member in extension.members or ()
        }
        self._by_lowercase_member = {
            member.lower(): extension for member, extension in self._by_member.items()
        }
        self._prefix_owners = sorted(
            (extension for extension in configured if extension.members is None),
            key=lambda extension: -len(extension.name),
        )
        self._prefixes = tuple(extension.name for extension in self._prefix_owners)
        self._lowercase_prefixes = tuple(prefix.lower() for prefix in self._prefixes)

        self._hidden_with = {
            extension: self._find_hidden_with(extension) for extension in configured
        }
        self.disabled = self.expand_hidden(
            extension for extension in known if not extension.enabled
        )

    def _find_hidden_with(self, extension: Extension) -> list[Extension]:
        prefix = f"{extension.name.lower()}_"
        return [
            other
            for other in self._prefix_owners
            if other.name.lower().startswith(prefix) and not other.is_profile
        ]

    def _index_identifiers(self, extension: Extension) -> None:
        for version in extension.versions:
            self.by_hint[spell_with_underscores(version.identifier).lower()] = extension, version
            self.by_hint[version.identifier.lower()] = extension, version
            if version.backend_identifier is not None:
                self.by_conformance_identifier[version.backend_identifier.lower()] = (
                    extension,
                    version,
                )
        self.by_conformance_identifier.setdefault(extension.name.lower(), (extension, None))

    def expand_hidden(self, extensions: Iterable[Extension]) -> frozenset[Extension]:
        """Return these extensions, and the others that have no member left when these are hidden.

        Hiding `acme` hides every member of `acme_plus`, which must then not be announced either.
        """
        hidden = frozenset(extensions)
        return hidden.union(*(self._hidden_with.get(extension, ()) for extension in hidden))

    def find_owner(self, member: str) -> Extension | None:
        """Find the configured extension that a member belongs to. The longest prefix wins."""
        if member in self._by_member:
            return self._by_member[member]
        if member.startswith(self._prefixes):
            for extension in self._prefix_owners:
                if extension.is_prefix_of(member):
                    return extension
        return None

    def find_owner_ignoring_case(self, member: str) -> Extension | None:
        """Find a member's extension in any letter case."""
        member = member.lower()
        if member in self._by_lowercase_member:
            return self._by_lowercase_member[member]
        if member.startswith(self._lowercase_prefixes):
            for prefix, extension in zip(
                self._lowercase_prefixes, self._prefix_owners, strict=True
            ):
                if member == prefix or member.startswith(prefix + "_"):
                    return extension
        return None

    def schedule_times(self) -> set[float]:
        """Return the times at which some version starts or ends."""
        return {
            timestamp
            for extension in self.extensions.values()
            for version in extension.versions
            for timestamp in (version.start, version.end)
            if timestamp is not None
        }
