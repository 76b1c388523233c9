"""Load shedding: which requests get a slot, which wait for one, and which get 503.

The discipline is a first-come, first-served queue with a bounded wait. As in CoDel (RFC 8289), it
tells a burst, whose queue drains, from overload, whose queue stands above a target delay:

- Normally the queue is long, so that a burst is served. No request waits longer than `max_wait`,
  and one that would have to, by Little's law, is rejected at once.
- Overload begins when the queue keeps growing although its delay is above `target_wait`, or when a
  request has waited for `max_wait`. A request is then rejected at once (tail drop) unless the queue
  is short enough to drain within `target_wait`. That short queue keeps every slot busy.
- Overload ends when no request has been rejected for `max_wait`, or for longer if the work is slow.

`SlotQueue` makes these decisions, and never waits. `ConcurrencyLimiter` adds the waiting for tasks,
and `BlockingLimiter` for threads. `CongestionControl` uses fewer slots while the backend has a
queue of its own that outlasts the timeout.
"""

import asyncio
import concurrent.futures
import logging
import math
import threading
from collections import OrderedDict, deque
from collections.abc import Callable
from contextlib import suppress
from time import monotonic

from rdap_negotiator.http.response import HTTPError, service_unavailable

logger = logging.getLogger("rdap_negotiator")

# The result is True if the request has been given a slot, and False if it has been rejected.
Waiter = asyncio.Future[bool] | concurrent.futures.Future[bool]

# Both are fractions of `proxy.timeout`.
MAX_WAIT_FRACTION = 0.75
TARGET_WAIT_FRACTION = 0.1

# With fewer, the chance gaps between arrivals would leave slots unused.
_MIN_WAITERS = 4
# The weight of the latest request in the moving average of the time for which a slot is used.
_SMOOTHING = 1 / 16

# Fewer timeouts in a row may only mean that a few queries are slow.
_TIMEOUTS_FOR_CONGESTION = 4
# Probing for more capacity ends in timeouts, so it adds only this many slots in each round trip.
_PROBE_SLOTS = 0.1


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
        self.slots = slots
        self._max_waiters = max_waiters
        self._target_wait = target_wait
        self._clock = clock
        # When each slot in use was taken. `release` takes the oldest, whoever calls it, because
        # the pairing does not change the average.
        self._start_times: deque[float] = deque()
        self._service_seconds = 0.0
        self._last_service_seconds = 0.0  # 0 after an idle moment: the work may have changed since.
        self._growth = 0  # Arrivals less departures, while the delay has been above the target.
        self._overloaded_until = -math.inf

    @property
    def in_use(self) -> int:
        return len(self._start_times)

    def try_acquire(self) -> bool:
        """Take a slot if one is free and nobody is waiting for it."""
        if len(self._start_times) >= self.slots or self.waiters:
            return False
        self._start_times.append(self._clock())
        return True

    def enqueue(self, waiter: Waiter) -> None:
        """Queue a request after `try_acquire` has failed. Raise HTTPError if it may not wait."""
        now = self._clock()
        delay = now - next(iter(self.waiters.values()), now)
        self._growth = self._growth + 1 if delay > self._target_wait else 0
        # All the slots may turn over together, so less growth than that shows nothing.
        if self._growth > self.slots + _MIN_WAITERS:
            self._start_overload()
        length = len(self.waiters)
        if now < self._overloaded_until and length >= self._count_timely_waiters():
            self._prolong_overload()
            raise self.build_rejection()
        if length >= self._count_max_waiters():
            raise self.build_rejection()
        self.waiters[waiter] = now

    def release(self) -> None:
        """Hand a slot to the first waiter, or free it if nobody waits."""
        now = self._clock()
        seconds = now - self._start_times.popleft()
        weight = _SMOOTHING if self._service_seconds else 1.0
        self._service_seconds += weight * (seconds - self._service_seconds)
        while self.waiters and len(self._start_times) < self.slots:
            waiter, _ = self.waiters.popitem(last=False)
            self._growth = max(self._growth - 1, 0)
            if not waiter.done():
                self._start_times.append(now)
                waiter.set_result(True)
        self._last_service_seconds = seconds if self._start_times else 0.0
        if self.waiters:
            self._reject_late_waiters()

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

    def _reject_late_waiters(self) -> None:
        """Reject the newest waiters, if the latest service time shows that they wait in vain."""
        length = self._count_max_waiters()
        while len(self.waiters) > length:
            self._reject(next(reversed(self.waiters)))

    def _prolong_overload(self) -> None:
        # Slots that were taken together are released together, so rejections come in waves.
        self._overloaded_until = self._clock() + max(self.max_wait, 2 * self._service_seconds)

    def _count_max_waiters(self) -> float:
        """Return the length of the longest queue, which is the one for a burst."""
        # The lower estimate, so that a few slow requests do not cost a burst its queue.
        service_seconds = min(self._service_seconds, self._last_service_seconds)
        if service_seconds and self._target_wait < math.inf:
            return self._count_served_within(self.max_wait, service_seconds)
        return self._max_waiters

    def _count_timely_waiters(self) -> float:
        """Return the length of the short queue, which is the one for overload."""
        # No slot has been released yet if the average is 0, so assume the worst.
        return self._count_served_within(self._target_wait, self._service_seconds or self.max_wait)

    def _count_served_within(self, seconds: float, service_seconds: float) -> float:
        """Return the length of the queue that drains in `seconds`, by Little's law."""
        return min(max(self.slots * seconds / service_seconds, _MIN_WAITERS), self._max_waiters)

    def _reject(self, waiter: Waiter) -> None:
        del self.waiters[waiter]
        if not waiter.done():
            waiter.set_result(False)


class CongestionControl:
    """Adapts the number of a queue's slots to the backend's capacity, as TCP does (RFC 5681).

    A backend that takes fewer requests at a time than there are slots queues the rest. Its latency
    climbs to the timeout, and from then on it works only for requests that have been abandoned.
    So a run of timeouts after a slow response cuts the slots. They grow back quickly to a number
    that the backend has served in time, and beyond it only while responses are quick, or slowly.
    """

    def __init__(
        self, queue: SlotQueue, timeout: float, clock: Callable[[], float] = monotonic
    ) -> None:
        self._queue = queue
        self._timeout = timeout
        self._clock = clock
        self._max_slots = queue.slots
        self._window = self._threshold = float(queue.slots)  # TCP's cwnd and ssthresh.
        self._response_times: deque[float] = deque(maxlen=queue.slots)
        self._lowest_latency = math.inf
        self._last_latency = 0.0
        self._timeouts_in_a_row = 0

    def record_response(self, latency: float) -> None:
        self._response_times.append(self._clock())
        self._last_latency, self._timeouts_in_a_row = latency, 0
        if latency < self._lowest_latency:
            self._lowest_latency = latency
        if self._window < self._max_slots:
            has_room = self._window < self._threshold or latency < self._timeout / 4
            self._set_window(self._window + (1 if has_room else _PROBE_SLOTS / self._window))

    def record_timeout(self) -> None:
        self._timeouts_in_a_row += 1
        if not self._is_congested():
            return
        since = self._response_times[-1] - self._timeout
        served = sum(time > since for time in self._response_times)
        # Aim for half the timeout, or for twice the latency of a backend that is never so quick.
        self._threshold = served * min(max(2 * self._lowest_latency / self._timeout, 0.5), 1)
        self._set_window(self._threshold / 4)  # The backend must first clear abandoned work.
        self._last_latency = 0.0  # The timeouts that follow belong to the same event.
        logger.warning(
            "the backend is congested, so fewer requests are forwarded at one time;"
            " consider lowering threads from %d",
            self._max_slots,
        )

    def _is_congested(self) -> bool:
        was_slow = self._last_latency > self._timeout / 2
        if not was_slow or self._timeouts_in_a_row < _TIMEOUTS_FOR_CONGESTION:
            return False
        # A backend that is always slow has no room for its latency to climb.
        has_climbed = self._last_latency > 1.5 * self._lowest_latency
        return has_climbed or self._clock() - self._response_times[-1] > 2 * self._timeout

    def _set_window(self, window: float) -> None:
        self._window = min(max(window, 1), self._max_slots)
        self._queue.slots = int(self._window)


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
