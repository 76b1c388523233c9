"""What `check` reports about individual responses."""

import json
import zlib

import pytest

from rdap_negotiator.core.body import TOLERATED_DEFECTS
from tests.check.support import DEFECTIVE_DOMAIN, build_domain_with_address, get_subjects
from tests.support.samples import RDAP, domain, entity, help_response, text_property


def test_a_query_lists_its_extensions_formats_losses_and_internal_links(check):
    redacted_path = "$.entities[0].vcardArray[1][?(@[0]=='title')]"
    links = [
        {"href": f"{check.backend.url}/domain/x"},
        {"href": "http://10.1.2.3/x"},
        {"href": "https://other.example/"},
    ]
    document = domain(
        "cidr0",
        entities=[entity(text_property("role", "Miller"))],
        links=links,
        redacted=[{"prePath": redacted_path}],
    )
    check.serve({"/domain/x": document})
    report = check.get_report("domain/x")
    query = report["queries"][1]
    assert query["extensions"] == ["rdap_level_0", "cidr0"]
    formats = [client["form"] for client in query["clients"]]
    assert formats == ["jcard", "jscard", "jscontact", "jcard"]
    assert [(loss["form"], loss["values"]) for loss in query["not_carried"]] == [
        ("jscontact", ["Miller"]),
        ("jscontact", [redacted_path]),
    ]
    assert [(link["origin"], link["rewritten"]) for link in query["internal_links"]] == [
        (check.backend.url, True),
        ("http://10.1.2.3", False),
    ]
    assert (report["ok"], len(report["problems"])) == (False, 1)
    assert "jscontact cannot represent role (1): Miller" in check.run("domain/x").out


def test_an_internal_address_without_a_scheme_is_found(check):
    check.serve({"/domain/a": domain(links=[{"href": "10.1.2.3:8080/domain/a"}])})
    leaks = get_subjects(check.get_report("domain/a"), "leak")
    assert leaks == ["links to http://10.1.2.3:8080 would reach clients"]


def test_an_internal_address_in_a_redirect_is_found_and_not_followed(check):
    check.serve(
        {
            "/domain/a": domain(),
            "/domain/b": (b"", 301, None, {"Location": "http://rdap.internal/domain/a"}),
            "/domain/c": (b"", 301, None, {"Location": f"{check.backend.url}/domain/d"}),
        }
    )
    report = check.get_report(log=["/domain/a", "/domain/b", "/domain/c"])
    assert get_subjects(report, "leak") == ["links to http://rdap.internal would reach clients"]
    assert get_subjects(report, "relocated") == [f"links to {check.backend.url}"]
    assert "/domain/d" not in check.get_requested_targets()


def test_each_tolerated_defect_is_reported(check):
    body = json.dumps(domain(port43="MARK")).encode()
    responses = {
        "label": (body, 200, "text/plain"),
        "control_characters": body.replace(b"MARK", b"a\nb"),
        "surrogate": body.replace(b"MARK", b"\\ud800"),
        "deflate": (zlib.compress(body, wbits=-15), 200, RDAP, {"Content-Encoding": "deflate"}),
        "charset": body.replace(b"MARK", b"\xe5"),
        "transfer_encoding": lambda request: request.send_and_close(
            b"HTTP/1.1 200 OK\r\nContent-Type: application/rdap+json\r\n"
            + b"Transfer-Encoding: chunked\r\n" * 2
            + b"\r\n%x\r\n%s\r\n0\r\n\r\n" % (len(body), body)
        ),
    }
    check.serve({f"/domain/{name}": response for name, response in responses.items()})
    log = [f"domain/{name}" for name in responses]
    result = check.run(log=log, config='backend_charset = "cp1252"')
    assert result.returncode == 0
    for name, description in TOLERATED_DEFECTS.items():
        assert f"{name}: {description} (1), for example in /domain/{name}" in result.out


def test_an_unparsable_jcard_is_one_problem(check):
    check.serve({"/domain/a": domain(entities=[entity(vcardArray=7)])})
    (problem,) = check.get_report("domain/a")["problems"]
    assert problem.startswith("/domain/a: contacts would remain jCard")


@pytest.mark.parametrize(("media_type", "is_generated"), [("text/html", False), (None, True)])
def test_the_note_on_missing_help_says_whether_the_proxy_serves_its_own(
    check, media_type, is_generated
):
    check.serve({"/registry/domain/a": domain(), "/registry/help": (b"", 404, media_type)})
    note = check.get_report("/registry/domain/a")["queries"][0]["note"]
    assert note.endswith("serves its own") == is_generated


def test_unstructured_addresses_get_a_setting_to_fill_in(check):
    check.serve({"/domain/a": build_domain_with_address(component_count=4)})
    assert 'address_layouts = [["?", "?", "?", "?"]]' in check.run("domain/a").out
    config = '[contacts]\naddress_layouts = [["street", "locality", "postcode", "country"]]'
    assert "address_layouts" not in check.run("domain/a", config=config).out


@pytest.mark.parametrize(
    ("config", "remedy"),
    [
        ("", "repair"),
        ("[repair]\nenabled = true", "mended"),
        ('[repair]\nenabled = true\nskip = ["single_value"]', "repair"),
    ],
)
def test_backend_defects_are_counted_whether_or_not_repairs_are_on(check, config, remedy):
    check.serve({"/domain/a": DEFECTIVE_DOMAIN, "/domain/b": domain(status="active")})
    report = check.get_report(log=["/domain/a", "/domain/b", "/domain/absent"], config=config)
    defects = {
        defect["name"]: (defect["remedy"], defect["answers"], defect["setting"])
        for defect in report["faults"]
    }
    assert defects["single_value"] == (remedy, 2, None)
    assert defects["error_body"][1] == 1
    assert defects["placeholder"] == ("setting", 1, 'placeholders = ["REDACTED FOR PRIVACY"]')
    assert defects["date_format"][2].startswith("time_zone = ")
    assert defects["empty_note"] == ("backend", 1, None)


@pytest.mark.parametrize(("body", "defect_names"), [(b"[]", ["error_body"]), (b"Try later.", [])])
def test_an_error_body_is_reported_as_repaired_only_if_it_is(check, body, defect_names):
    check.serve({"/help": help_response(), "/domain/a": (body, 500)})
    report = check.get_report(log=["/domain/a"], config="[repair]\nenabled = true")
    assert [defect["name"] for defect in report["faults"]] == defect_names
    assert bool(get_subjects(report, "unreadable_error")) == (not defect_names)
    assert get_subjects(report, "failure") == []
