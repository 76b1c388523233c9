"""Orders the repeated values of a property, and separates translations from distinct values.

A jCard lists the translations of a name or an address as further properties of the same name. A
JSContact card has one variant of each value, and the others under `localizations`. So the entries
of a property are grouped into variants of one value. The most international variant of each group
stays in `Contact.entries`, ordered by `pref`, and the others go to `Contact.localized`.
"""

from collections import Counter
from collections.abc import Hashable
from typing import Any, NamedTuple

from msgspec.structs import replace

from rdap_negotiator.contacts.jcard.values import (
    build_all_parameters,
    build_property,
    build_structured_value,
)
from rdap_negotiator.contacts.model import (
    Address,
    Contact,
    Entries,
    Entry,
    JCardProperty,
    UnreadableJCardError,
    is_voice_number,
)

_UNDETERMINED_LANGUAGE = "und"

_PROSE_PROPERTIES = frozenset({"fn", "n", "org", "adr", "title", "role", "note", "nickname"})
_LOCALIZABLE_PROPERTIES = _PROSE_PROPERTIES | {"email"}
_SINGLE_VALUED_PROPERTIES = ("fn", "n", "kind")
_NO_PREF = 101  # sorts after every valid `pref`

# Each language repeats whole members of the card (draft -27, 3.1.13), so these bound its size.
_MAX_LANGUAGES = 24
_MAX_REPEATED_VALUES = 500  # not counting the first two languages, which any card may have


class _VariantGroup(NamedTuple):
    """The variants of one value."""

    main: Entry
    translations: dict[str, Entry]  # by language


class _Translation(NamedTuple):
    """An entry that replaces `Contact.entries[name][entry_index]` in one language."""

    name: str
    entry_index: int
    entry: Entry


def arrange_entries(contact: Contact, roles: Any, *, has_order_parameters: bool) -> None:
    """Put the preferred entry of each property first, and move translations to `localized`.

    `has_order_parameters` says whether any entry has `pref`, `language` or `altid`.
    """
    entries = contact.entries
    if len(entries.get("fn", ())) > 1:  # RFC 9555: the name is the `fn` with the fewest parameters.
        entries["fn"].sort(key=lambda entry: bool(entry[1].types) + len(entry[1].other))
    if has_order_parameters:
        phonetic_languages = _move_phonetics_to_unmapped(contact)
        _localize(contact, phonetic_languages)
    if len(entries.get("email", ())) > 1 and "abuse" in _parse_roles(roles):
        _put_abuse_email_first(contact)
    if len(entries.get("tel", ())) > 1:
        _put_voice_number_first(contact)
    for name in _SINGLE_VALUED_PROPERTIES:
        if len(entries.get(name, ())) > 1:
            _move_extra_values_to_unmapped(contact)
            break


def _move_phonetics_to_unmapped(contact: Contact) -> list[str]:
    """Move pronunciations, which are not translations, out of the entries.

    Returns their languages.
    """
    languages = []
    for name in ("n", "adr"):
        entries = contact.entries.get(name, [])
        if len(entries) < 2:  # A pronunciation stands beside the written value.
            continue
        written_altids = {
            parameters.altid for _, parameters in entries if "phonetic" not in parameters.other
        } - {None}
        kept = []
        for value, parameters in entries:
            is_phonetic = "phonetic" in parameters.other and parameters.altid in written_altids
            has_only_parts = name == "n" or (value.parts and value == Address(value.parts))
            if is_phonetic and has_only_parts:
                jcard_parameters = build_all_parameters(parameters) | {"altid": parameters.altid}
                jcard_value = build_structured_value(value if name == "n" else value.parts)
                contact.unmapped.append([name, jcard_parameters, "text", jcard_value])
                if parameters.language:
                    languages.append(parameters.language)
            else:
                kept.append((value, parameters))
        entries[:] = kept
    return languages


def _localize(contact: Contact, phonetic_languages: list[str]) -> None:
    """Sort the entries by `pref`, and fill in the contact's `language` and `localized`."""
    translations: dict[str, list[_Translation]] = {language: [] for language in phonetic_languages}
    for name, entries in contact.entries.items():
        if len(entries) == 1:
            continue
        groups = sorted(_group_variants(name, entries, contact.language), key=_find_best_pref)
        entries[:] = [group.main for group in groups]
        for index, group in enumerate(groups):
            for language, (value, parameters) in group.translations.items():
                entry = value, replace(parameters, language=None)
                translations.setdefault(str(language), []).append(_Translation(name, index, entry))

    value_count = len(contact.unmapped) + sum(map(len, contact.entries.values()))
    repeated_values = (len(translations) - 2) * value_count
    if len(translations) > _MAX_LANGUAGES or repeated_values > _MAX_REPEATED_VALUES:
        raise UnreadableJCardError("it is in too many languages")

    _choose_card_language(contact, set(translations))
    if not translations:
        return
    is_translated = any(translations.values())
    if contact.language is None and is_translated and _UNDETERMINED_LANGUAGE not in translations:
        contact.language = _UNDETERMINED_LANGUAGE
    contact.localized = {
        language: _apply_translations(contact.entries, replacements)
        for language, replacements in translations.items()
    }


def _apply_translations(entries: Entries, translations: list[_Translation]) -> Entries:
    translated = {name: property_entries.copy() for name, property_entries in entries.items()}
    for name, index, entry in translations:
        translated[name][index] = entry
    return translated


def _find_best_pref(group: _VariantGroup) -> int:
    variants = (group.main, *group.translations.values())
    return min(parameters.pref or _NO_PREF for _, parameters in variants)


def _group_variants(
    name: str, entries: list[Entry], card_language: str | None
) -> list[_VariantGroup]:
    """Group the entries of one property, with at most one variant for each language in a group."""
    if name not in _LOCALIZABLE_PROPERTIES:
        return [_VariantGroup(entry, {}) for entry in entries]
    groups = []
    for alternatives in _find_alternatives(name, entries, card_language):
        main, *others = sorted(alternatives, key=lambda entry: _rank_variant(entry, card_language))
        main_language = main[1].language or card_language
        translations: dict[str, Entry] = {}
        groups.append(_VariantGroup(main, translations))
        for entry in others:
            language = entry[1].language or _UNDETERMINED_LANGUAGE
            if language in translations or language == main_language:
                groups.append(_VariantGroup(entry, {}))
            else:
                translations[language] = entry
    return groups


def _find_alternatives(
    name: str, entries: list[Entry], card_language: str | None
) -> list[list[Entry]]:
    """Collect entries that share an `altid`, or else have the same types in different languages."""
    # A contact has one name, so an altid that no other name shares does not set a name apart.
    lone_altids = _find_lone_altids(entries) if name in _SINGLE_VALUED_PROPERTIES else ()
    occurrences: dict[Hashable, int] = {}
    alternatives: dict[Hashable, list[Entry]] = {}
    for entry in entries:
        parameters = entry[1]
        key: Hashable = parameters.altid
        if key is None or key in lone_altids:
            # The second address in one language goes with the second in another.
            types, language = frozenset(parameters.types), parameters.language or card_language
            number = occurrences[types, language] = occurrences.get((types, language), 0) + 1
            key = types, number
        alternatives.setdefault(key, []).append(entry)
    return list(alternatives.values())


def _find_lone_altids(entries: list[Entry]) -> set[str | None]:
    counts = Counter(parameters.altid for _, parameters in entries)
    return {altid for altid, count in counts.items() if count == 1}


def _rank_variant(entry: Entry, card_language: str | None) -> tuple[bool, bool, bool, bool]:
    """Return a sort key that is lowest for the internationalized, ASCII form (RFC 5733, 2.4)."""
    value, language = entry[0], entry[1].language
    text = str((value.full, value.parts) if isinstance(value, Address) else value)
    is_english = language is not None and language.partition("-")[0] == "en"
    return not text.isascii(), language is not None, language != card_language, not is_english


def _choose_card_language(contact: Contact, localized_languages: set[str]) -> None:
    """If all tagged prose shares one language, state it once for the card and not on each entry."""
    languages = {
        parameters.language
        for name, entries in contact.entries.items()
        if name in _PROSE_PROPERTIES
        for _, parameters in entries
    } - {None}
    is_shared = len(languages) == 1 and languages.isdisjoint(localized_languages)
    if contact.language is None and is_shared:
        contact.language = languages.pop()
    if contact.language is None:
        return
    for entries in contact.entries.values():
        for index, (value, parameters) in enumerate(entries):
            if parameters.language == contact.language:
                entries[index] = value, replace(parameters, language=None)


def _parse_roles(roles: Any) -> list[str]:
    """Return an entity's roles in lower case. Some servers send one comma-separated string."""
    items = roles if type(roles) is list else [roles]
    joined = ",".join(item for item in items if type(item) is str)
    return [role.strip() for role in joined.lower().split(",")]


def _put_abuse_email_first(contact: Contact) -> None:
    """Give the abuse address the unnumbered key `email`, the only one that clients read."""
    emails = contact.entries["email"]
    order = sorted(range(len(emails)), key=lambda index: "abuse" not in emails[index][1].types)
    for entries in _list_entries_of_all_languages(contact):
        entries["email"] = [entries["email"][index] for index in order]


def _put_voice_number_first(contact: Contact) -> None:
    """Give a voice number the unnumbered key `voice`, ahead of a mobile number or a pager."""
    voice_index = other_index = None
    for index, (_, parameters) in enumerate(contact.entries["tel"]):
        types = parameters.types
        # vCard has no type "mobile", but servers write it for "cell".
        if "voice" in types or ("mobile" not in types and is_voice_number(types)):
            voice_index = index
            break
        if other_index is None and "fax" not in types:  # A fax has its own key.
            other_index = index
    if voice_index is not None and other_index is not None:
        for entries in _list_entries_of_all_languages(contact):
            entries["tel"].insert(other_index, entries["tel"].pop(voice_index))


def _move_extra_values_to_unmapped(contact: Contact) -> None:
    """Leave one name and one kind, as a card requires. Further distinct ones become unmapped."""
    extras: dict[str, JCardProperty] = {}
    for entries in _list_entries_of_all_languages(contact):
        for name in _SINGLE_VALUED_PROPERTIES:
            property_entries = entries.get(name, ())
            if len(property_entries) < 2:
                continue
            first, *others = property_entries
            for entry in others:
                if entry != first:
                    extra = build_property(name, entry)
                    extras.setdefault(repr(extra), extra)
            entries[name] = [first]
            contact.is_plain = False
    contact.unmapped += extras.values()


def _list_entries_of_all_languages(contact: Contact) -> list[Entries]:
    return [contact.entries, *(contact.localized or {}).values()]
