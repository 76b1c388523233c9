"""The two policies that decide what a client gets for a backend's body.

Backends send more than valid RDAP: HTML error pages, downloads, endless streams, broken JSON, and
RDAP with the wrong Content-Type. The right treatment depends on whether there is a secret to keep,
so every request gets one of two policies, and no body reaches a client except through it.

FailOpenPolicy applies if no access rule hides anything from the client. Its priority is to deliver
the backend's response. FailClosedPolicy applies otherwise, and its priority is never to leak.

    The body is                     FailOpenPolicy              FailClosedPolicy
    RDAP                            rewritten by the plan       the same, which filters it too
    RDAP, and rewriting hits a bug  passed on, and logged       502
    a query's result, but not JSON  passed on                   502
    a query's error, but not RDAP   passed on                   an RDAP error with its status
    other JSON                      passed on                   filtered
    a page or a stream              passed on                   scanned, and stopped at a leak
    too large to buffer             streamed, unless RDAP       502

"Passed on" still rewrites the backend's URLs where it can. Whether a body is RDAP depends on its
content; the Content-Type is only a hint.

A policy is used in two phases. While the body arrives, it tells the BodyBuffer whether to buffer or
to stream (see buffering.py). Once a buffered body is complete, `process_body` produces the result.
"""

import re
from abc import ABC, abstractmethod
from enum import Enum, auto

from msgspec.structs import replace

from rdap_negotiator.contacts.formats import JCARD_FORMAT
from rdap_negotiator.core.access import LeakScanner
from rdap_negotiator.core.body import DecodedBody, decode_body
from rdap_negotiator.core.context import RequestContext, Result
from rdap_negotiator.core.errors import (
    convert_to_rdap_error,
    hidden_path_error,
    history_denied_error,
)
from rdap_negotiator.http.caching import has_no_transform
from rdap_negotiator.http.representation import (
    MIN_COMPRESSED_BYTES,
    accepts_gzip,
    clear_body,
    replace_body,
)
from rdap_negotiator.http.response import HTTPError, Response, bad_gateway
from rdap_negotiator.json import exact
from rdap_negotiator.json.lenient import find_first_character, unescape_letters
from rdap_negotiator.rdap.objects import RDAP_MEDIA_TYPE, looks_like_help, looks_like_rdap
from rdap_negotiator.rdap.routes import HELP_KIND, LOOKUP_KINDS, NON_RDAP_ROUTE, SEARCH_KINDS
from rdap_negotiator.repair import MEDIA_TYPE
from rdap_negotiator.rewriting.extension_filter import ExtensionFilter
from rdap_negotiator.rewriting.passes import describe_exception, rewrite
from rdap_negotiator.rewriting.problems import Problem, ProblemKind
from rdap_negotiator.rewriting.state import ResponseInfo
from rdap_negotiator.settings import Settings

_MAX_SHORT_BODY_BYTES = 64 * 1024
_MAX_JSON_LINE_BYTES = 64 * 1024
_QUERY_KINDS = frozenset({*LOOKUP_KINDS, *SEARCH_KINDS})
_RDAP_MEMBER = re.compile(rb'(?:"rdapConformance|"objectClassName|SearchResults)"\s*:')
_NOT_AN_OBJECT = "it is not a JSON object"


class BufferingMode(Enum):
    """How a backend's body is received."""

    BUFFER = auto()  # Collect all of it, and then process it.
    STREAM = auto()  # Pass each chunk to the client as it arrives.
    SNIFF = auto()  # Not decided yet: the first bytes of the body will decide.


class BodyPolicy(ABC):
    """Decides how a body is received, and what the client gets. Methods may raise HTTPError."""

    @abstractmethod
    def choose_buffering(self, context: RequestContext, response: Response) -> BufferingMode:
        """Choose a mode from the response's status and headers."""

    @abstractmethod
    def sniff(self, context: RequestContext, response: Response, prefix: bytes) -> BufferingMode:
        """Choose BUFFER or STREAM from a body's first bytes, which are decoded and not blank."""

    @abstractmethod
    def may_stream_oversized(
        self, context: RequestContext, response: Response, prefix: bytes
    ) -> bool:
        """Return whether a body that is too large to buffer may be streamed instead."""

    @abstractmethod
    def create_scanner(self) -> LeakScanner | None:
        """Return the scanner that each chunk of one streamed body must pass, if it needs one."""

    @abstractmethod
    def process_body(self, context: RequestContext, response: Response) -> Result:
        """Decode and rewrite a buffered body. Modifies `response`."""


class FailOpenPolicy(BodyPolicy):
    """The policy for a client from which nothing is hidden. When unsure, it passes the body on."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    def choose_buffering(self, context: RequestContext, response: Response) -> BufferingMode:
        media_type, route = response.media_type, context.route
        if media_type.name == RDAP_MEDIA_TYPE:
            is_partial_download = response.status_code == 206 and route.is_ambiguous
            return BufferingMode.STREAM if is_partial_download else BufferingMode.BUFFER
        if media_type.is_stream or response.status_code == 206:
            return BufferingMode.STREAM
        may_be_short = _is_short(response) or (context.is_proxy and response.content_length is None)
        if response.status_code >= 300 and may_be_short:
            return BufferingMode.BUFFER  # A redirect or error page may link to the backend.
        # The plan does not apply here, but URLs in RDAP are still rewritten.
        if route is NON_RDAP_ROUTE:
            if not media_type.is_json:
                return BufferingMode.STREAM
            return BufferingMode.BUFFER if _is_short(response) else BufferingMode.SNIFF
        if media_type.is_json and (route.is_standard_query or response.content_length is not None):
            return BufferingMode.BUFFER
        return BufferingMode.SNIFF

    def sniff(self, context: RequestContext, response: Response, prefix: bytes) -> BufferingMode:
        has_length = response.content_length is not None
        if find_first_character(prefix) != b"{":
            # RDAP inside some wrapper cannot be negotiated, but its URLs can be rewritten.
            should_buffer = has_length and _has_rdap_member(prefix)
        elif context.route is NON_RDAP_ROUTE or (_may_be_app_page(context) and not has_length):
            should_buffer = _has_rdap_member(prefix)
        else:
            should_buffer = _may_be_help(context, response) or not _starts_json_lines(prefix)
        return BufferingMode.BUFFER if should_buffer else BufferingMode.STREAM

    def may_stream_oversized(
        self, context: RequestContext, response: Response, prefix: bytes
    ) -> bool:
        return not _declares_rdap(context, response) and not _has_rdap_member(prefix)

    def create_scanner(self) -> None:
        return None

    def process_body(self, context: RequestContext, response: Response) -> Result:
        has_rdap_type = response.media_type.name == RDAP_MEDIA_TYPE
        if not response.body:
            return Result(response, is_rdap=has_rdap_type)

        decoded = decode_body(response, context.plan, context.url_rewriter, self._settings)
        if _is_rdap(context, response, decoded):
            try:
                return _apply_plan(context, response, decoded)
            except exact.TooDeepError:
                raise
            except Exception as error:
                # A bug in the negotiator must not cost the client the backend's response.
                reason = _describe_bug(error)
                message = f"{reason}; passing the backend's response on"
                problem = Problem(ProblemKind.INTERNAL, message, reason, exception=error)
                return _pass_on(context, response, decoded, is_rdap=True, problem=problem)

        if decoded.json_object is None and (
            has_rdap_type or _is_broken_rdap(context, response, decoded)
        ):
            reason = decoded.error or _NOT_AN_OBJECT
            message = f"passing the backend's body on without negotiation: {reason}"
            problem = Problem(ProblemKind.UNPARSED, message, reason)
            return _pass_on(context, response, decoded, is_rdap=True, problem=problem)
        return _pass_on(context, response, decoded, is_rdap=False)


class FailClosedPolicy(BodyPolicy):
    """The policy for a restricted client. Every body is filtered, scanned or rejected."""

    def __init__(
        self, settings: Settings, hidden_filter: ExtensionFilter, *, denies_history: bool
    ) -> None:
        self._settings = settings
        self._hidden_filter = hidden_filter
        self._denies_history = denies_history

    def choose_buffering(self, context: RequestContext, response: Response) -> BufferingMode:
        if response.status_code == 206:  # A range could contain a value without its member's name.
            raise _unfilterable_error("it is partial content")
        is_compressed = "Content-Encoding" in response.headers  # The scanner needs decoded bytes.
        may_link_to_backend = response.status_code >= 300 and _is_short(response)
        is_query_error = response.status_code >= 300 and _is_query(context)
        if response.media_type.is_json or is_compressed or may_link_to_backend or is_query_error:
            return BufferingMode.BUFFER
        if response.media_type.is_stream and not _must_be_rdap(context, response):
            return BufferingMode.STREAM
        return BufferingMode.SNIFF

    def sniff(self, context: RequestContext, response: Response, prefix: bytes) -> BufferingMode:
        opening = find_first_character(prefix)
        if _must_be_rdap(context, response):
            if opening != b"{":
                raise _unfilterable_error("it is not JSON")
            return BufferingMode.BUFFER
        if opening not in (b"{", b"[") or (
            response.content_length is None and _starts_json_lines(prefix)
        ):
            return BufferingMode.STREAM
        return BufferingMode.BUFFER

    def may_stream_oversized(
        self, context: RequestContext, response: Response, prefix: bytes
    ) -> bool:
        return False

    def create_scanner(self) -> LeakScanner:
        return LeakScanner(self._hidden_filter, denies_history=self._denies_history)

    def process_body(self, context: RequestContext, response: Response) -> Result:
        has_no_result = response.status_code >= 300 and _is_query(context)
        if not response.body and not (has_no_result and response.status_code >= 400):
            return Result(response, is_rdap=response.media_type.name == RDAP_MEDIA_TYPE)

        decoded = decode_body(response, context.plan, context.url_rewriter, self._settings)
        if has_no_result and not _is_rdap(context, response, decoded):
            # A body in another format may quote the object, and the status says all that is needed.
            if response.status_code >= 400:
                return self.process_body(context, convert_to_rdap_error(response))
            clear_body(response)
            return Result(response)
        if decoded.text is None:
            raise _unfilterable_error(decoded.error)
        if self._denies_history and b'"applicableFrom"' in decoded.text:
            raise history_denied_error()
        if decoded.json_object is not None:
            object_class = exact.parse_member(
                decoded.json_object.top_level.members, "objectClassName"
            )
            if self._hidden_filter.matches_name(object_class):
                raise hidden_path_error()
        elif _must_be_rdap(context, response) or self._may_leak_in_broken_json(response, decoded):
            raise _unfilterable_error(decoded.error or _NOT_AN_OBJECT)

        if not _is_rdap(context, response, decoded):
            return self._filter_non_rdap(context, response, decoded)
        try:
            return _apply_plan(context, response, decoded, self.create_scanner())
        except (exact.TooDeepError, HTTPError):
            raise
        except Exception as error:
            raise bad_gateway("internal", _describe_bug(error)) from error

    def _may_leak_in_broken_json(self, response: Response, decoded: DecodedBody) -> bool:
        """Return whether a body is invalid JSON that mentions a hidden extension."""
        if not _is_broken_json(response, decoded):
            return False
        return self._hidden_filter.may_appear_in(unescape_letters(_to_searchable(decoded)))

    def _filter_non_rdap(
        self, context: RequestContext, response: Response, decoded: DecodedBody
    ) -> Result:
        """Remove hidden members from JSON that is not RDAP, or scan a body that is not JSON."""
        text, is_json = decoded.text, not decoded.error
        assert text is not None
        document = (
            exact.loads(text) if is_json and self._hidden_filter.may_appear_in(text) else None
        )
        if not isinstance(document, dict | list):
            self.create_scanner().scan(text)
            return replace(_pass_on(context, response, decoded, is_rdap=False), is_filtered=is_json)

        self._hidden_filter.remove_from(document)
        text = exact.dumps(document)
        self.create_scanner().scan(text)  # A string may contain more JSON.
        _set_body(context, response, text, _utf8_content_type(response))
        return Result(response, tolerated_defects=decoded.tolerated_defects, is_filtered=True)


# Producing the result


def _apply_plan(
    context: RequestContext,
    response: Response,
    decoded: DecodedBody,
    scanner: LeakScanner | None = None,
) -> Result:
    """Run the rewriting passes on an RDAP body. `scanner` may then reject the new body."""
    assert decoded.json_object is not None
    assert decoded.text is not None
    scan_for_leaks = scanner.scan_json_strings if scanner else None
    response_info = ResponseInfo(context.route.kind, response.status_code, context, scan_for_leaks)
    rewritten = rewrite(decoded.json_object, context.plan, response_info)
    if scan_for_leaks is not None:
        scan_for_leaks(rewritten.text or decoded.text)

    repairer, repairs = context.plan.repairer, rewritten.repairs
    repairs_media_type = (
        repairer is not None
        and response.media_type.name != RDAP_MEDIA_TYPE
        and repairer.is_enabled(MEDIA_TYPE)
    )
    if repairs_media_type:
        repairs = tuple(sorted((*repairs, MEDIA_TYPE)))

    if rewritten.text is not None:
        _set_body(context, response, rewritten.text, rewritten.content_type)
    elif (
        repairs_media_type
        or decoded.has_rewritten_urls
        or ("Content-Encoding" in response.headers and not _client_accepts_gzip(context))
    ):
        _set_body(context, response, decoded.text, RDAP_MEDIA_TYPE)
    else:  # The backend's bytes are sent as they are, but Range headers are never forwarded.
        response.headers.pop("Accept-Ranges", None)

    defects = decoded.tolerated_defects
    if not response.media_type.is_json:
        defects += ("label",)
    return Result(
        response,
        is_rdap=True,
        contact_format=rewritten.format_name
        or (JCARD_FORMAT if b'"vcardArray"' in decoded.text else None),
        versions=rewritten.versions,
        problems=rewritten.problems,
        tolerated_defects=defects,
        repairs=repairs,
        backend_json=decoded.backend_json,
        is_filtered=True,
    )


def _pass_on(
    context: RequestContext,
    response: Response,
    decoded: DecodedBody,
    *,
    is_rdap: bool,
    problem: Problem | None = None,
) -> Result:
    """Return the backend's response unchanged, except that its URLs are made public."""
    if not (is_rdap or context.is_proxy):
        may_link_to_rdap = response.status_code >= 300 or _has_rdap_member(decoded.text or b"")
        if context.route.is_ambiguous or not may_link_to_rdap:
            return Result(response)  # This is the wrapped app's own page.

    if decoded.text is not None:
        text = decoded.text
        if decoded.error and response.status_code >= 300:
            text = context.url_rewriter.rewrite_html(text)
        if decoded.has_rewritten_urls or text != decoded.text:
            # Valid JSON has been converted to UTF-8. Any other body has kept its encoding.
            content_type = "" if decoded.error else _utf8_content_type(response)
            _set_body(context, response, text, content_type)
    return Result(response, is_rdap=is_rdap, problems=(problem,) if problem else ())


def _set_body(context: RequestContext, response: Response, body: bytes, content_type: str) -> None:
    """Replace the body, and compress it if it is large and the client accepts that."""
    allow_gzip = len(body) >= MIN_COMPRESSED_BYTES and _client_accepts_gzip(context)
    replace_body(response, body, content_type, allow_gzip=allow_gzip)


def _client_accepts_gzip(context: RequestContext) -> bool:
    headers = context.request.headers
    if has_no_transform(headers.get("cache-control", "")):
        return False
    return accepts_gzip(headers.get("accept-encoding", "identity"))


def _utf8_content_type(response: Response) -> str:
    """Return the Content-Type for a response whose body has been converted to UTF-8."""
    if response.media_type.charset:
        return f"{response.media_type.name}; charset=utf-8"
    return response.headers.get("Content-Type", "")


def _unfilterable_error(reason: str) -> HTTPError:
    return bad_gateway("unparsed", f"the access rules cannot be applied to the body: {reason}")


def _describe_bug(error: Exception) -> str:
    return f"rewriting raised {describe_exception(error)}"


# Classifying a body


def _is_rdap(context: RequestContext, response: Response, decoded: DecodedBody) -> bool:
    """Return whether a decoded body is an RDAP object, to which the plan applies."""
    if decoded.json_object is None:
        return False
    members = decoded.json_object.top_level.members
    if "rdapConformance" in members or "objectClassName" in members:
        return True
    if response.media_type.name == RDAP_MEDIA_TYPE:
        return True
    if _may_be_help(context, response) and looks_like_help(members):
        return True
    # Other APIs also have an errorCode or search results.
    return looks_like_rdap(members) and not _may_be_app_page(context)


def _is_broken_json(response: Response, decoded: DecodedBody) -> bool:
    """Return whether a body was meant to be JSON, but cannot be parsed."""
    if not decoded.error:
        return False
    return response.media_type.is_json or find_first_character(decoded.text or b"") == b"{"


def _is_broken_rdap(context: RequestContext, response: Response, decoded: DecodedBody) -> bool:
    """Return whether a body was meant to be RDAP, but cannot be parsed."""
    if not _is_broken_json(response, decoded):
        return False
    return _declares_rdap(context, response) or _has_rdap_member(_to_searchable(decoded))


def _declares_rdap(context: RequestContext, response: Response) -> bool:
    """Return whether a response has the RDAP media type, or a JSON type on a query's path."""
    media_type = response.media_type
    return media_type.name == RDAP_MEDIA_TYPE or (
        media_type.is_json and context.route.is_standard_query
    )


def _must_be_rdap(context: RequestContext, response: Response) -> bool:
    """Return whether a response is a query's result, which could leak in any other format."""
    return response.status_code < 300 and _is_query(context)


def _is_query(context: RequestContext) -> bool:
    route = context.route
    # The proxy's backend serves nothing but RDAP, so even "/v1/domain/a/html" counts as a query.
    is_query = route.is_standard_query or (context.is_proxy and route.kind in _QUERY_KINDS)
    return is_query and not context.is_preflight


def _may_be_help(context: RequestContext, response: Response) -> bool:
    is_help_path = context.route.kind == HELP_KIND and not _may_be_app_page(context)
    return is_help_path and response.status_code < 300


def _may_be_app_page(context: RequestContext) -> bool:
    """Return whether the path could be one of a wrapped app's own pages, and not RDAP."""
    return context.route.is_ambiguous and not context.is_proxy


def _is_short(response: Response) -> bool:
    return response.content_length is not None and response.content_length <= _MAX_SHORT_BODY_BYTES


def _has_rdap_member(text: bytes) -> bool:
    return _RDAP_MEMBER.search(text) is not None


def _starts_json_lines(prefix: bytes) -> bool:
    """Return whether the first line is a complete non-RDAP object, as in a JSON Lines stream."""
    line, newline, _ = prefix[:_MAX_JSON_LINE_BYTES].partition(b"\n")
    members = exact.split_object(line) if newline and line.isascii() else None
    return members is not None and not looks_like_rdap(members)


def _to_searchable(decoded: DecodedBody) -> bytes:
    """Return a body's text without zero bytes, so that ASCII is found in UTF-16 and UTF-32 too."""
    return (decoded.text or b"").replace(b"\0", b"")
