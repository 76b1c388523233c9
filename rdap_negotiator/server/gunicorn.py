"""Running the proxy on gunicorn, through its settings, hooks and signals alone."""

import asyncio
import signal
import time
from typing import Any

from gunicorn.app.base import BaseApplication
from gunicorn.glogging import Logger

from rdap_negotiator.proxy.asgi import ASGIProxy
from rdap_negotiator.server.runtime import Runtime, configure_listener
from rdap_negotiator.server.telemetry import configure_logging

# Time for the worker to stop accepting, and for a request that is already on its way to arrive.
_STOP_DELAY_SECONDS = 2.0
_POLL_SECONDS = 0.2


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
    settings = runtime.settings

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
        runtime.start()

    def post_worker_init(worker: Any) -> None:
        if runtime.asgi_proxy is not None:
            for listener in worker.sockets:
                configure_listener(listener)
            supervision = _supervise_asgi_worker(worker, runtime.asgi_proxy, settings.proxy.timeout)
            # The attribute keeps the task from being garbage collected.
            worker.supervision_task = asyncio.get_event_loop().create_task(supervision)

    return {
        "bind": settings.bind,
        "workers": runtime.worker_count,
        "worker_class": "gthread",
        "threads": settings.threads,
        # Longer than the usual 60 s of a reverse proxy in front, so that it is the one to close.
        "keepalive": 75,
        "graceful_timeout": runtime.shutdown_timeout,
        # A worker that is stopping sends no heartbeat.
        "timeout": runtime.shutdown_timeout + 5,
        "asgi_disconnect_grace_period": 0,
        "limit_request_line": 8190,
        "limit_request_field_size": 16384,  # A bearer token may be 9 KB.
        # proxy.trusted alone decides whose X-Forwarded-* headers count.
        "forwarded_allow_ips": "",
        "control_socket_disable": True,
        "logger_class": LineLogger,
        "proc_name": "rdap-negotiator",
        "on_starting": on_starting,
        "post_worker_init": post_worker_init,
        "on_reload": lambda arbiter: runtime.reload(),
        "on_exit": lambda arbiter: runtime.stop(),
        "worker_exit": lambda arbiter, worker: runtime.stop_worker(),
    }


async def _supervise_asgi_worker(worker: Any, proxy: ASGIProxy, timeout: float) -> None:
    """Restore the worker's backlog, and once it is told to stop, make it quit when it is idle.

    Left alone, the worker waits for idle connections until it is killed, with history unrecorded.
    """
    await asyncio.sleep(_POLL_SECONDS)
    for listener in worker.sockets:
        listener.listen(worker.cfg.backlog)  # asyncio has lowered it to 100.
    while worker.alive:
        await asyncio.sleep(_POLL_SECONDS)

    deadline = time.monotonic() + _STOP_DELAY_SECONDS + timeout
    await asyncio.sleep(_STOP_DELAY_SECONDS)
    was_busy = True  # The end of a response may still be in the worker's buffer.
    while (was_busy or proxy.is_busy) and time.monotonic() < deadline:
        was_busy = proxy.is_busy
        await asyncio.sleep(_POLL_SECONDS)
    signal.raise_signal(signal.SIGQUIT)
