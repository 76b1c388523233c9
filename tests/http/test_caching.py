import pytest
from werkzeug.http import http_date

from rdap_negotiator.http.caching import parse_retry_after

NOW = 1_800_000_000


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
