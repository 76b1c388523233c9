"""The fail-open policy: RDAP is recognized by its content, and any other body is passed on.

The fail-closed policy is tested with the access rules, in test_access.py.
"""

import gzip
import json

import pytest

from tests.support.adapters import in_both_middlewares, in_both_proxies, in_every_adapter
from tests.support.apps import StaticBackend, client
from tests.support.samples import RDAP, accept_exts, domain, entity

pytestmark = in_every_adapter
only_middlewares = in_both_middlewares[1]
only_proxies = in_both_proxies[1]

PATH = "/domain/x"
PUBLIC_ROOT = "https://rdap.example"
PUBLIC_CONFIG = {"public_url": PUBLIC_ROOT}


@pytest.mark.parametrize(
    "content_type", ["text/html", "text/plain", "application/octet-stream", None]
)
@pytest.mark.parametrize(
    ("encode", "headers"),
    [
        (str.encode, {}),
        (lambda body: ("\n " + body).encode("utf-16"), {}),
        (lambda body: gzip.compress(body.encode()), {"Content-Encoding": "gzip"}),
    ],
)
def test_rdap_with_any_content_type_is_negotiated(adapter, content_type, encode, headers):
    sent = encode(json.dumps(domain(links=[{"href": adapter.backend_url + PATH}])))
    response = client(StaticBackend(sent, 200, content_type, headers), PUBLIC_CONFIG).get(
        PATH + "?jscard=1"
    )
    assert response.content_type == f'{RDAP};exts_list="rdap_level_0 versioning jscard"'
    assert response.json["links"] == [{"href": "https://rdap.example" + PATH}]


def test_search_results_are_enough_to_recognize_rdap():
    backend = StaticBackend({"entitySearchResults": [entity()]}, 200, "application/json")
    assert client(backend).get("/entities?jscard=1").json["entitySearchResults"][0]["jscard"]


@only_middlewares
@pytest.mark.parametrize("body", [{"errorCode": 0, "email": "a"}, {"productSearchResults": []}])
@pytest.mark.parametrize("config", [{}, {"extensions": {"acme": {"enabled": False}}}])
def test_an_apps_own_json_is_not_mistaken_for_rdap(body, config):
    backend = StaticBackend(body, 200, "application/json")
    for path in ("/api/user_profile?versioning=on", "/api/me?versioning=on"):
        response = client(backend, config).get(path)
        assert (response.json, response.access_control_allow_origin) == (body, None)
        assert backend.requests[-1]["QUERY_STRING"] == "versioning=on"


@only_middlewares
@pytest.mark.parametrize("body", [b'{"objectClassName": NaN}', b'{"a": "\xff"}', b"{,"])
def test_invalid_json_is_passed_on_without_negotiation(body):
    response = client(StaticBackend(body)).get(PATH, headers=accept_exts("jscontact"))
    assert (response.status_code, response.data, response.content_type) == (200, body, RDAP)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le"])
@pytest.mark.parametrize("content_type", [RDAP, "text/plain"])
def test_invalid_json_still_gets_public_links(adapter, content_type, encoding):
    raw_json = '{"objectClassName":"domain","links":[{"href":"%s/domain/x"},]}'
    sent = gzip.compress((raw_json % adapter.backend_url).encode(encoding))
    response = client(
        StaticBackend(sent, 200, content_type, {"Content-Encoding": "gzip"}), PUBLIC_CONFIG
    ).get(PATH)
    assert response.data.decode(encoding) == raw_json % "https://rdap.example"
    assert (response.content_type, response.content_encoding) == (content_type, None)


@pytest.mark.parametrize("wrapper", ["[%s]", '{"data": %s}', "<b>Warning</b> %s"])
def test_rdap_inside_a_wrapper_gets_public_links_on_a_query_path(adapter, wrapper):
    def build_body(root):
        return (wrapper % json.dumps(domain(links=[{"href": root + PATH}]))).encode()

    backend = StaticBackend(build_body(adapter.backend_url), 200, "text/plain")
    assert client(backend, PUBLIC_CONFIG).get(PATH).data == build_body(PUBLIC_ROOT)


@only_proxies
def test_rdap_on_another_path_gets_public_links_but_is_not_negotiated(adapter):
    sent = domain(links=[{"href": adapter.backend_url + PATH}])
    assert client(sent, PUBLIC_CONFIG).get("/whois/x").json == domain(
        links=[{"href": PUBLIC_ROOT + PATH}]
    )


@pytest.mark.parametrize(("content_type", "status"), [("application/json", 200), (RDAP, 502)])
def test_an_oversized_body_is_streamed_unless_it_is_rdap(content_type, status):
    sent = {"rows": ["x" * 5000]}
    test_client = client(StaticBackend(sent, 200, content_type), {"max_body_bytes": 1000})
    assert test_client.get("/data_files/1", buffered=True).status_code == status
    plain_text_backend = StaticBackend(domain(port43="x" * 5000), 200, "text/plain")
    assert client(plain_text_backend, {"max_body_bytes": 1000}).get(PATH).status_code == 502


def test_non_objects_among_search_results_are_kept():
    sent = {"domainSearchResults": [{}, None, "a", [1], domain()], "port43": "x"}
    *others, last = client(sent).get("/domains?jscard=1").json["domainSearchResults"]
    assert others == [{"versioning_data": last["versioning_data"]}, None, "a", [1]]


def test_one_unreadable_jcard_leaves_every_result_as_jcard():
    sent = {"entitySearchResults": [entity(), entity(vcardArray=7)]}
    body = client(sent).get("/entities?jscard=1").json
    assert [result["vcardArray"] for result in body["entitySearchResults"]] == [
        entity()["vcardArray"],
        7,
    ]
    assert [notice["title"] for notice in body["notices"]] == ["Contacts left as jCard"]


def test_a_jscontact_card_from_the_backend_is_given_an_opaque_version():
    sent = domain("jscontact", entities=[{"jscontact_card": {"@type": "Card"}}])
    for query in ("", "?versioning=jscontact"):
        assert client(sent).get(PATH + query).json["versioning_data"][1] == {
            "extension": "jscontact",
            "type": "opaque",
            "version": "jscontact",
        }


@only_middlewares
def test_a_bug_in_rewriting_fails_open_unless_an_access_rule_applies(monkeypatch, caplog):
    def raise_with_contact_data(*_):
        raise KeyError("Ada Example")

    monkeypatch.setattr("rdap_negotiator.core.policies._apply_plan", raise_with_contact_data)
    sent = json.dumps(domain(port43="bücher.example"), ensure_ascii=False)
    response = client(StaticBackend(sent.encode())).get(PATH + "?jscard=1")
    assert (response.status_code, response.text, response.content_type) == (200, sent, RDAP)
    assert "rewriting raised KeyError" in caplog.text

    config = {"extensions": {"secret": {"visible": "builtins:callable"}}}
    rejected = client(StaticBackend(sent.encode()), config).get(PATH)
    assert (rejected.status_code, rejected.json["errorCode"]) == (502, 502)
    assert "Ada Example" not in caplog.text + rejected.text
