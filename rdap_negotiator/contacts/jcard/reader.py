"""Reads a jCard into a Contact, losing nothing.

Most jCards are well formed and have only common properties, so the reader first runs over the
jCard's own array of properties. At the first surprise it starts again, with the same code, on the
output of `parser.normalize_properties`.
"""

from collections.abc import Callable
from typing import Any

from rdap_negotiator.contacts.jcard.addresses import (
    ADDRESS_PROPERTIES,
    STANDARD_PART_COUNT,
    attach_to_address,
    read_address,
)
from rdap_negotiator.contacts.jcard.parser import (
    FREE_TEXT_PROPERTIES,
    URI_PROPERTIES,
    VALUE_TYPES,
    normalize_properties,
)
from rdap_negotiator.contacts.jcard.values import (
    BLANK_TEXTS,
    build_all_parameters,
    normalize_parameters,
    read_name_parts,
    read_organization,
    read_parameters,
)
from rdap_negotiator.contacts.jcard.variants import arrange_entries
from rdap_negotiator.contacts.model import (
    NO_LAYOUTS,
    NO_PARAMETERS,
    Address,
    AddressLayouts,
    Contact,
    Entries,
    JCardProperty,
    UnreadableJCardError,
)
from rdap_negotiator.contacts.value_formats import (
    normalize_email,
    normalize_link,
    normalize_uri,
    parse_language_tag,
)
from rdap_negotiator.json.exact import JsonObject, TooDeepError

# For each text property that has a format, the function that gives a value that format. It returns
# None for a value that cannot have it.
_TEXT_FORMATS: dict[str, Callable[[str], str | None]] = {
    "email": normalize_email,
    "lang": parse_language_tag,
    **dict.fromkeys(URI_PROPERTIES, normalize_uri),
    **dict.fromkeys(("url", "contact-uri"), normalize_link),
}
_TEXT_PROPERTIES = FREE_TEXT_PROPERTIES.union(_TEXT_FORMATS)
_KNOWN_VERSIONS = ("4.0", "3.0", "2.1", "4", "", 4, 3, None)

# Each attachment searches all the addresses, so this keeps the time linear in the jCard's size.
_MAX_ADDRESS_ATTACHMENTS = 50


class _NeedsNormalizingError(Exception):
    """The jCard must go through `normalize_properties` before it can be read."""


def read_contact(
    jcard: Any, layouts: AddressLayouts = NO_LAYOUTS, roles: Any = None
) -> Contact | None:
    """Read a jCard, or return None if it is empty.

    `roles` is the entity's `roles` member, which decides the email address that comes first.
    Raises UnreadableJCardError rather than lose anything.
    """
    try:
        try:
            tag, properties = jcard
            if tag == "vcard" and properties and type(properties) is list:
                return _read_properties(properties, layouts, roles, is_normalized=False)
        except (_NeedsNormalizingError, TypeError, ValueError):
            pass
        properties = list(normalize_properties(jcard))
        if not properties:
            return None
        return _read_properties(properties, layouts, roles, is_normalized=True)
    except (RecursionError, TooDeepError):
        raise UnreadableJCardError("it is nested too deeply") from None


def _read_properties(  # noqa: C901 (calls cost time here)
    properties: list[Any], layouts: AddressLayouts, roles: Any, *, is_normalized: bool
) -> Contact:
    entries: Entries = {}
    contact = Contact(entries, [], [])
    uncommon: list[JCardProperty] = []
    has_order_parameters = has_repeats = False
    value: Any  # empty for a blank property, and None for one that cannot become an entry
    for jcard_property in properties:
        name, raw_parameters, value_type, raw_value = jcard_property
        if (value_type not in VALUE_TYPES or type(jcard_property) is dict) and not is_normalized:
            raise _NeedsNormalizingError
        if name in _TEXT_PROPERTIES and isinstance(raw_value, str):
            if raw_value.strip() in BLANK_TEXTS:
                value = ""
            else:
                value = _TEXT_FORMATS[name](raw_value) if name in _TEXT_FORMATS else raw_value
        elif name == "version" and raw_value in _KNOWN_VERSIONS and not raw_parameters:
            continue
        elif name == "adr":
            value, raw_parameters = _read_address_property(
                contact, raw_parameters, raw_value, layouts, is_normalized=is_normalized
            )
        else:
            value = _read_value(name, raw_value, is_normalized=is_normalized)
        if value is None:
            uncommon.append([name, normalize_parameters(raw_parameters), value_type, raw_value])
            continue

        parameters = NO_PARAMETERS
        if raw_parameters:
            parameters = read_parameters(raw_parameters)
            has_order_parameters |= parameters.affects_order
        if not value:
            contact.blank_names.append(name)
            if parameters.other and parameters.other.keys() != {"group"}:  # They may carry data.
                uncommon.append([name, build_all_parameters(parameters), value_type, ""])
        elif name in entries:
            entries[name].append((value, parameters))
            has_repeats = True
        else:
            entries[name] = [(value, parameters)]

    if is_normalized or uncommon or has_order_parameters:
        contact.is_plain = False
        _add_uncommon_properties(contact, uncommon)
    if has_repeats or has_order_parameters:
        arrange_entries(contact, roles, has_order_parameters=has_order_parameters)
    return contact


def _read_value(name: str, value: Any, *, is_normalized: bool) -> Any:
    """Return the value for an Entry: empty if it is blank, or None if it cannot become one."""
    if name == "org" and type(value) is str and value.strip():
        return [value]
    if name in ("org", "n"):
        if not is_normalized:
            _require_flat_value(value)
        return read_organization(value) if name == "org" else read_name_parts(value)
    if not is_normalized:
        raise _NeedsNormalizingError
    return None


def _read_address_property(
    contact: Contact,
    raw_parameters: Any,
    value: Any,
    layouts: AddressLayouts,
    *,
    is_normalized: bool,
) -> tuple[Address | str, JsonObject | None]:
    """Return an address, or "" if it is blank, and the parameters that are not part of it."""
    address, other_parameters = read_address(raw_parameters, value, layouts)
    if address.sent_part_count != STANDARD_PART_COUNT or STANDARD_PART_COUNT in layouts:
        if not is_normalized:
            _require_flat_value(value)
        contact.is_plain = False
        contact.has_nonstandard_address = True
    has_data = (
        address.full
        or address.parts
        or address.country_code
        or address.coordinates
        or address.time_zone
    )
    return address if has_data else "", other_parameters


def _require_flat_value(value: Any) -> None:
    """Leave an array of anything but strings to the parser: it could contain another property."""
    if type(value) is list and set(map(type, value)) != {str}:
        raise _NeedsNormalizingError


def _add_uncommon_properties(contact: Contact, properties: list[JCardProperty]) -> None:
    """Store the card's language and what belongs to an address. The rest becomes unmapped."""
    addresses = contact.entries.get("adr", [])
    attachment_count = 0
    for jcard_property in properties:
        name, raw_parameters, _, value = jcard_property
        is_mapped = False
        if name == "language" and not raw_parameters:
            language = parse_language_tag(value)
            contact.language = contact.language or language
            is_mapped = language is not None and language == contact.language
        elif name in ADDRESS_PROPERTIES and attachment_count < _MAX_ADDRESS_ATTACHMENTS:
            attachment_count += 1
            is_mapped = attach_to_address(addresses, name, (value, read_parameters(raw_parameters)))
        if not is_mapped:
            contact.unmapped.append(jcard_property)
    if addresses:
        contact.entries["adr"] = addresses
