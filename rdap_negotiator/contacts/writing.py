"""What the two writers have in common."""

from collections.abc import Callable, Collection, Mapping

from rdap_negotiator.contacts.jcard import spare_parameters
from rdap_negotiator.contacts.model import Contact, Entries, Entry, Parameters, numbered
from rdap_negotiator.json_text import JsonObject

CONTEXTS = {"work": "work", "home": "private"}
FEATURES = ("voice", "fax", "cell", "text", "video", "pager", "textphone", "main-number")


def phone_keys(phones: list[Entry]) -> list[str]:
    """A number is under `fax` only if it is no voice number too."""
    keys = []
    voices = faxes = 0
    for _, parameters in phones:
        if "fax" in parameters.types and "voice" not in parameters.types:
            keys.append(numbered("fax", faxes))
            faxes += 1
        else:
            keys.append(numbered("voice", voices))
            voices += 1
    return keys


def flags(types: Collection[str], names: Mapping[str, str]) -> dict[str, bool]:
    return {names[each]: True for each in types if each in names}


def qualify(
    written: JsonObject, parameters: Parameters, features: Mapping[str, str] | None = None
) -> JsonObject:
    """Add all that the parameters say: contexts, features, pref, and `vCardParams` for the rest."""
    if contexts := flags(parameters.types, CONTEXTS):
        written["contexts"] = contexts
    if features and (named := flags(parameters.types, features)):
        written["features"] = named
    if parameters.pref:
        written["pref"] = parameters.pref
    if spare := spare_parameters(parameters, {*CONTEXTS, *(features or ())}):
        written["vCardParams"] = spare
    return written


def localize(card: JsonObject, contact: Contact, write: Callable[[Entries], JsonObject]) -> None:
    """Add `language` and `localizations`. A patch replaces whole members (draft -27, 3.1.13)."""
    patches = {}
    for language, entries in (contact.localized or {}).items():
        if patch := {
            name: value for name, value in write(entries).items() if card.get(name) != value
        }:
            patches[language] = patch
    if contact.language:
        card["language"] = contact.language
    if patches:
        card["localizations"] = patches
