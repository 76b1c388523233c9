"""What counts as a change between two snapshots."""

import json
import random

import pytest

from rdap_negotiator.history.snapshots import ContentComparator, build_snapshot
from rdap_negotiator.json import exact
from rdap_negotiator.settings import load_settings
from tests.history.support import (
    dated_record,
    day,
    network,
    read_export,
    run_history,
    summarize_records,
    write_lines,
)
from tests.support.samples import corpus, domain, entity, needs_corpus, text_property

PATH = "/domain/oak.example"


def are_equivalent(first, second, **settings):
    first, second = (
        build_snapshot(exact.loads(json.dumps(document).encode()), 0)
        for document in (first, second)
    )
    comparator = ContentComparator(load_settings(settings))
    verdict = comparator.are_equivalent(first.key, first.content, second.content)
    assert comparator.are_equivalent(first.key, second.content, first.content) == verdict
    return verdict


def with_link(href, rel="related"):
    return {"links": [{"rel": rel, "href": href}]}


def nameserver(*addresses):
    return {"ldhName": f"ns{len(addresses)}.example", "ipAddresses": {"v4": addresses}}


def event(action, number):
    return {"eventAction": action, "eventDate": day(number)}


def with_jcard(*properties):
    return {"entities": [entity(*properties)]}


def with_links_at(root):
    nested = entity(**with_link(f"{root}/entity/E-1", "self"))
    links = [{"rel": "self", "href": root + PATH}, {"rel": "up", "href": f"{root}/domain/example"}]
    return {"links": links, "entities": [nested]}


FN, EMAIL = text_property("fn", "Ann"), text_property("email", "a@x.example")
NO_CHANGES = {
    "statuses": ({"status": ["a", "b"]}, {"status": ["b", "a"]}),
    "addresses within nameservers": (
        {"nameservers": [nameserver("192.0.2.1"), nameserver("192.0.2.2", "192.0.2.3")]},
        {"nameservers": [nameserver("192.0.2.3", "192.0.2.2"), nameserver("192.0.2.1")]},
    ),
    "roles": ({"entities": [entity(roles=["a", "b"])]}, {"entities": [entity(roles=["b", "a"])]}),
    "an extension's objects": (
        {"acme_parts": [entity(handle="A"), entity(handle="B")]},
        {"acme_parts": [entity(handle="B"), entity(handle="A")]},
    ),
    "jCard properties": (with_jcard(FN, EMAIL), with_jcard(EMAIL, FN)),
    "types": (
        with_jcard(text_property("tel", "1", type=["a", "b"])),
        with_jcard(text_property("tel", "1", type=["b", "a"])),
    ),
    "a database event": (
        {"events": [event("last update of WHOIS database", 1)]},
        {"events": [event("Last Update of WHOIS Database", 2)]},
    ),
    "only a database event": ({"events": [event("last update of WHOIS database", 1)]}, {}),
    "the name's spelling": ({"ldhName": "OAK.example."}, {"unicodeName": "Oak.example"}),
    "an echo in a link": (
        with_link("https://r.example/domain/oAk.Example."),
        with_link("https://r.example/domain/oak.example"),
    ),
    "an echo in a remark": (
        {"remarks": [{"description": ["You asked for OAK.EXAMPLE"]}]},
        {"remarks": [{"description": ["You asked for oak.example"]}]},
    ),
    "an echo as a U-label": (
        {
            "ldhName": "xn--bcher-kva.example",
            **with_link("https://r.example/?q=B%C3%BCcher.example"),
        },
        {
            "ldhName": "xn--bcher-kva.example",
            **with_link("https://r.example/?q=xn--bcher-kva.example"),
        },
    ),
    "this server's root": (
        with_links_at("http://10.0.0.5:8000/app"),
        with_links_at("https://rdap.example"),
    ),
}
CHANGES = {
    "a status": ({"status": ["a", "b"]}, {"status": ["a"]}),
    "which one is there twice": (
        {"entities": [entity(handle=handle) for handle in "AAB"]},
        {"entities": [entity(handle=handle) for handle in "ABB"]},
    ),
    "roles swapped": (
        {"entities": [entity(handle="A", role="a"), entity(handle="B", role="b")]},
        {"entities": [entity(handle="A", role="b"), entity(handle="B", role="a")]},
    ),
    "lines": (
        {"remarks": [{"description": ["a", "b"]}]},
        {"remarks": [{"description": ["b", "a"]}]},
    ),
    "parts of a name": (
        with_jcard(text_property("n", ["Ann", "Oak"])),
        with_jcard(text_property("n", ["Oak", "Ann"])),
    ),
    "the order of emails": (
        with_jcard(EMAIL, text_property("email", "b@x")),
        with_jcard(text_property("email", "b@x"), EMAIL),
    ),
    "letter case in a name": (with_jcard(FN), with_jcard(text_property("fn", "ANN"))),
    "an unknown array": ({"acme_route": [1, 2]}, {"acme_route": [2, 1]}),
    "true and 1": ({"acme": True}, {"acme": 1}),
    "a long number": ({"acme": 2**70}, {"acme": 2**70 + 1}),
    "an event": ({"events": [event("last changed", 1)]}, {"events": [event("last changed", 2)]}),
    "the registrar": (with_link("https://a.example" + PATH), with_link("https://b.example" + PATH)),
    "letter case elsewhere": (with_link("https://a.example/Ab"), with_link("https://a.example/aB")),
}


@pytest.mark.parametrize("case", [*NO_CHANGES, *CHANGES])
def test_what_is_a_change(case):
    first, second = (NO_CHANGES | CHANGES)[case]
    assert are_equivalent(domain(**first), domain(**second)) == (case in NO_CHANGES)


@pytest.mark.parametrize(
    ("rel", "first", "second", "is_same"),
    [
        ("related", "ip/192.0.2.1", "ip/192.0.2.77", True),
        ("alternate", "?q=192.0.2.0/28", "?q=192.0.2.9", True),
        ("up", "ip/192.0.0.0/16", "ip/192.0.0.0/20", False),
        ("down", "ip/192.0.2.0/25", "ip/192.0.2.0/26", False),
    ],
)
def test_a_networks_link_may_echo_any_address_in_it(rel, first, second, is_same):
    links = [with_link(f"https://r.example/{path}", rel) for path in (first, second)]
    assert (
        are_equivalent(*(network("192.0.2.0", "192.0.2.255", **members) for members in links))
        == is_same
    )


@needs_corpus
def test_shuffling_the_sets_of_real_responses_is_no_change():
    rng = random.Random(1)

    def shuffle_sets(node, name=None):
        if isinstance(node, dict):
            return {item: shuffle_sets(child, item) for item, child in node.items()}
        if isinstance(node, list) and name in ("entities", "roles", "events", "status", "links"):
            return rng.sample([shuffle_sets(item) for item in node], len(node))
        return node

    key_members = {"ldhName", "startAddress", "startAutnum", "vcardArray"}
    documents = [
        item
        for item in corpus().values()
        if "objectClassName" in item and key_members & item.keys()
    ]
    assert len(documents) > 20
    assert all(are_equivalent(item, shuffle_sets(item)) for item in documents)


def test_a_reordered_response_causes_no_record_and_no_fetch(registry):
    registry.look_up_on_day(1, PATH, domain(status=["a", "b"]))
    registry.look_up_on_day(2, PATH, domain(status=["b", "a"]))
    assert len(registry.requests) == 3
    assert summarize_records(registry.get_history(PATH)) == [(day(1), None, ["a", "b"])]


@pytest.mark.parametrize("seed", range(3))
def test_reordered_dumps_in_any_order_give_the_same_records(database, tmp_path, seed):
    states = [["a", "b"], ["b", "a"], ["c"], ["b", "a"], ["a", "b"]]
    records = [dated_record(number, domain(status=item)) for number, item in enumerate(states, 1)]
    for record in random.Random(seed).sample(records, len(records)):
        run_history(database, "import", write_lines(tmp_path / "dump", [record]))
    assert [item["applicableFrom"] for item in read_export(database)] == [day(1), day(3), day(4)]


def test_ignored_members_can_be_named_later_and_are_still_served(registry):
    def state(number, status):
        remarks = [{"description": [day(number)]}]
        members = {"acme": {"hits": number, "kept": status}, "remarks": remarks}
        return domain(entities=[entity(remarks=remarks)], **members)

    registry.look_up_on_day(1, PATH, state(1, "a"))
    registry.config["history"]["ignore"] = ["remarks", "acme.hits"]
    for number, status in enumerate("aba", 2):
        registry.look_up_on_day(number, PATH, state(number, status))
    served = [
        (record[0], record[2]["hits"])
        for record in summarize_records(registry.get_history(PATH), "acme")
    ]
    assert served == [(day(1), 1), (day(3), 3), (day(4), 4)]


@pytest.mark.parametrize("flags", [[], ["--backend", "http://10.0.0.5:8000/app"]], ids=len)
def test_a_dump_that_names_the_backend_and_a_lookup_are_one_record(
    registry, database, tmp_path, flags
):
    dump = write_lines(
        tmp_path / "dump", [dated_record(1, domain(**with_links_at("http://10.0.0.5:8000/app")))]
    )
    run_history(database, "import", *flags, dump)
    registry.look_up_on_day(2, PATH, domain(**with_links_at("http://localhost")))
    (record,) = registry.get_history(PATH)["records"]
    assert ("10.0.0.5" in json.dumps(record)) == (not flags)


def test_an_older_dump_does_not_hide_a_later_fetch(database, backend, tmp_path):
    backend.respond_with(domain(status="a"))
    run_history(
        database, "import", write_lines(tmp_path / "dump", [dated_record(1, domain(status="a"))])
    )
    run_history(database, "crawl", "--backend", backend.url, "--known")
    run_history(
        database, "import", write_lines(tmp_path / "dump", [dated_record(2, domain(status="b"))])
    )
    assert [record["content"]["status"] for record in read_export(database)] == ["a", "b", "a"]
