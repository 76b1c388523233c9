import gzip
import json
import random
from pathlib import Path

import pytest
from click.testing import CliRunner

from rdap_negotiator.cli import main
from tests.history.registry import Registry, day, network, spans, write_lines
from tests.support.samples import CORPUS, domain, entity, needs_corpus, text

PATH = "/domain/oak.example"


def history(database, command, *arguments, status=0):
    result = CliRunner().invoke(
        main,
        ["history", command, "--database", database, *map(str, arguments)],
        catch_exceptions=False,
    )
    assert result.exit_code == status, result.output
    return result


def dated(number, content, until=None):
    return {
        "applicableFrom": day(number),
        "applicableUntil": until and day(until),
        "content": content,
    }


@pytest.mark.parametrize("seed", range(3))
def test_dumps_in_any_order_and_twice(registry, database, tmp_path, seed):
    dumps = [
        write_lines(tmp_path / f"dump-2027-01-0{n}.jsonl", [domain(status=status)])
        for n, status in enumerate("aabaac", 1)
    ]
    random.Random(seed).shuffle(dumps)
    for dump in dumps:
        history(database, "import", dump)
    assert history(database, "import", *dumps).stdout == "0 added, 6 known, 0 refused\n"
    assert spans(registry.history(PATH)) == [
        (day(1), day(3), "a"),
        (day(3), day(4), "b"),
        (day(4), day(6), "a"),
        (day(6), None, "c"),
    ]


def test_a_bad_line_is_named_and_the_rest_kept(registry, database, tmp_path):
    lines = [
        dated(1, domain(status="a")),
        dated(1, domain(status="b")),
        domain(),
        dated(2, {"handle": "A"}),
        dated(3, domain(), 3),
        dated(4, domain(status="c")),
    ]
    dump = write_lines(tmp_path / "dump.jsonl", lines)
    dump.write_bytes(b'{"broken\n' + dump.read_bytes() + b'{"a": "\xff"}\n')
    result = history(database, "import", dump, status=1)
    assert sorted(int(line.split(":")[1]) for line in result.stderr.splitlines()) == [
        1,
        3,
        4,
        5,
        6,
        8,
    ]
    assert spans(registry.history(PATH)) == [(day(1), day(4), "a"), (day(4), None, "c")]


@pytest.mark.parametrize(
    "content",
    [
        json.dumps(domain(), indent=2).encode("utf-8-sig"),
        json.dumps([domain()], indent=2).replace("\n", "\r\n").encode("utf-16"),
        gzip.compress(json.dumps({"domainSearchResults": [domain()]}).encode()),
    ],
    ids=range(3),
)
def test_any_kind_of_dump(registry, database, tmp_path, content):
    (tmp_path / "dump").write_bytes(content)
    history(database, "import", "--date", "2027-01-05", tmp_path / "dump")
    assert spans(registry.history(PATH), "ldhName") == [(day(5), None, "oak.example")]


def test_export_then_import_gives_the_same_answers(registry, database, new_database, tmp_path):
    for number, state in enumerate(
        [domain("cidr0", status=2**70), domain(), 404, domain(), 404], 1
    ):
        registry.shows(number, PATH, state)
        registry.shows(number, "/ip/192.0.2.1", network("192.0.2.0", "192.0.2.9", status=number))
    exported = history(database, "export").stdout
    (tmp_path / "export").write_text("".join(reversed(exported.splitlines(keepends=True))))
    copy = new_database()
    history(copy, "import", tmp_path / "export")
    assert history(copy, "export").stdout == exported
    for path in (PATH, "/ip/192.0.2.0/24"):
        assert Registry(copy).history(path) == registry.history(path)


@needs_corpus
def test_a_real_history_answer_imports(registry, database):
    history(database, "import", CORPUS / "history-046.json")
    sent = json.loads((CORPUS / "history-046.json").read_bytes())["records"]
    served = registry.history("/ip/0.0.0.0/0")["records"]
    for record in sent:
        moment, content = record["applicableFrom"], record["content"]
        assert any(
            it["applicableFrom"] <= moment < it.get("applicableUntil", "9")
            and it["content"] == content
            for it in served
        )


def test_an_imported_object_is_closed_by_a_404(registry, database, tmp_path):
    history(database, "import", write_lines(tmp_path / "dump", [dated(1, domain())]))
    registry.shows(2, "/junk" + PATH, 404)
    registry.shows(3, PATH, 404)
    assert spans(registry.history(PATH)) == [(day(1), day(3), None)]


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


def test_prune_erases_what_had_ended_and_nothing_else(registry, database, tmp_path):
    records = [
        dated(1, domain(status="a")),
        dated(2, domain(status="b")),
        dated(3, domain(status="b")),
        dated(6, domain(status="a")),
        dated(1, entity(), 5),
    ]
    history(database, "import", write_lines(tmp_path / "dump", records))
    assert history(database, "prune", "--before", day(5)).stdout == "2 records erased\n"
    assert spans(registry.history(PATH)) == [(day(2), day(6), "b"), (day(6), None, "a")]
    assert registry.get("/history/entity/E-1").status_code == 404


def test_forget_erases_an_entity_everywhere(registry, database, tmp_path):
    def ann(name):
        return entity(
            text("fn", name), handle="ANN-1", entities=[entity(text("fn", "Bo"), handle="BO-1")]
        )

    events = [{"eventAction": "registration", "eventActor": "ANN-1"}]
    records = [dated(1, ann("Ann Oak")), dated(1, network("192.0.2.1", "192.0.2.9"))]
    records += [
        dated(n, domain(entities=[ann(name)], events=events))
        for n, name in ((1, "Ann Oak"), (2, "Ann Elm"))
    ]
    history(database, "import", write_lines(tmp_path / "dump", records))
    history(database, "forget", "entity/ann-1", "ip/192.0.2.1-192.0.2.9")

    exported = history(database, "export").stdout
    assert (len(exported.splitlines()), "ann" in exported.lower(), "BO-1" in exported) == (
        1,
        False,
        True,
    )
    assert spans(registry.history(PATH)) == [(day(1), None, None)]
    assert not any(b"Ann Oak" in file.read_bytes() for file in Path(tmp_path).glob("*.db*"))
    assert "holds nothing" in history(database, "forget", "entity/ANN-1", status=1).stderr
