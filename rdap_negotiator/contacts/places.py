"""Where each form keeps what a jCard path points at (draft -27, Appendix A)."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from rdap_negotiator.contacts import jscard, jscontact, jsonpath, lossless, model
from rdap_negotiator.contacts.addresses import COUNTRY_PROPERTY
from rdap_negotiator.contacts.pointers import Pointer

_is_shorthand = re.compile("[A-Za-z_][A-Za-z0-9_]*").fullmatch


@dataclass(frozen=True, slots=True)
class Place:
    """`tails` are paths below the card, or below the entries of its map `member`.

    The first is the usual place; the others are where the value goes in some cards.
    """

    tails: tuple[str, ...]
    member: str | None = None
    key: str | None = None  # the plain key; None for every entry
    is_part: bool = False  # whether the entry outlives the value
    parsed: tuple[tuple[jsonpath.Segment, ...], ...] = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "parsed", tuple(jsonpath.parse("$" + it) for it in self.tails))

    def path(self, keys: Sequence[str] = (), tail: int = 0) -> str:
        if self.member is None:
            return self.tails[tail]
        keys = keys or [self.key or "*"]
        if len(keys) == 1 and (keys[0] == "*" or _is_shorthand(keys[0])):
            entry = "." + keys[0]
        else:
            entry = "[" + ",".join(f"'{key}'" for key in keys) + "]"
        return f".{self.member}{entry}{self.tails[tail]}"


def in_profile(pointer: Pointer) -> Place | None:
    maps = {name: lossless.MAPS[name][:2] for name in ("email", "url", "contact-uri")}
    return _in_jscontact(pointer, jscontact.NAME_KINDS, maps)


def in_lossless(pointer: Pointer) -> Place | None:
    if pointer.name in ("geo", "tz"):
        return _address_part(".coordinates" if pointer.name == "geo" else ".timeZone")
    maps = {name: row[:2] for name, row in lossless.MAPS.items()}
    return _in_jscontact(pointer, lossless.NAME_KINDS, maps)


def _in_jscontact(
    pointer: Pointer, name_kinds: Sequence[str], maps: Mapping[str, tuple[str, str]]
) -> Place | None:
    name, positions = pointer.name, pointer.positions
    if name == "fn" and pointer.parameter is None:
        return Place((".name.full",))
    if name == "n" and pointer.parameter is None:
        if positions is None:
            return Place((".name",))
        kinds = [name_kinds[at] for at in positions if at < len(name_kinds)]
        return Place((f".name.components{_among('kind', kinds)}",)) if kinds else None
    if name == "adr" and pointer.parameter == "label":
        return _address_part(".full")
    if name == "adr" and positions is not None:
        if positions[-1] < model.STREET:
            return None  # Box and suite lines cannot be told from the street's.
        kinds = [jscontact.ADDRESS_KINDS[at] for at in positions]
        return _address_part(f".components{_among('kind', kinds)}", positions)
    return _common(pointer, {**maps, "tel": ("phones", "number")})


def in_jscard(pointer: Pointer) -> Place | None:
    name, positions = pointer.name, pointer.positions
    members = {"fn": ".fullName", "note": ".notes", "nickname": ".nickNames"}
    members["lang"] = ".preferredContactLanguages"
    if name in members and pointer.parameter is None:
        return Place((members[name],))
    if name == "n" and pointer.parameter is None:
        types = [jscard.NAME_TYPES[at] for at in positions or ()]
        return Place((".name" + (_among("type", types) if types else ""),))
    if name in ("geo", "tz"):
        return _address_part(".coordinates" if name == "geo" else ".timeZone")
    if name == "adr" and pointer.parameter == "label":
        return _address_part(".fullAddress")
    if name == "adr" and positions is not None:
        lines = [jscard.STREET_TYPES[at] for at in positions if at in jscard.STREET_TYPES]
        named = [jscard.ADDRESS_MEMBERS[at] for at in positions if at in jscard.ADDRESS_MEMBERS]
        if lines and len(lines) < len(jscard.STREET_TYPES):
            return None if named else _address_part(f".street{_among('type', lines)}")
        named = ["street", *named] if lines else named
        return _address_part("." + named[0] if len(named) == 1 else str(named), positions)
    maps = {name: (row[0], row[2]) for name, row in jscard.MAPS.items()}
    return _common(pointer, {**maps, "tel": ("phones", "phone")})


def _common(pointer: Pointer, maps: Mapping[str, tuple[str, str]]) -> Place | None:
    name = pointer.name
    if name == COUNTRY_PROPERTY or (name, pointer.parameter) == ("adr", "cc"):
        return _address_part(".countryCode")
    if pointer.parameter is not None:
        return None
    if name is None:
        return Place(("",))
    if name == "kind":
        return Place((".kind",))
    if name == "adr":
        return Place(("",), "addresses", "addr")
    if name == "org" and (pointer.positions is None or pointer.positions[0] == 0):
        return Place((".name" if pointer.to_value else "",), "organizations", "org")
    if name in maps and pointer.positions is None:
        member, value_member = maps[name]
        key = pointer.phone if name == "tel" else name
        return Place(("." + value_member if pointer.to_value else "",), member, key)
    return None


def _address_part(tail: str, positions: Sequence[int] = ()) -> Place:
    tails = (tail, ".countryCode") if tuple(positions) == (model.COUNTRY,) else (tail,)
    return Place(tails, "addresses", "addr", is_part=True)


def _among(member: str, wanted: Iterable[str]) -> str:
    return (
        "[?(" + " || ".join(f"@.{member}=='{each}'" for each in dict.fromkeys(wanted)) + ")].value"
    )
