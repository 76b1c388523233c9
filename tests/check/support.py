"""Runs the `check` command against a test's own backend."""

import json
import sys
from contextlib import chdir
from types import SimpleNamespace
from unittest.mock import patch

from click.testing import CliRunner

from rdap_negotiator.cli import main
from tests.support.processes import run_cli
from tests.support.samples import domain, entity, text_property

# The module `custom`, which configurations refer to. Some tests depend on its line numbers.
CUSTOM_FUNCTIONS = """\
def raise_key_error(parent):
    return parent["absent"]


def deny(request):
    return False


def allow(request):
    return True


def divide_by_zero(request):
    return 1 / 0


def print_greeting(parent):
    print("Here I am.")


def exit_process(parent):
    raise SystemExit(0)
"""

ACME_DOMAIN = domain("acme", acme_rating=3)
DEFECTIVE_DOMAIN = domain(
    status="active",
    entities=[entity(text_property("fn", "REDACTED FOR PRIVACY"))],
    events=[{"eventAction": "registration", "eventDate": "2020-01-02 03:04:05"}],
    remarks=[{}],
)


def build_acme_config(*, extension_settings="", version_settings):
    """Return a configuration with the backend's acme-1.0, and an acme-2.0 that derives from it."""
    return f"""
[extensions.acme]
type = "maturity"
backend_version = "acme-1.0"
{extension_settings}
[[extensions.acme.versions]]
version = "acme-1.0"
default = true
[[extensions.acme.versions]]
version = "acme-2.0"
{version_settings}
"""


def build_domain_with_address(*conformance, component_count):
    address = text_property("adr", ["x"] * component_count)
    return domain(*conformance, entities=[entity(text_property("fn", "A"), address)])


def format_common_log_line(request, status=200):
    return f'192.0.2.7 - ann [04/Jan/2027:09:27:39 +0000] "{request} HTTP/1.1" {status} 512'


def get_subjects(report, kind):
    """Return the subjects of the report's finding of one kind."""
    findings = [finding for finding in report["findings"] if finding["kind"] == kind]
    return [entry["subject"] for finding in findings for entry in finding["subjects"]]


def run_in_process(*arguments, cwd, env=None):
    """Run the command line like `run_cli`, but without the cost of starting an interpreter.

    The log goes to pytest here, so a test of everything on standard error needs `run_cli`.
    """
    with chdir(cwd), patch.object(sys, "path", sys.path.copy()):
        try:
            result = CliRunner().invoke(
                main, list(map(str, arguments)), env=env, catch_exceptions=False
            )
        finally:
            sys.modules.pop("custom", None)
    assert "Traceback" not in result.stderr
    return SimpleNamespace(returncode=result.exit_code, out=result.stdout, err=result.stderr)


class CheckCommand:
    """Runs `check` in a directory of its own, with a configuration that names `backend`."""

    def __init__(self, backend, directory):
        self.backend, self.directory = backend, directory
        (directory / "custom.py").write_text(CUSTOM_FUNCTIONS)

    def serve(self, responses):
        """Make the backend serve these responses, by target. Other targets get an empty 404.

        Each response is a body, a tuple of the arguments of `reply`, or a function of the request.
        """

        def handle(request):
            response = responses.get(request.target, (b"", 404))
            if callable(response):
                response(request)
            else:
                request.reply(*response) if type(response) is tuple else request.reply(response)

        self.backend.handle = handle

    def run(self, *arguments, config="", log=None, backend_path="", runner=run_in_process):
        """Run the command. `log` is the content of an access log, as bytes or a list of lines."""
        backend_setting = f'backend = "{self.backend.url}{backend_path}"'
        (self.directory / "n.toml").write_text(f"{backend_setting}\n{config}")
        if log is not None:
            content = log if type(log) is bytes else "\n".join(log).encode()
            (self.directory / "access.log").write_bytes(content)
            arguments += ("--log", "access.log")
        flags = "--config", "n.toml", "--rate", 10_000
        return runner("check", *flags, *arguments, cwd=self.directory)

    def run_subprocess(self, *arguments, stdin=b"", **options):
        """Run the command in a real process, for tests of its standard streams."""

        def runner(*command, cwd):
            return run_cli(*command, stdin=stdin, cwd=cwd)

        return self.run(*arguments, runner=runner, **options)

    def get_report(self, *arguments, **options):
        """Run the command with --json, and return the report."""
        result = self.run("--json", *arguments, **options)
        report = json.loads(result.out)
        assert result.returncode == (0 if report["ok"] else 1)
        assert report["ok"] == (not report["problems"])
        return report

    def get_requested_targets(self):
        """Return the targets that the backend received after the initial help request."""
        return [request.target for request in self.backend.requests[1:]]
