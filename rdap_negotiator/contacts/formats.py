"""The contact formats that a jCard can be converted to, and what each of them loses.

To add a format, write its writer, its field locator and its loss finder, and combine them here.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, NamedTuple

from rdap_negotiator.contacts.jcard.values import build_unmapped_parameters, extract_texts
from rdap_negotiator.contacts.jscontact.jscard import write_jscard
from rdap_negotiator.contacts.jscontact.lossless import write_lossless_card
from rdap_negotiator.contacts.jscontact.profile import PROFILE_NAME_KINDS, write_profile_card
from rdap_negotiator.contacts.model import (
    ADDRESS_PART_NAMES,
    AddressLayouts,
    Contact,
    Entry,
    Parameters,
    UnreadableJCardError,
)
from rdap_negotiator.contacts.redaction.card_paths import (
    CardPath,
    locate_in_jscard,
    locate_in_lossless,
    locate_in_profile,
)
from rdap_negotiator.contacts.redaction.jcard_paths import JCardField
from rdap_negotiator.json import exact
from rdap_negotiator.json.exact import JsonObject
from rdap_negotiator.versioning.identifiers import JSCARD, JSCONTACT

JCARD_FORMAT = "jcard"
# The member of an entity that contains the card, by the name of the format.
CARD_MEMBERS = {JSCARD: "jscard", JSCONTACT: "jscontact_card"}

_PROFILE_PROPERTIES = frozenset(
    {"kind", "fn", "n", "org", "adr", "tel", "email", "url", "contact-uri"}
)
# A `jscard` writes these as bare strings, or as objects that have no contexts.
_JSCARD_PROPERTIES_WITHOUT_PARAMETERS = frozenset({"kind", "fn", "n", "org", "note", "nickname"})


class LostValue(NamedTuple):
    """A value of a jCard that a card cannot carry."""

    source: str  # in jCard's terms, such as "title", "org unit" or "tel type"
    value: str


@dataclass(frozen=True, slots=True, eq=False)
class ContactFormat:
    """Everything that conversion needs to know about one kind of card."""

    card_member: str  # the member of an entity that contains the card
    # Writes the card, given the contact, its entity's handle, and whether a missing full name may
    # be built from the name's parts. It may not if the full name could have been redacted.
    write: Callable[[Contact, Any, bool], JsonObject]
    # Returns where a card keeps a field of a jCard, or None if it has no such member.
    locate_field: Callable[[JCardField], CardPath | None]
    # Yields the values of a contact that are missing from the card that was written for it.
    find_losses: Callable[[Contact, JsonObject], Iterator[LostValue]]
    reads_handle: bool = False  # if not, `write` may be given None for it
    address_layouts: AddressLayouts = field(default_factory=dict)


def build_contact_format(
    name: str, is_lossless: bool, address_layouts: tuple[tuple[str, ...], ...] = ()
) -> ContactFormat | None:
    """Return the named format with the `[contacts]` settings applied, or None for jCard."""
    if name == JSCARD:
        contact_format = _JSCARD
    elif name == JSCONTACT:
        contact_format = _LOSSLESS if is_lossless else _PROFILE
    else:
        return None
    return _add_layouts(contact_format, tuple(map(tuple, address_layouts)))


@lru_cache(maxsize=64)
def _add_layouts(
    contact_format: ContactFormat, address_layouts: tuple[tuple[str, ...], ...]
) -> ContactFormat:
    """Apply the layouts. Equal settings get the same object, since cache keys use its identity."""
    positions_by_length = {
        len(layout): tuple(map(ADDRESS_PART_NAMES.index, layout)) for layout in address_layouts
    }
    return replace(contact_format, address_layouts=positions_by_length)


def _find_jscard_losses(contact: Contact, card: JsonObject) -> Iterator[LostValue]:
    for name, (_, parameters) in _iter_entries_and_translations(contact):
        if name in _JSCARD_PROPERTIES_WITHOUT_PARAMETERS:
            yield from _find_lost_parameters(name, parameters)


def _find_profile_losses(contact: Contact, card: JsonObject) -> Iterator[LostValue]:
    for name, (value, parameters) in _iter_entries_and_translations(contact):
        yield from _find_lost_parameters(name, parameters)
        yield from _find_lost_profile_values(name, value, card)
    for name, raw_parameters, _, value in contact.unmapped:
        yield from (LostValue(name, text) for text in _describe_json(value))
        for parameter, parameter_value in raw_parameters.items():
            for text in _describe_json(parameter_value):
                yield LostValue(f"{name} {parameter}", text)


def _find_lost_profile_values(name: str, value: Any, card: JsonObject) -> Iterator[LostValue]:
    """Yield what the RDAP profile drops from the value of one entry."""
    if name not in _PROFILE_PROPERTIES:
        yield LostValue(name, value)
    elif name == "kind" and value.strip().lower() != card.get("kind"):
        yield LostValue("kind", value)
    elif name == "n":
        kept_count = len(PROFILE_NAME_KINDS) if "name" in card else 0
        yield from (LostValue("n part", text) for position, text in value if position >= kept_count)
    elif name == "org":
        yield from (LostValue("org unit", unit) for unit in value[1:])
    elif name == "adr":
        if value.coordinates:
            yield LostValue("geo", value.coordinates)
        if value.time_zone:
            yield LostValue("tz", value.time_zone)


def _find_no_losses(contact: Contact, card: JsonObject) -> Iterator[LostValue]:
    return iter(())


def _find_lost_parameters(name: str, parameters: Parameters) -> Iterator[LostValue]:
    kept_types = ("voice", "fax") if name == "tel" else ()
    for parameter, value in build_unmapped_parameters(parameters, kept_types).items():
        yield from (LostValue(f"{name} {parameter}", text) for text in extract_texts(value))


def _iter_entries_and_translations(contact: Contact) -> Iterator[tuple[str, Entry]]:
    """Yield each entry of a contact once, in every language, with the name of its property."""
    for name, entries in contact.entries.items():
        yield from ((name, entry) for entry in entries)
        for localized_entries in (contact.localized or {}).values():
            pairs = zip(localized_entries[name], entries, strict=True)
            yield from ((name, variant) for variant, entry in pairs if variant is not entry)


def _describe_json(value: Any) -> list[str]:
    """Return the texts in an unknown property's value, with objects and `true` as JSON text."""
    try:
        return extract_texts(value)
    except UnreadableJCardError:
        if type(value) is list:
            return [text for item in value for text in _describe_json(item)]
        return [exact.dumps(value).decode()]


_JSCARD = ContactFormat(
    card_member=CARD_MEMBERS[JSCARD],
    write=write_jscard,
    locate_field=lru_cache(maxsize=256)(locate_in_jscard),
    find_losses=_find_jscard_losses,
    reads_handle=True,
)
_PROFILE = ContactFormat(
    card_member=CARD_MEMBERS[JSCONTACT],
    write=write_profile_card,
    locate_field=lru_cache(maxsize=256)(locate_in_profile),
    find_losses=_find_profile_losses,
)
_LOSSLESS = ContactFormat(
    card_member=CARD_MEMBERS[JSCONTACT],
    write=write_lossless_card,
    locate_field=lru_cache(maxsize=256)(locate_in_lossless),
    find_losses=_find_no_losses,
)
