"""The SIMD searches agree with the methods of `bytes`."""

import random

from rdap_negotiator.json.search import contains, count


def test_any_needle_is_found_at_any_offset():
    randomness = random.Random(0)
    alphabet = b'"a],[\0\xff'
    for _ in range(5000):
        needle = bytes(randomness.choices(alphabet, k=randomness.choice([1, 2, 3, 4, 11, 70])))
        before, after = (
            bytes(randomness.choices(alphabet, k=randomness.randrange(150))) for _ in range(2)
        )
        for text in (before + needle + after, before + needle, before + needle[:-1], b""):
            assert contains(text, needle) is (needle in text)
            assert count(text, needle) == text.count(needle)
