"""The format-neutral Contact, which the jCard reader produces and every card writer consumes."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any

from msgspec import Struct, field

from rdap_negotiator.json.exact import JsonObject

JCARD_MEMBER = "vcardArray"

# The positions in an `adr` value (RFC 6350, 6.3.1), and their names in `contacts.address_layouts`.
BOX, EXTENDED, STREET, LOCALITY, REGION, POSTCODE, COUNTRY = range(7)
ADDRESS_PART_NAMES = ("box", "extended", "street", "locality", "region", "postcode", "country")

# Maps the number of parts in an `adr` to the standard position of each of those parts.
AddressLayouts = Mapping[int, Sequence[int]]
NO_LAYOUTS: AddressLayouts = MappingProxyType({})

# The non-blank parts of a structured value (`adr`, `n` or `org`), as (position, text) pairs.
ValueParts = list[tuple[int, str]]

# A normalized jCard property: [name, parameters, value type, value].
JCardProperty = list[Any]

# The types of a `tel` property that say what the number is for.
PHONE_TYPES = ("voice", "fax", "cell", "text", "video", "pager", "textphone", "main-number")


class UnreadableJCardError(ValueError):
    """A jCard cannot be read without guessing or dropping something.

    The message is shown to clients in a notice, so it never contains contact data.
    """


class Parameters(Struct, frozen=True):
    """The parsed parameters of one jCard property."""

    types: tuple[str, ...] = ()
    pref: int | None = None
    language: str | None = None
    altid: str | None = None
    other: JsonObject = field(default_factory=dict)  # the rest, and an invalid pref or language
    affects_order: bool = False  # whether pref, language or altid is set


NO_PARAMETERS = Parameters()


class Address(Struct):
    """An `adr` value, combined with its label, country code, coordinates and time zone."""

    parts: ValueParts  # at the seven standard positions
    full: str = ""  # the whole address as text, normally from the `label` parameter
    country_code: str = ""
    coordinates: str = ""
    time_zone: str = ""
    sent_part_count: int = len(ADDRESS_PART_NAMES)
    rfc9554_parts: ValueParts | None = None  # the parts as sent, if there were RFC 9554's eighteen


# One value of a property, with its parameters. The value is an Address for `adr`, ValueParts for
# `n`, a list for `org` (the name, which may be "", and then the units), and otherwise a string.
Entry = tuple[Any, Parameters]

# The entries of each jCard property name, with the preferred entry first.
Entries = dict[str, list[Entry]]


class Contact(Struct):
    """Everything that one jCard says."""

    entries: Entries
    unmapped: list[JCardProperty]  # what neither the RDAP profile nor `jscard` has a member for
    blank_names: list[str]  # the names of the properties that were sent with no value
    language: str | None = None
    localized: dict[str, Entries] | None = None  # a complete copy of `entries` for each language
    # Whether each property became one entry, in order: the jCard is well formed, and has no
    # unmapped property, non-standard address or parameter that affects the order.
    is_plain: bool = True
    has_nonstandard_address: bool = False  # whether an `adr` is not in the seven standard parts


def build_map_key(base_key: str, index: int) -> str:
    """Return the key of a repeated value: `voice`, `voice-1`, `voice-2` (draft -27, 3.1.12)."""
    return f"{base_key}-{index}" if index else base_key


def is_voice_number(types: Sequence[str]) -> bool:
    """Return whether a `tel` with these types is for voice, which is vCard's default."""
    return "voice" in types or not any(type_name in PHONE_TYPES for type_name in types)
