"""The log and the metrics of a running service."""

import http.client
import json
import signal
import zlib
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.server.support import QUICK_RELOAD, serve_with_module
from tests.support.processes import Processes
from tests.support.samples import domain, entity
from tests.support.sockets import SocketBackend, fetch, free_port, wait_for


def test_the_json_log_has_one_object_a_line_and_no_search_terms(processes, backend, server):
    proxy = processes.serve(backend.url, '[log]\nformat = "json"', server=server)
    proxy.get("/entities?fn=Ann&jscard=1")
    proxy.get("/domain/..")
    assert proxy.stop() == 0
    lines = [json.loads(line) for line in proxy.log().splitlines()]
    first, second = (line for line in lines if line["message"] == "request")
    expected = {
        "path": "/entities",
        "status": 200,
        "asked": "jscard",
        "form": "jscard",
        "served": "versioning-0.5,jscard",
    }
    assert first.items() >= expected.items()
    assert second["status"] == 400
    assert "Ann" not in proxy.log()


def test_metrics_add_up_across_workers_and_a_reload(processes, backend, server):
    port = free_port()
    config = f'[metrics]\nbind = "127.0.0.1:{port}"\n[history]\ndatabase = "sqlite:///absent/h.db"'
    proxy = serve_with_module(
        processes, backend.url, QUICK_RELOAD, config, server=server, workers=2
    )

    def read_metric(name, **labels):
        families = text_string_to_metric_families(fetch(port, "/metrics").body.decode())
        samples = [sample for family in families for sample in family.samples]
        return sum(
            sample.value
            for sample in samples
            if sample.name == f"rdap_negotiator_{name}" and sample.labels.items() >= labels.items()
        )

    targets = [
        f"/domain/d{number}?versioning=junk{number},{'jscontact' if number % 4 == 0 else ''}"
        for number in range(40)
    ]
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(proxy.get, targets[:20]))
        old_workers = set(proxy.worker_ids())
        proxy.process.send_signal(signal.SIGHUP)
        wait_for(lambda: old_workers.isdisjoint(proxy.worker_ids()) and proxy.try_get("/-/live"))
        list(pool.map(proxy.get, targets[20:]))
    backend.respond_with(domain(entities=[entity(vcardArray=7)]))
    proxy.get("/entities?jscard=1")
    proxy.get("/domain/..")

    assert read_metric("requests_total", route="domain", form="jcard", status="2xx") == 30
    assert (
        read_metric("requests_total", form="jscontact")
        == read_metric("versions_total", version="jscontact-0.5")
        == 10
    )
    assert read_metric("own_seconds_count") == read_metric("backend_seconds_count") == 42
    assert (
        read_metric("fallbacks_total", kind="contacts")
        == read_metric("errors_total", cause="bad_request")
        == 1
    )
    wait_for(lambda: read_metric("history_events_total", event="dropped_database") == 40)
    assert b"junk" not in fetch(port, "/metrics").body
    assert proxy.stop() == 0
    assert not list(processes.folder.glob("rdap-metrics-*"))


@pytest.fixture(scope="module")
def monitored(server, tmp_path_factory):
    """A proxy, its backend and its metrics port. Its module imports prometheus_client first."""
    port = free_port()
    config = f'backend_charset = "cp1252"\nmetrics.bind = "127.0.0.1:{port}"\n'
    config += 'proxy.trusted = ["127.0.0.1"]'
    source = "import prometheus_client"
    with SocketBackend() as backend, Processes(tmp_path_factory.mktemp("proxy")) as processes:
        proxy = serve_with_module(processes, backend.url, source, config, server=server)
        yield proxy, backend, port


def test_metrics_work_when_an_operators_module_imports_prometheus_client_first(monitored):
    proxy, backend, port = monitored
    body = zlib.compress(b'{"objectClassName": "\xe3\n\\ud83d"}', wbits=-15)
    backend.respond_with(body, 200, "text/plain", {"Content-Encoding": "deflate"})
    proxy.get("/domain/x")
    wait_for(lambda: "GET /domain/x 200" in proxy.log())  # The next test expects no late line.
    scraped = fetch(port, "/metrics").body.decode()
    assert 'requests_total{form="none",route="domain",status="2xx"} 1.0' in scraped
    for kind in ("label", "control_characters", "surrogate", "deflate", "charset"):
        assert f'leniencies_total{{kind="{kind}"}} 1.0' in scraped


@pytest.mark.parametrize(
    ("client", "sent_id", "is_kept"),
    [("127.0.0.1", "front-1", True), ("127.0.0.1", "a b", False), ("127.0.0.2", "front-1", False)],
    ids=["trusted", "malformed", "untrusted"],
)
def test_a_request_id_reaches_the_backend_every_log_line_and_the_error_response(
    monitored, client, sent_id, is_kept
):
    proxy, backend, _ = monitored
    backend.respond_with(b"not gzip" * 20_000, headers={"Content-Encoding": "gzip"})
    proxy.clear_log()
    with closing(
        http.client.HTTPConnection("127.0.0.1", proxy.port, 30, (client, 0))
    ) as connection:
        connection.request("GET", "/domain/x", headers={"X-Request-ID": sent_id})
        response = connection.getresponse()
        description = json.load(response)["description"]
    (request_id,) = backend.requests[-1].headers.get_all("X-Request-ID")
    assert (request_id == sent_id) == is_kept
    assert response.headers["X-Request-ID"] == request_id
    assert request_id in description[1]
    wait_for(lambda: "GET /domain/x 502" in proxy.log())
    logged_ids = [line.rpartition(" id=")[2] for line in proxy.log().splitlines()]
    assert logged_ids == [request_id] * 2
