"""Decoding a body: content codings, charsets, tolerated defects, and limits on size and depth."""

import gzip
import json
import tracemalloc
import zlib
from decimal import Decimal
from unittest import mock

import pytest

from tests.support.adapters import in_both_middlewares, in_every_adapter
from tests.support.apps import StaticBackend, client
from tests.support.samples import RDAP, domain, entity, text_property

pytestmark = in_every_adapter
only_middlewares = in_both_middlewares[1]

PATH = "/domain/x"
PUBLIC_ROOT = "https://rdap.example"
PUBLIC_CONFIG = {"public_url": PUBLIC_ROOT}
DOMAIN_TEXT = json.dumps(domain(port43="bücher.example"), ensure_ascii=False)
with_and_without_conversion = pytest.mark.parametrize("query", ["", "?jscard=1"])


def domain_with_raw_port43(raw_json, **members):
    """Return a domain as JSON text in which `raw_json` is the value of port43, byte for byte."""
    return json.dumps(domain(port43="@", **members)).encode().replace(b'"@"', raw_json)


def get_with_peak_memory(test_client, target):
    """Return a response, and the most bytes that were allocated at once while it was produced."""
    tracemalloc.start()
    try:
        response = test_client.get(target)
        response.get_data()
        return response, tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


# Content codings and charsets


def test_a_small_compressed_body_is_decompressed_once():
    backend = StaticBackend(
        gzip.compress(DOMAIN_TEXT.encode()), headers={"Content-Encoding": "gzip"}
    )
    with mock.patch.object(zlib, "decompressobj", wraps=zlib.decompressobj) as decompressobj:
        assert client(backend).get(PATH).json["port43"] == "bücher.example"
    assert decompressobj.call_count == 1


@only_middlewares
@pytest.mark.parametrize(
    ("body", "charset", "coding"),
    [
        (DOMAIN_TEXT.encode("utf-8-sig"), None, None),
        (DOMAIN_TEXT.encode("utf-16"), None, None),
        (DOMAIN_TEXT.encode("utf-16-be"), "utf-16", None),
        (DOMAIN_TEXT.encode("utf-32"), None, None),
        (DOMAIN_TEXT.encode("latin-1"), "ISO-8859-1", None),
        (DOMAIN_TEXT.encode("cp850"), '"IBM850"', None),
        (DOMAIN_TEXT.encode(), "ISO-8859-1", None),
        (DOMAIN_TEXT.encode(), "no-such-charset", None),
        (gzip.compress(DOMAIN_TEXT.encode()), None, "gzip"),
        (
            gzip.compress(DOMAIN_TEXT[:9].encode()) + gzip.compress(DOMAIN_TEXT[9:].encode()),
            None,
            "GZIP",
        ),
        (zlib.compress(DOMAIN_TEXT.encode("latin-1")), "latin1", "deflate"),
    ],
    ids=range(11),
)
def test_every_encoding_gives_the_same_response_as_plain_utf8(body, charset, coding):
    content_type = f"{RDAP}; charset={charset}" if charset else RDAP
    backend = StaticBackend(body, 200, content_type, {"Content-Encoding": coding} if coding else {})
    response = client(backend).get(PATH)
    clean = client(StaticBackend(DOMAIN_TEXT.encode())).get(PATH)
    assert response.data == clean.data
    assert dict(response.headers) == dict(clean.headers)
    assert "bücher".encode() in response.data


@pytest.mark.parametrize("level", [0, 6])
def test_deflate_without_a_zlib_header_is_decoded(level):
    sent = zlib.compress(domain_with_raw_port43(b"1"), level, wbits=-15)
    backend = StaticBackend(sent, headers={"Content-Encoding": "deflate"})
    assert client(backend).get(PATH).json["port43"]


def test_a_charset_is_never_guessed(adapter, caplog):
    sent = domain_with_raw_port43(
        '"são €"'.encode("cp1252"), links=[{"href": adapter.backend_url + PATH}]
    )
    undecoded = client(StaticBackend(sent), PUBLIC_CONFIG).get(PATH + "?jscard=1")
    assert undecoded.data == sent.replace(adapter.backend_url.encode(), b"https://rdap.example")
    assert undecoded.content_type == RDAP
    (line,) = caplog.messages
    assert "backend_charset" in line

    config = {"backend_charset": "cp1252"}
    assert client(StaticBackend(sent), config).get(PATH).json["port43"] == "são €"
    assert (
        client(StaticBackend(domain_with_raw_port43('"são"'.encode())), config)
        .get(PATH)
        .json["port43"]
        == "são"
    )


def test_the_log_names_backend_charset_under_an_access_rule_too(caplog):
    hiding_config = {"extensions": {"acme": {"enabled": False}}}
    assert (
        client(StaticBackend(domain_with_raw_port43(b'"\xe3"')), hiding_config)
        .get(PATH)
        .status_code
        == 502
    )
    (line,) = caplog.messages
    assert "backend_charset" in line


# Strings and numbers


@with_and_without_conversion
@pytest.mark.parametrize(
    ("raw_json", "value"),
    [
        (rb'"Ann \ud83d"', "Ann \ud83d"),
        (rb'{"\udc00": "\ud83d\ude00"}', {"\udc00": "😀"}),
        (b'"a\nb\t\\"\x01"', 'a\nb\t"\x01'),
        (b'["a\\\\", "\r\n\\ud83d"]', ["a\\", "\r\n\ud83d"]),
    ],
)
def test_a_tolerated_defect_in_a_string_keeps_its_value_and_becomes_valid_json(
    query, raw_json, value
):
    body = json.loads(
        client(StaticBackend(domain_with_raw_port43(raw_json))).get(PATH + query).data.decode()
    )
    assert (body["port43"], "versioning_data" in body) == (value, True)


@with_and_without_conversion
def test_an_unpaired_surrogate_survives_in_a_rewritten_member(query):
    body = client(domain("a\ud83d")).get(PATH + query).json
    assert body["rdapConformance"][:3] == ["rdap_level_0", "a\ud83d", "versioning"]


@pytest.mark.parametrize("form", ["jscard", "jscontact"])
def test_a_contact_with_an_unpaired_surrogate_is_converted(form):
    sent = {
        "entitySearchResults": [entity(text_property("fn", "Ann \ud83d", x="\ud83d"), handle=None)]
    }
    response = client(sent).get(f"/entities?versioning={form}")
    assert rb'"Ann \ud83d"' in response.data
    assert "vcardArray" not in response.text


def test_escaped_member_names_are_treated_like_plain_ones(adapter):
    sent = {
        "entitySearchResults": [
            entity(versioning_data=[], links=[{"href": adapter.backend_url + PATH}])
        ]
    }
    plain = json.dumps(sent)
    escaped = plain.replace("/", "\\u002f")
    for name in ("SearchResults", "vcardArray", "versioning_data", "href"):
        escaped = escaped.replace(name, f"\\u{ord(name[0]):04x}{name[1:]}")
    for query in ("", "?jscard=1"):
        responses = [
            client(StaticBackend(body.encode()), PUBLIC_CONFIG).get("/entities" + query)
            for body in (plain, escaped)
        ]
        assert responses[0].data == responses[1].data
        assert responses[0].text.count("versioning_data") == 1


@with_and_without_conversion
@pytest.mark.parametrize(
    "number",
    [
        "1234567890.0123456789",
        "9007199254740993.0",
        "1e-400",
        "1E400",
        "1e9999999999999999",
        "0.1",
        "-2.50",
    ],
)
def test_every_number_keeps_its_value(query, number):
    response = client(StaticBackend(domain_with_raw_port43(number.encode()))).get(PATH + query)
    assert json.loads(response.data, parse_float=Decimal)["port43"] == Decimal(number)


@only_middlewares
@pytest.mark.parametrize(
    "number", [str(2**64), str(-(2**63) - 1), "9" * 5000, "0." + "3" * 30], ids=range(4)
)
def test_long_numbers_keep_their_value(number):
    backend = StaticBackend(f'{{"objectClassName":"domain","n":[{number},1,2.5]}}'.encode())
    response = client(backend).get(PATH)
    document = json.loads(response.data, parse_int=Decimal, parse_float=Decimal)
    assert document["n"] == [Decimal(number), 1, 2.5]
    assert "versioning_data" in response.text


def test_members_that_no_pass_touches_keep_their_bytes():
    backend = StaticBackend(domain_with_raw_port43(b'[ 1.0E2 ,"\\/" ]'))
    assert b'"port43":[ 1.0E2 ,"\\/" ]' in client(backend).get(PATH).data


# Limits


@only_middlewares
@pytest.mark.parametrize(("depth", "status"), [(254, 200), (300, 502), (5000, 502)])
def test_nesting_deeper_than_254_levels_gives_502(depth, status):
    body = (
        b'{"objectClassName":"domain","a":' + b"[" * (depth - 1) + b"1" + b"]" * (depth - 1) + b"}"
    )
    assert client(StaticBackend(body)).get(PATH + "?jscard=1").status_code == status


@pytest.mark.slow
@only_middlewares
def test_rejecting_an_oversized_body_takes_little_memory():
    def endless_backend(environ, start_response):
        start_response("200 OK", [("Content-Type", RDAP)])
        while True:
            yield b" " * 65536

    gzip_bomb = StaticBackend(
        gzip.compress(b" " * 50_000_000, 1), headers={"Content-Encoding": "gzip"}
    )
    for backend in (endless_backend, gzip_bomb):
        test_client = client(backend, {"max_body_bytes": 1_000_000})
        response, peak = get_with_peak_memory(test_client, PATH)
        assert response.status_code == 502
        assert peak < 5_000_000


@pytest.mark.slow
@with_and_without_conversion
def test_an_unpaired_surrogate_does_not_make_a_search_be_parsed_all_at_once(query):
    results = [entity(text_property("fn", "Ann \ud83d"), port43="\\ud83d")] + [entity()] * 5000
    sent = json.dumps({"entitySearchResults": results, "port43": "\udc00"}).encode()
    test_client = client(StaticBackend(sent))
    test_client.get(PATH)  # The first request of the WSGI proxy allocates its event loop.
    response, peak = get_with_peak_memory(test_client, "/entities" + query)
    body = json.loads(response.data)
    assert (body["port43"], body["entitySearchResults"][0]["port43"]) == ("\udc00", "\\ud83d")
    assert rb'"Ann \ud83d"' in response.data
    assert peak < 5 * len(response.data)


@pytest.mark.slow
@pytest.mark.parametrize("repeated", [rb"\n", rb"\\", rb"\ud83d", rb'[","'])
def test_a_string_of_many_escapes_takes_little_memory(repeated):
    sent = domain_with_raw_port43(b'["\n\\u00e9' + repeated * (200_000 // len(repeated)) + b'"]')
    test_client = client(StaticBackend(sent))
    test_client.get(PATH)  # The first request of the WSGI proxy allocates its event loop.
    response, peak = get_with_peak_memory(test_client, PATH)
    assert json.loads(response.data)["port43"] == json.loads(sent, strict=False)["port43"]
    assert peak < 25 * len(sent)
