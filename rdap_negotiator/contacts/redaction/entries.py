"""Rewriting the entries of a response that contain paths into jCards.

The contact conversion calls three names here:

- `find_entities_with_redacted_name`, before it writes the cards;
- `RedactionRewriter`, for `redacted` (RFC 9537), while both the jCards and the cards exist;
- `translate_search_metadata`, for the paths of RFC 8977 and RFC 9536.

This module deals with an entry's members and its method. translator.py translates each path.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from rdap_negotiator.contacts.cards import ConvertedEntity
from rdap_negotiator.contacts.formats import ContactFormat
from rdap_negotiator.contacts.model import JCARD_MEMBER
from rdap_negotiator.contacts.redaction import fast_path
from rdap_negotiator.contacts.redaction.jcard_paths import parse_jcard_path
from rdap_negotiator.contacts.redaction.scope import BASE_BUDGET, RedactionScope
from rdap_negotiator.contacts.redaction.translator import DeclaredState, PathTranslator, Translation
from rdap_negotiator.json.exact import JsonObject, TooDeepError, dumps
from rdap_negotiator.jsonpath.budget import WorkBudget
from rdap_negotiator.jsonpath.syntax import UnresolvablePathError
from rdap_negotiator.rdap.objects import PATH_MEMBERS, as_object_list, replace_member, walk_objects

_COPIED_BYTES_PER_UNIT = 16  # of the work budget


class RedactionRewriter:
    """Computes new `redacted` members. It changes nothing, since later paths need the jCards."""

    def __init__(
        self, converted_by_id: Mapping[int, ConvertedEntity], contact_format: ContactFormat
    ) -> None:
        """`converted_by_id` is keyed by the `id()` of each entity."""
        self.converted_by_id = converted_by_id
        self.contact_format = contact_format
        # Each owner whose `redacted` member must change, with the new value.
        self.new_redacted_members: list[tuple[JsonObject, object]] = []
        # The backend's paths that had no translation, and were dropped.
        self.untranslated_paths: list[str] = []

    def translate_scope(self, scope: RedactionScope) -> None:
        """Translate every entry in a scope, and add the results to this object's two lists."""
        translator = PathTranslator(scope, self.converted_by_id, self.contact_format)
        for owner in scope.owners:
            original = owner["redacted"]
            entries = []
            is_changed = False
            for entry in original if type(original) is list else [original]:
                if replacements := self._translate_entry(entry, owner, scope, translator):
                    entries += replacements
                    is_changed = True
                else:
                    entries.append(entry)
            if is_changed:
                # Some backends send one bare entry in place of an array. It stays bare.
                is_bare = type(original) is dict and len(entries) == 1
                self.new_redacted_members.append((owner, entries[0] if is_bare else entries))

    def _translate_entry(
        self, entry: Any, owner: JsonObject, scope: RedactionScope, translator: PathTranslator
    ) -> list[JsonObject] | None:
        """Return the entries that replace this one, or None if it needs no change."""
        if type(entry) is not dict:
            return None
        translated = fast_path.translate_entry(
            entry, owner, scope, self.converted_by_id, self.contact_format
        )
        if translated is not None:
            return [translated]

        translations = {}
        for member in PATH_MEMBERS:
            path = entry.get(member)
            if type(path) is not str or not _may_enter_jcard(path):
                continue
            try:
                translation = _translate_path_member(entry, member, owner, translator, scope.budget)
            except UnresolvablePathError:
                # A path that names the jCard is certainly stale. Any other may still be true.
                translation = Translation([], is_absent=False) if JCARD_MEMBER in path else None
            if translation is not None:
                translations[member] = translation
                if not translation.paths:
                    self.untranslated_paths.append(path)
        return _build_entries(entry, translations) if translations else None


def iter_jcard_paths(redacted: Any) -> Iterator[str]:
    """Yield the paths in a `redacted` member that may need to be translated."""
    for entry in as_object_list(redacted):
        for member in PATH_MEMBERS:
            if type(path := entry.get(member)) is str and _may_enter_jcard(path):
                yield path


def _may_enter_jcard(path: str) -> bool:
    """Tell, without parsing, whether a path could reach a jCard: by name, wildcard or escape."""
    return JCARD_MEMBER in path or ".." in path or "*" in path or "\\" in path or "@[" in path


def _translate_path_member(
    entry: JsonObject,
    member: str,
    owner: JsonObject,
    translator: PathTranslator,
    budget: WorkBudget,
) -> Translation | None:
    """Translate one of an entry's paths, or return None if it needs no change.

    Raises UnresolvablePathError.
    """
    if str(entry.get("pathLang") or "jsonpath").lower() != "jsonpath":
        raise UnresolvablePathError
    declared = _find_declared_state(entry, member)
    try:
        translation = translator.translate(entry[member], owner, declared)
    except UnresolvablePathError:
        if member != "prePath" or declared is DeclaredState.REMOVED:
            raise
        # A prePath describes the response before redaction, so its field may be gone by now.
        translation = translator.translate(entry[member], owner, DeclaredState.REMOVED)

    if translation is None:
        return None
    if member == "replacementPath" and translation.is_absent:
        raise UnresolvablePathError  # The card does not have the replacement.
    if len(translation.paths) > 1:  # Each path will get its own copy of the entry.
        try:
            budget.spend(len(translation.paths) * len(dumps(entry)) // _COPIED_BYTES_PER_UNIT)
        except TooDeepError:
            raise UnresolvablePathError from None
    return translation


def _find_declared_state(entry: JsonObject, member: str) -> DeclaredState:
    method = entry.get("method") or "removal"
    if member == "replacementPath" or method not in ("removal", "emptyValue"):
        return DeclaredState.PRESENT
    return DeclaredState.REMOVED if member == "prePath" else DeclaredState.EMPTIED


def _build_entries(entry: JsonObject, translations: dict[str, Translation]) -> list[JsonObject]:
    """Build the new entry, or one for each path where a translation has several."""
    template = entry.copy()
    if post_path := translations.get("postPath"):
        was_emptied = entry.get("method") == "emptyValue"
        if post_path.is_absent or (was_emptied and not post_path.paths):
            _turn_into_removal(template, translations)

    separate_paths = []
    for member, (paths, _) in translations.items():
        if len(paths) == 1:
            template[member] = paths[0]
        else:
            del template[member]
            separate_paths += [(member, path) for path in paths]
    if separate_paths:
        return [template | {member: path} for member, path in separate_paths]
    if "pathLang" in template and template.keys().isdisjoint(PATH_MEMBERS):
        del template["pathLang"]
    return [template]


def _turn_into_removal(entry: JsonObject, translations: dict[str, Translation]) -> None:
    """Turn the postPath into a prePath, in both arguments, and correct the method.

    A postPath must select something, but a card has no empty values, so the field is gone.
    """
    post_path = translations.pop("postPath")
    if post_path.paths or "prePath" not in entry:
        translations["prePath"] = post_path
        replace_member(entry, "postPath", "prePath", None)
    else:
        del entry["postPath"]
    if "replacementPath" in translations:
        has_replacement = bool(translations["replacementPath"].paths)
    else:
        has_replacement = "replacementPath" in entry
    if entry.get("method") == "emptyValue" or not has_replacement:
        entry["method"] = "removal"


# Redacted names


def find_entities_with_redacted_name(scope: RedactionScope) -> Iterator[JsonObject]:
    """Yield the entities whose full name may have been redacted. In doubt, that is all of them.

    The conversion must not build such a name again from its parts.
    """
    for owner in scope.owners:
        for entry in as_object_list(owner["redacted"]):
            try:
                yield from _find_names_redacted_by(entry, owner, scope)
            except UnresolvablePathError:
                yield from walk_objects(scope.root)
                return


def _find_names_redacted_by(
    entry: JsonObject, owner: JsonObject, scope: RedactionScope
) -> Iterator[JsonObject]:
    """Yield the entities whose full name an entry covers. Raises UnresolvablePathError in doubt."""
    paths = [path for member in PATH_MEMBERS if type(path := entry.get(member)) is str]
    if not paths and _is_about_a_name(entry):
        raise UnresolvablePathError
    for text in filter(_may_enter_jcard, paths):
        path = scope.start_path(text)
        if path.field is None:
            if JCARD_MEMBER in text or "@[" in text:
                raise UnresolvablePathError
        elif path.field.property_name in ("fn", None):
            entities = scope.match_entities(path, owner).by_location
            scope.budget.spend(len(entities))
            yield from entities.values()


def _is_about_a_name(entry: JsonObject) -> bool:
    """Tell whether the entry's type or description mentions a name, as "Registrant Name" does."""
    name = entry.get("name")
    wording = list(name.values()) if type(name) is dict else name
    return "name" in str(wording).lower()


# Search metadata


def translate_search_metadata(
    document: JsonObject, contact_format: ContactFormat, untranslated_paths: list[str]
) -> bool:
    """Translate, in place, the paths that say what a search sorts by or searched in.

    These describe any result, so they are translated by syntax alone. A path with no translation
    is moved to `untranslated_paths`. Returns whether any path now points into a card.
    """
    budget = WorkBudget(BASE_BUDGET)
    is_changed = False
    for entry, member, map_key in _find_search_paths(document):
        path = entry.get(member)
        if type(path) is str and JCARD_MEMBER in path:
            try:
                budget.start_path(path)
                entry[member] = _translate_search_path(path, contact_format, map_key)
                is_changed = True
            except UnresolvablePathError:
                untranslated_paths.append(entry.pop(member))
    return is_changed


def _find_search_paths(document: JsonObject) -> Iterator[tuple[JsonObject, str, str | None]]:
    """Yield each object that may have a path, the name of that member, and the map key to use."""
    for metadata in as_object_list(document.get("sorting_metadata")):  # RFC 8977
        for sort in as_object_list(metadata.get("availableSorts")):
            yield sort, "jsonPath", None  # A sort is by the preferred value: the default key.
    for mapping in as_object_list(document.get("reverse_search_properties_mapping")):  # RFC 9536
        yield mapping, "propertyPath", "*"  # A reverse search looks at every value.


def _translate_search_path(text: str, contact_format: ContactFormat, map_key: str | None) -> str:
    path = parse_jcard_path(text)
    field = path.field
    if path.entity_query is None or JCARD_MEMBER in path.entity_query.text or field is None:
        raise UnresolvablePathError
    card_path = contact_format.locate_field(field)
    if card_path is None or field.is_subset or field.phone_type not in (None, "voice", "fax"):
        raise UnresolvablePathError  # No map key stands for just these values.
    relative_path = card_path.format_path(None if field.phone_type else map_key)
    dots = ".." if path.descends else "."
    return f"{path.entity_query.text}{dots}{contact_format.card_member}{relative_path}"
