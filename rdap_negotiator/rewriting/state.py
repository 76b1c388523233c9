"""The input, the working state and the result of rewriting one response body."""

from collections.abc import Callable
from enum import StrEnum
from typing import Protocol

from msgspec import Struct

from rdap_negotiator.contacts.conversion import ConversionReport
from rdap_negotiator.json.exact import JsonObject
from rdap_negotiator.negotiation.plan import Plan
from rdap_negotiator.repair.nodes import RepairContext
from rdap_negotiator.rewriting.extension_filter import ExtensionFilter
from rdap_negotiator.rewriting.problems import Problem
from rdap_negotiator.versioning.registry import Extension


class RequestURLs(Protocol):
    """The public URLs of a request, from which the passes build links."""

    def get_public_root(self) -> str:
        """Return the public root URL of the service."""

    def build_url_without_hints(self) -> str:
        """Return the request's URL without its hints."""

    def build_url(self, without: str | None, added: str | None) -> str:
        """Return the request's URL with one query parameter removed and another added."""

    def add_hints(self, href: str) -> str:
        """Return a link with the client's query hints added, if it points to this service."""


class ResponseInfo(Struct, frozen=True):
    """What is known about a response besides its body. The `convert` command has no request."""

    route_kind: str | None = None
    status_code: int = 200
    urls: RequestURLs | None = None
    # Raises an exception if JSON text that has been filtered still has hidden data in a string.
    scan_for_leaks: Callable[[bytes], None] | None = None


class ResponseKind(StrEnum):
    """What a response contains, which decides what is announced in it."""

    OBJECTS = "objects"  # the object of a lookup, or search results
    HELP = "help"
    ERROR = "error"
    EMPTY = "empty"  # none of those


class SkippedPasses(Struct, frozen=True):
    """The conversions that failed in an earlier attempt at this body, and are not tried again."""

    extensions: tuple[Extension, ...] = ()  # these stay in the backend's version
    jcard_error: str | None = None  # why the contacts stay jCard


class RetryRewrite(Exception):
    """A pass failed, perhaps half way, so the rewrite must start again from the original text."""

    def __init__(self, skipped: SkippedPasses, problem: Problem) -> None:
        self.skipped = skipped
        self.problem = problem


class RewriteState(Struct, kw_only=True):
    """The state that the passes share during one attempt at one body."""

    # Set before the first pass.
    plan: Plan
    top_level: JsonObject
    urls: RequestURLs | None
    skipped: SkippedPasses
    is_error: bool
    is_help: bool
    route_kind: str | None
    scan_for_leaks: Callable[[bytes], None] | None
    repair_context: RepairContext | None = None
    # Each filter is None if there can be nothing for it to remove.
    hidden_filter: ExtensionFilter | None = None
    unserved_filter: ExtensionFilter | None = None
    mentions_hidden: bool = False  # whether the backend's text may have hidden data
    mentions_unserved: bool = False  # whether it may have an unserved extension
    report: ConversionReport | None = None

    # Updated by the passes.
    is_changed: bool = False  # consulted only if the plan announces nothing
    has_converted_contacts: bool = False
    backend_card_formats: tuple[str, ...] = ()  # the formats of the backend's cards that remain
    repairs: set[str] = set()  # msgspec creates a new set for each instance
    profile_fallbacks: set[str] = set()  # what the gTLD profile could not supply


class RewriteResult(Struct, frozen=True, kw_only=True):
    """The rewritten body, with what the log and the metrics record about it."""

    text: bytes | None  # None if nothing changed
    content_type: str
    format_name: str | None = None  # the format that contacts were converted to, if any were
    versions: tuple[str, ...] = ()
    problems: tuple[Problem, ...] = ()  # the conversions that failed
    repairs: tuple[str, ...] = ()
    report: ConversionReport | None = None
