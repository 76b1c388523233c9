"""The cache that is bounded in bytes."""

import time
from concurrent.futures import ThreadPoolExecutor

from rdap_negotiator.json.cache import BoundedCache


def test_the_stored_bytes_stay_within_the_bound_under_threads():
    cache = BoundedCache(max_bytes=100_000)

    def fill(start):
        for key in range(start, start + 2000):
            cache.put(key, str(key), size=1000)
            assert cache.get(key) in (str(key), None)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(fill, range(0, 8000, 2000)))
    assert 0 < sum(cache.get(key) is not None for key in range(8000)) <= 100


def test_a_large_value_is_not_stored_and_evicts_nothing():
    cache = BoundedCache(max_bytes=100_000)
    cache.put("small", 1, size=10)
    cache.put("large", 2, size=99_900)
    assert (cache.get("small"), cache.get("large")) == (1, None)


def test_a_miss_tells_whether_the_key_recurs():
    cache = BoundedCache(max_bytes=100_000)
    assert [cache.record_miss(key) for key in (1, 2, 1)] == [False, False, True]


def test_old_entries_are_removed_at_the_next_miss(monkeypatch):
    cache = BoundedCache(max_bytes=100_000)
    cache.put("name", "Ann", size=10)
    cache.record_miss("other")
    assert cache.get("name") == "Ann"
    later = time.monotonic() + 601
    monkeypatch.setattr(time, "monotonic", lambda: later)
    cache.record_miss("other")
    assert cache.get("name") is None


def test_old_entries_are_removed_when_another_is_stored(monkeypatch):
    cache = BoundedCache(max_bytes=100_000)
    cache.put("name", "Ann", size=10)
    later = time.monotonic() + 601
    monkeypatch.setattr(time, "monotonic", lambda: later)
    cache.put("other", "Bo", size=10)
    assert (cache.get("name"), cache.get("other")) == (None, "Bo")
