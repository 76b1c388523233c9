"""The dry run from start to end: which queries are sent, and in what order things happen."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple

from rdap_negotiator.check.access_log import (
    LogSample,
    QueryFilter,
    choose_help_path,
    parse_rdap_path,
)
from rdap_negotiator.check.analyzer import Analyzer, QueryAnalysis
from rdap_negotiator.check.findings import GeneralFinding
from rdap_negotiator.check.gtld_profile import INVALID_DOMAIN_PATH, ProfileSurvey
from rdap_negotiator.check.link_follower import LinkFollower
from rdap_negotiator.check.links import MAX_REDIRECTS
from rdap_negotiator.check.name_spellings import SpellingProbe
from rdap_negotiator.check.replay import DryRunProxy, FetchedQuery, Variant
from rdap_negotiator.check.scenarios import DEFAULT_SCENARIO, Scenario
from rdap_negotiator.core.context import AccessDecision
from rdap_negotiator.core.public_urls import get_public_path
from rdap_negotiator.http.request import strip_prefix
from rdap_negotiator.proxy.forwarding import require_backend
from rdap_negotiator.settings import Settings

_MAX_RETRIES_OF_LOGGED_QUERIES = 5


class BackendLogExample(NamedTuple):
    """A query that shows that the log has the backend's paths, which the proxy does not serve."""

    logged_target: str
    forwarded_target: str | None  # what the backend gets if a client sends the logged target
    public_target: str  # what a client has to send instead


@dataclass(kw_only=True)
class CheckRun:
    """The queries that one dry run sent through the proxy, and their analyses."""

    settings: Settings
    scenarios: list[Scenario]
    sample: LogSample | None
    planned_count: int
    unsent_count: int  # Not zero if the run stopped early.
    analyses: list[QueryAnalysis]
    backend_log_example: BackendLogExample | None
    profile: ProfileSurvey
    spelling_findings: list[GeneralFinding]
    needs_normalized_names: bool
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

        runner = _QueryRunner(proxy, now, explicit_targets, targets)
        sent_count = 0
        for target in show_progress(targets):
            if proxy.pacer.must_stop:
                break
            sent_count += 1
            if target in required:
                runner.send(target)
            else:
                runner.send_logged(target)
        if runner.backend_log_example and help_target not in explicit_targets:
            runner.resend_at_public_path(help_target)
        spellings = SpellingProbe(proxy, runner.analyses)
        spelling_findings = list(spellings.run())
        runner.send_invalid_domain()
        runner.links.follow()

        # The sample may contain no history query, and `history.may_read` would then never run.
        history_target = (settings.base_path or "") + "/history/domain/a.example"
        return CheckRun(
            settings=settings,
            scenarios=runner.analyzer.scenarios,
            sample=sample,
            planned_count=len(targets),
            unsent_count=len(targets) - sent_count,
            analyses=runner.analyses,
            backend_log_example=runner.backend_log_example,
            profile=runner.analyzer.profile,
            spelling_findings=spelling_findings,
            needs_normalized_names=spellings.needs_normalization,
            journal_targets=journal_targets,
            anonymous_access=proxy.probe(history_target, DEFAULT_SCENARIO).context.access,
            followed_link_count=runner.links.followed_count,
            skipped_link_count=runner.links.skipped_count,
        )


class _QueryRunner:
    """Fetches and analyzes the queries, and the few others that stand in for one of them."""

    def __init__(
        self, proxy: DryRunProxy, now: float, explicit_targets: Sequence[str], targets: list[str]
    ) -> None:
        self.analyzer = Analyzer(proxy, now)
        self.links = LinkFollower(proxy, QueryFilter(proxy.settings, explicit_targets))
        self.analyses: list[QueryAnalysis] = []
        self.backend_log_example: BackendLogExample | None = None
        self._proxy = proxy
        self._planned_targets = set(targets)
        self._sent_targets: set[str] = set()
        self._logged_redirects_left = self._backend_log_tests_left = _MAX_RETRIES_OF_LOGGED_QUERIES

    def send(self, target: str) -> None:
        """Send a query that is expected to succeed, and follow its redirects within the service."""
        chain = [target]
        while chain[-1] not in self._sent_targets:
            fetched = self._proxy.fetch(chain[-1])
            destination = self.links.find_redirect_target(fetched)
            if destination in chain or len(chain) > MAX_REDIRECTS or self._proxy.pacer.must_stop:
                destination = None
            self._analyze(fetched, is_from_log=False, redirect_target=destination)
            chain += [destination] if destination else []

    def send_logged(self, target: str) -> None:
        """Send a query from a log. Follow its redirect only if that adds or removes a slash."""
        if (fetched := self._fetch_logged(target)) is None:
            return
        destination = self.links.find_redirect_target(fetched)
        self._analyze(fetched, is_from_log=True)
        if (
            destination is not None
            and destination.replace("/", "") == fetched.target.replace("/", "")
            and destination not in self._planned_targets | self._sent_targets
            and self._logged_redirects_left
            and (fetched := self._proxy.fetch_extra(destination))
        ):
            self._logged_redirects_left -= 1
            self._analyze(fetched, is_from_log=True)

    def resend_at_public_path(self, target: str) -> None:
        """Replace a query that was sent with the prefix of the backend's own log."""
        if public_target := self._find_public_target(target):
            self.analyses = [it for it in self.analyses if it.path != target]
            if not self._proxy.pacer.must_stop:
                self.send(public_target)

    def send_invalid_domain(self) -> None:
        """With a [gtld] section, look up the domain that must not exist, beside a real one."""
        paths = (parse_rdap_path(it.path) for it in self.analyses if it.has_data)
        if self._proxy.settings.gtld and (path := next(filter(None, paths), None)):
            target = path.prefix + INVALID_DOMAIN_PATH
            if target not in self._sent_targets and (fetched := self._proxy.fetch_extra(target)):
                self.analyzer.judge_gtld_rules(fetched)

    def _fetch_logged(self, target: str) -> FetchedQuery | None:
        """Fetch a logged query, under its public path if the log proves to be the backend's own.

        A logged path is first taken to be a client's. Returns None if the query was already sent.
        """
        public_target = self._find_public_target(target)
        if self.backend_log_example and public_target:
            target, public_target = public_target, None
        if target in self._sent_targets:
            return None
        fetched = self._proxy.fetch(target)
        if not (public_target and self._backend_log_tests_left):
            return fetched
        if _get_status(fetched) == 200:
            self._backend_log_tests_left = 0
        elif _get_status(fetched) in (400, 404):
            self._backend_log_tests_left -= 1
            # The proxy can only replay the last response, so the first is analyzed before the next.
            self._analyze(fetched, is_from_log=True)
            return self._retry_as_backend_path(fetched, public_target)
        return fetched

    def _retry_as_backend_path(self, failed: FetchedQuery, target: str) -> FetchedQuery | None:
        """Fetch the public target of a logged query that failed. Returns it if it succeeds."""
        fetched = None if target in self._sent_targets else self._proxy.fetch_extra(target)
        earlier = (it.status for it in self.analyses if it.path == target)
        if (_get_status(fetched) if fetched else next(earlier, None)) != 200:
            return None
        self.backend_log_example = BackendLogExample(failed.target, failed.backend_target, target)
        self.analyses = [
            it for it in self.analyses if not (it.is_from_log and self._find_public_target(it.path))
        ]
        return fetched

    def _find_public_target(self, logged_target: str) -> str | None:
        """Return the other target that the proxy forwards as `logged_target`, if there is one."""
        settings = self._proxy.settings
        backend_path = require_backend(settings).path
        rest = strip_prefix(logged_target, backend_path) if backend_path else None
        if not rest:
            return None
        target = get_public_path(settings) + rest
        forwarded = [
            self._proxy.probe(it, self._proxy.full_access, Variant.VERBATIM_NAMES).backend_target
            for it in (logged_target, target)
        ]
        return target if forwarded[0] != logged_target == forwarded[1] else None

    def _analyze(
        self, fetched: FetchedQuery, *, is_from_log: bool, redirect_target: str | None = None
    ) -> None:
        self._sent_targets.add(fetched.target)
        analysis = self.analyzer.analyze(
            fetched, is_from_log=is_from_log, redirect_target=redirect_target
        )
        self.analyses.append(analysis)
        self.links.collect(fetched, analysis)


def _get_status(fetched: FetchedQuery) -> int | None:
    return fetched.backend_response.status_code if fetched.backend_response else None
