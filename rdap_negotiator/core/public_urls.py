"""Works out, from the settings, a request's public root URL and the URLs that are internal."""

from functools import lru_cache
from urllib.parse import unquote, urljoin, urlsplit

from msgspec.structs import replace

from rdap_negotiator.http.request import Request, is_within, quote_path, strip_prefix
from rdap_negotiator.http.url_rewriter import URLRewriter
from rdap_negotiator.rdap.routes import (
    EXTENSION_KIND,
    EXTENSION_SEGMENT_PATTERN,
    HELP_KIND,
    HISTORY_KIND,
    LOOKUP_KINDS,
    QUERY_KINDS,
    SEARCH_KINDS,
    Router,
)
from rdap_negotiator.settings import Settings
from rdap_negotiator.settings.fields import parse_backend_address

# The start of a path that is certainly RDAP: a segment that takes an argument and has one, or a
# search or help segment that ends the path.
_RDAP_PATH_PATTERN = (
    f'/(?:(?:{"|".join((*LOOKUP_KINDS, HISTORY_KIND, EXTENSION_SEGMENT_PATTERN))})/[^"?#>]'
    f'|(?:{"|".join((*SEARCH_KINDS, HELP_KIND))})(?:["?#>]|$|/reverse_search))'
)


def get_public_path(settings: Settings) -> str:
    """Return the path of `public_url`, or "" if it has none or is not set."""
    return urlsplit(settings.public_url or "").path


class URLRewriterFactory:
    """Creates and caches a URLRewriter for each scheme, host and root path that requests have."""

    def __init__(self, settings: Settings, *, is_proxy: bool) -> None:
        self.is_proxy = is_proxy
        self.public_path = get_public_path(settings)
        self._public_url = settings.public_url
        self._internal_urls = list(settings.internal_urls)
        self._backend = (
            parse_backend_address(settings.backend) if is_proxy and settings.backend else None
        )
        if backend := self._backend:
            for authority in filter(None, (backend.authority, settings.proxy.host)):
                self._internal_urls.append(f"{backend.scheme}://{authority}{backend.path}")
        self.may_rewrite_urls = bool(self._internal_urls or self._public_url)
        self._get_rewriter = lru_cache(maxsize=64)(self._build_rewriter)

    def for_request(self, request: Request) -> URLRewriter:
        """Return the rewriter for the response to a request."""
        root_path = request.root_path
        # A reverse proxy in front may or may not have stripped the path of public_url.
        if self.public_path and strip_prefix(request.path, self.public_path) is not None:
            root_path = unquote(self.public_path, "latin-1")
        return self._get_rewriter(request.scheme, request.host, root_path)

    def for_public_root(self, public_root: str, request: Request) -> URLRewriter:
        """Return a rewriter for a request that points links at a different public root."""
        root_path = unquote(self.for_request(request).root_path, "latin-1")
        return self._get_rewriter(request.scheme, request.host, root_path, public_root)

    def _build_rewriter(
        self, scheme: str, host: str, root_path: str, root_override: str | None = None
    ) -> URLRewriter:
        root_path = quote_path(root_path.rstrip("/"))
        requested_root = f"{scheme}://{host}{root_path}"
        public_root = self._public_url or requested_root
        if self.is_proxy:  # A backend builds its links from the headers that the proxy sends.
            backend_roots = self._guess_forwarded_roots(public_root)
            backend_path = self._backend.path if self._backend else ""
        else:  # A wrapped app builds its links from the client's request.
            backend_roots = [requested_root]
            backend_path = root_path
        return URLRewriter(
            public_root=root_override or public_root,
            root_path=root_path,
            backend_path=backend_path,
            internal_urls=[*self._internal_urls, public_root, *backend_roots],
            backend_route_pattern=_RDAP_PATH_PATTERN,
        )

    def _guess_forwarded_roots(self, public_root: str) -> list[str]:
        """Return the URLs that a backend builds from X-Forwarded-Host and its own address.

        They have the public host, but the backend's scheme and path, and sometimes its port.
        """
        if self._backend is None:
            return []
        backend, public = self._backend, urlsplit(public_root)
        roots = [f"{backend.scheme}://{public.netloc}{backend.path}"]
        port = urlsplit("//" + backend.authority).port
        if port not in (None, 80, 443) and public.port is None:
            roots.append(f"{backend.scheme}://{public.netloc}:{port}{backend.path}")
        return roots


def resolve_redirect(location: str, request: Request, url_rewriter: URLRewriter) -> Request | None:
    """Return the request that follows a public Location, or None if that leaves this service."""
    public_root, root_path = url_rewriter.public_root, url_rewriter.root_path
    if not is_within(location, public_root):
        return None
    subpath = strip_prefix(request.path, root_path)
    request_url = public_root + "/" + (request.path if subpath is None else subpath).lstrip("/")
    target = urlsplit(location.replace("\\", "/"))
    try:
        # Only the path is joined, because urljoin keeps the dot segments of an absolute URL.
        path = urlsplit(urljoin(request_url, target.path)).path
    except ValueError:
        return None
    subpath = strip_prefix(path, urlsplit(public_root).path)
    if subpath is None:
        return None
    return replace(request, path=root_path + subpath, query=target.query)


def rewrite_app_redirect(
    location: str, request: Request, url_rewriter: URLRewriter, router: Router
) -> str:
    """Rewrite the Location header of a wrapped app's own page, but only if it points into RDAP."""
    try:
        route = router.match(urlsplit(location).path, url_rewriter.root_path)
    except ValueError:
        return location
    redirects_from_root = route.kind in QUERY_KINDS and route.prefix == request.path.rstrip("/")
    is_extension_path = route.kind == EXTENSION_KIND and not route.is_ambiguous
    if route.is_at_rdap_root or redirects_from_root or is_extension_path:
        return url_rewriter.rewrite_header_value(location)
    return location
