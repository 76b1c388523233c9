"""What a response announces in rdapConformance, the versioning members and Content-Type."""

import json

import pytest

from tests.support.adapters import in_both_middlewares
from tests.support.apps import StaticBackend, client
from tests.support.samples import RDAP, accept_exts, domain, entity, help_response

pytestmark = in_both_middlewares

DISABLED = {"enabled": False}
ONLY_EXTS = {"extensions": {"versioning": DISABLED, "jscard": DISABLED, "jscontact": DISABLED}}


def content_type_listing(*names):
    return f'{RDAP};exts_list="{" ".join(names)}"'


@pytest.mark.parametrize(
    ("headers", "supported"),
    [
        pytest.param({"Accept": RDAP}, [], id="3.2.1"),
        pytest.param(accept_exts("rdap_level_0", "exts", "foo"), ["foo"], id="3.2.2"),
        pytest.param(accept_exts("rdap_level_0", "exts", "foo", "bar"), ["foo"], id="3.2.5"),
    ],
)
def test_media_type_draft_examples_for_help(headers, supported):
    config = {"extensions": ONLY_EXTS["extensions"] | {name: {} for name in supported}}
    response = client(help_response(), config).get("/help", headers=headers)
    assert response.json == help_response("exts", *supported)
    assert response.content_type == content_type_listing("rdap_level_0", "exts", *supported)


def test_media_type_draft_example_3_2_3_omits_an_unsafe_exts_list():
    response = client(help_response("exts", "foo", "odd-one"), ONLY_EXTS).get(
        "/help", headers=accept_exts("foo")
    )
    assert response.json["rdapConformance"] == ["rdap_level_0", "exts", "foo", "odd-one"]
    assert response.content_type == RDAP


def test_media_type_draft_example_3_2_4_with_exts_disabled():
    config = {"extensions": ONLY_EXTS["extensions"] | {"exts": DISABLED}}
    response = client(help_response("foo"), config).get("/help", headers=accept_exts("exts", "foo"))
    assert (response.json, response.content_type) == (help_response("foo"), RDAP)


def test_media_type_draft_example_3_2_6_with_a_version():
    response = client(domain()).get(
        "/domain/x", headers=accept_exts("rdap_level_0", "exts", "versioning_0_2")
    )
    assert response.content_type == content_type_listing("rdap_level_0", "versioning", "exts")
    assert response.json["versioning"][0] == {
        "extension": "versioning",
        "type": "semantic",
        "version": "versioning-0.2",
    }


@pytest.mark.parametrize("kind", ["ip", "autnum", "domain", "nameserver", "entity"])
def test_a_lookup_gains_versioning_data_and_keeps_its_member_order(kind):
    before = {"z": 1.5, "rdapConformance": ["cidr0", "rdap_level_0"], "a": {"y": None, "b": []}}
    response = client(before).get(f"/{kind}/x")
    after = response.json
    assert [
        (entry["extension"], entry["type"], entry["version"])
        for entry in after.pop("versioning_data")
    ] == [
        ("cidr0", "opaque", "cidr0"),
        ("rdap_level_0", "opaque", "rdap_level_0"),
        ("versioning", "maturity", "versioning-0.5"),
    ]
    before["rdapConformance"].append("versioning")
    assert json.dumps(after) == json.dumps(before)
    assert response.content_type == content_type_listing(*after["rdapConformance"])
    assert response.headers["Vary"] == "accept"


def test_each_search_result_has_versioning_data():
    body = client({"acme_entitySearchResults": [entity(), entity()]}).get("/entities?fn=A*").json
    assert list(body) == ["rdapConformance", "acme_entitySearchResults"]
    for result in body["acme_entitySearchResults"]:
        assert [entry["extension"] for entry in result["versioning_data"]] == body[
            "rdapConformance"
        ]


def test_an_error_has_no_versioning_data_and_an_exts_list_only_on_request():
    error = {"rdapConformance": ["rdap_level_0"], "errorCode": 404}
    test_client = client(StaticBackend(error, 404))
    default_response = test_client.get("/domain/x")
    assert (default_response.status_code, default_response.json, default_response.content_type) == (
        404,
        error,
        RDAP,
    )
    assert default_response.headers["Vary"] == "accept"
    assert test_client.get(
        "/domain/x", headers=accept_exts("exts")
    ).content_type == content_type_listing("rdap_level_0", "exts")


def test_help_lists_all_extensions_and_has_versioning_data_for_those_it_uses():
    backend = help_response("cidr0") | {"acme_limits": 5}
    body = client(backend, {"extensions": {"acme": {}, "unused": {}}}).get("/help").json
    names = ["rdap_level_0", "cidr0", "versioning", "exts", "jscard", "jscontact", "acme", "unused"]
    assert (
        body["rdapConformance"]
        == [entry["extension"] for entry in body["versioning_help"]]
        == names
    )
    assert [entry["extension"] for entry in body["versioning_data"]] == [
        "rdap_level_0",
        "versioning",
        "acme",
    ]


@pytest.mark.parametrize("status", [404, 501])
def test_help_is_generated_for_a_backend_that_has_none(status):
    response = client(StaticBackend(b"<h1>No</h1>", status, "text/html")).get("/help")
    assert response.status_code == 200
    assert {"notices", "versioning_help"} <= response.json.keys()


@pytest.mark.parametrize(
    "identifier", ['a"b', "a b", "x\r\nSet-Cookie: y", "ü", 7, {"a": 1}, "a" * 3000]
)
def test_an_invalid_identifier_stays_in_the_body_and_out_of_the_header(identifier):
    response = client(domain(identifier)).get("/domain/x")
    assert identifier in response.json["rdapConformance"]
    assert response.content_type == RDAP


@pytest.mark.parametrize(
    ("backend_vary", "merged"),
    [(["Origin"], "Origin, accept"), (["A", "Accept"], "A, Accept"), (["*"], "*")],
)
def test_vary_is_merged(backend_vary, merged):
    backend = StaticBackend(domain(), headers=[("vary", value) for value in backend_vary])
    assert client(backend).get("/domain/x").headers.getlist("Vary") == [merged]


def test_the_backends_own_versioning_members_and_cards_are_replaced():
    backend_body = domain("Versioning", "jscard", versioning=[{"ext": "old"}], versioning_data=[])
    backend_body["entities"][0]["jscard"] = {"@type": "Card", "uid": "backend"}
    test_client = client(backend_body)

    body = test_client.get("/domain/x").json
    assert body["rdapConformance"] == ["rdap_level_0", "versioning"]
    assert body["entities"] == [entity()]
    assert "versioning" not in body
    assert len(body["versioning_data"]) == 2

    assert test_client.get("/domain/x?jscard=1").json["entities"][0]["jscard"]["uid"] == "E-1"
    jscontact_body = test_client.get("/domain/x?versioning=jscontact").json
    assert "jscard" not in json.dumps(jscontact_body)


def test_a_backend_card_without_a_jcard_is_kept_and_declared():
    backend_body = domain(
        "jscard", entities=[{"handle": "A", "jscard": {"@type": "Card", "uid": "A"}}]
    )
    body = client(backend_body).get("/domain/x").json
    assert body["entities"] == backend_body["entities"]
    assert "jscard" in body["rdapConformance"]


def test_on_request_gives_a_client_without_hints_the_backends_bytes():
    raw = json.dumps(domain(), indent=3).encode()
    backend = StaticBackend(raw, content_type="application/json", headers={"ETag": '"backend"'})
    test_client = client(backend, {"announce": "on-request"})
    for path in ("/domain/x", "/help"):
        response = test_client.get(path)
        assert (response.data, response.content_type) == (raw, "application/json")
        assert (response.headers["Vary"], response.headers["ETag"]) == ("accept", '"backend"')
    assert "versioning_data" in test_client.get("/domain/x", headers=accept_exts("exts")).json


@pytest.mark.parametrize(
    ("body", "content_type"),
    [
        (b"<p>Hello</p>", "text/html"),
        (b'{"ok": true}', "application/json"),
        (b"[1]", "application/json"),
    ],
)
def test_a_body_that_is_not_rdap_passes_unchanged(body, content_type):
    response = client(StaticBackend(body, content_type=content_type)).get("/domain/x?jscard=1")
    assert response.data == body
    assert dict(response.headers) == {
        "Content-Type": content_type,
        "Content-Length": str(len(body)),
    }
