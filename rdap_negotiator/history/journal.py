"""The journal: it stores snapshots of objects, and reads them back as history records.

Theory of operation
-------------------

Tables (schema.py). `history_objects` has a row for each object, under its key (keys.py).
`history_sightings` has a row for each snapshot: a key, a time and a digest. `history_contents`
has the JSON for each key and digest, once, however many snapshots share it.

Snapshots (snapshots.py). A snapshot says what an object was at one time. One with a null digest
says that the object was gone. Snapshots come from live fetches (`Journal.observe`), which are
stored only if they show a change, and from dumps (`Journal.add`), which are stored even if they
do not, because a different state may later be imported just before them.

Records. History responses consist of records, but no record is stored. A record is computed when
it is read: it runs from a snapshot whose digest differs from the previous one to the next such
snapshot.

    snapshots   1:A  2:A  3:B  6:gone  8:B
    records     A from 1 until 3, B from 3 until 6, B from 8

So records cannot overlap or be empty, however many processes write, and in whatever order.

Out-of-order snapshots (timeline.py). A snapshot is inserted at its own time, among those that
are already there, and the records around it follow from that: adding 4:C above ends B at 4. If it
is equivalent to a neighbor without being identical, say with its statuses reordered, it is stored
with the neighbor's digest and so joins that record. A fetch that showed no change leaves only a
time in `history_objects.checked`. If an import then inserts another state before that time, the
fetch becomes a real snapshot, so that the imported state does not appear to be current.

Erasure (erasure.py). Pruning deletes the snapshots of records that have ended. Forgetting deletes
an object's snapshots, and rewrites the contents that embed a forgotten entity or email address.
It also leaves a digest and a time in `history_erasures`. Incoming snapshots are checked against
those in the transaction that stores them, so that neither an older dump nor a fetch that was in
progress can bring the data back.
"""

import time
from collections.abc import Generator, Iterator, Sequence
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, Select, bindparam, func, or_, select, true

from rdap_negotiator.history.database import Database, OpenMode
from rdap_negotiator.history.erasure import ErasureFilter
from rdap_negotiator.history.keys import NumberRange, parse_range
from rdap_negotiator.history.schema import contents, erasures, objects, snapshots
from rdap_negotiator.history.snapshots import ContentComparator, Snapshot, to_milliseconds
from rdap_negotiator.history.timeline import AddOutcome, TimelineWriter
from rdap_negotiator.json import exact
from rdap_negotiator.json.exact import JsonObject
from rdap_negotiator.json.formats import format_rfc3339

NO_CUTOFF = -(2**62)  # A time before every record.

_KEYS_PER_BATCH = 200

# A crawl or an import may close this many records, or this share of its objects if that is more.
_CLOSURES_ALWAYS_ALLOWED = 5
_MAX_CLOSURE_SHARE = 0.2


class Record(NamedTuple):
    """One state of an object, from `start` up to but not including `end`."""

    key: str
    start: int
    end: int | None  # None while the record is current.
    content: str

    def to_json(self) -> JsonObject:
        """Return the record in the form that history responses and exports use."""
        record: JsonObject = {"applicableFrom": format_rfc3339(self.start / 1000)}
        if self.end is not None:
            record["applicableUntil"] = format_rfc3339(self.end / 1000)
        return record | {"content": exact.loads(self.content.encode())}


class CurrentState(NamedTuple):
    """The latest content of an object that, as far as the journal knows, still exists."""

    digest: str
    content: str
    source: str | None  # The Lookup that returned it, as JSON. None if it was only imported.


class Observation(NamedTuple):
    """A snapshot from a live fetch."""

    snapshot: Snapshot
    source: str | None = None  # The Lookup that returned the object, as JSON.


class Journal:
    """Reads and writes the journal. Any method may raise DatabaseUnavailableError."""

    def __init__(
        self,
        url: str,
        timeout: float = 3.0,
        comparator: ContentComparator | None = None,
        open_mode: OpenMode = "create",
    ) -> None:
        self.database = Database(url, timeout, open_mode)
        self.comparator = comparator or ContentComparator()
        # The version and the filter are replaced together, because threads share this object.
        self._erasure_cache: tuple[int | None, ErasureFilter] = None, ErasureFilter({})

    def observe(
        self, observations: Sequence[Observation], fetch_started: float | None = None
    ) -> int:
        """Store those live snapshots that show a change, and return how many did.

        Whatever was forgotten since `fetch_started`, in seconds since 1970, is left out.
        """
        if not observations:
            return 0
        with self.database.transaction("write") as connection:
            if fetch_started is not None:
                start, now = to_milliseconds(fetch_started), to_milliseconds(time.time())
                recent_erasures = self._load_erasures(connection).select_between(start, now)
                observations = [
                    Observation(filtered, source)
                    for snapshot, source in observations
                    if (filtered := recent_erasures.apply(snapshot))
                ]
            batch = [observation.snapshot for observation in observations]
            writer = TimelineWriter(self.database, connection, self.comparator, batch)
            change_count = sum(
                writer.observe(snapshot, source) for snapshot, source in observations
            )
            writer.save()
        return change_count

    def add(self, batch: Sequence[Snapshot]) -> list[AddOutcome]:
        """Store snapshots of any date, and return what became of each.

        Whatever was forgotten after a snapshot's date is left out of it.
        """
        if not batch:
            return []
        with self.database.transaction("write") as connection:
            erasure_filter = self._load_erasures(connection)
            filtered_batch = [erasure_filter.apply(snapshot) for snapshot in batch]
            remaining = [snapshot for snapshot in filtered_batch if snapshot]
            writer = TimelineWriter(self.database, connection, self.comparator, remaining)
            outcomes: list[AddOutcome] = []
            for original, filtered in zip(batch, filtered_batch, strict=True):
                if filtered is None:
                    outcomes.append("erased")
                    continue
                outcome = writer.add(filtered)
                lost_its_content = original.digest and not filtered.digest
                outcomes.append("erased" if lost_its_content else outcome)
            writer.save()
        return outcomes

    def read_current_state(self, key: str) -> CurrentState | None:
        """Return an object's latest content, or None if it is unknown or gone."""
        with self.database.transaction() as connection:
            row = connection.execute(_SELECT_CURRENT_STATE, {"object_key": key}).first()
        return None if row is None else CurrentState(*row)

    def iter_newest_records(
        self, keys: Sequence[str], limit: int, cutoff: int = NO_CUTOFF
    ) -> Generator[Record, None, None]:
        """Yield up to `limit` of the objects' records that had not ended by `cutoff`, newest first.

        The transaction stays open until the generator is exhausted or closed.
        """
        with self.database.transaction() as connection:
            parameters = {"keys": keys, "max_rows": limit, "cutoff": cutoff}
            yield from map(Record._make, connection.execute(_SELECT_NEWEST_RECORDS, parameters))

    def read_all_records(self, keys: Sequence[str]) -> list[Record]:
        """Return all of the objects' records, ordered by key and then by time."""
        with self.database.transaction() as connection:
            rows = connection.execute(_SELECT_ALL_RECORDS, {"keys": keys, "cutoff": NO_CUTOFF})
            return sorted(map(Record._make, rows), key=lambda record: (record.key, record.start))

    def find_intersecting(self, query: NumberRange, limit: int) -> list[str]:
        """Return the keys of up to `limit` ranges that intersect `query`.

        Those that contain its start come first, the narrowest first. Those that start within it
        follow.
        """
        lowest_key = NumberRange(query.space, query.first, 0).key
        # "." sorts just after "-", so this is above every key of a range that starts at `last`.
        key_bound = NumberRange(query.space, query.last, 0).key.partition("-")[0] + "."
        with self.database.transaction() as connection:
            blocks = query.list_blocks_containing_start()
            candidate_keys = connection.scalars(_SELECT_KEYS_IN_BLOCKS, {"blocks": blocks})
            containing_start = [
                candidate
                for candidate in map(parse_range, candidate_keys)
                if candidate is not None and candidate.first <= query.first <= candidate.last
            ]
            containing_start.sort(key=lambda candidate: candidate.last - candidate.first)
            keys = [candidate.key for candidate in containing_start]
            keys += connection.scalars(
                _SELECT_KEYS_BETWEEN, {"low": lowest_key, "high": key_bound, "max_rows": limit}
            )
        return list(dict.fromkeys(keys))[:limit]

    def iter_key_batches(self) -> Iterator[list[str]]:
        """Yield every key, in order, in batches. No transaction stays open between batches."""
        last_key = ""
        while True:
            query = select(objects.c.key).where(objects.c.key > last_key).order_by(objects.c.key)
            with self.database.transaction() as connection:
                keys = list(connection.scalars(query.limit(_KEYS_PER_BATCH)))
            if not keys:
                return
            last_key = keys[-1]
            yield keys

    def count_records(self) -> int:
        changes = _select_changes(true())
        with self.database.transaction() as connection:
            return connection.execute(select(func.count(changes.c.digest))).scalar_one()

    def count_objects(self) -> int:
        with self.database.transaction() as connection:
            return connection.execute(select(func.count()).select_from(objects)).scalar_one()

    def read_erasures(self) -> ErasureFilter:
        """Return the stored erasures. A journal of format 1 has none."""
        if self.database.get_format() < 2:
            return ErasureFilter({})
        with self.database.transaction() as connection:
            return self._load_erasures(connection)

    def _load_erasures(self, connection: Connection) -> ErasureFilter:
        """Return the stored erasures, from the cache unless they have changed."""
        # Rows are only added and their times only grow, so any change alters the sum.
        version = connection.scalar(select(func.sum(erasures.c.erased)))
        if version != self._erasure_cache[0]:
            erased_at = {row.digest: row.erased for row in connection.execute(select(erasures))}
            self._erasure_cache = version, ErasureFilter(erased_at)
        return self._erasure_cache[1]


class MassClosureError(Exception):
    """A crawl or an import would close suspiciously many records."""

    def __init__(self, gone: int, total: int) -> None:
        super().__init__(f"{gone} of {total} objects seem to be gone, so none was closed")


def check_closure_limit(gone: int, total: int) -> None:
    """Raise MassClosureError if so many are gone that a wrong backend or half a dump is likely."""
    if gone > max(_CLOSURES_ALWAYS_ALLOWED, total * _MAX_CLOSURE_SHARE):
        raise MassClosureError(gone, total)


def _select_changes(key_condition: ColumnElement[bool]) -> Any:
    """Build a subquery of the snapshots whose digest differs from the previous one.

    Each row has `until`, the time of the object's next change, and `age`, which is 1 for its
    latest change. A row with a digest is a record, and one without is a gap.
    """
    previous_digest = func.lag(snapshots.c.digest).over(
        partition_by=snapshots.c.key, order_by=snapshots.c.seen
    )
    rows = select(snapshots, previous_digest.label("previous")).where(key_condition).subquery()
    until = func.lead(rows.c.seen).over(partition_by=rows.c.key, order_by=rows.c.seen)
    age = func.row_number().over(partition_by=rows.c.key, order_by=rows.c.seen.desc())
    return (
        select(rows.c.key, rows.c.seen, rows.c.digest, until.label("until"), age.label("age"))
        .where(rows.c.digest.is_distinct_from(rows.c.previous))
        .subquery()
    )


def _build_records_query(limit: Any) -> Select[Any]:
    """Build the query for the records of `keys` that had not ended by `cutoff`.

    The newest record of every object comes first, so that a limit leaves something of each.
    """
    changes = _select_changes(snapshots.c.key.in_(bindparam("keys", expanding=True)))
    is_retained = or_(changes.c.until.is_(None), changes.c.until > bindparam("cutoff"))
    records = (
        select(changes)
        .where(changes.c.digest.is_not(None), is_retained)
        .order_by(changes.c.age, changes.c.key)
        .limit(limit)
        .subquery()
    )
    is_same_content = (contents.c.key == records.c.key) & (contents.c.digest == records.c.digest)
    return (
        select(records.c.key, records.c.seen, records.c.until, contents.c.content)
        .join_from(records, contents, is_same_content)
        .order_by(records.c.age, records.c.key)
    )


# Statements on the path of a request are built once.
_SELECT_NEWEST_RECORDS = _build_records_query(limit=bindparam("max_rows"))
_SELECT_ALL_RECORDS = _build_records_query(limit=None)
_SELECT_LATEST_DIGEST = (
    select(snapshots.c.digest)
    .where(snapshots.c.key == bindparam("object_key"))
    .order_by(snapshots.c.seen.desc())
    .limit(1)
)
_SELECT_CURRENT_STATE = (
    select(contents.c.digest, contents.c.content, objects.c.source)
    .join_from(contents, objects, objects.c.key == contents.c.key)
    .where(contents.c.key == bindparam("object_key"))
    .where(contents.c.digest == _SELECT_LATEST_DIGEST.scalar_subquery())
)
_SELECT_KEYS_IN_BLOCKS = select(objects.c.key).where(
    objects.c.block.in_(bindparam("blocks", expanding=True))
)
_SELECT_KEYS_BETWEEN = (
    select(objects.c.key)
    .where(objects.c.key >= bindparam("low"), objects.c.key < bindparam("high"))
    .order_by(objects.c.key)
    .limit(bindparam("max_rows"))
)
