"""The ASGI apps that test_asgi.py runs. Each serves RDAP beside pages of its own."""

import asyncio
import os
import threading
from contextlib import asynccontextmanager

from rdap_negotiator import ASGINegotiator
from tests.support.samples import domain


def is_staff(request):
    assert threading.current_thread() is not threading.main_thread()
    return request.cookies.get("role") == "staff"


CONFIG = {
    "public_url": "https://rdap.example",
    "extensions": {"acme": {"visible": is_staff}},
    "history": {
        "database": "sqlite:///h.db",
        "fetches_per_second": float(os.environ.get("FETCHES_PER_SECOND", 100)),
        "queries_per_minute": 9999,
    },
}

urlpatterns = []


def build_domain(scope, name):
    """Return a domain whose port43 reports the plan and the query that the app was given."""
    plan, host = scope.get("rdap_negotiator.plan"), dict(scope["headers"])[b"host"].decode()
    plan_summary = f"{plan.form}, query={scope['query_string'].decode()}" if plan else "anonymous"
    link = {"href": f"http://{host}{scope['root_path']}/rdap/help"}
    return domain("acme", ldhName=name, port43=plan_summary, links=[link], acme_score=1)


async def endless_ticks():
    while True:
        yield b"tick"
        await asyncio.sleep(0.01)


def create_fastapi_app():
    from fastapi import FastAPI, Request, WebSocket
    from fastapi.responses import HTMLResponse, StreamingResponse

    @asynccontextmanager
    async def lifespan(app):
        database = {"loop": asyncio.get_running_loop()}
        yield {"database": database}
        database.clear()

    app = FastAPI(lifespan=lifespan)
    app.add_middleware(ASGINegotiator, config=CONFIG)
    app.get("/page")(lambda: HTMLResponse("<p>Hello</p>"))
    app.get("/feed/domains")(lambda: StreamingResponse(endless_ticks(), media_type="text/plain"))

    @app.get("/rdap/domain/{name}")
    async def lookup(name: str, request: Request):
        assert request.state.database["loop"] is asyncio.get_running_loop()
        return build_domain(request.scope, name)

    @app.websocket("/rdap/domain/live")
    async def live(socket: WebSocket):
        await socket.accept()
        await socket.send_text("hi")

    return app


def create_django_app():
    from django.conf import settings
    from django.core.asgi import get_asgi_application
    from django.http import HttpResponse, JsonResponse, StreamingHttpResponse
    from django.urls import path

    settings.configure(ROOT_URLCONF=__name__, ALLOWED_HOSTS=["*"])
    urlpatterns[:] = [
        path("page", lambda request: HttpResponse("<p>Hello</p>")),
        path("feed/domains", lambda request: StreamingHttpResponse(endless_ticks())),
        path(
            "rdap/domain/<name>",
            lambda request, name: JsonResponse(build_domain(request.scope, name)),
        ),
    ]
    return ASGINegotiator(get_asgi_application(), CONFIG)
