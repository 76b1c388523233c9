"""Writing to standard error without ever waiting for whoever reads it.

A pipe, a socket or a terminal blocks its writer when the reader stops. Lines that it does not take
at once go into a bounded queue, and a thread writes them. O_NONBLOCK is no alternative: it would
apply to every program that shares the pipe. A regular file has no reader to wait for, and is
written directly.
"""

import atexit
import errno
import io
import logging
import os
import select
import stat
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any, TextIO

logger = logging.getLogger("rdap_negotiator")

_MAX_QUEUED_BYTES = 512 * 1024
# At exit, how long to wait for a reader that accepts nothing, and for one that is merely slow.
_MAX_STALL_SECONDS = 3.0
_MAX_FLUSH_SECONDS = 20.0
# The thread pauses after it has emptied the queue, so that a busy worker need not wake it often.
_PAUSE_SECONDS = 0.002


class LogWriter:
    """Writes lines to a file descriptor, and drops and counts those that it does not accept."""

    def __init__(self, descriptor: int) -> None:
        self.descriptor = descriptor
        # The server replaces this, to count dropped lines in its metrics.
        self.on_drop: Callable[[int], None] = lambda line_count: None
        # Linux can make a single write non-blocking, which saves waking the thread for each line.
        self._nowait_flag: int = getattr(os, "RWF_NOWAIT", 0)
        self.reset()

    def reset(self) -> None:
        """Start afresh. After a fork, the thread is gone and the queued lines are the parent's."""
        self._condition = threading.Condition()  # Reentrant, so a signal handler may log.
        self._queue: deque[bytes] = deque()
        self._unwritten_bytes = 0
        self._waiting_since = 0.0  # When the oldest unwritten lines reached the queue's front.
        self._unreported_drops = 0
        self._has_thread = False

    def write(self, lines: bytes) -> None:
        """Write, queue or drop whole lines. Never waits for a reader, and never raises."""
        try:
            is_regular_file = stat.S_ISREG(os.fstat(self.descriptor).st_mode)
        except OSError:
            is_regular_file = False
        if self._write_blocking(lines) if is_regular_file else self._write_or_enqueue(lines):
            self._report_drops()

    def flush(self) -> None:
        """Wait for the queued lines while the reader keeps reading. Call this before exiting."""
        deadline = time.monotonic() + _MAX_FLUSH_SECONDS
        with self._condition:
            while self._unwritten_bytes:
                seconds = min(deadline, self._waiting_since + _MAX_STALL_SECONDS) - time.monotonic()
                if seconds <= 0:
                    break
                self._condition.wait(seconds)
            self._count_drops(b"".join(self._queue))
            self._unwritten_bytes -= sum(map(len, self._queue))
            self._queue.clear()

    def open_text_stream(self) -> TextIO:
        """Return a stream that can replace sys.stderr."""
        raw: Any = _RawStream(self)
        return io.TextIOWrapper(raw, "utf-8", "backslashreplace", line_buffering=True)

    def _write_or_enqueue(self, lines: bytes) -> bool:
        """Write as much as the reader takes now, and queue the rest. Return whether it took all."""
        with self._condition:
            if self._nowait_flag and not self._unwritten_bytes:
                try:
                    lines = lines[os.pwritev(self.descriptor, [lines], -1, self._nowait_flag) :]
                except OSError as error:  # The thread will try again, and count a failure.
                    if error.errno == errno.EOPNOTSUPP:  # A terminal, or an older kernel.
                        self._nowait_flag = 0
            if lines:
                self._enqueue(lines)
            return not lines

    def _enqueue(self, lines: bytes) -> None:
        """Queue the lines, or drop them if the queue is full. The caller holds the lock."""
        if self._unwritten_bytes >= _MAX_QUEUED_BYTES:
            self._count_drops(lines)
            return
        if not self._unwritten_bytes:
            self._waiting_since = time.monotonic()
        self._queue.append(lines)
        self._unwritten_bytes += len(lines)
        if not self._has_thread:
            try:
                threading.Thread(target=self._run, name="log", daemon=True).start()
                self._has_thread = True
            except RuntimeError:  # The system has no thread to spare, or Python is exiting.
                return
        self._condition.notify_all()

    def _run(self) -> None:
        while True:
            lines = self._dequeue()
            if self._write_blocking(lines) and not self._queue:
                self._report_drops()  # This comes first, so that `flush` waits for the report too.
            with self._condition:
                self._unwritten_bytes -= len(lines)
                self._waiting_since = time.monotonic()
                if self._unwritten_bytes:
                    continue
                self._condition.notify_all()
            time.sleep(_PAUSE_SECONDS)

    def _dequeue(self) -> bytes:
        """Wait for lines. Workers share the pipe, so take no more than it writes atomically."""
        with self._condition:
            self._condition.wait_for(lambda: self._queue)
            lines = self._queue.popleft()
            while self._queue and len(lines) + len(self._queue[0]) <= select.PIPE_BUF:
                lines += self._queue.popleft()
            return lines

    def _write_blocking(self, lines: bytes) -> bool:
        """Write the lines, and return whether all were written."""
        while lines:
            try:
                lines = lines[os.write(self.descriptor, lines) :]
            except BlockingIOError:  # Another program has set O_NONBLOCK.
                select.select([], [self.descriptor], [])
            except OSError:  # The disk is full, or the reader has gone.
                self._count_drops(lines)
                return False
        return True

    def _count_drops(self, lines: bytes) -> None:
        if line_count := lines.count(b"\n"):
            with self._condition:
                self._unreported_drops += line_count
                self.on_drop(line_count)

    def _report_drops(self) -> None:
        if self._unreported_drops:
            with self._condition:
                line_count, self._unreported_drops = self._unreported_drops, 0
            logger.warning("dropped %d log lines that standard error did not accept", line_count)


class _RawStream(io.RawIOBase):
    def __init__(self, writer: LogWriter) -> None:
        self._writer = writer

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        return self._writer.descriptor

    def write(self, data: Any) -> int:
        self._writer.write(bytes(data))
        return len(data)


def replace_stderr() -> None:
    """Keep tracebacks, warnings and the output of an operator's modules from blocking too."""
    old_stream, sys.stderr = sys.stderr, stderr_writer.open_text_stream()
    for any_logger in (logging.root, *logging.root.manager.loggerDict.values()):
        for handler in getattr(any_logger, "handlers", ()):  # A placeholder has none.
            if type(handler) is logging.StreamHandler and handler.stream is old_stream:
                handler.setStream(sys.stderr)


stderr_writer = LogWriter(2)
os.register_at_fork(after_in_child=stderr_writer.reset)
atexit.register(stderr_writer.flush)
