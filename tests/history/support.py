"""Helpers for the history tests: a fake backend, and ways to run the commands."""

import json
import re
from contextlib import closing

from click.testing import CliRunner
from werkzeug.test import Client

from rdap_negotiator import Negotiator
from rdap_negotiator.cli import main
from tests.support.apps import StaticBackend
from tests.support.samples import domain, unix_time

START = unix_time("2025-01-01T00:00:00Z")
DAY = 86400


def day(number):
    """Return midnight of that day in January 2025."""
    return f"2025-01-{number:02}T00:00:00Z"


def network(first, last, **members):
    return {"objectClassName": "ip network", "startAddress": first, "endAddress": last, **members}


def summarize_records(body, member="status"):
    """List the start, the end and one member of each record in a history response."""
    return [
        (record["applicableFrom"], record.get("applicableUntil"), record["content"].get(member))
        for record in body["records"]
    ]


def write_lines(path, values):
    path.write_text("".join(json.dumps(value) + "\n" for value in values))
    return path


def run_history(database, command, *arguments, status=0):
    """Run a `history` command in this process, and check its exit status.

    The line that names the journal is left out of `stderr`. test_database.py tests that line.
    """
    result = CliRunner().invoke(
        main,
        ["history", command, "--database", database, *map(str, arguments)],
        catch_exceptions=False,
    )
    assert result.exit_code == status, result.output
    location_line = rb"(?m)^(Using the|Created a new|Would create a new) journal in .*\n"
    result.stderr_bytes = re.sub(location_line, b"", result.stderr_bytes)
    return result


def dated_record(number, content, until=None):
    return {
        "applicableFrom": day(number),
        "applicableUntil": until and day(until),
        "content": content,
    }


def read_export(database):
    return [json.loads(line) for line in run_history(database, "export").stdout.splitlines()]


def list_current_domains(database):
    """List the names of the domains that have an open record."""
    contents = [
        item.get("content", {}) for item in read_export(database) if "applicableUntil" not in item
    ]
    return sorted(item["ldhName"] for item in contents if "ldhName" in item)


def domain_names(count):
    return [f"d{number:03}.example" for number in range(count)]


def import_domains(database, tmp_path, count, number=1):
    records = [dated_record(number, domain(ldhName=name)) for name in domain_names(count)]
    run_history(database, "import", write_lines(tmp_path / "initial-dump", records))


class FakeRegistry:
    """A backend whose objects change. Each request gets a new negotiator, closed after it."""

    def __init__(self, database):
        self.config = {"history": {"database": database}}
        self.objects = {}  # by path: a body, a status, an app, or a function of the environ
        self.fallback = 404
        self.requests = []
        self.now = START

    def __call__(self, environ, start_response):
        self.requests.append(environ)
        entry = self.objects.get(environ["PATH_INFO"].encode("latin-1").decode(), self.fallback)
        if isinstance(entry, StaticBackend):
            return entry(environ, start_response)
        entry = entry(environ) if callable(entry) else entry
        app = (
            StaticBackend({"errorCode": entry}, entry)
            if isinstance(entry, int)
            else StaticBackend(entry)
        )
        return app(environ, start_response)

    def open_negotiator(self):
        return closing(Negotiator(self, self.config, clock=lambda: self.now))

    def get(self, target, **request):
        with self.open_negotiator() as negotiator:
            return Client(negotiator).get(target, **request)

    def look_up_on_day(self, number, path, response):
        """On that day of January, serve `response` at the path and have a client look it up."""
        self.now = START + (number - 1) * DAY
        self.objects[path] = response
        self.get(path)

    def get_history(self, path):
        """Query the history of a lookup's path, and return the body of the 200."""
        response = self.get("/history" + path)
        assert response.status_code == 200, response.json
        return response.json
