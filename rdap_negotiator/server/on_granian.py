"""Running the proxy on granian.

Granian's WSGI interface gives only the decoded path, in which `A%2FB` and `A/B` are one. Its
ASGI interface has the raw path, so we take requests there and call the WSGI app in threads.
"""

import asyncio
import io
import logging
import math
import multiprocessing
import queue
import socket
import sys
import threading
from collections.abc import Awaitable, Callable
from functools import lru_cache
from typing import Any
from urllib.parse import unquote
from wsgiref.types import WSGIEnvironment

from rdap_negotiator.http.answer import RefusalError
from rdap_negotiator.http.calling import Call
from rdap_negotiator.server import logs
from rdap_negotiator.server.service import Service
from rdap_negotiator.settings.fields import host_and_port

logger = logging.getLogger("rdap_negotiator")

Message = dict[str, Any]
Receive = Callable[[], Awaitable[Message]]
Send = Callable[[Message], Awaitable[None]]
Result = tuple[int, list[tuple[bytes, bytes]], bytes]


class Bridge:
    """An ASGI app around the proxy, whose answers are always whole in memory."""

    def __init__(self, service: Service) -> None:
        self._service = service
        self._app = service.start_worker()
        self._limit = service.settings.max_body_bytes
        self._jobs: queue.SimpleQueue[tuple[WSGIEnvironment, asyncio.Future[Result]]]
        self._jobs = queue.SimpleQueue()
        for _ in range(service.settings.threads):
            threading.Thread(target=self._work, daemon=True).start()

    async def __call__(self, scope: Message, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            await self._live(receive, send)
            return
        environ = _environ(scope)
        if "CONTENT_LENGTH" in environ or "HTTP_TRANSFER_ENCODING" in environ:
            body = await self._read(receive)
            if body is None:
                return
            environ["wsgi.input"] = body
        done: asyncio.Future[Result] = asyncio.get_running_loop().create_future()
        self._jobs.put((environ, done))
        status, headers, content = await done
        await send({"type": "http.response.start", "status": status, "headers": headers})
        await send({"type": "http.response.body", "body": content})

    async def _live(self, receive: Receive, send: Send) -> None:
        await receive()
        await send({"type": "lifespan.startup.complete"})
        await receive()
        self._service.stop_worker()
        await send({"type": "lifespan.shutdown.complete"})

    async def _read(self, receive: Receive) -> io.BytesIO | None:
        """The body, up to just past the limit; None if the client left."""
        body = io.BytesIO()
        while body.tell() <= self._limit:
            message = await receive()
            if message["type"] != "http.request":
                return None
            body.write(message.get("body", b""))
            if not message.get("more_body"):
                break
        body.seek(0)
        return body

    def _work(self) -> None:
        while True:
            environ, done = self._jobs.get()
            done.get_loop().call_soon_threadsafe(_finish, done, self._answer(environ))
            del environ, done  # An idle thread must not keep its last answer alive.

    def _answer(self, environ: WSGIEnvironment) -> Result:
        try:
            call = Call(self._app, environ)
            status, headers, body = call.status, call.headers, b"".join(call)
        except Exception:
            logger.exception("the request failed")
            answer = RefusalError(500, "internal", "The request could not be answered.").answer()
            status, headers, body = answer.status, answer.headers(), answer.body
        encoded = [(name.encode("latin-1"), value.encode("latin-1")) for name, value in headers]
        return int(status[:3]), encoded, body


def _finish(done: "asyncio.Future[Result]", result: Result) -> None:
    if not done.cancelled():
        done.set_result(result)


def _environ(scope: Message) -> WSGIEnvironment:
    path = scope["raw_path"].decode("latin-1")
    environ = {
        "REQUEST_METHOD": scope["method"],
        "SCRIPT_NAME": "",
        "PATH_INFO": unquote(path, "latin-1"),
        "RAW_URI": path,
        "QUERY_STRING": scope["query_string"].decode("latin-1"),
        "SERVER_NAME": scope["server"][0],
        "SERVER_PORT": str(scope["server"][1]),
        "SERVER_PROTOCOL": "HTTP/1.0" if scope["http_version"] in ("1", "1.0") else "HTTP/1.1",
        "REMOTE_ADDR": scope["client"][0],
        "wsgi.url_scheme": "http",  # The scope's is whatever an absolute-form target claims.
        "wsgi.errors": sys.stderr,
    }
    for name, raw in scope["headers"]:
        if key := _environ_key(name):
            value = raw.decode("latin-1")
            environ[key] = f"{environ[key]},{value}" if key in environ else value
    return environ


@lru_cache(maxsize=256)
def _environ_key(name: bytes) -> str | None:
    if b"_" in name:
        return None  # It could pass for the same name with hyphens. gunicorn drops these too.
    key = name.decode("latin-1").upper().replace("-", "_")
    return key if key in ("CONTENT_TYPE", "CONTENT_LENGTH") else "HTTP_" + key


def run(service: Service) -> None:
    from granian.constants import HTTPModes, Interfaces
    from granian.http import HTTP1Settings
    from granian.server import Server

    settings = service.settings
    host, port = host_and_port(settings.bind)
    line = {"()": logs.LineFormatter, "is_json": settings.log.format == "json"}
    to_stderr = {"class": "logging.StreamHandler", "formatter": "generic"}
    server = Server(
        "rdap-negotiator",
        address=str(socket.getaddrinfo(host, port)[0][4][0]),
        port=port,
        interface=Interfaces.ASGI,
        http=HTTPModes.http1,
        http1_settings=HTTP1Settings(max_buffer_size=64 * 1024),
        websockets=False,
        workers=service.workers,
        respawn_failed_workers=True,
        workers_kill_timeout=math.ceil(settings.proxy.timeout) + 25,
        log_dictconfig={
            "formatters": {"generic": line},
            "handlers": {"console": to_stderr},
            "loggers": {"_granian": {"handlers": ["console"], "level": "INFO", "propagate": False}},
        },
    )
    logs.configure(settings.log.format)
    server.on_startup(service.start)
    server.on_reload(service.reload)
    server.on_shutdown(service.stop)
    # Workers must be forked to inherit the settings; newer Pythons default to a fork server.
    multiprocessing.set_start_method("fork", force=True)
    server.serve(target_loader=lambda: Bridge(service), wrap_loader=False)
