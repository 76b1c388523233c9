"""Writes `jscontact_card` with everything in the jCard, mapped as RFC 9555 specifies.

The card starts with the kind and the name of the RDAP profile, and keeps the profile's map keys,
so clients of the profile can still read it. This module writes the structured values (names,
addresses, organizations) and the links between properties (labels, titles, pronunciations).
`lossless_properties` writes the rest. Whatever fits no member goes to `vCardProps`.
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

from rdap_negotiator.contacts.jcard.addresses import DETAIL_POSITIONS, repeats_details
from rdap_negotiator.contacts.jcard.values import (
    add_parameter,
    build_property,
    extract_parts,
    unwrap_structured_value,
)
from rdap_negotiator.contacts.jscontact.lossless_properties import (
    LOSSLESS_MAP_PROPERTIES,
    PropertyMapper,
    add_vcard_params,
    get_vcard_param,
    get_vcard_param_list,
    remove_vcard_param,
)
from rdap_negotiator.contacts.jscontact.members import (
    CONTEXTS_BY_TYPE,
    add_localizations,
    add_location_members,
    add_parameter_members,
    choose_phone_key,
    drop_repeated_name_parts,
)
from rdap_negotiator.contacts.jscontact.profile import build_profile_members
from rdap_negotiator.contacts.model import (
    COUNTRY,
    NO_PARAMETERS,
    PHONE_TYPES,
    STREET,
    Address,
    Contact,
    Entries,
    JCardProperty,
    Parameters,
    ValueParts,
    build_map_key,
)
from rdap_negotiator.json.exact import JsonObject

# The component kind for each position of `n` and `adr` (RFC 9555, 2.5.5 and 2.6.1).
LOSSLESS_NAME_KINDS = (
    *("surname", "given", "given2", "title", "credential"),
    *("surname2", "generation"),
)
LOSSLESS_ADDRESS_KINDS = (
    *("postOfficeBox", "apartment", "name", "locality", "region", "postcode", "country"),
    *("room", "apartment", "floor", "number", "name", "building", "block"),
    *("subdistrict", "district", "landmark", "direction"),
)

_NON_PROFILE_CARD_KINDS = ("location", "device", "application")
_FEATURES_BY_TYPE = {type_name: type_name for type_name in PHONE_TYPES} | {"cell": "mobile"}
_ADDRESS_CONTEXTS_BY_TYPE = CONTEXTS_BY_TYPE | {"billing": "billing", "delivery": "delivery"}
_PHONETIC_SYSTEMS = ("ipa", "jyut", "piny", "script")

# The maps whose objects may have a `label` (RFC 9553).
_MAPS_WITH_LABELS = (
    *("emails", "phones", "links", "onlineServices", "media", "cryptoKeys", "directories"),
    *("calendars", "schedulingAddresses", "personalInfo"),
)

# One item of the JSCOMPS parameter, after its semicolon: "position[,index]" or "s,separator".
_JSCOMPS_ITEM = re.compile(
    r";(?:(?P<position>[0-9]{1,2})(?:,(?P<index>[0-9]{1,4}))?|s,(?P<separator>(?:[^\\;]|\\.)*))?"
    r"(?=;|\Z)"
)


def write_lossless_card(contact: Contact, handle: object, may_build_name: bool) -> JsonObject:
    """Write a contact as a card that carries all of it. See `ContactFormat.write`."""

    def build_card(entries: Entries, language: str | None) -> JsonObject:
        return _build_card(entries, contact.unmapped, language, may_build_name)

    card = build_card(contact.entries, None)
    add_localizations(card, contact, build_card)
    return card


def _build_card(
    entries: Entries, unmapped: list[JCardProperty], language: str | None, may_build_name: bool
) -> JsonObject:
    """Build the card for the entries of one language, which is None for the main card."""
    kind_and_name: Entries = {
        name: entries[name] for name in ("kind", "fn", "n") if name in entries
    }
    card = build_profile_members(kind_and_name, may_build_name)
    vcard_props = [*_complete_kind(card, entries, unmapped), *_complete_name(card, entries)]
    _add_organizations_addresses_and_phones(card, entries)

    mapper = PropertyMapper(card)
    for name in entries:
        if name in LOSSLESS_MAP_PROPERTIES:
            for value, parameters in entries[name]:
                if not mapper.add_to_map(name, value, parameters):
                    vcard_props.append(build_property(name, (value, parameters)))

    if unmapped:
        remaining = mapper.add_unmapped(unmapped)
        remaining = _add_labels(card, remaining)
        vcard_props += _add_phonetics(card, entries, remaining, language)
    if "titles" in card:
        _link_titles_to_organizations(card)
    if vcard_props:
        card["vCardProps"] = vcard_props
    return card


def _complete_kind(
    card: JsonObject, entries: Entries, unmapped: list[JCardProperty]
) -> list[JCardProperty]:
    """Set a kind that the profile lacks. Returns `kind` if it must also go to `vCardProps`."""
    if "kind" not in entries:
        return []
    text, parameters = entries["kind"][0]
    kind = text.strip().lower()
    # Clients of the profile do not know "group", so use it only where `members` requires it.
    has_members = kind == "group" and any(name == "member" for name, *_ in unmapped)
    if kind in _NON_PROFILE_CARD_KINDS or has_members:
        card["kind"] = kind
    if kind != card.get("kind") or parameters is not NO_PARAMETERS:
        return [build_property("kind", (text, parameters))]
    return []


def _complete_name(card: JsonObject, entries: Entries) -> list[JCardProperty]:
    """Add all parts and parameters to the name. Returns `n` if the card has no name for it."""
    for parts, parameters in entries.get("n", ()):
        if "name" not in card:
            return [build_property("n", (parts, parameters))]
        name = add_vcard_params(card["name"], parameters)
        _set_components(name, parts, drop_repeated_name_parts(parts), LOSSLESS_NAME_KINDS)
        _promote_name_sort_keys(name)
    for _, parameters in entries.get("fn", ()):
        add_vcard_params(card["name"], parameters)
    return []


def _promote_name_sort_keys(name: JsonObject) -> None:
    """Turn the `sort-as` parameter into `sortAs`, if the name has a component for every key."""
    sort_keys = get_vcard_param_list(name, "sort-as")
    sort_as = {
        kind: key for kind, key in zip(LOSSLESS_NAME_KINDS, sort_keys, strict=False) if key.strip()
    }
    kinds = {component["kind"] for component in name["components"]}
    if sort_as and len(sort_keys) <= len(LOSSLESS_NAME_KINDS) and sort_as.keys() <= kinds:
        name["sortAs"] = sort_as
        remove_vcard_param(name, "sort-as")


def _add_organizations_addresses_and_phones(card: JsonObject, entries: Entries) -> None:
    if "org" in entries:
        card["organizations"] = {
            build_map_key("org", index): _build_organization(names, parameters)
            for index, (names, parameters) in enumerate(entries["org"])
        }
    if "adr" in entries:
        card["addresses"] = {
            build_map_key("addr", index): _build_address(address, parameters)
            for index, (address, parameters) in enumerate(entries["adr"])
        }
    if "tel" in entries:
        phones = card["phones"] = {}
        for number, parameters in entries["tel"]:
            phones[choose_phone_key(phones, parameters.types)] = add_parameter_members(
                {"number": number}, parameters, features_by_type=_FEATURES_BY_TYPE
            )


def _build_organization(names: list[str], parameters: Parameters) -> JsonObject:
    """Build an organization with its units and their sort keys (RFC 9555, 2.9.4)."""
    organization = add_parameter_members({"name": names[0]} if names[0] else {}, parameters)
    if pref := organization.pop("pref", None):  # An organization has contexts, but no `pref`.
        add_parameter(organization.setdefault("vCardParams", {}), "pref", str(pref))
    units = [{"name": unit} for unit in names[1:]]
    if units:
        organization["units"] = units
    sort_keys = get_vcard_param_list(organization, "sort-as") if parameters.other else []
    if 0 < len(sort_keys) <= len(names):
        remove_vcard_param(organization, "sort-as")
        for target, key in zip([organization, *units], sort_keys, strict=False):
            if key.strip():
                target["sortAs"] = key
    return organization


def _build_address(address: Address, parameters: Parameters) -> JsonObject:
    card_address: JsonObject = {"full": address.full} if address.full else {}
    if address.parts:
        card_address["components"] = []  # filled in below, after the parameter that orders them
    add_location_members(card_address, address)
    add_parameter_members(card_address, parameters, contexts_by_type=_ADDRESS_CONTEXTS_BY_TYPE)
    if address.parts:
        sent_parts = kept_parts = address.parts
        if address.rfc9554_parts:
            sent_parts = address.rfc9554_parts
            kept_parts = _prefer_details(sent_parts, address.parts)
        _set_components(card_address, sent_parts, kept_parts, LOSSLESS_ADDRESS_KINDS)
    return card_address


def _prefer_details(rfc9554_parts: ValueParts, standard_parts: ValueParts) -> ValueParts:
    """Return the RFC 9554 parts of an address, without older parts that only repeat details."""
    redundant = [older for older in DETAIL_POSITIONS if repeats_details(rfc9554_parts, older)]
    parts = [part for part in rfc9554_parts if part[0] not in redundant and part[0] != COUNTRY]
    # The standard parts have the country unless it became the country code.
    parts += [part for part in standard_parts if part[0] == COUNTRY]
    return sorted(parts, key=lambda part: STREET if part[0] > COUNTRY else part[0])


def _set_components(
    target: JsonObject, sent_parts: ValueParts, kept_parts: ValueParts, kinds: Sequence[str]
) -> None:
    """Write `kept_parts` as the components of a name or an address, ordered by JSCOMPS if valid.

    JSCOMPS refers to the parts by their position in the jCard, which `sent_parts` has.
    """
    target["components"] = [
        {"kind": kinds[position], "value": text} for position, text in kept_parts
    ]
    jscomps = get_vcard_param(target, "jscomps")
    if jscomps and (members := _order_components(jscomps, sent_parts, kept_parts, kinds)):
        target.update(members)
        remove_vcard_param(target, "jscomps")


def _order_components(
    jscomps: str, sent_parts: ValueParts, kept_parts: ValueParts, kinds: Sequence[str]
) -> JsonObject | None:
    """Return the members that JSCOMPS specifies (3.3.1), or None unless it lists each part once."""
    texts_by_position: dict[int, list[str]] = {}
    for position, text in sent_parts:
        texts_by_position.setdefault(position, []).append(text)

    components: list[JsonObject] = []
    members: JsonObject = {"components": components, "isOrdered": True}
    listed_parts = []
    items, offset = ";" + jscomps, 0
    while item := _JSCOMPS_ITEM.match(items, offset):
        if item["separator"] and offset == 0:
            members["defaultSeparator"] = _unescape_separator(item["separator"])
        elif item["separator"]:
            separator = _unescape_separator(item["separator"])
            components.append({"kind": "separator", "value": separator})
        elif item["position"]:
            position, index = int(item["position"]), int(item["index"] or 0)
            texts = texts_by_position.get(position, [])
            if index < len(texts):
                listed_parts.append((position, texts[index]))
                components.append({"kind": kinds[position], "value": texts[index]})
        offset = item.end()
    is_valid = offset == len(items) and Counter(listed_parts) == Counter(kept_parts)
    return members if is_valid else None


def _unescape_separator(text: str) -> str:
    return re.sub(r"\\(.)", lambda match: "\n" if match[1] in "nN" else match[1], text)


def _link_titles_to_organizations(card: JsonObject) -> None:
    """Link each title to the organization of its group, if there is just one (RFC 9555, 2.9.6)."""
    organizations_by_group = _index_by_group(card, ["organizations"])
    for title in card["titles"].values():
        match organizations_by_group.get(get_vcard_param(title, "group") or ""):
            case [(key, _)]:
                title["organizationId"] = key


def _add_labels(card: JsonObject, properties: list[JCardProperty]) -> list[JCardProperty]:
    """Make each X-ABLabel the label of the only object in its group (RFC 9555, 2.11.11).

    Returns the other properties.
    """
    objects_by_group = _index_by_group(card, _MAPS_WITH_LABELS)
    remaining = []
    for jcard_property in properties:
        name, parameters, _, value = jcard_property
        is_label = name == "x-ablabel" and isinstance(value, str) and value.strip()
        group = str(parameters["group"]) if is_label and parameters.keys() == {"group"} else ""
        match objects_by_group.get(group):
            case [(_, target)] if "label" not in target:
                target["label"] = value
            case _:
                remaining.append(jcard_property)
    return remaining


def _index_by_group(
    card: JsonObject, map_members: Iterable[str]
) -> dict[str, list[tuple[str, JsonObject]]]:
    """Return the (key, object) pairs of some of the card's maps, by their vCard group."""
    by_group: dict[str, list[tuple[str, JsonObject]]] = {}
    for map_member in map_members:
        for key, item in card.get(map_member, {}).items():
            if group := get_vcard_param(item, "group"):
                by_group.setdefault(group, []).append((key, item))
    return by_group


def _add_phonetics(
    card: JsonObject, entries: Entries, properties: list[JCardProperty], language: str | None
) -> list[JCardProperty]:
    """Add each pronunciation to the name or address with the same `altid` (RFC 9555, 2.3.15).

    Returns the other properties. A pronunciation in another language is neither added nor
    returned, because the card for that language gets it.
    """
    # By property name and altid: the object in the card, and the kinds of its components.
    targets: dict[tuple[str, str | None], tuple[JsonObject, Sequence[str]]] = {}
    if "n" in entries and "name" in card:
        targets["n", entries["n"][0][1].altid] = card["name"], LOSSLESS_NAME_KINDS
    for index, (_, address_parameters) in enumerate(entries.get("adr", ())):
        address = card["addresses"][build_map_key("addr", index)]
        targets.setdefault(("adr", address_parameters.altid), (address, LOSSLESS_ADDRESS_KINDS))

    remaining = []
    for jcard_property in properties:
        name, parameters, _, value = jcard_property
        key = (name, str(parameters.get("altid"))) if "phonetic" in parameters else None
        if key is None or key not in targets:
            remaining.append(jcard_property)
            continue
        target, kinds = targets[key]
        if not _is_pronunciation_of(target, kinds, parameters, value):
            remaining.append(jcard_property)
        elif parameters.get("language") in (None, language):
            if "phonetic" in target["components"][0]:
                remaining.append(jcard_property)
            else:
                _set_pronunciation(target, parameters, value)
    return remaining


def _is_pronunciation_of(
    target: JsonObject, kinds: Sequence[str], parameters: JsonObject, value: Any
) -> bool:
    """Return whether a phonetic property has one part for each component, and nothing else."""
    system, script = str(parameters["phonetic"]).lower(), parameters.get("script")
    parts = extract_parts(unwrap_structured_value(value))
    component_kinds = [component["kind"] for component in target.get("components", ())]
    return (
        parameters.keys() <= {"phonetic", "script", "altid", "language"}
        and system in _PHONETIC_SYSTEMS
        and (isinstance(script, str) or (script is None and system != "script"))
        and 0 < len(component_kinds) == len(parts)
        and component_kinds == [kinds[position] for position, _ in parts]
    )


def _set_pronunciation(target: JsonObject, parameters: JsonObject, value: Any) -> None:
    parts = extract_parts(unwrap_structured_value(value))
    for component, (_, text) in zip(target["components"], parts, strict=True):
        component["phonetic"] = text
    if (system := parameters["phonetic"].lower()) != "script":
        target["phoneticSystem"] = system
    if "script" in parameters:
        target["phoneticScript"] = parameters["script"]
