"""The defects that `check` reports, and the settings that it suggests for them."""

import tomllib

import pytest

from rdap_negotiator.check.backend_defects import (
    build_diagnostic_repairer,
    count_defects,
    find_backend_defects,
    list_placeholders,
)
from rdap_negotiator.check.init_config import render_repair_section, render_suggested_settings
from rdap_negotiator.settings import load_settings
from tests.repair.support import (
    BASE_URL,
    PLACEHOLDER,
    REQUEST_URL,
    build_context,
    link,
    valid_domain,
    without,
)
from tests.support.samples import entity, text_property

HREF = 'https://oak.example/"terms"\\\n\x1b[2J\U0001f333'
SELF_URL = f"{BASE_URL}/domain/oak.example"
NAME = text_property("fn", "Ann Oak")


def find_reported_defects(document, status=200, **sections):
    return find_backend_defects(
        document, build_context(status=status), build_diagnostic_repairer(load_settings(sections))
    )


def get_remedies(defects):
    return {defect.name: defect.remedy for defect in defects}


def domain_that_needs_settings():
    contact = entity(
        text_property("fn", PLACEHOLDER),
        text_property("email", "Redacted"),
        text_property("adr", ["Elm Rd", "ZZ"]),
    )
    return valid_domain(
        entities=[contact],
        events=[{"eventAction": "registration", "eventDate": "2020-01-02T03:04:05"}],
        notices=[{"description": ["Terms"], "links": [{"value": REQUEST_URL, "href": HREF}]}],
    )


def test_a_valid_response_has_no_defect_and_the_suggested_section_leaves_repairs_off():
    assert find_reported_defects(valid_domain(entities=[entity()])) == []
    assert tomllib.loads("\n".join(render_repair_section([]))) == {"repair": {}}


def test_a_defect_is_reported_even_if_its_repair_is_disabled_or_skipped():
    defects = find_reported_defects(valid_domain(port43=None), repair={"skip": ["null_member"]})
    assert get_remedies(defects) == {"null_member": "repair"}


def test_a_body_that_is_not_json_is_a_defect_only_in_an_error_response():
    assert get_remedies(find_reported_defects(None, status=404)) == {"error_body": "repair"}
    assert find_reported_defects(None, status=200) == []


def test_the_suggested_settings_load_and_make_each_defect_repairable():
    defects = find_reported_defects(domain_that_needs_settings())
    names = ("placeholder", "address_layout", "date_format", "link_relation")
    assert get_remedies(defects) == dict.fromkeys(names, "setting")
    assert list_placeholders(defects) == [PLACEHOLDER, "Redacted"]

    sections = {}
    for section, line in (defect.suggest_setting() for defect in defects):
        assert line.isprintable()
        sections.setdefault(section, {}).update(tomllib.loads(line.replace('"?"', '"street"')))
    defects = find_reported_defects(domain_that_needs_settings(), **sections)
    assert get_remedies(defects) == dict.fromkeys(names, "repair")


def test_the_suggested_section_enables_repairs_and_comments_out_the_other_settings():
    defects = find_reported_defects(domain_that_needs_settings())
    lines = render_repair_section(defects)
    assert tomllib.loads("\n".join(lines)) == {"repair": {"enabled": True}}
    assert f'# placeholders = ["{PLACEHOLDER}", "Redacted"]' in lines
    assert render_suggested_settings(defects, "contacts")[0].startswith(
        '# address_layouts = [["?", '
    )


@pytest.mark.parametrize(
    ("name", "document"),
    [
        ("unreadable_jcard", valid_domain(entities=[entity(vcardArray={"fn": "Ann Oak"})])),
        ("tel_uri", valid_domain(entities=[entity(NAME, ["tel", {}, "uri", "tel:555 0100"])])),
        (
            "unreadable_date",
            valid_domain(events=[{"eventAction": "transfer", "eventDate": "02/01/2020"}]),
        ),
        (
            "link_href",
            valid_domain(
                links=[{"value": REQUEST_URL, "rel": "self", "href": "oak", "type": "a/b"}]
            ),
        ),
        (
            "unreadable_jcard",
            valid_domain(entities=[entity(NAME, text_property("version", "3.0"))]),
        ),
        ("wrong_type", valid_domain(secureDNS=[])),
        ("wrong_type", valid_domain(entities=["E-1"])),
        ("empty_note", valid_domain(remarks=[{}])),
        ("unknown_class", valid_domain(entities=[entity(objectClassName="contact")])),
        ("wrong_type", valid_domain(secureDNS={"delegationSigned": "unsigned"})),
        ("error_as_success", {"ldhName": "oak.example", "error": "not found"}),
        ("public_id_type", valid_domain(entities=[entity(publicIds=[{"identifier": "9999"}])])),
        ("related_is_self", valid_domain(links=[link(SELF_URL), link(SELF_URL, "related")])),
        ("related_is_self", valid_domain(links=[link(SELF_URL, "related")])),
        (
            "registrar_link_value",
            valid_domain(
                entities=[
                    entity(
                        roles=["registrar"], links=[{"rel": "about", "href": "https://oak.example"}]
                    )
                ]
            ),
        ),
        ("self_link_page", valid_domain(links=[without(link(f"{BASE_URL}/oak.html"), "type")])),
        ("member_name", valid_domain(nameServers=[])),
        ("wrong_error_code", {"rdapConformance": ["rdap_level_0"], "errorCode": 404}),
        ("null_member", valid_domain(handle=None, redacted=[{"postPath": "$.handle"}])),
    ],
)
def test_a_defect_that_no_repair_fixes_is_attributed_to_the_backend(name, document):
    assert get_remedies(find_reported_defects(document)) == {name: "backend"}


def test_responses_are_counted_by_defect_and_their_placeholders_are_collected():
    documents = [
        valid_domain(handle=handle, port43=None) for handle in ("Redacted", "GDPR Masked", "D-1")
    ]
    counted = count_defects(map(find_reported_defects, documents))
    assert [(defect.name, count) for defect, count in counted] == [
        ("null_member", 3),
        ("placeholder", 2),
    ]
    assert counted[1][0].suggest_setting() == (
        "repair",
        'placeholders = ["Redacted", "GDPR Masked"]',
    )
