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
BACKEND = {"version": "acme-1.0"}
EDITED = {"version": "acme-0.1", "edits": [{"remove": "acme.score"}]}


def acme_versions(*versions):
    section = {"type": "maturity", "backend_version": "acme-1.0", "versions": list(versions)}
    return {"extensions": {"acme": section}}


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
        ({"contacts": {"sunset_end": DATE}}, "contacts.sunset_end"),
        ({"contacts": {"deprecation_end": DATE}}, "contacts.deprecation_end"),
        (acme_versions(BACKEND, EDITED | {"default": True}), "extensions.acme.versions[1]"),
        (acme_versions(EDITED), "extensions.acme.versions[0]"),
        (
            acme_versions(BACKEND | {"default": True, "end": DATE}, EDITED),
            "extensions.acme.versions[1]",
        ),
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
        {"contacts": {"sunset_start": DATE}},
        {"contacts": {"stage": 2, "sunset_end": DATE}},
        {"extensions": {"jscard": {"enabled": False}, "jscontact": {"enabled": True}}},
        {"extensions": {"versioning": {"type": "opaque"}}},
        {"extensions": {"acme": ACME}},
        {"extensions": {"other": {"on_request": True}}},
        acme_versions(BACKEND, EDITED | {"default": True, "end": "2001-01-01T00:00:00Z"}),
        acme_versions(BACKEND, EDITED | {"default": True, "edits": []}),
    ],
)
def test_what_is_only_offered_is_accepted_and_cannot_be_requested(config):
    document = domain("acme", acme={"score": 1})
    response = client(document, NEVER | config).get(f"/domain/x?{HINTS},acme-0.1,other")
    assert response.json == document


@in_every_adapter
@pytest.mark.parametrize("query", ["", "versioning=acme", "acme_sort=1"])
@pytest.mark.parametrize("rule", [{"on_request": True}, {"enabled": False}])
def test_an_on_request_extension_is_never_served(rule, query):
    section = acme_versions(EDITED)["extensions"]["acme"] | rule
    negotiator = client(
        domain("acme", acme={"score": 1}), NEVER | {"extensions": {"acme": section}}
    )
    assert negotiator.get(f"/domain/x?{query}", headers=accept_exts("acme")).json == domain()
