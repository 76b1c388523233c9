"""Ordering repeated values by `pref`, and sorting language variants out of them."""

from collections import Counter
from dataclasses import replace

from rdap_negotiator.contacts.model import Address, Contact, Entry

UNDETERMINED = "und"  # the language tag for "not known"

_LOCALIZABLE = frozenset({"fn", "n", "org", "adr", "email", "title", "role", "note"})
_LOWEST_PREFERENCE = 101


def arrange(contact: Contact) -> None:
    variants: dict[str, list[tuple[str, int, Entry]]] = {}
    for name, entries in contact.entries.items():
        groups = _groups(name, entries, contact.language)
        groups.sort(key=lambda group: min(_preference(entry) for entry in group.values()))
        entries[:] = [group.pop(None) for group in groups]
        for position, group in enumerate(groups):
            for language, (value, parameters) in group.items():
                variant = value, replace(parameters, language=None)
                variants.setdefault(str(language), []).append((name, position, variant))

    _settle_language(contact)
    if variants:
        if contact.language is None and UNDETERMINED not in variants:
            contact.language = UNDETERMINED
        contact.localized = {}
        for language, replacements in variants.items():
            view = {name: entries.copy() for name, entries in contact.entries.items()}
            for name, position, variant in replacements:
                view[name][position] = variant
            contact.localized[language] = view


def _preference(entry: Entry) -> int:
    return entry[1].pref or _LOWEST_PREFERENCE


def _groups(name: str, entries: list[Entry], language: str | None) -> list[dict[str | None, Entry]]:
    """The variants of each value, by language. The key None holds the one for the card."""
    if name not in _LOCALIZABLE or len(entries) == 1:
        return [{None: entry} for entry in entries]
    alternatives: dict[str | int, list[Entry]] = {}
    seen: Counter[str | None] = Counter()
    for entry in entries:
        tie: str | int | None = entry[1].altid
        if tie is None or name in ("fn", "n"):
            # With no altid, the second address in one language goes with the second in another.
            tie = seen[entry[1].language]
            seen[entry[1].language] += 1
        alternatives.setdefault(tie, []).append(entry)

    groups: list[dict[str | None, Entry]] = []
    for tied in alternatives.values():
        main, *others = sorted(tied, key=lambda entry: _distance(entry, language))
        group: dict[str | None, Entry] = {None: main}
        groups.append(group)
        for other in others:
            tag = other[1].language or UNDETERMINED
            if tag in group or tag == main[1].language:
                groups.append({None: other})
            else:
                group[tag] = other
    return groups


def _distance(entry: Entry, card_language: str | None) -> tuple[bool, bool, bool, bool]:
    """Lowest for the internationalized form, which is the ASCII one (RFC 5733, 2.4)."""
    value, language = entry[0], entry[1].language
    text = str((value.full, value.parts) if isinstance(value, Address) else value)
    is_english = language is not None and language.partition("-")[0] == "en"
    return not text.isascii(), language is not None, language != card_language, not is_english


def _settle_language(contact: Contact) -> None:
    """A language that all tagged values in the card share is said once, for the card."""
    tags = {its.language for entries in contact.entries.values() for _, its in entries} - {None}
    if contact.language is None and len(tags) == 1:
        contact.language = tags.pop()
    if contact.language is not None:
        for entries in contact.entries.values():
            for position, (value, its) in enumerate(entries):
                if its.language == contact.language:
                    entries[position] = value, replace(its, language=None)
