import re
from importlib.metadata import version

import click
import pytest
from click.testing import CliRunner

from rdap_negotiator.cli import main
from tests.support.processes import run
from tests.support.sockets import free_port


def every_command(command, path=()):
    yield path
    if isinstance(command, click.Group):
        for name, child in command.commands.items():
            yield from every_command(child, (*path, name))


@pytest.mark.parametrize("path", list(every_command(main)), ids=" ".join)
def test_help_has_an_example(path):
    output = CliRunner().invoke(main, [*path, "--help"]).output
    assert re.search(rf"Example:\s+rdap-negotiator {' '.join(path)}", output)


def test_version():
    assert version("rdap-negotiator") in run("--version").out


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("serve", "backend: is needed; pass --backend"),
        ("serve --backend {url} --bind {taken}", "is in use; choose another address with --bind"),
        ("demo --bind {taken}", "is in use"),
        ("serve --backend {url} --workers 0", "workers: must be greater than or equal to 1"),
        ("serve --config absent.toml", "absent.toml: No such file or directory; check the path"),
        ("check --backend {closed}", "does not answer; check that it runs"),
        ("history export", "pass --database URL"),
        ("history export --database sqlite:///absent.db", "there is no journal"),
        (
            "history import --database sqlite:///h.db --date yesterday a",
            "--date: 'yesterday' is no date",
        ),
        ("history crawl --database sqlite:///h.db --backend {closed}", "check that it runs"),
    ],
)
def test_bad_input_gets_one_line_that_says_what_to_do(backend, tmp_path, command, message):
    words = command.format(
        url=backend.url, taken=backend.authority, closed=f"http://127.0.0.1:{free_port()}"
    ).split()
    done = run(*words, cwd=tmp_path, stdin=b"domain/a")
    (line,) = done.err.splitlines()
    assert done.returncode == 1
    assert message in line


@pytest.mark.parametrize("server", ["gunicorn", "granian"])
def test_a_metrics_port_in_use(backend, server):
    env = {"RDAP_NEGOTIATOR_METRICS_BIND": backend.authority}
    done = run(
        "serve",
        "--backend",
        backend.url,
        "--bind",
        f"127.0.0.1:{free_port()}",
        "--server",
        server,
        env=env,
    )
    (line,) = done.err.splitlines()
    assert "is in use; choose another address with metrics.bind" in line
