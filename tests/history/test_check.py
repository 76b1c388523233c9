"""What `check` says about the journal's database. These tests need the fixtures of this folder."""

import json

import pytest

from tests.check.support import run_in_process
from tests.history.test_database import execute, only_postgresql, run_history


@pytest.fixture
def get_report(tmp_path):
    def run(url):
        env = {"RDAP_NEGOTIATOR_HISTORY_DATABASE": url}
        return json.loads(run_in_process("check", "--json", env=env, cwd=tmp_path).out)

    return run


@only_postgresql
def test_a_role_that_cannot_create_tables_passes_after_history_migrate(database, get_report):
    execute(database, "CREATE ROLE checked LOGIN; REVOKE CREATE ON SCHEMA public FROM PUBLIC")
    url = database.replace("tests@", "checked@")
    (problem,) = get_report(url)["problems"]
    assert "history migrate" in problem
    assert "can create the history journal" in get_report(database)["confirmed"][0]

    assert run_history("migrate", url=database).exit_code == 0
    (problem,) = get_report(url)["problems"]
    assert "GRANT" in problem
    execute(
        database, "GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO checked"
    )
    report = get_report(url)
    assert report["ok"]
    assert "can use the history journal" in report["confirmed"][0]
