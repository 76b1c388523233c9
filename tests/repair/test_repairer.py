"""The walk over a response: search results, history records and deep nesting."""

import pytest

from rdap_negotiator.json.exact import TooDeepError
from rdap_negotiator.repair import RepairContext, Repairer
from tests.repair.support import BASE_URL, LEVEL_0, network, run_repairs, valid_domain
from tests.support.samples import entity

NOTICE = {"title": "Terms", "description": ["Be kind."]}


def test_search_results_get_their_class_and_their_notices_move_up_without_duplicates():
    results = [{"handle": handle, "notices": [NOTICE], **LEVEL_0} for handle in "AB"]
    assert run_repairs({"entitySearchResults": results}, "entities")[0] == LEVEL_0 | {
        "notices": [NOTICE],
        "entitySearchResults": [{"handle": handle, "objectClassName": "entity"} for handle in "AB"],
    }


def test_the_content_of_a_history_record_is_a_top_level_object():
    def history(content, *identifiers):
        record = {"applicableUntil": None, "content": content}
        return {"rdapConformance": ["rdap_level_0", *identifiers], "records": [record]}

    content = network("192.0.2.0", "192.0.2.255", **LEVEL_0)
    defective = content | {"type": None, "entities": [entity(notices=[NOTICE])]}
    expected = content | {
        "rdapConformance": ["rdap_level_0", "cidr0"],
        "cidr0_cidrs": [{"v4prefix": "192.0.2.0", "length": 24}],
        "entities": [entity()],
        "notices": [NOTICE],
    }
    assert run_repairs(history(defective), "history")[0] == history(expected, "cidr0")


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        ("domain/oak.example?a=/history/ip/1", "domain"),
        ("ip/192.0.2.0/24", "ip network"),
        ("acme/oak.example", None),
    ],
)
def test_the_class_of_a_history_record_follows_from_the_request_path(path, expected):
    before = {"records": [{"content": {"handle": "A"}}]}
    after = run_repairs(before, "history", request_url=f"{BASE_URL}/history/{path}")[0]
    assert after["records"][0]["content"].get("objectClassName") == expected


def test_entities_nested_beyond_the_recursion_limit_are_repaired():
    document = innermost = valid_domain()
    for _ in range(2000):
        innermost["entities"] = [{"handle": "E-1"}]
        innermost = innermost["entities"][0]
    assert Repairer().repair(document, RepairContext("domain")) == {"object_class"}
    assert innermost["objectClassName"] == "entity"


def test_a_notice_too_deep_to_serialize_raises_too_deep_error():
    deep = []
    for _ in range(100_000):
        deep = [deep]
    with pytest.raises(TooDeepError):
        Repairer().repair(valid_domain(entities=[entity(notices=[deep])]), RepairContext("domain"))
