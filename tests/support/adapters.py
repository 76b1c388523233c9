"""Each adapter around a WSGI backend, presented as a WSGI app, so that one test covers all."""

import asyncio
import io
import threading
from contextlib import ExitStack, closing
from functools import cache
from urllib.parse import unquote

import pytest
from werkzeug.test import run_wsgi_app

from rdap_negotiator import ASGINegotiator, Negotiator
from rdap_negotiator.http.response import format_status_line
from rdap_negotiator.proxy.asgi import ASGIProxy
from rdap_negotiator.proxy.state import ProxyState
from rdap_negotiator.proxy.wsgi import WSGIProxy
from rdap_negotiator.server.telemetry import WorkerTelemetry
from rdap_negotiator.settings import load_settings
from tests.support.sockets import SocketBackend

MIDDLEWARES = ("wsgi", "asgi")
PROXIES = ("proxy", "wsgi proxy")

in_every_adapter = pytest.mark.usefixtures("adapter")
in_both_middlewares = [
    in_every_adapter,
    pytest.mark.parametrize("adapter", MIDDLEWARES, indirect=True),
]
in_both_proxies = [in_every_adapter, pytest.mark.parametrize("adapter", PROXIES, indirect=True)]


@cache
def loop():
    running = asyncio.new_event_loop()
    threading.Thread(target=running.run_forever, daemon=True).start()
    return running


def on_loop(coroutine):
    return asyncio.run_coroutine_threadsafe(coroutine, loop()).result(60)


def _environ(method, target, headers, **more):
    path, _, query = target.partition("?")
    environ = {"HTTP_" + name.upper().replace("-", "_"): value for name, value in headers}
    environ |= {"REQUEST_METHOD": method, "PATH_INFO": unquote(path, "latin-1"), "SCRIPT_NAME": ""}
    environ |= {"QUERY_STRING": query, "RAW_URI": target, "REQUEST_URI": target}
    environ |= {"SERVER_NAME": "localhost", "SERVER_PORT": "80", "wsgi.url_scheme": "http"}
    return environ | {"wsgi.input": io.BytesIO()} | more


def as_asgi(wsgi_app):
    async def app(scope, receive, send):
        target = (scope["raw_path"] + b"?" + scope["query_string"]).decode("latin-1")
        headers = [(name.decode(), value.decode("latin-1")) for name, value in scope["headers"]]
        plan = {key: value for key, value in scope.items() if key.startswith("rdap_")}
        environ = _environ(scope["method"], target, headers, REMOTE_ADDR=scope["client"][0], **plan)
        chunks, status, response_headers = run_wsgi_app(wsgi_app, environ)
        encoded = [(name.encode(), value.encode("latin-1")) for name, value in response_headers]
        await send({"type": "http.response.start", "status": int(status[:3]), "headers": encoded})
        for chunk in chunks:
            await send({"type": "http.response.body", "body": chunk, "more_body": True})
        await send({"type": "http.response.body"})

    return app


def as_wsgi(asgi_app):
    def app(environ, start_response):
        raw_path = environ["RAW_URI"].partition("?")[0]
        headers = [(key[5:], value) for key, value in environ.items() if key.startswith("HTTP_")]
        scope = {
            "type": "http",
            "http_version": "1.1",
            "method": environ["REQUEST_METHOD"],
            "scheme": environ["wsgi.url_scheme"],
            "path": unquote(raw_path),
            "raw_path": raw_path.encode("latin-1"),
            "root_path": environ["SCRIPT_NAME"],
            "query_string": environ["QUERY_STRING"].encode("latin-1"),
            "headers": [
                (name.lower().replace("_", "-").encode(), value.encode("latin-1"))
                for name, value in headers
            ],
            "client": (environ.get("REMOTE_ADDR", ""), 1),
            "server": (environ["SERVER_NAME"], int(environ["SERVER_PORT"])),
        }
        start, *parts = on_loop(_messages(asgi_app, scope))
        response_headers = [
            (name.decode().title(), value.decode("latin-1")) for name, value in start["headers"]
        ]
        start_response(format_status_line(start["status"]), response_headers)
        yield b"".join(part.get("body", b"") for part in parts)
        if not parts or parts[-1].get("more_body"):
            raise ConnectionResetError

    return app


async def _messages(app, scope):
    sent, incoming = [], asyncio.Queue()
    incoming.put_nowait({"type": "http.request", "body": b""})

    async def send(message):
        sent.append(message)

    await app(scope, incoming.get, send)
    return sent


class Adapter(ExitStack):
    """One of the two middlewares or the two proxies. `wrap` puts it in front of a WSGI app.

    A proxy reaches the app through a SocketBackend: `server`, or else one of its own. Closing the
    adapter closes every middleware and proxy that it has made.
    """

    def __init__(self, name, server=None):
        super().__init__()
        self.name, self.is_proxy = name, name in PROXIES
        self._server = (server or self.enter_context(SocketBackend())) if self.is_proxy else None
        # The URL that the backend uses for itself in links.
        self.backend_url = self._server.url if self.is_proxy else "http://localhost"

    def wrap(self, app, config, clock, backend_path=""):
        if self.name == "wsgi":
            return self.enter_context(closing(Negotiator(app, config, clock=clock)))
        if self.name == "asgi":
            return as_wsgi(self.enter_context(closing(ASGINegotiator(as_asgi(app), config, clock))))

        def handle(handler):
            environ = _environ(handler.command, handler.target, handler.headers.items())
            chunks, status, response_headers = run_wsgi_app(app, environ)
            del response_headers["Content-Length"]
            handler.reply(b"".join(chunks), int(status[:3]), None, list(response_headers))

        self._server.handle = handle
        settings = load_settings({"backend": self.backend_url + backend_path, **(config or {})})
        quiet = settings.model_copy(
            update={"log": settings.log.model_copy(update={"requests": False})}
        )
        state = ProxyState(settings, WorkerTelemetry(quiet, None))
        self.callback(state.close)
        if self.name == "wsgi proxy":
            return WSGIProxy(state)
        proxy = ASGIProxy(state)
        self.callback(loop().call_soon_threadsafe, proxy.pool.close)
        return as_wsgi(proxy)
