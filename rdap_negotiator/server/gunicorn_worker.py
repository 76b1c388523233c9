"""gunicorn's threaded worker, less the work that it repeats for every request.

This builds on gunicorn's inner classes, which is why setup.cfg holds it to one minor version.
"""

import select
import time
from functools import lru_cache

from gunicorn.http import wsgi
from gunicorn.util import http_date
from gunicorn.workers.gthread import TConn, ThreadWorker

_STAY_MILLISECONDS = 5
_LONGEST_COPIED = 64 * 1024

_date = lru_cache(maxsize=2)(http_date)


class _Response(wsgi.Response):  # type: ignore[misc]
    headers_sent: bool

    def write(self, body: bytes) -> None:
        """A small answer that is whole leaves in one packet, under the date of its second."""
        is_whole = self.response_length == len(body) and not self._omits_body
        if self.headers_sent or not is_whole or len(body) > _LONGEST_COPIED:
            super().write(body)
            return
        connection = "close" if self.should_close() else "keep-alive"
        fields = "".join([f"{name}: {value}\r\n" for name, value in self.headers])
        head = (
            f"HTTP/1.{self.req.version[1]} {self.status}\r\nServer: {self.version}\r\n"
            f"Date: {_date(int(time.time()))}\r\nConnection: {connection}\r\n{fields}\r\n"
        )
        self.headers_sent, self.sent = True, len(body)
        self.sock.sendall(head.encode("latin-1") + body)


class Worker(ThreadWorker):  # type: ignore[misc]
    def init_process(self) -> None:
        wsgi.Response = _Response
        # gunicorn finds a setting by way of an AttributeError, dozens of times a request.
        for name in self.cfg.settings:
            if not hasattr(type(self.cfg), name):
                object.__setattr__(self.cfg, name, getattr(self.cfg, name))
        super().init_process()

    def handle(self, conn: TConn) -> object:
        """Stay with a busy connection, which spares it two hand-overs between threads."""
        keeps_alive = super().handle(conn)
        if keeps_alive is True:
            poller = select.poll()
            poller.register(conn.sock, select.POLLIN)
            while keeps_alive is True and self._can_stay() and poller.poll(_STAY_MILLISECONDS):
                keeps_alive = super().handle(conn)
        return keeps_alive

    def _can_stay(self) -> bool:
        """Not while another connection waits for a thread."""
        active = self.nr_conns - len(self.keepalived_conns) - len(self.pending_conns)
        return bool(self.alive and active <= self.cfg.threads)
