"""Which 404s close a record."""

import pytest

from tests.history.support import day, summarize_records
from tests.support.apps import StaticBackend
from tests.support.samples import domain, help_response

PATH = "/domain/oak.example"
BARE_404S = {
    "html": StaticBackend(b"<h1>Not Found</h1>", 404, "text/html"),
    "empty": StaticBackend(b"", 404),
    "a framework's": StaticBackend({"detail": "Not Found"}, 404, "application/json"),
    "a gateway's": StaticBackend({"errorCode": "NO_ROUTE"}, 404, "application/json"),
}


@pytest.mark.parametrize("kind", BARE_404S)
def test_a_redeploy_leaves_no_gap(registry, kind):
    registry.look_up_on_day(1, PATH, domain())
    registry.look_up_on_day(1, "/domain/elm.example", domain(ldhName="elm.example"))
    registry.objects, registry.fallback = {}, BARE_404S[kind]
    registry.look_up_on_day(2, PATH, registry.fallback)
    registry.look_up_on_day(3, PATH, domain())
    assert summarize_records(registry.get_history(PATH)) == [(day(1), None, None)]


@pytest.mark.parametrize(
    ("path", "response", "end"),
    [
        ("/help", help_response(), day(2)),
        ("/domain/elm.example", domain(ldhName="elm.example"), day(2)),
        ("/help", StaticBackend(b"<h1>Back soon</h1>", 200, "text/html"), None),
        ("/other/help", help_response(), None),
    ],
    ids=["help", "another object", "a page that is not RDAP", "another root"],
)
def test_an_empty_404_closes_a_record_where_rdap_is_served(registry, path, response, end):
    registry.look_up_on_day(1, PATH, domain())
    registry.look_up_on_day(1, path, response)
    registry.fallback = BARE_404S["empty"]
    registry.look_up_on_day(2, PATH, registry.fallback)
    assert summarize_records(registry.get_history(PATH)) == [(day(1), end, None)]


def test_an_outage_that_ends_before_help_is_fetched_closes_nothing(registry):
    def recover_and_serve_help(environ):
        registry.objects[PATH] = domain()
        return help_response()

    registry.look_up_on_day(1, PATH, domain())
    registry.objects["/help"] = recover_and_serve_help
    registry.look_up_on_day(2, PATH, BARE_404S["html"])
    assert summarize_records(registry.get_history(PATH)) == [(day(1), None, None)]


@pytest.mark.parametrize(
    ("path", "document", "query"),
    [
        ("/autnum/AS64500", {"startAutnum": 64500, "endAutnum": 64500}, "/autnum/64500"),
        ("/ip/192.000.002.001", {"startAddress": "192.0.2.0", "endAddress": "192.0.2.9"}, None),
    ],
)
def test_a_spelling_that_only_the_backend_knows_is_recorded(registry, path, document, query):
    query = query or "/ip/192.0.2.1"
    registry.look_up_on_day(1, path, document)
    registry.look_up_on_day(2, query, 404)
    registry.objects[path] = 404
    registry.look_up_on_day(3, query, 404)
    assert summarize_records(registry.get_history(query)) == [(day(1), day(3), None)]
