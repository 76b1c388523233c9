"""The Prometheus metrics. Workers count in shared files, and the main process serves the sum.

Every label's value comes from a fixed set or from the configuration, never from a client.
prometheus_client is an optional dependency, so it is imported only where it is used.
"""

import os
import shutil
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from rdap_negotiator.core.body import TOLERATED_DEFECTS
from rdap_negotiator.core.context import RequestContext, Result, Timing
from rdap_negotiator.server.log_writer import stderr_writer
from rdap_negotiator.settings.fields import parse_bind_address

if TYPE_CHECKING:
    from prometheus_client import Counter

RequestRecord = tuple[RequestContext, Result, Timing]

_BUCKETS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10)


class Metrics:
    """The counters, histograms and gauges of one worker."""

    def __init__(self) -> None:
        from prometheus_client import Gauge, Histogram

        counter = _define_counter

        def histogram(name: str, help_text: str) -> Histogram:
            return Histogram(f"rdap_negotiator_{name}", help_text, buckets=_BUCKETS, registry=None)

        def gauge(
            name: str, help_text: str, mode: Literal["livesum", "livemax"] = "livesum"
        ) -> None:
            self._gauges[name] = Gauge(
                f"rdap_negotiator_{name}", help_text, registry=None, multiprocess_mode=mode
            )

        self._requests = counter("requests", "Requests handled.", "route", "form", "status")
        self._not_implemented = counter("not_implemented", "Responses with the status 501.")
        self._versions = counter("versions", "Responses served in a version.", "version")
        self._fallbacks = counter("fallbacks", "Responses not rewritten as planned.", "kind")
        self._leniencies = counter("leniencies", "Responses with a tolerated defect.", "kind")
        self._repairs = counter("repairs", "Responses that a repair changed.", "repair")
        self._errors = counter("errors", "Errors that the proxy generated.", "cause")
        self._history_events = counter("history_events", "What history did with lookups.", "event")
        self._backend_seconds = histogram("backend_seconds", "Time spent waiting for the backend.")
        self._own_seconds = histogram("own_seconds", "Time spent in the proxy itself.")
        self._gauges: dict[str, Gauge] = {}
        gauge("in_flight", "Requests that have a backend, upload or journal slot.")
        gauge("queued", "Requests that are waiting for a slot or for memory.")
        gauge("streams", "Responses that are being streamed.")
        gauge("memory_used_bytes", "The memory reserved for buffered bodies.")
        gauge("memory_budget_bytes", "The memory that buffered bodies may use.")
        gauge("history_stalled_seconds", "How long history has failed to record.", "livemax")
        # Start these series at zero, because rate() misses the first increase of a new series.
        self._errors("overloaded")
        for kind in TOLERATED_DEFECTS:
            self._leniencies(kind)

    def observe_requests(self, records: Iterable[RequestRecord]) -> None:
        """Count some requests. An update of a shared file is slow, so each counter gets one."""
        amounts: defaultdict[Counter, int] = defaultdict(int)
        for context, result, timing in records:
            self._own_seconds.observe(timing.total_seconds - timing.backend_seconds)
            if timing.backend_seconds:
                self._backend_seconds.observe(timing.backend_seconds)
            status_code, form = result.response.status_code, result.contact_format or "none"
            amounts[self._requests(context.route.kind, form, f"{status_code // 100}xx")] += 1
            if status_code == 501:
                amounts[self._not_implemented()] += 1
            if result.error_cause:
                amounts[self._errors(result.error_cause)] += 1
            for counter, labels in (
                (self._versions, result.versions),
                (self._fallbacks, result.fallbacks),
                (self._leniencies, result.tolerated_defects),
                (self._repairs, result.repairs),
            ):
                for label in labels:
                    amounts[counter(label)] += 1
        for series, amount in amounts.items():
            series.inc(amount)

    def count_error(self, cause: str) -> None:
        self._errors(cause).inc()

    def count_history_event(self, event: str, amount: int) -> None:
        self._history_events(event).inc(amount)

    def set_history_stall(self, seconds: float) -> None:
        self._gauges["history_stalled_seconds"].set(seconds)

    def set_gauges(self, values: dict[str, int]) -> None:
        for name, value in values.items():
            self._gauges[name].set(value)


def start_exporter(address: str) -> Callable[[], None]:
    """Serve the sum of the workers' metrics at `address`. Call this before any worker starts.

    Returns a function that deletes the shared files, for after the last worker has ended.
    """
    folder = os.environ["PROMETHEUS_MULTIPROC_DIR"] = tempfile.mkdtemp(prefix="rdap-metrics-")
    from prometheus_client import CollectorRegistry, multiprocess, start_http_server, values

    # The library picks its storage on first import, which an operator's module may have done.
    values.ValueClass = values.get_value_class()  # type: ignore[no-untyped-call]

    # The main process logs too, and each worker inherits this counter.
    dropped_lines = _define_counter("log_lines_dropped", "Log lines that could not be written.")
    stderr_writer.on_drop = dropped_lines().inc

    class LiveWorkerCollector(multiprocess.MultiProcessCollector):
        """Leaves out the gauges of workers that have ended. Their counters still count."""

        def collect(self) -> Iterable[Any]:
            for path in Path(folder).glob("gauge_live*.db"):
                if not _is_running(pid=int(path.stem.rpartition("_")[2])):
                    path.unlink(missing_ok=True)
            return super().collect()  # type: ignore[no-untyped-call,no-any-return]

    registry = CollectorRegistry()
    LiveWorkerCollector(registry, folder)  # type: ignore[no-untyped-call]
    host, port = parse_bind_address(address)
    start_http_server(port, host, registry)
    return lambda: shutil.rmtree(folder, ignore_errors=True)


def _define_counter(name: str, help_text: str, *labels: str) -> Callable[..., "Counter"]:
    """Define a counter, and return a function from label values to their series."""
    from prometheus_client import Counter

    metric = Counter(f"rdap_negotiator_{name}", help_text, labels, registry=None)
    return cache(metric.labels) if labels else lambda: metric


def _is_running(pid: int) -> bool:
    try:
        os.kill(pid, 0)
    except OSError:
        return False
    return True
