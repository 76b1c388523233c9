"""The dry run from start to end: which queries are sent, and in what order things happen."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass

from rdap_negotiator.check.access_log import LogSample, QueryFilter, choose_help_path
from rdap_negotiator.check.analyzer import Analyzer, QueryAnalysis
from rdap_negotiator.check.link_follower import LinkFollower
from rdap_negotiator.check.replay import DryRunProxy
from rdap_negotiator.check.scenarios import DEFAULT_SCENARIO, Scenario
from rdap_negotiator.core.context import AccessDecision
from rdap_negotiator.settings import Settings


@dataclass(kw_only=True)
class CheckRun:
    """The queries that one dry run sent through the proxy, and their analyses."""

    settings: Settings
    scenarios: list[Scenario]
    sample: LogSample | None
    planned_count: int  # More than there are analyses if the run stopped early.
    analyses: list[QueryAnalysis]
    journal_targets: list[str]  # History queries from the command line, which were left out.
    anonymous_access: AccessDecision  # What the access rules decide on an anonymous history query.
    followed_link_count: int
    skipped_link_count: int

    @property
    def has_missed_service(self) -> bool:
        """Whether the only query was help at the wrong prefix, which proves nothing."""
        return (
            self.planned_count == 1
            and self.sample is not None
            and self.sample.is_mostly_unknown_prefix
        )


def perform_dry_run(
    settings: Settings,
    explicit_targets: Sequence[str],
    sample: LogSample | None,
    *,
    now: float,
    rate: float,
    show_progress: Callable[[list[str]], Iterable[str]] = iter,
) -> CheckRun:
    """Analyze help, the targets from the command line and a log's sample, then follow links.

    Raises ConfigError if the settings are unusable or the backend cannot be reached.
    """
    logged_targets = sample.select_targets() if sample else []
    help_target = choose_help_path(settings, [*explicit_targets, *logged_targets])
    with closing(DryRunProxy(settings, now, rate)) as proxy:
        journal_targets = [
            target
            for target in explicit_targets
            if proxy.probe(target, proxy.full_access).context.is_journal_query
        ]
        required = [help_target, *(it for it in explicit_targets if it not in journal_targets)]
        targets = list(dict.fromkeys(required + logged_targets))

        analyzer = Analyzer(proxy, now)
        links = LinkFollower(proxy, QueryFilter(settings, explicit_targets))
        analyses: list[QueryAnalysis] = []
        for target in show_progress(targets):
            if proxy.pacer.must_stop:
                break
            fetched = proxy.fetch(target)
            analyses.append(analyzer.analyze(fetched, is_from_log=target not in required))
            links.collect(fetched, analyses[-1])
        links.follow()

        # The sample may contain no history query, and `history.may_read` would then never run.
        history_target = (settings.base_path or "") + "/history/domain/a.example"
        return CheckRun(
            settings=settings,
            scenarios=analyzer.scenarios,
            sample=sample,
            planned_count=len(targets),
            analyses=analyses,
            journal_targets=journal_targets,
            anonymous_access=proxy.probe(history_target, DEFAULT_SCENARIO).context.access,
            followed_link_count=links.followed_count,
            skipped_link_count=links.skipped_count,
        )
