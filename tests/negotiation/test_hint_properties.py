"""Properties of the hint parser that are true for any query string and any Accept header."""

import re
from urllib.parse import parse_qsl, quote

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rdap_negotiator.negotiation.hints import parse_hints
from rdap_negotiator.versioning.identifiers import is_version_identifier
from tests.support.samples import RDAP

pytestmark = pytest.mark.slow

LATIN_1 = st.characters(max_codepoint=255)
LATIN_1_WITHOUT_AMPERSAND = st.characters(max_codepoint=255, exclude_characters="&")
ACCEPT_TOKENS = [
    RDAP,
    "*/*",
    ";",
    ",",
    '"',
    "\\",
    "=",
    " ",
    "exts_list",
    "q",
    "0",
    "jscard",
    "+",
    "\r\n",
]


@given(
    st.lists(st.sampled_from(ACCEPT_TOKENS) | st.text(LATIN_1, max_size=3), max_size=20).map(
        "".join
    )
)
def test_any_accept_header_gives_valid_hints_and_is_forwarded_with_only_q(accept):
    hints = parse_hints("", accept)
    assert all(map(is_version_identifier, hints.identifiers))
    assert hints.backend_accept
    assert hints.backend_accept.isascii()
    assert not set(re.sub(";q=[01][.0-9]*", "", hints.backend_accept)) & set(';"\r\n')


@given(
    st.lists(
        st.text(LATIN_1_WITHOUT_AMPERSAND, max_size=8),
        min_size=1,
        max_size=5,
    ),
    st.text(max_size=10),
    st.integers(0, 5),
)
def test_any_query_loses_the_versioning_parameter_and_nothing_else(fields, value, position):
    fields_with_hint = [*fields[:position], "versioning=" + quote(value), *fields[position:]]
    hints = parse_hints("&".join(fields_with_hint), None)
    assert hints.backend_query == "&".join(fields)
    assert all(
        name == "versioning" and all(map(is_version_identifier, hint_list.split(",")))
        for name, hint_list in parse_qsl(hints.query_hints)
    )
