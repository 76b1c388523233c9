"""Parsing hints from the query string and Accept, and forwarding the request without them."""

import pytest

from tests.support.adapters import in_both_middlewares
from tests.support.apps import StaticBackend, client
from tests.support.samples import RDAP, accept_exts, domain

pytestmark = in_both_middlewares


def request_plan(query="", accept=None, config=None):
    """Send a request, and return the plan that the wrapped application receives."""
    backend = StaticBackend(domain())
    headers = {"Accept": accept} if accept else {}
    assert client(backend, config).get("/domain/x?" + query, headers=headers).status_code == 200
    return backend.requests[0]["rdap_negotiator.plan"]


@pytest.mark.parametrize(
    ("query", "accept", "form"),
    [
        ("jscard=1", None, "jscard"),
        ("jscard=TRUE", None, "jscard"),
        ("js%63ard=Yes", None, "jscard"),
        ("jscard=0", None, "jcard"),
        ("jscard", None, "jcard"),
        ("versioning=JSContact", None, "jscontact"),
        ("versioning=a%2Cjscontact-0.5", None, "jscontact"),
        ("versioning=jscontact_0_5", None, "jscontact"),
        ("versioning=jscontact-0.4", None, "jcard"),
        ("jscard=1", f"{RDAP};exts_list=jscontact", "jscard"),
        ("versioning=jscard", f"{RDAP};versioning_list=jscontact-0.5", "jscard"),
        ("versioning=jscontact", f"{RDAP};exts_list=jscard", "jscontact"),
        ("jscard=1&versioning=jscontact", None, "jscontact"),
        ("jcard=1", f"{RDAP};exts_list=jscontact", "jcard"),
        ("JSCard=1", None, "jscard"),
        ("", f'{RDAP}; EXTS_LIST="rdap_level_0\tjscard"', "jscard"),
        ("", f'{RDAP};extensions="a,jscard"', "jscard"),
        ("", f"{RDAP};versioning_list=versioning-0.9+jscontact-0.5", "jscontact"),
        ("", 'application/rdap-x+json;extensions="jscard"', "jscard"),
        ("", 'application/json;exts_list="jscard"', "jcard"),
        ("", f'{RDAP};exts_list="jscard";q=0', "jcard"),
        ("", f"{RDAP};exts_list=jscontact;q=0.4, {RDAP};exts_list=jscard;q=0.5, {RDAP}", "jscard"),
        ("", f'{RDAP};exts_list="cidr0 exts jscontact redacted", application/json', "jscontact"),
        ("versioning=%00,%ff,-,jscard", f'{RDAP};exts_list="open', "jscard"),
        ("", f"{RDAP};exts_list=jscard;q=high", "jcard"),
    ],
)
def test_hints_choose_the_contact_format(query, accept, form):
    assert request_plan(query, accept).form == form


@pytest.mark.parametrize(
    ("query", "exts_list", "served"),
    [
        ("versioning=versioning-0.3", "versioning-0.4", "0.3"),
        ("versioning=versioning-0.9", "versioning-0.4", "0.4"),
        ("versioning=versioning-9.9,versioning-0.1,versioning-0.2", "", "0.1"),
        ("versioning=versioning", "versioning-0.4", "0.5"),
        ("", "VERSIONING_0_2", "0.2"),
    ],
)
def test_the_query_wins_and_then_the_first_supported_version(query, exts_list, served):
    plan = request_plan(query, accept_exts(exts_list)["Accept"])
    assert plan.versions["versioning"] == f"versioning-{served}"


def test_an_identifier_is_not_taken_for_an_underscored_version():
    versions = [{"version": "a-1.0", "default": True}, {"version": "a-0.2", "edits": []}]
    extensions = {"a": {"type": "maturity", "versions": versions}, "a_0_2": {}}
    assert (
        request_plan("versioning=a_0_2", config={"extensions": extensions}).versions["a"] == "a-1.0"
    )


def test_the_query_is_forwarded_without_hints_and_otherwise_unchanged():
    backend = StaticBackend(domain())
    accept = f'application/json;q=0.9, {RDAP};exts_list="exts jscard", text/html;q=0'
    query = "name=a%2a+b&jscard=1&&x&versioning=a&jcard=no&y=%zz"
    client(backend).get("/domains?" + query, headers={"Accept": accept})
    environ = backend.requests[0]
    assert environ["QUERY_STRING"] == "name=a%2a+b&&x&y=%zz"
    assert environ["HTTP_ACCEPT"] == f"application/json;q=0.9, {RDAP}, text/html;q=0"
    assert "jscard" not in environ["RAW_URI"] + environ["REQUEST_URI"]


@pytest.mark.parametrize(("count", "status"), [(256, 200), (257, 400)])
def test_at_most_256_hints(count, status):
    half = ",".join(["a"] * 128)
    response = client(domain()).get(
        f"/domain/x?versioning={half}", headers=accept_exts(*"b" * (count - 128))
    )
    assert response.status_code == status
    assert response.json.get("errorCode", 200) == status
