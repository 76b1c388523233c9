import json
from contextlib import closing

from click.testing import CliRunner
from werkzeug.test import Client

from rdap_negotiator import Negotiator
from rdap_negotiator.cli import main
from tests.support.apps import StaticBackend
from tests.support.samples import at, domain

START = at("2025-01-01T00:00:00Z")
DAY = 86400


def day(number):
    return f"2025-01-{number:02}T00:00:00Z"


def network(first, last, **members):
    return {"objectClassName": "ip network", "startAddress": first, "endAddress": last, **members}


def spans(body, member="status"):
    return [
        (it["applicableFrom"], it.get("applicableUntil"), it["content"].get(member))
        for it in body["records"]
    ]


def write_lines(path, values):
    path.write_text("".join(json.dumps(each) + "\n" for each in values))
    return path


def history(database, command, *arguments, status=0):
    result = CliRunner().invoke(
        main,
        ["history", command, "--database", database, *map(str, arguments)],
        catch_exceptions=False,
    )
    assert result.exit_code == status, result.output
    return result


def dated(number, content, until=None):
    return {
        "applicableFrom": day(number),
        "applicableUntil": until and day(until),
        "content": content,
    }


def exported(database):
    return [json.loads(line) for line in history(database, "export").stdout.splitlines()]


def still_there(database):
    """The names of the domains with an open record."""
    contents = [it.get("content", {}) for it in exported(database) if "applicableUntil" not in it]
    return sorted(it["ldhName"] for it in contents if "ldhName" in it)


def names(count):
    return [f"d{number:03}.example" for number in range(count)]


def fill(database, tmp_path, count, number=1):
    records = [dated(number, domain(ldhName=name)) for name in names(count)]
    history(database, "import", write_lines(tmp_path / "filling", records))


class Registry:
    """A backend whose objects change. Each request meets a new negotiator, closed after it."""

    def __init__(self, database):
        self.config = {"history": {"database": database}}
        self.objects = {}  # by path: a body, a status, an app, or a function of the environ
        self.otherwise = 404
        self.requests = []
        self.now = START

    def __call__(self, environ, start_response):
        self.requests.append(environ)
        found = self.objects.get(environ["PATH_INFO"].encode("latin-1").decode(), self.otherwise)
        if isinstance(found, StaticBackend):
            return found(environ, start_response)
        found = found(environ) if callable(found) else found
        answer = (
            StaticBackend({"errorCode": found}, found)
            if isinstance(found, int)
            else StaticBackend(found)
        )
        return answer(environ, start_response)

    def negotiator(self):
        return closing(Negotiator(self, self.config, clock=lambda: self.now))

    def get(self, target, **request):
        with self.negotiator() as negotiator:
            return Client(negotiator).get(target, **request)

    def shows(self, number, path, found):
        """On that day of January, a client looks the path up."""
        self.now = START + (number - 1) * DAY
        self.objects[path] = found
        self.get(path)

    def history(self, path):
        answer = self.get("/history" + path)
        assert answer.status_code == 200, answer.json
        return answer.json
