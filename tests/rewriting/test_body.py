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
from rdap_negotiator.settings.builders import build_registry, build_repairer, build_transition
from tests.json.strategies import JSON_VALUES, MEMBER_NAMES

pytestmark = pytest.mark.slow


def build_planner(config):
    settings = load_settings(config)
    return Planner(
        build_registry(settings),
        build_transition(settings),
        always_announces=True,
        repairer=build_repairer(settings),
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
PLANNER_WITH_REPAIRS = build_planner({"repair": {"enabled": True}})


def assert_lazy_equals_eager(planner: Planner, query, document):
    plan = planner.get_plan(parse_hints(query, None), 0, planner.registry.disabled)
    text = json.dumps(document).encode()
    eager_body = JSONBody(text, parse_eagerly=False)
    eager_body.top_level = BodyPart(text, json.loads(text), is_parsed=True)
    lazy = rewrite(parse_json_body(text, plan), plan, ResponseInfo())
    eager = rewrite(eager_body, plan, ResponseInfo(), with_report=True)
    assert json.dumps(json.loads(lazy.text)) == json.dumps(json.loads(eager.text))
    assert replace(lazy, text=None) == replace(eager, text=None, report=None)


@given(PLANNERS | st.just(PLANNER_WITH_REPAIRS), QUERIES, TOP_LEVEL_OBJECTS)
def test_a_lookup_whose_members_stay_unparsed(planner, query, top_level):
    assert_lazy_equals_eager(planner, query, top_level | {"objectClassName": "domain"})


@given(PLANNERS, QUERIES, TOP_LEVEL_OBJECTS, SEARCH_RESULTS)
def test_a_search_parsed_one_result_at_a_time(planner, query, top_level, results):
    assert_lazy_equals_eager(planner, query, {"domainSearchResults": results} | top_level)
