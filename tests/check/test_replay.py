"""How `check` fetches responses, and which scenarios it replays them in."""

import json
import time
from email.utils import formatdate

import pytest

from rdap_negotiator.check import pacing
from tests.check.support import ACME_DOMAIN, build_acme_config, get_subjects
from tests.support.samples import domain

FAILING_TRANSFORM = 'transform = "custom:raise_key_error"'


class FakeClock:
    """A replacement for the `time` module, in which only `sleep` advances the time."""

    def __init__(self):
        self.now = 0.0

    def monotonic(self):
        return self.now

    time = monotonic

    def sleep(self, seconds):
        self.now += seconds


@pytest.mark.parametrize("retry_after", ["7", formatdate(7.5, usegmt=True)])
def test_requests_obey_the_rate_and_retry_after(check, monkeypatch, retry_after):
    clock, times = FakeClock(), []
    monkeypatch.setattr(pacing, "time", clock)

    def handle(request):
        times.append(clock.now)
        status = 200 if request.path == "/help" else int(request.path[-3:])
        request.reply(b"", status, headers={"Retry-After": retry_after})

    check.backend.handle = handle
    check.run("--rate", 4, "/autnum/404", "/autnum/429", "/autnum/200")
    # An HTTP date has no fraction of a second.
    assert times == [0, 0.25, 0.5, 7.5 if retry_after == "7" else 7]


def test_the_backend_gets_each_query_once_however_many_clients_are_replayed(check):
    check.serve({"/domain/a": ACME_DOMAIN})
    config = build_acme_config(
        extension_settings='visible = "custom:deny"',
        version_settings='edits = [{remove = "acme_rating"}]\nstart = 2100-01-01T00:00:00Z',
    )
    report = check.get_report("domain/a", "--html", "page.html", config=config)
    assert len(report["totals"]["clients"]) > 10
    assert [request.target for request in check.backend.requests] == ["/help", "/domain/a"]


def test_an_endless_response_is_abandoned(check):
    def stream(request):
        request.wfile.write(b"HTTP/1.1 200 OK\r\nContent-Type: text/event-stream\r\n\r\n")
        while True:
            request.wfile.write(b"data: 1\n\n")
            time.sleep(0.01)

    check.serve({"/domain/a": stream, "/domain/b": domain()})
    report = check.get_report("domain/a", "domain/b", config="[proxy]\ntimeout = 0.3")
    assert [query["status"] for query in report["queries"]] == [404, None, 200]
    assert get_subjects(report, "no_answer")[0].startswith("timeout")


def test_a_path_that_the_proxy_rejects_is_a_problem_and_is_not_sent(check):
    report = check.get_report("/domain/../a", "/domain/a")
    assert "/domain/../a" not in check.get_requested_targets()
    assert "400 bad_request" in get_subjects(report, "refused")[0]


def test_a_dry_run_writes_no_journal_and_sends_no_history_query(check):
    config = '[history]\ndatabase = "sqlite:///h.db"'
    report = check.get_report("/domain/a", "/history/domain/a", config=config)
    assert (report["ok"], check.get_requested_targets()) == (True, ["/domain/a"])
    assert not list(check.directory.glob("h.db*"))
    assert report["confirmed"] == [
        f"The service can create the history journal in {check.directory}/h.db."
    ]


@pytest.mark.slow
def test_a_module_that_configures_logging_does_not_hide_a_failure(check):
    module = check.directory / "custom.py"
    module.write_text(
        module.read_text() + "import logging.config\nlogging.config.dictConfig({'version': 1})\n"
        "logging.disable()\n"
    )
    check.serve({"/domain/a": ACME_DOMAIN})
    config = build_acme_config(version_settings=FAILING_TRANSFORM)
    result = check.run_subprocess("domain/a", config=config)
    assert result.returncode == 1
    assert f"KeyError at {check.directory}/custom.py:2" in result.out


def test_the_run_stops_when_the_backend_keeps_rejecting_requests(check):
    check.backend.respond_with(b"", 429)
    report = check.get_report(log=[f"/domain/{number}" for number in range(50)])
    assert len(check.backend.requests) == pacing.MAX_CONSECUTIVE_FAILURES
    assert any("46 queries unsent" in problem for problem in report["problems"])


def test_an_oversized_response_does_not_stop_the_run(check):
    check.serve({"/domain/a": domain(port43="a" * 5000), "/domain/b": domain()})
    report = check.get_report("domain/a", "domain/b", config="max_body_bytes = 4096")
    assert [query["status"] for query in report["queries"]] == [404, None, 200]
    assert "max_body_bytes" in get_subjects(report, "no_answer")[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("access_rule", "start"),
    [("", ""), ("", "start = 2100-01-01T00:00:00Z"), ('visible = "custom:deny"', "")],
    ids=["current version", "future version", "authorized clients only"],
)
def test_a_transform_that_raises_is_a_problem_with_its_file_and_line(check, access_rule, start):
    check.serve({"/domain/a": ACME_DOMAIN})
    config = build_acme_config(
        extension_settings=access_rule, version_settings=f"{FAILING_TRANSFORM}\n{start}"
    )
    result = check.run_subprocess("domain/a", config=config)
    assert (result.returncode, result.err) == (1, "")
    assert result.out.startswith("Not ready: 1 problem")
    assert (
        f"cannot convert the response to acme-2.0 (KeyError at {check.directory}/custom.py:2)"
        in result.out
    )


def test_an_access_rule_that_raises_is_a_problem_with_its_file_and_line(check):
    check.serve({"/domain/a": ACME_DOMAIN})
    config = '[extensions.acme]\nvisible = "custom:divide_by_zero"'
    (subject,) = get_subjects(check.get_report("domain/a", config=config), "failure")
    assert f"visible raised ZeroDivisionError at {check.directory}/custom.py:14" in subject


def test_may_read_is_called_even_without_a_history_query(check):
    config = 'history.may_read = "custom:divide_by_zero"'
    (problem,) = check.get_report("domain/a", config=config)["problems"]
    assert f"may_read raised ZeroDivisionError at {check.directory}/custom.py:14" in problem


def test_an_error_that_only_an_unauthorized_client_would_get_is_found(check):
    body = json.dumps(ACME_DOMAIN).encode("cp1252").replace(b"Ann", b"\xc5se")
    check.serve({"/domain/a": body})
    report = check.get_report("domain/a", config='[extensions.acme]\nvisible = "custom:allow"')
    assert {client["status"] for client in report["queries"][1]["clients"]} == {200}
    (error,) = get_subjects(report, "refused")
    assert "502 unparsed" in error
    assert "set backend_charset" in get_subjects(report, "not_rdap")[0]


def test_future_stages_are_replayed_and_past_stages_are_not(check):
    config = "[contacts]\nsunset_end = 2001-01-01T00:00:00Z\ndeprecation_end = 2100-01-01T00:00:00Z"
    report = check.get_report("domain/a", config=config)
    formats = [client["form"] for client in report["queries"][1]["clients"]]
    assert formats == ["jscard", "jscard", "jscontact", "jcard"]
    dates = {scenario.partition(", from ")[2] for scenario in report["totals"]["clients"]}
    assert dates == {"", "2100-01-01T00:00:00Z"}
