"""The journal's database: privileges, `history migrate`, and connections that go silent."""

import select
import socket
import socketserver
import threading
import time
from contextlib import closing, suppress

import psycopg
import pytest
from click.testing import CliRunner
from sqlalchemy import make_url

from rdap_negotiator.cli import main
from rdap_negotiator.history import database as database_module
from rdap_negotiator.history.database import Database, DatabaseUnavailableError, probe_journal
from rdap_negotiator.json import exact
from tests.history.support import FakeRegistry
from tests.support.samples import domain
from tests.support.sockets import free_port

only_postgresql = pytest.mark.parametrize("new_database", ["postgresql"], indirect=True)


def run_history(*arguments, url, stdin=None):
    return CliRunner().invoke(main, ["history", *arguments, "--database", url], input=stdin)


def import_domain(url, *options):
    dump = exact.dumps(domain())
    return run_history("import", "-", "--date", "2024-01-01", *options, url=url, stdin=dump)


def execute(url, sql):
    with psycopg.connect(url, autocommit=True) as connection:
        connection.execute(sql)


def create_format_1_journal(url):
    run_history("migrate", url=url)
    execute(
        url,
        "DROP TABLE history_erasures, history_crawls; ALTER TABLE history_objects DROP checked;"
        " UPDATE history_meta SET value = 1 WHERE name = 'format'",
    )


def summarize(url):
    access = probe_journal(url)
    return access.is_reachable, access.action, access.problem


@pytest.fixture
def service_role(database):
    """The name and the URL of a role that has no privileges in the database."""
    name = f"service_{make_url(database).database}"
    execute(database, f"CREATE ROLE {name} LOGIN; REVOKE CREATE ON SCHEMA public FROM PUBLIC")
    return name, database.replace("tests@", f"{name}@")


def test_probing_sqlite_creates_and_changes_no_file(sqlite_url, tmp_path):
    assert summarize(sqlite_url) == (True, "create", None)
    assert list(tmp_path.iterdir()) == []
    assert run_history("migrate", url=sqlite_url).exit_code == 0
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert summarize(sqlite_url) == (True, "use", None)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_probing_sqlite_sees_what_a_running_service_has_not_checkpointed(sqlite_url):
    with closing(Database(sqlite_url, 3)) as database:
        database.get_format()
        assert summarize(sqlite_url) == (True, "use", None)


def test_probing_reports_a_database_that_cannot_be_used(tmp_path):
    (tmp_path / "notes.db").write_text("This is no database. " * 10)
    assert "not a database" in probe_journal(f"sqlite:///{tmp_path}/notes.db").problem
    for url in (f"sqlite:///{tmp_path}/absent/h.db", f"postgresql://127.0.0.1:{free_port()}/h"):
        access = probe_journal(url)
        assert (access.is_reachable, bool(access.problem)) == (False, True)


@only_postgresql
def test_a_server_that_rejects_the_role_is_reachable(database):
    access = probe_journal(database.replace("tests@", "nobody:secret@"))
    assert access.is_reachable
    assert "nobody" in access.problem
    assert "secret" not in str(access)


@only_postgresql
def test_after_migrate_the_privileges_on_rows_are_enough(database, service_role, caplog):
    role, url = service_role
    assert summarize(database) == (True, "create", None)
    assert summarize(url)[:2] == (True, "create")
    assert "rdap-negotiator history migrate" in probe_journal(url).problem
    assert "rdap-negotiator history migrate" in import_domain(url).stderr

    FakeRegistry(url).look_up_on_day(1, "/domain/oak.example", domain())
    assert "rdap-negotiator history migrate" in caplog.text

    grant = run_history("migrate", url=database).stdout.splitlines()[-1]
    grant = grant.replace("service_role", role)
    assert probe_journal(url).problem.endswith(grant)
    assert "rdap-negotiator history migrate" in import_domain(url).stderr

    execute(database, grant)
    assert summarize(url) == (True, "use", None)
    assert import_domain(url).stdout.startswith("1 added")
    registry = FakeRegistry(url)
    registry.look_up_on_day(1, "/domain/ash.example", domain(ldhName="ash.example"))
    assert len(registry.get_history("/domain/ash.example")["records"]) == 1
    for command in ("status", "export", "migrate", "prune --before 2020-01-01"):
        assert run_history(*command.split(), url=url).exit_code == 0
    assert run_history("forget", f"domain/{domain()['ldhName']}", url=url).exit_code == 0

    execute(database, f"ALTER ROLE {role} SET default_transaction_read_only = on")
    assert "read-only" in probe_journal(url).problem


@only_postgresql
@pytest.mark.parametrize(
    "grant",
    [
        "GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO {}",
        "REASSIGN OWNED BY owner_{0} TO {0}",
    ],
    ids=["rows", "owner"],
)
def test_a_role_that_used_an_older_journal_can_use_it_after_a_migration(
    database, service_role, grant
):
    role, url = service_role
    create_format_1_journal(database)
    execute(database, f"CREATE ROLE owner_{role}; CREATE ROLE reader_{role} LOGIN")
    for table in ("meta", "objects", "sightings", "contents"):
        execute(database, f"ALTER TABLE history_{table} OWNER TO owner_{role}")
    execute(database, grant.format(role))
    execute(database, f"GRANT SELECT ON ALL TABLES IN SCHEMA public TO reader_{role}")
    assert [run_history(it, url=url).exit_code for it in ("status", "export")] == [0, 0]
    assert "rdap-negotiator history migrate" in import_domain(url).stderr

    run_history("migrate", url=database)
    assert summarize(url) == (True, "use", None)
    assert import_domain(url).stdout.startswith("1 added")
    with pytest.raises(psycopg.errors.InsufficientPrivilege):
        execute(url.replace(f"{role}@", f"reader_{role}@"), "SELECT FROM history_erasures")


@only_postgresql
def test_only_the_owner_can_migrate_an_older_journal(database, service_role):
    role, url = service_role
    create_format_1_journal(database)
    execute(
        database,
        f"GRANT ALL ON ALL TABLES IN SCHEMA public TO {role}; GRANT ALL ON SCHEMA public TO {role}",
    )
    assert summarize(database) == (True, "migrate", None)
    assert "does not own" in probe_journal(url).problem
    with (
        closing(Database(url, 3)) as service_database,
        pytest.raises(DatabaseUnavailableError, match="rdap-negotiator history migrate"),
    ):
        service_database.get_format()
    assert "from format 1 to 2" in run_history("migrate", url=database).stdout


def test_commands_name_the_sqlite_file_and_say_when_they_create_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    url, path = "sqlite:///history.db", tmp_path / "history.db"
    assert str(path) in run_history("status", url=url).stderr
    assert import_domain(url, "--dry-run").stderr == f"Would create a new journal in {path}\n"
    assert import_domain(url).stderr == f"Created a new journal in {path}\n"
    assert import_domain(url).stderr == f"Using the journal in {path}\n"
    for command in ("status", "export", "migrate", "prune --before 2020-01-01", "forget entity/X"):
        assert f"Using the journal in {path}\n" in run_history(*command.split(), url=url).stderr


def test_forgetting_something_unknown_says_that_the_erasure_is_recorded(sqlite_url):
    run_history("migrate", url=sqlite_url)
    assert (
        "would be recorded" in run_history("forget", "entity/X", "--dry-run", url=sqlite_url).stderr
    )
    assert "the erasure is recorded" in run_history("forget", "entity/X", url=sqlite_url).stderr
    assert "erasures:        1" in run_history("status", url=sqlite_url).stdout


@pytest.fixture
def relay(database):
    """A TCP relay to PostgreSQL. `silence()` makes it discard all data on its open connections."""
    target, open_sockets, silent_sockets = make_url(database), set(), set()

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            client = self.request
            open_sockets.add(client)
            with suppress(OSError), socket.create_connection((target.host, target.port)) as server:
                while True:
                    source = select.select([client, server], [], [])[0][0]
                    if data := source.recv(65536):
                        if client not in silent_sockets:
                            (server if source is client else client).sendall(data)
                    elif client in silent_sockets and source is client:
                        while server.recv(65536):  # The server must not learn of the close.
                            pass
                        return
                    else:
                        return

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        server.daemon_threads = True
        server.url = str(target.set(port=server.server_address[1]))
        server.silence = lambda: silent_sockets.update(open_sockets)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@only_postgresql
def test_a_silent_connection_is_replaced_and_its_locks_are_released(relay, monkeypatch, caplog):
    monkeypatch.setattr(database_module, "_DEADLINE_MARGIN_SECONDS", 0)
    run_history("migrate", url=relay.url)
    with closing(Database(relay.url, 0.4)) as database:
        database.get_format()
        relay.silence()
        with database.transaction() as connection:
            assert connection.exec_driver_sql("SELECT 1").scalar() == 1
        assert "history is replacing a connection: the database sent nothing" in caplog.text

        with (
            pytest.raises(DatabaseUnavailableError, match="sent nothing"),
            database.transaction("exclusive"),
        ):
            relay.silence()
        time.sleep(0.3)
        with database.transaction("exclusive") as connection:
            assert connection.exec_driver_sql("SELECT 1").scalar() == 1
