"""A 2019-profile domain, the two roles' settings, and ways to send and judge a response."""

from copy import deepcopy
from pathlib import Path

import jsonpath_rfc9535

from rdap_negotiator.demo import registrar
from rdap_negotiator.gtld.context import Sample
from rdap_negotiator.gtld.rules import judge
from tests.support.apps import StaticBackend, client
from tests.support.samples import RDAP, objects_with

ROOT_URL = "https://rdap.nic.example"
PATH = "/domain/MiLL.example"
URL = ROOT_URL + PATH
TERMS = "https://registrar.example/terms"
PLACEHOLDER = "REDACTED FOR PRIVACY"
TABLE = Path(__file__).with_name("registrars.csv")

_ROLE_KEYS = {
    "registrar": {
        "registrar_url": "https://registrar.example/",
        "contact_url": "https://registrar.example/contact?domain={domain}",
    },
    "registry": {"registrars": str(TABLE)},
}


def config(role="registrar", *, repair=None, top=None, **gtld):
    common = {"role": role, "terms_url": TERMS, "help_url": "https://nic.example/usage"}
    section = common | _ROLE_KEYS[role] | gtld
    return {
        "public_url": ROOT_URL,
        "repair": {"enabled": True, "placeholders": [PLACEHOLDER], **(repair or {})},
        "gtld": {key: value for key, value in section.items() if value is not None},
        **(top or {}),
    }


def old_domain(*contacts, iana_id="1234", **members):
    """Return the demo's domain, with these contacts in place of its registrant if any are given."""
    domain = deepcopy(registrar.DOMAIN)
    domain["entities"][0] |= {"handle": iana_id, "publicIds": [{"identifier": iana_id}]}
    if contacts:
        domain["entities"][1:] = contacts
    return domain | members


def serve(document, role="registrar", path=PATH, **settings):
    response = client(StaticBackend(document), config(role, **settings)).get(path)
    assert response.status_code == 200
    assert_paths_are_true(response.json)
    return response.json


def sample(document, path=PATH, status_code=200, content_type=RDAP):
    return Sample(
        url=ROOT_URL + path,
        query_kind=path.split("/")[1].partition("?")[0],
        status_code=status_code,
        content_type=content_type,
        document=document,
    )


def failed_tests(document, role="registrar", **request):
    failures = judge(sample(document, **request), role)
    return {test for rule, objects in failures.items() if objects for test in rule.tests}


def links(owner, relation):
    return [link for link in owner.get("links", []) if link.get("rel") == relation]


def notice_links(document, relation):
    return [link for notice in document["notices"] for link in links(notice, relation)]


def properties(entity, name):
    return [prop for prop in entity["vcardArray"][1] if prop[0] == name]


def entries(document, name):
    return [entry for entry in document.get("redacted", []) if entry["name"] == {"type": name}]


def find_false_paths(document):
    """Return the `redacted` paths that an independent implementation of RFC 9535 finds false."""
    false_paths = []
    for owner in objects_with(document, "redacted"):
        for entry in owner["redacted"]:
            for member in entry.keys() & {"prePath", "postPath", "replacementPath"}:
                try:
                    values = jsonpath_rfc9535.find(entry[member], document).values()
                except jsonpath_rfc9535.JSONPathError:
                    false_paths.append(entry[member])
                    continue
                is_true = not values if member == "prePath" else bool(values)
                if entry.get("method") == "emptyValue":
                    is_true = is_true and not any(values)
                if not is_true:
                    false_paths.append(entry[member])
    return false_paths


def assert_paths_are_true(document):
    assert find_false_paths(document) == []
