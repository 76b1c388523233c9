"""RDAP is found by its body, and what is certain is read leniently."""

import gzip
import json
import tracemalloc
import zlib
from decimal import Decimal

import pytest

from tests.support.adapters import in_every_adapter
from tests.support.apps import StaticBackend, client
from tests.support.samples import RDAP, domain, entity, text

pytestmark = in_every_adapter

PATH = "/domain/x"
PUBLIC = {"public_url": "https://rdap.example"}
BOTH_WAYS = pytest.mark.parametrize("query", ["", "?jscard=1"])


def raw_with(value, **members):
    return json.dumps(domain(port43="@", **members)).encode().replace(b'"@"', value)


@pytest.mark.parametrize("label", ["text/html", "text/plain", "application/octet-stream", None])
@pytest.mark.parametrize(
    ("encode", "headers"),
    [
        (str.encode, {}),
        (lambda it: ("\n " + it).encode("utf-16"), {}),
        (lambda it: gzip.compress(it.encode()), {"Content-Encoding": "gzip"}),
    ],
)
def test_rdap_under_any_label_is_negotiated(adapter, label, encode, headers):
    sent = encode(json.dumps(domain(links=[{"href": adapter.backend_url + PATH}])))
    answer = client(StaticBackend(sent, 200, label, headers), PUBLIC).get(PATH + "?jscard=1")
    assert answer.content_type == f'{RDAP};exts_list="rdap_level_0 versioning jscard"'
    assert answer.json["links"] == [{"href": "https://rdap.example" + PATH}]


def test_search_results_alone_show_rdap():
    backend = StaticBackend({"entitySearchResults": [entity()]}, 200, "application/json")
    assert client(backend).get("/entities?jscard=1").json["entitySearchResults"][0]["jscard"]


@BOTH_WAYS
@pytest.mark.parametrize(
    ("written", "value"),
    [
        (rb'"Ann \ud83d"', "Ann \ud83d"),
        (rb'{"\udc00": "\ud83d\ude00"}', {"\udc00": "😀"}),
        (b'"a\nb\t\\"\x01"', 'a\nb\t"\x01'),
        (b'["a\\\\", "\r\n\\ud83d"]', ["a\\", "\r\n\ud83d"]),
    ],
)
def test_a_slip_in_a_string_keeps_its_value_and_comes_out_valid(query, written, value):
    body = json.loads(client(StaticBackend(raw_with(written))).get(PATH + query).data.decode())
    assert (body["port43"], "versioning_data" in body) == (value, True)


@BOTH_WAYS
def test_half_a_pair_in_a_member_that_we_rewrite(query):
    body = client(domain("a\ud83d")).get(PATH + query).json
    assert body["rdapConformance"][:3] == ["rdap_level_0", "a\ud83d", "versioning"]


@pytest.mark.parametrize("form", ["jscard", "jscontact"])
def test_half_a_pair_in_a_contact_is_converted(form):
    sent = {"entitySearchResults": [entity(text("fn", "Ann \ud83d", x="\ud83d"), handle=None)]}
    answer = client(sent).get(f"/entities?versioning={form}")
    assert rb'"Ann \ud83d"' in answer.data
    assert "vcardArray" not in answer.text


@BOTH_WAYS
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
    answer = client(StaticBackend(raw_with(number.encode()))).get(PATH + query)
    assert json.loads(answer.data, parse_float=Decimal)["port43"] == Decimal(number)


def test_an_encoding_is_never_guessed(adapter, caplog):
    sent = raw_with('"são €"'.encode("cp1252"), links=[{"href": adapter.backend_url + PATH}])
    passed = client(StaticBackend(sent), PUBLIC).get(PATH + "?jscard=1")
    assert passed.data == sent.replace(adapter.backend_url.encode(), b"https://rdap.example")
    assert passed.content_type == RDAP
    (line,) = caplog.messages
    assert "backend_charset" in line

    config = {"backend_charset": "cp1252"}
    assert client(StaticBackend(sent), config).get(PATH).json["port43"] == "são €"
    assert (
        client(StaticBackend(raw_with('"são"'.encode())), config).get(PATH).json["port43"] == "são"
    )


def test_under_a_rule_the_log_names_the_setting_too(caplog):
    hiding = {"extensions": {"acme": {"enabled": False}}}
    assert client(StaticBackend(raw_with(b'"\xe3"')), hiding).get(PATH).status_code == 502
    (line,) = caplog.messages
    assert "backend_charset" in line


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le"])
@pytest.mark.parametrize("label", [RDAP, "text/plain"])
def test_json_that_cannot_be_parsed_still_gets_public_links(adapter, label, encoding):
    written = '{"objectClassName":"domain","links":[{"href":"%s/domain/x"},]}'
    sent = gzip.compress((written % adapter.backend_url).encode(encoding))
    answer = client(StaticBackend(sent, 200, label, {"Content-Encoding": "gzip"}), PUBLIC).get(PATH)
    assert answer.data.decode(encoding) == written % "https://rdap.example"
    assert (answer.content_type, answer.content_encoding) == (label, None)


@pytest.mark.parametrize("level", [0, 6])
def test_deflate_with_no_header(level):
    sent = zlib.compress(raw_with(b"1"), level, wbits=-15)
    assert (
        client(StaticBackend(sent, headers={"Content-Encoding": "deflate"}))
        .get(PATH)
        .json["port43"]
    )


def test_escaped_names_are_the_same_names(adapter):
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
        answers = [
            client(StaticBackend(each.encode()), PUBLIC).get("/entities" + query)
            for each in (plain, escaped)
        ]
        assert answers[0].data == answers[1].data
        assert answers[0].text.count("versioning_data") == 1


def test_members_that_no_pass_touches_keep_their_bytes():
    assert (
        b'"port43":[ 1.0E2 ,"\\/" ]'
        in client(StaticBackend(raw_with(b'[ 1.0E2 ,"\\/" ]'))).get(PATH).data
    )


def test_whatever_stands_among_search_results_stays():
    sent = {"domainSearchResults": [{}, None, "a", [1], domain()], "port43": "x"}
    *others, last = client(sent).get("/domains?jscard=1").json["domainSearchResults"]
    assert others == [{"versioning_data": last["versioning_data"]}, None, "a", [1]]


def test_one_unreadable_jcard_leaves_every_result_as_jcard():
    sent = {"entitySearchResults": [entity(), entity(vcardArray=7)]}
    body = client(sent).get("/entities?jscard=1").json
    assert [each["vcardArray"] for each in body["entitySearchResults"]] == [
        entity()["vcardArray"],
        7,
    ]
    assert [each["title"] for each in body["notices"]] == ["Contacts left as jCard"]


def test_a_card_that_the_backend_wrote_has_no_version_of_ours():
    sent = domain("jscontact", entities=[{"jscontact_card": {"@type": "Card"}}])
    for query in ("", "?versioning=jscontact"):
        assert client(sent).get(PATH + query).json["versioning_data"][1] == {
            "extension": "jscontact",
            "type": "opaque",
            "version": "jscontact",
        }


@pytest.mark.parametrize(("label", "status"), [("application/json", 200), (RDAP, 502)])
def test_a_large_file_passes_unless_it_is_rdap(label, status):
    sent = {"rows": ["x" * 5000]}
    asking = client(StaticBackend(sent, 200, label), {"max_body_bytes": 1000})
    assert asking.get("/data_files/1").status_code == status
    mislabelled = StaticBackend(domain(port43="x" * 5000), 200, "text/plain")
    assert client(mislabelled, {"max_body_bytes": 1000}).get(PATH).status_code == 502


@BOTH_WAYS
def test_half_a_pair_does_not_make_a_search_one_tree(query):
    results = [entity(text("fn", "Ann \ud83d"), port43="\\ud83d")] + [entity()] * 5000
    sent = json.dumps({"entitySearchResults": results, "port43": "\udc00"}).encode()
    asking = client(StaticBackend(sent))
    tracemalloc.start()
    answer = asking.get("/entities" + query).data
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    body = json.loads(answer)
    assert (body["port43"], body["entitySearchResults"][0]["port43"]) == ("\udc00", "\\ud83d")
    assert rb'"Ann \ud83d"' in answer
    assert peak < 5 * len(answer)


@pytest.mark.parametrize("repeated", [rb"\n", rb"\\", rb"\ud83d", rb'[","'])
def test_a_string_of_many_escapes_takes_little_memory(repeated):
    sent = raw_with(b'["\n\\u00e9' + repeated * (600_000 // len(repeated)) + b'"]')
    asking = client(StaticBackend(sent))
    tracemalloc.start()
    answer = asking.get(PATH).data
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert json.loads(answer)["port43"] == json.loads(sent, strict=False)["port43"]
    assert peak < 25 * len(sent)
