"""The connection pool for callers that block, such as WSGI threads and commands.

There is no second client here. Each blocking call runs a coroutine of pool.py on a private event
loop, in a daemon thread, and waits for its result.

Back-pressure carries over, because nothing is queued between the threads: a connection stops
reading while its caller does not call `read`, and `write` blocks while the backend does not read.

A thread does not survive a fork, so each process starts its own on its first request. A child
never uses or closes the loop and the connections that it inherits: it shares their sockets and
their epoll instance with the parent, which may still be using them.
"""

import asyncio
import os
import threading
import time
import weakref
from collections.abc import Awaitable, Callable, Coroutine
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import TypeVar

import uvloop

from rdap_negotiator.client.pool import Connection, Endpoint, Pool
from rdap_negotiator.http.response import HTTPError, Response, bad_gateway, gateway_timeout

T = TypeVar("T")


class BlockingPool:
    """A `Pool` that any number of threads may use at once, before or after a fork.

    Creating one starts no thread and opens no connection.
    """

    def __init__(self, endpoint: Endpoint, max_idle: int) -> None:
        self._endpoint = endpoint
        self._max_idle = max_idle
        # Keyed by process id. There is no lock, because a child could inherit one that is taken.
        self._threads: dict[int, _LoopThread] = {}
        # Not at exit, when other exit handlers may still have requests to send.
        weakref.finalize(self, _stop_abandoned_thread, self._threads).atexit = False

    def send_retryable(self, method: str, head: bytes, timeout: float) -> "BlockingExchange":
        """Send a request that is safe to repeat, and wait for the head of its response."""
        exchange = BlockingExchange(self, timeout)
        exchange._start(lambda pool: pool.send_retryable(method, head), is_poolable=True)
        return exchange

    def send_once(self, method: str, data: bytes, timeout: float) -> "BlockingExchange":
        """Send the start of a request on a new connection, which is closed after the response."""

        async def connect_and_send(pool: Pool) -> Connection:
            connection = await pool.connect()
            connection.start_request(method, data)
            return connection

        exchange = BlockingExchange(self, timeout)
        exchange._start(connect_and_send, is_poolable=False)
        return exchange

    def close(self) -> None:
        """Close this process's connections and wait for its thread to end.

        Requests in progress fail. A later request starts a new thread.
        """
        if (thread := self._threads.pop(os.getpid(), None)) is not None:
            thread.stop()

    def _get_thread(self) -> "_LoopThread":
        pid = os.getpid()
        return self._threads.get(pid) or self._threads.setdefault(
            pid, _LoopThread(Pool(self._endpoint, self._max_idle))
        )


class BlockingExchange:
    """One request and its response, used by one thread at a time. It must be closed.

    Every method that waits raises HTTPError: 504 once `deadline` has passed, and otherwise 502.
    """

    def __init__(self, pool: BlockingPool, timeout: float) -> None:
        self.deadline = time.monotonic() + timeout
        self._timeout = timeout
        self._pool = pool  # The thread stops when its pool is garbage collected.
        self._thread = pool._get_thread()
        self._connection: Connection | None = None
        self._is_poolable = False
        self._response: Response | None = None
        self._unread = b""
        self._is_complete = False

    @property
    def is_writable(self) -> bool:
        """Whether the connection is still open. A backend that responds early may close it."""
        connection = self._connection
        return connection is not None and connection.is_open

    def reset_deadline(self) -> None:
        """Allow the whole timeout again. In a stream, the timeout bounds each silence."""
        self.deadline = time.monotonic() + self._timeout

    def write(self, data: bytes) -> None:
        """Send more of the request's body. Blocks while the backend is not reading."""
        self._run(lambda: self._require_connection().write(data))

    def read_head(self) -> Response:
        """Wait for the response's head, and return the response without its body."""
        return self._response or self._run(self._receive_head)

    def read(self) -> bytes:
        """After `read_head`, return more of the response's body. Return b"" at its end."""
        if not self._unread and not self._is_complete:
            self._run(self._receive_body)
        data, self._unread = self._unread, b""
        return data

    def close(self) -> None:
        """Release the connection, unless the end of the response has released it already."""
        if self._connection is not None:
            self._thread.call_soon(self._release_connection)

    def _start(self, send: Callable[[Pool], Awaitable[Connection]], *, is_poolable: bool) -> None:
        async def start() -> None:
            connection = self._connection = await send(self._thread.pool)
            self._thread.connections_in_use.add(connection)
            if is_poolable:
                await self._receive_head()

        self._is_poolable = is_poolable
        try:
            self._run(start)
        except BaseException:
            self._thread.call_soon(self._release_connection)
            raise

    def _run(self, operation: Callable[[], Awaitable[T]]) -> T:
        """Run an operation on the event loop, and wait for it until the deadline."""
        seconds_left = self.deadline - time.monotonic()

        async def run_with_timeout() -> T:
            async with asyncio.timeout(seconds_left):
                return await operation()

        if seconds_left > 0:
            with suppress(TimeoutError):
                return self._thread.run(run_with_timeout)
        raise gateway_timeout(self._timeout, "the backend")

    # The methods below run on the event loop.

    async def _receive_head(self) -> Response:
        connection = self._require_connection()
        response = self._response = await connection.read_head()
        # A short response arrives with its head, and then needs no second switch of threads.
        self._store_received(connection, connection.take_received())
        return response

    async def _receive_body(self) -> None:
        connection = self._require_connection()
        self._store_received(connection, await connection.read())

    def _store_received(self, connection: Connection, data: bytes) -> None:
        self._unread = data
        self._is_complete = connection.parser.is_complete
        if self._is_complete:
            self._release_connection()

    def _require_connection(self) -> Connection:
        if self._connection is None:
            raise _closed_error()
        return self._connection

    def _release_connection(self) -> None:
        connection, self._connection = self._connection, None
        if connection is not None:
            self._thread.connections_in_use.discard(connection)
            if self._is_poolable:
                self._thread.pool.release(connection)
            else:
                connection.close()


class _LoopThread:
    """One process's event loop, with the connections that only this loop may touch.

    It starts on the first call to `run`, and cannot start again once it has been stopped.
    """

    def __init__(self, pool: Pool) -> None:
        self.pool = pool
        self.connections_in_use: set[Connection] = set()
        self._thread = threading.Thread(target=self._run_loop, name="backend-client", daemon=True)
        self._loop: asyncio.AbstractEventLoop | None = None
        self._lock = threading.Lock()  # Keeps work from being queued behind the request to stop.
        self._is_stopped = False

    def run(self, operation: Callable[[], Coroutine[None, None, T]]) -> T:
        """Run an operation on the loop and return its result. Raise HTTPError if the loop stops."""
        with self._lock:
            if self._is_stopped:
                raise _closed_error()
            loop = self._loop or self._start()
            future = asyncio.run_coroutine_threadsafe(operation(), loop)
        try:
            return future.result()
        except CancelledError:
            raise _closed_error() from None
        finally:
            future.cancel()  # The wait may have been interrupted, as by Ctrl-C.

    def call_soon(self, callback: Callable[[], None]) -> None:
        """Have the loop call a function, unless it is not running."""
        with self._lock:
            if self._loop is not None and not self._is_stopped:
                self._loop.call_soon_threadsafe(callback)

    def stop(self) -> None:
        """Stop the loop, and wait until its connections are closed."""
        with self._lock:
            self.request_stop()
        if self._loop is not None:
            self._thread.join()

    def request_stop(self) -> None:
        self._is_stopped = True
        if self._loop is not None:
            self._loop.call_soon_threadsafe(self._loop.stop)

    def _start(self) -> asyncio.AbstractEventLoop:
        self._loop = uvloop.new_event_loop()
        try:
            self._thread.start()
        except RuntimeError:  # The process has too many threads. The next request tries again.
            self._loop.close()
            self._loop = None
            raise
        return self._loop

    def _run_loop(self) -> None:
        assert self._loop is not None
        self._loop.run_forever()
        self._loop.run_until_complete(self._shut_down())
        self._loop.close()

    async def _shut_down(self) -> None:
        operations = asyncio.all_tasks() - {asyncio.current_task()}
        for operation in operations:
            operation.cancel()
        await asyncio.gather(*operations, return_exceptions=True)
        while self.connections_in_use:
            self.connections_in_use.pop().close()
        self.pool.close()
        await asyncio.sleep(0)  # A transport closes its socket in the next iteration.


def _stop_abandoned_thread(threads: dict[int, _LoopThread]) -> None:
    """Stop the thread of a pool that was never closed.

    The garbage collector may call this in any thread, so it takes no lock and does not wait.
    """
    if (thread := threads.pop(os.getpid(), None)) is not None:
        thread.request_stop()


def _closed_error() -> HTTPError:
    return bad_gateway("reset", "the backend client was closed")
