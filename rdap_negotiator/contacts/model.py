"""The neutral contact: what the reader makes of a jCard, and both writers start from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any

from rdap_negotiator.json.exact import JsonObject

JCARD = "vcardArray"

# The positions of `adr` (RFC 6350, 6.3.1), and their words in `contacts.address_layouts`.
BOX, EXTENDED, STREET, LOCALITY, REGION, POSTCODE, COUNTRY = range(7)
ADDRESS_PARTS = ("box", "extended", "street", "locality", "region", "postcode", "country")

# By the number of parts in an `adr`: the position that each part stands for.
Layouts = Mapping[int, Sequence[int]]
NO_LAYOUTS: Layouts = MappingProxyType({})

# The values of a structured property that are not blank, each with its position.
Parts = list[tuple[int, str]]

# A jCard property in its regular shape: name, parameters, value type and one value.
Property = list[Any]

# The member names and indexes that lead to a JSON value.
Location = tuple[str | int, ...]


class UnreadableJCardError(ValueError):
    """A jCard cannot be read without guessing or dropping something. Holds no contact data."""


@dataclass(frozen=True, slots=True)
class Parameters:
    types: tuple[str, ...] = ()
    pref: int | None = None
    language: str | None = None
    altid: str | None = None
    other: JsonObject = field(default_factory=dict)
    ranks: bool = False  # whether pref, language or altid is set


NO_PARAMETERS = Parameters()


@dataclass(slots=True)
class Address:
    parts: Parts
    full: str = ""
    country_code: str = ""
    coordinates: str = ""
    time_zone: str = ""
    length: int = len(ADDRESS_PARTS)  # the number of parts that were sent
    detailed: Parts | None = None  # the parts as sent, if they are the eighteen of RFC 9554


# The value is an Address for `adr`, Parts for `n`, and else a string. For `org` it is a list:
# the name, which may be "", and then the units.
Entry = tuple[Any, Parameters]
Entries = dict[str, list[Entry]]


@dataclass(slots=True)
class Contact:
    entries: Entries  # by jCard property name, the preferred entry first
    unmapped: list[Property]  # what neither the RDAP profile nor `jscard` has a member for
    blanks: list[str]  # the names of properties that came with no value
    language: str | None = None
    localized: dict[str, Entries] | None = None  # all of `entries`, as seen in each language
    is_plain: bool = True  # well formed, with no rare property, odd address or ranked value
    has_odd_address: bool = False  # one that has not seven parts


def numbered(key: str, position: int) -> str:
    """The map key of a repeated value: `voice`, `voice-1`, `voice-2` (draft -27, 3.1.12)."""
    return f"{key}-{position}" if position else key


UnreadableError = UnreadableJCardError  # SHIM
