"""The general findings: those about the configuration, or about all the responses together.

Most of them compare the configuration with what the backend was seen to send. That catches, for
example, a misspelled extension name, which is valid but hides nothing.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from difflib import get_close_matches

from rdap_negotiator.check.access_log import (
    SUPPORTED_FORMATS,
    LogSample,
    SkipReason,
    parse_rdap_path,
)
from rdap_negotiator.check.analyzer import QueryAnalysis
from rdap_negotiator.check.dry_run import CheckRun
from rdap_negotiator.check.findings import GeneralFinding
from rdap_negotiator.check.text import format_count, format_names
from rdap_negotiator.core.context import AccessDecision
from rdap_negotiator.core.public_urls import get_public_path
from rdap_negotiator.gtld.notices import OBSOLETE_IDENTIFIERS
from rdap_negotiator.http.request import strip_prefix
from rdap_negotiator.proxy.forwarding import require_backend
from rdap_negotiator.rdap.routes import HELP_KIND
from rdap_negotiator.settings import Settings
from rdap_negotiator.settings.builders import BUILT_IN_EXTENSIONS
from rdap_negotiator.versioning.identifiers import (
    CIDR0,
    HISTORY,
    LEVEL_0,
    REDACTED,
    is_extension_identifier,
)
from rdap_negotiator.versioning.registry import Extension, ExtensionRegistry

BACKEND_NOT_CHECKED = GeneralFinding(
    "note",
    "The backend was not queried, so no version or access rule was tested."
    " Pass query paths, --log FILE or --backend URL.",
)

# The proxy can add these itself, so the backend does not have to support them.
_PROXY_EXTENSIONS = (*BUILT_IN_EXTENSIONS, CIDR0, HISTORY, REDACTED)


def review_settings(settings: Settings) -> Iterator[GeneralFinding]:
    """Yield the findings that need no request to the backend."""
    if settings.public_url is None:
        yield GeneralFinding(
            "advice", "Set public_url in production. Without it, links follow the Host header."
        )
    unreachable_sections = [
        f"[extensions.{name}]"
        for name, section in settings.extensions.items()
        if section.on_request or len(section.versions) > 1
    ]
    if settings.announce == "never" and unreachable_sections:
        yield GeneralFinding(
            "advice",
            'With announce = "never", no client can request the other versions or the on_request'
            f" extensions of {format_names(unreachable_sections, 5)}.",
        )
    if settings.history.database and settings.history.retention_days is None:
        yield GeneralFinding(
            "advice", "History keeps personal data indefinitely. See history.retention_days."
        )
    if settings.history.database is not None:
        yield from _review_history_database(settings.history.database)


def review_run(run: CheckRun, registry: ExtensionRegistry) -> Iterator[GeneralFinding]:
    """Yield the findings about the backend, the access rules, and what the run left out."""
    if not run.has_missed_service:
        yield from _review_responses(run, registry)
    yield from _review_access_rules(run.settings, run.anonymous_access)
    yield from run.spelling_findings
    yield from _review_gtld_profile(run)
    if unsent_count := run.unsent_count:
        yield GeneralFinding(
            "problem",
            f"The run stopped with {format_count(unsent_count, 'query', 'queries')} unsent, because"
            " the backend kept failing or sent a long Retry-After. See its log, or lower --rate.",
        )
    if run.sample is not None:
        yield from _review_log_sample(run.sample)
    if run.journal_targets:
        targets = format_names(run.journal_targets, 3)
        yield GeneralFinding("note", f"The journal serves history, so {targets} was not sent.")
    if run.skipped_link_count:
        links = format_count(run.skipped_link_count, "link")
        yield GeneralFinding(
            "note", f"Only a sample of links was followed, which left out {links}."
        )
    yield GeneralFinding(
        "note", "Authenticated clients, methods other than GET, and load were not tested."
    )


def list_declared_extensions(analyses: Iterable[QueryAnalysis]) -> list[str]:
    """List the distinct identifiers in the `rdapConformance` of all the responses."""
    return list(dict.fromkeys(name for analysis in analyses for name in analysis.conformance))


def _review_gtld_profile(run: CheckRun) -> Iterator[GeneralFinding]:
    if not run.profile.is_active:
        return
    yield from run.profile.review()
    if run.settings.announce == "always":
        yield GeneralFinding(
            "advice",
            "The backend follows the gTLD profile, which forbids the unregistered extensions that"
            ' the proxy announces. Add a [gtld] section, or set announce = "never".',
        )
    if run.settings.public_url is None:
        yield GeneralFinding(
            "note",
            "Without public_url, the gTLD rules that compare a link with the request's URL may"
            " fail here although the backend passes them.",
        )


def _review_history_database(url: str) -> Iterator[GeneralFinding]:
    """Report whether the database role can use, create or migrate the journal."""
    # SQLAlchemy is an optional dependency.
    from rdap_negotiator.history.database import DatabaseUnavailableError, probe_journal

    try:
        journal = probe_journal(url)
    except DatabaseUnavailableError as error:
        yield GeneralFinding("problem", f"history.database: {error}")
        return
    if not journal.is_reachable and not url.startswith("sqlite"):
        yield GeneralFinding(
            "advice",
            "history.database cannot be reached from here, so run check again where the service"
            f" runs: {journal.problem}",
        )
    elif journal.problem is not None:
        yield GeneralFinding("problem", f"history.database: {journal.problem}")
    else:
        message = f"The service can {journal.action} the history journal in {journal.location}."
        yield GeneralFinding("confirmed", message)


def _review_access_rules(settings: Settings, access: AccessDecision) -> Iterator[GeneralFinding]:
    """Report the access rules that authorize an anonymous client, and `may_read` if it raises."""
    for problem in access.problems:
        if problem.subject == "history.may_read":  # The others are reported with each query.
            yield GeneralFinding("problem", problem.message)

    hidden_names = {extension.name for extension in access.hidden_extensions}
    permissive_rules = [
        f"extensions.{name}.visible"
        for name, section in settings.extensions.items()
        if section.visible is not None and name not in hidden_names
    ]
    if settings.history.may_read is not None and not access.denies_history:
        permissive_rules.append("history.may_read")
    for rule in permissive_rules:
        yield GeneralFinding(
            "advice", f"{rule} authorizes a client with no credentials. Check that you intend this."
        )


def _review_log_sample(sample: LogSample) -> Iterator[GeneralFinding]:
    if sample.is_mostly_unknown_prefix:
        details = sample.describe_skipped(SkipReason.UNKNOWN_PREFIX)
        yield GeneralFinding("problem", f"Most logged queries were not checked. {details}")
    elif not sample.query_count:
        message = "The log contains no query that can be replayed."
        if sample.has_unparsable_lines:
            message += f" {SUPPORTED_FORMATS}"
        yield GeneralFinding("problem", message)
    yield from (GeneralFinding("note", omission) for omission in sample.describe_omissions())


def _review_responses(run: CheckRun, registry: ExtensionRegistry) -> Iterator[GeneralFinding]:
    settings, analyses = run.settings, run.analyses
    successful_kinds = {
        analysis.kind for analysis in analyses if analysis.is_rdap and analysis.status == 200
    }
    data_queries = [analysis for analysis in analyses if analysis.kind != HELP_KIND]
    yield from _review_backend_log(run)
    prefix_problems = list(_review_prefixes(run))
    yield from prefix_problems or _review_rdap_presence(successful_kinds, data_queries)
    if not successful_kinds:
        return
    yield from _review_success_rate(data_queries)

    identifiers = list_declared_extensions(analyses)
    member_names = {name for analysis in analyses for name in analysis.member_names}
    yield from _review_extensions(settings, registry, identifiers, member_names)
    if settings.announce != "never":  # Help is then never completed.
        yield from _review_help(registry, analyses)


def _review_backend_log(run: CheckRun) -> Iterator[GeneralFinding]:
    """Report a log whose paths reach the backend only without the proxy."""
    if (example := run.backend_log_example) is None:
        return
    backend_path = require_backend(run.settings).path
    # A path in public_url says where clients go. Without one, they may well use the logged paths.
    has_public_path = bool(get_public_path(run.settings))
    yield GeneralFinding(
        "advice" if has_public_path else "problem",
        f"The logged paths do not work through the proxy, which forwards {example.logged_target} as"
        f" {example.forwarded_target}. They were checked in the form {example.public_target}"
        f" instead. {_suggest_keeping_path(backend_path)}",
    )


def _suggest_keeping_path(backend_path: str) -> str:
    return (
        f"If clients use the path {backend_path}, end public_url with {backend_path}, or put a"
        f" reverse proxy in front that strips {backend_path}. If they do not, check the paths that"
        " they use, and not those of the backend's own log."
    )


def _review_prefixes(run: CheckRun) -> Iterator[GeneralFinding]:
    """Report each path prefix under which no query returns data, although it should."""
    by_prefix: dict[str, list[QueryAnalysis]] = defaultdict(list)
    for analysis in run.analyses:
        has_failed_before = run.sample is not None and run.sample.has_failed(analysis.path)
        path = parse_rdap_path(analysis.path)
        if path and analysis.kind != HELP_KIND and not has_failed_before:
            by_prefix[path.prefix].append(analysis)

    backend_path = require_backend(run.settings).path
    has_any_data = any(analysis.has_data for analysis in run.analyses)
    for prefix, analyses in by_prefix.items():
        if any(analysis.has_data or analysis.status is None for analysis in analyses):
            continue
        example = analyses[0]
        summary = (
            f"No query under {prefix}/ returned RDAP data. For example, the proxy forwards"
            f" {example.path} as {example.backend_target}."
        )
        if backend_path and strip_prefix(example.backend_target or "", backend_path * 2):
            yield GeneralFinding("problem", f"{summary} {_suggest_keeping_path(backend_path)}")
        elif has_any_data and all(it.is_from_log and it.status == 404 for it in analyses):
            yield GeneralFinding(
                "problem", f"{summary} Check the path in the backend's URL and in public_url."
            )


def _review_help(
    registry: ExtensionRegistry, analyses: Sequence[QueryAnalysis]
) -> Iterator[GeneralFinding]:
    """Report the extensions that lookups declare, but that help would not list."""
    help_lists = [
        client["rdapConformance"]
        for analysis in analyses
        for client in analysis.client_results
        if analysis.kind == HELP_KIND and client["status"] == 200
    ]
    listed = {str(name).lower() for names in help_lists if type(names) is list for name in names}
    missing = [
        name
        for name in list_declared_extensions(it for it in analyses if it.has_data)
        if is_extension_identifier(name)
        and name not in OBSOLETE_IDENTIFIERS  # The remedy for these is [gtld], which removes them.
        and name.lower() not in {LEVEL_0, *listed, *registry.by_conformance_identifier}
    ]
    if help_lists and missing:
        sections = format_names([f"[extensions.{name}]" for name in missing], 6)
        yield GeneralFinding(
            "advice",
            "Help would omit extensions that other responses declare (RFC 9083, 4.1)."
            f" To list them, add an empty section for each: {sections}",
        )


def _review_rdap_presence(
    successful_kinds: set[str], data_queries: Sequence[QueryAnalysis]
) -> Iterator[GeneralFinding]:
    """Report a run in which no lookup or search returned RDAP, or none was sent."""
    remedy = "Check the path in the backend's URL, base_path and public_url"
    if not successful_kinds:
        if not data_queries:
            remedy += ", or pass a query for an object that exists"
        yield GeneralFinding("problem", f"No query returned RDAP data. {remedy}.")
    elif data_queries and successful_kinds == {HELP_KIND}:
        yield GeneralFinding("problem", f"No query returned RDAP data, except for help. {remedy}.")
    if not data_queries:
        yield GeneralFinding(
            "note",
            "Only help was requested, and no lookup or search. Pass query paths or --log FILE.",
        )


def _review_success_rate(analyses: Sequence[QueryAnalysis]) -> Iterator[GeneralFinding]:
    """Report a run of mostly errors, which says little about the responses that clients get."""
    total = len(analyses)
    failed_count = sum(
        observation.kind == "failing"
        for analysis in analyses
        for observation in analysis.observations.values()
    )
    successful_count = sum(analysis.status == 200 for analysis in analyses)
    if failed_count * 2 > total:
        yield GeneralFinding(
            "problem",
            f"The backend failed or rejected {failed_count} of {total} queries. See its log.",
        )
    elif 0 < successful_count * 4 < total:
        yield GeneralFinding(
            "advice",
            f"Only {successful_count} of {total} queries returned data."
            " Check that the log is recent and comes from this backend.",
        )


# [extensions.NAME] sections


def _review_extensions(
    settings: Settings, registry: ExtensionRegistry, identifiers: list[str], member_names: set[str]
) -> Iterator[GeneralFinding]:
    """Compare each configured extension with the identifiers and members that were seen."""
    owners = {name: registry.find_owner_ignoring_case(name) for name in member_names}
    unclaimed_members = sorted(name for name, owner in owners.items() if owner is None)

    # What a misspelled extension name may have meant. A backend may use an extension's members
    # without declaring it, so their prefixes count too.
    candidates = [
        name for name in identifiers if name.lower() not in registry.by_conformance_identifier
    ]
    candidates += [name.partition("_")[0] for name in unclaimed_members if "_" in name]
    candidates += BUILT_IN_EXTENSIONS
    candidates = [name for name in candidates if is_extension_identifier(name) and name != LEVEL_0]

    for name, extension in registry.extensions.items():
        if name not in settings.extensions or name in _PROXY_EXTENSIONS:
            continue
        if _can_be_hidden(extension):
            yield from _review_hidden_members(extension, member_names, unclaimed_members)
            yield from _review_hidden_extensions(extension, registry)
        # A rule hides the members with the extension's prefix, whatever `members` lists.
        hides_member = _can_be_hidden(extension) and any(
            extension.is_prefix_of(member) for member in member_names
        )
        if hides_member or any(owner is extension for owner in owners.values()):
            yield from _review_edits(settings, name, member_names)
        else:
            yield from _review_unseen_extension(extension, identifiers, candidates)


def _review_hidden_members(
    extension: Extension, member_names: set[str], unclaimed_members: list[str]
) -> Iterator[GeneralFinding]:
    """Report members that a section is probably meant to hide, but does not."""
    section = f"[extensions.{extension.name}]"
    exposed_members = [name for name in unclaimed_members if not extension.is_prefix_of(name)]
    lowercase_names = {name.lower() for name in member_names}
    for member in sorted(extension.members or ()):
        if member.lower() in lowercase_names:
            continue
        if matches := get_close_matches(member, exposed_members, n=1, cutoff=0.85):
            yield GeneralFinding(
                "problem",
                f"{section} hides {member}, which no response contains. Did you mean {matches[0]}?",
            )


def _review_hidden_extensions(
    extension: Extension, registry: ExtensionRegistry
) -> Iterator[GeneralFinding]:
    """Report the other extensions that are hidden together with this one."""
    if others := sorted(it.name for it in registry.expand_hidden([extension]) - {extension}):
        yield GeneralFinding(
            "advice",
            f"[extensions.{extension.name}] also hides {format_names(others, 5)}, because it hides"
            f" every member that starts with {extension.name}_.",
        )


def _review_edits(
    settings: Settings, extension_name: str, member_names: set[str]
) -> Iterator[GeneralFinding]:
    """Report edits that match nothing, and so serve the backend's version under another name."""
    for version in settings.extensions[extension_name].versions or ():
        known_names = set(member_names)
        for edit in version.edits or ():
            path = edit.remove or edit.rename or ""
            missing_name = next((name for name in path.split(".") if name not in known_names), None)
            if missing_name:
                matches = get_close_matches(missing_name, known_names, n=1, cutoff=0.75)
                remedy = f"Did you mean {matches[0]}?" if matches else "Pass a query that has it."
                yield GeneralFinding(
                    "advice",
                    f"[extensions.{extension_name}] {version.version} edits {path},"
                    f" which no response contains. {remedy}",
                )
            # A later edit may refer to a member that this one creates.
            known_names.update((edit.to or edit.set or "").split("."))


def _review_unseen_extension(
    extension: Extension, identifiers: list[str], candidate_names: list[str]
) -> Iterator[GeneralFinding]:
    """Report a configured extension that had no member in any response."""
    section = f"[extensions.{extension.name}]"
    is_declared = not extension.lowercase_names().isdisjoint(map(str.lower, identifiers))
    if is_declared:
        if _can_be_hidden(extension) or any(version.changes for version in extension.versions):
            yield GeneralFinding(
                "note",
                f"{section} was not tested, because no response contains any of its members."
                " Pass a query that returns one.",
            )
    elif matches := get_close_matches(extension.name, candidate_names, n=1, cutoff=0.75):
        cause = f"no response uses {extension.name}. Did you mean {matches[0]}?"
        if _can_be_hidden(extension):
            yield GeneralFinding("problem", f"{section} hides nothing, because {cause}")
        else:
            yield GeneralFinding("advice", f"{section} has no effect, because {cause}")
    else:
        yield GeneralFinding(
            "advice",
            f"{section} matches no response. Check the name, or pass a query that uses it.",
        )


def _can_be_hidden(extension: Extension) -> bool:
    """Return whether the extension is disabled or has an access rule."""
    return bool(not extension.enabled or extension.visible)
