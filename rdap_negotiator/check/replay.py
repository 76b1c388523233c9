"""Runs the proxy in this process, and sends it the requests of a dry run.

Every request goes through the ASGI app that `serve` runs, with the path as a client sends it. Only
`DryRunProxy.fetch` reaches the backend. `DryRunProxy.replay` sends the same query again for another
client, date or configuration, and the app then reads the recorded response from memory.
"""

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import suppress
from enum import Enum, auto
from typing import NamedTuple

from rdap_negotiator.check.access_log import encode_target
from rdap_negotiator.check.pacing import Pacer
from rdap_negotiator.check.scenarios import Scenario
from rdap_negotiator.client.pool import Connection
from rdap_negotiator.client.replay import ReplayPool
from rdap_negotiator.core.body import decode_json_text
from rdap_negotiator.core.context import AccessDecision, RequestContext, Result, Timing
from rdap_negotiator.core.headers import build_anonymous_request
from rdap_negotiator.http.gateways import (
    Message,
    Scope,
    build_scope,
    response_from_message,
)
from rdap_negotiator.http.response import (
    HTTPError,
    Response,
    gateway_timeout,
    response_too_large,
    service_unavailable,
)
from rdap_negotiator.json import exact
from rdap_negotiator.json.exact import JsonObject
from rdap_negotiator.proxy.asgi import ASGIProxy
from rdap_negotiator.proxy.state import ProxyState
from rdap_negotiator.rewriting.problems import Problem, ProblemKind
from rdap_negotiator.settings import ConfigError, Settings

logger = logging.getLogger("rdap_negotiator")

# The requests that a run may send besides its queries: for links, redirects and other spellings.
MAX_EXTRA_REQUESTS = 20

# Stands for the proxy's host name when public_url is not set.
_PLACEHOLDER_HOST = "proxy.invalid"
# By error cause, the message that ends the run if the very first request fails.
_UNREACHABLE_MESSAGES = {
    **dict.fromkeys(
        ("unreachable", "reset", "timeout", "bad_answer"),
        "does not respond; check that it is running and that the URL is correct",
    ),
    "tls": "fails the TLS handshake;"
    " check proxy.ca_file, proxy.tls_server_name and proxy.client_certificate",
}
# The error causes that mean that the backend's response did not arrive whole.
_TRANSPORT_CAUSES = {*_UNREACHABLE_MESSAGES, "cut_short", "too_large"}


class Variant(Enum):
    """A version of the settings. Losses and defects are reported even if their feature is off."""

    CONFIGURED = auto()
    CONVERTING = auto()  # Clients can request JSContact.
    REPAIRING = auto()  # Every repair is on.
    VERBATIM_NAMES = auto()  # `normalize_names` is off.


class Replay(NamedTuple):
    """What the proxy did with one request."""

    scenario: Scenario
    context: RequestContext
    result: Result
    response: Response  # as the client received it, with the whole body
    timing: Timing
    stream_error: str | None  # why a streamed body ended early

    @property
    def http_error(self) -> Problem | None:
        """The error response that the proxy generated, if it did."""
        errors = (it for it in self.result.problems if it.kind is ProblemKind.HTTP_ERROR)
        return next(errors, None)


class FetchedQuery(NamedTuple):
    """The first request for a query, which is the one that reaches the backend."""

    target: str  # as a client sends it
    replay: Replay
    backend_target: str | None  # None if the proxy did not forward the request
    backend_response: Response | None  # None unless a whole response arrived
    backend_document: JsonObject | None  # its body, if that is a JSON object; shared, so read-only
    error: str | None  # why a forwarded request has no backend_response


class Probe(NamedTuple):
    """What the proxy decides about a request before it contacts the backend."""

    context: RequestContext
    backend_target: str | None  # None if the proxy would not forward the request


class DryRunProxy:
    """The proxy's ASGI app with a simulated clock, no journal and no log. It must be closed.

    Creating it raises ConfigError if `serve` would not start with these settings.
    """

    def __init__(self, settings: Settings, now: float, rate: float) -> None:
        self.settings = settings
        self.pacer = Pacer(rate)
        self._now = self._simulated_time = now
        self._telemetry = _RecordingTelemetry()
        states = {
            variant: ProxyState(
                _apply_variant(settings, variant),
                self._telemetry,
                clock=lambda: self._simulated_time,
                has_journal=False,
            )
            for variant in Variant
        }
        state = states[Variant.CONFIGURED]
        self.pipeline = state.pipeline
        # A client that sends no hints and passes every access rule.
        self.full_access = Scenario(
            "full access", access=AccessDecision(self.pipeline.planner.registry.disabled)
        )
        self._pool = _ObservedPool(state.client.endpoint)
        self._apps = {variant: ASGIProxy(it, pool=self._pool) for variant, it in states.items()}
        self._runner = asyncio.Runner()
        self._has_reached_backend = False
        self._extra_requests_left = MAX_EXTRA_REQUESTS
        logger.addFilter(_drop_log_record)  # The report contains every problem.

    def fetch(self, target: str, variant: Variant = Variant.CONFIGURED) -> FetchedQuery:
        """Send a query to the backend, at the permitted rate, and record the response.

        Raises ConfigError if the first request finds that the backend cannot be reached.
        """
        self.pacer.wait()
        self._pool.forget()
        replay = self.replay(target, self.full_access._replace(accept=""), variant)
        backend_target, response = self._pool.last_target, self._pool.recorded_response
        error, problem = replay.stream_error, replay.http_error
        if problem is not None and problem.subject in _TRANSPORT_CAUSES:
            if not self._has_reached_backend and problem.subject in _UNREACHABLE_MESSAGES:
                message = _UNREACHABLE_MESSAGES[problem.subject]
                raise ConfigError(f"backend: {self.settings.backend} {message} ({problem.reason})")
            error = f"{problem.subject}: {problem.reason}"
        if error:
            response = None
        if backend_target is not None:
            self._has_reached_backend = True
            self.pacer.record(response)
        document = None if response is None else parse_document(response, self.settings)
        return FetchedQuery(target, replay, backend_target, response, document, error)

    def fetch_extra(
        self, target: str, variant: Variant = Variant.CONFIGURED
    ) -> FetchedQuery | None:
        """Fetch a query that the operator did not supply. Returns None if no more may be sent."""
        if not self._extra_requests_left or self.pacer.must_stop:
            return None
        self._extra_requests_left -= 1
        return self.fetch(target, variant)

    def replay(
        self, target: str, scenario: Scenario, variant: Variant = Variant.CONFIGURED
    ) -> Replay:
        """Send the last fetched query again as the scenario's client, without the backend."""
        app = self._apps[variant]
        app.state.forced_access = scenario.access
        self._simulated_time = scenario.timestamp or self._now
        self._pool.last_target = None
        return self._runner.run(self._call_app(app, target, scenario))

    def probe(
        self, target: str, scenario: Scenario, variant: Variant = Variant.CONFIGURED
    ) -> Probe:
        """Run a request as far as the backend, and stop it there."""
        self._pool.is_blocked = True
        try:
            return Probe(self.replay(target, scenario, variant).context, self._pool.last_target)
        finally:
            self._pool.is_blocked = False

    def close(self) -> None:
        logger.removeFilter(_drop_log_record)
        self._pool.close()
        self._runner.close()
        for app in self._apps.values():
            app.state.close()

    async def _call_app(self, app: ASGIProxy, target: str, scenario: Scenario) -> Replay:
        client = _ASGIClient(self.settings, self._telemetry.is_streamed)
        self._telemetry.last_report = self._telemetry.error_cause = None
        await app(_build_scope(target, scenario), client.receive, client.send)
        assert client.response is not None
        client.response.body = bytes(client.body)
        if self._telemetry.last_report is None:
            raise ConfigError(f"{target}: paths under /-/ are health endpoints, and not queries")
        context, result, timing = self._telemetry.last_report
        stream_error = client.error or self._telemetry.error_cause
        return Replay(scenario, context, result, client.response, timing, stream_error)


def parse_document(response: Response, settings: Settings) -> JsonObject | None:
    """Parse a body as the proxy does. Returns None unless it is a JSON object."""
    with suppress(ValueError, HTTPError):
        return exact.loads_object(decode_json_text(response, settings))
    return None


def _apply_variant(settings: Settings, variant: Variant) -> Settings:
    if variant is Variant.CONVERTING:
        contacts = settings.contacts.model_copy(update={"stage": 2})
        return settings.model_copy(update={"contacts": contacts})
    if variant is Variant.REPAIRING:
        repair = settings.repair.model_copy(update={"enabled": True, "skip": ()})
        return settings.model_copy(update={"repair": repair})
    if variant is Variant.VERBATIM_NAMES:
        return settings.model_copy(update={"normalize_names": False})
    return settings


def _build_scope(target: str, scenario: Scenario) -> Scope:
    path, _, query = encode_target(target).partition("?")
    query = "&".join(filter(None, (query, scenario.query_hint)))
    request = build_anonymous_request("http", _PLACEHOLDER_HOST, "", path, query)
    if scenario.accept:
        request.headers["accept"] = scenario.accept
    return build_scope(request)


class _ASGIClient:
    """The client's side of one ASGI request. It gives up on a body that is too large or slow."""

    def __init__(self, settings: Settings, is_streamed: Callable[[], bool]) -> None:
        self.response: Response | None = None
        self.body = bytearray()
        self.error: str | None = None
        self._settings = settings
        self._is_streamed = is_streamed
        self._deadline = 0.0
        self._incoming: asyncio.Queue[Message] = asyncio.Queue()
        self._incoming.put_nowait({"type": "http.request", "body": b""})

    async def receive(self) -> Message:
        return await self._incoming.get()

    async def send(self, message: Message) -> None:
        timeout, max_bytes = self._settings.proxy.timeout, self._settings.max_body_bytes
        if message["type"] == "http.response.start":
            self.response = response_from_message(message)
            self._deadline = time.monotonic() + timeout
            return
        self.body += message.get("body", b"")
        # The proxy limits a body that it buffers, but would stream any other without end.
        if not self._is_streamed():
            return
        if len(self.body) > max_bytes:
            self._give_up(response_too_large(max_bytes))
        if time.monotonic() > self._deadline:
            self._give_up(gateway_timeout(timeout, "the end of the body"))

    def _give_up(self, error: HTTPError) -> None:
        self.error = str(error)
        raise error


class _ObservedPool(ReplayPool):
    """Notes the target of each request that the proxy forwards, and can block the request."""

    last_target: str | None = None
    is_blocked = False

    async def send_retryable(self, method: str, head: bytes) -> Connection:
        self.last_target = head.split(b" ", 2)[1].decode("latin-1")
        if self.is_blocked:
            raise service_unavailable("the dry run does not send this request")
        return await super().send_retryable(method, head)


class _RecordingTelemetry:
    """Keeps what the proxy reports about the last request."""

    last_report: tuple[RequestContext, Result, Timing] | None = None
    error_cause: str | None = None

    def report(self, context: RequestContext, result: Result, timing: Timing, /) -> None:
        self.last_report = context, result, timing

    def is_streamed(self) -> bool:
        return self.last_report is not None and self.last_report[1].is_streamed

    def count_error(self, cause: str) -> None:
        self.error_cause = cause

    def count_history_event(self, event: str, amount: int) -> None:
        """Do nothing, because a dry run has no journal."""

    def update_gauges(self, read_gauges: Callable[[], dict[str, int]]) -> None:
        """Do nothing, because a dry run has no metrics."""


def _drop_log_record(record: logging.LogRecord) -> bool:
    return False
