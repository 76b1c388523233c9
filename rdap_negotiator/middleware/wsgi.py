"""The WSGI middleware (PEP 3333).

`Negotiator` is the public entry point. It passes each RDAP request to `WSGIHandler`, which drives
the pipeline and which the WSGI proxy uses too. `AppResponse` calls the wrapped app, and keeps its
response from the server until the pipeline has decided what to do with it.
"""

import errno
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from functools import partial
from time import perf_counter
from typing import TYPE_CHECKING, Any, Protocol
from urllib.parse import unquote
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from rdap_negotiator.core.buffering import BodyBuffer
from rdap_negotiator.core.context import RequestContext, Timing
from rdap_negotiator.core.errors import log_http_error
from rdap_negotiator.core.headers import USED_REQUEST_HEADERS
from rdap_negotiator.core.pipeline import Pipeline
from rdap_negotiator.core.policies import BufferingMode
from rdap_negotiator.core.request_log import RequestRecorder, create_middleware_log_callback
from rdap_negotiator.http.gateways import build_environ, request_from_environ, to_environ_key
from rdap_negotiator.http.request import Request
from rdap_negotiator.http.response import (
    HeaderList,
    HTTPError,
    Response,
    bad_gateway,
    may_have_content,
)
from rdap_negotiator.middleware.history import open_history
from rdap_negotiator.negotiation.plan import PLAN_KEY
from rdap_negotiator.rdap.routes import NON_RDAP_ROUTE, Route
from rdap_negotiator.settings import ConfigSource, Settings, load_settings

if TYPE_CHECKING:  # History's dependencies are optional.
    from rdap_negotiator.history.service import HistoryService

_ENVIRON_KEYS = {name: to_environ_key(name) for name in USED_REQUEST_HEADERS}
_HEADER_NAMES = {key: name for name, key in _ENVIRON_KEYS.items()}
_FILE_PEEK_BYTES = 4096


class Negotiator:
    """WSGI middleware that adds versioning, JSContact and history to a plain RDAP app.

        app.wsgi_app = Negotiator(app.wsgi_app)
        application = Negotiator(get_wsgi_application(), "negotiator.toml")

    `config` is the path of a TOML file, a mapping with the same structure, or None. An invalid
    configuration raises ConfigError, which lists the problems. `clock` returns the current time,
    which selects the period of the configured schedule.
    """

    def __init__(
        self,
        app: WSGIApplication,
        config: ConfigSource | Settings = None,
        *,
        clock: Callable[[], float] = time.time,
    ) -> None:
        self._app = app
        self._pipeline = Pipeline(load_settings(config), clock, is_proxy=False)
        self._history = open_history(self._pipeline, self._fetch_for_history)
        log_request = create_middleware_log_callback(self._pipeline.settings)
        self._handler = WSGIHandler(self._pipeline, self._call_app, self._history, log_request)

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        headers = {name: environ[key] for key, name in _HEADER_NAMES.items() if key in environ}
        request = request_from_environ(environ, headers)
        route = self._pipeline.match_route(request)
        if route is NON_RDAP_ROUTE and not self._pipeline.access_rules.applies_to(request, route):
            return self._app(environ, self._wrap_to_rewrite_redirects(request, start_response))
        return self._handler.handle(request, route, environ, start_response)

    def close(self) -> None:
        """Write the queued history records. This also happens when the process exits."""
        if self._history is not None:
            self._history.close()

    def _call_app(self, context: RequestContext, environ: WSGIEnvironment) -> "AppResponse":
        """Call the wrapped app with a copy of the environ that describes the backend request."""
        backend_request = context.backend_request
        environ = environ.copy()
        environ[PLAN_KEY] = context.plan
        environ["REQUEST_METHOD"] = backend_request.method
        for name, value in backend_request.header_overrides.items():
            if value is None:
                environ.pop(_ENVIRON_KEYS[name], None)
            else:
                environ[_ENVIRON_KEYS[name]] = value
        path, query = backend_request.path, backend_request.query
        if path is not None:
            environ["PATH_INFO"] = unquote(path, "latin-1").removeprefix(context.request.root_path)
        if path is not None or query != context.request.query:
            environ["QUERY_STRING"] = query
            for key in environ.keys() & {"RAW_URI", "REQUEST_URI"}:
                raw_path = path or environ[key].partition("?")[0]
                environ[key] = f"{raw_path}?{query}" if query else raw_path
        return AppResponse(self._app, environ)

    def _fetch_for_history(self, request: Request) -> Response:
        """Send one of the history recorder's requests to the app, and buffer the whole response."""
        create_buffer = partial(BodyBuffer, max_bytes=self._pipeline.settings.max_body_bytes)
        with closing(AppResponse(self._app, build_environ(request))) as app_response:
            return app_response.read_body(create_buffer).response

    def _wrap_to_rewrite_redirects(
        self, request: Request, start_response: StartResponse
    ) -> StartResponse:
        """Wrap `start_response` for a non-RDAP page, so that a redirect into RDAP is public."""
        if not self._pipeline.url_rewriters.may_rewrite_urls:
            return start_response

        def rewrite_and_start(status: str, headers: HeaderList, *exc_info: Any) -> Any:
            headers = self._pipeline.rewrite_redirect(request, headers)
            return start_response(status, headers, *exc_info)

        return rewrite_and_start


class PendingResponse(Protocol):
    """A backend's response whose body has not been read yet."""

    def read_body(self, create_buffer: Callable[[Response], BodyBuffer], /) -> BodyBuffer:
        """Create a buffer for the response, feed it while it wants more, and return it."""

    def get_original_iterable(self, start_response: StartResponse, /) -> Iterable[bytes] | None:
        """Return the backend's own WSGI iterable, if there is one and none of it has been read.

        The caller has already called the server's `start_response`.
        """

    def __iter__(self) -> Iterator[bytes]:
        """Yield the chunks of the body that the buffer did not take."""

    def close(self) -> None: ...


class WSGIHandler:
    """Runs requests through the pipeline, with blocking I/O.

    The WSGI middleware and the WSGI proxy differ only in their `call_backend`.
    """

    def __init__(
        self,
        pipeline: Pipeline,
        call_backend: Callable[[RequestContext, WSGIEnvironment], PendingResponse],
        history: "HistoryService | None",
        record_request: RequestRecorder,
    ) -> None:
        self._pipeline = pipeline
        self._call_backend = call_backend
        self._history = history
        self._record_request = record_request

    def handle(
        self,
        request: Request,
        route: Route,
        environ: WSGIEnvironment,
        start_response: StartResponse,
    ) -> Iterable[bytes]:
        """Process one request, call `start_response`, and return the body."""
        start_time = perf_counter()
        pipeline, history, rules = self._pipeline, self._history, self._pipeline.access_rules
        needs_callback = rules.needs_callback(request, route)
        access = (
            rules.authorize(request, route, environ) if needs_callback else rules.default_decision
        )
        context = pipeline.process_request(request, route, access)

        pending: PendingResponse | None = None
        buffer: BodyBuffer | None = None
        backend_seconds = 0.0
        try:
            if context.error is not None:
                raise context.error
            if history is not None and context.is_journal_query:
                result = pipeline.process_response(context, history.handle_query(context))
            else:
                backend_start_time = perf_counter()
                try:
                    pending = self._call_backend(context, environ)
                    buffer = pending.read_body(partial(pipeline.create_buffer, context))
                finally:
                    backend_seconds = perf_counter() - backend_start_time
                backend_status = buffer.response.status_code  # Processing may change it to 304.
                result = pipeline.process_response(
                    context, buffer.response, is_buffered=buffer.is_complete
                )
                if history is not None:
                    history.observe_lookup(context, backend_status, result.backend_json)
        except HTTPError as error:
            result = pipeline.process_error(context, error)
        except BaseException:
            if pending is not None:
                pending.close()
            raise

        response = result.response
        has_body = may_have_content(request.method, response.status_code)
        is_streamed = result.is_streamed and has_body
        if pending is not None and not is_streamed:
            pending.close()
        self._record_request(context, result, Timing(backend_seconds, perf_counter() - start_time))
        start_response(response.status_line, response.list_headers())
        if not is_streamed or pending is None or buffer is None:
            return [response.body] if has_body else []

        # The app's own iterable lets the server use sendfile, but it cannot be scanned for leaks.
        original = pending.get_original_iterable(start_response)
        if original is None or context.is_restricted:
            return _StreamedBody(pending, buffer)
        return original


class _StreamedBody:
    """The WSGI iterable for a streamed body, which scans each chunk before it is sent."""

    def __init__(self, pending: PendingResponse, buffer: BodyBuffer) -> None:
        self._pending = pending
        self._buffer = buffer

    def __iter__(self) -> Iterator[bytes]:
        yield from self._buffer.drain()
        try:
            for chunk in self._pending:
                self._buffer.scan(chunk)
                yield chunk
        except HTTPError as error:
            log_http_error(error)
            # The headers have been sent, so only a broken connection can signal the failure.
            raise ConnectionResetError(errno.ECONNRESET, error.cause) from None

    def close(self) -> None:
        self._pending.close()


class AppResponse:
    """Calls a WSGI app, and presents its response as a PendingResponse.

    PEP 3333 lets an app call `start_response` only when its iterable is first read, call it again
    after an error, and mix `write()` calls with the chunks that it yields. All three are handled.
    """

    __slots__ = (
        "_is_closed",
        "_iterable",
        "_iterator",
        "_queued_chunks",
        "_response",
        "_server_start_response",
    )

    def __init__(self, app: WSGIApplication, environ: WSGIEnvironment) -> None:
        self._response: Response | None = None
        self._queued_chunks: deque[bytes] = deque()  # Written or yielded, but not yet passed on.
        self._iterator: Iterator[bytes] | None = None  # None until the iterable is first read.
        self._server_start_response: StartResponse | None = None  # Set once streaming begins.
        self._is_closed = False
        self._iterable = app(environ, self._start_response)
        if self._response is None:
            try:
                self._iterate_until_started()
            except BaseException:
                self.close()
                raise

    def read_body(self, create_buffer: Callable[[Response], BodyBuffer], /) -> BodyBuffer:
        response = self._response
        assert response is not None
        buffer = create_buffer(response)
        if buffer.mode is BufferingMode.SNIFF and (prefix := self._peek_file()):
            buffer.peek(prefix)
        if not buffer.wants_more:
            return buffer
        try:
            self._fill(buffer)
            if self._response is not response:  # The app hit an error, and started a new response.
                return self.read_body(create_buffer)
        except HTTPError:
            raise
        except Exception as error:
            if not buffer.is_buffering:
                raise  # The app's own page fails just as it would without the middleware.
            detail = f"the application raised {type(error).__name__}"
            raise bad_gateway("cut_short", detail) from error
        if buffer.wants_more:
            buffer.finish()
        return buffer

    def get_original_iterable(self, start_response: StartResponse, /) -> Iterable[bytes] | None:
        self._server_start_response = start_response
        return self._iterable if self._is_unread() else None

    def __iter__(self) -> Iterator[bytes]:
        """Yield the body's chunks in order, starting where the previous loop stopped."""
        if self._iterator is None:
            self._iterator = iter(self._iterable)
        queued_chunks = self._queued_chunks
        while True:
            while queued_chunks:
                yield queued_chunks.popleft()
            chunk = next(self._iterator, None)
            if chunk is not None:
                queued_chunks.append(chunk)  # It follows whatever the app wrote during next().
            elif not queued_chunks:
                return

    def close(self) -> None:
        """Close the app's iterable, at most once."""
        close = getattr(self._iterable, "close", None)
        if close is not None and not self._is_closed:
            self._is_closed = True
            close()

    def _start_response(
        self, status: str, headers: HeaderList, exc_info: Any = None
    ) -> Callable[[bytes], object]:
        if self._server_start_response is not None:
            return self._server_start_response(status, headers, exc_info)
        if exc_info is not None and any(self._queued_chunks):
            raise exc_info[1].with_traceback(exc_info[2])
        self._response = Response(int(status[:3]), headers, status_line=status)
        return self._queued_chunks.append

    def _iterate_until_started(self) -> None:
        """Read the iterable until the app calls `start_response`, as a generator does late."""
        self._iterator = iter(self._iterable)
        while self._response is None and (chunk := next(self._iterator, None)) is not None:
            self._queued_chunks.append(chunk)
        if self._response is None:
            raise RuntimeError("the application never called start_response")

    def _fill(self, buffer: BodyBuffer) -> None:
        """Feed the buffer until it wants no more, the body ends, or the app starts again."""
        chunks: Iterable[bytes] = self
        if type(self._iterable) is list and self._is_unread():
            # A list runs no app code that could call write(), so it needs no queue.
            chunks = self._iterator = iter(self._iterable)
        for chunk in chunks:
            if self._response is not buffer.response:
                if buffer.size:
                    raise bad_gateway("cut_short", "the application failed during its response")
                self._queued_chunks.appendleft(chunk)  # It belongs to the new response.
                return
            buffer.feed(chunk)
            if not buffer.wants_more:
                return

    def _peek_file(self) -> bytes | None:
        """Return the first bytes of a body that is a seekable file, without consuming them.

        The server can then still be given the file itself.
        """
        iterable = self._iterable
        file: Any = getattr(iterable, "filelike", None) or getattr(iterable, "file", iterable)
        if not self._is_unread() or not hasattr(file, "seek"):
            return None
        try:
            position = file.tell()
        except (OSError, ValueError, AttributeError):
            return None
        prefix: bytes = file.read(_FILE_PEEK_BYTES)
        file.seek(position)
        return prefix

    def _is_unread(self) -> bool:
        """Return whether the whole body is still in the app's iterable."""
        return self._iterator is None and not self._queued_chunks
