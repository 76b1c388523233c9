"""Prometheus metrics. Workers count in shared files, and the main process serves the sum.

Every label comes from a fixed set or from the configuration, never from a client.
"""

import os
import shutil
import tempfile
import time
from collections.abc import Callable
from functools import cache

from rdap_negotiator.exchange import Exchange
from rdap_negotiator.settings.fields import host_and_port

_BUCKETS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10)


def start_exporter(address: str) -> Callable[[], None]:
    """Call before any worker starts. Returns what cleans up after the last has ended."""
    # prometheus_client chooses how it counts when it is first imported, by this variable.
    folder = os.environ["PROMETHEUS_MULTIPROC_DIR"] = tempfile.mkdtemp(prefix="rdap-metrics-")
    from prometheus_client import CollectorRegistry, multiprocess, start_http_server

    registry = CollectorRegistry()
    multiprocess.MultiProcessCollector(registry, folder)  # type: ignore[no-untyped-call]
    host, port = host_and_port(address)
    start_http_server(port, host, registry)
    return lambda: shutil.rmtree(folder, ignore_errors=True)


class Metrics:
    def __init__(self) -> None:
        from prometheus_client import Counter, Histogram

        def counter(name: str, meaning: str, *labels: str) -> Callable[..., Counter]:
            return cache(Counter(f"rdap_negotiator_{name}", meaning, labels, registry=None).labels)

        def histogram(name: str, meaning: str) -> Histogram:
            return Histogram(f"rdap_negotiator_{name}", meaning, buckets=_BUCKETS, registry=None)

        self._requests = counter("requests", "Requests answered.", "route", "form", "status")
        self._versions = counter("versions", "Answers that held a version.", "version")
        self._fallbacks = counter("fallbacks", "Answers not made as planned.", "kind")
        self._errors = counter("errors", "Errors that the negotiator gave.", "cause")
        self._history = counter("history_events", "What became of lookups.", "event")
        self._backend = histogram("backend_seconds", "Time spent waiting for the backend.")
        self._own = histogram("own_seconds", "Time spent in the negotiator itself.")

    def observe(self, exchange: Exchange) -> None:
        self._own.observe(time.perf_counter() - exchange.started - exchange.backend_seconds)
        if exchange.backend_seconds:
            self._backend.observe(exchange.backend_seconds)
        route = exchange.route.kind if exchange.route else "other"
        self._requests(route, exchange.form or "none", f"{exchange.code // 100}xx").inc()
        for version in exchange.versions:
            self._versions(version).inc()
        for kind in exchange.fallbacks:
            self._fallbacks(kind).inc()
        if exchange.fault:
            self._errors(exchange.fault).inc()

    def count_history(self, event: str, amount: int) -> None:
        self._history(event).inc(amount)
