"""Ending a request that takes too long or whose client has gone, and releasing what it acquired.

Each request has a `RequestGuard`, which records its deadline, what it is waiting for, its slot and
its memory. One `Watchdog` timer checks all the guards of a worker twenty times a second, which is
much cheaper than a timer for each request.

To end a request, its guard stores an HTTPError and cancels the request's task. The handler catches
the CancelledError, wherever it was waiting, and calls `take_abort_error`. An error is then sent to
the client, or ends a response that has begun. No error means that the server itself cancelled the
task, and the cancellation must go on.

Each step gets the whole of `proxy.timeout`: the access functions, the backend's buffered response,
a rewrite in a thread, and each chunk that is uploaded, streamed or sent. The deadline stands still
while a request waits in a queue, which has a bound of its own (limits.py).

From the moment when a result is logged until its head is sent, only a disconnect aborts a request.
So the client gets the response that the log names, however long the event loop takes to get to it.

Noticing a disconnect costs a task that waits on ASGI's `receive`. So only a request that queues,
streams, or is still running at its second check gets one.
"""

import asyncio
import math
from collections.abc import Awaitable, Callable
from time import monotonic
from typing import Any, TypeVar, cast

from rdap_negotiator.http.gateways import Receive
from rdap_negotiator.http.response import (
    HTTPError,
    bad_request,
    gateway_timeout,
    service_unavailable,
)
from rdap_negotiator.proxy.limits import MemoryBudget, WorkerPool
from rdap_negotiator.proxy.shedding import ConcurrencyLimiter

T = TypeVar("T")

# The two things that a request usually waits for.
BACKEND, CLIENT = "the backend", "the client"
CLIENT_CLOSED_REQUEST = 499  # The status that nginx logs. It is never sent.

_CHECK_INTERVAL_SECONDS = 0.05


class RequestGuard:
    """One request's deadline, slot and memory. Create it in the request's task, and close it."""

    __slots__ = (
        "_abort_error",
        "_deadline",
        "_disconnect_watcher",
        "_limiter",
        "_memory",
        "_task",
        "_timeout",
        "_was_checked",
        "can_watch_disconnect",
        "is_result_pending",
        "receive",
        "sending_since",
        "waiting_for",
    )

    def __init__(self, receive: Receive, timeout: float, memory: MemoryBudget) -> None:
        self.receive = receive
        self.is_result_pending = False  # A result has been logged, and its head is not sent yet.
        self.sending_since = math.inf  # When a large or streamed response began to be sent.
        # False until the request's body has been read, since watching would consume it.
        self.can_watch_disconnect = False
        self._task = cast("asyncio.Task[Any]", asyncio.current_task())
        self._timeout = timeout
        self._deadline = monotonic() + timeout
        self.waiting_for = BACKEND  # It completes "waited for ..." in the log.
        self._memory = memory
        self._limiter: ConcurrencyLimiter | None = None  # The one whose slot the request has.
        self._disconnect_watcher: asyncio.Task[None] | None = None
        self._abort_error: HTTPError | None = None
        self._was_checked = False

    def close(self) -> None:
        self.release_slot()
        self._memory.release(self)
        self.stop_watching_disconnect()

    # The deadline.

    def reset_deadline(self, waiting_for: str, seconds: float | None = None) -> None:
        """Start a new wait, which may last `seconds`, or by default the whole timeout."""
        self._deadline = monotonic() + (seconds or self._timeout)
        self.waiting_for = waiting_for

    def check(self, now: float) -> None:
        """Abort the request if it is overdue. The watchdog calls this."""
        if now > self._deadline:
            if self.waiting_for == CLIENT:
                self.abort(bad_request("The client was silent for too long.", 408))
            else:
                self.abort(gateway_timeout(self._timeout, self.waiting_for))
        elif (
            self._memory.waiters
            and self._memory.has_reservation(self)
            and now > self.sending_since + self._timeout / 2
        ):
            # The requests that wait for this memory must still get it within their own timeout.
            self.abort(
                service_unavailable("a slow client's response was aborted, to free its memory")
            )
        if self._was_checked:
            self.watch_disconnect()
        self._was_checked = True

    def abort(self, error: HTTPError) -> None:
        """Cancel the request's task, which then finds `error` with `take_abort_error`."""
        if self.is_result_pending and error.status_code != CLIENT_CLOSED_REQUEST:
            return
        if self._abort_error is None:
            self._abort_error = error
            self._task.cancel()

    def take_abort_error(self) -> HTTPError | None:
        """After a CancelledError, return the error that `abort` was given.

        Return None if the server cancelled the task. The caller must then re-raise.
        """
        error, self._abort_error = self._abort_error, None
        return error if error is not None and not self._task.uncancel() else None

    # The slot, the memory and threads.

    def try_acquire_slot(self, limiter: ConcurrencyLimiter) -> bool:
        """Take the request's first slot, if that needs no wait."""
        if limiter.try_acquire():
            self._limiter = limiter
        return self._limiter is limiter

    async def acquire_slot(self, limiter: ConcurrencyLimiter) -> None:
        """Release the request's current slot, then wait for one from `limiter`."""
        self.release_slot()
        if not limiter.try_acquire():
            await self._wait_in_queue(limiter.acquire())
        self._limiter = limiter

    def release_slot(self) -> None:
        if self._limiter is not None:
            self._limiter.release()
            self._limiter = None

    async def reserve_memory(self, size: int) -> None:
        """Reserve `size` bytes in all for the request.

        A request that must wait releases its slot, or large bodies could keep all others out.
        """
        if not self._memory.try_reserve(self, size):
            self.release_slot()
            await self._wait_in_queue(self._memory.wait_to_reserve(self, size, self._timeout))

    def resize_memory(self, size: int) -> None:
        """Resize the reservation to a body that is already in memory. Raises HTTPError."""
        self._memory.resize(self, size)

    def release_memory(self) -> None:
        self._memory.release(self)

    async def run_in_thread(
        self, threads: WorkerPool, waiting_for: str, function: Callable[..., T], *arguments: Any
    ) -> T:
        """Wait for one of the threads, then call a function in it under a new deadline."""
        if not threads.limiter.try_acquire():
            await self._wait_in_queue(threads.limiter.acquire())
        self.reset_deadline(waiting_for, threads.timeout)
        return await threads.run(function, *arguments)

    async def _wait_in_queue(self, acquisition: Awaitable[None]) -> None:
        """Wait for a resource. The deadline stands still meanwhile."""
        # Most rejections are immediate, and should not pay for a task that watches the client.
        watch = asyncio.get_running_loop().call_soon(self.watch_disconnect)
        seconds_left, self._deadline = self._deadline - monotonic(), math.inf
        try:
            await acquisition
        finally:
            watch.cancel()
            self._deadline = monotonic() + seconds_left

    # The client's connection.

    def watch_disconnect(self) -> None:
        """From now on, abort the request if its client disconnects."""
        if self.can_watch_disconnect and self._disconnect_watcher is None:
            self._disconnect_watcher = asyncio.create_task(self._abort_on_disconnect())

    def stop_watching_disconnect(self) -> None:
        self.can_watch_disconnect = False
        if self._disconnect_watcher is not None:
            self._disconnect_watcher.cancel()

    async def _abort_on_disconnect(self) -> None:
        while (await self.receive())["type"] != "http.disconnect":
            pass
        self.abort(client_disconnected())


class Watchdog:
    """The one timer that checks all the guards of a worker. It runs only while there are any."""

    def __init__(self, after_check: Callable[[], None]) -> None:
        self.guards: set[RequestGuard] = set()
        self._after_check = after_check
        self._is_scheduled = False

    def add(self, guard: RequestGuard) -> None:
        self.guards.add(guard)
        if not self._is_scheduled:
            self._schedule_check()

    def _schedule_check(self) -> None:
        self._is_scheduled = True
        asyncio.get_running_loop().call_later(_CHECK_INTERVAL_SECONDS, self._check_guards)

    def _check_guards(self) -> None:
        self._is_scheduled = False
        if self.guards:
            self._schedule_check()
        now = monotonic()
        for guard in self.guards:
            guard.check(now)
        self._after_check()


def client_disconnected() -> HTTPError:
    """Build the error that ends a request whose client has gone. It is logged, and never sent."""
    return HTTPError(CLIENT_CLOSED_REQUEST, "client_left", "The client has left.")
