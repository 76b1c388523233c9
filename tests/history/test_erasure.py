"""`history forget` and `prune`: what is erased, what stays out, and what is left on disk."""

import json
import random
import re
import sqlite3
import time
from contextlib import closing
from pathlib import Path

import psycopg
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rdap_negotiator.history.erasure import ErasureFilter, build_email_subject, hash_subject
from rdap_negotiator.history.journal import Journal
from rdap_negotiator.history.snapshots import Snapshot, build_snapshot
from tests.history.support import (
    dated_record,
    day,
    network,
    read_export,
    run_history,
    summarize_records,
    write_lines,
)
from tests.rewriting.strategies import jcards_with
from tests.support.apps import convert
from tests.support.samples import domain, entity, text_property

PATH = "/domain/oak.example"
EMAIL = "ann@oak.example"


def ann(name="Ann Oak", **members):
    bo = entity(text_property("fn", "Bo"), handle="BO-1")
    return (
        entity(
            text_property("fn", name), text_property("email", EMAIL), handle="ANN-1", entities=[bo]
        )
        | members
    )


def read_export_text(database):
    return run_history(database, "export").stdout.lower()


@pytest.fixture
def dump(tmp_path):
    mentions = {
        "events": [{"eventAction": "registration", "eventActor": "ANN-1"}],
        "links": [{"rel": "related", "href": "https://rdap.example/entity/ann-1"}],
        "redacted": [{"prePath": "$.entities[?(@.handle=='ANN-1')].port43"}],
    }
    records = [dated_record(1, ann()), dated_record(1, network("192.0.2.1", "192.0.2.9"), 2)]
    records.append(dated_record(1, domain(entities=[ann()], **mentions)))
    records.append(dated_record(2, domain(entities=[ann("Ann Elm")], **mentions)))
    return write_lines(tmp_path / "dump", records)


def test_an_entity_is_erased_everywhere_and_no_older_dump_brings_it_back(registry, database, dump):
    run_history(database, "import", dump)
    run_history(database, "forget", "entity/ann-1", "ip/192.0.2.1-192.0.2.9")
    after = read_export_text(database)
    assert ("ann" in after, "192.0.2" in after, "bo-1" in after) == (False, False, True)
    assert summarize_records(registry.get_history(PATH)) == [(day(1), None, None)]

    again = run_history(database, "import", dump).stdout
    assert again == "0 added, 2 known, 0 refused, 2 kept out as forgotten\n"
    assert read_export_text(database) == after
    assert "contains nothing" in run_history(database, "forget", "entity/ANN-1", status=1).stderr


@pytest.mark.parametrize("order", ["backup first", "backup last", "one file"])
def test_an_export_carries_the_erasure_to_another_journal(new_database, dump, tmp_path, order):
    database, copy = new_database(), new_database()
    run_history(database, "import", dump)
    backup, export = tmp_path / "backup", tmp_path / "export"
    backup.write_text(run_history(database, "export").stdout)
    run_history(database, "forget", "entity/ANN-1")
    export.write_text(run_history(database, "export").stdout)
    if order == "one file":
        backup.write_text(backup.read_text() + export.read_text())
    for path in {"backup first": [backup, export], "backup last": [export, backup]}.get(
        order, [backup]
    ):
        run_history(copy, "import", path)
    assert run_history(copy, "export").stdout == export.read_text()
    assert "ann" not in read_export_text(copy)


def test_a_snapshot_after_the_erasure_is_recorded_and_restored(
    registry, database, new_database, dump, tmp_path
):
    run_history(database, "import", dump)
    run_history(database, "forget", "entity/ANN-1")
    registry.now, registry.objects[PATH] = time.time() + 1, domain(entities=[ann()])
    registry.get(PATH)
    assert ["Ann" in json.dumps(record) for record in registry.get_history(PATH)["records"]] == [
        False,
        True,
    ]
    copy = new_database()
    run_history(copy, "import", write_lines(tmp_path / "export", read_export(database)))
    assert read_export(copy) == read_export(database)


def test_a_dump_from_a_zone_where_it_is_tomorrow_stays_out_too(sqlite_url, tmp_path):
    soon = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(time.time() + 3600))
    dump = write_lines(tmp_path / "dump", [domain(entities=[ann()]), ann()])
    run_history(sqlite_url, "import", "--date", soon, dump)
    run_history(sqlite_url, "forget", "entity/ANN-1")
    run_history(sqlite_url, "import", "--date", soon, dump)
    assert "ann" not in read_export_text(sqlite_url)


@pytest.mark.parametrize(
    "members",
    [
        {"entities": [ann(objectClassName="Entity")]},
        {"entities": [ann(objectClassName=None)]},
        {"entities": [ann(objectClassName="contact")]},
        {"entities": ann(handle="ann-1 ")},
        {"entities": [ann(handle="ＡＮＮ-1")]},
        {"acme_owner": {"entities": [entity(text_property("fn", "Cy"), entities=[ann()])]}},
    ],
    ids=range(6),
)
def test_an_entity_is_found_however_it_is_embedded(sqlite_url, tmp_path, members):
    run_history(
        sqlite_url, "import", write_lines(tmp_path / "dump", [dated_record(1, domain(**members))])
    )
    run_history(sqlite_url, "forget", "entity/ANN-1")
    assert EMAIL not in read_export_text(sqlite_url)


def test_an_address_erases_contacts_with_no_handle_and_no_others(database, tmp_path):
    def contact(name, *properties, **members):
        return {"roles": ["registrant"], **members} | {
            "vcardArray": ["vcard", [text_property("fn", name), *properties]]
        }

    states = [
        {"entities": [contact("Secret", text_property("EMAIL", "Ann@OAK.example"))]},
        {"entities": [contact("Secret", ["contact-uri", {}, "uri", f"mailto:{EMAIL}"])]},
        {"entities": [{"jscard": {"fullName": "Secret", "emails": {"e": {"email": EMAIL}}}}]},
        {
            "entities": [
                contact(
                    "Jo",
                    text_property("email", "jo" + EMAIL),
                    text_property("note", f"Or:\n{EMAIL}."),
                )
            ]
        },
    ]
    records = [
        dated_record(1, domain(ldhName=f"d{n}.example", **members))
        for n, members in enumerate(states)
    ]
    records += [
        dated_record(1, ann("Secret")),
        dated_record(2, entity(text_property("fn", "Cy"), handle="ANN-1")),
    ]
    dump = write_lines(tmp_path / "dump", records)
    run_history(database, "import", dump)
    assert run_history(database, "forget", "--email", EMAIL.upper()).stdout.splitlines() == [
        "ANN@OAK.EXAMPLE: erased, including from 4 states of other objects",
        "To erase these contacts' states without that address, also forget: entity/ANN-1",
    ]
    after = read_export_text(database)
    assert ("secret" in after, after.count(EMAIL), '"cy"' in after) == (False, 1, True)
    assert "or:\\n[erased]." in after
    run_history(database, "import", dump)
    assert read_export_text(database) == after


@pytest.mark.parametrize(
    "properties",
    [
        [["contact_uri", {}, "uri", f"mailto:{EMAIL}"]],
        [text_property("item1.EMAIL", EMAIL)],
        [text_property(" email ", EMAIL)],
        [text_property("E-Mail", EMAIL)],
        [["email", EMAIL]],
        [[[text_property("email", EMAIL)]]],
        [[*text_property("note", "Hello"), ["email", EMAIL]]],
        [[*text_property("note", "Hello"), *text_property("email", EMAIL)]],
        [{"extra": text_property("email", EMAIL)}],
        [["email", {"label": EMAIL}, "text", ""]],
    ],
    ids=[
        "contact_uri",
        "group prefix",
        "padded name",
        "e-mail",
        "abbreviated",
        "extra nesting",
        "inside another property",
        "joined to another property",
        "inside an object",
        "in a parameter",
    ],
)
def test_an_address_erases_its_contact_however_the_jcard_spells_the_property(
    sqlite_url, tmp_path, properties
):
    contact = {
        "roles": ["registrant"],
        "vcardArray": ["vcard", [text_property("fn", "Secret"), *properties]],
    }
    dump = write_lines(tmp_path / "dump", [dated_record(1, domain(entities=[contact]))])
    run_history(sqlite_url, "import", dump)
    run_history(sqlite_url, "forget", "--email", EMAIL)
    export_text = read_export_text(sqlite_url)
    assert "secret" not in export_text
    assert EMAIL not in export_text


def test_an_address_is_found_in_a_url_and_not_within_another(sqlite_url, tmp_path):
    relay = entity(text_property("email", f"relay={EMAIL}"))
    links = [{"href": f"https://r.example/form?lang=en&to={EMAIL}"}]
    run_history(
        sqlite_url,
        "import",
        write_lines(tmp_path / "d", [dated_record(1, domain(entities=[relay], links=links))]),
    )
    run_history(sqlite_url, "forget", "--email", EMAIL)
    content = read_export(sqlite_url)[-1]["content"]
    assert content["entities"] == [relay]
    assert content["links"] == [{"href": "https://r.example/form?lang=en&to=[erased]"}]
    run_history(sqlite_url, "forget", "--email", f"relay={EMAIL}")
    assert EMAIL not in read_export_text(sqlite_url)


def test_an_invalid_object_or_address_is_refused(sqlite_url, dump):
    run_history(sqlite_url, "import", dump)
    result = run_history(sqlite_url, "forget", "--email", "ann", "ANN-1", status=1)
    assert [line.partition(":")[0] for line in result.stderr.splitlines()] == ["ANN-1", "ann"]
    assert "forgotten" not in read_export_text(sqlite_url)


def write_many_states(tmp_path):
    """Write dumps with enough shuffled records for rows to move between pages."""
    records = [
        dated_record(1, domain(ldhName=f"d{n}.example", entities=[ann()] * (n % 3)))
        for n in range(300)
    ]
    records += [
        dated_record(1, entity(text_property("fn", "Cy"), handle=f"{first}-{n}"))
        for first in "AB"
        for n in range(200)
    ]
    records += [dated_record(number, ann(status=number)) for number in range(1, 29)]
    random.Random(1).shuffle(records)
    return [write_lines(tmp_path / f"part{n}", records[n::8]) for n in range(8)]


def find_files_with_traces(files):
    pattern = re.compile(rb"(?i)ann oak|ann-1|ann@")
    return [file.name for file in files if file.is_file() and pattern.search(file.read_bytes())]


def test_sqlite_files_keep_no_trace_while_a_service_has_them_open(sqlite_url, tmp_path):
    for part in write_many_states(tmp_path):
        run_history(sqlite_url, "import", part)
    with closing(sqlite3.connect(tmp_path / "h.db")) as service:
        service.execute("SELECT * FROM history_meta").fetchall()
        assert find_files_with_traces(tmp_path.glob("h.db*"))
        assert run_history(sqlite_url, "forget", "entity/ANN-1").stderr == ""
        assert find_files_with_traces(tmp_path.glob("h.db*")) == []


def test_sqlite_keeps_no_copy_of_a_row_that_moved_between_pages(sqlite_url, tmp_path):
    rng, journal = random.Random(1), Journal(sqlite_url)
    handles = [f"p{number:05}q" for number in rng.sample(range(3000), 3000)]
    entities = [{"handle": item, "port43": "x" * rng.randrange(600)} for item in handles]
    for start in range(0, len(entities), 50):
        journal.add([build_snapshot(item, 1, "entity") for item in entities[start : start + 50]])
    journal.database.close()
    run_history(sqlite_url, "forget", *(f"entity/{item}" for item in handles[:500]))
    on_disk = re.findall("p[0-9]{5}q", (tmp_path / "h.db").read_text("latin-1"))
    assert set(on_disk) == set(handles[500:])


def test_forget_gives_advice_if_a_sqlite_reader_keeps_the_traces(
    sqlite_url, dump, tmp_path, monkeypatch
):
    monkeypatch.setattr("rdap_negotiator.history.database._WAIT_FOR_READERS_MS", 10)
    run_history(sqlite_url, "import", dump)
    with closing(sqlite3.connect(tmp_path / "h.db", isolation_level=None)) as reader:
        reader.execute("BEGIN")
        reader.execute("SELECT * FROM history_meta").fetchall()
        advice = run_history(sqlite_url, "forget", "entity/ANN-1").stderr
        assert find_files_with_traces(tmp_path.glob("h.db*"))
        reader.execute("COMMIT")
        reader.executescript(advice.partition("run in sqlite3:")[2])
        assert find_files_with_traces(tmp_path.glob("h.db*")) == []


@pytest.mark.parametrize("new_database", ["postgresql"], indirect=True)
@pytest.mark.slow
def test_postgresql_files_keep_no_trace_after_the_advised_statements(database, tmp_path):
    run_history(database, "import", *write_many_states(tmp_path))
    with psycopg.connect(database, autocommit=True) as connection:
        folder = "SELECT current_setting('data_directory') || '/base/' || oid FROM pg_database"
        (folder,) = connection.execute(folder + " WHERE datname = current_database()").fetchone()
        connection.execute("ANALYZE")
        advice = run_history(database, "forget", "entity/ANN-1").stderr
        connection.execute("CHECKPOINT")
        assert find_files_with_traces(Path(folder).iterdir())
        assert "WAL" in advice
        for statement in advice.partition("run:")[2].split(";")[:-1]:
            connection.execute(statement)
        assert find_files_with_traces(Path(folder).iterdir()) == []


def test_prune_leaves_no_copy_in_sqlites_file(sqlite_url, tmp_path):
    rng, journal = random.Random(1), Journal(sqlite_url)
    handles = [f"p{number:05}q" for number in rng.sample(range(3000), 3000)]
    entities = [{"handle": item, "port43": "x" * rng.randrange(600)} for item in handles]
    for start in range(0, len(entities), 50):
        journal.add([build_snapshot(item, 1, "entity") for item in entities[start : start + 50]])
    journal.add([Snapshot(f"entity/{item}", 2) for item in handles[:500]])
    journal.database.close()
    assert run_history(sqlite_url, "prune", "--before", day(1)).stdout == "500 records erased\n"
    on_disk = re.findall("p[0-9]{5}q", (tmp_path / "h.db").read_text("latin-1"))
    assert set(on_disk) == set(handles[500:])


@pytest.mark.parametrize(
    ("written", "left"),
    [
        (f"e-mail={EMAIL}", "e-mail=[erased]"),
        (f"Ask *{EMAIL}*", "Ask *[erased]*"),
        (f"Ask...{EMAIL}", None),  # That may be somebody else's address.
        (f"Ask {EMAIL}--thanks", "Ask [erased]--thanks"),
        ("mailto:ann%40oak.example", "mailto:[erased]"),
        (
            "https://r.example/?to=mailto%3Aann%40oak.example",
            "https://r.example/?to=mailto%3A[erased]",
        ),
        ("jo%00%40oak.example", None),
    ],
)
def test_an_address_is_blanked_whatever_stands_beside_it(sqlite_url, tmp_path, written, left):
    dump = write_lines(tmp_path / "d", [dated_record(1, domain(port43=written))])
    run_history(sqlite_url, "import", dump)
    run_history(sqlite_url, "forget", "--email", EMAIL, status=0 if left else 1)
    run_history(sqlite_url, "import", dump)
    assert read_export(sqlite_url)[-1]["content"]["port43"] == (left or written)


def test_an_address_that_is_a_handle_erases_its_entity(sqlite_url, tmp_path):
    person = entity(text_property("fn", "Ann Oak"), handle=EMAIL)
    records = [dated_record(1, person), dated_record(1, domain(entities=[person]))]
    run_history(sqlite_url, "import", write_lines(tmp_path / "d", records))
    run_history(sqlite_url, "forget", "--email", EMAIL)
    assert find_files_with_traces(tmp_path.glob("h.db*")) == []


def test_an_entity_is_found_by_its_self_link_alone(sqlite_url, tmp_path):
    person = ann(handle=None, links=[{"rel": "self", "href": "https://r.example/entity/ANN-1"}])
    run_history(
        sqlite_url,
        "import",
        write_lines(tmp_path / "d", [dated_record(1, domain(entities=[person]))]),
    )
    run_history(sqlite_url, "forget", "entity/ANN-1")
    assert find_files_with_traces(tmp_path.glob("h.db*")) == []


def test_what_a_crawl_fetched_before_the_erasure_is_not_written_after_it(
    database, backend, dump, tmp_path, monkeypatch
):
    run_history(database, "import", dump)
    backend.handle = lambda handler: handler.reply(
        ann("Ann Ash") if "entity" in handler.target else domain(entities=[ann("Ann Ash")])
    )
    observe = Journal.observe

    def forget_first(journal, batch, **options):
        run_history(
            database,
            "forget",
            "entity/ANN-1",
            status=0 if "ann" in read_export_text(database) else 1,
        )
        return observe(journal, batch, **options)

    monkeypatch.setattr(Journal, "observe", forget_first)
    (tmp_path / "list").write_text("entity/ANN-1\noak.example")
    run_history(database, "crawl", "--backend", backend.url, "--concurrency", 2, tmp_path / "list")
    assert "ann" not in read_export_text(database)


def test_many_exports_cost_one_sweep_of_the_journal(sqlite_url, dump, tmp_path, monkeypatch):
    run_history(sqlite_url, "import", dump)
    sweeps, batches = [], Journal.iter_key_batches
    monkeypatch.setattr(
        Journal, "iter_key_batches", lambda journal: sweeps.append(journal) or batches(journal)
    )
    monkeypatch.setattr("rdap_negotiator.cli.history_ingest._SNAPSHOTS_PER_BATCH", 1)
    lines = [
        line
        for n in range(5)
        for line in (
            {"forgotten": hash_subject(f"entity/ann-{n}"), "at": day(9)},
            dated_record(1, domain(ldhName=f"d{n}.example", entities=[ann()])),
        )
    ]
    run_history(sqlite_url, "import", write_lines(tmp_path / "exports", lines))
    assert (len(sweeps), "ann" in read_export_text(sqlite_url)) == (1, False)


@pytest.mark.parametrize("outer", [["entity/ANN-1"], ["--email", EMAIL]])
def test_an_entity_that_occurs_only_within_another_is_reported_as_erased(
    sqlite_url, tmp_path, outer
):
    run_history(sqlite_url, "import", write_lines(tmp_path / "d", [dated_record(1, ann())]))
    assert "entity/BO-1: erased" in run_history(sqlite_url, "forget", *outer, "entity/BO-1").stdout


JCARDS_WITH_EMAIL = jcards_with(
    ["email", "e-mail", "contact-uri", "contact_uri", "x-email"],
    [EMAIL, f"mailto:{EMAIL}", "MAILTO:Ann%40Oak.Example", f"Ann <{EMAIL}>"],
)


def test_forget_erases_an_address_from_any_jcard_and_its_conversions(database, tmp_path):
    contacts = []

    @settings(max_examples=60)
    @given(JCARDS_WITH_EMAIL, st.sampled_from(["jscard", "jscontact"]))
    def collect_contacts(jcard, form):
        contact = entity(vcardArray=jcard, handle=None)
        (converted,) = convert(domain(entities=[contact]), form)["entities"]
        contacts.append(contact)
        if "oak.example" in json.dumps(converted).lower():  # Conversion drops `x-email`.
            contacts.append(converted)

    collect_contacts()
    records = [
        dated_record(1, domain(ldhName=f"d{number}.example", entities=[contact]))
        for number, contact in enumerate(contacts)
    ]
    run_history(database, "import", write_lines(tmp_path / "dump", records))
    assert read_export_text(database).count("ann oak") == len(contacts)
    run_history(database, "forget", "--email", EMAIL)
    assert "ann" not in read_export_text(database)


@given(JCARDS_WITH_EMAIL)
def test_a_contact_is_erased_by_an_address_in_any_jcard_spelling(jcard):
    snapshot = build_snapshot(domain(entities=[entity(vcardArray=jcard)]), 1000)
    erasures = ErasureFilter({hash_subject(build_email_subject(EMAIL)): 2000})
    assert "Ann Oak" in snapshot.content
    assert "ann" not in erasures.apply(snapshot).content.lower()


@pytest.mark.parametrize(
    "members",
    [
        {"vcardArray": ["vcard", [["contact_uri", {}, "uri", f"mailto:{EMAIL}"]]]},
        {"vCardArray": ["vcard", [text_property("email", EMAIL)]]},
        {"jscontact_card": {"links": {"a": {"kind": "contact", "uri": f"mailto:{EMAIL}"}}}},
        {"vcardArray": ["vcard", [text_property("X_E_Mail", EMAIL)]]},
        {"vcardArray": ["vcard", [["url", {}, "uri", f"mailto:{EMAIL}"]]]},
        {"vcardArray": json.dumps(["vcard", [text_property("email", EMAIL)]])},
        {"vcardArray": {"email": EMAIL}},
        {"jscard": {"online": {"a": {"type": "uri", "label": "contact-uri", "resource": EMAIL}}}},
        {"jscontact_card": {"links": {"url": {"uri": f"mailto:{EMAIL}"}}}},
        {"jscard": {"vCardProps": [text_property("E-Mail", EMAIL)]}},
        {"jscard": {"localizations": {"de": {"emails/a/address": EMAIL}}}},
    ],
)
def test_forget_erases_a_contact_wherever_its_card_has_the_address(sqlite_url, tmp_path, members):
    contact = {"objectClassName": "entity", "remarks": [{"title": "Ann Oak"}], **members}
    friend = {"handle": "BO-1", "jscard": {"relatedTo": {f"mailto:{EMAIL}": {}}}}
    record = dated_record(1, domain(entities=[contact, friend]))
    run_history(sqlite_url, "import", write_lines(tmp_path / "dump", [record]))
    run_history(sqlite_url, "forget", "--email", EMAIL)
    after = read_export_text(sqlite_url)
    assert ("ann" in after, "bo-1" in after) == (False, True)
