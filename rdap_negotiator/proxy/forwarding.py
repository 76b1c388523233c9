"""The rules for forwarding a request to the backend (RFC 9110, 7.6). No I/O.

In the order in which a request meets them: `TrustedProxies` works out who the client is,
`Forwarding` builds the head that the backend is sent, and `Upload` frames the body.
"""

import re
from collections.abc import Iterable
from functools import lru_cache
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network
from random import getrandbits
from urllib.parse import unquote, urlsplit

from msgspec.structs import replace
from werkzeug.http import parse_list_header, parse_options_header

from rdap_negotiator.client.parser import HOP_BY_HOP_HEADERS
from rdap_negotiator.core.context import BackendRequest
from rdap_negotiator.http.request import Request, is_valid_host, quote_target, strip_prefix
from rdap_negotiator.http.response import (
    Response,
    bad_request,
    parse_content_length,
    parse_token_list,
)
from rdap_negotiator.rdap.routes import Route
from rdap_negotiator.settings import ConfigError, Settings
from rdap_negotiator.settings.fields import BackendAddress, parse_backend_address

# The headers in which a proxy describes the original request.
_PROXY_HEADERS = frozenset(
    {
        "forwarded",
        "x-forwarded-for",
        "x-forwarded-host",
        "x-forwarded-port",
        "x-forwarded-prefix",
        "x-forwarded-proto",
        "x-real-ip",
        "x-request-id",
    }
)
# The headers that this proxy writes itself, or has already acted on.
_REPLACED_HEADERS = {"host", "expect", "content-length", "via", "forwarded", "x-real-ip"}
_REPLACED_HEADERS |= {"x-forwarded-for", "x-forwarded-host", "x-forwarded-proto", "x-request-id"}
# "proxy" is no HTTP header at all, but CGI backends take it for HTTP_PROXY.
_UNFORWARDED_HEADERS = HOP_BY_HOP_HEADERS | _REPLACED_HEADERS | {"proxy"}

# Many old servers cannot read chunks, so a chunked body of up to this size is given a length.
_MAX_DECHUNKED_BYTES = 1024 * 1024
# A body that declares a greater length is streamed from its first byte.
_MAX_PREBUFFERED_LENGTH = 64 * 1024

_MAX_CACHED_LENGTH = 64  # A longer address is not cached, which bounds the memory of the cache.

_is_request_id = re.compile("[A-Za-z0-9_.:=+/@-]{1,128}").fullmatch
# Backends variously take "\" for "/", drop ";parameters" and decode twice.
_has_dot_segment = re.compile(r"[/\\]\.\.?(?:[/\\;?#\x00]|$)").search
_has_control_character = re.compile(r"[\x00-\x08\x0a-\x1f\x7f]").search
_needs_percent_encoding = re.compile(r"[\x00-\x20\x7f]").search


def generate_request_id() -> str:
    return getrandbits(64).to_bytes(8).hex()


class TrustedProxies:
    """Identifies a request's client. Forwarded and X-Forwarded-* count only from trusted peers."""

    def __init__(self, networks: Iterable[str]) -> None:
        self._networks = [ip_network(network) for network in networks]
        self._identify_cached = lru_cache(maxsize=1024)(self._identify)

    def resolve(self, request: Request) -> Request:
        """Return the request as its original client sent it. A trusted proxy may replace its id.

        The headers that describe the original request are removed, whether trusted or not.
        """
        headers, proxy_headers = request.headers, {}
        if not _PROXY_HEADERS.isdisjoint(headers):
            names = _PROXY_HEADERS.intersection(headers)
            proxy_headers = {name: headers.pop(name) for name in names}
        # A Unix socket has no peer address, and only a local proxy reaches it.
        if self._networks and (not request.client or self._identify_cached(request.client)[1]):
            return self._apply_proxy_headers(request, proxy_headers)
        return request

    def _apply_proxy_headers(self, request: Request, headers: dict[str, str]) -> Request:
        chain, scheme, host = _parse_proxy_headers(headers)
        # Whatever stands left of the last untrusted address came from the client, and may be false.
        client = request.client
        hops: list[str] = []
        for entry in reversed(chain):
            identify = self._identify_cached if len(entry) <= _MAX_CACHED_LENGTH else self._identify
            address, is_trusted = identify(entry)
            if address is None:
                break
            hops.insert(0, client)
            client = address
            if not is_trusted:
                break
        request_id = headers.get("x-request-id", "")
        return replace(
            request,
            client=client,
            proxy_chain=tuple(filter(None, hops)),
            scheme=scheme.lower() if scheme.lower() in ("http", "https") else request.scheme,
            host=host if is_valid_host(host) else request.host,
            id=request_id if _is_request_id(request_id) else request.id,
        )

    def _identify(self, text: str) -> tuple[str | None, bool]:
        """Return the canonical form of an address, if it is valid, and whether it is trusted."""
        address = _parse_ip_address(text)
        if address is None:
            return None, False
        return str(address), any(address in network for network in self._networks)


def _parse_proxy_headers(headers: dict[str, str]) -> tuple[list[str], str, str]:
    """Return the chain of addresses, the scheme and the host. X-Forwarded-For beats Forwarded."""
    if "x-forwarded-for" in headers or "forwarded" not in headers:
        chain = headers.get("x-forwarded-for", "").split(",")
        scheme = headers.get("x-forwarded-proto", "").rpartition(",")[2].strip()
        host = headers.get("x-forwarded-host", "").rpartition(",")[2].strip()
        return chain, scheme, host
    raw_elements = parse_list_header(headers["forwarded"]) or [""]
    elements = [parse_options_header("element;" + raw)[1] for raw in raw_elements]
    chain = [element.get("for", "") for element in elements]
    return chain, elements[-1].get("proto", ""), elements[-1].get("host", "")


def _parse_ip_address(text: str) -> IPv4Address | IPv6Address | None:
    """Parse an IP address, ignoring its port and zone. Return None if there is none."""
    text = text.strip()
    if text.startswith("["):
        text = text[1:].partition("]")[0]
    elif text.count(":") == 1:
        text = text.partition(":")[0]
    try:
        address = ip_address(text.partition("%")[0])
    except ValueError:
        return None
    return address.ipv4_mapped or address if isinstance(address, IPv6Address) else address


def require_backend(settings: Settings) -> BackendAddress:
    """Return the address of the configured backend. Raise ConfigError if there is none."""
    if settings.backend is None:
        raise ConfigError(
            "backend: is needed; pass --backend URL, set RDAP_NEGOTIATOR_BACKEND,"
            " or put it in the configuration"
        )
    return parse_backend_address(settings.backend)


def build_local_response(request: Request) -> Response | None:
    """Return the proxy's own response if Max-Forwards stops the request here (RFC 9110, 7.6.2).

    Raises HTTPError for CONNECT, which is never forwarded either.
    """
    if request.method == "CONNECT":
        raise bad_request("CONNECT is not supported.", 501)
    if _parse_max_forwards(request) == 0:
        return Response(204 if request.method == "OPTIONS" else 501, [])
    return None


def is_retryable(method: str, framing_header: str) -> bool:
    """Return whether a request may be sent twice: a GET or a HEAD with no body.

    Only such a request may use a pooled connection, since that may turn out to be dead.
    """
    return not framing_header and method in ("GET", "HEAD")


class Forwarding:
    """Builds the heads of requests to the configured backend."""

    def __init__(self, settings: Settings) -> None:
        backend, public_url = require_backend(settings), urlsplit(settings.public_url or "")
        self._backend_path = backend.path
        self._host_header = settings.proxy.host or backend.authority
        self._public_scheme, self._public_host, self._public_path = public_url[:3]

    def build_head(
        self, request: Request, backend_request: BackendRequest, framing_header: str = ""
    ) -> bytes:
        """Return the request line and headers to send to the backend. Raises HTTPError.

        `backend_request` has the pipeline's changes to the client's request. `framing_header` is
        the line that announces a body, from `Upload.choose_framing`.
        """
        method = backend_request.method
        lines = _copy_header_lines(request, backend_request)
        scheme, host = self._public_scheme or request.scheme, self._public_host or request.host
        lines.append(_format_proxy_headers(request.client, request.proxy_chain, scheme, host))
        if request.id:
            lines.append("X-Request-ID: " + request.id)
        if not is_retryable(method, framing_header):
            # A backend that ignores a body must not then read it as another request.
            lines += filter(None, (framing_header, "Connection: close"))
        target, headers = self._build_target(request, backend_request), "\r\n".join(lines)
        head = f"{method} {target} HTTP/1.1\r\nHost: {self._host_header}\r\n{headers}\r\n\r\n"
        return head.encode("latin-1")

    def build_unchanged_head(self, request: Request) -> bytes:
        """Return the head for one of the proxy's own requests, which bypass the pipeline."""
        return self.build_head(request, BackendRequest(request.method, request.query, {}))

    def _build_target(self, request: Request, backend_request: BackendRequest) -> str:
        """Move the request's path from under the public URL's path to under the backend's."""
        path, query = backend_request.path or request.path, backend_request.query
        if self._public_path and (rest := strip_prefix(path, self._public_path)) is not None:
            path = rest
        path = "/" + path.lstrip("/")  # "//host" would be an authority to some backends.
        if _has_dot_segment(unquote(unquote(path)) if "%" in path else path):
            raise bad_request('A path may not have "." or ".." as a segment.')
        target = f"{self._backend_path}{path}?{query}" if query else self._backend_path + path
        return quote_target(target) if _needs_percent_encoding(target) else target


def _copy_header_lines(request: Request, backend_request: BackendRequest) -> list[str]:
    """Return the lines for the client's end-to-end headers, the pipeline's headers, and Via."""
    headers = request.headers
    if "connection" in headers:
        # This comes before the pipeline's headers are added, so that a client cannot remove those.
        hop_by_hop = parse_token_list(headers["connection"])
        headers = {
            name: value
            for name, value in headers.items()
            if name == "via" or name not in hop_by_hop
        }
    if "max-forwards" in headers and (max_forwards := _parse_max_forwards(request)):
        headers = headers | {"max-forwards": str(max_forwards - 1)}
    format_name = _format_untrusted_name if request.proxy_chain is None else _format_trusted_name
    lines = [
        prefix + value
        for name, value in (headers | backend_request.header_overrides).items()
        if (prefix := format_name(name)) and value is not None
    ]
    earlier_via = headers["via"] + ", " if "via" in headers else ""
    lines.append(f"Via: {earlier_via}{request.http_version} rdap-negotiator")
    if _has_control_character("".join(lines)):
        raise bad_request("A header contains a control character.")
    return lines


@lru_cache(maxsize=256)
def _format_trusted_name(name: str) -> str | None:
    """Return "Name: " for a header from a trusted proxy, or None if it is not forwarded."""
    return None if name in _UNFORWARDED_HEADERS or "_" in name else name.title() + ": "


@lru_cache(maxsize=256)
def _format_untrusted_name(name: str) -> str | None:
    """Do the same for any other peer, whose X-Forwarded-* headers are all dropped."""
    return None if name.startswith("x-forwarded-") else _format_trusted_name(name)


def _parse_max_forwards(request: Request) -> int | None:
    if request.method not in ("OPTIONS", "TRACE"):
        return None
    return parse_content_length(request.headers.get("max-forwards", ""))


@lru_cache(maxsize=256)
def _format_proxy_headers(client: str, hops: tuple[str, ...] | None, scheme: str, host: str) -> str:
    """Return the header lines that tell the backend about the original request (RFC 7239)."""
    chain = [
        address.removeprefix("::ffff:") if "." in address else address
        for address in (client or "unknown", *(hops or ()))
    ]
    for_client, *for_proxies = [
        f'for="[{address}]"' if ":" in address else f"for={address}" for address in chain
    ]
    if for_proxies:
        # Some backends split only at ";", so an element that others follow must not end in `proto`.
        first_element = f'proto={scheme};host="{host}";{for_client}'
    else:
        first_element = f'{for_client};host="{host}";proto={scheme}'
    return (
        f"Forwarded: {', '.join([first_element, *for_proxies])}\r\n"
        f"X-Forwarded-For: {', '.join(chain)}\r\n"
        f"X-Forwarded-Host: {host}\r\n"
        f"X-Forwarded-Proto: {scheme}\r\n"
        f"X-Real-IP: {chain[0]}"
    )


def has_body(request: Request) -> bool:
    return "content-length" in request.headers or "transfer-encoding" in request.headers


class Upload:
    """A request's body on its way to the backend: counts its bytes, buffers them and frames them.

    Raises HTTPError if the body ends early, or if an RDAP query's body exceeds `max_query_bytes`.
    Other paths may have a use for a body of any size.
    """

    def __init__(self, request: Request, route: Route, max_query_bytes: int) -> None:
        headers = request.headers
        is_chunked = "transfer-encoding" in headers
        self._content_length = (
            None if is_chunked else parse_content_length(headers.get("content-length", ""))
        )
        self._max_bytes = max_query_bytes if route.is_standard_query else None
        self._buffer = bytearray()
        self._sends_chunks = False
        self.received_bytes = 0
        self.is_complete = self._content_length == 0
        self._check_size(self._content_length or 0)

    @property
    def remaining_bytes(self) -> int | None:
        """How much of the body has yet to arrive, or None if it declared no length."""
        return None if self._content_length is None else self._content_length - self.received_bytes

    def should_prebuffer(self, up_to: int = _MAX_DECHUNKED_BYTES) -> bool:
        """Return whether to read more of the body before contacting the backend.

        That is so for a short body, and for the first `up_to` bytes of one of unknown length.
        """
        is_short = (self._content_length or 0) <= min(up_to, _MAX_PREBUFFERED_LENGTH)
        return is_short and not self.is_complete and self.received_bytes < up_to

    def feed(self, chunk: bytes, *, is_last: bool) -> None:
        self._buffer += chunk
        self.received_bytes += len(chunk)
        self._check_size(self.received_bytes)
        if is_last and self.remaining_bytes:
            raise bad_request("The request's body ends early.")
        self.is_complete = is_last or self.remaining_bytes == 0

    def choose_framing(self) -> str:
        """Decide between a length and chunks, and return the header line that says which."""
        length = self.received_bytes if self.is_complete else self._content_length
        self._sends_chunks = length is None
        return "Transfer-Encoding: chunked" if length is None else f"Content-Length: {length}"

    def take_framed(self) -> bytes:
        """Return what has arrived since the last call, framed as `choose_framing` decided."""
        data = bytes(self._buffer)
        self._buffer.clear()
        if not self._sends_chunks:
            return data
        chunk = b"%x\r\n%s\r\n" % (len(data), data) if data else b""
        return chunk + b"0\r\n\r\n" if self.is_complete else chunk

    def _check_size(self, size: int) -> None:
        if self._max_bytes is not None and size > self._max_bytes:
            raise bad_request(f"A request's body may be {self._max_bytes} bytes long.", 413)
