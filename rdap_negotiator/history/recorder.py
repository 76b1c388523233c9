"""The bounded queue between clients' lookups and the journal, and the thread that drains it."""

import atexit
import logging
import math
import threading
import time
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from rdap_negotiator.history import erasure
from rdap_negotiator.history.database import DatabaseUnavailableError
from rdap_negotiator.history.fetcher import Fetcher, InconclusiveResponseError
from rdap_negotiator.history.journal import Journal
from rdap_negotiator.history.snapshots import to_milliseconds
from rdap_negotiator.history.source import BackendSource, Lookup
from rdap_negotiator.http.response import HTTPError
from rdap_negotiator.json.formats import escape_unprintable
from rdap_negotiator.settings import Settings

logger = logging.getLogger("rdap_negotiator")

# A longer body is not queued, so its object is fetched without being compared first.
_MAX_QUEUED_BODY_BYTES = 64 * 1024
_DRAIN_TIMEOUT_SECONDS = 20.0
_LOG_INTERVAL_SECONDS = 60.0
_PRUNE_CHECK_INTERVAL_SECONDS = 3600.0

# The thread shares an interpreter with the lookups. It may use this share of a core, after a burst
# of this many seconds of CPU time.
_CPU_SHARE = 0.05
_CPU_BURST_SECONDS = 0.5


class _ClientResult(NamedTuple):
    """What the backend returned for a client's lookup."""

    was_found: bool
    body: bytes | None


class BackgroundRecorder:
    """Records the objects that clients look up, and prunes the journal, on a background thread."""

    def __init__(
        self,
        settings: Settings,
        backend: BackendSource,
        journal: Journal,
        clock: Callable[[], float],
    ) -> None:
        # The server replaces these, to feed its metrics.
        self.on_event: Callable[[str, int], None] = lambda event, amount: None
        self.on_stall: Callable[[float], None] = lambda seconds: None
        self._settings = settings.history
        self._journal = journal
        self._clock = clock
        self._fetcher = Fetcher(settings, backend, journal, clock=clock, throttle=self._throttle)
        self._cpu_budget = _CPUBudget()
        self._next_fetch_at = 0.0
        self._event_counts: Counter[str] = Counter()
        self._logged_at: dict[str, float] = {}  # By event.
        self._queue: dict[Lookup, _ClientResult] = {}
        self._condition = threading.Condition()  # Guards the queue and the counts.
        self._draining = threading.Event()  # Set when a shutdown begins. The thread stops pausing.
        self._closing = threading.Event()  # Set when no more lookups are accepted.
        self._drain_deadline = math.inf
        # When the current attempt to record began, or the first of those that have failed in a row.
        self._trying_since: float | None = None
        self._reported_stall = 0
        self._thread: threading.Thread | None = None

    def enqueue(self, lookup: Lookup, *, was_found: bool, client_body: bytes | None) -> None:
        """Queue a lookup, or drop it if the queue is full. Never waits.

        A lookup that is already queued keeps its position, and gets the newer result.
        """
        if client_body is not None and len(client_body) > _MAX_QUEUED_BODY_BYTES:
            client_body = None
        with self._condition:
            self._report_stall()  # The thread cannot do this while it is stuck.
            is_new = lookup not in self._queue
            has_room = not is_new or len(self._queue) < self._settings.queue_size
            if has_room and not self._closing.is_set():
                self._queue[lookup] = _ClientResult(was_found, client_body)
                if is_new:
                    self._wake_thread()
                return
        self._report_drop("dropped_queue_full", "the queue is full")

    def start_draining(self, max_seconds: float) -> None:
        """Record without pauses from now on. `close` waits until `max_seconds` from now at most."""
        self._drain_deadline = min(self._drain_deadline, time.monotonic() + max_seconds)
        self._draining.set()

    def close(self) -> None:
        """Drain the queue without pauses, for as long as a shutdown can wait."""
        with self._condition:
            self._closing.set()
            self._condition.notify()
        self.start_draining(_DRAIN_TIMEOUT_SECONDS)
        if self._thread is not None:
            self._thread.join(max(0.0, self._drain_deadline - time.monotonic()))
        with self._condition:
            remaining = len(self._queue)
            self._queue.clear()
        if remaining:
            self._report_drop("dropped_at_shutdown", "the shutdown could wait no longer", remaining)
        atexit.unregister(self.close)

    def _wake_thread(self) -> None:
        # The thread starts on first use, because it would not survive the fork of a worker.
        if self._thread is None or not self._thread.is_alive():
            self._thread = threading.Thread(target=self._run, name="history", daemon=True)
            self._thread.start()
            atexit.register(self.close)
        self._condition.notify()

    def _run(self) -> None:
        next_prune_check = 0.0
        while True:
            if queued := self._dequeue():
                self._record(*queued)
                self._limit_cpu_use()
            elif self._closing.is_set():
                return
            if time.monotonic() >= next_prune_check and not self._draining.is_set():
                next_prune_check = time.monotonic() + _PRUNE_CHECK_INTERVAL_SECONDS
                self._prune_if_due()

    def _dequeue(self) -> tuple[Lookup, _ClientResult] | None:
        """Wait for the oldest lookup. Return None at shutdown, or when a prune may be due."""
        with self._condition:
            if not self._queue and not self._closing.is_set():
                self._condition.wait(_PRUNE_CHECK_INTERVAL_SECONDS)
            lookup = next(iter(self._queue), None)
            return None if lookup is None else (lookup, self._queue.pop(lookup))

    def _record(self, lookup: Lookup, result: _ClientResult) -> None:
        failing_since = self._trying_since
        self._trying_since = failing_since or time.monotonic()
        try:
            change_count = self._fetcher.record_lookup(
                lookup, was_found=result.was_found, client_body=result.body
            )
        except DatabaseUnavailableError as error:
            self._report_drop("dropped_database", f"the database failed: {error}")
        except (InconclusiveResponseError, HTTPError) as error:
            self._report_drop("dropped_fetch", f"the anonymous fetch failed: {error}")
        except ValueError:
            self._trying_since = failing_since
            self._count_event("ignored")
        except Exception as error:  # A wrapped app can raise anything, and the thread must go on.
            self._report_drop("dropped_fetch", f"the anonymous fetch raised {type(error).__name__}")
        else:
            self._trying_since = None
            self._count_event("recorded" if change_count else "unchanged")
        with self._condition:
            self._report_stall()

    def _report_stall(self) -> None:
        """Report the whole seconds for which recording has not succeeded, if they have changed."""
        since = self._trying_since
        seconds = 0 if since is None else int(time.monotonic() - since)
        if seconds != self._reported_stall:
            self._reported_stall = seconds
            self.on_stall(seconds)

    def _prune_if_due(self) -> None:
        database, retention_days = self._journal.database, self._settings.retention_days
        now = to_milliseconds(self._clock())
        try:
            if retention_days and erasure.claim_daily_prune(database, now):
                cutoff = erasure.compute_retention_cutoff(now, retention_days)
                for keys in self._journal.iter_key_batches():
                    erasure.prune(database, keys, cutoff)
                    self._limit_cpu_use()
                    if self._draining.is_set():
                        break
        except DatabaseUnavailableError as error:
            logger.warning("history cannot be pruned: %s", escape_unprintable(str(error)))

    def _throttle(self) -> None:
        """Wait until `history.fetches_per_second` allows a fetch, or until shutdown."""
        self._draining.wait(self._next_fetch_at - time.monotonic())
        self._next_fetch_at = time.monotonic() + 1 / self._settings.fetches_per_second

    def _limit_cpu_use(self) -> None:
        """Wait until the thread is within its share of a core again, or until shutdown."""
        self._draining.wait(self._cpu_budget.charge())

    def _report_drop(self, event: str, reason: str, amount: int = 1) -> None:
        """Count dropped lookups, and log each kind of drop at most once a minute."""
        self._count_event(event, amount)
        now = time.monotonic()
        if now - self._logged_at.get(event, float("-inf")) >= _LOG_INTERVAL_SECONDS:
            self._logged_at[event] = now
            total = self._event_counts[event]
            logger.warning(
                "history dropped %d lookups so far: %s", total, escape_unprintable(reason)
            )

    def _count_event(self, event: str, amount: int = 1) -> None:
        with self._condition:
            self._event_counts[event] += amount
        self.on_event(event, amount)


class _CPUBudget:
    """A leaky bucket for the CPU time of the calling thread."""

    def __init__(self) -> None:
        self._debt = 0.0
        self._thread_time = 0.0
        self._charged_at = 0.0

    def charge(self) -> float:
        """Add the CPU time used since the last call. Return the seconds to pause, if positive."""
        thread_time, now = time.thread_time(), time.monotonic()
        repaid = (now - self._charged_at) * _CPU_SHARE
        self._debt = max(0.0, self._debt - repaid) + thread_time - self._thread_time
        self._thread_time, self._charged_at = thread_time, now
        return (self._debt - _CPU_BURST_SECONDS) / _CPU_SHARE
