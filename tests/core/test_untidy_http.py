"""Addresses, routes and headers, where a backend is not as tidy as it might be."""

import json
import time

import pytest
from werkzeug.http import http_date, parse_date
from werkzeug.utils import redirect
from werkzeug.wrappers import Request, Response

from tests.support.adapters import in_both_middlewares, in_both_proxies, in_every_adapter
from tests.support.apps import StaticBackend, client
from tests.support.samples import RDAP, domain, help_response
from tests.support.sockets import wait_for

pytestmark = in_every_adapter

PATH = "/domain/x"
ROOT = "https://rdap.example"
PUBLIC = {"public_url": ROOT}
only_proxies, only_middlewares = in_both_proxies[1], in_both_middlewares[1]


def served(link, config=PUBLIC, **options):
    """The link as it comes out in a body and in two headers, which must agree."""
    sent = json.dumps(domain(links=[{"href": link}], port43=link)).replace("/", "\\/").encode()
    backend = StaticBackend(sent, headers={"Content-Location": link, "Link": f"<{link}>; rel=a"})
    answer = client(backend, config, **options).get(PATH)
    href = answer.json["links"][0]["href"]
    assert answer.json["port43"] == link
    assert (answer.headers["Content-Location"], answer.headers["Link"]) == (
        href,
        f"<{href}>; rel=a",
    )
    return href


@pytest.mark.parametrize("scheme", ["", "//", "HTTP://", "https://"])
def test_a_link_is_public_with_any_scheme_or_none(adapter, scheme):
    host = adapter.backend_url.removeprefix("http://").upper()
    assert served(f"{scheme}{host}/entity/E1") == ROOT + "/entity/E1"
    assert served(f"{scheme}{host}0/entity/E1") == f"{scheme}{host}0/entity/E1"


@only_proxies
@pytest.mark.parametrize(
    ("link", "base", "public", "expected"),
    [
        (ROOT + "/app/entity/E1", "/app", "", ROOT + "/entity/E1"),
        ("http://rdap.example/app/entity/E1", "/app", "/v1", ROOT + "/v1/entity/E1"),
        ("http://rdap.example:{port}/app/help", "/app", "", ROOT + "/help"),
        ("http://rdap.example/help", "", "", ROOT + "/help"),
        ("/app/entity/E1?a=/app/", "/app", "", ROOT + "/entity/E1?a=/app/"),
        ("/entity/E1", "", "/v1", ROOT + "/v1/entity/E1"),
        (ROOT + "/entity/E1", "", "/v1", ROOT + "/v1/entity/E1"),
        (ROOT + "/v1/entity/E1", "", "/v1", None),
        ("/v1/entity/E1", "", "/v1", None),
        (ROOT + "/farv1_session/login", "", "/v1", ROOT + "/v1/farv1_session/login"),
        (ROOT + "/sign_in", "", "/v1", None),
        (ROOT + "/help/whois", "", "/v1", None),
        (ROOT + "/domain-policy.html", "", "/v1", None),
        (ROOT + "/app/v1/entity/E1", "/app", "/app/v1", None),
        (ROOT + "/terms.html", "", "/v1", None),
        (ROOT + "/apple", "/app", "", None),
        ("https://other.example/app/entity/E1", "/app", "", None),
        ("//other.example/entity/E1", "", "/v1", None),
        ("../entity/E1", "/app", "", None),
    ],
)
def test_no_link_keeps_the_backends_base_path(adapter, link, base, public, expected):
    link = link.format(port=adapter.backend_url.rpartition(":")[2])
    assert served(link, {"public_url": ROOT + public}, backend_path=base) == (expected or link)


@only_proxies
@pytest.mark.parametrize(
    ("sent", "public", "expected"),
    [
        ("S=1; Path=/my/app", "", "S=1; Path=/"),
        ("S=1; path=/my/app/login; HttpOnly", "/v1", "S=1; path=/v1/login; HttpOnly"),
        ("S=1; Path=/my/app/v1", "/my/app/v1", None),
        ("S=1; Path=/my", "/v1", "S=1; Path=/v1"),
        ("S=/my/app; Domain=127.0.0.1; Path=/", "", "S=/my/app; Path=/"),
        ("S=1; Domain=rdap.example; Path=/my/apple", "", None),
    ],
)
def test_a_cookie_follows_the_public_root(sent, public, expected):
    backend = StaticBackend(b"", 302, None, {"Set-Cookie": sent})
    asking = client(backend, {"public_url": ROOT + public}, backend_path="/my/app")
    for path in ("/farv1_session/login", "/login"):
        assert asking.get(path).headers["Set-Cookie"] == (expected or sent)


def test_the_page_of_a_redirect_names_the_public_address_too(adapter):
    answer = client(redirect(adapter.backend_url + "/domain/y"), PUBLIC).get(PATH)
    assert (answer.location, answer.text.count(ROOT + "/domain/y")) == (ROOT + "/domain/y", 2)


@only_proxies
def test_rdap_on_any_other_path_gets_public_links_and_no_claim(adapter):
    sent = domain(links=[{"href": adapter.backend_url + PATH}])
    assert client(sent, PUBLIC).get("/whois/x").json == domain(links=[{"href": ROOT + PATH}])


@pytest.mark.parametrize(
    ("path", "member"),
    [
        ("/help/domain/a.example", "versioning_data"),
        ("/help/help", "versioning_help"),
        ("/domains/entity/help", "versioning_data"),
        ("/fred_nsset/N1", "versioning_data"),
    ],
)
def test_the_shape_at_a_paths_end_gives_its_kind(path, member):
    body = client(help_response() if "help" in member else domain()).get(path).json
    assert next(it for it in ("versioning_help", "versioning_data") if it in body) == member


def test_a_lookup_under_a_root_named_help_enters_history(adapter, tmp_path):
    asking = client(domain(), {"history": {"database": f"sqlite:///{tmp_path}/h.db"}})
    asking.get("/help/domain/oak.example").close()
    wait_for(lambda: asking.get("/help/history/domain/oak.example").status_code == 200, 10)


@only_middlewares
@pytest.mark.parametrize(
    "path", ["/blog/help", "/user_pages/1", "/about/history", "/rdap-news/2020/help"]
)
@pytest.mark.parametrize("label", ["text/html", "application/json"])
def test_a_sites_own_page_is_untouched(path, label):
    backend = StaticBackend(b'{"detail": "No"}', 404, label, {"Location": "http://localhost/login"})
    headers = {"Accept": "application/json;version=2", "Range": "bytes=0-"}
    answer = client(backend, PUBLIC).get(path, headers=headers)
    assert (answer.status_code, answer.data) == (404, backend.body)
    assert sorted(answer.headers.keys()) == ["Content-Length", "Content-Type", "Location"]
    assert answer.location == "http://localhost/login"
    assert [backend.requests[0][it] for it in ("HTTP_ACCEPT", "HTTP_RANGE")] == [*headers.values()]


@pytest.mark.parametrize(("path", "label"), [("/rdap/help", "text/html"), ("/v1/help", RDAP)])
def test_help_is_ours_to_give_where_the_root_is_rdaps(path, label):
    assert client(StaticBackend(b"", 404, label)).get(path).json["versioning_help"]


@pytest.mark.parametrize("base_path", [{}, {"base_path": "/rdap"}])
def test_a_redirect_into_rdap_is_public(adapter, base_path):
    asking = client(redirect(adapter.backend_url + "/rdap/help"), PUBLIC | base_path)
    assert {asking.get(it).location for it in ("/rdap/", "/")} == {ROOT + "/rdap/help"}


@pytest.mark.parametrize(
    "accept",
    [
        f"{RDAP}, text/html;q=0.1",
        f'text/html;q=0.5, {RDAP};exts_list="a";q=0.9',
        f"text/html, {RDAP};q=0.9",
        f"{RDAP}, */*;q=0.1",
        "text/html;q=0, */*",
        f"{RDAP};q=0.1, */*",
    ],
)
def test_the_backend_picks_the_type_that_it_would_without_us(accept):
    @Request.application
    def both(request):
        return Response(
            headers={"X-Chosen": request.accept_mimetypes.best_match(["text/html", RDAP])}
        )

    bare = Request.from_values(headers={"Accept": accept.replace(';exts_list="a"', "")})
    chosen = client(both).get(PATH, headers={"Accept": accept}).headers["X-Chosen"]
    assert chosen == bare.accept_mimetypes.best_match(["text/html", RDAP])


def test_a_client_that_takes_json_takes_rdap():
    backend = StaticBackend(domain())
    client(backend).get(PATH, headers={"Accept": "application/json"})
    assert backend.requests[0]["HTTP_ACCEPT"] == f"application/json, {RDAP}"


def test_an_allowed_origin_stands_once():
    backend = StaticBackend(domain(), headers=[("Access-Control-Allow-Origin", "*")] * 2)
    assert client(backend).get(PATH).headers.getlist("Access-Control-Allow-Origin") == ["*"]


@only_proxies
def test_a_lifetime_survives_a_backends_wrong_clock():
    then = time.time() - 3600
    dates = {"Date": http_date(then), "Expires": http_date(then + 600)}
    left = parse_date(
        client(StaticBackend(domain(), headers=dates)).get(PATH).headers["Expires"]
    ).timestamp()
    assert left - (then + 3600) == pytest.approx(600, abs=120)


@pytest.mark.parametrize("side", ["backend", "client"])
def test_no_transform_is_not_compressed(side):
    said = {side: {"Cache-Control": "max-age=1, No-Transform"}}
    backend = StaticBackend(domain(port43="x" * 20_000), headers=said.get("backend", {}))
    answer = client(backend).get(
        PATH, headers={"Accept-Encoding": "gzip", **said.get("client", {})}
    )
    assert (answer.content_encoding, "versioning_data" in answer.json) == (None, True)


@only_middlewares
@pytest.mark.parametrize("body", [{"errorCode": 0, "email": "a"}, {"productSearchResults": []}])
@pytest.mark.parametrize("config", [{}, {"extensions": {"acme": {"enabled": False}}}])
def test_a_sites_own_json_is_not_taken_for_rdap(body, config):
    backend = StaticBackend(body, 200, "application/json")
    for path in ("/api/user_profile?versioning=on", "/api/me?versioning=on"):
        answer = client(backend, config).get(path)
        assert (answer.json, answer.access_control_allow_origin) == (body, None)
        assert backend.requests[-1]["QUERY_STRING"] == "versioning=on"


@only_middlewares
def test_a_redirect_between_a_sites_own_pages_stays():
    asking = client(redirect("/account/domains"), {"public_url": ROOT + "/rdap"})
    assert asking.get("/login").location == "/account/domains"


@pytest.mark.parametrize("wrapper", ["[%s]", '{"data": %s}', "<b>Warning</b> %s"])
def test_wrapped_rdap_on_a_querys_path_gets_public_links(adapter, wrapper):
    def sent(root):
        return (wrapper % json.dumps(domain(links=[{"href": root + PATH}]))).encode()

    assert client(StaticBackend(sent(adapter.backend_url), 200, "text/plain"), PUBLIC).get(
        PATH
    ).data == sent(ROOT)


@only_proxies
def test_text_that_starts_like_the_base_path_stays():
    sent = domain(publicIds=[{"value": "/app/x is the path"}])
    assert (
        client(sent, PUBLIC, backend_path="/app").get(PATH).json["publicIds"] == sent["publicIds"]
    )


@only_middlewares
@pytest.mark.parametrize("path", ["/wiki/history/World_War", "/history/2019"])
def test_a_sites_own_page_is_not_taken_for_history(tmp_path, path):
    history = {"database": f"sqlite:///{tmp_path}/h.db", "may_read": lambda request: False}
    assert (
        client(StaticBackend(b"<p>", 200, "text/html"), {"history": history}).get(path).data
        == b"<p>"
    )
