"""The one-step conversion gives what the reader and the writer do, or leaves the jCard to them."""

import json

from hypothesis import given, settings
from hypothesis import strategies as st

from rdap_negotiator.contacts import jcard as reader
from rdap_negotiator.contacts import jscontact, usual
from tests.contacts.generating import PARAMETERS, mangled
from tests.support.samples import corpus, jcard, needs_corpus, objects_with, text

WORDS = st.sampled_from(
    ["a", " b ", "org", "group", "Org", "", "tel:", "mailto:a@b.example", "ZZ", "a\\nb"]
)
NAMES = st.sampled_from(["fn", "kind", "org", "tel", "tel", "email", "email"])
FEW = st.sampled_from(
    [{}, {}, {}, {"type": "fax"}, {"type": ["voice", "fax"]}, {"label": "a"}, {"cc": "zz"}]
)
TYPES = st.sampled_from(["text", "uri"])
PROPERTIES = st.one_of(
    st.tuples(NAMES, FEW, TYPES, WORDS),
    st.tuples(NAMES, st.just({}) | PARAMETERS, TYPES, WORDS),
    st.tuples(st.just("adr"), FEW, TYPES, st.none() | st.lists(WORDS, min_size=7, max_size=7)),
).map(list)
JCARDS = st.lists(PROPERTIES, max_size=4).map(lambda it: jcard(*it))


def is_taken(vcard_array):
    card = usual.profile_card(vcard_array)
    if card is not None:
        contact = reader.read(vcard_array, roles=["abuse"])
        assert json.dumps(card) == json.dumps(jscontact.write(contact, {}, True))
    return card is not None


def test_a_usual_jcard_is_taken():
    assert is_taken(
        jcard(text("fn", "Ann"), text("tel", "1", type="fax"), text("email", "a@b.example"))
    )


@settings(max_examples=settings.default.max_examples * 5)
@given(JCARDS | mangled(JCARDS))
def test_any_jcard_that_is_taken_gives_the_same_card(vcard_array):
    is_taken(vcard_array)


@needs_corpus
def test_real_jcards_give_the_same_card():
    taken = [
        is_taken(each["vcardArray"]) for each in objects_with([*corpus().values()], "vcardArray")
    ]
    print(f"{sum(taken)} of {len(taken)} are usual")
    assert any(taken)
