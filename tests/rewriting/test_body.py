"""A lazily parsed body is rewritten exactly like one that is parsed all at once."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from rdap_negotiator.negotiation.hints import parse_hints
from rdap_negotiator.negotiation.plan import Planner
from rdap_negotiator.rewriting.body import BodyPart, JSONBody
from rdap_negotiator.rewriting.passes import parse_json_body, rewrite
from rdap_negotiator.rewriting.state import ResponseInfo
from rdap_negotiator.settings import load_settings
from rdap_negotiator.settings.builders import (
    build_profile_writer,
    build_registry,
    build_repairer,
    build_transition,
)
from tests.json.strategies import JSON_VALUES, MEMBER_NAMES
from tests.support.samples import entity, jcard, text_property

pytestmark = pytest.mark.slow


def build_planner(config):
    settings = load_settings(config)
    return Planner(
        build_registry(settings),
        build_transition(settings),
        always_announces=True,
        repairer=build_repairer(settings),
        profile_writer=build_profile_writer(settings),
    )


IDENTIFIERS = st.sampled_from(["rdap_level_0", "Versioning", "jscard", "acme", "a b", 7])
OBJECTS = st.dictionaries(MEMBER_NAMES, JSON_VALUES, max_size=3)
TOP_LEVEL_OBJECTS = st.builds(
    lambda conformance, members: {"rdapConformance": conformance, **members},
    st.lists(IDENTIFIERS, max_size=3) | IDENTIFIERS,
    OBJECTS,
)
SEARCH_RESULTS = st.lists(OBJECTS | JSON_VALUES, max_size=3) | JSON_VALUES
QUERIES = st.sampled_from(
    ["", "versioning=versioning-0.1,exts", "jscard=1", "versioning=jscontact"]
)
CONFIGS = [{}, {"extensions": {"acme": {"enabled": False}}}, {"contacts": {"stage": 1}}]
PLANNERS = st.sampled_from([build_planner(config) for config in CONFIGS])
GTLD = {
    "announce": "on-request",
    "public_url": "https://rdap.example/",
    "gtld": {"role": "registrar"}
    | {
        f"{name}_url": f"https://oak.example/{name}"
        for name in ("terms", "help", "registrar", "contact")
    },
}
REPAIRING_PLANNERS = st.sampled_from(
    [
        build_planner(config | profile | {"repair": {"enabled": True}})
        for config in CONFIGS
        for profile in ({}, GTLD)
    ]
)


def assert_lazy_equals_eager(planner: Planner, query, document):
    plan = planner.get_plan(parse_hints(query, None), 0, planner.registry.disabled)
    text = json.dumps(document).encode()
    eager_body = JSONBody(text, parse_eagerly=False)
    eager_body.top_level = BodyPart(text, json.loads(text), is_parsed=True)
    lazy = rewrite(parse_json_body(text, plan), plan, ResponseInfo())
    eager = rewrite(eager_body, plan, ResponseInfo(), with_report=True)
    assert json.dumps(json.loads(lazy.text)) == json.dumps(json.loads(eager.text))
    assert replace(lazy, text=None) == replace(eager, text=None, report=None)


@given(PLANNERS | REPAIRING_PLANNERS, QUERIES, TOP_LEVEL_OBJECTS)
def test_a_lookup_whose_members_stay_unparsed(planner, query, top_level):
    assert_lazy_equals_eager(planner, query, top_level | {"objectClassName": "domain"})


@given(PLANNERS | REPAIRING_PLANNERS, QUERIES, TOP_LEVEL_OBJECTS, SEARCH_RESULTS)
def test_a_search_parsed_one_result_at_a_time(planner, query, top_level, results):
    assert_lazy_equals_eager(planner, query, {"domainSearchResults": results} | top_level)


def some_of(**members):
    """Return a strategy for objects that have any subset of these members."""
    return st.fixed_dictionaries({}, optional=members)


JCARD = jcard(text_property("acme_score", "9"), text_property("fn", ""))
NOTICES = some_of(
    type=st.just("result set truncated due to authorization"),
    description=st.sampled_from(["Text", ["Text"]]),
    jscard=st.just({"@type": "Card"}),
    vcardArray=st.just(JCARD),
    acme_note=st.just(1),
)
PATHS = st.sampled_from(["$", "$.domainSearchResults[1]", "$.domainSearchResults[*]"]).map(
    lambda root: f"{root}.entities[0].vcardArray[1][1][3]"
)
RESULTS = some_of(
    objectClassName=st.sampled_from(["domain", "Domain", "acme_thing"]),
    ldhName=st.just("oak.example"),
    status=st.sampled_from(["OK", ["active"]]),
    notices=st.lists(NOTICES, max_size=2),
    entities=st.just([entity(vcardArray=JCARD)]),
    redacted=PATHS.map(lambda path: [{"method": "emptyValue", "postPath": path}]),
)


@given(PLANNERS | REPAIRING_PLANNERS, QUERIES, st.lists(RESULTS, max_size=3))
def test_a_search_whose_results_need_repairs_and_filtering(planner, query, results):
    document = {"rdapConformance": ["rdap_level_0", "jscard"], "domainSearchResults": results}
    assert_lazy_equals_eager(planner, query, document)


@pytest.mark.parametrize("query", ["", "jscard=1", "versioning=jscontact"])
def test_a_notice_that_a_repair_moves_up_goes_through_the_later_passes(query):
    notice = {"type": "result set truncated due to authorization", "jscard": {"@type": "Card"}}
    results = [{"ldhName": "oak.example", "notices": [notice | {"vcardArray": JCARD}]}]
    document = {"rdapConformance": ["rdap_level_0", "jscard"], "domainSearchResults": results}
    assert_lazy_equals_eager(build_planner({"repair": {"enabled": True}}), query, document)
