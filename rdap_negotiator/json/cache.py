"""A cache, bounded in bytes, for results that are computed from the text in JSON documents.

The size of such text is not under the program's control, so `functools.lru_cache`, which counts
entries, cannot bound the memory.
"""

import threading
import time
from array import array
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

K = TypeVar("K", bound=Hashable)
V = TypeVar("V")

_BYTES_PER_ENTRY = 400  # its slot in the dict, and the headers of a few small objects
_MAX_AGE_SECONDS = 600
_RECENT_KEY_SLOTS = 2**14


class BoundedCache(Generic[K, V]):
    """A thread-safe cache of immutable values, which is emptied when it is full or old.

    Emptying it, instead of evicting by recency, lets a hit be one dict lookup with no lock. The
    entries that are in use return at once.
    """

    def __init__(self, max_bytes: int) -> None:
        self.max_bytes = max_bytes
        self._entries: dict[K, V] = {}
        self._used_bytes = 0
        self._expires_at = 0.0
        self._lock = threading.Lock()
        self._recent_hashes = array("q", [0]) * _RECENT_KEY_SLOTS
        self.get: Callable[[K], V | None] = self._entries.get

    def record_miss(self, key: K) -> bool:
        """Record that a key was not found, and return whether it was also missed recently.

        Only the key's hash is kept. A caller that stores just the keys that recur spends no time
        or memory on the others. A race or a collision only changes when a key is stored.
        """
        if self._used_bytes and time.monotonic() > self._expires_at:
            self.clear()
        key_hash = hash(key)
        slot = key_hash % _RECENT_KEY_SLOTS
        if self._recent_hashes[slot] == key_hash:
            return True
        self._recent_hashes[slot] = key_hash
        return False

    def put(self, key: K, value: V, size: int) -> None:
        """Store a value, unless it is too large. `size` is the bytes of the key and the value."""
        size += _BYTES_PER_ENTRY
        if size > self.max_bytes // 16:
            return
        with self._lock:
            now = time.monotonic()
            if self._used_bytes + size > self.max_bytes or now > self._expires_at:
                self._entries.clear()
                self._used_bytes = 0
            if not self._used_bytes:
                self._expires_at = now + _MAX_AGE_SECONDS
            self._entries[key] = value
            self._used_bytes += size

    def clear(self) -> None:
        """Remove every entry."""
        with self._lock:
            self._entries.clear()
            self._used_bytes = 0
