"""`check --live`, against the real proxy behind a front server that may misbehave."""

import gzip
import json
import ssl
import time
from types import SimpleNamespace

import pytest
import trustme

from rdap_negotiator.check import live_client
from tests.check.support import get_subjects, run_in_process
from tests.check.test_html import MARKUP, ParsedPage
from tests.support import apps
from tests.support.nginx import Nginx
from tests.support.samples import RDAP, domain, help_response
from tests.support.sockets import SocketBackend, free_port

LOOKUP = "/domain/oak.example"


@pytest.fixture
def live(tmp_path):
    """Return a function that runs `check --live`, with --json unless `as_json` is false."""

    def run(url, *arguments, as_json=True, env=None):
        flags = ("--rate", 10_000, *(["--json"] if as_json else []))
        result = run_in_process("check", "--live", url, *flags, *arguments, cwd=tmp_path, env=env)
        if not as_json:
            return result
        report = json.loads(result.out)
        assert result.returncode == (0 if report["ok"] else 1)
        return report

    return run


def get_kinds(report, level):
    return {finding["kind"] for finding in report["findings"] if finding["level"] == level}


def deploy(front, *, config=None, root="", links=None, cache_key=None, edit=lambda exchange: None):
    """Make `front` a reverse proxy for a negotiator and its backend.

    `edit` may change each exchange before it is sent. `cache_key` turns on a cache.
    """
    links = links or [{"rel": "self", "href": front.url + root + LOOKUP}]
    documents = {
        f"{root}/help": help_response(),
        root + LOOKUP: domain(links=links),
        f"{root}/domain/elm.example": domain(ldhName="elm.example"),
    }

    def backend(environ, start_response):
        document = documents.get(environ["PATH_INFO"])
        app = apps.StaticBackend(document or {"errorCode": 404}, 200 if document else 404)
        return app(environ, start_response)

    client, cache = apps.client(backend, config), {}

    def handle(request):
        response = client.open(
            request.target, method=request.command, headers=[*request.headers.items()]
        )
        if cache_key and request.command == "GET":
            response = cache.setdefault(cache_key(request), response)
        exchange = SimpleNamespace(
            request=request,
            status=response.status_code,
            headers=response.headers.copy(),
            body=response.data,
        )
        del exchange.headers["Content-Length"]
        edit(exchange)
        request.reply(exchange.body, exchange.status, None, list(exchange.headers))

    front.handle = handle


@pytest.mark.parametrize("announce", ["always", "on-request"])
@pytest.mark.parametrize("root", ["", "/rdap"])
def test_a_correct_service_passes_every_check(live, backend, announce, root):
    def key(request):
        return request.target, request.headers["Accept"]

    deploy(backend, config={"announce": announce}, root=root, cache_key=key)
    report = live(backend.url + root, LOOKUP)
    assert (report["ok"], report["findings"], report["server"]) == (True, [], backend.url + root)
    assert {check["result"] for check in report["live"]["checks"]} == {"passed"}
    assert {"jscard", "jscontact"} < set(report["live"]["hints"])
    (advice,) = report["advice"]
    assert "plain HTTP" in advice


def test_a_service_that_never_announces_passes_without_negotiation(live, backend):
    deploy(backend, config={"announce": "never"})
    report = live(backend.url, LOOKUP)
    assert (report["ok"], report["live"]["hints"]) == (True, [])
    assert "negotiation was not tested" in report["advice"][-1]


@pytest.mark.parametrize("paths", [[], [LOOKUP]], ids=["help only", "lookup"])
@pytest.mark.parametrize("announce", ["always", "on-request"])
@pytest.mark.parametrize(
    ("cache_key", "expected"),
    [
        (lambda request: request.target, "accept_hint"),
        (
            lambda request: (request.target.partition("?")[0], request.headers["Accept"]),
            "query_hint",
        ),
    ],
    ids=["ignores Vary", "ignores the query"],
)
def test_a_cache_that_ignores_a_hint_is_a_problem(
    live, backend, cache_key, expected, announce, paths
):
    deploy(backend, config={"announce": announce}, cache_key=cache_key)
    report = live(backend.url, *paths)
    assert get_kinds(report, "problem") == {expected}
    results = {check["kind"]: check["result"] for check in report["live"]["checks"]}
    assert (results[expected], results["mixed_variants"]) == ("problem", "not_tried")


def test_a_cache_that_serves_the_latest_variant_to_everybody_is_a_problem(live, backend):
    latest = {}

    def edit(exchange):
        if "exts_list" in exchange.request.headers["Accept"]:
            latest[exchange.request.target] = exchange.body
        exchange.body = latest.get(exchange.request.target, exchange.body)

    deploy(backend, edit=edit)
    assert "mixed_variants" in get_kinds(live(backend.url, LOOKUP), "problem")


def replace_response(condition, status, body=b"<p>Sorry</p>"):
    def edit(exchange):
        if condition(exchange):
            exchange.status, exchange.body, exchange.headers = status, body, []

    return edit


@pytest.mark.parametrize(
    ("edit", "level", "expected"),
    [
        (lambda it: it.headers.set("Vary", "Accept-Encoding"), "problem", "vary"),
        (lambda it: it.headers.set("Content-Type", RDAP), "problem", "exts_list"),
        (lambda it: it.headers.remove("Access-Control-Allow-Origin"), "problem", "cors"),
        (lambda it: it.headers.add("Access-Control-Allow-Origin", "*"), "problem", "cors"),
        (replace_response(lambda it: it.request.command == "OPTIONS", 405), "problem", "cors"),
        (lambda it: it.headers.set("Link", "<http://10.1.2.3/>"), "problem", "internal_address"),
        (
            replace_response(lambda it: "jscard=1" in it.request.path, 403),
            "problem",
            "service_failing",
        ),
        (replace_response(lambda it: it.request.path == LOOKUP, 404), "problem", "no_data"),
        (replace_response(lambda it: it.status == 404, 404), "advice", "error_format"),
        (replace_response(lambda it: it.request.command == "HEAD", 405), "advice", "head"),
        (
            replace_response(lambda it: "/-/" in it.request.path, 200, b"live\n"),
            "advice",
            "health_endpoint",
        ),
    ],
    ids=lambda value: value if type(value) is str else "",
)
def test_each_mistake_of_a_front_server_is_reported_alone(live, backend, edit, level, expected):
    deploy(backend, edit=edit)
    report = live(backend.url, LOOKUP)
    assert [(it["level"], it["kind"]) for it in report["findings"]] == [(level, expected)]
    assert report["ok"] == (level == "advice")


@pytest.mark.parametrize(
    ("href", "expected"),
    [
        ("/rdap/domain/oak.example", "a self link returns 404"),
        ("/domain/elm.example", "a self link leads to another object"),
        ("http://[", "a self link is not a usable URL"),
    ],
)
def test_a_self_link_must_lead_to_its_object(live, backend, href, expected):
    deploy(backend, links=[{"rel": "self", "href": href}])
    assert get_subjects(live(backend.url, LOOKUP), "self_link") == [expected]


def test_requests_are_safe_anonymous_and_stay_at_the_origin(live, backend, tmp_path):
    (tmp_path / "netrc").write_text("default login ann password SECRET")
    with SocketBackend() as other:

        def edit(exchange):
            exchange.headers.add("Set-Cookie", "session=SECRET")
            if exchange.request.path == "/domain/moved":
                exchange.status, exchange.headers["Location"] = 302, other.url + LOOKUP

        hrefs = (
            other.url,
            f"http://ann:SECRET@{backend.authority}",
            f"{other.url}\\@{backend.authority}",
        )
        deploy(backend, links=[{"rel": "self", "href": it + LOOKUP} for it in hrefs], edit=edit)
        env = {"NETRC": str(tmp_path / "netrc"), "http_proxy": other.url}
        report = live(backend.url, LOOKUP, "/domain/moved", env=env)
        assert other.requests == []
    assert get_subjects(report, "internal_address") == [f"links to {other.url}"]
    assert {request.method for request in backend.requests} == {"GET", "HEAD", "OPTIONS"}
    for request in backend.requests:
        assert {"authorization", "cookie"}.isdisjoint(map(str.lower, request.headers))


def test_the_url_or_a_path_may_be_that_of_a_whole_query(live, backend):
    deploy(backend, root="/rdap")
    url = f"{backend.url}/rdap"
    for arguments in ([url + LOOKUP], [url + "/", "/rdap" + LOOKUP], [url + "/help", url + LOOKUP]):
        report = live(*arguments)
        assert (report["ok"], report["server"], report["queries"][1]["path"]) == (True, url, LOOKUP)


def test_the_check_stops_when_the_service_sends_a_long_retry_after(live, backend):
    def edit(exchange):
        if exchange.request.path == LOOKUP:
            exchange.status, exchange.headers["Retry-After"] = 429, "3600"

    deploy(backend, edit=edit)
    report = live(backend.url, LOOKUP, "/domain/elm.example")
    assert "stopped early" in report["problems"][0]
    assert backend.requests[-1].target == LOOKUP


def assert_one_line(result, expected):
    (line,) = result.err.splitlines()
    assert (result.returncode, result.out) == (1, "")
    assert expected in line


def trickle_headers(request):
    for byte in b"HTTP/1.1 200 OK\r\nServer: " + b"a" * 30:
        request.wfile.write(bytes([byte]))
        time.sleep(0.02)


@pytest.mark.parametrize(
    ("handle", "expected"),
    [
        (lambda it: it.reply(b"<p>Hello</p>", 200, "text/html"), "not an RDAP service"),
        (lambda it: it.reply({"ok": 1}, 200, "application/json"), "not an RDAP service"),
        (lambda it: it.reply(b"", 301, None, {"Location": "http://127.0.0.1:1/"}), "redirect to"),
        (lambda it: it.reply(b"", 301, None, {"Location": "/help"}), "redirect to /help"),
        (lambda it: it.reply(b"", 502), "status 502"),
        (lambda it: it.send_and_close(b"SSH-2.0\x1b[2J\r\n"), "the response is invalid"),
        (lambda it: it.reply(b"not gzip", headers={"Content-Encoding": "gzip"}), "is invalid"),
        (
            lambda it: it.reply(gzip.compress(b" " * 10**6), headers={"Content-Encoding": "gzip"}),
            "the body is larger than 100,000 bytes",
        ),
        (trickle_headers, "no complete response within 0.5 seconds"),
    ],
    ids=range(9),
)
def test_an_unusable_service_gets_one_line(live, backend, monkeypatch, handle, expected):
    monkeypatch.setattr(live_client, "MAX_BODY_BYTES", 100_000)
    if handle is trickle_headers:
        monkeypatch.setattr(live_client, "TIMEOUT_SECONDS", 0.5)
    backend.handle = handle
    assert_one_line(live(backend.url, as_json=False), expected)


@pytest.mark.parametrize(
    ("url", "path", "expected"),
    [
        ("http://127.0.0.1:{port}", LOOKUP, "Connection refused"),
        ("127.0.0.1:{port}", LOOKUP, "must be an http or https URL"),
        ("http://127.0.0.1:99999", LOOKUP, "must be an http or https URL"),
        ("http://ann:SECRET@127.0.0.1:{port}", LOOKUP, "must not contain credentials"),
        ("http://127.0.0.1:{port}", "http://127.0.0.1:1/help", "is not at http://127.0.0.1:"),
    ],
)
def test_an_unusable_url_gets_one_line(live, url, path, expected):
    url = url.format(port=free_port())
    assert_one_line(live(url, path, as_json=False), expected)
    assert expected in live(url, path)["problems"][0]


def test_an_untrusted_certificate_gets_one_line(live):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    trustme.CA().issue_cert("127.0.0.1").configure_cert(context)
    with SocketBackend(tls=context) as server:
        assert_one_line(live(server.url, as_json=False), "the TLS certificate is not accepted")


def test_live_takes_no_configuration(live, backend):
    result = live(backend.url, "--backend", backend.url, as_json=False)
    assert (result.returncode, backend.requests) == (2, [])


def test_the_page_and_the_terminal_report_name_the_service_and_escape_its_text(
    live, backend, tmp_path
):
    deploy(backend, edit=lambda exchange: exchange.headers.set("Vary", MARKUP + "\x1b[2J"))
    result = live(backend.url, LOOKUP, "--html", "page.html", as_json=False)
    assert result.out.startswith("The service has 1 problem.\n")
    assert backend.url in result.out
    assert "\x1b" not in result.out
    page = ParsedPage((tmp_path / "page.html").read_text())
    assert page.get_texts("h1") == ["The service has 1 problem."]
    assert page.get_texts("code")[0].startswith(backend.url)
    assert page.get_texts("td").count("failed") == 1
    assert {"script", "img"}.isdisjoint(element["tag"] for element in page.elements)


def test_the_shipped_nginx_configuration_passes_unless_its_cache_ignores_vary(
    live, backend, processes
):
    def handle(request):
        links = [{"rel": "self", "href": backend.url + LOOKUP}]
        documents = {"/help": help_response(), LOOKUP: domain(links=links)}
        status = 200 if request.path in documents else 404
        document = documents.get(request.path, {"errorCode": 404})
        request.reply(document, status, headers={"Cache-Control": "max-age=600"})

    backend.handle = handle
    proxy = processes.serve(backend.url, '[proxy]\ntrusted = ["127.0.0.1"]')

    def check_behind_nginx(replacements):
        # The test's port is not 443, so links need it.
        nginx = Nginx(processes, proxy.port, {"Host $host": "Host $http_host", **replacements})
        return live(nginx.url, LOOKUP, env={"REQUESTS_CA_BUNDLE": str(nginx.ca_path)})

    report = check_behind_nginx({})
    assert (report["ok"], report["findings"], report["advice"]) == (True, [], [])
    assert {check["result"] for check in report["live"]["checks"]} == {"passed"}
    report = check_behind_nginx(
        {"proxy_cache rdap;": "proxy_cache rdap; proxy_ignore_headers Vary;"}
    )
    assert get_kinds(report, "problem") == {"accept_hint"}


def test_a_cache_that_conceals_every_offer_is_not_taken_for_a_service_with_none(live, backend):
    def key(request):
        return request.target.partition("?")[0]

    deploy(backend, config={"announce": "on-request"}, cache_key=key)
    assert get_kinds(live(backend.url, LOOKUP), "problem") == {"mixed_variants"}


@pytest.mark.parametrize(("status", "expected"), [(500, {"service_failing"}), (404, set())])
def test_help_may_be_missing_but_must_not_fail(live, backend, status, expected):
    def edit(exchange):
        if exchange.request.target.startswith("/help"):
            exchange.status, exchange.body = status, b"No."

    deploy(backend, edit=edit)
    assert get_kinds(live(backend.url, LOOKUP), "problem") == expected


def test_a_gtld_service_that_offers_nothing_needs_no_vary(live, backend):
    document = domain("icann_rdap_response_profile_1")
    headers = {"Access-Control-Allow-Origin": "*"}
    backend.handle = lambda request: request.reply(document, headers=headers)
    assert live(backend.url, LOOKUP)["ok"]
