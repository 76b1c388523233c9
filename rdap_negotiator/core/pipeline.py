"""The main path of a request.

    client --> process_request --> [the adapter calls the backend] --> process_response --> client

The pipeline makes every decision, and does no I/O. An adapter (a middleware or the proxy) does the
I/O, and calls the pipeline in this order:

    route = pipeline.match_route(request)
    access = pipeline.access_rules.authorize(...)       # Or default_decision, if no callback.
    context = pipeline.process_request(request, route, access)
    response = ...                                      # Send context.backend_request.
    buffer = pipeline.create_buffer(context, response)  # Then feed it the body.
    result = pipeline.process_response(context, response, is_buffered=buffer.is_complete)

If `context.error` is set, or a later step raises HTTPError, the adapter gets its result from
`process_error` instead. middleware/wsgi.py has the shortest adapter.
"""

import dataclasses
import gc
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from urllib.parse import unquote

from msgspec.structs import replace

from rdap_negotiator.contacts.transition import STAGE_JCARD_ONLY
from rdap_negotiator.core.access import AccessRules
from rdap_negotiator.core.body import estimate_decoded_size
from rdap_negotiator.core.buffering import BodyBuffer, PolicyBodyBuffer
from rdap_negotiator.core.context import AccessDecision, RequestContext, Result
from rdap_negotiator.core.errors import (
    build_error_response,
    build_help_response,
    convert_to_rdap_error,
    hidden_path_error,
    history_denied_error,
    report_problems,
)
from rdap_negotiator.core.headers import build_backend_request, finalize_response_headers
from rdap_negotiator.core.policies import BodyPolicy, FailClosedPolicy, FailOpenPolicy
from rdap_negotiator.core.public_urls import (
    URLRewriterFactory,
    resolve_redirect,
    rewrite_app_redirect,
)
from rdap_negotiator.http import cors
from rdap_negotiator.http.representation import clear_body
from rdap_negotiator.http.request import Request, strip_prefix
from rdap_negotiator.http.response import HeaderList, HTTPError, Response, bad_gateway
from rdap_negotiator.json import exact
from rdap_negotiator.negotiation.hints import MAX_HINTS, Hints, TooManyHintsError, parse_hints
from rdap_negotiator.negotiation.plan import Planner
from rdap_negotiator.rdap.names import NAME_KINDS, normalize_lookup_path
from rdap_negotiator.rdap.objects import RDAP_MEDIA_TYPE
from rdap_negotiator.rdap.routes import (
    EXTENSION_KIND,
    HELP_KIND,
    HISTORY_KIND,
    NON_RDAP_ROUTE,
    Route,
    Router,
)
from rdap_negotiator.repair import ERROR_BODY
from rdap_negotiator.rewriting.extension_filter import get_extension_filter
from rdap_negotiator.settings import Settings
from rdap_negotiator.settings.builders import (
    build_profile_writer,
    build_registry,
    build_repairer,
    build_transition,
)
from rdap_negotiator.versioning.registry import Extension

# Rewriting a body of this size takes a millisecond or two.
_MAX_INLINE_BYTES = 128 * 1024
_MIN_GC_PAUSE_BYTES = 256 * 1024
_MAX_ERROR_TEXT_BYTES = 1024


class Pipeline:
    """Processes requests and responses for one configuration. Threads may share an instance.

    `is_proxy` is false in a middleware, where the wrapped app may serve other pages beside RDAP.
    """

    def __init__(self, settings: Settings, clock: Callable[[], float], *, is_proxy: bool) -> None:
        extensions, transition = build_registry(settings), build_transition(settings)
        if settings.announce == "never":
            transition = dataclasses.replace(transition, fixed_stage=STAGE_JCARD_ONLY)
        self.settings = settings
        self.clock = clock
        self.url_rewriters = URLRewriterFactory(settings, is_proxy=is_proxy)
        self.access_rules = AccessRules(extensions, settings, is_proxy=is_proxy)
        self._is_proxy = is_proxy
        self._ignores_hints = settings.announce == "never"
        self._normalizes_names = settings.normalize_names
        self._extensions = extensions
        self._router = Router(settings.base_path, extensions.find_owner)
        self.planner = Planner(
            extensions,
            transition,
            always_announces=settings.announce == "always",
            ignores_hints=self._ignores_hints,
            repairer=build_repairer(settings),
            profile_writer=build_profile_writer(settings),
            adds_unicode_name=settings.normalize_names,
        )
        self._fail_open_policy = FailOpenPolicy(settings)
        self._fail_closed_policy = lru_cache(maxsize=64)(self._build_fail_closed_policy)

    # The main path

    def match_route(self, request: Request) -> Route:
        """Classify a request by the path that the backend will see."""
        path, public_path = request.path, self.url_rewriters.public_path
        if public_path and self._is_proxy:
            subpath = strip_prefix(path, public_path)
            if subpath is not None:
                path = subpath
            base_path = self.settings.base_path or ""
            if strip_prefix(base_path.lower(), public_path.lower()) is not None:
                path = public_path + path  # base_path is configured as clients see it.
        return self._router.match(path, request.root_path)

    def process_request(
        self, request: Request, route: Route, access: AccessDecision
    ) -> RequestContext:
        """Parse the client's hints, choose a plan, and decide what to send to the backend.

        A request that must be rejected raises nothing: the context's `error` is set instead.
        """
        now, query, error = self.clock(), request.query, None
        if route is NON_RDAP_ROUTE:
            hints = Hints(backend_query=query)
            plan = self.planner.get_filter_only_plan(access.hidden_extensions)
        else:
            try:
                hints, plan = self.planner.negotiate(
                    query, request.headers.get("accept"), now, access.hidden_extensions
                )
            except TooManyHintsError:
                description = f"A request may name at most {MAX_HINTS} extensions and versions."
                hints, error = Hints(), HTTPError(400, "too_many_hints", description)
                plan = self.planner.get_plan(hints, now, access.hidden_extensions)
            # The app's own page may have its own `versioning` parameter.
            if self._is_proxy or not route.is_ambiguous or self.planner.has_known_hint(hints):
                query = hints.backend_query
        if self._ignores_hints:
            hints = hints.discard()

        is_preflight = request.method == "OPTIONS" and self._is_rdap_preflight(request, route)
        is_history = route.kind == HISTORY_KIND and self._is_rdap_route(route) and not is_preflight
        is_journal_query = is_history and self.settings.history.database is not None

        if access.hidden_extensions:
            query = self.access_rules.remove_hidden_parameters(query, access.hidden_extensions)
            if not is_preflight and self.access_rules.is_hidden_path(
                request, route, access.hidden_extensions
            ):
                error = hidden_path_error()
        if access.denies_history and (is_journal_query or (is_history and route.argument)):
            error = error or history_denied_error()

        is_restricted = bool(access.hidden_extensions) or access.denies_history
        return RequestContext(
            request=request,
            route=route,
            access=access,
            hints=hints,
            plan=plan,
            url_rewriter=self.url_rewriters.for_request(request),
            now=now,
            backend_request=build_backend_request(
                request,
                route,
                hints,
                query,
                path=self._normalize_path(request, route) if self._normalizes_names else None,
                is_restricted=is_restricted,
            ),
            is_restricted=is_restricted,
            is_proxy=self._is_proxy,
            is_preflight=is_preflight,
            is_journal_query=is_journal_query,
            error=error,
        )

    def create_buffer(self, context: RequestContext, response: Response) -> BodyBuffer:
        """Return the buffer for the body of a backend's response. May raise HTTPError."""
        policy = self._select_policy(context)
        return PolicyBodyBuffer(context, response, policy, self.settings.max_body_bytes)

    def process_response(
        self, context: RequestContext, response: Response, *, is_buffered: bool = True
    ) -> Result:
        """Apply the plan to a backend's response, and return what the client gets.

        Modifies `response`, and may raise HTTPError. If `is_buffered` is false, the body is being
        streamed and is not rewritten. This can be slow: see `can_run_inline`.
        """
        framing_defects = response.framing_defects
        replacement = None
        if response.status_code >= 400 and _is_missing_help(context, response):
            replacement = build_help_response()
        elif context.is_preflight:
            replacement = _process_preflight(context, response)

        if replacement is not None:
            response = replacement
        if is_buffered or replacement is not None:
            result = self._process_body(context, response)
        else:
            result = Result(response, is_streamed=True)

        if response.status_code >= 400 and _needs_rdap_error_body(context, result):
            problems, description = result.problems, _read_error_text(context, result)
            result = self._process_body(context, convert_to_rdap_error(response, description))
            result = replace(result, repairs=(ERROR_BODY,), problems=problems + result.problems)
        if framing_defects:
            result = replace(result, tolerated_defects=result.tolerated_defects + framing_defects)

        finalize_response_headers(context, result, self._router, add_cors=self.settings.cors)
        if 300 <= response.status_code < 400 and "Location" in result.response.headers:
            self._process_redirect(context, result.response)
        return report_problems(context, result)

    def process_error(self, context: RequestContext, error: HTTPError) -> Result:
        """Log an error, and return the RDAP error response that the client gets for it."""
        if context.is_preflight and error.status_code >= 500:
            # Let the preflight succeed. The real request will fail too, and its error is readable.
            return self.process_response(context, Response(204, []))
        response = build_error_response(error, context.request.id)
        # An error that the negotiator generates is RDAP, whatever path the request had.
        kind, plan = context.route.kind, context.plan
        if context.route is NON_RDAP_ROUTE:
            kind, plan = EXTENSION_KIND, self.planner.get_error_plan(plan)
        context = replace(context, route=Route(kind), plan=plan)
        result = Result(response, is_rdap=True)
        with suppress(HTTPError):  # If the plan cannot be applied, the error is sent without it.
            result = self._process_body(context, response)
        finalize_response_headers(context, result, self._router, add_cors=self.settings.cors)
        return report_problems(context, result, error)

    # Other methods for adapters

    def can_run_inline(self, context: RequestContext, response: Response) -> bool:
        """Return whether `process_response` is quick enough to run on an event loop.

        It is not if the body is large, or if the plan calls an operator's function.
        """
        if context.plan.has_transforms:
            return False
        return estimate_decoded_size(response, _MAX_INLINE_BYTES + 1) <= _MAX_INLINE_BYTES

    def rewrite_redirect(self, request: Request, headers: HeaderList) -> HeaderList:
        """Rewrite a Location that points into RDAP, on a page that bypasses the pipeline."""
        rewritten = []
        for name, value in headers:
            if name.lower() == "location":
                url_rewriter = self.url_rewriters.for_request(request)
                value = rewrite_app_redirect(value, request, url_rewriter, self._router)
            rewritten.append((name, value))
        return rewritten

    # Details

    def _normalize_path(self, request: Request, route: Route) -> str | None:
        """Return the path to forward under `normalize_names`, or None if it is the client's."""
        is_lookup = route.is_standard_query and request.method in ("GET", "HEAD")
        if not (self._normalizes_names and is_lookup and route.kind in NAME_KINDS):
            return None
        path = normalize_lookup_path(request.path)
        return None if path == request.path else path

    def _process_redirect(self, context: RequestContext, response: Response) -> None:
        """Keep the client's query hints in a redirect to another RDAP query of this service.

        Raises HTTPError if the redirect only undoes `normalize_names`, because that would loop.
        """
        location, sent = response.headers["Location"], context.backend_request
        target = resolve_redirect(location, context.request, context.url_rewriter)
        if target is None or (route := self.match_route(target)) is NON_RDAP_ROUTE:
            return
        # A backend that sends the client to HTTPS will treat the next request differently.
        is_upgrade = location.lower().startswith("https:") and not (
            context.get_public_root().startswith("https:")
        )
        if (
            not is_upgrade
            and (path := self._normalize_path(target, route)) is not None
            and unquote(path) == unquote(sent.path or context.request.path)
            and parse_hints(target.query, None, None).backend_query == sent.query
        ):
            detail = "the backend redirects a name to another spelling; turn normalize_names off"
            raise bad_gateway("redirect_loop", detail)
        if sent.query != context.request.query:  # Otherwise the backend saw the hints itself.
            response.headers["Location"] = context.add_hints(location)

    def _process_body(self, context: RequestContext, response: Response) -> Result:
        """Pass a buffered body through the request's policy, which decodes and rewrites it."""
        # JSON has no cycles, but the garbage collector would scan a large document again and again,
        # which doubles the time. Only the request that pauses the collector resumes it.
        pause_gc = len(response.body) > _MIN_GC_PAUSE_BYTES and gc.isenabled()
        if pause_gc:
            gc.disable()
        try:
            return self._select_policy(context).process_body(context, response)
        except exact.TooDeepError:
            detail = f"the JSON is nested more than {exact.MAX_DEPTH} levels deep"
            raise bad_gateway("too_deep", detail) from None
        finally:
            if pause_gc:
                gc.enable()

    def _select_policy(self, context: RequestContext) -> BodyPolicy:
        if context.is_restricted:
            access = context.access
            return self._fail_closed_policy(access.hidden_extensions, access.denies_history)
        return self._fail_open_policy

    def _build_fail_closed_policy(
        self, hidden: frozenset[Extension], denies_history: bool
    ) -> FailClosedPolicy:
        hidden_filter = get_extension_filter(self._extensions, hidden)
        return FailClosedPolicy(self.settings, hidden_filter, denies_history=denies_history)

    def _is_rdap_route(self, route: Route) -> bool:
        """Return whether a route is treated as RDAP. Only the proxy accepts a guessed route."""
        return route is not NON_RDAP_ROUTE and (self._is_proxy or not route.is_ambiguous)

    def _is_rdap_preflight(self, request: Request, route: Route) -> bool:
        """Return whether an OPTIONS request is a CORS preflight that the negotiator handles."""
        is_preflight = "access-control-request-method" in request.headers
        return is_preflight and self.settings.cors and self._is_rdap_route(route)


def _is_missing_help(context: RequestContext, response: Response) -> bool:
    """Return whether the backend has no help response, and the negotiator should supply one."""
    route, plan = context.route, context.plan
    if route.kind != HELP_KIND or not (plan.is_negotiated or plan.profile_writer is not None):
        return False
    if response.status_code not in ((400, 404, 405, 501) if _is_gtld(context) else (404, 501)):
        return False
    # An HTML 404 for "/blog/help" is the app's own page, and must stay.
    is_rdap = route.is_standard_query or response.media_type.name in ("", RDAP_MEDIA_TYPE)
    return is_rdap and context.request.method in ("GET", "HEAD")


def _is_gtld(context: RequestContext) -> bool:
    return context.plan.profile_writer is not None and context.plan.profile_writer.is_gtld


def _process_preflight(context: RequestContext, response: Response) -> Response | None:
    """Adjust the backend's response to a CORS preflight.

    Returns a complete response to send instead, or None if the backend's body still applies.
    """
    replacement = None
    if context.is_restricted:
        # A preflight is not checked for a hidden path, and browsers ignore its body anyway.
        clear_body(response)
        replacement = response
    if cors.has_preflight_policy(response):
        cors.allow_accept_header(response)
    elif not context.access.is_authorized:
        replacement = cors.build_preflight_response()
    return replacement


def _needs_rdap_error_body(context: RequestContext, result: Result) -> bool:
    """Return whether the repairs should replace an error's HTML or empty body with RDAP."""
    repairer, response = context.plan.repairer, result.response
    if (
        repairer is None
        or not repairer.is_enabled(ERROR_BODY)
        or not context.route.is_standard_query
    ):
        return False
    if context.is_preflight or result.backend_json is not None:
        return False
    is_html = _is_html(response) and not result.is_rdap
    if result.is_streamed:
        return is_html
    # Plain text and other JSON may explain the error, so they are never just dropped.
    return is_html or _is_markup_or_empty(response) or _read_error_text(context, result) is not None


def _read_error_text(context: RequestContext, result: Result) -> str | None:
    """Return a short error body in plain text or other JSON, which [gtld] wraps in RDAP."""
    response = result.response
    if not _is_gtld(context) or result.is_streamed or "Content-Encoding" in response.headers:
        return None
    if (
        len(response.body) > _MAX_ERROR_TEXT_BYTES
        or _is_markup_or_empty(response)
        or _is_html(response)
    ):
        return None
    try:
        return response.body.decode().strip()
    except UnicodeError:
        return None


def _is_html(response: Response) -> bool:
    return response.media_type.name.endswith(("html", "html+xml"))


def _is_markup_or_empty(response: Response) -> bool:
    body_start = response.body[:_MAX_ERROR_TEXT_BYTES].strip()
    return body_start.startswith(b"<") or body_start in (b"", b"null", b"[]")
