"""A worker's log, as one text or JSON line an event on standard error, and its link to the metrics.

Errors and warnings go through `logging`. The line for each request does not, because `logging`
would cost as much as converting the response.
"""

import asyncio
import logging
import select
import time
from collections.abc import Callable
from functools import lru_cache

from rdap_negotiator.core.context import RequestContext, Result, Timing
from rdap_negotiator.core.request_log import (
    TEXT_FORMAT,
    collect_log_values,
    current_request_id,
    keep_logger_enabled,
    to_json_fields,
)
from rdap_negotiator.json import exact
from rdap_negotiator.json.formats import escape_unprintable, format_rfc3339
from rdap_negotiator.server.log_writer import stderr_writer
from rdap_negotiator.server.metrics import Metrics, RequestRecord
from rdap_negotiator.settings import Settings

_TEXT_LINE_FORMAT = f"%s info {TEXT_FORMAT} id=%s\n"
# The server logs this after an aborted response, whose cause the proxy has logged already.
_REDUNDANT_SERVER_MESSAGE = "ASGI application returned without completing"

_format_timestamp = lru_cache(maxsize=2)(format_rfc3339)


class WorkerTelemetry:
    """Implements the proxy's `Telemetry` with a request log and metrics. Either may be off."""

    def __init__(self, settings: Settings, metrics: Metrics | None) -> None:
        is_json = settings.log.format == "json"
        self._format_line = _format_json_request_line if is_json else _format_text_request_line
        self._logs_requests = settings.log.requests
        self.metrics = metrics

    def report(self, context: RequestContext, result: Result, timing: Timing) -> None:
        self._record([(context, result, timing)])

    def count_error(self, cause: str) -> None:
        if self.metrics is not None:
            self.metrics.count_error(cause)

    def count_history_event(self, event: str, amount: int) -> None:
        if self.metrics is not None:
            self.metrics.count_history_event(event, amount)

    def update_gauges(self, read_gauges: Callable[[], dict[str, int]]) -> None:
        if self.metrics is not None:
            self.metrics.set_gauges(read_gauges())

    def _record(self, records: list[RequestRecord]) -> None:
        if self._logs_requests:
            self._write_lines(records)
        if self.metrics is not None:
            self.metrics.observe_requests(records)

    def _write_lines(self, records: list[RequestRecord]) -> None:
        timestamp, lines = _format_timestamp(int(time.time())), b""
        for context, result, timing in records:
            line = self._format_line(timestamp, context, result, timing)
            # Workers share the pipe, and a longer write would not be atomic.
            if lines and len(lines) + len(line) > select.PIPE_BUF:
                stderr_writer.write(lines)
                lines = b""
            lines += line
        stderr_writer.write(lines)


class BatchingTelemetry(WorkerTelemetry):
    """Records the requests of one iteration of the event loop together, at the start of the next.

    That takes one system call for their lines, and one update of each counter. The proxy yields to
    the event loop before it sends a response, so a request is still recorded first.
    """

    def __init__(self, settings: Settings, metrics: Metrics | None) -> None:
        super().__init__(settings, metrics)
        self._pending: list[RequestRecord] = []

    def report(self, context: RequestContext, result: Result, timing: Timing) -> None:
        if not self._pending:
            asyncio.get_running_loop().call_soon(self._flush)
        self._pending.append((context, result, timing))

    def _flush(self) -> None:
        records, self._pending = self._pending, []
        self._record(records)


def _format_text_request_line(
    timestamp: str, context: RequestContext, result: Result, timing: Timing
) -> bytes:
    values = collect_log_values(context, result, timing)
    return (_TEXT_LINE_FORMAT % (timestamp, *values, context.request.id)).encode()


def _format_json_request_line(
    timestamp: str, context: RequestContext, result: Result, timing: Timing
) -> bytes:
    common = {"time": timestamp, "level": "info", "message": "request"}
    fields = to_json_fields(collect_log_values(context, result, timing))
    return exact.dumps({**common, **fields, "id": context.request.id}) + b"\n"


def configure_logging(log_format: str, *server_loggers: str) -> None:
    """Send the package's log, and those of the named loggers, to standard error.

    A later call also changes the format for the loggers of earlier calls.
    """
    _handler.setFormatter(LineFormatter(log_format))
    _last_resort_handler.setFormatter(_handler.formatter)
    logging.lastResort = _last_resort_handler  # For the warnings of asyncio and other libraries.
    for name in ("rdap_negotiator", *server_loggers):
        logger = keep_logger_enabled(name)
        logger.handlers, logger.propagate = [_handler], False
        logger.setLevel(logger.level or logging.INFO)


class _StderrHandler(logging.Handler):
    """A handler that never waits for the reader of standard error."""

    def emit(self, record: logging.LogRecord) -> None:
        try:
            if not str(record.msg).startswith(_REDUNDANT_SERVER_MESSAGE):
                stderr_writer.write(f"{self.format(record)}\n".encode())
        except Exception:
            self.handleError(record)


_handler = _StderrHandler()
_last_resort_handler = _StderrHandler(logging.WARNING)


class LineFormatter(logging.Formatter):
    """Formats a record as one line of "text" or "json", with the id of the current request."""

    def __init__(self, log_format: str) -> None:
        super().__init__()
        self._is_json = log_format == "json"

    def format(self, record: logging.LogRecord) -> str:
        # Escape any lone surrogate from a client, which could not be written.
        message = super().format(record).encode(errors="backslashreplace").decode()
        timestamp, level = _format_timestamp(int(record.created)), record.levelname.lower()
        current_id = current_request_id.get()
        if self._is_json:
            fields = {"time": timestamp, "level": level, "message": message}
            return exact.dumps(fields | {"id": current_id} if current_id else fields).decode()
        line = f"{timestamp} {level} {escape_unprintable(message)}"
        return f"{line} id={current_id}" if current_id else line
