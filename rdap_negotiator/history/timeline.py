"""Merging a batch of snapshots into their objects' timelines, within one transaction.

An object's timeline is its snapshots in order of time. journal.py explains the rules of the merge.
"""

from bisect import bisect_left, bisect_right, insort
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import Any, Literal

from sqlalchemy import Connection, Select, bindparam, func, select

from rdap_negotiator.history.database import Database
from rdap_negotiator.history.keys import parse_range
from rdap_negotiator.history.schema import INSERT_CONTENT, contents, objects, snapshots
from rdap_negotiator.history.snapshots import ContentComparator, Snapshot

# What became of an imported snapshot. "known": the journal already had it. "conflict": the journal
# has a different state at the same time. "erased": it was left out because it has been forgotten.
AddOutcome = Literal["added", "known", "conflict", "erased"]

# A live snapshot moves to the next free millisecond, so this much is loaded beyond the batch.
_TIE_MARGIN_MS = 1000


def _select_nearby_snapshots() -> Select[Any]:
    """Build the query for the snapshots of `keys` from `first` to `last`, and one on each side."""
    other = snapshots.alias()
    is_same_key = other.c.key == objects.c.key
    first = bindparam("first", type_=snapshots.c.seen.type)
    last = bindparam("last", type_=snapshots.c.seen.type)
    before = select(func.max(other.c.seen)).where(is_same_key, other.c.seen < first)
    after = select(func.min(other.c.seen)).where(is_same_key, other.c.seen > last)
    is_nearby = snapshots.c.seen.between(
        func.coalesce(before.correlate(objects).scalar_subquery(), first),
        func.coalesce(after.correlate(objects).scalar_subquery(), last),
    )
    return (
        select(objects.c.key, objects.c.checked, snapshots.c.seen, snapshots.c.digest)
        .outerjoin_from(objects, snapshots, (snapshots.c.key == objects.c.key) & is_nearby)
        .where(objects.c.key.in_(bindparam("keys", expanding=True)))
    )


_SELECT_NEARBY_SNAPSHOTS = _select_nearby_snapshots()
_SELECT_CONTENTS = select(contents).where(
    contents.c.key.in_(bindparam("keys", expanding=True)),
    # The concatenation keeps SQLite from probing its index with every pair of key and digest.
    contents.c.digest.concat("").in_(bindparam("digests", expanding=True)),
)
_INSERT_OBJECT = "INSERT INTO history_objects (key, block) VALUES (?, ?) ON CONFLICT DO NOTHING"
_INSERT_SNAPSHOT = (
    "INSERT INTO history_sightings (key, seen, digest) VALUES (?, ?, ?) ON CONFLICT (key, seen)"
    " DO UPDATE SET digest = excluded.digest WHERE history_sightings.digest IS NULL"
)
_UPDATE_CHECKED = (
    "UPDATE history_objects SET checked = ?, source = coalesce(?, source, ?) WHERE key = ?"
)


class _Timeline:
    """The part of one object's timeline that is in memory. A digest of None means "gone"."""

    __slots__ = ("_times", "digest_by_time")

    def __init__(self) -> None:
        self.digest_by_time: dict[int, str | None] = {}
        self._times: list[int] = []  # Sorted.

    def set_digest(self, timestamp: int, digest: str | None) -> None:
        if timestamp not in self.digest_by_time:
            insort(self._times, timestamp)
        self.digest_by_time[timestamp] = digest

    def find_previous_digest(self, timestamp: int) -> str | None:
        index = bisect_left(self._times, timestamp)
        return self.digest_by_time[self._times[index - 1]] if index else None

    def find_next(self, timestamp: int) -> tuple[int | None, str | None]:
        """Return the time and digest of the next snapshot. Both are None if there is none."""
        index = bisect_right(self._times, timestamp)
        if index == len(self._times):
            return None, None
        return self._times[index], self.digest_by_time[self._times[index]]


class TimelineWriter:
    """Locks and loads the timelines that a batch touches, and merges the batch into them.

    Call `add` or `observe` for each snapshot of the batch, and then `save`.
    """

    def __init__(
        self,
        database: Database,
        connection: Connection,
        comparator: ContentComparator,
        batch: Sequence[Snapshot],
    ) -> None:
        self._database = database
        self._connection = connection
        self._comparator = comparator
        self._timelines: dict[str, _Timeline] = defaultdict(_Timeline)
        self._checked_at: dict[str, int | None] = {}  # Has every key that is already stored.
        self._contents: dict[tuple[str, str], str] = {}  # By key and digest.
        self._unsaved_snapshots: dict[tuple[str, int], Snapshot] = {}  # By key and time.
        self._unsaved_checks: list[tuple[Any, ...]] = []  # Rows for _UPDATE_CHECKED.
        if batch:
            self._load(batch)

    def add(self, snapshot: Snapshot) -> AddOutcome:
        """Merge an imported snapshot.

        It is kept even if it repeats the previous one, because another may be inserted between.
        """
        timeline = self._timelines[snapshot.key]
        digest_by_time = timeline.digest_by_time
        if snapshot.digest is None and (snapshot.timestamp in digest_by_time or not digest_by_time):
            return "known"
        # A stored "gone" is no conflict: the end of one record is often the start of the next.
        existing_digest = digest_by_time.get(snapshot.timestamp)
        if existing_digest is not None:
            return "known" if self._is_equivalent(snapshot, existing_digest) else "conflict"
        previous_digest = timeline.find_previous_digest(snapshot.timestamp)
        if self._is_equivalent(snapshot, previous_digest):
            self._insert(Snapshot(snapshot.key, snapshot.timestamp, previous_digest))
        else:
            self._insert_change(snapshot, previous_digest)
        return "added"

    def observe(self, snapshot: Snapshot, source: str | None) -> bool:
        """Merge a live snapshot if it shows a change, and return whether it does."""
        key, timestamp = snapshot.key, snapshot.timestamp
        timeline = self._timelines[key]
        while timestamp in timeline.digest_by_time:
            timestamp += 1  # Of two states in one millisecond, the later gets the next.
        snapshot = snapshot._replace(timestamp=timestamp)
        previous_digest = timeline.find_previous_digest(timestamp)
        is_change = not self._is_equivalent(snapshot, previous_digest)
        if is_change:
            self._insert_change(snapshot, previous_digest)
        checked_at = max(timestamp, self._checked_at.get(key) or timestamp)
        # A change replaces the stored source. Otherwise the source only fills an empty column.
        self._unsaved_checks.append((checked_at, source if is_change else None, source, key))
        return is_change

    def save(self) -> None:
        """Write everything that was merged. The caller commits the transaction."""
        new_objects: dict[str, str | None] = {}
        content_rows, snapshot_rows = [], []
        for _, (key, timestamp, digest, content) in sorted(self._unsaved_snapshots.items()):
            if key not in self._checked_at:
                number_range = parse_range(key)
                new_objects[key] = number_range.block if number_range else None
            if content:
                content_rows.append((key, digest, content))
            snapshot_rows.append((key, timestamp, digest))
        execute_many = partial(self._database.execute_many, self._connection)
        execute_many(_INSERT_OBJECT, list(new_objects.items()))
        execute_many(INSERT_CONTENT, content_rows)
        execute_many(_INSERT_SNAPSHOT, snapshot_rows)
        execute_many(_UPDATE_CHECKED, self._unsaved_checks)

    def _insert_change(self, snapshot: Snapshot, previous_digest: str | None) -> None:
        """Insert a snapshot that differs from the previous one."""
        key, timestamp = snapshot.key, snapshot.timestamp
        next_time, next_digest = self._timelines[key].find_next(timestamp)
        checked_at = self._checked_at.get(key)
        if checked_at and timestamp < checked_at and (next_time is None or checked_at < next_time):
            # A later fetch saw the previous state. It was no change then, but now it is one.
            self._insert(Snapshot(key, checked_at, previous_digest))
        elif next_time is not None and self._is_equivalent(snapshot, next_digest):
            snapshot = Snapshot(key, timestamp, next_digest)  # The next record starts earlier.
        self._insert(snapshot)

    def _insert(self, snapshot: Snapshot) -> None:
        key, timestamp, digest, content = snapshot
        self._timelines[key].set_digest(timestamp, digest)
        self._unsaved_snapshots[key, timestamp] = snapshot
        if digest is not None and content is not None:
            self._contents[key, digest] = content

    def _is_equivalent(self, snapshot: Snapshot, digest: str | None) -> bool:
        """Return whether a snapshot shows the same state as the object's content with `digest`."""
        if digest is None or snapshot.content is None or digest == snapshot.digest:
            return digest == snapshot.digest
        if (snapshot.key, digest) not in self._contents:
            self._load_contents({(snapshot.key, digest)})
        stored_content = self._contents[snapshot.key, digest]
        return self._comparator.are_equivalent(snapshot.key, stored_content, snapshot.content)

    def _load(self, batch: Sequence[Snapshot]) -> None:
        keys = list({snapshot.key for snapshot in batch})
        times = [snapshot.timestamp for snapshot in batch]
        self._database.lock_keys(self._connection, keys)
        rows = self._connection.execute(
            _SELECT_NEARBY_SNAPSHOTS,
            {"keys": keys, "first": min(times), "last": max(times) + _TIE_MARGIN_MS},
        )
        for key, checked_at, timestamp, digest in rows:
            self._checked_at[key] = checked_at
            if timestamp is not None:
                self._timelines[key].set_digest(timestamp, digest)
        self._load_contents(
            {
                (snapshot.key, digest)
                for snapshot in batch
                for digest in self._list_differing_neighbors(snapshot)
            }
        )

    def _list_differing_neighbors(self, snapshot: Snapshot) -> list[str]:
        """List the digests of the stored contents that a snapshot may have to be compared with."""
        timeline = self._timelines.get(snapshot.key)
        if timeline is None or snapshot.digest is None:
            return []
        neighbors = (
            timeline.find_previous_digest(snapshot.timestamp),
            timeline.digest_by_time.get(snapshot.timestamp),
            timeline.find_next(snapshot.timestamp)[1],
        )
        return [digest for digest in neighbors if digest and digest != snapshot.digest]

    def _load_contents(self, keys_and_digests: set[tuple[str, str]]) -> None:
        if not keys_and_digests:
            return
        parameters = {
            "keys": list({key for key, _ in keys_and_digests}),
            "digests": [digest for _, digest in keys_and_digests],
        }
        for key, digest, content in self._connection.execute(_SELECT_CONTENTS, parameters):
            self._contents[key, digest] = content
