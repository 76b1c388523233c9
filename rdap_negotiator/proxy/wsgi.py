"""The reverse proxy as a WSGI app, for a server with a thread for each request.

It is the WSGI middleware's adapter with the backend in place of a wrapped app. It limits the
requests at the backend, and the large bodies in memory.

The proxy cannot see the requests that wait for one of the server's threads. So it can shed load
only if the server has threads to spare: see `count_server_threads`.
"""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from wsgiref.types import StartResponse, WSGIEnvironment

from msgspec.structs import replace
from werkzeug.wrappers import Response as WerkzeugResponse
from werkzeug.wsgi import ClosingIterator

from rdap_negotiator.client.blocking import BlockingExchange
from rdap_negotiator.core.body import estimate_decoded_size
from rdap_negotiator.core.buffering import BodyBuffer
from rdap_negotiator.core.context import RequestContext
from rdap_negotiator.core.request_log import current_request_id
from rdap_negotiator.http.gateways import build_environ, headers_from_environ, request_from_environ
from rdap_negotiator.http.response import Response, bad_request
from rdap_negotiator.middleware.wsgi import AppResponse, PendingResponse, WSGIHandler
from rdap_negotiator.proxy.backend import fill_buffer_blocking
from rdap_negotiator.proxy.forwarding import (
    Upload,
    build_local_response,
    generate_request_id,
    has_body,
    is_retryable,
)
from rdap_negotiator.proxy.health import HEALTH_PREFIX, BlockingHealthCheck
from rdap_negotiator.proxy.limits import LARGE_BODY_BYTES, SMALL_BODY_BYTES, build_slot_queue
from rdap_negotiator.proxy.shedding import BlockingLimiter, SlotQueue
from rdap_negotiator.proxy.state import ProxyState
from rdap_negotiator.settings import Settings

_MAX_LARGE_BODIES = 3
_UPLOAD_READ_BYTES = 64 * 1024
# For rejections, health checks, history queries and responses that are being sent.
_SPARE_SERVER_THREADS = 32
# The keys of three ExitStacks in the environ. Two are named for when they are closed.
_AFTER_REWRITE, _AFTER_RESPONSE = "rdap_negotiator.after_rewrite", "rdap_negotiator.after_response"
_BACKEND_SLOT = "rdap_negotiator.backend_slot"


def count_server_threads(settings: Settings) -> int:
    """Return the number of threads with which a server leaves all queueing to the proxy."""
    return settings.threads + _count_max_waiters(settings) + _SPARE_SERVER_THREADS


def _count_max_waiters(settings: Settings) -> int:
    return max(8 * settings.threads, 64)  # Fewer than in `serve`, because each takes a thread.


class WSGIProxy:
    """Serves the health endpoints, and forwards every other request to the backend."""

    def __init__(self, state: ProxyState) -> None:
        self._state = state
        self._health_check = BlockingHealthCheck(state.pipeline.settings, state.client)
        self._adapter = WSGIHandler(
            state.pipeline, self._forward, state.history, state.telemetry.report
        )
        settings = state.pipeline.settings
        self._backend_slots = BlockingLimiter(
            build_slot_queue(
                SlotQueue,
                "a backend slot",
                slots=settings.threads,
                max_waiters=_count_max_waiters(settings),
                timeout=settings.proxy.timeout,
            )
        )
        self._large_body_slots = BlockingLimiter(
            SlotQueue("memory", slots=_MAX_LARGE_BODIES, max_wait=settings.proxy.timeout)
        )

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        if environ.get("PATH_INFO", "").startswith(HEALTH_PREFIX):
            response = self._health_check.respond(environ["PATH_INFO"])
            start_response(response.status_line, response.list_headers())
            return [] if environ["REQUEST_METHOD"] == "HEAD" else [response.body]

        request = request_from_environ(environ, headers_from_environ(environ))
        request = self._state.trusted_proxies.resolve(replace(request, id=generate_request_id()))
        current_request_id.set(request.id)
        # A large body's slot is released before the response is sent, or slow clients would keep
        # it. The connection to the backend is kept until then, because the body may be streamed.
        with ExitStack() as after_response, ExitStack() as slot, ExitStack() as after_rewrite:
            # The operator's functions see the original client, not a trusted proxy in between.
            resolved_environ = build_environ(request) | {
                "wsgi.input": environ["wsgi.input"],
                _AFTER_REWRITE: after_rewrite,
                _AFTER_RESPONSE: after_response,
                _BACKEND_SLOT: slot,
            }
            route = self._state.pipeline.match_route(request)
            body = self._adapter.handle(request, route, resolved_environ, start_response)
            if isinstance(body, list) and sum(map(len, body)) > SMALL_BODY_BYTES:
                # Only the slots bound the memory of the bodies that wait for slow clients.
                after_response.push(slot.pop_all())
            return ClosingIterator(body, after_response.pop_all().close)

    def _forward(self, context: RequestContext, environ: WSGIEnvironment) -> PendingResponse:
        """Send the request to the backend, with all of its body."""
        client, request, method = (
            self._state.client,
            context.request,
            context.backend_request.method,
        )
        if local_response := build_local_response(request):
            app = WerkzeugResponse(status=local_response.status_code, content_type="text/plain")
            return AppResponse(app, environ)

        self._backend_slots.acquire()
        environ[_BACKEND_SLOT].callback(self._backend_slots.release)
        upload = None
        if has_body(request):
            upload = Upload(request, context.route, self._state.pipeline.settings.max_body_bytes)
            while upload.should_prebuffer():
                _read_upload_chunk(environ, upload)
        framing_header = upload.choose_framing() if upload else ""
        head = client.forwarding.build_head(request, context.backend_request, framing_header)
        if is_retryable(method, framing_header):
            exchange = client.pool.send_retryable(method, head, client.timeout)
        else:
            data = head + upload.take_framed() if upload else head
            exchange = client.pool.send_once(method, data, client.timeout)
        environ[_AFTER_RESPONSE].callback(exchange.close)
        if upload is not None:
            _stream_upload(environ, upload, exchange)
        return _BackendResponse(exchange, lambda: self._acquire_large_body_slot(exchange, environ))

    def _acquire_large_body_slot(
        self, exchange: BlockingExchange, environ: WSGIEnvironment
    ) -> None:
        started = time.monotonic()
        self._large_body_slots.acquire()
        exchange.deadline += time.monotonic() - started  # The wait is not the backend's time.
        environ[_AFTER_REWRITE].callback(self._large_body_slots.release)


class _BackendResponse:
    """Presents the backend's response to the WSGI adapter, as a wrapped app's would be."""

    def __init__(
        self, exchange: BlockingExchange, acquire_large_body_slot: Callable[[], None]
    ) -> None:
        self._exchange = exchange
        self._acquire_large_body_slot = acquire_large_body_slot

    def read_body(self, create_buffer: Callable[[Response], BodyBuffer]) -> BodyBuffer:
        """Buffer the body until it is whole or is known to be streamed."""
        buffer = create_buffer(self._exchange.read_head())
        fill_buffer_blocking(self._exchange, buffer, stop_after=LARGE_BODY_BYTES)
        if buffer.wants_more or (buffer.is_complete and _is_large_once_decoded(buffer.response)):
            self._acquire_large_body_slot()
        fill_buffer_blocking(self._exchange, buffer)
        return buffer

    def get_original_iterable(self, start_response: StartResponse) -> None:
        """Return None: unlike an app, the backend has no iterable to hand to the server."""

    def __iter__(self) -> Iterator[bytes]:
        self._exchange.reset_deadline()
        while chunk := self._exchange.read():
            yield chunk
            self._exchange.reset_deadline()

    def close(self) -> None:
        self._exchange.close()


def _is_large_once_decoded(response: Response) -> bool:
    return estimate_decoded_size(response, LARGE_BODY_BYTES + 1) > LARGE_BODY_BYTES


def _read_upload_chunk(environ: WSGIEnvironment, upload: Upload) -> None:
    remaining = upload.remaining_bytes
    size = _UPLOAD_READ_BYTES if remaining is None else min(remaining, _UPLOAD_READ_BYTES)
    try:
        chunk = environ["wsgi.input"].read(size)
    except OSError:
        raise bad_request("The request's body is broken.") from None
    upload.feed(chunk, is_last=not chunk)


def _stream_upload(environ: WSGIEnvironment, upload: Upload, exchange: BlockingExchange) -> None:
    """Send the rest of the request's body, unless the backend responds early and closes."""
    while not upload.is_complete and exchange.is_writable:
        _read_upload_chunk(environ, upload)
        exchange.reset_deadline()
        exchange.write(upload.take_framed())
