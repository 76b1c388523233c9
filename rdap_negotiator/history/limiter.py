"""A rate limit for each client."""

import ipaddress
import math
import threading

_MOST_CLIENTS = 10_000


class Limiter:
    """A client may use a minute's queries at once, and earns them back evenly."""

    def __init__(self, per_minute: int) -> None:
        self._cost = 60 / per_minute
        self._paid_until: dict[str, float] = {}
        self._lock = threading.Lock()

    def seconds_to_wait(self, address: str, now: float) -> int:
        """0 if the query may go ahead, which then counts."""
        client = _client(address)
        with self._lock:
            owed = max(self._paid_until.pop(client, now) - now, 0.0)
            wait = math.ceil(round(owed + self._cost - 60, 3))
            self._paid_until[client] = now + owed + (self._cost if wait <= 0 else 0)
            if len(self._paid_until) > _MOST_CLIENTS:
                del self._paid_until[next(iter(self._paid_until))]
        return max(wait, 0)


def _client(address: str) -> str:
    """One IPv6 client has a whole /64 to choose addresses from."""
    try:
        parsed = ipaddress.IPv6Address(address)
    except ValueError:
        return address[:64]
    return str(parsed.ipv4_mapped or int(parsed) >> 64)
