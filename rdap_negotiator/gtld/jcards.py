"""The profile's rules for a jCard: the country of an address, and the type of a phone number."""

from functools import cache
from typing import Any

from rdap_negotiator.contacts.jcard.values import extract_texts
from rdap_negotiator.gtld.context import FixContext, Sample, as_list
from rdap_negotiator.json.exact import JsonObject
from rdap_negotiator.repair.jcards import ADDRESS_COMPONENTS, JCardProperty
from rdap_negotiator.repair.nodes import Node
from rdap_negotiator.repair.structure import OBJECT, VCARD_ARRAY

_COUNTRY = ADDRESS_COMPONENTS.index("country")
_NON_VOICE_TYPES = frozenset({"text", "pager", "video", "textphone"})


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


def _copy_jcard(entity: Node, old: JCardProperty, new: JCardProperty) -> list[Any]:
    """Return an entity's jCard with one property replaced."""
    return ["vcard", [new if prop is old else prop for prop in list_properties(entity.members)]]


# Addresses


@cache
def load_country_codes() -> dict[str, str]:
    """Map each code and English name in ISO 3166-1, case-folded, to its alpha-2 code."""
    import pycountry  # It is slow to import, and few configurations need it.

    return {
        spelling.casefold(): country.alpha_2
        for country in pycountry.countries
        for attribute in ("alpha_2", "alpha_3", "name", "official_name")
        if (spelling := getattr(country, attribute, None))
    }


def find_country_code(text: Any) -> str | None:
    """Return the alpha-2 code for a country's code or exact ISO name, in any letter case."""
    return load_country_codes().get(text.strip().casefold()) if type(text) is str else None


def move_countries(entity: Node, context: FixContext) -> None:
    """Move each address's country to the `cc` parameter, unless it is unknown or contradicts it."""
    for prop in find_properties(entity.members, "adr"):
        if not _has_seven_parts(prop):
            continue
        name, parameters, value_type, parts, *_ = prop
        if not parts[_COUNTRY] and "cc" not in parameters:
            continue
        stated = [text for text in (parameters.get("cc"), parts[_COUNTRY]) if text]
        codes = set(map(find_country_code, stated))
        code = codes.pop() if len(codes) == 1 else None
        if code and (parameters.get("cc"), parts[_COUNTRY]) != (code, ""):
            moved = [name, parameters | {"cc": code}, value_type, [*parts[:_COUNTRY], ""]]
            context.change(entity, VCARD_ARRAY, _copy_jcard(entity, prop, moved + prop[4:]))


def has_seven_parts(entity: JsonObject, sample: Sample) -> bool | None:
    addresses = find_properties(entity, "adr")
    return all(map(_has_seven_parts, addresses)) if addresses else None


def has_no_country_name(entity: JsonObject, sample: Sample) -> bool | None:
    addresses = [*filter(_has_seven_parts, find_properties(entity, "adr"))]
    return all(prop[3][_COUNTRY] == "" for prop in addresses) if addresses else None


def has_country_code(entity: JsonObject, sample: Sample) -> bool | None:
    codes = [prop[1].get("cc") for prop in find_properties(entity, "adr")]
    return all(code and find_country_code(code) == code for code in codes) if codes else None


def suggest_country_setting(entity: JsonObject) -> str | None:
    """Name the setting that would give an entity's addresses their `cc`, if one could."""
    for prop in find_properties(entity, "adr"):
        if not _has_seven_parts(prop):
            return "contacts.address_layouts"
        country = prop[3][_COUNTRY]
        if country and find_country_code(country) is None:
            return "repair.synonyms"
        if country and not prop[1].get("cc"):
            return "gtld"
    return None


def _has_seven_parts(address: JCardProperty) -> bool:
    return type(address[3]) is list and len(address[3]) == len(ADDRESS_COMPONENTS)


# Phone numbers


def list_tel_types(prop: JCardProperty) -> list[str]:
    """Return the types of a `tel` in lower case, with the default of RFC 6350, 6.4.1: voice."""
    texts = ",".join(extract_texts(prop[1].get("type"))).lower().split(",")
    types = [text.strip() for text in texts if text.strip()]
    if "voice" in types or "fax" in types or not _NON_VOICE_TYPES.isdisjoint(types):
        return types
    return [*types, "voice"]


def write_tel_types(entity: Node, context: FixContext) -> None:
    """State the type `voice` or `fax` of each phone number, in lower case."""
    for prop in find_properties(entity.members, "tel"):
        if _is_voice_or_fax(prop[1].get("type")):
            continue
        types = list_tel_types(prop)
        if _is_voice_or_fax(types):
            parameters = prop[1] | {"type": types if len(types) > 1 else types[0]}
            jcard = _copy_jcard(entity, prop, [prop[0], parameters, *prop[2:]])
            if entity.parent and entity.parent.parent and entity.parent.parent.kind == OBJECT:
                context.change(entity, VCARD_ARRAY, jcard)
            else:  # The profile's own paths select a contact's numbers by their type.
                entity.change({VCARD_ARRAY: jcard})


def has_tel_types(entity: JsonObject, sample: Sample) -> bool | None:
    numbers = find_properties(entity, "tel")
    return all(_is_voice_or_fax(prop[1].get("type")) for prop in numbers) if numbers else None


def _is_voice_or_fax(types: Any) -> bool:
    types = as_list(types)
    return "voice" in types or "fax" in types
