"""A nested notice moves to the top-level object if it is as true there, or becomes a remark."""

import pytest

from tests.repair.support import LEVEL_0, REQUEST_URL, deep_copy, run_repairs, valid_domain
from tests.support.apps import client
from tests.support.samples import entity

TERMS = {"title": "Terms of Use", "description": ["Be kind."]}
SOURCE = {"title": "Source", "description": ["Copied every night."]}
SUSPENDED = {"description": ["This object is suspended."]}


def build_entities(member, notice_lists):
    return [entity(**{member: notices} if notices else {}) for notices in notice_lists]


@pytest.mark.parametrize(
    ("nested", "moved", "remarks"),
    [
        ([[SOURCE], [SOURCE]], [SOURCE], [[], []]),
        ([[SUSPENDED]], [SUSPENDED], [[]]),
        ([[SUSPENDED, SOURCE], [SOURCE]], [SOURCE], [[SUSPENDED], []]),
        ([[SOURCE], [SOURCE], []], None, [[SOURCE], [SOURCE], []]),
        ([[], [TERMS]], None, [[], [TERMS]]),
        ([[SUSPENDED, SUSPENDED], [SOURCE]], None, [[SUSPENDED], [SOURCE]]),
    ],
)
def test_only_a_notice_that_every_search_result_has_moves_up(nested, moved, remarks):
    before = LEVEL_0 | {"entitySearchResults": build_entities("notices", nested)}
    expected = LEVEL_0 | {"entitySearchResults": build_entities("remarks", remarks)}
    expected |= {"notices": moved} if moved else {}
    assert run_repairs(before, "entities")[0] == expected
    # The adapters parse a search one result at a time.
    config = {"repair": {"enabled": True}, "announce": "on-request"}
    assert client(before, config).get("/entities?fn=a*").json == expected


@pytest.mark.parametrize(
    ("nested", "moved", "remarks"),
    [
        ([[TERMS, SUSPENDED]], [TERMS], [[SUSPENDED]]),
        ([[TERMS, SUSPENDED], [SUSPENDED, TERMS]], [TERMS], [[SUSPENDED], [SUSPENDED]]),
        ([[TERMS], []], [], [[TERMS], []]),
        ([[], [TERMS]], [], [[], [TERMS]]),
        ([[], [SOURCE]], [], [[], []]),
    ],
)
def test_only_a_service_notice_that_every_sibling_has_moves_up(nested, moved, remarks):
    before = valid_domain(notices=[SOURCE], entities=build_entities("notices", nested))
    assert run_repairs(before)[0] == valid_domain(
        notices=[SOURCE, *moved], entities=build_entities("remarks", remarks)
    )


def test_a_shared_notice_that_needs_repairs_moves_up_once():
    link = {"rel": "about", "href": "https://oak.example/"}
    notice = {"description": "Copied every night.", "links": link}
    results = [deep_copy(entity(notices=notice, entities=[entity(notices=[notice])])) for _ in "AB"]
    assert run_repairs({"entitySearchResults": results}, "entities")[0] == LEVEL_0 | {
        "notices": [
            {"description": ["Copied every night."], "links": [link | {"value": REQUEST_URL}]}
        ],
        "entitySearchResults": [entity(entities=[entity()])] * 2,
    }


def test_a_hidden_result_does_not_decide_where_a_notice_goes():
    results = [entity(notices=[SOURCE]), {"objectClassName": "acme_secret"}]
    results.append(entity(notices=[SOURCE | {"acme_score": 1}]))
    config = {"repair": {"enabled": True}, "extensions": {"acme": {"enabled": False}}}
    response = client({"entitySearchResults": results}, config).get("/entities?fn=a*")
    assert (response.json["notices"], "remarks" in response.text) == ([SOURCE], False)
