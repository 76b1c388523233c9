"""Reads from a service's help what clients can request, and from a response what it contains.

`check --live` has only the responses to go by, and they may come from any server. Every member is
therefore checked for its type, and only well-formed identifiers are used in a request.
"""

from collections.abc import Iterator
from typing import NamedTuple

from rdap_negotiator.contacts.formats import CARD_MEMBERS
from rdap_negotiator.contacts.model import JCARD_MEMBER
from rdap_negotiator.json.exact import JsonObject
from rdap_negotiator.rdap.objects import as_object_list, find_primary_objects, walk_objects
from rdap_negotiator.rewriting.announcement import UNCONVERTED_NOTICE_TITLE, parse_conformance
from rdap_negotiator.versioning.identifiers import JSCARD, VERSIONING, is_version_identifier
from rdap_negotiator.versioning.shapes import SHAPES, get_entry_name

_CONTACT_MEMBERS = frozenset({JCARD_MEMBER, *CARD_MEMBERS.values()})
_HELP_MEMBERS = sorted({shape.help_member for shape in SHAPES.values()})
_DATA_MEMBERS = sorted({shape.data_member for shape in SHAPES.values()})
_MAX_VERSIONED_EXTENSIONS = 4


class Offer(NamedTuple):
    """A contact format or an extension version that a client can request."""

    identifier: str  # as a hint names it, such as "jscard" or "acme-0.1"
    extension: str

    @property
    def query_hint(self) -> str:
        return "jscard=1" if self.identifier == JSCARD else f"versioning={self.identifier}"

    @property
    def is_guaranteed(self) -> bool:
        """Whether the proxy can serve this for any object. A profile's version is the backend's."""
        return self.extension == VERSIONING or self.extension in CARD_MEMBERS

    def may_change(self, document: JsonObject) -> bool:
        """Return whether this offer could show in a response, given the one without hints."""
        return self.extension not in CARD_MEMBERS or bool(_find_contact_members(document))

    def is_served_in(self, document: JsonObject) -> bool | None:
        """Return whether a response has this format or version, or None if it cannot show that."""
        if self.extension in CARD_MEMBERS:
            members = _find_contact_members(document)
            titles = [notice.get("title") for notice in as_object_list(document.get("notices"))]
            if not members or UNCONVERTED_NOTICE_TITLE in titles:
                return None
            return CARD_MEMBERS[self.extension] in members
        versions = _read_versions(document)
        if self.extension in versions:
            return versions[self.extension] == self.identifier
        # Every response declares its version of `versioning`, except a search with no results.
        is_missing = self.extension == VERSIONING and find_primary_objects(document) != []
        return False if is_missing else None


def list_offers(help_document: JsonObject) -> list[Offer]:
    """List the contact formats in help, and two versions of each extension that has several.

    Two suffice to tell variants apart, whichever of them a cache already contains.
    """
    live_versions = dict(_iter_live_versions(help_document))
    conformance = read_conformance(help_document)
    offers = [
        Offer(name, name)
        for name in CARD_MEMBERS
        if name in conformance and live_versions.get(name, [name])
    ]
    versioned = [
        name
        for name, versions in live_versions.items()
        if len(versions) > 1 and name not in CARD_MEMBERS
    ]
    for name in versioned[:_MAX_VERSIONED_EXTENSIONS]:
        offers += [Offer(version, name) for version in live_versions[name][-2:]]
    return offers


def read_conformance(document: JsonObject) -> list[str]:
    """Return the identifiers in a response's `rdapConformance`."""
    return list(parse_conformance(document)[0])


def summarize(document: JsonObject) -> object:
    """Return a value that is equal for responses of the same variant, even if their data differ."""
    return (
        set(read_conformance(document)),
        _read_versions(document),
        _find_contact_members(document),
    )


def _iter_live_versions(help_document: JsonObject) -> Iterator[tuple[str, list[str]]]:
    for member in _HELP_MEMBERS:
        for entry in as_object_list(help_document.get(member)):
            # Help gives a version's `start` only while that date is in the future.
            versions = [
                version
                for item in as_object_list(entry.get("versions"))
                if type(version := item.get("version")) is str and "start" not in item
            ]
            yield str(get_entry_name(entry)), list(filter(is_version_identifier, versions))


def _read_versions(document: JsonObject) -> dict[str, str]:
    """Return the version of each extension, from the first object that has versioning data."""
    for json_object in walk_objects(document):
        for member in _DATA_MEMBERS:
            if entries := as_object_list(json_object.get(member)):
                return {str(get_entry_name(entry)): str(entry.get("version")) for entry in entries}
    return {}


def _find_contact_members(document: JsonObject) -> set[str]:
    return {name for owner in walk_objects(document) for name in _CONTACT_MEMBERS & owner.keys()}
