"""Which paths are RDAP, and what each asks for (RFC 9082)."""

import re
from collections.abc import Callable
from typing import NamedTuple

LOOKUPS = ("ip", "autnum", "domain", "nameserver", "entity")
SEARCHES = ("domains", "nameservers", "entities", "ips", "autnums")
HELP = "help"
HISTORY_ROUTE = "history"
EXTENSION_ROUTE = "extension"

_KINDS = frozenset({*LOOKUPS, *SEARCHES, HELP, HISTORY_ROUTE})

# RFC 7480, section 6: an extension's path segments start with its identifier and "_".
is_prefixed = re.compile("[a-z][a-z0-9]*_[a-z0-9_]+").fullmatch


class Route(NamedTuple):
    kind: str  # its first RDAP segment, or EXTENSION_ROUTE
    prefix: str  # what comes before that segment
    argument: str  # what comes after it


class Router:
    def __init__(self, base_path: str | None, is_extension: Callable[[str], object]) -> None:
        """`is_extension` judges a path segment, where there is no base path."""
        self._base = None if base_path is None else list(filter(None, base_path.lower().split("/")))
        self._is_extension = is_extension

    def match(self, path: str) -> Route | None:
        # Case and ";parameters" are ignored as some backends ignore them, or a client could
        # reach an answer around the rule that hides part of it.
        segments = path.split("/")
        base = self._base
        matched = 0
        fallback = None
        for index, segment in enumerate(segments):
            if not segment:
                continue
            name = segment if segment in _KINDS else segment.partition(";")[0].lower()
            if base is not None and matched < len(base):
                if name != base[matched]:
                    return None
                matched += 1
            elif name in _KINDS:
                return Route(name, "/".join(segments[:index]), "/".join(segments[index + 1 :]))
            elif base is not None:
                return Route(EXTENSION_ROUTE, "", "")
            elif self._is_extension(name):
                fallback = Route(EXTENSION_ROUTE, "", "")
        return fallback
