"""The limits that keep one worker responsive, whatever its clients and its backend do.

A worker runs all its requests on one event loop, and they compete for four things:

- Slots. A request needs a slot from a `ConcurrencyLimiter` while the backend or the journal works
  for it. Long uploads and streamed responses go at their client's pace, so they have limiters of
  their own, and slow clients cannot use up the slots of lookups. A request has one slot at most.
- Memory. A buffered body over SMALL_BODY_BYTES is reserved in the `MemoryBudget`, from its arrival
  until it has been sent. A request that must wait for memory first releases its slot.
- Threads. Work that may block or take long runs in a `WorkerPool`, off the event loop.
- The event loop. Quick rewrites run on it, when the `RewriteScheduler` lets them (scheduling.py).
  An `IterationLimiter` paces rejections, so that they get only the time that is left.

Queues are first come, first served. Each wait has a bound of its own and ends in 503, and it never
uses up the time of the work that follows. Otherwise every request would reach the front of a long
queue just in time to fail. shedding.py has the rules for slots, and docs/limits.md the figures.
"""

import asyncio
import contextvars
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

from rdap_negotiator.http.response import service_unavailable
from rdap_negotiator.proxy.scheduling import IterationLimiter, RewriteScheduler
from rdap_negotiator.proxy.shedding import (
    MAX_WAIT_FRACTION,
    TARGET_WAIT_FRACTION,
    ConcurrencyLimiter,
    CongestionControl,
    SlotQueue,
)
from rdap_negotiator.settings import Settings

T = TypeVar("T")
QueueT = TypeVar("QueueT", bound=SlotQueue)

_MIB = 1024 * 1024
# A body of up to this size costs no more than its connection's own buffers, and is not counted.
SMALL_BODY_BYTES = 64 * 1024
LARGE_BODY_BYTES = 4 * _MIB

_BUDGET_BYTES = 256 * _MIB
_LARGE_BODY_BUDGET_BYTES = 160 * _MIB  # Less than the whole, so that smaller bodies find room.
_HARD_LIMIT_BYTES = _BUDGET_BYTES * 5 // 4
_MAX_MEMORY_WAITERS = 256

_MAX_STREAMS = 256
# Large bodies queue for a single thread, and each takes some seconds.
_LARGE_REWRITE_TIMEOUT_FACTOR = 3
# A forwarded request keeps its slot for several iterations, and rejections make those longer.
_REJECTIONS_PER_ITERATION = 2
_MIN_REJECTIONS_PER_SECOND = 500


class WorkerLimits:
    """All the limits of one worker."""

    def __init__(self, settings: Settings) -> None:
        threads, timeout = settings.threads, settings.proxy.timeout
        journal_slots = threads // 4 + 4
        build_limiter = partial(build_slot_queue, ConcurrencyLimiter, timeout=timeout)
        self.backend = build_limiter(
            "a backend slot", slots=threads, max_waiters=max(16 * threads, 64)
        )
        self.congestion = CongestionControl(self.backend, timeout)
        self.uploads = build_limiter("an upload slot", slots=threads, max_waiters=64)
        self.journal = build_limiter("a journal slot", slots=journal_slots, max_waiters=64)
        self.streams = build_limiter("a stream slot", slots=_MAX_STREAMS, max_waiters=0)
        self.memory = MemoryBudget()
        self.quick_rewrites = RewriteScheduler()
        self.rejections = IterationLimiter(_REJECTIONS_PER_ITERATION, _MIN_REJECTIONS_PER_SECOND)

        # A rewrite takes several times its body's size, and threads share one core anyway.
        self.large_rewrites = WorkerPool(threads=1, timeout=timeout * _LARGE_REWRITE_TIMEOUT_FACTOR)
        self.medium_rewrites = WorkerPool(threads=2, timeout=timeout)
        # An operator's transform may block, and must not stall the rewrites that have none.
        self.medium_transforms = WorkerPool(threads=2, timeout=timeout)
        # For the operator's functions and for database queries.
        self.blocking_calls = WorkerPool(threads=threads + journal_slots, timeout=timeout)

    def read_gauges(self) -> dict[str, int]:
        """Return the current value of each gauge in the metrics."""
        limiters = self.backend, self.uploads, self.journal
        return {
            "in_flight": sum(limiter.in_use for limiter in limiters),
            "queued": sum(len(resource.waiters) for resource in (*limiters, self.memory)),
            "streams": self.streams.in_use,
            "memory_used_bytes": self.memory.used_bytes,
            "memory_budget_bytes": _BUDGET_BYTES,
        }


def build_slot_queue(
    queue_type: type[QueueT], slot_name: str, *, slots: int, max_waiters: int, timeout: float
) -> QueueT:
    """Return a queue for work that has not started yet, which sheds load under overload."""
    return queue_type(
        slot_name,
        slots=slots,
        max_waiters=max_waiters,
        max_wait=timeout * MAX_WAIT_FRACTION,
        target_wait=timeout * TARGET_WAIT_FRACTION,
    )


class MemoryBudget:
    """Accounts for the memory that a worker's buffered bodies use. An owner is any hashable value.

    Each owner enlarges its reservation as its body grows. They could then all wait for memory that
    the others have reserved, so one owner at a time may exceed the budget.
    """

    def __init__(self) -> None:
        self.used_bytes = 0
        self.waiters: dict[object, tuple[int, asyncio.Future[None]]] = {}
        self._reservations: dict[object, int] = {}
        self._owner_over_budget: object = None

    def has_reservation(self, owner: object) -> bool:
        return owner in self._reservations

    def try_reserve(self, owner: object, size: int) -> bool:
        """Set the owner's reservation to `size` bytes in all, if that needs no wait."""
        growth = size - self._reservations.get(owner, 0)
        budget = _LARGE_BODY_BUDGET_BYTES if size > LARGE_BODY_BYTES else _BUDGET_BYTES
        if growth > 0 and self.used_bytes + growth > budget:
            if self._owner_over_budget not in (None, owner):
                return False
            self._owner_over_budget = owner
        self._set_reservation(owner, size)
        return True

    async def wait_to_reserve(self, owner: object, size: int, max_wait: float) -> None:
        """Wait for a reservation that `try_reserve` denied.

        Raises HTTPError if too many are waiting, or after `max_wait` seconds.
        """
        if len(self.waiters) >= _MAX_MEMORY_WAITERS:
            raise service_unavailable("too many requests are waiting for memory")
        waiter = asyncio.get_running_loop().create_future()
        self.waiters[owner] = size, waiter
        try:
            async with asyncio.timeout(max_wait):
                await waiter
        except TimeoutError:
            raise service_unavailable(f"waited {max_wait:g} s for memory") from None
        finally:
            self.waiters.pop(owner, None)

    def resize(self, owner: object, size: int) -> None:
        """Resize a reservation to the rewritten body.

        Never waits, because that body is already in memory. Raises HTTPError if it would take the
        worker more than a quarter over the budget.
        """
        if not self.try_reserve(owner, size):
            if self.used_bytes - self._reservations.get(owner, 0) + size > _HARD_LIMIT_BYTES:
                raise service_unavailable("the rewritten response does not fit in the free memory")
            self._set_reservation(owner, size)
        self._wake_waiters()

    def release(self, owner: object) -> None:
        if owner in self._reservations:
            self.used_bytes -= self._reservations.pop(owner)
            if self._owner_over_budget is owner:
                self._owner_over_budget = None
            self._wake_waiters()

    def _set_reservation(self, owner: object, size: int) -> None:
        self.used_bytes += size - self._reservations.get(owner, 0)
        self._reservations[owner] = size

    def _wake_waiters(self) -> None:
        for owner, (size, waiter) in list(self.waiters.items()):
            if not waiter.done() and self.try_reserve(owner, size):
                del self.waiters[owner]
                waiter.set_result(None)


class WorkerPool:
    """Threads for work that must not run on the event loop.

    A call may wait `timeout` seconds for a thread, and may then run for as long again.
    """

    def __init__(self, *, threads: int, timeout: float) -> None:
        self.timeout = timeout
        # Calls wait in a limiter, since the executor's queue would keep a disconnected client's
        # body in memory. They have already passed a slot or memory limit, which bounds them.
        self.limiter = ConcurrencyLimiter("a thread", slots=threads, max_wait=timeout)
        self._executor = ThreadPoolExecutor(threads, "rdap-negotiator")

    async def run(self, function: Callable[..., T], *arguments: Any) -> T:
        """Call a function in a thread, which the caller has just acquired from `limiter`.

        The thread is released when the function returns, even if this call is cancelled earlier.
        """
        loop = asyncio.get_running_loop()

        def release_thread(_: object) -> None:
            with suppress(RuntimeError):  # The loop has closed.
                loop.call_soon_threadsafe(self.limiter.release)

        try:
            future = self._executor.submit(contextvars.copy_context().run, function, *arguments)
        except RuntimeError:  # The process cannot start another thread.
            self.limiter.release()
            raise
        future.add_done_callback(release_thread)
        return await asyncio.wrap_future(future)
