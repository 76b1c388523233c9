"""Each way in which a backend can fail gives one RDAP error and one log line."""

import gzip
import socket
import struct
import time

import pytest

from tests.support.samples import RDAP, accept_exts

PATH = "/domain/x"
HEAD = f"HTTP/1.1 200 OK\r\nContent-Type: {RDAP}\r\n".encode()


def send_raw(data):
    return lambda handler: handler.send_and_close(data)


def reset_connection(handler):
    handler.send_and_close(HEAD + b"\r\n{")
    handler.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    handler.rfile.close()
    handler.connection.close()


def send_slowly(handler):
    handler.send_and_close(HEAD + b"Content-Length: 50\r\n\r\n")
    for _ in range(50):
        handler.wfile.write(b" ")
        time.sleep(0.1)


def send_endlessly(handler):
    handler.send_and_close(HEAD + b"\r\n")
    for _ in range(2000):
        handler.wfile.write(b" " * 65536)


def send_as_gzip(body):
    return lambda handler: handler.reply(body, headers={"Content-Encoding": "gzip"})


# The backend's handler, and the status and cause of the error.
FAILURES = {
    "no response": (send_raw(b""), 502, "reset"),
    "reset": (reset_connection, 502, "reset"),
    "not http": (send_raw(b"220 mail ready\r\n"), 502, "bad_answer"),
    "short of its length": (send_raw(HEAD + b"Content-Length: 9\r\n\r\n{}"), 502, "cut_short"),
    "short of its last chunk": (
        send_raw(HEAD + b"Transfer-Encoding: chunked\r\n\r\n2\r\n{}\r\n"),
        502,
        "cut_short",
    ),
    "closed inside the json": (send_raw(HEAD + b'\r\n{"objectClassName": "dom'), 502, "cut_short"),
    "closed inside the head": (send_raw(HEAD + b"X-Half: "), 502, "cut_short"),
    "short gzip": (send_as_gzip(gzip.compress(b"{}")[:-4]), 502, "cut_short"),
    "broken gzip": (send_as_gzip(b"not gzip"), 502, "bad_coding"),
    "slow": (lambda handler: time.sleep(4), 504, "timeout"),
    "dripping": (send_slowly, 504, "timeout"),
    "declared too large": (
        send_raw(HEAD + b"Content-Length: 9999999999\r\n\r\n"),
        502,
        "too_large",
    ),
    "endless": (send_endlessly, 502, "too_large"),
    "large once decoded": (send_as_gzip(gzip.compress(b" " * 2**22)), 502, "too_large"),
    "deep": (lambda handler: handler.reply(b'{"a":' * 300 + b"1" + b"}" * 300), 502, "too_deep"),
}


def error_lines(proxy):
    return [line for line in proxy.log().splitlines() if " info " not in line]


@pytest.mark.parametrize("name", FAILURES)
def test_a_failure_gives_an_rdap_error_and_one_log_line_and_the_proxy_recovers(proxy, name):
    proxy.backend.handle, status, cause = FAILURES[name]
    response = proxy.get(PATH)
    assert (response.status, response.json["errorCode"], response.headers["Content-Type"]) == (
        status,
        status,
        RDAP,
    )
    assert "127.0.0.1" not in response.body.decode() + str(response.headers)
    (line,) = error_lines(proxy)
    assert f" error {status} {cause}: " in line
    proxy.backend.reset()
    assert proxy.get(PATH).status == 200


def test_too_many_hints_or_too_long_a_body_is_rejected_before_the_backend(proxy):
    assert proxy.get(PATH, accept_exts(*"a" * 257)).json["errorCode"] == 400
    assert proxy.get(PATH, method="POST", body=b"x" * (2**21 + 1)).json["errorCode"] == 413
    assert len(error_lines(proxy)) == 2
    assert proxy.backend.requests == []
    assert proxy.get(PATH).status == 200


def test_input_cannot_forge_a_log_line_or_a_header(proxy):
    proxy.backend.respond_with(b"", 302, None, {"Location": "/a\x0bb", "Bad Name": "x"})
    response = proxy.get(
        "/entity/a%0Aerror%20forged?versioning=a%0Ab&fn=Ann", {"Authorization": "Bearer hush"}
    )
    assert (response.status, response.headers["Location"]) == (302, "/a b")
    (line,) = proxy.log().splitlines()
    assert " GET /entity/a%0Aerror%20forged 302 asked=a,b " in line
    assert "Ann" not in line
    assert "hush" not in line
