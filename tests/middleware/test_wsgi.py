"""The WSGI middleware around real Flask and Django apps, and the corner cases of PEP 3333."""

import io
import logging
import sys
from typing import NamedTuple
from wsgiref.validate import validator

import flask
import pytest
from django.conf import settings
from django.core.signals import request_finished
from django.core.wsgi import get_wsgi_application
from django.http import HttpResponse, JsonResponse, StreamingHttpResponse
from django.urls import path
from werkzeug.middleware.dispatcher import DispatcherMiddleware
from werkzeug.test import Client, create_environ

from rdap_negotiator import Negotiator
from tests.support.apps import client
from tests.support.samples import RDAP, domain

# The chunks that an app has yielded, and "closed" each time that its response is closed.
events = []


class Clients(NamedTuple):
    bare: Client
    wrapped: Client


def recorded_stream():
    for chunk in (b"one", b"two"):
        events.append(chunk)
        yield chunk


urlpatterns = [
    path("rdap/domain/<name>", lambda request, name: JsonResponse(domain())),
    path("docs/help", lambda request: HttpResponse("<p>Help</p>")),
    path("api/domain/count", lambda request: JsonResponse({"count": 1})),
    path("export/domains", lambda request: StreamingHttpResponse(recorded_stream())),
]


def record_close(**_):
    events.append("closed")


def create_django_apps():
    if not settings.configured:
        settings.configure(ROOT_URLCONF=__name__, ALLOWED_HOSTS=["localhost"], LOGGING_CONFIG=None)
    request_finished.connect(record_close)
    return get_wsgi_application(), Negotiator(get_wsgi_application())


def create_flask_apps():
    app = flask.Flask(__name__)
    app.add_url_rule("/rdap/domain/<name>", "domain", lambda name: domain())
    app.add_url_rule("/docs/help", "help", lambda: "<p>Help</p>")
    app.add_url_rule("/api/domain/count", "count", lambda: {"count": 1})
    app.add_url_rule("/export/domains", "export", recorded_stream)
    app.after_request(lambda response: response.call_on_close(record_close) and response)
    bare = app.wsgi_app
    app.wsgi_app = Negotiator(app.wsgi_app)
    return bare, app


@pytest.fixture(params=[create_flask_apps, create_django_apps])
def clients(request):
    """Return clients for an app without and with the middleware, both mounted at /registry."""
    events.clear()
    mounted = [DispatcherMiddleware(None, {"/registry": validator(app)}) for app in request.param()]
    return Clients(*map(Client, mounted))


@pytest.mark.parametrize("method", ["GET", "HEAD"])
def test_a_wrapped_framework_app_is_negotiated(clients, method):
    response = clients.wrapped.open(
        "/registry/rdap/domain/x?jscard=1", method=method, buffered=True
    )
    assert response.content_type == f'{RDAP};exts_list="rdap_level_0 versioning jscard"'
    assert (b'"fullName":"Ann Oak"' in response.data) == (method == "GET")
    assert events == ["closed"]


@pytest.mark.parametrize(
    "target", ["/docs/help", "/api/domain/count", "/export/domains", "/absent"]
)
def test_other_pages_are_untouched_and_closed_once(clients, target):
    bare, wrapped = (
        test_client.get("/registry" + target, buffered=True) for test_client in clients
    )
    assert (wrapped.status, wrapped.data) == (bare.status, bare.data)
    assert sorted(wrapped.headers) == sorted(bare.headers)
    assert events.count("closed") == 2


def test_a_stream_is_not_read_ahead(clients):
    response = clients.wrapped.get("/registry/export/domains")
    assert next(response.iter_encoded()) == b"one"
    response.close()
    assert events == [b"one", "closed"]


def test_an_app_may_call_start_response_late_and_use_write():
    def app(environ, start_response):
        write = start_response("200 OK", [("Content-Type", environ["QUERY_STRING"])])
        write(b'{"objectClassName"')
        yield b":"
        write(b'"domain"')
        yield b"}"

    assert "versioning_data" in client(app).get("/domain/x?application/json").json
    assert "versioning_data" in client(app).get("/domain/x?text/plain").json
    assert client(app).get("/domain/x?text/event-stream").data == b'{"objectClassName":"domain"}'


def test_an_app_may_call_start_response_again_after_an_error():
    def app(environ, start_response):
        start_response("200 OK", [("Content-Type", RDAP)])

        def body():
            try:
                raise KeyError
            except KeyError:
                start_response("500 Oops", [("Content-Type", "text/plain")], sys.exc_info())
                yield b"oops"

        return body()

    response = client(app).get("/domain/x")
    assert (response.status_code, response.data) == (500, b"oops")


@pytest.mark.parametrize("raises", [True, False])
def test_an_app_that_truncates_its_body_gives_502(raises):
    def app(environ, start_response):
        start_response("200 OK", [("Content-Type", RDAP), ("Content-Length", "99")])
        yield b'{"objectClassName":'
        if raises:
            raise OSError

    assert client(app).get("/domain/x").json["errorCode"] == 502


def test_a_file_reaches_the_server_as_the_apps_own_iterable():
    file = io.BytesIO(b"zone")

    def app(environ, start_response):
        start_response("200 OK", [("Content-Type", "text/plain")])
        return file

    assert Negotiator(app)(create_environ("/export/domains"), lambda *_: None) is file


def test_the_middleware_logs_through_the_logging_module_only(caplog, capfd):
    caplog.set_level(logging.INFO)
    client(domain()).get("/entities?fn=Ann&jscard=1", headers={"Authorization": "Bearer hush"})
    (line,) = caplog.messages
    assert "GET /entities 200 asked=jscard form=jscard served=versioning-0.5,jscard" in line
    assert "Ann" not in line
    assert "hush" not in line
    assert capfd.readouterr() == ("", "")
