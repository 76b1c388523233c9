"""History as the middleware and the proxy use it: observe lookups, and serve /history queries."""

import ipaddress
import math
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager

from rdap_negotiator.core.context import RequestContext
from rdap_negotiator.core.errors import build_error_response, build_rdap_response
from rdap_negotiator.history import keys
from rdap_negotiator.history.database import DatabaseUnavailableError
from rdap_negotiator.history.erasure import compute_retention_cutoff
from rdap_negotiator.history.journal import NO_CUTOFF, Journal, Record
from rdap_negotiator.history.recorder import BackgroundRecorder
from rdap_negotiator.history.snapshots import ContentComparator, to_milliseconds
from rdap_negotiator.history.source import PLACEHOLDER_ROOT, BackendSource, Lookup
from rdap_negotiator.http.response import HTTPError, Response, bad_request
from rdap_negotiator.json import exact
from rdap_negotiator.json.exact import JsonObject
from rdap_negotiator.rdap.routes import LOOKUP_KINDS
from rdap_negotiator.rewriting.extension_filter import ExtensionFilter, get_extension_filter
from rdap_negotiator.settings import ConfigError, Settings
from rdap_negotiator.versioning.identifiers import HISTORY, LEVEL_0

# A stalled database may block this many of a worker's threads, and a quarter of the threads may
# briefly wait for a slot. The others keep serving lookups.
_MAX_CONCURRENT_QUERIES = 4
_SLOT_TIMEOUT_SECONDS = 1.0

_MAX_TRACKED_CLIENTS = 10_000

# The most records that one query reads beyond `max_records`, to merge those that look the same.
_MAX_MERGED_RECORDS = 10_000

_OBSERVATION_NOTICE = {
    "title": "Dates of observation",
    "description": [
        "The dates are those at which this server observed each state. A change may have been"
        " made earlier, and a state that nobody looked up may be missing."
    ],
}
_TRUNCATION_NOTICE = {
    "title": "History truncated",
    "type": "result set truncated due to excessive load",
    "description": [
        "There is more history than one response can contain. The newest records are shown."
    ],
}


class HistoryService:
    """One worker's access to the journal."""

    def __init__(
        self, settings: Settings, backend: BackendSource, clock: Callable[[], float]
    ) -> None:
        self._settings = settings.history
        self._max_body_bytes = settings.max_body_bytes
        self._clock = clock
        self._comparator = comparator = ContentComparator(settings)
        try:
            self._journal = Journal(self._settings.database or "", comparator=comparator)
        except DatabaseUnavailableError as error:
            raise ConfigError(str(error)) from None
        self._rate_limiter = _RateLimiter(self._settings.queries_per_minute)
        self._query_slots = threading.BoundedSemaphore(_MAX_CONCURRENT_QUERIES)
        self._waiting_slots = threading.BoundedSemaphore(max(1, settings.threads // 4))
        self.recorder = BackgroundRecorder(settings, backend, self._journal, clock)

    def observe_lookup(self, context: RequestContext, status_code: int, body: bytes | None) -> None:
        """Queue a client's lookup for recording, given the backend's response. Never waits."""
        request, route = context.request, context.route
        if route.kind not in LOOKUP_KINDS or request.method not in ("GET", "HEAD"):
            return
        was_found = status_code == 200 and body is not None
        if was_found or status_code == 404:
            lookup = Lookup(
                scheme=request.scheme,
                host=request.host,
                script_name=request.root_path,
                prefix=route.prefix,
                kind=route.kind,
                argument=_decode_path(route.argument),
            )
            client_body = body if was_found else None
            self.recorder.enqueue(lookup, was_found=was_found, client_body=client_body)

    def handle_query(self, context: RequestContext) -> Response:
        """Respond to a /history query. Blocks on the database, and may raise HTTPError.

        The pipeline has already checked `history.may_read`.
        """
        try:
            return build_rdap_response(200, self._build_body(context))
        except HTTPError as error:
            if error.status_code not in (404, 405):
                raise
            response = build_error_response(error, context.request.id)
            if error.status_code == 405:
                response.other_headers.append(("Allow", "GET, HEAD"))
            return response

    def close(self) -> None:
        self.recorder.close()
        self._journal.database.close()

    def _build_body(self, context: RequestContext) -> bytes:
        request = context.request
        if request.method not in ("GET", "HEAD"):
            raise bad_request("History can only be read.", 405)
        if wait := self._rate_limiter.try_acquire(request.client, context.now):
            raise HTTPError(429, "history_rate", "Too many history queries.", retry_after=wait)
        kind, _, argument = context.route.argument.partition("/")
        try:
            key = keys.build_query_key(kind.lower(), _decode_path(argument))
        except ValueError as error:
            raise bad_request(str(error)) from None

        try:
            with self._acquire_query_slot():
                records, is_truncated = self._read_records(key, context)
        except DatabaseUnavailableError as error:
            description = "History is not available just now."
            raise HTTPError(
                503, "history_database", description, str(error), retry_after=30
            ) from None
        if not records:
            raise HTTPError(404, "not_found", "No history is known of this object.")
        body = exact.dumps(self._build_document(records, is_truncated=is_truncated))
        root = context.url_rewriter.public_root
        return body.replace(f'"{PLACEHOLDER_ROOT}'.encode(), f'"{root}'.encode())

    @contextmanager
    def _acquire_query_slot(self) -> Iterator[None]:
        has_slot = False
        if self._waiting_slots.acquire(blocking=False):
            has_slot = self._query_slots.acquire(timeout=_SLOT_TIMEOUT_SECONDS)
            self._waiting_slots.release()
        if not has_slot:
            raise DatabaseUnavailableError("too many queries are waiting for the database")
        try:
            yield
        finally:
            self._query_slots.release()

    def _read_records(self, query_key: str, context: RequestContext) -> tuple[list[Record], bool]:
        """Return the newest records that fit the limits, and whether any were left out."""
        max_networks, max_records = self._settings.max_networks, self._settings.max_records
        query_range = keys.parse_range(query_key)
        if query_range is None:
            object_keys = [query_key]
        elif query_range.space == "autnum":
            # As in a lookup, an AS number means one object: the smallest block that contains it.
            object_keys = self._journal.find_intersecting(query_range, limit=1)
        else:
            object_keys = self._journal.find_intersecting(query_range, limit=max_networks + 1)
        cutoff = NO_CUTOFF
        if (retention_days := self._settings.retention_days) is not None:
            cutoff = compute_retention_cutoff(to_milliseconds(self._clock()), retention_days)

        hidden = context.access.hidden_extensions
        limit = max_records + 1 + (_MAX_MERGED_RECORDS if hidden else 0)
        newest_first = self._journal.iter_newest_records(
            object_keys[:max_networks], limit=limit, cutoff=cutoff
        )
        hidden_filter = get_extension_filter(context.plan.registry, hidden) if hidden else None
        with closing(newest_first):
            records, is_truncated = self._collect_records(newest_first, hidden_filter, limit)
        return records, is_truncated or len(object_keys) > max_networks

    def _collect_records(
        self, newest_first: Iterator[Record], hidden_filter: ExtensionFilter | None, limit: int
    ) -> tuple[list[Record], bool]:
        """Take records until the response is full, and return whether any were left out.

        Records that differ only in hidden data become one, because their dates would show when
        that data changed. For the same reason, the limits count the merged records.
        """
        records: list[Record] = []
        oldest_index: dict[str, int] = {}  # By key: the record that an older one may still extend.
        bytes_left, is_truncated, count = self._max_body_bytes, False, 0
        for stored in newest_first:
            count += 1
            record = _remove_hidden(stored, hidden_filter) if hidden_filter else stored
            index = oldest_index.pop(record.key, None)
            if index is not None and self._is_continued_by(record, records[index]):
                records[index] = record._replace(end=records[index].end)
                oldest_index[record.key] = index
                continue
            bytes_left -= len(record.content)
            if len(records) == self._settings.max_records or (records and bytes_left < 0):
                is_truncated = True
                if not oldest_index:
                    break
            else:
                if hidden_filter:
                    oldest_index[record.key] = len(records)
                records.append(record)
        return records, is_truncated or count == limit

    def _is_continued_by(self, older: Record, newer: Record) -> bool:
        return older.end == newer.start and (
            older.content == newer.content
            or self._comparator.are_equivalent(older.key, older.content, newer.content)
        )

    def _build_document(self, records: list[Record], *, is_truncated: bool) -> JsonObject:
        conformance = [LEVEL_0, HISTORY]
        json_records = [record.to_json() for record in sorted(records, key=_build_sort_key)]
        for json_record in json_records:
            # The extensions that a record uses are declared once, for the whole response.
            declared = json_record["content"].pop("rdapConformance", None)
            if type(declared) is list:
                conformance += [identifier for identifier in declared if type(identifier) is str]
        notices = [_OBSERVATION_NOTICE]
        if is_truncated:
            notices.append(_TRUNCATION_NOTICE)
        if days := self._settings.retention_days:
            description = f"A record is kept for {days:g} days after it ends."
            notices.append({"title": "Retention", "description": [description]})
        return {
            "rdapConformance": list(dict.fromkeys(conformance)),
            "objectClassName": "history",
            "notices": notices,
            "records": json_records,
        }


def _remove_hidden(record: Record, hidden_filter: ExtensionFilter) -> Record:
    text = record.content.encode()
    if not hidden_filter.may_appear_in(text):
        return record
    content = exact.loads(text)
    hidden_filter.remove_from(content)
    return record._replace(content=exact.dumps(content).decode())


def _decode_path(path: str) -> str:
    """Decode a path whose UTF-8 bytes are given as Latin-1, as in WSGI.

    Bytes that are not UTF-8 become surrogates, which no valid key contains.
    """
    if path.isascii():
        return path
    return path.encode("latin-1", "replace").decode(errors="surrogateescape")


def _build_sort_key(record: Record) -> tuple[int, int, int]:
    """Order records by network, a wider one before those within it, and then oldest first."""
    number_range = keys.parse_range(record.key)
    if number_range is None:
        return 0, 0, record.start
    return number_range.first, -number_range.last, record.start


class _RateLimiter:
    """A token bucket for each client, with room for one minute's queries, refilled evenly."""

    def __init__(self, queries_per_minute: int) -> None:
        self._seconds_per_query = 60 / queries_per_minute
        self._full_at: dict[str, float] = {}  # By client, the least recently seen first.
        self._lock = threading.Lock()

    def try_acquire(self, address: str, now: float) -> int:
        """Count a query and return 0, or return the seconds that the client has to wait."""
        client = _identify_client(address)
        with self._lock:
            seconds_until_full = max(self._full_at.pop(client, now) - now, 0.0)
            wait = max(0, math.ceil(round(seconds_until_full + self._seconds_per_query - 60, 3)))
            cost = 0 if wait else self._seconds_per_query
            self._full_at[client] = now + seconds_until_full + cost
            if len(self._full_at) > _MAX_TRACKED_CLIENTS:
                del self._full_at[next(iter(self._full_at))]
        return wait


def _identify_client(address: str) -> str:
    """Return an IPv4 address, or the /64 of an IPv6 one, since one client can use all of that."""
    try:
        ipv6_address = ipaddress.IPv6Address(address)
    except ValueError:
        return address[:64]
    return str(ipv6_address.ipv4_mapped or int(ipv6_address) >> 64)
