"""Assertions about JSContact cards, written without the package's own code."""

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
            assert {component["kind"] for component in view["name"].get("components", ())} <= {
                "given",
                "surname",
            }
        for member, (keys, required, allowed) in _MAPS.items():
            for key, entry in view.get(member, {}).items():
                assert re.fullmatch(f"({keys})(-[1-9][0-9]*)?", key)
                assert required <= entry.keys() <= allowed
                assert entry.get("features", {}).keys() <= {"voice", "fax"}
                kinds = {item["kind"] for item in entry.get("components", ())}
                assert kinds <= {"name", "locality", "region", "postcode", "country"}


def strings_in(node):
    """Return all of a card's text, map keys included, as one string to search."""
    keys = [key for item in every_node(node) if isinstance(item, dict) for key in item]
    return "\n".join([*keys, *(item for item in every_node(node) if isinstance(item, str))])


def whole_values(node):
    """Return a card's strings and keys, and the lines or items of those that join several."""
    keys = [key for item in every_node(node) if isinstance(item, dict) for key in item]
    strings = [*keys, *(item for item in every_node(node) if isinstance(item, str))]
    return {*strings, *(piece for item in strings for piece in re.split("\n|, ", item))}


def leaves_selected(path, document):
    """Return the strings at or below the nodes that a path selects, by their location."""

    def leaves(location, node):
        if isinstance(node, dict | list):
            for key, child in node.items() if isinstance(node, dict) else enumerate(node):
                yield from leaves((*location, key), child)
        elif isinstance(node, str):
            yield location, node

    nodes = jsonpath_rfc9535.find(path, document)
    return dict(leaf for item in nodes for leaf in leaves(item.location, item.value))


def assert_redaction_is_true(document):
    for parent in objects_with(document, "redacted"):
        for entry in parent["redacted"]:
            assert "vcardArray" not in str(entry)
            for key in ("prePath", "postPath", "replacementPath"):
                if ".jsc" in entry.get(key, ""):
                    found = jsonpath_rfc9535.find(entry[key], document).values()
                    if key != "prePath":
                        assert found, entry
                    elif entry.get("method", "removal") == "removal":
                        assert not found, entry
