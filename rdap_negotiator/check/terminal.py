"""Renders the report for a terminal.

Its length depends on the kinds of finding, and not on the number of queries. Any text may come from
the backend or a log, so control characters are escaped before a line is styled.
"""

from collections.abc import Iterator

import click

from rdap_negotiator.check.findings import CANNOT_REPRESENT, Level
from rdap_negotiator.check.gtld_profile import (
    OUTCOME_HEADINGS,
    SECTION_TITLE,
    format_settings,
    format_test_numbers,
    group_rules,
)
from rdap_negotiator.check.report import CHECK_RESULT_LABELS, REMEDY_HEADINGS, get_general_problems
from rdap_negotiator.check.text import escape_controls, format_count, format_names, shorten
from rdap_negotiator.core.body import TOLERATED_DEFECTS
from rdap_negotiator.json.exact import JsonObject

_STAGE_DESCRIPTIONS = {
    1: "jCard only",
    2: "jCard by default, JSContact on request",
    3: "{contact_format} by default, jCard on request",
    4: "{contact_format} by default, no jCard",
}
_LEVEL_COLORS: dict[Level, str] = {"problem": "red", "advice": "yellow", "note": "cyan"}
_MAX_SUBJECTS_SHOWN = 2


def render_terminal_report(report: JsonObject) -> Iterator[str]:
    """Yield the lines of the whole report."""
    yield click.style(report["verdict"], fg="green" if report["ok"] else "red", bold=True)
    yield from map(escape_controls, _render_summary(report))
    if finding_lines := [
        line for level in _LEVEL_COLORS for line in render_findings(report, level)
    ]:
        yield ""
        yield from finding_lines
    for heading, lines in _render_sections(report).items():
        if escaped_lines := list(map(escape_controls, lines)):
            yield ""
            yield click.style(heading, bold=True)
            yield from escaped_lines


def render_findings(report: JsonObject, level: Level) -> Iterator[str]:
    """Yield the lines for the findings of one level, the general ones first."""
    prefix = click.style(f"{level.title()}: ", fg=_LEVEL_COLORS[level])
    # General notes have a section of their own, "Not checked".
    general = {"problem": get_general_problems(report), "advice": report["advice"], "note": []}
    for message in general[level]:
        yield prefix + escape_controls(message)
    for finding in report["findings"]:
        if finding["level"] == level:
            count = format_count(finding["answers"], "query", "queries")
            yield f"{prefix}{finding['title']} ({count})"
            yield from (f"    {escape_controls(line)}" for line in _render_finding_details(finding))


def _render_summary(report: JsonObject) -> Iterator[str]:
    """Yield the lines under the verdict, which say what was checked."""
    if live := report["live"]:
        yield f"  Sent {format_count(live['requests'], 'request')} to {report['server']}."
        if live["extensions"]:
            yield f"  Its help lists {format_names(live['extensions'], 10)}."
    elif totals := report["totals"]:
        yield from _render_totals(totals, report["server"])
        yield from _render_client_results(report["queries"])
    elif report["server"]:
        yield f"  The backend is {report['server']}."
    yield from (f"  {sentence}" for sentence in report["confirmed"])


def _render_sections(report: JsonObject) -> dict[str, Iterator[str]]:
    """Return the lines of each section after the findings, by heading. An empty one is left out."""
    return {
        "Checks": _render_live_checks(report["live"]["checks"] if report["live"] else []),
        "Backend defects, with the number of responses": _render_defects(report["faults"]),
        SECTION_TITLE: _render_gtld_rules(report["gtld"]),
        "Timeline": _render_timeline(report["timeline"]),
        "Not checked": (f"  {sentence}" for sentence in report["not_tried"]),
    }


def _render_live_checks(checks: list[JsonObject]) -> Iterator[str]:
    for check in checks:
        yield f"  {CHECK_RESULT_LABELS[check['result']]:<11} {check['title']}"


def _render_totals(totals: JsonObject, backend_url: str) -> Iterator[str]:
    queries = format_count(totals["queries"], "query", "queries")
    if totals["log_lines"]:
        queries += f" from {format_count(totals['log_lines'], 'log line')}"
    kinds = ", ".join(f"{count} {kind}" for kind, count in totals["kinds"].items())
    yield f"  Sent {queries} to {backend_url}: {kinds}."
    statuses = ", ".join(f"{status} ({count})" for status, count in totals["statuses"].items())
    yield f"  The backend returned these statuses: {statuses}."
    yield (
        f"  Each response was replayed for {len(totals['clients'])} kinds of client."
        f" Lookups and searches with data: {totals['with_data']}."
        f" Links followed: {totals['links_followed']}."
    )
    if (backend := totals["backend_ms"]) and (added := totals["added_ms"]):
        yield (
            f"  The backend takes {backend['median']:.1f} ms (slowest {backend['slowest']:.1f})."
            f" Rewriting adds {added['median']:.1f} ms (slowest {added['slowest']:.1f})."
        )
    if totals["extensions"]:
        yield f"  The backend declares {format_names(totals['extensions'], 6)}."


def _render_client_results(queries: list[JsonObject]) -> Iterator[str]:
    """Show what each kind of client gets today for one query, preferably one with contacts."""

    def rank_as_example(query: JsonObject) -> tuple[int, bool, bool]:
        contact_formats = {client["form"] for client in query["clients"]}
        return len(contact_formats), query["status"] == 200, not query["path"].endswith("/help")

    replayed_queries = [query for query in queries if query["clients"]]
    if not replayed_queries:
        return
    example = max(replayed_queries, key=rank_as_example)
    yield f"  This is what each client would get today for {shorten(example['path'], 60)}:"
    width = max(20, *(len(client["client"]) for client in example["clients"]))
    for client in example["clients"]:
        conformance = client["rdapConformance"] or ""
        if type(conformance) is list:
            conformance = " ".join(map(str, conformance))
        result = (client["form"] or "no contacts") if client["status"] == 200 else client["status"]
        line = f"    {client['client']:<{width}} gets {result:<12} {shorten(str(conformance), 70)}"
        yield line.rstrip()


def _render_finding_details(finding: JsonObject) -> Iterator[str]:
    entries = finding["subjects"]
    shown_count = len(TOLERATED_DEFECTS) if finding["kind"] == "leniency" else _MAX_SUBJECTS_SHOWN
    for entry in entries[:shown_count]:
        line = f"{shorten(entry['subject'], 400)} ({entry['count']})"
        if entry["value"]:
            line += f": {shorten(entry['value'], 70)}"
        yield f"{line}, for example in {shorten(entry['path'], 60)}"
    # Of a conversion loss, the name of the lost item is enough here.
    others = [entry["subject"].rpartition(CANNOT_REPRESENT)[2] for entry in entries[shown_count:]]
    if others:
        limit = 6 if len(others[0]) < 20 else 2
        yield f"also {format_names(list(dict.fromkeys(others)), limit)}"
    if finding["level"] != "note":
        yield f"To do: {finding['remedy']}"
    if finding["setting"]:
        yield f"  {finding['setting']}"


def _render_defects(defects: list[JsonObject]) -> Iterator[str]:
    for remedy, heading in REMEDY_HEADINGS.items():
        group = [defect for defect in defects if defect["remedy"] == remedy]
        if group:
            yield f"  {heading}:"
        for defect in group:
            description = f"{defect['description']}, for example in {shorten(defect['path'], 40)}"
            yield f"  {defect['answers']:>5} {defect['name']:<18} {description}"
            for line in defect["setting"].split("\n") if defect["setting"] else ():
                yield f"          [{defect['table']}] {line}"


def _render_gtld_rules(profile: JsonObject | None) -> Iterator[str]:
    if profile:
        yield f"  {profile['caveat']}"
    for outcome, rules in group_rules(profile).items():
        yield f"  {OUTCOME_HEADINGS[outcome]}:"
        for rule in rules:
            line = f"    {format_test_numbers(rule['tests']):<16}  {rule['summary']}"
            if rule["settings"]:
                line += f". Set {format_settings(rule['settings'])}"
            if outcome.startswith("needs_"):
                count = format_count(rule["answers"], "response")
                line += f" ({count}, for example {shorten(rule['path'], 40)})"
            yield line


def _render_timeline(periods: list[JsonObject]) -> Iterator[str]:
    previous_extensions: JsonObject = {}
    for period in periods:
        start = f"From {period['from']}" if period["from"] else "Initially"
        if period["is_now"]:
            start += " (now)"
        stage = period["stage"]
        description = _STAGE_DESCRIPTIONS[stage].format(contact_format=period["default_form"])
        yield f"  {start}: stage {stage}, {description}"
        if changes := list(_describe_version_changes(previous_extensions, period["extensions"])):
            yield f"    {'; '.join(changes)}"
        previous_extensions = period["extensions"]


def _describe_version_changes(previous: JsonObject, current: JsonObject) -> Iterator[str]:
    """Name the extensions that end, and the versions of each extension that has changed."""
    yield from (f"{name} ends" for name in previous if name not in current)
    for name, versions in current.items():
        if previous.get(name) != versions:
            default = versions["default"]
            others = ", ".join(version for version in versions["live"] if version != default)
            yield f"{default} (default), {others}" if others else default
