"""Generated jCards, well formed and mangled: no value is silently lost, and nothing crashes."""

import copy

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rdap_negotiator.contacts.conversion import ConversionReport, convert_response
from rdap_negotiator.contacts.formats import build_contact_format
from rdap_negotiator.contacts.jcard.reader import read_contact
from rdap_negotiator.contacts.model import UnreadableJCardError
from rdap_negotiator.json.exact import parse_nested
from tests.contacts.strategies import (
    FORMAT_CHOICES,
    JCARDS,
    LAYOUT_SETTINGS,
    find_words,
    mangled,
    with_unique_words,
)
from tests.support import cards
from tests.support.apps import client, convert
from tests.support.samples import MEMBERS, entity, every_node

pytestmark = pytest.mark.slow

ANY_JCARD = (JCARDS | mangled(JCARDS)).map(with_unique_words)


def assert_valid_card(body, form, lossless):
    card = body[MEMBERS[form]]
    cards.assert_no_empty_values(card)
    if form == "jscontact":
        (cards.assert_icann_can_parse if lossless else cards.assert_fits_profile)(card)


def find_lost_words(vcard_array, format_choice, layouts):
    """Return the words that are neither in the card nor reported as losses."""
    form, lossless = format_choice
    body, report = entity(vcardArray=copy.deepcopy(vcard_array)), ConversionReport()
    convert_response(
        body,
        build_contact_format(form, is_lossless=lossless, address_layouts=layouts),
        report=report,
    )
    parse_nested(body)
    if MEMBERS[form] in body:
        assert_valid_card(body, form, lossless)
    losses = [loss for _, loss in report.losses]
    assert not (lossless and losses)
    accounted_for = cards.whole_values(body) | cards.whole_values([list(loss) for loss in losses])
    # A loss that is not text is reported as its JSON, and a parameter's under its property's name.
    accounted_for.update(
        find_words(str([loss.value for loss in losses if loss.value.startswith("{")]))
    )
    accounted_for.update(loss.source.partition(" ")[0] for loss in losses)
    # The name and the types of a blank property are not values.
    for node in every_node(vcard_array):
        if isinstance(node, list) and "text" in node[1:3] and not find_words(str(node[2:])):
            types = node[1].get("type") if isinstance(node[1], dict) else None
            accounted_for.update(find_words(str([node[0], types])))
    return [word for word in find_words(str(vcard_array)) if word not in accounted_for]


@given(JCARDS.map(with_unique_words), FORMAT_CHOICES, LAYOUT_SETTINGS)
def test_every_value_of_a_well_formed_jcard_is_carried_or_reported(
    vcard_array, format_choice, layouts
):
    assert find_lost_words(vcard_array, format_choice, layouts) == []


@given(mangled(JCARDS).map(with_unique_words), FORMAT_CHOICES, LAYOUT_SETTINGS)
def test_every_value_of_a_mangled_jcard_is_carried_or_reported_or_it_stays_jcard(
    vcard_array, format_choice, layouts
):
    try:
        assert find_lost_words(vcard_array, format_choice, layouts) == []
    except UnreadableJCardError:
        body = convert(entity(vcardArray=vcard_array), format_choice[0], address_layouts=layouts)
        assert body["vcardArray"] == vcard_array


@given(JCARDS.map(with_unique_words), FORMAT_CHOICES)
def test_a_well_formed_jcard_reads_the_same_with_and_without_normalization(
    vcard_array, format_choice
):
    write_card = build_contact_format(*format_choice).write
    direct = write_card(read_contact(vcard_array), {}, may_build_name=True)
    # The extra array around the jCard makes the reader normalize it.
    normalized = write_card(read_contact([vcard_array]), {}, may_build_name=True)
    assert direct == normalized


@given(ANY_JCARD, FORMAT_CHOICES)
def test_any_jcard_converts_once_or_stays_with_a_notice(vcard_array, format_choice):
    form, lossless = format_choice
    once = convert(entity(vcardArray=vcard_array), form, lossless=lossless)
    if "vcardArray" in once:
        assert once["vcardArray"] == vcard_array
        assert form not in once["rdapConformance"]
        assert once["notices"]
    elif MEMBERS[form] in once:
        assert_valid_card(once, form, lossless)
    twice = convert(once, form, lossless=lossless)
    # The second time, the cards come from the backend, so the negotiator reports no version.
    assert twice | {"versioning_data": None} == once | {"versioning_data": None}


PATH = "$.entities[0].vcardArray[1][?(@[0]=='fn')][3]"
RESPONSE = {
    "rdapConformance": ["rdap_level_0", "jscard", "acme"],
    "notices": [{"title": "jCard sunset end", "links": [{"rel": "next", "href": "/2"}]}],
    "entitySearchResults": [
        entity(
            acme_a={"b": 1},
            redacted=[{"name": {"type": "Name"}, "postPath": PATH, "method": "emptyValue"}],
        )
    ],
    "sorting_metadata": {"availableSorts": [{"jsonPath": PATH}]},
    "paging_metadata": {"links": [{"rel": "next", "href": "/2"}]},
}


@given(
    mangled(st.just(RESPONSE)),
    st.sampled_from(["/help", "/entities?jscard=1", "/entities?versioning=jscontact,acme"]),
)
def test_no_shape_of_response_causes_an_error(response, target):
    config = {
        "contacts": {"sunset_end": "2100-01-01T00:00:00Z"},
        "extensions": {"acme": {"on_request": True}},
    }
    assert client(response, config).get(target).status_code == 200
