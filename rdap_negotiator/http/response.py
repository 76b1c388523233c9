"""An HTTP response, its media type, and the exception that ends a request with an error status."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from http import HTTPStatus
from typing import NamedTuple

from msgspec import Struct
from werkzeug.http import parse_options_header

HeaderList = list[tuple[str, str]]

# The headers that the negotiator reads or changes: lower-case name -> canonical spelling.
_MANAGED_HEADERS = {
    name.lower(): name
    for name in (
        "Accept-Ranges",
        "Access-Control-Allow-Headers",
        "Access-Control-Allow-Origin",
        "Cache-Control",
        "CDN-Cache-Control",
        "Content-Digest",
        "Content-Encoding",
        "Content-Length",
        "Content-Location",
        "Content-MD5",
        "Content-Type",
        "Digest",
        "ETag",
        "Expires",
        "Last-Modified",
        "Link",
        "Location",
        "Refresh",
        "Repr-Digest",
        "Retry-After",
        "Signature",
        "Signature-Input",
        "Surrogate-Control",
        "Vary",
        "X-Accel-Expires",
    )
}
# If one of these is repeated, the last value wins. Other managed headers are joined with commas.
_SINGLETON_HEADERS = frozenset(
    {"Content-Length", "Content-Type", "ETag", "Expires", "Location", "Refresh", "Retry-After"}
)
_STATUS_LINES = {status.value: f"{status.value} {status.phrase}" for status in HTTPStatus}
_STREAMING_TYPE_SUFFIXES = (
    "event-stream",
    "ndjson",
    "jsonl",
    "jsonlines",
    "json-seq",
    "stream+json",
    "-replace",
)


class MediaType(Struct, frozen=True):
    """A parsed Content-Type header (RFC 9110, 8.3)."""

    name: str  # In lower case, without parameters. "" if the header is missing.
    is_json: bool  # One JSON document, as opposed to a stream of them.
    is_stream: bool  # The body arrives in parts as events happen, and may never end.
    charset: str | None  # None if the charset is UTF-8 or is not declared.
    has_charset: bool


class Decompressed(NamedTuple):
    """A body with its content codings removed."""

    body: bytes
    was_raw_deflate: bool = False  # "deflate" came without its zlib header (RFC 9110, 8.4.1.2).


@dataclass(slots=True, init=False, eq=False, repr=False)
class Response:
    """A mutable HTTP response.

    `headers` has the headers that the negotiator reads or changes, by their canonical spelling.
    All the rest are in `other_headers`, and pass through in order, repeats included.
    """

    status_code: int
    status_line: str  # As WSGI wants it: "200 OK".
    headers: dict[str, str]
    other_headers: HeaderList
    body: bytes  # Empty until the body has been buffered, and always empty if it is streamed.
    decompressed: Decompressed | None  # Set if `body` had to be decompressed to measure it.

    # These describe the body as it was received, and do not follow changes to `headers`.
    media_type: MediaType
    content_length: int | None
    # The body ends when the connection closes, so only its syntax shows whether it is complete.
    is_close_delimited: bool
    framing_defects: tuple[str, ...]  # The defects that the HTTP parser had to tolerate.

    def __init__(
        self,
        status_code: int,
        headers: Iterable[tuple[str, str]],
        body: bytes = b"",
        status_line: str = "",
    ) -> None:
        managed: dict[str, str] = {}
        unmanaged: HeaderList = []
        for header in headers:
            name = _MANAGED_HEADERS.get(header[0].lower())
            if name is None:
                unmanaged.append(header)
            elif name in managed and name not in _SINGLETON_HEADERS:
                managed[name] += ", " + header[1]
            else:
                managed[name] = header[1]

        self.status_code = status_code
        self.status_line = status_line or format_status_line(status_code)
        self.headers = managed
        self.other_headers = unmanaged
        self.body = body
        self.decompressed = None
        self.media_type = parse_media_type(managed.get("Content-Type", ""))
        self.content_length = parse_content_length(managed.get("Content-Length", ""))
        self.is_close_delimited = False
        self.framing_defects = ()

    def list_headers(self) -> HeaderList:
        """Return every header as a (name, value) pair, ready to send."""
        return [*self.headers.items(), *self.other_headers]

    def set_status(self, status_code: int) -> None:
        self.status_code = status_code
        self.status_line = format_status_line(status_code)


@lru_cache(maxsize=128)
def parse_media_type(content_type: str) -> MediaType:
    name, parameters = parse_options_header(content_type)
    name, charset = name.lower(), parameters.get("charset", "").lower()
    is_stream = name.endswith(_STREAMING_TYPE_SUFFIXES)
    return MediaType(
        name=name,
        is_json=name.endswith(("/json", "+json")) and not is_stream,
        is_stream=is_stream,
        charset=None if charset in ("", "utf-8") else charset,
        has_charset=bool(charset),
    )


def parse_content_length(value: str) -> int | None:
    """Return the number in a Content-Length header, or None if it is empty or invalid."""
    return int(value) if value.isdecimal() and len(value) < 20 else None


def parse_token_list(value: str) -> list[str]:
    """Return the lower-case items of a header that lists tokens, such as Connection or Vary."""
    return value.lower().replace(",", " ").split()


def may_have_content(request_method: str, status_code: int) -> bool:
    """Return whether a final response may have a body (RFC 9110, 6.4.1)."""
    return request_method != "HEAD" and status_code not in (204, 304)


def format_status_line(status_code: int) -> str:
    """Return a status code with its reason phrase, such as "404 Not Found"."""
    return _STATUS_LINES.get(status_code) or f"{status_code} Unknown"


class HTTPError(Exception):
    """Ends a request with an error response that the negotiator generates.

    The client sees `description`. Only the log sees `detail`, which may name internal addresses.
    `cause` comes from a fixed set, because it is a metric label. `retry_after` is in seconds.
    """

    def __init__(
        self, status_code: int, cause: str, description: str, detail: str = "", retry_after: int = 0
    ) -> None:
        super().__init__(f"{cause}: {detail or description}")
        self.status_code = status_code
        self.cause = cause
        self.description = description
        self.retry_after = retry_after


def bad_request(description: str, status_code: int = 400) -> HTTPError:
    """Return the error for a request that is malformed or not supported."""
    return HTTPError(status_code, "bad_request", description)


def bad_gateway(cause: str, detail: str) -> HTTPError:
    """Return the 502 for a backend that sent no usable response."""
    return HTTPError(502, cause, "The registry's server sent no usable response.", detail)


def response_too_large(max_bytes: int) -> HTTPError:
    """Return the 502 for a body that must be buffered, but exceeds the limit."""
    detail = f"the body exceeds max_body_bytes ({max_bytes} bytes)"
    return HTTPError(502, "too_large", "The response is too large to be served.", detail)


def service_unavailable(detail: str) -> HTTPError:
    """Return the 503 for a request that is rejected because of overload."""
    return HTTPError(503, "overloaded", "The server is too busy just now.", detail, retry_after=2)


def gateway_timeout(seconds: float, waiting_for: str) -> HTTPError:
    """Return the 504 for a timeout. `waiting_for` is a noun phrase, such as "the backend"."""
    description = "The registry's server did not respond in time."
    return HTTPError(504, "timeout", description, f"waited {seconds:g} s for {waiting_for}")
