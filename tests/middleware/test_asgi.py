"""The ASGI middleware around real FastAPI and Django apps, on real servers."""

import http.client
import socket
import subprocess
from contextlib import closing

import pytest
from werkzeug.exceptions import NotFound
from werkzeug.test import Client

from rdap_negotiator import Negotiator
from tests.support.processes import BIN, Processes
from tests.support.samples import RDAP, ROOT
from tests.support.sockets import free_port, wait_for

pytestmark = pytest.mark.slow

APP_FACTORIES = ["create_fastapi_app", "create_django_app"]


def start_uvicorn(processes, factory, *flags, env=None):
    port = free_port()
    command = [BIN / "uvicorn", "--app-dir", ROOT, "--port", port, "--factory", *flags]
    command.append(f"tests.middleware.asgi_apps:{factory}")
    return processes.start(command, port, "/page", env)


@pytest.fixture(scope="module", params=APP_FACTORIES)
def app_server(request, tmp_path_factory):
    with Processes(tmp_path_factory.mktemp("site")) as processes:
        yield start_uvicorn(processes, request.param, "--root-path", "/registry")


@pytest.mark.parametrize("method", ["GET", "HEAD"])
def test_a_wrapped_framework_app_is_negotiated(app_server, method):
    response = app_server.get("/rdap/domain/oak.example?jscard=1", method=method)
    assert response.headers["Content-Type"] == f'{RDAP};exts_list="rdap_level_0 versioning jscard"'
    assert (b'"fullName":"Ann Oak"' in response.body) == (method == "GET")


def test_the_app_sees_the_plan_and_links_follow_root_path(app_server):
    body = app_server.get("/rdap/domain/oak.example?jscard=1").json
    assert body["port43"] == "jscard, query="
    assert body["links"] == [{"href": "https://rdap.example/rdap/help"}]


def test_an_access_function_gets_a_werkzeug_request_in_a_thread(app_server):
    assert "acme" not in app_server.get("/rdap/domain/oak.example").body.decode()
    assert (
        app_server.get("/rdap/domain/oak.example", {"Cookie": "role=staff"}).json["acme_score"] == 1
    )


def test_the_apps_own_page_is_passed_on(app_server):
    response = app_server.get("/page")
    assert (response.body, response.headers["Vary"]) == (b"<p>Hello</p>", None)


def test_an_endless_stream_keeps_streaming(app_server):
    with closing(
        http.client.HTTPConnection("127.0.0.1", app_server.port, timeout=30)
    ) as connection:
        connection.request("GET", "/feed/domains", headers={"Cookie": "role=staff"})
        assert connection.getresponse().read(8) == b"tick" * 2
    assert app_server.get("/feed/domains", {"Cookie": "role=staff"}, "HEAD").status == 200


def test_history_fetches_from_the_app_anonymously(app_server):
    app_server.get("/rdap/domain/ash.example?a=1", {"Cookie": "role=staff"})
    wait_for(lambda: app_server.get("/rdap/history/domain/ash.example").status == 200)
    (record,) = app_server.get("/rdap/history/domain/ash.example").json["records"]
    assert record["content"]["port43"] == "anonymous"


@pytest.mark.parametrize("factory", APP_FACTORIES)
def test_the_end_of_the_lifespan_records_what_is_queued(processes, factory):
    server = start_uvicorn(processes, factory, env={"FETCHES_PER_SECOND": "0.1"})
    for name in "abc":
        server.get(f"/rdap/domain/{name}")
    server.stop()
    assert "Traceback" not in server.log()
    config = {"history": {"database": f"sqlite:///{processes.folder}/h.db"}}
    with closing(Negotiator(NotFound(), config)) as reader:
        assert Client(reader).get("/rdap/history/domain/c", buffered=True).status_code == 200


def test_a_websocket_is_passed_on(processes):
    port = free_port()
    command = [BIN / "gunicorn", "--no-control-socket", "-k", "asgi", f"--bind=127.0.0.1:{port}"]
    command += ["--pythonpath", ROOT, "tests.middleware.asgi_apps:create_fastapi_app()"]
    processes.start(command, port, "/page")
    with (
        socket.create_connection(("127.0.0.1", port), timeout=30) as connection,
        connection.makefile("rb") as frames,
    ):
        connection.sendall(
            b"GET /rdap/domain/live HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\n"
            b"Upgrade: websocket\r\nSec-WebSocket-Version: 13\r\n"
            b"Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n"
        )
        assert b" 101 " in frames.readline()
        while frames.readline().strip():
            pass
        assert frames.read(4) == b"\x81\x02hi"


@pytest.mark.parametrize(
    "command",
    [
        "uvicorn --port {port}",
        "gunicorn --no-control-socket -k asgi --bind=127.0.0.1:{port}",
        "granian --interface asgi --port {port}",
    ],
    ids=lambda command: command.split()[0],
)
def test_a_misspelled_setting_in_add_middleware_stops_the_server(tmp_path, command):
    (tmp_path / "misspelled.py").write_text(
        "from starlette.applications import Starlette\n"
        "from rdap_negotiator import ASGINegotiator\n"
        "app = Starlette()\n"
        "app.add_middleware(ASGINegotiator, config={'base_pth': '/rdap'})\n"
    )
    program, *arguments = command.format(port=free_port()).split()
    result = subprocess.run(
        [BIN / program, *arguments, "misspelled:app"], cwd=tmp_path, capture_output=True, timeout=30
    )
    assert result.returncode != 0
    assert b"base_pth" in result.stdout + result.stderr
