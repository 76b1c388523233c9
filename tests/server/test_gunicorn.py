"""The proxy on gunicorn's own command line."""

import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.processes import BIN
from tests.support.samples import domain
from tests.support.sockets import fetch, free_port, wait_for

# An operator's module that serves a request while it is imported, and so before the fork.
WARMED_UP_APP = """
from werkzeug.test import Client

from rdap_negotiator.wsgi import app

assert Client(app).get("/domain/warm-up", buffered=True).status_code == 200
"""


@pytest.mark.parametrize(
    ("arguments", "worker"),
    [("rdap_negotiator.wsgi:app", "gthread"), ("-k asgi rdap_negotiator.asgi:app", "asgi")],
)
def test_the_packaged_configuration_runs_either_app(processes, backend, arguments, worker):
    port = free_port()
    command = [BIN / "gunicorn", "-c", "python:rdap_negotiator.gunicorn_conf", *arguments.split()]
    proxy = processes.start(
        [*command, f"--bind=127.0.0.1:{port}"], port, env={"RDAP_NEGOTIATOR_BACKEND": backend.url}
    )
    assert "jscard" in proxy.get("/domain/x?jscard=1").json["rdapConformance"]
    assert f"Using worker: {worker}" in proxy.log()
    assert " warning " not in proxy.log()


def test_preloaded_workers_do_not_share_a_client_that_was_used_before_the_fork(
    processes, backend, tmp_path
):
    (tmp_path / "warmed_up.py").write_text(WARMED_UP_APP)
    backend.handle = lambda handler: handler.reply(domain(handle=handler.target))
    port = free_port()
    command = [BIN / "gunicorn", "-c", "python:rdap_negotiator.gunicorn_conf", "--preload"]
    command += ["--workers=2", f"--bind=127.0.0.1:{port}", "warmed_up:app"]
    # With a name, the resolver's threads have also started before the fork.
    backend_url = backend.url.replace("127.0.0.1", "localhost")
    metrics_port = free_port()
    env = {
        "RDAP_NEGOTIATOR_BACKEND": backend_url,
        "RDAP_NEGOTIATOR_METRICS_BIND": f"127.0.0.1:{metrics_port}",
    }
    proxy = processes.start(command, port, env=env)

    def assert_each_lookup_gets_its_own_response():
        paths = [f"/domain/{number}" for number in range(40)]
        with ThreadPoolExecutor(8) as pool:
            assert [response.json["handle"] for response in pool.map(proxy.get, paths)] == paths

    assert_each_lookup_gets_its_own_response()
    old_workers = set(proxy.worker_ids())
    proxy.process.send_signal(signal.SIGHUP)
    wait_for(lambda: old_workers.isdisjoint(proxy.worker_ids()))
    assert_each_lookup_gets_its_own_response()
    assert "with --preload, a changed configuration needs a restart" in proxy.log()
    wait_for(lambda: b"own_seconds_count 80.0" in fetch(metrics_port, "/metrics").body)

    warm_up, *lookups = backend.requests
    assert warm_up.target == "/domain/warm-up"
    assert all(lookup.connection is not warm_up.connection for lookup in lookups)
    assert proxy.stop() == 0
    assert "Traceback" not in proxy.log()
