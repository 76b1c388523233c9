"""The operator's access rules: who may see an extension, and who may read history.

An extension is hidden from every client by `enabled = false`, or from some by a `visible` function.
History is guarded by the `may_read` function. `AccessRules` calls those functions, and keeps hidden
paths and query parameters from reaching the backend. In the other direction, FailClosedPolicy
filters the response, and uses `LeakScanner` on whatever it cannot filter.
"""

import re
from collections.abc import Callable
from urllib.parse import unquote_plus
from wsgiref.types import WSGIEnvironment

from werkzeug.wrappers import Request as WerkzeugRequest

from rdap_negotiator.core.context import AccessDecision
from rdap_negotiator.core.errors import history_denied_error
from rdap_negotiator.core.public_urls import get_public_path
from rdap_negotiator.http.request import Request
from rdap_negotiator.http.response import bad_gateway
from rdap_negotiator.json.lenient import unescape_letters
from rdap_negotiator.rdap.routes import (
    HISTORY_KIND,
    LOOKUP_KINDS,
    NON_RDAP_ROUTE,
    SEARCH_KINDS,
    Route,
    find_root_positions,
    split_path_leniently,
)
from rdap_negotiator.rewriting.extension_filter import ExtensionFilter, get_extension_filter
from rdap_negotiator.rewriting.passes import describe_exception
from rdap_negotiator.rewriting.problems import Problem, ProblemKind
from rdap_negotiator.settings import Settings
from rdap_negotiator.versioning.identifiers import HISTORY
from rdap_negotiator.versioning.registry import Extension, ExtensionRegistry

AccessFunction = Callable[[WerkzeugRequest], object]

_HISTORY_EXTENSION_NAMES = (HISTORY, "history_version_0")
# These take member names (RFC 8977, RFC 8982), so their effect could reveal a hidden value.
_MEMBER_NAMING_PARAMETERS = ("sort", "fieldset")
_find_words = re.compile(r"\w+").findall
_find_hyphenated_words = re.compile(r"\w[\w-]*").findall


class AccessRules:
    """Applies the access rules of one configuration to requests."""

    def __init__(
        self, extensions: ExtensionRegistry, settings: Settings, *, is_proxy: bool
    ) -> None:
        self._extensions = extensions
        self._may_read_history: AccessFunction | None = settings.history.may_read
        self._has_functions = bool(extensions.access_controlled or self._may_read_history)
        self._is_proxy = is_proxy
        self._base_path = settings.base_path
        base_path, public_path = settings.base_path or "", get_public_path(settings)
        self._path_prefixes = base_path, public_path, public_path + base_path
        # The decision for a request that needs no access function.
        self.default_decision = AccessDecision(extensions.disabled)
        # The decision for a request that failed before its access functions were called.
        self.strictest_decision = AccessDecision(
            extensions.disabled | extensions.expand_hidden(extensions.access_controlled)
        )

    def applies_to(self, request: Request, route: Route) -> bool:
        """Return whether any rule could hide something from this request."""
        return bool(self._extensions.disabled) or self.needs_callback(request, route)

    def needs_callback(self, request: Request, route: Route) -> bool:
        """Return whether this request needs `authorize`. If not, `default_decision` applies."""
        return self._has_functions and bool(
            self._extensions.access_controlled or self._may_be_guarded_history(request, route)
        )

    def authorize(self, request: Request, route: Route, environ: WSGIEnvironment) -> AccessDecision:
        """Call the operator's access functions for a request. They may block."""
        guarded = self._extensions.access_controlled
        problems: list[Problem] = []
        denied = [
            extension
            for extension in guarded
            if not _is_allowed(
                extension.visible, environ, f"extensions.{extension.name}.visible", problems
            )
        ]
        is_history = self._may_be_guarded_history(request, route)
        may_read = is_history and _is_allowed(
            self._may_read_history, environ, "history.may_read", problems
        )
        return AccessDecision(
            hidden_extensions=self._extensions.disabled | self._extensions.expand_hidden(denied),
            denies_history=is_history and not may_read,
            is_client_specific=True,
            is_authorized=may_read or len(denied) < len(guarded),
            problems=tuple(problems),
        )

    def is_hidden_path(self, request: Request, route: Route, hidden: frozenset[Extension]) -> bool:
        """Return whether a request's path belongs to one of the hidden extensions."""
        if route.kind == HISTORY_KIND and any(
            extension.name in _HISTORY_EXTENSION_NAMES for extension in hidden
        ):
            return True
        if route is NON_RDAP_ROUTE and self._base_path is not None and not self._is_proxy:
            return False  # Outside base_path, a wrapped app serves its own pages.
        hidden_filter = get_extension_filter(self._extensions, hidden)
        return any(map(hidden_filter.matches_name, self._find_extension_segments(request, route)))

    def remove_hidden_parameters(self, query: str, hidden: frozenset[Extension]) -> str:
        """Return a query string without the parameters that refer to a hidden extension."""
        is_hidden_name = get_extension_filter(self._extensions, hidden).matches_name
        configured_names = {
            _normalize_parameter(name) for extension in hidden for name in extension.parameters
        }

        def is_hidden(field: str) -> bool:
            name, _, value = unquote_plus(unquote_plus(field)).partition("=")
            normalized = _normalize_parameter(name)
            if normalized in _MEMBER_NAMING_PARAMETERS and normalized not in configured_names:
                return any(map(is_hidden_name, _find_words(value) + _find_hyphenated_words(value)))
            return (
                normalized in configured_names or is_hidden_name(name) or is_hidden_name(normalized)
            )

        # Some backends also split the query at ";".
        return "&".join(
            field for field in query.split("&") if not any(map(is_hidden, field.split(";")))
        )

    def _may_be_guarded_history(self, request: Request, route: Route) -> bool:
        """Return whether `may_read` is set, and a backend could take this for a history query."""
        if self._may_read_history is None:
            return False
        path = request.path
        if route.is_standard_query and route.kind in LOOKUP_KINDS:
            # Skip the handle: "/entity/history" is a lookup, but "/entity/A/history" may not be.
            path = f"{route.prefix}/{route.argument.partition('/')[2]}"
        parameters = map(_normalize_parameter, unquote_plus(request.query).split("&"))
        return any(
            name.startswith(HISTORY_KIND) for name in (*split_path_leniently(path), *parameters)
        )

    def _find_extension_segments(self, request: Request, route: Route) -> list[str]:
        """Return the segments of a request's path that could name an extension.

        A segment at which an RDAP path could start always counts, without its file extension.
        Any other segment counts only if it has an underscore and is not a file name, because
        "/about/acme" and "/static/acme_logo.png" are as likely to be the app's own pages.
        """
        segments = split_path_leniently(request.path)
        prefixes = map(split_path_leniently, (request.root_path, *self._path_prefixes))
        prefix_length = max(
            (len(prefix) for prefix in prefixes if segments[: len(prefix)] == prefix), default=0
        )
        start_indexes = {prefix_length, *find_root_positions(segments, request.root_path)}
        handle_index = None
        if route.is_standard_query:
            argument_index = len(segments) - len(split_path_leniently(route.argument))
            if not (self._is_proxy or self._base_path):
                start_indexes.clear()  # A wrapped app's root may be named like its extension.
            start_indexes.update(range(argument_index, len(segments)))
            # An object's handle may look like anything. In history, it follows the object's type.
            if route.kind == HISTORY_KIND:
                handle_index = argument_index + 1
            elif route.kind not in SEARCH_KINDS:
                handle_index = argument_index

        candidates = []
        for index, segment in enumerate(segments):
            if index < prefix_length or index == handle_index:
                continue
            if index in start_indexes:
                candidates.append(segment.partition(".")[0])
            elif "_" in segment and "." not in segment:
                candidates.append(segment)
        return candidates


def _is_allowed(
    function: AccessFunction | None, environ: WSGIEnvironment, setting: str, problems: list[Problem]
) -> bool:
    """Call the access function of a setting. An exception denies access, and adds a problem."""
    try:
        # A shallow request cannot consume the body, which the backend still needs.
        request = WerkzeugRequest(environ, populate_request=False, shallow=True)
        return function is None or bool(function(request))
    except Exception as error:
        reason = describe_exception(error)
        message = f"{setting} raised {reason}; access is denied"
        problems.append(Problem(ProblemKind.ACCESS_FUNCTION, message, reason, setting, error))
        return False


def _normalize_parameter(name: str) -> str:
    """Return a parameter's name as the most lenient backend would read it.

    For example, PHP reads "a.b", "a b" and "a_b[]" as "a_b".
    """
    name = name.strip().lower().partition("\0")[0]
    return re.sub(r"[. \[]", "_", name.partition("[")[0] if "]" in name else name)


# LeakScanner's patterns. They run on text from which whitespace has been removed.

# A quote: plain, escaped with backslashes, as \u0022 or \x22, or as an HTML entity.
_QUOTE = rb"""(?:\\{0,8}["']|\\{1,8}(?:u00|x)2[27]|&(?:quot|apos|\#0*3[49]|\#x2[27]);)"""
_CAPTURED_STRING = rb"""([^"'&\\:]{1,255}+)"""
# The start of a JSON value, or the end of the chunk. Prose such as `"name": the` does not match.
_VALUE_START = rb"(?=[^A-Za-z]|(?i:true|false|null|none|nan|inf)|[A-Za-z]{0,4}$)"
_AFTER_MEMBER_NAME = rb":" + _VALUE_START + rb"(?:(?=" + _QUOTE + _CAPTURED_STRING + rb"))?"
_AFTER_JCARD_PROPERTY_NAME = rb"(?=,(?:[{\[]|null|" + _QUOTE + rb"\{))"
_AFTER_NAME = rb"(?:" + _AFTER_MEMBER_NAME + rb"|" + _AFTER_JCARD_PROPERTY_NAME + rb")"
# Group 1 is the name of a member or of a jCard property. Group 2 is a member's string value.
_QUOTED_NAME = re.compile(_QUOTE + _CAPTURED_STRING + rb"(?=" + _QUOTE + _AFTER_NAME + rb")")
# An opening bracket, or a value and its comma, and then perhaps an escaped line break or a <br>.
_JSON_BEFORE_NAME = re.compile(rb"""(?:[{\[]|(?:["'0-9}\];]|true|false|null),)[^"']{0,20}$""")
_LOOKBEHIND_BYTES = 32
_IGNORED_BYTES = b" \t\r\n\0"  # Whitespace, and the zero bytes of UTF-16 and UTF-32.
_OVERLAP_BYTES = 2048  # Enough for a name of 255 characters, each of them escaped.


class LeakScanner:
    """Searches a body that cannot be filtered for JSON members that the client may not see.

    A page, a script or an event stream may have JSON embedded in it. A member's name always comes
    before its value, so each chunk can be sent as soon as it has been scanned. An instance keeps
    the end of the previous chunk, and so serves only one response.
    """

    def __init__(self, hidden_filter: ExtensionFilter, *, denies_history: bool) -> None:
        self._hidden_filter = hidden_filter
        self._denies_history = denies_history
        self._overlap = b""

    def scan(self, chunk: bytes) -> None:
        """Scan the next chunk. After HTTPError, neither this chunk nor a later one may be sent."""
        text = self._overlap + chunk.translate(None, _IGNORED_BYTES)
        self._overlap = text[-_OVERLAP_BYTES:]
        self._search(unescape_letters(text), only_in_strings=False)

    def scan_json_strings(self, json_text: bytes) -> None:
        """Scan filtered JSON for more JSON inside its strings. Raises HTTPError."""
        if b'\\"' in json_text or b"\\u0022" in json_text:
            self._search(json_text.translate(None, _IGNORED_BYTES), only_in_strings=True)

    def _search(self, text: bytes, *, only_in_strings: bool) -> None:
        if not (self._denies_history or self._hidden_filter.may_appear_in(text)):
            return
        for match in _QUOTED_NAME.finditer(text):
            if only_in_strings and b"\\" not in match[0]:
                continue
            name, value = (group.decode(errors="replace") for group in match.groups(b""))
            is_history = self._denies_history and name == "applicableFrom"
            is_hidden_class = name == "objectClassName" and self._hidden_filter.matches_name(value)
            if not (is_history or is_hidden_class or self._hidden_filter.matches_member(name)):
                continue
            may_be_prose = only_in_strings or "_" not in name
            if may_be_prose and not _follows_json_syntax(text, match.start()):
                continue
            if is_history:
                raise history_denied_error()
            raise bad_gateway("unparsed", "a body that cannot be filtered contains a hidden member")


def _follows_json_syntax(text: bytes, position: int) -> bool:
    return bool(_JSON_BEFORE_NAME.search(text, max(position - _LOOKBEHIND_BYTES, 0), position))
