"""Asking the backend, one query at a time, and no faster than it likes."""

import time
from collections.abc import Iterable, Iterator
from contextlib import closing
from typing import NamedTuple

from rdap_negotiator.checking.access_log import encoded_target
from rdap_negotiator.core.asking import anonymous_request
from rdap_negotiator.http.answer import Answer, RefusalError
from rdap_negotiator.http.caching import parse_retry_after
from rdap_negotiator.http.request import Request
from rdap_negotiator.proxy.blocking import BlockingClient
from rdap_negotiator.settings import ConfigError, Settings

MOST_FAILURES_IN_A_ROW = 5

# The name that stands for the proxy where no public_url says what it is.
_PROXY_HOST = "proxy.invalid"
_STRAINED = (429, 502, 503, 504)
_LONGEST_PAUSE = 60
_SILENT = "does not answer; check that it runs, and its URL"
_ABSENT = {
    **dict.fromkeys(("unreachable", "reset", "timeout", "bad_answer"), _SILENT),
    "tls": "fails the TLS handshake; check proxy.ca_file and proxy.client_certificate",
}


class Fetched(NamedTuple):
    target: str
    request: Request
    answer: Answer | RefusalError
    seconds: float


def fetch_each(settings: Settings, targets: Iterable[str], rate: float) -> Iterator[Fetched]:
    """Ends early if the backend is in trouble. Raises ConfigError if it is not there at all."""
    failures, due = 0, 0.0
    with closing(BlockingClient(settings)) as client:
        for number, target in enumerate(targets):
            time.sleep(max(due - time.monotonic(), 0))
            due = time.monotonic() + 1 / rate
            fetched = _fetch(client, target)
            answer = fetched.answer
            if isinstance(answer, RefusalError) and number == 0 and answer.cause in _ABSENT:
                raise ConfigError(f"backend: {settings.backend} {_ABSENT[answer.cause]}")
            yield fetched

            failures = failures + 1 if answer.code in _STRAINED else 0
            if failures == MOST_FAILURES_IN_A_ROW:
                return
            if failures and isinstance(answer, Answer):
                pause = parse_retry_after(answer.fields.get("Retry-After", ""), time.time()) or 0
                if pause > _LONGEST_PAUSE:
                    return
                due = max(due, time.monotonic() + pause)


def _fetch(client: BlockingClient, target: str) -> Fetched:
    path, _, query = encoded_target(target).partition("?")
    request = anonymous_request("http", _PROXY_HOST, "", path, query)
    started = time.perf_counter()
    answer: Answer | RefusalError
    try:
        answer = client.fetch(request)
    except RefusalError as refusal:
        answer = refusal
    return Fetched(target, request, answer, time.perf_counter() - started)
