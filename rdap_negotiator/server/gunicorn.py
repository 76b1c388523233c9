"""Running the proxy on gunicorn, through its settings, hooks and signals alone."""

import asyncio
import gc
import logging
import os
import signal
import sys
import time
from typing import Any

from gunicorn.app.base import BaseApplication
from gunicorn.asgi.protocol import ASGIProtocol
from gunicorn.glogging import Logger

from rdap_negotiator.proxy.asgi import ASGIProxy
from rdap_negotiator.proxy.wsgi import count_server_threads
from rdap_negotiator.server.runtime import (
    KEEP_ALIVE_SECONDS,
    Runtime,
    block_stop_signals,
    configure_listener,
    unblock_stop_signals,
)
from rdap_negotiator.server.telemetry import configure_logging

logger = logging.getLogger("rdap_negotiator")

# Time for each active client to send another request, and be told to close its connection.
_STOP_DELAY_SECONDS = 2.0
_POLL_SECONDS = 0.1
_HEARTBEAT_MARGIN_SECONDS = 5


def run_gunicorn(runtime: Runtime, **overrides: Any) -> None:
    """Serve the ASGI proxy until gunicorn stops. `overrides` are more of gunicorn's settings."""
    # Built once: on a reload, gunicorn would try to listen on a changed `bind`, and exit if it
    # could not.
    config = build_gunicorn_config(runtime) | {"worker_class": "asgi", "threads": 1} | overrides

    class Application(BaseApplication):  # type: ignore[misc]
        def load_config(self) -> None:
            for name, value in config.items():
                self.cfg.set(name, value)

        def load(self) -> ASGIProxy:
            return runtime.create_asgi_app()

    Application().run()


def build_gunicorn_config(runtime: Runtime) -> dict[str, Any]:
    """Return gunicorn's settings and hooks. They suit both its threaded worker and `-k asgi`."""
    settings, initial_timeout = runtime.settings, runtime.shutdown_timeout

    class LineLogger(Logger):  # type: ignore[misc]
        def setup(self, cfg: Any) -> None:
            super().setup(cfg)
            if cfg.errorlog == "-":
                configure_logging(runtime.settings.log.format, "gunicorn.error")
            else:
                configure_logging(runtime.settings.log.format)

    def on_starting(arbiter: Any) -> None:
        if arbiter.cfg.worker_class_str == "asgi":
            arbiter.cfg.set("threads", 1)  # The worker would warn that it has no use for more.
        os.register_at_fork(after_in_parent=unblock_stop_signals)
        runtime.start()

    def post_worker_init(worker: Any) -> None:
        if runtime.asgi_proxy is None or not hasattr(worker, "servers"):
            unblock_stop_signals()
            return
        for listener in worker.sockets:
            configure_listener(listener)
        # The attribute keeps the task from being garbage collected.
        worker.supervision_task = worker.loop.create_task(
            _supervise_asgi_worker(worker, runtime, runtime.asgi_proxy)
        )

    def pre_request(worker: Any, request: Any) -> None:
        if runtime.asgi_proxy is not None and runtime.asgi_proxy.is_stopping:
            request.must_close = True  # The response gets `Connection: close`.

    return {
        "bind": settings.bind,
        "workers": runtime.worker_count,
        "worker_class": "gthread",
        "threads": count_server_threads(settings),
        # The threaded worker keeps alive only as many connections as exceed its threads.
        "worker_connections": count_server_threads(settings) + 1000,
        "keepalive": KEEP_ALIVE_SECONDS,
        "graceful_timeout": runtime.shutdown_timeout,
        # A worker that is waiting for history to drain sends no heartbeat.
        "timeout": runtime.shutdown_timeout + _HEARTBEAT_MARGIN_SECONDS,
        "asgi_disconnect_grace_period": 0,
        "limit_request_line": 8190,
        "limit_request_field_size": 16384,  # A bearer token may be 9 KB.
        # proxy.trusted alone decides whose X-Forwarded-* headers count.
        "forwarded_allow_ips": "",
        "control_socket_disable": True,
        "logger_class": LineLogger,
        "proc_name": "rdap-negotiator",
        "on_starting": on_starting,
        "pre_fork": lambda arbiter, worker: block_stop_signals(),
        "post_worker_init": post_worker_init,
        "pre_request": pre_request,
        "on_reload": lambda arbiter: _reload(arbiter, runtime, initial_timeout),
        "on_exit": lambda arbiter: runtime.stop(),
        "worker_exit": lambda arbiter, worker: runtime.stop_worker(),
    }


def _reload(arbiter: Any, runtime: Runtime, initial_timeout: int) -> None:
    """Reload the settings, and update the timeouts that follow from `proxy.timeout`."""
    if arbiter.cfg.preload_app:  # The new workers inherit the app that was built at the start.
        logger.warning("with --preload, a changed configuration needs a restart to take effect")
    elif arbiter.cfg.worker_class_str == "asgi":
        runtime.reload()
    else:
        runtime.reload("threads")
    # gunicorn has just applied the initial values again. Any from its own flags must stay.
    if arbiter.cfg.graceful_timeout == initial_timeout:
        arbiter.cfg.set("graceful_timeout", runtime.shutdown_timeout)
    if arbiter.timeout == initial_timeout + _HEARTBEAT_MARGIN_SECONDS:
        arbiter.timeout = runtime.shutdown_timeout + _HEARTBEAT_MARGIN_SECONDS


async def _supervise_asgi_worker(worker: Any, runtime: Runtime, proxy: ASGIProxy) -> None:
    """Restore the worker's backlog, wait for SIGTERM, and then exit when the requests have ended.

    gunicorn's own handling of SIGTERM closes connections that it has just promised to keep open,
    which loses requests. It also waits for idle ones until it is killed, with history unrecorded.
    """
    while len(worker.servers) < len(worker.sockets):
        await asyncio.sleep(0.01)
    for listener in worker.sockets:
        listener.listen(worker.cfg.backlog)  # asyncio has lowered it to 100.
    terminated = asyncio.Event()
    worker.loop.add_signal_handler(signal.SIGTERM, terminated.set)
    unblock_stop_signals()
    while worker.alive and not terminated.is_set():  # gunicorn has reasons of its own to stop.
        await asyncio.sleep(_POLL_SECONDS)

    deadline = runtime.begin_worker_stop()
    proxy.is_stopping = True
    for server in worker.servers:
        server.close()
    await asyncio.sleep(_STOP_DELAY_SECONDS if worker.nr_conns else _POLL_SECONDS)
    # The end of a response may still be in a transport's buffer, and gunicorn has no list of those.
    transports = [it.transport for it in gc.get_objects() if type(it) is ASGIProtocol]
    was_busy = is_busy = True
    while (was_busy or is_busy) and time.monotonic() < deadline:
        worker.notify()
        await asyncio.sleep(_POLL_SECONDS)
        was_busy = is_busy  # A client that has just got its response may send another request.
        is_busy = proxy.is_busy or any(it and it.get_write_buffer_size() for it in transports)
    await runtime.abort_requests()
    worker.handle_quit_signal()
    worker.loop.call_soon(sys.exit, 0)  # The worker would take up to a second to notice.
