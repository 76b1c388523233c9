"""The four stages of the transition from jCard to JSContact (jscontact-03, 4.2), and their notices.

1. jCard only.
2. Sunset: jCard is the default, and a client can request a JSContact card.
3. Deprecation: a card is the default, and a client can still request jCard.
4. Deprecated: cards only.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

from rdap_negotiator.contacts.formats import JCARD_FORMAT
from rdap_negotiator.json.exact import JsonObject
from rdap_negotiator.json.formats import format_rfc3339
from rdap_negotiator.versioning.identifiers import JSCARD, JSCONTACT

STAGE_JCARD_ONLY = 1
STAGE_SUNSET = 2
STAGE_DEPRECATION = 3
STAGE_DEPRECATED = 4

_SUNSET_END_HEADING = "jCard sunset end"
_DEPRECATION_END_HEADING = "jCard deprecation end"
_DEPRECATION_HEADING = "jCard deprecation"
_HEADINGS = (_SUNSET_END_HEADING, _DEPRECATION_END_HEADING, _DEPRECATION_HEADING)

# Returns the request's URL without the query parameter that the first argument names, and with
# the second argument ("name=value") added. Either may be None.
URLBuilder = Callable[[str | None, str | None], str]


class QueryChange(NamedTuple):
    """The change to a request's query string that selects the other contact format."""

    remove: str
    add: str | None


@dataclass(frozen=True, slots=True)
class TransitionNotice:
    """An RDAP notice about the transition, without the links that depend on the request."""

    heading_member: str  # "title" in draft -03, "type" in draft -27
    heading: str
    description: str
    documentation_url: str | None = None
    documentation_rel: str = "describedby"
    alternate: QueryChange | None = None

    def render(self, build_url: URLBuilder) -> JsonObject:
        """Return the notice as JSON for one request."""
        links = []
        if self.documentation_url:
            links.append((self.documentation_rel, "text/html", self.documentation_url))
        if self.alternate:
            links.append(("alternate", "application/rdap+json", build_url(*self.alternate)))
        notice: JsonObject = {self.heading_member: self.heading, "description": [self.description]}
        if links:
            request_url = build_url(None, None)
            notice["links"] = [
                {"value": request_url, "rel": rel, "type": media_type, "href": href}
                for rel, media_type, href in links
            ]
        return notice


@dataclass(frozen=True, slots=True)
class Transition:
    """The operator's schedule for replacing jCard, from `[contacts]`. Times are Unix timestamps."""

    enabled_formats: tuple[str, ...]  # the JSContact formats that are enabled
    default_format: str  # the format that is served by default from stage 3
    fixed_stage: int | None  # overrides the dates
    sunset_start: float | None
    sunset_end: float | None
    deprecation_end: float | None
    documentation_url: str | None  # the URL of the operator's page about the transition
    address_layouts: tuple[tuple[str, ...], ...]
    lossless: bool

    def find_change_times(self) -> set[float]:
        """Return the times at which the stage changes."""
        times = self.sunset_start, self.sunset_end, self.deprecation_end
        return set() if self.fixed_stage else {time for time in times if time is not None}

    def find_stage(self, now: float) -> int:
        """Return the stage at the given time."""
        if not self.enabled_formats:
            return STAGE_JCARD_ONLY
        if self.fixed_stage:
            return self.fixed_stage
        if self.deprecation_end is not None and now >= self.deprecation_end:
            return STAGE_DEPRECATED
        if self.sunset_end is not None and now >= self.sunset_end:
            return STAGE_DEPRECATION
        if self.sunset_start is not None and now < self.sunset_start:
            return STAGE_JCARD_ONLY
        return STAGE_SUNSET

    def choose_format(
        self,
        stage: int,
        in_query: Collection[str],
        in_accept: Collection[str],
        *,
        wants_jcard: bool,
    ) -> str:
        """Return the name of the contact format to serve to a client.

        `in_query` and `in_accept` are the names of the extensions that it requested in each place.
        """
        if stage == STAGE_JCARD_ONLY or (stage == STAGE_DEPRECATION and wants_jcard):
            return JCARD_FORMAT
        if stage == STAGE_SUNSET and wants_jcard:
            in_accept = ()  # `jcard=1` is in the query string, which beats Accept.
        for requested in (in_query, in_accept):
            for format_name in (JSCONTACT, JSCARD):
                if format_name in requested and format_name in self.enabled_formats:
                    return format_name
        return JCARD_FORMAT if stage == STAGE_SUNSET else self.default_format

    def build_notice(self, stage: int, served_format: str) -> TransitionNotice | None:
        """Return the notice for a response, as the draft of the default format words it."""
        if self.default_format == JSCONTACT:
            return self._build_jscontact_notice(stage, served_format)
        return self._build_jscard_notice(stage, served_format)

    def _build_jscontact_notice(self, stage: int, served_format: str) -> TransitionNotice | None:
        if stage == STAGE_SUNSET and self.sunset_end is not None and served_format == JCARD_FORMAT:
            return TransitionNotice(
                heading_member="type",
                heading=_SUNSET_END_HEADING,
                description=format_rfc3339(self.sunset_end),
                documentation_url=self.documentation_url,
            )
        if stage >= STAGE_DEPRECATION:
            return TransitionNotice(
                heading_member="type",
                heading=_DEPRECATION_HEADING,
                description="jCard has been deprecated",
            )
        return None

    def _build_jscard_notice(self, stage: int, served_format: str) -> TransitionNotice | None:
        is_jcard = served_format == JCARD_FORMAT
        if stage == STAGE_SUNSET and self.sunset_end is not None:
            heading, end = _SUNSET_END_HEADING, self.sunset_end
            alternate = QueryChange(remove="jscard", add="jscard=1") if is_jcard else None
        elif stage == STAGE_DEPRECATION and self.deprecation_end is not None:
            heading, end = _DEPRECATION_END_HEADING, self.deprecation_end
            alternate = QueryChange(remove="jcard", add=None if is_jcard else "jcard=1")
        else:
            return None
        return TransitionNotice(
            heading_member="title",
            heading=heading,
            description=format_rfc3339(end),
            documentation_url=self.documentation_url,
            documentation_rel="deprecation",
            alternate=alternate,
        )

    def replaces_backend_notices(self, stage: int) -> bool:
        """Return whether the backend's transition notices would repeat or contradict this one."""
        return bool(self.enabled_formats) and (stage != STAGE_SUNSET or self.sunset_end is not None)


def is_transition_notice(notice: Any) -> bool:
    """Return whether a notice is one of the transition notices of either draft."""
    return type(notice) is dict and (
        notice.get("title") in _HEADINGS or notice.get("type") in _HEADINGS
    )
