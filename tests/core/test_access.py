"""An access rule hides its data in every adapter, whatever the path, Content-Type and wrapper."""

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
from tests.support.samples import RDAP, domain, entity, text_property

pytestmark = in_every_adapter

SECRET = "hush7734"
ACME_DOMAIN = domain("acme", acme_score=SECRET)
ACME_REPORT = {"objectClassName": "acme_report", "handle": SECRET}
AUTHORIZED = {"environ_base": {"REMOTE_ADDR": "192.0.2.10"}}
VISIBLE_BY_ADDRESS = {"visible": lambda request: request.remote_addr == "192.0.2.10"}
CONDITIONAL_CONFIG = {"extensions": {"acme": VISIBLE_BY_ADDRESS}}
DISABLED_CONFIG = {"extensions": {"acme": {"enabled": False}}}
HIDING_CONFIGS = [CONDITIONAL_CONFIG, DISABLED_CONFIG]
PREFLIGHT = {"Origin": "https://app.example", "Access-Control-Request-Method": "GET"}


@pytest.fixture(params=HIDING_CONFIGS, ids=["visible", "disabled"])
def hiding_config(request):
    """Run the test with each of the two settings that hide the extension acme."""
    return request.param


def read_all_bytes(test_client, *args, **kwargs):
    """Return the headers and the body that a client receives, even if the stream is aborted."""
    received = b""
    with suppress(ConnectionResetError), test_client.open(*args, **kwargs) as response:
        received = str(response.headers).encode()
        for chunk in response.iter_encoded():
            received += chunk
    return received


# Requests


@pytest.mark.parametrize(
    "path",
    ["/acme_report/1", "/v1/ACME_report;x", "/%61cme_report", "/acme_report/domain/a", "/acme/1",
     "/acme_report.json", "/acme.json",
     "/rdap/acme/1", "/rdap/v1/acme_report.csv",
     "/domain/a/acme_report", "/domains/reverse_search/acme_thing"],
)  # fmt: skip
def test_a_hidden_extensions_paths_give_404(hiding_config, path):
    backend = StaticBackend(ACME_DOMAIN)
    assert client(backend, hiding_config).get(path).json["errorCode"] == 404
    assert backend.requests == []


@pytest.mark.parametrize("base_path", [{}, {"base_path": "/v9"}])
def test_a_hidden_extensions_paths_give_404_under_the_public_path_too(hiding_config, base_path):
    test_client = client(
        ACME_DOMAIN, hiding_config | {"public_url": "https://rdap.example/v9"} | base_path
    )
    for path in ("/v9/acme/1", "/v9/acme_report.csv"):
        assert test_client.get(path).status_code == 404


@pytest.mark.parametrize("path", ["/entity/acme", "/entity/ACME_1", "/domain/acme_x.example"])
def test_an_object_may_be_named_like_the_extension(hiding_config, path):
    assert client(ACME_DOMAIN, hiding_config).get(path).status_code == 200


def test_a_root_may_be_named_like_the_extension(hiding_config):
    assert (
        client(ACME_DOMAIN, hiding_config | {"base_path": "/acme"})
        .get("/acme/domain/a")
        .json["ldhName"]
    )


@pytest.mark.parametrize(
    "field",
    ["acme_score=9", "acme", "ACME_Score=9", "%61cme_score=9", "acme_score[]=9", "acme.score=9",
     "x=1;acme_score=9", "sort=name,acme_score:d", "Grade=9"],
)  # fmt: skip
def test_a_hidden_extensions_query_parameters_are_not_forwarded(field):
    backend = StaticBackend(ACME_DOMAIN)
    config = {"extensions": {"acme": VISIBLE_BY_ADDRESS | {"parameters": ["grade"]}}}
    client(backend, config).get(f"/domains?name=acme_x&{field}&sort=name")
    client(backend, config).get(f"/domains?{field}", **AUTHORIZED)
    queries = [environ["QUERY_STRING"] for environ in backend.requests]
    assert [parse_qsl(query, keep_blank_values=True) for query in queries] == [
        [("name", "acme_x"), ("sort", "name")],
        parse_qsl(field, keep_blank_values=True),
    ]


def test_paths_parameters_and_classes_are_hidden_by_name_even_if_members_is_set():
    config = {"extensions": {"acme": {"enabled": False, "members": ["score"]}}}
    backend = StaticBackend(domain(things=[{"objectClassName": "acme_thing"}], score=1))
    assert client(backend, config).get("/acme_report/1").status_code == 404
    body = client(backend, config).get("/domains?acme_min=3").json
    assert (body["things"], "score" in body, backend.requests[0]["QUERY_STRING"]) == ([], False, "")


def test_a_query_requests_only_rdap_and_any_other_format_gives_502(hiding_config):
    def two_views(environ, start_response):
        is_html = "html" in environ["HTTP_ACCEPT"] + environ["QUERY_STRING"]
        view = (
            StaticBackend(f"<td>{SECRET}</td>".encode(), 200, "text/html")
            if is_html
            else StaticBackend(ACME_DOMAIN)
        )
        return view(environ, start_response)

    test_client = client(two_views, hiding_config)
    assert test_client.get("/domain/a", headers={"Accept": "text/html"}).json["ldhName"]
    for target in (
        "/domain/a?format=html",
        "/Domain;x/a/?html",
        "/domains.html?html",
        "/domain%2Fa?html",
    ):
        assert test_client.get(target).json["errorCode"] == 502


def test_range_requests_and_partial_content_are_blocked(hiding_config):
    backend = StaticBackend(SECRET.encode(), 206, "text/plain")
    assert (
        client(backend, hiding_config).get("/dump", headers={"Range": "bytes=9-"}).status_code
        == 502
    )
    assert "HTTP_RANGE" not in backend.requests[0]


# Responses


def test_a_path_outside_base_path_is_filtered(hiding_config):
    config = hiding_config | {"public_url": "https://rdap.example/rdap", "base_path": "/rdap"}
    for path in ("/domain/a", "/rdap/domain/a", "/elsewhere"):
        response = client(ACME_DOMAIN, config).get(path)
        assert (response.json["ldhName"], "acme" in response.text) == ("oak.example", False)


@pytest.mark.parametrize("path", ["/domains?name=a", "/export"])
@pytest.mark.parametrize("content_type", ["application/json", "text/plain", "image/png", None])
def test_a_search_is_filtered_with_any_content_type(hiding_config, path, content_type):
    response = client(
        StaticBackend({"domainSearchResults": [ACME_DOMAIN]}, 200, content_type), hiding_config
    ).get(path)
    assert json.loads(response.data)["domainSearchResults"][0]["ldhName"] == "oak.example"
    assert "acme" not in response.text
    assert response.cache_control.private or hiding_config is DISABLED_CONFIG


@pytest.mark.parametrize("wrapped", [[ACME_DOMAIN], {"data": {"items": [[ACME_DOMAIN]]}}])
def test_json_that_is_not_rdap_is_filtered_but_not_negotiated(hiding_config, wrapped):
    response = client(StaticBackend(wrapped, 200, "application/json"), hiding_config).get(
        "/api/dump"
    )
    assert response.content_type == "application/json"
    unfiltered = json.dumps(wrapped, separators=(",", ":"))
    assert response.text == unfiltered.replace(',"acme"', "").replace(
        f',"acme_score":"{SECRET}"', ""
    )


def test_a_hidden_extensions_objects_jcard_properties_and_jsonpaths_are_removed(hiding_config):
    hidden_object = {"objectClassName": "acme_thing", "handle": SECRET}
    contact = entity(
        text_property("org", ["Acme", "a", "b", "c"], acme_x=SECRET),
        text_property("acme_id", SECRET),
    )
    kept = {"prePath": "$.entities[?(@.handle=='ACME')].handle"}
    sent = {
        "entitySearchResults": [
            hidden_object,
            contact | {"redacted": [kept, {"prePath": "$['acme_a']"}]},
        ],
        "sorting_metadata": {"availableSorts": [{"jsonPath": "$.entitySearchResults[*].acme_a"}]},
        "ACME_Score": SECRET,
    }
    body = client(sent, hiding_config | {"announce": "on-request"}).get("/entities").json
    assert body == {
        "entitySearchResults": [
            entity(text_property("org", ["Acme", "a", "b", "c"]), redacted=[kept])
        ],
        "sorting_metadata": {"availableSorts": []},
    }
    assert client(hidden_object, hiding_config).get("/things/1").status_code == 404


def test_a_duplicate_member_cannot_smuggle_hidden_data(hiding_config):
    raw = b'{"objectClassName":"domain","a":{"acme_score":"%s"},"a":1}' % SECRET.encode()
    response = client(StaticBackend(raw), hiding_config | {"announce": "on-request"}).get(
        "/domain/a"
    )
    assert response.text == '{"objectClassName":"domain","a":1}'


@pytest.mark.parametrize(
    "sent",
    [
        json.dumps(domain(entities=[entity(["acme_id", "{}", "text", SECRET])])),
        json.dumps(domain(entities=[entity(["ACME_id", None, "text", SECRET])])),
        json.dumps(domain(d=json.dumps({"acme_score": SECRET}, indent=1))),
        f"show({json.dumps(ACME_REPORT)})",
        json.dumps(
            {
                "objectClassName": "entity",
                "vCardArray": ["card", [text_property("acme_id", SECRET)]],
            }
        ),
        f"show({json.dumps(entity(text_property('acme_id', SECRET)))})",
        f'data: {{\ndata:  "acme": "{SECRET}"',
        rf"x = '{{\u000A \x22acme_s\x22: \x22{SECRET}",
        f"{{<br>&apos;acme_s&apos;: &apos;{SECRET}",
        r'show("{\u0022acme_score\u0022:\u0022' + SECRET + r'\u0022}")',
        '{"acme_x":1e99999999999999999999,"acme_y":"' + SECRET + '"}',
    ],
)
@pytest.mark.parametrize("path", ["/domain/a", "/dump"])
def test_hidden_data_does_not_leak_from_unusual_places(hiding_config, sent, path):
    response = client(StaticBackend(sent.encode(), 200, "application/json"), hiding_config).get(
        path
    )
    assert response.status_code in (200, 502)
    assert SECRET not in response.text


def test_a_stream_is_aborted_before_a_hidden_member(hiding_config):
    def events(environ, start_response):
        start_response("200 OK", [("Content-Type", "text/event-stream")])
        return [
            b"data: {}\n\n" * 30_000,
            b'data: {"acm',
            b'e_score" ',
            b': "%s"}' % SECRET.encode(),
        ]

    received = read_all_bytes(client(events, hiding_config), "/events")
    assert b"data: {}" in received
    assert SECRET.encode() not in received


@pytest.mark.parametrize("path", ["/acme_report/1", "/domain/a", "/history/domain/a"])
def test_a_preflight_has_no_body(hiding_config, path):
    backend = StaticBackend(SECRET.encode(), 200, "text/html", {"Access-Control-Allow-Origin": "*"})
    response = client(backend, hiding_config).options(path, headers=PREFLIGHT)
    assert (response.status_code, response.data, response.access_control_allow_origin) == (
        200,
        b"",
        "*",
    )


def test_a_response_to_an_authorized_client_is_private_and_has_no_cors():
    test_client = client(ACME_DOMAIN, CONDITIONAL_CONFIG)
    public, authorized = test_client.get("/domain/a"), test_client.get("/domain/a", **AUTHORIZED)
    assert (public.access_control_allow_origin, authorized.access_control_allow_origin) == (
        "*",
        None,
    )
    assert authorized.json["acme_score"] == SECRET
    assert (
        test_client.options(
            "/domain/a", headers=PREFLIGHT, **AUTHORIZED
        ).access_control_allow_origin
        is None
    )
    assert test_client.get("/dump", **AUTHORIZED).cache_control.private


# What must not be blocked


@pytest.mark.parametrize("path", ["/terms", "/static/site.css", "/blog/help", "/help/terms.html"])
def test_other_pages_are_passed_on(hiding_config, path):
    page = b'<p class="acme">The extension acme has the member acme_score: it is a number.</p>'
    response = client(StaticBackend(page, 200, "text/html"), hiding_config).get(path)
    assert (response.status_code, response.data, response.cache_control.private) == (
        200,
        page,
        None,
    )


@pytest.mark.parametrize(
    ("path", "content_type", "body"),
    [
        ("/static/acme_logo.png", "image/png", b"\x89PNG"),
        ("/about/acme", "text/html", b'<p>Here, "acme": the registry.</p>'),
        ("/terms.rtf", "application/rtf", b"{\\rtf1 Terms}"),
        ("/stats", "application/json", b'{"mean": NaN}'),
        ("/partners", "application/json", b'{"Acme":1,"Bolt":2}'),
    ],
)
def test_a_body_that_only_resembles_hidden_data_is_passed_on(
    hiding_config, path, content_type, body
):
    assert client(StaticBackend(body, 200, content_type), hiding_config).get(path).data == body


def test_prose_and_json_inside_a_removed_member_cause_no_error(hiding_config):
    remarks = [{"description": ['Tools, "acme": 5 stars. See "acme_score": 5 is best.']}]
    sent = domain(remarks=remarks, acme_raw=json.dumps(ACME_DOMAIN))
    assert client(sent, hiding_config).get("/domain/a").json["remarks"] == remarks


def test_an_error_without_hidden_data_keeps_its_status(hiding_config):
    response = client(
        StaticBackend(b"Slow down", 429, RDAP, {"Retry-After": "7"}), hiding_config
    ).get("/domain/a")
    assert (response.status_code, response.headers["Retry-After"]) == (429, "7")


# History


@pytest.mark.parametrize(
    "path",
    ["/history/domain/a", "/v1/HISTORY;x//ip/192.0.2.0/24", "/%68istory/entity/A/B", "/history",
     "/history_0/domain/a", "/domain/a/history", "/domain/a?history=1",
     "/v1/history/fred_nsset/N1", "/v1/history/acme/1"],
)  # fmt: skip
def test_may_read_guards_a_backends_own_history(path):
    records = {"rdapConformance": ["history_0"], "records": [{"applicableFrom": SECRET}]}
    test_client = client(records, {"history": {"may_read": VISIBLE_BY_ADDRESS["visible"]}})
    rejected, allowed = test_client.get(path), test_client.get(path, **AUTHORIZED)
    assert (rejected.json["errorCode"], allowed.json["records"]) == (403, records["records"])
    assert (allowed.cache_control.private, allowed.access_control_allow_origin) == (True, None)


@pytest.mark.parametrize("path", ["/entity/history", "/domain/history.example", "/about/history"])
def test_may_read_guards_nothing_else(path):
    assert (
        client(ACME_DOMAIN, {"history": {"may_read": lambda request: False}})
        .get(path)
        .json["acme_score"]
    )


# A property test over combinations of nesting, wrapping, escaping and encoding


NESTINGS = [
    lambda secret_object: secret_object,
    lambda secret_object: domain(entities=[entity(entities=[secret_object])]),
    lambda secret_object: {"domainSearchResults": [domain(), secret_object]},
    lambda secret_object: {"domainSearchResults": secret_object},
    lambda secret_object: {"domainSearchResults": [[secret_object]]},
    lambda secret_object: {"records": [{"content": secret_object}]},
    lambda secret_object: {"errorCode": 404, "related": secret_object},
    lambda secret_object: [secret_object],
    lambda secret_object: domain(
        entities=[entity(vcardArray=["vcard", [["fn", secret_object, "text", "A"]]])]
    ),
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
    lambda body: body,
    lambda body: body.replace("acme_", "\\u0061cme\\u005F"),
    lambda body: body.replace("oak.example", "\\ud83d"),
    lambda body: body.replace("oak.example", "a\nb"),
    lambda body: body.replace("oak.example", "é"),
    lambda body: body.replace('"oak.example"', "NaN"),
    lambda body: body.replace('score":', 'score"\n :'),
]
CODINGS = {
    "": bytes,
    "gzip": gzip.compress,
    "deflate": lambda body: zlib.compress(body)[2:-4],
    "br": lambda body: b"\x0b" + body,
}


@pytest.mark.slow
@given(
    rule=st.sampled_from(HIDING_CONFIGS),
    setting=st.sampled_from([{}, {"announce": "on-request"}, {"base_path": "/rdap"}]),
    prefix=st.sampled_from(["", "/rdap", "/v1;a=b", "/help"]),
    path=st.sampled_from(
        ["/domain/a", "/DOMAIN//a/", "/domain%2Fa", "/domains?jscard=1", "/help", "/x_y/1", "/x"]
    ),
    content_type=st.sampled_from(
        [RDAP, "application/json", "text/plain", "text/html", "text/event-stream", "a/b", None]
    ),
    nest=st.sampled_from(NESTINGS),
    wrapper=st.sampled_from(WRAPPERS[:1] * 6 + WRAPPERS),
    escape=st.sampled_from(ESCAPES),
    charset=st.sampled_from(["utf-8"] * 3 + ["latin-1", "utf-16", "utf-32-be"]),
    declares_charset=st.booleans(),
    coding=st.sampled_from(["", "", *CODINGS]),
    status=st.sampled_from([200, 200, 200, 203, 302, 404, 500]),
    method=st.sampled_from(["GET", "GET", "HEAD", "POST", "OPTIONS"]),
)
def test_a_secret_is_in_no_byte_of_any_response(
    rule,
    setting,
    prefix,
    path,
    content_type,
    nest,
    wrapper,
    escape,
    charset,
    declares_charset,
    coding,
    status,
    method,
):
    body = CODINGS[coding](
        (wrapper % escape(json.dumps(nest(ACME_DOMAIN)))).encode(charset, "ignore")
    )
    content_type = (
        f"{content_type}; charset={charset}" if content_type and declares_charset else content_type
    )
    backend = StaticBackend(
        body, status, content_type, {"Content-Encoding": coding} if coding else {}
    )
    received = read_all_bytes(client(backend, rule | setting), prefix + path, method=method)
    assert SECRET.encode() not in received.replace(b"\0", b"")
    assert coding not in ("gzip", "deflate") or body not in received
