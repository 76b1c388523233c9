"""Finding and editing the objects in an RDAP response (RFC 9083).

A response stays a plain dict, because a typed model would lose the members that it does not know.
"""

from collections.abc import Iterator
from typing import Any

from rdap_negotiator.json.exact import JsonObject

RDAP_MEDIA_TYPE = "application/rdap+json"

# Any response may have these members, so a response with no others describes no object.
_COMMON_MEMBERS = frozenset({"rdapConformance", "notices", "remarks", "links", "lang", "port43"})
_RDAP_MARKER_MEMBERS = frozenset({"rdapConformance", "objectClassName", "errorCode", "vcardArray"})

# The members of a `redacted` entry that contain a path (RFC 9537, 4.2).
PATH_MEMBERS = ("prePath", "postPath", "replacementPath")


def looks_like_rdap(document: JsonObject) -> bool:
    """Return whether a top-level object has a member that is characteristic of RDAP."""
    if not _RDAP_MARKER_MEMBERS.isdisjoint(document):
        return True
    return any(map(is_search_results_member, document))


def looks_like_help(document: JsonObject) -> bool:
    """Return whether a top-level object can be a help response, which needs only `notices`."""
    return "notices" in document or (bool(document) and document.keys() <= _COMMON_MEMBERS)


def is_search_results_member(name: str) -> bool:
    """Return whether a member lists search results, as `domainSearchResults` does."""
    return name.endswith("SearchResults")


def find_primary_objects(document: JsonObject) -> list[JsonObject] | None:
    """Return the object of a lookup or the results of a search, or None if there is neither."""
    if "objectClassName" in document:
        return [document]
    result_arrays = [value for name, value in document.items() if is_search_results_member(name)]
    if result_arrays:
        return [result for results in result_arrays for result in as_object_list(results)]
    return None if document.keys() <= _COMMON_MEMBERS else [document]


def walk_objects(root: Any) -> Iterator[JsonObject]:
    """Yield every JSON object outside the jCards, breadth first.

    The caller may edit the object that was just yielded.
    """
    queue = [root]
    for node in queue:
        if type(node) is dict:
            yield node
            for name, child in node.items():
                if (type(child) is dict or type(child) is list) and name != "vcardArray":
                    queue.append(child)
        else:
            for child in node:
                if type(child) is dict or type(child) is list:
                    queue.append(child)


def as_object_list(value: Any) -> list[JsonObject]:
    """Return the objects in an array. Some servers send one bare object instead of the array."""
    if type(value) is list:
        return [item for item in value if type(item) is dict]
    return [value] if type(value) is dict else []


def is_self_link(link: Any) -> bool:
    """Return whether a value is a link whose relation is "self", in any letter case."""
    return type(link) is dict and str(link.get("rel")).lower() == "self"


def replace_member(parent: JsonObject, old: str, new: str, value: Any) -> None:
    """Replace the member named `old` with one named `new`, at the same position in the object."""
    if new != old and new in parent:
        del parent[new]
    names = list(parent)
    del parent[old]
    parent[new] = value
    if names[-1] != old:
        for name in names[names.index(old) + 1 :]:
            parent[name] = parent.pop(name)


def add_notice(document: JsonObject, notice: JsonObject) -> None:
    """Append a notice to a response, unless its array of notices already has an equal one."""
    notices = document.get("notices")
    if type(notices) is list:
        if notice not in notices:
            notices.append(notice)
    else:
        document["notices"] = [notices, notice] if notices else [notice]
