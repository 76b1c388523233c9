"""What is not RDAP passes as it comes, in both directions. `proxy` holds bodies of 2 MiB."""

import hashlib
import http.client
import socket
import ssl
import threading
import time
from contextlib import closing, nullcontext

import pytest
import trustme

from tests.support.samples import domain
from tests.support.sockets import SocketBackend, wait_for

MIB = 2**20
CHUNKED = b"HTTP/1.1 200 OK\r\nContent-Type: %s\r\nTransfer-Encoding: chunked\r\n\r\n"


@pytest.fixture
def connection(proxy):
    with closing(http.client.HTTPConnection("127.0.0.1", proxy.port, timeout=30)) as opened:
        yield opened


@pytest.mark.parametrize("path", ["/zone.txt", "/zone_files/1", "/domain/x"])
def test_a_large_file_passes(proxy, path):
    body = bytes(range(1, 256)) * (40 * MIB // 255)
    proxy.backend.respond_with(body, 200, "application/octet-stream")
    assert proxy.get(path).body == body
    head = proxy.get(path, method="HEAD")
    assert (head.status, head.headers["Content-Length"]) == (200, str(len(body)))


@pytest.mark.parametrize(
    ("path", "label"),
    [
        ("/events", b"text/event-stream"),
        ("/domains", b"text/plain"),
        ("/live_feed", b"application/json"),
    ],
)
def test_each_event_comes_before_the_next_is_written_for_longer_than_the_timeout(
    proxy, connection, path, label
):
    seen = threading.Semaphore(0)

    def events(handler):
        handler.wfile.write(CHUNKED % label)
        for _ in range(5):
            handler.wfile.write(b'8\r\n{"a":1}\n\r\n')
            seen.acquire(timeout=30)
            time.sleep(0.4)
        handler.wfile.write(b"0\r\n\r\n")

    proxy.backend.handle = events
    connection.request("GET", path)
    answer = connection.getresponse()
    for _ in range(5):
        assert answer.read(8) == b'{"a":1}\n'
        seen.release()
    assert answer.read() == b""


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
    answer = connection.getresponse()
    has_begun.set()
    with pytest.raises((http.client.IncompleteRead, ConnectionResetError)):
        answer.read()
    (line,) = [each for each in proxy.log().splitlines() if " info " not in each]
    assert cause in line


def test_a_client_that_does_not_read_holds_the_backend_back(proxy):
    written, has_ended = [], threading.Event()

    def endless(handler):
        handler.send_and_close(b"HTTP/1.1 200 OK\r\nContent-Type: text/plain\r\n\r\n")
        handler.connection.settimeout(5)
        try:
            while len(written) < 500:
                written.append(handler.wfile.write(b"a" * MIB))
        finally:
            has_ended.set()

    proxy.backend.handle = endless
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
    pieces = [bytes([n]) * MIB for n in range(40)]
    connection.request(
        "PUT", "/files/1", pieces, {"Content-Length": 40 * MIB} if has_length else {}
    )
    assert connection.getresponse().read() == hashlib.sha256(b"".join(pieces)).digest()


def test_a_connection_that_was_not_read_to_its_end_is_not_used_again(proxy):
    forged = b"HTTP/1.1 200 OK\r\nContent-Length: 6\r\n\r\nforged"
    for first in (
        lambda it: it.reply(b"a" * 8 * MIB, 200, "text/plain"),
        lambda it: it.wfile.write(b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nab" + forged),
    ):
        proxy.backend.handle = first
        assert proxy.get("/domain/x", method="HEAD").status == 200
        proxy.backend.respond_with(domain())
        assert proxy.get("/domain/x").json["ldhName"] == "oak.example"
        one, other = wait_for(lambda: proxy.backend.requests[-2:])
        assert one.connection is not other.connection


def test_a_long_bearer_token_passes_and_a_long_head_is_refused(proxy):
    token = "Bearer " + "a" * 9500
    assert proxy.get("/domain/x", {"Authorization": token}).status == 200
    assert proxy.backend.requests[0].headers["Authorization"] == token
    proxy.backend.respond_with(domain(), headers={f"X-{n}": "a" * 4000 for n in range(20)})
    assert proxy.get("/domain/x").json["errorCode"] == 502


@pytest.mark.parametrize("status", [200, 401])
def test_an_early_answer_reaches_a_client_that_is_still_sending(proxy, status):
    proxy.backend.reads_bodies = False
    proxy.backend.handle = lambda it: (
        it.send_and_close(b"HTTP/1.1 %d No\r\nContent-Length: 2\r\n\r\nno" % status)
        or it.rfile.read(8 * MIB)
    )
    answer = proxy.get("/files/1", method="POST", body=bytes(8 * MIB))
    assert (answer.status, answer.body) == (status, b"no")


def test_a_slow_but_steady_client_is_not_silent(proxy):
    proxy.backend.respond_with(bytes(6 * MIB), 200, "a/b")
    with socket.socket() as client:
        client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 65536)
        client.connect(("127.0.0.1", proxy.port))
        client.sendall(b"GET /zone.bin HTTP/1.0\r\n\r\n")
        stream, size = client.makefile("rb"), 0
        for _ in range(40):
            size += len(stream.read(50_000))
            time.sleep(0.1)
        assert size + len(stream.read()) > 6 * MIB


def test_an_old_client_that_wants_to_stay_still_sees_a_streams_end(proxy):
    proxy.backend.handle = lambda it: it.send_and_close(CHUNKED % b"a/b" + b"2\r\nab\r\n0\r\n\r\n")
    with socket.create_connection(("127.0.0.1", proxy.port), timeout=30) as client:
        client.sendall(b"GET /zone.txt HTTP/1.0\r\nConnection: keep-alive\r\n\r\n")
        answer = http.client.HTTPResponse(client)
        answer.begin()
        assert answer.read() == b"ab"


@pytest.mark.parametrize("is_announced", [True, False])
def test_under_tls_a_body_ends_only_where_the_backend_says_so(
    processes, tmp_path, server, is_announced
):
    def handle(handler):
        handler.send_and_close(b"HTTP/1.1 200 OK\r\nContent-Type: a/b\r\n\r\n" + bytes(6 * MIB))
        if is_announced:
            handler.connection.unwrap()

    authority, tls = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("localhost").configure_cert(tls)
    with SocketBackend(tls=tls) as backend:
        backend.handle, url = handle, backend.url.replace("127.0.0.1", "localhost")
        proxy = processes.serve(url, '[proxy]\nca_file = "ca.pem"', server=server)
        for _ in range(5):
            with nullcontext() if is_announced else pytest.raises(http.client.IncompleteRead):
                assert len(proxy.get("/zone.bin").body) == 6 * MIB


@pytest.mark.parametrize(
    ("status", "label", "written"),
    [
        (302, "text/html", '<a href="%s/help">'),
        (200, "application/json", '{"objectClassName":"","href":"%s/help"}'),
    ],
)
def test_a_body_of_unknown_length_gets_public_links_too(proxy, status, label, written):
    raw = f"HTTP/1.1 {status} OK\r\nContent-Type: {label}\r\n\r\n"
    raw += written % f"{proxy.backend.url}/base"
    proxy.backend.handle = lambda handler: handler.send_and_close(raw.encode())
    assert proxy.get("/lookup").body.decode() == written % proxy.url
