"""Responses to /history queries."""

import ipaddress
import random

import pytest
import rdap
from werkzeug.test import Client

from rdap_negotiator.history.journal import Journal
from rdap_negotiator.history.keys import NumberRange
from rdap_negotiator.history.snapshots import build_snapshot
from tests.history.support import (
    dated_record,
    day,
    network,
    run_history,
    summarize_records,
    write_lines,
)
from tests.support.adapters import in_every_adapter
from tests.support.apps import client
from tests.support.cards import assert_fits_profile
from tests.support.samples import RDAP, accept_exts, domain, entity, help_response, objects_with
from tests.support.sockets import wait_for

PATH = "/domain/oak.example"


def test_the_response_follows_the_draft_and_is_negotiated(registry):
    registry.objects["/help"] = help_response()
    registry.look_up_on_day(1, PATH, domain("cidr0"))
    response = registry.get("/history" + PATH, headers=accept_exts("jscontact"))
    assert (
        response.content_type
        == f'{RDAP};exts_list="rdap_level_0 history_0 cidr0 versioning jscontact"'
    )
    assert response.json["objectClassName"] == "history"
    assert "observed" in response.json["notices"][0]["description"][0]
    (record,) = response.json["records"]
    assert list(record) == ["applicableFrom", "content"]
    assert_fits_profile(record["content"]["entities"][0]["jscontact_card"])
    assert "history_0" in registry.get("/help").json["rdapConformance"]
    assert "history_0" not in registry.get(PATH).json["rdapConformance"]


def test_a_hidden_extension_is_hidden_in_history_too(registry):
    registry.config["extensions"] = {"secret": {"visible": lambda request: False}}
    registry.look_up_on_day(1, PATH, domain("secret", secret_a=1))
    assert "secret" not in registry.get("/history" + PATH).text


@pytest.mark.parametrize("top_level", [{"objectClassName": "history"}, {"port43": "whois.example"}])
def test_a_backends_own_history_passes_in_either_shape(top_level):
    records = [{"applicableFrom": day(1), "applicableUntil": None, "content": domain()}]
    http_client = client(
        {"rdapConformance": ["history_version_0"], "records": records, **top_level}
    )
    assert http_client.get("/history/ip/192.0.2.1").json["records"] == records
    assert (
        len(
            objects_with(
                http_client.get("/history/ip/192.0.2.1?jscard=1").json["records"], "jscard"
            )
        )
        == 1
    )


@pytest.mark.parametrize(
    ("path", "document", "queries"),
    [
        (
            "/domain/a",
            domain(ldhName="XN--BCHER-KVA.Example."),
            ["xn--bcher-kva.example", "B%C3%9Ccher.example."],
        ),
        ("/domain/a", {"unicodeName": "faß.example"}, ["xn--fa-hia.example"]),
        (
            "/nameserver/a",
            {"objectClassName": "nameserver", "ldhName": "NS1.example"},
            ["ns1.example."],
        ),
        ("/entity/a", entity(handle="A/b 'c"), ["A%2Fb%20'c", "a%2FB%20'C"]),
        ("/autnum/64500", {"startAutnum": 64496, "endAutnum": 64511}, ["64496", "64505", "64511"]),
        (
            "/ip/2001:db8::1",
            network("2001:DB8::", "2001:db8::ffff"),
            ["2001:db8::5", "2001:db8::/32", "::/0"],
        ),
    ],
)
def test_an_object_is_found_by_any_spelling_of_its_key(registry, path, document, queries):
    registry.look_up_on_day(1, path, document)
    kind = path.split("/")[1]
    assert [len(registry.get_history(f"/{kind}/{query}")["records"]) for query in queries] == [
        1
    ] * len(queries)


def test_a_bad_query_gets_400_and_an_unknown_object_404(registry):
    bad = [
        "ip/192.0.2",
        "ip/192.0.2.0/33",
        "autnum/AS1",
        "autnum/4294967296",
        "domain/a..b",
        "domain/%FF",
        "entity/%00",
        "domains",
        "",
    ]
    assert [registry.get(f"/history/{query}").json["errorCode"] for query in bad] == [400] * len(
        bad
    )
    unknown = ["ip/192.0.2.1", "autnum/1", "domain/a", "nameserver/a", "entity/a"]
    assert [registry.get(f"/history/{query}").json["errorCode"] for query in unknown] == [
        404
    ] * len(unknown)


@pytest.mark.parametrize(("space", "base"), [("ip4", "192.0.2.0"), ("ip6", "2001:db8::")])
def test_an_ip_query_selects_exactly_the_intersecting_networks(database, space, base):
    rng, base = random.Random(1), ipaddress.ip_address(base)

    def random_range():
        first = rng.randrange(1000)
        return base + first, base + first + rng.choice([0, 1, 7, 100, 999])

    ranges = {random_range() for _ in range(150)}
    journal = Journal(database)
    journal.add([build_snapshot(network(str(first), str(last)), 0) for first, last in ranges])
    for low, high in (random_range() for _ in range(100)):
        expected = {
            NumberRange(space, int(first), int(last)).key
            for first, last in ranges
            if first <= high and low <= last
        }
        assert (
            set(journal.find_intersecting(NumberRange(space, int(low), int(high)), 1000))
            == expected
        )
    journal.database.close()


def test_limits_keep_the_newest_records_and_add_a_notice(registry):
    def is_truncated(body):
        return any("result set truncated" in notice.get("type", "") for notice in body["notices"])

    for number in (1, 2, 3):
        registry.look_up_on_day(number, PATH, domain(status=number))
        registry.look_up_on_day(
            number, f"/ip/192.0.2.{number}", network(*[f"192.0.2.{number}"] * 2)
        )
    for limit in (3, 2):
        registry.config["history"] |= {"max_records": limit, "max_networks": 100}
        body = registry.get_history(PATH)
        assert ([record[2] for record in summarize_records(body)], is_truncated(body)) == (
            [1, 2, 3][-limit:],
            limit < 3,
        )
        registry.config["history"] |= {"max_records": 100, "max_networks": limit}
        body = registry.get_history("/ip/192.0.2.0/24")
        assert (len(body["records"]), is_truncated(body)) == (limit, limit < 3)


def test_each_client_has_a_rate_limit(registry):
    registry.config["history"]["queries_per_minute"] = 2
    with registry.open_negotiator() as negotiator:

        def query_from(address):
            response = Client(negotiator).get(
                "/history" + PATH, environ_base={"REMOTE_ADDR": address}
            )
            return response.status_code, response.headers.get("Retry-After")

        assert [query_from(f"2001:db8::{n}") for n in (1, 2, 3)] == [
            (404, None),
            (404, None),
            (429, "30"),
        ]
        assert query_from("192.0.2.9") == (404, None)
        registry.now += 30
        assert query_from("2001:db8::1") == (404, None)


def test_an_operators_function_decides_who_may_read(registry):
    registry.config["history"]["may_read"] = lambda request: request.headers["X-Key"] == "yes"
    registry.look_up_on_day(1, PATH, domain())
    responses = [
        registry.get("/history" + PATH, headers=headers)
        for headers in ({}, {"X-Key": "no"}, {"X-Key": "yes"})
    ]
    assert [response.status_code for response in responses] == [403, 403, 200]
    assert all(response.cache_control.private for response in responses)


def test_the_proxy_records_drains_at_shutdown_and_serves_the_rdap_client(
    processes, backend, database, server
):
    config = f'[history]\ndatabase = "{database}"\n'
    config += "fetches_per_second = 0.001\nqueries_per_minute = 10000"
    proxy = processes.serve(backend.url, config, server=server)
    link = {"rel": "self", "href": f"{backend.url}/ip/192.0.2.0/24"}
    for name in ("OLD", "NEW"):
        backend.respond_with(network("192.0.2.0", "192.0.2.255", handle=name, links=[link]))
        proxy.get("/ip/192.0.2.1", {"Cookie": "a=b"})
        wait_for(lambda: proxy.get("/history/ip/192.0.2.1").status == 200)
    assert proxy.stop() == 0
    fetch_headers = backend.requests[-1].headers
    assert (fetch_headers["X-Forwarded-For"], fetch_headers["Cookie"]) == ("192.0.2.1", None)

    proxy = processes.serve(backend.url, config, server=server)
    ip_history = rdap.RdapClient({"bootstrap_url": proxy.url, "recurse_roles": []}).get_ip_history(
        "192.0.2.1", rir_url=proxy.url
    )
    assert [(record.handle, record.is_current) for record in ip_history.records] == [
        ("NEW", True),
        ("OLD", False),
    ]
    assert (
        ip_history.data["records"][0]["content"]["links"][0]["href"]
        == f"{proxy.url}/ip/192.0.2.0/24"
    )


@in_every_adapter
@pytest.mark.parametrize("max_records", [2, 100])
def test_snapshots_that_differ_only_in_hidden_members_give_one_record(
    sqlite_url, tmp_path, max_records
):
    contents = [domain(status=["active"], secret_score=score) for score in (1, 2, 3)]
    contents += [domain("secret", status=["locked"], secret_score=4), domain(status=["locked"])]
    records = [dated_record(number, content) for number, content in enumerate(contents, 1)]
    run_history(sqlite_url, "import", write_lines(tmp_path / "dump", records))
    config = {
        "history": {"database": sqlite_url, "max_records": max_records},
        "extensions": {"secret": {"visible": lambda request: "Authorization" in request.headers}},
    }
    http_client = client(domain(), config)
    body = http_client.get("/history" + PATH).json
    assert summarize_records(body) == [(day(1), day(4), ["active"]), (day(4), None, ["locked"])]
    assert "truncated" not in str(body["notices"])
    staff_body = http_client.get("/history" + PATH, headers={"Authorization": "a"}).json
    assert len(staff_body["records"]) == min(max_records, 5)


def test_an_as_number_has_the_history_of_its_smallest_block(registry, database, tmp_path):
    blocks = [
        {"objectClassName": "autnum", "handle": handle, "startAutnum": first, "endAutnum": last}
        for handle, first, last in [("BLOCK", 64496, 64511), ("ONE", 64505, 64505)]
    ]
    records = [dated_record(1, block) for block in blocks]
    run_history(database, "import", write_lines(tmp_path / "dump", records))
    for number, handle in [(64505, "ONE"), (64506, "BLOCK")]:
        body = registry.get_history(f"/autnum/{number}")
        assert summarize_records(body, "handle") == [(day(1), None, handle)]
