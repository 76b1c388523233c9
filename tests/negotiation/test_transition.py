"""The transition from jCard to JSContact: the format and the notices of each stage."""

import pytest

from tests.support.adapters import in_both_middlewares
from tests.support.apps import client
from tests.support.samples import RDAP, domain, entity, help_response, unix_time

pytestmark = in_both_middlewares

DATES = {
    "sunset_start": "2027-01-01T00:00:00Z",
    "sunset_end": "2027-07-01T00:00:00Z",
    "deprecation_end": "2028-01-01T00:00:00Z",
}
DOCUMENTATION_URL = "https://rdap.example/jcard.html"
URL = "https://rdap.example/domain/x"
FORMATS_BY_MEMBER = {"vcardArray": "jcard", "jscard": "jscard", "jscontact_card": "jscontact"}


def get_json(target, backend=None, now=0, **contacts):
    config = {"public_url": "https://rdap.example", "contacts": contacts}
    return client(backend or domain(), config, now).get(target).json


def find_contact_format(body):
    """Return the format of the first entity, and check that rdapConformance agrees."""
    (form,) = [
        FORMATS_BY_MEMBER[member] for member in body["entities"][0] if member in FORMATS_BY_MEMBER
    ]
    declared = [
        identifier for identifier in body["rdapConformance"] if identifier.startswith("jsc")
    ]
    assert declared == ([] if form == "jcard" else [form])
    return form


@pytest.mark.parametrize("default", ["jscard", "jscontact"])
@pytest.mark.parametrize(
    ("query", "by_stage"),
    [
        ("", "jcard jcard default default"),
        ("jscard=1", "jcard jscard jscard jscard"),
        ("jscard=0", "jcard jcard default default"),
        ("versioning=jscontact", "jcard jscontact jscontact jscontact"),
        ("jscard=1&versioning=jscontact", "jcard jscontact jscontact jscontact"),
        ("jcard=1", "jcard jcard jcard default"),
        ("jcard=1&jscard=1", "jcard jscard jcard jscard"),
        ("jcard=1&versioning=jscontact", "jcard jscontact jcard jscontact"),
    ],
)
def test_every_stage_against_every_hint(default, query, by_stage):
    served = [
        find_contact_format(get_json(f"/domain/x?{query}", stage=stage, form=default))
        for stage in (1, 2, 3, 4)
    ]
    assert served == by_stage.replace("default", default).split()


@pytest.mark.parametrize(
    ("date", "query", "before", "after"),
    [
        ("sunset_start", "jscard=1", "jcard", "jscard"),
        ("sunset_end", "", "jcard", "jscard"),
        ("deprecation_end", "jcard=1", "jcard", "jscard"),
    ],
)
def test_each_date_takes_effect_with_no_restart(date, query, before, after):
    clock_readings = iter([unix_time(DATES[date]) - 1, unix_time(DATES[date]) + 1])
    test_client = client(domain(), {"contacts": DATES}, lambda: next(clock_readings))
    assert [find_contact_format(test_client.get(f"/domain/x?{query}").json) for _ in range(2)] == [
        before,
        after,
    ]


@pytest.mark.parametrize(
    ("stage", "query", "alternate"),
    [
        pytest.param(2, "", "?jscard=1", id="figure-2"),
        pytest.param(2, "?jscard=1", None, id="figure-3"),
        pytest.param(3, "", "?jcard=1", id="figure-4"),
        pytest.param(3, "?jcard=1", "", id="figure-5"),
        (2, "?a=%2A&jscard=no&b", "?a=%2A&b&jscard=1"),
        (3, "?a=1&jcard=yes&versioning=versioning-0.4", "?a=1&versioning=versioning-0.4"),
    ],
)
def test_notices_of_draft_03(stage, query, alternate):
    title, date = {
        2: ("jCard sunset end", "sunset_end"),
        3: ("jCard deprecation end", "deprecation_end"),
    }[stage]
    links = [
        {"value": URL + query, "rel": "deprecation", "type": "text/html", "href": DOCUMENTATION_URL}
    ]
    if alternate is not None:
        links.append(
            {"value": URL + query, "rel": "alternate", "type": RDAP, "href": URL + alternate}
        )
    body = get_json("/domain/x" + query, stage=stage, documentation=DOCUMENTATION_URL, **DATES)
    assert body["notices"] == [{"title": title, "description": [DATES[date]], "links": links}]


@pytest.mark.parametrize(
    "contacts", [{}, {"stage": 3}, {"stage": 1, **DATES}, {"stage": 4, **DATES}]
)
def test_no_notice_without_a_date_or_outside_the_transition(contacts):
    assert "notices" not in get_json("/domain/x", **contacts)


def test_notices_of_draft_27():
    contacts = {"form": "jscontact", "documentation": DOCUMENTATION_URL, **DATES}
    link = {"value": URL, "rel": "describedby", "type": "text/html", "href": DOCUMENTATION_URL}
    assert get_json("/domain/x", stage=2, **contacts)["notices"] == [
        {"type": "jCard sunset end", "description": [DATES["sunset_end"]], "links": [link]}
    ]
    assert "notices" not in get_json("/domain/x?versioning=jscontact", stage=2, **contacts)
    for stage in (3, 4):
        assert get_json("/domain/x", stage=stage, **contacts)["notices"] == [
            {"type": "jCard deprecation", "description": ["jCard has been deprecated"]}
        ]


@pytest.mark.parametrize(
    ("stage", "form", "identifiers"),
    [
        (1, "jscontact", []),
        (3, "jscontact", ["jscard", "jscontact"]),
        (4, "jscard", ["jscard", "jscontact"]),
        (4, "jscontact", ["jscard", "jscontact", "noJcard"]),
    ],
)
def test_help_by_stage(stage, form, identifiers):
    assert (
        get_json("/help", help_response(), stage=stage, form=form)["rdapConformance"][3:]
        == identifiers
    )


@pytest.mark.parametrize(
    ("stage", "form", "is_declared"),
    [(2, "jscard", True), (2, "jscontact", False), (3, "jscontact", True)],
)
def test_declaring_a_contact_format_in_a_response_without_contacts(stage, form, is_declared):
    body = get_json(f"/domain/x?versioning={form}", domain(entities=[]), stage=stage)
    assert (form in body["rdapConformance"]) == is_declared


def test_the_transition_notice_replaces_the_backends():
    terms = {"title": "Terms", "description": ["Be kind."]}
    backend = domain(notices=[{"title": "jCard sunset end", "description": ["2023"]}, terms])
    assert get_json("/domain/x", backend)["notices"] == backend["notices"]
    assert get_json("/domain/x", backend, stage=4)["notices"] == [terms]
    first, added_notice = get_json("/domain/x", backend, stage=2, **DATES)["notices"]
    assert (first, added_notice["description"]) == (terms, [DATES["sunset_end"]])
    assert get_json("/domain/x", domain(notices=terms), stage=2, **DATES)["notices"] == [
        terms,
        added_notice,
    ]


@pytest.mark.parametrize(
    ("href", "added"),
    [
        ("https://rdap.example/entities?fn=A*&cursor=2", "&versioning=versioning-0.4&jscard=1"),
        ("/entities/2", "?versioning=versioning-0.4&jscard=1"),
        ("https://rdap.example/entities?jscard=1", "&versioning=versioning-0.4"),
        ("https://other.example/entities?cursor=2", ""),
        ("https://rdap.example.other.example/entities?cursor=2", ""),
        ("//other.example/entities", ""),
    ],
)
def test_paging_links_to_this_server_keep_the_query_hints(href, added):
    backend = {
        "entitySearchResults": [entity()],
        "paging_metadata": {"links": [{"rel": "next", "href": href}]},
    }
    body = get_json("/entities?fn=A*&jscard=yes&versioning=versioning-0.4,%22%3E", backend)
    assert body["paging_metadata"]["links"][0]["href"] == href + added
