"""The ASGI middleware.

`ASGINegotiator` is the public entry point. For each RDAP request it calls the wrapped app with the
`send` of a `_ResponseInterceptor`, which runs the response through the pipeline. Whatever may block
(an operator's function, the journal, the rewrite of a large body) runs in a thread.
"""

import asyncio
import contextvars
import inspect
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from time import perf_counter
from typing import TYPE_CHECKING, Any, TypeVar
from urllib.parse import unquote

from rdap_negotiator.core.buffering import BodyBuffer
from rdap_negotiator.core.context import RequestContext, Result, Timing
from rdap_negotiator.core.errors import log_http_error
from rdap_negotiator.core.pipeline import Pipeline
from rdap_negotiator.core.request_log import RequestRecorder, create_middleware_log_callback
from rdap_negotiator.http.gateways import (
    ASGIApplication,
    Message,
    Receive,
    Scope,
    Send,
    build_environ,
    decode_headers,
    encode_headers,
    request_from_scope,
    response_from_message,
)
from rdap_negotiator.http.request import Request, quote_path, strip_prefix
from rdap_negotiator.http.response import HTTPError, Response, bad_gateway, may_have_content
from rdap_negotiator.middleware.history import ASGIAppClient, open_history
from rdap_negotiator.negotiation.plan import PLAN_KEY
from rdap_negotiator.rdap.routes import NON_RDAP_ROUTE, Route
from rdap_negotiator.settings import ConfigError, ConfigSource, Settings, load_settings

if TYPE_CHECKING:  # History's dependencies are optional.
    from rdap_negotiator.history.service import HistoryService

T = TypeVar("T")

# How many messages an app may send after the client's response has ended. A short body then ends as
# its app expects, and an endless stream is stopped with an exception.
_MAX_DISCARDED_MESSAGES = 64

# With these ASGI extensions, an app could send data that the middleware cannot inspect.
_DISABLED_ASGI_EXTENSIONS = (
    "http.response.pathsend",
    "http.response.zerocopysend",
    "http.response.trailers",
)


class ASGINegotiator:
    """ASGI middleware that adds versioning, JSContact and history to a plain RDAP app.

        app.add_middleware(ASGINegotiator)
        application = ASGINegotiator(get_asgi_application(), "negotiator.toml")

    The arguments are the same as those of Negotiator.
    """

    def __init__(
        self,
        app: ASGIApplication,
        config: ConfigSource | Settings = None,
        clock: Callable[[], float] = time.time,
    ) -> None:
        self._app = app
        self._startup_error: ConfigError | None = None
        try:
            settings = load_settings(config)
            self._pipeline = Pipeline(settings, clock, is_proxy=False)
            self._app_client = ASGIAppClient(app, settings)
            self._history = open_history(self._pipeline, self._app_client.fetch)
        except ConfigError as error:
            # Starlette builds its middleware when the lifespan begins. A server takes an exception
            # there to mean that the app has no lifespan, and would start anyway.
            if not _is_inside_lifespan_call():
                raise
            self._startup_error = error
            return
        self._log_request = create_middleware_log_callback(settings)
        # The loop's default executor is small, and the app needs it too.
        self._threads = _ThreadPool(settings.threads)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if self._startup_error is not None:
            if scope["type"] == "lifespan":
                await receive()
                await send({"type": "lifespan.startup.failed", "message": str(self._startup_error)})
            raise self._startup_error.with_traceback(None)
        if scope["type"] == "lifespan":
            return await self._run_lifespan(scope, receive, send)
        if scope["type"] != "http":
            return await self._app(scope, receive, send)

        start_time = perf_counter()
        request = request_from_scope(scope)
        route = self._pipeline.match_route(request)
        if route is NON_RDAP_ROUTE and not self._pipeline.access_rules.applies_to(request, route):
            return await self._app(scope, receive, self._wrap_to_rewrite_redirects(request, send))

        context = await self._process_request(request, route, scope)
        interceptor = _ResponseInterceptor(
            pipeline=self._pipeline,
            history=self._history,
            threads=self._threads,
            record_request=self._log_request,
            context=context,
            send=send,
            start_time=start_time,
        )
        try:
            if context.error is not None:
                raise context.error
            if self._history is not None and context.is_journal_query:
                response = await self._threads.run(self._history.handle_query, context)
                return await interceptor.process_and_send(response)
        except HTTPError as error:
            return await interceptor.send_error(error)

        self._app_client.remember_environment(scope)
        app_scope = _build_app_scope(scope, context)
        try:
            return await interceptor.call_app(self._app, app_scope, receive)
        finally:
            # Outer middleware may look for the keys that the app's router has added.
            scope.update({key: app_scope[key] for key in app_scope.keys() - scope.keys()})

    def close(self) -> None:
        """Write the queued history records, and end the middleware's threads.

        This also happens at the end of the lifespan.
        """
        if self._startup_error is not None:
            return
        if self._history is not None:
            self._app_client.detach_from_current_loop()
            self._history.close()
        self._threads.shut_down()

    async def _run_lifespan(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Run the app's lifespan, and close the middleware before the app is told to shut down.

        The history recorder can then finish its queue while the app's resources are still open.
        """

        async def receive_event() -> Message:
            message = await receive()
            if message["type"] == "lifespan.shutdown":
                await asyncio.to_thread(self.close)
            return message

        if self._history is not None:
            return await self._app_client.run_lifespan(scope, receive_event, send)
        return await self._app(scope, receive_event, send)

    async def _process_request(
        self, request: Request, route: Route, scope: Scope
    ) -> RequestContext:
        """Apply the access rules, in a thread if they call a function, and build the context."""
        rules = self._pipeline.access_rules
        access = rules.default_decision
        if rules.needs_callback(request, route):
            environ = build_environ(request) | {"asgi.scope": scope}
            access = await self._threads.run(rules.authorize, request, route, environ)
        return self._pipeline.process_request(request, route, access)

    def _wrap_to_rewrite_redirects(self, request: Request, send: Send) -> Send:
        """Wrap `send` for a non-RDAP page, so that a redirect into RDAP is public."""
        if not self._pipeline.url_rewriters.may_rewrite_urls:
            return send

        async def rewrite_and_send(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = decode_headers(message.get("headers", ()))
                headers = self._pipeline.rewrite_redirect(request, headers)
                message = {**message, "headers": encode_headers(headers)}
            await send(message)

        return rewrite_and_send


class _ResponseInterceptor:
    """Receives the app's response to one request, and sends the pipeline's result to the server.

    The app's messages go into a buffer until it is complete or chooses streaming. The headers are
    sent then. After that, messages are either streamed or, if the response has ended, discarded.
    """

    def __init__(
        self,
        *,
        pipeline: Pipeline,
        history: "HistoryService | None",
        threads: "_ThreadPool",
        record_request: RequestRecorder,
        context: RequestContext,
        send: Send,
        start_time: float,
    ) -> None:
        self._pipeline = pipeline
        self._history = history
        self._threads = threads
        self._record_request = record_request
        self._context = context
        self._send = send
        self._start_time = start_time
        self._app_start_time = 0.0
        self._buffer: BodyBuffer | None = None  # None until the app starts its response.
        self._is_streaming = False
        self._is_finished = False  # Nothing more may be sent to the server.
        self._discarded_messages = 0

    async def call_app(self, app: ASGIApplication, scope: Scope, receive: Receive) -> None:
        """Run the app, and send a 502 if it stops while its body is being buffered."""
        self._app_start_time = perf_counter()
        try:
            await app(scope, receive, self._on_app_message)
        except Exception as error:
            if self._discarded_messages > _MAX_DISCARDED_MESSAGES:
                return  # _discard_message raised the exception, to stop the app.
            if self._buffer is not None and self._buffer.is_buffering and self._buffer.wants_more:
                detail = f"the application raised {type(error).__name__}"
                await self.send_error(bad_gateway("cut_short", detail))
            raise
        if self._buffer is not None and self._buffer.wants_more:
            detail = "the application did not finish its response"
            await self.send_error(bad_gateway("cut_short", detail))

    async def process_and_send(self, response: Response, *, more_body: bool = False) -> None:
        """Run a response through the pipeline, and send the result. May raise HTTPError."""
        pipeline, context, buffer = self._pipeline, self._context, self._buffer
        backend_status = response.status_code  # Processing may change it to 304.
        backend_seconds = 0.0 if buffer is None else perf_counter() - self._app_start_time
        is_buffered = buffer is None or buffer.is_complete
        if is_buffered and not pipeline.can_run_inline(context, response):
            result = await self._threads.run(pipeline.process_response, context, response)
        else:
            result = pipeline.process_response(context, response, is_buffered=is_buffered)
        if self._history is not None and buffer is not None:  # The journal's own have no buffer.
            self._history.observe_lookup(context, backend_status, result.backend_json)
        await self._send_result(result, backend_seconds=backend_seconds, more_body=more_body)

    async def send_error(self, error: HTTPError) -> None:
        """Send an error response, or abandon the response if its headers have been sent."""
        if self._is_streaming:
            # The server closes the connection when the app returns with the body unfinished.
            log_http_error(error)
            self._is_finished = True
        elif not self._is_finished:
            await self._send_result(self._pipeline.process_error(self._context, error))

    async def _on_app_message(self, message: Message) -> None:
        """Handle one message from the app. This is the `send` that the app is given."""
        if self._is_finished:
            self._discard_message()
            return
        buffer = self._buffer
        try:
            if message["type"] == "http.response.start":
                await self._start_buffering(response_from_message(message))
            elif message["type"] != "http.response.body" or buffer is None:
                await self._send(message)
            elif self._is_streaming:
                buffer.scan(message.get("body", b""))
                await self._send(message)
            else:
                await self._buffer_chunk(buffer, message)
        except HTTPError as error:
            await self.send_error(error)

    async def _start_buffering(self, response: Response) -> None:
        self._buffer = self._pipeline.create_buffer(self._context, response)
        if not self._buffer.wants_more:
            await self.process_and_send(response, more_body=True)

    async def _buffer_chunk(self, buffer: BodyBuffer, message: Message) -> None:
        more_body = message.get("more_body", False)
        buffer.feed(bytes(message.get("body", b"")))
        if buffer.wants_more and not more_body:
            buffer.finish()
        if not buffer.wants_more:
            await self.process_and_send(buffer.response, more_body=more_body)

    def _discard_message(self) -> None:
        # A body with a Content-Length ends by itself, so only other bodies are counted.
        if self._buffer is not None and self._buffer.response.content_length is None:
            self._discarded_messages += 1
        if self._discarded_messages > _MAX_DISCARDED_MESSAGES:
            raise ConnectionAbortedError("the response to the client has already ended")

    async def _send_result(
        self, result: Result, *, backend_seconds: float = 0.0, more_body: bool = False
    ) -> None:
        """Send the headers, and as much of the body as is available."""
        response = result.response
        has_body = may_have_content(self._context.request.method, response.status_code)
        self._is_streaming = result.is_streamed and has_body
        if not self._is_streaming:
            self._is_finished = True
        timing = Timing(backend_seconds, perf_counter() - self._start_time)
        self._record_request(self._context, result, timing)

        headers = encode_headers((name.lower(), value) for name, value in response.list_headers())
        await self._send(
            {"type": "http.response.start", "status": response.status_code, "headers": headers}
        )
        if self._is_streaming and self._buffer is not None:
            body = b"".join(self._buffer.drain())
        else:
            body, more_body = response.body if has_body else b"", False
        if body or not more_body:
            await self._send({"type": "http.response.body", "body": body, "more_body": more_body})


def _build_app_scope(scope: Scope, context: RequestContext) -> Scope:
    """Return a copy of the scope that describes the backend request."""
    backend_request = context.backend_request
    overrides = backend_request.header_overrides
    headers = [
        header
        for header in scope["headers"]
        if header[0].decode("latin-1").lower() not in overrides
    ]
    headers += encode_headers(
        (name, value) for name, value in overrides.items() if value is not None
    )
    asgi_extensions = {
        name: options
        for name, options in (scope.get("extensions") or {}).items()
        if name not in _DISABLED_ASGI_EXTENSIONS
    }
    app_scope = {
        **scope,
        "method": backend_request.method,
        "query_string": backend_request.query.encode("latin-1"),
        "headers": headers,
        "extensions": asgi_extensions,
        PLAN_KEY: context.plan,
    }
    if backend_request.path is not None:
        raw_path, root_path = backend_request.path, scope.get("root_path", "").rstrip("/")
        if strip_prefix(scope["path"], root_path) is None:  # This server leaves `root_path` out.
            raw_path = raw_path.removeprefix(quote_path(context.request.root_path))
        app_scope["raw_path"], app_scope["path"] = raw_path.encode("latin-1"), unquote(raw_path)
    return app_scope


def _is_inside_lifespan_call() -> bool:
    """Return whether one of the callers is an ASGI app that has been given a lifespan scope."""
    frame = inspect.currentframe()
    while frame is not None:
        scope = frame.f_locals.get("scope")
        if isinstance(scope, dict) and scope.get("type") == "lifespan":
            return True
        frame = frame.f_back
    return False


class _ThreadPool:
    """Runs blocking functions. It stays usable after `shut_down`, as for a second lifespan."""

    def __init__(self, size: int) -> None:
        self._create_executor = partial(ThreadPoolExecutor, size, "rdap-negotiator")
        self._executor = self._create_executor()

    async def run(self, function: Callable[..., T], *args: Any) -> T:
        """Run a function in a thread, with the caller's context variables."""
        run_in_context = contextvars.copy_context().run
        return await asyncio.wrap_future(self._executor.submit(run_in_context, function, *args))

    def shut_down(self) -> None:
        """Wait for the running functions, and end all threads."""
        executor, self._executor = self._executor, self._create_executor()
        executor.shutdown()
