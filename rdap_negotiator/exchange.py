"""One request on its way through the four steps."""

from time import perf_counter
from urllib.parse import unquote_plus, urlsplit
from wsgiref.types import WSGIEnvironment

from rdap_negotiator.http import caching, codings
from rdap_negotiator.http.site import Sites, below, encoded_path, printable
from rdap_negotiator.negotiation.hints import Hints
from rdap_negotiator.negotiation.plan import Plan
from rdap_negotiator.negotiation.routes import Route

PLAN_KEY = "rdap_negotiator.plan"

_NO_HINTS = Hints()


class Exchange:
    """What is known of a request so far. Logs and metrics read it at the end."""

    hints = _NO_HINTS
    plan: Plan | None = None
    code = 0
    form: str | None = None
    versions: tuple[str, ...] = ()
    fallbacks: tuple[str, ...] = ()
    fault: str | None = None
    backend_seconds = 0.0

    def __init__(
        self, environ: WSGIEnvironment, route: Route | None, sites: Sites, now: float
    ) -> None:
        self.started = perf_counter()
        self.environ = environ
        self.method: str = environ["REQUEST_METHOD"]
        self.route = route
        self.sites = sites
        self.now = now
        offered = environ.get("HTTP_ACCEPT_ENCODING")
        self.accepts_gzip = offered is not None and codings.accepts_gzip(offered)
        has_conditions = not environ.keys().isdisjoint(caching.CONDITIONS)
        self.is_conditional = has_conditions and self.method in ("GET", "HEAD")

    def for_backend(self) -> WSGIEnvironment:
        """The request with none of our hints, asking for a whole body that we can decode."""
        environ, hints = self.environ.copy(), self.hints
        environ[PLAN_KEY] = self.plan
        if hints.accept is not None:
            environ["HTTP_ACCEPT"] = hints.accept
        if environ.get("QUERY_STRING", "") != hints.query:
            environ["QUERY_STRING"] = hints.query
            for key in ("RAW_URI", "REQUEST_URI"):
                if key in environ:
                    path = environ[key].partition("?")[0]
                    environ[key] = f"{path}?{hints.query}" if hints.query else path
        # Only what the client takes too, so that a body that is not RDAP can pass as it is.
        if "HTTP_ACCEPT_ENCODING" in environ:
            environ["HTTP_ACCEPT_ENCODING"] = "gzip" if self.accepts_gzip else "identity"
        if self.method == "HEAD":  # The headers depend on the body.
            environ["REQUEST_METHOD"] = "GET"
        if self.is_conditional:
            for key in caching.CONDITIONS:
                environ.pop(key, None)
        return environ

    def url(self, without: str | None, added: str | None) -> str:
        """The request's public URL, less one query parameter and plus another."""
        site = self.sites.of(self.environ)
        path = encoded_path(self.environ)
        path = "/" + (below(path, site.mount) or path).lstrip("/")
        fields = self.environ.get("QUERY_STRING", "").split("&")
        kept = [each for each in fields if unquote_plus(each.partition("=")[0]) != without]
        query = "&".join(filter(None, [*kept, added]))
        return site.root + printable(f"{path}?{query}" if query else path)

    def with_hints(self, href: str) -> str:
        """The link with the client's query hints, if it leads to this same server."""
        if not self.hints.query_hints:
            return href
        try:
            target = urlsplit(href.replace("\\", "/"))
        except ValueError:
            return href
        root = urlsplit(self.sites.of(self.environ).root)
        is_relative = not target.scheme and not target.netloc
        is_ours = target.netloc.lower() == root.netloc.lower() and below(target.path, root.path)
        if not (is_relative or is_ours):
            return href
        present = {field.partition("=")[0] for field in target.query.split("&")}
        hints = [
            it for it in self.hints.query_hints.split("&") if it.partition("=")[0] not in present
        ]
        address, mark, fragment = href.partition("#")
        for hint in hints:
            address += ("&" if "?" in address else "?") + hint
        return address + mark + fragment
