"""Our own anonymous look at an object, which is the only thing that a lookup can get recorded."""

import re
from collections.abc import Callable
from typing import NamedTuple
from urllib.parse import quote, urlsplit
from wsgiref.types import WSGIApplication, WSGIEnvironment

from rdap_negotiator import json_text
from rdap_negotiator.history import keys
from rdap_negotiator.history.journal import Journal, State
from rdap_negotiator.history.sightings import Sighting, milliseconds, sighting_of
from rdap_negotiator.http import codings
from rdap_negotiator.http.answer import Answer
from rdap_negotiator.http.calling import Call, anonymous_request
from rdap_negotiator.http.site import Sites
from rdap_negotiator.settings import Settings

# With no public_url, stored links to this server get this root, and not what some client's
# Host header said. An answer gives them the root of its own request.
UNKNOWN_ROOT = "http://this-server.invalid"

_MOST_SUSPECTS = 20


class Lookup(NamedTuple):
    """Where a lookup went, and nothing else of its request."""

    scheme: str
    host: str
    script_name: str
    prefix: str
    kind: str
    argument: str  # decoded


class NoVerdictError(Exception):
    """The backend's answer shows neither the object nor its absence."""

    def __init__(self, code: int, retry_after: str = "") -> None:
        super().__init__(f"the backend answered {code}" if code != 200 else "it is no RDAP object")
        self.code = code
        self.retry_after = retry_after


class Observer:
    def __init__(
        self,
        settings: Settings,
        app: WSGIApplication,
        sites: Sites,
        journal: Journal,
        clock: Callable[[], float],
        wait_for_turn: Callable[[], None],
    ) -> None:
        self._settings = settings
        self._app = app
        self._sites = sites
        self._journal = journal
        self._clock = clock
        self._wait_for_turn = wait_for_turn
        self._root = settings.public_url or UNKNOWN_ROOT

    def examine(self, lookup: Lookup, is_found: bool, shown: bytes | None) -> int:
        """Follow up on what a client was shown, and return how many records that changed.

        Raises ValueError for a lookup that names nothing, and NoVerdictError or RefusalError
        where our own fetch fails.
        """
        asked = keys.key_of_query(lookup.kind, lookup.argument)
        lookup = self._impersonal(lookup)
        fetched: dict[Lookup, Sighting | None] = {}
        changes = 0
        found = self._sighting(lookup, shown) if is_found and shown is not None else None
        state = self._journal.state(found.key) if found else None
        if is_found and not (found and state and state.digest == found.digest):
            found = fetched[lookup] = self._fetch(lookup)
            if found is not None:
                changes += self._journal.observe(found, json_text.dumps(tuple(lookup)).decode())

        # A client can get a 404 for anything, by a wrong path or spelling. Only the request
        # that once gave us an object can show that it is gone.
        for key in self._expected(asked, found):
            state = self._journal.state(key)
            if state is None or (source := self._source(key, state, lookup)) is None:
                continue
            now = fetched[source] if source in fetched else self._fetch(source)
            if now is None or not _is_within(now.key, key):
                changes += self._journal.observe(Sighting(key, milliseconds(self._clock())))
        return changes

    def _expected(self, asked: str, found: Sighting | None) -> list[str]:
        """The objects that the lookup would have given instead, if they were still there."""
        span = keys.span_of(asked)
        if span is None:
            return [] if found else [asked]
        return [
            key
            for key in self._journal.intersecting(span, _MOST_SUSPECTS)
            if _is_within(asked, key) and not (found and _is_within(found.key, key))
        ]

    def _source(self, key: str, state: State, lookup: Lookup) -> Lookup | None:
        if state.source is not None:
            return self._impersonal(Lookup(*json_text.loads(state.source.encode())))
        # An imported object has none, so its usual path must do, at the known root.
        root = self._settings.base_path or lookup.script_name
        if lookup.prefix != root:
            return None
        path = keys.lookup_path(key, json_text.loads(state.content.encode()))
        return lookup._replace(argument=path.partition("/")[2])

    def _impersonal(self, lookup: Lookup) -> Lookup:
        prefix = re.sub(";[^/]*", "", lookup.prefix)  # ";jsessionid=" is a credential
        if self._settings.public_url or self._sites.is_proxy:
            root = urlsplit(self._root)
            return lookup._replace(scheme=root.scheme, host=root.netloc, prefix=prefix)
        return lookup._replace(prefix=prefix)  # A wrapped app may refuse a host it does not know.

    def _request(self, lookup: Lookup) -> WSGIEnvironment:
        argument = quote(lookup.argument, "/:" if lookup.kind == "ip" else "")
        path = f"{quote(lookup.prefix, encoding='latin-1')}/{lookup.kind}/{argument}"
        return anonymous_request(lookup.scheme, lookup.host, lookup.script_name, path)

    def _fetch(self, lookup: Lookup) -> Sighting | None:
        """None if the backend says that there is no such object."""
        self._wait_for_turn()
        limit = self._settings.max_body_bytes
        call = Call(self._app, self._request(lookup))
        answer = call.read(Answer(call.status, call.headers), limit)
        if answer.code == 404:
            return None
        if answer.code != 200:
            others = {name.lower(): value for name, value in answer.others}
            raise NoVerdictError(answer.code, others.get("retry-after", ""))
        label = codings.media_type(answer.fields.get("Content-Type", ""))
        try:
            return self._sighting(lookup, codings.json_text_of(answer, label, limit))
        except ValueError:
            raise NoVerdictError(answer.code) from None

    def _sighting(self, lookup: Lookup, text: bytes) -> Sighting:
        site = self._sites.moved_to(self._root, self._request(lookup))
        try:
            document = json_text.loads(site.relocate_links(text))
        except json_text.TooDeepError:
            document = None
        if type(document) is not dict:
            raise ValueError("it is no RDAP object")
        return sighting_of(document, milliseconds(self._clock()), lookup.kind)


def _is_within(inner: str, outer: str) -> bool:
    inner_span, outer_span = keys.span_of(inner), keys.span_of(outer)
    return outer_span.holds(inner_span) if inner_span and outer_span else inner == outer
