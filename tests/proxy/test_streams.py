"""Bodies that are not RDAP are streamed, in both directions. `proxy` buffers at most 2 MiB."""

import hashlib
import http.client
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from tests.support.samples import domain
from tests.support.sockets import wait_for

MIB = 2**20
CHUNKED = b"HTTP/1.1 200 OK\r\nContent-Type: %s\r\nTransfer-Encoding: chunked\r\n\r\n"


@pytest.fixture
def connection(proxy):
    with closing(http.client.HTTPConnection("127.0.0.1", proxy.port, timeout=30)) as client:
        yield client


@pytest.mark.parametrize("path", ["/zone.txt", "/zone_files/1", "/domain/x"])
def test_a_large_file_passes(proxy, path):
    body = bytes(range(1, 256)) * (40 * MIB // 255)
    proxy.backend.respond_with(body, 200, "application/octet-stream")
    assert proxy.get(path).body == body
    head = proxy.get(path, method="HEAD")
    assert (head.status, head.headers["Content-Length"]) == (200, str(len(body)))


def test_each_event_arrives_before_the_next_is_written_for_longer_than_the_timeout(proxy):
    content_types = {
        "/events": b"text/event-stream",
        "/domains": b"text/plain",
        "/live_feed": b"application/json",
    }
    received = {path: threading.Semaphore(0) for path in content_types}

    def send_events(handler):
        path = handler.target.removeprefix("/base")
        handler.wfile.write(CHUNKED % content_types[path])
        for _ in range(5):
            handler.wfile.write(b'8\r\n{"a":1}\n\r\n')
            received[path].acquire(timeout=30)
            time.sleep(0.4)
        handler.wfile.write(b"0\r\n\r\n")

    def read_events(path):
        with closing(http.client.HTTPConnection("127.0.0.1", proxy.port, timeout=30)) as client:
            client.request("GET", path)
            response = client.getresponse()
            for _ in range(5):
                assert response.read(8) == b'{"a":1}\n', path
                received[path].release()
            assert response.read() == b"", path

    proxy.backend.handle = send_events
    with ThreadPoolExecutor(len(content_types)) as pool:
        list(pool.map(read_events, content_types))


@pytest.mark.parametrize(("pause", "cause"), [(0, "502 cut_short"), (4, "504 timeout")])
def test_a_stream_that_is_cut_short_or_falls_silent_ends_the_connection(
    proxy, connection, pause, cause
):
    has_begun = threading.Event()

    def handle(handler):
        handler.send_and_close(CHUNKED % b"text/plain" + b"2\r\nab\r\n")
        has_begun.wait(30)
        time.sleep(pause)

    proxy.backend.handle = handle
    connection.request("GET", "/zone.txt")
    response = connection.getresponse()
    has_begun.set()
    with pytest.raises((http.client.IncompleteRead, ConnectionResetError)):
        response.read()
    (line,) = [line for line in proxy.log().splitlines() if " info " not in line]
    assert cause in line


def test_a_client_that_does_not_read_puts_back_pressure_on_the_backend(proxy):
    written, has_ended = [], threading.Event()

    def send_endlessly(handler):
        handler.send_and_close(b"HTTP/1.1 200 OK\r\nContent-Type: text/plain\r\n\r\n")
        handler.connection.settimeout(2)
        try:
            while len(written) < 500:
                written.append(handler.wfile.write(b"a" * MIB))
        finally:
            has_ended.set()

    proxy.backend.handle = send_endlessly
    with socket.create_connection(("127.0.0.1", proxy.port)) as client:
        client.sendall(b"GET /zone.txt HTTP/1.1\r\nHost: a\r\n\r\n")
        assert has_ended.wait(60)
    assert len(written) < 60


@pytest.mark.parametrize("has_length", [True, False])
def test_a_large_upload_passes(proxy, connection, has_length):
    def handle(handler):
        digest = hashlib.sha256()
        for chunk in handler.request_body():
            digest.update(chunk)
        handler.reply(digest.digest(), 200, "a/b")

    proxy.backend.reads_bodies, proxy.backend.handle = False, handle
    chunks = [bytes([number]) * MIB for number in range(40)]
    connection.request(
        "PUT", "/files/1", chunks, {"Content-Length": 40 * MIB} if has_length else {}
    )
    assert connection.getresponse().read() == hashlib.sha256(b"".join(chunks)).digest()


def test_a_connection_that_was_not_read_to_its_end_is_not_reused(proxy):
    forged = b"HTTP/1.1 200 OK\r\nContent-Length: 6\r\n\r\nforged"
    for first_handler in (
        lambda handler: handler.reply(b"a" * 8 * MIB, 200, "text/plain"),
        lambda handler: handler.wfile.write(
            b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nab" + forged
        ),
    ):
        proxy.backend.handle = first_handler
        assert proxy.get("/domain/x", method="HEAD").status == 200
        proxy.backend.respond_with(domain())
        assert proxy.get("/domain/x").json["ldhName"] == "oak.example"
        first, second = wait_for(lambda: proxy.backend.requests[-2:])
        assert first.connection is not second.connection


def test_a_long_bearer_token_passes_and_a_long_response_head_is_rejected(proxy):
    token = "Bearer " + "a" * 9500
    assert proxy.get("/domain/x", {"Authorization": token}).status == 200
    assert proxy.backend.requests[0].headers["Authorization"] == token
    proxy.backend.respond_with(domain(), headers={f"X-{n}": "a" * 4000 for n in range(20)})
    assert proxy.get("/domain/x").json["errorCode"] == 502


@pytest.mark.parametrize("status", [200, 401])
def test_an_early_response_reaches_a_client_that_is_still_sending(proxy, status):
    proxy.backend.reads_bodies = False
    proxy.backend.handle = lambda handler: (
        handler.send_and_close(b"HTTP/1.1 %d No\r\nContent-Length: 2\r\n\r\nno" % status)
        or handler.rfile.read(8 * MIB)
    )
    response = proxy.get("/files/1", method="POST", body=bytes(8 * MIB))
    assert (response.status, response.body) == (status, b"no")


def test_a_slow_but_steady_client_does_not_time_out(proxy):
    proxy.backend.respond_with(bytes(6 * MIB), 200, "a/b")
    with socket.socket() as client:
        client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 65536)
        client.connect(("127.0.0.1", proxy.port))
        client.sendall(b"GET /zone.bin HTTP/1.0\r\n\r\n")
        with client.makefile("rb") as stream:
            size = 0
            for _ in range(25):  # Well past the timeout of 1.5 s.
                size += len(stream.read(50_000))
                time.sleep(0.1)
            assert size + len(stream.read()) > 6 * MIB


def test_an_http_1_0_client_with_keep_alive_sees_the_end_of_a_stream(proxy):
    proxy.backend.handle = lambda handler: handler.send_and_close(
        CHUNKED % b"a/b" + b"2\r\nab\r\n0\r\n\r\n"
    )
    with socket.create_connection(("127.0.0.1", proxy.port), timeout=30) as client:
        client.sendall(b"GET /zone.txt HTTP/1.0\r\nConnection: keep-alive\r\n\r\n")
        response = http.client.HTTPResponse(client)
        response.begin()
        assert response.read() == b"ab"
        assert "close" in response.headers["Connection"]


def test_an_http_1_0_client_is_told_whether_its_connection_stays_open(proxy):
    with socket.create_connection(("127.0.0.1", proxy.port), timeout=30) as client:
        for start, status in [(b"GET /domain/x", 200), (b"GET /-/live", 200), (b"TRACE /", 501)]:
            client.sendall(
                start + b" HTTP/1.0\r\nConnection: Keep-Alive\r\nMax-Forwards: 0\r\n\r\n"
            )
            response = http.client.HTTPResponse(client)
            response.begin()
            assert (response.status, bool(response.read())) == (status, status == 200)
            if response.headers.get_all("Connection") != ["keep-alive"]:
                assert client.recv(1) == b""
                break


def test_a_doubled_transfer_encoding_is_read_and_its_connection_is_not_reused(proxy):
    head = b"HTTP/1.1 200 OK\r\n" + b"Transfer-Encoding: chunked\r\n" * 2 + b"\r\n"
    proxy.backend.handle = lambda handler: handler.wfile.write(head + b"2\r\nab\r\n0\r\n\r\n")
    assert [proxy.get("/zone.txt").body for _ in range(2)] == [b"ab"] * 2
    first, second = proxy.backend.requests
    assert first.connection is not second.connection


@pytest.mark.parametrize(
    ("status", "content_type", "template"),
    [
        (302, "text/html", '<a href="%s/help">'),
        (200, "application/json", '{"objectClassName":"","href":"%s/help"}'),
    ],
)
def test_a_body_of_unknown_length_gets_public_links_too(proxy, status, content_type, template):
    raw = f"HTTP/1.1 {status} OK\r\nContent-Type: {content_type}\r\n\r\n"
    raw += template % f"{proxy.backend.url}/base"
    proxy.backend.handle = lambda handler: handler.send_and_close(raw.encode())
    assert proxy.get("/lookup").body.decode() == template % proxy.url
