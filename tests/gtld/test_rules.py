"""Each rule that the negotiator can meet, by ICANN's test number, and the verdicts for `check`."""

import pytest

from rdap_negotiator.check.gtld_profile import Outcome, assess, guess_role
from rdap_negotiator.gtld.rules import RULES
from tests.gtld.samples import (
    PATH,
    PLACEHOLDER,
    ROOT_URL,
    TERMS,
    URL,
    config,
    failed_tests,
    links,
    notice_links,
    old_domain,
    properties,
    sample,
    serve,
)
from tests.support.apps import client
from tests.support.samples import entity, text_property

both_roles = pytest.mark.parametrize("role", ["registrar", "registry"])


def with_property(prop):
    return old_domain(entity(text_property("fn", "Ann Oak"), prop))


def address(country, **parameters):
    return text_property("adr", ["", "", "1 Dam Road", "Oakby", "", "0150", country], **parameters)


@both_roles
def test_the_old_domain_fails_before_and_passes_after(role):
    domain = old_domain()
    domain["events"].append({"eventAction": "expiration", "eventDate": "2031-04-05T09:30:00Z"})
    expected = {-62000, -61000, -62006, -61001, -61200, -46601, -46701, -47400, -10612, -10613}
    expected |= {-62100, -62101, -20900, -11002, -47700, -12320, -63700}
    assert failed_tests(domain, role) >= expected
    assert failed_tests(serve(domain, role, redacted=["Registrant Phone"]), role) == set()


@both_roles
def test_62000_61000_62006_61001_the_identifiers_are_those_of_2024(role):
    assert serve(old_domain(), role)["rdapConformance"] == [
        "rdap_level_0",
        "redacted",
        "icann_rdap_response_profile_1",
        "icann_rdap_technical_implementation_guide_1",
    ]


@pytest.mark.parametrize(
    ("old_links", "hrefs"),
    [
        ([], [TERMS]),
        ([{"href": "https://old.example/"}], [TERMS, "https://old.example/"]),
        ([{"rel": "alternate", "href": TERMS, "value": TERMS}], [TERMS]),
        ([{"rel": "Terms-Of-Service", "href": TERMS, "value": TERMS}], [TERMS]),
        ([{"rel": "terms-of-service"}], [TERMS]),
        ([{"rel": "terms-of-service", "href": "/vilkar"}], [TERMS, f"{ROOT_URL}/vilkar"]),
        ([{"rel": "terms-of-service", "href": "http://ø.no/a b"}], [TERMS, "http://ø.no/a%20b"]),
        ([{"href": TERMS}, {"href": "https://old.example/"}], [TERMS, "https://old.example/"]),
    ],
)
def test_61200_to_61202_every_link_to_terms_has_the_requests_url(old_links, hrefs):
    notice = {"title": "Terms of Service", "description": ["Be kind."], "links": old_links}
    served = serve(old_domain(notices=[notice]))
    assert served["notices"][0]["description"] == ["Be kind."]
    found = links(served["notices"][0], "terms-of-service")
    assert [(link["href"], link["value"]) for link in found] == [(href, URL) for href in hrefs]
    assert found == notice_links(served, "terms-of-service")


@pytest.mark.parametrize("has_old_notices", [True, False])
@pytest.mark.parametrize(
    ("title", "line", "href", "relation"),
    [
        (
            "Status Codes",
            "For more information on domain status codes, please visit https://icann.org/epp",
            "https://icann.org/epp",
            "glossary",
        ),
        (
            "RDDS Inaccuracy Complaint Form",
            "URL of the ICANN RDDS Inaccuracy Complaint Form: https://icann.org/wicf",
            "https://icann.org/wicf",
            "help",
        ),
    ],
    ids=["46601", "46701"],
)
def test_46601_and_46701_a_domain_has_each_prescribed_notice_once(
    has_old_notices, title, line, href, relation
):
    served = serve(old_domain() if has_old_notices else old_domain(notices=[]))
    link = {"value": URL, "rel": relation, "href": href, "type": "text/html"}
    found = [notice for notice in served["notices"] if notice["title"] == title]
    assert found == [{"title": title, "description": [line], "links": [link]}]


def test_46601_notices_of_one_title_are_merged_and_keep_their_other_text():
    other_link = {"value": URL, "rel": "alternate", "href": "https://nic.example/statuses"}
    notices = [
        {"title": " status codes ", "description": ["Ask us too."], "links": [other_link]},
        {"title": "Status Codes", "description": ["Or call."]},
    ]
    served = serve(old_domain(notices=notices))["notices"]
    assert [notice["title"] for notice in served].count("Status Codes") == 1
    assert served[0]["description"][1:] == ["Ask us too.", "Or call."]
    assert served[0]["links"][1:] == [other_link]


@pytest.mark.parametrize(
    ("public_ids", "types"),
    [
        ([{"identifier": "1234"}], ["IANA Registrar ID"]),
        ([{"type": "iana id", "identifier": "1234"}], ["IANA Registrar ID"]),
        ([{"identifier": "77"}, {"identifier": "1234"}], [None, "IANA Registrar ID"]),
        ([{"type": "VAT", "identifier": "1234"}], ["VAT"]),
        ([{"identifier": "OAK"}], [None]),
    ],
)
def test_47400_only_the_iana_id_gets_its_type(public_ids, types):
    domain = old_domain()
    domain["entities"][0]["publicIds"] = public_ids
    assert [item.get("type") for item in serve(domain)["entities"][0]["publicIds"]] == types


def test_10613_another_link_in_a_prescribed_notice_gets_its_rel():
    link = {"href": "https://nic.example/statuses"}
    served = serve(old_domain(notices=[{"title": "Status Codes", "links": [link]}]))
    assert served["notices"][0]["links"][1] == link | {"rel": "glossary", "value": URL}


def test_10612_10613_a_link_gets_a_value_and_only_a_configured_rel():
    domain = old_domain(entity(links=[{"href": "https://a.example/"}]))
    assert failed_tests(serve(domain)) & {-10612, -10613} == {-10613}
    served = serve(domain, repair={"link_relations": {"https://a.example/": "about"}})
    assert failed_tests(served) & {-10612, -10613} == set()


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (address("NO"), address("", cc="NO")),
        (address("nor"), address("", cc="NO")),
        (address(" NORWAY "), address("", cc="NO")),
        (address("United States of America"), address("", cc="US")),
        (address("Korea (the Republic of)"), address("", cc="KR")),
        (address("Congo (the)"), address("", cc="CG")),
        (address("Congo (the Democratic Republic of the)"), address("", cc="CD")),
        (address("Côte d\u2019Ivoire"), address("", cc="CI")),
        (address(["Norway"]), address("", cc="NO")),
        (address(" ", cc="NO"), address("", cc="NO")),
        (address("Norge"), address("", cc="NO")),
        (address("Norway", cc="no", type="work"), address("", cc="NO", type="work")),
        (address("", cc="no"), address("", cc="NO")),
        *[(prop, prop) for prop in (address("UK"), address("Sweden", cc="NO"), address(""))],
    ],
)
def test_62100_62101_a_certain_country_moves_to_cc(old, new):
    served = serve(with_property(old), repair={"synonyms": {"Norge": "Norway"}})
    assert properties(served["entities"][1], "adr") == [new]


def test_20800_an_address_gets_seven_parts_by_its_layout():
    domain = with_property(text_property("adr", ["1 Dam Road", "Oakby", "0150", "Norway"]))
    layout = ["street", "locality", "postcode", "country"]
    assert -20800 in failed_tests(serve(domain))
    served = serve(domain, top={"contacts": {"address_layouts": [layout]}})
    assert properties(served["entities"][1], "adr") == [address("", cc="NO")]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ({}, "voice"),
        ({"type": "FAX"}, "fax"),
        ({"type": "work"}, ["work", "voice"]),
        ({"type": "work,Fax"}, ["work", "fax"]),
        ({"type": ["work", "voice"]}, ["work", "voice"]),
        ({"type": "pager"}, "pager"),
        ({"type": True}, True),
    ],
)
def test_20900_a_phone_number_is_voice_or_fax(old, new):
    served = serve(with_property(["tel", old, "uri", "tel:+1.2025550100"]))
    assert notice_links(served, "glossary")
    assert properties(served["entities"][1], "tel")[0][1] == {"type": new}


def test_11002_statuses_are_those_of_rfc_8056():
    served = serve(old_domain(status=["clientHold", "ok", "linked"]))
    assert served["status"] == ["client hold", "active", "associated"]


@pytest.mark.parametrize(
    ("role", "href", "value"),
    [
        ("registrar", "https://registrar.example/", f"{ROOT_URL}/"),
        ("registry", "https://www.oak.example/", "https://rdap.oak.example/v1/"),
    ],
)
def test_47700_to_47703_the_registrars_first_about_link_is_the_operators(role, href, value):
    other = {"value": URL, "rel": "about", "href": "https://old.example/"}
    domain = old_domain()
    domain["entities"][0]["links"] = [other, {"rel": "about", "href": href.rstrip("/")}]
    about = {"value": value, "rel": "about", "href": href, "type": "text/html"}
    assert serve(domain, role)["entities"][0]["links"] == [about, other]


@pytest.mark.parametrize(
    "old_href", [None, "https://rdap.oak.example/v1/domain/MILL.EXAMPLE", "self"]
)
def test_23200_to_23202_a_registry_refers_to_the_registrar(old_href):
    own = f"{ROOT_URL}/domain/mill.example"
    old_links = [{"value": own, "rel": "self", "href": own}]
    if old_href:
        old_links.append({"value": own, "rel": "related", "href": old_href.replace("self", own)})
    assert links(serve(old_domain(links=old_links), "registry"), "related") == [
        {
            "value": URL,
            "rel": "related",
            "href": "https://rdap.oak.example/v1/domain/mill.example",
            "type": "application/rdap+json",
        }
    ]


def test_23200_a_reserved_id_and_a_registrar_get_no_referral():
    served = serve(old_domain(iana_id="9999"), "registry")
    assert links(served, "related") == links(serve(old_domain()), "related") == []
    assert failed_tests(served, "registry") & {-23200, -47700} == set()


@pytest.mark.parametrize(
    ("members", "test"),
    [
        ({"events": []}, -43100),
        ({"events": []}, -46300),
        ({"events": []}, -65600),
        ({"handle": "12345"}, -46200),
        ({"entities": [entity(handle="7")]}, -47600),
        ({"entities": []}, -47300),
        ({"entities": [entity(role="registrar")]}, -47500),
        ({"entities": [entity(role="registrar")]}, -47400),
        ({"entities": []}, -63000),
        ({"secureDNS": {"delegationSigned": True}}, -46800),
        ({"status": ["ok", "clientHold"]}, -46900),
        ({"status": ["pending delete", "server delete prohibited"]}, -46900),
    ],
)
def test_missing_registration_data_is_reported_and_never_invented(members, test):
    assert find_outcome(old_domain(entity()), test)[0] < Outcome.NEEDS_SETTING
    assert find_outcome(old_domain(**members), test) == (Outcome.NEEDS_BACKEND, None)


def test_13006_a_lookup_of_test_invalid_must_fail():
    path = "/domain/test.invalid"
    assert -13006 in failed_tests(old_domain(), path=path)
    assert -13006 not in failed_tests({"errorCode": 404}, path=path, status_code=404)


def find_outcome(domain, test, role="registrar", **settings):
    after = client(domain, config(role, **settings)).get(PATH).json
    findings = assess(sample(domain), sample(after), role=role, is_applied=True)
    return next(finding[1:] for finding in findings if test in finding.rule.tests)


@pytest.mark.parametrize(
    ("domain", "test", "settings", "outcome", "setting"),
    [
        (old_domain(), -46300, {}, Outcome.PASSES_ALREADY, None),
        (old_domain(), -62000, {}, Outcome.PASSES_THROUGH_NEGOTIATOR, None),
        (old_domain(), -63700, {}, Outcome.NEEDS_SETTING, "gtld.redacted"),
        (old_domain(), -64100, {"contact_url": None}, Outcome.NEEDS_SETTING, "gtld.contact_url"),
        (
            old_domain(iana_id="7"),
            -23200,
            {"role": "registry"},
            Outcome.NEEDS_SETTING,
            "gtld.registrars",
        ),
        (
            old_domain(handle=PLACEHOLDER),
            -46200,
            {"repair": {"placeholders": []}},
            Outcome.NEEDS_SETTING,
            "repair.placeholders",
        ),
        (with_property(address("Norge")), -62101, {}, Outcome.NEEDS_SETTING, "repair.synonyms"),
        (with_property(address("")), -62101, {}, Outcome.NEEDS_BACKEND, None),
        (
            with_property(text_property("tel", "1", type="pager")),
            -20900,
            {},
            Outcome.NEEDS_BACKEND,
            None,
        ),
    ],
)
def test_a_finding_says_what_would_make_its_rule_pass(domain, test, settings, outcome, setting):
    assert find_outcome(domain, test, **settings) == (outcome, setting)


def test_without_the_section_a_finding_names_it():
    before = sample(old_domain())
    findings = assess(before, before, role=guess_role(before.document), is_applied=False)
    settings = {finding.rule.tests[0]: finding.setting for finding in findings}
    assert {settings[test] for test in (-62000, -46601, -47400, -62101, -11002)} == {"gtld"}
    assert settings[-47700] == "gtld.registrar_url"


@pytest.mark.parametrize(
    ("prop", "test", "setting"),
    [
        (address("US", cc="US"), -62100, "gtld"),
        (address("", cc="us"), -62101, "gtld"),
        (address("DE", cc="US"), -62100, None),
        (address("Deutschland"), -62101, "repair.synonyms"),
        (address(PLACEHOLDER), -62100, "repair.placeholders"),
        (address(PLACEHOLDER), -62101, None),
        (["adr", {"label": "Oakby"}, "text", None], -20800, "gtld"),
        (["adr", {}, "text", "Oakby"], -20800, None),
        (["tel", {"type": "pager"}, "uri", "tel:+1.2025550100"], -20900, None),
        (["email", {}, "text", "Ask the registrar"], -12320, "repair.placeholders"),
        (["email", {}, "text", "mailto:a@mill.example"], -12320, None),
    ],
)
def test_a_finding_names_a_setting_only_if_that_setting_helps(prop, test, setting):
    jcard = ["vcard", [["version", {}, "text", "4.0"], ["fn", {}, "text", "Ada"], prop]]
    old = sample(old_domain({"roles": ["registrant"], "vcardArray": jcard}))
    findings = assess(old, old, role="registrar", is_applied=False)
    outcome = Outcome.NEEDS_SETTING if setting else Outcome.NEEDS_BACKEND
    assert [item[1:] for item in findings if test in item.rule.tests] == [(outcome, setting)]


def test_the_table_cannot_help_a_registrar_without_an_id():
    old = sample(old_domain(iana_id="OAK"))
    findings = assess(old, old, role="registry", is_applied=False)
    outcomes = {item.rule.tests[0]: item.outcome for item in findings}
    assert outcomes[-47700] == outcomes[-23200] == Outcome.NEEDS_BACKEND


def test_a_rule_whose_defective_value_was_removed_is_still_listed():
    assert find_outcome(old_domain(), -12320) == (Outcome.PASSES_THROUGH_NEGOTIATOR, None)


@pytest.mark.parametrize(("handle", "setting"), [(PLACEHOLDER, "repair.placeholders"), ("7", None)])
def test_47600_only_a_placeholder_handle_can_be_fixed_by_a_setting(handle, setting):
    old = sample(old_domain(entity(handle=handle)))
    findings = assess(old, old, role="registrar", is_applied=True)
    assert [item.setting for item in findings if -47600 in item.rule.tests] == [setting]


def test_a_rules_first_test_number_identifies_it():
    assert len({rule.tests[0] for rule in RULES}) == len(RULES)
