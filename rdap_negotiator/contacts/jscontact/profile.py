"""Writes `jscontact_card` with only the members of the RDAP profile (draft -27, section 3.1)."""

from rdap_negotiator.contacts.jscontact.members import (
    add_localizations,
    choose_phone_key,
    drop_repeated_name_parts,
)
from rdap_negotiator.contacts.model import Contact, Entries, Entry, ValueParts, build_map_key
from rdap_negotiator.contacts.tracked_str import derive_text
from rdap_negotiator.json.exact import JsonObject

# The component kind for each position of `n` and `adr`. The profile has no kind for a box or a
# suite, so those become street lines, which keeps them and is valid.
PROFILE_NAME_KINDS = ("surname", "given")
PROFILE_ADDRESS_KINDS = ("name", "name", "name", "locality", "region", "postcode", "country")

# The positions of `n` in a full name: title, given, middle, surnames, generation, credentials.
_FULL_NAME_ORDER = (3, 1, 2, 0, 5, 6, 4)

_VOICE = {"voice": True}
_FAX = {"fax": True}
_VOICE_AND_FAX = {"voice": True, "fax": True}


def write_profile_card(contact: Contact, handle: object, may_build_name: bool) -> JsonObject:
    """Write a contact as a card of the RDAP profile. See `ContactFormat.write`."""
    card = build_profile_members(contact.entries, may_build_name)
    if contact.language or contact.localized:
        add_localizations(
            card, contact, lambda entries, _: build_profile_members(entries, may_build_name)
        )
    return card


def build_profile_members(entries: Entries, may_build_name: bool) -> JsonObject:
    """Build the card for the entries of one language."""
    card: JsonObject = {"@type": "Card", "version": "2.0"}
    if "kind" in entries:
        kind = entries["kind"][0][0].strip().lower()
        if kind in ("individual", "org"):
            card["kind"] = kind
        elif kind == "group":  # Leaving the kind out would mean "individual".
            card["kind"] = derive_text("org", kind)
    if "fn" in entries:
        card["name"] = {"full": entries["fn"][0][0]}
    # The profile requires `full` in a name, so if that was redacted the card has no name at all.
    if "n" in entries and ("fn" in entries or may_build_name):
        _add_name_parts(card, entries["n"][0][0])
    if "org" in entries and (organizations := _build_organizations(entries["org"])):
        card["organizations"] = organizations
    if "adr" in entries and (addresses := _build_addresses(entries["adr"])):
        card["addresses"] = addresses
    if "tel" in entries:
        card["phones"] = _build_phones(entries["tel"])
    if "email" in entries:
        card["emails"] = _build_emails(entries["email"])
    if "url" in entries or "contact-uri" in entries:
        card["links"] = _build_links(entries)
    return card


def _add_name_parts(card: JsonObject, parts: ValueParts) -> None:
    """Add the name's components, and build the full name from them if the card has none."""
    if "name" not in card:
        ordered_parts = sorted(
            drop_repeated_name_parts(parts), key=lambda part: _FULL_NAME_ORDER.index(part[0])
        )
        card["name"] = {"full": " ".join(text for _, text in ordered_parts)}
    components = [
        {"kind": PROFILE_NAME_KINDS[position], "value": text}
        for position, text in parts
        if position < len(PROFILE_NAME_KINDS)
    ]
    if components:
        card["name"]["components"] = components


def _build_organizations(entries: list[Entry]) -> JsonObject:
    organizations: JsonObject = {}
    for names, _ in entries:
        if names[0]:
            organizations[build_map_key("org", len(organizations))] = {"name": names[0]}
    return organizations


def _build_addresses(entries: list[Entry]) -> JsonObject:
    addresses: JsonObject = {}
    for address, _ in entries:
        card_address: JsonObject = {}
        if address.full:
            card_address["full"] = address.full
        if address.parts:
            card_address["components"] = [
                {"kind": PROFILE_ADDRESS_KINDS[position], "value": text}
                for position, text in address.parts
            ]
        if address.country_code:
            card_address["countryCode"] = address.country_code
        if card_address:
            addresses[build_map_key("addr", len(addresses))] = card_address
    return addresses


def _build_phones(entries: list[Entry]) -> JsonObject:
    phones: JsonObject = {}
    for number, parameters in entries:
        types = parameters.types
        if "fax" in types:
            phone = {"features": _VOICE_AND_FAX if "voice" in types else _FAX, "number": number}
        elif "voice" in types:
            phone = {"features": _VOICE, "number": number}
        else:
            phone = {"number": number}
        phones[choose_phone_key(phones, types)] = phone
    return phones


def _build_emails(entries: list[Entry]) -> JsonObject:
    emails: JsonObject = {}
    for address, _ in entries:
        emails[build_map_key("email", len(emails))] = {"address": address}
    return emails


def _build_links(entries: Entries) -> JsonObject:
    links: JsonObject = {}
    for index, (uri, _) in enumerate(entries.get("url", ())):
        links[build_map_key("url", index)] = {"uri": uri}
    for index, (uri, _) in enumerate(entries.get("contact-uri", ())):
        links[build_map_key("contact-uri", index)] = {"kind": "contact", "uri": uri}
    return links
