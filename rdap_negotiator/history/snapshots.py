"""Snapshots of objects, and the rules for what counts as a change between two of them.

Two snapshots are compared in two steps:

1. By digest. The digest is stored, so its definition is frozen. Equal digests mean that nothing
   changed. Different digests prove nothing, because the backend may only have reordered a set.
2. By `ContentComparator`, which parses both and leaves out whatever is not a change. Its verdict
   is never stored. So its rules and `history.ignore` can change without a migration, and without
   a false record at the next fetch.
"""

import hashlib
import re
import string
from collections import Counter
from decimal import Decimal
from typing import Any, NamedTuple
from urllib.parse import unquote

import orjson

from rdap_negotiator.history import keys
from rdap_negotiator.history.source import PLACEHOLDER_ROOT
from rdap_negotiator.json import exact
from rdap_negotiator.json.exact import JsonObject
from rdap_negotiator.rdap.objects import as_object_list, is_self_link, walk_objects
from rdap_negotiator.rdap.routes import LOOKUP_KINDS
from rdap_negotiator.settings import Settings
from rdap_negotiator.versioning.edits import build_remove_edit

DAY_MS = 86_400_000

_RDAP_DATABASE_ACTION = "last update of rdap database"
_ANY_DATABASE_ACTION = re.compile(r" *last update of\b.*\b(database|db) *")

# Arrays whose order means nothing. Any other array keeps its order unless it contains RDAP
# objects, so that a change is never discarded on a guess.
_UNORDERED_MEMBERS = frozenset(
    {
        *("status", "roles", "events", "asEventActor", "links", "hreflang", "remarks", "publicIds"),
        *("entities", "nameservers", "networks", "autnums", "ipAddresses", "v4", "v6"),
        *("variants", "variantNames", "relation", "dsData", "keyData"),
        *("redacted", "cidr0_cidrs", "arin_originas0_originautnums", "dns_keys"),
    }
)
_LARGE_MEMBERS = frozenset({"entities", "nameservers"})  # Slow to compare, so compared last.
_RESPONSE_MEMBERS = frozenset({"rdapConformance", "notices"})  # They do not describe the object.

_LOOKUP_URL_ROOT = re.compile(f"(.+)/(?:{'|'.join(LOOKUP_KINDS)})/", re.IGNORECASE)
_WORD = re.compile(r"[\w.-]+")
_NUMBER_IN_URL = re.compile(r"(?<=[/=])(?:AS)?[0-9a-f.:]+(/[0-9]+)?(?![\w.-])", re.IGNORECASE)
_ASCII_LOWER_CASE = str.maketrans(string.ascii_uppercase, string.ascii_lowercase)

# In canonical text, these replace this server's root and any echo of the client's query.
_ROOT_MASK = "\0root"
_QUERY_MASK = "\0query"
_QUERY_MASK_WITH_DOT = re.compile(_QUERY_MASK + r"\.(?!\w)")


class Snapshot(NamedTuple):
    """An object's content at one time. With no digest, it says that the object was gone."""

    key: str
    timestamp: int  # Milliseconds since 1970, like every time in the journal.
    digest: str | None = None
    content: str | None = None  # Compact JSON.


def to_milliseconds(seconds: float) -> int:
    return round(seconds * 1000)


def is_database_event(event: Any) -> bool:
    """Return whether an event, such as "last update of WHOIS database", dates only the response."""
    if type(event) is not dict:
        return False
    return _ANY_DATABASE_ACTION.fullmatch(str(event.get("eventAction")).lower()) is not None


def build_snapshot(document: JsonObject, timestamp: int, kind: str | None = None) -> Snapshot:
    """Build a snapshot of an RDAP object. This modifies `document`, so do not use it afterwards.

    Raises ValueError if the document is not an object with a usable key.
    """
    return build_snapshot_with_key(keys.build_object_key(document, kind), document, timestamp)


def build_snapshot_with_key(key: str, document: JsonObject, timestamp: int) -> Snapshot:
    """Like `build_snapshot`, for an object whose key is already known."""
    links = _strip_response_data(document)
    try:
        content = exact.dumps(document).decode()
    except exact.TooDeepError:
        raise ValueError("it is nested too deeply") from None
    return Snapshot(key, timestamp, _compute_digest(document, links), content)


def _strip_response_data(document: JsonObject) -> list[JsonObject]:
    """Remove notices and the RDAP database event at every depth, and return all the links.

    This takes a quarter of an import's time, so it does not use the general walk over a document:
    it enters no link, no jCard and no event without links.
    """
    links: list[JsonObject] = []
    pending = [document]
    for node in pending:
        node.pop("notices", None)
        for name, value in node.items():
            if type(value) is list:
                if name == "links":
                    links += value
                elif name != "events" and name != "vcardArray":
                    for item in value:
                        if type(item) is dict:
                            pending.append(item)
            elif type(value) is dict and name != "vcardArray":
                (links if name == "links" else pending).append(value)
        if type(node.get("events")) is list:
            pending += _strip_rdap_database_event(node)
    return [link for link in links if type(link) is dict and ("href" in link or "rel" in link)]


def _strip_rdap_database_event(node: JsonObject) -> list[JsonObject]:
    """Remove that event from an object, and return those of its other events that have links."""
    events = node["events"]
    events_with_links = []
    for event in events[:]:
        if type(event) is not dict:
            continue
        if str(event.get("eventAction")).lower() == _RDAP_DATABASE_ACTION:
            events.remove(event)
            if not events:
                del node["events"]
        elif "links" in event:
            events_with_links.append(event)
    return events_with_links


def _compute_digest(document: JsonObject, links: list[JsonObject]) -> str:
    """Hash the document, after deleting from it the members that echo the request.

    The result must never change, because releases that share a journal have to agree on it.
    """
    document.pop("rdapConformance", None)
    for link in as_object_list(document.get("links")):
        if link.get("rel") == "self":
            link.pop("href", None)
    for link in links:
        link.pop("value", None)
    canonical = exact.dumps(document, orjson.OPT_SORT_KEYS)
    return hashlib.blake2b(canonical, digest_size=16).hexdigest()


class ContentComparator:
    """Decides whether the contents of two snapshots describe an object in the same state."""

    def __init__(self, settings: Settings | None = None) -> None:
        settings = settings or Settings()
        self._removals = [
            build_remove_edit(tuple(path.split("."))) for path in settings.history.ignore
        ]
        self._configured_roots = {
            PLACEHOLDER_ROOT,
            settings.public_url or PLACEHOLDER_ROOT,
            *settings.internal_urls,
        }

    def are_equivalent(self, key: str, first_content: str, second_content: str) -> bool:
        """Return whether the two JSON texts differ in nothing that counts as a change."""
        first, second = exact.loads(first_content.encode()), exact.loads(second_content.encode())
        # The root of an object's self link is this server's too, even if no setting names it.
        roots = {*self._configured_roots, *_find_self_roots(first), *_find_self_roots(second)}
        canonicalize = _Canonicalizer(key, roots).canonicalize_member
        self._remove_ignored(first)
        self._remove_ignored(second)
        for name in _LARGE_MEMBERS:
            _remove_identical_items(first.get(name), second.get(name))
        try:
            return all(
                canonicalize(first, name) == canonicalize(second, name)
                for name in sorted(first.keys() | second.keys(), key=_LARGE_MEMBERS.__contains__)
                if exact.dumps(first.get(name)) != exact.dumps(second.get(name))
            )
        except RecursionError:
            return False

    def _remove_ignored(self, document: JsonObject) -> None:
        """Remove the members that `history.ignore` names, and the top-level self links."""
        if self._removals:
            for node in walk_objects(document):
                if node is document or node.keys() & {"objectClassName", "vcardArray", "roles"}:
                    for remove in self._removals:
                        remove(node)
        links = document.get("links")
        if type(links) is list:
            links[:] = [link for link in links if not is_self_link(link)]


def _remove_identical_items(first: Any, second: Any) -> None:
    """Remove the byte-identical items of two arrays, which saves canonicalizing them."""
    if type(first) is not list or type(second) is not list:
        return
    first_texts, second_texts = list(map(exact.dumps, first)), list(map(exact.dumps, second))
    in_both = Counter(first_texts) & Counter(second_texts)
    for items, texts in ((first, first_texts), (second, second_texts)):
        to_remove = in_both.copy()
        kept = []
        for item, text in zip(items, texts, strict=True):
            if to_remove[text]:
                to_remove[text] -= 1
            else:
                kept.append(item)
        items[:] = kept


def _find_self_roots(document: JsonObject) -> list[str]:
    """Find the server roots in the object's self links or, if it has none, in nested ones."""
    own_links = list(filter(is_self_link, as_object_list(document.get("links"))))
    urls = (
        str(link.get("href")) for link in own_links or filter(is_self_link, walk_objects(document))
    )
    return [match[1] for match in map(_LOOKUP_URL_ROOT.match, urls) if match]


class _Canonicalizer:
    """Turns the members of one object into text that is equal whenever nothing has changed.

    Sets are sorted, and this server's root and any echo of the client's query are masked.
    """

    def __init__(self, key: str, roots: set[str]) -> None:
        self._key = key
        self._name = key.partition("/")[2]
        self._range = keys.parse_range(key)
        self._kind = keys.parse_kind(key)
        self._roots = sorted(roots, key=len, reverse=True)

    def canonicalize_member(self, parent: JsonObject, name: str) -> str:
        """Return a member's canonical text, which is empty if it says nothing about the object."""
        value = parent.get(name)
        if name not in parent or name in _RESPONSE_MEMBERS:
            return ""
        if name == "vcardArray":
            return _canonicalize_jcard(value)
        if name in _UNORDERED_MEMBERS and type(value) is list:
            items = (item for item in value if not is_database_event(item))
            return ",".join(sorted(map(self._canonicalize_value, items)))
        if name == "value" and ("href" in parent or "rel" in parent):
            return ""  # RFC 9083, 4.2: a link's value is its context, which is the request.
        if name == "href" and type(value) is str:
            return repr(self._canonicalize_url(value, relation=str(parent.get("rel"))))
        if name == "ldhName" and type(value) is str:
            return repr(keys.try_build_key("domain", value) or value)
        if name == "unicodeName" and _unicode_name_repeats_ldh_name(parent):
            return ""
        return self._canonicalize_value(value)

    def _canonicalize_value(self, value: Any) -> str:
        if type(value) is dict:
            members = ((name, self.canonicalize_member(value, name)) for name in sorted(value))
            return "{" + ",".join(f"{name!r}:{text}" for name, text in members if text) + "}"
        if type(value) is list:
            is_set = all(type(item) is dict and "objectClassName" in item for item in value)
            items = map(self._canonicalize_value, value)
            return "[" + ",".join(sorted(items) if is_set else items) + "]"
        if type(value) is Decimal and value.as_tuple().exponent:
            return repr(float(value))  # A journal of format 1 may have stored it rounded.
        return repr(self._mask_own_name(value) if type(value) is str else value)

    def _canonicalize_url(self, url: str, relation: str) -> str:
        for root in self._roots:
            if url.startswith(root) and url[len(root) : len(root) + 1] in "/?#":
                url = _ROOT_MASK + url[len(root) :]
                break
        url = unquote(url, errors="surrogateescape")
        own_range = self._range
        if own_range is None:
            return self._mask_own_name(url)

        def mask_if_echo(match: re.Match[str]) -> str:
            """Mask an address or AS number that a client could have used to find this object."""
            linked_range = keys.parse_range(keys.try_build_key(self._kind, match[0]) or "")
            is_child_prefix = match[1] and ("down" in relation or "child" in relation)
            is_echo = linked_range and own_range.contains(linked_range) and not is_child_prefix
            return _QUERY_MASK if is_echo else match[0]

        return _NUMBER_IN_URL.sub(mask_if_echo, url)

    def _mask_own_name(self, text: str) -> str:
        """Mask the object's own name, which a backend may spell the way the client did."""
        if self._range is not None:
            return text
        if self._name in text.lower():
            # Split without regard to case, but keep the case of the text around the name.
            parts, position = [], 0
            for part in text.translate(_ASCII_LOWER_CASE).split(self._name):
                parts.append(text[position : position + len(part)])
                position += len(part) + len(self._name)
            text = _QUERY_MASK_WITH_DOT.sub(_QUERY_MASK, _QUERY_MASK.join(parts))
        return text if text.isascii() else _WORD.sub(self._mask_word_if_own_name, text)

    def _mask_word_if_own_name(self, word: re.Match[str]) -> str:
        return _QUERY_MASK if keys.try_build_key(self._kind, word[0]) == self._key else word[0]


def _unicode_name_repeats_ldh_name(node: JsonObject) -> bool:
    ldh_key = keys.try_build_key("domain", node.get("ldhName"))
    return ldh_key is not None and ldh_key == keys.try_build_key("domain", node.get("unicodeName"))


def _canonicalize_jcard(jcard: Any) -> str:
    """Sort a jCard's properties by name. Those with one name, and all values, keep their order."""
    match jcard:
        case [str(tag), list(properties)] if all(
            type(item) is list and item for item in properties
        ):
            properties = [_sort_type_parameter(item) for item in properties]
            jcard = [tag, sorted(properties, key=lambda item: str(item[0]))]
    return exact.dumps(jcard, orjson.OPT_SORT_KEYS).decode()


def _sort_type_parameter(jcard_property: list[Any]) -> list[Any]:
    match jcard_property:
        case [name, {"type": list(types)} as parameters, *rest]:
            return [name, {**parameters, "type": sorted(types, key=str)}, *rest]
    return jcard_property
