"""Opening the journals of earlier releases.

The format_1 and format_2 files never change: those releases wrote them, from invented data.
"""

import json
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import psycopg
import pytest

from rdap_negotiator.history.snapshots import build_snapshot
from tests.history.support import (
    FakeRegistry,
    dated_record,
    day,
    read_export,
    run_history,
    summarize_records,
    write_lines,
)
from tests.support.samples import domain, entity, text_property, unix_time

HERE = Path(__file__).parent
PATH = "/domain/oak.example"

OPENER_SCRIPT = """
import os, signal, sys
from rdap_negotiator.history import schema
from rdap_negotiator.history.journal import Journal
if sys.argv[2] == "dies":
    step = schema.MIGRATIONS[0]
    def migrate_and_die(connection):
        step(connection)
        os.kill(os.getpid(), signal.SIGKILL)
    schema.MIGRATIONS[0] = migrate_and_die
print(flush=True)
sys.stdin.read()
Journal(sys.argv[1], 60).count_objects()
"""


def connect(database):
    if database.startswith("sqlite"):
        return closing(sqlite3.connect(database.partition("///")[2], isolation_level=None))
    return psycopg.connect(database, autocommit=True)


def restore(database, name):
    """Load a journal that was dumped from SQLite."""
    script = (HERE / name).read_text()
    with connect(database) as connection:
        if database.startswith("sqlite"):
            connection.executescript(script)
        else:
            connection.execute(
                script.replace("WITHOUT ROWID", "")
                .replace("TEXT", 'TEXT COLLATE "C"')
                .replace("BLOB", "BYTEA")
            )


@pytest.fixture
def format_1_database(database):
    restore(database, "format_1_nonconforming.sql")
    return database


def read_format(database):
    return run_history(database, "status").stdout.split()[1]


def open_together(database, *fates):
    """Open the journal from several processes at once, and return their exit statuses."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    openers = [
        subprocess.Popen([sys.executable, "-c", OPENER_SCRIPT, database, fate], **pipes)
        for fate in fates
    ]
    for opener in openers:
        opener.stdout.readline()
    for opener in openers:
        opener.stdin.close()
        opener.stdout.close()
    return [opener.wait(120) for opener in openers]


def assert_exports_as_before(database):
    assert (
        run_history(database, "export").stdout
        == (HERE / "format_1_nonconforming.jsonl").read_text()
    )


def test_a_journal_of_format_1_opens_whole(database):
    restore(database, "format_1.sql")
    registry = FakeRegistry(database)
    registry.now = unix_time("2027-01-09T00:00:00Z")
    registry.objects[PATH] = {"objectClassName": "domain", "ldhName": "oak.example", "status": "b"}
    registry.get(PATH)
    first, second, third = (f"2027-01-0{number}T00:00:00Z" for number in (1, 2, 3))
    assert summarize_records(registry.get_history(PATH)) == [
        (first, second, "a"),
        (third, None, "b"),
    ]
    assert summarize_records(registry.get_history("/ip/192.0.2.77")) == [(first, None, "n")]


def test_reading_and_dry_runs_leave_the_format_alone(format_1_database):
    assert_exports_as_before(format_1_database)
    assert "erased" in run_history(format_1_database, "forget", "--dry-run", "entity/E-1").stdout
    assert run_history(
        format_1_database, "import", "--dry-run", HERE / "format_1_nonconforming.jsonl"
    ).stdout.startswith("0 ")
    assert read_format(format_1_database) == "1"


@pytest.mark.slow
def test_workers_that_start_together_migrate_once(format_1_database):
    assert open_together(format_1_database, *["lives"] * 4) == [0] * 4
    assert read_format(format_1_database) == "2"
    assert_exports_as_before(format_1_database)


@pytest.mark.slow
def test_a_kill_in_the_migration_leaves_format_1(format_1_database):
    assert open_together(format_1_database, "dies") == [-9]
    assert read_format(format_1_database) == "1"
    assert open_together(format_1_database, "lives") == [0]
    assert read_format(format_1_database) == "2"
    assert_exports_as_before(format_1_database)


def test_the_first_fetch_after_the_upgrade_makes_no_record(format_1_database, backend):
    current = read_export(format_1_database)[-1]["content"]
    backend.respond_with(current | {"status": current["status"][::-1]})
    summary = run_history(format_1_database, "crawl", "--known", "--backend", backend.url).stdout
    assert "1 found, 0 changed" in summary
    assert_exports_as_before(format_1_database)


def test_digests_are_those_of_format_1_so_that_both_releases_can_write(format_1_database):
    with connect(format_1_database) as connection:
        rows = connection.execute("SELECT digest, content FROM history_contents").fetchall()
    assert [build_snapshot(json.loads(content), 0).digest for _, content in rows] == [
        digest for digest, _ in rows
    ]
    assert len(rows) == 3


@pytest.fixture
def format_2_database(database):
    restore(database, "format_2.sql")
    return database


def test_a_journal_of_format_2_opens_whole(format_2_database):
    assert run_history(format_2_database, "export").stdout == (HERE / "format_2.jsonl").read_text()
    registry = FakeRegistry(format_2_database)
    assert summarize_records(registry.get_history("/ip/192.0.2.77"), "handle") == [
        (day(1), day(3), "NET-1")
    ]


def test_the_erasures_of_format_2_still_keep_their_subjects_out(format_2_database, tmp_path):
    by_handle = entity(text_property("fn", "Secret"), handle="ANN-1")
    by_email = entity(
        text_property("fn", "Secret"), text_property("email", "bo@oak.example"), handle="BO-2"
    )
    record = dated_record(1, domain(ldhName="new.example", entities=[by_handle, by_email]))
    run_history(format_2_database, "import", write_lines(tmp_path / "dump", [record]))
    export_text = run_history(format_2_database, "export").stdout
    assert "new.example" in export_text
    assert "Secret" not in export_text


def test_the_stored_lookups_of_format_2_are_still_followed(format_2_database):
    registry = FakeRegistry(format_2_database)
    registry.look_up_on_day(9, "/domain/elm.example", 404)
    assert registry.requests[-1]["PATH_INFO"] == "/v1/domain/ELM.example"
    assert summarize_records(registry.get_history("/domain/elm.example")) == [(day(4), day(9), "a")]


def test_digests_are_those_of_format_2(format_2_database):
    with connect(format_2_database) as connection:
        rows = connection.execute("SELECT digest, content FROM history_contents").fetchall()
    assert len(rows) == 6
    for digest, content in rows:
        assert build_snapshot(json.loads(content), 0).digest == digest
