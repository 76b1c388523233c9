"""A `redacted` path stays true when the filter removes array items before its value."""

import copy

import pytest

from rdap_negotiator.rewriting.extension_filter import get_extension_filter
from rdap_negotiator.settings import load_settings
from rdap_negotiator.settings.builders import build_registry
from tests.support.adapters import in_every_adapter
from tests.support.apps import client
from tests.support.samples import entity, text_property

DISABLED_CONFIG = {"extensions": {"acme": {"enabled": False}}}
REGISTRY = build_registry(load_settings(DISABLED_CONFIG))
HIDDEN_OBJECT = {"objectClassName": "acme_thing"}
NAME, SCORE = text_property("fn", ""), text_property("x-acme-score", "9")
EMAIL = text_property("email", "ann@oak.example")
ENTITIES = [
    HIDDEN_OBJECT,
    {"handle": "A", "vcardArray": ["vcard", [SCORE, NAME, EMAIL]]},
    {"handle": "B", "vcardArray": ["vcard", [EMAIL, NAME, SCORE]]},
]
FN, TEL = ".vcardArray[1][?(@[0]=='fn')][3]", ".vcardArray[1][?(@[0]=='tel')]"


def filtered(document):
    document = copy.deepcopy(document)
    get_extension_filter(REGISTRY, REGISTRY.disabled).remove_from(document)
    return document


def redacted_domain(path, member="postPath"):
    return {"entities": copy.deepcopy(ENTITIES), "redacted": [{"name": "Name", member: path}]}


@pytest.mark.parametrize(
    ("member", "path", "expected"),
    [
        ("postPath", "$.entities[1].vcardArray[1][1][3]", "$.entities[0].vcardArray[1][0][3]"),
        ("postPath", "$.entities[-1].vcardArray[1][-2]", "$.entities[1].vcardArray[1][1]"),
        ("postPath", "$.entities[1:]" + FN, "$.entities[0,1]" + FN),
        ("postPath", "$.entities[*]" + FN, "$.entities[*]" + FN),
        ("postPath", "$.entities[?@.handle>'A']" + FN, "$.entities[?@.handle>'A']" + FN),
        ("postPath", "$.entities[*].vcardArray[1][1][3]", None),
        ("postPath", "$.entities[1", None),
        ("replacementPath", "$.entities[2].handle", "$.entities[1].handle"),
        ("prePath", "$.entities[1]" + TEL, "$.entities[0]" + TEL),
        ("prePath", "$.entities[2].vcardArray[1][1]", "$.entities[1].vcardArray[1][1]"),
        ("prePath", "$.entities[1].vcardArray[1][2]", None),
    ],
)
def test_a_path_follows_its_value_or_is_dropped(member, path, expected):
    (entry,) = filtered(redacted_domain(path, member))["redacted"]
    assert entry == {"name": "Name"} | ({member: expected} if expected else {})


@pytest.mark.parametrize(
    "path",
    [
        "$.entities[0].handle",
        "$.entities[1].vcardArray[1][0][3]",
        "$.entities[1].vcardArray[1][?(@[0]=='X-Acme-Score')]",
    ],
)
def test_an_entry_about_hidden_data_is_removed(path):
    assert filtered(redacted_domain(path))["redacted"] == []


def test_a_path_in_a_search_result_follows_the_result():
    result = redacted_domain("$.domainSearchResults[1].entities[2].handle")
    (served,) = filtered({"domainSearchResults": [HIDDEN_OBJECT, result]})["domainSearchResults"]
    assert served["redacted"][0]["postPath"] == "$.domainSearchResults[0].entities[1].handle"


@pytest.mark.parametrize("root", ["$", "$.records[0].content"])
def test_a_path_in_a_history_record_starts_at_its_content_or_at_the_response(root):
    served = filtered({"records": [{"content": redacted_domain(f"{root}.entities[2].handle")}]})
    (entry,) = served["records"][0]["content"]["redacted"]
    assert entry["postPath"] == f"{root}.entities[1].handle"


def test_a_path_may_start_at_the_nested_entity_that_has_the_entry():
    owner = ENTITIES[1] | {"redacted": [{"postPath": "$.vcardArray[1][1][3]"}]}
    (served,) = filtered({"entities": [owner]})["entities"]
    assert served["redacted"] == [{"postPath": "$.vcardArray[1][0][3]"}]


@in_every_adapter
def test_a_redaction_path_follows_its_value_past_a_hidden_property():
    properties = [
        text_property("version", "4.0"),
        text_property("acme_score", "9"),
        text_property("fn", ""),
        text_property("email", "ann@oak.example"),
    ]
    entry = {"method": "emptyValue", "postPath": "$.vcardArray[1][2][3]"}
    body = entity(vcardArray=["vcard", properties], redacted=[entry], rdapConformance=["redacted"])
    response = client(body, DISABLED_CONFIG).get("/entity/a")
    assert response.json["redacted"] == [entry | {"postPath": "$.vcardArray[1][1][3]"}]
