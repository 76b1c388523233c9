"""What must hold of any card, judged without the package's own code."""

import re

import jsonpath_rfc9535

from tests.support.samples import every_node, objects_with

_MAPS = {
    "organizations": ("org", {"name"}, {"name"}),
    "addresses": ("addr", set(), {"full", "components", "countryCode"}),
    "emails": ("email", {"address"}, {"address"}),
    "phones": ("voice|fax", {"number"}, {"number", "features"}),
    "links": ("url|contact-uri", {"uri"}, {"uri", "kind"}),
}


def assert_no_empty_values(card):
    mapped = {name: value for name, value in card.items() if name != "vCardProps"}
    assert not [node for node in every_node(mapped) if node in ("", None, [], {})]


def assert_icann_can_parse(card):
    assert (card["@type"], card["version"]) == ("Card", "2.0")
    assert "email" in card.get("emails", ["email"])
    assert all(phone["number"] for phone in card.get("phones", {}).values())
    for key, link in card.get("links", {}).items():
        assert link.get("kind") == ("contact" if key.startswith("contact-uri") else None)


def assert_fits_profile(card):
    assert_icann_can_parse(card)
    assert_no_empty_values(card)
    assert card.keys() <= {"@type", "version", "kind", "language", "name", "localizations", *_MAPS}
    assert card.get("kind", "org") in ("individual", "org")
    for view in (card, *card.get("localizations", {}).values()):
        assert view is card or view.keys() <= {"name", "organizations", "addresses", "emails"}
        if "name" in view:
            assert {"full"} <= view["name"].keys() <= {"full", "components"}
            assert {it["kind"] for it in view["name"].get("components", ())} <= {"given", "surname"}
        for member, (keys, required, allowed) in _MAPS.items():
            for key, entry in view.get(member, {}).items():
                assert re.fullmatch(f"({keys})(-[1-9][0-9]*)?", key)
                assert required <= entry.keys() <= allowed
                assert entry.get("features", {}).keys() <= {"voice", "fax"}
                kinds = {each["kind"] for each in entry.get("components", ())}
                assert kinds <= {"name", "locality", "region", "postcode", "country"}


def strings_in(node):
    """All of a card's text, map keys included, as one string to search."""
    keys = [key for each in every_node(node) if isinstance(each, dict) for key in each]
    return "\n".join([*keys, *(each for each in every_node(node) if isinstance(each, str))])


def whole_values(node):
    """Each string and key of a card, and each line or item of one that joins several."""
    keys = [key for each in every_node(node) if isinstance(each, dict) for key in each]
    strings = [*keys, *(each for each in every_node(node) if isinstance(each, str))]
    return {*strings, *(piece for each in strings for piece in re.split("\n|, ", each))}


def leaves_selected(path, document):
    """By their location, the strings at or below what a path selects."""

    def leaves(location, node):
        if isinstance(node, dict | list):
            for key, child in node.items() if isinstance(node, dict) else enumerate(node):
                yield from leaves((*location, key), child)
        elif isinstance(node, str):
            yield location, node

    nodes = jsonpath_rfc9535.find(path, document)
    return dict(leaf for each in nodes for leaf in leaves(each.location, each.value))


def assert_redaction_is_true(document):
    for holder in objects_with(document, "redacted"):
        for entry in holder["redacted"]:
            assert "vcardArray" not in str(entry)
            for key in ("prePath", "postPath", "replacementPath"):
                if ".jsc" in entry.get(key, ""):
                    found = jsonpath_rfc9535.find(entry[key], document).values()
                    if key != "prePath":
                        assert found, entry
                    elif entry.get("method", "removal") == "removal":
                        assert not found, entry
