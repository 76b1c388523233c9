"""Writes the card of one entity, and caches the cards of the jCards that recur.

A registrar, an abuse desk or a contact whose fields are all withheld has the same jCard in many
responses. The cache is safe to share between clients, for three reasons:

- The key is all the input: the format, the whole jCard as it stands after the access rules, and the
  members of the entity that the writer reads. So a response gets only a card made of its own data,
  and data that was erased or hidden cannot come back.
- A card is stored serialized, so no response can change it.
- A jCard that was seen only once is not stored, so most personal data never enters the cache.
"""

from collections.abc import Callable
from typing import Any

from msgspec import Struct

from rdap_negotiator.contacts.formats import ContactFormat
from rdap_negotiator.contacts.jcard.reader import read_contact
from rdap_negotiator.contacts.model import JCARD_MEMBER, Contact
from rdap_negotiator.json import exact
from rdap_negotiator.json.cache import BoundedCache
from rdap_negotiator.json.exact import JsonObject, Raw

# The serialized card and `Contact.is_plain`, by the format and the serialized input.
CARD_CACHE: BoundedCache[tuple[ContactFormat, bytes], tuple[bytes, bool]] = BoundedCache(6 * 2**20)


class ConvertedEntity(Struct, eq=False):
    """An entity, with its jCard still in place, and the card that is about to replace that.

    Only `text` and `is_plain` may be used while the entity's members are Raw.
    """

    entity: JsonObject
    contact_format: ContactFormat
    text: bytes = b""  # the serialized card; empty if the jCard is
    is_plain: bool = False  # as in Contact
    cached_card: JsonObject | None = None  # the backend's own if there is no jCard
    cached_contact: Contact | None = None
    may_build_name: bool = True  # whether a missing full name may be built from its parts

    @property
    def card(self) -> JsonObject:
        """The card, which may be empty. After a cache hit it is parsed only on demand."""
        if self.cached_card is None:
            self.cached_card = exact.loads(self.text) if self.text else {}
        return self.cached_card

    @property
    def contact(self) -> Contact | None:
        """What the jCard says, if anything. After a cache hit it is read only on demand."""
        if self.cached_contact is None and self.text:
            self.cached_contact = self._read(self.entity[JCARD_MEMBER])
        return self.cached_contact

    def convert_copy(self, jcard: Any) -> JsonObject:
        """Write the card for a copy of the entity's jCard, without the cache."""
        contact = self._read(jcard)
        if contact is None:
            return {}
        return self.contact_format.write(contact, self.entity.get("handle"), self.may_build_name)

    def _read(self, jcard: Any) -> Contact | None:
        return read_contact(jcard, self.contact_format.address_layouts, self.entity.get("roles"))


def convert_entity(
    entity: JsonObject,
    contact_format: ContactFormat,
    is_name_redacted: Callable[[JsonObject], bool],
) -> ConvertedEntity:
    """Write an entity's card, without changing the entity. Raises UnreadableJCardError.

    The entity's members may be Raw, and a cache hit then parses nothing. `is_name_redacted` is
    called with the entity if its jCard has a name's parts but no full name.
    """
    jcard, roles = entity[JCARD_MEMBER], entity.get("roles")
    handle = entity.get("handle") if contact_format.reads_handle else None
    source = exact.join((jcard, roles, handle))
    key = contact_format, source
    if cached := CARD_CACHE.get(key):
        return ConvertedEntity(entity, contact_format, cached[0], cached[1])

    if type(jcard) is Raw or type(roles) is Raw or type(handle) is Raw:
        jcard, roles, handle = exact.loads(source)
    contact = read_contact(jcard, contact_format.address_layouts, roles)
    if contact is None:
        return ConvertedEntity(entity, contact_format)
    depends_on_response = "n" in contact.entries and "fn" not in contact.entries
    may_build_name = not (depends_on_response and is_name_redacted(entity))
    card = contact_format.write(contact, handle, may_build_name)
    text, is_plain = exact.join(card), contact.is_plain
    if not depends_on_response and CARD_CACHE.record_miss(key):
        key = contact_format, exact.shrink_to_fit(source)
        CARD_CACHE.put(key, (exact.shrink_to_fit(text), is_plain), len(source) + len(text))
    return ConvertedEntity(entity, contact_format, text, is_plain, card, contact, may_build_name)
