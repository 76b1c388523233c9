"""Finds the links in a response, and judges where they point. Both kinds of check use this."""

import ipaddress
import re
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import NamedTuple
from urllib.parse import urlsplit

from rdap_negotiator.history.keys import build_object_key
from rdap_negotiator.http.response import Response
from rdap_negotiator.json.exact import JsonObject
from rdap_negotiator.rdap.objects import as_object_list, is_self_link, walk_objects

REDIRECT_STATUSES = (301, 302, 303, 307, 308)
MAX_REDIRECTS = 3

_PRIVATE_DOMAIN_SUFFIXES = (".local", ".internal", ".localhost", ".localdomain", ".lan", ".svc")
_URL_WITHOUT_SCHEME = re.compile(r"(?:[\w.-]+:\d+|\d+(?:\.\d+){3})/")
_LINK_HEADER_URL = re.compile("<([^<>]*)>")
_DEFAULT_PORTS = {"http": ":80", "https": ":443"}


class Link(NamedTuple):
    """A link in an RDAP response."""

    href: str
    is_self: bool
    object_key: str | None  # identifies the object that a self link must lead to, if it has a name


def iter_links(owner: JsonObject) -> Iterator[Link]:
    """Yield the links of one object, notice or remark, without those of nested objects."""
    for link in as_object_list(owner.get("links")):
        if type(href := link.get("href")) is str:
            is_self = is_self_link(link)
            yield Link(href, is_self, identify_object(owner) if is_self else None)


def identify_object(document: JsonObject | None) -> str | None:
    """Return a key that is equal for all responses about one object, or None if there is none."""
    try:
        return build_object_key(document) if document else None
    except ValueError:
        return None


def explain_dead_link(link: Link, status: int, object_key: str | None) -> str | None:
    """Say why a link is dead, from the status and the object at its end. None if it is not dead."""
    if status != 200:
        return f"returns {status}"
    if link.object_key is None or link.object_key == object_key:
        return None
    return "leads to another object" if object_key else "leads to no RDAP object"


def get_origin(url: str) -> str | None:
    """Return a URL's scheme, host and port in a comparable form, or None if it has no host."""
    try:
        parts = urlsplit(f"http://{url}" if _URL_WITHOUT_SCHEME.match(url) else url)
    except ValueError:
        return None
    scheme = parts.scheme or "http"
    host = parts.netloc.rpartition("@")[2].lower().removesuffix(_DEFAULT_PORTS.get(scheme, ""))
    return f"{scheme}://{host}" if host else None


def count_internal_origins(
    response: Response,
    document: JsonObject | None,
    *,
    public_url: str,
    internal_urls: Collection[str] = (),
) -> Counter[str]:
    """Count, by origin, the response's URLs that point to a private host or to an internal URL."""
    public_host = _get_host(get_origin(public_url))
    internal_hosts = {_get_host(get_origin(url)) for url in internal_urls}
    origins = Counter(filter(None, map(get_origin, _iter_urls(response, document))))
    for origin in list(origins):
        host = _get_host(origin)
        if host == public_host or not (host in internal_hosts or _is_private(origin)):
            del origins[origin]
    return origins


def _iter_urls(response: Response, document: JsonObject | None) -> Iterator[str]:
    yield response.headers.get("Location", "")
    yield response.headers.get("Content-Location", "")
    yield from _LINK_HEADER_URL.findall(response.headers.get("Link", ""))
    for link in walk_objects(document or {}):
        if "href" in link:
            yield from (url for url in (link["href"], link.get("value")) if type(url) is str)


def _get_host(origin: str | None) -> str:
    return (origin or "").partition("://")[2]


def _is_private(origin: str) -> bool:
    with suppress(ValueError):
        hostname = urlsplit(origin).hostname or ""
        with suppress(ValueError):
            return not ipaddress.ip_address(hostname).is_global
        return "." not in hostname or hostname.endswith(_PRIVATE_DOMAIN_SUFFIXES)
    return False
