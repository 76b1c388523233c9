"""Queries across the journal's objects, for the commands and the fetcher."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, and_, case, func, null, select

from rdap_negotiator.history.journal import Journal
from rdap_negotiator.history.schema import contents, objects, snapshots
from rdap_negotiator.rdap.routes import LOOKUP_KINDS


class ObjectCount(NamedTuple):
    """How many objects of one kind the journal has, and how many of those still exist."""

    total: int
    present: int


class JournalStatus(NamedTuple):
    """The figures that `history status` prints."""

    format: int
    objects_by_kind: dict[str, ObjectCount]
    record_count: int
    erasure_count: int
    size_in_bytes: int
    oldest_snapshot: int | None
    newest_snapshot: int | None  # Includes fetches that showed no change.


class KnownObject(NamedTuple):
    """What `crawl --known` needs in order to fetch an object again."""

    key: str
    is_present: bool
    last_seen: int
    source: str | None
    content: str | None  # Only for an entity with no source, whose exact handle is needed.


def _select_latest(column: Any, *conditions: ColumnElement[bool]) -> Any:
    """Build a subquery for a column of each object's latest snapshot that meets the conditions."""
    return (
        select(column)
        .where(snapshots.c.key == objects.c.key, *conditions)
        .correlate(objects)
        .order_by(snapshots.c.seen.desc())
        .limit(1)
        .scalar_subquery()
    )


def _has_kind(kind: str) -> ColumnElement[bool]:
    return and_(objects.c.key > kind, objects.c.key < kind + "~")


_IS_PRESENT = _select_latest(snapshots.c.digest).is_not(None)


def read_status(journal: Journal) -> JournalStatus:
    journal_format = journal.database.get_format()
    counts = select(func.count(), func.count().filter(_IS_PRESENT)).select_from(objects)
    time_range = select(func.min(snapshots.c.seen), func.max(snapshots.c.seen))
    with journal.database.transaction() as connection:
        objects_by_kind = {
            kind: ObjectCount(*connection.execute(counts.where(_has_kind(kind))).one())
            for kind in LOOKUP_KINDS
        }
        oldest, newest = connection.execute(time_range).one()
        if journal_format > 1 and newest is not None:
            newest = max(newest, connection.scalar(select(func.max(objects.c.checked))) or newest)
    return JournalStatus(
        format=journal_format,
        objects_by_kind=objects_by_kind,
        record_count=journal.count_records(),
        erasure_count=len(journal.read_erasures().erased_at),
        size_in_bytes=journal.database.measure_size(),
        oldest_snapshot=oldest,
        newest_snapshot=newest,
    )


def iter_known_objects(journal: Journal, keys: Sequence[str]) -> Iterator[KnownObject]:
    last_digest = _select_latest(snapshots.c.digest, snapshots.c.digest.is_not(None))
    last_content = (
        select(contents.c.content)
        .where(contents.c.key == objects.c.key, contents.c.digest == last_digest)
        .correlate(objects)
        .scalar_subquery()
    )
    query = select(
        objects.c.key,
        _IS_PRESENT,
        _select_latest(snapshots.c.seen),
        objects.c.checked if journal.database.get_format() > 1 else null(),
        objects.c.source,
        case((_has_kind("entity") & objects.c.source.is_(None), last_content)),
    ).where(objects.c.key.in_(keys))
    with journal.database.transaction() as connection:
        rows = connection.execute(query).all()
    for key, is_present, seen, checked, source, content in rows:
        last_seen = max(seen or 0, checked or 0)
        yield KnownObject(key, is_present, last_seen, source=source, content=content)


def find_present_before(journal: Journal, keys: Sequence[str], timestamp: int) -> list[str]:
    """Return those of the keys whose objects had an open record just before `timestamp`."""
    was_present = _select_latest(snapshots.c.digest, snapshots.c.seen < timestamp).is_not(None)
    query = select(objects.c.key).where(objects.c.key.in_(keys), was_present)
    with journal.database.transaction() as connection:
        return list(connection.scalars(query))


def find_control_objects(journal: Journal, key: str) -> list[str]:
    """Return the keys of up to three other objects that the backend should still serve.

    They are the last, the first and the next one, because neighbors are often deleted together.
    """
    other = select(objects.c.key).where(objects.c.key != key, _IS_PRESENT).limit(1)
    queries = [
        other.order_by(objects.c.key.desc()),
        other.order_by(objects.c.key),
        other.where(objects.c.key > key).order_by(objects.c.key),
    ]
    with journal.database.transaction() as connection:
        return list(dict.fromkeys(filter(None, map(connection.scalar, queries))))
