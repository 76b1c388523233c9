"""The backend's client: pooled libcurl handles, with all of libcurl's initiative switched off."""

import re
import ssl
from collections.abc import Iterable
from typing import NamedTuple, cast

import pycurl

from rdap_negotiator.http.answer import Headers, RefusalError, bad_gateway, too_large
from rdap_negotiator.settings import Settings
from rdap_negotiator.settings.fields import BackendAddress

_CAUSES = {
    pycurl.E_COULDNT_RESOLVE_HOST: "unreachable",
    pycurl.E_COULDNT_CONNECT: "unreachable",
    pycurl.E_GOT_NOTHING: "reset",
    pycurl.E_SEND_ERROR: "reset",
    pycurl.E_RECV_ERROR: "reset",
    pycurl.E_PARTIAL_FILE: "cut_short",
    pycurl.E_SSL_CONNECT_ERROR: "tls",
    pycurl.E_SSL_CERTPROBLEM: "tls",
    pycurl.E_SSL_CACERT_BADFILE: "tls",
    pycurl.E_PEER_FAILED_VERIFICATION: "tls",
}

# libcurl has framed the message; these only take its lines apart, and skip what is no field.
_FIELD = re.compile(r"^([!#$%&'*+.^_`|~0-9A-Za-z-]+):[ \t]*(.*)$", re.MULTILINE)
_FOLD_OR_CONTROL = re.compile(r"\n[ \t]+|[\x00-\x08\x0b-\x1f\x7f]")
_PLAIN = bytes(range(0x20, 0x7F)) + b"\n"


class Reply(NamedTuple):
    code: int
    headers: Headers
    body: bytes


class _Connection:
    """One handle, and so one connection at a time."""

    def __init__(self, options: dict[int, object], limit: int) -> None:
        self.curl = pycurl.Curl()
        self.lines: list[bytes] = []
        self.chunks: list[bytes] = []
        self.room = self.limit = limit
        for option, value in options.items():
            self.curl.setopt(option, value)
        self.curl.setopt(pycurl.HEADERFUNCTION, self.lines.append)
        self.curl.setopt(pycurl.WRITEFUNCTION, self._write)

    def _write(self, chunk: bytes) -> int | None:
        self.room -= len(chunk)
        self.chunks.append(chunk)
        return None if self.room >= 0 else 0  # A short write ends the transfer.

    def perform(self) -> Reply:
        self.room = self.limit
        try:
            self.curl.perform()
            code = self.curl.getinfo(pycurl.RESPONSE_CODE)
            return Reply(code, _final_headers(self.lines), b"".join(self.chunks))
        except pycurl.error as error:
            number, message = cast(tuple[int, str], error.args)
            if self.room < 0 or number == pycurl.E_FILESIZE_EXCEEDED:
                raise too_large(self.limit) from None
            if number == pycurl.E_OPERATION_TIMEDOUT:
                description = "The registry's server did not answer in time."
                raise RefusalError(504, "timeout", description, message) from None
            raise bad_gateway(_CAUSES.get(number, "bad_answer"), message) from None
        finally:
            self.lines.clear()
            self.chunks.clear()


def _final_headers(lines: list[bytes]) -> Headers:
    """Interim responses come before the final one's block of lines, and trailers after it."""
    raw = b"".join(lines).replace(b"\r\n", b"\n")
    blocks, _, rest = raw.rpartition(b"\n\n")
    if not blocks or rest.startswith(b"HTTP/"):
        raise bad_gateway("cut_short", "the connection closed in the middle of the headers")
    block = blocks.rpartition(b"\n\n")[2]
    text = block.decode("latin-1")
    if block.translate(None, _PLAIN) or "\n " in text or " \n" in text or text.endswith(" "):
        text = _FOLD_OR_CONTROL.sub(" ", text)
        return [(name, value.strip(" \t")) for name, value in _FIELD.findall(text)]
    return _FIELD.findall(text)


class Client:
    def __init__(self, backend: BackendAddress, settings: Settings, timeout: float) -> None:
        self._limit = settings.max_body_bytes
        self._idle: list[_Connection] = []
        # By default libcurl keeps no cookies, reads no .netrc and follows no redirect.
        options: dict[int, object] = {
            pycurl.URL: f"{backend.scheme}://{backend.authority}/",
            pycurl.PROXY: "",
            pycurl.NOSIGNAL: True,
            pycurl.USERAGENT: "",
            pycurl.HTTP_VERSION: pycurl.CURL_HTTP_VERSION_1_1,
            pycurl.HTTP_CONTENT_DECODING: False,
            pycurl.TIMEOUT_MS: max(1, round(timeout * 1000)),
            pycurl.MAXFILESIZE_LARGE: self._limit,
            pycurl.UNIX_SOCKET_PATH: backend.socket,
        }
        if backend.scheme == "https":
            system, proxy = ssl.get_default_verify_paths(), settings.proxy
            options[pycurl.CAINFO] = proxy.ca_file or system.cafile
            options[pycurl.CAPATH] = None if proxy.ca_file else system.capath
            options[pycurl.SSLCERT] = proxy.client_certificate
            options[pycurl.SSLKEY] = proxy.client_key
        self._options = {option: value for option, value in options.items() if value is not None}

    def send(self, method: str, target: str, lines: Iterable[str], body: bytes | None) -> Reply:
        """`target` is sent as it is. A line "Name:" holds back a header that libcurl would add."""
        # libcurl tries once more when a pooled connection turns out to be dead, whatever the
        # method. So all but plain GETs and HEADs get a connection of their own.
        is_pooled = body is None and method in ("GET", "HEAD")
        try:
            connection = self._idle.pop() if is_pooled else self._connect(method, body)
        except IndexError:
            connection = _Connection(self._options, self._limit)
        curl = connection.curl
        curl.setopt(pycurl.REQUEST_TARGET, target.encode("latin-1"))
        curl.setopt(pycurl.HTTPHEADER, [line.encode("latin-1") for line in lines])
        if method == "HEAD":
            curl.setopt(pycurl.NOBODY, True)
        try:
            return connection.perform()
        finally:
            if not is_pooled:
                curl.close()
            else:
                if method == "HEAD":
                    curl.setopt(pycurl.HTTPGET, True)
                self._idle.append(connection)

    def _connect(self, method: str, body: bytes | None) -> _Connection:
        connection = _Connection(self._options, self._limit)
        connection.curl.setopt(pycurl.CUSTOMREQUEST, method)
        if body is not None:
            connection.curl.setopt(pycurl.POSTFIELDS, body)
        return connection
