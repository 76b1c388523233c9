"""How `check` fetches responses, and which scenarios it replays them in."""

import json

import pytest

from rdap_negotiator.check import replay
from rdap_negotiator.settings import load_settings
from tests.check.support import ACME_DOMAIN, build_acme_config, get_subjects
from tests.support.samples import domain

FAILING_TRANSFORM = 'transform = "custom:raise_key_error"'


class FakeClock:
    """A replacement for the `time` module, in which only `sleep` advances the time."""

    def __init__(self):
        self.now = 0.0

    def monotonic(self):
        return self.now

    perf_counter = time = monotonic

    def sleep(self, seconds):
        self.now += seconds


def test_requests_obey_the_rate_and_retry_after(backend, monkeypatch):
    clock = FakeClock()
    monkeypatch.setattr(replay, "time", clock)
    backend.handle = lambda request: request.reply(
        b"", int(request.path[-3:]), headers={"Retry-After": 7}
    )
    targets = [f"/autnum/{status}" for status in (200, 404, 429, 200)]
    responses = replay.fetch_responses(load_settings({"backend": backend.url}), targets, rate=4)
    assert [clock.now for _ in responses] == [0, 0.25, 0.5, 7.5]


def test_the_run_stops_when_the_backend_keeps_rejecting_requests(check):
    check.backend.respond_with(b"", 429)
    report = check.get_report(log=[f"/domain/{number}" for number in range(50)])
    assert len(check.backend.requests) == replay.MAX_CONSECUTIVE_FAILURES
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
