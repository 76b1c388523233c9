"""What every command has in common: help, the version, and one-line errors."""

import re
import subprocess
import sys
from importlib.metadata import version

import click
import pytest
from click.testing import CliRunner

from rdap_negotiator.cli import main
from tests.support.processes import BIN, find_program, run_cli
from tests.support.samples import ROOT
from tests.support.sockets import free_port


def iter_command_paths(command, path=()):
    yield path
    if isinstance(command, click.Group):
        context = click.Context(command)
        for name in command.list_commands(context):
            yield from iter_command_paths(command.get_command(context, name), (*path, name))


@pytest.mark.parametrize("path", list(iter_command_paths(main)), ids=" ".join)
def test_help_has_an_example(path):
    output = CliRunner().invoke(main, [*path, "--help"]).output
    assert re.search(rf"Example:\s+rdap-negotiator {' '.join(path)}", output)


@pytest.mark.slow
def test_a_command_does_not_import_the_other_commands():
    code = "import sys; from rdap_negotiator.cli import main;"
    code += "main(['serve', '--help'], standalone_mode=False); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "rdap_negotiator.cli.serve" in modules
    assert "rdap_negotiator.cli.check" not in modules


@pytest.mark.slow
def test_the_version_flag_prints_the_installed_version():
    assert version("rdap-negotiator") in run_cli("--version").out


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("serve", "backend: is needed; pass --backend"),
        ("serve --backend {url} --bind {busy}", "is in use; choose another address with --bind"),
        ("demo --bind {busy}", "is in use"),
        (
            "serve --backend {url} --workers 0",
            "workers: the value must be greater than or equal to 1",
        ),
        ("serve --config absent.toml", "absent.toml: No such file or directory; check the path"),
        ("check --backend {closed}", "does not respond; check that it is running"),
        ("history export", "pass --database URL"),
        ("history export --database sqlite:///absent.db", "there is no journal"),
        (
            "history import --database sqlite:///h.db --date yesterday a",
            "--date: 'yesterday' is not a date",
        ),
        ("history crawl --database sqlite:///h.db --backend {closed}", "check that it runs"),
    ],
)
def test_bad_input_gets_a_one_line_error_that_says_what_to_do(backend, tmp_path, command, message):
    arguments = command.format(
        url=backend.url, busy=backend.authority, closed=f"http://127.0.0.1:{free_port()}"
    ).split()
    result = run_cli(*arguments, cwd=tmp_path, stdin=b"domain/a")
    (line,) = result.err.splitlines()
    assert result.returncode == 1
    assert message in line


@pytest.mark.parametrize("server", ["gunicorn", "granian"])
def test_a_busy_metrics_port_gets_a_one_line_error(backend, server):
    env = {"RDAP_NEGOTIATOR_METRICS_BIND": backend.authority}
    result = run_cli(
        "serve",
        "--backend",
        backend.url,
        "--bind",
        f"127.0.0.1:{free_port()}",
        "--server",
        server,
        env=env,
    )
    (line,) = result.err.splitlines()
    assert "is in use; choose another address with metrics.bind" in line


def test_make_demo_on_a_busy_port_suggests_a_command_that_works(backend, processes):
    # The environment that runs the tests stands in for the one that make would install.
    make = [find_program("make"), "-C", ROOT, f"VENV={BIN.parent}", "-o", f"{BIN.parent}/.runtime"]
    failing_command = [*make, "demo", f"ARGS=--bind {backend.authority}"]
    stderr = subprocess.run(failing_command, capture_output=True, text=True, timeout=60).stderr
    target, variable, value = re.search(r"with make (\w+) (\w+)='(.*)'", stderr).groups()
    port = free_port()
    assignment = f"{variable}={value.replace('HOST:PORT', f'127.0.0.1:{port}')}"
    assert processes.start([*make, target, assignment], port).get("/help").status == 200
