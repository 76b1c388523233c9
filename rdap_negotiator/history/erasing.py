"""Taking things out of the journal: by age, and on request."""

from collections.abc import Sequence
from itertools import groupby

from sqlalchemy import Connection, delete, exists, func, select, update

from rdap_negotiator.history.journal import Journal
from rdap_negotiator.history.schema import contents, meta, objects, sightings
from rdap_negotiator.history.sightings import without_entity

DAY = 86_400_000  # milliseconds


def prune(journal: Journal, keys: Sequence[str], cutoff: int) -> int:
    """Erase the objects' records that had ended by `cutoff`. Returns how many."""
    erased = 0
    with journal.database.transaction("erase") as connection:
        old = select(sightings).where(sightings.c.key.in_(keys), sightings.c.seen <= cutoff)
        rows = connection.execute(old.order_by(sightings.c.key, sightings.c.seen)).all()
        for key, its_rows in groupby(rows, lambda row: row.key):
            runs = [next(run) for _, run in groupby(its_rows, lambda row: row.digest)]
            # The last run is what held at the cutoff; it stays whole, unless it is a gap.
            is_gone = runs[-1].digest is None
            if len(runs) > 1 or is_gone:
                before = cutoff + 1 if is_gone else runs[-1].seen
                ended = (sightings.c.key == key) & (sightings.c.seen < before)
                connection.execute(delete(sightings).where(ended))
                _drop_unused(connection, key)
                erased += sum(run.digest is not None for run in runs[:-1])
    return erased


def claim_daily_prune(journal: Journal, now: int) -> bool:
    """True for one process a day, among all that share the journal."""
    with journal.database.transaction("add") as connection:
        due = update(meta).where(meta.c.name == "pruned", meta.c.value <= now - DAY)
        return connection.execute(due.values(value=now)).rowcount == 1


def forget(journal: Journal, key: str) -> bool:
    """Erase every record of an object. Returns whether there was any."""
    with journal.database.transaction("erase") as connection:
        count = connection.execute(delete(sightings).where(sightings.c.key == key)).rowcount
        _drop_unused(connection, key)
    return count > 0


def forget_embedded(journal: Journal, keys: Sequence[str], entity: str) -> int:
    """Erase an entity from the records of other objects. Returns in how many it stood."""
    changed = 0
    handle = entity.partition("/")[2]
    with journal.database.transaction("erase") as connection:
        for key, digest, content in connection.execute(
            select(contents).where(contents.c.key.in_(keys))
        ).all():
            # Most contents cannot hold the handle, and need not be parsed.
            is_literal = content.isascii() and "\\" not in handle and '"' not in handle
            if (is_literal and handle not in content.lower()) or not (
                erased := without_entity(content, entity)
            ):
                continue
            row = {"key": key, "digest": erased[0], "content": erased[1]}
            connection.execute(journal.database.insert(contents).on_conflict_do_nothing(), row)
            its = (sightings.c.key == key) & (sightings.c.digest == digest)
            connection.execute(update(sightings).where(its).values(digest=erased[0]))
            _drop_unused(connection, key)
            changed += 1
    return changed


def _drop_unused(connection: Connection, key: str) -> None:
    its = sightings.c.key == key
    is_used = exists().where(its, sightings.c.digest == contents.c.digest)
    connection.execute(delete(contents).where(contents.c.key == key, ~is_used))
    if not connection.scalar(select(func.count(sightings.c.digest)).where(its)):
        connection.execute(delete(sightings).where(its))
        connection.execute(delete(objects).where(objects.c.key == key))
