"""A WSGI backend for tests, and a test client that reaches it through the negotiator."""

import json

from werkzeug.test import Client

from tests.support.adapters import Adapter
from tests.support.samples import RDAP


class StaticBackend:
    """A WSGI backend that always sends one response, and records its requests."""

    def __init__(self, body, status=200, content_type=RDAP, headers=()):
        self.body, self.status, self.content_type = body, status, content_type
        self.headers = list(headers.items() if isinstance(headers, dict) else headers)
        self.requests = []

    def __call__(self, environ, start_response):
        self.requests.append(environ)
        body = self.body if isinstance(self.body, bytes) else json.dumps(self.body).encode()
        headers = [("Content-Length", str(len(body))), *self.headers]
        if self.content_type:
            headers.append(("Content-Type", self.content_type))
        start_response(f"{self.status} Whatever", headers)
        return [body]


adapters = [Adapter("wsgi")]  # `client` uses the last. Fixtures add one for each test.


def client(backend, config=None, now=1_800_000_000, **options):
    """Return a test client for `backend`, which is a WSGI app or the body of its response."""
    app = backend if callable(backend) else StaticBackend(backend)
    clock = now if callable(now) else lambda: now
    return Client(adapters[-1].wrap(app, config, clock, **options), use_cookies=False)


def convert(document, form, **contacts):
    response = client(document, {"contacts": contacts}).get(f"/domain/x?versioning={form}")
    assert response.status_code == 200
    return response.json
