import base64
import gc
import gzip
import hashlib
import json
import tracemalloc
import zlib
from decimal import Decimal

import pytest
from werkzeug.http import http_date

from tests.support.adapters import in_both_middlewares
from tests.support.apps import StaticBackend, client
from tests.support.samples import RDAP, accept_exts, at, domain

pytestmark = in_both_middlewares

PATH = "/domain/x"
GZIP = {"Accept-Encoding": "gzip"}
TURN = "2027-01-01T00:00:00Z"
SCHEDULE = {"contacts": {"sunset_end": TURN}}
TEXT = json.dumps(domain(port43="bücher.example"), ensure_ascii=False)
LARGE = domain(remarks=[{"description": ["x" * 20_000]}])


@pytest.mark.parametrize(
    ("body", "charset", "coding"),
    [
        (TEXT.encode("utf-8-sig"), None, None),
        (TEXT.encode("utf-16"), None, None),
        (TEXT.encode("utf-16-be"), "utf-16", None),
        (TEXT.encode("utf-32"), None, None),
        (TEXT.encode("latin-1"), "ISO-8859-1", None),
        (TEXT.encode("cp850"), '"IBM850"', None),
        (TEXT.encode(), "ISO-8859-1", None),
        (TEXT.encode(), "no-such-charset", None),
        (gzip.compress(TEXT.encode()), None, "gzip"),
        (gzip.compress(TEXT[:9].encode()) + gzip.compress(TEXT[9:].encode()), None, "GZIP"),
        (zlib.compress(TEXT.encode("latin-1")), "latin1", "deflate"),
    ],
    ids=range(11),
)
def test_any_encoding_gives_the_answer_of_a_clean_body(body, charset, coding):
    content_type = f"{RDAP}; charset={charset}" if charset else RDAP
    backend = StaticBackend(body, 200, content_type, {"Content-Encoding": coding} if coding else {})
    answer, clean = client(backend).get(PATH), client(StaticBackend(TEXT.encode())).get(PATH)
    assert answer.data == clean.data
    assert dict(answer.headers) == dict(clean.headers)
    assert "bücher".encode() in answer.data


@pytest.mark.parametrize(
    "number", [str(2**64), str(-(2**63) - 1), "9" * 5000, "0." + "3" * 30], ids=range(4)
)
def test_long_numbers_keep_their_value(number):
    answer = client(
        StaticBackend(f'{{"objectClassName":"domain","n":[{number},1,2.5]}}'.encode())
    ).get(PATH)
    assert json.loads(answer.data, parse_int=Decimal, parse_float=Decimal)["n"] == [
        Decimal(number),
        1,
        2.5,
    ]
    assert "versioning_data" in answer.text


@pytest.mark.parametrize("body", [b'{"objectClassName": NaN}', b'{"a": "\xff"}', b"{,"])
def test_json_that_cannot_be_parsed_passes_with_no_claim_of_ours(body):
    answer = client(StaticBackend(body)).get(PATH, headers=accept_exts("jscontact"))
    assert (answer.status_code, answer.data, answer.content_type) == (200, body, RDAP)


@pytest.mark.parametrize(("depth", "status"), [(254, 200), (300, 502), (5000, 502)])
def test_nesting_past_254_levels_is_refused(depth, status):
    body = (
        b'{"objectClassName":"domain","a":' + b"[" * (depth - 1) + b"1" + b"]" * (depth - 1) + b"}"
    )
    assert client(StaticBackend(body)).get(PATH + "?jscard=1").status_code == status


def test_refusing_a_large_body_takes_little_memory():
    def endless(environ, start_response):
        start_response("200 OK", [("Content-Type", RDAP)])
        while True:
            yield b" " * 65536

    bomb = StaticBackend(gzip.compress(b" " * 50_000_000, 1), headers={"Content-Encoding": "gzip"})
    for backend in (endless, bomb):
        asking = client(backend, {"max_body_bytes": 1_000_000})
        tracemalloc.start()
        status = asking.get(PATH).status_code
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert status == 502
        assert peak < 5_000_000


def test_a_large_answer_is_compressed_for_those_who_ask():
    asking = client(LARGE)
    plain, packed = asking.get(PATH), asking.get(PATH, headers=GZIP)
    assert gzip.decompress(packed.data) == plain.data
    assert int(packed.headers["Content-Length"]) == len(packed.data) < 2000
    assert packed.headers["ETag"] != plain.headers["ETag"]
    assert set(packed.vary) == set(plain.vary) == {"accept", "accept-encoding"}
    assert asking.get(PATH, headers={"Accept-Encoding": "gzip;q=0, br"}).data == plain.data


def test_digests_describe_the_new_body():
    stale = {
        "Content-Digest": "sha-256=:AA==:",
        "Repr-Digest": "sha-512=:AA==:",
        "Content-MD5": "AA==",
        "Digest": "md5=AA==",
    }
    answer = client(StaticBackend(LARGE, headers=stale)).get(PATH, headers=GZIP)
    digest = f"sha-256=:{base64.b64encode(hashlib.sha256(answer.data).digest()).decode()}:"
    assert [answer.headers.get(name) for name in stale] == [digest, digest, None, None]


def test_a_rewritten_body_is_never_served_in_ranges():
    backend = StaticBackend(domain(), headers={"Accept-Ranges": "bytes"})
    answer = client(backend).get(PATH, headers={"Range": "bytes=0-9"})
    assert (answer.status_code, answer.json["ldhName"]) == (200, "oak.example")
    assert "Accept-Ranges" not in answer.headers
    assert "HTTP_RANGE" not in backend.requests[0]


def test_only_the_same_variant_revalidates():
    backend = StaticBackend(domain(), headers={"ETag": '"theirs"', "Cache-Control": "max-age=5"})
    asking = client(backend)
    etag = asking.get(PATH).headers["ETag"]

    def status(client, target, held):
        return client.get(target, headers={"If-None-Match": held}).status_code

    again = asking.get(PATH, headers={"If-None-Match": f'"other", W/{etag}'})
    assert (again.status_code, again.data) == (304, b"")
    assert [again.headers[it] for it in ("ETag", "Vary", "Cache-Control")] == [
        etag,
        "accept",
        "max-age=5",
    ]
    assert status(asking, PATH + "?jscard=1", etag) == status(asking, PATH, '"theirs"') == 200
    assert status(client(backend), PATH, etag) == 304
    assert status(client(backend, {"contacts": {"stage": 4}}), PATH, etag) == 200
    assert asking.get(PATH, headers={"If-Match": '"theirs"'}).status_code == 412
    assert asking.get(PATH, headers={"If-Match": etag}).status_code == 200
    backend.body = domain(status=["inactive"])
    assert status(asking, PATH, etag) == 200
    assert not any(key.startswith("HTTP_IF_") for each in backend.requests for key in each)


def test_a_date_never_revalidates_a_rewritten_body():
    modified = http_date(at("2020-01-01T00:00:00Z"))
    since = {"If-Modified-Since": modified}
    answer = client(StaticBackend(domain(), headers={"Last-Modified": modified})).get(
        PATH, headers=since
    )
    assert answer.status_code == 200
    assert "Last-Modified" not in answer.headers
    page = StaticBackend(b"<p>Help</p>", 200, "text/html", {"Last-Modified": modified})
    assert client(page).get("/help", headers=since).status_code == 304


@pytest.mark.parametrize(
    ("sent", "left", "served"),
    [
        ("public, max-age=3600, s-maxage=50", 100, "public, max-age=100, s-maxage=50"),
        ("max-age=60, stale-while-revalidate=600", 100, "max-age=60, stale-while-revalidate=40"),
        ('Max-Age="3600"', 100, "max-age=100"),
        ("no-store", 100, "no-store"),
        (None, 100, "no-cache"),
        (None, 10**7, None),
        ("max-age=3600", -1, "max-age=3600"),
    ],
)
def test_freshness_never_outlasts_the_next_change(sent, left, served):
    backend = StaticBackend(domain(), headers={"Cache-Control": sent} if sent else {})
    assert (
        client(backend, SCHEDULE, at(TURN) - left).get(PATH).headers.get("Cache-Control") == served
    )


def test_expires_and_the_fields_of_shared_caches_are_capped_too():
    sent = {
        "Expires": http_date(at(TURN) + 999),
        "CDN-Cache-Control": "max-age=999",
        "X-Accel-Expires": "999",
    }
    answer = client(StaticBackend(domain(), headers=sent), SCHEDULE, at(TURN) - 100).get(PATH)
    assert [answer.headers[name] for name in sent] == [http_date(at(TURN)), "max-age=100", "100"]


PREFLIGHT = {
    "Origin": "https://app.example",
    "Access-Control-Request-Method": "GET",
    "Access-Control-Request-Headers": "accept",
}


def test_a_preflight_is_answered_for_a_backend_that_refuses_it():
    answer = client(StaticBackend(b"", 405, None)).options(PATH, headers=PREFLIGHT)
    assert (answer.status_code, answer.access_control_allow_origin) == (204, "*")
    assert "accept" in answer.access_control_allow_headers


def test_a_backends_own_cors_policy_stands():
    own = {
        "Access-Control-Allow-Origin": "https://app.example",
        "Access-Control-Allow-Headers": "x-key",
    }
    asking = client(StaticBackend(domain(), headers=own))
    preflight = asking.options(PATH, headers=PREFLIGHT)
    assert list(preflight.access_control_allow_headers) == ["x-key", "accept"]
    for answer in (preflight, asking.get(PATH)):
        assert answer.headers.getlist("Access-Control-Allow-Origin") == ["https://app.example"]
    assert client(domain(), {"cors": False}).get(PATH).access_control_allow_origin is None


@pytest.mark.parametrize("public", ["https://rdap.example", "https://rdap.example/rdap"])
def test_public_url_replaces_the_host_that_a_wrapped_app_saw(public):
    backend = domain(links=[{"href": "http://localhost/rdap/domain/x"}])
    answer = client(backend, {"public_url": public}).get("/rdap/domain/x")
    assert answer.json["links"] == [{"href": "https://rdap.example/rdap/domain/x"}]


@pytest.mark.parametrize("host", ["a.example/@b.example", 'a"b', "a b", "a:99999", "[::1"])
def test_a_host_header_that_is_no_host_never_enters_a_link(host):
    answer = client(domain(), SCHEDULE, 0).get(
        PATH + "?q=<a>", environ_overrides={"HTTP_HOST": host}
    )
    (link,) = answer.json["notices"][0]["links"]
    assert link["href"] == "http://localhost:80/domain/x?q=%3Ca%3E&jscard=1"


@pytest.mark.parametrize("was_enabled", [True, False])
@pytest.mark.parametrize("ending", [b"}", b""])
def test_a_large_body_leaves_the_garbage_collector_as_it_was(was_enabled, ending):
    body = b'{"objectClassName":"domain","remarks":"%s"' % (b"x" * 1_000_000) + ending
    (gc.enable if was_enabled else gc.disable)()
    try:
        assert client(StaticBackend(body)).get(PATH).status_code == 200
        assert gc.isenabled() == was_enabled
    finally:
        gc.enable()


def test_a_fault_of_ours_gives_the_backends_answer_unless_a_rule_guards_it(monkeypatch, caplog):
    monkeypatch.setattr("rdap_negotiator.rewriting.passes.rewrite", lambda *_: {}["Ada Example"])
    answer = client(StaticBackend(TEXT.encode())).get(PATH + "?jscard=1")
    assert (answer.status_code, answer.text, answer.content_type) == (200, TEXT, RDAP)
    assert "rewriting raised KeyError" in caplog.text

    guarded = {"extensions": {"secret": {"visible": "builtins:callable"}}}
    refused = client(StaticBackend(TEXT.encode()), guarded).get(PATH)
    assert (refused.status_code, refused.json["errorCode"]) == (502, 502)
    assert "Ada Example" not in caplog.text + refused.text
