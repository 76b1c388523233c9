"""The entries that the fast path must handle. test_properties.py compares it with tracing."""

import pytest

from rdap_negotiator.contacts.redaction import provenance
from tests.contacts.redaction.support import PROPERTIES, build_emptied_entry, convert_in_place
from tests.support.cards import assert_redaction_is_true
from tests.support.samples import MEMBERS, domain, entity, text_property


@pytest.mark.parametrize("format_name", MEMBERS)
def test_the_paths_of_the_gtld_profile_need_no_tracing(format_name, monkeypatch):
    monkeypatch.delattr(provenance, "Provenance")
    registrant = entity(
        text_property("fn", ""), text_property("adr", ["", "", "", "", "North", "", ""], cc="ZZ")
    )
    emptied_fields = [
        "[?(@[0]=='fn')][3]",
        *(f"[?(@[0]=='adr')][3][{position}]" for position in (":3", 3, 5)),
    ]
    removed_fields = ["[?(@[0]=='org')]", "[?(@[0]=='email')]", "[?(@[1].type=='voice')]"]
    entries = [build_emptied_entry(PROPERTIES + field) for field in emptied_fields]
    entries += [{"prePath": PROPERTIES + field} for field in removed_fields]
    body = domain(entities=[registrant], redacted=entries)
    convert_in_place(body, format_name)
    assert_redaction_is_true(body)
    assert all(MEMBERS[format_name] in entry["prePath"] for entry in body["redacted"])
