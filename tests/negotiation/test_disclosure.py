import json

import pytest

from tests.support.adapters import in_both_middlewares
from tests.support.apps import StaticBackend, client
from tests.support.samples import RDAP, accept_exts, domain, entity

pytestmark = in_both_middlewares

STAFF = {"Authorization": "Bearer staff"}


def is_staff(request):
    return request.headers["Authorization"] == "Bearer staff"  # raises for the anonymous


CONFIG = {"extensions": {"secret": {"visible": f"{__name__}:is_staff"}}}
SECRETS = domain(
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
    backend = StaticBackend(SECRETS, content_type=f'{RDAP};exts_list="rdap_level_0 secret"')
    answer = client(backend, CONFIG | {"announce": announce}).get(path, headers=headers)
    assert answer.status_code == (404 if "things" in path else 200)
    assert "secret" not in answer.text + str(answer.headers)


def test_an_allowed_client_sees_it():
    answer = client(SECRETS, CONFIG).get("/domain/x", headers=STAFF)
    assert answer.json["secret_score"] == 9
    assert "secret" in answer.content_type


@pytest.mark.parametrize("headers", [{}, STAFF])
def test_no_shared_cache_may_keep_either_answer(headers):
    caching = {"Cache-Control": "public, max-age=60, s-maxage=600", "X-Accel-Expires": "600"}
    answer = client(StaticBackend(SECRETS, headers=caching), CONFIG).get(
        "/domain/x", headers=headers
    )
    assert answer.headers["Cache-Control"] == "private, max-age=60"
    assert "X-Accel-Expires" not in answer.headers


def test_a_wrong_label_is_no_way_around_the_rule():
    answer = client(StaticBackend(SECRETS, content_type="text/plain"), CONFIG).get("/domain/x")
    assert answer.json["ldhName"]
    assert "secret" not in answer.text


@pytest.mark.parametrize(
    "backend",
    [
        StaticBackend(json.dumps(SECRETS).encode()[:-1]),
        StaticBackend(json.dumps([SECRETS]).encode()),
        StaticBackend(b"\x1b\x03secret", headers={"Content-Encoding": "br"}),
    ],
)
def test_a_body_that_the_rule_cannot_be_applied_to_is_refused(backend):
    answer = client(backend, CONFIG).get("/domain/x")
    assert (answer.status_code, answer.json["errorCode"]) == (502, 502)


def test_an_html_error_still_passes():
    answer = client(StaticBackend(b"<p>Slow down</p>", 429, "text/html"), CONFIG).get("/domain/x")
    assert (answer.status_code, answer.data) == (429, b"<p>Slow down</p>")
