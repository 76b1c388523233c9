"""What a path refers to within a search result or a history record."""

import copy

import jsonpath_rfc9535
import pytest

from rdap_negotiator.contacts.conversion import convert_search_result
from rdap_negotiator.contacts.formats import build_contact_format
from rdap_negotiator.contacts.model import UnreadableJCardError
from rdap_negotiator.json.exact import parse_nested
from tests.contacts.redaction.support import (
    NAME_IN_RESULT,
    SEARCH_MEMBER,
    build_emptied_entry,
    build_search_result,
    convert_in_place,
)
from tests.support.apps import convert
from tests.support.samples import domain, entity, text_property

JSCONTACT = build_contact_format("jscontact", is_lossless=False)
NAME_IN_CARD = ".entities[0].jscontact_card.name.full"


@pytest.mark.parametrize(
    "root_path",
    [
        "$",
        f"$.{SEARCH_MEMBER}[1]",
        f"$.{SEARCH_MEMBER}[*]",
        f"$['{SEARCH_MEMBER}'][?(@.ldhName=='d1')]",
        "$.*[*]",
    ],
)
def test_an_entry_in_a_search_result_points_at_that_result(root_path):
    entry = build_emptied_entry(root_path + NAME_IN_RESULT)
    results = [build_search_result(0, "Ann"), build_search_result(1, redacted=[entry])]
    search = {SEARCH_MEMBER: results}
    result_alone = copy.deepcopy(results[1])
    assert convert_in_place(search)
    assert convert_search_result(result_alone, SEARCH_MEMBER, 1, JSCONTACT)
    parse_nested(result_alone)
    assert result_alone == search[SEARCH_MEMBER][1]
    assert result_alone["redacted"] == [
        {"prePath": f"$.{SEARCH_MEMBER}[1]{NAME_IN_CARD}", "method": "removal"}
    ]


def test_a_top_level_entry_is_narrowed_to_the_results_that_it_is_true_of():
    results = [build_search_result(0), build_search_result(1, "Ann"), build_search_result(2)]
    entry = build_emptied_entry(f"$.{SEARCH_MEMBER}[*]{NAME_IN_RESULT}")
    search = {SEARCH_MEMBER: results, "redacted": [entry]}
    convert_in_place(search)
    assert search["redacted"][0]["prePath"] == f"$.{SEARCH_MEMBER}[0,2]{NAME_IN_CARD}"


def test_a_redacted_name_in_one_result_does_not_affect_another():
    results = [domain(entities=[entity(text_property("n", ["Oak", "Ann"]))]) for _ in range(2)]
    results[0]["redacted"] = [{"name": {"type": "Registrant Name"}}]
    convert_in_place({SEARCH_MEMBER: results})
    cards = [result["entities"][0]["jscontact_card"] for result in results]
    assert ["name" in card for card in cards] == [False, True]


def test_a_result_with_an_unreadable_jcard_is_unchanged():
    entry = build_emptied_entry("$" + NAME_IN_RESULT)
    original = domain(entities=[entity(), entity(vcardArray=7)], redacted=[entry])
    result = copy.deepcopy(original)
    with pytest.raises(UnreadableJCardError):
        convert_search_result(result, SEARCH_MEMBER, 0, JSCONTACT)
    assert result == original


@pytest.mark.parametrize(
    "path",
    [
        "$.entities[*].vcardArray[1][?(@[0]=='fn')][3]",
        "$..[?@[0]=='fn' || @[0]=='org'][3]",
        "$.entities[?@.vcardArray].*[1][1][3]",
        "$.entities[0][?@[0]=='vcard'][1][1][3]",
    ],
)
def test_an_entry_in_a_history_record_points_into_that_record(path):
    entries = [build_emptied_entry(path)]
    records = [
        {"content": domain(entities=[entity(text_property("fn", name))], redacted=entries)}
        for name in ("", "X")
    ]
    body = convert({"records": records, **domain()}, "jscontact")
    emptied, shown = (record["content"] for record in body["records"])
    assert emptied["redacted"][0]["method"] == "removal"
    assert emptied["redacted"][0]["prePath"].startswith("$.entities[")
    (entry,) = shown["redacted"]
    assert jsonpath_rfc9535.find(entry["postPath"], shown).values() == ["X"]
