"""The HTTP client of `check --live`, which sends requests to one origin and to no other.

It uses the transport adapter of `requests` without a session. Nothing therefore adds cookies, a
proxy or the credentials of ~/.netrc, and nothing follows a redirect before its target is checked.
"""

import os
import ssl
import threading
import time
from collections.abc import Iterator, Mapping
from concurrent.futures import Future
from contextlib import suppress
from typing import Literal, NamedTuple
from urllib.parse import urljoin, urlsplit

import requests
from requests.adapters import HTTPAdapter

from rdap_negotiator.check.links import MAX_REDIRECTS, REDIRECT_STATUSES, get_origin
from rdap_negotiator.check.pacing import OVERLOAD_STATUSES, Pacer
from rdap_negotiator.http.response import Response
from rdap_negotiator.json import exact
from rdap_negotiator.json.exact import JsonObject
from rdap_negotiator.rdap.objects import RDAP_MEDIA_TYPE

TIMEOUT_SECONDS = 15.0
MAX_BODY_BYTES = 32 * 1024 * 1024
# Every request names this origin, as a web page's would, so that CORS headers are due.
CLIENT_ORIGIN = "https://client.example"

_CA_VARIABLES = ("REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE", "SSL_CERT_FILE")
_HEADERS = {
    "Accept": RDAP_MEDIA_TYPE,
    "Accept-Encoding": "gzip",
    "Origin": CLIENT_ORIGIN,
    "User-Agent": "rdap-negotiator check",
}

Method = Literal["GET", "HEAD", "OPTIONS"]


class RequestError(Exception):
    """No usable response arrived. The message is the cause, and fits on one line."""


class StoppedError(Exception):
    """The service kept failing or sent a long Retry-After, so no more requests are sent."""


class LiveResponse(NamedTuple):
    """The response of a live service to one request."""

    url: str  # after any redirects
    response: Response
    document: JsonObject | None  # None unless the body is a JSON object

    @property
    def status(self) -> int:
        return self.response.status_code


class LiveClient:
    """Sends requests to the origin of one URL, one at a time. It must be closed."""

    def __init__(self, url: str, rate: float) -> None:
        self.request_count = 0
        self._origin = get_origin(url)
        self._pacer = Pacer(rate)
        self._adapter = HTTPAdapter()
        self._ca_file = next(filter(None, map(os.environ.get, _CA_VARIABLES)), None)

    def is_allowed(self, url: str) -> bool:
        """Return whether a URL is at the service's origin, and has no credentials."""
        # Parsers disagree on where a host ends if a backslash or a control character follows it.
        if get_origin(url) != self._origin or "\\" in url or not url.isprintable():
            return False
        parts = urlsplit(url)
        return bool(parts.scheme and parts.netloc) and "@" not in parts.netloc

    def request(
        self, url: str, headers: Mapping[str, str] | None = None, method: Method = "GET"
    ) -> LiveResponse:
        """Send a request, and follow redirects within the origin, except for OPTIONS.

        Raises RequestError or StoppedError.
        """
        assert self.is_allowed(url)
        all_headers = {**_HEADERS, **(headers or {})}
        for redirects_left in range(MAX_REDIRECTS, -1, -1):
            response = self._send(method, url, all_headers)
            if response.status_code in OVERLOAD_STATUSES and not self._pacer.must_stop:
                response = self._send(method, url, all_headers)
            location = _get_location(url, response)
            if method == "OPTIONS" or not (redirects_left and self.is_allowed(location)):
                break
            url = location
        return LiveResponse(url, response, exact.loads_object(response.body))

    def close(self) -> None:
        self._adapter.close()

    def _send(self, method: Method, url: str, headers: dict[str, str]) -> Response:
        if self._pacer.must_stop:
            raise StoppedError
        self._pacer.wait()
        self.request_count += 1
        future: Future[Response] = Future()

        def exchange() -> None:
            try:
                future.set_result(self._exchange(method, url, headers))
            except Exception as error:
                future.set_exception(error)

        # The timeout of `requests` applies to each read, so a server that trickles its headers
        # could take any time. Only another thread can give up on the exchange as a whole.
        threading.Thread(target=exchange, daemon=True).start()
        try:
            response = future.result(TIMEOUT_SECONDS)
        except (OSError, ValueError) as error:  # The errors of `requests` are OSErrors too.
            self._pacer.record(None)
            raise RequestError(_describe_error(error)) from None
        self._pacer.record(response)
        return response

    def _exchange(self, method: Method, url: str, headers: dict[str, str]) -> Response:
        deadline = time.monotonic() + TIMEOUT_SECONDS
        request = requests.Request(method, url, headers).prepare()
        with self._adapter.send(
            request, stream=True, timeout=TIMEOUT_SECONDS, verify=self._ca_file or True
        ) as received:
            body = bytearray()
            for chunk in received.iter_content(64 * 1024):
                body += chunk
                if len(body) > MAX_BODY_BYTES:
                    raise ValueError(f"the body is larger than {MAX_BODY_BYTES:,} bytes")
                if time.monotonic() > deadline:
                    raise TimeoutError
            return Response(received.status_code, received.headers.items(), bytes(body))


def _get_location(url: str, response: Response) -> str:
    """Return the absolute URL that a response redirects to, or "" if it is no redirect."""
    if response.status_code in REDIRECT_STATUSES and "Location" in response.headers:
        with suppress(ValueError):
            return urljoin(url, response.headers["Location"])
    return ""


def _describe_error(error: BaseException) -> str:
    """Name the root cause, without the layers in which `requests` and urllib3 wrap it."""
    *_, cause = _iter_causes(error)
    if isinstance(cause, TimeoutError):
        return f"no complete response within {TIMEOUT_SECONDS:g} seconds"
    if isinstance(cause, ssl.SSLCertVerificationError):
        return (
            f"the TLS certificate is not accepted: {cause.verify_message.rstrip('.')}"
            " (to trust a private CA, set REQUESTS_CA_BUNDLE to its file)"
        )
    if isinstance(cause, ssl.SSLError):
        return f"the TLS handshake failed: {cause.reason or cause}"
    if isinstance(cause, OSError) and cause.strerror:
        return cause.strerror
    return str(cause) if cause is error else f"the response is invalid: {cause!r:.200}"


def _iter_causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__ or error.__context__
