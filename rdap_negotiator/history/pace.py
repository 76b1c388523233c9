"""How fast a crawl may fetch: by the operator's rate, and by the backend's Retry-After."""

import threading
import time
from collections.abc import Callable
from typing import TypeVar

from rdap_negotiator.history.observer import NoVerdictError
from rdap_negotiator.http.caching import parse_retry_after

_DEFAULT_PAUSE, _LONGEST_PAUSE = 10, 600
_TRIES = 3
_TRIES_WHILE_OTHERS_SUCCEED = 10

Result = TypeVar("Result")


class StoppedError(Exception):
    pass


class Pace:
    """Shared by all of a crawl's threads."""

    def __init__(self, rate: float | None) -> None:
        self.reason_to_stop: str | None = None
        self._interval = 1 / rate if rate else 0.0
        self._next_turn = 0.0
        self._successes = 0
        self._lock = threading.Lock()

    def stop(self, reason: str) -> None:
        """Takes no lock, so a signal handler may call it."""
        self.reason_to_stop = self.reason_to_stop or reason

    def wait_for_turn(self) -> None:
        while self.reason_to_stop is None:
            with self._lock:
                wait = self._next_turn - (now := time.monotonic())
                if wait <= 0:
                    # Counted from when the turn was due, or each late start would lower the rate.
                    is_prompt = -wait < self._interval
                    self._next_turn = (self._next_turn if is_prompt else now) + self._interval
                    return
            time.sleep(min(wait, 0.1))
        raise StoppedError

    def patiently(self, fetch: Callable[[], Result]) -> Result:
        tries, successes = 0, self._successes
        while True:
            try:
                result = fetch()
            except NoVerdictError as error:
                if error.code != 429 and not (error.code == 503 and error.retry_after):
                    raise
                seconds = parse_retry_after(error.retry_after, time.time())
                self._pause(_DEFAULT_PAUSE if seconds is None else seconds)
                tries += 1
                others_succeed = self._successes > successes
                if tries >= (_TRIES_WHILE_OTHERS_SUCCEED if others_succeed else _TRIES):
                    raise
            else:
                self._successes += 1
                return result

    def _pause(self, seconds: float) -> None:
        if seconds > _LONGEST_PAUSE:
            self.stop(f"the backend asks for a pause of {seconds:.0f} seconds")
        with self._lock:
            self._next_turn = max(self._next_turn, time.monotonic() + seconds)
