"""The headers of the request to the backend, and of the response to the client."""

from rdap_negotiator.core.context import BackendRequest, RequestContext, Result
from rdap_negotiator.core.public_urls import rewrite_app_redirect
from rdap_negotiator.http import caching, cors
from rdap_negotiator.http.representation import accepts_gzip
from rdap_negotiator.http.request import Request
from rdap_negotiator.http.response import Response
from rdap_negotiator.negotiation.hints import Hints
from rdap_negotiator.rdap.objects import RDAP_MEDIA_TYPE
from rdap_negotiator.rdap.routes import NON_RDAP_ROUTE, Route, Router
from rdap_negotiator.rewriting.extension_filter import get_extension_filter

# Every request header that the pipeline reads or changes.
USED_REQUEST_HEADERS = (
    "accept",
    "accept-encoding",
    "access-control-request-method",
    "cache-control",
    *sorted(caching.CONDITIONAL_HEADERS),
)

_ACCEPT_ONLY_RDAP = f"{RDAP_MEDIA_TYPE}, application/json"
_RANGE_HEADERS = frozenset({"range", "if-range"})
# A documentation address (RFC 5737), so that a backend that trusts its own network does not treat
# the negotiator as an authorized client.
_ANONYMOUS_ADDRESS = "192.0.2.1"


# Requests


def build_backend_request(
    request: Request,
    route: Route,
    hints: Hints,
    query: str,
    *,
    path: str | None,
    is_restricted: bool,
) -> BackendRequest:
    """Decide how to forward a request: with no hints, and for a whole body that can be decoded."""
    overrides: dict[str, str | None] = {}
    if route is NON_RDAP_ROUTE and not is_restricted:
        return BackendRequest(request.method, query, overrides)

    headers = request.headers
    if is_restricted and route.is_standard_query:
        overrides["accept"] = _ACCEPT_ONLY_RDAP  # An HTML view could not be filtered.
    elif hints.backend_accept is not None and (
        not route.is_ambiguous or "rdap" in headers["accept"].lower()
    ):
        overrides["accept"] = hints.backend_accept

    if is_restricted and not route.is_standard_query:
        overrides["accept-encoding"] = "identity"  # A page can then be scanned while it streams.
    elif "accept-encoding" in headers:
        # Offer only what the client accepts too, so that a non-RDAP body can pass unchanged.
        client_accepts_gzip = accepts_gzip(headers["accept-encoding"])
        overrides["accept-encoding"] = "gzip" if client_accepts_gzip else "identity"

    if not caching.CONDITIONAL_HEADERS.isdisjoint(headers) and request.method in ("GET", "HEAD"):
        removed = caching.CONDITIONAL_HEADERS
        if route.is_ambiguous and not is_restricted:
            removed -= _RANGE_HEADERS  # The path may be a download that is not RDAP.
        overrides |= dict.fromkeys(removed)

    # Send HEAD as GET: Content-Length and ETag come from the rewritten body.
    method = "GET" if request.method == "HEAD" else request.method
    return BackendRequest(method, query, overrides, path)


def build_anonymous_request(
    scheme: str, host: str, root_path: str, path: str, query: str = ""
) -> Request:
    """Build a GET that the negotiator sends for itself, with no client's address or credentials.

    `path` is percent-encoded.
    """
    headers = {
        "accept": _ACCEPT_ONLY_RDAP,
        "user-agent": "rdap-negotiator",
        "x-forwarded-for": _ANONYMOUS_ADDRESS,
    }
    return Request(
        method="GET",
        path=path,
        query=query,
        headers=headers,
        client=_ANONYMOUS_ADDRESS,
        scheme=scheme,
        host=host,
        root_path=root_path,
    )


# Responses


def finalize_response_headers(
    context: RequestContext, result: Result, router: Router, *, add_cors: bool
) -> None:
    """Set the URL, CORS and caching headers of a response, and evaluate the preconditions.

    The response may become a 304. Raises HTTPError if a precondition fails.
    """
    response, access = result.response, context.access
    is_rdap = result.is_rdap or (
        response.status_code >= 300 and _is_on_rdap_path(context, response)
    )

    if is_rdap or context.is_proxy or not context.route.is_ambiguous:
        context.url_rewriter.rewrite_headers(response)
        cors.deduplicate_allow_origin(response)
    elif "Location" in response.headers:
        response.headers["Location"] = rewrite_app_redirect(
            response.headers["Location"], context.request, context.url_rewriter, router
        )
    if response.status_code == 204:
        response.headers.pop("Content-Length", None)  # RFC 9110, 8.6
    elif context.is_proxy and not result.is_streamed:
        response.headers["Content-Length"] = str(len(response.body))

    if is_rdap:
        # With CORS, any page that an authorized client visits could read what only it may see.
        is_public = context.route is not NON_RDAP_ROUTE and not access.is_authorized
        if add_cors and is_public and not context.is_preflight:
            cors.allow_any_origin(response)
        caching.add_vary(response, "accept")
    if access.is_authorized or (access.is_client_specific and (is_rdap or result.is_filtered)):
        caching.make_private(response)
    if is_rdap and context.plan.period_end is not None:
        caching.limit_freshness(response, context.now, until=context.plan.period_end)

    if access.hidden_extensions:
        _remove_hidden_media_type_parameters(context, response)
    if response.status_code == 200 and context.backend_request.omits_preconditions():
        caching.evaluate_preconditions(response, context.request.headers)


def _is_on_rdap_path(context: RequestContext, response: Response) -> bool:
    """Return whether an error or a redirect counts as RDAP by its path, whatever its body."""
    route = context.route
    if route is NON_RDAP_ROUTE:
        return False
    return context.is_proxy or not route.is_ambiguous or "Content-Type" not in response.headers


def _remove_hidden_media_type_parameters(context: RequestContext, response: Response) -> None:
    """Remove all parameters from Content-Type if any of them names a hidden extension."""
    media_type, _, parameters = response.headers.get("Content-Type", "").partition(";")
    for separator in '",=+':
        parameters = parameters.replace(separator, " ")
    hidden_filter = get_extension_filter(context.plan.registry, context.access.hidden_extensions)
    if any(map(hidden_filter.matches_identifier, parameters.split())):
        response.headers["Content-Type"] = media_type
