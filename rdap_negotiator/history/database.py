"""Connections, transactions and locks: everything that differs between SQLite and PostgreSQL."""

import os
import sqlite3
import time
import zlib
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, Literal, NamedTuple

from sqlalchemy import Connection, NullPool, create_engine, event, func, make_url, select
from sqlalchemy.exc import SQLAlchemyError

from rdap_negotiator.history import schema

# On PostgreSQL, many "write" transactions can run at once, and an "exclusive" one makes them all
# wait. SQLite has one writer at a time in either mode. Neither mode blocks a "read".
TransactionMode = Literal["read", "write", "exclusive"]

# "create" makes the journal if there is none, and "update" needs one that exists. "inspect" also
# needs one, and changes nothing, not even its format: every transaction is rolled back.
OpenMode = Literal["create", "update", "inspect"]

_ADVISORY_LOCK_ID = 0x52444150  # "RDAP" in ASCII.
_KEY_LOCK_COUNT = 32  # Keys are hashed to this many PostgreSQL advisory locks.
_WAIT_FOR_READERS_MS = 5000
# The client waits longer than `statement_timeout`, so that a server that is merely slow can say so.
_DEADLINE_MARGIN_SECONDS = 2.0
_INSUFFICIENT_PRIVILEGE = "42501"  # An SQLSTATE.

_MIGRATE_ADVICE = "run `rdap-negotiator history migrate` as the database's administrator"

_POSTGRESQL_VACUUM_ADVICE = (
    "PostgreSQL keeps erased rows in its files until you run: VACUUM (FULL, ANALYZE)"
    " history_objects, history_sightings, history_contents; VACUUM FULL pg_statistic; CHECKPOINT;"
    " Its WAL keeps them until it is recycled, and so do replicas and WAL archives."
)


class DatabaseUnavailableError(Exception):
    """The journal cannot be used at the moment. The message has no stored data and no password."""


class JournalNotFoundError(DatabaseUnavailableError):
    """The database has no journal, and the open mode does not allow creating one."""

    def __init__(self, location: str) -> None:
        super().__init__(f"there is no journal in {location}; check the URL")


class JournalAccess(NamedTuple):
    """The result of `probe_journal`."""

    location: str  # A SQLite file's absolute path, or "the database NAME". Has no password.
    is_reachable: bool
    # What the service would have to do first. None if that could not be determined.
    action: Literal["use", "create", "migrate"] | None
    problem: str | None  # Why it would fail, and the remedy. None if it would succeed.


def probe_journal(url: str, timeout: float = 3.0) -> JournalAccess:
    """Report whether this user or role can use, create or migrate the journal at `url`.

    Nothing is written or created. Raises DatabaseUnavailableError only if `url` is malformed.
    """
    with closing(Database(url, timeout, "inspect")) as database:
        return database.probe()


class Database:
    """The SQLite file or PostgreSQL database that stores the journal.

    It connects and migrates on first use, so that a database that is down does not stop the
    service from starting. Every failure is raised as DatabaseUnavailableError.
    """

    def __init__(self, url: str, timeout: float, open_mode: OpenMode = "create") -> None:
        try:
            parsed_url = make_url(url)
        except (SQLAlchemyError, ValueError):
            raise DatabaseUnavailableError("history.database is not a database URL") from None
        self._open_mode = open_mode
        self._timeout = timeout
        self._max_silence_seconds = timeout + _DEADLINE_MARGIN_SECONDS
        self._format: int | None = None
        self.sqlite_path: str | None = None  # Absolute.
        # What opening the journal found and did.
        self.was_created = False
        self.migrated_from: int | None = None

        if parsed_url.drivername == "sqlite":
            self.location = self.sqlite_path = os.path.abspath(parsed_url.database or "")
            self._engine = create_engine(
                parsed_url.set(database=self.sqlite_path),
                connect_args={"timeout": timeout, "isolation_level": None},
                hide_parameters=True,
            )
            event.listen(self._engine, "connect", _configure_sqlite_connection)
        else:
            from rdap_negotiator.history.postgresql import create_postgresql_engine

            self.location = f"the database {parsed_url.database}"
            self._engine = create_postgresql_engine(parsed_url, self._max_silence_seconds)

    @property
    def _is_sqlite(self) -> bool:
        return self.sqlite_path is not None

    @contextmanager
    def transaction(self, mode: TransactionMode = "read") -> Iterator[Connection]:
        """Run a transaction, and commit it unless the journal is open for inspection only."""
        is_old_format = self.get_format() < schema.get_newest_format()
        with _translate_errors(), self._begin(mode) as connection:
            if mode != "read":
                # A newer release may have migrated the journal since this process opened it.
                schema.read_format(connection)
                if is_old_format:  # Only in a dry run, which rolls the migration back.
                    schema.migrate(connection)
            yield connection
            if self._open_mode == "inspect":
                connection.rollback()

    def get_format(self) -> int:
        """Return the journal's format, opening the journal first if this is its first use.

        Opening migrates the journal, so the format is the newest except in "inspect" mode.
        """
        if self._format is None:
            with _translate_errors():
                self._format = self._open()
        return self._format

    def execute_many(self, connection: Connection, sql: str, rows: list[tuple[Any, ...]]) -> None:
        """Run a statement once for each row. It must suit both databases, with "?" for a value.

        This bypasses SQLAlchemy's statements, which cost more for each row than SQLite itself.
        """
        if rows:
            connection.exec_driver_sql(sql if self._is_sqlite else sql.replace("?", "%s"), rows)

    def lock_keys(self, connection: Connection, keys: Iterable[str]) -> None:
        """Keep other transactions from writing to these objects until this one ends."""
        if self._is_sqlite:
            return  # SQLite has only one writer anyway.
        lock_numbers = sorted({zlib.crc32(key.encode()) % _KEY_LOCK_COUNT for key in keys})
        sql = f"SELECT pg_advisory_xact_lock({_ADVISORY_LOCK_ID}, n) FROM unnest(%s::int[]) AS n"
        connection.exec_driver_sql(sql, (lock_numbers,))

    def probe(self) -> JournalAccess:
        """Do the work of `probe_journal`."""
        if self.sqlite_path is not None:
            return _probe_sqlite(self.sqlite_path, self._timeout)
        from rdap_negotiator.history.postgresql import RolePrivileges

        is_reachable = False
        try:
            with _translate_errors(), self._engine.connect() as connection:
                is_reachable = True
                privileges = RolePrivileges(connection)
                if problem := privileges.explain_denied_use():
                    return JournalAccess(self.location, True, None, problem)
                action = _choose_action(schema.detect_format(connection))
        except DatabaseUnavailableError as error:
            # A server that rejects the role, the password or the database's name was reached.
            is_reachable = is_reachable or "FATAL:" in str(error) or "fe_sendauth" in str(error)
            return JournalAccess(self.location, is_reachable, None, str(error))
        if action != "use" and (reason := privileges.explain_denied_migration()):
            problem = f"{reason}; to {action} the journal, {_MIGRATE_ADVICE}"
        return JournalAccess(self.location, True, action, problem)

    def measure_size(self) -> int:
        """Return the journal's size on disk in bytes, with its indexes."""
        with self.transaction() as connection:
            if self._is_sqlite:
                return sum(map(os.path.getsize, filter(os.path.exists, self._list_sqlite_files())))
            table_sizes = [
                func.pg_total_relation_size(func.to_regclass(table_name))
                for table_name in schema.metadata.tables
            ]
            return sum(filter(None, connection.execute(select(*table_sizes)).one()))

    def vacuum(self) -> str | None:
        """Clear deleted rows from the files. Return what the operator still has to do, if anything.

        SQLite overwrites the rows that it deletes, but not the copies that it left behind when it
        moved a row between pages. Only rewriting the file clears those. PostgreSQL's rewrite
        locks out every reader, so the operator has to choose the time for it.
        """
        if not self._is_sqlite:
            return _POSTGRESQL_VACUUM_ADVICE
        try:
            with _translate_errors():
                self._execute_outside_transaction("VACUUM")
                self._execute_outside_transaction(f"PRAGMA busy_timeout = {_WAIT_FOR_READERS_MS}")
                is_busy = self._execute_outside_transaction("PRAGMA wal_checkpoint(TRUNCATE)")
            if not is_busy:
                return None
            reason = "another program is reading the journal"
        except DatabaseUnavailableError as error:
            reason = str(error)
        return (
            f"Erased rows may still be in {' and '.join(self._list_sqlite_files())}: {reason}."
            " To clear them, run in sqlite3: VACUUM; PRAGMA wal_checkpoint(TRUNCATE);"
        )

    def close(self) -> None:
        self._engine.dispose()

    def _open(self) -> int:
        """Create or migrate the journal as far as the open mode allows, and return its format."""
        if self.sqlite_path is not None and not os.path.exists(self.sqlite_path):
            if self._open_mode != "create":
                raise JournalNotFoundError(self.location)
            # Only the owner may read the file, because it will contain personal data.
            os.close(os.open(self.sqlite_path, os.O_CREAT, 0o600))
        with self._begin("read") as connection:
            stored_format = schema.detect_format(connection)
        if stored_format is None and self._open_mode != "create":
            raise JournalNotFoundError(self.location)
        if stored_format is not None and self._open_mode == "inspect":
            return stored_format
        if self._is_sqlite:
            self._enable_wal()
        if stored_format != schema.get_newest_format():
            self._migrate(stored_format)
        return schema.get_newest_format()

    def _migrate(self, stored_format: int | None) -> None:
        try:
            with self._begin("exclusive") as connection:
                schema.migrate(connection)
                if stored_format is not None and not self._is_sqlite:
                    from rdap_negotiator.history.postgresql import extend_row_privileges

                    extend_row_privileges(connection)
        except SQLAlchemyError as error:
            # Without a usable schema, PostgreSQL reports no lack of privileges, so ask for them.
            if not self._is_sqlite and (problem := self.probe().problem):
                raise DatabaseUnavailableError(problem) from error
            raise
        self.was_created, self.migrated_from = stored_format is None, stored_format

    @contextmanager
    def _begin(self, mode: TransactionMode) -> Iterator[Connection]:
        with self._engine.begin() as connection:
            execute = connection.exec_driver_sql
            if self._is_sqlite:
                execute("BEGIN" if mode == "read" else "BEGIN IMMEDIATE")
            else:
                # SET LOCAL lasts for one transaction, so it also works behind a connection pooler.
                execute(f"SET LOCAL statement_timeout = {round(self._timeout * 1000)}")
                if mode != "read":
                    # If the client has been cut off, the server must release its locks.
                    idle_ms = round(self._max_silence_seconds * 2000)
                    execute(f"SET LOCAL idle_in_transaction_session_timeout = {idle_ms}")
                if mode == "write":
                    execute(f"SELECT pg_advisory_xact_lock_shared({_ADVISORY_LOCK_ID})")
                elif mode == "exclusive":
                    execute(f"SELECT pg_advisory_xact_lock({_ADVISORY_LOCK_ID})")
            yield connection

    def _enable_wal(self) -> None:
        """Switch SQLite to write-ahead logging.

        SQLite does not wait for the lock that this needs, so workers that start together retry.
        """
        deadline = time.monotonic() + self._timeout
        while True:
            try:
                self._execute_outside_transaction("PRAGMA journal_mode = WAL")
                return
            except SQLAlchemyError as error:
                if "locked" not in str(error) or time.monotonic() > deadline:
                    raise
                time.sleep(0.02)

    def _execute_outside_transaction(self, sql: str) -> Any:
        """Run a statement, and return the first value of its result if it has one."""
        with self._engine.connect() as connection:
            result = connection.exec_driver_sql(sql)
            return result.scalar() if result.returns_rows else None

    def _list_sqlite_files(self) -> list[str]:
        return [f"{self.sqlite_path}", f"{self.sqlite_path}-wal"]


def _choose_action(stored_format: int | None) -> Literal["use", "create", "migrate"]:
    if stored_format is None:
        return "create"
    return "use" if stored_format == schema.get_newest_format() else "migrate"


def _probe_sqlite(path: str, timeout: float) -> JournalAccess:
    folder = os.path.dirname(path)
    if not os.path.isdir(folder):
        return JournalAccess(path, False, None, f"{path} cannot be created; check its folder")
    stored_format = None
    if os.path.exists(path):
        # A read-only connection would create the -wal and -shm files, and an immutable one ignores
        # them. If they are absent, the main file has all the data.
        option = "mode=ro" if os.path.exists(f"{path}-wal") else "immutable=1"
        uri = f"{Path(path).as_uri()}?{option}"
        engine = create_engine(
            "sqlite://",
            creator=lambda: sqlite3.connect(uri, timeout=timeout, uri=True),
            poolclass=NullPool,
        )
        try:
            with _translate_errors(), engine.connect() as connection:
                stored_format = schema.detect_format(connection)
        except DatabaseUnavailableError as error:
            return JournalAccess(path, True, None, f"{path}: {error}")
    # SQLite keeps its write-ahead log beside the journal, so the folder must be writable too.
    denied = [it for it in (path, folder) if os.path.exists(it) and not os.access(it, os.W_OK)]
    problem = f"this user cannot write to {denied[0]}" if denied else None
    return JournalAccess(path, True, _choose_action(stored_format), problem)


@contextmanager
def _translate_errors() -> Iterator[None]:
    """Raise any database error as DatabaseUnavailableError.

    Only the first line of the driver's message is kept, because the rest may quote stored data.
    """
    try:
        yield
    except (SQLAlchemyError, sqlite3.Error, schema.FormatTooNewError, OSError) as error:
        cause = getattr(error, "orig", None) or error
        reason = str(cause).partition("\n")[0]
        if getattr(cause, "sqlstate", None) == _INSUFFICIENT_PRIVILEGE:
            reason += f"; {_MIGRATE_ADVICE}, and then the GRANT that it prints"
        raise DatabaseUnavailableError(reason) from error


def _configure_sqlite_connection(connection: sqlite3.Connection, _pool_record: Any) -> None:
    connection.execute("PRAGMA secure_delete = ON")
    connection.execute("PRAGMA cache_size = -16000")  # In KiB: room for the pages of one batch.
