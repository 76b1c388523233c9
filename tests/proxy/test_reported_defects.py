"""Defects that operators and client authors have reported of RDAP servers."""

import gzip
import json

import pytest

from tests.support.samples import RDAP, accept_exts, domain

PATH = "/domain/x"


def test_rdap_sent_as_plain_json(proxy):
    proxy.backend.respond_with(domain(), content_type="application/json; charset=UTF-8")
    assert proxy.get(PATH).headers["Content-Type"] == f'{RDAP};exts_list="rdap_level_0 versioning"'


def test_a_backend_that_fails_on_any_parameter_in_accept(proxy):
    proxy.backend.handle = lambda handler: handler.reply(
        domain(), 500 if ";" in handler.headers["Accept"] else 200
    )
    assert (
        proxy.get(PATH, {"Accept": f'{RDAP};charset=utf-8;exts_list="a", */*;q=0.1'}).status == 200
    )


@pytest.mark.parametrize(
    ("encoding", "content_type"), [("utf-8", RDAP), ("latin-1", RDAP + ";charset=ISO-8859-1")]
)
def test_text_that_is_not_ascii(proxy, encoding, content_type):
    proxy.backend.respond_with(
        json.dumps(domain(port43="são"), ensure_ascii=False).encode(encoding), 200, content_type
    )
    assert '"são"'.encode() in proxy.get(PATH).body


@pytest.mark.parametrize(("offered", "forwarded"), [("br, gzip, zstd", "gzip"), ("br", "identity")])
def test_the_backend_is_offered_only_codings_that_the_proxy_decodes(proxy, offered, forwarded):
    proxy.backend.respond_with(
        gzip.compress(json.dumps(domain()).encode()), headers={"Content-Encoding": "gzip"}
    )
    assert "versioning_data" in proxy.get(PATH, {"Accept-Encoding": offered}).json
    assert proxy.backend.requests[0].headers["Accept-Encoding"] == forwarded


def test_self_links_built_from_host(proxy):
    proxy.backend.handle = lambda handler: handler.reply(
        domain(links=[{"href": f"http://{handler.headers['Host']}{handler.path}"}])
    )
    assert proxy.get(PATH).json["links"] == [{"href": proxy.url + PATH}]


def test_a_redirect_to_itself_is_passed_on_with_cors(proxy):
    proxy.backend.respond_with(b"", 302, None, {"Location": f"{proxy.backend.url}/base{PATH}"})
    response = proxy.get(PATH)
    assert (response.status, response.headers["Location"]) == (302, proxy.url + PATH)
    assert response.headers["Access-Control-Allow-Origin"] == "*"
    assert len(proxy.backend.requests) == 1


@pytest.mark.parametrize(
    ("status", "body", "content_type"),
    [
        (429, b"<p>Wait</p>", "text/html"),
        (404, b"<p>No</p>", "text/html"),
        (404, b"", None),
        (404, b"", RDAP),
    ],
)
def test_errors_that_are_not_json(proxy, status, body, content_type):
    proxy.backend.respond_with(body, status, content_type, {"Retry-After": "7"})
    response = proxy.get(PATH, accept_exts("jscontact"))
    assert (response.status, response.body) == (status, body)
    assert (response.headers["Retry-After"], response.headers["Content-Type"]) == (
        "7",
        content_type,
    )


def test_a_200_that_has_only_a_notice(proxy):
    sent = {"rdapConformance": ["rdap_level_0"], "notices": [{"title": "Rate limit"}]}
    proxy.backend.respond_with(sent)
    assert proxy.get(PATH).json == sent


def test_a_backend_that_limits_by_client_address(proxy):
    proxy.get(PATH)
    assert proxy.backend.requests[0].headers["X-Forwarded-For"] == "127.0.0.1"


@pytest.mark.parametrize("target", [PATH, "/domain/.."])
def test_a_backend_that_sends_no_cors_header(proxy, target):
    assert proxy.get(target).headers.get_all("Access-Control-Allow-Origin") == ["*"]


def test_a_backend_that_rejects_head(proxy):
    proxy.backend.handle = lambda handler: handler.reply(
        domain(), 200 if handler.command == "GET" else 405
    )
    get, head = (proxy.get(PATH + "?jscard=1", method=method) for method in ("GET", "HEAD"))
    assert (head.status, head.body) == (200, b"")
    del get.headers["Date"], head.headers["Date"]
    assert sorted(head.headers.items()) == sorted(get.headers.items())


@pytest.mark.parametrize(
    "path", ["/domain/b%C3%BCcher.example", "/entity/A%20B", "/entity/A%23B", "/entity/A%2FB"]
)
def test_percent_encoded_paths(proxy, path):
    proxy.get(path)
    assert proxy.backend.requests[0].target == "/base" + path


def test_a_domain_with_no_handle(proxy):
    assert "handle" not in domain()
    assert proxy.get(PATH).json["ldhName"] == "oak.example"
