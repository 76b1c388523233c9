"""Splitting a JSONPath at `vcardArray`, and reading from its syntax which field it names.

This is the first step for every path, and it looks at no response. It matters most for a removed
field, whose path selects nothing, so that evaluating it reveals nothing either.

A jCard is `["vcard", [property, ...]]`, and a property is `[name, parameters, type, value]`:

    $.entities[0]  .vcardArray  [1]         [?(@[0]=='adr')]  [3]        [5]
    the entities                properties  one property      its value  a position: the postcode
"""

from collections.abc import Sequence
from typing import NamedTuple

from msgspec import Struct

from rdap_negotiator.contacts.jcard.parser import PROPERTY_ALIASES
from rdap_negotiator.contacts.model import ADDRESS_PART_NAMES, JCARD_MEMBER, PHONE_TYPES
from rdap_negotiator.jsonpath.syntax import (
    WILDCARD,
    Condition,
    Filter,
    Query,
    Segment,
    Selector,
    UnresolvablePathError,
    build_query,
    cache_by_path,
    find_sole_condition,
    parse_query,
    parse_query_in_halves,
)


class JCardField(NamedTuple):
    """A field of a jCard: a property, its value, part of that value, or one of its parameters."""

    property_name: str | None = None  # None for the whole jCard
    phone_type: str | None = None  # of a `tel`, such as "voice" or "fax"
    is_subset: bool = False  # whether further conditions choose among such properties
    is_value: bool = False  # whether it is the property's value, and not the whole property
    positions: tuple[int, ...] | None = None  # within a structured value
    parameter: str | None = None


class JCardPath(Struct, frozen=True, eq=False):
    """A path that may lead into jCards. If it cannot be split, only `query` is set."""

    query: Query  # the whole path
    entity_query: Query | None = None  # the part before `vcardArray`
    jcard_query: Query | None = None  # the part after it, with a jCard as its `$`
    descends: bool = False  # whether it is `..vcardArray`, at any depth below `entity_query`
    field: JCardField | None = None  # None if the syntax does not identify one
    is_exact: bool = False  # whether it selects just that field in every well-formed jCard


@cache_by_path(max_bytes=4 * 2**20)
def parse_jcard_path(text: str) -> JCardPath:
    """Parse a path, and split it where it enters a jCard. Raises UnresolvablePathError."""
    query = parse_query_in_halves(text, f".{JCARD_MEMBER}")
    for index, segment in enumerate(query.segments):
        if segment.selectors == (JCARD_MEMBER,):
            return _split_query(query, index)
        if segment.descends and JCARD_MEMBER not in text and _selects_property(segment):
            # Read `$..[?@[0]=='fn']` as `$..vcardArray[1][?@[0]=='fn']`.
            before = text[: segment.offset].strip()
            after = text[segment.offset :].removeprefix("..")
            return parse_jcard_path(f"{before}..{JCARD_MEMBER}[1]{after}")
    return JCardPath(query)


def _split_query(query: Query, index: int) -> JCardPath:
    """Split a query at the segment with this index, which is the one that names `vcardArray`."""
    before = query.segments[:index]
    boundary, *after = query.segments[index:]
    rest = query.text[after[0].offset :] if after else ""
    jcard_query, field, is_exact = _parse_jcard_query("$" + rest)
    if not jcard_query.is_fully_parsed and "$" in rest:
        return JCardPath(query)  # A filter looks outside the jCard, so it needs the real root.
    return JCardPath(
        query,
        entity_query=build_query(query.text[: boundary.offset].strip(), before),
        jcard_query=jcard_query,
        descends=boundary.descends,
        field=field,
        is_exact=is_exact,
    )


@cache_by_path(max_bytes=2**20)
def _parse_jcard_query(text: str) -> tuple[Query, JCardField | None, bool]:
    """Parse the part after `vcardArray`, into `jcard_query`, `field` and `is_exact`."""
    query = parse_query(text)
    try:
        field = _identify_field(query.segments)
    except UnresolvablePathError:
        return query, None, False
    return query, field, _is_exact(query.segments, field)


def _is_exact(segments: Sequence[Segment], field: JCardField) -> bool:
    """Tell whether the segments are `[1][?@[0]=='name'][3]`, with at most one more."""
    if len(segments) not in (3, 4):
        return False
    properties, chosen_property, value = segments[:3]
    return (
        _is_index(properties, 1)
        and find_sole_condition(chosen_property) == Condition((0,), "==", field.property_name)
        and _is_index(value, 3)
    )


def _is_index(segment: Segment, index: int) -> bool:
    return segment.selectors == (index,) and not segment.descends


# Each `_identify` function raises UnresolvablePathError if the syntax does not name one field.


def _identify_field(segments: Sequence[Segment]) -> JCardField:
    """Identify the field that the segments after `vcardArray` name."""
    if segments and not segments[0].descends:  # `..` may skip the list of properties.
        if segments[0].selectors not in ((1,), (WILDCARD,)):
            raise UnresolvablePathError
        segments = segments[1:]
    if not segments or (len(segments) == 1 and segments[0].selectors == (WILDCARD,)):
        return JCardField()
    return _identify_part(_identify_property(segments[0]), segments[1:])


def _identify_part(field: JCardField, segments: Sequence[Segment]) -> JCardField:
    """Narrow a whole property to the part that the segments after its filter name."""
    if any(segment.descends for segment in segments):
        raise UnresolvablePathError
    match [segment.selectors for segment in segments]:
        case []:
            return field
        case [(1,)]:  # One registrar points at the parameters of `fn` where it means the value.
            return field
        case [(1,), (str(parameter),)]:  # [1].label
            return field._replace(parameter=parameter.lower())
        case [(3 | -1,)]:  # [3]
            return field._replace(is_value=True)
        case [(3,), selectors] | [(3,), selectors, (int() | slice(),)]:  # [3][:3] or [3][2][0]
            return field._replace(is_value=True, positions=_identify_positions(selectors))
    raise UnresolvablePathError


def _identify_positions(selectors: Sequence[Selector]) -> tuple[int, ...]:
    """Identify the positions that indexes and slices select in a value of seven parts."""
    all_positions = range(len(ADDRESS_PART_NAMES))
    positions: set[int] = set()
    for selector in selectors:
        if type(selector) is slice:
            positions.update(all_positions[selector])
        elif type(selector) is int and -len(all_positions) <= selector < len(all_positions):
            positions.add(all_positions[selector])
        else:
            raise UnresolvablePathError
    if not positions:
        raise UnresolvablePathError
    return tuple(sorted(positions))


def _selects_property(segment: Segment) -> bool:
    try:
        _identify_property(segment)
    except UnresolvablePathError:
        return False
    return True


def _identify_property(segment: Segment) -> JCardField:
    """Identify the property that a filter selects. All its alternatives must name the same."""
    selector = segment.selectors[0]
    if len(segment.selectors) > 1 or type(selector) is not Filter:
        raise UnresolvablePathError
    fields = {_identify_alternative(conditions) for conditions in selector.alternatives}
    if len(fields) == 1:
        return fields.pop()
    names = {field.property_name for field in fields}
    if len(names) > 1:
        raise UnresolvablePathError
    if fields == {JCardField("tel", "voice"), JCardField("tel", "fax")}:
        return JCardField("tel")  # In a card, every number has one of those two keys.
    return JCardField(names.pop(), is_subset=True)


def _identify_alternative(conditions: Sequence[Condition]) -> JCardField:
    """Identify the property that meets all of these conditions."""
    names, types, has_other_conditions = _classify_conditions(conditions)
    phone_type = next((feature for feature in PHONE_TYPES if feature in types), None)
    if phone_type:
        names.add("tel")
    if len(names) != 1:
        raise UnresolvablePathError
    has_other_types = bool(types - {phone_type})
    return JCardField(names.pop(), phone_type, is_subset=has_other_conditions or has_other_types)


def _classify_conditions(conditions: Sequence[Condition]) -> tuple[set[str], set[str], bool]:
    """Return the property names and the types that are required, and whether anything else is."""
    names: set[str] = set()
    types: set[str] = set()
    has_other_conditions = False
    for condition in conditions:
        if condition.operator not in ("==", "in"):
            has_other_conditions = True
            continue
        literal = str(condition.literal).lower()
        match condition.steps:
            case (0,):
                name, implied_type = PROPERTY_ALIASES.get(literal, (literal, None))
                names.add(name)
                if implied_type:
                    types.add(implied_type)
            case (1, str(parameter), *_) if parameter.lower() == "type":
                types.add(literal)
            case (1, str(parameter)) if parameter.lower() == "pref" and literal == "1":
                pass  # The preferred value is the one under the default key.
            case _:
                has_other_conditions = True
    return names, types, has_other_conditions
