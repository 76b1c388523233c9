"""Analyzes one query at a time: what each client would get, and what would go wrong.

`Analyzer.analyze` is the main path. It fetches the query through the proxy, replays the response in
every scenario, checks the status, works out what the conversion to JSContact would lose, and looks
for defects in the backend's data.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple
from urllib.parse import unquote

from rdap_negotiator.check.backend_defects import (
    AddressLayout,
    BackendDefect,
    build_diagnostic_repairer,
    count_unstructured_addresses,
    detect_address_layout,
    find_backend_defects,
    find_media_type_defects,
)
from rdap_negotiator.check.findings import CANNOT_REPRESENT, Observation, ObservedQuery
from rdap_negotiator.check.gtld_profile import ProfileSurvey, build_sample
from rdap_negotiator.check.links import count_internal_origins
from rdap_negotiator.check.replay import DryRunProxy, FetchedQuery, Replay, Variant, parse_document
from rdap_negotiator.check.scenarios import (
    DEFAULT_SCENARIO,
    FORMAT_SCENARIOS,
    Scenario,
    build_scenarios,
    list_example_scenarios,
)
from rdap_negotiator.contacts.conversion import ConversionReport
from rdap_negotiator.core.body import TOLERATED_DEFECTS, decode_body, decode_json_text
from rdap_negotiator.core.context import RequestContext
from rdap_negotiator.http.response import Response
from rdap_negotiator.json import exact
from rdap_negotiator.json.exact import JsonObject
from rdap_negotiator.proxy.forwarding import require_backend
from rdap_negotiator.rdap.names import to_ascii
from rdap_negotiator.rdap.objects import RDAP_MEDIA_TYPE, looks_like_rdap, walk_objects
from rdap_negotiator.rdap.routes import HELP_KIND, NON_RDAP_ROUTE
from rdap_negotiator.repair import ERROR_BODY
from rdap_negotiator.rewriting.announcement import parse_conformance
from rdap_negotiator.rewriting.passes import create_repair_context, describe_exception, rewrite
from rdap_negotiator.rewriting.problems import ProblemKind
from rdap_negotiator.rewriting.state import ResponseInfo

# The `what` of a lost item that is a JSONPath, and not a contact value.
LOST_PATH = "path"

# The causes of the errors with which an access rule denies a request, as it is meant to.
_DENIAL_CAUSES = ("hidden", "forbidden")
_MAX_EXAMPLE_BYTES = 256 * 1024
# One search can contain a million values, and a log sample can contain 200 searches.
_MAX_LOST_VALUES_PER_LOGGED_QUERY = 20


class Example(NamedTuple):
    """A small response that the HTML report can show before and after."""

    context: RequestContext
    backend_response: Response
    client_responses: dict[str, Response]  # by caption


@dataclass(kw_only=True)
class QueryAnalysis(ObservedQuery):
    """Everything that was learned from the backend's response to one query."""

    kind: str  # of query, such as "domain" or "help"
    is_from_log: bool
    backend_target: str | None  # None if the proxy does not forward the query
    backend_seconds: float
    rewrite_seconds: list[float] = field(default_factory=list)  # one for each scenario
    status: int | None = None  # None if the backend sent no usable response
    is_rdap: bool = False
    note: str | None = None
    defects: list[BackendDefect] = field(default_factory=list)

    # What the response contains.
    conformance: list[str] = field(default_factory=list)
    has_requested_name: bool = False  # It is the domain or nameserver that the path names.
    member_names: set[str] = field(default_factory=set)  # at any depth
    address_layout: AddressLayout | None = None  # if the server software is recognized
    unstructured_addresses: Counter[int] = field(default_factory=Counter)  # by component count

    # These have the shape in which `--json` prints them.
    client_results: list[JsonObject] = field(default_factory=list)
    conversion_losses: list[JsonObject] = field(default_factory=list)
    internal_links: list[JsonObject] = field(default_factory=list)

    example: Example | None = None
    body_size: int = 0

    @property
    def has_data(self) -> bool:
        """Whether this is a lookup or a search that returned RDAP data."""
        return self.is_rdap and self.status == 200 and self.kind != HELP_KIND


class Analyzer:
    """Analyzes queries under one configuration."""

    def __init__(self, proxy: DryRunProxy, now: float) -> None:
        planner = proxy.pipeline.planner
        self.settings = proxy.settings
        self.scenarios = build_scenarios(planner, now)
        self.profile = ProfileSurvey(self.settings.gtld.role if self.settings.gtld else None)
        self._proxy = proxy
        self._example_scenarios = list_example_scenarios(planner, now)
        self._card_formats = planner.transition.enabled_formats
        self._repairer = build_diagnostic_repairer(self.settings)

    def analyze(
        self, fetched: FetchedQuery, *, is_from_log: bool, redirect_target: str | None
    ) -> QueryAnalysis:
        """Analyze the query that the proxy has just fetched.

        A query from a log may well return 404. One from the command line is expected to succeed,
        unless it has a `redirect_target`, which the caller analyzes next.
        """
        context, response = fetched.replay.context, fetched.backend_response
        analysis = QueryAnalysis(
            path=fetched.target,
            kind=context.route.kind,
            is_from_log=is_from_log,
            backend_target=fetched.backend_target,
            backend_seconds=fetched.replay.timing.backend_seconds,
        )
        if response is None:
            _explain_missing_response(analysis, fetched)
            return analysis
        analysis.status = response.status_code
        if context.route is NON_RDAP_ROUTE:
            subject = "the path is outside base_path, and would be passed through unchanged"
            analysis.add(Observation("outside", subject))
            return analysis

        document = fetched.backend_document
        served = self._replay_scenarios(analysis, response, document)
        if redirect_target is None:
            _check_status(analysis, response)
            self.judge_gtld_rules(fetched)
        else:
            analysis.note = f"the backend redirects to {redirect_target}"
        if analysis.is_rdap and document is not None:
            self._inspect_document(analysis, document)
            analysis.has_requested_name = _has_name(document, context.route.argument)
            for card_format in self._card_formats:
                self._check_conversion(analysis, response, card_format)
            analysis.body_size = max(len(response.body), len(exact.dumps(document)))
            if analysis.body_size <= _MAX_EXAMPLE_BYTES:
                client_responses = self._collect_examples(analysis.path, served)
                analysis.example = Example(context, response, client_responses)
        if analysis.is_rdap or self._needs_error_body(analysis.path, response):
            self._check_defects(analysis, context, response)
        return analysis

    def judge_gtld_rules(self, fetched: FetchedQuery) -> None:
        """Add the query that the proxy has just fetched to `profile`, if the profile applies."""
        context, response = fetched.replay.context, fetched.backend_response
        if response is None or 300 <= response.status_code < 400:
            return
        document = fetched.backend_document
        if not self.profile.should_judge(context.route.kind, document):
            return
        if document is not None:
            document = self._parse_with_public_urls(context, response)
        # ICANN's tool sends no hints and no credentials.
        served = self._proxy.replay(fetched.target, DEFAULT_SCENARIO).response
        url, kind = context.build_url_without_hints(), context.route.kind
        self.profile.add(
            fetched.target,
            before=build_sample(url, kind, response, document),
            after=build_sample(url, kind, served, parse_document(served, self.settings)),
        )

    def _parse_with_public_urls(self, context: RequestContext, response: Response) -> JsonObject:
        text = decode_json_text(response, self.settings)
        document: JsonObject = exact.loads(context.url_rewriter.rewrite_json(text))
        return document

    def _replay_scenarios(
        self, analysis: QueryAnalysis, response: Response, document: JsonObject | None
    ) -> dict[Scenario, Response]:
        """Replay the response in every scenario, and record what each client would get.

        Returns the clients' responses in those scenarios that the HTML report can show.
        """
        served = {}
        internal_origins = self._count_internal_origins(response, document)
        leaked_origins: set[str] = set()
        for scenario in self.scenarios:
            replay = self._proxy.replay(analysis.path, scenario)
            result = replay.result
            if scenario in self._example_scenarios.values():
                served[scenario] = replay.response
            served_document = None
            if internal_origins or scenario.is_listed:
                served_document = parse_document(replay.response, self.settings)
            leaked_origins.update(self._count_internal_origins(replay.response, served_document))
            _record_replay(analysis, replay, response.status_code, served_document)
            was_parsed = result.is_filtered or result.error_cause in _DENIAL_CAUSES
            analysis.is_rdap |= was_parsed and _is_rdap_response(response, document)
        _record_internal_links(analysis, internal_origins, leaked_origins)
        return served

    def _count_internal_origins(
        self, response: Response, document: JsonObject | None
    ) -> Counter[str]:
        backend = require_backend(self.settings)
        return count_internal_origins(
            response,
            document,
            public_url=self.settings.public_url or "",
            internal_urls=[f"{backend.scheme}://{backend.authority}", *self.settings.internal_urls],
        )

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
        self, analysis: QueryAnalysis, response: Response, card_format: str
    ) -> None:
        """Record what converting the response's contacts to `card_format` would lose."""
        try:
            conversion = self._convert_contacts(analysis.path, response, card_format)
        except Exception as error:  # The proxy catches it too, and the other checks still count.
            subject = f"converting to {card_format} raised {describe_exception(error)}"
            analysis.add(Observation("failure", subject))
            return
        if conversion.unreadable_reason:
            analysis.add(_observe_unconverted_contacts(conversion.unreadable_reason))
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
        self, target: str, response: Response, card_format: str
    ) -> ConversionReport:
        """Rewrite a response with a report of its losses, which the proxy never builds."""
        scenario = FORMAT_SCENARIOS[card_format]._replace(access=self._proxy.full_access.access)
        context = self._proxy.probe(target, scenario, Variant.CONVERTING).context
        body = decode_body(response, context.plan, context.url_rewriter, self.settings).json_object
        assert body is not None
        response_info = describe_response(context, response)
        rewritten = rewrite(body, context.plan, response_info, with_report=True)
        return rewritten.report or ConversionReport()

    def _collect_examples(
        self, target: str, served: dict[Scenario, Response]
    ) -> dict[str, Response]:
        return {
            caption: served.get(scenario) or self._proxy.replay(target, scenario).response
            for caption, scenario in self._example_scenarios.items()
        }

    def _needs_error_body(self, target: str, response: Response) -> bool:
        """Return whether the repairs would replace this error's body with an RDAP error."""
        if response.status_code < 400:
            return False
        replay = self._proxy.replay(target, self._proxy.full_access, Variant.REPAIRING)
        return ERROR_BODY in replay.result.repairs

    def _check_defects(
        self, analysis: QueryAnalysis, context: RequestContext, response: Response
    ) -> None:
        document = None
        if analysis.is_rdap:
            # In live traffic, the repairs run after the links have been rewritten.
            document = self._parse_with_public_urls(context, response)
            analysis.defects += find_media_type_defects(response)
        repair_context = create_repair_context(describe_response(context, response))
        defects = find_backend_defects(document, repair_context, self._repairer)
        if self.settings.gtld and any(defect.remedy != "repair" for defect in defects):
            # The gTLD pass fixes some defects that no repair can.
            served = self._proxy.replay(analysis.path, self._proxy.full_access).response
            served_document = parse_document(served, self.settings)
            remaining = find_backend_defects(served_document, repair_context, self._repairer)
            names = {defect.name for defect in remaining}
            defects = [
                it if it.name in names or not served_document else it._replace(remedy="repair")
                for it in defects
            ]
        analysis.defects += dict.fromkeys(defects)


def describe_response(context: RequestContext, response: Response) -> ResponseInfo:
    """Return what the rewriting passes know about a response besides its body."""
    return ResponseInfo(context.route.kind, response.status_code, context)


def _explain_missing_response(analysis: QueryAnalysis, fetched: FetchedQuery) -> None:
    """Record why the backend sent no response: it failed, or the proxy did not forward to it."""
    problem = fetched.replay.http_error
    if fetched.error or problem is None:
        analysis.add(Observation("no_answer", fetched.error or "the request was not forwarded"))
    elif problem.subject in _DENIAL_CAUSES:
        analysis.note = "the path belongs to a disabled extension, so the proxy returns 404"
    else:
        analysis.add(Observation("refused", f"the request is rejected: {problem.message}"))


def _record_replay(
    analysis: QueryAnalysis, replay: Replay, backend_status: int, served_document: JsonObject | None
) -> None:
    scenario, result, timing = replay.scenario, replay.result, replay.timing
    analysis.rewrite_seconds.append(timing.total_seconds - timing.backend_seconds)
    for observation in _observe_replay(replay, backend_status):
        analysis.add(observation)
    if scenario is DEFAULT_SCENARIO and result.tolerated_defects:
        analysis.note = "; ".join(TOLERATED_DEFECTS[name] for name in result.tolerated_defects)
    if scenario.is_listed:
        analysis.client_results.append(
            {
                "client": str(scenario),
                "status": replay.response.status_code,
                "form": result.contact_format,
                "rdapConformance": (served_document or {}).get("rdapConformance"),
            }
        )


def _observe_replay(replay: Replay, backend_status: int) -> Iterator[Observation]:
    """Yield an observation for each tolerated defect and each problem on a request's result."""
    result, client = replay.result, str(replay.scenario)
    for name in result.tolerated_defects:
        yield Observation("leniency", f"{name}: {TOLERATED_DEFECTS[name]}")
    if replay.stream_error:
        yield Observation("refused", f"the response is cut off: {replay.stream_error}", client)
    for problem in result.problems:
        match problem.kind:
            case ProblemKind.VERSION:
                yield Observation("version", problem.message, client)
            case ProblemKind.CONTACTS:
                yield _observe_unconverted_contacts(problem.reason)
            case ProblemKind.UNPARSED:
                if ERROR_BODY not in result.repairs:  # That repair replaces the body in question.
                    kind = "not_rdap" if backend_status == 200 else "unreadable_error"
                    yield Observation(kind, problem.message)
            case ProblemKind.HTTP_ERROR:
                if problem.subject not in _DENIAL_CAUSES:
                    subject = f"the response cannot be rewritten: {problem.message}"
                    yield Observation("refused", subject, client)
            case ProblemKind.UNKNOWN_REGISTRAR:
                yield Observation("unknown_registrar", problem.reason)
            case _:
                yield Observation("failure", problem.message)


def _observe_unconverted_contacts(reason: str) -> Observation:
    return Observation("contacts", f"contacts would remain jCard: {reason}")


def _has_name(document: JsonObject, requested_name: str) -> bool:
    with suppress(UnicodeError):
        name = to_ascii(unquote(requested_name.encode("latin-1")))
        return name.rstrip(".") == str(document.get("ldhName")).lower().rstrip(".")
    return False


def _check_status(analysis: QueryAnalysis, response: Response) -> None:
    status = response.status_code
    if analysis.kind == HELP_KIND and status in (404, 501):
        analysis.note = "the backend has no help response"
        if analysis.client_results[0]["status"] == 200:
            analysis.note += ", so the proxy serves its own"
    elif status == 200 and not analysis.is_rdap and not analysis.problems:
        subject = "the response is not RDAP JSON, and would be passed through unchanged"
        analysis.add(Observation("not_rdap", subject))
    elif status != 200 and not analysis.is_from_log:
        location = response.headers.get("Location", "")
        analysis.add(Observation("not_found", f"the backend returns {status}", location))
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
