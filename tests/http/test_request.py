"""The functions that read a request's target."""

from urllib.parse import unquote

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rdap_negotiator.http.request import is_within, unquote_latin1
from rdap_negotiator.negotiation.hints import parse_hints
from rdap_negotiator.rdap.routes import Router


@given(st.text("%%%25fFg/\x80", max_size=12))
def test_unquote_latin1_agrees_with_urllib(text):
    assert unquote_latin1(text) == unquote(text, "latin-1")


@pytest.mark.parametrize("unit", ["%", "\x99%", "%/\x80", "%&"])
def test_a_long_target_of_stray_percent_signs_is_read(unit):
    noise = unit * 4000
    assert Router(None, lambda _: None).match(f"/{noise}/domain/a").kind == "domain"
    hints = parse_hints(f"{noise}&jscard=1", None)
    assert (hints.identifiers, hints.backend_query) == (("jscard",), noise)


@pytest.mark.parametrize(
    ("reference", "expected"),
    [
        ("http://RDAP.example:80/v1/help", True),
        ("//rdap.example/v1", True),
        ("/v1/help", True),
        ("?page=2", True),
        ("/v10/help", False),
        ("https://rdap.example:8443/v1/help", False),
        ("https://rdap.example:port/v1/help", False),
        ("https:/v1/help", False),
        ("https://[/v1/help", False),
    ],
)
def test_a_reference_is_within_a_root_by_host_port_and_path(reference, expected):
    assert is_within(reference, "https://rdap.example/v1") is expected
