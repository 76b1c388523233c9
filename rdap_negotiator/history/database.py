"""Connections and transactions: all that differs between SQLite and PostgreSQL."""

import os
import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal

from sqlalchemy import Connection, Table, create_engine, event, make_url
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import SQLAlchemyError

from rdap_negotiator.history import schema

Mode = Literal["read", "add", "erase"]

_LOCK = 0x52444150  # "RDAP", as a PostgreSQL advisory lock


class UnavailableError(Exception):
    """The journal cannot be used just now. The message holds no stored data and no password."""


class Database:
    def __init__(self, url: str, timeout: float) -> None:
        """Connects, and migrates, on first use: an absent database must not stop a start."""
        try:
            parsed = make_url(url)
        except (SQLAlchemyError, ValueError):
            raise UnavailableError("history.database is no database URL") from None
        self._file = parsed.database if parsed.drivername == "sqlite" else None
        self._timeout = timeout
        arguments: dict[str, Any] = {"timeout": timeout, "isolation_level": None}
        if self._file is None:
            parsed = parsed.set(drivername="postgresql+psycopg")
            arguments = {} if "connect_timeout" in parsed.query else {"connect_timeout": 3}
        self._engine = create_engine(
            parsed, connect_args=arguments, hide_parameters=True, pool_pre_ping=self._file is None
        )
        if self._file is not None:
            event.listen(self._engine, "connect", _prepare_sqlite)
        self._is_ready = False

    def insert(self, table: Table) -> sqlite.Insert | postgresql.Insert:
        return postgresql.insert(table) if self._file is None else sqlite.insert(table)

    @contextmanager
    def transaction(self, mode: Mode = "read") -> Iterator[Connection]:
        """Many may add at once; one who erases keeps them waiting."""
        with _as_unavailable():
            if not self._is_ready:
                self._prepare()
            with self._begin(mode) as connection:
                yield connection

    def check(self) -> None:
        """Raises UnavailableError if the journal could not be used. Changes nothing."""
        if self._file is None or os.path.exists(self._file):
            with _as_unavailable(), self._begin("read") as connection:
                schema.stored_format(connection)
        elif not os.access(os.path.dirname(self._file) or ".", os.W_OK):
            raise UnavailableError(f"{self._file} cannot be created; check its folder")

    @contextmanager
    def _begin(self, mode: Mode) -> Iterator[Connection]:
        with self._engine.begin() as connection:
            run = connection.exec_driver_sql
            if self._file is not None:
                run("BEGIN" if mode == "read" else "BEGIN IMMEDIATE")
            else:
                # Set for the transaction alone, which also works behind a connection pooler.
                run(f"SET LOCAL statement_timeout = {round(self._timeout * 1000)}")
                if mode != "read":
                    run(f"SELECT pg_advisory_xact_lock{'_shared' * (mode == 'add')}({_LOCK})")
            yield connection

    def _prepare(self) -> None:
        if self._file is not None and not os.path.exists(self._file):
            os.close(os.open(self._file, os.O_CREAT, 0o600))  # It will hold personal data.
        with self._begin("read") as connection:
            found = schema.stored_format(connection)
        if self._file is not None:
            self._switch_to_wal()
        if found != schema.newest_format():
            with self._begin("erase") as connection:
                schema.migrate(connection)
        self._is_ready = True

    def _switch_to_wal(self) -> None:
        """SQLite does not wait for the lock that this takes, so workers starting together must."""
        deadline = time.monotonic() + self._timeout
        while True:
            try:
                return self._pragma("journal_mode = WAL")
            except SQLAlchemyError as error:
                if "locked" not in str(error) or time.monotonic() > deadline:
                    raise
                time.sleep(0.02)

    def scrub(self) -> None:
        """Erased rows also stand in SQLite's write-ahead log, until that is emptied."""
        if self._file is not None:
            self._pragma("wal_checkpoint(TRUNCATE)")

    def _pragma(self, pragma: str) -> None:
        with self._engine.connect() as connection:
            connection.exec_driver_sql(f"PRAGMA {pragma}")

    def close(self) -> None:
        self._engine.dispose()


@contextmanager
def _as_unavailable() -> Iterator[None]:
    try:
        yield
    except (SQLAlchemyError, sqlite3.Error, schema.NewerSchemaError, OSError) as error:
        reason = str(getattr(error, "orig", None) or error).partition("\n")[0]
        raise UnavailableError(reason) from error


def _prepare_sqlite(connection: sqlite3.Connection, _: Any) -> None:
    connection.execute("PRAGMA secure_delete = ON")
