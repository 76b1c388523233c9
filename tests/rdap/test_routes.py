"""Classifying request paths."""

from itertools import product

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rdap_negotiator.rdap.routes import LOOKUP_KINDS, Route, Router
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


@pytest.mark.parametrize("base_path", [None, "", "/rdap", "/API/v1", "/history", "/ip", "/a;b"])
@pytest.mark.parametrize("root_path", ["", "/rdap", "/rdap/ip"])
def test_the_fast_path_below_a_prefix_matches_the_general_path(base_path, root_path):
    router = Router(base_path, lambda name: None)
    arguments = ("a", "24", "help", "history", "rdap", "ip", "domains", "a_b", ";a", " ")
    for prefix, kind, argument in product({"", "/rdap", base_path or ""}, LOOKUP_KINDS, arguments):
        path = f"{prefix}/{kind}/{argument}"
        assert router.match(path, root_path) == router.match(path + "/", root_path)


def test_the_flags_of_a_route_are_keyword_only():
    with pytest.raises(TypeError):
        Route("domain", "", "oak.example", True)
