"""When the work that a request does on the event loop gets its turn.

Latency and throughput need opposite things from the quick rewrites, which are most of that work:

- A backend's responses tend to arrive in bursts. If a whole burst were rewritten in one iteration
  of the loop, its first response would wait for its last, and so would new requests and probes. So
  an `IterationLimiter` spreads a burst over several iterations.
- A request runs more code than a CPU's caches can keep. The same step for many requests in a row is
  therefore cheaper than all the steps for one request after another. So a `Batcher` collects the
  rewrites, and the requests of a batch then also take their other steps together.

`RewriteScheduler` uses the first while the worker has time to spare, and the second while it has
none. Requests are queueing for the CPU then, and only throughput shortens their wait.
"""

import asyncio
import os
import resource
from collections import deque
from time import monotonic
from typing import NamedTuple

# A request takes about six iterations, so during a burst its latency is six times their length.
_REWRITES_PER_ITERATION = 1
_MIN_REWRITES_PER_SECOND = 1000
# Without a bound, catching up after a long iteration could make the next one longer still.
_MAX_CATCH_UP_FACTOR = 12

_MAX_BATCH_SIZE = 32  # A batch of this many lookups takes a few milliseconds.
_MEASUREMENT_SECONDS = 0.05
_MIN_SATURATED_CPU_SHARE = 0.95
# A worker with fewer is busy with other work, such as rejections, and would not fill a batch.
_MIN_REWRITES_PER_CPU_SECOND = 500


class ProcessUsage(NamedTuple):
    """What this process has used up to a moment."""

    time: float
    cpu_seconds: float
    sleep_count: int  # voluntary context switches


def read_process_usage() -> ProcessUsage:
    usage = resource.getrusage(resource.RUSAGE_SELF)
    return ProcessUsage(monotonic(), usage.ru_utime + usage.ru_stime, usage.ru_nvcsw)


class RewriteScheduler:
    """Spreads the quick rewrites over iterations, or batches them while the CPU is saturated."""

    def __init__(self) -> None:
        self.is_saturated = False
        self._limiter = IterationLimiter(
            _REWRITES_PER_ITERATION, _MIN_REWRITES_PER_SECOND, yields_core=True
        )
        self._batcher = Batcher(_MAX_BATCH_SIZE)
        self._measurement_start = read_process_usage()
        self._rewrite_count = 0

    def try_acquire(self) -> bool:
        """Return whether the caller may rewrite now. There is nothing to release."""
        self._rewrite_count += 1
        if monotonic() - self._measurement_start.time > _MEASUREMENT_SECONDS:
            usage = read_process_usage()
            self.is_saturated = was_saturated(self._measurement_start, usage, self._rewrite_count)
            self._measurement_start, self._rewrite_count = usage, 0
        return not self.is_saturated and self._limiter.try_acquire()

    def wait(self) -> "asyncio.Future[None]":
        """Wait for the caller's turn, after `try_acquire` has returned False."""
        return self._batcher.wait() if self.is_saturated else self._limiter.wait()


def was_saturated(start: ProcessUsage, end: ProcessUsage, rewrite_count: int) -> bool:
    """Return whether the requests that needed a rewrite left the worker no idle time."""
    cpu_seconds = end.cpu_seconds - start.cpu_seconds
    filled_core = cpu_seconds >= _MIN_SATURATED_CPU_SHARE * (end.time - start.time)
    # A worker cannot fill a core that it shares, or one with a container's CPU limit.
    never_slept = end.sleep_count == start.sleep_count
    has_many_rewrites = rewrite_count >= _MIN_REWRITES_PER_CPU_SECOND * cpu_seconds
    return (filled_core or never_slept) and has_many_rewrites


class Batcher:
    """Collects tasks for as long as each iteration brings more, and then lets them all proceed.

    It has no timer, so the event loop is never idle while a task waits here.
    """

    def __init__(self, max_size: int) -> None:
        self._max_size = max_size
        self._waiters: list[asyncio.Future[None]] = []

    def wait(self) -> "asyncio.Future[None]":
        """Join the next batch, and wait until it proceeds."""
        if self._waiters:
            loop = self._waiters[0].get_loop()  # `get_running_loop` makes a system call.
        else:
            loop = asyncio.get_running_loop()
            loop.call_soon(self._check_batch, loop, 0)
        waiter = loop.create_future()
        self._waiters.append(waiter)
        return waiter

    def _check_batch(self, loop: asyncio.AbstractEventLoop, previous_size: int) -> None:
        if not previous_size < len(self._waiters) < self._max_size:
            for waiter in self._waiters[: self._max_size]:
                if not waiter.done():
                    waiter.set_result(None)
            del self._waiters[: self._max_size]
        if self._waiters:
            loop.call_soon(self._check_batch, loop, len(self._waiters))


class IterationLimiter:
    """Lets a few tasks proceed in each iteration of the event loop, which keeps iterations short.

    After a long iteration, more tasks proceed, to keep up with `min_rate` tasks a second. With
    `yields_core`, other threads may run between two iterations of a burst.
    """

    def __init__(
        self, per_iteration: int, min_rate: float = 0, *, yields_core: bool = False
    ) -> None:
        self._per_iteration = per_iteration
        self._min_rate = min_rate
        self._yields_core = yields_core
        self._admitted = 0
        self._iteration_start = 0.0
        self._waiters: deque[asyncio.Future[None]] = deque()

    def try_acquire(self) -> bool:
        """Return whether the caller may proceed in this iteration. There is nothing to release."""
        if self._admitted >= self._per_iteration:
            return False
        if not self._admitted:
            self._iteration_start = monotonic()
            asyncio.get_running_loop().call_soon(self._start_next_iteration)
        self._admitted += 1
        return True

    def wait(self) -> "asyncio.Future[None]":
        """Wait for a later iteration, after `try_acquire` has returned False."""
        waiter = asyncio.get_running_loop().create_future()
        self._waiters.append(waiter)
        return waiter

    def _start_next_iteration(self) -> None:
        self._admitted = 0
        if not self._waiters:
            return
        if self._yields_core:
            os.sched_yield()  # granian sends from a thread of its own, which may share this core.
        due = int((monotonic() - self._iteration_start) * self._min_rate)
        quota = min(max(due, self._per_iteration), self._per_iteration * _MAX_CATCH_UP_FACTOR)
        for _ in range(min(quota, len(self._waiters))):
            self.try_acquire()
            waiter = self._waiters.popleft()
            if not waiter.done():
                waiter.set_result(None)
