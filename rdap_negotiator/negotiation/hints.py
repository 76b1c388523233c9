"""Parsing a client's negotiation hints from the query string and the Accept header.

A hint names an extension, a version or a contact format. It comes as a query parameter
(`versioning=a,b-1.0`, `jscard=1`, `jcard=1`), or in a list on the RDAP media type in Accept
(`exts_list="a b"`). The backend does not understand hints, so parsing also produces the query
string and the Accept header to forward without them.
"""

import re
from functools import lru_cache
from urllib.parse import urlencode

from msgspec import Struct
from werkzeug.http import parse_list_header, parse_options_header

from rdap_negotiator.http.request import is_within, unquote_latin1
from rdap_negotiator.rdap.objects import RDAP_MEDIA_TYPE
from rdap_negotiator.versioning.identifiers import JSCARD, VERSIONING, is_version_identifier

MAX_HINTS = 256
MAX_CACHED_LENGTH = 400  # Longer input is not cached, which bounds the memory of the caches.

_RDAP_MEDIA_TYPES = (RDAP_MEDIA_TYPE, "application/rdap-x+json")
_LIST_PARAMETERS = ("versioning_list", "exts_list", "extensions")  # the most specific first
_FLAG_PARAMETERS = (JSCARD, "jcard")
_HINT_PARAMETERS = (VERSIONING, *_FLAG_PARAMETERS)
_TRUE_VALUES = ("1", "true", "yes")

_split_identifiers = re.compile(r"[^\s,+]+").findall
_is_media_range = re.compile(r"[\w!#$%&'*+.^`|~-]+/[\w!#$%&'*+.^`|~-]+", re.ASCII).fullmatch


class TooManyHintsError(ValueError):
    """The request has more than MAX_HINTS hints."""


class Hints(Struct, frozen=True):
    """What a client requested, and the rest of its query string and Accept header."""

    identifiers: tuple[str, ...] = ()  # lower case; those of the query string before Accept's
    query_count: int = 0  # how many of `identifiers` come from the query string
    wants_jcard: bool = False
    has_exts_list: bool = False  # whether Accept had a list of extensions, under any of its names
    backend_accept: str | None = None  # the Accept header to forward
    backend_query: str = ""  # the query string to forward: all but the hints, byte for byte
    query_hints: str = ""  # the hints of the query string, encoded so as to be safe in a link
    backend_parameter_names: tuple[str, ...] = ()  # the names of the forwarded query parameters

    def discard(self) -> "Hints":
        """Return the hints of a request that is forwarded like this one, and requests nothing."""
        return Hints(backend_accept=self.backend_accept, backend_query=self.backend_query)


def parse_hints(query: str, accept: str | None, max_hints: int | None = MAX_HINTS) -> Hints:
    """Parse the hints of a request, ignoring malformed ones. Raises TooManyHintsError."""
    forwarded_fields, forwarded_names, query_identifiers = [], [], []
    flags = {}
    for field in query.split("&") if query else ():
        name, value = parse_field_name(field), field.partition("=")[2]
        if name == VERSIONING:
            query_identifiers += _split_identifiers(_decode(value))
        elif name not in _FLAG_PARAMETERS:
            forwarded_fields.append(field)
            forwarded_names.append(name)
        elif _decode(value).strip().lower() in _TRUE_VALUES:
            flags[name] = "1"

    exts_list, backend_accept = None, None
    if accept is not None:
        parse = _parse_accept_cached if len(accept) <= MAX_CACHED_LENGTH else _parse_accept
        exts_list, backend_accept = parse(accept)
    if max_hints is not None and len(query_identifiers) + len(exts_list or ()) > max_hints:
        raise TooManyHintsError(f"more than {max_hints} hints")

    query_identifiers = list(filter(is_version_identifier, query_identifiers))
    identifiers = query_identifiers.copy()
    if JSCARD in flags:
        identifiers.append(JSCARD)
    query_count = len(identifiers)
    identifiers += filter(is_version_identifier, exts_list or ())
    query_hints = {VERSIONING: ",".join(query_identifiers), **flags} if query_identifiers else flags
    return Hints(
        identifiers=tuple([identifier.lower() for identifier in identifiers]),
        query_count=query_count,
        wants_jcard="jcard" in flags,
        has_exts_list=exts_list is not None,
        backend_accept=backend_accept,
        backend_query="&".join(forwarded_fields),
        query_hints=urlencode(query_hints, safe=",") if query_hints else "",
        backend_parameter_names=tuple(forwarded_names),
    )


def parse_field_name(field: str) -> str:
    """Return the decoded name of a query string's field. A hint's name is put in lower case."""
    name = _decode(field.partition("=")[0])
    return name.lower() if name.lower() in _HINT_PARAMETERS else name


def add_query_hints(url: str, hints: Hints, public_root: str) -> str:
    """Append a client's query hints to a URL, if it points into the service at `public_root`.

    A hint that the URL already has keeps its value.
    """
    if not hints.query_hints or not is_within(url, public_root):
        return url
    url, hash_sign, fragment = url.partition("#")
    existing_names = set(map(parse_field_name, url.partition("?")[2].split("&")))
    for field in hints.query_hints.split("&"):
        if parse_field_name(field) not in existing_names:
            separator = "?" if "?" not in url else "" if url.endswith(("?", "&")) else "&"
            url += separator + field
    return url + hash_sign + fragment


def _decode(text: str) -> str:
    """Decode a name or a value in a query string."""
    decoded = unquote_latin1(text.replace("+", " "))
    if decoded.isascii():
        return decoded
    return decoded.encode("latin-1", "replace").decode(errors="replace")


def _parse_accept(accept: str) -> tuple[tuple[str, ...] | None, str]:
    """Return the identifiers that Accept lists, if any, and the Accept header to forward.

    If several RDAP media ranges have a list, the one with the highest quality wins.
    """
    qualities: dict[str, float] = {}
    exts_list, exts_list_quality = None, 0.0
    for item in parse_list_header(accept):
        media_range, parameters = parse_options_header(item)
        quality = _parse_quality(parameters.get("q"))
        if quality is None or not _is_media_range(media_range):
            continue
        media_range = media_range.lower()
        if media_range in _RDAP_MEDIA_TYPES:
            media_range = RDAP_MEDIA_TYPE
            lists = [parameters[name] for name in _LIST_PARAMETERS if name in parameters]
            if lists and quality > exts_list_quality:
                exts_list = tuple(_split_identifiers(" ".join(lists)))
                exts_list_quality = quality
        qualities[media_range] = max(quality, qualities.get(media_range, 0))
    return exts_list, _build_backend_accept(qualities)


def _parse_quality(text: str | None) -> float | None:
    """Parse a `q` parameter, which defaults to 1. Returns None if it is invalid."""
    try:
        quality = float(text or 1)
    except ValueError:
        return None
    return abs(round(quality, 3)) if 0 <= quality <= 1 else None


def _build_backend_accept(qualities: dict[str, float]) -> str:
    """List the client's media ranges with only `q`: other parameters crash some servers."""
    if not any(qualities.values()):
        return RDAP_MEDIA_TYPE
    if qualities.get("application/json"):  # RFC 7480, section 4.2
        qualities.setdefault(RDAP_MEDIA_TYPE, qualities["application/json"])
    # A `q` that only ranks a final "*/*" last is redundant: its position and breadth say the same.
    specific_qualities = {quality for name, quality in qualities.items() if name != "*/*"}
    if specific_qualities == {1} and list(qualities)[-1] == "*/*" and qualities["*/*"]:
        return ", ".join(qualities)
    return ", ".join(
        name if quality == 1 else f"{name};q={quality:g}" for name, quality in qualities.items()
    )


_parse_accept_cached = lru_cache(maxsize=256)(_parse_accept)
