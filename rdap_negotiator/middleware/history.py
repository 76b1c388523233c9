"""Connects an adapter to the history service, whose recorder sends requests of its own."""

import asyncio
import concurrent.futures
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from rdap_negotiator.core.buffering import BodyBuffer
from rdap_negotiator.core.pipeline import Pipeline
from rdap_negotiator.history.source import BackendSource, Fetch
from rdap_negotiator.http.gateways import (
    ASGIApplication,
    Message,
    Receive,
    Scope,
    Send,
    build_scope,
    response_from_message,
)
from rdap_negotiator.http.request import Request
from rdap_negotiator.http.response import Response, bad_gateway, gateway_timeout
from rdap_negotiator.settings import Settings
from rdap_negotiator.settings.loader import require_database_extra

if TYPE_CHECKING:  # History's dependencies are optional.
    from rdap_negotiator.history.service import HistoryService

_LOOP_POLL_SECONDS = 0.1
# Scope keys that a server or an outer Starlette app sets on every request, for any client.
_SHARED_SCOPE_KEYS = ("app", "app_root_path")


def open_history(pipeline: Pipeline, fetch: Fetch) -> "HistoryService | None":
    """Return the history service, or None if no database is configured.

    `fetch` sends one request to the backend and blocks until the whole response has arrived.
    """
    settings = pipeline.settings
    if settings.history.database is None:
        return None
    require_database_extra(settings.history.database)
    from rdap_negotiator.history.service import HistoryService

    return HistoryService(
        settings, BackendSource(settings, fetch, pipeline.url_rewriters), pipeline.clock
    )


class ASGIAppClient:
    """Sends the history recorder's requests to a wrapped ASGI app.

    The recorder runs in a thread, but the app's resources, such as its database connections, belong
    to the server's event loop. Requests therefore run on that loop whenever it is available, and on
    a temporary loop otherwise.
    """

    def __init__(self, app: ASGIApplication, settings: Settings) -> None:
        self._app = app
        self._settings = settings
        self._server_loop: asyncio.AbstractEventLoop | None = None
        self._shared_scope: dict[str, Any] = {}
        # A request's state may contain its user, so only the lifespan's state is reused.
        self._lifespan_state: dict[str, Any] | None = None

    def fetch(self, request: Request) -> Response:
        """Send a request from another thread, and block until the whole response has arrived."""
        loop = self._server_loop
        if loop is not None and loop.is_running():
            future = asyncio.run_coroutine_threadsafe(self._call_app(request), loop)
            # Poll, because the future never completes if the loop stops or is blocked by close().
            while not future.done() and self._server_loop is not None and loop.is_running():
                concurrent.futures.wait([future], timeout=_LOOP_POLL_SECONDS)
            if future.done() and not future.cancelled():
                return future.result()
            with suppress(RuntimeError):  # The loop may be closed.
                future.cancel()
        return asyncio.run(self._call_app(request))

    def remember_environment(self, scope: Scope) -> None:
        """Take the server's event loop and the shared scope keys from a client's request."""
        self._server_loop = asyncio.get_running_loop()
        if not self._shared_scope:
            self._shared_scope = {key: scope[key] for key in _SHARED_SCOPE_KEYS if key in scope}

    def detach_from_current_loop(self) -> None:
        """Stop using the server's loop, if the caller is running on it and is about to block it."""
        with suppress(RuntimeError):  # No loop is running in this thread.
            if asyncio.get_running_loop() is self._server_loop:
                self._server_loop = None

    async def run_lifespan(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Run the app's lifespan, or respond to its events if the app does not support one."""
        self._lifespan_state = scope.get("state")
        app_supports_lifespan = False

        async def receive_event() -> Message:
            nonlocal app_supports_lifespan
            app_supports_lifespan = True
            return await receive()

        try:
            await self._app(scope, receive_event, send)
        except Exception:
            if app_supports_lifespan:
                raise
        if not app_supports_lifespan:  # Django does not, but the recorder must still be closed.
            for _ in ("startup", "shutdown"):
                event = await receive()
                await send({"type": f"{event['type']}.complete"})

    async def _call_app(self, request: Request) -> Response:
        state = dict(self._lifespan_state or {})
        scope = {**build_scope(request), **self._shared_scope, "state": state}
        request_messages: list[Message] = [
            {"type": "http.request", "body": b"", "more_body": False}
        ]
        buffer: BodyBuffer | None = None
        response_complete = asyncio.Event()

        async def receive() -> Message:
            if request_messages:
                return request_messages.pop()
            await response_complete.wait()
            return {"type": "http.disconnect"}

        async def send(message: Message) -> None:
            nonlocal buffer
            if message["type"] == "http.response.start" and buffer is None:
                buffer = BodyBuffer(response_from_message(message), self._settings.max_body_bytes)
            elif message["type"] == "http.response.body" and buffer is not None:
                buffer.feed(bytes(message.get("body", b"")))
                if not message.get("more_body"):
                    buffer.finish()
                    response_complete.set()

        timeout_seconds = self._settings.proxy.timeout
        try:
            async with asyncio.timeout(timeout_seconds):
                await self._app(scope, receive, send)
        except TimeoutError:
            if not response_complete.is_set():
                raise gateway_timeout(timeout_seconds, "the application") from None
        if buffer is None or not response_complete.is_set():
            raise bad_gateway("cut_short", "the application did not finish its response")
        return buffer.response
