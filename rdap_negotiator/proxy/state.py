"""What the requests of one worker share, in the ASGI proxy and the WSGI proxy alike."""

import time
from collections.abc import Callable
from typing import Protocol

from rdap_negotiator.core.context import AccessDecision, RequestContext, Result, Timing
from rdap_negotiator.core.pipeline import Pipeline
from rdap_negotiator.middleware.history import open_history
from rdap_negotiator.proxy.backend import BlockingClient
from rdap_negotiator.proxy.forwarding import TrustedProxies
from rdap_negotiator.settings import Settings


class Telemetry(Protocol):
    """Where the proxy reports what it does: the request log and the metrics."""

    def report(self, context: RequestContext, result: Result, timing: Timing, /) -> None:
        """Record a request, just before its response is sent."""

    def count_error(self, cause: str) -> None:
        """Count an error that ended a response after `report`."""

    def count_history_event(self, event: str, amount: int) -> None:
        """Count what became of lookups that history's recorder was given."""

    def update_gauges(self, read_gauges: Callable[[], dict[str, int]]) -> None:
        """Set the gauges. `read_gauges` need not be called if metrics are off."""


class ProxyState:
    """The pipeline, the backend client and history of one worker.

    Creating it starts no thread and opens no connection, so it is safe before a fork. It raises
    ConfigError if the settings are unusable.

    A dry run may bring its own `clock`, and set `has_journal` to false. History is then still
    announced, but its database is never opened, and history queries go to the backend.
    """

    def __init__(
        self,
        settings: Settings,
        telemetry: Telemetry,
        *,
        clock: Callable[[], float] | None = None,
        has_journal: bool = True,
    ) -> None:
        self.telemetry = telemetry
        self.pipeline = Pipeline(settings, clock or time.time, is_proxy=True)
        # If set, the ASGI proxy uses this decision and calls no access function.
        self.forced_access: AccessDecision | None = None
        self.trusted_proxies = TrustedProxies(settings.proxy.trusted)
        self.client = BlockingClient(settings)
        self.history = open_history(self.pipeline, self.client.fetch) if has_journal else None
        if self.history is not None:
            self.history.recorder.on_event = telemetry.count_history_event

    def close(self) -> None:
        """Wait while history records what it has queued, then close the backend client."""
        if self.history is not None:
            self.history.close()
        self.client.close()
