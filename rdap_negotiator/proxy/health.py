"""The health endpoints, /-/live and /-/ready. They need no slot, so they work under overload.

The proxy is ready if the backend responds to a request for /help.
"""

import asyncio
import logging
import threading
import time

from rdap_negotiator.client.pool import Pool
from rdap_negotiator.core.headers import build_anonymous_request
from rdap_negotiator.http.request import strip_authority
from rdap_negotiator.http.response import HTTPError, Response, gateway_timeout
from rdap_negotiator.json.formats import escape_unprintable
from rdap_negotiator.proxy.backend import BlockingClient
from rdap_negotiator.proxy.forwarding import Forwarding
from rdap_negotiator.settings import Settings

logger = logging.getLogger("rdap_negotiator")

HEALTH_PREFIX = "/-/"

_LIVE_PATH = HEALTH_PREFIX + "live"
_READY_PATH = HEALTH_PREFIX + "ready"
_MAX_PROBE_SECONDS = 2.0
# A probe's result is cached, so that the endpoint is no way to put load on the backend.
_CACHE_SECONDS = 1.0


def find_health_path(target: str) -> str | None:
    """Return the path of a request target if it is under /-/, and otherwise None."""
    path = strip_authority(target)
    return path if path.startswith(HEALTH_PREFIX) else None


class _HealthCheck:
    """Caches whether the backend is ready, and builds the responses. Subclasses do the probing."""

    def __init__(self, settings: Settings) -> None:
        help_path = (settings.base_path or "") + "/help"
        self._probe_request = build_anonymous_request("http", "localhost", "", help_path)
        self._probe_timeout = min(settings.proxy.timeout, _MAX_PROBE_SECONDS)
        self._is_ready = True
        self._cached_until = float("-inf")

    def _needs_probe(self, path: str) -> bool:
        return path == _READY_PATH and time.monotonic() >= self._cached_until

    def _record_status(self, status_code: int) -> None:
        # A backend with no help sends 404 or 501, and is up all the same.
        is_up = status_code < 500 or status_code == 501
        self._record(failure=None if is_up else f"the backend's help returned {status_code}")

    def _record(self, failure: str | None) -> None:
        if self._is_ready and failure is not None:
            logger.warning("not ready: %s", escape_unprintable(failure))
        self._is_ready = failure is None
        self._cached_until = time.monotonic() + _CACHE_SECONDS

    def _build_response(self, path: str) -> Response:
        if path == _LIVE_PATH:
            status_code, body = 200, b"live\n"
        elif path != _READY_PATH:
            status_code, body = 404, b"try /-/live or /-/ready\n"
        elif self._is_ready:
            status_code, body = 200, b"ready\n"
        else:
            status_code, body = 503, b"the backend is down\n"
        headers = [
            ("Content-Type", "text/plain"),
            ("Content-Length", str(len(body))),
            ("Cache-Control", "no-store"),
        ]
        return Response(status_code, headers, body)


class AsyncHealthCheck(_HealthCheck):
    """The health endpoints of the ASGI proxy. Concurrent requests share one probe."""

    def __init__(self, settings: Settings, forwarding: Forwarding, pool: Pool) -> None:
        super().__init__(settings)
        self._probe_head = forwarding.build_unchanged_head(self._probe_request)
        self._pool = pool
        self._probe_task: asyncio.Task[None] | None = None

    async def respond(self, path: str) -> Response:
        if self._needs_probe(path):
            if self._probe_task is None or self._probe_task.done():
                self._probe_task = asyncio.create_task(self._probe())
            await asyncio.shield(self._probe_task)
        return self._build_response(path)

    async def _probe(self) -> None:
        try:
            async with asyncio.timeout(self._probe_timeout):
                connection = await self._pool.send_retryable("GET", self._probe_head)
                try:
                    response = await connection.read_head()
                    while await connection.read():
                        pass
                    self._record_status(response.status_code)
                finally:
                    self._pool.release(connection)
        except TimeoutError:
            self._record(failure=str(gateway_timeout(self._probe_timeout, "the backend")))
        except HTTPError as error:
            self._record(failure=str(error))


class BlockingHealthCheck(_HealthCheck):
    """The health endpoints of the WSGI proxy. Concurrent requests share one probe."""

    def __init__(self, settings: Settings, client: BlockingClient) -> None:
        super().__init__(settings)
        self._client = client
        self._lock = threading.Lock()

    def respond(self, path: str) -> Response:
        if self._needs_probe(path):
            with self._lock:
                if self._needs_probe(path):  # Another thread may have probed meanwhile.
                    self._probe()
        return self._build_response(path)

    def _probe(self) -> None:
        try:
            response = self._client.fetch(self._probe_request, timeout=self._probe_timeout)
        except HTTPError as error:
            self._record(failure=str(error))
        else:
            self._record_status(response.status_code)
