"""The grammar and the order of version identifiers."""

from hypothesis import given
from hypothesis import strategies as st

from rdap_negotiator.versioning.identifiers import is_version_identifier, version_sort_key

VERSION_NUMBERS = st.tuples(st.integers(0, 120), st.integers(0, 120))


@given(VERSION_NUMBERS, VERSION_NUMBERS)
def test_precedence_is_numeric(one, other):
    first, second = ("a_1-{}.{}".format(*numbers) for numbers in (one, other))
    assert is_version_identifier(first)
    assert not is_version_identifier(first + "\n")
    assert (version_sort_key(first) < version_sort_key(second)) == (one < other)
