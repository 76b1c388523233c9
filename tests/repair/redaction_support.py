"""Helpers for the tests of placeholders and of the redaction guard."""

from tests.repair.invariants import assert_paths_stay_true
from tests.repair.support import PLACEHOLDER, run_repairs
from tests.support.samples import text_property

REGISTRANT = "$.entities[?(@.roles[0]=='registrant')]"
PROPERTIES = f"{REGISTRANT}.vcardArray[1]"
NAME = text_property("fn", "Ann Oak")


def repair_with_placeholder(document, kind="domain", **options):
    """Return a copy repaired with PLACEHOLDER configured, after checking its `redacted` paths."""
    after = run_repairs(document, kind, placeholders=[PLACEHOLDER], **options)[0]
    assert_paths_stay_true(document, after)
    return after


def summarize_entries(owner):
    """Return the name, method and path of each entry in an object's `redacted`."""
    return [
        (*entry["name"].values(), entry["method"], entry.get("prePath") or entry.get("postPath"))
        for entry in owner["redacted"]
    ]
