"""The reverse proxy: the same middleware, around the app that forwards."""

import time
from collections.abc import Callable, Iterable, Sequence
from wsgiref.types import StartResponse, WSGIEnvironment

from rdap_negotiator.exchange import Exchange
from rdap_negotiator.http.answer import Answer, RefusalError
from rdap_negotiator.http.calling import Call
from rdap_negotiator.middleware import Negotiator
from rdap_negotiator.negotiation.routes import is_prefixed
from rdap_negotiator.proxy.forwarding import Forwarder
from rdap_negotiator.proxy.health import Health
from rdap_negotiator.proxy.peers import Peers
from rdap_negotiator.settings import Settings


class Proxy(Negotiator):
    _is_proxy = True

    def __init__(
        self,
        settings: Settings,
        observers: Sequence[Callable[[Exchange], None]] = (),
        on_history_event: Callable[[str, int], None] | None = None,
    ) -> None:
        super().__init__(Forwarder(settings), settings)
        self._peers = Peers(settings.proxy.trusted)
        self._health = Health(settings)
        self._observers = observers
        if self._history is not None and on_history_event is not None:
            self._history.recorder.on_event = on_history_event

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        if environ.get("PATH_INFO", "").startswith("/-/"):
            return self._health(environ, start_response)
        self._peers.resolve(environ)
        return super().__call__(environ, start_response)

    def _is_extension_segment(self, segment: str) -> bool:
        # The backend is an RDAP server, so a path that looks like an extension's is one. Under
        # an authorization rule, so is any other: a body that we did not see could be a leak.
        return bool(self._catalogue.guarded or is_prefixed(segment)) or (
            super()._is_extension_segment(segment)
        )

    def _bypass(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        exchange = Exchange(environ, None, self._sites, self._clock())
        try:
            call = Call(self._app, environ)
            answer = Answer(call.status, call.headers, b"".join(call.relay(start_response)))
            exchange.backend_seconds = time.perf_counter() - exchange.started
            self._responder.relocate_headers(exchange, answer)
        except RefusalError as refusal:
            answer = self._refuse(exchange, refusal)
        return self._send(exchange, answer, None, start_response)

    def _report(self, exchange: Exchange) -> None:
        for observe in self._observers:
            observe(exchange)
