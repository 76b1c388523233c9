"""A rule that hides holds in every adapter, whatever the path, the label and the wrapper."""

import gzip
import json
import zlib
from contextlib import suppress
from urllib.parse import parse_qsl

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.adapters import in_every_adapter
from tests.support.apps import StaticBackend, client
from tests.support.samples import RDAP, domain, entity, text

pytestmark = in_every_adapter

SECRET = "hush7734"
ACME = domain("acme", acme_score=SECRET)
REPORT = {"objectClassName": "acme_report", "handle": SECRET}
INSIDER = {"environ_base": {"REMOTE_ADDR": "192.0.2.10"}}
BY_ADDRESS = {"visible": lambda request: request.remote_addr == "192.0.2.10"}
RULES = [{"extensions": {"acme": rule}} for rule in (BY_ADDRESS, {"enabled": False})]
PREFLIGHT = {"Origin": "https://app.example", "Access-Control-Request-Method": "GET"}


@pytest.fixture(params=RULES, ids=["visible", "disabled"])
def hiding(request):
    return request.param


def every_byte(asking, *arguments, **options):
    """Also of a stream that is cut."""
    seen = b""
    with suppress(ConnectionResetError):
        answer = asking.open(*arguments, **options)
        seen = str(answer.headers).encode()
        for chunk in answer.iter_encoded():
            seen += chunk
    return seen


def test_a_path_outside_base_path_is_filtered(hiding):
    config = hiding | {"public_url": "https://rdap.example/rdap", "base_path": "/rdap"}
    for path in ("/domain/a", "/rdap/domain/a", "/elsewhere"):
        answer = client(ACME, config).get(path)
        assert (answer.json["ldhName"], "acme" in answer.text) == ("oak.example", False)


@pytest.mark.parametrize("path", ["/domains?name=a", "/export"])
@pytest.mark.parametrize("label", ["application/json", "text/plain", "image/png", None])
def test_a_search_is_filtered_under_any_label(hiding, path, label):
    answer = client(StaticBackend({"domainSearchResults": [ACME]}, 200, label), hiding).get(path)
    assert json.loads(answer.data)["domainSearchResults"][0]["ldhName"] == "oak.example"
    assert "acme" not in answer.text
    assert answer.cache_control.private or hiding is RULES[1]


@pytest.mark.parametrize("wrapped", [[ACME], {"data": {"items": [[ACME]]}}])
def test_json_that_is_not_rdap_is_filtered_and_gets_no_claim_of_ours(hiding, wrapped):
    answer = client(StaticBackend(wrapped, 200, "application/json"), hiding).get("/api/dump")
    assert answer.content_type == "application/json"
    assert answer.text == json.dumps(wrapped, separators=(",", ":")).replace(',"acme"', "").replace(
        f',"acme_score":"{SECRET}"', ""
    )


def test_a_query_is_asked_for_rdap_only_and_any_other_view_is_refused(hiding):
    def two_views(environ, start_response):
        is_html = "html" in environ["HTTP_ACCEPT"] + environ["QUERY_STRING"]
        view = (
            StaticBackend(f"<td>{SECRET}</td>".encode(), 200, "text/html")
            if is_html
            else StaticBackend(ACME)
        )
        return view(environ, start_response)

    asking = client(two_views, hiding)
    assert asking.get("/domain/a", headers={"Accept": "text/html"}).json["ldhName"]
    for target in (
        "/domain/a?format=html",
        "/Domain;x/a/?html",
        "/domains.html?html",
        "/domain%2Fa?html",
    ):
        assert asking.get(target).json["errorCode"] == 502


@pytest.mark.parametrize("path", ["/terms", "/static/site.css", "/blog/help", "/help/terms.html"])
def test_other_pages_pass(hiding, path):
    page = b'<p class="acme">The extension acme has the member acme_score: it is a number.</p>'
    answer = client(StaticBackend(page, 200, "text/html"), hiding).get(path)
    assert (answer.status_code, answer.data, answer.cache_control.private) == (200, page, None)


@pytest.mark.parametrize(
    "path",
    ["/acme_report/1", "/v1/ACME_report;x", "/%61cme_report", "/acme_report/domain/a", "/acme/1",
     "/acme_report.json", "/acme.json",
     "/rdap/acme/1", "/rdap/v1/acme_report.csv",
     "/domain/a/acme_report", "/domains/reverse_search/acme_thing"],
)  # fmt: skip
def test_the_extensions_own_paths_are_not_found(hiding, path):
    backend = StaticBackend(ACME)
    assert client(backend, hiding).get(path).json["errorCode"] == 404
    assert backend.requests == []


@pytest.mark.parametrize("path", ["/entity/acme", "/entity/ACME_1", "/domain/acme_x.example"])
def test_an_object_may_be_named_like_the_extension(hiding, path):
    assert client(ACME, hiding).get(path).status_code == 200


@pytest.mark.parametrize(
    "field",
    ["acme_score=9", "acme", "ACME_Score=9", "%61cme_score=9", "acme_score[]=9", "acme.score=9",
     "x=1;acme_score=9", "sort=name,acme_score:d", "Grade=9"],
)  # fmt: skip
def test_its_query_parameters_are_not_forwarded(field):
    backend = StaticBackend(ACME)
    config = {"extensions": {"acme": BY_ADDRESS | {"parameters": ["grade"]}}}
    client(backend, config).get(f"/domains?name=acme_x&{field}&sort=name")
    client(backend, config).get(f"/domains?{field}", **INSIDER)
    assert [parse_qsl(it["QUERY_STRING"], True) for it in backend.requests] == [
        [("name", "acme_x"), ("sort", "name")],
        parse_qsl(field, True),
    ]


def test_its_objects_its_jcard_properties_and_what_points_at_it_go_too(hiding):
    thing = {"objectClassName": "acme_thing", "handle": SECRET}
    contact = entity(text("org", ["Acme", "a", "b", "c"], acme_x=SECRET), text("acme_id", SECRET))
    kept = {"prePath": "$.entities[?(@.handle=='ACME')].handle"}
    sent = {
        "entitySearchResults": [thing, contact | {"redacted": [kept, {"prePath": "$['acme_a']"}]}],
        "sorting_metadata": {"availableSorts": [{"jsonPath": "$.entitySearchResults[*].acme_a"}]},
        "ACME_Score": SECRET,
    }
    body = client(sent, hiding | {"announce": "on-request"}).get("/entities").json
    assert body == {
        "entitySearchResults": [entity(text("org", ["Acme", "a", "b", "c"]), redacted=[kept])],
        "sorting_metadata": {"availableSorts": []},
    }
    assert client(thing, hiding).get("/things/1").status_code == 404


def test_a_member_that_stands_twice_hides_nothing(hiding):
    raw = b'{"objectClassName":"domain","a":{"acme_score":"%s"},"a":1}' % SECRET.encode()
    answer = client(StaticBackend(raw), hiding | {"announce": "on-request"}).get("/domain/a")
    assert answer.text == '{"objectClassName":"domain","a":1}'


def test_no_part_of_a_body_can_be_asked_for(hiding):
    backend = StaticBackend(SECRET.encode(), 206, "text/plain")
    assert client(backend, hiding).get("/dump", headers={"Range": "bytes=9-"}).status_code == 502
    assert "HTTP_RANGE" not in backend.requests[0]


def test_a_stream_is_cut_before_a_hidden_member(hiding):
    def events(environ, start_response):
        start_response("200 OK", [("Content-Type", "text/event-stream")])
        return [
            b"data: {}\n\n" * 30_000,
            b'data: {"acm',
            b'e_score" ',
            b': "%s"}' % SECRET.encode(),
        ]

    seen = every_byte(client(events, hiding), "/events")
    assert b"data: {}" in seen
    assert SECRET.encode() not in seen


@pytest.mark.parametrize(
    "path",
    ["/history/domain/a", "/v1/HISTORY;x//ip/192.0.2.0/24", "/%68istory/entity/A/B", "/history",
     "/history_0/domain/a", "/domain/a/history", "/domain/a?history=1",
     "/v1/history/fred_nsset/N1", "/v1/history/acme/1"],
)  # fmt: skip
def test_may_read_guards_a_backends_own_history(path):
    records = {"rdapConformance": ["history_0"], "records": [{"applicableFrom": SECRET}]}
    asking = client(records, {"history": {"may_read": BY_ADDRESS["visible"]}})
    refused, allowed = asking.get(path), asking.get(path, **INSIDER)
    assert (refused.json["errorCode"], allowed.json["records"]) == (403, records["records"])
    assert (allowed.cache_control.private, allowed.access_control_allow_origin) == (True, None)


@pytest.mark.parametrize("path", ["/entity/history", "/domain/history.example", "/about/history"])
def test_may_read_guards_nothing_else(path):
    assert (
        client(ACME, {"history": {"may_read": lambda request: False}}).get(path).json["acme_score"]
    )


def test_no_page_may_read_what_a_rule_unlocked():
    asking = client(ACME, RULES[0])
    public, inside = asking.get("/domain/a"), asking.get("/domain/a", **INSIDER)
    assert (public.access_control_allow_origin, inside.access_control_allow_origin) == ("*", None)
    assert inside.json["acme_score"] == SECRET
    assert (
        asking.options("/domain/a", headers=PREFLIGHT, **INSIDER).access_control_allow_origin
        is None
    )
    assert asking.get("/dump", **INSIDER).cache_control.private


@pytest.mark.parametrize("vary", [{"Vary": "Origin"}, {}])
def test_a_backends_no_to_an_origin_stands(vary):
    preflight = client(StaticBackend(b"No", 403, "text/plain", vary)).options(
        "/domain/a", headers=PREFLIGHT
    )
    assert (preflight.status_code, preflight.access_control_allow_origin) == (403, None)
    answer = client(StaticBackend(ACME, headers=vary)).get("/domain/a", headers=PREFLIGHT)
    assert answer.access_control_allow_origin == (None if vary else "*")


NESTINGS = [
    lambda it: it,
    lambda it: domain(entities=[entity(entities=[it])]),
    lambda it: {"domainSearchResults": [domain(), it]},
    lambda it: {"domainSearchResults": it},
    lambda it: {"domainSearchResults": [[it]]},
    lambda it: {"records": [{"content": it}]},
    lambda it: {"errorCode": 404, "related": it},
    lambda it: [it],
    lambda it: domain(entities=[entity(vcardArray=["vcard", [["fn", it, "text", "A"]]])]),
]
WRAPPERS = [
    "%s",
    " \n%s\n",
    "\ufeff%s",
    "show(%s);",
    ")]}',\n%s",
    "{}\n%s\n",
    "data: %s\n\n",
    "%s,",
]
ESCAPES = [
    lambda it: it,
    lambda it: it.replace("acme_", "\\u0061cme\\u005F"),
    lambda it: it.replace("oak.example", "\\ud83d"),
    lambda it: it.replace("oak.example", "a\nb"),
    lambda it: it.replace("oak.example", "é"),
    lambda it: it.replace('"oak.example"', "NaN"),
    lambda it: it.replace('score":', 'score"\n :'),
]
CODINGS = {
    "": bytes,
    "gzip": gzip.compress,
    "deflate": lambda it: zlib.compress(it)[2:-4],
    "br": lambda it: b"\x0b" + it,
}


@given(
    rule=st.sampled_from(RULES),
    setting=st.sampled_from([{}, {"announce": "on-request"}, {"base_path": "/rdap"}]),
    prefix=st.sampled_from(["", "/rdap", "/v1;a=b", "/help"]),
    path=st.sampled_from(
        ["/domain/a", "/DOMAIN//a/", "/domain%2Fa", "/domains?jscard=1", "/help", "/x_y/1", "/x"]
    ),
    label=st.sampled_from(
        [RDAP, "application/json", "text/plain", "text/html", "text/event-stream", "a/b", None]
    ),
    nest=st.sampled_from(NESTINGS),
    wrapper=st.sampled_from(WRAPPERS[:1] * 6 + WRAPPERS),
    escape=st.sampled_from(ESCAPES),
    charset=st.sampled_from(["utf-8"] * 3 + ["latin-1", "utf-16", "utf-32-be"]),
    declares=st.booleans(),
    coding=st.sampled_from(["", "", *CODINGS]),
    status=st.sampled_from([200, 200, 200, 203, 302, 404, 500]),
    method=st.sampled_from(["GET", "GET", "HEAD", "POST", "OPTIONS"]),
)
def test_a_secret_is_in_no_byte_of_any_answer(
    rule,
    setting,
    prefix,
    path,
    label,
    nest,
    wrapper,
    escape,
    charset,
    declares,
    coding,
    status,
    method,
):
    body = CODINGS[coding]((wrapper % escape(json.dumps(nest(ACME)))).encode(charset, "ignore"))
    label = f"{label}; charset={charset}" if label and declares else label
    backend = StaticBackend(body, status, label, {"Content-Encoding": coding} if coding else {})
    seen = every_byte(client(backend, rule | setting), prefix + path, method=method)
    assert SECRET.encode() not in seen.replace(b"\0", b"")
    assert coding not in ("gzip", "deflate") or body not in seen


@pytest.mark.parametrize("path", ["/acme_report/1", "/domain/a", "/history/domain/a"])
def test_a_preflight_has_no_body(hiding, path):
    backend = StaticBackend(SECRET.encode(), 200, "text/html", {"Access-Control-Allow-Origin": "*"})
    answer = client(backend, hiding).options(path, headers=PREFLIGHT)
    assert (answer.status_code, answer.data, answer.access_control_allow_origin) == (200, b"", "*")


@pytest.mark.parametrize(
    "sent",
    [
        json.dumps(domain(entities=[entity(["acme_id", "{}", "text", SECRET])])),
        json.dumps(domain(entities=[entity(["ACME_id", None, "text", SECRET])])),
        json.dumps(domain(d=json.dumps({"acme_score": SECRET}, indent=1))),
        f"show({json.dumps(REPORT)})",
        json.dumps(
            {"objectClassName": "entity", "vCardArray": ["card", [text("acme_id", SECRET)]]}
        ),
        f"show({json.dumps(entity(text('acme_id', SECRET)))})",
        f'data: {{\ndata:  "acme": "{SECRET}"',
        rf"x = '{{\u000A \x22acme_s\x22: \x22{SECRET}",
        f"{{<br>&apos;acme_s&apos;: &apos;{SECRET}",
        r'show("{\u0022acme_score\u0022:\u0022' + SECRET + r'\u0022}")',
        '{"acme_x":1e99999999999999999999,"acme_y":"' + SECRET + '"}',
    ],
)
@pytest.mark.parametrize("path", ["/domain/a", "/dump"])
def test_odd_places_hide_nothing(hiding, sent, path):
    answer = client(StaticBackend(sent.encode(), 200, "application/json"), hiding).get(path)
    assert answer.status_code in (200, 502)
    assert SECRET not in answer.text


def test_paths_parameters_and_classes_go_by_the_name_whatever_the_members_are():
    config = {"extensions": {"acme": {"enabled": False, "members": ["score"]}}}
    backend = StaticBackend(domain(things=[{"objectClassName": "acme_thing"}], score=1))
    assert client(backend, config).get("/acme_report/1").status_code == 404
    body = client(backend, config).get("/domains?acme_min=3").json
    assert (body["things"], "score" in body, backend.requests[0]["QUERY_STRING"]) == ([], False, "")


@pytest.mark.parametrize(
    ("path", "label", "body"),
    [
        ("/static/acme_logo.png", "image/png", b"\x89PNG"),
        ("/about/acme", "text/html", b'<p>Here, "acme": the registry.</p>'),
        ("/terms.rtf", "application/rtf", b"{\\rtf1 Terms}"),
        ("/stats", "application/json", b'{"mean": NaN}'),
        ("/partners", "application/json", b'{"Acme":1,"Bolt":2}'),
    ],
)
def test_what_only_looks_like_a_secret_passes(hiding, path, label, body):
    assert client(StaticBackend(body, 200, label), hiding).get(path).data == body


def test_an_error_that_names_nothing_hidden_keeps_its_status(hiding):
    answer = client(StaticBackend(b"Slow down", 429, RDAP, {"Retry-After": "7"}), hiding).get(
        "/domain/a"
    )
    assert (answer.status_code, answer.headers["Retry-After"]) == (429, "7")


@pytest.mark.parametrize("base_path", [{}, {"base_path": "/v9"}])
def test_its_own_paths_are_found_under_the_public_path(hiding, base_path):
    asking = client(ACME, hiding | {"public_url": "https://rdap.example/v9"} | base_path)
    assert {asking.get(it).status_code for it in ("/v9/acme/1", "/v9/acme_report.csv")} == {404}


def test_a_root_may_be_named_like_the_extension(hiding):
    assert client(ACME, hiding | {"base_path": "/acme"}).get("/acme/domain/a").json["ldhName"]


def test_prose_and_what_is_taken_out_anyway_refuse_nothing(hiding):
    remarks = [{"description": ['Tools, "acme": 5 stars. See "acme_score": 5 is best.']}]
    sent = domain(remarks=remarks, acme_raw=json.dumps(ACME))
    assert client(sent, hiding).get("/domain/a").json["remarks"] == remarks
