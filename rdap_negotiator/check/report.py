"""Builds the report: the object that `check --json` prints, and that the other outputs render.

Its keys and enumerated values are a public interface, which docs/check.md describes.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from statistics import median
from typing import TYPE_CHECKING

from rdap_negotiator.check.advice import list_declared_extensions
from rdap_negotiator.check.analyzer import QueryAnalysis
from rdap_negotiator.check.backend_defects import (
    BackendDefect,
    SuggestedSetting,
    count_defects,
    format_address_layouts,
    list_placeholders,
)
from rdap_negotiator.check.dry_run import CheckRun
from rdap_negotiator.check.findings import (
    FINDING_KINDS,
    GeneralFinding,
    ObservedQuery,
    group_observations,
)
from rdap_negotiator.check.text import format_count
from rdap_negotiator.json.exact import JsonObject
from rdap_negotiator.json.formats import format_rfc3339
from rdap_negotiator.negotiation.hints import Hints
from rdap_negotiator.negotiation.plan import Planner
from rdap_negotiator.repair.table import PLACEHOLDER
from rdap_negotiator.settings import Settings
from rdap_negotiator.settings.builders import BUILT_IN_EXTENSIONS

if TYPE_CHECKING:  # The proxy's workers import this module, and must not load requests.
    from rdap_negotiator.check.live import LiveRun

# By `remedy`, the heading for each group of backend defects, in report order.
REMEDY_HEADINGS = {
    "mended": "The proxy repairs these for every client",
    "repair": "The proxy can repair these once their repairs are on ([repair] enabled = true)",
    "setting": "The proxy can repair these once repairs are on and you add the setting shown",
    "backend": "Only a change to the backend can fix these",
}

CHECK_RESULT_LABELS = {
    "passed": "passed",
    "problem": "failed",
    "advice": "advice",
    "not_tried": "not tested",
}
# The checklist of `check --live`. A title is a requirement, so that it reads well with any result.
_LIVE_CHECKS = {
    "no_data": "Each query should return RDAP data",
    "service_failing": "No request should fail",
    "query_hint": "Hints in the query string should select the response",
    "accept_hint": "Hints in the Accept header should select the response",
    "mixed_variants": "Clients with no hints should not get another client's variant",
    "vary": "Vary should list Accept",
    "exts_list": "Content-Type should have an exts_list",
    "cors": "Web pages should be able to read the responses (CORS)",
    "self_link": "Self links should lead to their objects",
    "internal_address": "Links should contain no internal address",
    "head": "HEAD should work like GET",
    "error_format": "Errors should be RDAP",
    "health_endpoint": "The health endpoints should not be public",
}

_MAX_VALUES_IN_SETTING = 5
_IANA_ID_TEST = -47400  # ICANN's test of the type of a registrar's public ID


def build_report(
    settings: Settings | None,
    timeline: list[JsonObject],
    general_findings: Sequence[GeneralFinding],
    run: CheckRun | None,
) -> JsonObject:
    """Build the report of a dry run.

    `settings` is None if they are invalid, and `run` is None if the backend was not queried.
    """
    analyses = run.analyses if run else []
    report = _start_report(settings.backend if settings else None, general_findings, analyses)
    report |= {"public_url": settings.public_url if settings else None, "timeline": timeline}
    if run is None:
        if report["ok"]:
            report["verdict"] = (
                "No problems found in the configuration. The backend was not queried."
            )
        return report
    if report["ok"] and run.backend_log_example:
        report["verdict"] = (
            f"Ready only if clients use {run.settings.public_url}/, and not the logged paths."
        )
    for finding in report["findings"]:
        if finding["kind"] == "addresses":
            finding["setting"] = _suggest_address_layouts(run)
    report["verdict"] += run.profile.describe_failures()
    return report | {
        "totals": _build_totals(run),
        "gtld": run.profile.build_report(),
        "faults": _build_defect_entries(run),
        "queries": [_build_query_entry(analysis) for analysis in analyses],
    }


def build_live_report(run: "LiveRun") -> JsonObject:
    """Build the report of `check --live`."""
    report = _start_report(run.base_url, run.general_findings, run.queries)
    if not report["ok"]:
        report["verdict"] = f"The service has {format_count(report['problem_count'], 'problem')}."
    report["verdict"] += run.profile.describe_failures()
    results = dict.fromkeys(run.tested_kinds, "passed")
    results |= {finding["kind"]: finding["level"] for finding in report["findings"]}
    checks = [
        {"kind": kind, "title": title, "result": results.get(kind, "not_tried")}
        for kind, title in _LIVE_CHECKS.items()
    ]
    return report | {
        "gtld": run.profile.build_report(),
        "live": {
            "requests": run.request_count,
            "extensions": run.identifiers,
            "hints": [offer.identifier for offer in run.offers],
            "checks": checks,
        },
        "queries": [
            {
                "path": query.path,
                "status": query.status,
                "problems": _describe_problems(query),
                "extensions": query.conformance,
            }
            for query in run.queries
        ],
    }


def _start_report(
    server: str | None, general_findings: Sequence[GeneralFinding], queries: Sequence[ObservedQuery]
) -> JsonObject:
    """Build the verdict and the findings, and an empty value for every other key."""
    findings = group_observations(queries)
    general_problems = _select_messages(general_findings, "problem")
    query_problems = [
        f"{query.path}: {problem}" for query in queries for problem in _describe_problems(query)
    ]
    count = len(general_problems) + sum(finding["level"] == "problem" for finding in findings)
    return {
        "ok": not count,
        "verdict": f"Not ready: {format_count(count, 'problem')} to fix first."
        if count
        else "No problems found.",
        "problem_count": count,
        "server": server,
        "public_url": None,
        "totals": None,
        "live": None,
        "gtld": None,
        "timeline": [],
        "findings": findings,
        "faults": [],
        "confirmed": _select_messages(general_findings, "confirmed"),
        "not_tried": _select_messages(general_findings, "note"),
        "queries": [],
        "advice": _select_messages(general_findings, "advice"),
        "problems": general_problems + query_problems,
    }


def get_general_problems(report: JsonObject) -> list[str]:
    """Return the report's problems that belong to no single query, and so are not in `findings`."""
    problems: list[str] = report["problems"]
    query_problem_count = sum(len(query["problems"]) for query in report["queries"])
    return problems[: len(problems) - query_problem_count]


def build_timeline(settings: Settings, planner: Planner, now: float) -> list[JsonObject]:
    """Describe what is served in each period between the dates of the configuration."""
    ignores_hints = settings.announce == "never"
    periods = []
    for start, end in zip(
        [None, *planner.schedule_times], [*planner.schedule_times, None], strict=True
    ):
        timestamp = float("-inf") if start is None else start
        plan = planner.get_plan(Hints(), timestamp)
        extensions = {}
        for name, extension in planner.registry.extensions.items():
            if plan.stage == 1 and name in planner.transition.enabled_formats:
                continue  # Stage 1 serves only jCard.
            if ignores_hints and (name in BUILT_IN_EXTENSIONS or extension.on_request):
                continue
            versions = extension.live_versions(timestamp)
            if versions and (default := extension.default_version(timestamp)):
                identifiers = [version.identifier for version in versions]
                if ignores_hints:
                    identifiers = [default.identifier]
                extensions[name] = {"default": default.identifier, "live": identifiers}
        periods.append(
            {
                "from": None if start is None else format_rfc3339(start),
                "is_now": timestamp <= now and (end is None or now < end),
                "stage": plan.stage,
                "default_form": plan.form,
                "extensions": extensions,
            }
        )
    return periods


def _select_messages(findings: Iterable[GeneralFinding], level: str) -> list[str]:
    return [finding.message for finding in findings if finding.level == level]


def _describe_problems(query: ObservedQuery) -> list[str]:
    return [
        f"{problem.subject}. {FINDING_KINDS[problem.kind].remedy}" for problem in query.problems
    ]


def _build_query_entry(analysis: QueryAnalysis) -> JsonObject:
    entry: JsonObject = {
        "path": analysis.path,
        "status": analysis.status,
        "problems": _describe_problems(analysis),
        "extensions": analysis.conformance,
        "clients": analysis.client_results,
        "not_carried": analysis.conversion_losses,
        "internal_links": analysis.internal_links,
    }
    if analysis.note:
        entry["note"] = analysis.note
    return entry


def _build_totals(run: CheckRun) -> JsonObject:
    analyses = run.analyses
    with_response = [analysis for analysis in analyses if analysis.status is not None]
    kinds = Counter(analysis.kind for analysis in analyses)
    statuses = Counter(str(analysis.status or "none") for analysis in analyses)
    return {
        "log_lines": run.sample.line_count if run.sample else None,
        "queries": len(analyses),
        "with_data": sum(analysis.has_data for analysis in analyses),
        "links_followed": run.followed_link_count,
        "with_problems": sum(bool(analysis.problems) for analysis in analyses),
        "with_faults": sum(bool(analysis.defects) for analysis in analyses),
        "kinds": dict(kinds.most_common()),
        "statuses": dict(statuses.most_common()),
        "extensions": list_declared_extensions(analyses),
        "clients": [str(scenario) for scenario in run.scenarios],
        "backend_ms": _summarize_durations(
            [analysis.backend_seconds for analysis in with_response]
        ),
        "added_ms": _summarize_durations(
            [seconds for analysis in with_response for seconds in analysis.rewrite_seconds]
        ),
    }


def _summarize_durations(seconds: list[float]) -> JsonObject | None:
    """Return the median and the maximum, in milliseconds."""
    if not seconds:
        return None
    return {"median": round(median(seconds) * 1000, 2), "slowest": round(max(seconds) * 1000, 2)}


def _build_defect_entries(run: CheckRun) -> list[JsonObject]:
    first_paths: dict[BackendDefect, str] = {}
    for analysis in run.analyses:
        for defect in analysis.defects:
            first_paths.setdefault(defect.without_values(), analysis.path)

    tests_needing_gtld = {rule.tests[0] for rule in run.profile.list_rules_needing("gtld")}
    entries = []
    for defect, count in count_defects(analysis.defects for analysis in run.analyses):
        setting, remedy = _suggest_setting(defect, run), defect.remedy
        if defect.name == "public_id_type" and _IANA_ID_TEST in tests_needing_gtld:
            setting, remedy = SuggestedSetting("gtld", f'role = "{run.profile.role}"'), "setting"
        entries.append(
            {
                "name": defect.name,
                "remedy": "mended" if _is_repaired(defect, run.settings) else remedy,
                "description": defect.description,
                "rule": defect.reference,
                "answers": count,
                "path": first_paths[defect.without_values()],
                "table": setting.section if setting else None,
                "setting": setting.line if setting else None,
            }
        )
    return entries


def _is_repaired(defect: BackendDefect, settings: Settings) -> bool:
    """Return whether the configuration, as it stands, repairs the defect."""
    repair = settings.repair
    return defect.remedy == "repair" and repair.enabled and defect.name not in repair.skip


def _suggest_setting(defect: BackendDefect, run: CheckRun) -> SuggestedSetting | None:
    """Suggest a setting for the report: a short one, which allows for what is already set."""
    if defect.remedy == "setting" and defect.name == "address_layout":
        return SuggestedSetting("contacts", _suggest_address_layouts(run, map(int, defect.values)))
    repair = run.settings.repair
    values = list_placeholders([defect]) if defect.name == PLACEHOLDER else list(defect.values)
    existing_values = {
        PLACEHOLDER: repair.placeholders,
        "link_relation": repair.link_relations,
        "unregistered_value": repair.synonyms,
    }
    setting = defect._replace(values=tuple(values[:_MAX_VALUES_IN_SETTING])).suggest_setting()
    if setting is None:
        return None
    line = setting.line
    if values and existing_values.get(defect.name):
        line += "  # Add these to your existing values."
    if len(values) > _MAX_VALUES_IN_SETTING:
        line += f"  # --init lists {len(values) - _MAX_VALUES_IN_SETTING} more."
    return SuggestedSetting(setting.section, line)


def _suggest_address_layouts(run: CheckRun, extra_lengths: Iterable[int] = ()) -> str:
    """Write `address_layouts` with the detected and configured layouts, and blanks for the rest."""
    detected = {analysis.address_layout for analysis in run.analyses if analysis.address_layout}
    configured = run.settings.contacts.address_layouts
    lengths = {length for analysis in run.analyses for length in analysis.unstructured_addresses}
    return format_address_layouts([*detected, *configured], lengths.union(extra_lengths))
