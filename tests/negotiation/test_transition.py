import pytest

from tests.support.adapters import in_both_middlewares
from tests.support.apps import client
from tests.support.samples import RDAP, at, domain, entity, help_response

pytestmark = in_both_middlewares

DATES = {
    "sunset_start": "2027-01-01T00:00:00Z",
    "sunset_end": "2027-07-01T00:00:00Z",
    "deprecation_end": "2028-01-01T00:00:00Z",
}
PAGE = "https://rdap.example/jcard.html"
URL = "https://rdap.example/domain/x"
FORMS = {"vcardArray": "jcard", "jscard": "jscard", "jscontact_card": "jscontact"}


def ask(target, backend=None, now=0, **contacts):
    config = {"public_url": "https://rdap.example", "contacts": contacts}
    return client(backend or domain(), config, now).get(target).json


def form_of(body):
    (form,) = [FORMS[member] for member in body["entities"][0] if member in FORMS]
    assert [each for each in body["rdapConformance"] if each.startswith("jsc")] == [form] * (
        form != "jcard"
    )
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
        form_of(ask(f"/domain/x?{query}", stage=stage, form=default)) for stage in (1, 2, 3, 4)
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
    moments = iter([at(DATES[date]) - 1, at(DATES[date]) + 1])
    asking = client(domain(), {"contacts": DATES}, lambda: next(moments))
    assert [form_of(asking.get(f"/domain/x?{query}").json) for _ in range(2)] == [before, after]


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
    links = [{"value": URL + query, "rel": "deprecation", "type": "text/html", "href": PAGE}]
    if alternate is not None:
        links.append(
            {"value": URL + query, "rel": "alternate", "type": RDAP, "href": URL + alternate}
        )
    body = ask("/domain/x" + query, stage=stage, documentation=PAGE, **DATES)
    assert body["notices"] == [{"title": title, "description": [DATES[date]], "links": links}]


@pytest.mark.parametrize(
    "contacts", [{}, {"stage": 3}, {"stage": 1, **DATES}, {"stage": 4, **DATES}]
)
def test_no_notice_without_a_date_or_outside_the_transition(contacts):
    assert "notices" not in ask("/domain/x", **contacts)


def test_notices_of_draft_27():
    contacts = {"form": "jscontact", "documentation": PAGE, **DATES}
    link = {"value": URL, "rel": "describedby", "type": "text/html", "href": PAGE}
    assert ask("/domain/x", stage=2, **contacts)["notices"] == [
        {"type": "jCard sunset end", "description": [DATES["sunset_end"]], "links": [link]}
    ]
    assert "notices" not in ask("/domain/x?versioning=jscontact", stage=2, **contacts)
    for stage in (3, 4):
        assert ask("/domain/x", stage=stage, **contacts)["notices"] == [
            {"type": "jCard deprecation", "description": ["jCard has been deprecated"]}
        ]


@pytest.mark.parametrize(
    ("stage", "form", "listed"),
    [
        (1, "jscontact", []),
        (3, "jscontact", ["jscard", "jscontact"]),
        (4, "jscard", ["jscard", "jscontact"]),
        (4, "jscontact", ["jscard", "jscontact", "noJcard"]),
    ],
)
def test_help_by_stage(stage, form, listed):
    assert ask("/help", help_response(), stage=stage, form=form)["rdapConformance"][3:] == listed


@pytest.mark.parametrize(
    ("stage", "form", "is_claimed"),
    [(2, "jscard", True), (2, "jscontact", False), (3, "jscontact", True)],
)
def test_claiming_a_form_in_an_answer_with_no_contacts(stage, form, is_claimed):
    body = ask(f"/domain/x?versioning={form}", domain(entities=[]), stage=stage)
    assert (form in body["rdapConformance"]) == is_claimed


def test_our_notice_replaces_the_backends():
    terms = {"title": "Terms", "description": ["Be kind."]}
    backend = domain(notices=[{"title": "jCard sunset end", "description": ["2023"]}, terms])
    assert ask("/domain/x", backend)["notices"] == backend["notices"]
    assert ask("/domain/x", backend, stage=4)["notices"] == [terms]
    first, ours = ask("/domain/x", backend, stage=2, **DATES)["notices"]
    assert (first, ours["description"]) == (terms, [DATES["sunset_end"]])
    assert ask("/domain/x", domain(notices=terms), stage=2, **DATES)["notices"] == [terms, ours]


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
    body = ask("/entities?fn=A*&jscard=yes&versioning=versioning-0.4,%22%3E", backend)
    assert body["paging_metadata"]["links"][0]["href"] == href + added
