"""History queries on a journal of 100,000 records and on one of a million."""

import ipaddress
import random
from statistics import median

from werkzeug.test import create_environ

from benchmarks.in_process import seconds_each
from benchmarks.reporting import divided, ratio
from rdap_negotiator import Negotiator
from rdap_negotiator.history.journal import Journal
from rdap_negotiator.history.sightings import sighting_of

SIZES = (100_000, 1_000_000)
RECORDS_EACH = 2
BATCH = 100


def address(number):
    return ipaddress.IPv4Address(0x10000000 + number * 256)


def fill(url, records):
    """Half domains, and half /24 networks under /16 parents."""
    journal, count = Journal(url, timeout=300), records // RECORDS_EACH // 2
    for start in range(0, count, BATCH):
        documents = []
        for number in range(start, start + BATCH):
            last = address(number + (256 if number % 256 == 0 else 1)) - 1
            documents.append({"objectClassName": "domain", "ldhName": f"d{number}.example"})
            documents.append({"startAddress": str(address(number)), "endAddress": str(last)})
        journal.add(
            [
                sighting_of(each | {"status": [str(n)]}, n * 1000)
                for each in documents
                for n in range(RECORDS_EACH)
            ]
        )
    assert journal.count_objects() * RECORDS_EACH == records
    journal.database.close()
    return count


def asker(url):
    negotiator = Negotiator(None, {"history": {"database": url, "queries_per_minute": 10**9}})

    def ask(environ):
        assert b'"applicableUntil"' in negotiator(environ, lambda status, headers: None)[0]

    return ask


def queries(rig, options):
    urls = options.databases or [f"sqlite:///{rig.folder}/{size}.db" for size in SIZES]
    journals = [(asker(url), fill(url, size)) for url, size in zip(urls, SIZES, strict=True)]
    chance = random.Random(1)
    for kind, name in (("domain", "d{}.example".format), ("ip", address)):
        times = [[], []]
        for _ in range(options.rounds):
            for (ask, count), its_times in zip(journals, times, strict=True):
                paths = [f"/history/{kind}/{name(chance.randrange(count))}" for _ in range(300)]
                its_times.append(seconds_each(ask, [create_environ(path) for path in paths]))
        print(f"{kind}: {median(times[0]) * 1000:.2f} ms, and {median(times[1]) * 1000:.2f} ms")
        ratio(f"{kind} query: a million / 100,000", divided(times[1], times[0]), 2, at_most=True)
