"""Normalizing values to the formats of RFC 9553."""

import pytest

from rdap_negotiator.contacts.value_formats import (
    normalize_link,
    parse_coordinates,
    parse_language_tag,
)


@pytest.mark.parametrize(
    ("text", "uri"),
    [
        ("https://bücher.example/ä b", "https://b%C3%BCcher.example/%C3%A4%20b"),
        ("https://x.example/a[1]#b#c", "https://x.example/a%5B1%5D#b%23c"),
        ("https://[2001:db8::1]:8443/a?b=c&d#e", "https://[2001:db8::1]:8443/a?b=c&d#e"),
        ("mailto:a@x.example?subject=a b", "mailto:a@x.example?subject=a%20b"),
        ("ü@x.example", "mailto:%C3%BC@x.example"),
        ("mailto:ü@x.example", "mailto:%C3%BC@x.example"),
        ("x.example/a b", "x.example/a b"),
    ],
)
def test_a_link_is_a_uri_where_its_meaning_is_certain(text, uri):
    assert normalize_link(text) == normalize_link(uri) == uri


@pytest.mark.parametrize(
    ("text", "tag"),
    [
        ("ZH_hant_tw", "zh-Hant-TW"),
        ("de-ch-1996-u-co-phonebk-x-a", "de-CH-1996-u-co-phonebk-x-a"),
        ("x-ab", "x-ab"),
        *((text, None) for text in ("English", "en-a", "en-", "en-x", "x", "enx-", "")),
    ],
)
def test_only_a_well_formed_tag_is_a_language(text, tag):
    assert parse_language_tag(text) == tag


def test_degrees_out_of_range_are_not_coordinates():
    coordinates = [parse_coordinates(text) for text in ("-90,180", "91,0", "0,181")]
    assert coordinates == ["geo:-90,180", "", ""]
