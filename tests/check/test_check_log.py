"""`check --log`: what is read, what is sent, and what is said of the rest."""

import gzip
import json
import os
import pty
import subprocess
import tracemalloc
from collections import Counter

import pytest

from rdap_negotiator.checking import fetching
from rdap_negotiator.checking.sampling import SAMPLE_SIZE, Sample
from rdap_negotiator.settings import load_settings
from tests.support.checking import Checker
from tests.support.processes import BIN
from tests.support.samples import corpus, domain, needs_corpus
from tests.support.sockets import SocketBackend, wait_for

BACKEND = "http://127.0.0.1:1"


@pytest.fixture
def check(backend, tmp_path):
    return Checker(backend, tmp_path)


def common(request, status=200):
    return f'192.0.2.7 - ann [04/Jan/2027:09:27:39 +0000] "{request} HTTP/1.1" {status} 512'


def sampled(*lines, **settings):
    sample = Sample(load_settings({"backend": BACKEND, **settings}))
    sample.read("a.log", lines)
    return sample


@pytest.mark.parametrize(
    "line",
    [
        common("GET /entity/%C3%85-1"),
        common("GET /entity/Å-1") + ' "-" "curl \\"GET /domain/other HTTP/1.1\\" 200"',
        common("GET /entity/\\xc3\\x85-1") + ' "-" "\udcff"',
        "Jan  4 09:27:39 web nginx[7]: rdap.example:443 " + common("GET /entity/Å-1"),
        common("GET https://rdap.example/entity/Å-1"),
        "2027-01-04T09:27:39Z info 192.0.2.7 GET /entity/%C3%85-1 200 asked=- form=- id=7f",
        'proxy-1  | {"message": "request", "method": "GET", "path": "/entity/Å-1", "status": 200}',
        '[{"method": "get", "path": "/entity/Å-1", "status": NaN, "agent": "\udcff"},',
        "/entity/Å-1",
        "  entity/Å-1\t\r\n",
        '"/entity/Å-1",,',
        "GET /entity/Å-1",
        "rdap.example/entity/Å-1#top",
        common("GET /entity/Å-1").replace("ann", '""'),
        '::1 - - [04/Jan/2027 09:27:39] "\x1b[33mGET /entity/Å-1 HTTP/1.1\x1b[0m" 404 -',
    ],
    ids=range(15),
)
def test_every_format_gives_the_same_query(line):
    assert sampled(line).targets() == ["/entity/%C3%85-1"]


@pytest.mark.parametrize("log_format", ["text", "json"])
def test_the_proxys_own_log_is_replayed_less_its_searches(check, processes, log_format):
    proxy = processes.serve(check.backend.url, f'[log]\nformat = "{log_format}"')
    for target in ("/domain/a.example?jscard=1", "/entity/A%20B", "/domains?name=a*"):
        proxy.get(target)
    wait_for(lambda: "/domains" in proxy.log())
    check.backend.reset()
    done = check.run(log=proxy.log().encode())
    assert sorted(check.requested_targets()) == ["/domain/a.example", "/entity/A%20B"]
    assert "1 line of the log with a search but not its terms (our own logs leave" in done.out


@pytest.mark.parametrize(
    ("logged", "sent"),
    [
        ("/domain/a?apikey=SECRET", "/domain/a"),
        ("/domain/a?name=SECRET", "/domain/a"),
        ("/domain/a;jsessionid=SECRET", "/domain/a"),
        ("/domain;SECRET/a", "/domain/a"),
        ("/domain/a%3Bjsessionid=SECRET", "/domain/a"),
        ("/domain/a%253Ftoken%253DSECRET", "/domain/a"),
        ("/domain/a&token=SECRET", "/domain/a"),
        ("/domain/a#SECRET", "/domain/a"),
        ("https://ann:SECRET@rdap.example/domain/a", "/domain/a"),
        ("/domains?t=SECRET&name=a*&cursor=SECRET&count=1&SECRET", "/domains?name=a*&count=1"),
        ("/entities?fn=A%26B;token=SECRET", "/entities?fn=A%26B"),
        ("/domain/a/SECRET", None),
        ("/SECRET/domain/a", None),
        ("/(S(SECRET))/domain/a", None),
        ("/farv1_session/login?farv1_id=SECRET", None),
        ("/domain/..%2F..%2Fadmin", None),
    ],
)
def test_nothing_that_may_be_a_credential_is_kept(logged, sent):
    assert sampled(common(f"GET {logged}")).targets() == ([sent] if sent else [])


def test_only_gets_are_sent_with_no_credential_and_only_to_the_backend(check):
    check.backend.respond_with(domain(), headers={"Set-Cookie": "session=SECRET"})
    with SocketBackend() as other:
        log = [
            common(f"GET {other.url}/domain/a?key=SECRET"),
            common(f"GET //{other.authority}/domain/b"),
            common("GET /domain/c\\x0D\\x0AHost:x"),
            *(common(f"{method} /domain/d") for method in ("POST", "DELETE", "HEAD")),
        ]
        done = check.run(log=log)
        assert other.requests == []
    assert sorted(check.requested_targets()) == ["/domain/a", "/domain/b", "/domain/c%0D%0AHost:x"]
    for request in check.backend.requests:
        assert (request.method, request.headers["Host"]) == ("GET", check.backend.authority)
        assert "SECRET" not in str(request.headers) + done.out
    assert "3 lines of the log with a method other than GET." in done.out
    assert "may be credentials, which were cut from 1 line" in done.out


@pytest.mark.parametrize(
    ("base", "config", "logged", "asked"),
    [
        ("/v", "", "/v/domain/a", "/v/domain/a"),
        ("/v", "", "/domain/a", "/v/domain/a"),
        ("/v", 'public_url = "https://rdap.example/p"', "/p/domain/a", "/v/domain/a"),
        ("", "", "/rdap/v1/domain/a", "/rdap/v1/domain/a"),
        ("", 'base_path = "/org"', "/org/domain/a", "/org/domain/a"),
        ("/v", 'base_path = "/p"\npublic_url = "https://x.example/p"', "/p/ip/::1", "/v/ip/::1"),
    ],
)
def test_the_log_may_be_the_backends_or_a_front_servers(check, base, config, logged, asked):
    result = check.json(log=[logged], base=base, config=config)
    assert (check.requested_targets(), result["ok"]) == ([asked], True)


@pytest.mark.parametrize("roots", [["/registry"], ["/com/v1", "/xn--p1ai/v1"]])
def test_an_unknown_prefix_is_a_problem_whose_advice_works(check, roots):
    log = ["/domain/top", *(f"{root}/domain/{name}" for root in roots for name in "ab")]
    (problem,) = check.json(log=log)["problems"]
    advised = problem.rpartition(": ")[2].split()
    assert advised == [f"{root}/help" for root in roots]
    check.backend.reset()
    assert check.json(*advised, log=log)["ok"]
    assert sorted(check.requested_targets()) == sorted(advised + log)


def test_a_log_wholly_under_an_unknown_prefix_does_not_blame_the_backend(check):
    check.serve({"/registry/domain/a": domain()})
    (problem,) = check.json(log=["/registry/domain/a"])["problems"]
    assert problem.endswith("give a path like theirs: /registry/help")


@pytest.mark.parametrize(("label", "is_ours"), [("text/html", False), (None, True)])
def test_help_is_said_to_be_ours_only_where_it_is(check, label, is_ours):
    check.serve({"/registry/domain/a": domain(), "/registry/help": (b"", 404, label)})
    note = check.json("/registry/domain/a")["queries"][0]["note"]
    assert note.endswith("gives its own") == is_ours


def test_a_prefix_that_may_be_a_key_is_neither_sent_nor_shown(check):
    done = check.run(log=["/k3y9f0a/domain/a", "/SECRET/domain/b"])
    assert (done.returncode, check.requested_targets()) == (1, [])
    assert "2 lines of the log under a prefix that we do not know" in done.out
    assert ("k3y9f0a" in done.out, "SECRET" in done.out) == (False, False)


def test_a_scanners_failures_under_other_prefixes_are_no_problem(check):
    log = [common("GET /domain/a"), *(common(f"GET /{it}/help", 404) for it in ("wp", "cms"))]
    assert check.json(log=log)["ok"]


def test_an_extensions_lookups_are_replayed_if_known_or_given(check):
    log = ["/fred_nsset/N?key=SECRET", "/acme_report/2", "/farv1_session/logout"]
    result = check.json(log=log)
    assert check.requested_targets() == ["/fred_nsset/N"]
    assert result["not_tried"][0].endswith("give a path like theirs: /acme_report/NAME")
    check.backend.reset()
    check.json("/acme_report/1", log=log)
    assert check.requested_targets() == ["/acme_report/1", "/acme_report/2", "/fred_nsset/N"]


def test_help_is_asked_at_the_root_of_the_queries(check):
    page = b"<h1>Our help desk</h1>", 200, "text/html"
    check.serve({"/help": page, "/rdap/help": domain(), "/rdap/domain/a": domain()})
    for result in (check.json(log=["/rdap/domain/a"]), check.json("/rdap/domain/a")):
        assert (result["ok"], result["queries"][0]["path"]) == (True, "/rdap/help")


def test_a_log_as_people_save_it_gives_the_same_queries(check):
    text = "# January\r\n\r\n" + "\r\n".join([common("GET /domain/a"), "/entity/Å"])
    saved = [text.encode(each) for each in ("utf-8", "utf-8-sig", "utf-16")]
    for content in (*saved, gzip.compress(saved[0])):
        check.backend.reset()
        assert check.json(log=content)["totals"]["log_lines"] == 2
        assert check.requested_targets() == ["/domain/a", "/entity/%C3%85"]
    check.backend.reset()
    check.run("--log", "-", stdin=saved[0])
    assert check.requested_targets() == ["/domain/a", "/entity/%C3%85"]


def test_a_line_that_cannot_be_read_is_counted_and_skipped(check):
    log = b'/domain/a\nwhat is this\n/entity/\xc5\n{"path": 1}\n/domain/b,200,SECRET\n/domain/c'
    done = check.run(log=log)
    assert (done.returncode, sorted(check.requested_targets())) == (0, ["/domain/a", "/domain/c"])
    assert "3 lines of the log that could not be read as a request, first access.log:2" in done.out
    assert "is not UTF-8 (save the file as UTF-8), first access.log:3" in done.out


@pytest.mark.parametrize("content", [b"", b"nothing here\nnor here\n"])
def test_a_file_with_no_request_gets_one_line_that_shows_the_formats(check, content):
    done = check.run(log=content)
    (line,) = done.err.splitlines()
    assert (done.returncode, check.backend.requests) == (1, [])
    assert "access.log: no line holds a request; --log takes the common or combined" in line


def test_a_missing_file_is_named_in_json_too(check):
    (problem,) = check.json("--log", "absent.log")["problems"]
    assert problem.startswith("absent.log: No such file")


@pytest.mark.parametrize(
    ("line", "problem"), [("/robots.txt", "no query that can be"), ("/domain/a", "no RDAP was")]
)
def test_a_log_that_tries_nothing_is_no_success(check, line, problem):
    check.serve({"/help": domain()})
    (found,) = check.json(log=[line])["problems"]
    assert problem in found


def test_the_sample_is_bounded_spread_and_the_same_in_any_order():
    lines = [common(f"GET /domain/{each}.example") for each in range(2000)]
    lines += [common(f"GET /entity/gone-{each}", 404) for each in range(2000)]
    lines += [common("GET /ip/192.0.2.0/24")] * 500 + [common("GET /domains?name=a*")]
    sample = sampled(*lines)
    kinds = Counter(each.split("/")[1] for each in sample.targets())
    assert kinds == {"domain": 99, "entity": 99, "ip": 1, "domains?name=a*": 1}
    assert sampled(*reversed(lines)).targets() == sample.targets()
    assert f"beyond a sample of {SAMPLE_SIZE}" in next(sample.left_out())


def test_memory_does_not_grow_with_the_log():
    sample = Sample(load_settings({"backend": BACKEND}))
    tracemalloc.start()
    sample.read("a.log", (f"/domain/{each:0200}" for each in range(10_000)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (sample.queries, peak < 500_000) == (10_000, True)


def test_queries_keep_to_the_rate_and_to_retry_after(backend, monkeypatch):
    class Clock:
        now = 0.0
        monotonic = perf_counter = lambda self: self.now

        def sleep(self, seconds):
            self.now += seconds

    monkeypatch.setattr(fetching, "time", clock := Clock())
    backend.handle = lambda it: it.reply(b"", int(it.path[-3:]), headers={"Retry-After": 7})
    targets = [f"/autnum/{status}" for status in (200, 404, 429, 200)]
    fetched = fetching.fetch_each(load_settings({"backend": backend.url}), targets, 4)
    assert [clock.now for _ in fetched] == [0, 0.25, 0.5, 7.5]


def test_a_backend_that_keeps_turning_us_away_is_left_alone(check):
    check.backend.respond_with(b"", 429)
    result = check.json(log=[f"/domain/{each}" for each in range(50)])
    assert len(check.backend.requests) == fetching.MOST_FAILURES_IN_A_ROW
    assert any("46 queries went untried" in each for each in result["problems"])


@pytest.mark.parametrize("rate", ["0", "-1", "nan", "inf", "fast"])
def test_a_rate_that_is_none_is_refused(check, rate):
    done = check.run("--rate", rate, "domain/a")
    assert (done.returncode, "--rate" in done.err, check.backend.requests) == (2, True, [])


def test_a_terminal_gets_a_progress_bar(backend):
    ours, theirs = pty.openpty()
    command = [BIN / "rdap-negotiator", "check", "--json", "--backend", backend.url, "domain/a"]
    written = subprocess.run(command, stdout=subprocess.PIPE, stderr=theirs, timeout=60).stdout
    shown = os.read(ours, 65536)
    for each in (ours, theirs):
        os.close(each)
    assert (b"2/2" in shown, json.loads(written)["ok"]) == (True, True)


@needs_corpus
def test_the_whole_corpus_takes_under_eighty_lines(check):
    paths = {"error": "/domain/", "search": "/domains?name=", "history": "/history/ip/"}
    answers = {}
    for name, document in corpus().items():
        kind = name.partition("-")[0]
        path = "/help" if kind == "help" else paths.get(kind, f"/{kind}/") + name
        answers[path] = document, int(document.get("errorCode", 200))
    check.serve(answers)
    lines = check.run(log=[common(f"GET {each}") for each in answers]).out.splitlines()
    assert len(check.backend.requests) == len(answers)
    assert f"{len(answers)} queries" in lines[1]
    assert len(lines) < 80
