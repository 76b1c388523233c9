"""How `check` follows the links that the proxy adds or rewrites."""

import pytest

from rdap_negotiator.check.replay import MAX_EXTRA_REQUESTS
from tests.check.support import get_subjects
from tests.support.samples import domain, entity
from tests.support.sockets import SocketBackend

REPAIRS = "[repair]\nenabled = true"


def self_link(href):
    return [{"rel": "self", "href": href}]


def test_a_generated_self_link_under_base_path_works_and_costs_no_request(check):
    check.serve({"/rdap/domain/oak.example": domain()})
    report = check.get_report("/rdap/domain/oak.example", config=f'base_path = "/rdap"\n{REPAIRS}')
    assert (report["ok"], report["totals"]["links_followed"]) == (True, 1)
    # The second request tests whether the backend needs normalize_names.
    assert check.get_requested_targets() == ["/rdap/domain/oak.example", "/rdap/domain/oAk.eXaMpLe"]


@pytest.mark.parametrize(
    ("destination", "expected"),
    [
        ((b"", 404), ["a self link returns 404"]),
        (domain(ldhName="elm.example"), ["a self link leads to another object"]),
        ((b"<p>Welcome</p>", 200, "text/html"), ["a self link leads to no RDAP object"]),
        ((b"", 301, None, {"Location": "/domain/oak.example/"}), []),
        ((b"", 503), []),
    ],
    ids=["absent", "another object", "a page", "a redirect", "overloaded"],
)
def test_a_generated_self_link_must_lead_to_its_object(check, destination, expected):
    check.serve(
        {
            "/domain/a": domain(),
            "/domain/oak.example": destination,
            "/domain/oak.example/": domain(),
        }
    )
    report = check.get_report("/domain/a", config=REPAIRS)
    assert (get_subjects(report, "dead_link"), report["ok"]) == (expected, not expected)


def test_a_link_that_a_wrong_internal_url_breaks_is_a_problem(check):
    document = domain(links=self_link("http://rdap.internal/rdap/domain/oak.example"))
    check.serve({"/rdap/domain/oak.example": document})
    for internal_url, is_ok in (
        ("http://rdap.internal", False),
        ("http://rdap.internal/rdap", True),
    ):
        config = f'internal_urls = ["{internal_url}"]'
        report = check.get_report("/domain/oak.example", backend_path="/rdap", config=config)
        assert (report["ok"], not get_subjects(report, "dead_link")) == (is_ok, is_ok)


def test_a_link_that_is_dead_without_the_proxy_is_only_advice(check):
    contact = entity(links=self_link(f"{check.backend.url}/entity/E-1"))
    check.serve({"/domain/a": domain(entities=[contact])})
    report = check.get_report("/domain/a")
    assert report["ok"]
    assert get_subjects(report, "dead_backend_link") == ["a self link returns 404"]


def test_only_standard_queries_of_the_configured_service_are_followed(check):
    paths = "/farv1_session/logout", "/admin", "/KEY/domain/b", "/domain/b?token=1", "/domain/c"
    with SocketBackend() as other_server:
        hrefs = [f"{other_server.url}/domain/b", *(check.backend.url + path for path in paths)]
        check.serve({"/domain/a": domain(links=[{"href": href} for href in hrefs])})
        check.run("/domain/a")
        assert other_server.requests == []
    assert check.get_requested_targets() == ["/domain/a", "/domain/c"]


def test_only_a_sample_of_the_links_is_requested(check):
    def respond(request):
        links = [{"href": f"{check.backend.url}{request.path}{number}"} for number in range(9)]
        request.reply(domain(links=links))

    check.backend.handle = respond
    paths = [f"/domain/{name}" for name in "abcdef"]
    report = check.get_report(*paths)
    assert len(check.get_requested_targets()) == len(paths) + MAX_EXTRA_REQUESTS
    assert any("Only a sample of links" in sentence for sentence in report["not_tried"])
