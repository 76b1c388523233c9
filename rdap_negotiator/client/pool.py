"""Connections to the backend on an event loop, and the pool that keeps them between requests.

Nothing here has a timeout: the caller bounds each wait by cancelling it. Every failure is raised
as an HTTPError with status 502.

Stray bytes after one response must not become part of the next. The parser rules out reuse where
it can foresee them. If they come as a surprise, an idle connection is closed, and a request that
reads them in place of its response is repeated. Only a whole extra response cannot be told from a
real one, so the pool stops reusing connections when it sees that the backend sends those.
"""

import asyncio
import logging
import math
import ssl
import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple, cast

from rdap_negotiator.client.connector import Connector
from rdap_negotiator.client.parser import ResponseParser
from rdap_negotiator.client.tls import TLSSession
from rdap_negotiator.http.response import HTTPError, Response, bad_gateway

logger = logging.getLogger("rdap_negotiator")

# A firewall may forget a connection that is idle for longer, and then drops what is sent on it.
_MAX_IDLE_SECONDS = 110
# How long no connection is reused, once the backend has sent a response that nobody requested.
_NO_REUSE_SECONDS = 600
# Reading from the socket pauses once this much has arrived that the caller has not taken.
_MAX_UNREAD_BYTES = 128 * 1024


class Endpoint(NamedTuple):
    """Where the backend listens, and how to connect to it."""

    host: str  # A name is resolved again for each new connection.
    port: int
    unix_socket: str | None = None  # A path, which is used instead of the host and port.
    tls_context: ssl.SSLContext | None = None
    tls_server_name: str | None = None  # For SNI and the certificate, if it is not `host`.


class Pool:
    """Opens connections to one endpoint, and keeps up to `max_idle` of them for reuse."""

    def __init__(self, endpoint: Endpoint, max_idle: int) -> None:
        self._endpoint = endpoint
        self._max_idle = max_idle
        self._idle: deque[Connection] = deque()
        self._connector = Connector(endpoint.host, endpoint.port)
        self._no_reuse_until = -math.inf

    async def send_retryable(self, method: str, head: bytes) -> "Connection":
        """Send a request that is safe to repeat, and wait for the head of its response.

        If a reused connection turns out to be closed, or to have stray bytes on it, the request is
        sent once more on a new one. The caller reads the body from the returned connection, and
        then releases it.
        """
        connection = self._take_idle()
        while True:
            is_new = connection is None
            connection = connection or await self.connect()
            try:
                connection.start_request(method, head)
                await connection.read_head()
                return connection
            except BaseException as error:
                connection.close()
                if is_new or not isinstance(error, HTTPError):
                    raise
                if connection.parser.has_received_data and error.cause != "bad_answer":
                    raise
            connection = None

    async def connect(self) -> "Connection":
        """Open a new connection, and complete its TLS handshake if it has one."""
        loop, endpoint = asyncio.get_running_loop(), self._endpoint
        try:
            if endpoint.unix_socket is not None:
                _, connection = await loop.create_unix_connection(
                    lambda: Connection(loop), endpoint.unix_socket
                )
            else:
                context = endpoint.tls_context
                server_name = endpoint.tls_server_name or endpoint.host
                tls = TLSSession(context, server_name) if context else None
                _, connection = await loop.create_connection(
                    lambda: Connection(loop, tls), sock=await self._connector.connect()
                )
        except (OSError, ValueError, RuntimeError) as error:  # uvloop may raise the last.
            raise _transport_error(error, "unreachable") from None
        connection.on_extra_response = self._suspend_reuse
        try:
            await connection.wait_for_handshake()
        except BaseException:
            connection.close()
            raise
        return connection

    def release(self, connection: "Connection") -> None:
        """Keep a connection for the next request if it is reusable, and close it otherwise."""
        now = time.monotonic()
        if not (connection.is_open and connection.parser.is_reusable) or now < self._no_reuse_until:
            connection.close()
            return
        # An idle connection must not keep a body in memory.
        connection.take_received()
        connection.parser.response = None
        connection.idle_since = now
        self._idle.append(connection)
        if len(self._idle) > self._max_idle:
            self._idle.popleft().close()

    def close(self) -> None:
        """Close the idle connections."""
        while self._idle:
            self._idle.pop().close()

    def _suspend_reuse(self) -> None:
        now = time.monotonic()
        if now >= self._no_reuse_until:
            logger.warning(
                "the backend sent two responses to one request; no connection is reused for %d s",
                _NO_REUSE_SECONDS,
            )
        self._no_reuse_until = now + _NO_REUSE_SECONDS
        self.close()

    def _take_idle(self) -> "Connection | None":
        while self._idle:
            connection = self._idle.pop()
            if connection.is_open and time.monotonic() - connection.idle_since < _MAX_IDLE_SECONDS:
                return connection
            connection.close()
        return None


class Connection(asyncio.Protocol):
    """One connection to the backend, with back-pressure in both directions.

    A failure is stored when it happens, and is raised only when the caller has to wait for more
    data. So the caller first gets all that arrived before the failure.
    """

    def __init__(self, loop: asyncio.AbstractEventLoop, tls: TLSSession | None = None) -> None:
        self.parser = ResponseParser()
        self.is_open = True
        self.idle_since = 0.0
        self.on_extra_response: Callable[[], None] | None = None
        self._loop = loop
        self._tls = tls
        self._error: HTTPError | None = None
        self._unread_bytes = 0
        self._readable: asyncio.Future[None] | None = None
        self._writable = asyncio.Event()
        self._writable.set()

    async def wait_for_handshake(self) -> None:
        while self._tls is not None and not self._tls.is_established:
            await self._wait_for_data()

    def start_request(self, method: str, data: bytes) -> None:
        """Send a request's head, with as much of its body as `data` includes."""
        self.parser.start_response(method)
        self._unread_bytes = 0
        self._send(data)

    async def write(self, data: bytes) -> None:
        """Send more of the request's body, once the backend has caught up with the earlier parts.

        On a closed connection this does nothing, because the backend may have responded early.
        """
        await self._writable.wait()
        self._send(data)

    async def read_head(self) -> Response:
        """Wait for the response's head, and return the response without its body."""
        while self.parser.response is None:
            await self._wait_for_data()
        return self.parser.response

    async def read(self) -> bytes:
        """Wait for more of the response's body and return it. Return b"" at the body's end."""
        parser = self.parser
        while not parser.chunks and not parser.is_complete:
            await self._wait_for_data()
        return self.take_received()

    def take_received(self) -> bytes:
        """Return the unread part of the body that has already arrived, without waiting."""
        data = b"".join(self.parser.chunks)
        self.parser.chunks.clear()
        self._resume_reading()
        return data

    def close(self) -> None:
        self.is_open = False
        self._transport.abort()
        self._writable.set()
        self._wake_reader()

    def _fail(self, error: HTTPError) -> None:
        self._error = self._error or error
        self.close()

    def _send(self, data: bytes) -> None:
        if self.is_open and self._tls is not None:
            try:
                self._tls.encrypt(data)
            except ssl.SSLError as error:
                self._fail(_transport_error(error))
            data = self._tls.take_outgoing()
        # A transport closes one iteration of the loop before `connection_lost` is called.
        if self.is_open and not self._transport.is_closing():
            self._transport.write(data)

    def _wait_for_data(self) -> "asyncio.Future[None]":
        if self._error is not None:
            raise self._error
        self._resume_reading()
        self._readable = self._loop.create_future()
        return self._readable

    def _resume_reading(self) -> None:
        if self._unread_bytes > _MAX_UNREAD_BYTES and self.is_open:
            self._transport.resume_reading()
        self._unread_bytes = 0

    def _wake_reader(self) -> None:
        if self._readable is not None and not self._readable.done():
            self._readable.set_result(None)

    # The callbacks of asyncio.Protocol.

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        if self._tls is not None:
            self.data_received(b"")  # This sends the ClientHello.

    def data_received(self, data: bytes) -> None:
        tls = self._tls
        try:
            if tls is not None:
                data = tls.decrypt(data)
                self._transport.write(tls.take_outgoing())
            if data:
                if self.parser.is_complete:  # These bytes belong to no request.
                    is_response = data.lstrip().startswith(b"HTTP/")
                    if is_response and self.parser.is_reusable and self.on_extra_response:
                        self.on_extra_response()
                    return self.close()
                self.parser.feed(data)
            if tls is not None and tls.received_close_notify:
                self.parser.feed_eof()
                return self.close()
        except ssl.SSLError as error:
            return self._fail(_transport_error(error))
        except HTTPError as error:
            return self._fail(error)
        was_paused = self._unread_bytes > _MAX_UNREAD_BYTES
        self._unread_bytes += len(data)
        if self._unread_bytes > _MAX_UNREAD_BYTES and not was_paused:
            self._transport.pause_reading()
        return self._wake_reader()

    def connection_lost(self, error: Exception | None) -> None:
        self.is_open = False
        if not self.parser.is_complete and self._error is None:
            try:
                if error is not None:
                    raise _transport_error(error)
                # After a close_notify, `data_received` would have ended the response already.
                self.parser.feed_eof(is_clean=self._tls is None)
            except HTTPError as http_error:
                self._error = http_error
        self._writable.set()
        self._wake_reader()

    def pause_writing(self) -> None:
        self._writable.clear()

    def resume_writing(self) -> None:
        self._writable.set()


def _transport_error(error: Exception, cause: str = "reset") -> HTTPError:
    """Turn a socket's error into a 502 with this cause. A TLS error has the cause "tls"."""
    detail = str(error) or type(error).__name__
    return bad_gateway("tls" if isinstance(error, ssl.SSLError) else cause, detail)
