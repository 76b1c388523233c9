"""Telling caches the truth: Vary, freshness and revalidation (RFC 9110, 13; RFC 9111)."""

import re
from collections.abc import Mapping

from werkzeug.http import http_date, parse_date, parse_etags, parse_list_header, unquote_etag

from rdap_negotiator.http.answer import Answer, RefusalError

# The backend's validators describe its bytes, not ours, so we judge conditions ourselves.
CONDITIONS = frozenset(
    {
        "if-match",
        "if-modified-since",
        "if-none-match",
        "if-range",
        "if-unmodified-since",
        "range",
    }
)

DATED = frozenset({"Expires", "Retry-After"})

_CLOCKS_AGREE_WITHIN = 2
_LAST_DATE = 253402300799  # the end of the year 9999
_FOR_SHARED_CACHES = ("CDN-Cache-Control", "Surrogate-Control", "X-Accel-Expires")
_LIFETIMES = ("max-age", "s-maxage")
_STALE_USE = ("stale-while-revalidate", "stale-if-error")
_LONGEST_HEURISTIC = 7 * 24 * 3600
_is_seconds = re.compile("[0-9]{1,18}").fullmatch


def add_vary(answer: Answer, name: str) -> None:
    vary = answer.fields.get("Vary")
    if not vary:
        answer.fields["Vary"] = name
    elif {name, "*"}.isdisjoint(vary.lower().replace(",", " ").split()):
        answer.fields["Vary"] = f"{vary}, {name}"


def make_private(answer: Answer) -> None:
    """An operator's rule may judge anything about a request, which no Vary can name."""
    directives = [
        directive
        for directive in parse_list_header(answer.fields.get("Cache-Control", ""))
        if _name(directive) not in ("public", "private", "s-maxage")
    ]
    answer.fields["Cache-Control"] = ", ".join(["private", *directives])
    for name in _FOR_SHARED_CACHES:
        answer.fields.pop(name, None)
    add_vary(answer, "authorization")


def forbids_transform(cache_control: str) -> bool:
    return "no-transform" in map(_name, parse_list_header(cache_control))


def redate(answer: Answer, date: str, now: float) -> None:
    """The answer's dates were by a clock that said `date`. It now goes out under ours."""
    written = parse_date(date)
    skew = 0 if written is None else now - written.timestamp()
    for name in DATED:
        # A Date is in whole seconds, and was some time on its way.
        if abs(skew) > _CLOCKS_AGREE_WITHIN and (moment := parse_date(answer.fields.get(name))):
            answer.fields[name] = http_date(min(max(moment.timestamp() + skew, 0), _LAST_DATE))


def parse_retry_after(value: str, now: float) -> float | None:
    """Return the seconds that a Retry-After header asks to wait, or None if it is unreadable.

    The value is a number of seconds or a date (RFC 9110, 10.2.3). Some servers send a fraction.
    """
    if re.fullmatch(r"[0-9]+\.?[0-9]*|\.[0-9]+", value.strip()):
        return float(value)
    date = parse_date(value)
    return None if date is None else max(date.timestamp() - now, 0)


def limit_freshness(answer: Answer, now: float, until: float) -> None:
    """No cache may use the answer past the next scheduled change."""
    fields, left = answer.fields, int(until - now)
    if expires := parse_date(fields.get("Expires")):
        fields["Expires"] = http_date(min(expires.timestamp(), until))
    if accel := fields.get("X-Accel-Expires", "").strip():
        bound = int(until) if accel.startswith("@") else left
        if _is_seconds(accel.lstrip("@")) and int(accel.lstrip("@")) > bound:
            fields["X-Accel-Expires"] = str(left)
    for name in ("Cache-Control", "CDN-Cache-Control", "Surrogate-Control"):
        if name in fields:
            fields[name] = _capped(fields[name], left)

    # With no lifetime, a cache invents one (RFC 9111, 4.2.2). To state one would invite
    # caching that the backend never allowed.
    directives = parse_list_header(fields.get("Cache-Control", ""))
    is_stated = "Expires" in fields or {"max-age", "no-cache", "no-store"} & {
        *map(_name, directives)
    }
    if not is_stated and left < _LONGEST_HEURISTIC:
        is_shared = "s-maxage" in map(_name, directives)
        fields["Cache-Control"] = ", ".join([*directives, "max-age=0" if is_shared else "no-cache"])


def _capped(cache_control: str, left: int) -> str:
    directives = parse_list_header(cache_control)
    seconds = {}
    for directive in directives:
        text = directive.partition("=")[2].strip(' "')
        if _name(directive) in (*_LIFETIMES, *_STALE_USE):
            seconds[directive] = int(text) if _is_seconds(text) else left
    fresh = min(left, max((v for d, v in seconds.items() if _name(d) in _LIFETIMES), default=0))
    for directive, value in seconds.items():
        name = _name(directive)
        bound = left if name in _LIFETIMES else left - fresh
        directives[directives.index(directive)] = f"{name}={min(value, bound)}"
    return ", ".join(directives)


def _name(directive: str) -> str:
    return directive.partition("=")[0].strip().lower()


def apply_conditions(answer: Answer, headers: Mapping[str, str]) -> None:
    """Judge a GET's conditions against a 200, which may become a 304."""
    etag, is_weak = unquote_etag(answer.fields.get("ETag"))
    modified = parse_date(answer.fields.get("Last-Modified"))

    if "if-match" in headers:
        wanted = parse_etags(headers["if-match"])
        holds = wanted.star_tag or (etag is not None and not is_weak and wanted.is_strong(etag))
    else:
        since = parse_date(headers.get("if-unmodified-since"))
        holds = not (since and modified and modified > since)
    if not holds:
        raise RefusalError(412, "precondition", "The answer is not the one that was expected.")

    if "if-none-match" in headers:
        held = parse_etags(headers["if-none-match"])
        is_unchanged = held.star_tag or (etag is not None and held.contains_weak(etag))
    else:
        since = parse_date(headers.get("if-modified-since"))
        is_unchanged = bool(since and modified and modified <= since)
    if is_unchanged:
        answer.become(304)
        answer.body = b""
        for name in ("Content-Type", "Content-Length", "Content-Encoding", "Content-Digest"):
            answer.fields.pop(name, None)
