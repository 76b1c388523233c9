"""The settings that the validator asks for."""

import pytest

from rdap_negotiator.check.validator import find_remaining_defects, suggest_link_relation
from rdap_negotiator.repair import Repairer
from tests.repair.support import build_context, deep_copy, valid_domain, with_event_date


def find_defects(members, **options):
    root = Repairer(**options).repair_and_get_root(
        deep_copy(valid_domain(**members)), build_context()
    )
    return [*find_remaining_defects(root)]


def test_an_unregistered_value_is_reported_until_it_has_a_synonym():
    members = {"status": ["clientHold", "Paid"]}
    assert find_defects(members) == [("unregistered_value", "Paid")]
    assert find_defects(members, synonyms={"paid": "active"}) == []


def test_a_date_without_a_time_needs_a_time_of_day_and_a_time_zone():
    members = with_event_date("2031-02-03")
    assert find_defects(members) == [("date_without_time", ""), ("date_format", "")]
    assert find_defects(members, time_zone="UTC") == [("date_without_time", "")]
    assert find_defects(members, time_zone="UTC", time_of_day="00:00:00") == []
    assert find_defects(with_event_date("2031-02-30")) == [("unreadable_date", "")]


def test_a_placeholder_in_an_unreadable_property_is_reported_as_that():
    jcard = ["vcard", [["fn", {}, "text", {"name": "Withheld"}]]]
    members = {"entities": [{"vcardArray": jcard}]}
    assert find_defects(members, placeholders=["Withheld"]) == [("unreadable_jcard", "")]


@pytest.mark.parametrize(
    ("href", "relation"),
    [
        ("https://icann.org/epp", "glossary"),
        ("http://www.ICANN.org/epp#clientHold", "glossary"),
        ("https://www.icann.org/wicf/", "help"),
        ("https://icann.org/eppendorf", "about"),
        ("https://icann.org.oak.example/epp", "about"),
    ],
)
def test_the_links_of_icann_get_the_relations_of_its_profile(href, relation):
    assert suggest_link_relation(href) == relation
