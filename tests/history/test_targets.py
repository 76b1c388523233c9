"""The parsers of crawl lists and zone files. test_crawl.py tests them through the command."""

import tracemalloc

from rdap_negotiator.history.targets import parse_targets


def test_a_chain_of_relative_origins_does_not_grow_without_limit():
    lines = [f"$ORIGIN {'a' * 60}"] * 5000 + ["oak NS ns1", "$ORIGIN example.", "elm NS ns1"]
    tracemalloc.start()
    try:
        too_long, valid = parse_targets("zone", lines)
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert (bool(too_long.error), valid.argument) == (True, "elm.example")
    assert peak_bytes < 300_000
