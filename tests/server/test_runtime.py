"""A running service outlives a restart of its backend, and reloads of its own configuration."""

import signal
import threading
from collections import Counter
from contextlib import contextmanager

import requests

from tests.support.processes import BIN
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


def test_a_reload_under_load_applies_a_new_configuration_and_rejects_a_bad_one(processes, server):
    proxy = processes.serve(start_legacy_server(processes, free_port()).url, server=server)
    with generate_load(proxy.url) as outcomes:
        wait_until_steady(outcomes, "jcard")
        proxy.config.write_text("[contacts]\nstage = 4")
        proxy.process.send_signal(signal.SIGHUP)
        wait_until_steady(outcomes, "jscard")
        proxy.config.write_text("[contacts]\nstage = 9")
        proxy.process.send_signal(signal.SIGHUP)
        wait_for(lambda: "keeping the running configuration" in proxy.log())
        wait_until_steady(outcomes, "jscard")
    # granian closes an old worker's idle connections at once, which can cross a request.
    failures = [outcome for outcome in outcomes if outcome not in ("jcard", "jscard")]
    assert failures == [] if server != "granian" else set(failures) <= {"ConnectionError"}


def test_a_reload_keeps_the_running_configuration_for_whatever_a_worker_would_fail_on(
    processes, server, tmp_path
):
    (tmp_path / "exits.py").write_text("raise SystemExit(3)")
    proxy = processes.serve(f"https://127.0.0.1:{free_port()}", server=server)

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
