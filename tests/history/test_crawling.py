import gzip
import signal
import subprocess
import threading
import time
from email.utils import formatdate

import pytest

from rdap_negotiator.cli import archives, files
from rdap_negotiator.history.targets import targets_in
from tests.history.registry import (
    dated,
    exported,
    fill,
    history,
    names,
    network,
    still_there,
    write_lines,
)
from tests.support.processes import BIN
from tests.support.samples import domain, entity, help_response
from tests.support.sockets import wait_for

PATH = "/domain/oak.example"
RDAP_404 = ({"errorCode": 404}, 404)


def serve(backend, present, absent=RDAP_404, **members):
    def handle(handler):
        name = handler.target.rpartition("/")[2]
        if name == "help" and present:
            handler.reply(help_response())
        else:
            handler.reply(*((domain(ldhName=name, **members),) if name in present else absent))

    backend.handle = handle
    backend.requests.clear()


def crawl(database, backend, *arguments, status=0):
    flags = ["--backend", backend.url, "--rate", 100_000]
    return history(database, "crawl", *flags, *arguments, status=status)


def accept_exts(tmp_path, lines):
    (tmp_path / "list").write_text("\n".join(lines))
    return tmp_path / "list"


def asked(backend):
    return [each.target.removeprefix("/domain/") for each in backend.requests]


def read(text):
    found = targets_in("f", text.splitlines(keepends=True))
    return [it.where if it.fault else f"{it.kind}/{it.argument}" for it in found]


def test_crawl_waits_when_told_to_and_names_what_failed(registry, database, backend, tmp_path):
    answers = iter([(b"", 429, None, {"Retry-After": "0"}), (domain(),), (b"", 500), (b"", 404)])
    backend.handle = lambda handler: handler.reply(*next(answers))
    listed = tmp_path / "objects.txt"
    listed.write_text(
        f"# list\r\n{PATH}\r\n\r\nentity/A%2FB\r\nnonsense\r\nip/192.0.2.0/24\r\n", "utf-8-sig"
    )
    result = history(database, "crawl", "--backend", backend.url, "--rate", 100, listed, status=1)
    assert [each.target for each in backend.requests] == [
        PATH,
        PATH,
        "/entity/A%2FB",
        "/ip/192.0.2.0/24",
    ]
    assert [line.split(":")[1] for line in result.stderr.splitlines()] == ["4", "5"]
    assert len(registry.history(PATH)["records"]) == 1


@pytest.mark.parametrize(
    ("line", "lookup"),
    [
        ("Oak.Example.", "domain/oak.example"),
        (" bücher.example\t# a shop", "domain/xn--bcher-kva.example"),
        ('"oak.example",,', "domain/oak.example"),
        ("https://rdap.example/help/domain/oak.example?jscard=1#top", "domain/oak.example"),
        ("http://rdap.example/v1/ip/2001:db8::/32", "ip/2001:db8::/32"),
        ("rdap.example/entity/A%2FB", "entity/A/B"),
        ("entity/A B#1", "entity/A B#1"),
        ("192.0.2.0/24", "ip/192.0.2.0/24"),
        ("AS64500", "autnum/64500"),
        ("https://www.oak.example/", "f:1"),
        ("https://rdap.example/domains?name=a*", "f:1"),
        ("oak.example,2025-01-01", "f:1"),
        ("192.0.2.300", "f:1"),
        ("domain/a..b", "f:1"),
        ("Name", "f:1"),
    ],
)
def test_a_line_of_a_list(line, lookup):
    assert read(line) == [lookup]


ZONE = """\
; The zone
$TTL 1h
$ORIGIN example.
@   IN SOA ns.nic hostmaster.nic ( 1 ; the serial (a number)
ns  7200 900 1209600 3600 )
    IN NS ns.nic
oak 86400 IN NS ns1.oak
    NS ns2.oak
ns1.oak A 192.0.2.1
note TXT "; ( NS"
ELM.example. IN 1d DS 1 13 2 AB
    ns ns.nic
$INCLUDE more.zone
$ORIGIN co
ns NS ns.nic.example.
"""


@pytest.mark.parametrize(
    ("zone", "found"),
    [
        (ZONE, ["domain/oak.example", "domain/elm.example", "f:13", "domain/ns.co.example"]),
        (
            "example.\t9\tin\tsoa\ta. b. 1 2 3 4 5\nexample.\t9\tin\tns\ta.\n"
            "oak.example.\t9\tin\tns\ta.\noak.example.\t9\tin\trrsig\tns 8 2\n",
            ["domain/oak.example"],
        ),
        ("@ SOA a. b. 1 2 3 4 5\n NS a.\noak NS a.\nelm.example. NS ( a.", ["f:3", "f:4"]),
        (
            "$ORIGIN example.\n@ MX 10 mx\noak 9 IN NS ns\nelm NS\n",
            ["domain/oak.example", "f:4"],
        ),
    ],
    ids=["as written", "as transferred", "broken", "data named like its type"],
)
def test_a_zone_file_gives_its_delegations(zone, found):
    assert read(zone) == found


def test_each_outcome_is_counted(database, backend, tmp_path):
    fill(database, tmp_path, 4)
    first, second, third, fourth, fifth, _ = names(6)
    serve(backend, [first, fifth])
    plain = backend.handle
    special = {second: (domain(ldhName=second, status="b"),), third: (b"", 500)}
    backend.handle = lambda it: (
        it.reply(*special[name]) if (name := it.target[8:]) in special else plain(it)
    )
    (tmp_path / "list").write_bytes(gzip.compress("\n".join([*names(6), first.upper()]).encode()))
    summary = "6 objects, 3 changes, 1 failed; 3 found, 2 changed, 1 gone, 1 absent"
    before = exported(database)
    result = crawl(database, backend, "--dry-run", tmp_path / "list", status=1)
    assert result.stdout == f"{summary} (dry run: nothing was changed)\n"
    assert exported(database) == before
    assert crawl(database, backend, tmp_path / "list", status=1).stdout == f"{summary}\n"
    assert set(names(5)) - set(still_there(database)) == {fourth}


@pytest.mark.parametrize("known", [0, 8])
def test_a_wrong_path_closes_nothing_and_fails(sqlite, backend, tmp_path, known):
    fill(sqlite, tmp_path, known)
    serve(backend, [], (b"<h1>Not Found</h1>", 404, "text/html"))
    result = crawl(sqlite, backend, accept_exts(tmp_path, names(8)), status=1)
    assert result.stdout.startswith("8 objects, 0 changes, 8 failed")
    assert still_there(sqlite) == names(known)


def test_empty_404s_of_a_working_backend_close_records(sqlite, backend, tmp_path):
    fill(sqlite, tmp_path, 4)
    serve(backend, names(2), (b"", 404))
    assert "2 gone, 1 absent" in crawl(sqlite, backend, accept_exts(tmp_path, names(5))).stdout
    assert still_there(sqlite) == names(2)


@pytest.mark.parametrize("listed", [20, 200], ids=["of the list", "of what is known"])
def test_a_run_that_would_close_a_large_share_stops_and_says_how_to_go_on(
    database, backend, tmp_path, listed
):
    fill(database, tmp_path, 20)
    serve(backend, names(10))
    path = accept_exts(tmp_path, names(listed))
    result = crawl(database, backend, "--concurrency", 4, path, status=1)
    assert "none was closed" in result.stderr
    assert still_there(database) == names(20)
    assert "10 gone" in crawl(database, backend, result.stderr.split()[-1], path).stdout
    assert still_there(database) == names(10)


def test_known_objects_are_looked_at_longest_unseen_first(database, backend, tmp_path):
    first, second, third, gone = names(4)
    records = [dated(n, domain(ldhName=it)) for n, it in ((3, first), (4, second), (2, third))]
    history(database, "import", write_lines(tmp_path / "dump", records))
    history(database, "import", write_lines(tmp_path / "dump", [dated(1, domain(ldhName=gone), 2)]))
    serve(backend, names(4))
    crawl(database, backend, accept_exts(tmp_path, [first]))
    serve(backend, names(4))
    assert "4 found, 1 changed" in crawl(database, backend, "--known").stdout
    assert asked(backend) == [third, second, first, gone]


def test_known_objects_of_every_class_are_asked_for_by_their_own_names(sqlite, backend, tmp_path):
    found = {
        "/entity/Ab%2F1": entity(handle="Ab/1"),
        "/ip/192.0.2.0/25": network("192.0.2.0", "192.0.2.129"),
        "/autnum/64496": {"objectClassName": "autnum", "startAutnum": 64496, "endAutnum": 64511},
        "/nameserver/ns.example": {"objectClassName": "nameserver", "ldhName": "NS.example."},
    }
    history(
        sqlite, "import", write_lines(tmp_path / "dump", [dated(1, it) for it in found.values()])
    )
    backend.handle = lambda handler: handler.reply(found[handler.target])
    assert "0 failed; 4 found, 0 changed" in crawl(sqlite, backend, "--known").stdout


def test_fetches_run_side_by_side_up_to_the_concurrency(sqlite, backend, tmp_path):
    serve(backend, names(32))
    plain, together = backend.handle, threading.Barrier(8, timeout=20)
    backend.handle = lambda handler: (together.wait(), plain(handler))
    flags = ["--backend", backend.url, "--concurrency", 8]
    history(sqlite, "crawl", *flags, accept_exts(tmp_path, names(32)))
    assert still_there(sqlite) == names(32)
    assert len({each.connection for each in backend.requests}) == 8


@pytest.mark.parametrize(("code", "as_date"), [(429, False), (503, True)])
def test_no_fetch_comes_before_retry_after(sqlite, backend, tmp_path, code, as_date):
    serve(backend, names(3))
    plain, times, allowed = backend.handle, [], []

    def handle(handler):
        times.append(time.time())
        if allowed:
            return plain(handler)
        allowed.append(int(time.time()) + 2 if as_date else time.time() + 1)
        value = formatdate(allowed[0], usegmt=True) if as_date else "1"
        return handler.reply(b"", code, headers={"Retry-After": value})

    backend.handle = handle
    assert "3 found" in crawl(sqlite, backend, accept_exts(tmp_path, names(3))).stdout
    assert times[1] >= allowed[0]


def test_a_very_long_pause_ends_the_run_for_now(sqlite, backend, tmp_path):
    backend.respond_with(b"", 429, headers={"Retry-After": "86400"})
    result = crawl(sqlite, backend, accept_exts(tmp_path, names(3)), status=1)
    assert ("86400 seconds" in result.stderr, len(backend.requests)) == (True, 1)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL], ids=lambda it: it.name)
def test_an_interrupted_crawl_goes_on_and_the_next_starts_over(database, backend, tmp_path, number):
    fill(database, tmp_path, 1)
    gone, *present = names(12)
    serve(backend, present)
    plain, release = backend.handle, threading.Event()
    backend.handle = lambda it: (it.target.endswith(present[5]) and release.wait(30), plain(it))
    path = accept_exts(tmp_path, names(12))
    command = [BIN / "rdap-negotiator", "history", "crawl", "--database", database, path]
    with subprocess.Popen([*command, "--backend", backend.url, "--rate", "50"]) as process:
        wait_for(lambda: len(backend.requests) == 7 and present[4] in still_there(database))
        time.sleep(0.3)  # The bookmark is saved just after the records.
        process.send_signal(number)
        time.sleep(0.1)
        release.set()
    assert process.returncode != 0

    serve(backend, present)
    crawl(database, backend, path)
    assert asked(backend) == (present[6:] if number == signal.SIGINT else [gone, *present[5:]])
    assert still_there(database) == present
    serve(backend, present)
    crawl(database, backend, path)
    assert asked(backend) == names(12)


def test_a_slash_after_a_lookup_is_no_part_of_the_name():
    assert read("domain/oak.example/\nentity/A%2F") == ["domain/oak.example", "entity/A/"]


def test_an_endless_line_is_named_briefly_and_not_held(sqlite, backend, tmp_path):
    serve(backend, ["oak.example"])
    listed = accept_exts(tmp_path, ["x" * 20_000_000, "oak.example"])
    (longest,) = (max(map(len, files.lines_in(it, 1000))) for it in archives.files_in(str(listed)))
    assert longest < 200_000
    result = crawl(sqlite, backend, listed, status=1)
    assert (len(result.stderr) < 300, still_there(sqlite)) == (True, ["oak.example"])


def test_a_resumed_crawl_that_finds_nothing_closes_nothing(sqlite, backend, tmp_path):
    fill(sqlite, tmp_path, 60)
    listed = accept_exts(tmp_path, names(60))
    serve(backend, names(50), (b"", 429, None, {"Retry-After": "9999"}))
    assert "50 found" in crawl(sqlite, backend, listed, status=1).stdout
    serve(backend, [])
    assert "--close-many" in crawl(sqlite, backend, listed, status=1).stderr
    assert still_there(sqlite) == names(60)
