"""Revalidation, freshness, clock skew and Retry-After."""

import time

import pytest
from werkzeug.http import http_date, parse_date

from rdap_negotiator.http.caching import parse_retry_after
from tests.support.adapters import in_both_middlewares, in_both_proxies, in_every_adapter
from tests.support.apps import StaticBackend, client
from tests.support.samples import domain, unix_time

only_middlewares = in_both_middlewares[1]
only_proxies = in_both_proxies[1]

PATH = "/domain/x"
NOW = 1_800_000_000
NEXT_CHANGE = "2027-01-01T00:00:00Z"
SCHEDULE = {"contacts": {"sunset_end": NEXT_CHANGE}}


@in_every_adapter
@only_middlewares
def test_only_the_same_variant_revalidates():
    backend = StaticBackend(domain(), headers={"ETag": '"backend"', "Cache-Control": "max-age=5"})
    test_client = client(backend)
    etag = test_client.get(PATH).headers["ETag"]

    def get_status(test_client, target, if_none_match):
        return test_client.get(target, headers={"If-None-Match": if_none_match}).status_code

    revalidated = test_client.get(PATH, headers={"If-None-Match": f'"other", W/{etag}'})
    assert (revalidated.status_code, revalidated.data) == (304, b"")
    assert [revalidated.headers[name] for name in ("ETag", "Vary", "Cache-Control")] == [
        etag,
        "accept",
        "max-age=5",
    ]
    assert (
        get_status(test_client, PATH + "?jscard=1", etag)
        == get_status(test_client, PATH, '"backend"')
        == 200
    )
    assert get_status(client(backend), PATH, etag) == 304
    assert get_status(client(backend, {"contacts": {"stage": 4}}), PATH, etag) == 200
    assert test_client.get(PATH, headers={"If-Match": '"backend"'}).status_code == 412
    assert test_client.get(PATH, headers={"If-Match": etag}).status_code == 200
    backend.body = domain(status=["inactive"])
    assert get_status(test_client, PATH, etag) == 200
    assert not any(key.startswith("HTTP_IF_") for environ in backend.requests for key in environ)


@in_every_adapter
@only_middlewares
def test_a_date_never_revalidates_a_rewritten_body():
    modified = http_date(unix_time("2020-01-01T00:00:00Z"))
    since = {"If-Modified-Since": modified}
    response = client(StaticBackend(domain(), headers={"Last-Modified": modified})).get(
        PATH, headers=since
    )
    assert response.status_code == 200
    assert "Last-Modified" not in response.headers
    page = StaticBackend(b"<p>Help</p>", 200, "text/html", {"Last-Modified": modified})
    assert client(page).get("/help", headers=since).status_code == 304


@in_every_adapter
@only_middlewares
@pytest.mark.parametrize(
    ("sent", "seconds_left", "expected"),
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
def test_freshness_never_outlasts_the_next_scheduled_change(sent, seconds_left, expected):
    backend = StaticBackend(domain(), headers={"Cache-Control": sent} if sent else {})
    response = client(backend, SCHEDULE, now=unix_time(NEXT_CHANGE) - seconds_left).get(PATH)
    assert response.headers.get("Cache-Control") == expected


@in_every_adapter
@only_middlewares
def test_expires_and_the_headers_for_shared_caches_are_capped_too():
    sent = {
        "Expires": http_date(unix_time(NEXT_CHANGE) + 999),
        "CDN-Cache-Control": "max-age=999",
        "X-Accel-Expires": "999",
    }
    response = client(
        StaticBackend(domain(), headers=sent), SCHEDULE, now=unix_time(NEXT_CHANGE) - 100
    ).get(PATH)
    assert [response.headers[name] for name in sent] == [
        http_date(unix_time(NEXT_CHANGE)),
        "max-age=100",
        "100",
    ]


@in_every_adapter
@only_proxies
def test_expires_is_corrected_for_a_backends_clock_skew():
    now = time.time()
    backend_now = now - 3600
    dates = {"Date": http_date(backend_now), "Expires": http_date(backend_now + 600)}
    response = client(StaticBackend(domain(), headers=dates)).get(PATH)
    lifetime = parse_date(response.headers["Expires"]).timestamp() - now
    assert lifetime == pytest.approx(600, abs=120)


@pytest.mark.parametrize(
    ("value", "seconds"),
    [
        ("120", 120),
        (" 0.5 ", 0.5),
        (http_date(NOW + 30), 30),
        (http_date(NOW - 30), 0),
        ("", None),
        ("-1", None),
        ("soon", None),
    ],
)
def test_retry_after_is_a_number_of_seconds_or_a_date(value, seconds):
    assert parse_retry_after(value, NOW) == seconds
