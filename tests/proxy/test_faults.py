import gzip
import signal
import socket
import struct
import threading
import time
from collections import Counter
from contextlib import contextmanager

import pytest
import requests

from tests.support.processes import BIN
from tests.support.samples import RDAP, accept_exts
from tests.support.sockets import free_port, wait_for

PATH = "/domain/x"
HEAD = f"HTTP/1.1 200 OK\r\nContent-Type: {RDAP}\r\n".encode()


def raw(data):
    return lambda handler: handler.send_and_close(data)


def reset(handler):
    handler.send_and_close(HEAD + b"\r\n{")
    handler.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    handler.rfile.close()
    handler.connection.close()


def drip(handler):
    handler.send_and_close(HEAD + b"Content-Length: 50\r\n\r\n")
    for _ in range(50):
        handler.wfile.write(b" ")
        time.sleep(0.1)


def endless(handler):
    handler.send_and_close(HEAD + b"\r\n")
    for _ in range(2000):
        handler.wfile.write(b" " * 65536)


def gzipped(body):
    return lambda handler: handler.reply(body, headers={"Content-Encoding": "gzip"})


FAULTS = {
    "no answer": (raw(b""), 502, "reset"),
    "reset": (reset, 502, "reset"),
    "not http": (raw(b"220 mail ready\r\n"), 502, "bad_answer"),
    "short of its length": (raw(HEAD + b"Content-Length: 9\r\n\r\n{}"), 502, "cut_short"),
    "short of its last chunk": (
        raw(HEAD + b"Transfer-Encoding: chunked\r\n\r\n2\r\n{}\r\n"),
        502,
        "cut_short",
    ),
    "closed inside the json": (raw(HEAD + b'\r\n{"objectClassName": "dom'), 502, "cut_short"),
    "closed inside the head": (raw(HEAD + b"X-Half: "), 502, "cut_short"),
    "short gzip": (gzipped(gzip.compress(b"{}")[:-4]), 502, "cut_short"),
    "broken gzip": (gzipped(b"not gzip"), 502, "bad_coding"),
    "slow": (lambda handler: time.sleep(4), 504, "timeout"),
    "dripping": (drip, 504, "timeout"),
    "declared too large": (raw(HEAD + b"Content-Length: 9999999999\r\n\r\n"), 502, "too_large"),
    "endless": (endless, 502, "too_large"),
    "large once decoded": (gzipped(gzip.compress(b" " * 2**22)), 502, "too_large"),
    "deep": (lambda it: it.reply(b'{"a":' * 300 + b"1" + b"}" * 300), 502, "too_deep"),
}


def error_lines(proxy):
    return [line for line in proxy.log().splitlines() if " info " not in line]


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_gives_an_rdap_error_and_one_log_line_and_then_all_is_well(proxy, name):
    proxy.backend.handle, status, cause = FAULTS[name]
    answer = proxy.get(PATH)
    assert (answer.status, answer.json["errorCode"], answer.headers["Content-Type"]) == (
        status,
        status,
        RDAP,
    )
    assert "127.0.0.1" not in answer.body.decode() + str(answer.headers)
    (line,) = error_lines(proxy)
    assert f" error {status} {cause}: " in line
    proxy.backend.reset()
    assert proxy.get(PATH).status == 200


def test_too_many_hints_and_too_long_a_request(proxy):
    assert proxy.get(PATH, accept_exts(*"a" * 257)).json["errorCode"] == 400
    assert proxy.get(PATH, method="POST", body=b"x" * (2**21 + 1)).json["errorCode"] == 413
    assert len(error_lines(proxy)) == 2
    assert proxy.backend.requests == []
    assert proxy.get(PATH).status == 200


def test_text_never_becomes_a_log_line_or_a_header(proxy):
    proxy.backend.respond_with(b"", 302, None, {"Location": "/a\x0bb", "Bad Name": "x"})
    answer = proxy.get(
        "/entity/a%0Aerror%20forged?versioning=a%0Ab&fn=Ann", {"Authorization": "Bearer hush"}
    )
    assert (answer.status, answer.headers["Location"]) == (302, "/a b")
    (line,) = proxy.log().splitlines()
    assert " GET /entity/a%0Aerror%20forged 302 asked=a,b " in line
    assert "Ann" not in line
    assert "hush" not in line


@contextmanager
def load(url):
    """Eight keep-alive clients that never retry, each for at most 5,000 requests."""
    outcomes, stop = [], threading.Event()

    def ask():
        with requests.Session() as session:
            for _ in range(5000):
                try:
                    answer = session.get(url + "/domain/mill.example", timeout=30)
                    body = answer.json()
                    outcomes.append(
                        body.get("errorCode")
                        or ("jscard" if "jscard" in body["rdapConformance"] else "jcard")
                    )
                except requests.RequestException as error:
                    outcomes.append(type(error).__name__)
                if stop.wait(0.01):
                    return

    threads = [threading.Thread(target=ask) for _ in range(8)]
    for thread in threads:
        thread.start()
    try:
        yield outcomes
    finally:
        stop.set()
        for thread in threads:
            thread.join()
        print("outcomes:", dict(Counter(outcomes)))


def settles_on(outcomes, expected):
    start = len(outcomes)
    wait_for(lambda: outcomes[start:][-100:] == [expected] * 100)


def start_legacy(processes, port):
    command = [BIN / "gunicorn", "--no-control-socket", "--threads=8", f"--bind=127.0.0.1:{port}"]
    return processes.start([*command, "rdap_negotiator.demo.legacy:app"], port, "/help")


def test_a_backend_killed_and_restarted_under_load(processes, server):
    port = free_port()
    legacy = start_legacy(processes, port)
    proxy = processes.serve(legacy.url, server=server)
    with load(proxy.url) as outcomes:
        settles_on(outcomes, "jcard")
        legacy.kill()
        settles_on(outcomes, 502)
        wait_for(lambda: proxy.get("/-/ready").status == 503)
        assert proxy.get("/-/live").status == 200
        start_legacy(processes, port)
        settles_on(outcomes, "jcard")
    assert set(outcomes) == {"jcard", 502}
    assert "502 unreachable: " in proxy.log()
    wait_for(lambda: proxy.get("/-/ready").status == 200)


def test_a_reload_under_load_takes_a_new_configuration_and_refuses_a_bad_one(processes, server):
    proxy = processes.serve(start_legacy(processes, free_port()).url, server=server)
    with load(proxy.url) as outcomes:
        settles_on(outcomes, "jcard")
        proxy.config.write_text("[contacts]\nstage = 4")
        proxy.process.send_signal(signal.SIGHUP)
        settles_on(outcomes, "jscard")
        proxy.config.write_text("[contacts]\nstage = 9")
        proxy.process.send_signal(signal.SIGHUP)
        wait_for(lambda: "keeping the running configuration" in proxy.log())
        settles_on(outcomes, "jscard")
    # granian closes an old worker's idle connections at once, which can cross a request.
    failures = [each for each in outcomes if each not in ("jcard", "jscard")]
    assert failures == [] if server != "granian" else set(failures) <= {"ConnectionError"}


@pytest.mark.parametrize(
    "config",
    [
        '[history]\ndatabase = "postgresql://127.0.0.1:54x32/a"',
        '[proxy]\nca_file = "exits.py"',
        '[extensions.a]\nvisible = "exits:rule"',
    ],
    ids=["database", "ca_file", "function"],
)
def test_a_reload_keeps_the_running_configuration_for_whatever_a_worker_would_fail_on(
    processes, server, tmp_path, config
):
    (tmp_path / "exits.py").write_text("raise SystemExit(3)")
    proxy = processes.serve(f"https://127.0.0.1:{free_port()}", server=server)
    before = set(proxy.worker_ids())
    proxy.config.write_text(config)
    proxy.process.send_signal(signal.SIGHUP)
    wait_for(lambda: "keeping the running configuration" in proxy.log())
    wait_for(lambda: before.isdisjoint(proxy.worker_ids()))
    assert wait_for(lambda: proxy.answers("/-/live")).status == 200
