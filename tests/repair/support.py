"""Builders and a runner that the tests of the repairs share."""

import pickle

from jsonpath_rfc9535 import find

from rdap_negotiator.repair import RepairContext, Repairer
from tests.support.samples import RDAP

BASE_URL = "https://rdap.example"
REQUEST_URL = f"{BASE_URL}/requested?for=this"
PLACEHOLDER = "REDACTED FOR PRIVACY"
LAYOUT = ("box", "street", "street", "street", "locality", "region", "postcode", "country")
LEVEL_0 = {"rdapConformance": ["rdap_level_0"]}


def build_context(kind="domain", *, status=200, base_url=BASE_URL, request_url=REQUEST_URL):
    return RepairContext(
        kind, status, get_base_url=lambda: base_url, get_request_url=lambda: request_url
    )


def run_repairs(
    document, kind="domain", *, status=200, base_url=BASE_URL, request_url=REQUEST_URL, **options
):
    """Return a repaired copy and the names of the repairs applied. Also assert idempotence."""
    repairer = Repairer(**options)

    def repair_copy(original):
        repaired = deep_copy(original)
        context = build_context(kind, status=status, base_url=base_url, request_url=request_url)
        return repaired, repairer.repair(repaired, context)

    repaired, names = repair_copy(document)
    assert repair_copy(repaired) == (repaired, set())
    return repaired, names


def deep_copy(document):
    """Copy a document, several times faster than `copy.deepcopy` does."""
    return pickle.loads(pickle.dumps(document))


def valid_domain(**members):
    """Build a domain response that needs no repair, unless `members` add a defect."""
    identifiers = ["rdap_level_0", "redacted"] if "redacted" in members else ["rdap_level_0"]
    return {
        "rdapConformance": identifiers,
        "objectClassName": "domain",
        "ldhName": "oak.example",
        "links": [link(f"{BASE_URL}/domain/oak.example")],
        **members,
    }


def link(href, rel="self", **members):
    return {"value": href, "rel": rel, "href": href, "type": RDAP, **members}


def network(start, end, **members):
    return {"objectClassName": "ip network", "startAddress": start, "endAddress": end, **members}


def with_event_date(date):
    return {"events": [{"eventAction": "registration", "eventDate": date}]}


def redacted_entry(path_member, path, method, name="Backend Field"):
    return {"name": {"type": name}, path_member: path, "method": method}


def without(members, *names):
    return {name: value for name, value in members.items() if name not in names}


def select(path, document):
    """Evaluate a JSONPath with an independent library."""
    return find(path, document).values()
