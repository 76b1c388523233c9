"""Fetches each query from the backend once, and replays the response for every kind of client.

`fetch_responses` is the only part of `check` that contacts the backend. `build_scenarios` lists the
clients and dates that the configuration treats differently. `Replayer` then passes one fetched
response through the pipeline for one scenario, as the proxy would for live traffic.

The pipeline explains a failure only in its log. A replay therefore captures the log, and
`observe_replay` classifies the messages by their text. No other module of `check` depends on it.
"""

import logging
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from typing import NamedTuple

from msgspec.structs import replace

from rdap_negotiator.check.access_log import encode_target
from rdap_negotiator.check.findings import Observation
from rdap_negotiator.core.body import TOLERATED_DEFECTS
from rdap_negotiator.core.context import AccessDecision, RequestContext, Result
from rdap_negotiator.core.headers import build_anonymous_request
from rdap_negotiator.core.pipeline import Pipeline
from rdap_negotiator.http.caching import parse_retry_after
from rdap_negotiator.http.gateways import build_environ
from rdap_negotiator.http.request import Request
from rdap_negotiator.http.response import HTTPError, Response
from rdap_negotiator.json.formats import format_rfc3339
from rdap_negotiator.negotiation.hints import parse_hints
from rdap_negotiator.negotiation.plan import Planner
from rdap_negotiator.proxy.backend import BlockingClient
from rdap_negotiator.rdap.objects import RDAP_MEDIA_TYPE
from rdap_negotiator.repair import ERROR_BODY
from rdap_negotiator.settings import ConfigError, Settings

# Fetching

MAX_CONSECUTIVE_FAILURES = 5

_MAX_RETRY_AFTER_SECONDS = 60
_OVERLOAD_STATUSES = (429, 502, 503, 504)
# Stands for the proxy's host name when public_url is not set.
_PLACEHOLDER_HOST = "proxy.invalid"
# By error cause, the message that ends the run if the very first request fails.
_UNREACHABLE_MESSAGES = {
    **dict.fromkeys(
        ("unreachable", "reset", "timeout", "bad_answer"),
        "does not respond; check that it is running and that the URL is correct",
    ),
    "tls": "fails the TLS handshake; check proxy.ca_file and proxy.client_certificate",
}


class FetchedQuery(NamedTuple):
    """One request to the backend, with its response or the error that prevented one."""

    target: str
    request: Request
    response: Response | HTTPError
    seconds: float


def fetch_responses(
    settings: Settings, targets: Iterable[str], rate: float
) -> Iterator[FetchedQuery]:
    """Fetch the targets one at a time, at no more than `rate` a second, obeying Retry-After.

    Stops early if the backend is overloaded. Raises ConfigError if it cannot be reached at all.
    """
    consecutive_failures = 0
    next_request_at = 0.0
    with closing(BlockingClient(settings)) as client:
        for index, target in enumerate(targets):
            time.sleep(max(next_request_at - time.monotonic(), 0))
            next_request_at = time.monotonic() + 1 / rate
            fetched = _fetch_target(client, target)
            response = fetched.response
            if index == 0 and isinstance(response, HTTPError):
                _raise_if_unreachable(settings, response)
            yield fetched

            if response.status_code not in _OVERLOAD_STATUSES:
                consecutive_failures = 0
                continue
            consecutive_failures += 1
            delay = _get_retry_delay(response)
            if consecutive_failures == MAX_CONSECUTIVE_FAILURES or delay > _MAX_RETRY_AFTER_SECONDS:
                return
            next_request_at = max(next_request_at, time.monotonic() + delay)


def _fetch_target(client: BlockingClient, target: str) -> FetchedQuery:
    path, _, query_string = encode_target(target).partition("?")
    request = build_anonymous_request("http", _PLACEHOLDER_HOST, "", path, query_string)
    started_at = time.perf_counter()
    response: Response | HTTPError
    try:
        response = client.fetch(request)
    except HTTPError as error:
        response = error
    return FetchedQuery(target, request, response, time.perf_counter() - started_at)


def _raise_if_unreachable(settings: Settings, error: HTTPError) -> None:
    if error.cause in _UNREACHABLE_MESSAGES:
        raise ConfigError(f"backend: {settings.backend} {_UNREACHABLE_MESSAGES[error.cause]}")


def _get_retry_delay(response: Response | HTTPError) -> float:
    if isinstance(response, HTTPError):
        return 0
    return parse_retry_after(response.headers.get("Retry-After", ""), time.time()) or 0


# Scenarios


class Scenario(NamedTuple):
    """One kind of client at one point in time."""

    client: str  # its name in the report
    query_hint: str = ""  # a parameter to add to the query string
    accept: str = RDAP_MEDIA_TYPE
    timestamp: float | None = None  # None means now.
    # None lets the access rules decide on an anonymous request.
    access: AccessDecision | None = None

    def __str__(self) -> str:
        parts = [self.client]
        if self.timestamp is not None:
            parts.append(f"from {format_rfc3339(self.timestamp)}")
        if self.access is not None and self.access.is_client_specific:
            parts.append("authorized" if self.access.is_authorized else "unauthorized")
        return ", ".join(parts)


DEFAULT_SCENARIO = Scenario("no hints")
# By contact format, a client that requests that format.
FORMAT_SCENARIOS = {
    "jscard": Scenario("?jscard=1", query_hint="jscard=1"),
    "jscontact": Scenario(
        "exts_list=jscontact", accept=f'{RDAP_MEDIA_TYPE};exts_list="rdap_level_0 exts jscontact"'
    ),
    "jcard": Scenario("?jcard=1", query_hint="jcard=1"),
}
# The anonymous clients of today, which every run includes.
BASE_SCENARIOS = (DEFAULT_SCENARIO, *FORMAT_SCENARIOS.values())


def build_scenarios(planner: Planner, now: float) -> list[Scenario]:
    """Return the base scenarios, and one more for each other plan that can occur from now on."""
    scenarios_by_plan: dict[object, Scenario] = {}
    for scenario in _iter_all_scenarios(planner, now):
        assert scenario.access is not None
        hints = parse_hints(scenario.query_hint, scenario.accept)
        plan = planner.get_plan(hints, scenario.timestamp or now, scenario.access.hidden_extensions)
        versions = frozenset(plan.versions.values())
        plan_key = (plan.stage, plan.form, plan.is_negotiated, versions, plan.hidden_extensions)
        scenarios_by_plan.setdefault(plan_key, scenario)
    has_access_rules = bool(planner.registry.access_controlled)
    extra_scenarios = [
        scenario
        for scenario in scenarios_by_plan.values()
        if has_access_rules or scenario._replace(access=None) not in BASE_SCENARIOS
    ]
    return [*BASE_SCENARIOS, *extra_scenarios]


def _iter_all_scenarios(planner: Planner, now: float) -> Iterator[Scenario]:
    """Yield every combination of date, hint and access decision."""
    registry = planner.registry
    decisions = [AccessDecision(registry.disabled)]
    if registry.access_controlled:
        decisions = [
            AccessDecision(registry.disabled, is_client_specific=True, is_authorized=True),
            AccessDecision(
                registry.disabled.union(registry.access_controlled), is_client_specific=True
            ),
        ]
    future_timestamps = [timestamp for timestamp in planner.schedule_times if timestamp > now]
    for timestamp in [None, *future_timestamps]:
        version_hints = [
            f"versioning={version.identifier}"
            for extension in registry.extensions.values()
            for version in extension.live_versions(timestamp or now)
        ]
        version_scenarios = [Scenario(f"?{hint}", query_hint=hint) for hint in version_hints]
        for scenario in (*BASE_SCENARIOS, *version_scenarios):
            for decision in decisions:
                yield scenario._replace(timestamp=timestamp, access=decision)


# Replaying


class Replay(NamedTuple):
    """What the pipeline did with one response in one scenario."""

    scenario: Scenario
    result: Result  # Its response has the whole body, even if the proxy would stream it.
    log_messages: list[str]
    seconds: float


class Replayer:
    """Passes fetched responses through a pipeline whose clock follows the scenario."""

    def __init__(self, settings: Settings, now: float) -> None:
        self._settings = settings
        self._now = self._simulated_time = now
        self._pipeline = Pipeline(settings, lambda: self._simulated_time, is_proxy=True)

    def replay(self, request: Request, backend_response: Response, scenario: Scenario) -> Replay:
        """Process the backend's response as if the scenario's client had sent the request."""
        with capture_log() as log_messages:
            started_at = time.perf_counter()
            context = self.build_context(request, scenario)
            try:
                result = self._process_response(context, backend_response)
            except HTTPError as error:
                result = self._pipeline.process_error(context, error)
            return Replay(scenario, result, log_messages, time.perf_counter() - started_at)

    def build_context(self, request: Request, scenario: Scenario) -> RequestContext:
        """Add the scenario's hints to the request, and process it at the scenario's time."""
        pipeline = self._pipeline
        self._simulated_time = scenario.timestamp or self._now
        query_string = "&".join(filter(None, (request.query, scenario.query_hint)))
        request = replace(request, query=query_string, headers={"accept": scenario.accept})
        route = pipeline.match_route(request)
        access = scenario.access or pipeline.access_rules.default_decision
        if scenario.access is None and pipeline.access_rules.needs_callback(request, route):
            access = pipeline.access_rules.authorize(request, route, build_environ(request))
        return pipeline.process_request(request, route, access)

    def probe_access_rules(self) -> tuple[AccessDecision, list[str]]:
        """Run every access rule on an anonymous history query.

        Returns the decision, and the errors that `history.may_read` logged. The sample may contain
        no history query, so that function might otherwise never be called.
        """
        path = (self._settings.base_path or "") + "/history/domain/a.example"
        request = build_anonymous_request("http", _PLACEHOLDER_HOST, "", path)
        with capture_log() as log_messages:
            access = self.build_context(request, DEFAULT_SCENARIO).access
        errors = [message for message in log_messages if message.startswith("history.may_read")]
        return access, errors

    def _process_response(self, context: RequestContext, backend_response: Response) -> Result:
        if context.error is not None:
            return self._pipeline.process_error(context, context.error)
        # The pipeline modifies the response, and the next scenario needs the original.
        response = Response(backend_response.status_code, backend_response.list_headers())
        response.is_close_delimited = backend_response.is_close_delimited
        body_buffer = self._pipeline.create_buffer(context, response)
        if not body_buffer.wants_more:
            body_buffer.scan(backend_response.body)
        elif backend_response.body:
            body_buffer.feed(backend_response.body)
        if body_buffer.wants_more:
            body_buffer.finish()
        result = self._pipeline.process_response(
            context, response, is_buffered=body_buffer.is_complete
        )
        if result.is_streamed:
            result.response.body = backend_response.body
        return result


def observe_replay(replay: Replay, backend_status: int) -> Iterator[Observation]:
    """Yield an observation for each defect that the pipeline tolerated or logged."""
    result, client = replay.result, str(replay.scenario)
    for name in result.tolerated_defects:
        yield Observation("leniency", f"{name}: {TOLERATED_DEFECTS[name]}")

    # Every message belongs to an error response, a fallback, or a function that raised.
    for message in replay.log_messages:
        if result.error_cause and message.startswith(
            f"{result.response.status_code} {result.error_cause}"
        ):
            yield Observation("refused", f"the response cannot be rewritten: {message}", client)
        elif " raised " in message:
            yield Observation("failure", message)
        elif "unparsed" in result.fallbacks:
            yield Observation("not_rdap" if backend_status == 200 else "unreadable_error", message)
        elif "jCard: " in message:
            yield observe_unconverted_contacts(message.partition(": ")[2])
        elif ERROR_BODY not in result.repairs:  # That repair replaces the body in question.
            kind = "version" if "version" in result.fallbacks else "failure"
            yield Observation(kind, message, client)


def observe_unconverted_contacts(reason: str) -> Observation:
    return Observation("contacts", f"contacts would remain jCard: {reason}")


@contextmanager
def capture_log() -> Iterator[list[str]]:
    """Collect the package's warnings and errors in a list, instead of emitting them."""
    logger, handler = logging.getLogger("rdap_negotiator"), _ListHandler()
    saved = logger.handlers, logger.propagate
    logger.handlers, logger.propagate = [handler], False
    try:
        yield handler.messages
    finally:
        logger.handlers, logger.propagate = saved


class _ListHandler(logging.Handler):
    """A logging handler that appends each message to a list."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append(record.getMessage())
