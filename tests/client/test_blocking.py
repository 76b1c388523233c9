"""The blocking pool against a real backend: its thread, forks, back-pressure and closing."""

import gc
import socket
import ssl
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import pytest
import trustme

from rdap_negotiator.client.blocking import BlockingPool
from rdap_negotiator.client.pool import Endpoint
from rdap_negotiator.http.response import HTTPError
from tests.support.sockets import SocketBackend, free_port, wait_for

MIB = 2**20
GET = b"GET %s HTTP/1.1\r\nHost: a\r\n\r\n"
PUT = b"PUT /file HTTP/1.1\r\nHost: a\r\nContent-Length: %d\r\n\r\n"
HEAD_WITH_LENGTH = b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n"

SCRIPT_START = """
import atexit, os, sys
from rdap_negotiator.client.blocking import BlockingPool
from rdap_negotiator.client.pool import Endpoint

def get(path):
    exchange = pool.send_retryable("GET", b"GET %s HTTP/1.1\\r\\nHost: a\\r\\n\\r\\n" % path, 10)
    assert b"".join(iter(exchange.read, b"")) == path

def create_pool():
    return BlockingPool(Endpoint("localhost", int(sys.argv[1])), max_idle=4)
"""


def get_port(backend):
    return int(backend.authority.rpartition(":")[2])


def create_pool(backend, tls_context=None):
    return BlockingPool(Endpoint("127.0.0.1", get_port(backend), tls_context=tls_context), 8)


@pytest.fixture
def pool(backend):
    """Return a pool whose backend responds with each request's target."""
    backend.handle = lambda handler: handler.reply(handler.target.encode())
    with closing(create_pool(backend)) as pool:
        yield pool


def get(pool, path=b"/", timeout=30):
    with closing(pool.send_retryable("GET", GET % path, timeout)) as exchange:
        return read_body(exchange)


def read_body(exchange):
    return b"".join(iter(exchange.read, b""))


def client_threads():
    return {thread for thread in threading.enumerate() if thread.name == "backend-client"}


def is_closed(request):
    """Return whether the backend has seen the end of a request's connection."""
    return request.connection.fileno() == -1


def run_script(backend, script):
    """Run a script in a process of its own, which must end cleanly. It may use SCRIPT_START."""
    backend.handle = lambda handler: handler.reply(handler.target.encode())
    command = [sys.executable, "-W", "ignore::DeprecationWarning", "-c", SCRIPT_START + script]
    result = subprocess.run([*command, str(get_port(backend))], capture_output=True, timeout=60)
    assert (result.returncode, result.stderr.decode()) == (0, "")


def test_one_thread_starts_with_the_first_request_and_ends_with_close(backend):
    before = client_threads()
    pool = create_pool(backend)
    assert client_threads() <= before
    get(pool)
    get(pool)
    (thread,) = client_threads() - before
    first, second = backend.requests
    assert first.connection is second.connection

    pool.close()
    assert not thread.is_alive()
    wait_for(lambda: is_closed(first))


def test_a_closed_pool_can_be_closed_again_and_used_again(pool):
    for _ in range(2):
        pool.close()
        pool.close()
        assert get(pool, b"/a") == b"/a"


def test_a_pool_that_is_never_closed_stops_when_it_is_garbage_collected(backend):
    before = client_threads()
    pool = create_pool(backend)
    get(pool)
    (thread,) = client_threads() - before
    del pool
    gc.collect()
    wait_for(lambda: not thread.is_alive() and is_closed(backend.requests[0]))


def test_threads_that_start_together_share_one_loop_and_get_their_own_responses(pool):
    before = client_threads()
    paths = [b"/%d" % number for number in range(200)]
    with ThreadPoolExecutor(8) as threads:
        assert list(threads.map(lambda path: get(pool, path), paths)) == paths
    assert len(client_threads() - before) == 1


def test_close_fails_the_requests_in_progress_and_closes_their_connections(pool, backend):
    def stall(handler):
        if handler.target == "/started":
            handler.wfile.write(HEAD_WITH_LENGTH % 9)
        handler.rfile.read()

    backend.handle = stall
    started = pool.send_retryable("GET", GET % b"/started", 30)
    with ThreadPoolExecutor(1) as threads:
        waiting = threads.submit(get, pool)
        wait_for(lambda: len(backend.requests) == 2)
        pool.close()
        assert waiting.exception(timeout=10).cause == "reset"
    with pytest.raises(HTTPError, match="closed"):
        started.read()
    started.close()
    wait_for(lambda: all(map(is_closed, backend.requests)))


def test_a_timeout_closes_the_connection(pool, backend):
    backend.handle = lambda handler: handler.rfile.read()
    with pytest.raises(HTTPError, match=r"timeout: waited 0\.3 s for the backend"):
        get(pool, timeout=0.3)
    wait_for(lambda: all(map(is_closed, backend.requests)))


def test_a_backend_that_does_not_listen_is_unreachable():
    pool = BlockingPool(Endpoint("127.0.0.1", free_port()), max_idle=1)
    with closing(pool), pytest.raises(HTTPError, match="unreachable"):
        get(pool)


def test_a_response_that_is_abandoned_half_way_closes_its_connection(pool, backend):
    backend.handle = lambda handler: handler.wfile.write(HEAD_WITH_LENGTH % 9 + b"ab")
    with closing(pool.send_retryable("GET", GET % b"/", 30)) as exchange:
        assert exchange.read() == b"ab"
    wait_for(lambda: is_closed(backend.requests[0]))


@pytest.mark.slow
def test_a_caller_that_does_not_read_puts_back_pressure_on_the_backend(pool, backend):
    size, sent_before_stall, has_stalled = 100 * MIB, [], threading.Event()

    def handle(handler):
        handler.wfile.write(HEAD_WITH_LENGTH % size)
        handler.connection.settimeout(0.5)
        block, sent = bytes(MIB), 0
        with suppress(TimeoutError):
            while sent < size:
                sent += handler.connection.send(block[: size - sent])
        sent_before_stall.append(sent)
        has_stalled.set()
        handler.connection.settimeout(None)
        handler.wfile.write(bytes(size - sent))

    backend.handle = handle
    with closing(pool.send_retryable("GET", GET % b"/", 60)) as exchange:
        assert has_stalled.wait(30)
        assert sent_before_stall[0] < size // 2
        assert sum(map(len, iter(exchange.read, b""))) == size


@pytest.mark.slow
def test_a_backend_that_does_not_read_puts_back_pressure_on_the_caller():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        pool = BlockingPool(Endpoint(*listener.getsockname()), max_idle=1)
        with closing(pool), closing(pool.send_once("PUT", PUT % (100 * MIB), 0.5)) as exchange:
            with pytest.raises(HTTPError, match="timeout"):
                for _ in range(50):
                    exchange.reset_deadline()
                    exchange.write(bytes(MIB))
            assert exchange.is_writable


def test_an_upload_reaches_the_backend_while_it_is_still_being_written(pool, backend):
    received = []

    def handle(handler):
        for chunk in handler.request_body():
            received.append(chunk)
        handler.reply(b"done")

    backend.reads_bodies, backend.handle = False, handle
    with closing(pool.send_once("PUT", PUT % 4, 30)) as exchange:
        exchange.write(b"ab")
        wait_for(lambda: b"".join(received) == b"ab")
        exchange.write(b"cd")
        exchange.read_head()
        assert read_body(exchange) == b"done"
    wait_for(lambda: is_closed(backend.requests[0]))


def test_an_early_response_survives_writes_to_its_closed_connection(pool, backend):
    backend.reads_bodies = False
    backend.handle = lambda handler: handler.send_and_close(HEAD_WITH_LENGTH % 2 + b"no")
    with closing(pool.send_once("PUT", PUT % MIB, 30)) as exchange:
        wait_for(lambda: not exchange.is_writable)
        exchange.write(bytes(MIB))
        exchange.read_head()
        assert read_body(exchange) == b"no"


@pytest.mark.skipif(not hasattr(ssl, "OP_IGNORE_UNEXPECTED_EOF"), reason="needs OpenSSL 3")
@pytest.mark.parametrize("ignores_eof", [True, False])
def test_a_missing_close_notify_is_noticed_whatever_pythons_default_options_are(ignores_eof):
    authority = trustme.CA()
    server_context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(server_context)
    client_context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    authority.configure_trust(client_context)
    if ignores_eof:
        client_context.options |= ssl.OP_IGNORE_UNEXPECTED_EOF
    else:
        client_context.options &= ~ssl.OP_IGNORE_UNEXPECTED_EOF

    with SocketBackend(tls=server_context) as backend:
        backend.handle = lambda handler: handler.send_and_close(b"HTTP/1.1 200 OK\r\n\r\nab")
        pool = create_pool(backend, client_context)
        with closing(pool), pytest.raises(HTTPError, match="cut_short"):
            get(pool)


@pytest.mark.slow
@pytest.mark.parametrize("child_ends_with", ["pool.close()", "del pool", "pass"])
def test_a_forked_child_has_its_own_connection_and_leaves_its_parents_intact(
    backend, child_ends_with
):
    script = f"""
pool = create_pool()
get(b"/before")
if os.fork() == 0:
    get(b"/child")
    {child_ends_with}
    sys.exit()
assert os.wait()[1] == 0
get(b"/after")
"""
    run_script(backend, script)
    before, child, after = backend.requests
    assert before.connection is after.connection
    assert child.connection is not before.connection


@pytest.mark.slow
def test_an_exit_handler_can_still_open_a_connection(backend):
    script = """
def connect_at_exit():
    pool.send_once("GET", b"GET /last HTTP/1.1\\r\\nHost: a\\r\\n\\r\\n", 10).read_head()

atexit.register(connect_at_exit)
pool = create_pool()
get(b"/first")
"""
    run_script(backend, script)
    assert [request.target for request in backend.requests] == ["/first", "/last"]
