"""Benchmarks of the WSGI middleware alone, called in this process with no sockets."""

import gzip
import itertools
import logging
import os
import subprocess
import sys
import time
import zlib
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import NamedTuple

import orjson
from werkzeug.test import create_environ

from benchmarks import bodies, traffic
from benchmarks.bodies import ACCEPT_JSCONTACT, RDAP_MEDIA_TYPE
from benchmarks.report import compute_ratios, print_result
from benchmarks.testbed import read_memory_bytes
from rdap_negotiator import Negotiator

_SEARCH_PATH = "/domains?name=*"
_GROWTH_CONTACTS = 1_000_000
_CONTACTS_PER_RESPONSE = 40
# It shows what the middleware costs whatever the size of the body.
_EMPTY_OBJECT = {"rdapConformance": ["rdap_level_0"], "objectClassName": "domain"}


def measure_mix(testbed, options):
    """Measure the CPU time of the mixes of lookups. It is steady even on a busy machine."""
    invented = traffic.build_lookups()
    mixes = {
        "realistic": [traffic.add_placeholders(lookup) for lookup in invented],
        "unique": [traffic.add_placeholders(lookup, everywhere=True) for lookup in invented],
    }
    if directory := os.environ.get("CORPUS"):
        mixes["corpus"] = list(map(traffic.add_placeholders, traffic.load_lookups(directory)))
    rewriters = {
        "no hints": build_rewriter(RDAP_MEDIA_TYPE),
        "jscontact": build_rewriter(ACCEPT_JSCONTACT),
        "jscard": build_rewriter(f"{RDAP_MEDIA_TYPE};exts_list=jscard"),
        "with repairs": build_rewriter(ACCEPT_JSCONTACT, config={"repair": {"enabled": True}}),
    }
    serials = itertools.count()
    for mix_name, lookups in mixes.items():
        microseconds = {name: [] for name in rewriters}
        for _ in range(options.rounds * 4):
            for name, rewrite in rewriters.items():
                inputs = [bodies.serialize(lookup, next(serials)) for lookup in lookups * 5]
                microseconds[name].append(time_per_call(rewrite, inputs, time.process_time) * 1e6)
        for name, samples in microseconds.items():
            print_result(f"{mix_name}, {name}: CPU us", samples)


def measure_memory_growth(testbed, options):
    """Measure how much a process grows over a million different contacts."""
    # It is a new process, because this one may have filled its caches already.
    growth = int(subprocess.check_output([sys.executable, "-m", __name__, "growth"]))
    print_result(f"growth over {_GROWTH_CONTACTS:,} contacts, MiB", [growth / 2**20], at_most=32)


def _print_memory_growth():
    """Fill every cache: each response has new contacts and a new path, and is served repeatedly."""
    rewrite = build_rewriter(ACCEPT_JSCONTACT)
    domain = bodies.build_domain()
    contacts = [
        {"vcardArray": ["vcard", [["fn", {}, "text", f"{number} {bodies.SERIAL_PLACEHOLDER}"]]]}
        for number in range(_CONTACTS_PER_RESPONSE)
    ]
    path = f"$.entities[0].vcardArray[1][?(@[0]=='x-{bodies.SERIAL_PLACEHOLDER}')]"
    domain |= {"entities": contacts, "redacted": [{"prePath": path}]}
    assert rewrite(bodies.serialize(domain)).count(b'"jscontact_card"') == len(contacts)
    before = read_memory_bytes(os.getpid(), "VmRSS")
    for serial in range(_GROWTH_CONTACTS // len(contacts)):
        body = bodies.serialize(domain, serial)
        for _ in range(3):  # The caches store only what recurs.
            rewrite(body)
    print(read_memory_bytes(os.getpid(), "VmHWM") - before)


def measure_lookups(testbed, options):
    """Compare a lookup through the middleware with a bare orjson load and dump of its body."""
    serials = itertools.count()
    plain, redacted = bodies.build_domain(), bodies.build_redacted_domain()
    repair_config = {"repair": {"enabled": True}}
    middleware_cases = {
        "no hints": (build_rewriter(RDAP_MEDIA_TYPE), plain),
        "jscontact": (build_rewriter(ACCEPT_JSCONTACT), plain),
        "jscard": (build_rewriter(f"{RDAP_MEDIA_TYPE};exts_list=jscard"), plain),
        "jscontact, redacted": (build_rewriter(ACCEPT_JSCONTACT), redacted),
        "jscontact, with repairs": (build_rewriter(ACCEPT_JSCONTACT, config=repair_config), plain),
        "empty object": (build_rewriter(RDAP_MEDIA_TYPE), _EMPTY_OBJECT),
    }
    for name, (rewrite, document) in middleware_cases.items():
        rewritten = rewrite(bodies.serialize(document))
        assert b"versioning_data" in rewritten
        assert (b"vcardArray" in rewritten) == (name == "no hints")

    cases = {"orjson": (lambda body: orjson.dumps(orjson.loads(body)), plain), **middleware_cases}
    seconds = {name: [] for name in cases}
    for _ in range(options.rounds * 10):
        for name, (function, document) in cases.items():
            inputs = [bodies.serialize(document, next(serials)) for _ in range(200)]
            seconds[name].append(time_per_call(function, inputs))
    print(", ".join(f"{name} {median(seconds[name]) * 1e6:.0f} us" for name in cases))

    for name, target in (("jscontact", None), ("jscard", None), ("no hints", 1.6)):
        ratios = compute_ratios(seconds[name], seconds["orjson"])
        print_result(f"{name} / orjson", ratios, at_most=target)
    ratios = compute_ratios(seconds["jscontact, with repairs"], seconds["jscontact"])
    print_result("repairs on / off", ratios, at_most=1.5)
    size_ratio = len(bodies.serialize(redacted)) / len(bodies.serialize(plain))
    ratios = compute_ratios(seconds["jscontact, redacted"], seconds["jscontact"])
    per_byte = [ratio / size_ratio for ratio in ratios]
    print_result("12 redacted entries / none, per byte", per_byte, at_most=1.3)


def measure_searches(testbed, options):
    """Check that the time and the memory for a search grow in proportion to its size."""
    rewrite = build_rewriter(ACCEPT_JSCONTACT, path=_SEARCH_PATH)
    large = bodies.build_search_body(15_000_000)
    assert rewrite(large).count(b'"jscontact_card"') == large.count(b'"vcardArray"')
    small_seconds, large_seconds = _time_searches(rewrite, 15_000_000, options.rounds)
    small_ms, large_ms = median(small_seconds) * 1000, median(large_seconds) * 1000
    print(f"1.5 MB in {small_ms:.0f} ms, 15 MB in {large_ms:.0f} ms")
    print_result("15 MB / 1.5 MB", compute_ratios(large_seconds, small_seconds), at_most=12)

    # Memory is measured in a new process, whose peak no earlier work has raised.
    body_path = testbed.directory / "search.json"
    body_path.write_bytes(large)
    peak_increase = int(subprocess.check_output([sys.executable, "-m", __name__, body_path]))
    print_result("peak memory / body", [peak_increase / len(large)], at_most=5)


def _print_peak_memory_increase(body_path):
    rewrite = build_rewriter(ACCEPT_JSCONTACT, path=_SEARCH_PATH)
    peak_before = read_memory_bytes(os.getpid(), "VmHWM")
    rewrite(body_path.read_bytes())
    print(read_memory_bytes(os.getpid(), "VmHWM") - peak_before)


def build_rewriter(accept, *, path="/domain/mill.example", config=None):
    """Build a function that passes a backend's body through the middleware, for one request."""
    backend_body = b""

    def backend(environ, start_response):
        headers = [("Content-Type", RDAP_MEDIA_TYPE), ("Content-Length", str(len(backend_body)))]
        start_response("200 OK", headers)
        return [backend_body]

    negotiator = Negotiator(backend, config)
    environ = create_environ(path, headers={"Accept": accept})

    def rewrite(body):
        nonlocal backend_body
        backend_body = body
        return negotiator(environ, lambda status, headers: None)[0]

    return rewrite


# Non-conforming responses


class _Defect(NamedTuple):
    """One way in which a backend's response can need special handling."""

    alter_body: Callable[[bytes], bytes] = bytes
    content_type: str = RDAP_MEDIA_TYPE
    content_encoding: str | None = None
    config: dict | None = None
    is_convertible: bool = True


def _compress_in_small_members(body):
    pieces = (body[start : start + 50] for start in range(0, len(body), 50))
    return b"".join(gzip.compress(piece, compresslevel=1) for piece in pieces)


_DEFECTS = {
    "wrong Content-Type": _Defect(content_type="text/html"),
    "control characters": _Defect(lambda body: body.replace(b"Oakby", b"Oak\nby")),
    "lone surrogates": _Defect(lambda body: body.replace(b"Oakby", rb"Oak\ud83d")),
    "not UTF-8": _Defect(lambda body: body.replace(b"Oakby", b"\xe5kby")),
    "escaped letters": _Defect(lambda body: body.replace(b"Oakby", rb"\u004f\u0061k")),
    "deflate with no header": _Defect(
        lambda body: zlib.compress(body, wbits=-15), content_encoding="deflate"
    ),
    "many gzip members": _Defect(_compress_in_small_members, content_encoding="gzip"),
    "truncated JSON": _Defect(lambda body: body[:-9], is_convertible=False),
    "under an access rule": _Defect(
        lambda body: body.replace(b'"status"', b'"acme_a"'),
        config={"extensions": {"acme": {"enabled": False}}},
    ),
}


def measure_non_conforming_responses(testbed, options):
    """Check that each tolerated defect takes about ten times as long at ten times the size."""
    logging.disable()
    for name, defect in _DEFECTS.items():
        rewrite = _build_defect_rewriter(defect)
        sample = defect.alter_body(bodies.build_search_body(400_000))
        assert (b'"jscard"' in rewrite(sample)) == defect.is_convertible
        small_seconds, large_seconds = _time_searches(
            rewrite, 4_000_000, options.rounds, defect.alter_body
        )
        ratios = compute_ratios(large_seconds, small_seconds)
        print_result(f"{name}: 4 MB / 0.4 MB", ratios, at_most=13)
    logging.disable(logging.NOTSET)


def _build_defect_rewriter(defect):
    """Build a function that passes a body through the middleware, with the defect's headers."""
    headers = [("Content-Type", defect.content_type)]
    if defect.content_encoding:
        headers.append(("Content-Encoding", defect.content_encoding))

    def backend(environ, start_response):
        start_response("200 OK", headers)
        return [environ["body"]]

    config = {"backend_charset": "cp1252", "internal_urls": [bodies.BASE_URL]}
    negotiator = Negotiator(backend, config | (defect.config or {}))
    environ = create_environ("/domains?jscard=1")
    return lambda body: negotiator(environ | {"body": body}, lambda status, headers: None)[0]


# Timing


def time_per_call(function, inputs, clock=time.perf_counter):
    """Call a function on each input, and return the average seconds."""
    start = clock()
    for argument in inputs:
        function(argument)
    return (clock() - start) / len(inputs)


def _time_searches(rewrite, size, rounds, alter_body=bytes):
    """Return the seconds for a search of a tenth of this size, and for a whole one, by round.

    Every search is new, because the cards of a repeated one would come from the cache.
    """
    small_seconds, large_seconds = [], []
    for _ in range(rounds):
        small_bodies = [alter_body(bodies.build_search_body(size // 10)) for _ in range(10)]
        small_seconds.append(time_per_call(rewrite, small_bodies))
        large_seconds.append(time_per_call(rewrite, [alter_body(bodies.build_search_body(size))]))
    return small_seconds, large_seconds


if __name__ == "__main__":
    if sys.argv[1] == "growth":
        _print_memory_growth()
    else:
        _print_peak_memory_increase(Path(sys.argv[1]))
