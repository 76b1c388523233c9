"""Lists the kinds of client, and the dates, that a configuration treats differently."""

from collections.abc import Iterator
from typing import NamedTuple

from rdap_negotiator.core.context import AccessDecision
from rdap_negotiator.json.formats import format_rfc3339
from rdap_negotiator.negotiation.hints import parse_hints
from rdap_negotiator.negotiation.plan import Planner
from rdap_negotiator.rdap.objects import RDAP_MEDIA_TYPE
from rdap_negotiator.settings.builders import BUILT_IN_EXTENSIONS


class Scenario(NamedTuple):
    """One kind of client at one point in time."""

    client: str  # its name in the report
    query_hint: str = ""  # a parameter to add to the query string
    accept: str = RDAP_MEDIA_TYPE
    timestamp: float | None = None  # None means now.
    # None lets the access rules decide on an anonymous request.
    access: AccessDecision | None = None

    @property
    def is_listed(self) -> bool:
        """Whether the report shows its result: a base client, or one of a configured version."""
        if self.timestamp is None and self.query_hint.startswith("versioning="):
            return self.query_hint.partition("=")[2].partition("-")[0] not in BUILT_IN_EXTENSIONS
        return self in BASE_SCENARIOS

    def __str__(self) -> str:
        parts = [self.client]
        if self.timestamp is not None:
            parts.append(f"from {format_rfc3339(self.timestamp)}")
        if self.access is not None and self.access.is_client_specific:
            parts.append("authorized" if self.access.is_authorized else "unauthorized")
        return ", ".join(parts)


DEFAULT_SCENARIO = Scenario("no hints")
# By contact format, a client that requests that format.
FORMAT_SCENARIOS = {
    "jscard": Scenario("?jscard=1", query_hint="jscard=1"),
    "jscontact": Scenario(
        "exts_list=jscontact", accept=f'{RDAP_MEDIA_TYPE};exts_list="rdap_level_0 exts jscontact"'
    ),
    "jcard": Scenario("?jcard=1", query_hint="jcard=1"),
}
# The anonymous clients of today, which every run includes.
BASE_SCENARIOS = (DEFAULT_SCENARIO, *FORMAT_SCENARIOS.values())


def build_scenarios(planner: Planner, now: float) -> list[Scenario]:
    """Return the base scenarios, and one more for each other plan that can occur from now on."""
    scenarios_by_plan: dict[object, Scenario] = {}
    for scenario in _iter_all_scenarios(planner, now):
        assert scenario.access is not None
        hints = parse_hints(scenario.query_hint, scenario.accept)
        plan = planner.get_plan(hints, scenario.timestamp or now, scenario.access.hidden_extensions)
        versions = frozenset(plan.versions.values())
        plan_key = (plan.stage, plan.form, plan.is_negotiated, versions, plan.hidden_extensions)
        scenarios_by_plan.setdefault(plan_key, scenario)
    has_access_rules = bool(planner.registry.access_controlled)
    extra_scenarios = [
        scenario
        for scenario in scenarios_by_plan.values()
        if has_access_rules or scenario._replace(access=None) not in BASE_SCENARIOS
    ]
    return [*BASE_SCENARIOS, *extra_scenarios]


def _iter_all_scenarios(planner: Planner, now: float) -> Iterator[Scenario]:
    """Yield every combination of date, hint and access decision."""
    registry = planner.registry
    decisions = [AccessDecision(registry.disabled)]
    if registry.access_controlled:
        decisions = [
            AccessDecision(registry.disabled, is_client_specific=True, is_authorized=True),
            AccessDecision(
                registry.disabled.union(registry.access_controlled), is_client_specific=True
            ),
        ]
    future_timestamps = [timestamp for timestamp in planner.schedule_times if timestamp > now]
    for timestamp in [None, *future_timestamps]:
        version_hints = [
            f"versioning={version.identifier}"
            for extension in registry.extensions.values()
            for version in extension.live_versions(timestamp or now)
        ]
        version_scenarios = [Scenario(f"?{hint}", query_hint=hint) for hint in version_hints]
        for scenario in (*BASE_SCENARIOS, *version_scenarios):
            for decision in decisions:
                yield scenario._replace(timestamp=timestamp, access=decision)


def list_example_scenarios(planner: Planner, now: float) -> dict[str, Scenario]:
    """Return, by caption, the scenarios that the HTML report shows before and after."""
    transition = planner.transition
    scenarios = {"Today, for a client that requests nothing new": DEFAULT_SCENARIO}
    if transition.enabled_formats:
        caption = "Today, for a client that requests JSContact"
        scenarios[caption] = FORMAT_SCENARIOS[transition.default_format]
    if planner.schedule_times and (last_change := planner.schedule_times[-1]) > now:
        caption = f"From {format_rfc3339(last_change)[:10]}, for a client that requests nothing new"
        scenarios[caption] = DEFAULT_SCENARIO._replace(timestamp=last_change)
    return scenarios
