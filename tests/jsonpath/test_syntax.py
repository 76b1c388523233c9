"""Parsing and formatting paths."""

import random

import pytest

from rdap_negotiator.jsonpath.syntax import (
    UNPARSED,
    WILDCARD,
    Condition,
    Filter,
    UnresolvablePathError,
    format_location,
    parse_query,
    parse_query_in_halves,
)


def parse_selectors(path):
    return [segment.selectors for segment in parse_query(path).segments]


def test_names_indexes_slices_and_wildcards_are_parsed():
    assert parse_selectors("$.a['b',-1][1:][::2].*.[0]") == [
        ("a",),
        ("b", -1),
        (slice(1, None),),
        (slice(None, None, 2),),
        (WILDCARD,),
        (0,),
    ]


def test_a_filter_is_multiplied_out_into_alternatives():
    has_a, has_b, c_is_x = Condition(("a",)), Condition(("b",)), Condition(("c",), "==", "x")
    expected = Filter(((has_a, c_is_x), (has_b, c_is_x)))
    assert parse_selectors("$[?(@.a || @.b) && @.c=='x']") == [(expected,)]


@pytest.mark.parametrize("test", ["@.a[?@=='x']", "'x' in @.a"])
def test_membership_is_recognized_in_both_spellings(test):
    assert parse_selectors(f"$[?{test}]") == [(Filter(((Condition(("a",), "in", "x"),),)),)]


@pytest.mark.parametrize("bracket", ["[?@.a>1]", "[?@.a[?length(@)==1]]", "[::0]", "[]"])
def test_a_bracket_outside_the_subset_is_skipped_whole(bracket):
    assert parse_selectors(f"$.a{bracket}.b") == [("a",), (UNPARSED,), ("b",)]
    assert not parse_query(f"$.a{bracket}.b").is_fully_parsed


@pytest.mark.parametrize("path", ["", "a.b", "$.", "$[0", "$.a b"])
def test_text_that_is_not_a_path_is_rejected(path):
    with pytest.raises(UnresolvablePathError):
        parse_query(path)


def test_a_formatted_location_parses_to_the_same_steps():
    location = ("plain", 0, "with-hyphen", "it's", "back\\slash", "line\nbreak")
    assert format_location(location[:3]) == ".plain[0]['with-hyphen']"
    assert parse_selectors("$" + format_location(location)) == [(step,) for step in location]


def test_a_path_parses_the_same_in_halves():
    def describe(parse, *arguments):
        try:
            query = parse(*arguments)
        except UnresolvablePathError:
            return None
        return query.text, query.segments, query.is_fully_parsed

    pieces = [".x", ".x", ".xy", ".a", "[0]", "[?@.x=='.x']", "[?@.a>1]", "[?@.a=='", *".'[] *"]
    randomness = random.Random(0)
    for _ in range(3000):
        path = "$" + "".join(randomness.choices(pieces, k=randomness.randint(0, 6)))
        assert describe(parse_query_in_halves, path, ".x") == describe(parse_query, path)
