"""The repair of `notices` and `rdapConformance` in a nested object, where RFC 9083 forbids them.

A notice moves to the top-level object only if it is as true there. "This domain is suspended" on
one of several results would no longer say which domain, so it becomes a remark of its object.

The `select_` functions choose the notices to move before the other repairs change them, because
later search results have not been repaired yet. `move_to_top_level` runs after those repairs.
"""

import re
from collections.abc import Iterable
from itertools import chain
from typing import Any

from rdap_negotiator.json.exact import JsonObject
from rdap_negotiator.rdap.objects import as_object_list
from rdap_negotiator.repair.members import (
    append_missing,
    declare_conformance,
    find_top_level,
    get_fingerprints,
)
from rdap_negotiator.repair.nodes import REMOVE, Node
from rdap_negotiator.repair.structure import CLASS_BY_RESULTS_MEMBER, RDAP_CONFORMANCE

_TERMS_TITLE = re.compile(r"(?:\w+ ){0,3}terms(?: of (?:use|service)| (?:and|&) conditions)?", re.I)


def select_result_notices(root: Node, result: Node) -> None:
    """Select the notices of a search result that every result of the search has."""
    state, context = result.state, result.state.context
    if context.shared_notices is None:
        attached = (node.members for node in root.iter_results())
        detached = (
            members for name, members in context.detached_results if name in CLASS_BY_RESULTS_MEMBER
        )
        context.shared_notices = _find_shared_notices(result.members, chain(attached, detached))
    if context.shared_notices:
        for notice in _list_notices(result.members):
            if repr(notice) in context.shared_notices:
                state.notices_to_move[id(notice)] = notice


def select_embedded_notices(node: Node) -> None:
    """Select the notices about the service that an embedded object shares with all its siblings.

    At the top level, any other notice would seem to be about the object that was looked up.
    """
    parent = node.parent
    if parent is None or not parent.is_top_level or node.steps[1:] not in ((), (0,)):
        return  # The first object of an array selects for all of them.
    if node.steps[0] in CLASS_BY_RESULTS_MEMBER:
        return
    siblings = as_object_list(parent.members[str(node.steps[0])]) or [node.members]
    shared = _find_shared_notices(node.members, siblings)
    for notice in chain.from_iterable(map(_list_notices, siblings)):
        if _is_about_service(notice) and repr(notice) in shared:
            node.state.notices_to_move[id(notice)] = notice


def move_to_top_level(node: Node) -> bool:
    """Take `rdapConformance` and `notices` out of a nested object."""
    if node.is_top_level:
        return False
    changed = False
    identifiers, notices = node.members.get(RDAP_CONFORMANCE), node.members.get("notices")
    if type(identifiers) is list and node.change({RDAP_CONFORMANCE: REMOVE}):
        declare_conformance(node, identifiers)
        changed = True
    if type(notices) is list:
        changed |= _move_notices(node, notices)
    return changed


def _move_notices(node: Node, notices: list[Any]) -> bool:
    """Move the selected notices up. The others become remarks, unless the top level has them."""
    top_level, context = find_top_level(node), node.state.context
    top_notices, remarks = top_level.get("notices", []), node.members.get("remarks", [])
    if type(top_notices) is not list or type(remarks) is not list:
        return False
    at_top_level, in_remarks = get_fingerprints(top_notices, context), {*map(repr, remarks)}
    moved, new_remarks = [], []
    for notice in notices:
        if id(notice) in node.state.notices_to_move:
            moved.append(notice)
        elif (fingerprint := repr(notice)) not in at_top_level and fingerprint not in in_remarks:
            in_remarks.add(fingerprint)
            new_remarks.append(notice)
    changes = {"remarks": [*remarks, *new_remarks]} if new_remarks else {}
    if not node.change({"notices": REMOVE, **changes}):
        return False
    append_missing(top_level, "notices", moved, context)
    return True


def _find_shared_notices(first: JsonObject, others: Iterable[JsonObject]) -> set[str]:
    """Return the repr() of each notice that all the objects have. Read no more than is needed."""
    shared, remaining = {*map(repr, _list_notices(first))}, iter(others)
    while shared and (members := next(remaining, None)) is not None:
        shared.intersection_update(map(repr, _list_notices(members)))
    return shared


def _list_notices(members: JsonObject) -> list[Any]:
    notices = members.get("notices") or []
    return [n for n in (notices if type(notices) is list else [notices]) if n is not None]


def _is_about_service(notice: Any) -> bool:
    """Return whether a notice gives the terms of service, or says that a search was truncated."""
    if type(notice) is not dict:
        return False
    title, notice_type = notice.get("title"), notice.get("type")
    return (
        (type(title) is str and _TERMS_TITLE.fullmatch(title.strip()) is not None)
        or (type(notice_type) is str and notice_type.lower().startswith("result set truncated"))
        or any(
            link.get("rel") == "terms-of-service" for link in as_object_list(notice.get("links"))
        )
    )
