"""Writes the starting configuration of `check --init`, from what the backend was seen to send.

A setting whose value only the operator can know is written as a comment.
"""

import textwrap
from collections.abc import Iterator, Sequence

from rdap_negotiator.check.advice import list_declared_extensions
from rdap_negotiator.check.analyzer import LOST_PATH, QueryAnalysis
from rdap_negotiator.check.backend_defects import (
    UNKNOWN_VALUE,
    BackendDefect,
    count_defects,
    format_address_layouts,
)
from rdap_negotiator.check.dry_run import CheckRun
from rdap_negotiator.check.gtld_profile import ProfileSurvey
from rdap_negotiator.check.text import (
    escape_controls,
    format_names,
    format_toml_array,
    format_toml_string,
)
from rdap_negotiator.gtld.notices import OBSOLETE_IDENTIFIERS
from rdap_negotiator.gtld.redactions import FIELDS
from rdap_negotiator.settings.builders import BUILT_IN_EXTENSIONS
from rdap_negotiator.settings.fields import parse_backend_address
from rdap_negotiator.versioning.identifiers import JSCONTACT, LEVEL_0, is_extension_identifier

_MIN_RESPONSES_WITH_DATA = 5


def render_initial_config(run: CheckRun) -> Iterator[str]:
    """Yield the lines of the TOML file."""
    backend_url, analyses = run.settings.backend or "", run.analyses
    backend_extensions = [
        name
        for name in list_declared_extensions(analyses)
        if is_extension_identifier(name)
        and name not in (LEVEL_0, *BUILT_IN_EXTENSIONS, *OBSOLETE_IDENTIFIERS)
    ]
    is_gtld = run.profile.is_active

    yield "# A starting configuration. Every key is optional, and docs/settings.md lists them all."
    if warning := describe_small_sample(analyses):
        yield from _wrap_comment(warning)
    yield f"backend = {format_toml_string(backend_url)}"
    yield from _render_url_settings(backend_url, analyses)
    if run.needs_normalized_names:
        yield ""
        yield "# The backend finds a name only in lower case and in A-labels."
        yield "normalize_names = true"
    if is_gtld:
        yield ""
        yield "# The backend follows ICANN's gTLD profile, which forbids unregistered extensions."
        yield 'announce = "never"'
        yield ""
        yield from _render_gtld_section(run.profile)
    yield ""
    yield from _render_contacts_section(analyses, is_gtld=is_gtld)
    yield ""
    if any(analysis.has_data for analysis in analyses):
        yield from render_repair_section([defect for it in analyses for defect in it.defects])
    else:
        yield "[repair]"
        yield "# No lookup or search returned data, so it is not known whether repairs are needed."
        yield "# enabled = true"
    yield ""
    yield "[proxy]"
    yield "timeout = 10.0"
    yield "# The reverse proxies or load balancers in front whose X-Forwarded-For is trusted."
    yield '# trusted = ["127.0.0.1"]'
    if backend_extensions:
        yield ""
        yield "# The backend declares these extensions, and the proxy treats them as opaque."
        yield "# Uncomment a section to list an extension in help, or to give it versions or dates."
        yield from (f"# [extensions.{name}]" for name in backend_extensions)
    if not any(name.startswith("history_") for name in backend_extensions):
        yield ""
        yield "# Uncomment these lines to record and serve history, which stores personal data."
        yield "# [history]"
        yield '# database = "sqlite:////var/lib/rdap-negotiator/history.db"'


def describe_small_sample(analyses: Sequence[QueryAnalysis]) -> str | None:
    """Return a warning if too few responses were seen to base a configuration on them."""
    count = sum(analysis.has_data for analysis in analyses)
    if count >= _MIN_RESPONSES_WITH_DATA:
        return None
    queries = f"only {count} of the lookups and searches" if count else "no lookup or search"
    return (
        f"The check saw too little to know all that the backend needs: {queries} returned data."
        " Run --init again with --log FILE, or with more paths of objects that exist."
    )


def render_repair_section(defects: Sequence[BackendDefect]) -> list[str]:
    """Return the lines of `[repair]`, which enable repairs if any defect can be repaired."""
    repair_names = dict.fromkeys(defect.name for defect in defects if defect.remedy != "backend")
    if not repair_names:
        return ["[repair]", "# The sampled responses had nothing to repair.", "# enabled = true"]
    return [
        "[repair]",
        *_wrap_comment(f"The sampled responses need these repairs: {', '.join(repair_names)}."),
        "# docs/repairs.md describes them.",
        "enabled = true",
        *render_suggested_settings(defects, "repair"),
    ]


def render_suggested_settings(defects: Sequence[BackendDefect], section: str) -> list[str]:
    """Return, as comments, the settings of one section that the repairs of `defects` need."""
    settings = [defect.suggest_setting() for defect, _ in count_defects([defects])]
    return [
        f"# {line}"
        for setting in settings
        if setting and setting.section == section
        for line in setting.line.split("\n")
    ]


def _wrap_comment(text: str) -> list[str]:
    return [f"# {line}" for line in textwrap.wrap(text, 98)]


def _render_url_settings(backend_url: str, analyses: Sequence[QueryAnalysis]) -> Iterator[str]:
    yield ""
    yield "# The base URL that clients use. Until it is set, links follow the Host header."
    example_url = "https://rdap.example" + parse_backend_address(backend_url).path
    yield f"# public_url = {format_toml_string(example_url)}"
    leaked_origins = dict.fromkeys(
        link["origin"]
        for analysis in analyses
        for link in analysis.internal_links
        if not link["rewritten"]
    )
    if leaked_origins:
        yield ""
        yield "# The backend's links contain these internal addresses. Keep the ones that belong to"
        yield "# the backend, and append the path of its RDAP service to each."
        yield f"# internal_urls = {format_toml_array(leaked_origins)}"


def _render_gtld_section(profile: ProfileSurvey) -> Iterator[str]:
    """Draft [gtld] as comments, because it makes claims that only the operator can vouch for."""

    def render_url(key: str, comment: str) -> str:
        url = profile.seen_urls.get(key, UNKNOWN_VALUE)
        return f"# {key} = {format_toml_string(url)}  # {comment}"

    yield from _wrap_comment(
        "To apply the 2024 profile, uncomment this section, check each value and replace each"
        f" {UNKNOWN_VALUE}. It also needs public_url, and enabled = true in [repair]."
        " docs/gtld.md describes it."
    )
    yield "# [gtld]"
    yield f'# role = "{profile.role}"  # "registry" or "registrar". The keys below depend on it.'
    yield render_url("terms_url", "The terms of service.")
    yield render_url("help_url", "A page on how to use this service.")
    if profile.role == "registrar":
        yield render_url("registrar_url", "The registrar's web site.")
        yield render_url("contact_url", "The form that replaces a withheld email address.")
    else:
        yield '# registrars = "registrars.csv"  # A table with the columns id, url and rdap_url.'
    summaries = [rule.summary for rule in profile.list_rules_needing("gtld.redacted")]
    if missing := [name for name in FIELDS if any(it.startswith(f"{name} ") for it in summaries)]:
        yield "# Some responses lack these fields. Keep only those that the backend withholds."
        yield f"# redacted = {format_toml_array(missing)}"


def _render_contacts_section(analyses: Sequence[QueryAnalysis], *, is_gtld: bool) -> Iterator[str]:
    yield "[contacts]"
    yield "# Until dates are set, clients get jCard unless they request JSContact, and they see no"
    yield "# transition notice."
    yield "# The default form is the older jscard. A new service should use the current draft's."
    yield 'form = "jscontact"'
    if is_gtld:
        yield "# The gTLD profile requires jCard, so do not set any dates."
    else:
        yield "# sunset_end = 2030-01-01T00:00:00Z       # JSContact becomes the default."
        yield "# deprecation_end = 2030-07-01T00:00:00Z  # jCard is no longer served."

    lost_items = {
        loss["what"]
        for analysis in analyses
        for loss in analysis.conversion_losses
        if loss["form"] == JSCONTACT and loss["what"] != LOST_PATH
    }
    if lost_items:
        names = format_names(sorted(lost_items), 20)
        yield escape_controls(f"# The jscontact profile cannot represent these values: {names}.")
        yield "# lossless = true"
    yield from _render_address_layouts(analyses)


def _render_address_layouts(analyses: Sequence[QueryAnalysis]) -> Iterator[str]:
    layouts = {analysis.address_layout for analysis in analyses if analysis.address_layout}
    if layouts:
        yield "# The backend is FRED, whose addresses have eight components."
        yield format_address_layouts(layouts)
    lengths = {length for analysis in analyses for length in analysis.unstructured_addresses}
    if unknown_lengths := lengths - set(map(len, layouts)):
        yield "# Some addresses become unstructured text until you name their components here."
        yield f"# {format_address_layouts(layouts, unknown_lengths)}"
