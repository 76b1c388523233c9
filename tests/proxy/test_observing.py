import json
import signal
import zlib
from concurrent.futures import ThreadPoolExecutor

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.processes import BIN
from tests.support.samples import domain, entity
from tests.support.sockets import fetch, free_port, wait_for


def test_health_endpoints_are_ours_and_a_backend_without_help_is_ready(proxy):
    proxy.backend.respond_with(b"", 501)
    assert [proxy.get(f"/-/{name}").status for name in ("live", "ready", "other")] == [
        200,
        200,
        404,
    ]
    assert [each.target for each in proxy.backend.requests] == ["/base/help"]


def test_json_lines(processes, backend, server):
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
    proxy = processes.serve(backend.url, config, server=server, workers=2)

    def total(name, **labels):
        families = text_string_to_metric_families(fetch(port, "/metrics").body.decode())
        samples = [sample for family in families for sample in family.samples]
        return sum(
            it.value
            for it in samples
            if it.name == f"rdap_negotiator_{name}" and it.labels.items() >= labels.items()
        )

    targets = [f"/domain/d{n}?versioning=junk{n},{'jscontact' * (n % 4 == 0)}" for n in range(40)]
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(proxy.get, targets[:20]))
        proxy.process.send_signal(signal.SIGHUP)
        list(pool.map(proxy.get, targets[20:]))
    backend.respond_with(domain(entities=[entity(vcardArray=7)]))
    proxy.get("/entities?jscard=1")
    proxy.get("/domain/..")

    assert total("requests_total", route="domain", form="jcard", status="2xx") == 30
    assert (
        total("requests_total", form="jscontact")
        == total("versions_total", version="jscontact-0.5")
        == 10
    )
    assert total("own_seconds_count") == total("backend_seconds_count") == 42
    assert (
        total("fallbacks_total", kind="contacts") == total("errors_total", cause="bad_request") == 1
    )
    wait_for(lambda: total("history_events_total", event="dropped_database") == 40)
    assert b"junk" not in fetch(port, "/metrics").body
    assert proxy.stop() == 0
    assert not list(processes.folder.glob("rdap-metrics-*"))


@pytest.mark.parametrize(
    ("arguments", "worker"),
    [("rdap_negotiator.wsgi:app", "gthread"), ("-k asgi rdap_negotiator.asgi:app", "asgi")],
)
def test_gunicorns_own_command_line(processes, backend, arguments, worker):
    port = free_port()
    command = [BIN / "gunicorn", "-c", "python:rdap_negotiator.gunicorn_conf", *arguments.split()]
    proxy = processes.start(
        [*command, f"--bind=127.0.0.1:{port}"], port, env={"RDAP_NEGOTIATOR_BACKEND": backend.url}
    )
    assert "jscard" in proxy.get("/domain/x?jscard=1").json["rdapConformance"]
    assert f"Using worker: {worker}" in proxy.log()
    assert " warning " not in proxy.log()


def test_counts_stay_when_an_operators_module_imports_the_library_first(
    processes, backend, server, tmp_path
):
    (tmp_path / "rules.py").write_text("import prometheus_client\nrule = bool")
    port = free_port()
    config = f'backend_charset = "cp1252"\n[metrics]\nbind = "127.0.0.1:{port}"\n'
    proxy = processes.serve(
        backend.url, config + '[extensions.a]\nvisible = "rules:rule"', server=server
    )
    body = zlib.compress(b'{"objectClassName": "\xe3\n\\ud83d"}', wbits=-15)
    backend.respond_with(body, 200, "text/plain", {"Content-Encoding": "deflate"})
    proxy.get("/domain/x")
    scraped = fetch(port, "/metrics").body.decode()
    assert 'requests_total{form="none",route="domain",status="2xx"} 1.0' in scraped
    for kind in ("label", "control_characters", "surrogate", "deflate", "charset"):
        assert f'leniencies_total{{kind="{kind}"}} 1.0' in scraped


@pytest.mark.parametrize(
    ("trusted", "given", "is_kept"),
    [("127.0.0.1", "front-1", True), ("127.0.0.1", "a b", False), ("192.0.2.1", "front-1", False)],
)
def test_a_requests_id_is_at_the_backend_in_each_of_its_lines_and_in_our_error(
    processes, backend, server, trusted, given, is_kept
):
    proxy = processes.serve(backend.url, f'[proxy]\ntrusted = ["{trusted}"]', server=server)
    proxy.clear_log()
    backend.respond_with(b"not gzip" * 20_000, headers={"Content-Encoding": "gzip"})
    answer = proxy.get("/domain/x", {"X-Request-ID": given})
    (its_id,) = backend.requests[0].headers.get_all("X-Request-ID")
    assert (its_id == given) == is_kept
    assert answer.headers["X-Request-ID"] == its_id
    assert its_id in answer.json["description"][1]
    assert [line.rpartition(" id=")[2] for line in proxy.log().splitlines()] == [its_id] * 2
