"""The commands import, export, prune and status."""

import gzip
import json
import random
import re

import pytest

from tests.history.support import (
    FakeRegistry,
    dated_record,
    day,
    domain_names,
    import_domains,
    list_current_domains,
    network,
    read_export,
    run_history,
    summarize_records,
    write_lines,
)
from tests.support.samples import CORPUS, domain, entity, needs_corpus

PATH = "/domain/oak.example"


@pytest.mark.parametrize("seed", range(3))
def test_importing_in_any_order_and_twice_gives_the_same_records(
    registry, database, tmp_path, seed
):
    dumps = [
        write_lines(tmp_path / f"dump-2025-01-0{n}.jsonl", [domain(status=status)])
        for n, status in enumerate("aabaac", 1)
    ]
    random.Random(seed).shuffle(dumps)
    for dump in dumps:
        run_history(database, "import", dump)
    assert run_history(database, "import", *dumps).stdout == "0 added, 6 known, 0 refused\n"
    assert summarize_records(registry.get_history(PATH)) == [
        (day(1), day(3), "a"),
        (day(3), day(4), "b"),
        (day(4), day(6), "a"),
        (day(6), None, "c"),
    ]


def test_a_bad_line_is_reported_and_the_rest_is_imported(registry, database, tmp_path):
    lines = [
        dated_record(1, domain(status="a")),
        dated_record(1, domain(status="b")),
        domain(),
        dated_record(2, {"handle": "A"}),
        dated_record(3, domain(), 3),
        dated_record(4, domain(status="c")),
    ]
    dump = write_lines(tmp_path / "dump.jsonl", lines)
    dump.write_bytes(b'{"broken\n' + dump.read_bytes() + b'{"a": "\xff"}\n')
    result = run_history(database, "import", dump, status=1)
    assert sorted(int(line.split(":")[1]) for line in result.stderr.splitlines()) == [
        1,
        3,
        4,
        5,
        6,
        8,
    ]
    assert summarize_records(registry.get_history(PATH)) == [
        (day(1), day(4), "a"),
        (day(4), None, "c"),
    ]


@pytest.mark.parametrize(
    "content",
    [
        json.dumps(domain(), indent=2).encode("utf-8-sig"),
        json.dumps([domain()], indent=2).replace("\n", "\r\n").encode("utf-16"),
        gzip.compress(json.dumps({"domainSearchResults": [domain()]}).encode()),
    ],
    ids=range(3),
)
def test_dumps_in_any_encoding_and_shape_are_imported(registry, database, tmp_path, content):
    (tmp_path / "dump").write_bytes(content)
    run_history(database, "import", "--date", "2025-01-05", tmp_path / "dump")
    assert summarize_records(registry.get_history(PATH), "ldhName") == [
        (day(5), None, "oak.example")
    ]


def test_export_then_import_gives_the_same_responses(registry, database, new_database, tmp_path):
    for number, state in enumerate(
        [domain("cidr0", status=2**70), domain(), 404, domain(), 404], 1
    ):
        registry.look_up_on_day(number, PATH, state)
        registry.look_up_on_day(
            number, "/ip/192.0.2.1", network("192.0.2.0", "192.0.2.9", status=number)
        )
    export_text = run_history(database, "export").stdout
    (tmp_path / "export").write_text("".join(reversed(export_text.splitlines(keepends=True))))
    copy = new_database()
    run_history(copy, "import", tmp_path / "export")
    assert run_history(copy, "export").stdout == export_text
    for path in (PATH, "/ip/192.0.2.0/24"):
        assert FakeRegistry(copy).get_history(path) == registry.get_history(path)


@needs_corpus
def test_a_real_history_response_is_imported(registry, database):
    run_history(database, "import", CORPUS / "history-046.json")
    sent = json.loads((CORPUS / "history-046.json").read_bytes())["records"]
    served = registry.get_history("/ip/0.0.0.0/0")["records"]
    for record in sent:
        moment, content = record["applicableFrom"], record["content"]
        assert any(
            candidate["applicableFrom"] <= moment < candidate.get("applicableUntil", "9")
            and candidate["content"] == content
            for candidate in served
        )


def test_an_imported_object_is_closed_by_a_404(registry, database, tmp_path):
    run_history(database, "import", write_lines(tmp_path / "dump", [dated_record(1, domain())]))
    registry.look_up_on_day(2, "/junk" + PATH, 404)
    registry.look_up_on_day(3, PATH, 404)
    assert summarize_records(registry.get_history(PATH)) == [(day(1), day(3), None)]


def test_prune_erases_what_had_ended_and_nothing_else(registry, database, tmp_path):
    records = [
        dated_record(1, domain(status="a")),
        dated_record(2, domain(status="b")),
        dated_record(3, domain(status="b")),
        dated_record(6, domain(status="a")),
        dated_record(1, entity(), 5),
    ]
    run_history(database, "import", write_lines(tmp_path / "dump", records))
    assert run_history(database, "prune", "--before", day(5)).stdout == "2 records erased\n"
    assert summarize_records(registry.get_history(PATH)) == [
        (day(2), day(6), "b"),
        (day(6), None, "a"),
    ]
    assert registry.get("/history/entity/E-1").status_code == 404


def import_complete_dump(database, tmp_path, ldh_names, *flags, status=0):
    dump = write_lines(tmp_path / "all-2025-01-05", [domain(ldhName=name) for name in ldh_names])
    return run_history(database, "import", "--complete", "domain", *flags, dump, status=status)


def test_a_complete_dump_closes_the_rest_of_its_class_at_its_date(database, tmp_path):
    import_domains(database, tmp_path, 3)
    others = [dated_record(1, entity()), dated_record(6, domain(ldhName="later.example"))]
    run_history(database, "import", write_lines(tmp_path / "dump", others))
    assert import_complete_dump(database, tmp_path, domain_names(2)).stdout.endswith(
        "0 refused, 1 closed\n"
    )
    assert [line.get("applicableUntil") for line in read_export(database)] == [
        None,
        None,
        day(5),
        None,
        None,
    ]
    assert import_complete_dump(database, tmp_path, domain_names(2)).stdout.endswith(
        "0 refused, 0 closed\n"
    )


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        ("{broken\n", "something was refused"),
        ("", "something was refused"),
        (json.dumps(dated_record(4, domain())), "several dates"),
    ],
    ids=["a bad line", "an empty part", "two dumps"],
)
def test_a_doubtful_dump_closes_nothing(sqlite_url, tmp_path, other, cause):
    import_domains(sqlite_url, tmp_path, 3)
    (tmp_path / "other").write_text(other)
    result = import_complete_dump(
        sqlite_url, tmp_path, domain_names(2), "--close-many", tmp_path / "other", status=1
    )
    assert cause in result.stderr
    assert set(domain_names(3)) <= set(list_current_domains(sqlite_url))


def test_a_dump_of_another_class_closes_nothing(sqlite_url, tmp_path):
    import_domains(sqlite_url, tmp_path, 2)
    dump = write_lines(tmp_path / "dump", [dated_record(2, entity())])
    assert (
        "has none of this class"
        in run_history(sqlite_url, "import", "--complete", "domain", dump, status=1).stderr
    )
    assert list_current_domains(sqlite_url) == domain_names(2)


def test_half_a_dump_closes_nothing_without_close_many(sqlite_url, tmp_path):
    import_domains(sqlite_url, tmp_path, 20)
    result = import_complete_dump(sqlite_url, tmp_path, domain_names(10), status=1)
    assert result.stdout == "10 added, 0 known, 0 refused, 0 closed\n"
    assert ("10 of 20" in result.stderr, list_current_domains(sqlite_url)) == (
        True,
        domain_names(20),
    )
    import_complete_dump(sqlite_url, tmp_path, domain_names(10), result.stderr.split()[-1])
    assert list_current_domains(sqlite_url) == domain_names(10)


@pytest.mark.parametrize(
    "command",
    ["forget entity/E-1", "prune --before 2025-01-09", "import --complete domain {dump}"],
)
def test_a_dry_run_prints_the_real_summary_and_changes_nothing(database, tmp_path, command):
    import_domains(database, tmp_path, 3)
    run_history(database, "import", write_lines(tmp_path / "dump", [dated_record(1, domain(), 2)]))
    arguments = command.format(
        dump=write_lines(tmp_path / "dump", [dated_record(3, domain())])
    ).split()
    before = read_export(database)
    dry_run_output = run_history(database, *arguments, "--dry-run").stdout
    assert read_export(database) == before
    assert (
        dry_run_output
        == run_history(database, *arguments).stdout[:-1] + " (dry run: nothing was changed)\n"
    )
    assert read_export(database) != before


def test_status_describes_the_journal(database, tmp_path):
    records = [
        dated_record(2, domain(status="a")),
        dated_record(3, domain(status="b")),
        dated_record(4, entity(), 7),
    ]
    records += [
        dated_record(3, network("2001:db8::", "2001:db8::9")),
        dated_record(5, domain(status="b")),
    ]
    run_history(database, "import", write_lines(tmp_path / "dump", records))
    lines = run_history(database, "status").stdout.splitlines()
    rows = dict(map(str.strip, line.split(":", 1)) for line in lines)
    assert re.fullmatch(r"[0-9.]+kB", rows.pop("size"))
    assert rows == {
        "format": "2",
        "objects": "3",
        "ip network": "1 (0 gone)",
        "autnum": "0",
        "domain": "1 (0 gone)",
        "nameserver": "0",
        "entity": "1 (1 gone)",
        "records": "4",
        "erasures": "0",
        "oldest snapshot": day(2),
        "newest snapshot": day(7),
    }


def test_only_a_command_that_adds_data_creates_a_journal(database, tmp_path):
    dump = write_lines(tmp_path / "dump", [dated_record(1, domain())])
    assert run_history(database, "import", "--dry-run", dump).stdout.startswith("1 added")
    run_history(database, "import", tmp_path / "absent", status=1)
    for command in (
        "export",
        "status",
        "prune --before 2025-01-01",
        "forget entity/A",
        "crawl --known --backend http://127.0.0.1:1",
        "export",
    ):
        result = run_history(database, *command.split(), status=1)
        assert ("there is no journal" in result.stderr, result.stdout) == (True, "")
    assert list(tmp_path.iterdir()) == [dump]
