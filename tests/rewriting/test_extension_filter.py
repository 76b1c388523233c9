"""Hiding an extension from a client that an access rule does not authorize."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.rewriting.strategies import jcards_with
from tests.support.adapters import in_both_middlewares
from tests.support.apps import StaticBackend, client
from tests.support.samples import RDAP, accept_exts, domain, entity, jcard, text_property

pytestmark = in_both_middlewares

STAFF_HEADERS = {"Authorization": "Bearer staff"}


def is_staff(request):
    return request.headers["Authorization"] == "Bearer staff"  # Raises KeyError without the header.


CONFIG = {"extensions": {"secret": {"visible": f"{__name__}:is_staff"}}}
BODY_WITH_SECRETS = domain(
    "secret",
    secret_score=9,
    entities=[entity(secret={"a": 1}, rdapConformance=["secret"])],
    redacted=[{"name": {"type": "Score"}, "prePath": "$.secret_history"}],
    versioning_data=[{"extension": "secret", "version": "secret"}],
)


@pytest.mark.parametrize("announce", ["always", "on-request"])
@pytest.mark.parametrize(
    "path", ["/domain/x", "/help", "/domain/x?versioning=secret", "/Secret_things/1"]
)
@pytest.mark.parametrize("headers", [{}, {"Authorization": "Bearer guess"}, accept_exts("secret")])
def test_a_hidden_extension_is_absent_from_body_help_and_headers(announce, path, headers):
    backend = StaticBackend(
        BODY_WITH_SECRETS, content_type=f'{RDAP};exts_list="rdap_level_0 secret"'
    )
    response = client(backend, CONFIG | {"announce": announce}).get(path, headers=headers)
    assert response.status_code == (404 if "things" in path else 200)
    assert "secret" not in response.text + str(response.headers)


def test_an_authorized_client_sees_the_extension():
    response = client(BODY_WITH_SECRETS, CONFIG).get("/domain/x", headers=STAFF_HEADERS)
    assert response.json["secret_score"] == 9
    assert "secret" in response.content_type


@pytest.mark.parametrize("headers", [{}, STAFF_HEADERS])
def test_responses_under_an_access_rule_are_private(headers):
    cache_headers = {"Cache-Control": "public, max-age=60, s-maxage=600", "X-Accel-Expires": "600"}
    response = client(StaticBackend(BODY_WITH_SECRETS, headers=cache_headers), CONFIG).get(
        "/domain/x", headers=headers
    )
    assert response.headers["Cache-Control"] == "private, max-age=60"
    assert "X-Accel-Expires" not in response.headers


def test_a_wrong_content_type_does_not_bypass_the_access_rule():
    response = client(StaticBackend(BODY_WITH_SECRETS, content_type="text/plain"), CONFIG).get(
        "/domain/x"
    )
    assert response.json["ldhName"]
    assert "secret" not in response.text


@pytest.mark.parametrize(
    "backend",
    [
        StaticBackend(json.dumps(BODY_WITH_SECRETS).encode()[:-1]),
        StaticBackend(json.dumps([BODY_WITH_SECRETS]).encode()),
        StaticBackend(b"\x1b\x03secret", headers={"Content-Encoding": "br"}),
    ],
)
def test_a_body_that_cannot_be_filtered_gives_502(backend):
    response = client(backend, CONFIG).get("/domain/x")
    assert (response.status_code, response.json["errorCode"]) == (502, 502)


NAME = text_property("fn", "Ann Oak")
SCORE = text_property("secret_score", "classified")


def get_filtered_jcard(backend_jcard, config=CONFIG):
    """Return the jCard that an unauthorized client gets, after checking that nothing leaks."""
    response = client(domain(entities=[entity(vcardArray=backend_jcard)]), config).get("/domain/x")
    assert response.status_code == 200
    assert "classified" not in response.text
    return response.json["entities"][0].get("vcardArray")


@pytest.mark.parametrize(
    "hidden_property",
    [
        SCORE,
        text_property("SECRET", "classified"),
        text_property(" secret_score ", "classified"),
        text_property("item1.Secret_Score", "classified"),
        text_property("secret_score.total", "classified"),
        ["secret_score", "classified"],
    ],
)
def test_a_hidden_jcard_property_is_removed_in_any_spelling(hidden_property):
    assert get_filtered_jcard(jcard(hidden_property, NAME)) == jcard(NAME)


@pytest.mark.parametrize(
    ("member", "property_name"),
    [("X-Score", "x-score"), ("x-score", "X-Score"), ("tel", "phone"), ("xcard", "xcard")],
)
def test_a_listed_member_hides_the_jcard_property_of_that_name(member, property_name):
    config = {"extensions": {"secret": {"enabled": False, "members": [member]}}}
    backend_jcard = jcard([property_name, "classified"], NAME)
    assert get_filtered_jcard(backend_jcard, config) == jcard(NAME)


@pytest.mark.parametrize(
    ("backend_jcard", "expected"),
    [
        pytest.param(SCORE, None, id="bare-property"),
        pytest.param([SCORE, NAME], [NAME], id="no-tag"),
        pytest.param(["card", [["secret", "classified"], NAME]], ["card", [NAME]], id="wrong-tag"),
        pytest.param(
            [["vcard.4", [["secret", "classified"], NAME]]], [["vcard.4", [NAME]]], id="dotted-tag"
        ),
        pytest.param(jcard(7, [[SCORE]], NAME), jcard(7, [[]], NAME), id="extra-nesting"),
        pytest.param(jcard([*NAME, SCORE]), jcard(NAME), id="inside-a-property"),
        pytest.param(jcard([*NAME, *SCORE]), jcard(NAME), id="run-on-property"),
        pytest.param({"a": SCORE, "b": NAME}, {"b": NAME}, id="object"),
    ],
)
def test_a_hidden_property_is_removed_from_a_malformed_jcard(backend_jcard, expected):
    assert get_filtered_jcard(backend_jcard) == expected


def test_a_jcard_value_that_is_spelled_like_the_extension_is_kept():
    backend_jcard = jcard(text_property("fn", "Secret"), text_property("org", ["Secret", "Sales"]))
    assert get_filtered_jcard(backend_jcard) == backend_jcard


@settings(max_examples=60)
@given(
    jcards_with(
        ["secret", "secret_score", "secret-score", "x-secret-score", "x-rank", "rank"],
        ["classified"],
    ),
    st.sampled_from(["", "?jscard=1", "?versioning=jscontact"]),
    st.booleans(),
)
def test_a_value_planted_in_any_spelling_is_hidden(backend_jcard, query, repairs):
    config = {
        "extensions": {"secret": {"enabled": False, "members": ["rank"]}},
        "contacts": {"lossless": True},
        "repair": {"enabled": repairs},
    }
    body = domain(entities=[entity(vcardArray=backend_jcard)])
    text = client(body, config).get("/domain/x" + query).text
    assert ("classified" in text, "Ann Oak" in text) == (False, True)


@pytest.mark.parametrize("spell", [dict, json.dumps, lambda parameters: [parameters]])
def test_a_hidden_jcard_parameter_is_removed(spell):
    parameters = spell({"pref": "1", "X-Secret-Score": "classified"})
    filtered = get_filtered_jcard(jcard(["fn", parameters, "text", "Ann Oak"]))
    assert filtered[1][-1][1] in ({"pref": "1"}, [{"pref": "1"}])
