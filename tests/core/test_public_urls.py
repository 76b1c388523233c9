"""The backend's own URLs become public in bodies, headers and cookies, and no other URL changes."""

import json

import pytest
from werkzeug.utils import redirect

from tests.support.adapters import in_both_middlewares, in_both_proxies, in_every_adapter
from tests.support.apps import StaticBackend, client
from tests.support.samples import domain

pytestmark = in_every_adapter
only_middlewares = in_both_middlewares[1]
only_proxies = in_both_proxies[1]

PATH = "/domain/x"
PUBLIC_ROOT = "https://rdap.example"
PUBLIC_CONFIG = {"public_url": PUBLIC_ROOT}


def rewrite_link(link, config=PUBLIC_CONFIG, **options):
    """Return a link as the client gets it in the body and in two headers, which must agree."""
    sent = json.dumps(domain(links=[{"href": link}], port43=link)).replace("/", "\\/").encode()
    backend = StaticBackend(sent, headers={"Content-Location": link, "Link": f"<{link}>; rel=a"})
    response = client(backend, config, **options).get(PATH)
    href = response.json["links"][0]["href"]
    assert response.json["port43"] == link
    assert (response.headers["Content-Location"], response.headers["Link"]) == (
        href,
        f"<{href}>; rel=a",
    )
    return href


@pytest.mark.parametrize("scheme", ["", "//", "HTTP://", "https://"])
def test_an_internal_link_is_rewritten_with_any_scheme_or_none(adapter, scheme):
    host = adapter.backend_url.removeprefix("http://").upper()
    assert rewrite_link(f"{scheme}{host}/entity/E1") == PUBLIC_ROOT + "/entity/E1"
    assert rewrite_link(f"{scheme}{host}0/entity/E1") == f"{scheme}{host}0/entity/E1"


@only_proxies
@pytest.mark.parametrize(
    ("link", "backend_path", "public_path", "expected"),
    [
        (PUBLIC_ROOT + "/app/entity/E1", "/app", "", PUBLIC_ROOT + "/entity/E1"),
        ("http://rdap.example/app/entity/E1", "/app", "/v1", PUBLIC_ROOT + "/v1/entity/E1"),
        ("http://rdap.example:{port}/app/help", "/app", "", PUBLIC_ROOT + "/help"),
        ("http://rdap.example/help", "", "", PUBLIC_ROOT + "/help"),
        ("/app/entity/E1?a=/app/", "/app", "", PUBLIC_ROOT + "/entity/E1?a=/app/"),
        ("/entity/E1", "", "/v1", PUBLIC_ROOT + "/v1/entity/E1"),
        (PUBLIC_ROOT + "/entity/E1", "", "/v1", PUBLIC_ROOT + "/v1/entity/E1"),
        (PUBLIC_ROOT + "/v1/entity/E1", "", "/v1", None),
        ("/v1/entity/E1", "", "/v1", None),
        (PUBLIC_ROOT + "/farv1_session/login", "", "/v1", PUBLIC_ROOT + "/v1/farv1_session/login"),
        (PUBLIC_ROOT + "/sign_in", "", "/v1", None),
        (PUBLIC_ROOT + "/help/whois", "", "/v1", None),
        (PUBLIC_ROOT + "/domain-policy.html", "", "/v1", None),
        (PUBLIC_ROOT + "/app/v1/entity/E1", "/app", "/app/v1", None),
        (PUBLIC_ROOT + "/terms.html", "", "/v1", None),
        (PUBLIC_ROOT + "/apple", "/app", "", None),
        ("https://other.example/app/entity/E1", "/app", "", None),
        ("//other.example/entity/E1", "", "/v1", None),
        ("../entity/E1", "/app", "", None),
    ],
)
def test_no_link_keeps_the_backends_base_path(adapter, link, backend_path, public_path, expected):
    link = link.format(port=adapter.backend_url.rpartition(":")[2])
    assert rewrite_link(
        link, {"public_url": PUBLIC_ROOT + public_path}, backend_path=backend_path
    ) == (expected or link)


@only_proxies
def test_text_that_starts_like_the_base_path_is_not_rewritten():
    sent = domain(publicIds=[{"value": "/app/x is the path"}])
    assert (
        client(sent, PUBLIC_CONFIG, backend_path="/app").get(PATH).json["publicIds"]
        == sent["publicIds"]
    )


@only_middlewares
@pytest.mark.parametrize("public", ["https://rdap.example", "https://rdap.example/rdap"])
def test_public_url_replaces_the_host_that_a_wrapped_app_saw(public):
    backend = domain(links=[{"href": "http://localhost/rdap/domain/x"}])
    response = client(backend, {"public_url": public}).get("/rdap/domain/x")
    assert response.json["links"] == [{"href": "https://rdap.example/rdap/domain/x"}]


@only_middlewares
@pytest.mark.parametrize("host", ["a.example/@b.example", 'a"b', "a b", "a:99999", "[::1"])
def test_an_invalid_host_header_never_appears_in_a_link(host):
    response = client(domain(), {"contacts": {"sunset_end": "2027-01-01T00:00:00Z"}}, now=0).get(
        PATH + "?q=<a>", environ_overrides={"HTTP_HOST": host}
    )
    (link,) = response.json["notices"][0]["links"]
    assert link["href"] == "http://localhost:80/domain/x?q=%3Ca%3E&jscard=1"


@only_proxies
@pytest.mark.parametrize(
    ("sent", "public_path", "expected"),
    [
        ("S=1; Path=/my/app", "", "S=1; Path=/"),
        ("S=1; path=/my/app/login; HttpOnly", "/v1", "S=1; path=/v1/login; HttpOnly"),
        ("S=1; Path=/my/app/v1", "/my/app/v1", None),
        ("S=1; Path=/my", "/v1", "S=1; Path=/v1"),
        ("S=/my/app; Domain=127.0.0.1; Path=/", "", "S=/my/app; Path=/"),
        ("S=1; Domain=rdap.example; Path=/my/apple", "", None),
    ],
)
def test_a_cookie_follows_the_public_root(sent, public_path, expected):
    backend = StaticBackend(b"", 302, None, {"Set-Cookie": sent})
    test_client = client(backend, {"public_url": PUBLIC_ROOT + public_path}, backend_path="/my/app")
    for path in ("/farv1_session/login", "/login"):
        assert test_client.get(path).headers["Set-Cookie"] == (expected or sent)


def test_the_html_body_of_a_redirect_is_rewritten_too(adapter):
    response = client(redirect(adapter.backend_url + "/domain/y"), PUBLIC_CONFIG).get(PATH)
    assert (response.location, response.text.count(PUBLIC_ROOT + "/domain/y")) == (
        PUBLIC_ROOT + "/domain/y",
        2,
    )


@pytest.mark.parametrize("base_path", [{}, {"base_path": "/rdap"}])
def test_a_redirect_into_rdap_is_rewritten(adapter, base_path):
    test_client = client(redirect(adapter.backend_url + "/rdap/help"), PUBLIC_CONFIG | base_path)
    assert {test_client.get(path).location for path in ("/rdap/", "/")} == {
        PUBLIC_ROOT + "/rdap/help"
    }


@only_middlewares
def test_a_redirect_between_an_apps_own_pages_is_not_rewritten():
    test_client = client(redirect("/account/domains"), {"public_url": PUBLIC_ROOT + "/rdap"})
    assert test_client.get("/login").location == "/account/domains"
