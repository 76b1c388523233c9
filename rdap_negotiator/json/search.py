"""Searching JSON text for bytes, several times faster than the methods of `bytes` do.

Every response is searched for half a dozen strings that it seldom has, to learn which passes it can
skip. StringZilla does that with SIMD instructions.
"""

from collections.abc import Callable

import stringzilla

# `contains(text, needle)` is `needle in text`, and `count(text, needle)` is `text.count(needle)`.
# The needle must not be empty.
contains: Callable[[bytes, bytes], bool] = stringzilla.contains
count: Callable[[bytes, bytes], int] = stringzilla.count
