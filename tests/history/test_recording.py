import json
import threading

import pytest
from werkzeug.test import Client

from tests.history.registry import DAY, Registry, day, network, spans
from tests.support.samples import domain, entity, text
from tests.support.sockets import free_port, wait_for

PATH = "/domain/oak.example"


def test_changes_a_deletion_and_a_return(registry):
    states = [
        domain(status="a"),
        domain(status="a"),
        domain(status="b"),
        429,
        503,
        404,
        404,
        domain(status="b"),
    ]
    for number, state in enumerate(states, 1):
        registry.shows(number, PATH, state)
    assert spans(registry.history(PATH)) == [
        (day(1), day(3), "a"),
        (day(3), day(6), "b"),
        (day(8), None, "b"),
    ]


def test_only_the_object_and_those_within_it_count_as_change(registry):
    def answer(number, name):
        event = {"eventAction": "last update of RDAP database", "eventDate": day(number)}
        link = {
            "value": f"https://a.example/?{number}",
            "rel": "related",
            "href": "https://b.example/",
        }
        return domain(
            entities=[entity(text("fn", name))],
            events=[event],
            notices=[{"title": day(number)}],
            links=[link],
        )

    registry.shows(1, PATH, answer(1, "Ann"))
    registry.shows(2, PATH, dict(reversed(answer(2, "Ann").items())))
    registry.shows(3, PATH, answer(3, "Bo"))
    body = registry.history(PATH)
    assert [each[:2] for each in spans(body)] == [(day(1), day(3)), (day(3), None)]
    assert not {"notices", "rdapConformance"} & body["records"][0]["content"].keys()
    assert (
        len(registry.requests) == 5
    )  # The second lookup showed nothing new, so we fetched nothing.


def test_two_changes_at_one_instant_give_no_empty_range(registry):
    for status in "aba":
        registry.shows(1, PATH, domain(status=status))
    first, second = (day(1).replace("Z", f".00{n}Z") for n in (1, 2))
    assert spans(registry.history(PATH)) == [
        (day(1), first, "a"),
        (first, second, "b"),
        (second, None, "a"),
    ]


def test_only_what_an_anonymous_client_gets_is_stored(registry):
    registry.objects["/v1" + PATH] = domain(status="public")
    registry.objects["/v1;session=9" + PATH] = domain(status="private")
    registry.get(
        "/v1;session=9" + PATH + "?key=1",
        headers={"Authorization": "x", "Cookie": "a=b"},
        environ_base={"REMOTE_ADDR": "10.0.0.1"},
    )
    assert spans(registry.history(PATH)) == [(day(1), None, "public")]
    ours = registry.requests[1]
    assert (ours["QUERY_STRING"], ours["REMOTE_ADDR"], ours["HTTP_X_FORWARDED_FOR"]) == (
        "",
        "192.0.2.1",
        "192.0.2.1",
    )
    assert not {"HTTP_AUTHORIZATION", "HTTP_COOKIE"} & ours.keys()


@pytest.mark.parametrize(
    "anonymous",
    [401, 404, {"rdapConformance": ["rdap_level_0"], "notices": [{"title": "Rate limit"}]}],
)
def test_an_object_that_only_a_client_saw_never_enters(registry, anonymous):
    registry.objects[PATH] = lambda environ: (
        domain() if "HTTP_AUTHORIZATION" in environ else anonymous
    )
    registry.get(PATH, headers={"Authorization": "x"})
    assert registry.get("/history" + PATH).status_code == 404


def test_a_clients_404_by_another_path_closes_nothing(registry):
    registry.shows(1, PATH, domain())
    registry.shows(2, "/junk" + PATH, 404)
    registry.shows(3, "/domain/OAK.example.", 404)
    assert spans(registry.history(PATH)) == [(day(1), None, None)]


def test_a_clients_host_header_is_not_stored(registry):
    registry.objects[PATH] = lambda environ: domain(
        links=[{"href": f"http://{environ['HTTP_HOST']}/entity/A"}]
    )
    registry.get(PATH, headers={"Host": "other.example"})
    assert registry.history(PATH)["records"][0]["content"]["links"] == [
        {"href": "http://localhost/entity/A"}
    ]


def test_a_network_is_its_range_and_ends_when_its_parent_shows_instead(registry):
    child, parent = (
        network("192.0.2.0/32", "192.0.2.127/32", handle="A"),
        network("192.0.2.0", "192.0.2.255", handle="P"),
    )
    registry.shows(1, "/ip/192.0.2.1", child)
    registry.shows(2, "/ip/192.0.2.200", parent)
    registry.shows(3, "/ip/192.0.2.1", child | {"handle": "B"})
    registry.shows(4, "/ip/192.0.2.1", parent)
    assert spans(registry.history("/ip/192.0.2.1"), "handle") == [
        (day(2), None, "P"),
        (day(1), day(3), "A"),
        (day(3), day(4), "B"),
    ]


def test_the_queue_is_bounded_deduplicated_and_drained(registry, caplog):
    fetching, release = threading.Event(), threading.Event()

    def slow_for_us(environ):
        if environ.get("REMOTE_ADDR") == "192.0.2.1":
            fetching.set()
            release.wait(30)
        return domain(ldhName=environ["PATH_INFO"].rpartition("/")[2])

    registry.objects = {f"/domain/{name}": slow_for_us for name in "abcd"}
    registry.config["history"]["queue_size"] = 2
    with registry.negotiator() as negotiator:
        Client(negotiator).get("/domain/a")
        assert fetching.wait(30)
        assert {Client(negotiator).get(f"/domain/{name}").status_code for name in "bbbcd"} == {200}
        release.set()
    assert [registry.get(f"/history/domain/{name}").status_code for name in "abcd"] == [
        200,
        200,
        200,
        404,
    ]
    assert len(registry.requests) == 6 + 3
    assert caplog.messages == ["history dropped 1 lookups so far: the queue is full"]


def test_our_fetches_wait_for_their_turn(registry):
    registry.objects = {f"/domain/{name}": domain(ldhName=name) for name in "ab"}
    registry.config["history"] |= {"fetches_per_second": 0.001, "queries_per_minute": 10_000}
    with registry.negotiator() as negotiator:
        asking = Client(negotiator)
        for name in "ab":
            asking.get(f"/domain/{name}")
        wait_for(lambda: asking.get("/history/domain/a").status_code == 200)
        assert asking.get("/history/domain/b").status_code == 404
    assert registry.history("/domain/b")


@pytest.mark.parametrize(
    "url", ["sqlite:////absent/folder/h.db", "postgresql://u:hush@127.0.0.1:{port}/a"]
)
def test_an_absent_database_fails_no_lookup(url, caplog):
    registry = Registry(url.format(port=free_port()))
    registry.objects[PATH] = domain()
    assert registry.get(PATH).status_code == 200
    answer = registry.get("/history" + PATH)
    assert (answer.json["errorCode"], answer.headers["Retry-After"]) == (503, "30")
    assert "history dropped 1 lookups" in caplog.text
    assert "hush" not in caplog.text + answer.text


def test_retention_hides_ended_records_and_then_erases_them(registry):
    registry.shows(1, PATH, domain(status="a"))
    registry.shows(2, PATH, domain(status="b"))
    registry.config["history"]["retention_days"] = 10
    registry.now += 11 * DAY
    body = registry.history(PATH)
    assert spans(body) == [(day(2), None, "b")]
    assert "10 days" in json.dumps(body["notices"])

    with registry.negotiator() as negotiator:
        Client(negotiator).get(PATH)
        del registry.config["history"]["retention_days"]
        wait_for(lambda: len(registry.history(PATH)["records"]) == 1)
