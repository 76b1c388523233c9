"""CORS headers and preflights, and the precedence of a backend's own policy."""

import pytest

from tests.support.adapters import in_both_middlewares, in_every_adapter
from tests.support.apps import StaticBackend, client
from tests.support.samples import domain

pytestmark = in_every_adapter
only_middlewares = in_both_middlewares[1]

PATH = "/domain/x"
PREFLIGHT = {
    "Origin": "https://app.example",
    "Access-Control-Request-Method": "GET",
    "Access-Control-Request-Headers": "accept",
}
SIMPLE_PREFLIGHT = {"Origin": "https://app.example", "Access-Control-Request-Method": "GET"}


@only_middlewares
def test_a_preflight_succeeds_if_the_backend_does_not_support_options():
    response = client(StaticBackend(b"", 405, None)).options(PATH, headers=PREFLIGHT)
    assert (response.status_code, response.access_control_allow_origin) == (204, "*")
    assert "accept" in response.access_control_allow_headers


@only_middlewares
def test_a_backends_own_cors_policy_is_kept():
    cors_headers = {
        "Access-Control-Allow-Origin": "https://app.example",
        "Access-Control-Allow-Headers": "x-key",
    }
    test_client = client(StaticBackend(domain(), headers=cors_headers))
    preflight = test_client.options(PATH, headers=PREFLIGHT)
    assert list(preflight.access_control_allow_headers) == ["x-key", "accept"]
    for response in (preflight, test_client.get(PATH)):
        assert response.headers.getlist("Access-Control-Allow-Origin") == ["https://app.example"]
    assert client(domain(), {"cors": False}).get(PATH).access_control_allow_origin is None


@pytest.mark.parametrize("vary", [{"Vary": "Origin"}, {}])
def test_an_origin_that_the_backend_denies_stays_denied(vary):
    forbidding_backend = StaticBackend(b"No", 403, "text/plain", vary)
    preflight = client(forbidding_backend).options(PATH, headers=SIMPLE_PREFLIGHT)
    assert (preflight.status_code, preflight.access_control_allow_origin) == (403, None)
    response = client(StaticBackend(domain(), headers=vary)).get(PATH, headers=SIMPLE_PREFLIGHT)
    assert response.access_control_allow_origin == (None if vary else "*")


def test_a_repeated_allow_origin_header_is_sent_once():
    backend = StaticBackend(domain(), headers=[("Access-Control-Allow-Origin", "*")] * 2)
    assert client(backend).get(PATH).headers.getlist("Access-Control-Allow-Origin") == ["*"]
