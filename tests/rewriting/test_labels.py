"""Every label in a response is true, even where the backend's own labels are missing or nested."""

import json

import pytest

from rdap_negotiator import ConfigError
from rdap_negotiator.settings import load_settings
from tests.negotiation.test_precedence import ACME
from tests.support.adapters import in_every_adapter
from tests.support.apps import StaticBackend, client
from tests.support.samples import RDAP, accept_exts, domain, entity

CONFIG = {"extensions": {"acme": ACME}}
BACKEND_DATA = [
    {"extension": "acme", "type": "maturity", "version": "acme-1.0"},
    {"extension": "other", "type": "semantic", "version": "other-2.0"},
]


def versions_in(rdap_object):
    return {entry["extension"]: entry["version"] for entry in rdap_object["versioning_data"]}


def search(*results):
    return {"rdapConformance": ["rdap_level_0"], "domainSearchResults": list(results)}


@in_every_adapter
@pytest.mark.parametrize("content_type", ["application/json", "text/plain"])
def test_help_with_only_notices_is_negotiated(content_type):
    notices = [{"description": ["Ask about a domain."]}]
    body = json.dumps({"notices": notices}).encode() + b"\n"
    response = client(StaticBackend(body, content_type=content_type)).get("/help")
    assert response.json["notices"] == notices
    assert "versioning_help" in response.json
    assert response.mimetype == RDAP
    assert response.headers["Vary"] == "accept"
    assert response.headers["Access-Control-Allow-Origin"] == "*"


@in_every_adapter
def test_an_entity_with_only_a_jcard_is_negotiated():
    document = {"handle": "A", "vcardArray": entity()["vcardArray"]}
    backend = StaticBackend(document, content_type="application/json")
    assert "jscard" in client(backend).get("/entity/A?jscard=1").json


@in_every_adapter
@pytest.mark.parametrize(("query", "version"), [("versioning=acme-0.1", "0.1"), ("", "1.0")])
def test_an_undeclared_extension_is_listed_with_its_version(query, version):
    document = domain(entities=[entity(acme_rank=1)])
    response = client(document, CONFIG).get(f"/domain/x?{query}")
    assert response.json["rdapConformance"] == ["rdap_level_0", "acme", "versioning"]
    assert response.mimetype_params["exts_list"] == "rdap_level_0 acme versioning"
    assert versions_in(response.json)["acme"] == f"acme-{version}"

    found = client(search(domain(), document), CONFIG).get(f"/domains?name=x&{query}").json
    assert "acme" in found["rdapConformance"]
    assert versions_in(found["domainSearchResults"][1])["acme"] == f"acme-{version}"


@in_every_adapter
@pytest.mark.parametrize(
    ("members", "section"),
    [
        ({"handle": "acme"}, ACME),
        ({"acme": {}}, {**ACME, "on_request": True}),
        ({"acme": {}}, {**ACME, "enabled": False}),
    ],
)
def test_an_extension_whose_members_are_not_served_is_not_listed(members, section):
    response = client(domain(**members), {"extensions": {"acme": section}}).get("/domain/x")
    assert response.json["rdapConformance"] == ["rdap_level_0", "versioning"]


@in_every_adapter
def test_the_backends_nested_versioning_data_is_relabelled():
    document = domain("acme", entities=[entity(acme={"score": 1}, versioning_data=BACKEND_DATA)])
    query = "versioning=acme-0.1,jscard"
    looked_up = client(document, CONFIG).get(f"/domain/x?{query}").json
    found = client(search(document), CONFIG).get(f"/domains?name=x&{query}").json
    for parent in (looked_up, found["domainSearchResults"][0]):
        (nested,) = parent["entities"]
        assert nested["acme"] == {}
        assert versions_in(nested) == {"acme": "acme-0.1", "other": "other-2.0", "jscard": "jscard"}


@pytest.mark.parametrize("edits", [[], [{"remove": "acme.score"}]])
@pytest.mark.parametrize(
    ("data", "others"),
    [
        ([BACKEND_DATA[0]], []),
        (BACKEND_DATA[0], []),
        ([{"ext": "ACME", "version": "acme-1.0"}], []),
        ([BACKEND_DATA[0], {"extension": "other"}, "text"], [{"extension": "other"}, "text"]),
    ],
)
def test_nested_versioning_data_is_relabelled_in_any_spelling(data, others, edits):
    versions = [ACME["versions"][0], {"version": "acme-0.1", "edits": edits}]
    config = {"extensions": {"acme": {**ACME, "versions": versions}}}
    document = domain("acme", entities=[entity(acme={"score": 1}, versioning_data=data)])
    (nested,) = client(document, config).get("/domain/x?versioning=acme-0.1").json["entities"]
    assert nested["versioning_data"] == [BACKEND_DATA[0] | {"version": "acme-0.1"}, *others]


def test_an_extensions_own_member_named_versioning_stays():
    acme = {"versioning": [{"ext": "pdf", "version": "3"}]}
    assert client(domain("acme", acme=acme), CONFIG).get("/domain/x").json["acme"] == acme


def test_nested_versioning_data_takes_the_requested_shape():
    other = {"versioning": ["on"]}
    document = domain("acme", entities=[entity(versioning_data=BACKEND_DATA, other=other)])
    response = client(document, CONFIG).get("/domain/x?versioning=versioning-0.0")
    (nested,) = response.json["entities"]
    assert "versioning_data" not in nested
    assert nested["versioning"] == [
        {"ext": "acme", "version": "acme-1.0"},
        {"ext": "other", "version": "other-2.0"},
    ]
    assert nested["other"] == other


def test_the_backends_versioning_data_is_relabelled_with_versioning_disabled():
    config = {"extensions": {"acme": ACME, "versioning": {"enabled": False}}}
    document = domain("acme", "versioning", acme={"score": 1}, versioning_data=BACKEND_DATA)
    response = client(document, config).get("/domain/x", headers=accept_exts("acme-0.1"))
    assert versions_in(response.json) == {"acme": "acme-0.1", "other": "other-2.0"}


def test_nested_versioning_data_keeps_the_backends_version_if_the_edit_fails():
    edited = {"version": "acme-0.1", "edits": [{"rename": "acme.a", "to": "b"}]}
    config = {"extensions": {"acme": {**ACME, "versions": [ACME["versions"][0], edited]}}}
    document = domain(
        "acme", entities=[entity(acme={"a": 1, "b": 2}, versioning_data=BACKEND_DATA)]
    )
    response = client(document, config).get("/domain/x?versioning=acme-0.1")
    assert versions_in(response.json["entities"][0])["acme"] == "acme-1.0"


@in_every_adapter
@pytest.mark.parametrize("form", ["jscard", "jscontact"])
def test_a_history_record_declares_the_card_that_it_has(form):
    records = [
        {"applicableFrom": "2020-01-01T00:00:00Z", "content": content}
        for content in (domain(), domain(entities=[]))
    ]
    history = {"rdapConformance": ["history_0"], "objectClassName": "history", "records": records}
    served = client(history).get(f"/history/domain/x?versioning={form}").json["records"]
    assert [record["content"]["rdapConformance"] for record in served] == [
        ["rdap_level_0", form],
        ["rdap_level_0"],
    ]


@in_every_adapter
def test_an_unreadable_jcard_keeps_the_sunset_notice():
    document = domain(entities=[{**entity(), "vcardArray": "Ann Oak"}])
    config = {"contacts": {"sunset_end": "2040-01-01T00:00:00Z"}}
    notices = client(document, config).get("/domain/x?jscard=1").json["notices"]
    assert [notice["title"] for notice in notices] == ["jCard sunset end", "Contacts left as jCard"]


def config_with_default_from(start):
    old = [{"version": version, "edits": []} for version in ("acme-0.1", "acme-0.2")]
    default = {"version": "acme-1.0", "default": True, "start": start}
    return {"extensions": {"acme": {"type": "maturity", "versions": [*old, default]}}}


@in_every_adapter
def test_a_period_that_is_over_needs_no_default_version():
    config = config_with_default_from("2001-01-01T00:00:00Z")
    assert versions_in(client(domain("acme"), config).get("/domain/x").json)["acme"] == "acme-1.0"


def test_the_present_period_needs_a_default_version():
    with pytest.raises(ConfigError, match=r"extensions\.acme\.versions.*none has default"):
        load_settings(config_with_default_from("2999-01-01T00:00:00Z"))


def test_a_misplaced_conformance_in_an_entity_is_left_to_the_repairs():
    sent = domain(entities=[entity(rdapConformance=[])])
    (served,) = client(sent).get("/domain/x?jscard=1").json["entities"]
    assert "jscard" in served
    assert served["rdapConformance"] == []
