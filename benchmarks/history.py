"""Benchmarks of the history journal: how fast the commands fill it, and how fast queries are."""

import ipaddress
import random
import subprocess
import sys
import time
from statistics import median
from typing import NamedTuple

import orjson
from werkzeug.test import create_environ

from benchmarks import bodies
from benchmarks.middleware import time_per_call
from benchmarks.report import compute_ratios, print_result
from benchmarks.testbed import MEASURED_CORE, pin_to_cores
from rdap_negotiator import Negotiator

# The sizes with --full. Without it they are divided by _QUICK_DIVISOR.
_OBJECT_COUNTS = (10_000, 100_000)
_JSON_ARRAY_BYTES = 250_000_000
_JOURNAL_RECORD_COUNTS = (100_000, 1_000_000)
_QUICK_DIVISOR = 10

_CRAWL_CONCURRENCY = 16
_RECORDS_PER_OBJECT = 2
_FILL_BATCH_SIZE = 100

# Runs a command, and prints its CPU seconds and peak kilobytes. A child's peak memory starts at
# its parent's, so the command needs a parent that is smaller than this process.
_MEASURING_SCRIPT = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:])
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss, sep="\\n")
"""


class _CommandCost(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak_megabytes: float


# Filling a journal


def measure_import(testbed, options):
    """Measure `history import` on new, unchanged and changed objects, and on one large array."""
    few, many, array_bytes = _scale(options, *_OBJECT_COUNTS, _JSON_ARRAY_BYTES)
    input_path = testbed.directory / "dump.json"
    database = testbed.directory / "history.db"

    def run_import(label, count, chunks, *, date="2025-01-01", min_rate=4000):
        with input_path.open("wb") as file:
            file.writelines(chunks)
        arguments = ["import", "--date", date, input_path]
        cost = _run_history_command(database, arguments, expected_output=f"{count} added")
        # In a small run the start-up dominates, so the rate has no target.
        _print_cost(label, count, cost, min_rate=min_rate if options.full else None)
        return cost

    costs = []
    for count in (few, many):
        database.unlink(missing_ok=True)
        costs.append(run_import(f"{count:,} lines", count, _generate_json_lines(count)))
    _print_scaling("import", (few, many), costs)
    print_result("journal: KB per object", [database.stat().st_size / many / 1000])

    unchanged = _generate_json_lines(many)
    run_import("unchanged, a day later", many, unchanged, date="2025-01-02")
    changed = _generate_json_lines(few, status=["inactive"])
    run_import("all changed", few, changed, date="2025-01-03", min_rate=None)

    database.unlink()
    count = array_bytes // len(next(_generate_domains(1))) + 1
    run_import(f"an array of {array_bytes // 10**6} MB", count, _generate_json_array(count))


def measure_crawl(testbed, options):
    """Measure `history crawl`, against a backend that takes 50 ms."""
    few, many = _scale(options, *_OBJECT_COUNTS)
    backend = testbed.start_backend(is_slow=True)
    names_path = testbed.directory / "names.txt"

    def run_crawl(label, count, source):
        database = testbed.directory / f"{count}.db"
        arguments = ["crawl", "--backend", backend.url, "--concurrency", _CRAWL_CONCURRENCY, source]
        cost = _run_history_command(database, arguments, expected_output=f"{count} found")
        _print_cost(label, count, cost, min_rate=250 if options.full else None)
        return cost

    costs = []
    for count in (few, many):
        names_path.write_text("".join(f"{_build_domain_name(number)}\n" for number in range(count)))
        costs.append(run_crawl(f"{count:,} names", count, names_path))
    _print_scaling("crawl", (few, many), costs)
    run_crawl(f"{few:,} known", few, "--known")


def _run_history_command(database, arguments, *, expected_output):
    """Run a `history` command on a core of its own, and return its cost, start-up included."""
    command = [sys.executable, "-m", "rdap_negotiator", "history", *arguments]
    command += ["--database", f"sqlite:///{database}"]
    command = pin_to_cores(MEASURED_CORE, [sys.executable, "-c", _MEASURING_SCRIPT, *command])
    start = time.perf_counter()
    *output, cpu_seconds, peak_kilobytes = subprocess.check_output(command, text=True).splitlines()
    seconds = time.perf_counter() - start
    if expected_output not in "".join(output):
        sys.exit(f"The command did not do its work, so the figures would be meaningless: {output}")
    return _CommandCost(seconds, float(cpu_seconds), int(peak_kilobytes) * 1024 / 1e6)


def _print_cost(label, count, cost, *, min_rate):
    print_result(f"{label}: objects per second", [count / cost.seconds], at_least=min_rate)
    print_result(f"{label}: CPU us per object", [cost.cpu_seconds / count * 1e6])
    print_result(f"{label}: peak MB", [cost.peak_megabytes], at_most=150)


def _print_scaling(label, counts, costs):
    few_seconds, many_seconds = compute_ratios([cost.seconds for cost in costs], counts)
    sizes = f"{counts[1]:,} / {counts[0]:,}"
    print_result(f"{label}: time per object, {sizes}", [many_seconds / few_seconds], at_most=1.2)


def _scale(options, *sizes):
    return sizes if options.full else [size // _QUICK_DIVISOR for size in sizes]


def _generate_json_lines(count, **members):
    return (body + b"\n" for body in _generate_domains(count, **members))


def _generate_json_array(count):
    for index, body in enumerate(_generate_domains(count)):
        yield (b"," if index else b"[") + body
    yield b"]"


def _generate_domains(count, **members):
    """Yield serialized domains that differ in their names and contacts."""
    template = orjson.dumps(bodies.build_domain("<name>") | members)
    for number in range(count):
        body = template.replace(b"<name>", _build_domain_name(number).encode())
        yield body.replace(bodies.SERIAL_PLACEHOLDER.encode(), b"%08x" % number)


def _build_domain_name(number):
    """Build a name by hashing the number, so that no index is filled in its sort order."""
    return f"d{number * 2654435761 % 2**32:08x}.example"


# Querying a journal


def measure_queries(testbed, options):
    """Compare history queries on a small journal and on one ten times as large."""
    small, large = _scale(options, *_JOURNAL_RECORD_COUNTS)
    urls = options.databases or [
        f"sqlite:///{testbed.directory}/{count}.db" for count in (small, large)
    ]
    journals = [
        (_build_query_function(url), _fill_journal(url, record_count))
        for url, record_count in zip(urls, (small, large), strict=True)
    ]
    randomness = random.Random(1)
    for kind, build_key in (("domain", "d{}.example".format), ("ip", _build_network_address)):
        small_seconds, large_seconds = [], []
        for _ in range(options.rounds):
            for journal, seconds in zip(journals, (small_seconds, large_seconds), strict=True):
                query, objects_per_kind = journal
                keys = [build_key(randomness.randrange(objects_per_kind)) for _ in range(300)]
                environs = [create_environ(f"/history/{kind}/{key}") for key in keys]
                seconds.append(time_per_call(query, environs))
        small_ms, large_ms = median(small_seconds) * 1000, median(large_seconds) * 1000
        print(f"{kind}: {small_ms:.2f} ms at {small:,} records, {large_ms:.2f} ms at {large:,}")
        ratios = compute_ratios(large_seconds, small_seconds)
        print_result(f"{kind} query: {large:,} / {small:,}", ratios, at_most=2)


def _build_query_function(url):
    """Build a function that serves one history request, given as a WSGI environ."""
    negotiator = Negotiator(None, {"history": {"database": url, "queries_per_minute": 10**9}})

    def query(environ):
        assert b'"applicableUntil"' in negotiator(environ, lambda status, headers: None)[0]

    return query


def _fill_journal(url, record_count):
    """Fill a journal with equally many domains and networks, and return how many of each."""
    # These are not public, so another checkout may lack them and still run the other cases.
    from rdap_negotiator.history.journal import Journal
    from rdap_negotiator.history.snapshots import build_snapshot

    journal = Journal(url, timeout=300)
    objects_per_kind = record_count // _RECORDS_PER_OBJECT // 2
    for start in range(0, objects_per_kind, _FILL_BATCH_SIZE):
        documents = []
        for number in range(start, start + _FILL_BATCH_SIZE):
            documents.append({"objectClassName": "domain", "ldhName": f"d{number}.example"})
            documents.append(_build_network(number))
        snapshots = [
            build_snapshot(document | {"status": [str(version)]}, version * 1000)
            for document in documents
            for version in range(_RECORDS_PER_OBJECT)
        ]
        journal.add(snapshots)
    assert journal.count_objects() * _RECORDS_PER_OBJECT == record_count
    journal.database.close()
    return objects_per_kind


def _build_network(number):
    """Build a /24 network. Every 256th is a /16 instead, and the parent of those that follow."""
    next_number = number + (256 if number % 256 == 0 else 1)
    return {
        "startAddress": str(_build_network_address(number)),
        "endAddress": str(_build_network_address(next_number) - 1),
    }


def _build_network_address(number):
    return ipaddress.IPv4Address(0x10000000 + number * 256)
