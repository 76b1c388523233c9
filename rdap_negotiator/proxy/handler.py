"""One request through the ASGI proxy, from its arrival to the last byte of its response.

`RequestHandler.handle` is the whole path, and each step follows it in order:

1. Wait for a slot, or get 503 under overload (limits.py, shedding.py).
2. Run the access rules, and let the pipeline plan the request (core/pipeline.py).
3. Forward the request (backend.py), and buffer the response's body if it may be RDAP.
4. Let the pipeline rewrite the response: on the event loop if that is quick, or else in a thread.
5. Log the result and send it. A body that was not buffered is streamed from the backend.

Any `await` here may be cancelled by a timeout or a disconnect (deadlines.py).
"""

import asyncio
import logging
import math
from time import monotonic, perf_counter

from msgspec.structs import replace

from rdap_negotiator.client.pool import Pool
from rdap_negotiator.core.body import estimate_decoded_size
from rdap_negotiator.core.buffering import BodyBuffer
from rdap_negotiator.core.context import AccessDecision, RequestContext, Result, Timing
from rdap_negotiator.core.errors import log_http_error
from rdap_negotiator.core.pipeline import Pipeline
from rdap_negotiator.core.request_log import current_request_id
from rdap_negotiator.http.gateways import Send, build_environ, build_start_message
from rdap_negotiator.http.request import Request
from rdap_negotiator.http.response import HTTPError, Response, may_have_content
from rdap_negotiator.proxy.backend import BackendExchange, receive_upload_chunk
from rdap_negotiator.proxy.deadlines import (
    BACKEND,
    CLIENT,
    CLIENT_CLOSED_REQUEST,
    RequestGuard,
    client_disconnected,
)
from rdap_negotiator.proxy.forwarding import Upload, build_local_response, has_body
from rdap_negotiator.proxy.limits import LARGE_BODY_BYTES, SMALL_BODY_BYTES, WorkerLimits
from rdap_negotiator.proxy.shedding import ConcurrencyLimiter
from rdap_negotiator.proxy.state import ProxyState
from rdap_negotiator.rdap.routes import HISTORY_KIND, Route

logger = logging.getLogger("rdap_negotiator")

# A server copies all that it is given into a buffer of its own, so a body is sent in slices.
_SLICE_BYTES = SMALL_BODY_BYTES
# If a rejection waits longer than this for the event loop, the worker is short of CPU time.
# It is generous, because reconnecting costs time too and would turn a brief pause into saturation.
_SATURATION_SECONDS = 1.0


class RequestHandler:
    """Handles one request. The caller awaits `handle`, and then calls `close` in any case."""

    __slots__ = (
        "_backend_seconds",
        "_buffer",
        "_context",
        "_exchange",
        "_guard",
        "_limits",
        "_pipeline",
        "_request",
        "_route",
        "_send",
        "_should_close",
        "_state",
        "_upload",
    )

    def __init__(
        self,
        request: Request,
        send: Send,
        guard: RequestGuard,
        *,
        state: ProxyState,
        limits: WorkerLimits,
        pool: Pool,
    ) -> None:
        self._request = request
        self._send = send
        self._guard = guard
        self._state = state
        self._limits = limits
        self._pipeline: Pipeline = state.pipeline
        self._route: Route = self._pipeline.match_route(request)
        self._exchange = BackendExchange(guard, pool)
        self._upload: Upload | None = None
        self._context: RequestContext | None = None
        self._buffer: BodyBuffer | None = None
        self._backend_seconds = 0.0
        self._should_close = False

    async def handle(self) -> None:
        """Produce a result, or an error in its place, then log it and send it."""
        started, guard = perf_counter(), self._guard
        current_request_id.set(self._request.id)
        try:
            result = await self._produce_result()
        except HTTPError as error:
            result = self._build_error_result(error)
        except asyncio.CancelledError:
            abort_error = guard.take_abort_error()
            result = self._build_error_result(abort_error or client_disconnected())
            if abort_error is None:
                self._report(result, started)
                raise
        except Exception:
            logger.exception("the request failed")
            result = self._build_error_result(HTTPError(500, "internal", "The request failed."))
        self._report(result, started)
        if result.response.status_code == CLIENT_CLOSED_REQUEST and result.error_cause is not None:
            return

        guard.is_result_pending = True
        try:
            # Under load, yielding here lets rewrites run in a row on warm caches, and lets their
            # lines be logged in one write, before any of the responses is sent.
            await asyncio.sleep(0)
            await self._send_result(result)
        except HTTPError as error:
            self._report_aborted_response(error)
        except asyncio.CancelledError:
            if (abort_error := guard.take_abort_error()) is None:
                raise
            self._report_aborted_response(abort_error)

    def close(self) -> None:
        """Release the request's connection, slot and memory."""
        self._exchange.close()
        self._guard.close()

    # Producing the result.

    async def _produce_result(self) -> Result:
        pipeline, request, route = self._pipeline, self._request, self._route
        guard, limits, history = self._guard, self._limits, self._state.history
        if has_body(request):
            await self._start_upload()
        else:
            guard.can_watch_disconnect = True
            limiter = limits.journal if history and route.kind == HISTORY_KIND else limits.backend
            if not guard.try_acquire_slot(limiter):
                await self._wait_for_slot(limiter)

        access = pipeline.access_rules.default_decision
        if self._state.forced_access is not None:
            access = self._state.forced_access
        elif pipeline.access_rules.needs_callback(request, route):
            access = await self._call_access_functions()
        context = self._context = pipeline.process_request(request, route, access)
        if context.error is not None:
            raise context.error

        if history is not None and context.is_journal_query:
            response = await guard.run_in_thread(
                limits.blocking_calls, "the journal", history.handle_query, context
            )
            return await self._rewrite(context, response)
        if request.method != "GET" and (local_response := build_local_response(request)):
            return pipeline.process_response(context, local_response)
        return await self._forward(context)

    async def _forward(self, context: RequestContext) -> Result:
        """Send the request to the backend, and turn its response into the result."""
        pipeline, state, exchange = self._pipeline, self._state, self._exchange
        self._guard.reset_deadline(BACKEND)
        started = perf_counter()
        try:
            response = await exchange.send_request(
                context,
                state.client.forwarding,
                self._upload,
                is_batched=self._limits.quick_rewrites.is_saturated,
            )
            buffer = self._buffer = pipeline.create_buffer(context, response)
            await exchange.fill_buffer(buffer, pipeline.settings.max_body_bytes)
        finally:
            self._backend_seconds = perf_counter() - started
        self._limits.congestion.record_response(self._backend_seconds)

        backend_status = response.status_code  # The pipeline may change the response's own.
        if buffer.is_complete:  # The buffer has set `response.body`.
            exchange.release_connection()
            result = await self._rewrite(context, response)
        else:
            result = await self._prepare_stream(context, response)
        if state.history is not None:
            state.history.observe_lookup(context, backend_status, result.backend_json)
        if len(result.backend_json or b"") > SMALL_BODY_BYTES:
            # The memory budget counts only the rewritten body, so let go of the original.
            return replace(result, backend_json=None)
        return result

    async def _rewrite(self, context: RequestContext, response: Response) -> Result:
        """Pass a whole response through the pipeline, then release the request's slot."""
        if self._pipeline.can_run_inline(context, response):
            if not self._limits.quick_rewrites.try_acquire():
                await self._limits.quick_rewrites.wait()
            result = self._pipeline.process_response(context, response)
        else:
            result = await self._rewrite_in_thread(context, response)
        if len(result.response.body) > SMALL_BODY_BYTES:
            self._guard.resize_memory(len(result.response.body))
        self._guard.release_slot()
        return result

    # Sending the result.

    async def _send_result(self, result: Result) -> None:
        response = result.response
        has_content = may_have_content(self._request.method, response.status_code)
        if has_content and result.is_streamed:
            return await self._send_stream(response)
        self._exchange.release_connection()
        if self._is_client_still_sending() and response.status_code != 408:
            await self._exchange.drain_upload()
        if has_content and len(response.body) > SMALL_BODY_BYTES:
            return await self._send_large(response)
        return await self._send_small(response, response.body if has_content else b"")

    def _start_sending(self) -> None:
        """Start the client's deadline. From here on, a timeout aborts the response."""
        self._guard.is_result_pending = False
        self._guard.reset_deadline(CLIENT)

    async def _send_small(self, response: Response, body: bytes) -> None:
        """Send a response with its body in one message."""
        self._guard.stop_watching_disconnect()
        self._start_sending()
        await self._send(build_start_message(response))
        if self._limits.quick_rewrites.is_saturated:
            # The server buffers the head until it gets the body. So yielding here puts the system
            # calls of a whole batch in a row, which is much cheaper (scheduling.py).
            self._guard.is_result_pending = True
            await asyncio.sleep(0)
            self._start_sending()
        await self._send({"type": "http.response.body", "body": body})

    async def _send_large(self, response: Response) -> None:
        """Send a buffered body at the client's pace."""
        self._start_sending()
        self._guard.sending_since = monotonic()
        await self._send(build_start_message(response))
        await self._send_slices(response.body)
        await self._send_end_of_body()

    async def _send_stream(self, response: Response) -> None:
        """Stream the backend's body at the client's pace. Raises HTTPError if it is cut short."""
        exchange, guard, buffer = self._exchange, self._guard, self._buffer
        assert buffer is not None
        assert exchange.connection is not None
        if exchange.is_response_complete and self._is_client_still_sending():
            await exchange.drain_upload()  # The server may close with the response's last byte.

        self._start_sending()
        guard.sending_since = monotonic()
        guard.watch_disconnect()
        await self._send(build_start_message(buffer.response))
        buffered_chunks = buffer.drain()[::-1]
        while buffered_chunks:  # Popping frees each chunk once it is sent.
            await self._send_slices(buffered_chunks.pop())
        guard.release_memory()
        guard.reset_deadline(BACKEND)
        while chunk := await exchange.connection.read():
            buffer.scan(chunk)
            await self._send_slices(chunk)
            guard.reset_deadline(BACKEND)

        exchange.release_connection()
        if self._is_client_still_sending() and response.status_code != 408:
            await exchange.drain_upload()
        await self._send_end_of_body()

    async def _send_slices(self, data: bytes) -> None:
        for offset in range(0, len(data), _SLICE_BYTES):
            self._guard.reset_deadline(CLIENT)
            body = data[offset : offset + _SLICE_BYTES]
            await self._send({"type": "http.response.body", "body": body, "more_body": True})
            if offset:
                await asyncio.sleep(0)  # For a fast client, `send` never yields to other requests.

    async def _send_end_of_body(self) -> None:
        self._guard.stop_watching_disconnect()
        self._guard.reset_deadline(CLIENT)
        await self._send({"type": "http.response.body", "body": b""})

    # Special cases.

    async def _wait_for_slot(self, limiter: ConcurrencyLimiter) -> None:
        """Wait for the request's first slot, or raise HTTPError when the event loop has time.

        Each open connection can bring another request to reject. So a worker that is short of CPU
        time tells rejected clients to close, and the excess then waits in the kernel's backlog.
        """
        try:
            await self._guard.acquire_slot(limiter)
        except HTTPError:
            if not self._limits.rejections.try_acquire():
                started = monotonic()
                self._guard.reset_deadline(BACKEND, math.inf)
                await self._limits.rejections.wait()
                self._should_close = monotonic() - started > _SATURATION_SECONDS
            raise

    async def _start_upload(self) -> None:
        """Read the start of the request's body, and acquire a slot.

        A short body is read whole first, so that a slow client occupies no backend slot.
        """
        guard, limits, settings = self._guard, self._limits, self._pipeline.settings
        upload = self._upload = Upload(self._request, self._route, settings.max_body_bytes)
        while upload.should_prebuffer(up_to=SMALL_BODY_BYTES):
            await receive_upload_chunk(guard, upload)
        guard.can_watch_disconnect = upload.is_complete
        await guard.acquire_slot(limits.backend if upload.is_complete else limits.uploads)
        while upload.should_prebuffer():
            await receive_upload_chunk(guard, upload)

    def _is_client_still_sending(self) -> bool:
        """Return whether the client is in the middle of the request's body."""
        if self._guard.can_watch_disconnect or not has_body(self._request):
            return False
        # After "Expect: 100-continue", a client may never start to send.
        has_started = self._upload is not None and self._upload.received_bytes > 0
        return has_started or "expect" not in self._request.headers

    async def _call_access_functions(self) -> AccessDecision:
        """Run the operator's access functions in a thread, because they may block."""
        return await self._guard.run_in_thread(
            self._limits.blocking_calls,
            "the operator's access functions",
            self._pipeline.access_rules.authorize,
            self._request,
            self._route,
            build_environ(self._request),
        )

    async def _prepare_stream(self, context: RequestContext, response: Response) -> Result:
        """Pass only a response's head through the pipeline, and swap the slot for a stream slot."""
        result = self._pipeline.process_response(context, response, is_buffered=False)
        will_stream = result.is_streamed and self._request.method != "HEAD"
        if will_stream and not self._exchange.is_response_complete:
            await self._guard.acquire_slot(self._limits.streams)
        else:
            self._guard.release_slot()
        return result

    async def _rewrite_in_thread(self, context: RequestContext, response: Response) -> Result:
        """Rewrite a body that is large or has a transform, in the thread pool for its size."""
        pipeline, guard, limits = self._pipeline, self._guard, self._limits
        size = estimate_decoded_size(response, pipeline.settings.max_body_bytes)
        if size > SMALL_BODY_BYTES:
            await guard.reserve_memory(size)
            guard.release_slot()

        if size > LARGE_BODY_BYTES:
            threads = limits.large_rewrites
        elif size <= SMALL_BODY_BYTES:
            threads = limits.blocking_calls
        elif context.plan.has_transforms:
            threads = limits.medium_transforms
        else:
            threads = limits.medium_rewrites
        return await guard.run_in_thread(
            threads, "the rewrite", pipeline.process_response, context, response
        )

    # Errors and reporting.

    def _build_error_result(self, error: HTTPError) -> Result:
        """Release all that the request has acquired, and build its RDAP error response."""
        pipeline = self._pipeline
        if error.cause == "timeout" and self._guard.waiting_for == BACKEND:
            self._limits.congestion.record_timeout()
        self._exchange.release_connection()
        self._guard.release_slot()
        self._guard.release_memory()
        self._buffer = None
        if self._context is None:  # The access rules have not run, so assume that they deny.
            self._context = pipeline.process_request(
                self._request, self._route, pipeline.access_rules.strictest_decision
            )
        if error.status_code == CLIENT_CLOSED_REQUEST:
            return Result(Response(CLIENT_CLOSED_REQUEST, []), error_cause=error.cause)
        result = pipeline.process_error(self._context, error)
        if self._should_close and self._request.http_version == "1.1":
            result.response.other_headers.append(("Connection", "close"))
        return result

    def _report(self, result: Result, started: float) -> None:
        assert self._context is not None
        timing = Timing(self._backend_seconds, perf_counter() - started)
        self._state.telemetry.report(self._context, result, timing)

    def _report_aborted_response(self, error: HTTPError) -> None:
        """Log an error that came after the head was sent.

        The response is left unfinished, so the server closes the connection. Nothing else can
        tell the client that more was due.
        """
        if error.status_code != CLIENT_CLOSED_REQUEST:
            log_http_error(error)
            self._state.telemetry.count_error(error.cause)
