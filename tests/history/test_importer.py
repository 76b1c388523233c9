"""Importing dumps as operators have them: compressed, archived, large or damaged."""

import bz2
import gzip
import io
import json
import lzma
import random
import re
import tarfile
import time
import tracemalloc
import zipfile
from functools import partial

import pytest

from rdap_negotiator.cli import files, json_splitter
from rdap_negotiator.cli.files import open_files
from rdap_negotiator.history.importer import is_item_array
from tests.history.support import (
    FakeRegistry,
    dated_record,
    day,
    domain_names,
    list_current_domains,
    read_export,
    run_history,
    write_lines,
)
from tests.support.processes import run_cli
from tests.support.samples import domain


def build_json_lines(ldh_names):
    return "".join(json.dumps(domain(ldhName=name)) + "\n" for name in ldh_names).encode()


def build_zip(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def build_tar(members, compression=""):
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode=f"w:{compression}") as archive:
        for name, content in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return packed.getvalue()


def import_bytes(database, tmp_path, content, status=0):
    (tmp_path / "dump").write_bytes(content)
    return run_history(database, "import", "--date", day(1), tmp_path / "dump", status=status)


LINES = build_json_lines(domain_names(4))
PARTS = {
    "a/1.jsonl": build_json_lines(domain_names(4)[:2]),
    "a/2.jsonl.gz": gzip.compress(build_json_lines(domain_names(4)[2:])),
    "a/.DS_Store": b"\0\0\0\1",
    "__MACOSX/a/._1.jsonl": b"\0\5",
}
PACKED = {
    "gzip": gzip.compress(LINES[:100]) + gzip.compress(LINES[100:]),
    "bzip2": bz2.compress(LINES),
    "xz": lzma.compress(LINES.decode().encode("utf-16")),
    "zip": build_zip(PARTS),
    "tar": build_tar(PARTS),
    "tar.gz": build_tar(PARTS, "gz"),
    "zip in tar.xz": build_tar({"a.zip": build_zip(PARTS)}, "xz"),
}


@pytest.mark.parametrize("kind", PACKED)
def test_a_packed_dump_gives_what_a_plain_one_does(sqlite_url, tmp_path, kind):
    assert (
        import_bytes(sqlite_url, tmp_path, PACKED[kind]).stdout == "4 added, 0 known, 0 refused\n"
    )
    assert list_current_domains(sqlite_url) == domain_names(4)


@pytest.mark.slow
def test_an_archive_through_a_pipe_is_converted():
    result = run_cli("convert", "--compact", stdin=PACKED["zip"])
    assert [json.loads(line)["ldhName"] for line in result.out.splitlines()] == domain_names(4)


def corrupt_one_byte(packed):
    return packed.replace(b"d001", b"d0X1")


DAMAGED = {
    "gzip with a wrong letter": (corrupt_one_byte(gzip.compress(LINES, 0)), "damaged"),
    "gzip of noise": (gzip.compress(LINES)[:10] + b"\xff" * 99, "damaged"),
    "gzip cut short": (gzip.compress(LINES)[:12], "ends early"),
    "xz": (lzma.compress(LINES)[:40] + bytes(99), "damaged"),
    "bzip2": (bz2.compress(LINES)[:20] + bytes(400), "damaged"),
    "zip with a wrong letter": (corrupt_one_byte(build_zip({"a": LINES}, 0)), "damaged"),
    "zip cut short": (build_zip({"a": LINES})[:-30], "damaged"),
    "zip of no known version": (
        re.sub(b"(?s)(PK\1\2..).", lambda match: match[1] + b"\xff", build_zip({"a": LINES})),
        "damaged",
    ),
    "zstd": (b"\x28\xb5\x2f\xfd" + bytes(20), "Zstandard"),
    "a picture": (b"\x89PNG\r\n\x1a\n" + bytes(range(256)), "not text"),
    "a table": (b"name,status\n" * 50, "not JSON"),
}


@pytest.mark.parametrize("kind", DAMAGED)
def test_a_damaged_or_unknown_file_gets_one_line_with_the_cause(sqlite_url, tmp_path, kind):
    content, cause = DAMAGED[kind]
    (line,) = import_bytes(sqlite_url, tmp_path, content, status=1).stderr.splitlines()
    assert cause in line
    assert not (tmp_path / "h.db").exists()
    (parsed,) = files.read_json_values(str(tmp_path / "dump"))
    assert cause in parsed.error


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(LINES, 0)[:-30],
        build_tar({"a": build_json_lines(domain_names(3)), "b": b"{}"})[:1536],
    ],
    ids=["gzip", "tar"],
)
def test_a_truncated_file_is_imported_as_far_as_it_goes(sqlite_url, tmp_path, content):
    import_bytes(sqlite_url, tmp_path, content, status=1)
    assert list_current_domains(sqlite_url) == domain_names(3)


def test_a_folder_dates_its_files_unless_they_have_their_own_dates(sqlite_url, tmp_path):
    folder = tmp_path / "dumps" / "2025-01-02"
    folder.mkdir(parents=True)
    (folder / "loop").symlink_to(folder)
    write_lines(folder / "a.json", [domain(status="a")])
    (folder / "b.zip").write_bytes(build_zip({"b-20250103.json": json.dumps(domain(status="b"))}))
    run_history(sqlite_url, "import", folder.parent)
    assert [record["applicableFrom"] for record in read_export(sqlite_url)] == [day(2), day(3)]


@pytest.mark.parametrize(
    ("file", "name", "start"),
    [
        ("shop20190305.example.json", "oak.example", None),
        ("20190305shop.example.json", "oak.example", None),
        ("shop-2019-03-05.example.json", "SHOP-2019-03-05.example", None),
        ("shop20190305.example-2025-01-04.json", "shop20190305.example", day(4)),
        ("dump20250104.json.gz", "oak.example", day(4)),
        ("2025-01-04.part1.jsonl", "2025-01-04.example", day(4)),
        ("dump-2062-01-04.json", "oak.example", None),
    ],
)
def test_the_date_is_taken_from_the_file_name(sqlite_url, tmp_path, file, name, start):
    dump = write_lines(tmp_path / file, [domain(ldhName=name)])
    result = run_history(sqlite_url, "import", dump, status=int(start is None))
    assert (
        read_export(sqlite_url)[0]["applicableFrom"] == start if start else "date" in result.stderr
    )


def test_no_date_may_be_in_the_future(sqlite_url, tmp_path):
    soon = time.strftime("%Y-%m-%d", time.gmtime(time.time() + 3 * 86400))
    event = {"eventAction": "last update of RDAP database", "eventDate": soon}
    lines = [
        dated_record(1, domain()) | {member: soon}
        for member in ("applicableFrom", "applicableUntil")
    ]
    dump = write_lines(tmp_path / "dump", [*lines, domain(events=[event])])
    assert run_history(sqlite_url, "import", dump, status=1).stderr.count("in the future") == 3
    assert (
        run_history(sqlite_url, "import", "--date", soon, dump, status=1).stderr.count("future")
        == 1
    )


@pytest.mark.parametrize(
    "bad", [b'{"a": "\xe9"}', b'{"a": "cut', b'{"a": [', b"noise", b'{"a": 1}x', b"[INFO] begun"]
)
def test_bad_first_lines_do_not_affect_the_rest(sqlite_url, tmp_path, bad):
    result = import_bytes(
        sqlite_url, tmp_path, (bad + b"\n") * 5 + build_json_lines(domain_names(45)), status=1
    )
    assert result.stdout == "45 added, 0 known, 5 refused\n"
    assert [line.split(":")[1] for line in result.stderr.splitlines()] == list("12345")


@pytest.mark.parametrize("indent", [None, 2])
@pytest.mark.parametrize("bad", [b'"d0\xe91.example"', b"d001.example", b'"d001.example",,'])
def test_a_bad_item_of_an_array_does_not_affect_the_rest(sqlite_url, tmp_path, indent, bad):
    array = json.dumps([domain(ldhName=name) for name in domain_names(3)], indent=indent).encode()
    result = import_bytes(sqlite_url, tmp_path, array.replace(b'"d001.example"', bad), status=1)
    assert result.stdout == "2 added, 0 known, 1 refused\n"


def test_an_empty_file_and_an_unknown_class_are_reported(sqlite_url, tmp_path):
    assert import_bytes(sqlite_url, tmp_path, b"").stderr.endswith("dump: it is empty\n")
    result = import_bytes(sqlite_url, tmp_path, b'{"objectClassName": "domian"}', status=1)
    assert "objectClassName is 'domian'" in result.stderr


def test_a_truncated_array_is_an_error(sqlite_url, tmp_path):
    array = json.dumps([domain(ldhName=name) for name in domain_names(3)]).encode()
    assert "cut short" in import_bytes(sqlite_url, tmp_path, array[:-1], status=1).stderr
    assert list_current_domains(sqlite_url) == domain_names(3)


def test_a_large_search_gives_what_a_small_one_does(new_database, tmp_path, monkeypatch):
    results = [{"objectClassName": "domain", "ldhName": name} for name in domain_names(99)]
    search = {"notices": [{}], "domainSearchResults": results, "rdapConformance": ["acme"]}
    small, large = new_database(), new_database()
    import_bytes(small, tmp_path, json.dumps(search).encode())
    monkeypatch.setattr(json_splitter, "_LOOKAHEAD_CHARS", 100)
    monkeypatch.setattr(files, "_TEXT_BLOCK_BYTES", 50)
    import_bytes(large, tmp_path, json.dumps(search).encode())
    assert read_export(large) == read_export(small)
    assert read_export(large)[0]["content"]["rdapConformance"] == ["acme"]


@pytest.mark.parametrize("seed", range(20))
def test_chunks_are_the_values_wherever_the_reads_end(monkeypatch, seed):
    rng = random.Random(seed)

    def random_value(depth):
        if not depth:
            return rng.choice([1.5, -12345, None, True, 'é"}\n{', "\\", "😀],[" * 9])
        return {f"m{n}": [random_value(rng.randrange(depth))] for n in range(rng.randrange(5))}

    values = [random_value(3) for _ in range(30)]
    dumps = partial(json.dumps, indent=rng.choice([None, 0, 2]), ensure_ascii=seed % 2)
    monkeypatch.setattr(json_splitter, "_LOOKAHEAD_CHARS", 64)
    for text in (dumps(values), "\n".join(map(dumps, values)), dumps({"records": values})):
        read = partial(io.StringIO(text).read, rng.randrange(1, 99))
        chunks = list(json_splitter.split_json(read, is_item_array))
        assert [json.loads(chunk.text) for chunk in chunks] == values
        lines = text.split("\n")
        assert {lines[chunk.line - 1][chunk.column - 1] for chunk in chunks} == {"{"}


@pytest.mark.parametrize("shape", ["[%s]", '{"domainSearchResults":[%s]}'])
@pytest.mark.slow
def test_a_large_array_is_never_in_memory_whole(tmp_path, shape):
    (tmp_path / "dump").write_text(shape % ",".join([json.dumps(domain(port43="x" * 9999))] * 2500))
    tracemalloc.start()
    try:
        dump_files = open_files(str(tmp_path / "dump"))
        assert (
            sum(1 for file in dump_files for _ in files.read_json_chunks(file, is_item_array))
            == 2500
        )
        assert tracemalloc.get_traced_memory()[1] < 8_000_000
    finally:
        tracemalloc.stop()


def test_a_value_too_large_to_be_an_object_is_reported_and_the_rest_is_imported(
    sqlite_url, tmp_path, monkeypatch
):
    monkeypatch.setattr(json_splitter, "_LOOKAHEAD_CHARS", 1000)
    monkeypatch.setattr(json_splitter, "_MAX_ITEM_CHARS", 100_000)
    wrapped = json.dumps({"domains": [domain()] * 2000}).encode()
    (tmp_path / "dump").write_bytes(wrapped + b"\n" + build_json_lines(domain_names(2)))
    result = run_history(sqlite_url, "import", "--date", day(1), tmp_path / "dump", status=1)
    assert "dump:1: too large for one object" in result.stderr
    assert list_current_domains(sqlite_url) == domain_names(2)


def test_results_that_are_not_an_array_are_refused_and_close_nothing(sqlite_url, tmp_path):
    run_history(sqlite_url, "import", "--date", day(1), write_lines(tmp_path / "a", [domain()]))
    dump = write_lines(tmp_path / "b", [{"domainSearchResults": "?"}, domain(ldhName="a.example")])
    run_history(sqlite_url, "import", "--date", day(2), "--complete", "domain", dump, status=1)
    assert list_current_domains(sqlite_url) == ["a.example", "oak.example"]


@pytest.mark.parametrize(
    ("path", "members"),
    [
        ("/domain/a.example", {"ldhName": "a.example", "nameservers": []}),
        ("/nameserver/a.example", {"ldhName": "a.example", "ipAddresses": {}}),
        ("/nameserver/a.example", {"ldhName": "a.example", "links": "self"}),
        ("/entity/A-1", {"handle": "A-1", "links": "self"}),
    ],
)
def test_the_export_of_an_object_that_names_no_class_is_restored(
    sqlite_url, tmp_path, path, members
):
    if "links" in members:
        members = members | {"links": [{"rel": "self", "href": f"https://r.example/domain{path}"}]}
    FakeRegistry(sqlite_url).look_up_on_day(
        1, path, {"rdapConformance": ["rdap_level_0"], **members}
    )
    copy = f"sqlite:///{tmp_path}/copy.db"
    run_history(copy, "import", write_lines(tmp_path / "export", read_export(sqlite_url)))
    assert FakeRegistry(copy).get_history(path) == FakeRegistry(sqlite_url).get_history(path)
