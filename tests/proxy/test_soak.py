"""Many requests fail together, in many ways. Each gets one response, and nothing is left behind."""

import asyncio
import gc
import json
import random
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import asynccontextmanager, closing, suppress
from pathlib import Path

import pytest
import uvloop
from werkzeug.test import Client

from rdap_negotiator.client.pool import Connection
from rdap_negotiator.http.response import Response
from rdap_negotiator.proxy.asgi import ASGIProxy
from rdap_negotiator.proxy.deadlines import RequestGuard
from rdap_negotiator.proxy.state import ProxyState
from rdap_negotiator.proxy.wsgi import WSGIProxy
from rdap_negotiator.settings import load_settings
from tests.support.samples import RDAP, domain
from tests.support.sockets import wait_for

HEAD = f"HTTP/1.1 200 OK\r\nContent-Type: {RDAP}\r\n".encode()


def build_body(name, size=0):
    return json.dumps(domain(ldhName=name, port43="x" * size)).encode()


def with_length(body, head=HEAD):
    return head + b"Content-Length: %d\r\n\r\n" % len(body) + body


def with_doubled_chunking(body):
    return (
        HEAD
        + b"Transfer-Encoding: chunked\r\n" * 2
        + b"\r\n%x\r\n%s\r\n0\r\n\r\n" % (len(body), body)
    )


# What the backend does for a name: it sends bytes, sleeps for seconds, or closes on None.
SUCCESSES = {
    "plain": lambda name: [with_length(build_body(name))],
    "slow": lambda name: [0.02, with_length(build_body(name))],
    "large": lambda name: [with_length(build_body(name, 200_000))],
    "closing": lambda name: [with_length(build_body(name)), None],
    "surplus": lambda name: [with_length(build_body(name)), 0.002, b"surplus"],
    "doubled": lambda name: [with_doubled_chunking(build_body(name))],
}
FAILURES = {
    "hanging": lambda name: [],
    "stalling": lambda name: [with_length(build_body(name, 200_000))[:-9]],
    "cut": lambda name: [with_length(build_body(name))[:-9], None],
    "reset": lambda name: [None],
    "garbage": lambda name: [b"220 ready\r\n"],
}


class Reports:
    """Telemetry that keeps each request's status and tolerated defects."""

    def __init__(self):
        self.statuses, self.defects = [], set()

    def report(self, context, result, timing):
        self.statuses.append(result.response.status_code)
        self.defects.update(result.tolerated_defects)

    def count_error(self, cause):
        self.statuses.append(cause)

    def update_gauges(self, read_gauges):
        self.gauges = read_gauges()


@asynccontextmanager
async def start_proxy(*, threads, timeout):
    """Yield an ASGI proxy, whose backend behaves as the first label of each domain name says."""

    async def serve(reader, writer):
        with closing(writer), suppress(OSError, EOFError):
            while True:
                name = (await reader.readuntil(b"\r\n\r\n")).split()[1].decode().rpartition("/")[2]
                for step in (SUCCESSES | FAILURES)[name.partition(".")[0]](name):
                    if step is None:
                        return
                    if isinstance(step, float):
                        await asyncio.sleep(step)
                    elif not writer.is_closing():
                        writer.write(step)

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as listener:
        url = f"http://127.0.0.1:{listener.sockets[0].getsockname()[1]}"
        settings = load_settings(
            {"backend": url, "threads": threads, "proxy": {"timeout": timeout}}
        )
        with closing(ProxyState(settings, Reports())) as state:
            proxy = ASGIProxy(state)
            with closing(proxy.pool):
                yield proxy
        await asyncio.sleep(0.1)  # For the last check of the watchdog, and the backend's tasks.


async def look_up(proxy, name, *, leaves_after=3600):
    """Return the status and the document of a response, or None if the client left first."""
    path, sent = f"/domain/{name}", []
    scope = {"type": "http", "http_version": "1.1", "method": "GET", "scheme": "http"}
    scope |= {"path": path, "raw_path": path.encode(), "query_string": b""}
    scope |= {"headers": [(b"host", b"rdap.example")]}

    async def receive():
        await asyncio.sleep(leaves_after)
        return {"type": "http.disconnect"}

    async def send(message):
        sent.append(message)

    await proxy(scope, receive, send)
    if not sent or sent[-1].get("more_body"):
        return None
    assert "127.0.0.1" not in str(sent)
    start, *parts = sent
    return start["status"], json.loads(b"".join(part["body"] for part in parts))


@pytest.mark.parametrize("run", [asyncio.run, uvloop.run], ids=["asyncio", "uvloop"])
def test_a_thousand_requests_that_time_out_together_get_one_error_and_one_line_each(run, caplog):
    async def main():
        async with start_proxy(threads=64, timeout=0.4) as proxy:
            lookups = asyncio.gather(*(look_up(proxy, "hanging") for _ in range(1000)))
            while not lookups.done():
                await asyncio.sleep(0)
                time.sleep(0.06)  # A busy loop, in which the watchdog runs in every iteration.
            return await lookups, proxy.state.telemetry.statuses

    responses, reported = run(main())
    assert all(document["errorCode"] == status for status, document in responses)
    assert Counter(status for status, _ in responses) == Counter(reported)
    assert set(reported) == {503, 504}
    assert len(caplog.records) == 1000


def test_a_request_that_has_waited_for_a_slot_still_gets_the_whole_timeout(monkeypatch):
    monkeypatch.setitem(SUCCESSES, "slow", lambda name: [0.6, with_length(build_body(name))])

    async def main():
        async with start_proxy(threads=1, timeout=1) as proxy:
            return await asyncio.gather(look_up(proxy, "slow"), look_up(proxy, "slow"))

    assert [status for status, _ in asyncio.run(main())] == [200, 200]


def test_a_flood_of_rejections_does_not_delay_a_forwarded_request():
    async def main():
        async with start_proxy(threads=1, timeout=60) as proxy:
            await look_up(proxy, "plain")
            await asyncio.gather(*(look_up(proxy, "plain") for _ in range(665)))
            return proxy.state.telemetry.statuses[1:]

    statuses = asyncio.run(main())
    assert Counter(statuses) == {200: 65, 503: 600}
    assert statuses.index(200) < 500


def test_aborted_requests_get_503_whether_they_are_forwarded_or_queued():
    async def main():
        async with start_proxy(threads=1, timeout=60) as proxy:
            lookups = asyncio.gather(look_up(proxy, "hanging"), look_up(proxy, "hanging"))
            await asyncio.sleep(0.05)
            proxy.abort_requests()
            return await lookups

    assert [document["errorCode"] for _, document in asyncio.run(main())] == [503, 503]


def measure_resources():
    gc.collect()
    counts = Counter(map(type, gc.get_objects()))
    open_files = len(list(Path("/proc/self/fd").iterdir()))
    return open_files, counts[RequestGuard], counts[Connection], counts[Response]


def test_mixed_failures_affect_no_other_request_and_leak_nothing(caplog):
    generator = random.Random(1)

    async def run_client(proxy, client_number):
        for number in range(20):
            kind = generator.choice([*SUCCESSES] * 3 + [*FAILURES])
            name = f"{kind}.{client_number}-{number}"
            ending = generator.choice(["stay"] * 8 + ["leave", "cancel"])
            lookup = look_up(proxy, name, leaves_after=0 if ending == "leave" else 3600)
            task = asyncio.create_task(lookup)
            if ending == "cancel":
                await asyncio.sleep(generator.uniform(0.001, 0.02))
                task.cancel()
            await asyncio.wait([task])
            if ending == "stay":
                status, document = task.result()
                if status == 200:
                    assert document["ldhName"] == name
                else:
                    # On a busy machine, any request may be shed or time out.
                    assert status in (503, 504) or (status == 502 and kind in FAILURES)
                    assert document["errorCode"] == status

    async def main():
        async with start_proxy(threads=1, timeout=30) as proxy:
            await look_up(proxy, "plain")  # The event loop opens some files on first use.
        before = measure_resources()
        async with start_proxy(threads=32, timeout=0.25) as proxy:
            await asyncio.gather(*(run_client(proxy, number) for number in range(40)))
        caplog.clear()
        after = measure_resources()
        assert all(now <= then for now, then in zip(after, before, strict=True)), (before, after)
        return proxy.state.telemetry

    reports = uvloop.run(main())
    assert {name for name, value in reports.gauges.items() if value} == {"memory_budget_bytes"}
    assert {200, 499, 502, 504} <= set(reports.statuses)
    assert sum(isinstance(status, int) for status in reports.statuses) == 800
    assert reports.defects == {"transfer_encoding"}


def test_the_wsgi_proxy_sheds_load_too(backend):
    def look_up_blocking():
        with Client(proxy).get("/domain/x") as response:
            return response.status_code, response.headers.get("Retry-After")

    resumed = threading.Event()
    backend.handle = lambda handler: resumed.wait(30) and handler.reply(domain())
    settings = load_settings({"backend": backend.url, "threads": 1, "proxy": {"timeout": 60}})
    with closing(ProxyState(settings, Reports())) as state, ThreadPoolExecutor(66) as threads:
        proxy = WSGIProxy(state)
        lookups = [threads.submit(look_up_blocking) for _ in range(66)]
        assert next(as_completed(lookups)).result() == (503, "2")
        assert len(wait_for(lambda: backend.requests)) == 1
        resumed.set()
        assert [lookup.result()[0] for lookup in lookups].count(200) == len(backend.requests) == 65
