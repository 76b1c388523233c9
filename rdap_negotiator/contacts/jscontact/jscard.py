"""Writes `jscard`, the card of jscontact-03. A value that has no member goes to `vCardProps`."""

import uuid
from decimal import Decimal
from typing import NamedTuple

from rdap_negotiator.contacts.jcard.parser import URI_PROPERTIES
from rdap_negotiator.contacts.jcard.values import build_property
from rdap_negotiator.contacts.jscontact.members import (
    add_localizations,
    add_location_members,
    add_parameter_members,
    choose_phone_key,
    drop_repeated_name_parts,
)
from rdap_negotiator.contacts.model import (
    BOX,
    COUNTRY,
    EXTENDED,
    LOCALITY,
    NO_PARAMETERS,
    PHONE_TYPES,
    POSTCODE,
    REGION,
    STREET,
    Contact,
    Entries,
    Entry,
    ValueParts,
    build_map_key,
)
from rdap_negotiator.contacts.tracked_str import join_texts
from rdap_negotiator.json import exact
from rdap_negotiator.json.exact import JsonObject

# What each position of `n` and `adr` becomes: a type of component, or a member of the address.
JSCARD_NAME_TYPES = ("surname", "personal", "additional", "prefix", "suffix", "surname", "suffix")
JSCARD_STREET_TYPES = {STREET: "name", EXTENDED: "extension", BOX: "postOfficeBox"}
JSCARD_ADDRESS_MEMBERS = {
    LOCALITY: "locality",
    REGION: "region",
    POSTCODE: "postcode",
    COUNTRY: "country",
}


class JSCardMapping(NamedTuple):
    """How a jCard property becomes an object in one of the card's maps."""

    map_member: str
    type_name: str  # the object's `@type`
    value_member: str


JSCARD_MAPPINGS = {
    "title": JSCardMapping("titles", "Title", "title"),
    "role": JSCardMapping("titles", "Title", "title"),
    "email": JSCardMapping("emails", "EmailAddress", "email"),
    **dict.fromkeys(URI_PROPERTIES, JSCardMapping("online", "Resource", "resource")),
}

_STREET_ORDER = tuple(JSCARD_STREET_TYPES.values())
_FEATURES_BY_TYPE = {type_name: type_name for type_name in PHONE_TYPES}


def write_jscard(contact: Contact, handle: object, may_build_name: bool) -> JsonObject:
    """Write a contact as a `jscard`. See `ContactFormat.write`.

    The card's `uid` is the entity's handle, or else a UUID derived from the card's content.
    """
    card = _build_card(contact.entries)
    if contact.language or contact.localized:
        add_localizations(card, contact, lambda entries, _: _build_card(entries))
    if contact.unmapped:
        card["vCardProps"] = [*card.get("vCardProps", ()), *contact.unmapped]
    if type(handle) in (int, Decimal) or (type(handle) is str and handle.strip()):
        card["uid"] = str(handle)
    else:
        card["uid"] = uuid.uuid5(uuid.NAMESPACE_OID, exact.dumps(card).decode()).urn
    return card


def _build_card(entries: Entries) -> JsonObject:
    """Build the card for the entries of one language, with a placeholder for `uid`."""
    card: JsonObject = {"@type": "Card", "uid": None}
    if "fn" in entries:
        card["fullName"] = entries["fn"][0][0]
    if "n" in entries:
        card["name"] = [
            {"@type": "NameComponent", "type": JSCARD_NAME_TYPES[position], "value": text}
            for position, text in drop_repeated_name_parts(entries["n"][0][0])
        ]
    if "kind" in entries:
        card["kind"] = entries["kind"][0][0].strip().lower()
    if "org" in entries:
        card["organizations"] = _build_organizations(entries["org"])
    if "adr" in entries:
        card["addresses"] = _build_addresses(entries["adr"])
    if "tel" in entries:
        card["phones"] = _build_phones(entries["tel"])
    _add_other_members(card, entries)
    return card


def _build_organizations(entries: list[Entry]) -> JsonObject:
    organizations: JsonObject = {}
    for names, _ in entries:
        organization: JsonObject = {"@type": "Organization"}
        if names[0]:
            organization["name"] = names[0]
        if len(names) > 1:
            organization["units"] = names[1:]
        organizations[build_map_key("org", len(organizations))] = organization
    return organizations


def _build_addresses(entries: list[Entry]) -> JsonObject:
    addresses: JsonObject = {}
    for address, parameters in entries:
        card_address: JsonObject = {"@type": "Address"}
        if address.full:
            card_address["fullAddress"] = address.full
        if address.parts:
            _add_address_parts(card_address, address.parts)
        add_location_members(card_address, address)
        if parameters is not NO_PARAMETERS:
            add_parameter_members(card_address, parameters)
        # The draft's Figure 1 gives a second, private address the key `home`.
        is_home = addresses and "home" in parameters.types and "home" not in addresses
        addresses["home" if is_home else build_map_key("addr", len(addresses))] = card_address
    return addresses


def _add_address_parts(card_address: JsonObject, parts: ValueParts) -> None:
    street = []
    repeated: dict[str, list[str]] = {}  # the texts of each member that has several
    for position, text in parts:
        if position in JSCARD_STREET_TYPES:
            street.append(
                {"@type": "StreetComponent", "type": JSCARD_STREET_TYPES[position], "value": text}
            )
        elif (member := JSCARD_ADDRESS_MEMBERS[position]) in card_address:
            repeated.setdefault(member, [card_address[member]]).append(text)
        else:
            card_address[member] = text
    for member, texts in repeated.items():
        card_address[member] = join_texts(", ", texts)
    if street:
        if parts[0][0] != STREET:  # The street comes before the suite and the box.
            street.sort(key=lambda component: _STREET_ORDER.index(component["type"]))
        card_address["street"] = street


def _build_phones(entries: list[Entry]) -> JsonObject:
    phones: JsonObject = {}
    for number, parameters in entries:
        phone: JsonObject = {"@type": "Phone", "phone": number}
        add_parameter_members(phone, parameters, features_by_type=_FEATURES_BY_TYPE)
        if "features" not in phone:  # Voice is vCard's default, and this draft's clients need it.
            phone["features"] = {"voice": True}
        phones[choose_phone_key(phones, parameters.types)] = phone
    return phones


def _add_other_members(card: JsonObject, entries: Entries) -> None:
    """Add emails, titles, links, languages, notes and nicknames, in the jCard's order."""
    for name, property_entries in entries.items():
        if name in JSCARD_MAPPINGS:
            _add_to_map(card, name, property_entries)
        elif name == "lang":
            _add_languages(card, property_entries)
        elif name == "note":
            card["notes"] = join_texts("\n", [text for text, _ in property_entries])
        elif name == "nickname":
            card["nickNames"] = [text for text, _ in property_entries]


def _add_to_map(card: JsonObject, name: str, entries: list[Entry]) -> None:
    map_member, type_name, value_member = JSCARD_MAPPINGS[name]
    card_map = card.setdefault(map_member, {})
    for index, (value, parameters) in enumerate(entries):
        item = {"@type": type_name, value_member: value}
        if map_member == "online":
            item.update(type="uri", label=name)
        if parameters is not NO_PARAMETERS:
            add_parameter_members(item, parameters)
        card_map[build_map_key(name, index)] = item


def _add_languages(card: JsonObject, entries: list[Entry]) -> None:
    for tag, parameters in entries:
        languages = card.setdefault("preferredContactLanguages", {})
        if tag in languages:  # The tag is the key, so a repeat does not fit in the map.
            card.setdefault("vCardProps", []).append(build_property("lang", (tag, parameters)))
        else:
            languages[tag] = add_parameter_members({"@type": "ContactLanguage"}, parameters)
