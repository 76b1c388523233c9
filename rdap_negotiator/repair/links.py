"""Repairs of links (RFC 9083, 4.2), and of the self link of an object (RFC 9083, 5)."""

import re
from collections.abc import Iterable
from typing import Any
from urllib.parse import quote

from rdap_negotiator.json.exact import JsonObject
from rdap_negotiator.rdap.objects import RDAP_MEDIA_TYPE, as_object_list
from rdap_negotiator.repair.nodes import Node, RepairContext
from rdap_negotiator.repair.placeholders import looks_like_placeholder
from rdap_negotiator.repair.redaction_guard import PATH_MEMBERS
from rdap_negotiator.repair.structure import OBJECT
from rdap_negotiator.repair.values import compute_prefixes

_BLANK = (None, "")
# A `value` is copied into every link that lacks one, so a long one would multiply the body's size.
_MAX_VALUE_LENGTH = 1000
_HANDLE_WORD = re.compile(r"\b(?:handle|id)\b", re.IGNORECASE)


def add_self_link(node: Node) -> bool:
    """Add a self link to the object that a successful lookup returned."""
    links, context = node.members.get("links", []), node.state.context
    if node.parent is not None or type(links) is not list:
        return False
    if context.query_kind == "extension" or context.status_code >= 300:
        return False
    if any(type(link) is dict and _is_self_link(node, link) for link in links):
        return False
    href = _build_lookup_url(node)
    if href is None:
        return False
    self_link = {"value": href, "rel": "self", "href": href, "type": RDAP_MEDIA_TYPE}
    return node.change({"links": [*links, self_link]})


def add_link_relation(node: Node) -> bool:
    """Add the `rel` that the operator has configured for a link's `href`."""
    if node.members.get("rel") not in _BLANK:
        return False
    relation = _get_relation(node, node.members)
    return bool(relation) and node.change({"rel": relation})


def add_link_value(node: Node) -> bool:
    """Add a link's `value`, its context URL: its object's self link, or the request's URL."""
    if node.members.get("value") not in _BLANK or type(node.members.get("href")) is not str:
        return False
    owner, is_in_notice = node, False
    while owner.kind != OBJECT and owner.parent is not None:
        is_in_notice = is_in_notice or owner.steps[0] == "notices"
        owner = owner.parent
    if is_in_notice:  # A notice is about the response, and not about the object.
        value = _get_request_url(node.state.context) or _get_self_href(owner)
    else:
        value = _get_self_href(owner) or _get_request_url(node.state.context)
    return bool(value) and node.change({"value": value})


def add_self_link_type(node: Node) -> bool:
    """Add the RDAP media type to an object's self link. A notice's often leads to a web page."""
    link, owner = node.members, node.parent
    if link.get("type") not in _BLANK or owner is None or owner.kind != OBJECT:
        return False
    return _is_self_link(node, link) and node.change({"type": RDAP_MEDIA_TYPE})


def _get_relation(node: Node, link: JsonObject) -> Any:
    """Return a link's `rel`, or the configured one if it has none."""
    relation, href = link.get("rel"), link.get("href")
    if relation in _BLANK and type(href) is str:
        return node.state.options.link_relations.get(href)
    return relation


def _is_self_link(node: Node, link: JsonObject) -> bool:
    relation = link.get("rel") or _get_relation(node, link)
    return type(relation) is str and relation.lower() == "self"


def _get_self_href(node: Node) -> str:
    """Return the `href` of an object's first self link that is usable as a `value`, or ""."""
    if node.cached_self_href is None:
        links = as_object_list(node.members.get("links"))
        hrefs = (link.get("href") for link in links if _is_self_link(node, link))
        node.cached_self_href = _choose_link_value(href for href in hrefs if href)
    return node.cached_self_href


def _get_request_url(context: RepairContext) -> str:
    """Return the request's URL, without its query if that makes it too long, or ""."""
    if context.cached_request_url is None:
        url = context.get_request_url() or ""
        context.cached_request_url = _choose_link_value((url, url.partition("?")[0]))
    return context.cached_request_url


def _choose_link_value(urls: Iterable[Any]) -> str:
    return next((url for url in urls if type(url) is str and len(url) <= _MAX_VALUE_LENGTH), "")


def _build_lookup_url(node: Node) -> str | None:
    """Build the URL of the lookup that finds this object (RFC 9082, 3.1), if that is certain."""
    members, context = node.members, node.state.context
    path, is_range = None, False
    match node.class_name:
        case "domain" | "nameserver":
            name = _encode_path_segment(node, members.get("ldhName") or members.get("unicodeName"))
            path = name and f"{node.class_name}/{name}"
        case "entity" if not _is_handle_redacted(members):
            handle = _encode_path_segment(node, members.get("handle"))
            path = handle and f"entity/{handle}"
        case "autnum" if type(number := members.get("startAutnum")) is int and number >= 0:
            path, is_range = f"autnum/{number}", members.get("endAutnum", number) != number
        case "ip network" if prefixes := compute_prefixes(members):
            prefix, length = prefixes[0]
            path, is_range = f"ip/{prefix}/{length}", len(prefixes) > 1
    if is_range:
        # Any part of a range may belong to a smaller object, but the request did find this one.
        return _get_request_url(context).partition("?")[0] or None
    base_url = context.get_base_url() if path else None
    return f"{base_url.rstrip('/')}/{path}" if base_url else None


def _encode_path_segment(node: Node, name: Any) -> str | None:
    """Percent-encode a name or handle. Return None if no lookup could find the object by it."""
    if type(name) is not str or not name.strip(". "):
        return None
    if node.state.options.is_placeholder(name) or looks_like_placeholder(name):
        return None
    try:
        return quote(name, safe="")
    except UnicodeEncodeError:
        return None


def _is_handle_redacted(entity: JsonObject) -> bool:
    """Return whether the entity's `redacted` suggests that its handle is partial or replaced."""
    for entry in as_object_list(entity.get("redacted")):
        paths = [path for member in PATH_MEMBERS if type(path := entry.get(member)) is str]
        own_paths = [path for path in paths if "entities" not in path]
        if any(map(_HANDLE_WORD.search, own_paths if paths else [str(entry.get("name"))])):
            return True
    return False
