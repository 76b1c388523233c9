"""The source of the journal's data: anonymous GET requests to the backend."""

import re
from collections.abc import Callable
from typing import NamedTuple
from urllib.parse import quote, urlsplit

from rdap_negotiator.core.body import decode_json_text
from rdap_negotiator.core.headers import build_anonymous_request
from rdap_negotiator.core.public_urls import URLRewriterFactory
from rdap_negotiator.http.request import Request
from rdap_negotiator.http.response import Response
from rdap_negotiator.json import lenient
from rdap_negotiator.settings import Settings

# Sends a request to the backend and blocks until the response is complete. Raises HTTPError.
Fetch = Callable[[Request], Response]

# Without public_url, stored links to this server get this root, never one from a client's Host
# header. Each history response replaces it with the root of its own request.
PLACEHOLDER_ROOT = "http://this-server.invalid"


class Lookup(NamedTuple):
    """The URL of an RDAP lookup, in parts, and nothing else of the request.

    Journals store this as a JSON array, so the order of the fields must not change.
    """

    scheme: str
    host: str
    script_name: str
    prefix: str  # The part of the path between script_name and kind.
    kind: str  # "domain", "ip" and so on, or "help".
    argument: str  # The name, handle, address or number, percent-decoded.


class FetchResult(NamedTuple):
    """The parts of a backend response that history uses."""

    status_code: int
    body: bytes | None  # UTF-8, with public links. None if the body cannot be decoded.
    retry_after: str


class BackendSource:
    """Sends anonymous lookups to the backend and makes the links in its responses public.

    Several threads may fetch at once. Pass None as `fetch` if only links are to be rewritten.
    """

    def __init__(self, settings: Settings, fetch: Fetch | None, sites: URLRewriterFactory) -> None:
        self._settings = settings
        self._fetch = fetch
        self._url_rewriters = sites
        self._public_root = settings.public_url or PLACEHOLDER_ROOT

    def anonymize(self, lookup: Lookup) -> Lookup:
        """Remove path parameters from a lookup and, where possible, the client's Host."""
        prefix = re.sub(";[^/]*", "", lookup.prefix)  # ";jsessionid=" is a credential.
        if self._settings.public_url or self._url_rewriters.is_proxy:
            root = urlsplit(self._public_root)
            return lookup._replace(scheme=root.scheme, host=root.netloc, prefix=prefix)
        # Keep the host, because a wrapped app may reject one that it does not know.
        return lookup._replace(prefix=prefix)

    def fetch(self, lookup: Lookup) -> FetchResult:
        """Send the lookup to the backend. Raises HTTPError if no response arrives."""
        assert self._fetch is not None
        response = self._fetch(self._build_request(lookup))
        try:
            body = self.make_links_public(decode_json_text(response, self._settings), lookup)
        except ValueError:
            body = None
        return FetchResult(response.status_code, body, response.headers.get("Retry-After", ""))

    def make_links_public(self, body: bytes, lookup: Lookup) -> bytes:
        """Rewrite the links to the backend in a JSON body so that they use the public root."""
        rewriter = self._url_rewriters.for_public_root(
            self._public_root, self._build_request(lookup)
        )
        return rewriter.rewrite_json(lenient.unescape_letters(body))

    def _build_request(self, lookup: Lookup) -> Request:
        argument = quote(lookup.argument, safe="/:" if lookup.kind == "ip" else "")
        path = f"{quote(lookup.prefix, encoding='latin-1')}/{lookup.kind}/{argument}"
        return build_anonymous_request(
            lookup.scheme, lookup.host, lookup.script_name, path.rstrip("/")
        )
