"""Follows the links that the proxy adds or rewrites, to see that each leads to its object.

A link is followed through the dry run's proxy, and only if it is a standard query under the public
URL. Most links lead to a query that the run has already fetched, and cost the backend nothing.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple
from urllib.parse import unquote, urljoin, urlsplit

from rdap_negotiator.check.access_log import QueryFilter, parse_rdap_path
from rdap_negotiator.check.analyzer import QueryAnalysis
from rdap_negotiator.check.findings import Observation
from rdap_negotiator.check.links import (
    MAX_REDIRECTS,
    REDIRECT_STATUSES,
    Link,
    explain_dead_link,
    identify_object,
    iter_links,
)
from rdap_negotiator.check.pacing import OVERLOAD_STATUSES
from rdap_negotiator.check.replay import DryRunProxy, FetchedQuery, parse_document
from rdap_negotiator.http.request import strip_authority, strip_prefix
from rdap_negotiator.json.exact import JsonObject
from rdap_negotiator.rdap.objects import walk_objects

_MAX_LINKS_PER_QUERY = 5


class _Destination(NamedTuple):
    """What a client finds at the end of a link."""

    status: int
    object_key: str | None = None
    location: str = ""  # of a redirect


class _PendingLink(NamedTuple):
    """A link to follow once all the queries have been fetched."""

    source: QueryAnalysis
    link: Link
    public_root: str
    position: int  # among the links of its response
    is_backends_own: bool  # The backend wrote a link to the same target.


class LinkFollower:
    """Collects the links of each query, and then follows a sample of them."""

    def __init__(self, proxy: DryRunProxy, query_filter: QueryFilter) -> None:
        self.followed_count = 0
        self.skipped_count = 0
        self._proxy = proxy
        self._filter = query_filter
        self._links: list[_PendingLink] = []
        # By the backend's request target. None if no response arrived.
        self._destinations: dict[str, _Destination | None] = {}

    def collect(self, fetched: FetchedQuery, analysis: QueryAnalysis) -> None:
        """Note where a query leads, and the links in its response that the backend did not send."""
        served = self._record_destination(fetched)
        if served is None or fetched.backend_response is None or not analysis.is_rdap:
            return
        original_hrefs = {link.href for link in _iter_all_links(fetched.backend_document or {})}
        original_targets = {_get_path(href) for href in original_hrefs}
        context = fetched.replay.context
        public_root = context.get_public_root()
        # A relative link changes its meaning with the URL of its response, even if its text stays.
        links = [
            link
            for link in dict.fromkeys(_iter_all_links(served, context.build_url_without_hints()))
            if link.href not in original_hrefs and self._get_target(link.href, public_root)
        ]
        self.skipped_count += len(links[_MAX_LINKS_PER_QUERY:])
        for position, link in enumerate(links[:_MAX_LINKS_PER_QUERY]):
            backend_target = self._find_backend_target(strip_authority(link.href.partition("#")[0]))
            is_backends_own = _get_path(backend_target or "") in original_targets
            self._links.append(_PendingLink(analysis, link, public_root, position, is_backends_own))

    def find_redirect_target(self, fetched: FetchedQuery) -> str | None:
        """Return the target of a redirect to the same kind of query, if it may be followed."""
        response, context = fetched.replay.response, fetched.replay.context
        if response.status_code in REDIRECT_STATUSES and "Location" in response.headers:
            with suppress(ValueError):
                url = urljoin(context.build_url_without_hints(), response.headers["Location"])
                target = self._get_target(url, context.get_public_root())
                path = parse_rdap_path(target or "")
                return target if path and path.kind == context.route.kind else None
        return None

    def follow(self) -> None:
        """Follow the links, and add an observation to the query of each one that is dead."""
        # The requests go first to the links that the proxy is responsible for, from many responses.
        for pending in sorted(self._links, key=lambda it: (it.is_backends_own, it.position)):
            destination = self._resolve(pending.link.href, pending.public_root)
            if destination is None:
                self.skipped_count += 1
                continue
            self.followed_count += 1
            cause = explain_dead_link(pending.link, destination.status, destination.object_key)
            if cause is not None:
                kind = "dead_backend_link" if pending.is_backends_own else "dead_link"
                subject = f"a {'self link' if pending.link.is_self else 'link'} {cause}"
                pending.source.add(Observation(kind, subject, pending.link.href))

    def _resolve(self, url: str, public_root: str) -> _Destination | None:
        """Follow a link and its redirects. Returns None if its end may not or cannot be reached."""
        for _ in range(MAX_REDIRECTS + 1):
            target = self._get_target(url, public_root)
            destination = self._get_destination(target) if target else None
            if destination is None or destination.status not in REDIRECT_STATUSES:
                return destination
            try:
                url = urljoin(url, destination.location)
            except ValueError:
                break
        return destination

    def _get_destination(self, target: str) -> _Destination | None:
        backend_target = self._find_backend_target(target)
        if backend_target is None:
            return _Destination(404)  # The proxy rejects the request itself.
        if backend_target not in self._destinations:
            if (fetched := self._proxy.fetch_extra(target)) is None:
                return None
            self._record_destination(fetched)
        return self._destinations.get(backend_target)

    def _record_destination(self, fetched: FetchedQuery) -> JsonObject | None:
        """Remember what a query returned, and return the client's document."""
        response = fetched.replay.response
        document = parse_document(response, self._proxy.settings)
        if fetched.backend_target is not None:
            location = response.headers.get("Location", "")
            destination = _Destination(response.status_code, identify_object(document), location)
            # An overloaded backend says nothing about a link.
            is_known = fetched.error is None and response.status_code not in OVERLOAD_STATUSES
            self._destinations[fetched.backend_target] = destination if is_known else None
        return document

    def _find_backend_target(self, target: str) -> str | None:
        return self._proxy.probe(target, self._proxy.full_access).backend_target

    def _get_target(self, url: str, public_root: str) -> str | None:
        """Return a link's request target, or None if the link may not be followed."""
        if strip_prefix(url, public_root) is None:
            return None
        target = strip_authority(url.partition("#")[0])
        return target if self._filter.allows_link(target) else None


def _iter_all_links(document: JsonObject, base_url: str = "") -> Iterator[Link]:
    """Yield the links at any depth. Relative ones are resolved if there is a base URL."""
    for owner in walk_objects(document):
        for link in iter_links(owner):
            href = link.href
            if not href.startswith(("https://", "http://")):
                with suppress(ValueError):
                    href = urljoin(base_url, href)
            yield link._replace(href=href)


def _get_path(url: str) -> str:
    """Return the decoded path of a URL or a request target."""
    with suppress(ValueError):
        return unquote(urlsplit(url).path)
    return url
