"""Calling a WSGI app, and holding its answer until we know whether it is ours (PEP 3333)."""

import io
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import Any
from urllib.parse import unquote, urlsplit
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from rdap_negotiator.http.answer import Answer, Headers, RefusalError, bad_gateway, too_large
from rdap_negotiator.negotiation.hints import RDAP_TYPE

# From RFC 5737, so that a backend which trusts its own network does not take us for an insider.
NOBODY = "192.0.2.1"


def anonymous_request(scheme: str, host: str, script_name: str, path: str) -> WSGIEnvironment:
    """A GET of our own, with nothing of any client's. `path` is percent-encoded."""
    authority = urlsplit("//" + host)
    return {
        "REQUEST_METHOD": "GET",
        "SCRIPT_NAME": script_name,
        "PATH_INFO": unquote(path, "latin-1").removeprefix(script_name),
        "RAW_URI": path,
        "QUERY_STRING": "",
        "SERVER_NAME": authority.hostname,
        "SERVER_PORT": str(authority.port or (443 if scheme == "https" else 80)),
        "SERVER_PROTOCOL": "HTTP/1.1",
        "REMOTE_ADDR": NOBODY,
        "HTTP_X_FORWARDED_FOR": NOBODY,
        "HTTP_HOST": host,
        "HTTP_ACCEPT": f"{RDAP_TYPE}, application/json",
        "HTTP_USER_AGENT": "rdap-negotiator",
        "wsgi.version": (1, 0),
        "wsgi.url_scheme": scheme,
        "wsgi.input": io.BytesIO(),
        "wsgi.errors": sys.stderr,
        "wsgi.multithread": True,
        "wsgi.multiprocess": True,
        "wsgi.run_once": False,
    }


class Call:
    """The app's status and headers, with a body that is then read, relayed or closed."""

    __slots__ = ("_chunks", "_downstream", "_iterator", "_result", "headers", "status")

    def __init__(self, app: WSGIApplication, environ: WSGIEnvironment) -> None:
        self.status = ""
        self.headers: Headers = []
        self._chunks: list[bytes] = []
        self._iterator: Iterator[bytes] | None = None
        self._downstream: StartResponse | None = None
        self._result = app(environ, self._start_response)
        if not self.status:  # A generator starts its response only once it is iterated.
            try:
                self._iterator = iter(self._result)
                while not self.status and (chunk := next(self._iterator, None)) is not None:
                    self._chunks.append(chunk)
                if not self.status:
                    raise RuntimeError("the application never called start_response")
            except BaseException:
                self.close()
                raise

    def _start_response(
        self, status: str, headers: Headers, exc_info: Any = None
    ) -> Callable[[bytes], object]:
        if self._downstream is not None:
            return self._downstream(status, headers, exc_info)
        if exc_info is not None and any(self._chunks):
            raise exc_info[1].with_traceback(exc_info[2])
        self.status, self.headers = status, headers
        return self._chunks.append

    def read(self, answer: Answer, limit: int) -> Answer:
        """The whole answer, or RefusalError. `answer` is what was made of the headers so far."""
        headers, chunks = self.headers, self._chunks
        size = sum(map(len, chunks)) if chunks else 0
        try:
            for chunk in self._iterator or self._result:
                chunks.append(chunk)
                size += len(chunk)
                if size > limit:
                    break
        except RefusalError:
            raise
        except Exception as error:
            raise bad_gateway(
                "cut_short", f"the application raised {type(error).__name__}"
            ) from error
        finally:
            self.close()
        if size > limit:
            raise too_large(limit)

        if self.headers is not headers:  # The app met an error, and started again.
            answer = Answer(self.status, self.headers)
        answer.body = b"".join(chunks)
        chunks.clear()
        declared = answer.fields.get("Content-Length", "")
        if declared.isdecimal() and int(declared) > len(answer.body) and answer.code != 304:
            raise bad_gateway("cut_short", f"{len(answer.body)} of {declared} bytes came")
        return answer

    def relay(self, start_response: StartResponse) -> Iterable[bytes]:
        """The body as a stream. The caller has started the response."""
        self._downstream = start_response
        # The app's own iterable, where possible: a server may know its file wrapper.
        return self._result if self._iterator is None and not self._chunks else self

    def __iter__(self) -> Iterator[bytes]:
        yield from self._written()
        for chunk in self._iterator or self._result:
            yield from self._written()
            yield chunk
        yield from self._written()

    def _written(self) -> Iterator[bytes]:
        while self._chunks:
            yield self._chunks.pop(0)

    def close(self) -> None:
        close = getattr(self._result, "close", None)
        if close is not None:
            close()
