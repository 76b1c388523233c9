"""The plan: everything that is decided about a response before the request is forwarded.

The dates at which a version or a stage of the jCard transition starts or ends divide time into
periods. A plan depends only on the configuration, the client's hints, the extensions that are
hidden from the client, and the current period. Plans are therefore immutable, cached, and shared
between requests.

When hints conflict, the explicit one wins: the query string beats the Accept header, and within
either a version beats a bare extension name.
"""

from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from types import MappingProxyType

from msgspec import Struct

from rdap_negotiator.contacts.formats import ContactFormat, build_contact_format
from rdap_negotiator.contacts.transition import Transition, TransitionNotice
from rdap_negotiator.gtld import ProfileWriter
from rdap_negotiator.negotiation.hints import MAX_CACHED_LENGTH, MAX_HINTS, Hints, parse_hints
from rdap_negotiator.repair import Repairer
from rdap_negotiator.versioning.identifiers import VERSIONING
from rdap_negotiator.versioning.registry import Extension, ExtensionRegistry, Version
from rdap_negotiator.versioning.shapes import Shape, get_shape

PLAN_KEY = "rdap_negotiator.plan"


@dataclass(frozen=True, slots=True, eq=False, kw_only=True)
class Plan:
    """How to rewrite a response.

    A wrapped application finds the plan under PLAN_KEY in its WSGI environ or ASGI scope. Only
    `versions`, `form` and `stage` are public.
    """

    versions: Mapping[str, str]  # the version of each extension that is served, by its name
    form: str  # the contact format: "jcard", "jscard" or "jscontact"
    stage: int  # of the transition from jCard to JSContact

    registry: ExtensionRegistry
    transition: Transition
    period_start: float  # any time in the period would give the same plan
    period_end: float | None  # the end of the period

    # Whether the response is negotiated and describes its extensions. It is not for a client
    # without hints under `announce = "on-request"`, nor for any client under "never".
    is_negotiated: bool
    has_exts_list: bool  # whether the client's Accept header had one
    shape: Shape | None  # None if the `versioning` extension is not served

    requested_extensions: frozenset[str]  # the names of the extensions that the client requested
    # Disabled, or denied by an access rule. These are absent even from help.
    hidden_extensions: frozenset[Extension]
    excluded_extensions: frozenset[Extension]  # those, and any that are not live or not requested
    version_changes: tuple[tuple[Extension, Version], ...]  # the versions to convert to
    has_transforms: bool  # whether one of those conversions runs an operator's function

    repairer: Repairer | None
    profile_writer: ProfileWriter | None
    adds_unicode_name: bool  # to the object of a domain or nameserver lookup
    contact_format: ContactFormat | None  # what to convert jCards to; None if they stay jCard
    transition_notice: TransitionNotice | None
    replaces_transition_notices: bool  # whether the backend's own are removed


class _PlanKey(Struct, frozen=True, kw_only=True):
    """Everything in a request that its plan depends on."""

    # The hints that the registry knows, without duplicates.
    query_identifiers: tuple[str, ...] = ()
    accept_identifiers: tuple[str, ...] = ()
    implied_extensions: tuple[str, ...] = ()
    wants_jcard: bool = False
    has_exts_list: bool = False
    is_negotiated: bool = False
    period: int = 0  # how many of the schedule's times have passed
    hidden_extensions: frozenset[Extension]


class Planner:
    """Builds and caches the plans for one configuration."""

    def __init__(
        self,
        registry: ExtensionRegistry,
        transition: Transition,
        *,
        always_announces: bool,
        ignores_hints: bool = False,
        repairer: Repairer | None = None,
        profile_writer: ProfileWriter | None = None,
        adds_unicode_name: bool = False,
    ) -> None:
        self.registry = registry
        self.transition = transition
        self.schedule_times = sorted(registry.schedule_times() | transition.find_change_times())
        self._repairer = repairer
        self._profile_writer = profile_writer
        self._adds_unicode_name = adds_unicode_name
        self._always_announces = always_announces
        self._ignores_hints = ignores_hints
        self._negotiate_cached = lru_cache(maxsize=512)(self._negotiate)
        self._get_cached_plan = lru_cache(maxsize=512)(self._build_plan)
        self.get_filter_only_plan = lru_cache(maxsize=64)(self._build_filter_only_plan)

    def negotiate(
        self, query: str, accept: str | None, now: float, hidden: frozenset[Extension]
    ) -> tuple[Hints, Plan]:
        """Parse a request's hints, and return them with its plan. Raises TooManyHintsError."""
        is_cacheable = len(query) + len(accept or "") <= MAX_CACHED_LENGTH
        negotiate = self._negotiate_cached if is_cacheable else self._negotiate
        return negotiate(query, accept, bisect_right(self.schedule_times, now), hidden)

    def get_plan(
        self, hints: Hints, now: float, hidden: frozenset[Extension] = frozenset()
    ) -> Plan:
        """Return the plan for a client from which the extensions in `hidden` are hidden."""
        # Unknown identifiers stay out of the cache key, so that clients cannot choose its size.
        query_identifiers = accept_identifiers = hints.identifiers
        if hints.identifiers:
            query_identifiers = self._keep_known(hints.identifiers[: hints.query_count])
            accept_identifiers = self._keep_known(hints.identifiers[hints.query_count :])
        implied_extensions: tuple[str, ...] = ()
        if hints.backend_parameter_names and self.registry.on_request:
            implied_extensions = self._find_implied_extensions(hints.backend_parameter_names)
        has_hints = bool(hints.identifiers or hints.wants_jcard or hints.has_exts_list)
        key = _PlanKey(
            query_identifiers=query_identifiers,
            accept_identifiers=accept_identifiers,
            implied_extensions=implied_extensions,
            wants_jcard=hints.wants_jcard,
            has_exts_list=hints.has_exts_list,
            is_negotiated=self._always_announces or has_hints,
            period=bisect_right(self.schedule_times, now),
            hidden_extensions=hidden,
        )
        return self._get_cached_plan(key)

    def get_error_plan(self, filter_only_plan: Plan) -> Plan:
        """Return the plan for an error that the negotiator generates on a path that is not RDAP."""
        return replace(filter_only_plan, profile_writer=self._profile_writer)

    def has_known_hint(self, hints: Hints) -> bool:
        """Return whether any hint names a contact format, extension or version of this service."""
        return hints.wants_jcard or bool(self._keep_known(hints.identifiers))

    def _negotiate(
        self, query: str, accept: str | None, period: int, hidden: frozenset[Extension]
    ) -> tuple[Hints, Plan]:
        hints = parse_hints(query, accept, None if self._ignores_hints else MAX_HINTS)
        effective_hints = hints.discard() if self._ignores_hints else hints
        return hints, self.get_plan(effective_hints, self._find_period_start(period), hidden)

    def _find_period_start(self, period: int) -> float:
        return self.schedule_times[period - 1] if period else float("-inf")

    def _keep_known(self, identifiers: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(filter(self.registry.by_hint.__contains__, identifiers)))

    def _find_implied_extensions(self, parameters: tuple[str, ...]) -> tuple[str, ...]:
        """Return the names of the on-request extensions whose query parameters the client uses.

        That counts as requesting them (draft-ietf-regext-rdap-x-media-type, section 3).
        """
        return tuple(
            extension.name
            for extension in self.registry.on_request
            if any(
                name in extension.parameters or extension.is_prefix_of(name) for name in parameters
            )
        )

    def _build_plan(self, key: _PlanKey) -> Plan:
        transition = self.transition
        period_start = self._find_period_start(key.period)
        in_query = self._resolve_hints(key.query_identifiers, period_start)
        in_accept = self._resolve_hints(key.accept_identifiers, period_start)
        requested = in_accept | in_query
        served = self._choose_versions(key, requested, period_start)
        versions = {extension.name: version.identifier for extension, version in served.items()}
        version_changes = tuple(
            (extension, version)
            for extension, version in served.items()
            if key.is_negotiated and version.changes
        )
        stage = transition.find_stage(period_start)
        form = transition.choose_format(stage, in_query, in_accept, wants_jcard=key.wants_jcard)
        contact_format = None
        if key.is_negotiated:
            contact_format = build_contact_format(
                form, transition.lossless, transition.address_layouts
            )
        return Plan(
            versions=MappingProxyType(versions),
            form=form,
            stage=stage,
            registry=self.registry,
            transition=transition,
            period_start=period_start,
            period_end=self.schedule_times[key.period]
            if key.period < len(self.schedule_times)
            else None,
            is_negotiated=key.is_negotiated,
            has_exts_list=key.has_exts_list,
            shape=get_shape(versions[VERSIONING]) if VERSIONING in versions else None,
            requested_extensions=frozenset(requested),
            hidden_extensions=key.hidden_extensions,
            excluded_extensions=frozenset(self.registry.extensions.values()).difference(served),
            version_changes=version_changes,
            has_transforms=any(version.has_transform for _, version in version_changes),
            repairer=self._repairer,
            profile_writer=self._profile_writer,
            adds_unicode_name=self._adds_unicode_name,
            contact_format=contact_format,
            transition_notice=transition.build_notice(stage, form),
            replaces_transition_notices=transition.replaces_backend_notices(stage),
        )

    def _resolve_hints(self, identifiers: tuple[str, ...], now: float) -> dict[str, Version]:
        """Return the requested version of each extension, by name.

        The first live version that is named wins. Failing that, a bare name selects the default.
        """
        requested: dict[str, Version] = {}
        resolved = [self.registry.by_hint[identifier] for identifier in identifiers]
        for extension, version in sorted(resolved, key=lambda pair: pair[1] is None):
            version = version or extension.default_version(now)
            if version is not None and version.is_live(now):
                requested.setdefault(extension.name, version)
        return requested

    def _choose_versions(
        self, key: _PlanKey, requested: dict[str, Version], now: float
    ) -> dict[Extension, Version]:
        """Return the extensions that this client is served, each with its version."""
        served: dict[Extension, Version] = {}
        for name, extension in self.registry.extensions.items():
            if extension in key.hidden_extensions or not extension.live_versions(now):
                continue
            if extension.on_request and not (name in requested or name in key.implied_extensions):
                continue
            if version := requested.get(name) or extension.default_version(now):
                served[extension] = version
        return served

    def _build_filter_only_plan(self, hidden: frozenset[Extension]) -> Plan:
        """Build the plan for a path that is not RDAP: it only removes the hidden extensions."""
        plan = self._get_cached_plan(_PlanKey(hidden_extensions=hidden))
        return replace(
            plan, excluded_extensions=hidden, period_end=None, repairer=None, profile_writer=None
        )
