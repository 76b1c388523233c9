"""Repairs of links."""

import pytest

from rdap_negotiator.repair import RepairContext, Repairer
from tests.repair.support import (
    BASE_URL,
    PLACEHOLDER,
    REQUEST_URL,
    link,
    network,
    run_repairs,
    valid_domain,
    without,
)
from tests.support.samples import entity

SELF_URL = f"{BASE_URL}/domain/oak.example"
TERMS = {"href": "https://oak.example/terms"}


def notice(*links):
    return {"description": ["Be kind."], "links": [*links]}


def test_the_self_link_of_an_object_gets_a_type_and_that_of_a_notice_does_not():
    untyped = without(link(SELF_URL), "type")
    before = valid_domain(links=[dict(untyped)], notices=[notice(dict(untyped))])
    assert run_repairs(before) == (before | {"links": [link(SELF_URL)]}, {"self_link_type"})


def test_a_link_value_is_the_self_link_of_its_object_or_else_the_request_url():
    def related():
        return TERMS | {"rel": "related"}

    entity_url = f"{BASE_URL}/entity/E-1"
    linked = entity(
        links=[related(), without(link(entity_url), "value")], remarks=[notice(related())]
    )
    before = valid_domain(entities=[linked, entity(links=[related()])], notices=[notice(related())])
    after, names = run_repairs(before)
    first, second = after["entities"]
    entity_links = first["links"] + first["remarks"][0]["links"]
    assert [entity_link["value"] for entity_link in entity_links] == [entity_url] * 3
    assert second["links"][0]["value"] == after["notices"][0]["links"][0]["value"] == REQUEST_URL
    assert names == {"link_value"}


def test_without_a_request_a_link_value_is_the_self_link_or_stays_absent():
    before = valid_domain(entities=[entity(links=[dict(TERMS)])], notices=[notice(dict(TERMS))])
    after = run_repairs(before, kind=None, base_url=None, request_url=None)[0]
    assert after == before | {"notices": [notice(TERMS | {"value": SELF_URL})]}


def test_a_link_relation_comes_only_from_the_configuration():
    before = valid_domain(
        notices=[notice(TERMS | {"value": REQUEST_URL}, {"href": BASE_URL, "value": REQUEST_URL})]
    )
    after, names = run_repairs(before, link_relations={TERMS["href"]: "terms-of-service"})
    relations = [notice_link.get("rel") for notice_link in after["notices"][0]["links"]]
    assert relations == ["terms-of-service", None]
    assert names == {"link_relation"}


def test_a_link_that_is_configured_as_self_is_the_only_self_link():
    after = run_repairs(
        valid_domain(links=[{"href": SELF_URL}]), link_relations={SELF_URL: "self"}
    )[0]
    assert after == valid_domain()


@pytest.mark.parametrize(
    ("kind", "members", "path"),
    [
        ("domain", {"ldhName": "oak.example"}, "domain/oak.example"),
        ("nameserver", {"unicodeName": "ns.ø.example"}, "nameserver/ns.%C3%B8.example"),
        ("entity", {"handle": "A/B ?#%\r\n"}, "entity/A%2FB%20%3F%23%25%0D%0A"),
        ("autnum", {"startAutnum": 64496, "endAutnum": 64496}, "autnum/64496"),
        ("autnum", {"startAutnum": 64496, "endAutnum": 64499}, "requested"),
        ("ip", network("2001:db8::", "2001:db8::ffff"), "ip/2001:db8::/112"),
        ("ip", network("192.0.2.1", "192.0.2.6"), "requested"),
    ],
)
def test_a_looked_up_object_gets_a_self_link(kind, members, path):
    assert run_repairs(members, kind)[0]["links"] == [link(f"{BASE_URL}/{path}")]
    assert "links" not in run_repairs(members, kind, base_url=None, request_url=None)[0]


@pytest.mark.parametrize(
    "members",
    [
        {"handle": "Kept Back"},
        {"handle": "REDACTED"},
        {"handle": ".."},
        {"handle": "\ud800"},
        {"handle": "E-***", "redacted": [{"postPath": "$.handle", "method": "partialValue"}]},
        {"handle": "X", "redacted": [{"name": {"type": "Registry Registrant ID"}}]},
    ],
    ids=ascii,
)
def test_no_self_link_is_built_from_a_redacted_or_unusable_handle(members):
    after = run_repairs(members, "entity", placeholders=["kept back"], skip=["placeholder"])[0]
    assert "links" not in after


@pytest.mark.parametrize("status", [301, 404])
def test_an_object_in_a_redirect_or_an_error_gets_no_self_link(status):
    before = without(valid_domain(), "links")
    assert run_repairs(before, status=status) == (before, set())


def test_a_long_url_is_not_copied_into_other_links():
    long_link = link(f"{SELF_URL}?{'a' * 1000}")
    after = run_repairs(
        valid_domain(links=[long_link, dict(TERMS)]),
        request_url=f"{BASE_URL}/requested?{'b' * 1000}",
    )[0]
    assert after["links"] == [long_link, TERMS | {"value": f"{BASE_URL}/requested"}]


def test_a_valid_response_does_not_cause_urls_to_be_computed():
    context = RepairContext("domain", get_base_url=pytest.fail, get_request_url=pytest.fail)
    assert Repairer().repair(valid_domain(), context) == set()


@pytest.mark.parametrize("href", ["/domain/oak.example", "//rdap.example/a", "oak", "urn:a"])
def test_a_self_link_that_is_not_an_absolute_url_is_not_copied(href):
    after = run_repairs(valid_domain(links=[without(link(href), "value"), dict(TERMS)]))[0]
    assert [repaired["value"] for repaired in after["links"]] == [REQUEST_URL] * 2


@pytest.mark.parametrize(
    "href",
    [SELF_URL, "http://RDAP.example/domain/OAK.EXAMPLE/", "/domain/oak.example", REQUEST_URL],
)
def test_no_self_link_is_added_beside_an_equal_related_link(href):
    before = valid_domain(links=[link(href, "related")])
    assert run_repairs(before) == (before, set())


@pytest.mark.parametrize(("sent", "configured"), [("self", "related"), ("related", "self")])
def test_a_configured_relation_does_not_make_self_and_related_equal(sent, configured):
    before = valid_domain(links=[link(SELF_URL, sent), without(link(SELF_URL), "rel")])
    assert run_repairs(before, link_relations={SELF_URL: configured}) == (before, set())


@pytest.mark.parametrize("about", [TERMS | {"rel": "about"}, TERMS])
def test_the_about_link_of_a_registrar_gets_no_value(about):
    entities = [entity(roles=[role], links=[dict(about)]) for role in ("Registrar", "reseller")]
    after = run_repairs(valid_domain(entities=entities), link_relations={TERMS["href"]: "about"})[0]
    assert [each["links"][0].get("value") for each in after["entities"]] == [None, REQUEST_URL]


@pytest.mark.parametrize("href", ["https://oak.example/whois.html?d=oak", "whois://oak.example"])
def test_a_self_link_to_something_else_is_not_declared_to_be_rdap(href):
    before = valid_domain(links=[without(link(href), "type")])
    assert run_repairs(before) == (before, set())


@pytest.mark.parametrize("segment", ["Kept%20Back", "KEPT BACK", "kept+back/"])
def test_no_link_to_a_placeholder_handle_remains(segment):
    url = f"{BASE_URL}/entity/{segment}"
    links = [link(url), TERMS | {"rel": "about"}, TERMS | {"rel": "help", "value": url}]
    withheld = entity(handle="Kept Back", links=links, remarks=[notice(TERMS | {"value": url})])
    before = valid_domain(entities=[withheld, entity(handle="Kept Back", links=[link(url)])])
    after = run_repairs(before, placeholders=["kept back"])[0]
    first, second = after["entities"]
    assert [(each["rel"], each["value"]) for each in first["links"]] == [
        ("about", REQUEST_URL),
        ("help", REQUEST_URL),
    ]
    assert ("links" in second, "kept" in str(after).lower()) == (False, False)


def test_a_related_link_with_the_default_port_counts_as_the_same_url():
    before = valid_domain(links=[link(f"{BASE_URL}:443/domain/oak.example", "related")])
    assert run_repairs(before) == (before, set())


@pytest.mark.parametrize("handle", [PLACEHOLDER, [PLACEHOLDER]], ids=str)
@pytest.mark.parametrize(
    "path",
    [
        "entity/REDACTED_FOR_PRIVACY",
        "entity/redacted-for-privacy/#a",
        "e?id=REDACTED+FOR%20PRIVACY",
    ],
)
def test_no_spelling_of_a_placeholder_handle_stays_in_a_link(handle, path):
    url = f"{BASE_URL}/{path}"
    inner = entity(links=[link("https://oak.example/", "about", value=url)])
    before = valid_domain(entities=[entity(handle=handle, links=[link(url)], entities=[inner])])
    [after] = run_repairs(before, placeholders=[PLACEHOLDER])[0]["entities"]
    assert after.keys().isdisjoint({"handle", "links"})
    assert after["entities"][0]["links"][0]["value"] == REQUEST_URL
