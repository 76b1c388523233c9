"""Crawling: fetching many objects and recording them.

A pool of threads fetches, and the calling thread writes the results in batches. Records are closed
last, when it is known what share of the objects is gone. Until then those objects do not count as
done, so a crawl that is killed fetches them again when it resumes.
"""

import threading
import time
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from itertools import islice
from queue import Empty, SimpleQueue
from typing import NamedTuple

from sqlalchemy import delete, select

from rdap_negotiator.history.database import Database
from rdap_negotiator.history.fetcher import (
    Fetcher,
    FetchOutcome,
    InconclusiveResponseError,
    is_rate_limited,
)
from rdap_negotiator.history.journal import (
    Journal,
    MassClosureError,
    Observation,
    check_closure_limit,
)
from rdap_negotiator.history.schema import crawls
from rdap_negotiator.history.snapshots import DAY_MS, Snapshot, to_milliseconds
from rdap_negotiator.history.source import BackendSource, Lookup
from rdap_negotiator.history.targets import Target
from rdap_negotiator.http.caching import parse_retry_after
from rdap_negotiator.http.response import HTTPError
from rdap_negotiator.settings import Settings

_BATCH_SIZE = 200
_SAVE_INTERVAL_SECONDS = 0.5
_QUEUED_FETCHES = 64  # These keep the threads busy while a batch is being written.

_DEFAULT_PAUSE_SECONDS = 10  # After a 429 without a usable Retry-After.
_MAX_PAUSE_SECONDS = 600
_MAX_ATTEMPTS = 3
_MAX_ATTEMPTS_WHILE_OTHERS_SUCCEED = 10

_CHECKPOINT_LIFETIME_MS = 7 * DAY_MS
_UPSERT_CHECKPOINT = (
    "INSERT INTO history_crawls (digest, saved, done) VALUES (?, ?, ?)"
    " ON CONFLICT (digest) DO UPDATE SET saved = excluded.saved, done = excluded.done"
)


class _TargetResult(NamedTuple):
    """What fetching one target gave: an outcome or an error message."""

    position: int  # In the list of targets.
    target: Target
    outcome: FetchOutcome | None = None
    error: str | None = None


class _CrawlStoppedError(Exception):
    """Abandons a fetch because the crawl is stopping. Its target stays to be done."""


class Crawler:
    """Runs one crawl. `counts` has "objects", "found", "changed", "gone" and "absent"."""

    def __init__(
        self,
        settings: Settings,
        backend: BackendSource,
        journal: Journal,
        *,
        throttle: "Throttle",
        checkpoint: "Checkpoint",
        allow_mass_closure: bool,
    ) -> None:
        self.counts: Counter[str] = Counter()
        self._base_path = settings.base_path or ""
        self._fetcher = Fetcher(settings, backend, journal, clock=time.time, throttle=throttle.wait)
        self._journal = journal
        self._started = time.time()
        self._throttle = throttle
        self._checkpoint = checkpoint
        self._allow_mass_closure = allow_mass_closure
        self._unsaved: list[tuple[int, FetchOutcome]] = []  # Each with its target's position.
        self._gone: dict[str, Snapshot] = {}  # By key.
        self._gone_positions: list[int] = []

    def run(
        self,
        targets: Iterable[Target],
        concurrency: int,
        on_result: Callable[[Target, str | None], None],
    ) -> None:
        """Fetch and record the targets that are not done yet. Raises MassClosureError.

        `on_result` is called with each target and its error message, if it has one.
        """
        done = self._checkpoint.done
        done_earlier = done.count(1)
        pending = (
            (position, target) for position, target in enumerate(targets) if not done[position]
        )
        saved_at = time.monotonic()
        with ThreadPoolExecutor(concurrency) as pool:
            try:
                for result in self._iter_results(pool, pending, concurrency + _QUEUED_FETCHES):
                    if result is not None:
                        self._collect(result)
                        on_result(result.target, result.error)
                        self._check_closure_limit(total=len(done))
                    is_save_due = time.monotonic() - saved_at > _SAVE_INTERVAL_SECONDS
                    if is_save_due or len(self._unsaved) >= _BATCH_SIZE:
                        self._save_found()
                        saved_at = time.monotonic()
                self._save_found()
                # What an earlier run found does not vouch for a backend that now has no objects.
                found = self.counts["found"] + done_earlier if self.counts["found"] else 0
                self._check_closure_limit(total=found + len(self._gone))
            except MassClosureError:
                self._throttle.stop("too many objects are gone")
                self._save_found()
                self._checkpoint.discard()  # The backend may be a different one in the next run.
                raise
            except BaseException:
                self._throttle.stop("the crawl failed")
                raise
        self._close_gone_records()
        if self._throttle.stop_reason:
            self._checkpoint.save()
        else:
            self._checkpoint.discard()

    def _iter_results(
        self, pool: ThreadPoolExecutor, pending: Iterator[tuple[int, Target]], max_submitted: int
    ) -> Iterator[_TargetResult | None]:
        """Yield results as they arrive. While none does, yield None so that the caller can save."""
        finished: SimpleQueue[Future[_TargetResult]] = SimpleQueue()
        submitted = 0
        while True:
            if not self._throttle.stop_reason:
                for position, target in islice(pending, max_submitted - submitted):
                    future = pool.submit(self._fetch_target, position, target)
                    future.add_done_callback(finished.put)
                    submitted += 1
            if not submitted:
                return
            result = None
            with suppress(Empty, _CrawlStoppedError):
                future = finished.get(timeout=_SAVE_INTERVAL_SECONDS)
                submitted -= 1
                result = future.result()
            yield result

    def _fetch_target(self, position: int, target: Target) -> _TargetResult:
        """Fetch one target, on a thread of the pool."""
        if target.error:
            return _TargetResult(position, target, error=target.error)
        lookup = Lookup(
            scheme="http",
            host="",
            script_name="",
            prefix=self._base_path,
            kind=target.kind,
            argument=target.argument,
        )
        try:
            outcome = self._throttle.fetch_with_retries(lambda: self._fetcher.fetch(lookup))
        except (InconclusiveResponseError, HTTPError) as error:
            if isinstance(error, HTTPError) and error.cause in ("unreachable", "tls"):
                self._throttle.stop(f"backend: {error}; check that it runs at that URL")
                raise _CrawlStoppedError from None
            return _TargetResult(position, target, error=str(error))
        return _TargetResult(position, target, outcome)

    def _collect(self, result: _TargetResult) -> None:
        """Count a result, and keep it for the next batch."""
        self.counts["objects"] += 1
        outcome = result.outcome
        if outcome is None:
            return
        if outcome.found:
            self.counts["found"] += 1
        elif not outcome.gone:
            self.counts["absent"] += 1
        self._gone |= {snapshot.key: snapshot for snapshot in outcome.gone}
        self._unsaved.append((result.position, outcome))

    def _check_closure_limit(self, total: int) -> None:
        if not self._allow_mass_closure:
            check_closure_limit(len(self._gone), total)

    def _save_found(self) -> None:
        """Record the objects found since the last batch, and save the checkpoint."""
        if not self._unsaved:
            return
        found = [observation for _, outcome in self._unsaved for observation in outcome.found]
        self.counts["changed"] += self._journal.observe(found, fetch_started=self._started)
        for position, outcome in self._unsaved:
            if outcome.gone:
                self._gone_positions.append(position)
            else:
                self._checkpoint.done[position] = 1
        self._unsaved.clear()
        self._checkpoint.save()

    def _close_gone_records(self) -> None:
        gone = map(Observation, self._gone.values())
        while batch := list(islice(gone, _BATCH_SIZE)):
            self.counts["gone"] += self._journal.observe(batch)
        for position in self._gone_positions:
            self._checkpoint.done[position] = 1


class Throttle:
    """Paces all of a crawl's threads by the operator's rate and the backend's Retry-After."""

    def __init__(self, fetches_per_second: float | None) -> None:
        self.stop_reason: str | None = None
        self._interval = 1 / fetches_per_second if fetches_per_second else 0.0
        self._next_fetch_at = 0.0
        self._success_count = 0
        self._lock = threading.Lock()

    def stop(self, reason: str) -> None:
        """Allow no more fetches. This takes no lock, so a signal handler may call it."""
        self.stop_reason = self.stop_reason or reason

    def wait(self) -> None:
        """Block until the next request may be sent, or raise if the crawl is stopping."""
        while self.stop_reason is None:
            with self._lock:
                now = time.monotonic()
                delay = self._next_fetch_at - now
                if delay <= 0:
                    # Count from when this fetch was due, or every late start would lower the rate.
                    is_on_schedule = -delay < self._interval
                    start = self._next_fetch_at if is_on_schedule else now
                    self._next_fetch_at = start + self._interval
                    return
            time.sleep(min(delay, 0.1))
        raise _CrawlStoppedError

    def fetch_with_retries(self, fetch: Callable[[], FetchOutcome]) -> FetchOutcome:
        """Call `fetch`. If the backend says to slow down, pause every thread and try again."""
        attempts, successes_at_start = 0, self._success_count
        while True:
            try:
                outcome = fetch()
            except InconclusiveResponseError as error:
                if not is_rate_limited(error.status_code, error.retry_after):
                    raise
                seconds = parse_retry_after(error.retry_after, time.time())
                self._pause(_DEFAULT_PAUSE_SECONDS if seconds is None else seconds)
                attempts += 1
                others_succeed = self._success_count > successes_at_start
                limit = _MAX_ATTEMPTS_WHILE_OTHERS_SUCCEED if others_succeed else _MAX_ATTEMPTS
                if attempts >= limit:
                    raise
            else:
                self._success_count += 1
                return outcome

    def _pause(self, seconds: float) -> None:
        if seconds > _MAX_PAUSE_SECONDS:
            self.stop(f"the backend's Retry-After requests a pause of {seconds:.0f} seconds")
        with self._lock:
            self._next_fetch_at = max(self._next_fetch_at, time.monotonic() + seconds)


class Checkpoint:
    """Which targets of a list are done. It is kept in the journal, so that any host can resume."""

    def __init__(self, database: Database, list_digest: str | None, length: int) -> None:
        """Load the checkpoint of the list with that digest. With no digest, nothing is stored."""
        self._database = database
        self._list_digest = list_digest
        self.done = bytearray(length)  # 1 at the position of each target that is done.
        if list_digest is not None:
            with database.transaction("write") as connection:
                oldest_valid = to_milliseconds(time.time()) - _CHECKPOINT_LIFETIME_MS
                connection.execute(delete(crawls).where(crawls.c.saved < oldest_valid))
                if stored := connection.scalar(select(crawls.c.done).filter_by(digest=list_digest)):
                    self.done = bytearray(zlib.decompress(stored))

    def save(self) -> None:
        if self._list_digest is not None:
            row = self._list_digest, to_milliseconds(time.time()), zlib.compress(self.done, level=1)
            with self._database.transaction("write") as connection:
                self._database.execute_many(connection, _UPSERT_CHECKPOINT, [row])

    def discard(self) -> None:
        if self._list_digest is not None:
            with self._database.transaction("write") as connection:
                connection.execute(delete(crawls).filter_by(digest=self._list_digest))
