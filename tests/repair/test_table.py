"""The table of repairs, against the settings, the demo and the manual."""

import re

import pytest

from rdap_negotiator.check.validator import UNREPAIRABLE_DEFECTS
from rdap_negotiator.demo.data import OBJECTS
from rdap_negotiator.demo.legacy import build_lookup_response
from rdap_negotiator.repair import REPAIRS
from rdap_negotiator.settings import ConfigError, load_settings
from tests.repair.reference_validator import find_defects
from tests.repair.support import PLACEHOLDER, REQUEST_URL, run_repairs
from tests.support.samples import ROOT


@pytest.mark.parametrize(
    ("section", "message"),
    [
        (
            {"skip": ["self-link"]},
            r"repair.skip\[0\]: no repair has this name; did you mean self_link\?",
        ),
        ({"skip": ["zzz"]}, "the repairs are null_member, "),
        ({"time_zone": "Europe/Olso"}, r"repair.time_zone: .* did you mean Europe/Oslo\?"),
        ({"time_zone": "oslo"}, r"did you mean Europe/Oslo\?"),
        ({"time_zone": "Europe"}, "unknown time zone"),
        ({"time_zone": "../passwd"}, "unknown time zone"),
        ({"time_zone": ""}, "unknown time zone"),
        ({"link_relations": {"https://oak.example": "Terms of use"}}, "must be a link relation"),
        ({"placeholders": [" "]}, "must be the words"),
    ],
)
def test_an_invalid_setting_is_rejected_at_start_up(section, message):
    with pytest.raises(ConfigError, match=message):
        load_settings({"repair": section})


def test_every_repair_can_be_skipped():
    assert load_settings({"repair": {"skip": [*REPAIRS]}}).repair.skip == (*REPAIRS,)


def test_the_defective_domain_of_the_demo_is_fully_repaired():
    before = build_lookup_response(OBJECTS["/domain/forge.example"], REQUEST_URL)
    assert find_defects(before, "domain") > {"null", "no objectClassName", "bad date", "no array"}
    after = run_repairs(before, placeholders=[PLACEHOLDER])[0]
    assert find_defects(after, "domain") == set()
    assert after["redacted"][0]["name"] == {"type": "Registrant Email"}


def test_the_manual_lists_every_repair_with_its_reference_and_every_unrepairable_defect():
    page = (ROOT / "docs/repairs.md").read_text()
    rows = dict(re.findall(r"^\| `(\w+)` \|(.*)", page, re.MULTILINE))
    assert [*rows] == [*REPAIRS, *UNREPAIRABLE_DEFECTS]
    assert [
        name for name, repair in REPAIRS.items() if f"| {repair.reference} |" not in rows[name]
    ] == []
