"""The work for paths is proportional to the size of the response, whatever the paths are."""

import sys

import pytest

from rdap_negotiator.contacts.conversion import ConversionReport
from rdap_negotiator.contacts.model import UnreadableJCardError
from rdap_negotiator.json.exact import dumps
from tests.contacts.redaction.support import (
    NAME_IN_RESULT,
    SEARCH_MEMBER,
    build_emptied_entry,
    build_search_result,
    convert_in_place,
)
from tests.support.apps import convert
from tests.support.cards import assert_redaction_is_true, leaves_selected
from tests.support.samples import domain, entity, text_property


def count_executed_lines(document, *, lossless=False):
    """Measure a conversion in tracing events, which unlike time do not depend on load."""
    count = 0

    def count_event(frame, event, argument):
        nonlocal count
        count += 1
        return count_event

    previous_tracer = sys.gettrace()
    sys.settrace(count_event)
    try:
        convert_in_place(document, lossless=lossless, report=ConversionReport())
    finally:
        sys.settrace(previous_tracer)
    return count


def build_name_entry(selector, number):
    """Declare the name emptied in the results that a selector picks. `{}` in it is the number."""
    return build_emptied_entry(f"$.{SEARCH_MEMBER}[{selector.format(number)}]{NAME_IN_RESULT}")


def build_search_with_entry_in_each_result(size, selector):
    results = [
        build_search_result(number, redacted=[build_name_entry(selector, number)])
        for number in range(size)
    ]
    return {SEARCH_MEMBER: results}


def build_search_with_top_level_entries(size, selector):
    return {
        SEARCH_MEMBER: [build_search_result(number) for number in range(size)],
        "redacted": [build_name_entry(selector, number) for number in range(size)],
    }


def build_entity_with_many_entries(size):
    properties = []
    for number in range(size):
        properties += [text_property("email", ""), text_property("email", f"{number}@x.example")]
    entries = [build_emptied_entry("$.vcardArray[1][?(@[0]=='email')][3]") for _ in range(size)]
    return entity(*properties, redacted=entries)


def build_entity_with_many_properties(size):
    properties = []
    for number in range(size):
        properties += [
            text_property("fn", f"Ann {number}"),
            text_property("adr", None, label=f"Oakby {number}", group=str(number), pref="1"),
            text_property("geo", f"geo:1,{number}", group=str(number)),
            text_property("email", f"{number}@x.example", language="uk" if number % 2 else "en"),
            text_property("key", f"urn:{number}", **{"prop-id": f"key-{number + 1}"}),
        ]
    return entity(*properties)


BY_NAME = "?(@.ldhName=='d{}')"
SCALABLE_RESPONSES = {
    "a filter in each result": lambda size: build_search_with_entry_in_each_result(size, BY_NAME),
    "a wildcard in each result": lambda size: build_search_with_entry_in_each_result(size, "*"),
    "top-level equalities": lambda size: build_search_with_top_level_entries(size, BY_NAME),
    "top-level inequalities": lambda size: build_search_with_top_level_entries(
        size, "?@.ldhName!='{}'"
    ),
    "top-level comparisons": lambda size: build_search_with_top_level_entries(
        size, "?@.ldhName>'{}'"
    ),
    "entries for one jCard": build_entity_with_many_entries,
    "properties of one jCard": build_entity_with_many_properties,
}


@pytest.mark.slow
@pytest.mark.parametrize("case", SCALABLE_RESPONSES)
def test_three_times_the_response_is_about_three_times_the_work(case):
    build_response = SCALABLE_RESPONSES[case]
    small, large = (count_executed_lines(build_response(size), lossless=True) for size in (60, 180))
    assert large < 4 * small


def test_no_entry_of_a_large_search_loses_its_path():
    search = build_search_with_top_level_entries(1000, BY_NAME)
    convert_in_place(search)
    assert all("prePath" in entry for entry in search["redacted"])
    assert_redaction_is_true(search | {"redacted": search["redacted"][::100]})


def build_nested_arrays(depth):
    return [build_nested_arrays(depth - 1)] if depth else 1


def build_deep_domain(paths):
    entries = [{"postPath": path, "method": "partialValue"} for path in paths]
    return domain(entities=[entity(more=build_nested_arrays(40))], redacted=entries)


COSTLY_RESPONSES = {
    "short descendant paths": lambda: build_deep_domain(["$..*..*"] * 2000),
    "short comparisons": lambda: build_deep_domain(f"$..[?@>{number}]" for number in range(2000)),
    "long paths": lambda: build_deep_domain(
        f"$.a{number}{'.a' * 480}.vcardArray" for number in range(120)
    ),
    "nested filters": lambda: build_deep_domain(
        f"$.*.a{number}{'[?@' * 100}{']' * 100}" for number in range(250)
    ),
    "filters that multiply out": lambda: build_deep_domain(
        f"$.vcardArray[1][?{'(@.a||@.b)&&' * 6}@.x{number}{'&&@' * 290}]" for number in range(120)
    ),
    "descendant paths in each result": lambda: {
        SEARCH_MEMBER: [build_deep_domain(["$..*..*..*..*"] * 4) for _ in range(180)]
    },
    "many values to trace": lambda: entity(
        text_property("x-own", [[[[1] * 60_000]]]),
        redacted=[build_emptied_entry("$.vcardArray[1][1][3]")],
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", COSTLY_RESPONSES)
def test_the_paths_of_a_small_body_take_little_work(case):
    body = COSTLY_RESPONSES[case]()
    assert len(dumps(body)) < 128 * 1024
    # The first path that needs python-jsonpath sets it up, which is not part of the work.
    convert_in_place(build_deep_domain(["$..[?@>-1]"]))
    assert count_executed_lines(body) < 2_000_000


COSTLY_PATHS = {
    "descendant segments": "$" + "..*" * 12 + ".vcardArray[1][1][3]",
    "nested filters": "$..[?$..[?$..[?count($..*)>1]]].vcardArray[1][1][3]",
    "unions": "$.entities" + "[*,*,*,*,*,*,*,*]" * 4 + "..vcardArray",
    "exponential regex": "$.entities[?match(@.handle,'(a+)+b')].vcardArray[1][1][3]",
    "polynomial regex": "$.entities[?search(@.handle,'a*a*a*a*a*a*b')].vcardArray[1][1][3]",
    "too long": "$.entities[0].vcardArray[1][1]" + "[3]" * 400,
}


@pytest.mark.parametrize("case", COSTLY_PATHS)
def test_a_path_that_costs_too_much_is_dropped_and_the_next_is_not(case):
    nested = "end"
    for _ in range(40):
        nested = [{"a": nested, "vcardArray": []}]
    paths = COSTLY_PATHS[case], "$.entities[*].vcardArray[1][?(@[0]=='fn')][3]"
    entries = [{"postPath": path, "method": "partialValue"} for path in paths]
    original = domain(entities=[entity(handle="a" * 200, more=nested)], redacted=entries)
    body = convert(original, "jscontact")
    assert body["redacted"][0] == {"method": "partialValue"}
    assert list(leaves_selected(body["redacted"][1]["postPath"], body).values()) == ["Ann Oak"]


def test_a_large_jcard_is_not_repeated_in_many_languages():
    names = [text_property("fn", f"Ann {letter}", language=f"a{letter}") for letter in "abcdefghij"]
    convert_in_place(entity(*names))
    with pytest.raises(UnreadableJCardError, match="too many languages"):
        convert_in_place(entity(*names, *[text_property("tel", "+1")] * 100))
