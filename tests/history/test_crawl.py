"""`history crawl`, and the lists and zone files that it reads."""

import gzip
import signal
import subprocess
import threading
import time
from email.utils import formatdate

import pytest

from rdap_negotiator.cli import files
from rdap_negotiator.cli.files import open_files
from rdap_negotiator.history.targets import parse_targets
from tests.history.support import (
    dated_record,
    domain_names,
    import_domains,
    list_current_domains,
    network,
    read_export,
    run_history,
    write_lines,
)
from tests.support.processes import BIN
from tests.support.samples import domain, entity, help_response
from tests.support.sockets import wait_for

PATH = "/domain/oak.example"
RDAP_404 = ({"errorCode": 404}, 404)


def serve_domains(backend, present, absent=RDAP_404, **members):
    def handle(handler):
        name = handler.target.rpartition("/")[2]
        if name == "help" and present:
            handler.reply(help_response())
        else:
            handler.reply(*((domain(ldhName=name, **members),) if name in present else absent))

    backend.handle = handle
    backend.requests.clear()


def run_crawl(database, backend, *arguments, status=0):
    flags = ["--backend", backend.url, "--rate", 100_000]
    return run_history(database, "crawl", *flags, *arguments, status=status)


def write_list(tmp_path, lines):
    (tmp_path / "list").write_text("\n".join(lines))
    return tmp_path / "list"


def list_requested_names(backend):
    return [request.target.removeprefix("/domain/") for request in backend.requests]


def parse_list(text):
    targets = parse_targets("f", text.splitlines(keepends=True))
    return [
        target.location if target.error else f"{target.kind}/{target.argument}"
        for target in targets
    ]


def test_a_crawl_retries_after_a_429_and_reports_what_failed(registry, database, backend, tmp_path):
    responses = iter([(b"", 429, None, {"Retry-After": "0"}), (domain(),), (b"", 500), (b"", 404)])
    backend.handle = lambda handler: handler.reply(*next(responses))
    path = tmp_path / "objects.txt"
    path.write_text(
        f"# list\r\n{PATH}\r\n\r\nentity/A%2FB\r\nnonsense\r\nip/192.0.2.0/24\r\n", "utf-8-sig"
    )
    result = run_history(database, "crawl", "--backend", backend.url, "--rate", 100, path, status=1)
    assert [request.target for request in backend.requests] == [
        PATH,
        PATH,
        "/entity/A%2FB",
        "/ip/192.0.2.0/24",
    ]
    assert [line.split(":")[1] for line in result.stderr.splitlines()] == ["4", "5"]
    assert len(registry.get_history(PATH)["records"]) == 1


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
def test_a_line_of_a_list_is_parsed(line, lookup):
    assert parse_list(line) == [lookup]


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
    ("zone", "expected"),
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
def test_a_zone_file_gives_its_delegations(zone, expected):
    assert parse_list(zone) == expected


def test_each_outcome_is_counted(database, backend, tmp_path):
    import_domains(database, tmp_path, 4)
    first, second, third, fourth, fifth, _ = domain_names(6)
    serve_domains(backend, [first, fifth])
    default_handler = backend.handle
    overrides = {second: (domain(ldhName=second, status="b"),), third: (b"", 500)}
    backend.handle = lambda handler: (
        handler.reply(*overrides[name])
        if (name := handler.target[8:]) in overrides
        else default_handler(handler)
    )
    (tmp_path / "list").write_bytes(
        gzip.compress("\n".join([*domain_names(6), first.upper()]).encode())
    )
    summary = "6 objects, 3 changes, 1 failed; 3 found, 2 changed, 1 gone, 1 absent"
    before = read_export(database)
    result = run_crawl(database, backend, "--dry-run", tmp_path / "list", status=1)
    assert result.stdout == f"{summary} (dry run: nothing was changed)\n"
    assert read_export(database) == before
    assert run_crawl(database, backend, tmp_path / "list", status=1).stdout == f"{summary}\n"
    assert set(domain_names(5)) - set(list_current_domains(database)) == {fourth}


@pytest.mark.parametrize("known", [0, 8])
def test_a_wrong_path_closes_nothing_and_fails(sqlite_url, backend, tmp_path, known):
    import_domains(sqlite_url, tmp_path, known)
    serve_domains(backend, [], (b"<h1>Not Found</h1>", 404, "text/html"))
    result = run_crawl(sqlite_url, backend, write_list(tmp_path, domain_names(8)), status=1)
    assert result.stdout.startswith("8 objects, 0 changes, 8 failed")
    assert list_current_domains(sqlite_url) == domain_names(known)


def test_empty_404s_of_a_working_backend_close_records(sqlite_url, backend, tmp_path):
    import_domains(sqlite_url, tmp_path, 4)
    serve_domains(backend, domain_names(2), (b"", 404))
    assert (
        "2 gone, 1 absent"
        in run_crawl(sqlite_url, backend, write_list(tmp_path, domain_names(5))).stdout
    )
    assert list_current_domains(sqlite_url) == domain_names(2)


@pytest.mark.parametrize("list_length", [20, 200], ids=["of the list", "of what is known"])
def test_a_run_that_would_close_too_many_records_stops_and_names_the_flag(
    database, backend, tmp_path, list_length
):
    import_domains(database, tmp_path, 20)
    serve_domains(backend, domain_names(10))
    path = write_list(tmp_path, domain_names(list_length))
    result = run_crawl(database, backend, "--concurrency", 4, path, status=1)
    assert "none was closed" in result.stderr
    assert list_current_domains(database) == domain_names(20)
    assert "10 gone" in run_crawl(database, backend, result.stderr.split()[-1], path).stdout
    assert list_current_domains(database) == domain_names(10)


def test_known_objects_are_fetched_least_recently_seen_first(database, backend, tmp_path):
    first, second, third, gone = domain_names(4)
    records = [
        dated_record(n, domain(ldhName=name)) for n, name in ((3, first), (4, second), (2, third))
    ]
    run_history(database, "import", write_lines(tmp_path / "dump", records))
    run_history(
        database,
        "import",
        write_lines(tmp_path / "dump", [dated_record(1, domain(ldhName=gone), 2)]),
    )
    serve_domains(backend, domain_names(4))
    run_crawl(database, backend, write_list(tmp_path, [first]))
    serve_domains(backend, domain_names(4))
    assert "4 found, 1 changed" in run_crawl(database, backend, "--known").stdout
    assert list_requested_names(backend) == [third, second, first, gone]


def test_known_objects_of_every_class_are_fetched_by_their_own_names(sqlite_url, backend, tmp_path):
    documents = {
        "/entity/Ab%2F1": entity(handle="Ab/1"),
        "/ip/192.0.2.0/25": network("192.0.2.0", "192.0.2.129"),
        "/autnum/64496": {"objectClassName": "autnum", "startAutnum": 64496, "endAutnum": 64511},
        "/nameserver/ns.example": {"objectClassName": "nameserver", "ldhName": "NS.example."},
    }
    run_history(
        sqlite_url,
        "import",
        write_lines(
            tmp_path / "dump", [dated_record(1, document) for document in documents.values()]
        ),
    )
    backend.handle = lambda handler: handler.reply(documents[handler.target])
    assert "0 failed; 4 found, 0 changed" in run_crawl(sqlite_url, backend, "--known").stdout


def test_fetches_run_in_parallel_up_to_the_concurrency(sqlite_url, backend, tmp_path):
    serve_domains(backend, domain_names(32))
    default_handler, barrier = backend.handle, threading.Barrier(8, timeout=20)
    backend.handle = lambda handler: (barrier.wait(), default_handler(handler))
    flags = ["--backend", backend.url, "--concurrency", 8]
    run_history(sqlite_url, "crawl", *flags, write_list(tmp_path, domain_names(32)))
    assert list_current_domains(sqlite_url) == domain_names(32)
    assert len({request.connection for request in backend.requests}) == 8


@pytest.mark.parametrize(("code", "as_date"), [(429, False), (503, True)])
@pytest.mark.slow
def test_no_fetch_comes_before_retry_after(sqlite_url, backend, tmp_path, code, as_date):
    serve_domains(backend, domain_names(3))
    default_handler, times, allowed = backend.handle, [], []

    def handle(handler):
        times.append(time.time())
        if allowed:
            return default_handler(handler)
        allowed.append(int(time.time()) + 2 if as_date else time.time() + 1)
        value = formatdate(allowed[0], usegmt=True) if as_date else "1"
        return handler.reply(b"", code, headers={"Retry-After": value})

    backend.handle = handle
    assert "3 found" in run_crawl(sqlite_url, backend, write_list(tmp_path, domain_names(3))).stdout
    assert times[1] >= allowed[0]


def test_a_very_long_retry_after_ends_the_run(sqlite_url, backend, tmp_path):
    backend.respond_with(b"", 429, headers={"Retry-After": "86400"})
    result = run_crawl(sqlite_url, backend, write_list(tmp_path, domain_names(3)), status=1)
    assert ("86400 seconds" in result.stderr, len(backend.requests)) == (True, 1)


@pytest.mark.parametrize(
    "signal_number", [signal.SIGINT, signal.SIGKILL], ids=["SIGINT", "SIGKILL"]
)
@pytest.mark.slow
def test_an_interrupted_crawl_resumes_and_the_next_starts_over(
    database, backend, tmp_path, signal_number
):
    import_domains(database, tmp_path, 1)
    gone, *present = domain_names(12)
    serve_domains(backend, present)
    default_handler, release = backend.handle, threading.Event()
    backend.handle = lambda handler: (
        handler.target.endswith(present[5]) and release.wait(30),
        default_handler(handler),
    )
    path = write_list(tmp_path, domain_names(12))
    command = [BIN / "rdap-negotiator", "history", "crawl", "--database", database, path]
    with subprocess.Popen([*command, "--backend", backend.url, "--rate", "50"]) as process:
        wait_for(
            lambda: len(backend.requests) == 7 and present[4] in list_current_domains(database)
        )
        time.sleep(0.3)  # The checkpoint is saved just after the records.
        process.send_signal(signal_number)
        time.sleep(0.1)
        release.set()
    assert process.returncode != 0

    serve_domains(backend, present)
    run_crawl(database, backend, path)
    assert list_requested_names(backend) == (
        present[6:] if signal_number == signal.SIGINT else [gone, *present[5:]]
    )
    assert list_current_domains(database) == present
    serve_domains(backend, present)
    run_crawl(database, backend, path)
    assert list_requested_names(backend) == domain_names(12)


def test_a_trailing_slash_is_not_part_of_the_name():
    assert parse_list("domain/oak.example/\nentity/A%2F") == ["domain/oak.example", "entity/A/"]


def test_a_huge_line_is_reported_briefly_and_not_kept_in_memory(sqlite_url, backend, tmp_path):
    serve_domains(backend, ["oak.example"])
    path = write_list(tmp_path, ["x" * 20_000_000, "oak.example"])
    (longest,) = (max(map(len, files.read_lines(file, 1000))) for file in open_files(str(path)))
    assert longest < 200_000
    result = run_crawl(sqlite_url, backend, path, status=1)
    assert (len(result.stderr) < 300, list_current_domains(sqlite_url)) == (True, ["oak.example"])


def test_a_resumed_crawl_that_finds_nothing_closes_nothing(sqlite_url, backend, tmp_path):
    import_domains(sqlite_url, tmp_path, 60)
    path = write_list(tmp_path, domain_names(60))
    serve_domains(backend, domain_names(50), (b"", 429, None, {"Retry-After": "9999"}))
    assert "50 found" in run_crawl(sqlite_url, backend, path, status=1).stdout
    serve_domains(backend, [])
    assert "--close-many" in run_crawl(sqlite_url, backend, path, status=1).stderr
    assert list_current_domains(sqlite_url) == domain_names(60)


def test_the_names_that_a_checkpoints_digest_is_made_of_do_not_change():
    targets = parse_targets("f", ["Oak.Example\n", "größe\n"])
    assert [target.build_unique_name() for target in targets] == [
        "domain/oak.example",
        "Target(where='f:2', text='gr\\xf6\\xdfe', kind='', argument='',"
        " fault='That is no domain name, RDAP URL or lookup such as entity/HANDLE.')",
    ]
