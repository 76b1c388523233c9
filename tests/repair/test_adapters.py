"""Repairs as clients meet them. tests/repair has each repair by itself."""

import json

import pytest

from tests.support.adapters import in_every_adapter
from tests.support.apps import StaticBackend, client
from tests.support.samples import RDAP, accept_exts, domain, entity, help_response, text
from tests.support.sockets import wait_for

pytestmark = in_every_adapter

ON = {"repair": {"enabled": True}, "public_url": "https://rdap.example"}
FAULTY = domain(status="Active", port43=None)
NETWORK = {"startAddress": "192.0.2.0", "endAddress": "192.0.2.255", "ipVersion": "v4"}


@pytest.mark.parametrize("announce", ["always", "on-request"])
def test_every_client_gets_them_and_only_once_they_are_on(announce):
    for path, sent in (("/domain/x", FAULTY), ("/domains", {"domainSearchResults": [FAULTY]})):
        on, off = (client(sent, it | {"announce": announce}).get(path).json for it in (ON, {}))
        mended, kept = (it.get("domainSearchResults", [it])[0] for it in (on, off))
        assert (mended["status"], "port43" in mended) == (["active"], False)
        assert (kept["status"], kept["port43"]) == ("Active", None)


def test_a_valid_answer_keeps_its_bytes_for_a_client_with_no_hint():
    raw = json.dumps(help_response(), indent=2).encode()
    assert client(StaticBackend(raw), ON | {"announce": "on-request"}).get("/help").data == raw


def test_a_link_is_made_from_the_public_url_with_no_hint_and_no_clients_host():
    sent = help_response() | {
        "notices": [{"description": ["a"], "links": [{"rel": "a", "href": "b"}]}]
    }
    answer = client(sent, ON).get('/help?q="<a>&jscard=1', headers={"Host": "other.example"})
    assert (
        answer.json["notices"][0]["links"][0]["value"] == "https://rdap.example/help?q=%22%3Ca%3E"
    )


def test_cidr0_is_announced_only_where_it_is_used_and_in_help():
    answer = client(NETWORK, ON).get("/ip/192.0.2.1")
    assert answer.json["cidr0_cidrs"] == [{"v4prefix": "192.0.2.0", "length": 24}]
    assert {"extension": "cidr0", "type": "opaque", "version": "cidr0"} in answer.json[
        "versioning_data"
    ]
    assert "cidr0" in answer.content_type
    assert "cidr0" in client({"ipSearchResults": [NETWORK]}, ON).get("/ips").content_type
    assert "cidr0" not in client(domain(), ON).get("/domain/x").text
    assert "cidr0" in client(help_response(), ON).get("/help").json["rdapConformance"]


@pytest.mark.parametrize(
    "rule", [{"enabled": False}, {"on_request": True}, {"visible": lambda it: 0}]
)
def test_cidr0_is_withheld_like_any_extension(rule):
    assert "cidr0" not in client(NETWORK, ON | {"extensions": {"cidr0": rule}}).get("/ip/1").text


def test_what_a_repair_moves_up_is_still_under_the_rules():
    result = domain("acme", notices=[{"description": ["a"], "acme_score": 1}])
    config = ON | {"announce": "on-request", "extensions": {"acme": {"enabled": False}}}
    answer = client({"domainSearchResults": [result]}, config).get("/domains")
    assert (answer.json["notices"], "acme" in answer.text) == ([{"description": ["a"]}], False)


@pytest.mark.parametrize("search", [False, True])
def test_a_placeholder_becomes_a_redaction_that_follows_the_card(search):
    sent = domain(entities=[entity(text("fn", "Ann Oak"), text("email", "Withheld"))])
    config = {"repair": {"enabled": True, "placeholders": ["WITHHELD"]}}
    asking = client({"domainSearchResults": [sent]} if search else sent, config)
    body = asking.get("/domains" if search else "/domain/x", headers=accept_exts("jscontact")).json
    found = body["domainSearchResults"][0] if search else body
    assert "emails" not in found["entities"][0]["jscontact_card"]
    assert found["redacted"][0]["prePath"].endswith(".jscontact_card.emails.email")
    assert "redacted" in body["rdapConformance"]


@pytest.mark.parametrize(
    ("body", "label"),
    [
        (b"<p>Wait</p>" * 9999, "text/html"),
        (b"", None),
        (b"<p>", RDAP),
        (b"null", "application/json"),
    ],
    ids=range(4),
)
def test_an_error_page_on_a_querys_path_becomes_an_rdap_error(body, label):
    backend = StaticBackend(body, 429, label, {"Retry-After": "7", "WWW-Authenticate": "Basic"})
    answer = client(backend, ON).get("/domain/x")
    assert (answer.status_code, answer.json["errorCode"], answer.content_type) == (429, 429, RDAP)
    assert (answer.headers["Retry-After"], answer.headers["WWW-Authenticate"]) == ("7", "Basic")
    assert client(backend, ON).get("/blog/help").data == body
    skipping = {"repair": {"enabled": True, "skip": ["error_body"]}}
    assert client(backend, skipping).get("/domain/x").data == body


def test_history_stores_what_the_backend_said_and_serves_it_repaired(tmp_path):
    journal = {"history": {"database": f"sqlite:///{tmp_path}/h.db", "queries_per_minute": 9999}}
    asking, path = client(FAULTY, ON | journal), "/history/domain/oak.example"
    assert asking.get("/domain/oak.example").json["status"] == ["active"]
    records = wait_for(lambda: asking.get(path).json.get("records"))
    assert records[0]["content"]["status"] == ["active"]
    assert client(FAULTY, journal).get(path).json["records"][0]["content"]["status"] == "Active"


def test_our_paths_count_only_the_results_that_a_rule_leaves():
    results = [{"objectClassName": "acme_thing"}, entity(handle="WITHHELD"), entity()]
    config = {"repair": {"enabled": True, "placeholders": ["WITHHELD"]}}
    config["extensions"] = {"acme": {"enabled": False}}
    first, _ = (
        client({"entitySearchResults": results}, config)
        .get("/entities")
        .json["entitySearchResults"]
    )
    assert first["redacted"][0]["prePath"] == "$.entitySearchResults[0].handle"
