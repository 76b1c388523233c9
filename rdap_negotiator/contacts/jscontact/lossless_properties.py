"""Maps self-contained jCard properties, and their parameters, to members of the lossless card.

The mappings are those of RFC 9555, section 2. A parameter is first copied to the `vCardParams` of
its object, and is then "promoted" to a member if it has one and its value is valid there. In the
same way, a property that does not fit its member is left for `vCardProps`. So nothing is lost.
"""

import re
from collections.abc import Callable, Iterable
from datetime import date
from typing import Any, NamedTuple

from rdap_negotiator.contacts.jcard.values import (
    add_parameter,
    build_all_parameters,
    extract_texts,
    read_parameters,
)
from rdap_negotiator.contacts.jscontact.members import add_parameter_members
from rdap_negotiator.contacts.model import (
    NO_PARAMETERS,
    JCardProperty,
    Parameters,
    UnreadableJCardError,
    build_map_key,
)
from rdap_negotiator.contacts.value_formats import (
    is_uri,
    normalize_uri,
    parse_coordinates,
    parse_utc_date_time,
)
from rdap_negotiator.json.exact import JsonObject


class PropertyMapping(NamedTuple):
    """How a jCard property becomes an object in one of the card's maps."""

    map_member: str
    value_member: str
    kind: str | None = None
    promoted_parameters: tuple[str, ...] = ()


class MemberMapping(NamedTuple):
    """How the text of a property or a parameter becomes a single member."""

    member: str
    parse: Callable[[str], Any] = lambda text: text  # returns None if the text is invalid there


_MEDIA = ("mediatype",)
_SERVICE = ("service-type", "username")
_INTEREST = ("level", "index")
LOSSLESS_MAP_PROPERTIES = {
    "email": PropertyMapping("emails", "address"),
    "url": PropertyMapping("links", "uri", promoted_parameters=_MEDIA),
    "contact-uri": PropertyMapping("links", "uri", "contact", _MEDIA),
    "title": PropertyMapping("titles", "name", "title"),
    "role": PropertyMapping("titles", "name", "role"),
    "lang": PropertyMapping("preferredLanguages", "language"),
    "note": PropertyMapping("notes", "note", promoted_parameters=("created",)),
    "nickname": PropertyMapping("nicknames", "name"),
    "key": PropertyMapping("cryptoKeys", "uri", promoted_parameters=_MEDIA),
    "photo": PropertyMapping("media", "uri", "photo", _MEDIA),
    "logo": PropertyMapping("media", "uri", "logo", _MEDIA),
    "sound": PropertyMapping("media", "uri", "sound", _MEDIA),
    "source": PropertyMapping("directories", "uri", "entry", _MEDIA),
    "org-directory": PropertyMapping("directories", "uri", "directory", (*_MEDIA, "index")),
    "impp": PropertyMapping("onlineServices", "uri", promoted_parameters=_SERVICE),
    "socialprofile": PropertyMapping("onlineServices", "uri", promoted_parameters=_SERVICE),
    "expertise": PropertyMapping("personalInfo", "value", "expertise", _INTEREST),
    "hobby": PropertyMapping("personalInfo", "value", "hobby", _INTEREST),
    "interest": PropertyMapping("personalInfo", "value", "interest", _INTEREST),
    "caladruri": PropertyMapping("schedulingAddresses", "uri"),
    "caluri": PropertyMapping("calendars", "uri", "calendar", _MEDIA),
    "fburl": PropertyMapping("calendars", "uri", "freeBusy", _MEDIA),
}
LOSSLESS_SCALAR_PROPERTIES = {
    "uid": MemberMapping("uid"),
    "prodid": MemberMapping("prodId"),
    "created": MemberMapping("created", parse_utc_date_time),
    "rev": MemberMapping("updated", parse_utc_date_time),
}

_LIST_INDEX = re.compile("[1-9][0-9]{0,8}")
_LEVELS = {"beginner": "low", "average": "medium", "expert": "high"}
_LEVELS |= {level: level for level in _LEVELS.values()}
_PROMOTED_PARAMETERS = {  # RFC 9555, 2.3
    "mediatype": MemberMapping("mediaType", str),
    "service-type": MemberMapping("service", str),
    "username": MemberMapping("user", str),
    "index": MemberMapping("listAs", lambda text: _LIST_INDEX.fullmatch(text) and int(text)),
    "level": MemberMapping("level", lambda text: _LEVELS.get(text.lower())),
    "created": MemberMapping("created", parse_utc_date_time),
    "calscale": MemberMapping("calendarScale", str.lower),
    "author": MemberMapping("uri", lambda text: text if is_uri(text) else None),
    "author-name": MemberMapping("name", str),
}

_MAPS_WITHOUT_CONTEXTS = frozenset({"titles", "notes", "personalInfo"})
# Draft -27 fixes the keys of these maps, and its clients look under no others.
_PROFILE_MAPS = frozenset({"emails", "links"})
_JSCONTACT_ID = re.compile("[A-Za-z0-9_-]{1,255}")

_ANNIVERSARY_KINDS = {"bday": "birth", "deathdate": "death", "anniversary": "wedding"}
_PLACE_KINDS = {"birthplace": "birth", "deathplace": "death"}
_DATE = re.compile(
    r"(?:(?P<year>[0-9]{4})|-(?=-))(?:-?(?P<month>[0-9]{2})(?:-?(?P<day>[0-9]{2}))?)?"
)
_GRAMMATICAL_GENDERS = ("animate", "common", "feminine", "inanimate", "masculine", "neuter")
_RELATION_TYPES = frozenset(
    """acquaintance agent child co-resident co-worker colleague contact crush date emergency
    friend kin me met muse neighbor parent sibling spouse sweetheart""".split()  # noqa: SIM905
)


class PropertyMapper:
    """Adds properties to one card. Each method that returns a bool says whether one fitted."""

    def __init__(self, card: JsonObject) -> None:
        self._card = card
        self._next_key_index: dict[str, int] = {}  # by property name
        self._anniversaries: dict[str, JsonObject] = {}  # the first of each kind

    def add_to_map(self, name: str, value: str, parameters: Parameters) -> bool:
        """Add one of LOSSLESS_MAP_PROPERTIES, unless RFC 9553 does not allow its value."""
        map_member, value_member, kind, promoted_parameters = LOSSLESS_MAP_PROPERTIES[name]
        if value_member == "uri" and map_member not in _PROFILE_MAPS:
            if is_uri(uri := normalize_uri(value)):
                value = uri
            elif name == "socialprofile":
                value_member = "user"
            else:
                return False
        item: JsonObject = {"kind": kind, value_member: value} if kind else {value_member: value}
        if name == "impp":
            item["vCardName"] = name
        if map_member in _MAPS_WITHOUT_CONTEXTS:
            add_vcard_params(item, parameters)
        else:
            add_parameter_members(item, parameters)
        _promote_parameters(item, promoted_parameters, target=item)
        if name == "note":
            author: JsonObject = {}
            _promote_parameters(item, ("author-name", "author"), target=author)
            if author:
                item["author"] = author
        self._insert(self._card, map_member, name, item)
        return True

    def add_unmapped(self, properties: Iterable[JCardProperty]) -> list[JCardProperty]:
        """Add the properties that only this format has members for. Returns the others."""
        # A place is added to its anniversary, which may come later, so places go last.
        remaining = [item for item in properties if item[0] in _PLACE_KINDS or not self._add(item)]
        return [item for item in remaining if item[0] not in _PLACE_KINDS or not self._add(item)]

    def _add(self, jcard_property: JCardProperty) -> bool:
        name, raw_parameters, value_type, value = jcard_property
        if not isinstance(value, str) or not value.strip():
            return False
        try:
            parameters = read_parameters(raw_parameters) if raw_parameters else NO_PARAMETERS
        except UnreadableJCardError:
            return False
        # A `lang` is unmapped only if its value is not a language tag.
        if name in LOSSLESS_MAP_PROPERTIES and name != "lang":
            return self.add_to_map(name, value, parameters)
        if name in _ANNIVERSARY_KINDS:
            return value_type != "text" and self._add_anniversary(name, value, parameters)
        if name in _PLACE_KINDS:
            return self._add_anniversary_place(name, value, value_type, parameters)
        if name == "related":
            return self._add_relation(value, parameters)
        if name == "pronouns":
            pronouns = add_parameter_members({"pronouns": value}, parameters)
            self._insert(self._card.setdefault("speakToAs", {}), "pronouns", name, pronouns)
            return True
        return parameters == NO_PARAMETERS and self._add_string(name, value)

    def _add_string(self, name: str, value: str) -> bool:
        """Add a property that becomes a string or a key, and so cannot carry parameters."""
        card = self._card
        if name in LOSSLESS_SCALAR_PROPERTIES:
            member, parse = LOSSLESS_SCALAR_PROPERTIES[name]
            if member in card or not (parsed := parse(value)):
                return False
            card[member] = parsed
        elif name == "categories":
            card.setdefault("keywords", {})[value] = True
        elif name == "member" and card.get("kind") == "group":
            card.setdefault("members", {})[value] = True
        elif name == "gramgender" and (gender := value.strip().lower()) in _GRAMMATICAL_GENDERS:
            speak_to_as = card.setdefault("speakToAs", {})
            return bool(speak_to_as.setdefault("grammaticalGender", gender) == gender)
        else:
            return False
        return True

    def _add_anniversary(self, name: str, value: str, parameters: Parameters) -> bool:
        utc = parse_utc_date_time(value)
        card_date = {"@type": "Timestamp", "utc": utc} if utc else _parse_partial_date(value)
        if card_date is None:
            return False
        kind = _ANNIVERSARY_KINDS[name]
        anniversary = add_vcard_params({"kind": kind, "date": card_date}, parameters)
        if not utc:
            _promote_parameters(anniversary, ("calscale",), target=card_date)
        self._anniversaries.setdefault(kind, anniversary)
        self._insert(self._card, "anniversaries", name, anniversary)
        return True

    def _add_anniversary_place(
        self, name: str, value: str, value_type: str, parameters: Parameters
    ) -> bool:
        anniversary = self._anniversaries.get(_PLACE_KINDS[name])
        if value_type == "uri":
            member, text = "coordinates", parse_coordinates(value)
        else:
            member, text = "full", value
        if anniversary is None or "place" in anniversary or not text:
            return False
        anniversary["place"] = add_vcard_params({member: text}, parameters)
        return True

    def _add_relation(self, value: str, parameters: Parameters) -> bool:
        if value in self._card.get("relatedTo", ()):
            return False
        relation = add_vcard_params({}, parameters)
        if known_types := _RELATION_TYPES.intersection(parameters.types):
            relation["relation"] = dict.fromkeys(sorted(known_types), True)
            all_types = extract_texts(relation["vCardParams"]["type"])
            if other_types := [name for name in all_types if name not in known_types]:
                relation["vCardParams"]["type"] = other_types
            else:
                remove_vcard_param(relation, "type")
        self._card.setdefault("relatedTo", {})[value] = relation or {"@type": "Relation"}
        return True

    def _insert(self, parent: JsonObject, map_member: str, name: str, item: JsonObject) -> None:
        """Insert an object in a map, under its `prop-id` if possible, or else a numbered key."""
        card_map = parent.setdefault(map_member, {})
        key = get_vcard_param(item, "prop-id")
        may_choose_key = map_member not in _PROFILE_MAPS
        if key and may_choose_key and _JSCONTACT_ID.fullmatch(key) and key not in card_map:
            remove_vcard_param(item, "prop-id")
        else:
            index = self._next_key_index.get(name, 0)
            while (key := build_map_key(name, index)) in card_map:
                index += 1
            self._next_key_index[name] = index + 1
        card_map[key] = item


def _parse_partial_date(text: str) -> JsonObject | None:
    """Return a PartialDate, or None. A month or a day alone is not one (RFC 9555, 2.2.2)."""
    match = _DATE.fullmatch(text)
    if match is None or not (match["year"] or match["day"]):
        return None
    fields: JsonObject = {name: int(digits) for name, digits in match.groupdict().items() if digits}
    try:
        # 2000 is a leap year, so February 29 is valid without a year.
        date(fields.get("year", 2000), fields.get("month", 1), fields.get("day", 1))
    except ValueError:
        return None
    return fields


def add_vcard_params(target: JsonObject, parameters: Parameters) -> JsonObject:
    """Put all parameters in the `vCardParams` of an object, and return the object.

    This is for the objects to which RFC 9553 gives neither `contexts` nor `pref`.
    """
    if parameters is not NO_PARAMETERS:
        for name, value in build_all_parameters(parameters).items():
            add_parameter(target.setdefault("vCardParams", {}), name, value)
    return target


def get_vcard_param(source: JsonObject, name: str) -> str | None:
    """Return a parameter from an object's `vCardParams`, if it has exactly one value."""
    value = source["vCardParams"].get(name) if "vCardParams" in source else None
    return value if isinstance(value, str) else None


def get_vcard_param_list(source: JsonObject, name: str) -> list[str]:
    """Return the items of a list parameter. Empty ones between commas stay: positions matter."""
    value = source.get("vCardParams", {}).get(name)
    return value.split(",") if isinstance(value, str) else extract_texts(value)


def remove_vcard_param(source: JsonObject, name: str) -> None:
    """Remove a parameter from an object's `vCardParams`, and that member if it is then empty."""
    del source["vCardParams"][name]
    if not source["vCardParams"]:
        del source["vCardParams"]


def _promote_parameters(source: JsonObject, names: Iterable[str], *, target: JsonObject) -> None:
    """Move parameters from the `vCardParams` of `source` to their members in `target`."""
    for name in names:
        member, parse = _PROMOTED_PARAMETERS[name]
        text = get_vcard_param(source, name)
        if text and member not in target and (value := parse(text)):
            target[member] = value
            remove_vcard_param(source, name)
