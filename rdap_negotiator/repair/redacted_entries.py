"""Writing the `redacted` entries (RFC 9537) for the placeholders that were removed.

The entries go on the subject: the looked-up object, the search result or the content of the
history record. Their paths start at the top-level object of the response, except in a history
whose backend starts its own paths at each record's content. A response must not mix the two.
"""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import groupby
from typing import Any

from rdap_negotiator.json.exact import JsonObject
from rdap_negotiator.rdap.iana import ROLES
from rdap_negotiator.rdap.objects import PATH_MEMBERS, as_object_list
from rdap_negotiator.repair.members import declare_conformance
from rdap_negotiator.repair.nodes import Node, RedactedField, RedactionMethod
from rdap_negotiator.repair.redaction_guard import get_entry_name

STREET_SLICE = "[:3]"  # The first three components of an address make up its street.

_PATH_FROM_RESPONSE = re.compile(r"""\$(?:\.\.|\.records|\[\s*['"]records)""")

# The names that ICANN's gTLD profile has registered. Any other name is sent as a description.
_REGISTERED_NAMES = frozenset(
    {
        "Registry Domain ID",
        "Registry Registrant ID",
        "Registrant Name",
        "Registrant Organization",
        "Registrant Street",
        "Registrant City",
        "Registrant Postal Code",
        "Registrant Phone",
        "Registrant Fax",
        "Registrant Email",
        "Registry Tech ID",
        "Tech Name",
        "Tech Phone",
        "Tech Email",
    }
)
# How those names spell a role. These roles are preferred when an entity has several.
_PROFILE_ROLE_NAMES = {"registrant": "Registrant", "technical": "Tech"}


def write_redacted_entries(subject: Node) -> None:
    """Declare the fields that were redacted in a subject, except those the backend declares.

    Call this after the subject's repairs, any of which could make a new path false.
    """
    fields = _merge_street_fields(subject.state.undeclared_fields)
    subject.state.undeclared_fields = []
    existing = subject.members.get("redacted") or []
    if new_entries := [*_build_new_entries(subject, fields, as_object_list(existing))]:
        subject.members["redacted"] = [*existing, *new_entries]
        declare_conformance(subject, ["redacted"])


def build_entry_name(subject: Node, node: Node, label: str) -> str:
    """Build the name of a node's field in the subject's entries, such as "Registrant Email"."""
    role = _choose_role(node.members)
    if node.class_name != "entity" or role is None:
        owner = (node.class_name or "object").title()
    elif subject in (node, node.parent):
        owner = _PROFILE_ROLE_NAMES.get(role) or role.title()
    else:
        owner = f"Nested {role.title()}"  # The registrar's technical contact is not the domain's.
    if label == "ID" and (node is subject or node.class_name == "entity"):
        registry_id_name = f"Registry {owner} ID"
        if registry_id_name in _REGISTERED_NAMES:
            return registry_id_name
    return f"{owner} {label}"


def _build_new_entries(
    subject: Node, fields: list[RedactedField], existing: list[JsonObject]
) -> Iterator[JsonObject]:
    """Yield an entry for each field that no existing entry declares by its path or its name."""
    declared_names = {get_entry_name(entry) for entry in existing}
    declared_paths = {str(entry.get(member)) for entry in existing for member in PATH_MEMBERS}
    role_counts = Counter(map(_choose_role, as_object_list(subject.members.get("entities"))))
    path_builder = NodePathBuilder(subject if _is_path_root(subject) else None)
    for node, node_fields in groupby(fields, key=lambda field: field.node):
        node_path = path_builder.build(node)
        # A name such as "Tech Email" identifies a field only if no other entity has that role.
        is_name_unique = node is subject or (
            node.parent is subject and role_counts[_choose_role(node.members)] == 1
        )
        for field in node_fields:
            name = build_entry_name(subject, node, field.label)
            path = field.relative_path and node_path + field.relative_path
            if path in declared_paths or (is_name_unique and name.lower() in declared_names):
                continue
            yield _build_entry(name, field.method, path)


def _is_path_root(subject: Node) -> bool:
    """Return whether `$` means this history record's content in the backend's own paths."""
    if subject.parent is None or not subject.is_top_level:
        return False
    if paths := _list_paths(subject.members):
        return _start_at_content(paths)
    state = subject.state
    if state.cached_records_are_roots is None:
        contents = (node.members for node in subject.parent.iter_results_and_records())
        all_paths = [path for content in contents for path in _list_paths(content)]
        state.cached_records_are_roots = _start_at_content(all_paths)
    return state.cached_records_are_roots


def _list_paths(owner: JsonObject) -> list[str]:
    entries = as_object_list(owner.get("redacted"))
    paths = (entry.get(member) for entry in entries for member in PATH_MEMBERS)
    return [path for path in paths if type(path) is str]


def _start_at_content(paths: list[str]) -> bool:
    return not all(map(_PATH_FROM_RESPONSE.match, paths))


def _build_entry(name: str, method: RedactionMethod, path: str | None) -> JsonObject:
    name_member = "type" if name in _REGISTERED_NAMES else "description"
    entry: JsonObject = {"name": {name_member: name}, "method": method}
    if path:
        entry["prePath" if method == "removal" else "postPath"] = path
        entry["pathLang"] = "jsonpath"
    return entry


def _merge_street_fields(fields: list[RedactedField]) -> list[RedactedField]:
    """Drop duplicates, and the single components of a street that was emptied as a whole."""
    emptied_streets = {
        (field.node, field.relative_path.removesuffix(STREET_SLICE))
        for field in fields
        if field.relative_path and field.relative_path.endswith(STREET_SLICE)
    }

    def is_part_of_emptied_street(field: RedactedField) -> bool:
        if field.label != "Street" or not field.relative_path:
            return False
        address_path = field.relative_path[: -len("[0]")]
        return (field.node, address_path) in emptied_streets

    return [field for field in dict.fromkeys(fields) if not is_part_of_emptied_street(field)]


def _choose_role(entity: JsonObject) -> str | None:
    """Choose the role that names an entity. It is a registered one, and so is safe in a path."""
    roles = entity.get("roles")
    if type(roles) is not list:
        return None
    registered = [role for role in roles if type(role) is str and role in ROLES]
    return next((role for role in (*_PROFILE_ROLE_NAMES, *registered) if role in registered), None)


def _get_first_role(entity: Any) -> str | None:
    roles = entity.get("roles") if type(entity) is dict else None
    return roles[0] if type(roles) is list and roles and type(roles[0]) is str else None


class NodePathBuilder:
    """Builds the JSONPath of a node.

    An entity is selected by its first role, as clients of the gTLD profile expect, unless that
    would select another entity too. Then it is selected by its index.
    """

    def __init__(self, root: Node | None = None) -> None:
        """`root` is the node that `$` stands for, if that is not the whole response."""
        self._paths: dict[Node, str] = {root: "$"} if root else {}
        self._first_role_counts: dict[Node, Counter[str | None]] = {}  # by the entities' parent

    def build(self, node: Node) -> str:
        if node.parent is None:
            return "$"
        if node not in self._paths:
            self._paths[node] = self.build(node.parent) + self._build_segments(node, node.parent)
        return self._paths[node]

    def _build_segments(self, node: Node, parent: Node) -> str:
        role = _choose_role(node.members)
        if role and role == _get_first_role(node.members) and node.steps[:-1] == ("entities",):
            if parent not in self._first_role_counts:
                siblings = parent.members["entities"]
                self._first_role_counts[parent] = Counter(map(_get_first_role, siblings))
            if self._first_role_counts[parent][role] == 1:
                return f".entities[?(@.roles[0]=='{role}')]"
        return "".join(f"[{step}]" if type(step) is int else f".{step}" for step in node.steps)
