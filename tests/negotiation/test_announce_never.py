"""`announce = "never"`: hints are stripped and ignored, and everything else still applies."""

import re

import pytest

from rdap_negotiator import ConfigError
from rdap_negotiator.settings import load_settings
from tests.negotiation.test_precedence import ACME
from tests.support.adapters import in_every_adapter
from tests.support.apps import StaticBackend, client
from tests.support.samples import RDAP, accept_exts, domain, help_response

NEVER = {"announce": "never"}
HINTS = "jscard=1&Versioning=versioning-0.3,jscontact"
ACCEPT = accept_exts("exts", "versioning", "jscontact")
DATE = "2040-01-01T00:00:00Z"
NEXT_PAGE = [{"rel": "next", "href": "/domains?name=x&page=2"}]


@in_every_adapter
@pytest.mark.parametrize(
    ("path", "status", "document"),
    [
        ("/domain/x", 200, domain()),
        ("/domains", 200, {"domainSearchResults": [domain()], "links": NEXT_PAGE}),
        ("/help", 200, help_response()),
        ("/domain/x", 404, {"errorCode": 404}),
    ],
)
def test_hints_are_stripped_and_ignored(path, status, document):
    backend = StaticBackend(document, status)
    response = client(backend, NEVER).get(f"{path}?name=x&{HINTS}", headers=ACCEPT)
    assert response.json == document
    assert response.content_type == RDAP
    (request,) = backend.requests
    assert (request["QUERY_STRING"], request["HTTP_ACCEPT"]) == ("name=x", RDAP)


@in_every_adapter
def test_any_number_of_hints_is_ignored():
    backend = StaticBackend(domain())
    assert client(backend, NEVER).get("/domain/x?a=1&versioning=" + "b," * 300).json == domain()
    assert backend.requests[0]["QUERY_STRING"] == "a=1"


@in_every_adapter
def test_a_redirect_gets_no_hints():
    backend = StaticBackend(b"", 301, None, {"Location": "/entity/B"})
    assert client(backend, NEVER).get(f"/entity/A?{HINTS}").headers["Location"] == "/entity/B"


@in_every_adapter
def test_repairs_access_rules_and_link_rewriting_still_apply():
    config = NEVER | {
        "repair": {"enabled": True},
        "extensions": {"acme": {"enabled": False}},
        "public_url": "https://rdap.example",
        "internal_urls": ["http://inside.example"],
    }
    link = {"rel": "self", "href": "http://inside.example/domain/x"}
    document = domain("acme", acme_score=1, status="active", links=[link])
    negotiator = client(document, config)
    response = negotiator.get(f"/domain/x?{HINTS}", headers=ACCEPT)
    assert response.json["status"] == ["active"]
    assert response.json["links"][0]["href"] == "https://rdap.example/domain/x"
    error = negotiator.get(f"/acme_thing/x?{HINTS}", headers=ACCEPT)
    assert error.status_code == 404
    for served in (response, error):
        assert not re.search("(?i)acme|versioning|jsc|exts", served.text + served.content_type)


@pytest.mark.parametrize(
    ("config", "key"),
    [
        ({"contacts": {"stage": 3}}, "contacts.stage"),
        ({"contacts": {"stage": 4}}, "contacts.stage"),
        ({"contacts": {"sunset_start": DATE}}, "contacts.sunset_start"),
        ({"contacts": {"sunset_end": DATE}}, "contacts.sunset_end"),
        ({"contacts": {"deprecation_end": DATE}}, "contacts.deprecation_end"),
        ({"extensions": {"acme": {"on_request": True}}}, "extensions.acme.on_request"),
        ({"extensions": {"acme": ACME}}, "extensions.acme.versions[1]"),
        ({"extensions": {"jscard": {"enabled": True}}}, "extensions.jscard.enabled"),
        ({"extensions": {"versioning": {"type": "opaque"}}}, "extensions.versioning.type"),
        ({"add_conformance": ["versioning"]}, "add_conformance[0]"),
    ],
)
def test_a_contradictory_setting_stops_the_start(config, key):
    with pytest.raises(ConfigError, match=re.escape(key) + '.*announce = "never"'):
        load_settings(NEVER | config)


@pytest.mark.parametrize(
    "config",
    [
        {"contacts": {"stage": 2, "form": "jscontact", "lossless": True}},
        {"extensions": {"jscard": {"enabled": False}, "acme": {**ACME, "enabled": False}}},
    ],
)
def test_a_setting_that_promises_clients_nothing_is_accepted(config):
    assert client(domain(), NEVER | config).get(f"/domain/x?{HINTS}").json == domain()
