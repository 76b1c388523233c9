"""The reverse proxy as an ASGI app. This is what `serve` runs."""

import asyncio

from rdap_negotiator.client.pool import Pool
from rdap_negotiator.http.gateways import (
    Message,
    Receive,
    Scope,
    Send,
    build_start_message,
    host_from_scope,
)
from rdap_negotiator.http.request import Request, parse_raw_headers, strip_authority
from rdap_negotiator.http.response import may_have_content, parse_token_list, service_unavailable
from rdap_negotiator.proxy.deadlines import RequestGuard, Watchdog
from rdap_negotiator.proxy.forwarding import generate_request_id
from rdap_negotiator.proxy.handler import RequestHandler
from rdap_negotiator.proxy.health import HEALTH_PREFIX, AsyncHealthCheck, find_health_path
from rdap_negotiator.proxy.limits import WorkerLimits
from rdap_negotiator.proxy.state import ProxyState

_HTTP_1_0 = ("1", "1.0")  # granian reports "1".


class ASGIProxy:
    """Serves the health endpoints, and gives every other request to a `RequestHandler`.

    `scheme` overrides the scope's, for a server that reports whatever scheme a request claims.
    `pool` replaces the usual pool of connections to the backend.
    """

    def __init__(
        self, state: ProxyState, scheme: str | None = None, *, pool: Pool | None = None
    ) -> None:
        settings = state.pipeline.settings
        self.state = state
        self.limits = WorkerLimits(settings)
        self.pool = pool or Pool(state.client.endpoint, max_idle=settings.threads)
        # The server sets this when it starts to close each connection after its response.
        self.is_stopping = False
        self._scheme = scheme
        self._timeout = settings.proxy.timeout
        self._watchdog = Watchdog(after_check=self._update_gauges)
        self._health_check = AsyncHealthCheck(settings, state.client.forwarding, self.pool)
        self._update_gauges()

    @property
    def is_busy(self) -> bool:
        """Whether any request is in progress."""
        return bool(self._watchdog.guards)

    def abort_requests(self) -> None:
        """End every request in progress, with an RDAP 503 unless its response has begun."""
        for guard in self._watchdog.guards:
            guard.abort(service_unavailable("the worker is stopping"))

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            if scope["type"] == "websocket":
                return await _reject_websocket(receive, send)
            return await self._run_lifespan(receive, send)
        if scope["http_version"] in _HTTP_1_0 and _requests_keep_alive(scope):
            send = self._announce_keep_alive(send, scope["method"])
        if HEALTH_PREFIX in scope["path"] and (path := find_health_path(scope["path"])):
            response = await self._health_check.respond(path)
            body = b"" if scope["method"] == "HEAD" else response.body
            await send(build_start_message(response))
            return await send({"type": "http.response.body", "body": body})

        guard = RequestGuard(receive, self._timeout, self.limits.memory)
        request = self._build_request(scope)
        handler = RequestHandler(
            request, send, guard, state=self.state, limits=self.limits, pool=self.pool
        )
        self._watchdog.add(guard)
        try:
            return await handler.handle()
        finally:
            self._watchdog.guards.remove(guard)
            handler.close()

    def _build_request(self, scope: Scope) -> Request:
        headers = parse_raw_headers(scope["headers"])
        path = strip_authority(scope["raw_path"].decode("latin-1"))
        query = scope["query_string"].decode("latin-1")
        client = (scope.get("client") or ("",))[0]
        scheme, host = self._scheme or scope["scheme"], host_from_scope(scope, headers)
        version = "1.0" if scope["http_version"] in _HTTP_1_0 else scope["http_version"]
        request = Request(
            scope["method"],
            path,
            query,
            headers,
            client,
            scheme,
            host,
            http_version=version,
            id=generate_request_id(),
        )
        return self.state.trusted_proxies.resolve(request)

    def _announce_keep_alive(self, send: Send, method: str) -> Send:
        """Wrap `send` to tell an HTTP/1.0 client whether its connection stays open.

        gunicorn keeps the connection without saying so, and the client would then wait for it to
        close (RFC 9112, C.2.2).
        """
        start: Message | None = None
        ends_with_connection = False

        async def send_to_old_client(message: Message) -> None:
            nonlocal start, ends_with_connection
            if message["type"] == "http.response.start":
                start = message  # The next message shows whether the body's length is known.
                return
            if start is not None:
                headers = list(start["headers"])
                has_content = may_have_content(method, start["status"])
                if has_content and all(name.lower() != b"content-length" for name, _ in headers):
                    ends_with_connection = bool(message.get("more_body"))
                    if not ends_with_connection:
                        headers.append((b"content-length", b"%d" % len(message["body"])))
                will_close = ends_with_connection or self.is_stopping
                headers.append((b"connection", b"close" if will_close else b"keep-alive"))
                await send({**start, "headers": headers})
                start = None
            # gunicorn ignores "Connection: close", but closes after an unfinished response.
            await send({**message, "more_body": True} if ends_with_connection else message)

        return send_to_old_client

    async def _run_lifespan(self, receive: Receive, send: Send) -> None:
        await receive()
        await send({"type": "lifespan.startup.complete"})
        await receive()
        self.pool.close()
        await asyncio.to_thread(self.state.close)
        await send({"type": "lifespan.shutdown.complete"})

    def _update_gauges(self) -> None:
        self.state.telemetry.update_gauges(self.limits.read_gauges)


def _requests_keep_alive(scope: Scope) -> bool:
    options = parse_token_list(parse_raw_headers(scope["headers"]).get("connection", ""))
    return "keep-alive" in options and "close" not in options


async def _reject_websocket(receive: Receive, send: Send) -> None:
    await receive()
    await send({"type": "websocket.close"})
