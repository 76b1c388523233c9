"""The profile's rules for a jCard: the country of an address, and the type of a phone number."""

import re
from functools import cache
from typing import Any

from rdap_negotiator.contacts.jcard.values import parse_types
from rdap_negotiator.contacts.model import ADDRESS_PART_NAMES, UnreadableJCardError
from rdap_negotiator.gtld.context import FixContext, Sample, as_list
from rdap_negotiator.json.exact import JsonObject
from rdap_negotiator.repair.jcards import JCardProperty
from rdap_negotiator.repair.nodes import Node
from rdap_negotiator.repair.structure import OBJECT, VCARD_ARRAY

_COUNTRY = ADDRESS_PART_NAMES.index("country")
_NON_VOICE_TYPES = frozenset({"text", "pager", "video", "textphone"})
# ISO writes both "Korea, Republic of" and "Korea (the Republic of)".
_NAME_SEPARATORS = re.compile(r"(?:[\s,()]|\bthe\b)+")


def list_properties(entity: JsonObject) -> list[Any]:
    """Return the items of an entity's jCard, which may be malformed."""
    jcard = entity.get(VCARD_ARRAY)
    is_usable = type(jcard) is list and len(jcard) == 2 and type(jcard[1]) is list
    return jcard[1] if is_usable else []  # type: ignore[index]


def find_properties(entity: JsonObject, name: str) -> list[JCardProperty]:
    """Return the properties of one name that have parameters, a value type and a value."""
    return [
        prop
        for prop in list_properties(entity)
        if type(prop) is list
        and prop
        and prop[0] == name
        and len(prop) > 3
        and type(prop[1]) is dict
    ]


def fix_jcard(entity: Node, context: FixContext) -> None:
    """Fix the addresses and the phone numbers of an entity, in one pass over its jCard."""
    for index, prop in enumerate(list_properties(entity.members)):
        if type(prop) is not list or len(prop) < 4 or prop[0] not in ("adr", "tel"):
            continue
        if type(prop[1]) is not dict:
            continue
        fixed = _move_country(prop) if prop[0] == "adr" else _add_tel_type(prop)
        if fixed is None:
            continue
        properties = entity.members[VCARD_ARRAY][1].copy()
        properties[index] = fixed
        if prop[0] == "tel" and not _is_nested(entity):
            # The profile's own paths select a contact's numbers by type, so the guard must look.
            entity.change({VCARD_ARRAY: ["vcard", properties]})
        else:
            context.change(entity, VCARD_ARRAY, ["vcard", properties])


def _is_nested(entity: Node) -> bool:
    """Return whether an entity is two or more levels below the looked-up object or the result."""
    grandparent = entity.parent and entity.parent.parent
    return grandparent is not None and grandparent.kind == OBJECT


# Addresses


@cache
def load_country_codes() -> dict[str, str]:
    """Map each code and English name in ISO 3166-1, folded, to its alpha-2 code."""
    import pycountry  # It is slow to import, and few configurations need it.

    return {
        _fold_country(spelling): country.alpha_2
        for country in pycountry.countries
        for attribute in ("alpha_2", "alpha_3", "name", "official_name")
        if (spelling := getattr(country, attribute, None))
    }


def find_country_code(text: Any) -> str | None:
    """Return the alpha-2 code for a country's code or exact ISO name, in any letter case."""
    if type(text) is not str:
        return None
    return load_country_codes().get(text.lower() if len(text) == 2 else _fold_country(text))


def _fold_country(name: str) -> str:
    return _NAME_SEPARATORS.sub(" ", name.casefold().replace("\u2019", "'")).strip()


def _move_country(address: JCardProperty) -> JCardProperty | None:
    """Return an address with its country in `cc`. Return None if it is there or is not certain."""
    if not _has_seven_parts(address):
        return None
    parameters, parts = address[1], address[3]
    old_code, country = parameters.get("cc"), parts[_COUNTRY]
    if country == "" and type(old_code) is str and len(old_code) == 2 and old_code.isupper():
        return None
    name = country[0] if type(country) is list and len(country) == 1 else country
    code = find_country_code((name.strip() if type(name) is str else name) or old_code)
    if code is None or (old_code, country) == (code, ""):
        return None
    if old_code and find_country_code(old_code) != code:
        return None
    return ["adr", parameters | {"cc": code}, address[2], [*parts[:_COUNTRY], ""], *address[4:]]


def has_seven_parts(entity: JsonObject, sample: Sample) -> bool | None:
    addresses = find_properties(entity, "adr")
    return all(map(_has_seven_parts, addresses)) if addresses else None


def has_no_country_name(entity: JsonObject, sample: Sample) -> bool | None:
    addresses = [*filter(_has_seven_parts, find_properties(entity, "adr"))]
    return all(prop[3][_COUNTRY] == "" for prop in addresses) if addresses else None


def has_country_code(entity: JsonObject, sample: Sample) -> bool | None:
    codes = [prop[1].get("cc") for prop in find_properties(entity, "adr")]
    return all(code and find_country_code(code) == code for code in codes) if codes else None


def suggest_address_setting(entity: JsonObject) -> str | None:
    """Name the setting that would give an entity's addresses seven parts and a `cc`, if any."""
    for prop in find_properties(entity, "adr"):
        if not _has_seven_parts(prop):
            return "contacts.address_layouts" if type(prop[3]) is list else None
        if prop[3][_COUNTRY] and find_country_code(prop[3][_COUNTRY]) is None:
            return "repair.synonyms"
    return None


def _has_seven_parts(address: JCardProperty) -> bool:
    return type(address[3]) is list and len(address[3]) == len(ADDRESS_PART_NAMES)


# Phone numbers


def list_tel_types(prop: JCardProperty) -> list[str]:
    """Return the types of a `tel` in lower case, with the default of RFC 6350, 6.4.1: voice."""
    try:
        types = parse_types(prop[1].get("type"))
    except UnreadableJCardError:
        return ["voice", "fax"]  # It may be either, so neither is declared as withheld.
    if "voice" in types or "fax" in types or not _NON_VOICE_TYPES.isdisjoint(types):
        return types
    return [*types, "voice"]


def _add_tel_type(tel: JCardProperty) -> JCardProperty | None:
    """Return a number with the type `voice` or `fax`. Return None if it has one or is neither."""
    old_types = tel[1].get("type")
    if _is_voice_or_fax(old_types) or any(type(item) is not str for item in as_list(old_types)):
        return None
    types = list_tel_types(tel)
    if not _is_voice_or_fax(types):
        return None
    return ["tel", tel[1] | {"type": types if len(types) > 1 else types[0]}, *tel[2:]]


def has_tel_types(entity: JsonObject, sample: Sample) -> bool | None:
    numbers = find_properties(entity, "tel")
    return all(_is_voice_or_fax(prop[1].get("type")) for prop in numbers) if numbers else None


def _is_voice_or_fax(types: Any) -> bool:
    if type(types) is not list:
        return types in ("voice", "fax")
    return "voice" in types or "fax" in types
