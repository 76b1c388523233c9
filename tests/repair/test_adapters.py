"""The repairs as clients see them, through every adapter."""

import json

import pytest

from tests.support.adapters import in_every_adapter
from tests.support.apps import StaticBackend, client
from tests.support.samples import RDAP, accept_exts, domain, entity, help_response, text_property
from tests.support.sockets import wait_for

pytestmark = in_every_adapter

REPAIRS_ON = {"repair": {"enabled": True}, "public_url": "https://rdap.example"}
DEFECTIVE = domain(status="Active", port43=None)
NETWORK = {"startAddress": "192.0.2.0", "endAddress": "192.0.2.255", "ipVersion": "v4"}


@pytest.mark.parametrize("announce", ["always", "on-request"])
def test_every_client_gets_repairs_but_only_when_they_are_enabled(announce):
    for path, backend_body in (
        ("/domain/x", DEFECTIVE),
        ("/domains", {"domainSearchResults": [DEFECTIVE]}),
    ):
        bodies = [
            client(backend_body, config | {"announce": announce}).get(path).json
            for config in (REPAIRS_ON, {})
        ]
        repaired, original = (body.get("domainSearchResults", [body])[0] for body in bodies)
        assert (repaired["status"], "port43" in repaired) == (["active"], False)
        assert (original["status"], original["port43"]) == ("Active", None)


def test_a_valid_response_keeps_its_bytes_for_a_client_with_no_hint():
    raw_body = json.dumps(help_response(), indent=2).encode()
    assert (
        client(StaticBackend(raw_body), REPAIRS_ON | {"announce": "on-request"}).get("/help").data
        == raw_body
    )


def test_a_link_value_uses_the_public_url_without_hints_or_the_host_header():
    backend_body = help_response() | {
        "notices": [{"description": ["a"], "links": [{"rel": "a", "href": "b"}]}]
    }
    response = client(backend_body, REPAIRS_ON).get(
        '/help?q="<a>&jscard=1', headers={"Host": "other.example"}
    )
    assert (
        response.json["notices"][0]["links"][0]["value"] == "https://rdap.example/help?q=%22%3Ca%3E"
    )


def test_cidr0_is_announced_only_where_it_is_used_and_in_help():
    response = client(NETWORK, REPAIRS_ON).get("/ip/192.0.2.1")
    assert response.json["cidr0_cidrs"] == [{"v4prefix": "192.0.2.0", "length": 24}]
    version = {"extension": "cidr0", "type": "opaque", "version": "cidr0"}
    assert version in response.json["versioning_data"]
    assert "cidr0" in response.content_type
    assert "cidr0" in client({"ipSearchResults": [NETWORK]}, REPAIRS_ON).get("/ips").content_type
    assert "cidr0" not in client(domain(), REPAIRS_ON).get("/domain/x").text
    assert "cidr0" in client(help_response(), REPAIRS_ON).get("/help").json["rdapConformance"]


@pytest.mark.parametrize(
    "rule", [{"enabled": False}, {"on_request": True}, {"visible": lambda request: 0}]
)
def test_cidr0_is_filtered_like_any_other_extension(rule):
    response = client(NETWORK, REPAIRS_ON | {"extensions": {"cidr0": rule}}).get("/ip/1")
    assert "cidr0" not in response.text


def test_access_rules_apply_to_notices_that_a_repair_moved_to_the_top_level():
    result = domain("acme", notices=[{"description": ["a"], "acme_score": 1}])
    config = REPAIRS_ON | {"announce": "on-request", "extensions": {"acme": {"enabled": False}}}
    response = client({"domainSearchResults": [result]}, config).get("/domains")
    assert (response.json["notices"], "acme" in response.text) == ([{"description": ["a"]}], False)


@pytest.mark.parametrize("search", [False, True])
def test_the_redaction_path_of_a_placeholder_is_translated_to_jscontact(search):
    backend_body = domain(
        entities=[entity(text_property("fn", "Ann Oak"), text_property("email", "Withheld"))]
    )
    config = {"repair": {"enabled": True, "placeholders": ["WITHHELD"]}}
    test_client = client(
        {"domainSearchResults": [backend_body]} if search else backend_body, config
    )
    body = test_client.get(
        "/domains" if search else "/domain/x", headers=accept_exts("jscontact")
    ).json
    returned = body["domainSearchResults"][0] if search else body
    assert "emails" not in returned["entities"][0]["jscontact_card"]
    assert returned["redacted"][0]["prePath"].endswith(".jscontact_card.emails.email")
    assert "redacted" in body["rdapConformance"]


@pytest.mark.parametrize(
    ("body", "media_type"),
    [
        (b"<p>Wait</p>" * 9999, "text/html"),
        (b"", None),
        (b"<p>", RDAP),
        (b"null", "application/json"),
    ],
    ids=range(4),
)
def test_an_error_page_on_a_query_path_becomes_an_rdap_error(body, media_type):
    backend = StaticBackend(
        body, 429, media_type, {"Retry-After": "7", "WWW-Authenticate": "Basic"}
    )
    response = client(backend, REPAIRS_ON).get("/domain/x")
    assert (response.status_code, response.json["errorCode"], response.content_type) == (
        429,
        429,
        RDAP,
    )
    assert (response.headers["Retry-After"], response.headers["WWW-Authenticate"]) == ("7", "Basic")
    assert client(backend, REPAIRS_ON).get("/blog/help").data == body
    skip_config = {"repair": {"enabled": True, "skip": ["error_body"]}}
    assert client(backend, skip_config).get("/domain/x").data == body


def test_history_stores_the_original_response_and_serves_it_repaired(tmp_path):
    journal = {"history": {"database": f"sqlite:///{tmp_path}/h.db", "queries_per_minute": 9999}}
    test_client, path = client(DEFECTIVE, REPAIRS_ON | journal), "/history/domain/oak.example"
    assert test_client.get("/domain/oak.example").json["status"] == ["active"]
    records = wait_for(lambda: test_client.get(path).json.get("records"))
    assert records[0]["content"]["status"] == ["active"]
    assert client(DEFECTIVE, journal).get(path).json["records"][0]["content"]["status"] == "Active"


def test_new_paths_count_only_the_results_that_access_rules_leave():
    results = [{"objectClassName": "acme_thing"}, entity(handle="WITHHELD"), entity()]
    config = {"repair": {"enabled": True, "placeholders": ["WITHHELD"]}}
    config["extensions"] = {"acme": {"enabled": False}}
    response = client({"entitySearchResults": results}, config).get("/entities")
    first, _ = response.json["entitySearchResults"]
    assert first["redacted"][0]["prePath"] == "$.entitySearchResults[0].handle"


@pytest.mark.parametrize("media_type", ["application/json", "text/plain; charset=utf-8"])
def test_a_valid_response_gets_the_rdap_media_type(media_type):
    backend = StaticBackend(help_response(), content_type=media_type)
    config = REPAIRS_ON | {"announce": "on-request"}
    response = client(backend, config).get("/help")
    assert (response.content_type, response.json) == (RDAP, help_response())
    skip_config = config | {"repair": {"enabled": True, "skip": ["media_type"]}}
    assert client(backend, skip_config).get("/help").content_type == media_type


def test_synonyms_and_the_time_of_day_come_from_the_settings():
    repair = {"enabled": True, "time_zone": "Asia/Bishkek", "time_of_day": "00:00:00"}
    repair["synonyms"] = {"Record expires": "expiration"}
    backend_body = domain(events=[{"eventAction": "Record expires", "eventDate": "2031-02-03"}])
    assert client(backend_body, {"repair": repair}).get("/domain/x").json["events"] == [
        {"eventAction": "expiration", "eventDate": "2031-02-03T00:00:00+06:00"}
    ]
