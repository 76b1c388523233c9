"""What the rules work with: the operator's settings, the request, and a response to judge."""

from collections.abc import Mapping
from typing import Any, Literal

from msgspec import Struct, field

from rdap_negotiator.gtld.registrars import Registrar
from rdap_negotiator.json.exact import JsonObject
from rdap_negotiator.repair.nodes import Node, RepairContext

Role = Literal["registrar", "registry"]


class GTLDOptions(Struct, frozen=True, kw_only=True):
    """The [gtld] section, prepared for the rules."""

    role: Role
    terms_url: str
    help_url: str
    own_registrar: Registrar | None = None  # for a registrar
    contact_url: str | None = None
    registrars: Mapping[int, Registrar] = {}  # for a registry, by IANA ID
    withheld_names: frozenset[str] = frozenset()  # the registered names in `gtld.redacted`


class FixContext(Struct):
    """What a rule's `fix` knows besides the object that it edits."""

    options: GTLDOptions
    url: str  # the request's public URL, in the client's spelling
    request: RepairContext
    fallbacks: set[str] = field(default_factory=set)  # the metric labels of what was left undone
    # Whether every path around the current object is one of the profile's (see redactions.py).
    has_only_profile_paths: bool = False

    @property
    def root_url(self) -> str:
        """The service's public root, with no trailing slash."""
        return (self.request.get_base_url() or "").rstrip("/")

    def change(self, node: Node, member: str, value: Any) -> bool:
        """Set a member, unless that makes a `redacted` path false. Return whether it was set."""
        if self.has_only_profile_paths:
            node.members[member] = value
            return True
        return node.change({member: value})


class Sample(Struct, frozen=True, kw_only=True):
    """One response for the rules to judge. Its JSON may have any defect."""

    url: str  # the URL that was requested, which the profile's links must repeat exactly
    query_kind: str  # as `Route.kind`: "domain", "domains", "help", ...
    status_code: int
    content_type: str
    document: JsonObject  # empty if the body is not a JSON object


def has_role(entity: JsonObject, role: str) -> bool:
    roles = entity.get("roles")
    return type(roles) is list and role in roles


def find_entities(parent: JsonObject, role: str) -> list[JsonObject]:
    """Return the entities directly inside an object that have a role."""
    entities = as_list(parent.get("entities"))
    return [entity for entity in entities if type(entity) is dict and has_role(entity, role)]


def as_list(value: Any) -> list[Any]:
    """Return an array itself, or a new array for a value that was sent in place of one."""
    if type(value) is list:
        return value
    return [] if value is None or value == "" else [value]
