"""Generated paths on generated jCards, judged by a library that the package does not use."""

import copy
import json
from unittest import mock

import jsonpath_rfc9535
from hypothesis import given
from hypothesis import strategies as st

from rdap_negotiator.contacts import conversion, forms
from rdap_negotiator.contacts.model import UnreadableError
from rdap_negotiator.contacts.paths import glancing, library, syntax
from rdap_negotiator.contacts.paths.budget import UNBOUNDED
from rdap_negotiator.contacts.paths.selecting import Selecting, select
from tests.contacts.generating import (
    JCARDS,
    LAYOUTS,
    VARIANTS,
    WORD,
    find_words,
    mangled,
    with_unique_words,
)
from tests.support.cards import assert_redaction_is_true, leaves_selected
from tests.support.samples import domain, entity, jcard, text

ENTITIES = st.sampled_from(
    [
        "$.entities[*]",
        "$.entities[0]",
        "$.entities[-1]",
        "$.entities[?(@.roles[0]=='registrant')]",
        "$.entities[?length(@.roles)>0]",
        "$.",
    ]
)
NAMES = ["fn", "org", "email", "tel", "adr", "adr", "adr", "n", "title", "note", "geo", "x-odd"]
CHOICES = st.sampled_from(NAMES).map("[?(@[0]=='{}')]".format) | st.sampled_from(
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
ENDS = st.sampled_from(
    ["", "[3]", "[3]", "[3][:3]", "[3][0]", "[3][2]", "[3][3]", "[3][-1]", "[3][1:5]", "[1].label"]
)
PATHS = st.builds("{}.vcardArray[1]{}{}".format, ENTITIES, CHOICES, ENDS)
SEVERAL = st.lists(JCARDS, min_size=1, max_size=3)
METHODS = st.sampled_from(["removal", "emptyValue", "partialValue", "replacementValue"])
KEYS = st.sampled_from(["prePath", "postPath", "replacementPath"])


def response(jcards, **entry):
    entities = [entity(vcardArray=each) for each in with_unique_words(jcards)]
    return domain(entities=entities, redacted=[entry])


def converted(sent, variant, layouts=()):
    body = copy.deepcopy(sent)
    conversion.convert(body, forms.form_named(*variant, layouts))
    return body


def selected_by(body, key):
    paths = [entry[key] for entry in body["redacted"] if key in entry]
    return {at: it for path in paths for at, it in leaves_selected(path, body).items()}


def values_at(path, sent):
    """The words that it selects, less those in parameters that are no part of an address."""
    leaves = leaves_selected(path, sent).items()
    return {word for at, it in leaves if at[5] != 1 or at[6] == "label" for word in find_words(it)}


@given(SEVERAL, PATHS, VARIANTS, LAYOUTS)
def test_a_post_path_selects_exactly_where_its_values_went(jcards, path, variant, layouts):
    sent = response(jcards, postPath=path, method="partialValue")
    body = converted(sent, variant, layouts)
    assert_redaction_is_true(body)
    affected = values_at(path, sent)
    if not affected:
        return
    assert {entry["method"] for entry in body["redacted"]} == {"partialValue"}
    selected = selected_by(body, "postPath")
    in_source = set(find_words(str(leaves_selected(path, sent))))
    for value in selected.values():
        assert not find_words(value) or in_source.intersection(find_words(value))
    for at, value in leaves_selected("$.entities", body).items():
        is_built_name = at[-2:] == ("name", "full") and "'n'" in str(jcards)
        if affected.intersection(find_words(value)) and not is_built_name:
            assert at in selected


@given(SEVERAL, PATHS, VARIANTS, LAYOUTS)
def test_an_emptied_value_is_a_removal_and_a_placeholder_is_not(jcards, path, variant, layouts):
    sent = response(jcards, postPath=path, method="emptyValue")
    body = converted(sent, variant, layouts)
    assert_redaction_is_true(body)
    nodes = jsonpath_rfc9535.find(path, sent).values()
    methods = {entry["method"] for entry in body["redacted"]}
    if "" in nodes and all(node == "" for node in nodes):
        assert methods == {"removal"}
    elif nodes and all(node and isinstance(node, str) for node in nodes):
        shown = set(find_words(str(body["entities"])))
        if "'n'" not in str(jcards) and shown.issuperset(nodes):
            assert methods == {"emptyValue"}


@given(st.lists(JCARDS | mangled(JCARDS), min_size=1, max_size=2), PATHS, KEYS, METHODS, VARIANTS)
def test_no_entry_is_false_or_lost_whatever_the_jcard(jcards, path, key, method, variant):
    sent = response(jcards, name={"type": "Field"}, method=method, **{key: path})
    body = copy.deepcopy(sent)
    try:
        conversion.convert(body, forms.form_named(*variant))
    except UnreadableError:
        assert body == sent
    else:
        assert_redaction_is_true(body)
        assert {entry["name"]["type"] for entry in body["redacted"]} == {"Field"}


PLAIN = st.lists(
    st.builds(text, st.sampled_from(["fn", "org", "email", "url"]), WORD)
    | st.builds(text, st.just("tel"), WORD, type=st.sampled_from(["voice", "fax", "cell"]))
    | st.builds(text, st.sampled_from(["n", "org"]), st.lists(WORD, max_size=2))
    | st.builds(text, st.just("adr"), st.lists(WORD, min_size=7, max_size=7), label=WORD),
    max_size=5,
)
COMMON = [
    *(f"[?(@[0]=='{name}')]{end}" for name in ("fn", "org", "email") for end in ("", "[3]")),
    *(f"[?(@[0]=='adr')][3][{part}]" for part in (":3", 3, 4, 5)),
    *(f"[?(@[1].type=='{kind}')]" for kind in ("voice", "fax")),
]


@given(PLAIN, METHODS, VARIANTS)
def test_the_quick_way_says_what_tracing_says(properties, method, variant):
    key = "prePath" if method == "removal" else "postPath"
    for tail in COMMON:
        path = "$.entities[0].vcardArray[1]" + tail
        sent = response([jcard(*properties)], method=method, **{key: path})
        quick = converted(sent, variant)
        with mock.patch.multiple(glancing, entry=lambda *_: None, finding=lambda *_: None):
            traced = converted(sent, variant)
        assert [it.keys() for it in quick["redacted"]] == [it.keys() for it in traced["redacted"]]
        assert quick["redacted"][0].get("prePath") == traced["redacted"][0].get("prePath")
        shown, traced_shown = (selected_by(it, "postPath").values() for it in (quick, traced))
        assert find_words(str(shown)) == find_words(str(traced_shown))


SELECTORS = st.sampled_from(
    [
        *(".a", ".b", "..a", ".*", "..*", "[0]", "[-1]", "[1:]", "[::-2]", "['a','b']", "[0,*]"),
        *("[?@.a=='x']", "[?(@.a!='x')]", "[?@.a]", "[?@[0]=='x' || @.b=='y' && @.a]"),
        *("[?@.a[?@=='x']]", "[?'y'==@]", "..[?@.a=='x' && @.b=='y']"),
    ]
)
VALUES = st.recursive(
    st.sampled_from(["x", "y", "", 0, None]),
    lambda inner: (
        st.lists(inner, max_size=3).flatmap(lambda it: st.sampled_from([it, it * 9]))
        | st.dictionaries(st.sampled_from("ab"), inner)
    ),
    max_leaves=8,
)


@given(st.lists(SELECTORS, min_size=1, max_size=2), st.lists(VALUES, max_size=3))
def test_both_evaluators_select_what_the_standard_says(selectors, value):
    path = "$" + "".join(selectors)
    query = syntax.parse(path)
    expected = {node.location for node in jsonpath_rfc9535.find(path, value * 6)}
    assert query.is_simple
    assert {at for at, _ in Selecting(UNBOUNDED).nodes(query, value * 6)} == expected
    assert {at for at, _ in library.nodes(path, value * 6, UNBOUNDED)} == expected


def test_without_the_library_a_selector_that_is_not_understood_may_select_any_child():
    assert select(syntax.parse("$[?@.a>1].a").segments, [{"a": 0}, {"a": 2}] * 9) == [0, 2] * 9


ROOTS = ["$", "$.domainSearchResults[*]", "$.domainSearchResults[?(@.ldhName=='oak.example')]"]


@given(
    st.lists(st.tuples(JCARDS, st.sampled_from(ROOTS), PATHS, KEYS, METHODS), max_size=3), VARIANTS
)
def test_a_search_converts_the_same_whole_and_one_result_at_a_time(cases, variant):
    results = [
        response([vcard_array], method=method, **{key: root + path[1:]})
        for vcard_array, root, path, key, method in cases
    ]
    whole = converted({"domainSearchResults": results}, variant)
    for index, result in enumerate(results):
        form, sent = forms.form_named(*variant), json.dumps(result).encode()
        conversion.convert_result(result, "domainSearchResults", index, form, sent)
    assert {"domainSearchResults": results} == whole
    assert_redaction_is_true(whole)


TOKENS = [
    *"$@.*[]()?,:!'\"\\-019 ",
    *("..", "==", "<", "&&", "||", "'fn'", "1e999", "null", "é", "@[0]", "[1]", "[3]", "[?", "[?@"),
    *(
        ".vcardArray",
        ".entities",
        "length(",
        "count(",
        "value(",
        "match(@[3],",
        "'['",
        "'\\\\p{L}'",
    ),
]


@given(PATHS, st.data(), KEYS, METHODS, VARIANTS)
def test_no_text_in_a_path_causes_an_error_or_stays_stale(path, data, key, method, variant):
    start = data.draw(st.integers(0, len(path)))
    end = data.draw(st.integers(start, min(start + 8, len(path))))
    path = (
        path[:start]
        + "".join(data.draw(st.lists(st.sampled_from(TOKENS), max_size=4)))
        + path[end:]
    )
    properties = text("fn", "Ann"), text("adr", ["", "", ["1", "2"], "Oakby", "", 1, ""], label="L")
    body = converted(response([jcard(*properties)], method=method, **{key: path}), variant)
    assert body["redacted"]
    assert "vcardArray" not in str(body)
