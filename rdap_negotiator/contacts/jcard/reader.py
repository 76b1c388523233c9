"""The one lenient jCard reader."""

from collections.abc import Callable
from typing import Any

from rdap_negotiator.contacts import formats, values, variants
from rdap_negotiator.contacts.addresses import ATTACHED, PLAIN_LENGTH, attach, read_address
from rdap_negotiator.contacts.jcard.parser import URI_PROPERTIES, VALUE_TYPES, normalize_properties
from rdap_negotiator.contacts.model import (
    NO_LAYOUTS,
    NO_PARAMETERS,
    Contact,
    Entries,
    Layouts,
    Property,
    UnreadableError,
)
from rdap_negotiator.contacts.values import BLANK_TEXTS
from rdap_negotiator.json.exact import TooDeepError

_FREE_TEXTS = frozenset({"fn", "kind", "tel", "title", "role", "note", "nickname"})
_FORMATS: dict[str, Callable[[str], str | None]] = {
    "email": formats.mailbox,
    "lang": formats.language_tag,
    **dict.fromkeys(URI_PROPERTIES, formats.uri),
    **dict.fromkeys(("url", "contact-uri"), formats.link),
}
_VERSIONS = ("4.0", "3.0", "2.1", "4", "", 4, 3, None)

# Past these a jCard would cost more than linear time. No real one comes near.
_MOST_ATTACHED = 50


class _IrregularError(Exception):
    """The jCard needs `normalize_properties` first."""


def read_contact(jcard: Any, layouts: Layouts = NO_LAYOUTS, roles: Any = None) -> Contact | None:
    """Read a jCard; None if it is empty. Raises UnreadableError rather than lose anything.

    `roles` are those of its entity, which decide the mailbox that comes first.
    """
    try:
        try:
            tag, properties = jcard
            if tag == "vcard" and properties and type(properties) is list:
                return _read(properties, layouts, roles)
        except (_IrregularError, TypeError, ValueError):
            pass  # Most jCards are well formed, so it pays to try before looking.
        properties = list(normalize_properties(jcard))
        return _read(properties, layouts, roles, is_regular=True) if properties else None
    except (RecursionError, TooDeepError):
        raise UnreadableError("it is nested too deeply") from None


def _read(properties: list[Any], layouts: Layouts, roles: Any, is_regular: bool = False) -> Contact:
    is_filled: object
    entries: Entries = {}
    contact = Contact(entries, [], [])
    rare = []
    ranks = repeats = False
    for name, raw, value_type, value in properties:
        if value_type not in VALUE_TYPES and not is_regular:
            raise _IrregularError
        if name in _FREE_TEXTS and isinstance(value, str):
            is_filled = value.strip() not in BLANK_TEXTS
        elif name == "version" and value in _VERSIONS and not raw:
            continue
        elif name in _FORMATS and isinstance(value, str):
            if is_filled := value.strip() not in BLANK_TEXTS:
                text, value = value, _FORMATS[name](value)
                if value is None:
                    rare.append([name, values.parameter_object(raw), value_type, text])
                    continue
        elif name == "org":
            if type(value) is str and value.strip():
                is_filled = value = [value]
            else:
                _check_flat(value, is_regular)
                is_filled = value = values.organization(value)
        elif name == "adr":
            value, raw = read_address(raw, sent := value, layouts)
            if value.length != PLAIN_LENGTH:
                _check_flat(sent, is_regular)
                contact.is_plain, contact.has_odd_address = False, True
            is_filled = (
                value.full
                or value.parts
                or value.country_code
                or value.coordinates
                or value.time_zone
            )
        elif name == "n":
            _check_flat(value, is_regular)
            is_filled = value = values.name_parts(value)
        elif is_regular:
            rare.append([name, raw, value_type, value])
            continue
        else:
            raise _IrregularError

        if raw:
            parameters = values.read_parameters(raw)
            ranks = ranks or parameters.ranks
        else:
            parameters = NO_PARAMETERS
        if not is_filled:
            contact.blanks.append(name)
            if parameters.other.keys() - {"group"}:  # A parameter may hold data too.
                rare.append([name, values.all_parameters(parameters), value_type, ""])
        elif name in entries:
            entries[name].append((value, parameters))
            repeats = True
        else:
            entries[name] = [(value, parameters)]

    if is_regular or rare or ranks:
        contact.is_plain = False
        _place_rare(contact, rare)
    if repeats or ranks:
        variants.arrange(contact, ranks, roles)
    return contact


def _check_flat(value: Any, is_regular: bool) -> None:
    """A value that is more than a list of strings could hide another property."""
    if not is_regular and type(value) is list and set(map(type, value)) != {str}:
        raise _IrregularError


def _place_rare(contact: Contact, properties: list[Property]) -> None:
    addresses = contact.entries.get("adr", [])
    attached = 0
    for jcard_property in properties:
        name, raw, _, value = jcard_property
        is_placed = False
        if name == "language" and not raw:
            tag = formats.language_tag(value)
            contact.language = contact.language or tag
            is_placed = tag is not None and tag == contact.language
        elif name in ATTACHED and attached < _MOST_ATTACHED:
            attached += 1
            is_placed = attach(addresses, name, (value, values.read_parameters(raw)))
        if not is_placed:
            contact.unmapped.append(jcard_property)
    if addresses:
        contact.entries["adr"] = addresses
