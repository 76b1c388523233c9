"""`normalize_names`: the backend gets a domain name in lower case and with A-labels."""

from urllib.parse import quote, unquote

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rdap_negotiator.history.keys import build_query_key
from rdap_negotiator.rdap.names import normalize_lookup_path, to_unicode
from tests.support.adapters import MIDDLEWARES, in_every_adapter
from tests.support.apps import StaticBackend, client
from tests.support.samples import domain

ON = {"normalize_names": True}
A_LABELS = "xn--mlle-gra.example"


def forward(target, config=ON, **options):
    backend = StaticBackend(domain())
    assert client(backend, config).get(target, **options).status_code == 200
    return backend.requests[0]


@in_every_adapter
@pytest.mark.parametrize(
    ("target", "forwarded"),
    [
        ("/domain/m%C3%B8lle.example", f"/domain/{A_LABELS}"),
        ("/domain/M%C3%98LLE.example", f"/domain/{A_LABELS}"),
        ("/domain/m%C3%B8lle%E3%80%82example", f"/domain/{A_LABELS}"),
        ("/domain/fa%C3%9F.example.", "/domain/xn--fa-hia.example."),
        ("/Api/nameserver/NS_1.%4Fak.Example/?Key=A", "/Api/nameserver/ns_1.oak.example/?Key=A"),
        ("/entity/Oak-1", "/entity/Oak-1"),
        ("/domains?name=M%C3%B8l*", "/domains?name=M%C3%B8l*"),
    ],
)
def test_only_the_name_of_a_lookup_is_normalized(target, forwarded):
    environ = forward(target)
    assert environ["RAW_URI"].rstrip("?") == forwarded
    assert environ["PATH_INFO"] == forwarded.partition("?")[0]


@in_every_adapter
def test_names_are_forwarded_as_sent_by_default():
    target = "/domain/M%C3%98LLE.example"
    assert forward(target, config={})["RAW_URI"].rstrip("?") == target


@in_every_adapter
@pytest.mark.parametrize("adapter", MIDDLEWARES, indirect=True)
def test_a_mounted_app_gets_the_normalized_name():
    environ = forward("/domain/OAK.example", base_url="http://localhost/rdap")
    expected = forward("/domain/oak.example", config={}, base_url="http://localhost/rdap")
    assert environ["SCRIPT_NAME"] == expected["SCRIPT_NAME"]
    assert environ["PATH_INFO"] == expected["PATH_INFO"] == "/domain/oak.example"


@pytest.mark.parametrize(
    "name",
    [
        "0%2F25.2.0.192.IN-ADDR.ARPA",
        "A%252Fb.example",
        "A%3Fb.example",
        "A%23b.example",
        "A%5Cb.example",
        "%2E%2E",
        "%EF%BC%8E%EF%BC%8E",  # Full-width dots.
        "a%EF%BC%8Fb.example",  # A full-width slash.
        "M%F8lle.example",  # Latin-1.
        "%F0%9F%8C%B3.Example",  # IDNA 2008 allows no emoji.
        "a%E2%80%8Db.Example",  # A joiner out of its context.
        "%C3%B8" * 5000,
        "OAK.example/Html",
    ],
    ids=lambda name: name[:30],
)
def test_a_name_that_cannot_be_converted_safely_stays(name):
    assert normalize_lookup_path(f"/domain/{name}") == f"/domain/{name}"


def test_the_parameters_of_a_path_segment_keep_their_case():
    assert normalize_lookup_path("/domain/OAK.example;id=A") == "/domain/oak.example;id=A"


@given(st.text("aZ0-._/%?#;ßØø。．／Σςü\u200d\u00ad", min_size=1, max_size=8))
def test_normalizing_is_idempotent_and_agrees_with_the_history_key(name):
    original = "/domain/" + quote(name, safe="")
    path = normalize_lookup_path(original)
    assert normalize_lookup_path(path) == path
    normalized = unquote(path.removeprefix("/domain/"))
    assert path == original or not set(normalized) & set("/?#%")
    if path != original and not name.isascii():
        assert build_query_key("domain", name) == "domain/" + normalized.removesuffix(".")


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("NS_1.XN--MLLE-GRA.EXAMPLE.", "ns_1.mølle.example."),
        ("xn--fa-hia.example", "faß.example"),
        ("oak.example", None),
        ("axn--b.example", None),
        ("xn--oak-.example", None),
        ("xn--a.example", None),
        ("xn--.example", None),
    ],
)
def test_only_a_name_that_survives_a_round_trip_has_a_unicode_form(name, expected):
    assert to_unicode(name) == expected


@in_every_adapter
@pytest.mark.parametrize(
    ("members", "config", "expected"),
    [
        ({}, ON, "mølle.example"),
        ({}, ON | {"announce": "never"}, "mølle.example"),
        ({"unicodeName": "MØLLE.example"}, ON, "MØLLE.example"),
        ({"redacted": [{"prePath": "$.unicodeName"}]}, ON, None),
        ({}, {}, None),
    ],
)
def test_the_looked_up_object_gains_a_unicode_name(members, config, expected):
    nameservers = [{"objectClassName": "nameserver", "ldhName": f"ns.{A_LABELS}"}]
    document = domain(ldhName=A_LABELS, nameservers=nameservers, **members)
    served = client(document, config).get("/domain/m%C3%B8lle.example").json
    assert served.get("unicodeName") == expected
    assert served["nameservers"] == nameservers


@in_every_adapter
def test_links_keep_the_clients_spelling():
    config = ON | {"contacts": {"sunset_end": "2040-01-01T00:00:00Z"}}
    (notice,) = client(domain(), config).get("/domain/M%c3%98LLE.example").json["notices"]
    assert notice["links"][0]["value"] == "http://localhost/domain/M%c3%98LLE.example"


@in_every_adapter
@pytest.mark.parametrize(
    ("name", "location", "status"),
    [
        ("m%C3%B8lle.example", "/domain/m%C3%B8lle.example", 502),
        ("oak.example", "OAK.EXAMPLE", 502),
        ("OAK.example", "/domain/oak.example/", 302),
        ("OAK.example", "https://localhost/domain/oak.example", 302),
        ("OAK.example", "/domain/ELM.example", 302),
        ("OAK.example", "https://other.example/domain/OAK.example", 302),
    ],
)
def test_a_redirect_that_would_loop_is_an_error(name, location, status):
    backend = StaticBackend(b"", 302, None, {"Location": location})
    assert client(backend, ON).get(f"/domain/{name}?jscard=1").status_code == status


@in_every_adapter
@pytest.mark.parametrize("suffix", ["/", ".", "./"])
def test_a_client_that_follows_a_redirect_to_a_longer_path_gets_its_object(suffix):
    path = f"/domain/{A_LABELS}{suffix}"

    def backend(environ, start_response):
        if environ["PATH_INFO"] == path:
            return StaticBackend(domain(ldhName=A_LABELS))(environ, start_response)
        return StaticBackend(b"", 301, None, {"Location": path})(environ, start_response)

    response = client(backend, ON).get("/domain/M%C3%98LLE.example?jscard=1", follow_redirects=True)
    assert response.json["unicodeName"] == "mølle.example"
    assert "jscard" in response.json["rdapConformance"]


@in_every_adapter
@pytest.mark.parametrize("adapter", MIDDLEWARES, indirect=True)
def test_a_redirect_to_https_in_the_clients_spelling_is_no_loop():
    location = "https://localhost/domain/OAK.example"
    backend = StaticBackend(b"", 301, None, {"Location": location})
    assert client(backend, ON).get("/domain/OAK.example").headers["Location"] == location
