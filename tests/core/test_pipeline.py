"""The main path: which paths count as RDAP, and what is forwarded to the backend."""

import gc

import pytest
from werkzeug.wrappers import Request, Response

from tests.support.adapters import in_both_middlewares, in_every_adapter
from tests.support.apps import StaticBackend, client
from tests.support.samples import RDAP, domain, help_response
from tests.support.sockets import wait_for

pytestmark = in_every_adapter
only_middlewares = in_both_middlewares[1]

PATH = "/domain/x"
PUBLIC_ROOT = "https://rdap.example"
PUBLIC_CONFIG = {"public_url": PUBLIC_ROOT}


@pytest.mark.parametrize(
    ("path", "member"),
    [
        ("/help/domain/a.example", "versioning_data"),
        ("/help/help", "versioning_help"),
        ("/domains/entity/help", "versioning_data"),
        ("/fred_nsset/N1", "versioning_data"),
    ],
)
def test_the_end_of_a_path_decides_its_route(path, member):
    body = client(help_response() if "help" in member else domain()).get(path).json
    assert next(name for name in ("versioning_help", "versioning_data") if name in body) == member


@pytest.mark.slow
def test_a_lookup_under_a_root_named_help_is_recorded_in_history(adapter, tmp_path):
    test_client = client(domain(), {"history": {"database": f"sqlite:///{tmp_path}/h.db"}})
    test_client.get("/help/domain/oak.example").close()
    wait_for(lambda: test_client.get("/help/history/domain/oak.example").status_code == 200, 10)


@only_middlewares
@pytest.mark.parametrize(
    "path", ["/blog/help", "/user_pages/1", "/about/history", "/rdap-news/2020/help"]
)
@pytest.mark.parametrize("content_type", ["text/html", "application/json"])
def test_an_apps_own_page_is_untouched(path, content_type):
    backend = StaticBackend(
        b'{"detail": "No"}', 404, content_type, {"Location": "http://localhost/login"}
    )
    headers = {"Accept": "application/json;version=2", "Range": "bytes=0-"}
    response = client(backend, PUBLIC_CONFIG).get(path, headers=headers)
    assert (response.status_code, response.data) == (404, backend.body)
    assert sorted(response.headers.keys()) == ["Content-Length", "Content-Type", "Location"]
    assert response.location == "http://localhost/login"
    assert [backend.requests[0][key] for key in ("HTTP_ACCEPT", "HTTP_RANGE")] == [
        *headers.values()
    ]


@only_middlewares
@pytest.mark.parametrize("path", ["/wiki/history/World_War", "/history/2019"])
def test_an_apps_own_page_is_not_mistaken_for_history(tmp_path, path):
    history = {"database": f"sqlite:///{tmp_path}/h.db", "may_read": lambda request: False}
    assert (
        client(StaticBackend(b"<p>", 200, "text/html"), {"history": history}).get(path).data
        == b"<p>"
    )


@pytest.mark.parametrize(
    ("path", "content_type"), [("/rdap/help", "text/html"), ("/v1/help", RDAP)]
)
def test_missing_help_is_generated_under_an_rdap_root(path, content_type):
    assert client(StaticBackend(b"", 404, content_type)).get(path).json["versioning_help"]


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
def test_the_backend_chooses_the_same_media_type_as_without_the_negotiator(accept):
    @Request.application
    def negotiating_backend(request):
        return Response(
            headers={"X-Chosen": request.accept_mimetypes.best_match(["text/html", RDAP])}
        )

    direct_request = Request.from_values(headers={"Accept": accept.replace(';exts_list="a"', "")})
    chosen = client(negotiating_backend).get(PATH, headers={"Accept": accept}).headers["X-Chosen"]
    assert chosen == direct_request.accept_mimetypes.best_match(["text/html", RDAP])


def test_a_client_that_accepts_json_also_accepts_rdap():
    backend = StaticBackend(domain())
    client(backend).get(PATH, headers={"Accept": "application/json"})
    assert backend.requests[0]["HTTP_ACCEPT"] == f"application/json, {RDAP}"


@only_middlewares
@pytest.mark.parametrize("was_enabled", [True, False])
@pytest.mark.parametrize("ending", [b"}", b""])
def test_a_large_body_leaves_the_garbage_collector_as_it_was(was_enabled, ending):
    body = b'{"objectClassName":"domain","remarks":"%s"' % (b"x" * 1_000_000) + ending
    (gc.enable if was_enabled else gc.disable)()
    try:
        assert client(StaticBackend(body)).get(PATH).status_code == 200
        assert gc.isenabled() == was_enabled
    finally:
        gc.enable()


@only_middlewares
@pytest.mark.parametrize("status", [204, 304])
def test_a_status_that_allows_no_content_is_sent_without_the_app_s_body(status):
    response = client(StaticBackend(domain(), status)).get(PATH)
    assert (response.status_code, response.data) == (status, b"")
    assert ("Content-Length" in response.headers) is (status == 304)
