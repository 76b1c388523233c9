"""A server-independent HTTP request, and functions for its headers, host and path."""

import re
from collections.abc import Iterable
from functools import lru_cache
from urllib.parse import quote, urlsplit

from msgspec import Struct

# A host name, an IPv4 address or a bracketed IPv6 address, with an optional port.
AUTHORITY_PATTERN = r"(?:[A-Za-z0-9_](?:[A-Za-z0-9_.-]*)|\[[0-9A-Fa-f:.]+\])(?::[0-9]{1,5})?"
is_authority = re.compile(AUTHORITY_PATTERN).fullmatch

_SAFE_PATH_CHARACTERS = "/:@!$&'()*+,;="
_SAFE_TARGET_CHARACTERS = _SAFE_PATH_CHARACTERS + "%?[]"
_is_quoted = re.compile(f"[-A-Za-z0-9_.~{re.escape(_SAFE_TARGET_CHARACTERS)}]*").fullmatch
_MAX_HOST_LENGTH = 260
_ESCAPE = re.compile("%([0-9A-Fa-f]{2})")


class Request(Struct, frozen=True):
    """An HTTP request without its body. As in WSGI, strings are the raw bytes read as Latin-1."""

    method: str
    path: str  # Percent-encoded as the client sent it. Includes root_path.
    query: str
    headers: dict[str, str]  # Names are in lower case, and repeated headers are joined.
    client: str  # The client's IP address, or "" if it is unknown.
    scheme: str
    host: str  # Validated: a host with an optional port, and nothing else.
    root_path: str = ""  # The decoded prefix at which the app is mounted (WSGI's SCRIPT_NAME).
    http_version: str = "1.1"
    # The trusted proxies that forwarded the request, if any.
    proxy_chain: tuple[str, ...] | None = None
    id: str = ""


def parse_raw_headers(raw_headers: Iterable[tuple[bytes, bytes]]) -> dict[str, str]:
    """Convert (name, value) pairs of bytes to the form of `Request.headers`."""
    headers: dict[str, str] = {}
    for raw_name, raw_value in raw_headers:
        name, value = raw_name.decode("latin-1").lower(), raw_value.decode("latin-1")
        if name in headers:
            value = headers[name] + ("; " if name == "cookie" else ",") + value
        headers[name] = value
    return headers


def is_valid_host(host: str) -> bool:
    """Return whether a Host header is a host with an optional port, and so is safe in a URL."""
    # The length is checked first, so that a client cannot fill the cache with long keys.
    return len(host) <= _MAX_HOST_LENGTH and _is_valid_host_cached(host)


@lru_cache(maxsize=64)
def _is_valid_host_cached(host: str) -> bool:
    try:
        return bool(is_authority(host)) and urlsplit("//" + host).port != 0
    except ValueError:
        return False


def format_server_host(name: str, port: object) -> str:
    """Return the server's own host and port, to replace a missing or invalid Host header."""
    host = f"[{name}]:{port}" if ":" in name else f"{name}:{port}"
    return host if is_valid_host(host) else "localhost"


def strip_authority(target: str) -> str:
    """Remove the scheme and host from a request target in absolute form (RFC 9112, 3.2.2)."""
    if target.startswith("/") or "://" not in target:
        return target
    return "/" + target.partition("://")[2].partition("/")[2]


def strip_prefix(target: str, prefix: str) -> str | None:
    """Return what follows `prefix` in a path or URL, or None if it is not under `prefix`.

    The prefix must end at a segment boundary: "/apple" is not under "/app".
    """
    if not target.startswith(prefix):
        return None
    remainder = target[len(prefix) :]
    return remainder if remainder[:1] in ("", "/", "?", "#") else None


def is_within(reference: str, root_url: str) -> bool:
    """Return whether a URL reference, found on a page under `root_url`, points under it too.

    The scheme may differ, since a server behind a TLS terminator often writes "http".
    """
    reference = reference.replace("\\", "/")  # Browsers read a backslash as a slash.
    try:
        url, root = urlsplit(reference), urlsplit(root_url)
        if url.scheme or reference.lstrip().startswith("//") or url.netloc:
            ports = {None if port in (80, 443) else port for port in (url.port, root.port)}
            is_http = url.scheme in ("", "http", "https")
            if not is_http or url.hostname != root.hostname or len(ports) > 1:
                return False
        elif not url.path.startswith("/"):
            return True
    except ValueError:
        return False
    return strip_prefix(url.path, root.path) is not None


def unquote_latin1(text: str) -> str:
    """Decode each percent escape to one Latin-1 character, and keep any stray percent sign.

    urllib's `unquote` raises and catches an exception for each stray sign, so a client could use
    a target full of them to keep the event loop busy.
    """
    return _ESCAPE.sub(lambda match: chr(int(match[1], 16)), text) if "%" in text else text


def quote_path(path: str) -> str:
    """Percent-encode a decoded path."""
    return quote(path, _SAFE_PATH_CHARACTERS, "latin-1", "replace")


def quote_target(target: str) -> str:
    """Percent-encode the characters that a URL may not contain, and keep existing escapes."""
    if _is_quoted(target):
        return target
    return quote(target, _SAFE_TARGET_CHARACTERS, "latin-1", "replace")
