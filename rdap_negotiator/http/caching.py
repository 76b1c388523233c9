"""Caching headers (RFC 9111) and conditional requests (RFC 9110, 13)."""

import re
from collections.abc import Mapping

from werkzeug.http import http_date, parse_date, parse_etags, parse_list_header, unquote_etag

from rdap_negotiator.http.response import HTTPError, Response, parse_token_list

# The backend's validators describe its own bytes and not the rewritten ones, so these request
# headers are not forwarded. `evaluate_preconditions` applies them to the final response.
CONDITIONAL_HEADERS = frozenset(
    {
        "if-match",
        "if-modified-since",
        "if-none-match",
        "if-range",
        "if-unmodified-since",
        "range",
    }
)

# Response headers with a date that recipients read relative to the Date header.
DATE_RELATIVE_HEADERS = frozenset({"Expires", "Retry-After"})

# A Date header has whole seconds and spends time in transit, so a small skew means nothing.
_MAX_IGNORED_SKEW_SECONDS = 2
_MAX_TIMESTAMP = 253402300799  # The end of the year 9999.
# The longest lifetime that a cache is assumed to give a response that declares none.
_MAX_HEURISTIC_LIFETIME_SECONDS = 7 * 24 * 3600

_SHARED_CACHE_HEADERS = ("CDN-Cache-Control", "Surrogate-Control", "X-Accel-Expires")
_LIFETIME_DIRECTIVES = ("max-age", "s-maxage")
_STALE_DIRECTIVES = ("stale-while-revalidate", "stale-if-error")
_is_delta_seconds = re.compile("[0-9]{1,18}").fullmatch


def add_vary(response: Response, header_name: str) -> None:
    """Add a lower-case header name to Vary, unless Vary already covers it."""
    vary = response.headers.get("Vary")
    if not vary:
        response.headers["Vary"] = header_name
    elif {header_name, "*"}.isdisjoint(parse_token_list(vary)):
        response.headers["Vary"] = f"{vary}, {header_name}"


def make_private(response: Response) -> None:
    """Forbid shared caches to store the response.

    Vary is not enough: an access function may use any part of a request, such as its address.
    """
    directives = [
        directive
        for directive in parse_list_header(response.headers.get("Cache-Control", ""))
        if _directive_name(directive) not in ("public", "private", "s-maxage")
    ]
    response.headers["Cache-Control"] = ", ".join(["private", *directives])
    for name in _SHARED_CACHE_HEADERS:
        response.headers.pop(name, None)
    add_vary(response, "authorization")


def has_no_transform(cache_control: str) -> bool:
    """Return whether a Cache-Control value has the no-transform directive."""
    if "no-transform" not in cache_control.lower():
        return False  # Parsing the list is slow.
    return "no-transform" in map(_directive_name, parse_list_header(cache_control))


def correct_clock_skew(response: Response, backend_date: str, now: float) -> None:
    """Shift Expires and Retry-After from the backend's clock to the local one.

    `backend_date` is the backend's Date header, which the server replaces with its own.
    """
    sent_at = parse_date(backend_date)
    skew = 0 if sent_at is None else now - sent_at.timestamp()
    if abs(skew) <= _MAX_IGNORED_SKEW_SECONDS:
        return
    for name in DATE_RELATIVE_HEADERS:
        if date := parse_date(response.headers.get(name)):
            response.headers[name] = http_date(min(max(date.timestamp() + skew, 0), _MAX_TIMESTAMP))


def parse_retry_after(value: str, now: float) -> float | None:
    """Return the delay in seconds that a Retry-After header requests, or None if it is invalid.

    The value is a number of seconds or a date (RFC 9110, 10.2.3). Some servers send a fraction.
    """
    if re.fullmatch(r"[0-9]+\.?[0-9]*|\.[0-9]+", value.strip()):
        return float(value)
    date = parse_date(value)
    return None if date is None else max(date.timestamp() - now, 0)


def limit_freshness(response: Response, now: float, until: float) -> None:
    """Shorten the response's lifetimes so that no cache uses it after the timestamp `until`."""
    headers, seconds_left = response.headers, int(until - now)
    if expires := parse_date(headers.get("Expires")):
        headers["Expires"] = http_date(min(expires.timestamp(), until))
    # nginx's header is a number of seconds, or "@" and a timestamp.
    if accel_expires := headers.get("X-Accel-Expires", "").strip():
        maximum = int(until) if accel_expires.startswith("@") else seconds_left
        number = accel_expires.lstrip("@")
        if _is_delta_seconds(number) and int(number) > maximum:
            headers["X-Accel-Expires"] = str(seconds_left)
    for name in ("Cache-Control", "CDN-Cache-Control", "Surrogate-Control"):
        if name in headers:
            headers[name] = _cap_lifetimes(headers[name], seconds_left)
    if seconds_left < _MAX_HEURISTIC_LIFETIME_SECONDS:
        _prevent_heuristic_freshness(headers)


def _cap_lifetimes(cache_control: str, max_seconds: int) -> str:
    """Cap a Cache-Control value so that fresh use plus stale use is at most `max_seconds`."""
    directives = parse_list_header(cache_control)
    durations: dict[str, int] = {}
    lifetime = 0
    for directive in directives:
        name, argument = _directive_name(directive), directive.partition("=")[2].strip(' "')
        if name in _LIFETIME_DIRECTIVES or name in _STALE_DIRECTIVES:
            durations[directive] = int(argument) if _is_delta_seconds(argument) else max_seconds
        if name in _LIFETIME_DIRECTIVES:
            lifetime = max(lifetime, durations[directive])

    max_stale_seconds = max_seconds - min(max_seconds, lifetime)
    for directive, seconds in durations.items():
        name = _directive_name(directive)
        maximum = max_seconds if name in _LIFETIME_DIRECTIVES else max_stale_seconds
        directives[directives.index(directive)] = f"{name}={min(seconds, maximum)}"
    return ", ".join(directives)


def _prevent_heuristic_freshness(headers: dict[str, str]) -> None:
    """Require revalidation of a response with no lifetime, for which a cache would invent one.

    See RFC 9111, 4.2.2. A positive lifetime would invite caching that the backend never allowed.
    """
    directives = parse_list_header(headers.get("Cache-Control", ""))
    names = set(map(_directive_name, directives))
    if "Expires" not in headers and names.isdisjoint(("max-age", "no-cache", "no-store")):
        # no-cache would override the lifetime that s-maxage gives to shared caches.
        added = "max-age=0" if "s-maxage" in names else "no-cache"
        headers["Cache-Control"] = ", ".join([*directives, added])


def _directive_name(directive: str) -> str:
    return directive.partition("=")[0].strip().lower()


def evaluate_preconditions(response: Response, request_headers: Mapping[str, str]) -> None:
    """Apply a GET's conditional headers to a 200 response (RFC 9110, 13.2.2).

    Turns the response into a 304 if the client's copy is current. Raises HTTPError (412) if
    If-Match or If-Unmodified-Since fails.
    """
    etag, is_weak = unquote_etag(response.headers.get("ETag"))
    last_modified = parse_date(response.headers.get("Last-Modified"))

    if "if-match" in request_headers:
        expected = parse_etags(request_headers["if-match"])
        matches = expected.star_tag or (
            etag is not None and not is_weak and expected.is_strong(etag)
        )
    else:
        since = parse_date(request_headers.get("if-unmodified-since"))
        matches = not (since and last_modified and last_modified > since)
    if not matches:
        raise HTTPError(412, "precondition", "A precondition of the request failed.")

    if "if-none-match" in request_headers:
        cached = parse_etags(request_headers["if-none-match"])
        is_unchanged = cached.star_tag or (etag is not None and cached.contains_weak(etag))
    else:
        since = parse_date(request_headers.get("if-modified-since"))
        is_unchanged = bool(since and last_modified and last_modified <= since)
    if is_unchanged:
        response.set_status(304)
        response.body = b""
        for name in ("Content-Type", "Content-Length", "Content-Encoding", "Content-Digest"):
            response.headers.pop(name, None)
