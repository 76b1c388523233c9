"""Sums up, over all the responses of a check, what each rule of ICANN's gTLD profile needs.

The rules themselves are in `gtld/rules.py`. Several of them depend on whether the operator is a
registry or a registrar. Without a [gtld] section that role is guessed from the domains, and is only
known at the end, so each response is judged for both roles as it arrives.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import get_args

from rdap_negotiator.check.findings import GeneralFinding
from rdap_negotiator.check.text import format_count
from rdap_negotiator.gtld.context import Role, Sample, find_entities
from rdap_negotiator.gtld.registrars import is_web_url
from rdap_negotiator.gtld.rules import RULES, Finding, Outcome, Rule, assess, guess_role
from rdap_negotiator.http.response import Response
from rdap_negotiator.json.exact import JsonObject
from rdap_negotiator.rdap.objects import as_object_list
from rdap_negotiator.rdap.routes import HELP_KIND
from rdap_negotiator.rewriting.announcement import parse_conformance

# The profile requires this lookup to fail. Its response also shows what errors look like.
INVALID_DOMAIN_PATH = "/domain/test.invalid"

SECTION_TITLE = "Rules of ICANN's 2024 gTLD profile"
# By `outcome`, the heading for each group of rules, in report order.
OUTCOME_HEADINGS = {
    "needs_backend": "Only the backend can fix these",
    "needs_setting": "These need the setting shown",
    "passes_through_negotiator": "These pass through the negotiator",
    "passes_already": "These pass already",
    "passes": "These pass, either already or through the negotiator",
}

_SECTION = "gtld"


@dataclass
class _RuleResult:
    """The outcome of one rule that takes the most to fix, and the responses that have it."""

    outcome: Outcome
    path: str  # of the first such response
    settings: dict[str, None]
    count: int = 0


class ProfileSurvey:
    """Collects the outcomes of the rules, once the service is known to follow the profile."""

    def __init__(self, configured_role: Role | None = None, *, is_live: bool = False) -> None:
        self.is_active = configured_role is not None
        self.seen_urls: dict[str, str] = {}  # candidates for the keys of [gtld]
        self._configured_role = configured_role
        self._is_live = is_live
        self._role_guesses: set[Role] = set()
        roles = [configured_role] if configured_role else get_args(Role)
        self._results: dict[Role, dict[Rule, _RuleResult]] = {role: {} for role in roles}

    @property
    def role(self) -> Role:
        # One domain that only a registrar would serve outweighs any number that prove nothing.
        guess: Role = "registrar" if "registrar" in self._role_guesses else "registry"
        return self._configured_role or guess

    def should_judge(self, query_kind: str, document: JsonObject | None) -> bool:
        """Note whether a response declares either profile, and return whether to `add` it.

        Help is always judged, because it comes first, and a backend may lack it.
        """
        identifiers = parse_conformance(document or {})[0]
        self.is_active |= any(name.lower().startswith("icann_rdap_") for name in identifiers)
        return self.is_active or query_kind == HELP_KIND

    def add(self, path: str, before: Sample, after: Sample) -> None:
        """Judge the backend's response and the client's. A live check has only the latter."""
        if before.query_kind == "domain" and before.status_code == 200:
            self._role_guesses.add(guess_role(before.document))
        self.seen_urls = dict(_find_urls(before.document)) | self.seen_urls
        for role, results in self._results.items():
            for rule, outcome, setting in self._assess(before, after, role):
                if rule not in results or outcome > results[rule].outcome:
                    results[rule] = _RuleResult(outcome, path, {})
                if outcome is results[rule].outcome:
                    results[rule].count += 1
                    results[rule].settings |= {setting: None} if setting else {}

    def list_rules_needing(self, setting: str) -> list[Rule]:
        results = self._results[self.role] if self.is_active else {}
        return [rule for rule, result in results.items() if setting in result.settings]

    def build_report(self) -> JsonObject | None:
        """Build the report's `gtld` object, or return None if the profile does not apply."""
        if not self.is_active:
            return None
        results = self._results[self.role]
        return {
            "role": self.role,
            "is_role_guessed": self._configured_role is None,
            "caveat": self._describe_limits(),
            "rules": [self._build_entry(rule, results[rule]) for rule in RULES if rule in results],
        }

    def review(self) -> Iterator[GeneralFinding]:
        """Yield advice if any rule fails, so that the top of the report mentions it."""
        results = self._results[self.role].values()
        count = sum(result.outcome >= Outcome.NEEDS_SETTING for result in results)
        if self.is_active and count:
            message = f"Responses fail {format_count(count, 'rule')} of ICANN's gTLD profile."
            if self.list_rules_needing(_SECTION):
                message += " Start with a [gtld] section, which check --init drafts."
            yield GeneralFinding("advice", f"{message} The list of rules says what each one needs.")

    def _assess(self, before: Sample, after: Sample, role: Role) -> list[Finding]:
        findings = assess(before, after, role=role, is_applied=self._configured_role is not None)
        # From outside, a service seems to have the section if no rule needs it any more.
        if self._is_live and all(finding.setting != _SECTION for finding in findings):
            return assess(before, after, role=role, is_applied=True)
        return findings

    def _build_entry(self, rule: Rule, result: _RuleResult) -> JsonObject:
        passes_live = self._is_live and result.outcome < Outcome.NEEDS_SETTING
        return {
            "tests": list(rule.tests),
            "summary": rule.summary,
            "outcome": "passes" if passes_live else result.outcome.name.lower(),
            "settings": list(result.settings),
            "answers": result.count,
            "path": result.path,
        }

    def _describe_limits(self) -> str:
        text = f"These are the rules for a {self.role} that the sampled responses can show."
        if not self._role_guesses:
            text += " No domain was found, so most rules were not judged. Pass /domain/NAME."
        elif self._configured_role is None:
            text += " That role is a guess from the domains."
        return f"{text} ICANN's conformance tool has not been run, and it tests more than this."


def build_sample(url: str, kind: str, response: Response, document: JsonObject | None) -> Sample:
    return Sample(
        url=url,
        query_kind=kind,
        status_code=response.status_code,
        content_type=response.headers.get("Content-Type", ""),
        document=document or {},
    )


def group_rules(profile: JsonObject | None) -> dict[str, list[JsonObject]]:
    """Group the rules of the report's `gtld` object by outcome, in report order."""
    rules = profile["rules"] if profile else []
    groups = {name: [it for it in rules if it["outcome"] == name] for name in OUTCOME_HEADINGS}
    return {outcome: group for outcome, group in groups.items() if group}


def format_test_numbers(tests: list[int]) -> str:
    """Write ICANN's test numbers, as a range if there are several in a row."""
    if len(tests) > 2 and tests == list(range(tests[0], tests[-1] - 1, -1)):
        return f"{tests[0]} to {tests[-1]}"
    return ", ".join(map(str, tests))


def format_settings(settings: list[str]) -> str:
    return ", ".join(f"[{name}]" if name == _SECTION else name for name in settings)


def _find_urls(document: JsonObject) -> Iterator[tuple[str, str]]:
    """Yield the keys of [gtld] for which a response has a link, each with that link's target."""
    for notice in as_object_list(document.get("notices")):
        is_terms = "terms" in str(notice.get("title")).lower()
        for link in as_object_list(notice.get("links")):
            if (is_terms or link.get("rel") == "terms-of-service") and is_web_url(link.get("href")):
                yield "terms_url", link["href"]
    for registrar in find_entities(document, "registrar"):
        for link in as_object_list(registrar.get("links")):
            if link.get("rel") == "about" and is_web_url(link.get("href")):
                yield "registrar_url", link["href"]
