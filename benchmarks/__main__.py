"""Run the benchmarks. For example: make bench ARGS='realistic --rounds 3'"""

import argparse
import os
import platform
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import rdap_negotiator
from benchmarks import gtld, history, middleware, overload, servers
from benchmarks.testbed import Testbed

CASES = {
    "realistic": servers.measure_realistic_lookups,
    "unique": servers.measure_unique_lookups,
    "corpus": servers.measure_corpus,
    "mix-cpu": middleware.measure_mix,
    "growth": middleware.measure_memory_growth,
    "two-workers": servers.measure_two_workers,
    "profile": servers.measure_cpu_breakdown,
    "slow-backend": servers.measure_slow_backend,
    "overload": overload.measure_overload,
    "idle": servers.measure_idle_connections,
    "large-searches": servers.measure_large_searches,
    "middleware": middleware.measure_lookups,
    "gtld": gtld.measure_profile_pass,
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
    parser.add_argument("--rounds", type=int, default=5, help="rounds to take the median of")
    parser.add_argument("--seconds", type=int, default=2, help="seconds of load in each round")
    parser.add_argument("--full", action="store_true", help="run the history cases at full size")
    parser.add_argument(
        "--checkout", type=_parse_checkout, metavar="DIR", help="measure this checkout's package"
    )
    parser.add_argument(
        "--baseline",
        type=_parse_checkout,
        metavar="DIR",
        help="in realistic, unique and corpus, measure this checkout too, in the same rounds",
    )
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


def _parse_checkout(text):
    checkout = Path(text).resolve()
    if not (checkout / "rdap_negotiator" / "__init__.py").is_file():
        raise argparse.ArgumentTypeError(f"{text} does not contain the package rdap_negotiator")
    return checkout


def rerun_with_package(package):
    """Run this command again with another copy of the package, and return its exit status."""
    # The checkout itself stays off the module path, because it has benchmarks of its own.
    with tempfile.TemporaryDirectory(prefix="rdap-bench-") as directory:
        Path(directory, package.name).symlink_to(package)
        module_path = os.pathsep.join([directory, str(Path(__file__).parents[1])])
        environment = os.environ | {"PYTHONPATH": module_path, "PYTHONSAFEPATH": "1"}
        return subprocess.call([sys.executable, "-m", "benchmarks", *sys.argv[1:]], env=environment)


def describe_machine():
    """Name the CPU and the interpreter. Builds of one Python version differ much in speed."""
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    cpu = model[1] if model else platform.machine()
    return f"{cpu}; Python {platform.python_version()} at {Path(sys.executable).resolve()}"


def main():
    options = parse_options()
    package = Path(rdap_negotiator.__file__).parent.resolve()
    if options.checkout and (wanted := (options.checkout / package.name).resolve()) != package:
        sys.exit(rerun_with_package(wanted))
    print(f"{describe_machine()}; measuring {package}")
    for name in options.cases or CASES:
        print(f"\n== {name}", flush=True)
        with (
            tempfile.TemporaryDirectory(prefix="rdap-bench-") as directory,
            Testbed(directory) as testbed,
        ):
            CASES[name](testbed, options)


if __name__ == "__main__":
    main()
