"""Converts requests and responses to and from the two gateway interfaces, WSGI and ASGI."""

import io
import sys
from collections.abc import Awaitable, Callable, Iterable, MutableMapping
from typing import Any
from urllib.parse import unquote, urlsplit
from wsgiref.types import WSGIEnvironment

from rdap_negotiator.http.request import (
    Request,
    format_server_host,
    is_valid_host,
    parse_raw_headers,
    quote_path,
    strip_authority,
    strip_prefix,
)
from rdap_negotiator.http.response import HeaderList, Response

Scope = MutableMapping[str, Any]
Message = MutableMapping[str, Any]
Receive = Callable[[], Awaitable[Message]]
Send = Callable[[Message], Awaitable[None]]
ASGIApplication = Callable[[Scope, Receive, Send], Awaitable[None]]

# The two headers whose environ keys do not start with "HTTP_".
_UNPREFIXED_KEYS = {"CONTENT_TYPE": "content-type", "CONTENT_LENGTH": "content-length"}


# WSGI


def request_from_environ(environ: WSGIEnvironment, headers: dict[str, str]) -> Request:
    """Build a Request from a WSGI environ. The caller extracts the `headers` that it needs."""
    root_path = environ.get("SCRIPT_NAME", "")
    path = root_path + environ.get("PATH_INFO", "")
    # Keep the client's own encoding, if the server provides it and no middleware changed the path.
    raw_path = (environ.get("RAW_URI") or environ.get("REQUEST_URI") or "").partition("?")[0]
    if raw_path != path or "%" in raw_path:
        raw_path = strip_authority(raw_path)
        if unquote(raw_path, "latin-1") != path:
            raw_path = quote_path(path)
    host = environ.get("HTTP_HOST", "")
    if not is_valid_host(host):
        host = format_server_host(environ.get("SERVER_NAME", ""), environ.get("SERVER_PORT"))
    return Request(
        method=environ["REQUEST_METHOD"],
        path=raw_path,
        query=environ.get("QUERY_STRING", ""),
        headers=headers,
        client=environ.get("REMOTE_ADDR", ""),
        scheme=environ["wsgi.url_scheme"],
        host=host,
        root_path=root_path,
        http_version=environ.get("SERVER_PROTOCOL", "HTTP/1.1")[len("HTTP/") :],
    )


def headers_from_environ(environ: WSGIEnvironment) -> dict[str, str]:
    """Return all the request headers in a WSGI environ, by lower-case name."""
    headers = {name: environ[key] for key, name in _UNPREFIXED_KEYS.items() if environ.get(key)}
    for key, value in environ.items():
        if key.startswith("HTTP_"):
            headers[key.removeprefix("HTTP_").lower().replace("_", "-")] = value
    return headers


def to_environ_key(header_name: str) -> str:
    """Return the WSGI environ key of a request header, such as "HTTP_ACCEPT" for "accept"."""
    key = header_name.upper().replace("-", "_")
    return key if key in _UNPREFIXED_KEYS else "HTTP_" + key


def build_environ(request: Request) -> WSGIEnvironment:
    """Build a WSGI environ for a request, with an empty body."""
    server_name, server_port = _split_host(request)
    # A name with "_" is dropped, because it could impersonate the same name with "-".
    headers = {
        to_environ_key(name): value for name, value in request.headers.items() if "_" not in name
    }
    return headers | {
        "REQUEST_METHOD": request.method,
        "SCRIPT_NAME": request.root_path,
        "PATH_INFO": unquote(request.path, "latin-1").removeprefix(request.root_path),
        "RAW_URI": f"{request.path}?{request.query}" if request.query else request.path,
        "QUERY_STRING": request.query,
        "SERVER_NAME": server_name,
        "SERVER_PORT": str(server_port),
        "SERVER_PROTOCOL": "HTTP/" + request.http_version,
        "REMOTE_ADDR": request.client,
        "HTTP_HOST": request.host,
        "wsgi.version": (1, 0),
        "wsgi.url_scheme": request.scheme,
        "wsgi.input": io.BytesIO(),
        "wsgi.errors": sys.stderr,
        "wsgi.multithread": True,
        "wsgi.multiprocess": True,
        "wsgi.run_once": False,
    }


# ASGI


def request_from_scope(scope: Scope) -> Request:
    """Build a Request from an ASGI scope.

    If `raw_path` disagrees with `path`, then `path` is used, because apps route by it.
    """
    headers = parse_raw_headers(scope["headers"])
    path = _to_latin1(scope["path"])
    root_path = _to_latin1(scope.get("root_path", "").rstrip("/"))
    raw_path = strip_authority((scope.get("raw_path") or b"").decode("latin-1").partition("?")[0])
    if _to_latin1(unquote(raw_path)) != path:
        raw_path = quote_path(path)
    if strip_prefix(path, root_path) is None:  # Only some servers include `root_path` in `path`.
        raw_path = quote_path(root_path) + raw_path
    return Request(
        method=scope["method"],
        path=raw_path,
        query=scope.get("query_string", b"").decode("latin-1"),
        headers=headers,
        client=(scope.get("client") or ("",))[0],
        scheme=scope.get("scheme", "http"),
        host=host_from_scope(scope, headers),
        root_path=root_path,
        http_version=scope.get("http_version", "1.1"),
    )


def host_from_scope(scope: Scope, headers: dict[str, str]) -> str:
    """Return the Host header if it is valid, and otherwise the server's own address."""
    host = headers.get("host", "")
    return host if is_valid_host(host) else format_server_host(*(scope.get("server") or ("", "")))


def build_scope(request: Request) -> Scope:
    """Build an ASGI scope for a request."""
    return {
        "type": "http",
        "asgi": {"version": "3.0", "spec_version": "2.3"},
        "http_version": request.http_version,
        "method": request.method,
        "scheme": request.scheme,
        "path": unquote(request.path),
        "raw_path": request.path.encode("latin-1"),
        "query_string": request.query.encode("latin-1"),
        "root_path": request.root_path.encode("latin-1").decode(errors="replace"),
        "headers": encode_headers([("host", request.host), *request.headers.items()]),
        "client": (request.client, 0),
        "server": _split_host(request),
    }


def response_from_message(message: Message) -> Response:
    """Build a Response, with no body yet, from an `http.response.start` message."""
    return Response(message["status"], decode_headers(message.get("headers", ())))


def build_start_message(response: Response) -> Message:
    """Build the `http.response.start` message for a response."""
    headers = encode_headers(response.list_headers())
    return {"type": "http.response.start", "status": response.status_code, "headers": headers}


def encode_headers(headers: Iterable[tuple[str, str]]) -> list[tuple[bytes, bytes]]:
    return [(name.encode("latin-1"), value.encode("latin-1")) for name, value in headers]


def decode_headers(headers: Iterable[tuple[bytes, bytes]]) -> HeaderList:
    return [(name.decode("latin-1"), value.decode("latin-1")) for name, value in headers]


def _split_host(request: Request) -> tuple[str | None, int]:
    """Return the host name and the port to which a request was sent."""
    authority = urlsplit("//" + request.host)
    return authority.hostname, authority.port or (443 if request.scheme == "https" else 80)


def _to_latin1(text: str) -> str:
    """Convert an ASGI string, decoded from UTF-8, to the Latin-1 form that Request uses."""
    return text if text.isascii() else text.encode(errors="replace").decode("latin-1")
