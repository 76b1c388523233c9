"""A TLS client session over byte strings. No I/O.

The event loop's own TLS transport will not do. It drops undelivered data when a connection ends
while reading is paused, and it does not say whether the peer sent close_notify.
"""

import ssl
from contextlib import suppress

_READ_BYTES = 64 * 1024


class TLSSession:
    """Encrypts and decrypts one connection's bytes. The methods raise ssl.SSLError.

    After each call to `decrypt` or `encrypt`, the caller sends `take_outgoing()` to the peer.

    The session is never told that the TCP connection has ended. Some builds of Python set
    OP_IGNORE_UNEXPECTED_EOF, with which OpenSSL would report that end as a close_notify.
    """

    def __init__(self, context: ssl.SSLContext, host: str) -> None:
        self._incoming, self._outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        self._session = context.wrap_bio(self._incoming, self._outgoing, server_hostname=host)
        self.is_established = False
        self.received_close_notify = False

    def decrypt(self, data: bytes) -> bytes:
        """Take bytes from the peer, advance the handshake, and return any plaintext."""
        self._incoming.write(data)
        chunks = []
        with suppress(ssl.SSLWantReadError):
            if not self.is_established:
                self._session.do_handshake()
                self.is_established = True
            while chunk := self._session.read(_READ_BYTES):
                chunks.append(chunk)
            self.received_close_notify = True
        return b"".join(chunks)

    def encrypt(self, data: bytes) -> None:
        self._session.write(data)

    def take_outgoing(self) -> bytes:
        """Return the bytes that are ready to be sent to the peer, and forget them."""
        return self._outgoing.read()
