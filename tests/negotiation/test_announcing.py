import json

import pytest

from tests.support.adapters import in_both_middlewares
from tests.support.apps import StaticBackend, client
from tests.support.samples import RDAP, accept_exts, domain, entity, help_response

pytestmark = in_both_middlewares

OFF = {"enabled": False}
ONLY_EXTS = {"extensions": {"versioning": OFF, "jscard": OFF, "jscontact": OFF}}


def labelled(*names):
    return f'{RDAP};exts_list="{" ".join(names)}"'


@pytest.mark.parametrize(
    ("headers", "supported"),
    [
        pytest.param({"Accept": RDAP}, [], id="3.2.1"),
        pytest.param(accept_exts("rdap_level_0", "exts", "foo"), ["foo"], id="3.2.2"),
        pytest.param(accept_exts("rdap_level_0", "exts", "foo", "bar"), ["foo"], id="3.2.5"),
    ],
)
def test_media_type_exchanges_on_help(headers, supported):
    config = {"extensions": ONLY_EXTS["extensions"] | {name: {} for name in supported}}
    answer = client(help_response(), config).get("/help", headers=headers)
    assert answer.json == help_response("exts", *supported)
    assert answer.content_type == labelled("rdap_level_0", "exts", *supported)


def test_media_type_exchange_3_2_3_where_the_content_type_cannot_have_the_list():
    answer = client(help_response("exts", "foo", "odd-one"), ONLY_EXTS).get(
        "/help", headers=accept_exts("foo")
    )
    assert answer.json["rdapConformance"] == ["rdap_level_0", "exts", "foo", "odd-one"]
    assert answer.content_type == RDAP


def test_media_type_exchange_3_2_4_with_exts_switched_off():
    config = {"extensions": ONLY_EXTS["extensions"] | {"exts": OFF}}
    answer = client(help_response("foo"), config).get("/help", headers=accept_exts("exts", "foo"))
    assert (answer.json, answer.content_type) == (help_response("foo"), RDAP)


def test_media_type_exchange_3_2_6_with_a_version():
    answer = client(domain()).get(
        "/domain/x", headers=accept_exts("rdap_level_0", "exts", "versioning_0_2")
    )
    assert answer.content_type == labelled("rdap_level_0", "versioning", "exts")
    assert answer.json["versioning"][0] == {
        "extension": "versioning",
        "type": "semantic",
        "version": "versioning-0.2",
    }


@pytest.mark.parametrize("kind", ["ip", "autnum", "domain", "nameserver", "entity"])
def test_a_lookup_gains_our_members_and_keeps_the_rest_in_order(kind):
    before = {"z": 1.5, "rdapConformance": ["cidr0", "rdap_level_0"], "a": {"y": None, "b": []}}
    answer = client(before).get(f"/{kind}/x")
    after = answer.json
    assert [
        (each["extension"], each["type"], each["version"]) for each in after.pop("versioning_data")
    ] == [
        ("cidr0", "opaque", "cidr0"),
        ("rdap_level_0", "opaque", "rdap_level_0"),
        ("versioning", "maturity", "versioning-0.5"),
    ]
    before["rdapConformance"].append("versioning")
    assert json.dumps(after) == json.dumps(before)
    assert answer.content_type == labelled(*after["rdapConformance"])
    assert answer.headers["Vary"] == "accept"


def test_each_search_result_has_versioning_data():
    body = client({"acme_entitySearchResults": [entity(), entity()]}).get("/entities?fn=A*").json
    assert list(body) == ["rdapConformance", "acme_entitySearchResults"]
    for result in body["acme_entitySearchResults"]:
        assert [each["extension"] for each in result["versioning_data"]] == body["rdapConformance"]


def test_an_error_has_no_versioning_and_a_list_only_on_request():
    error = {"rdapConformance": ["rdap_level_0"], "errorCode": 404}
    asking = client(StaticBackend(error, 404))
    plain = asking.get("/domain/x")
    assert (plain.status_code, plain.json, plain.content_type) == (404, error, RDAP)
    assert plain.headers["Vary"] == "accept"
    assert asking.get("/domain/x", headers=accept_exts("exts")).content_type == labelled(
        "rdap_level_0", "exts"
    )


def test_help_lists_all_and_describes_only_what_it_uses():
    backend = help_response("cidr0") | {"acme_limits": 5}
    body = client(backend, {"extensions": {"acme": {}, "unused": {}}}).get("/help").json
    names = ["rdap_level_0", "cidr0", "versioning", "exts", "jscard", "jscontact", "acme", "unused"]
    assert (
        body["rdapConformance"] == [each["extension"] for each in body["versioning_help"]] == names
    )
    assert [each["extension"] for each in body["versioning_data"]] == [
        "rdap_level_0",
        "versioning",
        "acme",
    ]


@pytest.mark.parametrize("status", [404, 501])
def test_we_answer_help_for_a_backend_that_has_none(status):
    answer = client(StaticBackend(b"<h1>No</h1>", status, "text/html")).get("/help")
    assert answer.status_code == 200
    assert {"notices", "versioning_help"} <= answer.json.keys()


@pytest.mark.parametrize("odd", ['a"b', "a b", "x\r\nSet-Cookie: y", "ü", 7, {"a": 1}, "a" * 3000])
def test_an_odd_identifier_stays_in_the_body_and_out_of_the_header(odd):
    answer = client(domain(odd)).get("/domain/x")
    assert odd in answer.json["rdapConformance"]
    assert answer.content_type == RDAP


@pytest.mark.parametrize(
    ("sent", "merged"),
    [(["Origin"], "Origin, accept"), (["A", "Accept"], "A, Accept"), (["*"], "*")],
)
def test_vary_is_merged(sent, merged):
    backend = StaticBackend(domain(), headers=[("vary", each) for each in sent])
    assert client(backend).get("/domain/x").headers.getlist("Vary") == [merged]


def test_what_the_backend_already_sends_of_ours_stands_once():
    sent = domain("Versioning", "jscard", versioning=[{"ext": "old"}], versioning_data=[])
    sent["entities"][0]["jscard"] = {"@type": "Card", "uid": "theirs"}
    asking = client(sent)

    plain = asking.get("/domain/x").json
    assert plain["rdapConformance"] == ["rdap_level_0", "versioning"]
    assert plain["entities"] == [entity()]
    assert "versioning" not in plain
    assert len(plain["versioning_data"]) == 2

    assert asking.get("/domain/x?jscard=1").json["entities"][0]["jscard"]["uid"] == "E-1"
    other = asking.get("/domain/x?versioning=jscontact").json
    assert "jscard" not in json.dumps(other)


def test_a_card_that_is_the_only_contact_data_stays_and_is_claimed():
    sent = domain("jscard", entities=[{"handle": "A", "jscard": {"@type": "Card", "uid": "A"}}])
    body = client(sent).get("/domain/x").json
    assert body["entities"] == sent["entities"]
    assert "jscard" in body["rdapConformance"]


def test_on_request_gives_a_client_without_hints_the_backends_bytes():
    raw = json.dumps(domain(), indent=3).encode()
    backend = StaticBackend(raw, content_type="application/json", headers={"ETag": '"theirs"'})
    asking = client(backend, {"announce": "on-request"})
    for path in ("/domain/x", "/help"):
        answer = asking.get(path)
        assert (answer.data, answer.content_type) == (raw, "application/json")
        assert (answer.headers["Vary"], answer.headers["ETag"]) == ("accept", '"theirs"')
    assert "versioning_data" in asking.get("/domain/x", headers=accept_exts("exts")).json


@pytest.mark.parametrize(
    ("body", "content_type"),
    [
        (b"<p>Hello</p>", "text/html"),
        (b'{"ok": true}', "application/json"),
        (b"[1]", "application/json"),
    ],
)
def test_a_body_that_is_not_rdap_passes_unchanged(body, content_type):
    answer = client(StaticBackend(body, content_type=content_type)).get("/domain/x?jscard=1")
    assert answer.data == body
    assert dict(answer.headers) == {"Content-Type": content_type, "Content-Length": str(len(body))}
