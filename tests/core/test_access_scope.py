"""What an access rule hides and leaves, whatever the settings, spellings and other passes."""

import json

import pytest

from tests.core.test_access import DISABLED_CONFIG, HIDING_CONFIGS, SECRET
from tests.support.adapters import in_every_adapter
from tests.support.apps import StaticBackend, client
from tests.support.samples import RDAP, domain, entity, help_response, text_property

pytestmark = in_every_adapter


@pytest.mark.parametrize(
    "config",
    [
        {"extensions": {"acme": {"enabled": False, "members": ["score"]}}},
        {"extensions": {"acme": {"enabled": False, "parameters": ["grade"], "on_request": True}}},
        {"extensions": {"acme": {"enabled": False}, "other": {"members": ["acme_score", "acme"]}}},
        {"extensions": {"acme": {"enabled": False}, "acme_score": {}}},
        DISABLED_CONFIG | {"announce": "on-request"},
        DISABLED_CONFIG | {"announce": "never"},
        DISABLED_CONFIG | {"repair": {"enabled": True}, "add_conformance": ["acme_level_0"]},
    ],
)
def test_no_setting_makes_a_rule_hide_less(config):
    backend = StaticBackend(domain("acme", "acme_level_0", acme_score=SECRET, acme=SECRET))
    test_client = client(backend, config)
    response = test_client.get("/domain/a?acme_score=1&versioning=acme")
    assert response.json["ldhName"]
    assert "acme" not in response.text
    assert "acme_score" not in backend.requests[0]["QUERY_STRING"]
    assert test_client.get("/acme_score/1").status_code == 404


@pytest.mark.parametrize("members", [{}, {"members": ["X-Acme-Score"]}])
def test_a_property_is_hidden_with_an_x_prefix_and_in_a_backends_card(members):
    name, score = text_property("fn", "Ann"), text_property("acme_score", SECRET)
    card = {
        "vCardProps": [score, text_property("x-acme-score", SECRET), name],
        "emails": {"e": {"address": "a@oak.example", "vCardParams": {"acme-score": SECRET}}},
        "localizations": {"de": {"emails/e/acme_score": SECRET}},
    }
    contacts = [entity(text_property("X-Acme-Score", SECRET), name), {"jscard": card}]
    config = {"extensions": {"acme": {"enabled": False} | members}}
    response = client(domain(entities=contacts), config).get("/domain/a")
    assert SECRET not in response.text
    assert response.json["entities"][0]["vcardArray"][1][-1] == name
    assert response.json["entities"][1]["jscard"]["vCardProps"] == [name]


@pytest.mark.parametrize(
    ("body", "content_type", "headers"),
    [
        (f"<error><score>{SECRET}</score></error>", "application/xml", {}),
        (f"<p>{SECRET}</p>", "text/html", {}),
        (f"score: {SECRET}", "text/plain", {}),
        (f'{{"detail": "{SECRET}"}}', "application/json", {}),
        (f'{{"errorCode": 429, "title": "{SECRET}', RDAP, {}),
        (SECRET, RDAP, {"Content-Encoding": "br"}),
        ("", "text/plain", {}),
    ],
)
def test_an_error_on_a_querys_path_is_rdap(body, content_type, headers):
    backend = StaticBackend(body.encode(), 429, content_type, {"Retry-After": "7", **headers})
    response = client(backend, DISABLED_CONFIG).get("/domain/a")
    assert (response.status_code, response.json["errorCode"]) == (429, 429)
    assert (response.mimetype, response.headers["Retry-After"]) == (RDAP, "7")
    assert SECRET not in response.text


@pytest.mark.parametrize("hiding_config", HIDING_CONFIGS)
def test_help_does_not_list_an_extension_whose_members_are_all_hidden(hiding_config):
    config = {"extensions": hiding_config["extensions"] | {"acme_plus": {}}}
    assert "acme" not in client(help_response("acme", "acme_plus"), config).get("/help").text


@pytest.mark.parametrize("hiding_config", HIDING_CONFIGS)
def test_an_extension_that_only_shares_the_prefix_of_its_name_stays_visible(hiding_config):
    versions = [{"version": "acme_profile-1.0", "backend_identifier": "acme_profile_1"}]
    others = {
        "acme_plus": {"members": ["rating"]},
        "acme_profile": {"type": "maturity", "versions": versions},
    }
    body = domain("acme", "acme_plus", "acme_profile_1", rating=1, acme_plus_score=SECRET)
    response = client(body, {"extensions": hiding_config["extensions"] | others}).get("/domain/a")
    assert response.json["rdapConformance"][:3] == ["rdap_level_0", "acme_plus", "acme_profile"]
    assert (response.json["rating"], SECRET in response.text) == (1, False)


@pytest.mark.parametrize(("members", "first_kept"), [({}, 0), ({"members": ["contact-uri"]}, 1)])
def test_a_standard_vcard_name_is_hidden_only_if_it_is_listed(members, first_kept):
    standard = [
        ["contact-uri", {}, "uri", "https://oak.example/form"],
        text_property("fn", "Ann Oak", **{"sort-as": "Oak"}),
    ]
    entries = [{"postPath": f"$.vcardArray[1][?(@[0]=='{name}')]"} for name, *_ in standard]
    body = entity(*standard, text_property("contact-score", SECRET), redacted=entries)
    rules = {"contact": {"enabled": False} | members, "sort": {"enabled": False}}
    served = client(body, {"extensions": rules}).get("/entity/a").json
    assert served["vcardArray"][1][1:] == standard[first_kept:]
    assert served["redacted"] == entries[first_kept:]


@pytest.mark.parametrize("parameters", [r'{"\u0061cme_a": "%s"}', '{"a": {"acme-score": "%s"}}'])
def test_a_parameter_is_hidden_in_parameters_that_are_sent_as_a_string(parameters):
    body = domain(entities=[entity(["fn", parameters % SECRET, "text", "Ann"])])
    response = client(body, DISABLED_CONFIG).get("/domain/a")
    assert (response.status_code, SECRET in response.text) == (200, False)


def test_a_redirect_on_a_querys_path_loses_a_body_that_is_not_rdap():
    location = "https://other.example/domain/a"
    backend = StaticBackend(f"<a>{SECRET}</a>".encode(), 302, "text/xml", {"Location": location})
    response = client(backend, DISABLED_CONFIG).get("/domain/a")
    assert (response.status_code, response.location, response.data) == (302, location, b"")


@pytest.mark.parametrize("repairs", [False, True])
def test_another_extensions_transform_does_not_see_hidden_members(repairs):
    def copy_everything(rdap_object):
        rdap_object["other_copy"] = json.dumps(rdap_object).replace('"', "")

    versions = [
        {"version": "other-1.0", "default": True},
        {"version": "other-2.0", "transform": copy_everything},
    ]
    config = {
        "extensions": {
            "acme": {"enabled": False},
            "other": {"type": "maturity", "versions": versions},
        },
        "repair": {"enabled": repairs},
    }
    body = domain("acme", "other", acme_score=SECRET, other_a=1)
    response = client(body, config).get("/domain/a?versioning=other-2.0")
    assert "other_a" in response.json["other_copy"]
    assert SECRET not in response.text


@pytest.mark.parametrize("repairs", [False, True])
@pytest.mark.parametrize("is_search", [False, True])
def test_a_transform_does_not_see_hidden_data_in_a_jcard_that_is_a_string(repairs, is_search):
    seen = []
    versions = [
        {"version": "other-1.0", "default": True},
        {"version": "other-2.0", "transform": lambda item: seen.append(json.dumps(item))},
    ]
    config = {
        "extensions": {
            "acme": {"enabled": False},
            "other": {"type": "maturity", "versions": versions},
        },
        "repair": {"enabled": repairs},
    }

    def get(property_name):
        jcard = json.dumps(["vcard", [[property_name, {}, "text", SECRET]]])
        contact = {"objectClassName": "entity", "vcardArray": jcard}
        body = domain("acme", "other", other_a=1, entities=[contact])
        if is_search:
            body, path = {"domainSearchResults": [body]}, "/domains?name=a*&"
        else:
            path = "/domain/a?"
        return client(body, config).get(path + "versioning=other-2.0")

    assert SECRET not in get("acme_score").text
    assert SECRET not in "".join(seen)
    assert get("note").status_code == 200
    assert SECRET in "".join(seen)


def test_a_backends_history_records_that_differ_only_in_hidden_members_become_one():
    days = [f"2025-01-0{number}T00:00:00Z" for number in (1, 2, 3, 4)]
    contents = [domain(acme_score=score) for score in (1, 2, 3)] + [domain(status=["locked"])]
    records = [
        {"applicableFrom": start, "applicableUntil": end, "content": content}
        for start, end, content in zip(days, [*days[1:], None], contents, strict=True)
    ]
    body = {"rdapConformance": ["history_version_0"], "records": records[::-1]}
    served = client(body, DISABLED_CONFIG).get("/history/domain/a").json["records"]
    assert [(record["applicableFrom"], record["applicableUntil"]) for record in served] == [
        (days[3], None),
        (days[0], days[3]),
    ]
