"""No client, and no backend, can stall a worker. Each test waits for events, and none is timed."""

import json
import os
import resource
import signal
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.processes import BIN
from tests.support.samples import domain, entity, text
from tests.support.sockets import fetch, free_port, wait_for

PATH = "/domain/x"
GET = b"GET /domain/%s HTTP/1.1\r\nHost: a\r\n"
MIB = 2**20

pytestmark = pytest.mark.parametrize("server", ["gunicorn", "granian"], indirect=True)


@pytest.fixture
def serve(processes, backend, server):
    def start(top="", timeout=60):
        port = free_port()
        config = f'{top}\n[proxy]\ntimeout = {timeout}\n[metrics]\nbind = "127.0.0.1:{port}"'
        proxy = processes.serve(backend.url, config, server=server)

        def level(name):
            families = text_string_to_metric_families(fetch(port, "/metrics").body.decode())
            samples = [sample for family in families for sample in family.samples]
            return sum(it.value for it in samples if it.name == f"rdap_negotiator_{name}")

        proxy.level = level
        return proxy

    return start


@pytest.fixture
def connect():
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, 4096)), hard))
    with ExitStack() as stack:

        def open_one(proxy, sent=b"", buffer=None):
            connection = stack.enter_context(socket.socket())
            if buffer:
                connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, buffer)
            connection.settimeout(30)
            connection.connect(("127.0.0.1", proxy.port))
            connection.sendall(sent)
            return connection

        yield open_one


@pytest.fixture
def stalled(backend):
    """The backend answers only help, until this is set."""
    released = threading.Event()

    def handle(handler):
        if handler.target != "/help":
            released.wait(60)
        handler.reply(domain())

    backend.handle = handle
    yield released
    released.set()


def search(size):
    result = json.dumps(entity(*[text("email", "a@oak.example")] * 40)).encode()
    return b'{"entitySearchResults":[%s]}' % b",".join([result] * (size // len(result)))


def test_clients_that_close_late_stay_silent_or_stop_half_way_hold_nothing(serve, connect):
    proxy = serve("threads = 1")
    for _ in range(45):
        assert b" 200 " in connect(proxy, GET % b"x" + b"Connection: close\r\n\r\n").recv(100)
    for sent in (b"", GET % b"x", b"POST /help HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n\r\na"):
        for _ in range(130):
            connect(proxy, sent)
    assert [proxy.get(path).status for path in ("/-/live", "/-/ready", PATH)] == [200] * 3


def test_probes_answer_and_departed_clients_are_not_forwarded(serve, backend, connect, stalled):
    proxy = serve("threads = 16")
    clients = [connect(proxy, GET % b"x" + b"\r\n") for _ in range(200)]
    wait_for(lambda: (proxy.level("in_flight"), proxy.level("queued")) == (16, 184))
    assert [proxy.get(path).status for path in ("/-/live", "/-/ready")] == [200, 200]
    for each in reversed(clients):
        each.close()
    wait_for(lambda: proxy.level("in_flight") == proxy.level("queued") == 0)
    stalled.set()
    assert proxy.get("/domain/last").status == 200
    assert [each.target for each in backend.requests].count(PATH) == 16
    assert proxy.log().count(" 499 ") == 200


def test_past_the_queue_a_request_is_refused_and_the_rest_keep_their_turn(
    serve, backend, connect, stalled
):
    proxy = serve("threads = 1")
    clients = [connect(proxy, GET % b"x" + b"\r\n") for _ in range(65)]
    wait_for(lambda: proxy.level("queued") == 64)
    refused = proxy.get(PATH)
    assert (refused.json["errorCode"], refused.headers["Retry-After"]) == (503, "2")
    assert refused.headers["Access-Control-Allow-Origin"] == "*"
    assert len(backend.requests) == 1
    stalled.set()
    assert all(b" 200 " in each.recv(100) for each in clients)


def test_waiting_counts_against_the_timeout(serve, backend, stalled):
    proxy = serve("threads = 1", timeout=1)
    with ThreadPoolExecutor(20) as pool:
        assert {each.status for each in pool.map(proxy.get, [PATH] * 20)} == {504}
    assert "waited 1 s for a place at the backend" in proxy.log()


def test_a_function_that_blocks_holds_only_its_own_request(serve, tmp_path, connect):
    os.mkfifo(tmp_path / "turn")
    (tmp_path / "rules.py").write_text(
        "def wait(subject):\n"
        "    if 'slow' in str(subject): open('turn').close()\n"
        "    return None if type(subject) is dict else request_is_fine(subject)\n"
        "def request_is_fine(request): return request.remote_addr == '127.0.0.1'\n"
    )
    proxy = serve('[extensions.acme]\nvisible = "rules:wait"')
    slow = connect(proxy, GET % b"slow" + b"\r\n")
    wait_for(lambda: proxy.level("in_flight") == 1)
    assert proxy.get(PATH).status == 200
    (tmp_path / "turn").write_text("")
    assert b" 200 " in slow.recv(100)


def test_a_transform_or_a_history_rule_that_blocks_holds_no_other_request(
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


def test_large_searches_share_a_budget(serve, backend):
    proxy, body = serve(), search(30 * MIB)
    backend.respond_with(body)

    def count_cards(_):
        with socket.create_connection(("127.0.0.1", proxy.port), timeout=120) as connection:
            connection.sendall(b"GET /entities?jscard=1 HTTP/1.0\r\n\r\n")
            return connection.makefile("rb").read().count(b'"jscard":')

    with ThreadPoolExecutor(8) as pool:
        counts = pool.map(count_cards, range(8))
        wait_for(lambda: proxy.level("queued") > 0)
        assert proxy.level("memory_used_bytes") <= proxy.level("memory_budget_bytes")
        assert proxy.get("/-/live").status == 200
        assert set(counts) == {body.count(b"vcardArray")}
    assert proxy.peak_mebibytes() < 700
    wait_for(lambda: proxy.level("memory_used_bytes") == 0)


def test_bodies_of_unknown_length_take_only_the_memory_that_they_need(serve, backend):
    proxy, body = serve(), json.dumps(domain(port43="x" * 5 * MIB)).encode()
    head = b"HTTP/1.1 200 OK\r\nContent-Type: application/json\r\n\r\n"
    backend.handle = lambda handler: handler.send_and_close(head + body)
    with ThreadPoolExecutor(60) as pool:
        assert set(pool.map(lambda _: proxy.get(PATH).status, range(60))) == {200}
    wait_for(lambda: proxy.level("memory_used_bytes") == 0)


def test_clients_that_do_not_read_lose_their_memory_to_one_that_waits(serve, backend, connect):
    proxy = serve(timeout=12)
    backend.respond_with(domain(port43="x" * 30 * MIB))
    for _ in range(6):
        connect(proxy, GET % b"x" + b"\r\n", buffer=4096)
    wait_for(lambda: proxy.log().count(" 200 ") == 6)
    assert proxy.level("memory_used_bytes") >= 180 * MIB
    assert len(proxy.get(PATH).json["port43"]) == 30 * MIB
    assert "a slow client's answer was cut" in proxy.log()


def test_unfinished_uploads_are_not_held_and_keep_no_lookup_waiting(serve, backend, connect):
    proxy = serve("threads = 36")
    backend.reads_bodies = False
    backend.handle = lambda it: it.reply(domain(port43=sum(map(len, it.request_body()))))
    for _ in range(36):
        upload = connect(proxy, b"PUT /f HTTP/1.1\r\nHost: a\r\nContent-Length: 32000000\r\n\r\n")
        upload.sendall(bytes(31_000_000))
    assert proxy.get(PATH).status == 200
    assert proxy.peak_mebibytes() < 200
    upload.sendall(bytes(1_000_000))
    assert b" 200 " in upload.recv(100)


def test_open_streams_keep_no_lookup_waiting(serve, backend, connect, stalled):
    def handle(handler):
        if "events" not in handler.target:
            return handler.reply(domain())
        handler.send_and_close(b"HTTP/1.1 200 OK\r\nContent-Type: text/event-stream\r\n\r\n:\n")
        return stalled.wait(60)

    proxy, backend.handle = serve("threads = 1"), handle
    listeners = [connect(proxy, GET % b"events" + b"\r\n") for _ in range(5)]
    wait_for(lambda: proxy.level("streams") == 5)
    assert proxy.get(PATH).status == 200
    for each in listeners:
        each.close()
    wait_for(lambda: proxy.level("streams") == 0)


def test_serve_raises_its_limit_of_open_files(processes, backend, server, connect):
    port = free_port()
    serve = f"{BIN}/rdap-negotiator serve --backend {backend.url} --bind 127.0.0.1:{port}"
    command = f"ulimit -S -n 1024; exec {serve} --workers 1 --server {server}"
    proxy = processes.start(["bash", "-c", command], port)
    for _ in range(1200):
        assert b" 200 " in connect(proxy, b"GET /-/live HTTP/1.1\r\nHost: a\r\n\r\n").recv(1000)
    assert proxy.get(PATH).status == 200


def test_a_stop_ends_requests_and_records_history_beside_idle_connections(
    serve, processes, backend, connect, stalled
):
    history = '[history]\ndatabase = "sqlite:///h.db"\nfetches_per_second = 0.001'
    proxy = serve(history)
    backend.handle = lambda it: (
        ("last" not in it.target or stalled.wait(60)) and it.reply(domain(ldhName=it.target[8:]))
    )
    assert b" 200 " in connect(proxy, GET % b"first" + b"\r\n").recv(100)
    connect(proxy)
    last = connect(proxy, GET % b"last" + b"\r\n")
    wait_for(lambda: proxy.level("in_flight") == 1 and "last" in str(backend.requests))
    proxy.process.send_signal(signal.SIGTERM)
    wait_for(lambda: any(word in proxy.log() for word in ("shutting down", "Stopping")))
    stalled.set()
    assert b" 200 " in last.recv(100)
    assert proxy.process.wait(40) == 0
    assert serve(history).get("/history/domain/last").status == 200
