"""The `check` command's flags, standard streams and exit status."""

import json
import os
import pty
import subprocess

import pytest

from tests.check.support import ACME_DOMAIN, build_acme_config, run_in_process
from tests.support.processes import BIN, run_cli


def test_without_queries_the_backend_is_not_contacted_and_the_verdict_says_so(check):
    result = check.run()
    assert (result.returncode, check.backend.requests) == (0, [])
    assert "The backend was not queried." in result.out.splitlines()[0]


def test_json_lists_each_configuration_error(tmp_path):
    (tmp_path / "n.toml").write_text("anounce = 1\n[proxy]\ntimeout = -1")
    result = run_in_process("check", "--json", "--config", "n.toml", cwd=tmp_path)
    assert result.returncode == 1
    keys = [problem.partition(":")[0] for problem in json.loads(result.out)["problems"]]
    assert sorted(keys) == ["anounce", "proxy.timeout"]


def test_json_reports_a_missing_log_file(check):
    (problem,) = check.get_report("--log", "absent.log")["problems"]
    assert problem.startswith("absent.log: No such file")


@pytest.mark.parametrize("rate", ["0", "-1", "nan", "inf", "fast"])
def test_an_invalid_rate_is_rejected(check, rate):
    result = check.run("--rate", rate, "domain/a")
    assert (result.returncode, check.backend.requests) == (2, [])
    assert "--rate" in result.err


@pytest.mark.slow
def test_a_function_that_prints_does_not_corrupt_the_json(check):
    check.serve({"/domain/a": ACME_DOMAIN})
    config = build_acme_config(version_settings='transform = "custom:print_greeting"')
    assert check.get_report("domain/a", "--html", "p", config=config, runner=run_cli)["ok"]


@pytest.mark.slow
def test_a_function_that_exits_does_not_decide_the_exit_status(check):
    check.serve({"/domain/a": ACME_DOMAIN})
    config = build_acme_config(version_settings='transform = "custom:exit_process"')
    (problem,) = check.get_report("domain/a", config=config, runner=run_cli)["problems"]
    assert f"SystemExit at {check.directory}/custom.py:22" in problem


@pytest.mark.slow
def test_a_terminal_gets_a_progress_bar(backend):
    command = [BIN / "rdap-negotiator", "check", "--json", "--backend", backend.url, "domain/a"]
    controller, terminal = pty.openpty()
    try:
        output = subprocess.run(command, stdout=subprocess.PIPE, stderr=terminal, timeout=60).stdout
        assert b"2/2" in os.read(controller, 65536)
    finally:
        os.close(controller)
        os.close(terminal)
    assert json.loads(output)["ok"] is True
