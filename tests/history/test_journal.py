"""The journal under concurrent writers, kills, stalls, a full disk and other formats."""

import itertools
import subprocess
import sys
from contextlib import closing

import pytest
from sqlalchemy import text
from werkzeug.test import Client

from rdap_negotiator.history import schema
from rdap_negotiator.history.database import DatabaseUnavailableError
from rdap_negotiator.history.journal import Journal, Observation
from rdap_negotiator.history.snapshots import build_snapshot
from tests.history.support import day, read_export, summarize_records
from tests.support.processes import run_cli
from tests.support.samples import domain
from tests.support.sockets import wait_for

PATH = "/domain/oak.example"

# A coarse clock, so that writers often collide in one millisecond.
WRITER_SCRIPT = """
import random, sys, time
from rdap_negotiator.history.journal import Journal, Observation
from rdap_negotiator.history.snapshots import Snapshot, build_snapshot
journal, rng = Journal(sys.argv[1], 60), random.Random(sys.argv[2])
for _ in range(int(sys.argv[3])):
    now, name, status = int(time.time() * 20) * 50, rng.choice("ab"), rng.randrange(4)
    document = {"objectClassName": "domain", "ldhName": name, "status": status}
    snapshot = build_snapshot(document, now) if status else Snapshot("domain/" + name, now)
    journal.observe([Observation(snapshot)])
    print(flush=True)
"""


def start_writers(database, count, writes):
    command = [sys.executable, "-c", WRITER_SCRIPT, database]
    return [
        subprocess.Popen([*command, str(seed), str(writes)], stdout=subprocess.PIPE)
        for seed in range(count)
    ]


def run_sql(database, statement):
    journal = Journal(database)
    with closing(journal.database), journal.database.transaction("write") as connection:
        result = connection.execute(text(statement))
        return result.all() if result.returns_rows else None


def assert_consistent(database):
    export_lines = read_export(database)
    journal = Journal(database)
    records = journal.read_all_records(["domain/a", "domain/b"])
    journal.database.close()
    assert len(export_lines) == len(records) > 10
    assert all(record.end is None or record.start < record.end for record in records)
    for earlier, later in itertools.pairwise(records):
        if earlier.key == later.key:
            assert earlier.end <= later.start
            assert earlier.end < later.start or earlier.content != later.content
    orphans = "SELECT * FROM history_sightings LEFT JOIN history_contents USING (key, digest)"
    assert run_sql(database, orphans + " WHERE digest IS NOT NULL AND content IS NULL") == []


@pytest.mark.slow
def test_writers_that_start_together_on_an_empty_database_stay_consistent(database):
    for writer in start_writers(database, 4, 100):
        writer.communicate(timeout=120)
        assert writer.returncode == 0
    assert_consistent(database)


@pytest.mark.slow
def test_sigkill_during_writes_leaves_a_consistent_journal(database):
    for _ in range(2):
        for writer in start_writers(database, 2, 20_000):
            with writer:
                assert writer.stdout.read(40) == b"\n" * 40
                writer.kill()
    assert_consistent(database)
    if database.startswith("sqlite"):
        assert run_sql(database, "PRAGMA integrity_check") == [("ok",)]
        assert run_sql(database, "PRAGMA journal_mode") == [("wal",)]


def test_a_stalled_database_delays_no_lookup(registry, database):
    registry.objects[PATH] = domain()
    journal = Journal(database)
    with (
        registry.open_negotiator() as negotiator,
        closing(journal.database),
        journal.database.transaction("exclusive"),
    ):
        Client(negotiator).get(PATH)
        # The anonymous fetch is done, and its write is blocked.
        wait_for(lambda: len(registry.requests) == 2)
        assert {Client(negotiator).get(PATH).status_code for _ in range(20)} == {200}
    assert registry.get_history(PATH)


def test_a_full_database_drops_the_write_and_keeps_what_it_has(tmp_path):
    journal = Journal(f"sqlite:///{tmp_path}/h.db")
    journal.observe([Observation(build_snapshot(domain(), 1))])
    with journal.database.transaction() as connection:
        connection.exec_driver_sql("PRAGMA max_page_count = 1")
    with pytest.raises(DatabaseUnavailableError, match="full"):
        journal.observe([Observation(build_snapshot(domain(port43="x" * 100_000), 2))])
    assert [
        (record.start, record.end) for record in journal.read_all_records(["domain/oak.example"])
    ] == [(1, None)]
    journal.database.close()


@pytest.mark.slow
def test_an_older_journal_migrates_and_a_newer_one_is_refused_untouched(
    registry, database, monkeypatch
):
    registry.look_up_on_day(1, PATH, domain(status="a"))

    def step(connection):
        connection.execute(text("ALTER TABLE history_objects ADD COLUMN later TEXT"))

    steps = [*schema.MIGRATIONS, step]
    with monkeypatch.context() as newer_release:
        newer_release.setattr(schema, "MIGRATIONS", steps)
        assert summarize_records(registry.get_history(PATH)) == [(day(1), None, "a")]
        assert run_sql(database, "SELECT later FROM history_objects") == [(None,)]

    registry.look_up_on_day(2, PATH, domain(status="b"))
    assert registry.get("/history" + PATH).status_code == 503
    refused = run_cli("history", "forget", "--database", database, PATH)
    assert (refused.returncode, "upgrade rdap-negotiator" in refused.err) == (1, True)

    monkeypatch.setattr(schema, "MIGRATIONS", steps)
    assert summarize_records(registry.get_history(PATH)) == [(day(1), None, "a")]
