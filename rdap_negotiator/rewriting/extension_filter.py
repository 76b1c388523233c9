"""Removing every trace of some extensions from a JSON value.

Access rules depend on this filter, so it makes no assumption about the structure of its input. At
any depth, it removes:

- members that belong to one of the extensions;
- objects whose objectClassName belongs to one;
- their identifiers in rdapConformance, and their entries in the versioning members;
- entries of `redacted` and similar arrays whose JSONPath mentions one of their members;
- their jCard properties, even from a jCard that is too malformed to convert.
"""

import re
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from rdap_negotiator.contacts.jcard.parser import PROPERTY_ALIASES, normalize_name, scan_properties
from rdap_negotiator.json import exact
from rdap_negotiator.json.exact import JsonObject
from rdap_negotiator.versioning.registry import Extension, ExtensionRegistry
from rdap_negotiator.versioning.shapes import VERSIONING_MEMBERS

_Container = JsonObject | list[Any]

# Arrays whose entries refer to a member by a JSONPath (RFC 9537, RFC 8977, RFC 9536).
_PATH_LIST_MEMBERS = ("redacted", "availableSorts", "reverse_search_properties_mapping")
# A string that a JSONPath filter compares with is data, such as a handle, and not a member name.
# The exception is a comparison with `@[0]`, which is the name of a jCard property.
_COMPARED_STRING = re.compile(r"""(?<!@\[0\])(?<!@\[0\] )[=!]=\s*(?:'[^']*'|"[^"]*")""")
_find_names = re.compile("[A-Za-z][A-Za-z0-9_]*").findall
# `unescape_letters` guarantees that a JSON text has no escaped form of these characters.
_is_never_escaped = re.compile("[a-z0-9_.-]+").fullmatch


class ExtensionFilter:
    """Recognizes and removes whatever belongs to a set of excluded extensions."""

    def __init__(self, registry: ExtensionRegistry, excluded: frozenset[Extension]) -> None:
        self._registry = registry
        self._excluded = excluded
        self._prefixes = tuple(
            f"{extension.name.lower()}_" for extension in excluded if not extension.built_in
        )
        self._names = {name for extension in excluded for name in extension.lowercase_names()}
        self._names.update(filter(self._matches_property_name, PROPERTY_ALIASES))
        self._encoded_names = [name.encode() for name in self._names]
        self._can_search_text = all(map(_is_never_escaped, self._names))

    def may_appear_in(self, text: bytes) -> bool:
        """Return False only if JSON text with no escaped letters has nothing to remove."""
        return not self._can_search_text or any(map(text.lower().__contains__, self._encoded_names))

    def matches_member(self, name: Any) -> bool:
        """Return whether a member name belongs to an excluded extension.

        Letter case is ignored only in a name with an underscore: a bare "Acme" is just a word.
        """
        if type(name) is not str:
            return False
        if "_" in name:
            return self._registry.find_owner_ignoring_case(name) in self._excluded
        return self._registry.find_owner(name) in self._excluded

    def matches_name(self, name: Any) -> bool:
        """Return whether a path segment, query parameter or object class is excluded."""
        if type(name) is not str:
            return False
        extension = self._registry.find_owner_ignoring_case(name)
        if extension is not None:
            return extension in self._excluded
        return f"{name.lower()}_".startswith(self._prefixes)

    def matches_identifier(self, identifier: Any) -> bool:
        """Return whether an identifier names an excluded extension or one of its versions."""
        resolved = self._registry.by_hint.get(str(identifier).lower())
        return resolved is not None and resolved[0] in self._excluded

    def matches_object(self, value: Any) -> bool:
        """Return whether a value is an object of an excluded extension's own class."""
        return type(value) is dict and self.matches_name(value.get("objectClassName"))

    def remove_from(self, root: _Container) -> bool:
        """Filter an object or an array in place, and return whether anything was removed."""
        is_changed = False
        # Each container is queued with the name of the nearest member that encloses it.
        queue: list[tuple[str, Any]] = [("", root)]
        for enclosing_name, node in queue:
            original_length = len(node)
            if type(node) is list:
                node[:] = [item for item in node if not self._matches_value(enclosing_name, item)]
                queue += [(enclosing_name, item) for item in node if type(item) in (dict, list)]
            else:
                for name, value in list(node.items()):
                    if self.matches_member(name) or self._matches_value(name, value):
                        del node[name]
                    elif type(value) in (dict, list):
                        if name.lower() == "vcardarray":
                            is_changed |= self._filter_jcard(node, name)
                        queue.append((name, value))
            is_changed |= len(node) != original_length
        return is_changed

    def _matches_value(self, member_name: str, value: Any) -> bool:
        """Return whether to remove a member's value, or an item of the member's array."""
        if type(value) is list:
            return False
        if type(value) is not dict:
            lists_identifiers = (
                member_name == "rdapConformance" or member_name in VERSIONING_MEMBERS
            )
            return lists_identifiers and self.matches_identifier(value)
        if member_name in VERSIONING_MEMBERS:
            return self.matches_identifier(value.get("extension", value.get("ext")))
        if member_name in _PATH_LIST_MEMBERS:
            paths = " ".join(str(path) for key, path in value.items() if key.endswith("Path"))
            return any(map(self.matches_member, _find_names(_COMPARED_STRING.sub("", paths))))
        return self.matches_object(value)

    def _filter_jcard(self, entity: JsonObject, member_name: str) -> bool:
        """Remove the excluded properties from an entity's jCard. Returns whether it had any."""
        jcard = entity[member_name]
        if not self._may_be_in_jcard(jcard):
            return False
        if type(jcard) is list and jcard and self._matches_property_name(jcard[0]):
            del entity[member_name]  # The whole jCard is one bare property.
            return True
        return _remove_properties(jcard, self._matches_property_name)

    def _may_be_in_jcard(self, jcard: _Container) -> bool:
        """Search a jCard's text for the excluded names, which is far cheaper than scanning it."""
        try:
            text = exact.dumps(jcard).decode().lower()
        except exact.TooDeepError:
            return True
        return not self._can_search_text or any(map(text.__contains__, self._names))

    def _matches_property_name(self, name: Any) -> bool:
        """Return whether a jCard property is excluded, as it is spelled or as it is parsed."""
        if type(name) is not str:
            return False
        return any(
            self.matches_member(spelling)
            or self._registry.find_owner_ignoring_case(spelling) in self._excluded
            for spelling in (name.lower(), normalize_name(name))
        )


def _remove_properties(jcard: _Container, is_excluded_name: Callable[[Any], bool]) -> bool:
    """Remove the properties with an excluded name from a jCard. Returns whether it had any."""
    properties = [
        (scanned.array, scanned.name_index, scanned.array[scanned.name_index])
        for scanned in scan_properties(jcard)
    ]
    is_changed = False
    # Arrays are tracked by their `id`, because a removal shifts the locations after it.
    excluded_arrays, other_property_arrays = set(), set()
    for array, name_index, name in properties:
        if not is_excluded_name(name):
            # The outermost array, and one that starts like the tag, may as well list properties.
            is_list_of_properties = array is jcard or name.strip().lower().startswith("vcard")
            if name_index == 0 and not is_list_of_properties:
                other_property_arrays.add(id(array))
        elif name_index == 0:
            excluded_arrays.add(id(array))
        else:  # The property shares its array with other items, and where it ends is unknown.
            del array[name_index:]
            is_changed = True

    # Inside a property, an array that the parser did not report is a value, such as the parts of
    # the organization "Acme". Anywhere else, starting with an excluded name is enough.
    queue: list[tuple[Any, bool]] = [(jcard, False)]
    for node, is_in_property in queue:
        for key, child in reversed(list(node.items() if type(node) is dict else enumerate(node))):
            if type(child) not in (dict, list) or not child:
                continue
            may_be_property = type(child) is list and not is_in_property
            if id(child) in excluded_arrays or (may_be_property and is_excluded_name(child[0])):
                del node[key]
                is_changed = True
            else:
                queue.append((child, is_in_property or id(child) in other_property_arrays))
    return is_changed


@lru_cache(maxsize=128)
def get_extension_filter(
    registry: ExtensionRegistry, excluded: frozenset[Extension]
) -> ExtensionFilter:
    """Return the shared filter for a set of excluded extensions."""
    return ExtensionFilter(registry, excluded)
