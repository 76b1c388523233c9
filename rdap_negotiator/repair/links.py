"""Repairs of links (RFC 9083, 4.2), and of the self link of an object (RFC 9083, 5)."""

import re
from collections.abc import Iterable
from typing import Any
from urllib.parse import quote, unquote, urljoin, urlsplit

from rdap_negotiator.http.request import quote_path, strip_prefix
from rdap_negotiator.json.exact import JsonObject
from rdap_negotiator.rdap.objects import PATH_MEMBERS, RDAP_MEDIA_TYPE, as_object_list
from rdap_negotiator.rdap.routes import CLASS_NAME_BY_KIND, QUERY_KINDS, Route, Router
from rdap_negotiator.repair.nodes import REMOVE, Node, RepairContext, looks_like_placeholder
from rdap_negotiator.repair.structure import (
    LINK,
    OBJECT,
    STRUCTURES,
    fold_spelling,
    reports_failure,
)
from rdap_negotiator.repair.values import compute_prefixes

_BLANK = (None, "")
# A `value` is copied into every link that lacks one, so a long one would multiply the body's size.
_MAX_VALUE_LENGTH = 1000
# RFC 9083, 4.2, forbids a related link that equals the self link.
_MUST_DIFFER = {"self": "related", "related": "self"}
_HANDLE_WORD = re.compile(r"\b(?:handle|id)\b", re.IGNORECASE)
_HTTP_URL = re.compile(r"https?://[^/?#\s]\S*", re.IGNORECASE)
_NOT_RDAP_URL = re.compile(
    r"(?!https?:)[a-z]+:(?![0-9])|[^?#]*\.(?:html?|xml|txt|pdf)(?:[?#]|$)", re.IGNORECASE
)
# `base_path` only decides whether a path is RDAP. The shape of a query is the same without it.
_ROUTER = Router(base_path=None, is_extension=lambda segment: False)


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
    if href is None or reports_failure(node.members):
        return False
    if _has_link(node, _MUST_DIFFER["self"], (href, _get_request_url(context))):
        return False
    self_link = {"value": href, "rel": "self", "href": href, "type": RDAP_MEDIA_TYPE}
    return node.change({"links": [*links, self_link]})


def add_link_relation(node: Node) -> bool:
    """Add the `rel` that the operator has configured for a link's `href`."""
    if node.members.get("rel") not in _BLANK:
        return False
    relation = _get_relation(node, node.members)
    if not relation or node.parent is None:
        return False
    counterpart = _MUST_DIFFER.get(relation)
    if counterpart and _has_link(node.parent, counterpart, (node.members["href"],)):
        return False
    return node.change({"rel": relation})


def add_link_value(node: Node) -> bool:
    """Add a link's `value`, its context URL: its object's self link, or the request's URL."""
    if node.members.get("value") not in _BLANK or type(node.members.get("href")) is not str:
        return False
    if is_registrar_about_link(node):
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
    if not _is_self_link(node, link) or is_non_rdap_url(link.get("href")):
        return False
    return node.change({"type": RDAP_MEDIA_TYPE})


def remove_placeholder_links(entity: Node) -> None:
    """Remove the links to an entity's placeholder handle, and replace it in the others' `value`."""
    if entity.class_name != "entity":
        return
    links = entity.members.get("links")
    if type(links) is list:
        kept = [
            link
            for link in links
            if type(link) is not dict or not _names_placeholder(entity, link.get("href"))
        ]
        if len(kept) < len(links):
            entity.change({"links": kept or REMOVE})
    queue = [entity, *entity.find_embedded_objects()]
    for node in queue:
        if node.kind == LINK and _names_placeholder(node, node.members.get("value")):
            value = _get_self_href(entity) or _get_request_url(entity.state.context)
            node.change({"value": value or REMOVE})
        for member in STRUCTURES[node.kind].children:
            queue += node.find_children(member)


def is_registrar_about_link(link: Node) -> bool:
    """Return whether ICANN's gTLD profile reads a link's `value` as a registrar's base URL."""
    roles = link.parent.members.get("roles") if link.parent else None
    is_registrar = "registrar" in map(_lower, roles if type(roles) is list else [roles])
    return is_registrar and _lower(_get_relation(link, link.members)) == "about"


def is_non_rdap_url(href: Any) -> bool:
    """Return whether a URL's scheme or file name shows that it is not an RDAP query."""
    return type(href) is str and _NOT_RDAP_URL.match(href) is not None


def has_related_link_to_itself(node: Node) -> bool:
    """Return whether an object has a related link to its self link, or to the request's URL."""
    links = as_object_list(node.members.get("links"))
    urls = [link.get("href") for link in links if _is_self_link(node, link)]
    if node.parent is None:
        urls += [_build_lookup_url(node), _get_request_url(node.state.context)]
    return _has_link(node, "related", urls)


def _has_link(node: Node, relation: str, urls: Iterable[Any]) -> bool:
    """Return whether a node has a link with this relation to one of the URLs, however spelled."""
    hrefs = _get_hrefs_by_relation(node).get(relation)
    context = node.state.context
    return hrefs is not None and any(url and _fold_url(url, context) in hrefs for url in urls)


def _get_hrefs_by_relation(node: Node) -> dict[str, set[str]]:
    if node.cached_hrefs is None:
        node.cached_hrefs = {}
        for link in as_object_list(node.members.get("links")):
            relation = _lower(_get_relation(node, link))
            if relation in _MUST_DIFFER and link.get("href"):
                folded = _fold_url(link["href"], node.state.context)
                node.cached_hrefs.setdefault(relation, set()).add(folded)
    return node.cached_hrefs


def _fold_url(url: Any, context: RepairContext) -> str:
    """Reduce a URL to what its spellings share, whatever their scheme, case and encoding."""
    try:
        parts = urlsplit(urljoin(_get_request_url(context), str(url)))
    except ValueError:
        return str(url)
    host = parts.netloc.removesuffix(":443" if parts.scheme == "https" else ":80")
    return unquote(f"{host}{parts.path.rstrip('/.')}?{parts.query}").lower()


def _lower(value: Any) -> str:
    return value.lower() if type(value) is str else ""


def _list_arguments(url: str) -> list[str]:
    """Return the parts of a URL that may name an object: its last segment and query values."""
    path, _, query = url.partition("#")[0].partition("?")
    values = [parameter.partition("=")[2] for parameter in query.split("&") if parameter]
    return [unquote(argument) for argument in (path.rstrip("/").rpartition("/")[2], *values)]


def _names_placeholder(node: Node, url: Any) -> bool:
    """Return whether a URL names a configured placeholder, however it joins the words."""
    placeholders = node.state.options.placeholders
    if not placeholders or type(url) is not str or "/" not in url:
        return False
    arguments = {_fold_argument(argument) for argument in _list_arguments(url)} - {""}
    return not arguments.isdisjoint(map(_fold_argument, placeholders))


def _fold_argument(text: str) -> str:
    return fold_spelling(text.replace("+", " ")) or text


def _get_relation(node: Node, link: JsonObject) -> Any:
    """Return a link's `rel`, or the configured one if it has none."""
    relation, href = link.get("rel"), link.get("href")
    if relation in _BLANK and type(href) is str:
        return node.state.options.link_relations.get(href)
    return relation


def _is_self_link(node: Node, link: JsonObject) -> bool:
    return _lower(link.get("rel") or _get_relation(node, link)) == "self"


def _get_self_href(node: Node) -> str:
    """Return the `href` of an object's first self link that is usable as a `value`, or ""."""
    if node.cached_self_href is None:
        links = as_object_list(node.members.get("links"))
        hrefs = (link.get("href") for link in links if _is_self_link(node, link))
        node.cached_self_href = _choose_link_value(
            href for href in hrefs if _is_usable_self_href(node, href)
        )
    return node.cached_self_href


def _is_usable_self_href(node: Node, href: Any) -> bool:
    """Return whether a self link is an absolute URL, and is not made from a placeholder."""
    if type(href) is not str or not _HTTP_URL.fullmatch(href):
        return False
    return not (_names_placeholder(node, href) or looks_like_placeholder(_list_arguments(href)[0]))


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
    context = node.state.context
    path, is_exact = _build_lookup_path(node)
    public_root = (context.get_base_url() or "").rstrip("/")
    if not path or not public_root:
        return None
    request_url = (context.get_request_url() or "").partition("?")[0]
    request_path = strip_prefix(request_url, public_root) or ""
    route = _ROUTER.match(request_path)
    prefix = _find_prefix(route, request_path, context)
    # Where a built URL might find another object or none, the request's URL did find this one.
    is_own_lookup = CLASS_NAME_BY_KIND.get(route.kind) == node.class_name
    is_range = node.class_name in ("autnum", "ip network")
    if prefix is None or (not is_exact and (is_own_lookup or is_range)):
        return request_url or None
    ending = "/" if is_own_lookup and request_path.endswith("/") else ""  # Django requires it.
    return f"{public_root}{prefix}/{path}{ending}"


def _build_lookup_path(node: Node) -> tuple[str | None, bool]:
    """Build an object's path, and return whether every server would find the object by it.

    Part of a range may belong to a smaller object, and a server may know only one form of a name.
    """
    members = node.members
    match node.class_name:
        case "domain" | "nameserver":
            name = members.get("ldhName") or members.get("unicodeName")
            if segment := _encode_path_segment(node, name):
                return f"{node.class_name}/{segment}", segment == str(name).lower().rstrip(".")
        case "entity" if not _is_handle_redacted(members):
            if segment := _encode_path_segment(node, members.get("handle")):
                return f"entity/{segment}", "%2F" not in segment
        case "autnum" if type(number := members.get("startAutnum")) is int and number >= 0:
            return f"autnum/{number}", members.get("endAutnum", number) == number
        case "ip network" if prefixes := compute_prefixes(members):
            prefix, length = prefixes[0]
            return f"ip/{prefix}/{length}", len(prefixes) == 1
    return None, False


def _find_prefix(route: Route, request_path: str, context: RepairContext) -> str | None:
    """Return the part of the request's path before its query, such as "/rdap". None if in doubt."""
    if route.kind not in QUERY_KINDS:
        return ""
    prefix = quote_path(route.prefix)
    is_certain = route.kind == context.query_kind and request_path.startswith(f"{prefix}/")
    return prefix if is_certain else None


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
