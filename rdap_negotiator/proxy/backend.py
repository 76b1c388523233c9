"""The proxy's side of the backend client: it joins client/ to the settings and the pipeline.

`BackendExchange` serves one request on the event loop. `BlockingClient` serves callers that block:
the WSGI proxy, history and the commands. Both use the connections of client/pool.py.
"""

import asyncio
import math
import ssl
from contextlib import closing
from urllib.parse import urlsplit

from rdap_negotiator.client.blocking import BlockingExchange, BlockingPool
from rdap_negotiator.client.pool import Connection, Endpoint, Pool
from rdap_negotiator.core.buffering import BodyBuffer
from rdap_negotiator.core.context import RequestContext
from rdap_negotiator.http.request import Request
from rdap_negotiator.http.response import HTTPError, Response
from rdap_negotiator.proxy.deadlines import BACKEND, CLIENT, RequestGuard, client_disconnected
from rdap_negotiator.proxy.forwarding import Forwarding, Upload, is_retryable, require_backend
from rdap_negotiator.proxy.limits import SMALL_BODY_BYTES
from rdap_negotiator.settings import ConfigError, Settings

_LINGER_SECONDS = 2.0


class BackendExchange:
    """One request's exchange with the backend, on the event loop. It must be closed."""

    __slots__ = ("_guard", "_is_poolable", "_pool", "_upload_task", "connection")

    def __init__(self, guard: RequestGuard, pool: Pool) -> None:
        self.connection: Connection | None = None
        self._guard = guard
        self._pool = pool
        self._is_poolable = False
        self._upload_task: asyncio.Task[None] | None = None

    async def send_request(
        self,
        context: RequestContext,
        forwarding: Forwarding,
        upload: Upload | None,
        *,
        is_batched: bool,
    ) -> Response:
        """Send the request, and return the response as soon as its head has arrived.

        With `is_batched`, the system calls of several requests run in a row (scheduling.py).
        """
        method = context.backend_request.method
        framing_header = upload.choose_framing() if upload else ""
        head = forwarding.build_head(context.request, context.backend_request, framing_header)
        if is_batched:
            await asyncio.sleep(0)
        if is_retryable(method, framing_header):
            connection = self.connection = await self._pool.send_retryable(method, head)
            self._is_poolable = True
            assert connection.parser.response is not None
            return connection.parser.response
        connection = self.connection = await self._pool.connect()
        connection.start_request(method, head + upload.take_framed() if upload else head)
        if upload is not None and not upload.is_complete:
            # In a task of its own, because the response may start before the upload has ended.
            self._upload_task = asyncio.create_task(self._stream_upload(upload, connection))
        return await connection.read_head()

    async def fill_buffer(self, buffer: BodyBuffer, max_bytes: int) -> None:
        """Read the body until it is whole or is known to be streamed, reserving memory for it."""
        connection, reserved = self.connection, SMALL_BODY_BYTES
        assert connection is not None
        declared_size = min(buffer.response.content_length or 0, max_bytes)
        while buffer.wants_more:
            if buffer.size > reserved or (declared_size > reserved and buffer.is_buffering):
                reserved = max(buffer.size, declared_size if buffer.is_buffering else 0)
                await self._guard.reserve_memory(reserved)
            if connection.parser.chunks:
                buffer.feed(connection.take_received())
            elif connection.parser.is_complete:
                buffer.finish()
            elif chunk := await connection.read():
                buffer.feed(chunk)

    @property
    def is_response_complete(self) -> bool:
        """Whether the last byte of the response has arrived. Valid until `release_connection`."""
        assert self.connection is not None
        return self.connection.parser.is_complete

    async def drain_upload(self) -> None:
        """Give a client that is still sending a moment to finish.

        If its connection closed first, it would get a reset and lose the response (RFC 9112, 9.6).
        """
        if self._upload_task is None or self._upload_task.done():
            self._upload_task = asyncio.create_task(self._discard_upload())
        self._guard.reset_deadline(CLIENT, seconds=_LINGER_SECONDS * 2)
        await asyncio.wait([self._upload_task], timeout=_LINGER_SECONDS)

    def release_connection(self) -> None:
        if self.connection is not None:
            connection, self.connection = self.connection, None
            if self._is_poolable:
                self._pool.release(connection)
            else:
                connection.close()

    def close(self) -> None:
        self.release_connection()
        if self._upload_task is not None:
            self._upload_task.cancel()

    async def _stream_upload(self, upload: Upload, connection: Connection) -> None:
        try:
            while not upload.is_complete and connection.is_open:
                await receive_upload_chunk(self._guard, upload)
                await connection.write(upload.take_framed())
        except HTTPError as error:
            self._guard.abort(error)
        else:
            if not upload.is_complete:
                await self._discard_upload()

    async def _discard_upload(self) -> None:
        while (await self._guard.receive()).get("more_body"):
            pass


async def receive_upload_chunk(guard: RequestGuard, upload: Upload) -> None:
    """Wait for the next chunk of the request's body from the client, and add it to `upload`."""
    guard.reset_deadline(CLIENT)
    message = await guard.receive()
    if message["type"] != "http.request":
        raise client_disconnected()
    upload.feed(message.get("body", b""), is_last=not message.get("more_body"))
    guard.can_watch_disconnect = upload.is_complete
    guard.reset_deadline(BACKEND)


class BlockingClient:
    """The client for the configured backend, for callers that block.

    Any number of threads may use one, before or after a fork. Creating it starts no thread and
    opens no connection, and raises ConfigError if the backend's settings are unusable.
    """

    def __init__(self, settings: Settings) -> None:
        self.timeout = settings.proxy.timeout
        self.forwarding = Forwarding(settings)
        self.endpoint = _build_endpoint(settings)
        self.pool = BlockingPool(self.endpoint, max_idle=settings.threads)
        self._max_body_bytes = settings.max_body_bytes

    def fetch(self, request: Request, timeout: float | None = None) -> Response:
        """Send a GET that bypasses the pipeline, and return the whole response. Raises HTTPError.

        The whole exchange may take `timeout` seconds, or by default `proxy.timeout`.
        """
        head = self.forwarding.build_unchanged_head(request)
        exchange = self.pool.send_retryable(request.method, head, timeout or self.timeout)
        with closing(exchange):
            buffer = BodyBuffer(exchange.read_head(), self._max_body_bytes)
            fill_buffer_blocking(exchange, buffer)
            return buffer.response

    def close(self) -> None:
        """Close the connections and end the client's thread."""
        self.pool.close()


def fill_buffer_blocking(
    exchange: BlockingExchange, buffer: BodyBuffer, stop_after: float = math.inf
) -> None:
    """Read the body until it is whole, is known to be streamed, or exceeds `stop_after` bytes."""
    while buffer.wants_more and buffer.size <= stop_after:
        if chunk := exchange.read():
            buffer.feed(chunk)
        else:
            buffer.finish()


def _build_endpoint(settings: Settings) -> Endpoint:
    backend = require_backend(settings)
    authority, is_https = urlsplit("//" + backend.authority), backend.scheme == "https"
    return Endpoint(
        host=authority.hostname or "",
        port=authority.port or (443 if is_https else 80),
        unix_socket=backend.socket,
        tls_context=_build_tls_context(settings) if is_https else None,
        tls_server_name=settings.proxy.tls_server_name,
    )


def _build_tls_context(settings: Settings) -> ssl.SSLContext:
    proxy, context = settings.proxy, ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN  # ca_file may be an intermediate CA.
    context.post_handshake_auth = True  # Some servers want a certificate only for certain paths.
    try:
        if proxy.ca_file:
            context.load_verify_locations(proxy.ca_file)
        else:
            context.load_default_certs()
    except OSError as error:
        raise ConfigError(f"proxy.ca_file: must contain certificates, in PEM ({error})") from None
    try:
        if proxy.client_certificate:
            context.load_cert_chain(proxy.client_certificate, proxy.client_key, password="")
    except OSError as error:
        raise ConfigError(
            "proxy.client_certificate: must contain a certificate and its unencrypted key,"
            f" in PEM ({error})"
        ) from None
    return context
