"""Search results, converted with their search and alone, and the work that many of them take."""

import copy
import sys

import pytest

from rdap_negotiator.contacts import conversion, forms
from rdap_negotiator.contacts.model import UnreadableError
from rdap_negotiator.json.exact import dumps
from tests.support.cards import assert_redaction_is_true
from tests.support.samples import domain, entity, text

FORM = forms.form_named("jscontact", False)
MEMBER = "domainSearchResults"
NAME = ".entities[0].vcardArray[1][?(@[0]=='fn')][3]"


def emptied(path):
    return {"postPath": path, "method": "emptyValue"}


def result(number, name="", **members):
    return domain(ldhName=f"d{number}", entities=[entity(text("fn", name))], **members)


@pytest.mark.parametrize(
    "root",
    ["$", f"$.{MEMBER}[1]", f"$.{MEMBER}[*]", f"$['{MEMBER}'][?(@.ldhName=='d1')]", "$.*[*]"],
)
def test_an_entry_of_a_result_comes_to_point_at_that_result(root):
    whole = {MEMBER: [result(0, "Ann"), result(1, redacted=[emptied(root + NAME)])]}
    alone = copy.deepcopy(whole[MEMBER][1])
    assert conversion.convert(whole, FORM)
    assert conversion.convert_result(alone, MEMBER, 1, FORM)
    assert alone == whole[MEMBER][1]
    assert alone["redacted"] == [
        {"prePath": f"$.{MEMBER}[1].entities[0].jscontact_card.name.full", "method": "removal"}
    ]


def test_an_entry_of_the_search_is_narrowed_to_the_results_that_it_is_true_of():
    results = [result(0), result(1, "Ann"), result(2)]
    body = {MEMBER: results, "redacted": [emptied(f"$.{MEMBER}[*]{NAME}")]}
    conversion.convert(body, FORM)
    assert body["redacted"][0]["prePath"] == f"$.{MEMBER}[0,2].entities[0].jscontact_card.name.full"


def test_a_hidden_name_in_one_result_does_not_hide_those_of_another():
    results = [domain(entities=[entity(text("n", ["Oak", "Ann"]))]) for _ in range(2)]
    results[0]["redacted"] = [{"name": {"type": "Registrant Name"}}]
    conversion.convert({MEMBER: results}, FORM)
    assert ["name" in it["entities"][0]["jscontact_card"] for it in results] == [False, True]


def test_an_unreadable_result_is_left_as_it_was():
    sent = domain(entities=[entity(), entity(vcardArray=7)], redacted=[emptied("$" + NAME)])
    body = copy.deepcopy(sent)
    with pytest.raises(UnreadableError):
        conversion.convert_result(body, MEMBER, 0, FORM)
    assert body == sent


def by_name(number):
    return emptied(f"$.{MEMBER}[?(@.ldhName=='d{number}')]{NAME}")


def many(size, make):
    return [make(number) for number in range(size)]


def one_jcard(size, make, **members):
    return entity(*(each for number in range(size) for each in make(number)), **members)


GROWING = {
    "an entry on each result": lambda size: {
        MEMBER: many(size, lambda n: result(n, redacted=[by_name(n)]))
    },
    "a wildcard on each result": lambda size: {
        MEMBER: many(size, lambda n: result(n, redacted=[emptied(f"$.{MEMBER}[*]{NAME}")]))
    },
    "all entries on the search": lambda size: {
        MEMBER: many(size, result),
        "redacted": many(size, by_name),
    },
    "wildcards on the search": lambda size: {
        MEMBER: many(size, result),
        "redacted": many(size, lambda n: emptied(f"$.{MEMBER}[?@.ldhName!='{n}']{NAME}")),
    },
    "comparisons on the search": lambda size: {
        MEMBER: many(size, result),
        "redacted": many(size, lambda n: emptied(f"$.{MEMBER}[?@.ldhName>'{n}']{NAME}")),
    },
    "entries for one jCard": lambda size: one_jcard(
        size,
        lambda n: [text("email", ""), text("email", f"{n}@x.example")],
        redacted=many(size, lambda n: emptied("$.vcardArray[1][?(@[0]=='email')][3]")),
    ),
    "properties of one jCard": lambda size: one_jcard(
        size,
        lambda n: [
            text("fn", f"Ann {n}"),
            text("adr", None, label=f"Oakby {n}", group=str(n), pref="1"),
            text("geo", f"geo:1,{n}", group=str(n)),
            text("email", f"{n}@x.example", language="uk" if n % 2 else "en"),
            text("key", f"urn:{n}", **{"prop-id": f"key-{n + 1}"}),
        ],
    ),
}


def lines_run(document, form):
    count = 0

    def trace(frame, event, argument):
        nonlocal count
        count += 1
        return trace

    before = sys.gettrace()
    sys.settrace(trace)
    try:
        conversion.convert(document, form, report=conversion.Report())
    finally:
        sys.settrace(before)
    return count


@pytest.mark.parametrize("shape", GROWING)
def test_three_times_the_response_is_about_three_times_the_work(shape):
    form = forms.form_named("jscontact", True)
    small, large = (lines_run(GROWING[shape](size), form) for size in (60, 180))
    assert large < 4 * small


def nested(depth):
    return [nested(depth - 1)] if depth else 1


def with_paths(paths):
    entries = [{"postPath": each, "method": "partialValue"} for each in paths]
    return domain(entities=[entity(more=nested(40))], redacted=entries)


COSTLY = {
    "short searches": lambda: with_paths(["$..*..*"] * 2000),
    "short comparisons": lambda: with_paths(f"$..[?@>{n}]" for n in range(2000)),
    "long paths": lambda: with_paths(f"$.a{n}{'.a' * 480}.vcardArray" for n in range(120)),
    "nested filters": lambda: with_paths(f"$.*.a{n}{'[?@' * 100}{']' * 100}" for n in range(250)),
    "filters that multiply out": lambda: with_paths(
        f"$.vcardArray[1][?{'(@.a||@.b)&&' * 6}@.x{n}{'&&@' * 290}]" for n in range(120)
    ),
    "searches in each result": lambda: {
        MEMBER: many(180, lambda n: with_paths(["$..*..*..*..*"] * 4))
    },
    "many values to trace": lambda: entity(
        text("x-own", [[[[1] * 60_000]]]), redacted=[emptied("$.vcardArray[1][1][3]")]
    ),
}


@pytest.mark.parametrize("shape", COSTLY)
def test_the_paths_of_a_small_body_take_little_work(shape):
    body = COSTLY[shape]()
    assert len(dumps(body)) < 128 * 1024
    assert lines_run(body, FORM) < 2_000_000


def test_a_large_jcard_is_not_repeated_in_many_languages():
    names = [text("fn", f"Ann {it}", language=f"a{it}") for it in "abcdefghij"]
    conversion.convert(entity(*names), FORM)
    with pytest.raises(UnreadableError, match="too many languages"):
        conversion.convert(entity(*names, *[text("tel", "+1")] * 100), FORM)


def test_no_entry_of_a_large_search_loses_its_path():
    body = GROWING["all entries on the search"](1000)
    conversion.convert(body, FORM)
    assert all("prePath" in entry for entry in body["redacted"])
    assert_redaction_is_true(body | {"redacted": body["redacted"][::100]})
