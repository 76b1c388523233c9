"""Hypothesis strategies for JSON values that are awkward to handle without parsing them."""

from hypothesis import strategies as st

from tests.support.samples import entity

MEMBER_NAMES = st.sampled_from(
    [
        "objectClassName",
        "errorCode",
        "versioning",
        "versioning_data",
        "jscard",
        "notices",
        "entities",
        "redacted",
        "acme",
    ]
)
# Strings full of the characters that JSON's own syntax uses.
STRINGS = st.text('[]{}"\\u0041a/: é\n', max_size=8)
JSON_VALUES = st.recursive(
    st.none() | st.integers() | STRINGS | st.just(entity()),
    lambda values: (
        st.lists(values, max_size=3) | st.dictionaries(MEMBER_NAMES | STRINGS, values, max_size=3)
    ),
    max_leaves=8,
)
