"""The middleware as a guest in another program: its errors, its threads and its loggers."""

import asyncio
import logging
import logging.config
import threading

import pytest
from starlette.applications import Starlette
from starlette.responses import JSONResponse
from werkzeug.test import Client

from rdap_negotiator import ASGINegotiator, ConfigError, Negotiator
from tests.support.samples import RDAP, domain


async def call(app, scope, *messages):
    received, sent = list(messages), []

    async def receive():
        return received.pop(0)

    async def send(message):
        sent.append(message)

    await app(scope, receive, send)
    return sent


def test_calling_the_constructor_on_an_event_loop_still_raises():
    async def create():
        ASGINegotiator(Starlette(), {"base_pth": "/rdap"})

    with pytest.raises(ConfigError, match="base_pth"):
        asyncio.run(create())


def test_the_threads_end_with_each_lifespan_and_on_close():
    threads = []

    def rule(request):
        threads.append(threading.current_thread())
        return True

    app = Starlette()
    app.add_route("/domain/x", lambda request: JSONResponse(domain()))
    negotiator = ASGINegotiator(app, {"extensions": {"acme": {"visible": rule}}})
    request = {"type": "http", "method": "GET", "path": "/domain/x", "headers": []}
    lifespan_events = {"type": "lifespan.startup"}, {"type": "lifespan.shutdown"}
    for close in (
        lambda: asyncio.run(call(negotiator, {"type": "lifespan"}, *lifespan_events)),
        negotiator.close,
    ):
        assert asyncio.run(call(negotiator, dict(request)))[0]["status"] == 200
        assert threads[-1].is_alive()
        close()
        assert not threads[-1].is_alive()


def test_errors_are_still_logged_after_dictconfig(caplog, monkeypatch):
    def app(environ, start_response):
        start_response("200 OK", [("Content-Type", RDAP), ("Content-Encoding", "gzip")])
        return [b"not gzip"]

    for logger in logging.root.manager.loggerDict.values():
        if isinstance(logger, logging.Logger):  # This restores them after the test.
            monkeypatch.setattr(logger, "disabled", logger.disabled)
    negotiator = Negotiator(app)
    logging.config.dictConfig({"version": 1})
    assert Client(negotiator).get("/domain/x", buffered=True).status_code == 502
    assert [record.name for record in caplog.records] == ["rdap_negotiator"]
