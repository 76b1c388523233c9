"""Keeps the requests of `check` polite: it limits their rate, and stops when a server struggles."""

import time

from rdap_negotiator.http.caching import parse_retry_after
from rdap_negotiator.http.response import Response

MAX_CONSECUTIVE_FAILURES = 5
OVERLOAD_STATUSES = (429, 502, 503, 504)

_MAX_RETRY_AFTER_SECONDS = 60


class Pacer:
    """Spaces out requests that are sent one at a time, and obeys Retry-After.

    Call `wait` before each request and `record` after it. Send no more once `must_stop` is true.
    """

    def __init__(self, rate: float) -> None:
        self.must_stop = False
        self._interval = 1 / rate
        self._next_request_at = 0.0
        self._consecutive_failures = 0

    def wait(self) -> None:
        """Sleep until the next request may be sent."""
        time.sleep(max(self._next_request_at - time.monotonic(), 0))
        self._next_request_at = time.monotonic() + self._interval

    def record(self, response: Response | None) -> None:
        """Take note of a response, or of None if no usable response arrived."""
        if response is not None and response.status_code not in OVERLOAD_STATUSES:
            self._consecutive_failures = 0
            return
        self._consecutive_failures += 1
        retry_after = response.headers.get("Retry-After", "") if response else ""
        delay = parse_retry_after(retry_after, time.time()) or 0
        self._next_request_at = max(self._next_request_at, time.monotonic() + delay)
        self.must_stop = (
            self._consecutive_failures >= MAX_CONSECUTIVE_FAILURES
            or delay > _MAX_RETRY_AFTER_SECONDS
        )
