"""Converts every jCard in a response to a JSContact card, and every path that points into one.

Conversion has three steps, and only the last two change the response:

1. Read each jCard and write its card. One unreadable jCard stops the whole conversion here,
   because a response must use a single contact format (draft -27, 3.1.1).
2. Translate the paths in `redacted`. This needs both the jCards and the cards.
3. Replace each jCard with its card.

The members of a response may be Raw, and those that the conversion does not need stay so. In a
response without `redacted`, a cached jCard is usually not parsed at all. Which members end up
parsed must not depend on what is in a cache, because parsing changes their white space and escapes.
"""

from dataclasses import dataclass, field
from typing import Any

from rdap_negotiator.contacts.cards import ConvertedEntity, convert_entity
from rdap_negotiator.contacts.formats import CARD_MEMBERS, ContactFormat, LostValue
from rdap_negotiator.contacts.model import JCARD_MEMBER
from rdap_negotiator.contacts.redaction.cache import translate_top_level_member
from rdap_negotiator.contacts.redaction.entries import (
    RedactionRewriter,
    find_entities_with_redacted_name,
    translate_search_metadata,
)
from rdap_negotiator.contacts.redaction.scope import RedactionScope
from rdap_negotiator.json import exact
from rdap_negotiator.json.exact import JsonObject, Raw
from rdap_negotiator.json.search import contains, count
from rdap_negotiator.rdap.objects import (
    find_primary_objects,
    is_search_results_member,
    replace_member,
    walk_objects,
)

# The member and the index of a search result in its response.
_ResultLocation = tuple[str, int]
# The objects that have a jCard, and the objects that have `redacted`.
_ObjectsToConvert = tuple[list[JsonObject], list[JsonObject]]

_JCARD_MEMBER_BYTES = JCARD_MEMBER.encode()
_QUOTED_JCARD_MEMBER = b'"%s"' % _JCARD_MEMBER_BYTES  # a jCard, and not a path that names one
# The members to follow in search of jCards, in two attempts. Nearly all jCards need only the first.
_MEMBERS_TO_FOLLOW = (("entities",), ("entities", "nameservers", "network", "networks", "autnums"))
# Splitting a level scans all the text below it again, so deep nesting would take quadratic time.
_MAX_SPLIT_LEVELS = 2


@dataclass(slots=True)
class ConversionReport:
    """What a conversion could not carry over, for the `check` and `convert` commands."""

    # Each lost value, after the handle or role of its entity.
    losses: list[tuple[str, LostValue]] = field(default_factory=list)
    # The paths that could not be translated.
    untranslated_paths: list[str] = field(default_factory=list)
    unreadable_reason: str | None = None  # why the response stayed jCard, if it did


def convert_response(
    document: JsonObject,
    contact_format: ContactFormat,
    text: bytes | None = None,
    report: ConversionReport | None = None,
) -> bool:
    """Convert a response in place. Returns whether it now has a card, or a path into one.

    `text` is the JSON that the document was parsed from, if it has not been edited since, and must
    have no escaped letters. The cards are left Raw, ready to be sent, and `redacted` may be too.
    Raises UnreadableJCardError with the value of the document unchanged.
    """
    uses_format = _convert(document, contact_format, text, report)
    if "sorting_metadata" in document or "reverse_search_properties_mapping" in document:
        exact.parse_members(document)
        uses_format |= translate_search_metadata(
            document, contact_format, [] if report is None else report.untranslated_paths
        )
    return uses_format


def convert_search_result(
    result: JsonObject,
    member: str,
    index: int,
    contact_format: ContactFormat,
    text: bytes | None = None,
    report: ConversionReport | None = None,
) -> bool:
    """Convert the search result at `$.<member>[<index>]` alone, like `convert_response`.

    The translated paths start at the root of the whole response. `text` is the result's JSON.
    """
    return _convert(result, contact_format, text, report, result_location=(member, index))


def drop_backend_cards(document: JsonObject, format_names: tuple[str, ...]) -> None:
    """Remove the cards that the backend sent beside a jCard, which every format is made from."""
    for json_object in walk_objects(document):
        if json_object.get(JCARD_MEMBER):
            for name in format_names:
                json_object.pop(CARD_MEMBERS[name], None)


def find_used_formats(document: JsonObject, format_names: tuple[str, ...]) -> tuple[str, ...]:
    """Return those of the named formats in which the document has a card."""
    return tuple(
        name
        for name in format_names
        if any(CARD_MEMBERS[name] in json_object for json_object in walk_objects(document))
    )


def _convert(
    root: JsonObject,
    contact_format: ContactFormat,
    text: bytes | None,
    report: ConversionReport | None,
    result_location: _ResultLocation | None = None,
) -> bool:
    is_redacted_result = result_location is not None and "redacted" in root
    if report is not None or is_redacted_result or "objectClassName" not in root:
        exact.parse_members(root)
    redacted_text = exact.join(root["redacted"]) if "redacted" in root else b""
    found = _find_embedded(root, text or exact.join(root), redacted_text)
    entities, redacted_objects = found or _find_anywhere(root)
    conversions = _write_cards(entities, root, contact_format, result_location)

    uses_format = False
    if redacted_objects:
        converted_by_id = {id(converted.entity): converted for converted in conversions}
        rewriter = RedactionRewriter(converted_by_id, contact_format)
        is_only_at_top = redacted_text and len(redacted_objects) == 1 and result_location is None
        # A serialized translation would miss the replacement of a jCard inside `redacted`.
        if is_only_at_top and (found or not contains(redacted_text, _QUOTED_JCARD_MEMBER)):
            translate_top_level_member(root, redacted_text, rewriter)
        else:
            if not is_redacted_result:  # That is parsed already.
                exact.parse_nested(root)
            for scope in _build_scopes(root, redacted_objects, contact_format, result_location):
                rewriter.translate_scope(scope)
        for redacted_object, entries in rewriter.new_redacted_members:
            redacted_object["redacted"] = entries
            uses_format = True
        if report is not None:
            report.untranslated_paths += rewriter.untranslated_paths

    for converted in conversions:
        entity = converted.entity
        if report is not None and (contact := converted.contact):
            name = _describe_entity(entity)
            losses = contact_format.find_losses(contact, converted.card)
            report.losses += [(name, loss) for loss in losses]
        if converted.text:
            replace_member(entity, JCARD_MEMBER, contact_format.card_member, Raw(converted.text))
            uses_format = True
        else:
            del entity[JCARD_MEMBER]
    return uses_format


def _write_cards(
    entities: list[JsonObject],
    root: JsonObject,
    contact_format: ContactFormat,
    result_location: _ResultLocation | None,
) -> list[ConvertedEntity]:
    """Write the card of each entity, without changing the entity."""
    ids_with_redacted_name = None  # found only if a contact lacks a full name

    def is_name_redacted(entity: JsonObject) -> bool:
        nonlocal ids_with_redacted_name
        if ids_with_redacted_name is None:
            ids_with_redacted_name = _find_redacted_names(root, contact_format, result_location)
        return id(entity) in ids_with_redacted_name

    return [convert_entity(entity, contact_format, is_name_redacted) for entity in entities]


def _find_redacted_names(
    root: JsonObject, contact_format: ContactFormat, result_location: _ResultLocation | None
) -> set[int]:
    """Return the `id()` of each entity whose full name may have been redacted."""
    # A redaction with no path can cover a name too, and `_find_embedded` may miss those.
    _, redacted_objects = _find_anywhere(root)
    scopes = _build_scopes(root, redacted_objects, contact_format, result_location)
    return {id(entity) for scope in scopes for entity in find_entities_with_redacted_name(scope)}


def _build_scopes(
    root: JsonObject,
    redacted_objects: list[JsonObject],
    contact_format: ContactFormat,
    result_location: _ResultLocation | None,
) -> list[RedactionScope]:
    """Divide the objects that have `redacted` among the search results and the rest of `root`.

    Each search result is a scope of its own, so it converts the same alone as within its response.
    """
    card_member = contact_format.card_member
    if result_location is not None:
        return [RedactionScope(root, redacted_objects, card_member, result_location)]
    results = [
        ((member, index), result)
        for member, value in root.items()
        if is_search_results_member(member) and type(value) is list
        for index, result in enumerate(value)
        if type(result) is dict
    ]
    unassigned = {id(json_object): json_object for json_object in redacted_objects}
    has_nested_redactions = unassigned.keys() - {id(root), *(id(result) for _, result in results)}
    scopes = []
    for location, result in results:
        candidates = walk_objects(result) if has_nested_redactions else (result,)
        if assigned := [unassigned.pop(id(item)) for item in candidates if id(item) in unassigned]:
            scopes.append(RedactionScope(result, assigned, card_member, location))
    return [*scopes, RedactionScope(root, list(unassigned.values()), card_member)]


def _find_anywhere(document: JsonObject) -> _ObjectsToConvert:
    """Find the objects to convert by visiting every object: extensions can contain jCards too."""
    exact.parse_nested(document)
    entities, redacted_objects = [], []
    for json_object in walk_objects(document):
        if JCARD_MEMBER in json_object:
            entities.append(json_object)
        if "redacted" in json_object:
            redacted_objects.append(json_object)
    return entities, redacted_objects


def _find_embedded(root: JsonObject, text: bytes, redacted_text: bytes) -> _ObjectsToConvert | None:
    """Find the objects to convert among the embedded RDAP objects, skipping links and so on.

    That is several times faster than visiting every object, even if `text` has to be serialized
    for it. Returns None unless it accounts for every occurrence of "vcardArray" in `text`.
    `redacted_text` is the JSON of the root's own `redacted` member, if it has one.
    """
    occurrences = count(text, _JCARD_MEMBER_BYTES)
    split_levels = 0 if redacted_text else _MAX_SPLIT_LEVELS  # A path may test any member.
    for members in _MEMBERS_TO_FOLLOW:
        entities, redacted_objects = _follow_members(root, members, split_levels)
        missing = occurrences - len(entities)
        for owner in redacted_objects:
            entries = redacted_text if owner is root else exact.join(owner["redacted"])
            if contains(entries, _QUOTED_JCARD_MEMBER):
                return None
            missing -= count(entries, _JCARD_MEMBER_BYTES)
        if not missing:
            return entities, redacted_objects
    return None


def _follow_members(
    root: JsonObject, members: tuple[str, ...], split_levels: int
) -> _ObjectsToConvert:
    """Find the objects to convert in the root, its search results, and these members of each.

    For `split_levels` levels, a Raw member is only split. Below those it is parsed.
    """
    level: list[Any] = [root]
    if "objectClassName" not in root:
        level += [result for result in find_primary_objects(root) or () if result is not root]
    entities, redacted_objects = [], []
    while level:
        open_member = exact.split_member if split_levels > 0 else exact.parse_member
        children: list[Any] = []
        for node in level:
            if type(node) is dict:
                if JCARD_MEMBER in node:
                    entities.append(node)
                if "redacted" in node:
                    redacted_objects.append(node)
                for member in members:
                    if member in node:
                        value = open_member(node, member)
                        children += value if type(value) is list else [value]
        level, split_levels = children, split_levels - 1
    return entities, redacted_objects


def _describe_entity(entity: JsonObject) -> str:
    """Return an entity's handle, or else its first role, for use in a report."""
    roles = entity.get("roles")
    return str(entity.get("handle") or (roles[0] if type(roles) is list and roles else "entity"))
