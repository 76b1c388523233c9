"""The pass as a whole: every kind of response, every adapter, and the operator's own notices."""

import json
import logging
from copy import deepcopy
from unittest.mock import patch

import pytest
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st

from rdap_negotiator.demo import registrar
from rdap_negotiator.gtld.notices import OBSOLETE_IDENTIFIERS, PROFILE_IDENTIFIERS
from rdap_negotiator.gtld.redactions import FIELDS, summarize_entries
from rdap_negotiator.repair import RepairContext
from rdap_negotiator.settings import load_settings
from rdap_negotiator.settings.builders import build_profile_writer
from tests.gtld.samples import (
    PATH,
    PLACEHOLDER,
    ROOT_URL,
    URL,
    config,
    entries,
    failed_tests,
    find_false_paths,
    links,
    notice_links,
    old_domain,
    serve,
)
from tests.support.adapters import in_every_adapter
from tests.support.apps import StaticBackend, client
from tests.support.processes import BIN, run_cli
from tests.support.samples import (
    RDAP,
    ROOT,
    corpus,
    entity,
    every_node,
    needs_corpus,
    text_property,
)
from tests.support.sockets import fetch, free_port

NOTICE = {
    "title": "Terms of Use",
    "description": ['Say "{please}" & <thanks>.'],
    "links": [{"rel": "terms-of-service", "href": "https://nic.example/t?a={b}"}],
}


def failed_tests_of(response, path, role="registrar"):
    request = {"status_code": response.status_code, "content_type": response.content_type}
    return failed_tests(response.json, role, path=path, **request)


@in_every_adapter
@pytest.mark.parametrize(
    ("path", "status_code"),
    [("/domain/MILL.example", 200), ("/help", 200), ("/domain/m%c3%B8lle.example?a=%2f", 404)],
)
def test_13000_20701_the_demo_registrar_passes_every_rule(path, status_code):
    proxy = client(registrar.app, registrar.build_config(ROOT_URL))
    response = proxy.get(path, headers={"Accept": "application/json"})
    assert (response.status_code, response.content_type) == (status_code, RDAP)
    assert notice_links(response.json, "terms-of-service")[0]["value"] == ROOT_URL + path
    assert failed_tests_of(response, path) == set()


@in_every_adapter
@pytest.mark.parametrize(
    ("body", "content_type"),
    [(b"Slow down", "text/plain"), (b'{"error": "Slow down"}', "application/json")],
)
def test_an_error_that_is_not_rdap_keeps_its_text(body, content_type):
    response = client(StaticBackend(body, 429, content_type), config()).get(PATH)
    assert (response.status_code, response.json["description"]) == (429, [body.decode()])
    assert failed_tests_of(response, PATH) == set()


@in_every_adapter
def test_the_negotiators_own_error_has_the_identifiers_and_notices():
    notice = {"title": "Domains", "description": ["Hello."], "on": ["domain"]}
    settings = config(top={"max_body_bytes": 100, "notices": [notice]})
    response = client(old_domain(), settings).get(PATH)
    assert (response.status_code, response.json["notices"][0]["title"]) == (502, "Domains")
    assert failed_tests_of(response, PATH) == set()


@pytest.mark.parametrize("status_code", [200, 400, 404, 405, 501])
def test_20701_help_links_to_the_page_on_usage(status_code):
    backend = StaticBackend({"rdapConformance": ["rdap_level_0"]}, status_code)
    response = client(backend, config()).get("/help")
    assert response.status_code == 200
    assert [link["href"] for link in notice_links(response.json, "help")] == [
        "https://nic.example/usage"
    ]


@pytest.mark.parametrize("role", ["registrar", "registry"])
@pytest.mark.parametrize("top_members", [{}, {"redacted": []}], ids=["detached", "attached"])
def test_each_search_result_is_fixed_and_the_notices_appear_once(role, top_members):
    search = {"domainSearchResults": [old_domain(), old_domain(ldhName="elm.example")]}
    path = "/domains?name=*.example"
    served = serve(search | top_members, role, path, redacted=["Registrant Phone"])
    assert failed_tests(served, role, path=path) <= {-46400}
    assert [notice["title"] for notice in served["notices"]].count("Status Codes") == 1
    [entry] = entries(served["domainSearchResults"][1], "Registrant Phone")
    assert entry["prePath"].startswith("$.domainSearchResults[1].entities")


def test_the_demo_command_serves_the_registrar_with_the_profile(processes):
    port = free_port()
    command = [BIN / "rdap-negotiator", "demo", "--gtld", "--bind", f"127.0.0.1:{port}"]
    processes.start(command, port)
    served = fetch(port, "/domain/mill.example").json
    assert set(PROFILE_IDENTIFIERS) <= set(served["rdapConformance"])
    assert entries(served, "Registrant Email")[0]["method"] == "replacementValue"


def test_an_entity_lookup_gets_no_notices_for_domains():
    served = serve(old_domain()["entities"][0], path="/entity/1234")
    assert [notice["title"] for notice in served["notices"]] == ["Terms of Use"]
    assert served["publicIds"] == [{"identifier": "1234", "type": "IANA Registrar ID"}]


def test_hints_are_ignored_unless_the_operator_allows_them():
    assert serve(old_domain(), path=f"{PATH}?jscard=1&versioning=versioning") == serve(old_domain())


def test_a_registrar_that_is_not_in_the_table_gets_no_link_and_is_counted(caplog):
    with caplog.at_level(logging.WARNING):
        served = serve(old_domain(iana_id="7"), "registry")
    assert links(served, "related") == links(served["entities"][0], "about") == []
    assert "gtld.registrars" in caplog.text
    writer = build_profile_writer(load_settings(config("registry")))
    assert writer.apply(served, RepairContext("domain")) == {"unknown_registrar"}


@pytest.mark.slow
def test_convert_applies_the_profile_with_the_self_link_as_the_requests_url():
    domain = json.dumps(old_domain(links=[{"rel": "self", "href": URL}]))
    example = ROOT / "deploy" / "gtld.toml"
    converted = json.loads(run_cli("convert", "--config", str(example), stdin=domain.encode()).out)
    assert set(PROFILE_IDENTIFIERS) <= set(converted["rdapConformance"])
    for relation in ("terms-of-service", "glossary", "help"):
        assert [link["value"] for link in notice_links(converted, relation)] == [URL]


def test_an_access_rule_hides_the_entries_that_the_pass_adds():
    extensions = {"redacted": {"visible": lambda request: False}}
    served = serve(old_domain(), redacted=["Registrant Phone"], top={"extensions": extensions})
    assert "redacted" not in {*served, *served["rdapConformance"]}


# Any operator's notices and identifiers


@in_every_adapter
@pytest.mark.parametrize("announce", ["always", "on-request", "never"])
def test_the_operators_notice_replaces_the_backends(announce):
    settings = {"public_url": ROOT_URL, "announce": announce, "notices": [NOTICE]}
    settings["add_conformance"] = ["nro_rdap_profile_0", "rdap_level_0"]
    domain = old_domain()
    domain["notices"].append({"title": "terms of use ", "description": ["Again."]})
    served = client(domain, settings).get(PATH).json
    expected = NOTICE | {"links": [{"value": URL, **NOTICE["links"][0]}]}
    assert served["notices"] == [expected, *domain["notices"][1:3]]
    assert served["rdapConformance"][:4] == [*domain["rdapConformance"], "nro_rdap_profile_0"]
    assert served["entities"] == domain["entities"]


@pytest.mark.parametrize(
    ("path", "has_notice"), [("/domains?name=a*", True), ("/help", True), (PATH, False)]
)
def test_a_notice_is_only_on_the_kinds_of_query_that_it_lists(path, has_notice):
    settings = {"notices": [NOTICE | {"on": ["domains", "help"]}]}
    body = {"rdapConformance": ["rdap_level_0"], "domainSearchResults": [{"ldhName": "a.example"}]}
    assert ("notices" in client(body, settings).get(path).json) == has_notice


# Properties

few_examples = hypothesis_settings(max_examples=hypothesis_settings().max_examples // 4)
_texts = st.sampled_from(["", PLACEHOLDER, "Oak", "Norway", "no"])
_properties = st.one_of(
    st.builds(text_property, st.sampled_from(["fn", "org", "email", "contact-uri"]), _texts),
    st.builds(text_property, st.just("adr"), st.lists(_texts, min_size=7, max_size=7)),
    st.builds(text_property, st.just("tel"), _texts),
    st.builds(
        text_property,
        st.just("tel"),
        _texts,
        type=st.sampled_from(["voice", "FAX", "work", ["voice", "fax"]]),
    ),
)
_contacts = st.builds(
    lambda props, handle, roles: entity(*props, handle=handle) | {"roles": roles},
    st.lists(_properties, max_size=5),
    _texts,
    st.lists(st.sampled_from(["registrant", "technical", "billing"]), min_size=1, unique=True),
)


def summarize_without_fast_path(entries):
    return summarize_entries(entries)._replace(has_only_profile_paths=False)


@few_examples
@given(
    contacts=st.lists(_contacts, max_size=3),
    role=st.sampled_from(["registrar", "registry"]),
    redacted=st.one_of(st.just(list(FIELDS)), st.lists(st.sampled_from(list(FIELDS)))),
)
def test_the_pass_is_idempotent_writes_true_paths_and_keeps_real_values(contacts, role, redacted):
    domain = old_domain(*contacts)
    once = serve(domain, role, redacted=redacted)
    assert serve(once, role, redacted=redacted) == once
    with patch("rdap_negotiator.gtld.writer.summarize_entries", summarize_without_fast_path):
        assert serve(domain, role, redacted=redacted) == once  # The fast path changes nothing.
    assert str(once["entities"]).count("'Oak'") == str(domain["entities"]).count("'Oak'")


def backend_entry(member, path):
    return {"name": {"description": "Other"}, member: f"$.entities[1].vcardArray[1]{path}"}


def test_a_path_with_a_single_equals_sign_does_not_block_the_contact_form():
    domain = old_domain(redacted=[backend_entry("prePath", "[?(@[1].type='voice')]")])
    domain["entities"][1] = entity() | {"roles": ["registrant"]}
    served = client(domain, config(redacted=["Registrant Email"])).get(PATH).json
    assert entries(served, "Registrant Email")[0]["method"] == "replacementValue"


_backend_entries = st.sampled_from(
    [
        backend_entry("postPath", "[?(@[0]=='email')][3]"),
        backend_entry("postPath", "[?(@[0]=='adr')][3][3]"),
        backend_entry("prePath", "[?(@[1].type=='voice')]"),
        backend_entry("replacementPath", "[?(@[0]=='contact-uri')]"),
    ]
)


@few_examples
@given(contact=_contacts, backend_entries=st.lists(_backend_entries, min_size=1, max_size=3))
def test_the_fast_path_changes_nothing_under_the_backends_own_entries(contact, backend_entries):
    proxy = client(old_domain(contact, redacted=backend_entries), config(redacted=list(FIELDS)))
    with patch("rdap_negotiator.gtld.writer.summarize_entries", summarize_without_fast_path):
        guarded = proxy.get(PATH).json
    assert proxy.get(PATH).json == guarded


@few_examples
@given(data=st.data(), role=st.sampled_from(["registrar", "registry"]))
def test_a_value_of_any_type_in_any_position_breaks_neither_fixing_nor_judging(data, role):
    domain = old_domain()
    if data.draw(st.booleans()):
        domain = serve(domain, role)
    parent = data.draw(
        st.sampled_from(
            [node for node in every_node(domain) if node and type(node) in (dict, list)]
        )
    )
    key = data.draw(st.sampled_from([*(parent if type(parent) is dict else range(len(parent)))]))
    parent[key] = deepcopy(
        data.draw(st.sampled_from([None, 7, "x", [], {}, [[]], [{}], {"a": []}]))
    )
    failed_tests(domain, role)
    served = client(domain, config(role, redacted=list(FIELDS))).get(PATH).json
    assert set(PROFILE_IDENTIFIERS) <= set(map(str, served["rdapConformance"]))
    assert -61200 not in failed_tests(served, role)


@needs_corpus
@pytest.mark.parametrize("role", ["registrar", "registry"])
def test_real_responses_break_no_rule_or_path_that_held_before(role):
    for name, document in corpus().items():
        if name.startswith("domain") and "icann_rdap" in str(document.get("rdapConformance")):
            settings = config(role, redacted=list(FIELDS))
            once = client(document, settings).get(PATH).json
            assert client(once, settings).get(PATH).json == once, name
            assert set(find_false_paths(once)) <= set(find_false_paths(document)), name
            assert set(OBSOLETE_IDENTIFIERS).isdisjoint(once["rdapConformance"]), name
            assert failed_tests(once, role).isdisjoint({-61200, -46601, -46701, -62000}), name
