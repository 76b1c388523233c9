"""Real FastAPI and Django apps, on a real server."""

import http.client
import socket
from contextlib import closing

import pytest

from tests.support.processes import BIN, Processes
from tests.support.samples import RDAP, ROOT
from tests.support.sockets import free_port, wait_for


def start(processes, app, *flags):
    port = free_port()
    command = [BIN / "uvicorn", "--app-dir", ROOT, "--port", port, "--factory", *flags]
    return processes.start([*command, f"tests.middleware.sites:{app}"], port, "/page")


@pytest.fixture(scope="module", params=["fastapi_site", "django_site"])
def site(request, tmp_path_factory):
    with Processes(tmp_path_factory.mktemp("site")) as processes:
        yield start(processes, request.param, "--root-path", "/registry")


@pytest.mark.parametrize("method", ["GET", "HEAD"])
def test_one_line_gives_a_framework_the_protocol(site, method):
    answer = site.get("/rdap/domain/oak.example?jscard=1", method=method)
    assert answer.headers["Content-Type"] == f'{RDAP};exts_list="rdap_level_0 versioning jscard"'
    assert (b'"fullName":"Ann Oak"' in answer.body) == (method == "GET")


def test_the_app_sees_the_plan_and_links_follow_root_path(site):
    body = site.get("/rdap/domain/oak.example?jscard=1").json
    assert body["port43"] == "jscard, asked with "
    assert body["links"] == [{"href": "https://rdap.example/rdap/help"}]


def test_a_rule_gets_a_werkzeug_request_off_the_loop(site):
    assert "acme" not in site.get("/rdap/domain/oak.example").body.decode()
    assert site.get("/rdap/domain/oak.example", {"Cookie": "role=staff"}).json["acme_score"] == 1


def test_the_sites_own_page_passes(site):
    answer = site.get("/page")
    assert (answer.body, answer.headers["Vary"]) == (b"<p>Hello</p>", None)


def test_an_endless_stream_keeps_streaming(site):
    with closing(http.client.HTTPConnection("127.0.0.1", site.port, timeout=30)) as connection:
        connection.request("GET", "/feed/domains", headers={"Cookie": "role=staff"})
        assert connection.getresponse().read(8) == b"tick" * 2
    assert site.get("/feed/domains", {"Cookie": "role=staff"}, "HEAD").status == 200


def test_history_asks_the_app_as_nobody(site):
    site.get("/rdap/domain/ash.example?a=1", {"Cookie": "role=staff"})
    wait_for(lambda: site.get("/rdap/history/domain/ash.example").status == 200)
    (record,) = site.get("/rdap/history/domain/ash.example").json["records"]
    assert record["content"]["port43"] == "nobody"


@pytest.mark.parametrize("app", ["fastapi_site", "django_site"])
def test_the_end_of_the_lifespan_records_what_is_queued(processes, app):
    first = start(processes, app)
    for name in "abc":
        first.get(f"/rdap/domain/{name}")
    first.stop()
    assert "Traceback" not in first.log()
    assert start(processes, app).get("/rdap/history/domain/c").status == 200


def test_a_websocket_passes(processes):
    port = free_port()
    command = [BIN / "gunicorn", "--no-control-socket", "-k", "asgi", f"--bind=127.0.0.1:{port}"]
    command += ["--pythonpath", ROOT, "tests.middleware.sites:fastapi_site()"]
    processes.start(command, port, "/page")
    with socket.create_connection(("127.0.0.1", port), timeout=30) as connection:
        connection.sendall(
            b"GET /rdap/domain/live HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\n"
            b"Upgrade: websocket\r\nSec-WebSocket-Version: 13\r\n"
            b"Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n"
        )
        frames = connection.makefile("rb")
        assert b" 101 " in frames.readline()
        while frames.readline().strip():
            pass
        assert frames.read(4) == b"\x81\x02hi"
