"""Renders the report as one self-contained HTML page, for the people who must approve a change.

Besides the report, the page of a dry run has a calendar of contact formats and versions, and
before-and-after examples of responses. This module computes those, and templates/ lays them out.
"""

import json
from collections.abc import Iterator
from difflib import SequenceMatcher
from enum import Enum, auto
from itertools import groupby, pairwise, zip_longest
from typing import Any, Literal, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined

from rdap_negotiator.check.analyzer import (
    Example,
    QueryAnalysis,
    describe_response,
)
from rdap_negotiator.check.backend_defects import build_diagnostic_repairer
from rdap_negotiator.check.dry_run import CheckRun
from rdap_negotiator.check.gtld_profile import (
    OUTCOME_HEADINGS,
    SECTION_TITLE,
    format_settings,
    format_test_numbers,
    group_rules,
)
from rdap_negotiator.check.replay import parse_document
from rdap_negotiator.check.report import CHECK_RESULT_LABELS, REMEDY_HEADINGS, get_general_problems
from rdap_negotiator.check.text import escape_controls, format_count, shorten
from rdap_negotiator.contacts.formats import CARD_MEMBERS, JCARD_FORMAT
from rdap_negotiator.contacts.transition import STAGE_DEPRECATED, STAGE_DEPRECATION
from rdap_negotiator.json import exact
from rdap_negotiator.json.exact import JsonObject
from rdap_negotiator.json.formats import format_rfc3339
from rdap_negotiator.negotiation.plan import Planner
from rdap_negotiator.repair import REPAIRS
from rdap_negotiator.rewriting.passes import create_repair_context
from rdap_negotiator.settings.builders import BUILT_IN_EXTENSIONS


def render_html_report(
    report: JsonObject, planner: Planner, now: float, run: CheckRun | None
) -> str:
    """Return the page of a dry run. `run` is None if the backend was not queried."""
    return _render_page(
        "report.html",
        report,
        now,
        calendar=dict(_build_calendar(report["timeline"], planner)),
        version_changes=list(_describe_version_changes(report["timeline"])),
        query_examples=_build_query_examples(run) if run else [],
        repair_examples=_build_repair_examples(run) if run else {},
        remedy_headings=REMEDY_HEADINGS,
    )


def render_live_html_report(report: JsonObject, now: float) -> str:
    """Return the page of `check --live`."""
    return _render_page("live.html", report, now, result_labels=CHECK_RESULT_LABELS)


def _render_page(template_name: str, report: JsonObject, now: float, **values: Any) -> str:
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_escape_template_value,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "format_count": format_count,
        "format_settings": format_settings,
        "format_test_numbers": format_test_numbers,
        "shorten": shorten,
    }
    return environment.get_template(template_name).render(
        report,
        generated_at=format_rfc3339(int(now)),
        general_problems=get_general_problems(report),
        gtld_title=SECTION_TITLE,
        gtld_groups=group_rules(report["gtld"]),
        outcome_headings=OUTCOME_HEADINGS,
        **values,
    )


def _escape_template_value(value: Any) -> Any:
    """Escape control characters in plain strings. Markup, a subclass, is the template's own."""
    return escape_controls(value) if type(value) is str else value


# The calendar

_FORMAT_LABELS = {JCARD_FORMAT: "jCard", **{name: f"JSContact ({name})" for name in CARD_MEMBERS}}


class Availability(Enum):
    """How a contact format or an extension version is served during one period."""

    DEFAULT = auto()
    ON_REQUEST = auto()
    NOT_SERVED = auto()


class CalendarBar(NamedTuple):
    """Consecutive periods in which a format or version is served in the same way."""

    first_period: int
    period_count: int
    is_default: bool


def _build_calendar(
    periods: list[JsonObject], planner: Planner
) -> Iterator[tuple[str, list[CalendarBar]]]:
    """Yield the label and the bars of each row: first contact formats, then extension versions."""
    for contact_format, label in _FORMAT_LABELS.items():
        availabilities = [_get_format_availability(contact_format, period) for period in periods]
        if bars := _merge_into_bars(availabilities):
            yield label, bars

    for name in dict.fromkeys(name for period in periods for name in period["extensions"]):
        states = [period["extensions"].get(name, {"live": []}) for period in periods]
        is_constant = all(state == states[0] for state in states)
        if name in CARD_MEMBERS or (name in BUILT_IN_EXTENSIONS and is_constant):
            continue
        is_on_request = planner.registry.extensions[name].on_request
        for version in dict.fromkeys(version for state in states for version in state["live"]):
            availabilities = [
                _get_version_availability(version, state, is_on_request=is_on_request)
                for state in states
            ]
            yield version, _merge_into_bars(availabilities)


def _describe_version_changes(periods: list[JsonObject]) -> Iterator[tuple[str, str]]:
    """Yield the date and a sentence for each start, end or new default of an extension version."""
    for previous, period in pairwise(periods):
        date, before, after = period["from"][:10], previous["extensions"], period["extensions"]
        for name in {**before, **after}:
            if name in CARD_MEMBERS:
                continue  # The stages describe these.
            old, new = (it.get(name, {"live": [], "default": None}) for it in (before, after))
            for version in new["live"]:
                if version not in old["live"]:
                    yield date, f"{version} is served"
            if old["default"] and new["default"] not in (None, old["default"]):
                yield date, f"{new['default']} is the default version of {name}"
            for version in old["live"]:
                if version not in new["live"]:
                    yield date, f"{version} is no longer served"


def _get_format_availability(contact_format: str, period: JsonObject) -> Availability:
    if contact_format == JCARD_FORMAT:
        is_served = period["stage"] != STAGE_DEPRECATED
        is_default = period["stage"] < STAGE_DEPRECATION
    else:
        is_served = contact_format in period["extensions"]
        is_default = period["default_form"] == contact_format
    if not is_served:
        return Availability.NOT_SERVED
    return Availability.DEFAULT if is_default else Availability.ON_REQUEST


def _get_version_availability(
    version: str, extension_state: JsonObject, *, is_on_request: bool
) -> Availability:
    if version not in extension_state["live"]:
        return Availability.NOT_SERVED
    if version == extension_state["default"] and not is_on_request:
        return Availability.DEFAULT
    return Availability.ON_REQUEST


def _merge_into_bars(availabilities: list[Availability]) -> list[CalendarBar]:
    bars = []
    first_period = 0
    for availability, group in groupby(availabilities):
        period_count = len(list(group))
        if availability is not Availability.NOT_SERVED:
            is_default = availability is Availability.DEFAULT
            bars.append(CalendarBar(first_period, period_count, is_default))
        first_period += period_count
    return bars


# Before-and-after examples

_MAX_QUERY_DIFF_ROWS = 150
_MAX_REPAIR_DIFF_ROWS = 14


class DiffRow(NamedTuple):
    """One row of a side-by-side diff. In a gap, `before` says what is left out."""

    kind: Literal["same", "changed", "gap"]
    before: str | None
    after: str | None = None


class ClientDiff(NamedTuple):
    """The difference between the backend's response and what one client gets."""

    caption: str
    rows: list[DiffRow]


class QueryExample(NamedTuple):
    """The response that illustrates one kind of query, or errors."""

    kind: str
    path: str
    diffs: list[ClientDiff]


def _build_query_examples(run: CheckRun) -> list[QueryExample]:
    examples: dict[str, QueryExample] = {}
    for analysis in sorted(run.analyses, key=_rank_as_example):
        kind = analysis.kind if analysis.status == 200 else "error"
        if analysis.example is None or kind in examples:
            continue
        before = parse_document(analysis.example.backend_response, run.settings)
        diffs: list[ClientDiff] = []
        for caption, response in analysis.example.client_responses.items():
            after = parse_document(response, run.settings)
            rows = diff_json(before, after, max_rows=_MAX_QUERY_DIFF_ROWS)
            if all(rows != diff.rows for diff in diffs):
                diffs.append(ClientDiff(caption, rows))
        examples[kind] = QueryExample(kind, analysis.path, diffs)
    return list(examples.values())


def _rank_as_example(analysis: QueryAnalysis) -> tuple[bool, bool, bool, int]:
    """Sort first a short response whose contacts convert without a problem, but lose something."""
    has_contacts = any(client["form"] for client in analysis.client_results)
    has_problems = bool(analysis.problems)
    return not has_contacts, has_problems, not analysis.conversion_losses, analysis.body_size


def _build_repair_examples(run: CheckRun) -> dict[str, list[DiffRow]]:
    """Show, by repair name, what that repair alone does to the first response that needs it."""
    first_by_repair: dict[str, Example | None] = {}
    for analysis in run.analyses:
        for defect in analysis.defects:
            if defect.remedy == "repair":
                first_by_repair.setdefault(defect.name, analysis.example)

    examples = {}
    for name, example in first_by_repair.items():
        if example is None:
            continue
        before = parse_document(example.backend_response, run.settings)
        after = parse_document(example.backend_response, run.settings) or {}
        repairer = build_diagnostic_repairer(run.settings, skip=tuple(REPAIRS.keys() - {name}))
        response_info = describe_response(example.context, example.backend_response)
        repairer.repair(after, create_repair_context(response_info))
        examples[name] = diff_json(before, after, max_rows=_MAX_REPAIR_DIFF_ROWS)
    return examples


# Side-by-side diffs

_MAX_INLINE_WIDTH = 56
_CONTEXT_LINES = 2
_MAX_DIFFED_LINES = 3000  # Matching lines takes quadratic time.
_UNCHANGED_GAP = DiffRow("gap", "unchanged lines")


def diff_json(before: Any, after: Any, max_rows: int) -> list[DiffRow]:
    """Compare two JSON values line by line. Returns no rows if they are equal."""
    if before == after:
        return []
    old_lines, new_lines = list(_format_json_lines(before)), list(_format_json_lines(after))
    rows = list(_diff_lines(old_lines[:_MAX_DIFFED_LINES], new_lines[:_MAX_DIFFED_LINES]))
    if len(rows) > max_rows or max(len(old_lines), len(new_lines)) > _MAX_DIFFED_LINES:
        return [*rows[:max_rows], DiffRow("gap", "the rest is not shown")]
    return rows


def _diff_lines(old_lines: list[str], new_lines: list[str]) -> Iterator[DiffRow]:
    # A line has not changed just because a new member after it adds a comma.
    matcher = SequenceMatcher(
        a=[line.rstrip(",") for line in old_lines], b=[line.rstrip(",") for line in new_lines]
    )
    shown_until = 0
    for hunk in matcher.get_grouped_opcodes(_CONTEXT_LINES):
        hunk_start = hunk[0][1]
        if hunk_start > shown_until:
            yield _UNCHANGED_GAP
        for tag, old_start, old_end, new_start, new_end in hunk:
            for old, new in zip_longest(old_lines[old_start:old_end], new_lines[new_start:new_end]):
                yield DiffRow("same" if tag == "equal" else "changed", old, new)
            shown_until = old_end
    if shown_until < len(old_lines):
        yield _UNCHANGED_GAP


def _format_json_lines(
    value: Any, indent: str = "", key_prefix: str = "", comma: str = ""
) -> Iterator[str]:
    """Pretty-print a value. Short values and jCard properties stay on one line."""
    inline = indent + key_prefix + _format_inline(value)
    is_container = type(value) in (dict, list)
    if not is_container or len(inline) <= _MAX_INLINE_WIDTH or _is_jcard_property(value):
        yield inline + comma
        return
    if type(value) is dict:
        opening, closing = "{", "}"
        children = [(f"{_format_inline(name)}: ", child) for name, child in value.items()]
    else:
        opening, closing = "[", "]"
        children = [("", child) for child in value]
    yield indent + key_prefix + opening
    for position, (child_prefix, child) in enumerate(children, 1):
        child_comma = "," if position < len(children) else ""
        yield from _format_json_lines(child, indent + " ", child_prefix, child_comma)
    yield indent + closing + comma


def _is_jcard_property(value: Any) -> bool:
    return (
        type(value) is list and len(value) > 3 and type(value[0]) is str and type(value[1]) is dict
    )


def _format_inline(value: Any) -> str:
    try:
        return json.dumps(value, ensure_ascii=False)
    except TypeError:  # It contains a number that a float cannot represent exactly.
        return exact.dumps(value).decode()
