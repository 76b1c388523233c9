"""A pool that sends a request once, and replays the response from memory for every later request.

With it, `check` runs many clients' requests through the proxy for the price of one at the backend.
A response that failed, at its start or in its body, fails in the same way each time.
"""

import asyncio
from copy import copy

from rdap_negotiator.client.pool import Connection, Endpoint, Pool
from rdap_negotiator.http.response import HTTPError, Response, bad_gateway


class ReplayPool(Pool):
    """Records the response to the first request, as far as the caller reads it, and replays it.

    Every later request gets that response, whatever it asks for, until `forget` is called. Only
    GET and HEAD without a body are recorded, and requests must come one at a time.
    """

    def __init__(self, endpoint: Endpoint) -> None:
        super().__init__(endpoint, max_idle=1)
        self._recording: _Recording | None = None

    @property
    def recorded_response(self) -> Response | None:
        """A copy of the backend's response with all of its body that was read, if it sent one."""
        recording = self._recording
        if recording is None or recording.response is None:
            return None
        response = _copy_response(recording.response)
        response.body = b"".join(recording.chunks)
        return response

    def forget(self) -> None:
        """Drop the recording, so that the next request goes to the backend."""
        recording, self._recording = self._recording, None
        if recording is not None and recording.source is not None:
            super().release(recording.source)

    async def send_retryable(self, method: str, head: bytes) -> Connection:
        recording = self._recording
        if recording is None:
            recording = self._recording = _Recording()
            try:
                recording.source = await super().send_retryable(method, head)
            except HTTPError as error:
                recording.error = error
                raise
            recording.response = await recording.source.read_head()
        if recording.response is None:
            raise recording.error or bad_gateway("reset", "the recorded request was cancelled")
        return _ReplayedConnection(recording, _copy_response(recording.response))

    def close(self) -> None:
        self.forget()
        super().close()


class _Recording:
    """One response so far. The rest of its body can still be read from `source`."""

    def __init__(self) -> None:
        self.source: Connection | None = None
        self.response: Response | None = None
        self.error: HTTPError | None = None  # Why there is no response.
        self.chunks: list[bytes] = []


class _ReplayedConnection(Connection):
    """Reads a recording, and extends it from the backend if it reads further than earlier ones."""

    def __init__(self, recording: _Recording, response: Response) -> None:
        super().__init__(asyncio.get_running_loop())
        self.is_open = False
        self.parser.response = response
        self._recording = recording
        self._position = 0

    async def read(self) -> bytes:
        chunks, source = self._recording.chunks, self._recording.source
        assert source is not None
        if self._position == len(chunks) and (chunk := await source.read()):
            chunks.append(chunk)
        data = b"".join(chunks[self._position : self._position + 1])
        self._position += bool(data)
        is_at_end = self._position == len(chunks) and not source.parser.chunks
        self.parser.is_complete = is_at_end and source.parser.is_complete
        return data

    def close(self) -> None:
        """Do nothing, because the pool owns the real connection."""


def _copy_response(response: Response) -> Response:
    duplicate = copy(response)
    duplicate.headers = dict(response.headers)
    duplicate.other_headers = list(response.other_headers)
    return duplicate
