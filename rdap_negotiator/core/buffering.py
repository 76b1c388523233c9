"""Collects a backend's body until it is complete, or until it is clear that it can be streamed.

An RDAP body must be buffered, because it is rewritten as a whole. A download or an event stream
must not be, because it may be huge or endless. The headers do not always show which of the two a
response is, so a buffer is in one of three modes, which the request's policy chooses:

    status and headers --+--------------> BUFFER --> finish() --> complete
                         |                  ^  |
                         +--> SNIFF --------+  | over max_body_bytes, if the policy allows it
                         |      |              v
                         +------+---------> STREAM

SNIFF collects chunks until the first byte that is not whitespace, and then lets the policy choose
again. A body that ends before that is complete too. A body that exceeds the limit and may not be
streamed raises HTTPError.

The buffer does no I/O. An adapter uses it like this, and any of the calls may raise HTTPError:

    while buffer.wants_more:
        chunk = read_from_backend()
        buffer.feed(chunk) if chunk else buffer.finish()

If `is_complete` is then true, the body is in `response.body`. Otherwise the adapter sends the
chunks from `drain()`, and then passes each further chunk to `scan()` before it sends it.
"""

from rdap_negotiator.core.context import RequestContext
from rdap_negotiator.core.policies import BodyPolicy, BufferingMode
from rdap_negotiator.http.representation import decompress_prefix, parse_content_codings
from rdap_negotiator.http.response import (
    Response,
    bad_gateway,
    may_have_content,
    response_too_large,
)
from rdap_negotiator.json.lenient import find_first_character

# A compressed body that has decoded to nothing but whitespace within these limits is streamed.
_MAX_SNIFFED_BYTES = 64 * 1024
_MAX_SNIFFED_CHUNKS = 256


class BodyBuffer:
    """Buffers a whole body, up to a limit. The negotiator's own requests use this base class."""

    __slots__ = ("_chunks", "_max_bytes", "is_complete", "mode", "response", "size", "wants_more")

    def __init__(self, response: Response, max_bytes: int) -> None:
        self.response = response
        self.mode = BufferingMode.BUFFER
        self.size = 0  # The number of bytes that have been fed.
        self.wants_more = True
        self.is_complete = False
        self._max_bytes = max_bytes
        self._chunks: list[bytes] = []

    @property
    def is_buffering(self) -> bool:
        """Whether the body is known to need buffering. This is false while it is being sniffed."""
        return self.mode is BufferingMode.BUFFER

    def feed(self, chunk: bytes) -> None:
        """Add the next chunk of the body."""
        self._chunks.append(chunk)
        self.size += len(chunk)
        if self.mode is BufferingMode.SNIFF:
            self._sniff(chunk)
        if self.wants_more and self.size > self._max_bytes:
            self._handle_overflow()

    def finish(self) -> None:
        """Mark the end of the body, and store it in `response.body`."""
        content_length = self.response.content_length
        if content_length is not None and content_length > self.size:
            raise bad_gateway("cut_short", f"received only {self.size} of {content_length} bytes")
        self.response.body = b"".join(self._chunks)
        self._chunks.clear()
        self.wants_more = False
        self.is_complete = True

    def drain(self) -> list[bytes]:
        """Remove and return the chunks that were collected before streaming began."""
        chunks, self._chunks = self._chunks, []
        return chunks

    def peek(self, prefix: bytes) -> None:
        """Sniff the start of a body that the adapter can read without consuming it."""

    def scan(self, chunk: bytes) -> None:
        """Raise HTTPError if a streamed chunk must not be sent to the client."""

    def _sniff(self, chunk: bytes) -> None:
        """Choose a mode if this chunk shows enough. All earlier chunks were whitespace."""

    def _handle_overflow(self) -> None:
        raise response_too_large(self._max_bytes)


class PolicyBodyBuffer(BodyBuffer):
    """The buffer for a client's request, whose policy chooses between buffering and streaming."""

    __slots__ = ("_context", "_policy", "_scanner")

    def __init__(
        self, context: RequestContext, response: Response, policy: BodyPolicy, max_bytes: int
    ) -> None:
        super().__init__(response, max_bytes)
        self._context = context
        self._policy = policy
        self._scanner = policy.create_scanner()
        if not may_have_content(context.backend_request.method, response.status_code):
            self._set_mode(BufferingMode.STREAM)  # There is no body to wait for.
        else:
            self._set_mode(policy.choose_buffering(context, response))

    def peek(self, prefix: bytes) -> None:
        can_sniff = find_first_character(prefix) and "Content-Encoding" not in self.response.headers
        if can_sniff:
            mode = self._policy.sniff(self._context, self.response, prefix)
            if mode is BufferingMode.STREAM:
                self._set_mode(mode)

    def scan(self, chunk: bytes) -> None:
        if self._scanner is not None:
            self._scanner.scan(chunk)

    def _set_mode(self, mode: BufferingMode) -> None:
        self.mode = mode
        if mode is BufferingMode.STREAM:
            self.wants_more = False
            for chunk in self._chunks:
                self.scan(chunk)
        elif (self.response.content_length or 0) > self._max_bytes and mode is BufferingMode.BUFFER:
            self._handle_overflow()

    def _sniff(self, chunk: bytes) -> None:
        is_compressed = "Content-Encoding" in self.response.headers
        prefix = self._decode_prefix() if is_compressed else chunk
        if prefix and find_first_character(prefix):
            self._set_mode(self._policy.sniff(self._context, self.response, prefix))
        elif is_compressed and (
            prefix is None
            or self.size > _MAX_SNIFFED_BYTES
            or len(self._chunks) > _MAX_SNIFFED_CHUNKS
        ):
            self._set_mode(BufferingMode.STREAM)

    def _handle_overflow(self) -> None:
        prefix = self._decode_prefix() or b""
        if not self._policy.may_stream_oversized(self._context, self.response, prefix):
            raise response_too_large(self._max_bytes)
        # If only Content-Length has been seen so far, the first bytes may yet show RDAP.
        self._set_mode(BufferingMode.STREAM if self.size else BufferingMode.SNIFF)

    def _decode_prefix(self) -> bytes | None:
        """Return the start of the collected body, decompressed, or None if it is corrupt."""
        prefix = bytearray()
        for chunk in self._chunks:
            prefix += chunk[: _MAX_SNIFFED_BYTES - len(prefix)]
        return decompress_prefix(bytes(prefix), parse_content_codings(self.response))
