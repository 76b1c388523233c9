"""`check --html`, as a browser reads it."""

import os
import subprocess
from html.parser import HTMLParser

import pytest

from rdap_negotiator.checking.comparing import Row, compared
from tests.support.checking import Checker
from tests.support.processes import program
from tests.support.samples import domain, entity, help_response, text

MARKUP = "</td></table><script>document.title='ran'</script><img src=x onerror=alert(1)><!--"
CONFIG = """
[contacts]
form = "jscontact"
sunset_end = 2100-01-01T00:00:00Z
deprecation_end = 2101-01-01T00:00:00Z
[[extensions.acme.versions]]
version = "acme"
end = 2102-01-01T00:00:00Z
"""


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.elements = []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.elements.append({**dict(attributes), "tag": tag, "text": ""})

    def handle_data(self, data):
        if self.elements:
            self.elements[-1]["text"] += data

    def texts(self, tag):
        return [each["text"].strip() for each in self.elements if each["tag"] == tag]


@pytest.fixture
def check(backend, tmp_path):
    return Checker(backend, tmp_path)


def in_chromium(path):
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync --dump-dom"
    flags += " --disable-background-networking --disable-component-update"
    flags += " --no-sandbox" * (os.geteuid() == 0)
    command = [program("chromium"), *flags.split(), f"--user-data-dir={path.parent}/profile"]
    done = subprocess.run([*command, path.as_uri()], capture_output=True, check=True, timeout=120)
    return Page(done.stdout.decode())


def test_a_browser_shows_the_whole_report_and_the_backends_text_as_text(check):
    contact = entity(text("fn", "Åse \ud800"), text("title", MARKUP), handle=MARKUP)
    links = [{"href": "https://x.example/" + MARKUP}]
    check.serve(
        {
            "/help": help_response("acme"),
            "/domain/a": domain(MARKUP, entities=[contact], status="active", links=links),
            "/entity/%3Cscript%3E": contact,
            "/domain/gone": ({"errorCode": 404, "title": MARKUP}, 404),
        }
    )
    log = ["/domain/a", "/entity/<script>", "/domain/gone"]
    assert check.run("--html", "report.html", log=log, config=CONFIG).returncode == 0
    page = in_chromium(check.folder / "report.html")

    assert page.texts("h1") == ["No problems found."]
    assert any(each.startswith("This page holds contact data") for each in page.texts("b"))
    calendar = page.texts("text")
    assert calendar[:8:2] == ["Today", "2100-01-01", "2101-01-01", "2102-01-01"]
    assert calendar[8:] == [
        *("jCard (the old form)", "the default", "on request"),
        *("Card: jscard", "on request"),
        *("Card: jscontact", "on request", "the default"),
        *("acme", "the default"),
    ]
    widths = [each["style"] for each in page.elements if each["tag"] == "span" and "style" in each]
    assert widths[:3] == ["width: 50.0%", "width: 25.0%", "width: 25.0%"]
    assert {"domain", "entity", "help", "error"} <= set(page.texts("h3"))
    assert any(MARKUP in each for each in page.texts("del"))
    assert any(each.startswith('"jscontact_card"') for each in page.texts("ins"))
    assert '"status": ["active"],' in page.texts("ins")

    assert page.texts("title") == ["RDAP rehearsal: No problems found."]
    assert {"script", "img", "link", "iframe"}.isdisjoint(each["tag"] for each in page.elements)
    assert {each["href"] for each in page.elements if "href" in each} == {"#found"}


def test_only_its_owner_may_read_the_page(check):
    check.run("--html", "report.html", "domain/a")
    assert (check.folder / "report.html").stat().st_mode & 0o777 == 0o600


def test_the_configuration_alone_gives_a_calendar_and_says_what_it_left_out(check):
    check.run("--html", "report.html", config=CONFIG)
    page = Page((check.folder / "report.html").read_text())
    assert page.texts("h1")[0].endswith("The backend was not asked.")
    assert "2100-01-01" in page.texts("text")


@pytest.mark.parametrize("name", ["absent/report.html", ".", "access.log", "./n.toml"])
def test_a_place_that_will_not_do_is_named_before_the_backend_is_asked(check, name):
    done = check.run("--html", name, log=["/domain/a"])
    assert (done.returncode, check.backend.requests) == (1, [])
    assert done.err.startswith(f"Error: --html: {name} ")
    assert (check.folder / "access.log").read_text() == "/domain/a"


def test_a_comparison_marks_only_what_changes():
    before = {name: name * 20 for name in "abcd"}
    rows = compared(before, before | {"e": 1}, 10)
    assert [each for each in rows if each.kind == "changed"] == [Row("changed", None, ' "e": 1')]
    assert rows[0] == Row("gap", "unchanged lines")
    assert compared(before, {}, 2)[2:] == [Row("gap", "the rest is not shown")]
