"""Benchmarks of whole servers, over sockets.

Servers that are compared take turns in each round, so that a change in the machine's speed
affects them alike.
"""

import json
import os
import re
import resource
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from statistics import mean, median

import requests

from benchmarks import bodies, traffic
from benchmarks.report import compute_ratios, print_result
from benchmarks.testbed import LoadResult

_SERVER_NAMES = ("gunicorn", "granian")
_PEER = "nginx + njs"
_BASELINE = "gunicorn, baseline"
_NO_HINTS = "gunicorn, no hints"
_REPAIR_CONFIG = "[repair]\nenabled = true"
_IDLE_CONNECTIONS = 300
_MIB = 2**20


# Throughput


def measure_realistic_lookups(testbed, options):
    """Compare one worker with the peer, on a mix in which only what repeats in reality repeats."""
    lookups = [traffic.add_placeholders(lookup) for lookup in traffic.build_lookups()]
    _compare_with_peer(testbed, options, lookups, at_least=0.75)


def measure_unique_lookups(testbed, options):
    """Compare one worker with the peer when no jCard and no `redacted` entry ever repeats."""
    lookups = [traffic.add_placeholders(item, everywhere=True) for item in traffic.build_lookups()]
    _compare_with_peer(testbed, options, lookups)


def measure_corpus(testbed, options):
    """Compare one worker with the peer, on the real lookups in the directory that CORPUS names."""
    lookups = traffic.load_lookups(os.environ["CORPUS"]) if os.environ.get("CORPUS") else []
    if not lookups:
        print("Skipped: set CORPUS to a directory of responses.")
        return
    lookups = [traffic.add_placeholders(lookup) for lookup in lookups]
    # Leave out the lookups on which the peer fails, since an error would cost it less time.
    peer = testbed.start_converting_nginx(testbed.start_backend(lookups))
    usable = [item for number, item in enumerate(lookups) if _can_serve(peer, number)]
    print(f"The peer can convert {len(usable)} of {len(lookups)} lookups.")
    _compare_with_peer(testbed, options, usable, at_least=0.75)


def _can_serve(server, number):
    try:
        return server.get(f"/domain/{number}").ok
    except requests.ConnectionError:  # nginx closes the connection when a script throws.
        return False


def _compare_with_peer(testbed, options, lookups, *, at_least=None):
    backend = testbed.start_backend(lookups)
    servers = {_PEER: testbed.start_converting_nginx(backend)}
    servers |= _start_negotiators(testbed, backend)
    servers["gunicorn, with repairs"] = testbed.start_negotiator(backend, config=_REPAIR_CONFIG)
    if options.baseline:
        servers[_BASELINE] = testbed.start_negotiator(backend, checkout=options.baseline)
    _check_mix(backend, servers, len(lookups))

    servers[_NO_HINTS] = servers["gunicorn"]
    rates = _compare_servers(
        servers,
        options,
        accept_by_name={_NO_HINTS: bodies.RDAP_MEDIA_TYPE},
        script="mix.lua",
        script_arguments=[len(lookups)],
    )
    for name in list(servers)[1:]:
        target = at_least if name in _SERVER_NAMES else None
        ratios = compute_ratios(rates[name], rates[_PEER])
        print_result(f"{name} / {_PEER}", ratios, at_least=target)
    if options.baseline:
        ratios = compute_ratios(rates["gunicorn"], rates[_BASELINE])
        print_result(f"gunicorn / {_BASELINE}", ratios, at_least=1)


def _check_mix(backend, servers, count):
    """Check that no body repeats and that every server converts, and describe the mix."""
    sizes, redacted_count = [], 0
    for number in range(count):
        path = f"/domain/{number}"
        original = backend.get(path)
        assert original.json() != backend.get(path).json()
        sizes.append(len(original.content))
        redacted_count += "redacted" in original.json()
        jcard_count = original.text.count('"vcardArray":[')
        for name, server in servers.items():
            card_count = server.get(path).text.count('"jscontact_card":')
            if card_count < jcard_count:
                print(f"{name} converts {card_count} of {jcard_count} jCards in lookup {number}.")
    print(f"{count} lookups of {mean(sizes):.0f} bytes on average; {redacted_count} have redacted.")


def measure_two_workers(testbed, options):
    """Compare two workers with one."""
    backend = testbed.start_backend()
    servers = {
        "1 worker": testbed.start_negotiator(backend, workers=1),
        "2 workers": testbed.start_negotiator(backend, workers=2),
    }
    _check_conversion(*servers.values())
    rates = _compare_servers(servers, options)
    print_result("2 workers / 1 worker", compute_ratios(rates["2 workers"], rates["1 worker"]))


def measure_cpu_breakdown(testbed, options):
    """Show where a request's CPU time goes: each row does one thing more than the row above."""
    servers = _start_negotiators(testbed, testbed.start_backend())
    _check_conversion(*servers.values())
    load_options_by_row = {
        "the server alone": {"path": "/-/live"},
        "forwarding and logging": {"path": "/other/mill.example"},
        "versioning, no hints": {"accept": bodies.RDAP_MEDIA_TYPE},
        "converting": {},
    }
    cpu_us = {(row, name): [] for row in load_options_by_row for name in servers}
    for _ in range(options.rounds):
        for row, load_options in load_options_by_row.items():
            for name, server in servers.items():
                result = server.run_load(options.seconds, **load_options)
                cpu_us[row, name].append(result.cpu_us_per_request)
    print(f"{'CPU us':<24}" + "".join(f"{name:>10}" for name in servers))
    for row in load_options_by_row:
        print(f"{row:<24}" + "".join(f"{median(cpu_us[row, name]):10.0f}" for name in servers))


def measure_slow_backend(testbed, options):
    """Compare one worker with plain nginx, in front of a backend that takes 50 ms."""
    backend = testbed.start_backend(is_slow=True)
    baseline = "nginx, no rewriting"
    servers = {baseline: testbed.start_forwarding_nginx(backend)}
    servers |= _start_negotiators(testbed, backend)
    _check_conversion(servers["gunicorn"], servers["granian"])
    rates = _compare_servers(servers, options, connections=64)
    for name in _SERVER_NAMES:
        ratios = compute_ratios(rates[name], rates[baseline])
        print_result(f"50 ms backend: {name} / nginx", ratios, at_least=0.95)


def measure_journal_overhead(testbed, options):
    """Compare lookups with and without a history journal, when every domain is new to it."""
    backend = testbed.start_backend()
    config = f'[history]\ndatabase = "sqlite:///{testbed.directory}/lookups.db"'
    servers = {
        "no journal": testbed.start_negotiator(backend),
        "journal": testbed.start_negotiator(backend, config=config),
    }
    _check_conversion(*servers.values())
    rates = _compare_servers(servers, options, script="unique_domain.lua")
    assert servers["journal"].get("/history/domain/mill.example").json()["records"]
    ratios = compute_ratios(rates["journal"], rates["no journal"])
    print_result("journal on / off", ratios, at_least=0.85)


# Memory and latency under pressure


def measure_unique_accept_headers(testbed, options):
    """Check that a worker's caches stay bounded when every request has its own Accept header."""
    server = testbed.start_negotiator(testbed.start_backend())
    _check_conversion(server)
    request_count = 0
    megabytes = []
    while request_count < 100_000 and len(megabytes) < 6:
        request_count += server.run_load(10, script="unique_accept.lua").request_count
        megabytes.append(server.read_worker_megabytes())
    samples = " ".join(f"{sample:.1f}" for sample in megabytes)
    print(f"Worker MB every 10 s, over {request_count} requests: {samples}")
    print_result("largest worker MB", [max(megabytes)], at_most=80)


def measure_idle_connections(testbed, options):
    """Compare the latency with and without many idle connections."""
    soft_limit, hard_limit = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft_limit, min(hard_limit, 1024)), hard_limit))
    backend = testbed.start_backend()
    for name in _SERVER_NAMES:
        server = testbed.start_negotiator(backend, server=name)
        _check_conversion(server)
        p99_alone, p99_with_idle = [], []
        for _ in range(options.rounds):
            p99_alone.append(server.run_load(options.seconds).p99_ms)
            with _open_idle_connections(server):
                p99_with_idle.append(server.run_load(options.seconds).p99_ms)
        print(
            f"{name}: p99 {median(p99_alone):.1f} ms alone, "
            f"{median(p99_with_idle):.1f} ms with {_IDLE_CONNECTIONS} idle connections"
        )


@contextmanager
def _open_idle_connections(server):
    """Open connections, of which a third each send nothing, part of a request, or a whole one."""
    request = b"GET /-/live HTTP/1.1\r\nHost: a\r\n\r\n"
    payloads = b"", request[:20], request
    with ExitStack() as connections:
        for number in range(_IDLE_CONNECTIONS):
            connection = connections.enter_context(socket.create_connection(server.address))
            connection.sendall(payloads[number % len(payloads)])
        yield


def measure_large_searches(testbed, options):
    """Measure peak memory and liveness probes while searches of 30 MiB are converted at once."""
    search_body = bodies.build_search_body(30 * _MIB - 1000)
    lookup_body = bodies.serialize(bodies.build_domain())
    backend = testbed.start_file_backend(
        {"domains": search_body, "domain/mill.example": lookup_body}
    )
    for name in _SERVER_NAMES:
        server = testbed.start_negotiator(backend, server=name)
        for search_count in (4, 32):
            card_counts, probe_seconds = _probe_during_searches(server, search_count)
            served_count = card_counts.count(search_body.count(b"vcardArray"))
            if search_count == 4:  # Of 32, some may be rejected or time out.
                assert served_count == search_count
            label = f"{name}, {search_count} of 30 MiB ({served_count} served)"
            peak_mib = server.read_worker_megabytes("VmHWM") * 1e6 / _MIB
            print_result(
                f"{label}: peak MiB", [peak_mib], at_most=400 if search_count == 4 else 700
            )
            print_result(f"{label}: slowest probe, s", [max(probe_seconds)], at_most=1)


def _probe_during_searches(server, search_count):
    """Return the number of cards in each search, and the duration of each liveness probe."""

    def count_cards_in_search():
        return server.get("/domains?name=*", timeout=120).content.count(b'"jscontact_card"')

    probe_seconds = []
    with ThreadPoolExecutor(search_count) as pool:
        searches = [pool.submit(count_cards_in_search) for _ in range(search_count)]
        while not all(search.done() for search in searches):
            start = time.perf_counter()
            server.get("/-/live").raise_for_status()
            probe_seconds.append(time.perf_counter() - start)
            time.sleep(0.02)
    return [search.result() for search in searches], probe_seconds


# Shared steps


def _start_negotiators(testbed, backend):
    return {name: testbed.start_negotiator(backend, server=name) for name in _SERVER_NAMES}


def _check_conversion(*servers):
    """Check that all the servers give the same cards, and that none gives the same body twice."""
    entities_by_server = []
    for server in servers:
        first_body, second_body = server.get().text, server.get().text
        assert first_body != second_body
        assert first_body.count('"jscontact_card"') == 4
        without_serials = re.sub(r"Contact \w+", "Contact", first_body)
        entities_by_server.append(json.loads(without_serials)["entities"])
    assert all(entities == entities_by_server[0] for entities in entities_by_server)


def _compare_servers(servers, options, *, accept_by_name=None, **load_options):
    """Load each server in turn, print a table, and return each one's throughput in each round."""
    for server in servers.values():
        server.run_load(1, **load_options)  # to warm up
    results = {name: [] for name in servers}
    for _ in range(options.rounds):
        for name, server in servers.items():
            accept = (accept_by_name or {}).get(name, bodies.ACCEPT_JSCONTACT)
            results[name].append(server.run_load(options.seconds, accept=accept, **load_options))

    print(f"{'':<24}{'req/s':>8}{'CPU us':>9}{'p50 ms':>9}{'p99 ms':>9}{'worker MB':>11}")
    for name, server in servers.items():
        medians = LoadResult(*map(median, zip(*results[name], strict=True)))
        print(
            f"{name:<24}{medians.requests_per_second:8.0f}{medians.cpu_us_per_request:9.0f}"
            f"{medians.p50_ms:9.1f}{medians.p99_ms:9.1f}{server.read_worker_megabytes():11.0f}"
        )
    return {name: [result.requests_per_second for result in results[name]] for name in servers}
