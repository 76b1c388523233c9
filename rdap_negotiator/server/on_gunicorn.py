"""Running the proxy on gunicorn."""

import math
from typing import Any

from gunicorn.app.base import BaseApplication
from gunicorn.glogging import Logger

from rdap_negotiator.proxy.app import Proxy
from rdap_negotiator.server import logs
from rdap_negotiator.server.service import Service


def options(service: Service) -> dict[str, Any]:
    settings = service.settings

    class LineLogger(Logger):  # type: ignore[misc]
        def setup(self, cfg: Any) -> None:
            super().setup(cfg)
            if cfg.errorlog == "-":
                logs.configure(service.settings.log.format, "gunicorn.error")
            else:
                logs.configure(service.settings.log.format)

    return {
        "bind": settings.bind,
        "workers": service.workers,
        # A request mostly waits for the backend, and the sync worker would wait for one at a time.
        "worker_class": "rdap_negotiator.server.gunicorn_worker.Worker",
        "threads": settings.threads,
        # Longer than a front server's usual 60 s, so that it is the one to close.
        "keepalive": 75,
        "graceful_timeout": math.ceil(settings.proxy.timeout) + 25,
        "limit_request_line": 8190,
        # proxy.trusted alone decides whom to believe.
        "forwarded_allow_ips": "",
        "control_socket_disable": True,
        "logger_class": LineLogger,
        "proc_name": "rdap-negotiator",
        "on_starting": lambda arbiter: service.start(),
        "on_reload": lambda arbiter: service.reload(),
        "on_exit": lambda arbiter: service.stop(),
        "worker_exit": lambda arbiter, worker: service.stop_worker(),
    }


def run(service: Service, **overrides: Any) -> None:
    class Application(BaseApplication):  # type: ignore[misc]
        def load_config(self) -> None:
            for name, value in (options(service) | overrides).items():
                self.cfg.set(name, value)

        def load(self) -> Proxy:
            return service.start_worker()

    Application().run()
