"""Both evaluators, checked with a library that the package does not use."""

import jsonpath_rfc9535
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rdap_negotiator.jsonpath import fallback
from rdap_negotiator.jsonpath.budget import UNLIMITED_BUDGET
from rdap_negotiator.jsonpath.evaluator import Evaluator, select_values
from rdap_negotiator.jsonpath.syntax import parse_query

SEGMENTS = st.sampled_from(
    [
        *(".a", ".b", "..a", ".*", "..*", "[0]", "[-1]", "[1:]", "[::-2]", "['a','b']", "[0,*]"),
        *("[?@.a=='x']", "[?(@.a!='x')]", "[?@.a]", "[?@[0]=='x' || @.b=='y' && @.a]"),
        *("[?@.a[?@=='x']]", "[?'y'==@]", "..[?@.a=='x' && @.b=='y']"),
    ]
)
# Some arrays are repeated, to be long enough for the evaluator to index them.
JSON_VALUES = st.recursive(
    st.sampled_from(["x", "y", "", 0, None]),
    lambda children: (
        st.lists(children, max_size=3).flatmap(lambda items: st.sampled_from([items, items * 9]))
        | st.dictionaries(st.sampled_from("ab"), children)
    ),
    max_leaves=8,
)


@pytest.mark.slow
@given(st.lists(SEGMENTS, min_size=1, max_size=2), st.lists(JSON_VALUES, max_size=3))
def test_both_evaluators_select_what_the_standard_says(segments, items):
    path, document = "$" + "".join(segments), items * 6
    query = parse_query(path)
    assert query.is_fully_parsed
    expected = {node.location for node in jsonpath_rfc9535.find(path, document)}
    own_nodes = Evaluator(UNLIMITED_BUDGET).find_nodes(query, document)
    fallback_nodes = fallback.find_nodes(path, document, UNLIMITED_BUDGET)
    assert {location for location, _ in own_nodes} == expected
    assert {location for location, _ in fallback_nodes} == expected


def test_without_the_fallback_an_unparsed_selector_selects_every_child():
    segments = parse_query("$[?@.a>1].a").segments
    assert select_values(segments, [{"a": 0}, {"a": 2}] * 9) == [0, 2] * 9
