"""The structure of an RDAP response (RFC 9083): the kinds of JSON object and what each contains.

The repairs descend only into the members that are listed here, so they never change the contents
of an extension's members.
"""

import re
from collections.abc import Iterable
from typing import Final, Literal, NamedTuple

from rdap_negotiator.json.exact import JsonObject
from rdap_negotiator.rdap.iana import (
    EVENT_ACTIONS,
    NOTICE_AND_REMARK_TYPES,
    ROLES,
    STATUSES,
    VARIANT_RELATIONS,
)
from rdap_negotiator.rdap.routes import CLASS_NAME_BY_KIND

NodeKind = Literal["object", "message", "extension", "link", "event", "notice", "detail"]

OBJECT: Final = "object"  # an instance of one of the five object classes
MESSAGE: Final = "message"  # the top-level object of an error, help, a search or a history
EXTENSION_OBJECT: Final = "extension"  # only its notices and rdapConformance are understood
LINK: Final = "link"
EVENT: Final = "event"
NOTICE: Final = "notice"  # a notice or a remark
DETAIL: Final = "detail"  # secureDNS, ipAddresses, a variant, a public ID, or an item inside one

VCARD_ARRAY = "vcardArray"
RDAP_CONFORMANCE = "rdapConformance"
OBJECT_CLASS_NAME = "objectClassName"

# The class of the objects in each array of search results, and in each member that embeds objects.
CLASS_BY_RESULTS_MEMBER = {
    f"{lookup}SearchResults": class_name for lookup, class_name in CLASS_NAME_BY_KIND.items()
}
CLASS_BY_EMBEDDING_MEMBER = {
    "entities": "entity",
    "nameservers": "nameserver",
    "network": "ip network",
    "networks": "ip network",
    "autnums": "autnum",
}

# Members that only one class has, and so reveal the class of an object that does not state it.
CLASS_MARKERS = {
    "nameservers": "domain",
    "secureDNS": "domain",
    "variants": "domain",
    "ipAddresses": "nameserver",
    VCARD_ARRAY: "entity",
    "startAddress": "ip network",
    "startAutnum": "autnum",
}
# Members that tell an OBJECT from a MESSAGE.
OBJECT_MEMBERS = frozenset(
    {*CLASS_MARKERS, *CLASS_BY_EMBEDDING_MEMBER, "handle", "ldhName", "unicodeName", "events"}
)

# How servers report a failure while they send the status 200. Names are in their folded spelling.
_ERROR_NAME = re.compile("err(?:ors?)?(?:code|message|msg|description|text|details?)?|exception")
_NO_ERROR: tuple[object, ...] = (None, False, "", "0", "false", [], {})
_SUCCESS_NAMES = frozenset({"success", "ok", "found", "exists"})
_MESSAGE_NAMES = frozenset(
    {"status", "statuscode", "code", "result", "reason"}
    | {"message", "msg", "detail", "title", "description"}
)
_FAILURE_TEXT = re.compile(
    r"^(?:error|fail(?:ed|ure)?|[45]\d\d)(?:$|[:.])|not[ _-]?(?:found|registered)|does not exist"
    r"|\bno (?:match|such|\w+ found)|limit exceeded|too many requests",
    re.IGNORECASE,
)
_UNREGISTERED_STATUSES = ("available", "free")
# These are skipped to save time.
_DATA_MEMBERS = OBJECT_MEMBERS | {OBJECT_CLASS_NAME, RDAP_CONFORMANCE, "links", "notices", "roles"}


def reports_failure(members: JsonObject) -> bool:
    """Return whether what looks like an object says, in a server's own way, that there is none."""
    # A range of addresses or numbers that is "available" is still an object of its registry.
    is_range = "startAddress" in members or "startAutnum" in members
    for member in members.keys() - _DATA_MEMBERS:
        name, value = fold_spelling(member), members[member]
        text = _get_single_text(value) if name in _MESSAGE_NAMES else ""
        if (
            (_ERROR_NAME.fullmatch(name) and value not in _NO_ERROR)
            or (name in _SUCCESS_NAMES and value in (False, "false"))
            or (name == "available" and value in (True, "true") and not is_range)
            or (text and _FAILURE_TEXT.search(text))
            or (text.lower() in _UNREGISTERED_STATUSES and not is_range)
        ):
            return True
    return False


def _get_single_text(value: object) -> str:
    """Return a string or number, or the only item of an array, as text. Otherwise return ""."""
    item = value[0] if type(value) is list and len(value) == 1 else value
    return str(item) if type(item) in (str, int) else ""


# Members whose value is one JSON object. Any other member with objects has an array of them.
SINGLE_OBJECT_MEMBERS = frozenset({"network", "secureDNS", "ipAddresses"})


class Structure(NamedTuple):
    """The members of one kind of node that the repairs look inside."""

    children: dict[str, NodeKind]  # the kind of node in each member; embedded objects are apart
    string_arrays: tuple[str, ...] = ()


_COMMON_CHILDREN: dict[str, NodeKind] = {
    "links": LINK,
    "events": EVENT,
    "remarks": NOTICE,
    "notices": NOTICE,
}
STRUCTURES: dict[NodeKind, Structure] = {
    OBJECT: Structure(
        children={
            **_COMMON_CHILDREN,
            "secureDNS": DETAIL,
            "ipAddresses": DETAIL,
            "variants": DETAIL,
            "publicIds": DETAIL,
            "asEventActor": EVENT,
        },
        string_arrays=(RDAP_CONFORMANCE, "status", "roles"),
    ),
    MESSAGE: Structure(_COMMON_CHILDREN, string_arrays=(RDAP_CONFORMANCE, "description")),
    EXTENSION_OBJECT: Structure({"notices": NOTICE}, string_arrays=(RDAP_CONFORMANCE,)),
    LINK: Structure({}),
    EVENT: Structure({"links": LINK}),
    NOTICE: Structure({"links": LINK}, string_arrays=("description",)),
    DETAIL: Structure(
        children={
            "links": LINK,
            "events": EVENT,
            "dsData": DETAIL,
            "keyData": DETAIL,
            "variantNames": DETAIL,
        },
        string_arrays=("v4", "v6", "relation"),
    ),
}


def _list_array_members(kind: NodeKind) -> dict[str, tuple[type, ...]]:
    children, string_arrays = STRUCTURES[kind]
    item_types: dict[str, tuple[type, ...]] = dict.fromkeys(string_arrays, (str,))
    for member in (*children, *CLASS_BY_EMBEDDING_MEMBER) if kind == OBJECT else children:
        if member not in SINGLE_OBJECT_MEMBERS:
            item_types[member] = (dict,)
    if kind == OBJECT:
        item_types["nameservers"] = (dict, str)  # A host name has a repair of its own.
    return item_types


# For each kind of node: the members that RFC 9083 defines as arrays, and the types that the
# repairs accept as their items. The first of those types is the one that the RFC requires.
ARRAY_MEMBERS = {kind: _list_array_members(kind) for kind in STRUCTURES}


# For each kind of node: the type of each member that has one number, boolean or string.
SCALAR_TYPES: dict[NodeKind, dict[str, type]] = {
    OBJECT: {
        **dict.fromkeys(("handle", "parentHandle", "ldhName", "unicodeName", "port43"), str),
        **dict.fromkeys(("name", "type", "country", "lang", "ipVersion"), str),
        **dict.fromkeys(("startAutnum", "endAutnum"), int),
    },
    MESSAGE: {"title": str, "lang": str},
    LINK: {"title": str, "media": str},
    EVENT: {"eventActor": str},
    NOTICE: {"title": str, "type": str},
    DETAIL: {
        **dict.fromkeys(("zoneSigned", "delegationSigned"), bool),
        **dict.fromkeys(("maxSigLife", "keyTag", "algorithm", "digestType"), int),
        **dict.fromkeys(("flags", "protocol"), int),
        **dict.fromkeys(("type", "identifier"), str),
    },
}


def fold_spelling(text: str) -> str:
    """Reduce a value to what its spellings share: "client hold", "clientHold", "CLIENT_HOLD"."""
    return "".join(text.casefold().replace("_", " ").replace("-", " ").split())


def _index_by_lower_case(values: Iterable[str]) -> dict[str, str]:
    return {value.lower(): value for value in values}


# For each kind of node: the members whose values come from a fixed list, and the registered
# spelling of each value by its lower case.
REGISTERED_SPELLINGS: dict[NodeKind, dict[str, dict[str, str]]] = {
    OBJECT: {
        "roles": _index_by_lower_case(ROLES),
        "status": _index_by_lower_case(STATUSES),
        "ipVersion": _index_by_lower_case(("v4", "v6")),
        OBJECT_CLASS_NAME: _index_by_lower_case(CLASS_NAME_BY_KIND.values()),
    },
    EVENT: {"eventAction": _index_by_lower_case(EVENT_ACTIONS)},
    NOTICE: {"type": _index_by_lower_case(NOTICE_AND_REMARK_TYPES)},
    DETAIL: {"relation": _index_by_lower_case(VARIANT_RELATIONS)},
}

# For each of those members but the class: the registered value by its folded spelling.
FOLDED_SPELLINGS = {
    member: {fold_spelling(value): value for value in spellings.values()}
    for members in REGISTERED_SPELLINGS.values()
    for member, spellings in members.items()
    if member != OBJECT_CLASS_NAME
}
FOLDED_SPELLINGS["status"] |= {"ok": "active", "linked": "associated"}  # RFC 8056, 2
FOLDED_SPELLINGS["ipVersion"] |= {"4": "v4", "ipv4": "v4", "6": "v6", "ipv6": "v6"}
