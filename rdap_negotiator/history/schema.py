"""The journal's tables, and the migrations between its formats.

journal.py explains how the tables are used. Their names and columns are a stored format, so they
change only with a migration. Times are milliseconds since 1970.
"""

from collections.abc import Callable

from sqlalchemy import (
    BigInteger,
    Column,
    Connection,
    LargeBinary,
    MetaData,
    Table,
    Text,
    insert,
    inspect,
    select,
    update,
)

# Text that is compared byte by byte, so that a range of keys is a range of addresses.
_BYTEWISE_TEXT = Text().with_variant(Text(collation="C"), "postgresql")

metadata = MetaData()

meta = Table(
    "history_meta",
    metadata,
    Column("name", _BYTEWISE_TEXT, primary_key=True),  # "format", or "pruned" for the last prune.
    Column("value", BigInteger, nullable=False),
)
objects = Table(
    "history_objects",
    metadata,
    Column("key", _BYTEWISE_TEXT, primary_key=True),
    Column("block", _BYTEWISE_TEXT, index=True),  # Networks and autnums: see NumberRange.block.
    Column("source", Text),  # The Lookup that last showed a change, as JSON. Null if imported.
    Column("checked", BigInteger),  # When a fetch last showed the object's state.
    sqlite_with_rowid=False,
)
snapshots = Table(
    "history_sightings",
    metadata,
    Column("key", _BYTEWISE_TEXT, primary_key=True),
    Column("seen", BigInteger, primary_key=True),
    Column("digest", _BYTEWISE_TEXT),  # Null if the object was gone.
    sqlite_with_rowid=False,
)
contents = Table(
    "history_contents",
    metadata,
    Column("key", _BYTEWISE_TEXT, primary_key=True),
    Column("digest", _BYTEWISE_TEXT, primary_key=True),
    Column("content", Text, nullable=False),
)
erasures = Table(
    "history_erasures",
    metadata,
    Column("digest", _BYTEWISE_TEXT, primary_key=True),  # Of a key or an email: see erasure.py.
    Column("erased", BigInteger, nullable=False),
    sqlite_with_rowid=False,
)
crawls = Table(
    "history_crawls",
    metadata,
    Column("digest", _BYTEWISE_TEXT, primary_key=True),  # Of an unfinished crawl's list.
    Column("saved", BigInteger, nullable=False),
    Column("done", LargeBinary, nullable=False),  # See crawl.Checkpoint.
)

# For Database.execute_many. Both recording and erasure add contents.
INSERT_CONTENT = (
    "INSERT INTO history_contents (key, digest, content) VALUES (?, ?, ?) ON CONFLICT DO NOTHING"
)

_SELECT_FORMAT = select(meta.c.value).where(meta.c.name == "format")


class FormatTooNewError(Exception):
    """A newer release has migrated the journal to a format that this one cannot read."""


def _migrate_to_format_2(connection: Connection) -> None:
    """Add a column and two tables.

    Nothing is rewritten, so this is quick at any size, and workers of format 1 can keep running.
    """
    connection.exec_driver_sql("ALTER TABLE history_objects ADD COLUMN checked BIGINT")
    metadata.create_all(connection, [erasures, crawls])


# The first step takes a journal from format 1 to 2, and so on. A new journal needs none of them.
MIGRATIONS: list[Callable[[Connection], None]] = [_migrate_to_format_2]


def get_newest_format() -> int:
    return len(MIGRATIONS) + 1


def detect_format(connection: Connection) -> int | None:
    """Return the journal's format, or None if there is no journal. Raises FormatTooNewError."""
    return read_format(connection) if inspect(connection).has_table(meta.name) else None


def read_format(connection: Connection) -> int:
    """Return the format of a journal that is known to exist. Raises FormatTooNewError."""
    stored_format: int = connection.execute(_SELECT_FORMAT).scalar_one()
    if stored_format > get_newest_format():
        raise FormatTooNewError(
            f"the journal has format {stored_format}, and this release reads up to"
            f" {get_newest_format()}; upgrade rdap-negotiator"
        )
    return stored_format


def migrate(connection: Connection) -> None:
    """Create the journal, or bring it to the newest format. Needs an exclusive transaction."""
    stored_format, newest_format = detect_format(connection), get_newest_format()
    if stored_format is None:
        metadata.create_all(connection)
        rows = [{"name": "format", "value": newest_format}, {"name": "pruned", "value": 0}]
        connection.execute(insert(meta), rows)
        return
    for step in MIGRATIONS[stored_format - 1 :]:
        step(connection)
    connection.execute(update(meta).where(meta.c.name == "format").values(value=newest_format))
