"""Clients that keep their connection."""

import http.client
import re
import socket
import threading
import time
from contextlib import closing
from email.utils import parsedate_to_datetime

import pytest

from tests.support.samples import domain
from tests.support.sockets import wait_for


def exchange(port, requests):
    with socket.create_connection(("127.0.0.1", port), timeout=30) as connection:
        connection.sendall(requests)
        return connection.makefile("rb").read()


def test_pipelined_requests_are_answered_in_order(proxy):
    proxy.backend.handle = lambda handler: handler.reply(domain(handle=handler.target))
    lines = [b"GET /domain/%d HTTP/1.1\r\nHost: a\r\n" % number for number in range(3)]
    answers = exchange(proxy.port, b"\r\n".join(lines) + b"Connection: close\r\n\r\n")
    assert re.findall(rb'"/base/domain/(\d)"', answers) == [b"0", b"1", b"2"]


@pytest.mark.parametrize("size", [10, 200_000])
def test_an_answer_of_any_size_has_one_whole_head(proxy, size):
    proxy.backend.respond_with(domain(port43="x" * size))
    head, _, body = exchange(proxy.port, b"GET /domain/x HTTP/1.0\r\n\r\n").partition(b"\r\n\r\n")
    status, *lines = head.decode().split("\r\n")
    fields = {name.lower(): value for name, value in (line.split(": ", 1) for line in lines)}
    assert status == "HTTP/1.0 200 OK"
    assert len(fields) == len(lines)
    assert int(fields["content-length"]) == len(body) > size
    assert abs(parsedate_to_datetime(fields["date"]).timestamp() - time.time()) < 600


def test_a_busy_connection_does_not_keep_the_only_thread(processes, backend, server):
    proxy = processes.serve(backend.url, "threads = 1", server=server)
    backend.reset()
    stop = threading.Event()

    def ask_without_pause():
        with closing(http.client.HTTPConnection("127.0.0.1", proxy.port, timeout=30)) as busy:
            while not stop.is_set() and len(backend.requests) < 20_000:
                busy.request("GET", "/domain/busy")
                busy.getresponse().read()

    thread = threading.Thread(target=ask_without_pause)
    thread.start()
    try:
        wait_for(lambda: len(backend.requests) > 10)
        assert proxy.get("/domain/other").status == 200
        assert thread.is_alive()
    finally:
        stop.set()
        thread.join()
