"""Classifying request paths."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rdap_negotiator.rdap.routes import Route, Router
from tests.support.adapters import MIDDLEWARES
from tests.support.apps import client
from tests.support.samples import domain, help_response


@pytest.mark.usefixtures("adapter")
@pytest.mark.parametrize("adapter", MIDDLEWARES, indirect=True)
@pytest.mark.parametrize(
    ("path", "base_path", "added_member"),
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
def test_a_path_is_rdap_by_its_shape(path, base_path, added_member):
    backend = help_response() if added_member == "versioning_help" else domain()
    body = client(backend, {"base_path": base_path} if base_path else None).get(path).json
    assert (
        next((name for name in ("versioning_help", "versioning_data") if name in body), None)
        == added_member
    )


@given(
    st.sampled_from(["domain", "ip", "entity"]),
    st.sampled_from(["a", "help", "history", "ip", "a;b"]),
)
def test_the_fast_path_for_lookups_matches_the_general_path(kind, argument):
    router = Router(None, lambda name: None)
    assert router.match(f"/{kind}/{argument}") == router.match(f"/{kind}/{argument}/")


def test_the_flags_of_a_route_are_keyword_only():
    with pytest.raises(TypeError):
        Route("domain", "", "oak.example", True)
