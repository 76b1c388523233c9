"""Connecting to a name with several addresses, and keeping stray bytes from the next request."""

import asyncio
import os
import socket
from contextlib import ExitStack, closing
from pathlib import Path

import pytest
import uvloop

from rdap_negotiator.client.connector import Connector
from rdap_negotiator.client.pool import Endpoint, Pool
from rdap_negotiator.http.response import HTTPError
from tests.support.sockets import wait_for

RESPONSE = b"HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\nstray"


@pytest.fixture(params=[asyncio.SelectorEventLoop, uvloop.Loop], ids=["asyncio", "uvloop"])
def run(request):
    """Return a function that runs a coroutine. Its `addresses` are what any name resolves to."""

    class Loop(request.param):
        async def getaddrinfo(self, host, *args, **kwargs):
            if host != "backend.example":
                return await super().getaddrinfo(host, *args, **kwargs)
            prefix = socket.AF_INET, socket.SOCK_STREAM, socket.IPPROTO_TCP, ""
            return [(*prefix, address) for address in run_coroutine.addresses]

    with asyncio.Runner(loop_factory=Loop) as runner:

        def run_coroutine(coroutine):
            return runner.run(asyncio.wait_for(coroutine, 30))

        runner.get_loop()
        yield run_coroutine


@pytest.fixture
def addresses():
    """Return loopback addresses that accept, refuse, and drop connection attempts."""
    with ExitStack() as stack:
        sockets = {name: stack.enter_context(socket.socket()) for name in ("up", "down", "silent")}
        for unconnected in sockets.values():
            unconnected.bind(("127.0.0.1", 0))
        sockets["up"].listen()
        sockets["silent"].listen(0)  # The kernel drops attempts once this queue is full.
        stack.enter_context(socket.create_connection(sockets["silent"].getsockname()))
        yield {name: bound.getsockname() for name, bound in sockets.items()}


@pytest.mark.parametrize("order", ["silent up", "down silent up", "up silent"])
def test_the_address_that_accepts_is_used_and_is_tried_first_next_time(
    run, addresses, order, monkeypatch
):
    run.addresses = [addresses[name] for name in order.split()]
    connector = Connector("backend.example", 80)
    for delay in (0.02, 3600):
        monkeypatch.setattr("rdap_negotiator.client.connector._ATTEMPT_DELAY_SECONDS", delay)
        with run(connector.connect()) as connected:
            assert connected.getpeername() == addresses["up"]


def test_failed_and_cancelled_attempts_leave_no_socket_open(run, addresses, monkeypatch):
    monkeypatch.setattr("rdap_negotiator.client.connector._ATTEMPT_DELAY_SECONDS", 0.01)
    pool = Pool(Endpoint("backend.example", 80), max_idle=1)

    def count_sockets():
        run(asyncio.sleep(0.01))
        return sum("socket:" in os.path.realpath(fd) for fd in Path("/proc/self/fd").iterdir())

    before = count_sockets()
    run.addresses = [addresses["down"]] * 2
    with pytest.raises(HTTPError, match="unreachable"):
        run(pool.connect())
    run.addresses = [addresses["silent"]] * 2
    with pytest.raises(TimeoutError):
        run(asyncio.wait_for(pool.connect(), 0.05))
    assert count_sockets() <= before


@pytest.fixture
def pool(run, backend):
    run.addresses = [("127.0.0.1", int(backend.authority.rpartition(":")[2]))]
    with closing(Pool(Endpoint("backend.example", 80), max_idle=4)) as pool:
        yield pool
    run(asyncio.sleep(0))


async def fetch(pool, target, method="GET"):
    head = f"{method} {target} HTTP/1.1\r\nHost: a\r\n\r\n".encode()
    connection, body = await pool.send_retryable(method, head), b""
    while chunk := await connection.read():
        body += chunk
    pool.release(connection)
    return body


@pytest.mark.parametrize(
    ("method", "status", "stray"),
    [("HEAD", 200, RESPONSE), ("GET", 204, RESPONSE), ("GET", 304, RESPONSE), ("GET", 200, b"}")],
    ids=["HEAD", "204", "304", "beyond Content-Length"],
)
def test_bytes_that_arrive_after_the_next_request_was_sent_do_not_affect_it(
    run, pool, backend, method, status, stray
):
    def handle(handler):
        if handler.target == "/next":
            return handler.reply(b"next")
        handler.reply(b"", status)
        handler.rfile.peek(1)  # Until the next request has arrived on this connection.
        return handler.wfile.write(stray)

    backend.handle = handle
    assert run(fetch(pool, "/sloppy", method)) == b""
    assert run(fetch(pool, "/next")) == b"next"


def test_reuse_stops_when_a_backend_sends_a_response_to_no_request(run, pool, backend, caplog):
    backend.respond_with(b"real")
    run(fetch(pool, "/"))
    backend.requests[0].connection.sendall(RESPONSE)
    wait_for(lambda: run(asyncio.sleep(0.01)) or "two responses to one request" in caplog.text)
    assert [run(fetch(pool, "/")) for _ in range(2)] == [b"real"] * 2
    assert len({id(request.connection) for request in backend.requests}) == 3
