import re
from urllib.parse import parse_qsl, quote

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rdap_negotiator.negotiation.hints import read_hints
from rdap_negotiator.versioning.identifiers import is_version_identifier, precedence
from tests.support.adapters import in_both_middlewares
from tests.support.apps import StaticBackend, client
from tests.support.samples import RDAP, accept_exts, domain, help_response

pytestmark = in_both_middlewares


def plan_for(query="", accept=None, config=None):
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
        ("jscard=1", f"{RDAP};exts_list=jscontact", "jscontact"),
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
def test_hints_choose_the_form(query, accept, form):
    assert plan_for(query, accept).form == form


@pytest.mark.parametrize(
    ("query", "listed", "served"),
    [
        ("versioning=versioning-0.3", "versioning-0.4", "0.3"),
        ("versioning=versioning-0.9", "versioning-0.4", "0.4"),
        ("versioning=versioning-9.9,versioning-0.1,versioning-0.2", "", "0.1"),
        ("versioning=versioning", "versioning-0.4", "0.5"),
        ("", "VERSIONING_0_2", "0.2"),
    ],
)
def test_the_query_wins_and_then_the_first_supported_version(query, listed, served):
    plan = plan_for(query, accept_exts(listed)["Accept"])
    assert plan.versions["versioning"] == f"versioning-{served}"


def test_an_identifier_is_not_taken_for_an_underscored_version():
    versions = [{"version": "a-1.0", "default": True}, {"version": "a-0.2", "edits": []}]
    extensions = {"a": {"type": "maturity", "versions": versions}, "a_0_2": {}}
    assert plan_for("versioning=a_0_2", config={"extensions": extensions}).versions["a"] == "a-1.0"


def test_the_backend_sees_no_hint_and_the_rest_byte_for_byte():
    backend = StaticBackend(domain())
    accept = f'application/json;q=0.9, {RDAP};exts_list="exts jscard", text/html;q=0'
    query = "name=a%2a+b&jscard=1&&x&versioning=a&jcard=no&y=%zz"
    client(backend).get("/domains?" + query, headers={"Accept": accept})
    seen = backend.requests[0]
    assert seen["QUERY_STRING"] == "name=a%2a+b&&x&y=%zz"
    assert seen["HTTP_ACCEPT"] == f"application/json;q=0.9, {RDAP}, text/html;q=0"
    assert "jscard" not in seen["RAW_URI"] + seen["REQUEST_URI"]


@pytest.mark.parametrize(("count", "status"), [(256, 200), (257, 400)])
def test_at_most_256_hints(count, status):
    half = ",".join(["a"] * 128)
    answer = client(domain()).get(
        f"/domain/x?versioning={half}", headers=accept_exts(*"b" * (count - 128))
    )
    assert answer.status_code == status
    assert answer.json.get("errorCode", 200) == status


@pytest.mark.parametrize(
    ("path", "base", "outcome"),
    [
        ("/rdap/help", None, "versioning_help"),
        ("/entity/help", None, "versioning_data"),
        ("/v1//DOMAIN;x=1/a", None, "versioning_data"),
        ("/acme_things/1", None, "versioning_data"),
        ("/things/1", None, None),
        ("/rdap/acme_things/1", "/rdap/", "versioning_data"),
        ("/domain/rdap/help", "/domain/rdap", "versioning_help"),
        ("/other/help", "/rdap", None),
        ("/rdapx/help", "/rdap", None),
    ],
)
def test_a_path_is_rdap_by_its_shape(path, base, outcome):
    backend = help_response() if outcome == "versioning_help" else domain()
    body = client(backend, {"base_path": base} if base else None).get(path).json
    assert (
        next((it for it in ("versioning_help", "versioning_data") if it in body), None) == outcome
    )


_LATIN = st.characters(max_codepoint=255)
_PIECES = [RDAP, "*/*", ";", ",", '"', "\\", "=", " ", "exts_list", "q", "0", "jscard", "+", "\r\n"]


@given(st.lists(st.sampled_from(_PIECES) | st.text(_LATIN, max_size=3), max_size=20).map("".join))
def test_any_accept_gives_clean_hints_and_an_accept_with_no_parameter_but_q(accept):
    hints = read_hints("", accept)
    assert all(map(is_version_identifier, hints.identifiers))
    assert hints.accept
    assert hints.accept.isascii()
    assert not set(re.sub(";q=[01][.0-9]*", "", hints.accept)) & set(';"\r\n')


@given(
    st.lists(st.text(_LATIN.filter(lambda it: it != "&"), max_size=8), min_size=1, max_size=5),
    st.text(max_size=10),
    st.integers(0, 5),
)
def test_any_query_loses_our_parameter_and_nothing_else(fields, value, position):
    mixed = [*fields[:position], "versioning=" + quote(value), *fields[position:]]
    hints = read_hints("&".join(mixed), None)
    assert hints.query == "&".join(fields)
    assert all(
        name == "versioning" and all(map(is_version_identifier, listed.split(",")))
        for name, listed in parse_qsl(hints.query_hints)
    )


_NUMBERS = st.tuples(st.integers(0, 120), st.integers(0, 120))


@given(_NUMBERS, _NUMBERS)
def test_precedence_is_numeric(one, other):
    first, second = ("a_1-{}.{}".format(*each) for each in (one, other))
    assert is_version_identifier(first)
    assert not is_version_identifier(first + "\n")
    assert (precedence(first) < precedence(second)) == (one < other)
