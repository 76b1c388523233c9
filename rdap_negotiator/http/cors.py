"""CORS headers that let browser clients read responses. A backend's own policy takes precedence."""

from rdap_negotiator.http.response import Response, parse_token_list

_ALLOW_ORIGIN = "Access-Control-Allow-Origin"
_ALLOW_HEADERS = "Access-Control-Allow-Headers"


def allow_any_origin(response: Response) -> None:
    """Allow every origin to read the response, unless the backend has a CORS policy."""
    if not _has_policy(response):
        response.headers[_ALLOW_ORIGIN] = "*"


def deduplicate_allow_origin(response: Response) -> None:
    """Collapse a repeated Access-Control-Allow-Origin to one value.

    Two layers of a backend may each add the header, and browsers reject a list.
    """
    if "," in response.headers.get(_ALLOW_ORIGIN, ""):
        origins = {origin.strip() for origin in response.headers[_ALLOW_ORIGIN].split(",")}
        if len(origins) == 1:
            response.headers[_ALLOW_ORIGIN] = origins.pop()


def has_preflight_policy(response: Response) -> bool:
    """Return whether the backend's response to a preflight deliberately allows or denies it.

    A backend that adds "*" to every response, including its 405 for OPTIONS, has decided nothing.
    """
    allow_origin = response.headers.get(_ALLOW_ORIGIN)
    if allow_origin is not None and not allow_origin.strip("*, "):
        return response.status_code < 300
    return _has_policy(response) or response.status_code == 403


def allow_accept_header(response: Response) -> None:
    """Add Accept to the request headers that a successful preflight allows.

    Browsers do not safelist an Accept value with a quote in it, so a quoted media type parameter
    always causes a preflight.
    """
    allowed = response.headers.get(_ALLOW_HEADERS, "")
    is_successful = response.status_code < 300 and _ALLOW_ORIGIN in response.headers
    if is_successful and "accept" not in parse_token_list(allowed):
        response.headers[_ALLOW_HEADERS] = f"{allowed}, accept" if allowed else "accept"


def build_preflight_response() -> Response:
    """Return a preflight response that allows GET and HEAD from every origin."""
    headers = [
        (_ALLOW_ORIGIN, "*"),
        ("Access-Control-Allow-Methods", "GET, HEAD"),
        (_ALLOW_HEADERS, "accept, authorization, if-none-match, *"),
        ("Access-Control-Max-Age", "86400"),
    ]
    return Response(204, headers)


def _has_policy(response: Response) -> bool:
    """Return whether the backend handles CORS. `Vary: Origin` alone means that it denied access."""
    headers = response.headers
    return _ALLOW_ORIGIN in headers or (
        "Vary" in headers and "origin" in parse_token_list(headers["Vary"])
    )
