"""A backend on a real socket, which can also misbehave."""

import http.client
import itertools
import json
import os
import socket
import socketserver
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler
from types import SimpleNamespace

from tests.support.samples import RDAP, domain

# These ports lie below the range that the kernel gives to outgoing connections, and each test
# process starts at an offset of its own, so nothing takes a port before its server binds it.
_ports = (10_000 + number % 20_000 for number in itertools.count(os.getpid() % 40 * 500))


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def __getattr__(self, name):
        if name.startswith("do_"):
            return self._handle
        raise AttributeError(name)

    def _handle(self):
        owner = self.server.owner
        self.body = b"".join(self.request_body()) if owner.reads_bodies else None
        self.target = self.requestline.split(" ")[1]
        owner.requests.append(
            SimpleNamespace(
                method=self.command,
                target=self.target,
                headers=self.headers,
                body=self.body,
                connection=self.connection,
            )
        )
        owner.handle(self)

    def request_body(self):
        remaining = int(self.headers.get("Content-Length", 0))
        while remaining and (chunk := self.rfile.read1(min(remaining, 65536))):
            remaining -= len(chunk)
            yield chunk
        while "Transfer-Encoding" in self.headers and (size := int(self.rfile.readline(), 16)):
            yield self.rfile.read(size + 2)[:-2]

    def reply(self, body, status=200, content_type=RDAP, headers=()):
        body = body if isinstance(body, bytes) else json.dumps(body).encode()
        lines = [f"HTTP/1.1 {status} Whatever", f"Content-Length: {len(body)}"]
        if content_type:
            lines.append(f"Content-Type: {content_type}")
        pairs = headers.items() if isinstance(headers, dict) else headers
        lines += [f"{name}: {value}" for name, value in pairs]
        head = "\r\n".join([*lines, "", ""]).encode("latin-1")
        self.wfile.write(head if self.command == "HEAD" else head + body)

    def send_and_close(self, raw):
        self.wfile.write(raw)
        self.close_connection = True

    def log_message(self, *args):
        pass


class SocketBackend:
    """An HTTP server on loopback that records its requests and passes each one to `handle`."""

    def __init__(self, *, path=None, tls=None):
        class Server(socketserver.ThreadingTCPServer):
            address_family = socket.AF_UNIX if path else socket.AF_INET
            daemon_threads = True
            request_queue_size = 128

            def handle_error(self, request, address):
                """The proxy hangs up on purpose in several tests."""

        self._server = Server(path or ("127.0.0.1", 0), _Handler)
        self._server.owner = self
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        if not path:
            self.authority = f"127.0.0.1:{self._server.server_address[1]}"
            self.url = f"{'https' if tls else 'http'}://{self.authority}"
        self.reset()

    def reset(self):
        self.requests = []
        self.reads_bodies = True
        self.respond_with(domain())

    def respond_with(self, *args, **kwargs):
        self.handle = lambda handler: handler.reply(*args, **kwargs)

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *error):
        self._server.shutdown()
        self._server.server_close()


def free_port():
    """Return a port for a server that is about to start."""
    while True:
        port = next(_ports)
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port


def fetch(port, target, headers=(), method="GET", body=None):
    """Send one request, with the target and the headers exactly as given."""
    pairs = list(headers.items() if isinstance(headers, dict) else headers)
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=30)
    try:
        connection.putrequest(method, target, skip_host=True, skip_accept_encoding=True)
        names = {name for name, _ in pairs}
        if "Host" not in names:
            pairs.append(("Host", f"127.0.0.1:{port}"))
        if body is not None and "Transfer-Encoding" not in names:
            pairs.append(("Content-Length", len(body)))
        for name, value in pairs:
            connection.putheader(name, value)
        connection.endheaders(body)
        received = connection.getresponse()
        response = SimpleNamespace(status=received.status, headers=received.headers, json=None)
        response.body = received.read()
    finally:
        connection.close()
    with suppress(ValueError, RecursionError):
        response.json = json.loads(response.body)
    return response


def wait_for(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never became true"
        time.sleep(0.02)
    return result
