"""`check --log`: which lines are parsed, what is sent, and how skipped lines are reported."""

import gzip
import tracemalloc
from collections import Counter

import pytest

from rdap_negotiator.check.access_log import SAMPLE_SIZE, LogSample
from rdap_negotiator.settings import load_settings
from tests.check.support import format_common_log_line as common_line
from tests.support.samples import domain
from tests.support.sockets import SocketBackend, wait_for

BACKEND_URL = "http://127.0.0.1:1"


def build_sample(*lines):
    sample = LogSample(load_settings({"backend": BACKEND_URL}))
    sample.read("a.log", lines)
    return sample


@pytest.mark.parametrize(
    "line",
    [
        common_line("GET /entity/%C3%85-1"),
        common_line("GET /entity/Å-1") + ' "-" "curl \\"GET /domain/other HTTP/1.1\\" 200"',
        common_line("GET /entity/\\xc3\\x85-1") + ' "-" "\udcff"',
        "Jan  4 09:27:39 web nginx[7]: rdap.example:443 " + common_line("GET /entity/Å-1"),
        common_line("GET https://rdap.example/entity/Å-1"),
        "2027-01-04T09:27:39Z info 192.0.2.7 GET /entity/%C3%85-1 200 asked=- form=- id=7f",
        'proxy-1  | {"message": "request", "method": "GET", "path": "/entity/Å-1", "status": 200}',
        '[{"method": "get", "path": "/entity/Å-1", "status": NaN, "agent": "\udcff"},',
        "/entity/Å-1",
        "  entity/Å-1\t\r\n",
        '"/entity/Å-1",,',
        "GET /entity/Å-1",
        "rdap.example/entity/Å-1#top",
        common_line("GET /entity/Å-1").replace("ann", '""'),
        '::1 - - [04/Jan/2027 09:27:39] "\x1b[33mGET /entity/Å-1 HTTP/1.1\x1b[0m" 404 -',
        '{"request": "GET /entity/Å-1 HTTP/2.0", "status": "200", "request_time": "0.002"}',
        '{"request_method": "GET", "request_uri": "/entity/Å-1?key=SECRET", "uri": "/other"}',
        '{"remote_addr": "192.0.2.7", "request_uri": "/entity/%C3%85-1", "status": 200}',
        '{"request": "GET /entity/\\xC3\\x85-1 HTTP/1.1", "http_user_agent": "a \\x22b\\x22"}',
    ],
    ids=range(19),
)
def test_every_log_format_gives_the_same_query(line):
    assert build_sample(line).select_targets() == ["/entity/%C3%85-1"]


@pytest.mark.parametrize(
    "line",
    [
        '{"request": "POST /domain/a HTTP/1.1"}',
        '{"request_method": "DELETE", "request_uri": "/domain/a"}',
        '{"request": "", "request_uri": 7}',
    ],
)
def test_an_nginx_json_line_that_is_not_a_get_is_not_sent(line):
    assert build_sample("/help", line).select_targets() == ["/help"]


@pytest.mark.parametrize("log_format", ["text", "json"])
def test_the_proxy_log_is_replayed_without_its_searches(check, processes, log_format):
    proxy = processes.serve(check.backend.url, f'[log]\nformat = "{log_format}"')
    for target in ("/domain/a.example?jscard=1", "/entity/A%20B", "/domains?name=a*"):
        proxy.get(target)
    wait_for(lambda: "/domains" in proxy.log())
    check.backend.reset()
    result = check.run(log=proxy.log().encode())
    assert sorted(check.get_requested_targets()) == ["/domain/a.example", "/entity/A%20B"]
    assert "1 log line with a search but no search terms (the proxy's log omits" in result.out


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
def test_anything_that_could_be_a_credential_is_dropped(logged, sent):
    assert build_sample(common_line(f"GET {logged}")).select_targets() == ([sent] if sent else [])


def test_only_get_requests_are_sent_without_credentials_and_only_to_the_backend(check):
    check.backend.respond_with(domain(), headers={"Set-Cookie": "session=SECRET"})
    with SocketBackend() as other_server:
        log = [
            common_line(f"GET {other_server.url}/domain/a?key=SECRET"),
            common_line(f"GET //{other_server.authority}/domain/b"),
            common_line("GET /domain/c\\x0D\\x0AHost:x"),
            *(common_line(f"{method} /domain/d") for method in ("POST", "DELETE", "HEAD")),
        ]
        result = check.run(log=log)
        assert other_server.requests == []
    assert sorted(check.get_requested_targets()) == [
        "/domain/a",
        "/domain/b",
        "/domain/c%0D%0AHost:x",
    ]
    for request in check.backend.requests:
        assert (request.method, request.headers["Host"]) == ("GET", check.backend.authority)
        assert "SECRET" not in str(request.headers) + result.out
    assert "Skipped 3 log lines with a method other than GET." in result.out
    assert "could be credentials were removed from 1 log line" in result.out


@pytest.mark.parametrize(
    ("backend_path", "config", "logged", "sent"),
    [
        ("/v", 'public_url = "https://rdap.example/v"', "/v/domain/a", "/v/domain/a"),
        ("/v", "", "/domain/a", "/v/domain/a"),
        ("/v", 'public_url = "https://rdap.example/p"', "/p/domain/a", "/v/domain/a"),
        ("", "", "/rdap/v1/domain/a", "/rdap/v1/domain/a"),
        ("", 'base_path = "/org"', "/org/domain/a", "/org/domain/a"),
        ("/v", 'base_path = "/p"\npublic_url = "https://x.example/p"', "/p/ip/::1", "/v/ip/::1"),
    ],
)
def test_a_logged_path_reaches_the_backend_as_it_would_through_the_proxy(
    check, backend_path, config, logged, sent
):
    report = check.get_report(log=[logged], backend_path=backend_path, config=config)
    assert (check.get_requested_targets(), report["ok"]) == ([sent], True)


@pytest.mark.parametrize("prefixes", [["/registry"], ["/com/v1", "/xn--p1ai/v1"]])
def test_an_unknown_prefix_is_a_problem_and_the_suggested_paths_solve_it(check, prefixes):
    log = ["/domain/top", *(f"{prefix}/domain/{name}" for prefix in prefixes for name in "ab")]
    (problem,) = check.get_report(log=log)["problems"]
    suggested_paths = problem.rpartition(": ")[2].split()
    assert suggested_paths == [f"{prefix}/help" for prefix in prefixes]
    check.backend.reset()
    assert check.get_report(*suggested_paths, log=log)["ok"]
    assert sorted(check.get_requested_targets()) == sorted(suggested_paths + log)


def test_a_log_entirely_under_an_unknown_prefix_does_not_blame_the_backend(check):
    check.serve({"/registry/domain/a": domain()})
    (problem,) = check.get_report(log=["/registry/domain/a"])["problems"]
    assert problem.endswith("pass a similar path as an argument: /registry/help")


def test_a_prefix_that_could_be_an_api_key_is_neither_sent_nor_shown(check):
    result = check.run(log=["/k3y9f0a/domain/a", "/SECRET/domain/b"])
    assert (result.returncode, check.get_requested_targets()) == (1, [])
    assert "Skipped 2 log lines under an unknown path prefix" in result.out
    assert "k3y9f0a" not in result.out
    assert "SECRET" not in result.out


def test_failed_scanner_requests_under_other_prefixes_are_not_a_problem(check):
    log = [
        common_line("GET /domain/a"),
        *(common_line(f"GET /{prefix}/help", 404) for prefix in ("wp", "cms")),
    ]
    assert check.get_report(log=log)["ok"]


def test_extension_lookups_are_replayed_only_if_known_to_be_safe_or_passed_explicitly(check):
    log = ["/fred_nsset/N?key=SECRET", "/acme_report/2", "/farv1_session/logout"]
    report = check.get_report(log=log)
    assert check.get_requested_targets() == ["/fred_nsset/N"]
    assert report["not_tried"][0].endswith("pass a similar path as an argument: /acme_report/NAME")
    check.backend.reset()
    check.get_report("/acme_report/1", log=log)
    assert check.get_requested_targets() == ["/acme_report/1", "/acme_report/2", "/fred_nsset/N"]


def test_help_is_requested_under_the_prefix_of_the_queries(check):
    page = b"<h1>Our help desk</h1>", 200, "text/html"
    check.serve({"/help": page, "/rdap/help": domain(), "/rdap/domain/a": domain()})
    for report in (check.get_report(log=["/rdap/domain/a"]), check.get_report("/rdap/domain/a")):
        assert (report["ok"], report["queries"][0]["path"]) == (True, "/rdap/help")


@pytest.mark.slow
def test_encoding_compression_and_standard_input_do_not_change_the_queries(check):
    text = "# January\r\n\r\n" + "\r\n".join([common_line("GET /domain/a"), "/entity/Å"])
    encoded = [text.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16")]
    for content in (*encoded, gzip.compress(encoded[0])):
        check.backend.reset()
        assert check.get_report(log=content)["totals"]["log_lines"] == 2
        assert check.get_requested_targets() == ["/domain/a", "/entity/%C3%85"]
    check.backend.reset()
    check.run_subprocess("--log", "-", stdin=encoded[0])
    assert check.get_requested_targets() == ["/domain/a", "/entity/%C3%85"]


def test_an_unparsable_line_is_counted_and_skipped(check):
    log = b'/domain/a\nwhat is this\n/entity/\xc5\n{"path": 1}\n/domain/b,200,SECRET\n/domain/c'
    result = check.run(log=log)
    assert (result.returncode, sorted(check.get_requested_targets())) == (
        0,
        ["/domain/a", "/domain/c"],
    )
    assert "3 log lines that could not be parsed as a request, first at access.log:2" in result.out
    assert "is not UTF-8 (save the file as UTF-8), first at access.log:3" in result.out


@pytest.mark.slow
@pytest.mark.parametrize("content", [b"", b"nothing here\nnor here\n"])
def test_a_file_without_requests_gets_a_one_line_error_that_lists_the_formats(check, content):
    result = check.run_subprocess(log=content)
    (line,) = result.err.splitlines()
    assert (result.returncode, check.backend.requests) == (1, [])
    assert "access.log: no line contains a request. --log accepts the common or combined" in line


def test_long_lines_with_many_slashes_do_not_make_the_parser_backtrack():
    sample = build_sample("/help", *["/" * 15_000 + "a" * 15_000 + " x y"] * 10)
    assert (sample.select_targets(), sample.has_unparsable_lines) == (["/help"], True)


def test_the_sample_is_bounded_balanced_and_independent_of_line_order():
    lines = [common_line(f"GET /domain/{number}.example") for number in range(2000)]
    lines += [common_line(f"GET /entity/gone-{number}", 404) for number in range(2000)]
    lines += [common_line("GET /ip/192.0.2.0/24")] * 500 + [common_line("GET /domains?name=a*")]
    sample = build_sample(*lines)
    kinds = Counter(target.split("/")[1] for target in sample.select_targets())
    assert kinds == {"domain": 99, "entity": 99, "ip": 1, "domains?name=a*": 1}
    assert build_sample(*reversed(lines)).select_targets() == sample.select_targets()
    assert f"Only a sample of {SAMPLE_SIZE}" in next(sample.describe_omissions())


@pytest.mark.slow
def test_memory_does_not_grow_with_the_log():
    sample = LogSample(load_settings({"backend": BACKEND_URL}))
    tracemalloc.start()
    sample.read("a.log", (f"/domain/{number:0200}" for number in range(10_000)))
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert sample.query_count == 10_000
    assert peak_bytes < 500_000
