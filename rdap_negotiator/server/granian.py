"""Running the proxy on granian, which is an optional dependency."""

import asyncio
import multiprocessing
import multiprocessing.util
import os
import signal
import socket
import threading
import time
from contextlib import suppress

from rdap_negotiator.proxy.asgi import ASGIProxy
from rdap_negotiator.server.log_writer import stderr_writer
from rdap_negotiator.server.runtime import (
    KEEP_ALIVE_SECONDS,
    Runtime,
    block_stop_signals,
    configure_listener,
    unblock_stop_signals,
)
from rdap_negotiator.server.telemetry import configure_logging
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
        http1_settings=HTTP1Settings(
            header_read_timeout=KEEP_ALIVE_SECONDS * 1000,  # This also limits an idle connection.
            max_buffer_size=64 * 1024,
        ),
        websockets=False,
        workers=runtime.worker_count,
        # The default would let a thousand silent connections keep all others out.
        backpressure=1_000_000,
        respawn_failed_workers=True,
        workers_kill_timeout=runtime.shutdown_timeout,
        # granian applies this in every process. It leaves all handlers as they are.
        log_dictconfig={"incremental": True, "handlers": {}, "loggers": {}},
    )
    configure_logging(settings.log.format, "_granian")

    def reload() -> None:
        old_timeout = runtime.shutdown_timeout  # The workers that are to be replaced still have it.
        runtime.reload()
        server.workers_kill_timeout = max(old_timeout, runtime.shutdown_timeout)

    main_pid = os.getpid()

    def before_fork() -> None:
        if os.getpid() == main_pid:
            block_stop_signals()

    os.register_at_fork(before=before_fork, after_in_parent=unblock_stop_signals)
    server.on_startup(runtime.start)
    server.on_reload(reload)
    server.on_shutdown(runtime.stop)
    # Workers must be forked to inherit the settings; newer Pythons default to a fork server.
    multiprocessing.set_start_method("fork", force=True)

    def start_worker() -> ASGIProxy:
        threading.Thread(target=_configure_listeners_when_open, args=(port,), daemon=True).start()
        # multiprocessing ends a process without running `atexit` functions.
        multiprocessing.util.Finalize(None, stderr_writer.flush, exitpriority=0)
        # This runs once granian has installed its signal handlers and started the loop.
        asyncio.get_event_loop().call_soon(_install_stop_handler, runtime)
        # granian reports whatever scheme a request's target claims.
        return runtime.create_asgi_app(scheme="http")

    server.serve(target_loader=start_worker, wrap_loader=False)


def _install_stop_handler(runtime: Runtime) -> None:
    """Give a worker's stop a deadline, so that an endless stream cannot get the worker killed."""
    loop = asyncio.get_running_loop()
    tasks = []  # This keeps the task from being garbage collected.

    def stop() -> None:
        tasks.append(loop.create_task(exit_at(runtime.begin_worker_stop())))
        signal.raise_signal(signal.SIGINT)  # granian has one handler for both signals.

    async def exit_at(deadline: float) -> None:
        await asyncio.sleep(deadline - time.monotonic())
        await runtime.abort_requests()
        try:
            runtime.stop_worker()
            stderr_writer.flush()
        finally:
            os._exit(0)  # granian has no way to close the remaining connections.

    loop.add_signal_handler(signal.SIGTERM, stop)
    unblock_stop_signals()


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
