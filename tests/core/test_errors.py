"""Whatever goes wrong with a request is a value on its result, and the log repeats that value."""

import json

import pytest

from rdap_negotiator.core.headers import build_anonymous_request
from rdap_negotiator.core.pipeline import Pipeline
from rdap_negotiator.http.gateways import build_environ
from rdap_negotiator.http.response import HTTPError, Response
from rdap_negotiator.settings import load_settings
from tests.support.samples import RDAP, domain, entity


def fail(_argument):
    raise KeyError("a private value")


FAILURE = f"KeyError at {__file__}:{fail.__code__.co_firstlineno + 1}"
VERSIONS = [{"version": "acme-1.0", "default": True}, {"version": "acme-2.0", "transform": fail}]
BODY = json.dumps(domain("acme", acme_a=1))
UNREADABLE = json.dumps(domain(entities=[entity(vcardArray=["vcard", [7]])]))


def process(acme, body):
    pipeline = Pipeline(load_settings({"extensions": {"acme": acme}}), lambda: 0, is_proxy=True)
    request = build_anonymous_request("http", "a", "", "/domain/a", "jscard=1&versioning=acme-2.0")
    route = pipeline.match_route(request)
    access = pipeline.access_rules.authorize(request, route, build_environ(request))
    context = pipeline.process_request(request, route, access)
    try:
        response = Response(200, [("Content-Type", RDAP)], body.encode())
        return pipeline.process_response(context, response)
    except HTTPError as error:
        return pipeline.process_error(context, error)


@pytest.mark.parametrize(
    ("acme", "body", "kinds", "reason"),
    [
        ({"type": "maturity", "versions": VERSIONS}, BODY, ["version"], FAILURE),
        ({}, UNREADABLE, ["contacts"], "not a property"),
        ({}, "{", ["unparsed"], "it is not JSON"),
        ({"visible": fail}, BODY, ["access_function"], FAILURE),
        ({"visible": fail}, "{", ["access_function", "http_error"], "rules cannot be applied"),
    ],
    ids=["transform", "jcard", "json", "access-function", "error"],
)
def test_a_problem_is_on_the_result_and_in_the_log(caplog, acme, body, kinds, reason):
    result = process(acme, body)
    assert [problem.kind for problem in result.problems] == kinds
    assert reason in result.problems[-1].reason
    assert caplog.messages == [problem.message for problem in result.problems]
    assert "private" not in caplog.text
    assert list(result.fallbacks) == ([] if "access_function" in kinds else kinds)
