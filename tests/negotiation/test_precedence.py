"""Which of several conflicting hints wins, and how hints survive a redirect."""

import pytest

from tests.support import apps
from tests.support.adapters import in_every_adapter
from tests.support.apps import StaticBackend, client
from tests.support.samples import RDAP, accept_exts, domain, entity

pytestmark = in_every_adapter

ACME = {
    "type": "maturity",
    "versions": [
        {"version": "acme-1.0", "default": True},
        {"version": "acme-0.1", "edits": [{"remove": "acme.score"}]},
    ],
}


@pytest.mark.parametrize(
    ("query", "parameters", "served"),
    [
        ("", 'exts_list="acme acme-0.1"', "acme-0.1"),
        ("", 'exts_list="acme";extensions="acme-0.1"', "acme-0.1"),
        ("", 'exts_list="acme acme-9.9"', "acme-1.0"),
        ("versioning=acme,acme_0_1", "q=1", "acme-0.1"),
        ("versioning=acme&versioning=acme-0.1", "q=1", "acme-0.1"),
        ("versioning=acme", 'exts_list="acme-0.1"', "acme-1.0"),
        ("Versioning=acme-0.1", "q=1", "acme-0.1"),
        ("%56ERSIONING=acme-0.1", 'exts_list="acme-1.0"', "acme-0.1"),
    ],
)
def test_a_version_beats_a_bare_name_and_the_query_beats_accept(query, parameters, served):
    backend = StaticBackend(domain("acme", acme={"score": 1}))
    response = client(backend, {"extensions": {"acme": ACME}}).get(
        f"/domain/x?{query}", headers={"Accept": f"{RDAP};{parameters}"}
    )
    versions = {entry["extension"]: entry["version"] for entry in response.json["versioning_data"]}
    assert versions["acme"] == served
    assert ("score" in response.json["acme"]) == (served == "acme-1.0")
    assert backend.requests[0]["QUERY_STRING"] == ""


def test_a_version_of_versioning_beats_its_bare_name():
    accept = f'{RDAP};exts_list="versioning";extensions="versioning-0.3"'
    document = client(domain()).get("/domain/x", headers={"Accept": accept}).json
    assert "versioning_data" not in document
    assert "versioning-0.3" in [entry["version"] for entry in document["versioning"]]


def test_the_contact_format_in_the_query_beats_the_one_in_accept():
    document = client(domain()).get("/domain/x?jscard=1", headers=accept_exts("jscontact")).json
    assert document["entities"][0].keys() & {"jscard", "jscontact_card"} == {"jscard"}
    assert "jscontact" not in document["rdapConformance"]


def test_the_link_to_the_other_format_drops_a_hint_in_any_case():
    config = {"contacts": {"stage": 3, "deprecation_end": "2040-01-01T00:00:00Z"}}
    document = client(domain(), config).get("/domain/x?JCard=1").json
    assert document["notices"][0]["links"][0]["href"] == "http://localhost/domain/x"


def follow_once(location, target="/entity/A?jscard=1", config=None, status=301):
    location = location.replace("BACKEND", apps.adapters[-1].backend_url)
    backend = StaticBackend(b"", status, "text/html", {"Location": location})
    return client(backend, config).get(target).headers["Location"]


@pytest.mark.parametrize(
    ("location", "expected"),
    [
        ("/entity/A/", "/entity/A/?jscard=1"),
        ("B", "B?jscard=1"),
        ("../domain/a.example?x=1#top", "../domain/a.example?x=1&jscard=1#top"),
        ("/entity/A/?", "/entity/A/?jscard=1"),
        ("/entity/A/?JSCARD=0", "/entity/A/?JSCARD=0"),
        ("BACKEND/entity/A/", "http://localhost/entity/A/?jscard=1"),
        ("http://localhost/entity/A/", "http://localhost/entity/A/?jscard=1"),
    ],
)
def test_a_redirect_within_the_service_keeps_the_query_hints(location, expected):
    assert follow_once(location) == expected


@pytest.mark.parametrize(
    "location",
    [
        "https://other.example/entity/A",
        "//other.example/entity/A",
        "///other.example/entity/A",
        "/\\other.example/entity/A",
        "http://localhost@other.example/entity/A",
        "http://localhost:8/entity/A",
        "ftp://localhost/entity/A",
        "/login",
    ],
)
def test_a_redirect_out_of_the_service_gets_no_hints(location):
    assert follow_once(location) == location


@pytest.mark.parametrize("status", [302, 303, 307, 308])
def test_a_redirect_keeps_only_the_hints_and_only_as_text(status):
    target = "/entity/A?key=secret&Versioning=acme-0.1,%0d%0a<b>&jcard=yes"
    assert (
        follow_once("/entity/B", target, status=status) == "/entity/B?versioning=acme-0.1&jcard=1"
    )


def test_a_redirect_keeps_the_hints_only_under_the_public_path():
    config, target = {"public_url": "https://rdap.example/v1"}, "/v1/entity/A?jscard=1"
    inside, outside = "https://rdap.example/v1/entity/B", "https://rdap.example/v1/../entity/B"
    assert follow_once(inside, target, config) == inside + "?jscard=1"
    assert follow_once(outside, target, config) == outside


def test_a_client_that_follows_a_redirect_gets_its_card():
    def append_slash(environ, start_response):
        path = environ["PATH_INFO"]
        if path.endswith("/"):
            return StaticBackend(entity())(environ, start_response)
        return StaticBackend(b"", 301, None, {"Location": path + "/"})(environ, start_response)

    assert "jscard" in client(append_slash).get("/entity/A?jscard=1", follow_redirects=True).json
