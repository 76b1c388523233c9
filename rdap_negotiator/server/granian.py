"""Running the proxy on granian, which is an optional dependency."""

import multiprocessing
import os
import socket
import threading
import time
from contextlib import suppress
from typing import Any

from rdap_negotiator.proxy.asgi import ASGIProxy
from rdap_negotiator.server.runtime import Runtime, configure_listener
from rdap_negotiator.server.telemetry import LineFormatter, configure_logging
from rdap_negotiator.settings.fields import parse_bind_address


def run_granian(runtime: Runtime) -> None:
    """Serve the ASGI proxy until granian stops."""
    from granian.constants import HTTPModes, Interfaces
    from granian.http import HTTP1Settings
    from granian.server import Server

    settings = runtime.settings
    host, port = parse_bind_address(settings.bind)
    server = Server(
        "rdap-negotiator",
        address=str(socket.getaddrinfo(host, port)[0][4][0]),
        port=port,
        interface=Interfaces.ASGI,
        http=HTTPModes.http1,
        http1_settings=HTTP1Settings(max_buffer_size=64 * 1024),
        websockets=False,
        workers=runtime.worker_count,
        # The default would let a thousand silent connections keep all others out.
        backpressure=1_000_000,
        respawn_failed_workers=True,
        workers_kill_timeout=runtime.shutdown_timeout,
        log_dictconfig=_build_log_config(settings.log.format),
    )
    configure_logging(settings.log.format)
    server.on_startup(runtime.start)
    server.on_reload(runtime.reload)
    server.on_shutdown(runtime.stop)
    # Workers must be forked to inherit the settings; newer Pythons default to a fork server.
    multiprocessing.set_start_method("fork", force=True)

    def start_worker() -> ASGIProxy:
        threading.Thread(target=_configure_listeners_when_open, args=(port,), daemon=True).start()
        # granian reports whatever scheme a request's target claims.
        return runtime.create_asgi_app(scheme="http")

    server.serve(target_loader=start_worker, wrap_loader=False)


def _build_log_config(log_format: str) -> dict[str, Any]:
    """Return a `dictConfig` that gives granian's own log lines the proxy's format."""
    return {
        "formatters": {"generic": {"()": LineFormatter, "log_format": log_format}},
        "handlers": {"console": {"class": "logging.StreamHandler", "formatter": "generic"}},
        "loggers": {"_granian": {"handlers": ["console"], "level": "INFO", "propagate": False}},
    }


def _configure_listeners_when_open(port: int) -> None:
    """Wait up to five seconds for the worker to listen, and then set its sockets' options."""
    for _ in range(100):
        if _configure_listeners(port):
            return
        time.sleep(0.05)


def _configure_listeners(port: int) -> bool:
    """Set the options of the sockets that listen on `port`. Return whether there were any.

    granian does not expose its sockets, so they are looked for among the open files.
    """
    is_listening = False
    for descriptor in map(int, os.listdir("/dev/fd")):
        with suppress(OSError):
            candidate = socket.socket(fileno=descriptor)
            try:
                is_listener = candidate.getsockopt(socket.SOL_SOCKET, socket.SO_ACCEPTCONN)
                if is_listener and candidate.getsockname()[1:2] == (port,):
                    configure_listener(candidate)
                    is_listening = True
            finally:
                candidate.detach()
    return is_listening
