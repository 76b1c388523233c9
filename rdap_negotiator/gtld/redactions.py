"""Declaring the fields that the backend withholds, under the profile's registered names.

An absent or empty field does not show whether it was withheld, so it is declared only if
`gtld.redacted` lists it. A field that has a value is never removed or declared: its holder may have
consented to publication. Placeholders are gone before this runs, because a repair removes them.

A registrar may not simply remove an email address. Where one is declared as removed, the link to
the registrar's contact form is added, and the entry says that the value was replaced.
"""

import re
from copy import copy, deepcopy
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

from rdap_negotiator.contacts.model import ADDRESS_PART_NAMES
from rdap_negotiator.gtld.context import FixContext, Sample, find_entities, has_role
from rdap_negotiator.gtld.jcards import find_properties, list_properties, list_tel_types
from rdap_negotiator.gtld.links import encode_domain_name
from rdap_negotiator.json import exact
from rdap_negotiator.json.exact import JsonObject
from rdap_negotiator.rdap.objects import PATH_MEMBERS, as_object_list
from rdap_negotiator.repair.jcards import (
    VERSION_PROPERTY,
    JCardProperty,
    build_property_path,
    get_properties,
)
from rdap_negotiator.repair.members import declare_conformance
from rdap_negotiator.repair.nodes import REMOVE, Node, strip_uri_scheme
from rdap_negotiator.repair.redacted_entries import NodePathBuilder
from rdap_negotiator.repair.structure import VCARD_ARRAY

DOMAIN_VARIABLE = "{domain}"  # in gtld.contact_url

_DOMAIN_ID = "Registry Domain ID"
_REGISTRANT, _TECH = "registrant", "technical"
_REMOVAL, _EMPTY_VALUE, _REPLACEMENT = "removal", "emptyValue", "replacementValue"
_EMPTY_PROPERTIES: dict[str, Any] = {"fn": "", "adr": [""] * len(ADDRESS_PART_NAMES)}
_CONTACT_URI_PATH = build_property_path("contact-uri")


@dataclass(frozen=True)
class Field:
    """A field that the profile lets a server withhold (RP, Appendix E)."""

    name: str  # as IANA has registered it
    role: str | None  # of the entity that has the field; None for the domain
    source: str  # "handle", or the name of a jCard property
    parts: slice | None = None  # of an `adr`
    tel_type: str | None = None
    is_extension: bool = False  # only the extension of the phone number

    @cached_property
    def method(self) -> str:
        """How it is withheld: a value whose position matters is emptied, and any other removed."""
        return _EMPTY_VALUE if self.source in _EMPTY_PROPERTIES else _REMOVAL

    @cached_property
    def relative_path(self) -> str:
        """Its JSONPath from the object that has it."""
        if self.source == "handle":
            return ".handle"
        if self.tel_type:
            return f".{VCARD_ARRAY}[1][?(@[1].type=='{self.tel_type}')]"
        path = build_property_path(self.source)
        if self.parts:
            return f"{path}[3][{self.parts.start or ':3'}]"
        return f"{path}[3]" if self.source == "fn" else path

    def find_properties(self, owner: JsonObject) -> list[JCardProperty]:
        properties = find_properties(owner, self.source)
        if self.tel_type:
            return [prop for prop in properties if self.tel_type in list_tel_types(prop)]
        return properties

    def has_value(self, owner: JsonObject) -> bool:
        """Return whether an object has, or in an unusual form may have, a value for this field."""
        if self.source == "handle":
            return not _is_blank(owner.get("handle"))
        for prop in self.find_properties(owner):
            value = prop[3]
            if self.is_extension:
                is_present = "x" in str(value).lower()  # as in ";ext=12" and "x12"
            elif self.parts and type(value) is list and len(value) == len(ADDRESS_PART_NAMES):
                is_present = any(value[self.parts]) or "label" in prop[1]
            else:
                is_present = bool(self.parts) or not _is_blank(value) or len(prop) > 4
            if is_present:
                return True
        return False


FIELDS = {
    field.name: field
    for field in (
        Field(_DOMAIN_ID, None, "handle"),
        Field("Registry Registrant ID", _REGISTRANT, "handle"),
        Field("Registrant Name", _REGISTRANT, "fn"),
        Field("Registrant Organization", _REGISTRANT, "org"),
        Field("Registrant Street", _REGISTRANT, "adr", parts=slice(0, 3)),
        Field("Registrant City", _REGISTRANT, "adr", parts=slice(3, 4)),
        Field("Registrant Postal Code", _REGISTRANT, "adr", parts=slice(5, 6)),
        Field("Registrant Phone", _REGISTRANT, "tel", tel_type="voice"),
        Field("Registrant Phone Ext", _REGISTRANT, "tel", tel_type="voice", is_extension=True),
        Field("Registrant Fax", _REGISTRANT, "tel", tel_type="fax"),
        Field("Registrant Fax Ext", _REGISTRANT, "tel", tel_type="fax", is_extension=True),
        Field("Registrant Email", _REGISTRANT, "email"),
        Field("Registry Tech ID", _TECH, "handle"),
        Field("Tech Name", _TECH, "fn"),
        Field("Tech Phone", _TECH, "tel", tel_type="voice"),
        Field("Tech Phone Ext", _TECH, "tel", tel_type="voice", is_extension=True),
        Field("Tech Email", _TECH, "email"),
    )
}
NAMES_BY_FOLDED_NAME = {name.casefold(): name for name in FIELDS}


# The backend's own entries

# The redaction guard costs several times as much as the whole pass, so it is skipped if every path
# is one of these, from RP, Appendix E. Only a fix that gives a phone number a type or removes a
# property can make one of them false, and those keep the guard. Some servers write the filter for a
# phone number with one "=". The guard cannot evaluate that, and would block every new property.
_OWNER = (
    r"\$(?:\.[a-z]+SearchResults\[\d+\])?"
    r"(?:\.entities\[(?:\d+|\?\(@\.roles\[0\]=='[a-z]+'\))\])?"
)
_PROPERTY = r"\.vcardArray\[1\]\[\?\(@%s\)\]"
_FIELD_PATTERNS = {
    "prePath": (
        r"\.handle",
        _PROPERTY % r"\[0\]=='(?:org|email|tel|url|title|role)'",
        _PROPERTY % r"\[1\]\.type==?'(?:voice|fax)'",
    ),
    "postPath": (
        _PROPERTY % r"\[0\]=='(?:fn|email)'" + r"\[3\]",
        _PROPERTY % r"\[0\]=='adr'" + r"\[3\]\[(?::3|[0-5])\]",
    ),
    "replacementPath": (_PROPERTY % r"\[0\]=='contact-uri'",),
}
_PATH_PATTERNS = {
    member: re.compile(f"{_OWNER}(?:{'|'.join(fields)})")
    for member, fields in _FIELD_PATTERNS.items()
}
_MAX_CACHED_BYTES = 8192


class EntrySummary(NamedTuple):
    """What the pass needs to know about a `redacted` member. It is shared, so never edit it."""

    has_only_profile_paths: bool
    indexes_by_name: dict[str, list[int]]  # of the entries that have a registered name
    misspelled_names: dict[int, str]  # by index, the name that the entry's `name.type` should have


def summarize_entries(entries: Any) -> EntrySummary:
    """Summarize a `redacted` member. A server repeats the same few, so summaries are cached."""
    text = exact.dumps(entries) if entries else b"[]"
    return _summarize(text) if len(text) <= _MAX_CACHED_BYTES else _summarize.__wrapped__(text)


@lru_cache(maxsize=256)
def _summarize(text: bytes) -> EntrySummary:
    entries = exact.loads(text)
    if type(entries) is not list:
        return EntrySummary(False, {}, {})
    has_only_profile_paths = len(text) <= _MAX_CACHED_BYTES and all(
        type(entry) is dict and (member not in entry or pattern.fullmatch(str(entry[member])))
        for entry in entries
        for member, pattern in _PATH_PATTERNS.items()
    )
    summary = EntrySummary(has_only_profile_paths, {}, {})
    for index, entry in enumerate(entries):
        if type(entry) is dict and (name := _find_registered_name(entry)):
            summary.indexes_by_name.setdefault(name, []).append(index)
            if entry["name"] != {"type": name}:
                summary.misspelled_names[index] = name
    return summary


# Writing


def declare_withheld_fields(
    subject: Node, entities: list[Node], summary: EntrySummary, context: FixContext
) -> None:
    """Write the `redacted` entries of a domain with its entities, or of an entity on its own."""
    entries = subject.members.get("redacted", [])
    if type(entries) is not list or not (entries or context.options.withheld_names):
        return
    for index, name in summary.misspelled_names.items():
        entries[index]["name"] = {"type": name}
    writer = _EntryWriter(subject, entries, summary, context)
    if subject.class_name == "domain" and _DOMAIN_ID in context.options.withheld_names:
        writer.declare(subject, None, is_only_owner=True)
    for role in (_REGISTRANT, _TECH):
        owners = [entity for entity in entities if has_role(entity.members, role)]
        for owner in owners:
            writer.declare(owner, role, is_only_owner=len(owners) == 1)
    if len(writer.entries) > len(entries):
        subject.members["redacted"] = writer.entries
        declare_conformance(subject, ["redacted"])


class _EntryWriter:
    """Corrects the entries of one looked-up object or search result, and appends new ones."""

    def __init__(
        self, subject: Node, entries: list[Any], summary: EntrySummary, context: FixContext
    ) -> None:
        self.entries = entries.copy()
        self._subject = subject
        self._context = context
        self._paths = NodePathBuilder()
        self._indexes_by_name = summary.indexes_by_name.copy()

    def declare(self, owner: Node, role: str | None, *, is_only_owner: bool) -> None:
        """Declare the withheld fields of the domain, or those of one role of an entity."""
        options = self._context.options
        # The repairs name the fields of an entity with both roles after the registrant only.
        is_also_registrant = role == _TECH and has_role(owner.members, _REGISTRANT)
        for field in _select_fields(role, None if is_also_registrant else options.withheld_names):
            is_withheld = field.name in options.withheld_names or (
                is_also_registrant
                and self._find_entry(field.name.replace("Tech", "Registrant"), owner, False)
            )
            entry = self._find_entry(field.name, owner, is_only_owner)
            if entry is None and is_withheld:
                entry = self._add_entry(field, owner)
            if entry is not None and field.source == "email" and options.contact_url:
                self._replace_email(field, owner, entry, options.contact_url)

    def _find_entry(self, name: str, owner: Node, is_only_owner: bool) -> JsonObject | None:
        for index in self._indexes_by_name.get(name, ()):
            entry: JsonObject = self.entries[index]
            if is_only_owner:
                return entry
            prefix = f"{self._paths.build(owner)}."
            if any(str(entry.get(member)).startswith(prefix) for member in PATH_MEMBERS):
                return entry
        return None

    def _add_entry(self, field: Field, owner: Node) -> JsonObject | None:
        if field.has_value(owner.members) or not _withhold(field, owner, self._context):
            return None
        entry: JsonObject = {"name": {"type": field.name}, "method": field.method}
        # No path selects an extension without the number that it belongs to.
        if not (field.is_extension and field.find_properties(owner.members)):
            path_member = "prePath" if field.method == _REMOVAL else "postPath"
            entry[path_member] = self._paths.build(owner) + field.relative_path
            entry["pathLang"] = "jsonpath"
        indexes = self._indexes_by_name.get(field.name, [])
        if all(self.entries[index] != entry for index in indexes):
            self._indexes_by_name[field.name] = [*indexes, len(self.entries)]
            self.entries.append(entry)
        return entry

    def _replace_email(self, field: Field, owner: Node, entry: JsonObject, url: str) -> None:
        """Put the contact form in place of an email address that is declared as removed."""
        if entry.get("method", _REMOVAL) != _REMOVAL or find_properties(owner.members, "email"):
            return
        if not find_properties(owner.members, "contact-uri"):
            if DOMAIN_VARIABLE in url:
                name = encode_domain_name(self._subject.members)
                if name is None:
                    return
                url = url.replace(DOMAIN_VARIABLE, name)
            if not _add_property(owner, ["contact-uri", {}, "uri", url], self._context):
                return
        owner_path = self._paths.build(owner)
        entry["method"], entry["pathLang"] = _REPLACEMENT, "jsonpath"
        entry["prePath"] = owner_path + field.relative_path
        entry["replacementPath"] = owner_path + _CONTACT_URI_PATH


@lru_cache(maxsize=64)
def _select_fields(role: str | None, names: frozenset[str] | None) -> list[Field]:
    """Return a role's email field, and its fields with these names, or all if `names` is None."""
    return [
        field
        for field in FIELDS.values()
        if field.role == role and (names is None or field.name in names or field.source == "email")
    ]


def _withhold(field: Field, owner: Node, context: FixContext) -> bool:
    """Give a field with no value the form that its method needs. Return whether it has it now."""
    members = owner.members
    if field.source == "handle":
        return "handle" not in members or owner.change({"handle": REMOVE})
    if VCARD_ARRAY in members and get_properties(members) is None:
        return False  # The value may be somewhere in a jCard that cannot be read.
    properties = field.find_properties(members)
    if field.method == _EMPTY_VALUE:
        if properties:
            return field.source != "fn" or all(prop[3] == "" for prop in properties)
        empty_value = copy(_EMPTY_PROPERTIES[field.source])
        return _add_property(owner, [field.source, {}, "text", empty_value], context)
    if field.is_extension or not properties:
        return True
    remaining = [prop for prop in list_properties(members) if prop not in properties]
    return owner.change({VCARD_ARRAY: ["vcard", remaining]})


def _add_property(entity: Node, prop: JCardProperty, context: FixContext) -> bool:
    if VCARD_ARRAY in entity.members:
        properties = list_properties(entity.members)
    elif prop[0] == "fn":
        properties = [deepcopy(VERSION_PROPERTY)]
    else:
        properties = [deepcopy(VERSION_PROPERTY), ["fn", {}, "text", ""]]
    return bool(properties) and context.change(entity, VCARD_ARRAY, ["vcard", [*properties, prop]])


def _is_blank(value: Any) -> bool:
    if type(value) is list:
        return all(map(_is_blank, value))
    return value is None or (type(value) is str and not strip_uri_scheme(value))


def _find_registered_name(entry: JsonObject) -> str | None:
    """Return the registered name that is all an entry's `name` says, in whatever spelling."""
    name = entry.get("name")
    texts = name.values() if type(name) is dict else (name,)
    names = {NAMES_BY_FOLDED_NAME.get(str(text).casefold()) for text in texts}
    return names.pop() if len(names) == 1 else None


# Judging. Each function returns None for a domain that the question does not apply to.


def uses_registered_names(domain: JsonObject, sample: Sample) -> bool | None:
    entries = as_object_list(domain.get("redacted"))
    names = [(name, entry["name"]) for entry in entries if (name := _find_registered_name(entry))]
    return all(written == {"type": name} for name, written in names) if names else None


def is_present_or_declared(field: Field, domain: JsonObject, sample: Sample) -> bool | None:
    owners = _find_owners(field, domain)
    if not owners:
        return None
    return bool(_find_entries(field, domain)) or all(map(field.has_value, owners))


def is_withheld_as_declared(field: Field, domain: JsonObject, sample: Sample) -> bool | None:
    owners, entries = _find_owners(field, domain), _find_entries(field, domain)
    if not owners or not entries:
        return None
    is_right_method = all(entry.get("method", _REMOVAL) == field.method for entry in entries)
    return is_right_method and not all(map(field.has_value, owners))


def has_one_way_to_contact(field: Field, domain: JsonObject, sample: Sample) -> bool | None:
    """Return whether a declared email is replaced, by a forwarding address or by a form."""
    owners, entries = _find_owners(field, domain), _find_entries(field, domain)
    if not owners or not entries:
        return None
    return all(entry.get("method") == _REPLACEMENT for entry in entries) and all(
        field.has_value(owner) != bool(find_properties(owner, "contact-uri")) for owner in owners
    )


def suggest_contact_url(field: Field, domain: JsonObject) -> str | None:
    """Name the setting for the contact form, which never replaces a real address."""
    return None if any(map(field.has_value, _find_owners(field, domain))) else "gtld.contact_url"


def _find_owners(field: Field, domain: JsonObject) -> list[JsonObject]:
    return find_entities(domain, field.role) if field.role else [domain]


def _find_entries(field: Field, domain: JsonObject) -> list[JsonObject]:
    return [
        entry
        for entry in as_object_list(domain.get("redacted"))
        if type(name := entry.get("name")) is dict and name.get("type") == field.name
    ]
