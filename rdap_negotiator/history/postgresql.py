"""The PostgreSQL client: connections that have a deadline, and the privileges of their role.

This module needs psycopg, which is an optional dependency.
"""

import logging
import time
from typing import Any, TypeVar

import psycopg
from psycopg.abc import PQGen
from sqlalchemy import URL, Connection, Engine, create_engine, event, text

from rdap_negotiator.history import schema

logger = logging.getLogger("rdap_negotiator")

T = TypeVar("T")

_CONNECT_TIMEOUT_SECONDS = 3
_ROW_PRIVILEGES = ("SELECT", "INSERT", "UPDATE", "DELETE")

_SELECT_SESSION = text("""
    SELECT quote_ident(current_user), quote_ident(current_schema()),
        has_schema_privilege(current_schema(), 'CREATE'),
        current_setting('transaction_read_only')::boolean
""")
_SELECT_TABLES = text("""
    SELECT relname, pg_has_role(relowner, 'USAGE'), (
        SELECT bool_and(has_table_privilege(pg_class.oid, privilege))
        FROM unnest(CAST(:privileges AS text[])) AS privilege
    )
    FROM pg_class WHERE relname = ANY(:names) AND pg_table_is_visible(oid) ORDER BY relname
""")
_SELECT_WRITERS = text("""
    SELECT CASE grantee WHEN 0 THEN 'PUBLIC' ELSE CAST(CAST(grantee AS regrole) AS text) END
    FROM pg_class, aclexplode(coalesce(relacl, acldefault('r', relowner)))
    WHERE pg_class.oid = to_regclass(:name)
    GROUP BY grantee HAVING array_agg(privilege_type) @> CAST(:privileges AS text[])
""")


def create_postgresql_engine(url: URL, max_silence_seconds: float) -> Engine:
    """Return an engine that closes a connection if the server keeps it waiting in silence.

    The server enforces `statement_timeout`, so that is no help when a firewall or a failover has
    cut a connection off. The pool tests each connection before use, and replaces a closed one.
    """
    has_timeout = "connect_timeout" in url.query
    engine = create_engine(
        url.set(drivername="postgresql+psycopg"),
        connect_args={} if has_timeout else {"connect_timeout": _CONNECT_TIMEOUT_SECONDS},
        hide_parameters=True,
        pool_pre_ping=True,
    )

    @event.listens_for(engine, "do_connect")
    def connect(_dialect: Any, _record: Any, args: Any, kwargs: Any) -> _DeadlineConnection:
        connection = _DeadlineConnection.connect(*args, **kwargs)
        connection.max_silence_seconds = max_silence_seconds
        return connection

    return engine


class _DeadlineConnection(psycopg.Connection[Any]):
    """A connection that waits for the server for a limited time."""

    max_silence_seconds: float

    def wait(self, gen: PQGen[T], *args: Any, **kwargs: Any) -> T:
        return super().wait(self._enforce_deadline(gen), *args, **kwargs)

    def _enforce_deadline(self, operation: PQGen[T]) -> PQGen[T]:
        """Drive one of psycopg's operations, which is resumed regularly even with nothing ready."""
        active_at = time.monotonic()
        try:
            awaited = next(operation)
            while True:
                ready = yield awaited
                if not ready and time.monotonic() - active_at > self.max_silence_seconds:
                    break
                awaited = operation.send(ready)
                if ready:
                    active_at = time.monotonic()
        except StopIteration as finished:
            result: T = finished.value
            return result
        self.pgconn.finish()
        reason = f"the database sent nothing for {self.max_silence_seconds:g} s"
        logger.warning("history is replacing a connection: %s", reason)
        raise psycopg.OperationalError(reason)


class RolePrivileges:
    """What the connection's role may do to the journal, according to the system catalogs."""

    def __init__(self, connection: Connection) -> None:
        session = connection.execute(_SELECT_SESSION).one()
        self._role, self._schema, self._may_create, self._is_read_only = session
        parameters = {"names": list(schema.metadata.tables), "privileges": list(_ROW_PRIVILEGES)}
        tables = connection.execute(_SELECT_TABLES, parameters).all()
        self._owns_tables = all(is_owner for _, is_owner, _ in tables)
        self._denied_tables = [name for name, _, may_use in tables if not may_use]

    def explain_denied_use(self) -> str | None:
        """Say why the role cannot read and write the existing tables, or return None if it can."""
        if self._is_read_only:
            return "the database accepts only read-only transactions"
        if self._denied_tables:
            grant = format_grant(self._denied_tables, self._role)
            return f"the role {self._role} cannot read and write the journal; run in psql: {grant}"
        return None

    def explain_denied_migration(self) -> str | None:
        """Say why the role cannot create or migrate the journal, or return None if it can."""
        if self._schema is None:
            return f"the role {self._role} has no usable schema in its search_path"
        if not self._may_create:
            return f"the role {self._role} cannot create tables in the schema {self._schema}"
        if not self._owns_tables:
            return f"the role {self._role} does not own the journal's tables"
        return None


def extend_row_privileges(connection: Connection) -> None:
    """Let each role that reads and writes the journal also use the tables that a migration added.

    Otherwise a migration by an administrator would stop the service from recording.
    """
    parameters = {"name": schema.objects.name, "privileges": list(_ROW_PRIVILEGES)}
    for role in connection.execute(_SELECT_WRITERS, parameters).scalars().all():
        grant = format_grant(list(schema.metadata.tables), role)
        connection.exec_driver_sql(grant, execution_options={"no_parameters": True})


def format_grant(table_names: list[str], role: str) -> str:
    """Return the SQL that lets `role` read and write the rows of these tables."""
    return f"GRANT {', '.join(_ROW_PRIVILEGES)} ON {', '.join(table_names)} TO {role};"
