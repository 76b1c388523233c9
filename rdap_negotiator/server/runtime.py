"""The life cycle of a running proxy, whichever server runs it.

The main process creates a `Runtime`, which loads and validates the settings, and calls `start`.
Each worker is forked from it, and builds its own app with `create_asgi_app` or
`create_wsgi_app`. On SIGHUP the main process calls `reload`, and the server forks new workers.

A worker that is told to stop accepts no more connections, and calls `begin_worker_stop`. Its
requests then have `proxy.timeout` plus 20 seconds to finish, while history records its queue. The
worker then calls `stop_worker` and exits. The main process kills it 5 seconds later.
"""

import asyncio
import errno
import gc
import logging
import math
import os
import resource
import signal
import socket
import sys
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from operator import attrgetter
from pathlib import Path
from typing import Any, ClassVar

from rdap_negotiator.proxy.asgi import ASGIProxy
from rdap_negotiator.proxy.forwarding import require_backend
from rdap_negotiator.proxy.state import ProxyState
from rdap_negotiator.proxy.wsgi import WSGIProxy
from rdap_negotiator.server.log_writer import replace_stderr
from rdap_negotiator.server.metrics import Metrics, start_exporter
from rdap_negotiator.server.telemetry import (
    BatchingTelemetry,
    WorkerTelemetry,
    configure_logging,
)
from rdap_negotiator.settings import ConfigError, Settings, load_settings
from rdap_negotiator.settings.fields import parse_bind_address
from rdap_negotiator.settings.loader import (
    CONFIG_VARIABLE,
    find_misspelled_variables,
    read_environment_overrides,
    require_extras_for_settings,
)

logger = logging.getLogger("rdap_negotiator")

# Longer than the usual 60 s of a reverse proxy in front, so that it is the one to close.
KEEP_ALIVE_SECONDS = 75

# The seconds, beyond `proxy.timeout`, from the start of a worker's stop until each of these.
_ABORT_REQUESTS_SECONDS = 20
_DROP_HISTORY_SECONDS = 23
_KILL_WORKER_SECONDS = 25

_SEND_ERRORS_SECONDS = 0.3
_STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGQUIT)
_SETTINGS_THAT_NEED_A_RESTART = ("bind", "server", "workers", "metrics.bind")
_MAX_DEFAULT_WORKERS = 4
_WANTED_OPEN_FILES = 65536
_MAX_UNSENT_BYTES = 128 * 1024
_DEAD_CLIENT_SECONDS = 120


class Runtime:
    """The settings and the shared resources of one service.

    It is created in the main process. Workers inherit it, and with it the last valid settings.
    """

    _current: ClassVar["Runtime | None"] = None

    def __init__(self, load: Callable[[], Settings]) -> None:
        """Call `load` for the settings, now and on each reload. Raises ConfigError."""
        self._load = load
        self.settings = self._initial_settings = load()
        _validate_for_serving(self.settings)
        if self.settings.metrics.bind:
            require_free_address(self.settings.metrics.bind, "metrics.bind")
        self.asgi_proxy: ASGIProxy | None = None  # Set only in a worker with an event loop.
        self._worker_state: ProxyState | None = None
        self._worker_telemetry: WorkerTelemetry | None = None
        self._clean_up_metrics: Callable[[], None] | None = None
        Runtime._current = self

    @classmethod
    def get_or_create(cls) -> "Runtime":
        """Return the runtime that gunicorn_conf.py created, or create one from the environment."""
        if cls._current is not None:
            return cls._current
        runtime = cls(lambda: read_settings(os.environ))
        configure_logging(runtime.settings.log.format)
        return runtime

    @property
    def shutdown_timeout(self) -> int:
        """The seconds after which the main process kills a worker that it has told to stop."""
        return math.ceil(self.settings.proxy.timeout) + _KILL_WORKER_SECONDS

    @property
    def worker_count(self) -> int:
        cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count()
        return self.settings.workers or min(cores or 1, _MAX_DEFAULT_WORKERS)

    # In the main process.

    def start(self) -> None:
        replace_stderr()
        _raise_open_file_limit()
        if self.settings.metrics.bind:
            self._clean_up_metrics = start_exporter(self.settings.metrics.bind)
            self._connect_metrics()  # With gunicorn's --preload, the app already exists.

    def reload(self, *more_fixed_settings: str) -> None:
        """Load the settings again. If they are invalid, log why and keep the old ones.

        `more_fixed_settings` names the settings that need a restart on this server in particular.
        """
        try:
            settings = self._load()
            _validate_for_serving(settings)
        except (Exception, SystemExit) as error:  # An operator's module may raise anything.
            reason = error if isinstance(error, ConfigError) else f"{type(error).__name__}: {error}"
            logger.error("keeping the running configuration: %s", reason)
            return
        self.settings = settings
        configure_logging(settings.log.format)
        for name in (*_SETTINGS_THAT_NEED_A_RESTART, *more_fixed_settings):
            if attrgetter(name)(settings) != attrgetter(name)(self._initial_settings):
                logger.warning("the new value of %s needs a restart to take effect", name)

    def stop(self) -> None:
        if self._clean_up_metrics is not None:
            self._clean_up_metrics()

    # In a worker.

    def create_asgi_app(self, scheme: str | None = None) -> ASGIProxy:
        # The event loop releases the GIL at each system call. While a thread rewrites a large
        # body, the switch interval is how long the loop takes to get it back.
        sys.setswitchinterval(0.0005)
        # Requests in flight alone exceed the default threshold, though they leave little garbage.
        gc.set_threshold(20_000)
        self.asgi_proxy = ASGIProxy(self._create_worker_state(BatchingTelemetry), scheme)
        return self.asgi_proxy

    def create_wsgi_app(self) -> WSGIProxy:
        return WSGIProxy(self._create_worker_state(WorkerTelemetry))

    def begin_worker_stop(self) -> float:
        """Start to drain history's queue. Return the monotonic time by which requests must end."""
        timeout = self.settings.proxy.timeout
        if self._worker_state is not None and self._worker_state.history is not None:
            self._worker_state.history.recorder.start_draining(timeout + _DROP_HISTORY_SECONDS)
        return time.monotonic() + timeout + _ABORT_REQUESTS_SECONDS

    async def abort_requests(self) -> None:
        """End the requests that remain at the deadline, and give them time to send their errors."""
        if self.asgi_proxy is not None and self.asgi_proxy.is_busy:
            seconds = self.settings.proxy.timeout + _ABORT_REQUESTS_SECONDS
            logger.warning("aborting the responses that did not end within %g s of a stop", seconds)
            self.asgi_proxy.abort_requests()
            await asyncio.sleep(_SEND_ERRORS_SECONDS)

    def stop_worker(self) -> None:
        if self._worker_state is not None:
            self._worker_state.close()

    def _create_worker_state(self, telemetry_type: type[WorkerTelemetry]) -> ProxyState:
        self._worker_telemetry = telemetry_type(self.settings, metrics=None)
        self._worker_state = ProxyState(self.settings, self._worker_telemetry)
        if self._clean_up_metrics is not None:
            self._connect_metrics()
        return self._worker_state

    def _connect_metrics(self) -> None:
        """Make the app, if there is one, count in the files that the exporter reads."""
        if self._worker_telemetry is None or self._worker_state is None:
            return
        metrics = self._worker_telemetry.metrics = Metrics()
        if self._worker_state.history is not None:
            self._worker_state.history.recorder.on_stall = metrics.set_history_stall


def block_stop_signals() -> None:
    """Keep a signal to stop pending. Call this just before a worker is forked.

    Until a new worker has installed its own signal handlers, it has those of the main process,
    which would discard the signal. The main process would then wait, and kill the worker.
    """
    signal.pthread_sigmask(signal.SIG_BLOCK, _STOP_SIGNALS)


def unblock_stop_signals() -> None:
    signal.pthread_sigmask(signal.SIG_UNBLOCK, _STOP_SIGNALS)


def read_settings(
    environment: Mapping[str, str], config: str | None = None, **flags: Any
) -> Settings:
    """Load the settings from flags, environment variables and a file, in that order of priority.

    A flag `a__b` is the setting `a.b`. This also adds two folders to sys.path, where the operator's
    functions may be: that of the configuration file, and the working directory.
    """
    config = config or environment.get(CONFIG_VARIABLE) or None
    for folder in (Path(config).parent if config else Path(), Path()):
        if str(folder.absolute()) not in sys.path:
            sys.path.append(str(folder.absolute()))
    for name, suggestion in find_misspelled_variables(environment).items():
        logger.warning("%s is not a setting, and is ignored; did you mean %s?", name, suggestion)
    overrides = read_environment_overrides(environment)
    for name, value in flags.items():
        if value is not None:
            overrides[tuple(name.split("__"))] = value
    return load_settings(config, overrides)


def _validate_for_serving(settings: Settings) -> None:
    """Build all that a worker would, so that whatever a worker would fail on fails here."""
    require_backend(settings)
    require_extras_for_settings(settings)
    state = ProxyState(settings, WorkerTelemetry(settings, metrics=None))
    ASGIProxy(state)
    state.close()


def require_free_address(address: str, option: str) -> None:
    """Raise ConfigError unless `address` can be listened on. `option` is what would change it."""
    host, port = parse_bind_address(address)
    try:
        family = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0][0]
        socket.create_server((host, port), family=family).close()
    except OSError as error:
        problem = "is in use" if error.errno == errno.EADDRINUSE else "cannot be listened on"
        raise ConfigError(f"{address} {problem}; choose another address with {option}") from None


def configure_listener(listener: socket.socket) -> None:
    """Set the options of a listening socket, which each client's connection inherits.

    An option is skipped if the system lacks it, or if the socket is not TCP.
    """
    for level, name, value in (
        # Otherwise the kernel takes megabytes at once, and a slow but steady client seems silent.
        (socket.IPPROTO_TCP, "TCP_NOTSENT_LOWAT", _MAX_UNSENT_BYTES),
        # A server that closes a connection still waits for its client to read, or to exist.
        (socket.IPPROTO_TCP, "TCP_USER_TIMEOUT", _DEAD_CLIENT_SECONDS * 1000),
        (socket.IPPROTO_TCP, "TCP_KEEPIDLE", _DEAD_CLIENT_SECONDS),
        (socket.SOL_SOCKET, "SO_KEEPALIVE", 1),
    ):
        with suppress(OSError, AttributeError):
            listener.setsockopt(level, getattr(socket, name), value)


def _raise_open_file_limit() -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _WANTED_OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, _WANTED_OPEN_FILES)
    if soft != resource.RLIM_INFINITY and soft < wanted:
        with suppress(ValueError, OSError):  # macOS has a lower limit than it reports.
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
