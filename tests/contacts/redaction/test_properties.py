"""Generated paths on generated jCards, checked with a library that the package does not use."""

import copy
import json
from unittest import mock

import jsonpath_rfc9535
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rdap_negotiator.contacts.conversion import convert_search_result
from rdap_negotiator.contacts.formats import build_contact_format
from rdap_negotiator.contacts.model import UnreadableJCardError
from rdap_negotiator.contacts.redaction import fast_path
from rdap_negotiator.json.exact import parse_nested
from tests.contacts.redaction.support import SEARCH_MEMBER, convert_in_place
from tests.contacts.strategies import (
    FORMAT_CHOICES,
    JCARDS,
    LAYOUT_SETTINGS,
    WORD,
    find_words,
    mangled,
    with_unique_words,
)
from tests.support.cards import assert_redaction_is_true, leaves_selected
from tests.support.samples import domain, entity, jcard, text_property

pytestmark = pytest.mark.slow

ENTITY_PATHS = st.sampled_from(
    [
        "$.entities[*]",
        "$.entities[0]",
        "$.entities[-1]",
        "$.entities[?(@.roles[0]=='registrant')]",
        "$.entities[?length(@.roles)>0]",
        "$.",
    ]
)
PROPERTY_NAMES = st.sampled_from(
    ["fn", "org", "email", "tel", "adr", "adr", "adr", "n", "title", "note", "geo", "x-odd"]
)
PROPERTY_SEGMENTS = PROPERTY_NAMES.map("[?(@[0]=='{}')]".format) | st.sampled_from(
    [
        "[1]",
        "[-1]",
        "[1:3]",
        "[?(@[1].type=='work')]",
        "[?(@[1].type=='voice')]",
        "[?@[0]=='email' || @[0]=='tel']",
        "[?@[0]=='adr' && !@[1].language]",
    ]
)
PART_SEGMENTS = st.sampled_from(
    ["", "[3]", "[3]", "[3][:3]", "[3][0]", "[3][2]", "[3][3]", "[3][-1]", "[3][1:5]", "[1].label"]
)
PATHS = st.builds("{}.vcardArray[1]{}{}".format, ENTITY_PATHS, PROPERTY_SEGMENTS, PART_SEGMENTS)
JCARD_LISTS = st.lists(JCARDS, min_size=1, max_size=3)
METHODS = st.sampled_from(["removal", "emptyValue", "partialValue", "replacementValue"])
PATH_MEMBERS = st.sampled_from(["prePath", "postPath", "replacementPath"])


def build_response(jcards, **entry):
    entities = [entity(vcardArray=vcard_array) for vcard_array in with_unique_words(jcards)]
    return domain(entities=entities, redacted=[entry])


def convert_copy(original, variant, layouts=()):
    format_name, lossless = variant
    body = copy.deepcopy(original)
    convert_in_place(body, format_name, lossless=lossless, layouts=layouts)
    return body


def select_post_path_leaves(body):
    """Return the strings that all the entries' post paths select, by location."""
    leaves = {}
    for entry in body["redacted"]:
        if "postPath" in entry:
            leaves |= leaves_selected(entry["postPath"], body)
    return leaves


def select_traced_words(path, original):
    """Return the words that a path selects, except in parameters other than an address label."""
    words = set()
    for location, value in leaves_selected(path, original).items():
        # The first five steps lead to a property: entities, index, vcardArray, 1, index.
        in_property = location[5:]
        if in_property[0] != 1 or in_property[1] == "label":
            words.update(find_words(value))
    return words


@given(JCARD_LISTS, PATHS, FORMAT_CHOICES, LAYOUT_SETTINGS)
def test_a_post_path_selects_exactly_where_its_values_went(jcards, path, variant, layouts):
    original = build_response(jcards, postPath=path, method="partialValue")
    body = convert_copy(original, variant, layouts)
    assert_redaction_is_true(body)
    traced_words = select_traced_words(path, original)
    if not traced_words:
        return
    assert {entry["method"] for entry in body["redacted"]} == {"partialValue"}
    selected = select_post_path_leaves(body)
    original_words = set(find_words(str(leaves_selected(path, original))))
    for value in selected.values():
        assert not find_words(value) or original_words.intersection(find_words(value))
    for location, value in leaves_selected("$.entities", body).items():
        is_built_name = location[-2:] == ("name", "full") and "'n'" in str(jcards)
        if traced_words.intersection(find_words(value)) and not is_built_name:
            assert location in selected


@given(JCARD_LISTS, PATHS, FORMAT_CHOICES, LAYOUT_SETTINGS)
def test_an_emptied_value_is_a_removal_and_a_placeholder_is_not(jcards, path, variant, layouts):
    original = build_response(jcards, postPath=path, method="emptyValue")
    body = convert_copy(original, variant, layouts)
    assert_redaction_is_true(body)
    values = jsonpath_rfc9535.find(path, original).values()
    methods = {entry["method"] for entry in body["redacted"]}
    if values and all(value == "" for value in values):
        assert methods == {"removal"}
    elif values and all(value and isinstance(value, str) for value in values):
        shown_words = set(find_words(str(body["entities"])))
        if "'n'" not in str(jcards) and shown_words.issuperset(values):
            assert methods == {"emptyValue"}


MAYBE_MALFORMED_JCARD_LISTS = st.lists(JCARDS | mangled(JCARDS), min_size=1, max_size=2)


@given(MAYBE_MALFORMED_JCARD_LISTS, PATHS, PATH_MEMBERS, METHODS, FORMAT_CHOICES)
def test_no_entry_is_false_or_lost_whatever_the_jcard(jcards, path, member, method, variant):
    original = build_response(jcards, name={"type": "Field"}, method=method, **{member: path})
    body = copy.deepcopy(original)
    format_name, lossless = variant
    try:
        convert_in_place(body, format_name, lossless=lossless)
    except UnreadableJCardError:
        assert body == original
    else:
        assert_redaction_is_true(body)
        assert {entry["name"]["type"] for entry in body["redacted"]} == {"Field"}


WELL_FORMED_PROPERTIES = st.lists(
    st.builds(text_property, st.sampled_from(["fn", "org", "email", "url"]), WORD)
    | st.builds(text_property, st.just("tel"), WORD, type=st.sampled_from(["voice", "fax", "cell"]))
    | st.builds(text_property, st.sampled_from(["n", "org"]), st.lists(WORD, max_size=2))
    | st.builds(text_property, st.just("adr"), st.lists(WORD, min_size=7, max_size=7), label=WORD),
    max_size=5,
)
COMMON_FIELDS = [
    *(f"[?(@[0]=='{name}')]{part}" for name in ("fn", "org", "email") for part in ("", "[3]")),
    *(f"[?(@[0]=='adr')][3][{position}]" for position in (":3", 3, 4, 5)),
    *(f"[?(@[1].type=='{phone_type}')]" for phone_type in ("voice", "fax")),
]


def disable_fast_path():
    def decline(*arguments):
        return None

    return mock.patch.multiple(fast_path, translate_entry=decline, find_outcome=decline)


@given(WELL_FORMED_PROPERTIES, METHODS, FORMAT_CHOICES)
def test_the_fast_path_agrees_with_tracing(properties, method, variant):
    member = "prePath" if method == "removal" else "postPath"
    for field in COMMON_FIELDS:
        path = "$.entities[0].vcardArray[1]" + field
        original = build_response([jcard(*properties)], method=method, **{member: path})
        fast = convert_copy(original, variant)
        with disable_fast_path():
            traced = convert_copy(original, variant)
        assert list(map(set, fast["redacted"])) == list(map(set, traced["redacted"]))
        assert fast["redacted"][0].get("prePath") == traced["redacted"][0].get("prePath")
        fast_words, traced_words = (
            find_words(str(select_post_path_leaves(body).values())) for body in (fast, traced)
        )
        assert fast_words == traced_words


RESULT_PATHS = st.sampled_from(
    ["$", f"$.{SEARCH_MEMBER}[*]", f"$.{SEARCH_MEMBER}[?(@.ldhName=='oak.example')]"]
)


@given(
    st.lists(st.tuples(JCARDS, RESULT_PATHS, PATHS, PATH_MEMBERS, METHODS), max_size=3),
    FORMAT_CHOICES,
)
def test_a_search_converts_the_same_whole_and_one_result_at_a_time(cases, variant):
    results = [
        build_response([vcard_array], method=method, **{member: result_path + path[1:]})
        for vcard_array, result_path, path, member, method in cases
    ]
    whole_search = convert_copy({SEARCH_MEMBER: results}, variant)
    for index, result in enumerate(results):
        result_json = json.dumps(result).encode()
        convert_search_result(
            result, SEARCH_MEMBER, index, build_contact_format(*variant), result_json
        )
        parse_nested(result)
    assert {SEARCH_MEMBER: results} == whole_search
    assert_redaction_is_true(whole_search)


PATH_TOKENS = st.sampled_from(
    [
        *"$@.*[]()?,:!'\"\\-019 ",
        *("..", "==", "<", "&&", "||", "'fn'", "1e999", "null", "é"),
        *("@[0]", "[1]", "[3]", "[?", "[?@", ".vcardArray", ".entities"),
        *("length(", "count(", "value(", "match(@[3],", "'['", "'\\\\p{L}'"),
    ]
)


@st.composite
def corrupt_paths(draw):
    """Generate a path in which a few characters are replaced by random tokens."""
    path = draw(PATHS)
    start = draw(st.integers(0, len(path)))
    end = draw(st.integers(start, min(start + 8, len(path))))
    return path[:start] + "".join(draw(st.lists(PATH_TOKENS, max_size=4))) + path[end:]


@given(corrupt_paths(), PATH_MEMBERS, METHODS, FORMAT_CHOICES)
def test_a_corrupt_path_causes_no_error_and_does_not_stay_stale(path, member, method, variant):
    address = text_property("adr", ["", "", ["1", "2"], "Oakby", "", 1, ""], label="L")
    original = build_response(
        [jcard(text_property("fn", "Ann"), address)], method=method, **{member: path}
    )
    body = convert_copy(original, variant)
    assert body["redacted"]
    assert "vcardArray" not in str(body)
