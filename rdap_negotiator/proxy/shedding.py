"""Load shedding: which requests get a slot, which wait for one, and which get 503.

The discipline is a first-come, first-served queue with a bounded wait. As in CoDel (RFC 8289), it
tells a burst, whose queue drains, from overload, whose queue stands above a target delay:

- Normally the queue is long, so that a burst is served. No request waits longer than `max_wait`.
- Overload begins when the queue keeps growing although its delay is above `target_wait`, or when a
  request has waited for `max_wait`. The queue is then cut to the length that drains within
  `target_wait`, by Little's law, and a request that finds it full is rejected at once (tail drop).
  The short queue that remains keeps every slot busy.
- Overload ends when no request has been rejected for `max_wait`, or for longer if the work is slow.

`SlotQueue` makes these decisions, and never waits. `ConcurrencyLimiter` adds the waiting for tasks,
and `BlockingLimiter` for threads.
"""

import asyncio
import concurrent.futures
import math
import threading
from collections import OrderedDict, deque
from collections.abc import Callable
from contextlib import suppress
from time import monotonic

from rdap_negotiator.http.response import HTTPError, service_unavailable

# The result is True if the request has been given a slot, and False if it has been rejected.
Waiter = asyncio.Future[bool] | concurrent.futures.Future[bool]

# Both are fractions of `proxy.timeout`.
MAX_WAIT_FRACTION = 0.75
TARGET_WAIT_FRACTION = 0.1

# With fewer, the chance gaps between arrivals would leave slots unused.
_MIN_WAITERS = 4
# The weight of the latest request in the moving average of the time for which a slot is used.
_SMOOTHING = 1 / 16


class SlotQueue:
    """A fixed number of slots, and the queue for them. It is not thread-safe.

    `slot_name` completes "waited for ..." in log messages. Without a `target_wait`, the queue is
    never shortened.
    """

    def __init__(
        self,
        slot_name: str,
        *,
        slots: int,
        max_waiters: float = math.inf,
        max_wait: float,
        target_wait: float = math.inf,
        clock: Callable[[], float] = monotonic,
    ) -> None:
        self.slot_name = slot_name
        self.max_wait = max_wait
        self.waiters: OrderedDict[Waiter, float] = OrderedDict()  # With their times of arrival.
        self._slots = slots
        self._max_waiters = max_waiters
        self._target_wait = target_wait
        self._clock = clock
        # When each slot in use was taken. `release` takes the oldest, whoever calls it, because
        # the pairing does not change the average.
        self._start_times: deque[float] = deque()
        self._service_seconds = 0.0
        self._growth = 0  # Arrivals less departures, while the delay has been above the target.
        self._overloaded_until = -math.inf

    @property
    def in_use(self) -> int:
        return len(self._start_times)

    def try_acquire(self) -> bool:
        """Take a slot if one is free."""
        if len(self._start_times) >= self._slots:
            return False
        self._start_times.append(self._clock())
        return True

    def enqueue(self, waiter: Waiter) -> None:
        """Queue a request after `try_acquire` has failed. Raise HTTPError if it may not wait."""
        now = self._clock()
        delay = now - next(iter(self.waiters.values()), now)
        self._growth = self._growth + 1 if delay > self._target_wait else 0
        # All the slots may turn over together, so less growth than that shows nothing.
        if self._growth > self._slots + _MIN_WAITERS:
            self._start_overload()
        if now < self._overloaded_until and len(self.waiters) >= self._count_timely_waiters():
            self._prolong_overload()
            raise self.build_rejection()
        if len(self.waiters) >= self._max_waiters:
            raise self.build_rejection()
        self.waiters[waiter] = now

    def release(self) -> None:
        """Hand a slot to the first waiter, or free it if nobody waits."""
        now = self._clock()
        seconds = now - self._start_times.popleft()
        weight = _SMOOTHING if self._service_seconds else 1.0
        self._service_seconds += weight * (seconds - self._service_seconds)
        while self.waiters:
            waiter, _ = self.waiters.popitem(last=False)
            self._growth = max(self._growth - 1, 0)
            if not waiter.done():
                self._start_times.append(now)
                waiter.set_result(True)
                return

    def expire(self, waiter: Waiter) -> None:
        """Reject a request that has waited for `max_wait`, unless it has left the queue."""
        if waiter in self.waiters:
            self._reject(waiter)
            self._start_overload()

    def withdraw(self, waiter: Waiter) -> None:
        """Forget a request that gave up, and pass on the slot if it had just been given one."""
        if self.waiters.pop(waiter, None) is not None:
            self._growth = max(self._growth - 1, 0)
        elif not waiter.cancelled() and waiter.result():
            self.release()

    def build_rejection(self) -> HTTPError:
        return service_unavailable(f"too many requests are waiting for {self.slot_name}")

    def _start_overload(self) -> None:
        self._prolong_overload()
        self._growth = 0
        length = self._count_timely_waiters()
        while len(self.waiters) > length:
            self._reject(next(iter(self.waiters)))  # The oldest have the least time left.

    def _prolong_overload(self) -> None:
        # Slots that were taken together are released together, so rejections come in waves.
        self._overloaded_until = self._clock() + max(self.max_wait, 2 * self._service_seconds)

    def _count_timely_waiters(self) -> float:
        """Return the length of the queue that drains within the target, by Little's law."""
        # No slot has been released yet if the average is 0, so assume the worst.
        slots_per_second = self._slots / (self._service_seconds or self.max_wait)
        return min(max(slots_per_second * self._target_wait, _MIN_WAITERS), self._max_waiters)

    def _reject(self, waiter: Waiter) -> None:
        del self.waiters[waiter]
        if not waiter.done():
            waiter.set_result(False)


class ConcurrencyLimiter(SlotQueue):
    """A semaphore for the tasks of one event loop, which sheds load."""

    async def acquire(self) -> None:
        """Wait for a slot. Raise HTTPError if the request is rejected."""
        if self.try_acquire():
            return
        loop = asyncio.get_running_loop()
        waiter: asyncio.Future[bool] = loop.create_future()
        self.enqueue(waiter)
        timer = loop.call_later(self.max_wait, self.expire, waiter)
        try:
            has_slot = await waiter
        except asyncio.CancelledError:
            self.withdraw(waiter)
            raise
        finally:
            timer.cancel()
        if not has_slot:
            raise self.build_rejection()


class BlockingLimiter:
    """A semaphore for threads, which sheds load."""

    def __init__(self, queue: SlotQueue) -> None:
        self._queue = queue
        self._lock = threading.Lock()

    def acquire(self) -> None:
        """Wait for a slot. Raise HTTPError if the request is rejected."""
        queue = self._queue
        with self._lock:
            if queue.try_acquire():
                return
            waiter: concurrent.futures.Future[bool] = concurrent.futures.Future()
            queue.enqueue(waiter)
        try:
            with suppress(TimeoutError):
                waiter.result(queue.max_wait)
        except BaseException:  # Such as gevent's way of ending a request.
            with self._lock:
                queue.withdraw(waiter)
            raise
        with self._lock:
            queue.expire(waiter)
        if not waiter.result():
            raise queue.build_rejection()

    def release(self) -> None:
        with self._lock:
            self._queue.release()
