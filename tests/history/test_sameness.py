import json
import random

import pytest

from rdap_negotiator.history.sameness import Sameness
from rdap_negotiator.history.sightings import sighting_of
from rdap_negotiator.json import exact
from rdap_negotiator.settings import load_settings
from tests.history.registry import dated, day, exported, history, network, spans, write_lines
from tests.support.samples import corpus, domain, entity, needs_corpus, text

PATH = "/domain/oak.example"


def are_same(first, second, **settings):
    first, second = (sighting_of(exact.loads(json.dumps(it).encode()), 0) for it in (first, second))
    sameness = Sameness(load_settings(settings))
    verdict = sameness.holds(first.key, first.content, second.content)
    assert sameness.holds(first.key, second.content, first.content) == verdict
    return verdict


def linked(href, rel="related"):
    return {"links": [{"rel": rel, "href": href}]}


def server(*addresses):
    return {"ldhName": f"ns{len(addresses)}.example", "ipAddresses": {"v4": addresses}}


def event(action, number):
    return {"eventAction": action, "eventDate": day(number)}


def card(*properties):
    return {"entities": [entity(*properties)]}


def at_root(root):
    nested = entity(**linked(f"{root}/entity/E-1", "self"))
    links = [{"rel": "self", "href": root + PATH}, {"rel": "up", "href": f"{root}/domain/example"}]
    return {"links": links, "entities": [nested]}


FN, MAIL = text("fn", "Ann"), text("email", "a@x.example")
NO_CHANGES = {
    "statuses": ({"status": ["a", "b"]}, {"status": ["b", "a"]}),
    "addresses within nameservers": (
        {"nameservers": [server("192.0.2.1"), server("192.0.2.2", "192.0.2.3")]},
        {"nameservers": [server("192.0.2.3", "192.0.2.2"), server("192.0.2.1")]},
    ),
    "roles": ({"entities": [entity(roles=["a", "b"])]}, {"entities": [entity(roles=["b", "a"])]}),
    "an extension's objects": (
        {"acme_parts": [entity(handle="A"), entity(handle="B")]},
        {"acme_parts": [entity(handle="B"), entity(handle="A")]},
    ),
    "jCard properties": (card(FN, MAIL), card(MAIL, FN)),
    "types": (card(text("tel", "1", type=["a", "b"])), card(text("tel", "1", type=["b", "a"]))),
    "a database event": (
        {"events": [event("last update of WHOIS database", 1)]},
        {"events": [event("Last Update of WHOIS Database", 2)]},
    ),
    "only a database event": ({"events": [event("last update of WHOIS database", 1)]}, {}),
    "the name's spelling": ({"ldhName": "OAK.example."}, {"unicodeName": "Oak.example"}),
    "an echo in a link": (
        linked("https://r.example/domain/oAk.Example."),
        linked("https://r.example/domain/oak.example"),
    ),
    "an echo in a remark": (
        {"remarks": [{"description": ["You asked for OAK.EXAMPLE"]}]},
        {"remarks": [{"description": ["You asked for oak.example"]}]},
    ),
    "an echo as a U-label": (
        {"ldhName": "xn--bcher-kva.example", **linked("https://r.example/?q=B%C3%BCcher.example")},
        {
            "ldhName": "xn--bcher-kva.example",
            **linked("https://r.example/?q=xn--bcher-kva.example"),
        },
    ),
    "our address": (at_root("http://10.0.0.5:8000/app"), at_root("https://rdap.example")),
}
CHANGES = {
    "a status": ({"status": ["a", "b"]}, {"status": ["a"]}),
    "which one is there twice": (
        {"entities": [entity(handle=it) for it in "AAB"]},
        {"entities": [entity(handle=it) for it in "ABB"]},
    ),
    "roles swapped": (
        {"entities": [entity(handle="A", role="a"), entity(handle="B", role="b")]},
        {"entities": [entity(handle="A", role="b"), entity(handle="B", role="a")]},
    ),
    "lines": (
        {"remarks": [{"description": ["a", "b"]}]},
        {"remarks": [{"description": ["b", "a"]}]},
    ),
    "parts of a name": (card(text("n", ["Ann", "Oak"])), card(text("n", ["Oak", "Ann"]))),
    "the first mailbox": (card(MAIL, text("email", "b@x")), card(text("email", "b@x"), MAIL)),
    "letter case in a name": (card(FN), card(text("fn", "ANN"))),
    "an unknown array": ({"acme_route": [1, 2]}, {"acme_route": [2, 1]}),
    "true and 1": ({"acme": True}, {"acme": 1}),
    "a long number": ({"acme": 2**70}, {"acme": 2**70 + 1}),
    "an event": ({"events": [event("last changed", 1)]}, {"events": [event("last changed", 2)]}),
    "the registrar": (linked("https://a.example" + PATH), linked("https://b.example" + PATH)),
    "letter case elsewhere": (linked("https://a.example/Ab"), linked("https://a.example/aB")),
}


@pytest.mark.parametrize("case", [*NO_CHANGES, *CHANGES])
def test_what_is_a_change(case):
    first, second = (NO_CHANGES | CHANGES)[case]
    assert are_same(domain(**first), domain(**second)) == (case in NO_CHANGES)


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
    links = [linked(f"https://r.example/{each}", rel) for each in (first, second)]
    assert are_same(*(network("192.0.2.0", "192.0.2.255", **it) for it in links)) == is_same


@needs_corpus
def test_shuffling_the_sets_of_real_responses_is_no_change():
    chance = random.Random(1)

    def shuffled(node, name=None):
        if isinstance(node, dict):
            return {it: shuffled(child, it) for it, child in node.items()}
        if isinstance(node, list) and name in ("entities", "roles", "events", "status", "links"):
            return chance.sample([shuffled(it) for it in node], len(node))
        return node

    names = {"ldhName", "startAddress", "startAutnum", "vcardArray"}
    found = [it for it in corpus().values() if "objectClassName" in it and names & it.keys()]
    assert len(found) > 20
    assert all(are_same(it, shuffled(it)) for it in found)


def test_a_reordered_answer_makes_no_record_and_no_fetch(registry):
    registry.shows(1, PATH, domain(status=["a", "b"]))
    registry.shows(2, PATH, domain(status=["b", "a"]))
    assert len(registry.requests) == 3
    assert spans(registry.history(PATH)) == [(day(1), None, ["a", "b"])]


@pytest.mark.parametrize("seed", range(3))
def test_reordered_dumps_in_any_order_give_the_same_records(database, tmp_path, seed):
    states = [["a", "b"], ["b", "a"], ["c"], ["b", "a"], ["a", "b"]]
    records = [dated(number, domain(status=it)) for number, it in enumerate(states, 1)]
    for record in random.Random(seed).sample(records, len(records)):
        history(database, "import", write_lines(tmp_path / "dump", [record]))
    assert [it["applicableFrom"] for it in exported(database)] == [day(1), day(3), day(4)]


def test_ignored_members_can_be_named_later_and_are_still_served(registry):
    def state(number, status):
        remarks = [{"description": [day(number)]}]
        members = {"acme": {"hits": number, "kept": status}, "remarks": remarks}
        return domain(entities=[entity(remarks=remarks)], **members)

    registry.shows(1, PATH, state(1, "a"))
    registry.config["history"]["ignore"] = ["remarks", "acme.hits"]
    for number, status in enumerate("aba", 2):
        registry.shows(number, PATH, state(number, status))
    served = [(it[0], it[2]["hits"]) for it in spans(registry.history(PATH), "acme")]
    assert served == [(day(1), 1), (day(3), 3), (day(4), 4)]


@pytest.mark.parametrize("flags", [[], ["--backend", "http://10.0.0.5:8000/app"]], ids=len)
def test_a_dump_that_names_the_backend_and_a_lookup_are_one_record(
    registry, database, tmp_path, flags
):
    dump = write_lines(tmp_path / "dump", [dated(1, domain(**at_root("http://10.0.0.5:8000/app")))])
    history(database, "import", *flags, dump)
    registry.shows(2, PATH, domain(**at_root("http://localhost")))
    (record,) = registry.history(PATH)["records"]
    assert ("10.0.0.5" in json.dumps(record)) == (not flags)


def test_an_older_dump_does_not_hide_what_we_saw_after_it(database, backend, tmp_path):
    backend.respond_with(domain(status="a"))
    history(database, "import", write_lines(tmp_path / "dump", [dated(1, domain(status="a"))]))
    history(database, "crawl", "--backend", backend.url, "--known")
    history(database, "import", write_lines(tmp_path / "dump", [dated(2, domain(status="b"))]))
    assert [it["content"]["status"] for it in exported(database)] == ["a", "b", "a"]
