"""A running service outlives a restart of its backend, and reloads and stops gracefully."""

import http.client
import itertools
import json
import signal
import threading
import time
from collections import Counter
from contextlib import closing, contextmanager

import pytest
import requests

from tests.server.support import QUICK_RELOAD, serve_with_module
from tests.support.processes import BIN, run_cli
from tests.support.sockets import free_port, wait_for


@contextmanager
def generate_load(url):
    """Run eight keep-alive clients that never retry, and yield the list of their outcomes.

    An outcome is a contact format, an error code or an exception's name. Each client sends at
    most 5,000 requests.
    """
    outcomes, stop = [], threading.Event()

    def run_client():
        with requests.Session() as session:
            for _ in range(5000):
                try:
                    response = session.get(url + "/domain/mill.example", timeout=30)
                    body = response.json()
                    outcomes.append(
                        body.get("errorCode")
                        or ("jscard" if "jscard" in body["rdapConformance"] else "jcard")
                    )
                except requests.RequestException as error:
                    outcomes.append(type(error).__name__)
                if stop.wait(0.01):
                    return

    threads = [threading.Thread(target=run_client) for _ in range(8)]
    for thread in threads:
        thread.start()
    try:
        yield outcomes
    finally:
        stop.set()
        for thread in threads:
            thread.join()
        print("outcomes:", dict(Counter(outcomes)))


def wait_until_steady(outcomes, expected):
    """Wait for 100 new outcomes in a row that are all `expected`."""
    start = len(outcomes)
    wait_for(lambda: outcomes[start:][-100:] == [expected] * 100)


def start_legacy_server(processes, port):
    command = [BIN / "gunicorn", "--no-control-socket", "--threads=8", f"--bind=127.0.0.1:{port}"]
    return processes.start([*command, "rdap_negotiator.demo.legacy:app"], port, "/help")


def test_the_proxy_recovers_when_its_backend_is_killed_and_restarted_under_load(processes, server):
    port = free_port()
    legacy = start_legacy_server(processes, port)
    proxy = processes.serve(legacy.url, server=server)
    with generate_load(proxy.url) as outcomes:
        wait_until_steady(outcomes, "jcard")
        legacy.kill()
        wait_until_steady(outcomes, 502)
        wait_for(lambda: proxy.get("/-/ready").status == 503)
        assert proxy.get("/-/live").status == 200
        start_legacy_server(processes, port)
        wait_until_steady(outcomes, "jcard")
    assert set(outcomes) == {"jcard", 502}
    assert "502 unreachable: " in proxy.log()
    wait_for(lambda: proxy.get("/-/ready").status == 200)


def test_a_reload_under_load_applies_a_new_configuration_and_rejects_a_bad_one(
    processes, backend, server
):
    proxy = processes.serve(backend.url, server=server)
    with generate_load(proxy.url) as outcomes:
        wait_until_steady(outcomes, "jcard")
        proxy.config.write_text(
            '[contacts]\nstage = 4\n[log]\nformat = "json"\n[metrics]\nbind = "127.0.0.1:1"'
        )
        proxy.process.send_signal(signal.SIGHUP)
        wait_until_steady(outcomes, "jscard")
        proxy.config.write_text("[contacts]\nstage = 9")
        proxy.process.send_signal(signal.SIGHUP)
        wait_for(lambda: "keeping the running configuration" in proxy.log())
        wait_until_steady(outcomes, "jscard")
    messages = [json.loads(it)["message"] for it in proxy.log().splitlines() if it.endswith("}")]
    assert "the new value of metrics.bind needs a restart to take effect" in messages
    assert any(message.startswith("keeping the running") for message in messages)
    # granian closes an old worker's idle connections at once, which can cross a request.
    failures = [outcome for outcome in outcomes if outcome not in ("jcard", "jscard")]
    assert failures == [] if server != "granian" else set(failures) <= {"ConnectionError"}


def test_a_reload_keeps_the_running_configuration_for_whatever_a_worker_would_fail_on(
    processes, server, tmp_path
):
    (tmp_path / "exits.py").write_text("raise SystemExit(3)")
    proxy = serve_with_module(
        processes, f"https://127.0.0.1:{free_port()}", QUICK_RELOAD, server=server
    )

    def assert_survives_reload(config):
        old_workers = set(proxy.worker_ids())
        proxy.clear_log()
        proxy.config.write_text(config)
        proxy.process.send_signal(signal.SIGHUP)
        wait_for(lambda: "keeping the running configuration" in proxy.log())
        wait_for(lambda: old_workers.isdisjoint(proxy.worker_ids()))
        assert wait_for(lambda: proxy.try_get("/-/live")).status == 200

    assert_survives_reload('[history]\ndatabase = "postgresql://127.0.0.1:54x32/a"')
    assert_survives_reload('[proxy]\nca_file = "exits.py"')
    assert_survives_reload('[extensions.a]\nvisible = "exits:rule"')


@pytest.mark.parametrize("server", ["gunicorn", "granian"])
def test_a_stop_lets_a_long_download_finish_and_aborts_an_endless_one(processes, backend, server):
    def send_download(handler):
        handler.wfile.write(b"HTTP/1.1 200 OK\r\nContent-Type: application/zip\r\n\r\n")
        handler.close_connection = True
        for _ in range(28) if handler.target == "/long.zip" else itertools.count():
            handler.wfile.write(b"x" * 1000)
            time.sleep(0.1)

    backend.handle = send_download
    shorten_the_bound = "import rdap_negotiator.server.runtime as r; r._ABORT_REQUESTS_SECONDS = 3"
    proxy = serve_with_module(
        processes, backend.url, shorten_the_bound, "proxy.timeout = 0.6", server=server
    )
    with (
        requests.get(proxy.url + "/endless.zip", stream=True, timeout=30) as endless,
        requests.get(proxy.url + "/long.zip", stream=True, timeout=30) as long,
    ):
        proxy.process.terminate()
        assert len(long.content) == 28_000
        with pytest.raises(requests.exceptions.ChunkedEncodingError):
            list(endless.iter_content(1000))
    assert proxy.process.wait(15) == 0
    assert "aborting the responses that did not end within 3.6 s" in proxy.log()


@pytest.mark.parametrize("server", ["gunicorn", "granian"])
def test_a_worker_that_is_still_starting_does_not_miss_sigterm(processes, backend, server):
    (processes.folder / "rules.py").write_text(
        "import os, time\nrule = bool\n"
        "os.register_at_fork(after_in_child=lambda: (os.kill(os.getppid(), 15), time.sleep(0.4)))"
    )
    (processes.folder / "c.toml").write_text(
        'proxy.timeout = 60\n[extensions.a]\nvisible = "rules:rule"'
    )
    arguments = f"--backend {backend.url} --bind 127.0.0.1:{free_port()} --server {server}"
    # A worker that missed the signal would run until it is killed, 85 seconds later. The log cannot
    # show that, because on a busy machine granian may report killing a worker that has exited.
    result = run_cli(
        "serve",
        *arguments.split(),
        "--workers=1",
        "--config=c.toml",
        cwd=processes.folder,
        timeout=45,
    )
    assert result.returncode == 0
    assert ("Worker exiting" if server == "gunicorn" else "Stopped worker") in result.err


def test_gunicorn_closes_a_connection_only_after_saying_so(processes, backend):
    proxy = processes.serve(backend.url)
    with closing(http.client.HTTPConnection("127.0.0.1", proxy.port, timeout=10)) as connection:

        def is_told_to_close():
            connection.request("GET", "/help")
            response = connection.getresponse()
            assert json.load(response)
            return response.will_close

        assert not is_told_to_close()
        proxy.process.terminate()
        wait_for(is_told_to_close)
