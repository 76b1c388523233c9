"""Run the benchmarks. For example: make bench ARGS='converting --rounds 3'"""

import argparse
import platform
import re
import sys
import tempfile
from pathlib import Path

from benchmarks import history, middleware, servers
from benchmarks.testbed import Testbed

CASES = {
    "converting": servers.measure_conversion,
    "two-workers": servers.measure_two_workers,
    "corpus": servers.measure_corpus,
    "profile": servers.measure_cpu_breakdown,
    "slow-backend": servers.measure_slow_backend,
    "idle": servers.measure_idle_connections,
    "large-searches": servers.measure_large_searches,
    "middleware": middleware.measure_lookups,
    "searches": middleware.measure_searches,
    "non-conforming": middleware.measure_non_conforming_responses,
    "accepts": servers.measure_unique_accept_headers,
    "journal-on": servers.measure_journal_overhead,
    "import": history.measure_import,
    "crawl": history.measure_crawl,
    "journal-size": history.measure_queries,
}


def parse_options():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)} (default: all)")
    parser.add_argument("--rounds", type=int, default=7, help="rounds to take the median of")
    parser.add_argument("--seconds", type=int, default=5, help="seconds of load in each round")
    parser.add_argument(
        "--databases",
        nargs=2,
        metavar="URL",
        help="two empty databases for journal-size (default: SQLite files)",
    )
    options = parser.parse_args()
    if unknown_cases := set(options.cases) - CASES.keys():
        parser.error(f"no such case: {', '.join(unknown_cases)}")
    return options


def describe_machine():
    """Name the CPU and the interpreter. Builds of one Python version differ much in speed."""
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    cpu = model[1] if model else platform.machine()
    return f"{cpu}; Python {platform.python_version()} at {Path(sys.executable).resolve()}"


def main():
    options = parse_options()
    print(describe_machine())
    for name in options.cases or CASES:
        print(f"\n== {name}", flush=True)
        with (
            tempfile.TemporaryDirectory(prefix="rdap-bench-") as directory,
            Testbed(directory) as testbed,
        ):
            CASES[name](testbed, options)


if __name__ == "__main__":
    main()
