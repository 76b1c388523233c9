"""The format_1 files never change: release 0.1.0 wrote them, and they stand for its journals."""

import json
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import psycopg
import pytest

from rdap_negotiator.history.sightings import sighting_of
from tests.history.registry import Registry, exported, history, spans
from tests.support.samples import at

HERE = Path(__file__).parent
PATH = "/domain/oak.example"

OPENER = """
import os, signal, sys
from rdap_negotiator.history import schema
from rdap_negotiator.history.journal import Journal
if sys.argv[2] == "dies":
    step = schema.MIGRATIONS[0]
    schema.MIGRATIONS[0] = lambda it: (step(it), os.kill(os.getpid(), signal.SIGKILL))
print(flush=True)
sys.stdin.read()
Journal(sys.argv[1], 60).count_objects()
"""


def connect(database):
    if database.startswith("sqlite"):
        return closing(sqlite3.connect(database.partition("///")[2], isolation_level=None))
    return psycopg.connect(database, autocommit=True)


def restore(database, name):
    script = (HERE / name).read_text()
    with connect(database) as connection:
        if database.startswith("sqlite"):
            connection.executescript(script)
        else:
            connection.execute(
                script.replace("WITHOUT ROWID", "").replace("TEXT", 'TEXT COLLATE "C"')
            )


@pytest.fixture
def old(database):
    restore(database, "format_1_untidy.sql")
    return database


def format_of(database):
    return history(database, "status").stdout.split()[1]


def open_together(database, *fates):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    openers = [
        subprocess.Popen([sys.executable, "-c", OPENER, database, it], **pipes) for it in fates
    ]
    for opener in openers:
        opener.stdout.readline()
    for opener in openers:
        opener.stdin.close()
        opener.stdout.close()
    return [opener.wait(120) for opener in openers]


def assert_exports_as_before(database):
    assert history(database, "export").stdout == (HERE / "format_1_untidy.jsonl").read_text()


def test_a_journal_of_format_1_opens_whole(database):
    restore(database, "format_1.sql")
    registry = Registry(database)
    registry.now = at("2027-01-09T00:00:00Z")
    registry.objects[PATH] = {"objectClassName": "domain", "ldhName": "oak.example", "status": "b"}
    registry.get(PATH)
    first, second, third = (f"2027-01-0{number}T00:00:00Z" for number in (1, 2, 3))
    assert spans(registry.history(PATH)) == [(first, second, "a"), (third, None, "b")]
    assert spans(registry.history("/ip/192.0.2.77")) == [(first, None, "n")]


def test_reading_and_dry_runs_leave_the_format_alone(old):
    assert_exports_as_before(old)
    assert "erased" in history(old, "forget", "--dry-run", "entity/E-1").stdout
    assert history(old, "import", "--dry-run", HERE / "format_1_untidy.jsonl").stdout.startswith(
        "0 "
    )
    assert format_of(old) == "1"


def test_workers_that_start_together_migrate_once(old):
    assert open_together(old, *["lives"] * 4) == [0] * 4
    assert format_of(old) == "2"
    assert_exports_as_before(old)


def test_a_kill_in_the_migration_leaves_format_1(old):
    assert open_together(old, "dies") == [-9]
    assert format_of(old) == "1"
    assert open_together(old, "lives") == [0]
    assert format_of(old) == "2"
    assert_exports_as_before(old)


def test_the_first_look_after_the_upgrade_makes_no_record(old, backend):
    current = exported(old)[-1]["content"]
    backend.respond_with(current | {"status": current["status"][::-1]})
    summary = history(old, "crawl", "--known", "--backend", backend.url).stdout
    assert "1 found, 0 changed" in summary
    assert_exports_as_before(old)


def test_digests_are_those_of_format_1_so_that_both_releases_can_write(old):
    with connect(old) as connection:
        rows = connection.execute("SELECT digest, content FROM history_contents").fetchall()
    assert [sighting_of(json.loads(it), 0).digest for _, it in rows] == [it for it, _ in rows]
    assert len(rows) == 3
