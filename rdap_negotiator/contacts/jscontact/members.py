"""Builds the members and map keys that more than one card format has."""

from collections.abc import Callable, Collection, Mapping

from rdap_negotiator.contacts.jcard.values import build_unmapped_parameters
from rdap_negotiator.contacts.model import (
    NO_PARAMETERS,
    Address,
    Contact,
    Entries,
    Parameters,
    ValueParts,
    build_map_key,
)
from rdap_negotiator.json.exact import JsonObject

# The vCard types that become JSContact contexts.
CONTEXTS_BY_TYPE = {"work": "work", "home": "private"}

# RFC 9554 has a secondary surname (position 5 of `n`) repeated among the surnames (0), and a
# generation (6) among the suffixes (4).
REPEATED_NAME_POSITIONS = {5: 0, 6: 4}


def drop_repeated_name_parts(parts: ValueParts) -> ValueParts:
    """Return a name's parts without the older ones that repeat a newer one (RFC 9555, Table 1)."""
    repeated = {
        (REPEATED_NAME_POSITIONS[position], text)
        for position, text in parts
        if position in REPEATED_NAME_POSITIONS
    }
    return [part for part in parts if part not in repeated]


def choose_phone_key(phones: JsonObject, types: Collection[str]) -> str:
    """Return the next free key in `phones`. A number for both voice and fax goes under `voice`."""
    base_key = "fax" if "fax" in types and "voice" not in types else "voice"
    if base_key not in phones:
        return base_key
    # The highest number is on the newest key, so searching backwards looks at few keys.
    newest_key = next(key for key in reversed(phones) if key.startswith(base_key))
    return build_map_key(base_key, int(newest_key.partition("-")[2] or 0) + 1)


def add_location_members(card_address: JsonObject, address: Address) -> None:
    """Add `countryCode`, `coordinates` and `timeZone` to an address in a card."""
    if address.country_code:
        card_address["countryCode"] = address.country_code
    if address.coordinates:
        card_address["coordinates"] = address.coordinates
    if address.time_zone:
        card_address["timeZone"] = address.time_zone


def add_parameter_members(
    target: JsonObject,
    parameters: Parameters,
    *,
    features_by_type: Mapping[str, str] | None = None,
    contexts_by_type: Mapping[str, str] = CONTEXTS_BY_TYPE,
) -> JsonObject:
    """Add `contexts`, `features`, `pref` and, for other parameters, `vCardParams` to an object.

    Returns the same object.
    """
    if parameters is NO_PARAMETERS:
        return target
    contexts, features = {}, {}
    has_unmapped_type = False
    for type_name in parameters.types:
        if type_name in contexts_by_type:
            contexts[contexts_by_type[type_name]] = True
        elif features_by_type and type_name in features_by_type:
            features[features_by_type[type_name]] = True
        else:
            has_unmapped_type = True
    if contexts:
        target["contexts"] = contexts
    if features:
        target["features"] = features
    if parameters.pref:
        target["pref"] = parameters.pref
    if has_unmapped_type or parameters.other or parameters.language:
        mapped_types = {*contexts_by_type, *(features_by_type or ())}
        target["vCardParams"] = build_unmapped_parameters(parameters, mapped_types)
    return target


def add_localizations(
    card: JsonObject, contact: Contact, build_card: Callable[[Entries, str], JsonObject]
) -> None:
    """Add `language` and `localizations` to a card.

    `build_card` writes the card for one language's entries. The patch for that language replaces
    each top-level member that differs, as a whole (draft -27, 3.1.13).
    """
    patches = {}
    for language, entries in (contact.localized or {}).items():
        members = build_card(entries, language).items()
        if patch := {name: value for name, value in members if card.get(name) != value}:
            patches[language] = patch
    if contact.language:
        card["language"] = contact.language
    if patches:
        card["localizations"] = patches
