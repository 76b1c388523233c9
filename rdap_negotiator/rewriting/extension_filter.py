"""Removing every trace of some extensions from a JSON value.

Access rules depend on this filter, so it makes no assumption about the structure of its input. At
any depth, it removes:

- members that belong to one of the extensions;
- objects whose objectClassName belongs to one;
- their identifiers in rdapConformance, and their entries in the versioning members;
- entries of `redacted` and similar arrays whose JSONPath mentions one of their members;
- their jCard properties and parameters, even from a jCard that is too malformed to convert, and
  from the `vCardProps` and `vCardParams` of a JSContact card.

The remaining `redacted` paths are then corrected for the array items that were removed.
"""

import re
from functools import lru_cache
from typing import Any

from rdap_negotiator.contacts.jcard.parser import (
    COUNTRY_CODE_PROPERTY,
    PROPERTY_ALIASES,
    normalize_name,
    scan_properties,
)
from rdap_negotiator.contacts.jcard.values import normalize_parameters
from rdap_negotiator.contacts.model import UnreadableJCardError
from rdap_negotiator.json import exact
from rdap_negotiator.json.exact import JsonObject
from rdap_negotiator.rewriting.redaction_paths import RemovalLog, ResultMove
from rdap_negotiator.versioning.registry import Extension, ExtensionRegistry
from rdap_negotiator.versioning.shapes import VERSIONING_MEMBERS, get_entry_name

_Container = JsonObject | list[Any]

# Arrays whose entries refer to a member by a JSONPath (RFC 9537, RFC 8977, RFC 9536).
_PATH_LIST_MEMBERS = ("redacted", "availableSorts", "reverse_search_properties_mapping")
_METADATA_MEMBERS = frozenset({"rdapConformance", *VERSIONING_MEMBERS, *_PATH_LIST_MEMBERS})
# A string that a JSONPath filter compares with is data, such as a handle, and not a member name.
# The exception is a comparison with `@[0]`, which is the name of a jCard property.
_COMPARED_STRING = re.compile(r"""(?<!@\[0\])(?<!@\[0\] )[=!]=\s*(?:'[^']*'|"[^"]*")""")
_find_names = re.compile("[A-Za-z][A-Za-z0-9_]*").findall
_find_property_names = re.compile(r"""['"]([^'"]+)['"]""").findall
# `unescape_letters` guarantees that a JSON text has no escaped form of these characters.
_is_never_escaped = re.compile("[a-z0-9_.-]+").fullmatch
_FOLD_BYTES = bytes(range(256)).lower().replace(b"-", b"_")
# Members that contain jCard properties, in lower case. The second is from RFC 9555.
_PROPERTY_LIST_MEMBERS = frozenset({"vcardarray", "vcardprops"})
# These start with a word that could be an extension's name, but belong to vCard (RFC 6350, 6715,
# 8605) or to ICANN's profile.
_STANDARD_VCARD_NAMES = ("contact-uri", "org-directory", "sort-as", COUNTRY_CODE_PROPERTY)
_STANDARD_VCARD_NAME = re.compile("|".join(_STANDARD_VCARD_NAMES))
# An escape in JSON that is itself inside a string, such as a property's serialized parameters.
_NESTED_ESCAPE = rb"\\u00"
# A card's member may have a vendor's prefix, and a localization names one by a JSON pointer.
_split_qualified_name = re.compile("[/:]").split


class ExtensionFilter:
    """Recognizes and removes whatever belongs to a set of hidden extensions.

    An extension's name, its prefix and its listed members all count, whatever other extension
    claims them, so that no setting can make an access rule hide less.
    """

    def __init__(self, registry: ExtensionRegistry, excluded: frozenset[Extension]) -> None:
        self._registry = registry
        self._excluded = excluded
        configured = [extension for extension in excluded if not extension.built_in]
        self._bare_names = {extension.name for extension in configured}
        self._prefixes = tuple(f"{_fold(name)}_" for name in self._bare_names)
        self._members = {
            _fold(name) for extension in configured for name in extension.members or ()
        }
        names = {name for extension in excluded for name in extension.lowercase_names()}
        names.update(filter(self.matches_property_name, PROPERTY_ALIASES))
        self._search_terms = [*(_fold(name).encode() for name in names), _NESTED_ESCAPE]
        self._can_search_text = all(map(_is_never_escaped, names))

    def may_appear_in(self, text: bytes) -> bool:
        """Return False only if JSON text with no escaped letters has nothing to remove."""
        if not self._can_search_text:
            return True
        return any(map(text.translate(_FOLD_BYTES).__contains__, self._search_terms))

    def matches_member(self, name: Any) -> bool:
        """Return whether a member name belongs to an excluded extension.

        Letter case is ignored, except in the bare name: "Acme" is just a word. A hyphen stands for
        an underscore only after "x-", because "acme-logo" is as likely to be a file.
        """
        if type(name) is not str:
            return False
        lowercase = name.strip().lower()
        if lowercase.startswith(("x-", "x_")):
            return self.matches_property_name(name)
        if name in self._bare_names or lowercase.startswith(self._prefixes):
            return True
        return bool(self._members) and _fold(lowercase) in self._members

    def matches_property_name(self, name: Any) -> bool:
        """Return whether a jCard property or parameter is excluded, in any vCard spelling."""
        if type(name) is not str:
            return False
        bare_name = normalize_name(name)
        prefixes = () if bare_name in _STANDARD_VCARD_NAMES else self._prefixes
        for spelling in map(_fold, {name, bare_name, *name.split(".")}):
            for candidate in (spelling, spelling.removeprefix("x_")):
                if candidate in self._members or f"{candidate}_".startswith(prefixes):
                    return True
        return False

    def matches_name(self, name: Any) -> bool:
        """Return whether a path segment, query parameter or object class is excluded."""
        if type(name) is not str:
            return False
        return _fold(name) in self._members or f"{name.strip().lower()}_".startswith(self._prefixes)

    def matches_identifier(self, identifier: Any) -> bool:
        """Return whether an identifier names an excluded extension or one of its versions."""
        text = f"{_fold(str(identifier))}_"
        owner = self._find_identifier_owner(identifier)
        if owner is None:
            return text.startswith(self._prefixes)
        return owner in self._excluded or text in self._prefixes

    def matches_object(self, value: Any) -> bool:
        """Return whether a value is an object of an excluded extension's own class."""
        return type(value) is dict and self.matches_name(value.get("objectClassName"))

    def remove_from(self, root: _Container, move: ResultMove | None = None) -> bool:
        """Filter an object or an array in place, and return whether anything changed.

        `move` is given if `root` is a search result that was parsed by itself.
        """
        is_changed = has_redactions = False
        log = RemovalLog()
        # Each container is queued with the name of the nearest member that encloses it, and with
        # whether it is in a jCard or `vCardParams`, where names are those of vCard parameters.
        queue: list[tuple[str, Any, bool]] = [("", root, False)]
        for enclosing_name, node, is_vcard in queue:
            original_length = len(node)
            if type(node) is list:
                self._filter_array(enclosing_name, node, log)
                queue += [
                    (enclosing_name, item, is_vcard) for item in node if type(item) in (dict, list)
                ]
            else:
                has_redactions = has_redactions or "redacted" in node
                matches = self.matches_property_name if is_vcard else self._matches_qualified_member
                for name, value in list(node.items()):
                    if matches(name) or self._matches_value(name, value):
                        del node[name]
                    elif type(value) in (dict, list):
                        lowercase = name.strip().lower().rpartition("/")[2]
                        has_properties = lowercase in _PROPERTY_LIST_MEMBERS
                        may_match = has_properties and self._may_be_in(value)
                        if may_match:
                            is_changed |= self._filter_properties(node, name, log)
                        has_parameters = is_vcard or may_match or lowercase == "vcardparams"
                        queue.append((name, value, has_parameters))
            is_changed |= len(node) != original_length
        if has_redactions:
            log.update_paths(root, move)
            is_changed |= move is not None and move.old_index != move.new_index
        return is_changed

    def _find_identifier_owner(self, identifier: Any) -> Extension | None:
        resolved = self._registry.by_hint.get(str(identifier).lower())
        return resolved[0] if resolved else None

    def _matches_qualified_member(self, name: str) -> bool:
        if self.matches_member(name):
            return True
        is_qualified = "/" in name or ":" in name
        return is_qualified and self.matches_member(_split_qualified_name(name)[-1])

    def _filter_array(self, member_name: str, array: list[Any], log: RemovalLog) -> None:
        indexes = {i for i, item in enumerate(array) if self._matches_value(member_name, item)}
        if not indexes:
            return
        if member_name in _METADATA_MEMBERS:  # No path counts these items.
            array[:] = [item for index, item in enumerate(array) if index not in indexes]
        else:
            log.remove_items(array, indexes)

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
            return self.matches_identifier(get_entry_name(value))
        if member_name in _PATH_LIST_MEMBERS:
            paths = " ".join(str(path) for key, path in value.items() if key.endswith("Path"))
            paths = _COMPARED_STRING.sub("", paths)
            names = _find_names(_STANDARD_VCARD_NAME.sub(" ", paths))
            return any(map(self.matches_member, names)) or any(
                map(self.matches_property_name, _find_property_names(paths))
            )
        return self.matches_object(value)

    def _may_be_in(self, jcard: _Container) -> bool:
        """Search a jCard's text for the excluded names, which is far cheaper than scanning it."""
        try:
            return self.may_appear_in(exact.dumps(jcard))
        except exact.TooDeepError:
            return True

    def _filter_properties(self, parent: JsonObject, member_name: str, log: RemovalLog) -> bool:
        """Remove the excluded properties from a member's jCard. Returns whether it had any."""
        jcard, is_excluded_name = parent[member_name], self.matches_property_name
        if type(jcard) is list and jcard and is_excluded_name(jcard[0]):
            del parent[member_name]  # The whole jCard is one bare property.
            return True
        properties = [
            (scanned.array, scanned.name_index, scanned.array[scanned.name_index])
            for scanned in scan_properties(jcard)
        ]
        is_changed = False
        # Arrays are tracked by their `id`, because a removal shifts the locations after it.
        excluded_arrays, other_property_arrays = set(), set()
        for array, name_index, name in properties:
            if not is_excluded_name(name):
                is_changed |= self._filter_serialized_parameters(array, name_index + 1)
                # The outermost array, and one that starts like the tag, may list properties.
                is_list_of_properties = array is jcard or name.strip().lower().startswith("vcard")
                if name_index == 0 and not is_list_of_properties:
                    other_property_arrays.add(id(array))
            elif name_index == 0:
                excluded_arrays.add(id(array))
            else:  # The property shares its array with other items, and where it ends is unknown.
                log.remove_items(array, range(name_index, len(array)))
                is_changed = True

        return self._remove_arrays(jcard, excluded_arrays, other_property_arrays, log) or is_changed

    def _remove_arrays(
        self, jcard: _Container, excluded_arrays: set[int], other_arrays: set[int], log: RemovalLog
    ) -> bool:
        """Remove the arrays of the excluded properties, given the ids of all scanned properties."""
        is_changed, is_excluded_name = False, self.matches_property_name
        # Inside a property, an array that the parser did not report is a value, such as the parts
        # of the organization "Acme". Anywhere else, starting with an excluded name is enough.
        queue: list[tuple[Any, bool]] = [(jcard, False)]
        for node, is_in_property in queue:
            excluded_keys = set()
            for key, child in node.items() if type(node) is dict else enumerate(node):
                if type(child) not in (dict, list) or not child:
                    continue
                may_be_property = type(child) is list and not is_in_property
                if id(child) in excluded_arrays or (may_be_property and is_excluded_name(child[0])):
                    excluded_keys.add(key)
                else:
                    queue.append((child, is_in_property or id(child) in other_arrays))
            is_changed |= bool(excluded_keys)
            if type(node) is dict:
                for key in excluded_keys:
                    del node[key]
            elif excluded_keys:
                log.remove_items(node, excluded_keys)
        return is_changed

    def _filter_serialized_parameters(self, array: list[Any], index: int) -> bool:
        """Filter parameters that were sent as JSON in a string, which conversion would read."""
        if index >= len(array) - 1 or type(array[index]) is not str:
            return False
        try:
            parameters = normalize_parameters(array[index])
        except UnreadableJCardError:
            return False
        is_changed = self.remove_from({"vCardParams": parameters})
        if is_changed:
            array[index] = parameters
        return is_changed


class _UnservedFilter(ExtensionFilter):
    """Removes extensions that are not live or not requested, and so are no secret.

    It removes only what the registry assigns to them, and leaves what another extension owns.
    """

    def matches_member(self, name: Any) -> bool:
        if type(name) is not str:
            return False
        if "_" in name:
            return self._registry.find_owner_ignoring_case(name) in self._excluded
        return self._registry.find_owner(name) in self._excluded

    def matches_property_name(self, name: Any) -> bool:
        return type(name) is str and any(
            self._registry.find_owner_ignoring_case(spelling) in self._excluded
            for spelling in (name, normalize_name(name))
        )

    def matches_name(self, name: Any) -> bool:
        owner = self._registry.find_owner_ignoring_case(name) if type(name) is str else None
        return super().matches_name(name) if owner is None else owner in self._excluded

    def matches_identifier(self, identifier: Any) -> bool:
        return self._find_identifier_owner(identifier) in self._excluded


def _fold(name: str) -> str:
    return name.strip().lower().replace("-", "_")


@lru_cache(maxsize=128)
def get_extension_filter(
    registry: ExtensionRegistry, hidden: frozenset[Extension]
) -> ExtensionFilter:
    """Return the shared filter for extensions that an access rule hides."""
    return ExtensionFilter(registry, hidden)


@lru_cache(maxsize=128)
def get_unserved_filter(
    registry: ExtensionRegistry, unserved: frozenset[Extension]
) -> ExtensionFilter:
    """Return the shared filter for extensions that are not live or not requested."""
    return _UnservedFilter(registry, unserved)
