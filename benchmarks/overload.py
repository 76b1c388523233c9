"""Successes per second when more requests arrive than the backend can take.

The load is open-loop: requests arrive at random at a fixed average rate, however slowly the earlier
ones finish. wrk cannot produce that, because each of its connections waits for a response.
"""

import asyncio
import multiprocessing
import os
import random
import re
import resource
import socket
import time
from collections import Counter
from statistics import quantiles
from types import SimpleNamespace
from typing import NamedTuple

import orjson
import uvloop

from benchmarks import bodies
from benchmarks.report import print_result
from benchmarks.testbed import LOAD_CORE

# A backend's latency in seconds, and the `threads` that keep ten times its capacity within what
# one core can send.
_BACKENDS = {"fast": (0.02, 4), "slow": (1.0, 64)}
_LOADS = (1, 1.4, 3, 10)
_TIMEOUT_SECONDS = 4
# Long enough for a queue to outgrow the timeout, which is when a proxy that does not shed fails.
_WARM_UP_SECONDS = 10
_REQUEST = (
    f"GET /domain/mill.example HTTP/1.1\r\nHost: a\r\nAccept: {bodies.ACCEPT_JSCONTACT}\r\n\r\n"
).encode()


class _Sample(NamedTuple):
    sent: float  # In seconds since the load began.
    finished: float
    status: int  # 0 if the connection failed.


def measure_overload(testbed, options):
    """Offer one worker from 1 to 10 times the capacity of a fast and of a slow backend."""
    _, hard_limit = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(hard_limit, 65536), hard_limit))
    testbed.callback(os.sched_setaffinity, 0, os.sched_getaffinity(0))
    os.sched_setaffinity(0, LOAD_CORE)  # Keep the load generator off the worker's core.
    end = _WARM_UP_SECONDS + options.seconds
    for name, (latency, threads) in _BACKENDS.items():
        backend, capacity = _start_backend(testbed, latency), threads / latency
        config = f"threads = {threads}\n[proxy]\ntimeout = {_TIMEOUT_SECONDS}"
        server = testbed.start_negotiator(backend, config=config)
        print(f"A {name} backend: {latency:g} s, {threads} slots, {capacity:g} requests a second.")
        for load in _LOADS:
            backend.request_count.value = 0
            samples = uvloop.run(_offer_load(server.address, load * capacity, end))
            measured = [sample for sample in samples if _WARM_UP_SECONDS <= sample.finished < end]
            rate = sum(sample.status == 200 for sample in measured) / options.seconds
            target = round(0.9 * capacity, 1) if load > 1 else None
            print_result(f"{load:g} times capacity: successes a second", [rate], at_least=target)
            statuses = Counter(sample.status for sample in samples)
            wasted = backend.request_count.value - statuses[200]
            print(f"    {_describe_latencies(measured)}; forwarded in vain: {wasted}")


def _describe_latencies(samples):
    descriptions = []
    for status in sorted({sample.status for sample in samples}):
        times = [1000 * (item.finished - item.sent) for item in samples if item.status == status]
        percentiles = quantiles(times * 2, n=100)  # It needs at least two values.
        descriptions.append(
            f"{status or 'no response'}: p50 {percentiles[49]:.0f} ms, p99 {percentiles[98]:.0f} ms"
        )
    return "; ".join(descriptions)


async def _offer_load(address, rate, seconds):
    """Send requests as a Poisson process, and return a sample for each once all have finished."""
    idle_connections, tasks, generator = [], [], random.Random(0)
    start = time.monotonic()

    async def fetch_status():
        reader, writer = (
            idle_connections.pop() if idle_connections else await asyncio.open_connection(*address)
        )
        writer.write(_REQUEST)
        head = await reader.readuntil(b"\r\n\r\n")
        await reader.readexactly(int(re.search(rb"(?i)content-length: (\d+)", head)[1]))
        if b"connection: close" in head.lower():
            writer.close()
        else:
            idle_connections.append((reader, writer))
        return int(head.split()[1])

    async def send_request(due):
        try:
            status = await fetch_status()
        except (OSError, EOFError):
            status = 0
        return _Sample(due, time.monotonic() - start, status)

    due = 0.0
    while (due := due + generator.expovariate(rate)) < seconds:
        await asyncio.sleep(max(start + due - time.monotonic(), 0))
        tasks.append(asyncio.create_task(send_request(due)))
    samples = await asyncio.gather(*tasks)
    for _, writer in idle_connections:
        writer.close()
    return samples


def _start_backend(testbed, latency):
    """Start a backend that takes `latency` seconds, and counts its requests.

    It has a process of its own, or it would wait for the load generator's interpreter lock.
    """
    listener = testbed.enter_context(socket.create_server(("127.0.0.1", 0)))
    context = multiprocessing.get_context("fork")
    request_count = context.RawValue("q")
    process = context.Process(
        target=lambda: uvloop.run(_serve_backend(listener, latency, request_count))
    )
    process.start()
    testbed.callback(process.join)
    testbed.callback(process.kill)
    os.sched_setaffinity(process.pid, LOAD_CORE)
    url = f"http://127.0.0.1:{listener.getsockname()[1]}"
    return SimpleNamespace(url=url, request_count=request_count)


async def _serve_backend(listener, latency, request_count):
    body = orjson.dumps(bodies.build_domain("mill.example"))
    head = f"HTTP/1.1 200 OK\r\nContent-Type: {bodies.RDAP_MEDIA_TYPE}\r\n"
    response = f"{head}Content-Length: {len(body)}\r\n\r\n".encode() + body
    loop = asyncio.get_running_loop()

    class Protocol(asyncio.Protocol):
        def connection_made(self, transport):
            self.transport = transport

        def data_received(self, data):
            if data.endswith(b"\r\n\r\n"):
                request_count.value += 1
                loop.call_later(latency, self.respond)

        def respond(self):
            if not self.transport.is_closing():
                self.transport.write(response)

    server = await loop.create_server(Protocol, sock=listener)
    await server.serve_forever()
