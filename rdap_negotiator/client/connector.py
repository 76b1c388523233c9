"""Opening a TCP connection to a name that may have several addresses (Happy Eyeballs, RFC 8305)."""

import asyncio
import socket
import time

from aiohappyeyeballs import AddrInfoType, start_connection

_ATTEMPT_DELAY_SECONDS = 0.25  # RFC 8305, 5.
# An address that failed is tried last for this long, or every connection would pay that delay.
_DEMOTION_SECONDS = 60


class Connector:
    """Connects to one host and port, and remembers which addresses failed lately (RFC 8305, 4)."""

    def __init__(self, host: str, port: int) -> None:
        self._host = host
        self._port = port
        self._demoted_until: dict[object, float] = {}  # By socket address.

    async def connect(self) -> socket.socket:
        """Resolve the name, and return a socket to the first address that accepts. Raises OSError.

        The next address is tried as soon as an attempt fails or has taken a quarter of a second.
        """
        loop = asyncio.get_running_loop()
        candidates = await loop.getaddrinfo(self._host, self._port, type=socket.SOCK_STREAM)
        now = time.monotonic()
        self._demoted_until = {
            address: until for address, until in self._demoted_until.items() if until > now
        }
        attempts: dict[socket.socket, object] = {}

        def create_socket(candidate: AddrInfoType) -> socket.socket:
            family, socket_type, protocol, _, address = candidate
            created = socket.socket(family, socket_type, protocol)
            attempts[created] = address
            return created

        winner = await start_connection(
            sorted(candidates, key=lambda candidate: candidate[4] in self._demoted_until),
            happy_eyeballs_delay=_ATTEMPT_DELAY_SECONDS,
            socket_factory=create_socket,
        )
        for attempt, address in attempts.items():
            if attempt is winner:
                self._demoted_until.pop(address, None)
                break
            self._demoted_until[address] = now + _DEMOTION_SECONDS
        return winner
