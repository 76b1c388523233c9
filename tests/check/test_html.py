"""The page that `check --html` writes."""

import os
import subprocess
from html.parser import HTMLParser

import pytest

from rdap_negotiator.check.html import DiffRow, diff_json
from tests.support.processes import find_program
from tests.support.samples import domain, entity, help_response, text_property

MARKUP = "</td></table><script>document.title='ran'</script><img src=x onerror=alert(1)><!--"
SCHEDULED_CONFIG = """
[contacts]
form = "jscontact"
sunset_end = 2100-01-01T00:00:00Z
deprecation_end = 2101-01-01T00:00:00Z
[[extensions.acme.versions]]
version = "acme"
end = 2102-01-01T00:00:00Z
"""


class ParsedPage(HTMLParser):
    """A flat list of a page's elements, each with its attributes, tag and leading text."""

    def __init__(self, html):
        super().__init__()
        self.elements = []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.elements.append({**dict(attributes), "tag": tag, "text": ""})

    def handle_data(self, data):
        if self.elements:
            self.elements[-1]["text"] += data

    def get_texts(self, tag):
        return [element["text"].strip() for element in self.elements if element["tag"] == tag]


def load_in_chromium(path):
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync --dump-dom"
    flags += " --disable-background-networking --disable-component-update"
    if os.geteuid() == 0:
        flags += " --no-sandbox"
    command = [find_program("chromium"), *flags.split(), f"--user-data-dir={path.parent}/profile"]
    result = subprocess.run([*command, path.as_uri()], capture_output=True, check=True, timeout=120)
    return ParsedPage(result.stdout.decode())


@pytest.mark.slow
def test_a_browser_shows_the_whole_report_and_does_not_run_markup_from_the_backend(check):
    contact = entity(
        text_property("fn", "Åse \ud800"), text_property("title", MARKUP), handle=MARKUP
    )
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
    assert check.run("--html", "report.html", log=log, config=SCHEDULED_CONFIG).returncode == 0
    page = load_in_chromium(check.directory / "report.html")

    assert page.get_texts("h1") == ["No problems found."]
    assert any(text.startswith("This page contains contact data") for text in page.get_texts("b"))
    calendar = page.get_texts("text")
    assert calendar[:8:2] == ["Today", "2100-01-01", "2101-01-01", "2102-01-01"]
    assert calendar[8:] == [
        *("jCard", "default", "on request"),
        *("JSContact (jscard)", "on request"),
        *("JSContact (jscontact)", "on request", "default"),
        *("acme", "default"),
    ]
    spans = [element for element in page.elements if element["tag"] == "span"]
    widths = [span["style"] for span in spans if "style" in span]
    assert widths[:3] == ["width: 50.0%", "width: 25.0%", "width: 25.0%"]
    assert {"domain", "entity", "help", "error"} <= set(page.get_texts("h3"))
    assert any(MARKUP in text for text in page.get_texts("del"))
    assert any(text.startswith('"jscontact_card"') for text in page.get_texts("ins"))
    assert '"status": ["active"],' in page.get_texts("ins")

    assert page.get_texts("title") == ["RDAP dry run: No problems found."]
    tags = {element["tag"] for element in page.elements}
    assert tags.isdisjoint({"script", "img", "link", "iframe"})
    assert {element["href"] for element in page.elements if "href" in element} == {"#findings"}


def test_only_the_owner_can_read_the_page(check):
    check.run("--html", "report.html", "domain/a")
    assert (check.directory / "report.html").stat().st_mode & 0o777 == 0o600


def test_without_queries_the_page_has_a_calendar_and_says_the_backend_was_not_queried(check):
    check.run("--html", "report.html", config=SCHEDULED_CONFIG)
    page = ParsedPage((check.directory / "report.html").read_text())
    assert page.get_texts("h1")[0].endswith("The backend was not queried.")
    assert "2100-01-01" in page.get_texts("text")


@pytest.mark.parametrize("name", ["absent/report.html", ".", "access.log", "./n.toml"])
def test_an_unusable_output_path_is_rejected_before_the_backend_is_queried(check, name):
    result = check.run("--html", name, log=["/domain/a"])
    assert (result.returncode, check.backend.requests) == (1, [])
    assert result.err.startswith(f"Error: --html: {name} ")
    assert (check.directory / "access.log").read_text() == "/domain/a"


def test_a_diff_marks_only_the_changed_lines():
    before = {name: name * 20 for name in "abcd"}
    rows = diff_json(before, before | {"e": 1}, max_rows=10)
    assert [row for row in rows if row.kind == "changed"] == [DiffRow("changed", None, ' "e": 1')]
    assert rows[0] == DiffRow("gap", "unchanged lines")
    assert diff_json(before, {}, max_rows=2)[2:] == [DiffRow("gap", "the rest is not shown")]


def test_a_page_that_is_not_ready_has_nothing_that_says_otherwise(check):
    check.serve({})
    result = check.run("--html", "report.html", log=[f"/domain/{name}" for name in "abcd"])
    html = (check.directory / "report.html").read_text()
    page = ParsedPage(html)
    assert page.get_texts("h1")[0].startswith("Not ready")
    assert "0 of 4 lookups and searches returned data" in page.get_texts("b")
    assert "ready" not in {element.get("class") for element in page.elements}
    assert "no problem" not in (html + result.out).lower()


def test_the_page_names_the_server_and_the_end_of_a_version(check):
    config = 'public_url = "https://rdap.example"\n' + SCHEDULED_CONFIG
    result = check.run("--html", "report.html", "domain/a", config=config)
    html = (check.directory / "report.html").read_text()
    assert f"in front of <code>{check.backend.url}</code>" in html
    assert "served at <code>https://rdap.example</code>" in html
    assert "<b>From 2102-01-01,</b> acme is no longer served." in html
    assert "get contacts as JSContact" in html
    assert check.backend.url in result.out.splitlines()[1]
