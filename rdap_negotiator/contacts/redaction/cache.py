"""Caching the translation of a lookup's whole `redacted` member.

A registry sends the same few `redacted` members with all its domains, while the contacts differ.
The translation depends on the entities that the paths lead to, so a key is built in two steps:

1. From the member alone, work out what its paths can read. That is cached too.
2. Find those entities in this response. The key is the contact format, the member, and the
   location, roles and jCard of each entity.

Usually it matters only whether a name, a number or a street is blank, and not what it says. Such
values are masked in the key, so that different people's contacts share an entry. They stay in the
key if a path's filter could test them, or if the jCard is irregular.

A translation is not stored if it looked at a value of a card, which it may then quote, or if it
came near the end of its work budget, which depends on the rest of the response.
"""

import sys
from typing import Any, NamedTuple

from rdap_negotiator.contacts.cards import ConvertedEntity
from rdap_negotiator.contacts.formats import ContactFormat
from rdap_negotiator.contacts.jcard.addresses import STANDARD_PART_COUNT
from rdap_negotiator.contacts.jcard.parser import VALUE_TYPES
from rdap_negotiator.contacts.jcard.values import BLANK_TEXTS
from rdap_negotiator.contacts.model import COUNTRY, JCARD_MEMBER
from rdap_negotiator.contacts.redaction.entries import RedactionRewriter, iter_jcard_paths
from rdap_negotiator.contacts.redaction.jcard_paths import parse_jcard_path
from rdap_negotiator.contacts.redaction.scope import BASE_BUDGET, RedactionScope, find_entities
from rdap_negotiator.json import exact
from rdap_negotiator.json.cache import BoundedCache
from rdap_negotiator.json.exact import JsonObject, Raw, TooDeepError
from rdap_negotiator.jsonpath.budget import MAX_PATH_LENGTH, WorkBudget
from rdap_negotiator.jsonpath.evaluator import Evaluator
from rdap_negotiator.jsonpath.syntax import Filter, Query, UnresolvablePathError

_MAX_MEMBER_BYTES = 16 * 1024

# A stored translation used at most half the base budget. In another response only finding the
# entities can cost more, and by at most this much, so its budget would not have run out either.
_KEY_BUDGET = BASE_BUDGET // 20
_MIN_UNUSED_BUDGET = BASE_BUDGET // 2

# Where a value of one of these goes in the card does not depend on what it says.
_MASKED_PROPERTIES = frozenset({"fn", "org", "tel", "email", "url", "contact-uri"})
# The parser gives these texts a meaning, so they are never masked.
_SIGNIFICANT_TEXTS = BLANK_TEXTS | VALUE_TYPES | {"{}"}
_MASK = True  # No readable jCard has this in place of a text.


class _Dependencies(NamedTuple):
    """What the paths in one `redacted` member can read."""

    member: bytes  # serialized; the keys of its translations share this one copy
    entity_paths: tuple[str, ...] | None  # a path for each set of entities; None if it is anything
    reads_values: bool = False  # whether a filter may test a jCard's values
    leaves_entities: bool = False  # whether a path may look outside the member `entities`


class _Translated(NamedTuple):
    member: bytes | None  # serialized; None if it needs no change
    untranslated_paths: tuple[str, ...]


_Key = tuple[ContactFormat, bytes, bytes]  # the format, the member and the entities

DEPENDENCY_CACHE: BoundedCache[bytes, _Dependencies] = BoundedCache(2**20)
TRANSLATION_CACHE: BoundedCache[_Key, _Translated] = BoundedCache(4 * 2**20)


def translate_top_level_member(
    response: JsonObject, member: bytes, rewriter: RedactionRewriter
) -> None:
    """Like `rewriter.translate_scope`, for a response whose only `redacted` is at its top level.

    `member` is that member, serialized. The translation is Raw, and so immutable. The members
    of the response that are Raw stay so, and `entities` must not be one of them.
    """
    raw_members = {name: value for name, value in response.items() if type(value) is Raw}
    key = _build_key(response, member, rewriter)
    translated = key and TRANSLATION_CACHE.get(key)
    if not translated:
        translated = _translate(response, key, rewriter)
    response.update(raw_members)
    rewriter.untranslated_paths = list(translated.untranslated_paths)
    rewriter.new_redacted_members = (
        [] if translated.member is None else [(response, Raw(translated.member))]
    )


def _translate(response: JsonObject, key: _Key | None, rewriter: RedactionRewriter) -> _Translated:
    """Translate the member, and store the result if it is true of every response with this key."""
    exact.parse_members(response)
    scope = RedactionScope(response, [response], rewriter.contact_format.card_member)
    rewriter.translate_scope(scope)
    new_member = None
    if rewriter.new_redacted_members:
        new_member = exact.join(rewriter.new_redacted_members[0][1])
    translated = _Translated(new_member, tuple(rewriter.untranslated_paths))

    is_reusable = (
        not scope.evaluator.has_read_card_values
        and not scope.budget.has_run_out
        and scope.budget.remaining >= _MIN_UNUSED_BUDGET
    )
    if key and is_reusable and TRANSLATION_CACHE.record_miss(key):
        _store_translation(key, translated)
    return translated


def _store_translation(key: _Key, translated: _Translated) -> None:
    contact_format, member, entities = key
    new_member, paths = translated
    size = sum(map(sys.getsizeof, (member, entities, new_member, *paths)))
    key = contact_format, member, exact.shrink_to_fit(entities)
    stored = _Translated(new_member and exact.shrink_to_fit(new_member), paths)
    TRANSLATION_CACHE.put(key, stored, size)


def _build_key(response: JsonObject, member: bytes, rewriter: RedactionRewriter) -> _Key | None:
    """Build the key of the response's `redacted` member, or return None if it has none."""
    dependencies = _get_dependencies(member)
    if dependencies is None or dependencies.entity_paths is None:
        return None
    if dependencies.leaves_entities:
        exact.parse_members(response)
    evaluator = Evaluator(WorkBudget(_KEY_BUDGET))
    card_member = rewriter.contact_format.card_member
    locations_by_path = []
    descriptions = {}
    try:
        for text in dependencies.entity_paths:
            entities = find_entities(parse_jcard_path(text), response, card_member, evaluator)
            locations_by_path.append(list(entities))
            for location, entity in entities.items():
                if (converted := rewriter.converted_by_id.get(id(entity))) is None:
                    return None  # It has the backend's own card.
                if location not in descriptions:
                    descriptions[location] = _describe_entity(converted, dependencies)
        described = exact.join((locations_by_path, list(descriptions.values())))
    except (TooDeepError, UnresolvablePathError):
        return None
    return rewriter.contact_format, dependencies.member, described


# Step 1: what the paths can read


def _get_dependencies(member: bytes) -> _Dependencies | None:
    """Return the dependencies of a `redacted` member, or None if it is new or very large."""
    if len(member) > _MAX_MEMBER_BYTES:
        return None
    dependencies = DEPENDENCY_CACHE.get(member)
    if dependencies is None and DEPENDENCY_CACHE.record_miss(member):
        dependencies = _find_dependencies(exact.shrink_to_fit(member))
        size = len(member) + sum(map(sys.getsizeof, dependencies.entity_paths or ()))
        DEPENDENCY_CACHE.put(dependencies.member, dependencies, size)
    return dependencies


def _find_dependencies(member: bytes) -> _Dependencies:
    entity_paths = {}
    reads_values = leaves_entities = False
    evaluator = Evaluator(WorkBudget(BASE_BUDGET))
    for text in iter_jcard_paths(exact.loads(member)):
        if len(text) > MAX_PATH_LENGTH:
            return _Dependencies(member, entity_paths=None)
        try:
            path = parse_jcard_path(text)
        except UnresolvablePathError:
            continue  # It is invalid in every response.
        if path.entity_query is None or path.jcard_query is None:
            return _Dependencies(member, entity_paths=None)
        entity_paths[path.entity_query.text, path.descends] = text
        reads_values = reads_values or _may_test_values(path.jcard_query, evaluator)
        leaves_entities = leaves_entities or not _stays_in_entities(path.entity_query)
    return _Dependencies(member, tuple(entity_paths.values()), reads_values, leaves_entities)


def _stays_in_entities(query: Query) -> bool:
    """Return whether a query can read nothing outside the root's member `entities`."""
    if not query.is_fully_parsed or not query.segments:  # A filter may refer to the root.
        return False
    return query.segments[0].selectors == ("entities",) and not query.segments[0].descends


def _may_test_values(jcard_query: Query, evaluator: Evaluator) -> bool:
    """Return False if a query is invalid, or tests only each property's name and parameters."""
    if not jcard_query.is_fully_parsed:
        try:
            evaluator.find_nodes(jcard_query, [])
        except UnresolvablePathError:
            return evaluator.budget.has_run_out
        return True
    segments = jcard_query.segments
    return any(
        depth != 1 or segments[0].descends or segment.descends or _tests_more_than_head(selector)
        for depth, segment in enumerate(segments)
        for selector in segment.selectors
        if type(selector) is Filter
    )


def _tests_more_than_head(selector: Filter) -> bool:
    return any(
        condition.steps[:1] not in ((0,), (1,))
        for conditions in selector.alternatives
        for condition in conditions
    )


# Step 2: what they can read in one entity


def _describe_entity(converted: ConvertedEntity, dependencies: _Dependencies) -> tuple[Any, ...]:
    jcard = converted.entity[JCARD_MEMBER]
    is_masked = converted.is_plain and not dependencies.reads_values
    if is_masked:
        jcard = _mask_properties(jcard[1])
    return jcard, is_masked, converted.entity.get("roles"), converted.may_build_name


def _mask_properties(properties: list[Any]) -> list[Any]:
    """Return the properties of a plain jCard, with _MASK for each text that does not matter."""
    masked = []
    for name, parameters, value_type, value in properties:
        if name in _MASKED_PROPERTIES:
            value = _mask(value)
        elif name == "adr" and type(value) is list and len(value) == STANDARD_PART_COUNT:
            # The country goes to another member if it is a code.
            value = [part and _mask(part) for part in value[:COUNTRY]] + value[COUNTRY:]
        masked.append((name, parameters, value_type, value))
    return masked


def _mask(value: Any) -> Any:
    if type(value) is str:
        return value if value.strip().lower() in _SIGNIFICANT_TEXTS else _MASK
    return [_mask(item) for item in value] if type(value) is list else value
