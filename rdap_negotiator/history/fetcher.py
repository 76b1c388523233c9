"""Fetching an object anonymously, and deciding from the responses what to record.

A client's response is never recorded, because the backend may have shown that client more than the
public. It only prompts the fetcher to send the same lookup again without credentials.

Recording that an object is gone takes more evidence, because a client can get a 404 for anything
by using a wrong path or spelling:

1. The fetcher repeats the lookup that once returned the object, and not the client's.
2. That must give a 404 or, for a network or an autnum, a range that is not within its own.
3. A 404 that is not an RDAP error counts only if the backend proves just then that it serves RDAP
   at that root, by responding to /help or to the lookup of a control object. Some servers' real
   404s are empty, but so are those of a web server with no application behind it.
"""

import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

from rdap_negotiator.history import keys
from rdap_negotiator.history.journal import CurrentState, Journal, Observation
from rdap_negotiator.history.queries import find_control_objects
from rdap_negotiator.history.snapshots import Snapshot, build_snapshot, to_milliseconds
from rdap_negotiator.history.source import BackendSource, Lookup
from rdap_negotiator.json import exact
from rdap_negotiator.json.exact import JsonObject
from rdap_negotiator.settings import Settings

_MAX_RANGES_TO_RECHECK = 20
_RDAP_PROOF_TTL_SECONDS = 2.0


class InconclusiveResponseError(Exception):
    """The backend's response shows neither the object nor that it is gone."""

    def __init__(self, status_code: int, retry_after: str = "") -> None:
        messages = {
            200: "the response is not an RDAP object",
            404: "the 404 is not an RDAP error, and nothing shows that RDAP is served at that path",
        }
        super().__init__(messages.get(status_code, f"the backend responded with {status_code}"))
        self.status_code = status_code
        self.retry_after = retry_after


def is_rate_limited(status_code: int, retry_after: str) -> bool:
    """Return whether a response tells the client to slow down."""
    return status_code == 429 or (status_code == 503 and bool(retry_after))


class FetchOutcome(NamedTuple):
    """What the fetches for one lookup showed."""

    found: list[Observation]
    gone: list[Snapshot]


class _NotFound(NamedTuple):
    """A 404 from the backend."""

    is_rdap_error: bool


_BARE_404 = _NotFound(is_rdap_error=False)


class Fetcher:
    """Fetches objects for the recorder and for crawls. Several threads may use it at once.

    Its methods raise InconclusiveResponseError or HTTPError if a fetch fails.
    """

    def __init__(
        self,
        settings: Settings,
        backend: BackendSource,
        journal: Journal,
        *,
        clock: Callable[[], float],
        throttle: Callable[[], None],
    ) -> None:
        """`throttle` is called before each request, and blocks until that may be sent."""
        self._settings = settings
        self._backend = backend
        self._journal = journal
        self._clock = clock
        self._throttle = throttle
        self._last_successful_lookup: Lookup | None = None
        self._rdap_proven_at = float("-inf")

    def record_lookup(self, lookup: Lookup, *, was_found: bool, client_body: bytes | None) -> int:
        """Follow up on a client's lookup, record any changes, and return how many there were.

        Nothing is fetched if `client_body` shows the state that the journal already has. Raises
        ValueError if the lookup or that body identifies no object.
        """
        query_key = keys.try_build_key(lookup.kind, lookup.argument)
        if query_key is None:
            # The backend may accept a spelling that keys.py does not. Its response has the name.
            argument = lookup.argument.partition(";")[0].rstrip("/")
            if not was_found or not argument.strip(".") or "/." in f"/{argument}":
                raise ValueError("the lookup identifies no object")
            lookup = lookup._replace(argument=argument)
        lookup = self._backend.anonymize(lookup)
        started = time.time()

        result: Snapshot | _NotFound | None = None
        results: dict[Lookup, Snapshot | _NotFound] = {}
        if was_found:
            if client_body is not None:
                public_body = self._backend.make_links_public(client_body, lookup)
                result = self._build_snapshot(lookup, public_body)
            if not (isinstance(result, Snapshot) and self._is_current(result)):
                result = results[lookup] = self._fetch_object(lookup)
        found, gone = self._build_outcome(lookup, query_key, result, results)
        return self._journal.observe([*found, *map(Observation, gone)], fetch_started=started)

    def fetch(self, lookup: Lookup) -> FetchOutcome:
        """Fetch an object for a crawl, without recording anything."""
        lookup = self._backend.anonymize(lookup)
        result = self._fetch_object(lookup)
        query_key = keys.try_build_key(lookup.kind, lookup.argument)
        outcome = self._build_outcome(lookup, query_key, result, {lookup: result})
        # This 404 closes no record, but a crawl at a wrong path must not pass for a good one.
        is_unexplained = result == _BARE_404 and not outcome.found and not outcome.gone
        if is_unexplained and time.monotonic() - self._rdap_proven_at > _RDAP_PROOF_TTL_SECONDS:
            self._require_rdap_service(lookup, missing_key=query_key or "")
        return outcome

    def _is_current(self, snapshot: Snapshot) -> bool:
        """Return whether a snapshot shows the state that the journal already has."""
        state = self._journal.read_current_state(snapshot.key)
        if state is None:
            return False
        return state.digest == snapshot.digest or self._journal.comparator.are_equivalent(
            snapshot.key, state.content, snapshot.content or ""
        )

    def _build_outcome(
        self,
        lookup: Lookup,
        query_key: str | None,
        result: Snapshot | _NotFound | None,
        results: dict[Lookup, Snapshot | _NotFound],
    ) -> FetchOutcome:
        """Recheck the objects that `result` suggests are gone, and collect all that was fetched.

        `results` has the anonymous fetches so far. It grows, so that no lookup is sent twice.
        """
        returned_key = result.key if isinstance(result, Snapshot) else None
        gone = [
            Snapshot(key, to_milliseconds(self._clock()))
            for key in self._list_missing_keys(query_key, returned_key)
            if self._confirm_gone(key, lookup, results)
        ]
        found = [
            Observation(snapshot, source=exact.dumps(tuple(source)).decode())
            for source, snapshot in results.items()
            if isinstance(snapshot, Snapshot)
        ]
        return FetchOutcome(found, gone)

    def _list_missing_keys(self, query_key: str | None, returned_key: str | None) -> list[str]:
        """List the objects that the lookup would have returned instead if they still existed."""
        if query_key is None or query_key == returned_key:
            return []
        query_range = keys.parse_range(query_key)
        if query_range is None:
            return [] if returned_key else [query_key]
        return [
            key
            for key in self._journal.find_intersecting(query_range, _MAX_RANGES_TO_RECHECK)
            if keys.is_within(query_key, key)
            and not (returned_key and keys.is_within(returned_key, key))
        ]

    def _confirm_gone(
        self, key: str, lookup: Lookup, results: dict[Lookup, Snapshot | _NotFound]
    ) -> bool:
        """Repeat the lookup that once returned an object, and return whether it no longer does."""
        state = self._journal.read_current_state(key)
        source = None if state is None else self._choose_source(key, state, lookup)
        if source is None:
            return False
        if source not in results:
            results[source] = self._fetch_object(source)
        if results[source] == _BARE_404:
            self._require_rdap_service(source, missing_key=key)
            results[source] = self._fetch_object(source)  # An outage may have just ended.
        result = results[source]
        return isinstance(result, _NotFound) or not keys.is_within(result.key, key)

    def _choose_source(self, key: str, state: CurrentState, lookup: Lookup) -> Lookup | None:
        """Return the lookup that can show that an object is gone, if there is one."""
        if state.source is not None:
            return self._backend.anonymize(_parse_source(state.source))
        # An imported object has no source. Its usual path will do, but only at the known root.
        if lookup.prefix != (self._settings.base_path or lookup.script_name):
            return None
        return lookup._replace(argument=keys.derive_lookup_argument(key, state.content))

    def _require_rdap_service(self, lookup: Lookup, missing_key: str) -> None:
        """Raise InconclusiveResponseError unless RDAP is being served at the lookup's root."""
        help_document = self._probe(lookup._replace(kind="help", argument=""))
        serves_help = "rdapConformance" in help_document or "notices" in help_document
        if not serves_help and not any(
            self._returns_object(control)
            for control in self._iter_control_lookups(lookup, missing_key)
            if control != lookup
        ):
            raise InconclusiveResponseError(404)
        self._rdap_proven_at = time.monotonic()

    def _iter_control_lookups(self, lookup: Lookup, missing_key: str) -> Iterator[Lookup]:
        """Yield lookups, at the same root, of other objects that should exist."""
        if (last := self._last_successful_lookup) is not None:
            yield lookup._replace(kind=last.kind, argument=last.argument)
        for key in find_control_objects(self._journal, missing_key):
            if (state := self._journal.read_current_state(key)) is not None:
                argument = choose_lookup_argument(key, state.source, state.content)
                yield lookup._replace(kind=keys.parse_kind(key), argument=argument)

    def _returns_object(self, lookup: Lookup) -> bool:
        try:
            keys.build_object_key(self._probe(lookup), lookup.kind)
        except ValueError:
            return False
        return True

    def _probe(self, lookup: Lookup) -> JsonObject:
        """Return the JSON object of a 200, or else an empty one. Only rate limiting raises."""
        self._throttle()
        status_code, body, retry_after = self._backend.fetch(lookup)
        if is_rate_limited(status_code, retry_after):
            raise InconclusiveResponseError(status_code, retry_after)
        return _parse_document(body) if status_code == 200 else {}

    def _fetch_object(self, lookup: Lookup) -> Snapshot | _NotFound:
        self._throttle()
        status_code, body, retry_after = self._backend.fetch(lookup)
        if status_code == 404:
            return _NotFound(is_rdap_error=_is_rdap_404(_parse_document(body)))
        if status_code != 200:
            raise InconclusiveResponseError(status_code, retry_after)
        try:
            snapshot = self._build_snapshot(lookup, body)
        except ValueError:
            raise InconclusiveResponseError(status_code) from None
        self._last_successful_lookup, self._rdap_proven_at = lookup, time.monotonic()
        return snapshot

    def _build_snapshot(self, lookup: Lookup, body: bytes | None) -> Snapshot:
        return build_snapshot(_parse_document(body), to_milliseconds(self._clock()), lookup.kind)


def choose_lookup_argument(key: str, source: str | None, content: str | None) -> str:
    """Return the argument to look a known object up with: if possible, one that worked before."""
    if source is not None and (lookup := _parse_source(source)).kind == keys.parse_kind(key):
        return lookup.argument
    return keys.derive_lookup_argument(key, content)


def _parse_source(source: str) -> Lookup:
    return Lookup(*exact.loads(source.encode()))


def _parse_document(body: bytes | None) -> JsonObject:
    """Parse a JSON object, and return an empty one for anything else."""
    return exact.loads_object(body or b"") or {}


def _is_rdap_404(document: JsonObject) -> bool:
    """Return whether a 404's body is RDAP. Frameworks and gateways write JSON 404s too."""
    if "errorCode" in document:
        return str(document["errorCode"]) == "404"
    return "rdapConformance" in document
