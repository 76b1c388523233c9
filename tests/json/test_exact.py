"""Checking the depth of JSON text without parsing it."""

import json

from hypothesis import given
from hypothesis import strategies as st

from rdap_negotiator.json import exact
from tests.json.strategies import JSON_VALUES

BRACKET_TREES = st.recursive(
    st.sampled_from([[], {}, "],[", "{}"]), lambda trees: st.lists(trees, max_size=3), max_leaves=12
)


def measure_depth(node):
    if not isinstance(node, dict | list):
        return 0
    children = node.values() if isinstance(node, dict) else node
    return 1 + max(map(measure_depth, children), default=0)


@given(JSON_VALUES | BRACKET_TREES, st.integers(245, 256), st.sampled_from([",", ", "]))
def test_check_depth_agrees_with_the_parsed_value(monkeypatch, value, outer_levels, comma):
    monkeypatch.setattr("rdap_negotiator.json.lenient._EDIT_CHUNK_SIZE", 13)
    text = json.dumps(value, separators=(comma, ":")).encode()
    try:
        exact.check_depth(b"[" * outer_levels + text + b"]" * outer_levels)
    except exact.TooDeepError:
        assert outer_levels + measure_depth(value) > 254
    else:
        assert outer_levels + measure_depth(value) <= 254
