"""Recording the objects that clients look up."""

import json
import threading

import pytest
from werkzeug.test import Client

from tests.history.support import DAY, FakeRegistry, day, network, summarize_records
from tests.support.samples import domain, entity, text_property
from tests.support.sockets import free_port, wait_for

PATH = "/domain/oak.example"


def test_changes_a_deletion_and_a_return_are_recorded(registry):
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
        registry.look_up_on_day(number, PATH, state)
    assert summarize_records(registry.get_history(PATH)) == [
        (day(1), day(3), "a"),
        (day(3), day(6), "b"),
        (day(8), None, "b"),
    ]


def test_only_the_object_and_those_within_it_count_as_change(registry):
    def build_response(number, name):
        event = {"eventAction": "last update of RDAP database", "eventDate": day(number)}
        link = {
            "value": f"https://a.example/?{number}",
            "rel": "related",
            "href": "https://b.example/",
        }
        return domain(
            entities=[entity(text_property("fn", name))],
            events=[event],
            notices=[{"title": day(number)}],
            links=[link],
        )

    registry.look_up_on_day(1, PATH, build_response(1, "Ann"))
    registry.look_up_on_day(2, PATH, dict(reversed(build_response(2, "Ann").items())))
    registry.look_up_on_day(3, PATH, build_response(3, "Bo"))
    body = registry.get_history(PATH)
    assert [record[:2] for record in summarize_records(body)] == [(day(1), day(3)), (day(3), None)]
    assert not {"notices", "rdapConformance"} & body["records"][0]["content"].keys()
    # The second lookup showed nothing new, so it caused no fetch.
    assert len(registry.requests) == 5


def test_two_changes_at_one_instant_give_no_empty_range(registry):
    for status in "aba":
        registry.look_up_on_day(1, PATH, domain(status=status))
    first, second = (day(1).replace("Z", f".00{n}Z") for n in (1, 2))
    assert summarize_records(registry.get_history(PATH)) == [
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
    assert summarize_records(registry.get_history(PATH)) == [(day(1), None, "public")]
    fetch_environ = registry.requests[1]
    assert (
        fetch_environ["QUERY_STRING"],
        fetch_environ["REMOTE_ADDR"],
        fetch_environ["HTTP_X_FORWARDED_FOR"],
    ) == (
        "",
        "192.0.2.1",
        "192.0.2.1",
    )
    assert not {"HTTP_AUTHORIZATION", "HTTP_COOKIE"} & fetch_environ.keys()


@pytest.mark.parametrize(
    "anonymous",
    [401, 404, {"rdapConformance": ["rdap_level_0"], "notices": [{"title": "Rate limit"}]}],
)
def test_an_object_that_only_an_authorized_client_saw_is_not_recorded(registry, anonymous):
    registry.objects[PATH] = lambda environ: (
        domain() if "HTTP_AUTHORIZATION" in environ else anonymous
    )
    registry.get(PATH, headers={"Authorization": "x"})
    assert registry.get("/history" + PATH).status_code == 404


def test_a_clients_404_by_another_path_closes_nothing(registry):
    registry.look_up_on_day(1, PATH, domain())
    registry.look_up_on_day(2, "/junk" + PATH, 404)
    registry.look_up_on_day(3, "/domain/OAK.example.", 404)
    assert summarize_records(registry.get_history(PATH)) == [(day(1), None, None)]


def test_a_clients_host_header_is_not_stored(registry):
    registry.objects[PATH] = lambda environ: domain(
        links=[{"href": f"http://{environ['HTTP_HOST']}/entity/A"}]
    )
    registry.get(PATH, headers={"Host": "other.example"})
    assert registry.get_history(PATH)["records"][0]["content"]["links"] == [
        {"href": "http://localhost/entity/A"}
    ]


def test_a_network_is_its_range_and_ends_when_its_parent_is_returned_instead(registry):
    child, parent = (
        network("192.0.2.0/32", "192.0.2.127/32", handle="A"),
        network("192.0.2.0", "192.0.2.255", handle="P"),
    )
    registry.look_up_on_day(1, "/ip/192.0.2.1", child)
    registry.look_up_on_day(2, "/ip/192.0.2.200", parent)
    registry.look_up_on_day(3, "/ip/192.0.2.1", child | {"handle": "B"})
    registry.look_up_on_day(4, "/ip/192.0.2.1", parent)
    assert summarize_records(registry.get_history("/ip/192.0.2.1"), "handle") == [
        (day(2), None, "P"),
        (day(1), day(3), "A"),
        (day(3), day(4), "B"),
    ]


def test_the_queue_is_bounded_deduplicated_and_drained(registry, caplog):
    fetching, release = threading.Event(), threading.Event()

    def block_anonymous_fetches(environ):
        if environ.get("REMOTE_ADDR") == "192.0.2.1":
            fetching.set()
            release.wait(30)
        return domain(ldhName=environ["PATH_INFO"].rpartition("/")[2])

    registry.objects = {f"/domain/{name}": block_anonymous_fetches for name in "abcd"}
    registry.config["history"]["queue_size"] = 2
    with registry.open_negotiator() as negotiator:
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


def test_anonymous_fetches_are_throttled(registry):
    registry.objects = {f"/domain/{name}": domain(ldhName=name) for name in "ab"}
    registry.config["history"] |= {"fetches_per_second": 0.001, "queries_per_minute": 10_000}
    with registry.open_negotiator() as negotiator:
        http_client = Client(negotiator)
        for name in "ab":
            http_client.get(f"/domain/{name}")
        wait_for(lambda: http_client.get("/history/domain/a").status_code == 200)
        assert http_client.get("/history/domain/b").status_code == 404
    assert registry.get_history("/domain/b")


@pytest.mark.parametrize(
    "url", ["sqlite:////absent/folder/h.db", "postgresql://u:hush@127.0.0.1:{port}/a"]
)
def test_an_absent_database_fails_no_lookup(url, caplog):
    registry = FakeRegistry(url.format(port=free_port()))
    registry.objects[PATH] = domain()
    assert registry.get(PATH).status_code == 200
    response = registry.get("/history" + PATH)
    assert (response.json["errorCode"], response.headers["Retry-After"]) == (503, "30")
    assert "history dropped 1 lookups" in caplog.text
    assert "hush" not in caplog.text + response.text


def test_retention_hides_ended_records_and_then_erases_them(registry):
    registry.look_up_on_day(1, PATH, domain(status="a"))
    registry.look_up_on_day(2, PATH, domain(status="b"))
    registry.config["history"]["retention_days"] = 10
    registry.now += 11 * DAY
    body = registry.get_history(PATH)
    assert summarize_records(body) == [(day(2), None, "b")]
    assert "10 days" in json.dumps(body["notices"])

    with registry.open_negotiator() as negotiator:
        Client(negotiator).get(PATH)
        del registry.config["history"]["retention_days"]
        wait_for(lambda: len(registry.get_history(PATH)["records"]) == 1)


def test_a_recorder_that_is_stuck_reports_for_how_long(sqlite_url):
    registry, release, stalls = FakeRegistry(sqlite_url), threading.Event(), []

    def block_the_recorder(environ):
        if threading.current_thread().name == "history":
            release.wait(30)
        return domain()

    registry.objects[PATH] = block_the_recorder
    with registry.open_negotiator() as negotiator:
        negotiator._history.recorder.on_stall = stalls.append
        wait_for(lambda: Client(negotiator).get(PATH, buffered=True) and stalls)
        release.set()
    assert (stalls[0] >= 1, stalls[-1]) == (True, 0)
