"""An incremental parser for the HTTP/1.1 responses on one connection. No I/O.

httptools does the parsing. A head is collected whole before httptools sees it, so that a head
which it rejects can be normalized and parsed again. Body bytes go to httptools as they arrive.

The parser also decides whether the connection can be reused. That takes a conforming head, no
doubt about where the body ends, and not one byte after that end. A response that may have no body
(to HEAD, or a 204 or 304) always leaves doubt, because many backends send one, and at any time.
"""

import re
import time

import httptools

from rdap_negotiator.http.caching import DATE_RELATIVE_HEADERS, correct_clock_skew
from rdap_negotiator.http.response import (
    HeaderList,
    Response,
    bad_gateway,
    may_have_content,
    parse_token_list,
)

# The limit on a head together with the interim responses before it, and separately on trailers.
MAX_HEAD_BYTES = 64 * 1024

# Headers that describe one connection, and so are not forwarded either way (RFC 9110, 7.6.1).
HOP_BY_HOP_HEADERS = frozenset(
    {
        "connection",
        "keep-alive",
        "proxy-authenticate",
        "proxy-authorization",
        "proxy-connection",
        "te",
        "trailer",
        "transfer-encoding",
        "upgrade",
    }
)
# The server that runs the proxy writes its own Date and Server. Alt-Svc names the backend's ports.
_DROPPED_HEADERS = {
    name.encode(): name for name in HOP_BY_HOP_HEADERS | {"date", "server", "alt-svc"}
}

_PARSER_ERRORS = (httptools.HttpParserError, httptools.HttpParserUpgrade)
_find_end_of_head = re.compile(rb"\n\r?\n").search
_FOLD_OR_CONTROL = re.compile(rb"\r?\n[ \t]+|\r(?!\n)|[\x00-\x08\x0b\x0c\x0e-\x1f\x7f]")
_HEADER_LINE = re.compile(rb"^([!#$%&'*+.^_`|~0-9A-Za-z-]+)[ \t]*:[ \t]*(.*?)\r?$", re.MULTILINE)


class ResponseParser:
    """Parses one response after another, from bytes that may be split anywhere.

    `response` is set once the head has arrived, and the body collects in `chunks`. `feed` and
    `feed_eof` raise HTTPError, after which the connection must be closed.
    """

    def __init__(self) -> None:
        self._parser: httptools.HttpResponseParser | None = None
        self._headers: HeaderList = []
        self._dropped_headers: dict[str, str] = {}
        self._is_keep_alive: bool = False
        self._head_allows_reuse: bool = False
        self.start_response("GET")

    def start_response(self, method: str) -> None:
        """Get ready for the response to a request with this method."""
        self._method = method
        self._partial_head = b""
        self._head_bytes_left = MAX_HEAD_BYTES
        self.response: Response | None = None
        self.chunks: list[bytes] = []
        self.has_received_data = False
        self.is_complete = False
        self.is_reusable = False

    def feed(self, data: bytes) -> None:
        """Parse the next bytes from the connection."""
        self.has_received_data = True
        while self.response is None and data:
            data = self._feed_head(data)
        if not data:
            return
        if self.is_complete or self._parser is None:
            self.is_reusable = False
            return
        chunk_count = len(self.chunks)
        try:
            self._parser.feed_data(data)
        except _PARSER_ERRORS as error:
            if not self.is_complete:
                raise bad_gateway("bad_answer", f"invalid chunked coding: {error}") from None
            self.is_reusable = False
        if len(self.chunks) > chunk_count:
            self._head_bytes_left = MAX_HEAD_BYTES
        else:
            self._head_bytes_left -= len(data)
        if self._head_bytes_left < 0 and not self.is_complete:
            raise bad_gateway("bad_answer", f"the trailers exceed {MAX_HEAD_BYTES} bytes")

    def feed_eof(self, *, is_clean: bool = True) -> None:
        """Handle the end of the connection, which completes a body that has no other framing.

        A TLS connection that ends without close_notify is not clean: anybody on the path can cause
        such an end, so it does not show that the body is whole (RFC 9112, 9.8).
        """
        self.is_reusable = False
        if not self.has_received_data:
            raise bad_gateway("reset", "the connection closed with no response")
        if self.response is None:
            raise bad_gateway("cut_short", "the connection closed in the middle of the headers")
        if not self.is_complete and not (self.response.is_close_delimited and is_clean):
            raise bad_gateway("cut_short", "the connection closed in the middle of the body")
        self.is_complete = True

    def _feed_head(self, data: bytes) -> bytes:
        """Collect a head and parse it once it is whole. Return the bytes that follow it."""
        search_start = 0
        if self._partial_head or not data.startswith(b"HTTP/"):
            search_start = max(len(self._partial_head) - 2, 0)
            data = self._extend_partial_head(data)
        end = _find_end_of_head(data, search_start)
        size = end.end() if end else len(data)
        if size > self._head_bytes_left:
            raise bad_gateway("bad_answer", f"the headers exceed {MAX_HEAD_BYTES} bytes")
        if end is None:
            self._partial_head = data
            return b""
        self._partial_head = b""
        self._head_bytes_left -= size
        self._parse_head(data[:size])
        return data[size:]

    def _extend_partial_head(self, data: bytes) -> bytes:
        """Return all of the head so far, without any blank lines before it."""
        data = self._partial_head + data
        head = data.lstrip(b"\r\n")
        self._head_bytes_left -= len(data) - len(head)
        if not b"HTTP/".startswith(head[:5]):
            raise bad_gateway("bad_answer", "the response is not HTTP")
        return head

    def _parse_head(self, head: bytes) -> None:
        """Set `response` from a whole head, unless that is the head of an interim response."""
        is_conforming = True
        try:
            status_code = self._run_httptools(head)
        except _PARSER_ERRORS:
            self._parser, is_conforming = None, False
            try:
                status_code = self._run_httptools(_normalize_head(head))
            except _PARSER_ERRORS as error:
                raise bad_gateway("bad_answer", f"invalid headers: {error}") from None

        if 100 <= status_code <= 199 and status_code != 101:
            self._parser = None
            self.is_complete = self.is_reusable = False
            return
        if not 200 <= status_code <= 599:
            raise bad_gateway("bad_answer", f"status {status_code}")
        self._head_bytes_left = MAX_HEAD_BYTES
        self.response = _build_response(status_code, self._headers, self._dropped_headers)
        transfer_coding = self._dropped_headers.get("transfer-encoding")
        is_unambiguous = _resolve_framing(self.response, transfer_coding)
        may_have_body = may_have_content(self._method, status_code)
        self._head_allows_reuse = (
            is_conforming and self._is_keep_alive and is_unambiguous and may_have_body
        )
        if self._method == "HEAD" and not self.is_complete:
            self._parser, self.is_complete = None, True  # httptools would wait for a body.
        self.is_reusable = self.is_complete and self._head_allows_reuse

    def _run_httptools(self, head: bytes) -> int:
        """Pass a head to httptools, which calls the methods below. Return the status code."""
        if self._parser is None:
            self._parser = httptools.HttpResponseParser(self)
            # All three are unambiguous to a client, and old servers need them.
            self._parser.set_dangerous_leniencies(
                lenient_chunked_length=True,
                lenient_optional_cr_before_lf=True,
                lenient_spaces_after_chunk_size=True,
            )
        self._headers, self._dropped_headers = [], {}
        self._is_keep_alive = self._head_allows_reuse = False
        self._parser.feed_data(head)
        return self._parser.get_status_code()

    # The callbacks of httptools.

    def on_message_begin(self) -> None:
        if self.is_complete:
            raise ValueError("more data follows the response")

    def on_header(self, raw_name: bytes, raw_value: bytes) -> None:
        if self.response is not None:
            return  # Trailers are dropped.
        value = raw_value.strip().decode("latin-1")
        dropped_name = _DROPPED_HEADERS.get(raw_name.lower())
        if dropped_name is None:
            self._headers.append((raw_name.decode(), value))
        elif dropped_name in self._dropped_headers:
            self._dropped_headers[dropped_name] += "," + value
        else:
            self._dropped_headers[dropped_name] = value

    def on_headers_complete(self) -> None:
        self._is_keep_alive = self._parser is not None and self._parser.should_keep_alive()

    def on_body(self, chunk: bytes) -> None:
        self.chunks.append(chunk)

    def on_message_complete(self) -> None:
        self.is_complete, self.is_reusable = True, self._head_allows_reuse


def _build_response(status_code: int, headers: HeaderList, dropped: dict[str, str]) -> Response:
    """Build a response with only end-to-end headers, and with dates by this machine's clock."""
    if dropped.get("connection", "keep-alive") != "keep-alive":
        hop_by_hop = set(parse_token_list(dropped["connection"])) - {"content-length"}
        headers = [header for header in headers if header[0].lower() not in hop_by_hop]
    response = Response(status_code, headers)
    if "date" in dropped and not DATE_RELATIVE_HEADERS.isdisjoint(response.headers):
        correct_clock_skew(response, dropped["date"], time.time())
    return response


def _resolve_framing(response: Response, transfer_coding: str | None) -> bool:
    """Record on the response how its body ends (RFC 9112, 6.3). Return whether that is certain."""
    if transfer_coding is None:
        response.is_close_delimited = response.content_length is None
        return True
    codings = [coding.strip() for coding in transfer_coding.lower().split(",")]
    is_chunked = set(codings) == {"chunked"}
    if not is_chunked and codings != ["identity"]:
        raise bad_gateway("bad_answer", "the response has a transfer coding that was not offered")
    if len(codings) > 1:
        # Chunking twice is forbidden (RFC 9112, 6.1), so it is only the header that is repeated.
        response.framing_defects = ("transfer_encoding",)
    had_length = response.headers.pop("Content-Length", None) is not None
    response.content_length = None
    response.is_close_delimited = not is_chunked
    return not had_length and len(codings) == 1


def _normalize_head(head: bytes) -> bytes:
    """Rewrite a non-conforming head so that httptools may accept it.

    Folded lines are joined and control characters become spaces. Lines that are not headers are
    dropped, and so are repeats of the same Content-Length.
    """
    status_line, _, header_block = head.partition(b"\n")
    lines, lengths = [status_line.rstrip(b"\r")], set()
    for name, value in _HEADER_LINE.findall(_FOLD_OR_CONTROL.sub(b" ", header_block)):
        if name.lower() == b"content-length":
            lengths |= {length.strip() for length in value.split(b",")}
        else:
            lines.append(name + b": " + value)
    lines += [b"Content-Length: " + length for length in lengths]
    return b"\r\n".join([*lines, b"", b""])
