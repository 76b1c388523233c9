"""No client, and no backend, can stall a worker. Each test waits for events, and none is timed."""

import json
import os
import resource
import signal
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.processes import BIN
from tests.support.samples import RDAP, domain, entity, text_property
from tests.support.sockets import fetch, free_port, wait_for

PATH = "/domain/x"
GET = b"GET /domain/%s HTTP/1.1\r\nHost: a\r\n"
MIB = 2**20

pytestmark = pytest.mark.parametrize("server", ["gunicorn", "granian"], indirect=True)


@pytest.fixture
def serve(processes, backend, server):
    """Return a function that starts a proxy, whose `gauge` reads one of its metrics."""

    def start(config="", timeout=60):
        port = free_port()
        config = f'{config}\n[proxy]\ntimeout = {timeout}\n[metrics]\nbind = "127.0.0.1:{port}"'
        proxy = processes.serve(backend.url, config, server=server)

        def read_gauge(name):
            families = text_string_to_metric_families(fetch(port, "/metrics").body.decode())
            samples = [sample for family in families for sample in family.samples]
            return sum(
                sample.value for sample in samples if sample.name == f"rdap_negotiator_{name}"
            )

        proxy.gauge = read_gauge
        return proxy

    return start


@pytest.fixture
def connect():
    """Return a function that opens a connection to a proxy, and sends it some bytes."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, 4096)), hard))
    with ExitStack() as stack:

        def open_connection(proxy, sent=b"", receive_buffer=None):
            connection = stack.enter_context(socket.socket())
            if receive_buffer:
                connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, receive_buffer)
            connection.settimeout(30)
            connection.connect(("127.0.0.1", proxy.port))
            connection.sendall(sent)
            return connection

        yield open_connection


@pytest.fixture
def backend_resumed(backend):
    """Make the backend respond only to /help, until the returned event is set."""
    resumed = threading.Event()

    def handle(handler):
        if handler.target != "/help":
            resumed.wait(60)
        handler.reply(domain())

    backend.handle = handle
    yield resumed
    resumed.set()


def build_search(result, size):
    """Return a search response of about `size` bytes, which repeats one result."""
    encoded = json.dumps(result).encode()
    return b'{"entitySearchResults":[%s]}' % b",".join([encoded] * (size // len(encoded)))


def test_clients_that_close_late_stay_silent_or_stop_half_way_occupy_no_slot(serve, connect):
    proxy = serve("threads = 1")
    for _ in range(45):
        assert b" 200 " in connect(proxy, GET % b"x" + b"Connection: close\r\n\r\n").recv(100)
    for sent in (b"", GET % b"x", b"POST /help HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n\r\na"):
        for _ in range(130):
            connect(proxy, sent)
    assert [proxy.get(path).status for path in ("/-/live", "/-/ready", PATH)] == [200] * 3


def test_probes_succeed_and_disconnected_clients_are_not_forwarded(
    serve, backend, connect, backend_resumed
):
    proxy = serve("threads = 16")
    forwarded = [connect(proxy, GET % b"x" + b"\r\n") for _ in range(16)]
    wait_for(lambda: proxy.gauge("in_flight") == 16)
    queued = [connect(proxy, GET % b"x" + b"\r\n") for _ in range(184)]
    wait_for(lambda: (proxy.gauge("in_flight"), proxy.gauge("queued")) == (16, 184))
    assert [proxy.get(path).status for path in ("/-/live", "/-/ready")] == [200, 200]
    for clients in (queued, forwarded):
        for client in clients:
            client.close()
        wait_for(lambda: proxy.gauge("queued") == 0)
    wait_for(lambda: proxy.gauge("in_flight") == proxy.gauge("queued") == 0)
    backend_resumed.set()
    assert proxy.get("/domain/last").status == 200
    assert [request.target for request in backend.requests].count(PATH) == 16
    assert proxy.log().count(" 499 ") == 200


def test_a_full_queue_rejects_a_new_request_and_serves_those_that_wait(
    serve, backend, connect, backend_resumed
):
    proxy = serve("threads = 1")
    clients = [connect(proxy, GET % b"x" + b"\r\n") for _ in range(65)]
    wait_for(lambda: proxy.gauge("queued") == 64)
    rejected = proxy.get(PATH)
    assert (rejected.json["errorCode"], rejected.headers["Retry-After"]) == (503, "2")
    assert rejected.headers["Access-Control-Allow-Origin"] == "*"
    assert len(backend.requests) == 1
    backend_resumed.set()
    assert all(b" 200 " in client.recv(100) for client in clients)


def test_a_wait_for_a_slot_ends_in_503_and_never_reaches_the_backend(
    serve, backend, connect, backend_resumed
):
    proxy = serve("threads = 1", timeout=1)
    clients = [connect(proxy, GET % b"x" + b"\r\n") for _ in range(20)]
    statuses = [client.recv(100).split()[1] for client in clients]
    assert statuses.count(b"504") == len(backend.requests) < 5
    assert statuses.count(b"503") == 20 - len(backend.requests)
    assert "too many requests are waiting for a backend slot" in proxy.log()


def test_an_access_function_that_blocks_delays_only_its_own_request(serve, tmp_path, connect):
    os.mkfifo(tmp_path / "fifo")
    (tmp_path / "rules.py").write_text(
        "def wait(subject):\n"
        "    if 'slow' in str(subject): open('fifo').close()\n"
        "    return None if type(subject) is dict else request_is_fine(subject)\n"
        "def request_is_fine(request): return request.remote_addr == '127.0.0.1'\n"
    )
    proxy = serve('[extensions.acme]\nvisible = "rules:wait"')
    slow = connect(proxy, GET % b"slow" + b"\r\n")
    wait_for(lambda: proxy.gauge("in_flight") == 1)
    assert proxy.get(PATH).status == 200
    (tmp_path / "fifo").write_text("")
    assert b" 200 " in slow.recv(100)


def test_a_transform_or_a_history_rule_that_blocks_delays_no_other_request(
    serve, backend, tmp_path, connect
):
    os.mkfifo(tmp_path / "never")
    (tmp_path / "rules.py").write_text("def wait(subject): open('never')")
    proxy = serve(
        'threads = 2\n[history]\ndatabase = "sqlite:///h.db"\nmay_read = "rules:wait"\n'
        '[extensions.a]\ntype = "maturity"\nversions = [{version = "a-1.0", default = true},'
        ' {version = "a-0.1", transform = "rules:wait"}]'
    )
    backend.respond_with(domain(a="x" * 200_000))
    for target in [b"/domain/x?versioning=a-0.1", b"/history/domain/x"] * 6:
        connect(proxy, b"GET %s HTTP/1.1\r\nHost: a\r\n\r\n" % target)
    wait_for(lambda: len(backend.requests) == 6)
    assert proxy.get(PATH).status == 200


def test_large_searches_share_the_memory_budget(serve, backend):
    # Many short values take the most memory to convert, and a few long ones take the least time.
    bodies = {
        "dense": build_search(entity(*[text_property("email", "a@oak.example")] * 40), 30 * MIB),
        "sparse": build_search(entity(text_property("fn", "a" * 30_000)), 30 * MIB),
    }
    head = b"HTTP/1.1 200 OK\r\nContent-Type: %s\r\nContent-Length: %d\r\n\r\n"
    may_finish = threading.Event()

    def handle(handler):
        name = handler.target.partition("fn=")[2]
        handler.wfile.write(head % (RDAP.encode(), len(bodies[name])) + bodies[name][:100])
        may_finish.wait(60)
        if name == "sparse":  # The dense searches are rewritten first, while the budget is full.
            time.sleep(0.2)
        handler.wfile.write(bodies[name][100:])

    def count_cards(name):
        with socket.create_connection(("127.0.0.1", proxy.port), timeout=120) as connection:
            connection.sendall(b"GET /entities?jscard=1&fn=%s HTTP/1.0\r\n\r\n" % name.encode())
            with connection.makefile("rb") as stream:
                return stream.read().count(b'"jscard":')

    proxy, backend.handle = serve(), handle
    names = ["dense"] * 2 + ["sparse"] * 6
    with ThreadPoolExecutor(len(names)) as pool:
        dense_counts = pool.map(count_cards, names[:2])
        wait_for(lambda: proxy.gauge("memory_used_bytes") >= 2 * len(bodies["dense"]))
        sparse_counts = pool.map(count_cards, names[2:])
        wait_for(lambda: proxy.gauge("queued") > 0)
        may_finish.set()
        assert proxy.gauge("memory_used_bytes") <= proxy.gauge("memory_budget_bytes")
        assert proxy.get("/-/live").status == 200
        expected = [bodies[name].count(b"vcardArray") for name in names]
        assert [*dense_counts, *sparse_counts] == expected
    assert proxy.peak_mebibytes() < 700
    wait_for(lambda: proxy.gauge("memory_used_bytes") == 0)


def test_bodies_of_unknown_length_take_only_the_memory_that_they_need(serve, backend):
    proxy, body = serve(), json.dumps(domain(port43="x" * 5 * MIB)).encode()
    head = b"HTTP/1.1 200 OK\r\nContent-Type: application/json\r\n\r\n"
    backend.handle = lambda handler: handler.send_and_close(head + body)
    with ThreadPoolExecutor(60) as pool:
        assert set(pool.map(lambda _: proxy.get(PATH).status, range(60))) == {200}
    wait_for(lambda: proxy.gauge("memory_used_bytes") == 0)


def test_clients_that_do_not_read_lose_their_memory_to_one_that_waits(serve, backend, connect):
    proxy = serve(timeout=12)
    backend.respond_with(domain(port43="x" * 30 * MIB))
    for _ in range(6):
        connect(proxy, GET % b"x" + b"\r\n", receive_buffer=4096)
    wait_for(lambda: proxy.log().count(" 200 ") == 6)
    assert proxy.gauge("memory_used_bytes") >= 180 * MIB
    assert len(proxy.get(PATH).json["port43"]) == 30 * MIB
    assert "a slow client's response was aborted" in proxy.log()


def test_unfinished_uploads_are_not_buffered_and_keep_no_lookup_waiting(serve, backend, connect):
    proxy = serve("threads = 36")
    backend.reads_bodies = False
    backend.handle = lambda handler: handler.reply(
        domain(port43=sum(map(len, handler.request_body())))
    )
    for _ in range(36):
        upload = connect(proxy, b"PUT /f HTTP/1.1\r\nHost: a\r\nContent-Length: 32000000\r\n\r\n")
        upload.sendall(bytes(31_000_000))
    assert proxy.get(PATH).status == 200
    assert proxy.peak_mebibytes() < 200
    upload.sendall(bytes(1_000_000))
    assert b" 200 " in upload.recv(100)


def test_open_streams_keep_no_lookup_waiting(serve, backend, connect, backend_resumed):
    def handle(handler):
        if "events" not in handler.target:
            return handler.reply(domain())
        handler.send_and_close(b"HTTP/1.1 200 OK\r\nContent-Type: text/event-stream\r\n\r\n:\n")
        return backend_resumed.wait(60)

    proxy, backend.handle = serve("threads = 1"), handle
    listeners = [connect(proxy, GET % b"events" + b"\r\n") for _ in range(5)]
    wait_for(lambda: proxy.gauge("streams") == 5)
    assert proxy.get(PATH).status == 200
    for listener in listeners:
        listener.close()
    wait_for(lambda: proxy.gauge("streams") == 0)


def test_serve_raises_its_limit_of_open_files(processes, backend, server, connect):
    port = free_port()
    serve_command = f"{BIN}/rdap-negotiator serve --backend {backend.url} --bind 127.0.0.1:{port}"
    command = f"ulimit -S -n 1024; exec {serve_command} --workers 1 --server {server}"
    proxy = processes.start(["bash", "-c", command], port)
    for _ in range(1200):
        assert b" 200 " in connect(proxy, b"GET /-/live HTTP/1.1\r\nHost: a\r\n\r\n").recv(1000)
    assert proxy.get(PATH).status == 200


def test_a_stop_finishes_requests_and_records_history_despite_idle_connections(
    serve, processes, backend, connect, backend_resumed
):
    history = '[history]\ndatabase = "sqlite:///h.db"\nfetches_per_second = 0.001'
    proxy = serve(history)
    backend.handle = lambda handler: (
        ("last" not in handler.target or backend_resumed.wait(60))
        and handler.reply(domain(ldhName=handler.target[8:]))
    )
    assert b" 200 " in connect(proxy, GET % b"first" + b"\r\n").recv(100)
    connect(proxy)
    last = connect(proxy, GET % b"last" + b"\r\n")
    wait_for(lambda: proxy.gauge("in_flight") == 1 and "last" in str(backend.requests))
    proxy.process.send_signal(signal.SIGTERM)
    wait_for(lambda: any(word in proxy.log() for word in ("signal: term", "Stopping")))
    time.sleep(0.2)  # gunicorn's master logs the signal before it passes it on.
    backend_resumed.set()
    assert b" 200 " in last.recv(100)
    assert proxy.process.wait(40) == 0
    assert serve(history).get("/history/domain/last").status == 200
