"""Converting a response from the backend's version of an extension to another version.

A version lists its changes, which the `build_*` functions create from the configured edits and
transform. `apply_version` runs them on every RDAP object that has a member of the extension.

An edit's path is a tuple of member names, starting at that object. Where the path meets an array,
it continues in every item.
"""

from collections.abc import Callable, Iterator
from typing import Any

from rdap_negotiator.json import exact
from rdap_negotiator.json.exact import JsonObject
from rdap_negotiator.rdap.objects import as_object_list, replace_member
from rdap_negotiator.versioning.registry import Change, Extension, ExtensionRegistry, Version

EditPath = tuple[str, ...]


class TransformResultError(TypeError):
    """An operator's transform function produced a value that JSON cannot represent."""

    def __init__(self, function: object) -> None:
        code = getattr(function, "__code__", None)
        self.location = f"{code.co_filename}:{code.co_firstlineno}" if code else "its transform"


def apply_version(
    document: JsonObject, registry: ExtensionRegistry, extension: Extension, version: Version
) -> None:
    """Convert `document` to `version` in place. An exception may leave it partly converted."""
    for rdap_object in list(_find_extended_objects(document, registry, extension)):
        for change in version.changes:
            change(rdap_object)


def uses_extension(document: JsonObject, registry: ExtensionRegistry, extension: Extension) -> bool:
    """Return whether any RDAP object in `document` has a member of the extension."""
    return any(_find_extended_objects(document, registry, extension))


def _find_extended_objects(
    node: Any, registry: ExtensionRegistry, extension: Extension, *, is_in_member: bool = False
) -> Iterator[JsonObject]:
    """Yield the RDAP objects that have a member of the extension, innermost first.

    Inside such a member the extension chooses its names freely, so there an object counts only
    if it has an objectClassName.
    """
    if type(node) is list:
        for item in node:
            yield from _find_extended_objects(item, registry, extension, is_in_member=is_in_member)
    elif type(node) is dict:
        is_in_member = is_in_member and "objectClassName" not in node
        has_member = False
        for name, child in node.items():
            is_owned = registry.find_owner(name) is extension
            has_member = has_member or is_owned
            if type(child) in (dict, list) and name != "vcardArray":
                yield from _find_extended_objects(
                    child, registry, extension, is_in_member=is_in_member or is_owned
                )
        if has_member and not is_in_member:
            yield node


def build_remove_edit(path: EditPath) -> Change:
    """Build a change that removes the member at `path`, if it exists."""

    def remove(rdap_object: JsonObject) -> None:
        for parent in _follow_path(rdap_object, path[:-1]):
            parent.pop(path[-1], None)

    return remove


def build_set_edit(path: EditPath, value: Any) -> Change:
    """Build a change that sets the member at `path`.

    A nested member is set only in objects that already have the path's first member.
    """
    serialized = exact.dumps(value)  # Parsed for every use, since a later change may edit it.

    def set_member(rdap_object: JsonObject) -> None:
        if len(path) == 1 or path[0] in rdap_object:
            for parent in _follow_path(rdap_object, path[:-1], create=True):
                parent[path[-1]] = exact.loads(serialized)

    return set_member


def build_rename_edit(old: EditPath, new: EditPath) -> Change:
    """Build a change that moves a member. The change raises ValueError rather than lose a value."""
    common = 0  # the length of the path to the deepest ancestor that `old` and `new` share
    while common < min(len(old), len(new)) - 1 and old[common] == new[common]:
        common += 1
    source, target = old[common:], new[common:]

    def rename(rdap_object: JsonObject) -> None:
        for ancestor in _follow_path(rdap_object, old[:common]):
            for parent in list(_follow_path(ancestor, source[:-1])):
                if source[-1] in parent:
                    move(ancestor, parent)

    def move(ancestor: JsonObject, parent: JsonObject) -> None:
        if len(source) == len(target) == 1 and target[0] not in parent:
            replace_member(parent, source[0], target[0], parent[source[0]])
            return
        value = parent.pop(source[-1])
        new_parents = list(_follow_path(ancestor, target[:-1], create=True))
        if len(new_parents) != 1 or target[-1] in new_parents[0]:
            raise ValueError(f"renaming {'.'.join(old)} to {'.'.join(new)} would lose a value")
        new_parents[0][target[-1]] = value

    return rename


def build_transform(function: Callable[[JsonObject], JsonObject | None]) -> Change:
    """Build a change from an operator's function, which edits its argument or returns a new one."""

    def transform(rdap_object: JsonObject) -> None:
        result = function(rdap_object)
        members = rdap_object if result is None else {**result}
        try:
            # Later passes expect plain JSON types, and must not edit the operator's own objects.
            plain = exact.loads(exact.dumps(members))
        except TypeError:
            raise TransformResultError(function) from None
        rdap_object.clear()
        rdap_object.update(plain)

    return transform


def _follow_path(
    start: JsonObject, path: EditPath, *, create: bool = False
) -> Iterator[JsonObject]:
    """Yield the objects at `path`. With `create`, missing members are added as empty objects."""
    if not path:
        yield start
        return
    value = start.setdefault(path[0], {}) if create else start.get(path[0])
    for child in as_object_list(value):
        yield from _follow_path(child, path[1:], create=create)
