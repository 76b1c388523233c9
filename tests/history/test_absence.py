"""Which 404s close a record."""

import pytest

from tests.history.registry import day, spans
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
    registry.shows(1, PATH, domain())
    registry.shows(1, "/domain/elm.example", domain(ldhName="elm.example"))
    registry.objects, registry.otherwise = {}, BARE_404S[kind]
    registry.shows(2, PATH, registry.otherwise)
    registry.shows(3, PATH, domain())
    assert spans(registry.history(PATH)) == [(day(1), None, None)]


@pytest.mark.parametrize(
    ("path", "answer", "end"),
    [
        ("/help", help_response(), day(2)),
        ("/domain/elm.example", domain(ldhName="elm.example"), day(2)),
        ("/help", StaticBackend(b"<h1>Back soon</h1>", 200, "text/html"), None),
        ("/other/help", help_response(), None),
    ],
    ids=["help", "another object", "a page that is not RDAP", "another root"],
)
def test_an_empty_404_closes_a_record_where_rdap_is_served(registry, path, answer, end):
    registry.shows(1, PATH, domain())
    registry.shows(1, path, answer)
    registry.otherwise = BARE_404S["empty"]
    registry.shows(2, PATH, registry.otherwise)
    assert spans(registry.history(PATH)) == [(day(1), end, None)]


def test_an_outage_that_ends_before_help_is_asked_closes_nothing(registry):
    def back_again(environ):
        registry.objects[PATH] = domain()
        return help_response()

    registry.shows(1, PATH, domain())
    registry.objects["/help"] = back_again
    registry.shows(2, PATH, BARE_404S["html"])
    assert spans(registry.history(PATH)) == [(day(1), None, None)]


@pytest.mark.parametrize(
    ("path", "found", "query"),
    [
        ("/autnum/AS64500", {"startAutnum": 64500, "endAutnum": 64500}, "/autnum/64500"),
        ("/ip/192.000.002.001", {"startAddress": "192.0.2.0", "endAddress": "192.0.2.9"}, None),
    ],
)
def test_a_spelling_that_only_the_backend_knows_is_recorded(registry, path, found, query):
    query = query or "/ip/192.0.2.1"
    registry.shows(1, path, found)
    registry.shows(2, query, 404)
    registry.objects[path] = 404
    registry.shows(3, query, 404)
    assert spans(registry.history(query)) == [(day(1), day(3), None)]
