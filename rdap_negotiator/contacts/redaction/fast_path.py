"""Translating the commonest paths without tracing: a common field of a well-formed jCard.

Most entries are those of ICANN's gTLD profile, which name one field of one entity. If the jCard
has that field at most once, the field can only be at its default path in the card, and the parsed
contact already tells whether it is blank. Each function here returns None when it is not sure,
and its caller then takes the general path.

It serves what cache.py cannot: search results, and members that do not recur. Without it, the
benchmark's unique lookups take 1.4 times the bytecode instructions. A property test checks that it
agrees with tracing.
"""

from collections.abc import Mapping
from enum import Enum

from rdap_negotiator.contacts.cards import ConvertedEntity
from rdap_negotiator.contacts.formats import ContactFormat
from rdap_negotiator.contacts.model import JCARD_MEMBER, Address
from rdap_negotiator.contacts.redaction.jcard_paths import JCardField, JCardPath
from rdap_negotiator.contacts.redaction.outcomes import ConversionOutcome
from rdap_negotiator.contacts.redaction.scope import RedactionScope
from rdap_negotiator.json.exact import JsonObject
from rdap_negotiator.jsonpath.syntax import UnresolvablePathError
from rdap_negotiator.rdap.objects import replace_member

# Each is a property and its positions. Those of `adr` are the street lines, locality, region and
# postcode.
_COMMON_FIELDS = frozenset(
    [(name, None) for name in ("fn", "org", "email")]
    + [("adr", positions) for positions in ((0, 1, 2), (3,), (4,), (5,))]
)
# The most blank properties or address parts to scan, since the budget is not charged for them.
_MAX_SCANNED_ITEMS = 10


class _FieldState(Enum):
    SHOWN = "shown"  # The card has its value, at the default path.
    ABSENT = "absent"  # The jCard lacks it, or has it blank.
    UNKNOWN = "unknown"  # Only tracing can tell.


def translate_entry(
    entry: JsonObject,
    owner: JsonObject,
    scope: RedactionScope,
    converted_by_id: Mapping[int, ConvertedEntity],
    contact_format: ContactFormat,
) -> JsonObject | None:
    """Translate a `redacted` entry that has one path, to a common field of one entity."""
    path_member = _find_sole_path_member(entry)
    if path_member is None:
        return None
    try:
        path = scope.start_path(entry[path_member])
        field = path.field
        if field is None or entry.get("pathLang", "jsonpath") != "jsonpath":
            return None
        matched = scope.match_entities(path, owner)
    except UnresolvablePathError:
        return None
    if len(matched.by_location) != 1 or matched.prefix is None:
        return None
    (entity,) = matched.by_location.values()
    converted = converted_by_id.get(id(entity))
    card_path = contact_format.locate_field(field)
    if converted is None or card_path is None:
        return None

    translated = entry.copy()
    translated[path_member] = (
        f"{matched.prefix}.{contact_format.card_member}{card_path.default_path}"
    )
    if path_member == "prePath":  # A removal is true if its whole map entry is absent.
        key = card_path.default_key
        used_keys = converted.card.get(card_path.map_name or "", ())
        return translated if key and not card_path.is_entry_part and key not in used_keys else None
    state = _find_field_state(converted, path, field, contact_format)
    if state is _FieldState.ABSENT and entry["method"] == "emptyValue":
        # A card has no empty values, so the field is now removed.
        replace_member(translated, "postPath", "prePath", translated["postPath"])
        translated["method"] = "removal"
        return translated
    return translated if state is _FieldState.SHOWN else None


def find_outcome(
    converted: ConvertedEntity, path: JCardPath, contact_format: ContactFormat
) -> ConversionOutcome | None:
    """Find what became of a common field that the jCard has, whether filled or blank."""
    field, contact = path.field, converted.contact
    if field is None or contact is None:
        return None
    card_path = contact_format.locate_field(field)
    state = _find_field_state(converted, path, field, contact_format)
    if card_path is None or state is _FieldState.UNKNOWN:
        return None
    if state is _FieldState.SHOWN:
        return ConversionOutcome(shown_paths=[card_path.default_path], has_value=True)
    if field.property_name in contact.entries or field.property_name in contact.blank_names:
        return ConversionOutcome(blank_paths=[card_path.default_path])
    return None


def _find_sole_path_member(entry: JsonObject) -> str | None:
    """Return the name of the entry's only path, if that suits its method and names a jCard."""
    if entry.get("method", "removal") == "removal":
        member, other_member = "prePath", "postPath"
    else:
        member, other_member = "postPath", "prePath"
    if other_member in entry or "replacementPath" in entry:
        return None
    text = entry.get(member)
    return member if type(text) is str and JCARD_MEMBER in text else None


def _find_field_state(
    converted: ConvertedEntity, path: JCardPath, field: JCardField, contact_format: ContactFormat
) -> _FieldState:
    contact, name, positions = converted.contact, field.property_name or "", field.positions
    if (
        not path.is_exact
        or (name, positions) not in _COMMON_FIELDS
        or (positions and contact_format.address_layouts)
        or contact is None
        or not contact.is_plain
        or len(contact.blank_names) > _MAX_SCANNED_ITEMS
    ):
        return _FieldState.UNKNOWN
    values = contact.entries.get(name)
    if not values:
        has_built_name = name == "fn" and "name" in converted.card
        return _FieldState.UNKNOWN if has_built_name else _FieldState.ABSENT
    if len(values) > 1 or name in contact.blank_names:
        return _FieldState.UNKNOWN  # The property is repeated.
    value = values[0][0]
    if positions:
        return _find_address_state(value, positions)
    has_units = name == "org" and len(value) > 1
    return _FieldState.UNKNOWN if has_units else _FieldState.SHOWN


def _find_address_state(address: Address, positions: tuple[int, ...]) -> _FieldState:
    if len(address.parts) > _MAX_SCANNED_ITEMS:
        return _FieldState.UNKNOWN
    filled_parts = dict(address.parts)
    if positions[-1] in filled_parts:
        return _FieldState.SHOWN
    if filled_parts.keys().isdisjoint(positions):
        return _FieldState.ABSENT
    return _FieldState.UNKNOWN  # a box or a suite, but no street
