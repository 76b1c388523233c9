"""Writes the card of one entity, and caches the cards of the jCards that recur.

A registrar, an abuse desk or a contact whose fields are all withheld has the same jCard in many
responses. The cache is safe to share between clients, for three reasons:

- The key is all the input: the format, the whole jCard as it stands after the access rules, and the
  members of the entity that the writer reads. So a response gets only a card made of its own data,
  and data that was erased or hidden cannot come back.
- A card is stored serialized, so each response gets a copy that it may edit.
- A jCard that was seen only once is not stored, so most personal data never enters the cache.
"""

from collections.abc import Callable
from typing import Any

from msgspec import Struct

from rdap_negotiator.contacts.formats import ContactFormat
from rdap_negotiator.contacts.jcard.reader import read_contact
from rdap_negotiator.contacts.model import JCARD_MEMBER, Contact
from rdap_negotiator.json.cache import BoundedCache
from rdap_negotiator.json.exact import JsonObject, TooDeepError, dumps, loads, shrink_to_fit

# The serialized card and `Contact.is_plain`, by the format and the serialized input.
CARD_CACHE: BoundedCache[tuple[ContactFormat, bytes], tuple[bytes, bool]] = BoundedCache(6 * 2**20)


class ConvertedEntity(Struct, eq=False):
    """An entity, with its jCard still in place, and the card that is about to replace that."""

    entity: JsonObject
    contact_format: ContactFormat
    card: JsonObject  # empty if the jCard is; the backend's own if there is no jCard
    is_plain: bool = False  # as in Contact
    cached_contact: Contact | None = None
    may_build_name: bool = True  # whether a missing full name may be built from its parts

    @property
    def contact(self) -> Contact | None:
        """What the jCard says, if anything. After a cache hit it is read only on demand."""
        if self.cached_contact is None and self.card:
            self.cached_contact = self._read(self.entity.get(JCARD_MEMBER))
        return self.cached_contact

    def convert_copy(self, jcard: Any) -> JsonObject:
        """Write the card for a copy of the entity's jCard, without the cache."""
        contact = self._read(jcard)
        if contact is None:
            return {}
        return self.contact_format.write(contact, self.entity, self.may_build_name)

    def _read(self, jcard: Any) -> Contact | None:
        return read_contact(jcard, self.contact_format.address_layouts, self.entity.get("roles"))


def convert_entity(
    entity: JsonObject,
    contact_format: ContactFormat,
    is_name_redacted: Callable[[JsonObject], bool],
) -> ConvertedEntity:
    """Write an entity's card, without changing the entity. Raises UnreadableJCardError.

    `is_name_redacted` is called with the entity if its jCard has a name's parts but no full name.
    """
    jcard, roles = entity[JCARD_MEMBER], entity.get("roles")
    handle = entity.get("handle") if contact_format.reads_handle else None
    try:
        key = contact_format, dumps((jcard, roles, handle))
    except TooDeepError:
        key = None
    if key and (cached := CARD_CACHE.get(key)):
        return ConvertedEntity(entity, contact_format, loads(cached[0]), cached[1])

    contact = read_contact(jcard, contact_format.address_layouts, roles)
    if contact is None:
        return ConvertedEntity(entity, contact_format, card={})
    may_build_name = True
    if "n" in contact.entries and "fn" not in contact.entries:
        may_build_name = not is_name_redacted(entity)
        key = None  # This card depends on the rest of the response.
    card = contact_format.write(contact, entity, may_build_name)
    if key and CARD_CACHE.record_miss(key):
        _store_card(*key, card, is_plain=contact.is_plain)
    return ConvertedEntity(entity, contact_format, card, contact.is_plain, contact, may_build_name)


def _store_card(
    contact_format: ContactFormat, source: bytes, card: JsonObject, *, is_plain: bool
) -> None:
    try:
        text = shrink_to_fit(dumps(card))
    except TooDeepError:
        return
    key = contact_format, shrink_to_fit(source)
    CARD_CACHE.put(key, (text, is_plain), len(source) + len(text))
