"""Hypothesis strategies for well-formed and mangled jCards.

Values are placeholders, which `with_unique_words` replaces with words that can be traced.
"""

import copy
import itertools
import re

from hypothesis import strategies as st

from tests.support.samples import every_node, jcard

EIGHT_PART_LAYOUT = (
    "box",
    "street",
    "street",
    "street",
    "locality",
    "region",
    "postcode",
    "country",
)
# The name of a contact format, and whether it is lossless.
FORMAT_CHOICES = st.sampled_from([("jscard", False), ("jscontact", False), ("jscontact", True)])
LAYOUT_SETTINGS = st.sampled_from([(), (EIGHT_PART_LAYOUT,)])

WORD = st.sampled_from(["<word>", "<word>", "<wörd>", ""])
PARAMETERS = st.fixed_dictionaries(
    {},
    optional={
        "type": st.lists(
            st.sampled_from(["work", "home", "voice", "FAX", "cell", "abuse"]), max_size=2
        )
        | st.sampled_from(["work", "voice"]),
        "pref": st.sampled_from(["1", "2", 3, "high"]),
        "language": st.sampled_from(["en", "uk", "ja", "not a tag"]),
        "altid": st.sampled_from(["1", "2"]),
    },
) | st.fixed_dictionaries(
    {},
    optional=dict.fromkeys(["sort-as", "mediatype", "x-own"], WORD)
    | {"group": st.just("g"), "phonetic": st.just("ipa"), "altid": st.just("1")},
)
PART = WORD | st.lists(WORD, max_size=2)
NAMES = [
    *("fn", "kind", "org", "tel", "email", "url", "contact-uri", "title", "lang", "note"),
    *("key", "geo", "tz", "nickname", "language", "uid", "hobby", "related", "categories"),
    *("x-ablabel", "x-odd"),
]
TEXT = st.just("text")
PROPERTIES = st.one_of(
    st.tuples(st.sampled_from(NAMES), PARAMETERS, TEXT, WORD),
    st.tuples(st.sampled_from(["fn", "org", "email", "tel"]), PARAMETERS, TEXT, WORD),
    st.tuples(st.sampled_from(["n", "org"]), PARAMETERS, TEXT, st.lists(PART, max_size=7)),
    st.tuples(
        st.just("adr"),
        st.builds(
            dict.__or__, PARAMETERS, st.fixed_dictionaries({}, optional={"label": WORD, "cc": WORD})
        ),
        TEXT,
        st.sampled_from([7, 7, 7, 8, 4, 18]).flatmap(
            lambda length: st.lists(PART, min_size=length, max_size=length)
        ),
    ),
).map(list)
JCARDS = st.lists(PROPERTIES, min_size=1, max_size=7).map(lambda properties: jcard(*properties))

JSON = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.sampled_from(["", "vcard", "vcards", "fn", "adr", "text", "{}", "type", "<word>"]),
    lambda inner: (
        st.lists(inner, max_size=4)
        | st.dictionaries(st.sampled_from(["type", "label", "pref", "a"]), inner, max_size=2)
    ),
    max_leaves=6,
)

find_words = re.compile(r"w.rd\d+x").findall


def with_unique_words(node, numbers=None):
    """Replace each placeholder with a unique word, so that a lost or misplaced value shows."""
    numbers = numbers or itertools.count()
    if isinstance(node, list):
        return [with_unique_words(child, numbers) for child in node]
    if isinstance(node, dict):
        return {key: with_unique_words(child, numbers) for key, child in node.items()}
    return f"{node[1:-1]}{next(numbers)}x" if node in ("<word>", "<wörd>") else node


@st.composite
def mangled(draw, well_formed):
    """Draw a JSON value, then replace, wrap, drop or flatten up to three of its nodes."""
    root = [copy.deepcopy(draw(well_formed))]
    for _ in range(draw(st.integers(1, 3))):
        parents = [node for node in every_node(root) if isinstance(node, list | dict) and node]
        parent = draw(st.sampled_from(parents))
        key = draw(
            st.sampled_from(list(parent) if isinstance(parent, dict) else range(len(parent)))
        )
        mutation = draw(st.sampled_from(["replace", "wrap", "drop", "flatten"]))
        if mutation == "drop" and parent is not root:
            del parent[key]
        elif (
            mutation == "flatten"
            and parent is not root
            and type(parent) is type(parent[key]) is list
        ):
            parent[key : key + 1] = parent[key]
        else:
            parent[key] = [parent[key]] if mutation == "wrap" else draw(JSON)
    return root[0]
