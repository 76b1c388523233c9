"""Sums up, over all the responses of a check, what each rule of ICANN's gTLD profile needs.

The rules themselves are in `gtld/rules.py`. Several of them depend on whether the operator is a
registry or a registrar. Without a [gtld] section that role is guessed from the domains, and is only
known at the end, so each response is judged for both roles as it arrives.

To learn whether a setting would fix a rule, `assess` tries it on a copy of the response: first a
minimal [gtld] section, and then also the placeholders that the response seems to contain.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum, auto
from typing import Any, NamedTuple, get_args

from msgspec.structs import replace

from rdap_negotiator.check.findings import GeneralFinding
from rdap_negotiator.check.text import format_count
from rdap_negotiator.gtld.context import GTLDOptions, Role, Sample, find_entities
from rdap_negotiator.gtld.links import find_iana_id, find_referral
from rdap_negotiator.gtld.notices import list_link_relations
from rdap_negotiator.gtld.registrars import is_web_url
from rdap_negotiator.gtld.rules import RULES, Rule, has_event, judge
from rdap_negotiator.gtld.writer import GTLDWriter
from rdap_negotiator.http.response import Response
from rdap_negotiator.json import exact
from rdap_negotiator.json.exact import JsonObject
from rdap_negotiator.rdap.objects import as_object_list
from rdap_negotiator.rdap.routes import HELP_KIND
from rdap_negotiator.repair import RepairContext, Repairer
from rdap_negotiator.repair.nodes import looks_like_placeholder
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
_TRIAL_TERMS_URL, _TRIAL_HELP_URL = "https://trial.invalid/terms", "https://trial.invalid/help"


class Outcome(IntEnum):
    """What it takes to pass a rule, from the least to the most."""

    PASSES_ALREADY = auto()
    PASSES_THROUGH_NEGOTIATOR = auto()
    NEEDS_SETTING = auto()
    NEEDS_BACKEND = auto()


class Finding(NamedTuple):
    """The outcome of one rule for one request."""

    rule: Rule
    outcome: Outcome
    setting: str | None = None  # the key, if the outcome is NEEDS_SETTING


def assess(before: Sample, after: Sample, *, role: Role, is_applied: bool) -> list[Finding]:
    """Compare the backend's response with the negotiator's, and say what each rule needs.

    Both samples have the request's public URL. `is_applied` tells whether `after` was made with a
    [gtld] section. The rules that do not apply to the response are left out.
    """
    failures_before = judge(before, role)
    failures_after = failures_before if after is before else judge(after, role)
    if before.status_code == after.status_code:  # A defective value may have been removed.
        failures_after = {rule: [] for rule in failures_before} | failures_after
    with_section = with_placeholders = failures_after
    if any(failures_after.values()):
        with_section = with_placeholders = _try_section(after, role, set())
        if placeholders := _find_placeholders(after.document):
            with_placeholders = _try_section(after, role, placeholders)

    findings = []
    for rule, failures in failures_after.items():
        if not failures:
            did_pass = failures_before.get(rule) == []
            outcome = Outcome.PASSES_ALREADY if did_pass else Outcome.PASSES_THROUGH_NEGOTIATOR
            findings.append(Finding(rule, outcome))
            continue
        setting: str | None
        if not with_section.get(rule) and not is_applied:
            setting = _SECTION
        elif with_section.get(rule) and not with_placeholders.get(rule):
            setting = "repair.placeholders"
        else:
            remaining = with_placeholders.get(rule) or failures
            settings = [_find_setting(rule, failure, role, is_applied) for failure in remaining]
            setting = settings[0] if all(settings) else None
        outcome = Outcome.NEEDS_SETTING if setting else Outcome.NEEDS_BACKEND
        findings.append(Finding(rule, outcome, setting))
    return findings


def guess_role(domain: JsonObject) -> Role:
    """Guess who serves a domain: a registrar has its own expiration date, and refers to nobody."""
    has_own_expiration = has_event("registrar expiration", domain)
    return "registrar" if has_own_expiration and not find_referral(domain) else "registry"


def _try_section(
    sample: Sample, role: Role, placeholders: set[str]
) -> dict[Rule, list[JsonObject]]:
    """Judge a copy of a response after the repairs and a minimal [gtld] section."""
    relations = list_link_relations(_TRIAL_TERMS_URL, _TRIAL_HELP_URL)
    repairer = Repairer(link_relations=relations, placeholders=placeholders)
    options = GTLDOptions(role=role, terms_url=_TRIAL_TERMS_URL, help_url=_TRIAL_HELP_URL)
    root_url = sample.url.rpartition(f"/{sample.query_kind}")[0]
    context = RepairContext(
        sample.query_kind, sample.status_code, lambda: root_url, lambda: sample.url
    )
    try:
        document = exact.loads(exact.dumps(sample.document))
        repairer.repair(document, context)
    except exact.TooDeepError:
        return judge(sample, role)
    GTLDWriter((), (), options, repairer.options).apply(document, context)
    return judge(replace(sample, document=document), role)


def _find_placeholders(document: JsonObject) -> set[str]:
    values: list[Any] = [document]
    for value in values:
        if type(value) in (dict, list):
            values += value.values() if type(value) is dict else value
    return {value for value in values if type(value) is str and looks_like_placeholder(value)}


def _find_setting(rule: Rule, failure: JsonObject, role: Role, is_applied: bool) -> str | None:
    setting = rule.setting(failure) if callable(rule.setting) else rule.setting
    if setting == "gtld.registrars":
        if role == "registrar":
            return "public_url" if is_applied else "gtld.registrar_url"  # It is the base URL.
        if None in map(find_iana_id, find_entities(failure, "registrar")):
            return None  # No row of the table could match.
    return None if is_applied and setting == _SECTION else setting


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

    def describe_failures(self) -> str:
        """Return the sentence that follows the verdict, with its leading space, if a rule fails."""
        results = self._results[self.role].values()
        count = sum(result.outcome >= Outcome.NEEDS_SETTING for result in results)
        if not self.is_active or not count:
            return ""
        return f" Responses still fail {format_count(count, 'rule')} of ICANN's gTLD profile."

    def review(self) -> Iterator[GeneralFinding]:
        """Yield advice if any rule fails."""
        if self.describe_failures():
            message = "Responses fail rules of ICANN's gTLD profile."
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
