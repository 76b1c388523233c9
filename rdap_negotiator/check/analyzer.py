"""Analyzes one backend response at a time: what each client would get, and what would go wrong.

`Analyzer.analyze` is the main path. It replays the response in every scenario, checks the status,
works out what the conversion to JSContact would lose, and looks for defects in the backend's data.
"""

import ipaddress
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from urllib.parse import urlsplit

from rdap_negotiator.check.access_log import LogSample
from rdap_negotiator.check.backend_defects import (
    AddressLayout,
    BackendDefect,
    build_diagnostic_repairer,
    count_unstructured_addresses,
    detect_address_layout,
    find_backend_defects,
)
from rdap_negotiator.check.findings import CANNOT_REPRESENT, Observation
from rdap_negotiator.check.replay import (
    BASE_SCENARIOS,
    DEFAULT_SCENARIO,
    FORMAT_SCENARIOS,
    FetchedQuery,
    Replay,
    Replayer,
    build_scenarios,
    capture_log,
    observe_replay,
    observe_unconverted_contacts,
)
from rdap_negotiator.contacts.conversion import ConversionReport
from rdap_negotiator.core.body import TOLERATED_DEFECTS, decode_body, decode_json_text
from rdap_negotiator.core.context import AccessDecision, RequestContext
from rdap_negotiator.http.request import Request
from rdap_negotiator.http.response import HTTPError, Response
from rdap_negotiator.json import exact
from rdap_negotiator.json.exact import JsonObject
from rdap_negotiator.negotiation.plan import Planner
from rdap_negotiator.proxy.forwarding import require_backend
from rdap_negotiator.rdap.objects import RDAP_MEDIA_TYPE, looks_like_rdap, walk_objects
from rdap_negotiator.rdap.routes import HELP_KIND, NON_RDAP_ROUTE
from rdap_negotiator.repair import ERROR_BODY
from rdap_negotiator.repair.nodes import RepairContext
from rdap_negotiator.rewriting.announcement import parse_conformance
from rdap_negotiator.rewriting.passes import describe_exception, rewrite
from rdap_negotiator.rewriting.state import ResponseInfo
from rdap_negotiator.settings import Settings

# The `what` of a lost item that is a JSONPath, and not a contact value.
LOST_PATH = "path"

_MAX_EXAMPLE_BYTES = 256 * 1024
# One search can contain a million values, and a log sample can contain 200 searches.
_MAX_LOST_VALUES_PER_LOGGED_QUERY = 20


@dataclass
class QueryAnalysis:
    """Everything that was learned from the backend's response to one query."""

    path: str
    kind: str  # of query, such as "domain" or "help"
    is_from_log: bool
    backend_seconds: float
    rewrite_seconds: list[float] = field(default_factory=list)  # one for each scenario
    status: int | None = None  # None if the backend sent no usable response
    is_rdap: bool = False
    note: str | None = None
    observations: dict[tuple[str, str], Observation] = field(default_factory=dict)
    defects: list[BackendDefect] = field(default_factory=list)

    # What the response contains.
    conformance: list[str] = field(default_factory=list)
    member_names: set[str] = field(default_factory=set)  # at any depth
    address_layout: AddressLayout | None = None  # if the server software is recognized
    unstructured_addresses: Counter[int] = field(default_factory=Counter)  # by component count

    # These have the shape in which `--json` prints them.
    client_results: list[JsonObject] = field(default_factory=list)
    conversion_losses: list[JsonObject] = field(default_factory=list)
    internal_links: list[JsonObject] = field(default_factory=list)

    # For the HTML report's examples. Only a small response is kept.
    example: FetchedQuery | None = None
    body_size: int = 0

    def add(self, observation: Observation) -> None:
        """Record an observation once, however many scenarios produce it."""
        self.observations.setdefault((observation.kind, observation.subject), observation)

    @property
    def problems(self) -> list[Observation]:
        return [observation for observation in self.observations.values() if observation.is_problem]


class Analyzer:
    """Analyzes backend responses under one configuration."""

    def __init__(self, settings: Settings, planner: Planner, now: float) -> None:
        self.settings = settings
        self.scenarios = build_scenarios(planner, now)
        self.replayer = Replayer(settings, now)
        self._card_formats = planner.transition.enabled_formats
        self._full_access = AccessDecision(planner.registry.disabled)
        self._full_access_scenario = DEFAULT_SCENARIO._replace(access=self._full_access)
        self._repairer = build_diagnostic_repairer(settings)

        # Conversion losses and repairable defects are reported even while those features are off.
        contacts = settings.contacts.model_copy(update={"stage": 2})
        self._converting_replayer = Replayer(
            settings.model_copy(update={"contacts": contacts}), now
        )
        repair = settings.repair.model_copy(update={"enabled": True, "skip": ()})
        self._repairing_replayer = Replayer(settings.model_copy(update={"repair": repair}), now)

    def analyze(self, fetched: FetchedQuery, *, is_from_log: bool) -> QueryAnalysis:
        """Analyze one response.

        A query from a log may well return 404. One from the command line is expected to succeed.
        """
        request, response = fetched.request, fetched.response
        context = self.build_full_access_context(request)
        analysis = QueryAnalysis(
            path=fetched.target,
            kind=context.route.kind,
            is_from_log=is_from_log,
            backend_seconds=fetched.seconds,
        )
        if isinstance(response, HTTPError):
            analysis.add(Observation("no_answer", str(response)))
            return analysis
        analysis.status = response.status_code
        if context.route is NON_RDAP_ROUTE:
            subject = "the path is outside base_path, and would be passed through unchanged"
            analysis.add(Observation("outside", subject))
            return analysis

        document = self.parse_document(response)
        self._replay_scenarios(analysis, request, response, document)
        _check_status(analysis, response.status_code)
        if analysis.is_rdap and document is not None:
            self._inspect_document(analysis, document)
            for card_format in self._card_formats:
                self._check_conversion(analysis, request, response, card_format)
            analysis.body_size = max(len(response.body), len(exact.dumps(document)))
            analysis.example = fetched if analysis.body_size <= _MAX_EXAMPLE_BYTES else None
        if analysis.is_rdap or self._needs_error_body(request, response):
            self._check_defects(analysis, context, response)
        return analysis

    def build_full_access_context(self, request: Request) -> RequestContext:
        """Process the request for a client that sends no hints and passes every access rule."""
        return self.replayer.build_context(request, self._full_access_scenario)

    def parse_document(self, response: Response) -> JsonObject | None:
        """Parse the body as the proxy would. Returns None unless it is a JSON object."""
        with suppress(ValueError, HTTPError, exact.TooDeepError):
            document = exact.loads(decode_json_text(response, self.settings))
            return document if type(document) is dict else None
        return None

    def _replay_scenarios(
        self,
        analysis: QueryAnalysis,
        request: Request,
        response: Response,
        document: JsonObject | None,
    ) -> None:
        """Replay the response in every scenario, and record what each client would get."""
        internal_origins = _count_internal_origins(response, document, self.settings)
        leaked_origins: set[str] = set()
        for scenario in self.scenarios:
            replay = self.replayer.replay(request, response, scenario)
            result = replay.result
            served_document = None
            if internal_origins or scenario in BASE_SCENARIOS:
                served_document = self.parse_document(result.response)
            leaked_origins.update(
                _count_internal_origins(result.response, served_document, self.settings)
            )
            _record_replay(analysis, replay, response.status_code, served_document)
            was_parsed = result.backend_json is not None or result.error_cause in (
                "hidden",
                "forbidden",
            )
            analysis.is_rdap |= was_parsed and _is_rdap_response(response, document)
        _record_internal_links(analysis, internal_origins, leaked_origins)

    def _inspect_document(self, analysis: QueryAnalysis, document: JsonObject) -> None:
        analysis.conformance = list(parse_conformance(document)[0])
        analysis.member_names = {
            name for json_object in walk_objects(document) for name in json_object
        }
        analysis.address_layout = detect_address_layout(document)
        if self._card_formats:
            layouts = self.settings.contacts.address_layouts
            analysis.unstructured_addresses = count_unstructured_addresses(document, layouts)
        for length, count in analysis.unstructured_addresses.items():
            subject = f"addresses with {length} components"
            analysis.add(Observation("addresses", subject, occurrences=count))

    def _check_conversion(
        self, analysis: QueryAnalysis, request: Request, response: Response, card_format: str
    ) -> None:
        """Record what converting the response's contacts to `card_format` would lose."""
        try:
            conversion = self._convert_contacts(request, response, card_format)
        except (
            Exception
        ) as error:  # The pipeline would catch it too, and the other checks still count.
            subject = f"converting to {card_format} raised {describe_exception(error)}"
            analysis.add(Observation("failure", subject))
            return
        if conversion.unreadable_reason:
            analysis.add(observe_unconverted_contacts(conversion.unreadable_reason))
        limit = _MAX_LOST_VALUES_PER_LOGGED_QUERY if analysis.is_from_log else None
        for finding_kind, lost_item, values in _group_losses(conversion):
            analysis.conversion_losses.append(
                {
                    "form": card_format,
                    "what": lost_item,
                    "count": len(values),
                    "values": list(dict.fromkeys(values))[:limit],
                }
            )
            subject = f"{card_format}{CANNOT_REPRESENT}{lost_item}"
            analysis.add(
                Observation(finding_kind, subject, example=values[0], occurrences=len(values))
            )

    def _convert_contacts(
        self, request: Request, response: Response, card_format: str
    ) -> ConversionReport:
        scenario = FORMAT_SCENARIOS[card_format]._replace(access=self._full_access)
        context = self._converting_replayer.build_context(request, scenario)
        body = decode_body(response, context.plan, context.url_rewriter, self.settings).json_object
        assert body is not None
        response_info = ResponseInfo(context.route.kind, response.status_code, context)
        with capture_log():  # The replays have already recorded these messages.
            return (
                rewrite(body, context.plan, response_info, with_report=True).report
                or ConversionReport()
            )

    def _needs_error_body(self, request: Request, response: Response) -> bool:
        """Return whether the repairs would replace this error's body with an RDAP error."""
        if response.status_code < 400:
            return False
        replay = self._repairing_replayer.replay(request, response, self._full_access_scenario)
        return ERROR_BODY in replay.result.repairs

    def _check_defects(
        self, analysis: QueryAnalysis, context: RequestContext, response: Response
    ) -> None:
        document = None
        if analysis.is_rdap:
            # In live traffic, the repairs run after the links have been rewritten.
            document = exact.loads(
                context.url_rewriter.rewrite_json(decode_json_text(response, self.settings))
            )
        repair_context = build_repair_context(context, response)
        analysis.defects = find_backend_defects(document, repair_context, self._repairer)


@dataclass
class CheckRun:
    """The queries that one run of `check` sent to the backend, and their analyses."""

    analyzer: Analyzer
    sample: LogSample | None
    planned_count: int  # More than there are analyses if the run stopped early.
    analyses: list[QueryAnalysis]

    @property
    def has_missed_service(self) -> bool:
        """Whether the only query was help at the wrong prefix, which proves nothing."""
        return (
            self.planned_count == 1
            and self.sample is not None
            and self.sample.is_mostly_unknown_prefix
        )


def build_repair_context(context: RequestContext, response: Response) -> RepairContext:
    return RepairContext(
        context.route.kind,
        response.status_code,
        context.get_public_root,
        context.build_url_without_hints,
    )


def _record_replay(
    analysis: QueryAnalysis, replay: Replay, backend_status: int, served_document: JsonObject | None
) -> None:
    scenario, result = replay.scenario, replay.result
    analysis.rewrite_seconds.append(replay.seconds)
    for observation in observe_replay(replay, backend_status):
        analysis.add(observation)
    if scenario is DEFAULT_SCENARIO and result.tolerated_defects:
        analysis.note = "; ".join(TOLERATED_DEFECTS[name] for name in result.tolerated_defects)
    if scenario in BASE_SCENARIOS:
        analysis.client_results.append(
            {
                "client": scenario.client,
                "status": result.response.status_code,
                "form": result.contact_format,
                "rdapConformance": (served_document or {}).get("rdapConformance"),
            }
        )


def _check_status(analysis: QueryAnalysis, status: int) -> None:
    if analysis.kind == HELP_KIND and status in (404, 501):
        analysis.note = "the backend has no help response"
        if analysis.client_results[0]["status"] == 200:
            analysis.note += ", so the proxy serves its own"
    elif status == 200 and not analysis.is_rdap and not analysis.problems:
        subject = "the response is not RDAP JSON, and would be passed through unchanged"
        analysis.add(Observation("not_rdap", subject))
    elif status != 200 and not analysis.is_from_log:
        analysis.add(Observation("not_found", f"the backend returns {status}"))
    elif status in (401, 403, 429) or (status >= 500 and status != 501):
        analysis.add(Observation("failing", f"the backend returns {status}"))


def _is_rdap_response(response: Response, document: JsonObject | None) -> bool:
    """Return whether the backend's own body is RDAP.

    The pipeline's result cannot tell, because the help or error body may be a substitute.
    """
    has_rdap_media_type = response.media_type.name == RDAP_MEDIA_TYPE
    return document is not None and (has_rdap_media_type or looks_like_rdap(document))


def _group_losses(conversion: ConversionReport) -> Iterator[tuple[str, str, list[str]]]:
    """Yield the finding kind, the name and the values of each item that a conversion lost."""
    values_by_item: dict[str, list[str]] = defaultdict(list)
    for _, loss in conversion.losses:
        values_by_item[loss.source].append(loss.value)
    for lost_item, values in values_by_item.items():
        yield "lost_values", lost_item, values
    if conversion.untranslated_paths:
        yield "lost_paths", LOST_PATH, conversion.untranslated_paths


# Internal addresses in links

_PRIVATE_DOMAIN_SUFFIXES = (".local", ".internal", ".localhost", ".localdomain", ".lan", ".svc")
_URL_WITHOUT_SCHEME = re.compile(r"(?:[\w.-]+:\d+|\d+(?:\.\d+){3})/")
_LINK_HEADER_URL = re.compile("<([^<>]*)>")


def _record_internal_links(
    analysis: QueryAnalysis, internal_origins: Counter[str], leaked_origins: set[str]
) -> None:
    for origin, count in internal_origins.items():
        is_rewritten = origin not in leaked_origins
        analysis.internal_links.append(
            {"origin": origin, "count": count, "rewritten": is_rewritten}
        )
        if is_rewritten:
            analysis.add(Observation("relocated", f"links to {origin}", occurrences=count))
        else:
            subject = f"links to {origin} would reach clients"
            analysis.add(Observation("leak", subject, occurrences=count))


def _count_internal_origins(
    response: Response, document: JsonObject | None, settings: Settings
) -> Counter[str]:
    """Count, by origin, the response's URLs that point to the backend or to a private host."""
    backend_hosts = {require_backend(settings).authority}
    backend_hosts |= {urlsplit(url).netloc for url in settings.internal_urls}
    public_host = urlsplit(settings.public_url or "").netloc
    origins: Counter[str] = Counter()
    for url in _iter_urls(response, document):
        with suppress(ValueError):
            parts = urlsplit(f"http://{url}" if _URL_WITHOUT_SCHEME.match(url) else url)
            host = parts.netloc.rpartition("@")[2]
            if host in ("", public_host):
                continue
            if host in backend_hosts or _is_private_host(parts.hostname or ""):
                origins[f"{parts.scheme or 'http'}://{host}"] += 1
    return origins


def _iter_urls(response: Response, document: JsonObject | None) -> Iterator[str]:
    yield response.headers.get("Location", "")
    yield response.headers.get("Content-Location", "")
    yield from _LINK_HEADER_URL.findall(response.headers.get("Link", ""))
    for link in walk_objects(document or {}):
        if "href" in link:
            yield from (url for url in (link["href"], link.get("value")) if type(url) is str)


def _is_private_host(host: str) -> bool:
    try:
        return not ipaddress.ip_address(host).is_global
    except ValueError:
        return "." not in host or host.endswith(_PRIVATE_DOMAIN_SUFFIXES)
