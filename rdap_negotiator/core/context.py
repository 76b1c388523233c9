"""The values that the steps of the pipeline pass to one another.

They are msgspec structs, which are several times cheaper to create and read than named tuples.
"""

from msgspec import Struct

from rdap_negotiator.http.request import Request, quote_target, strip_prefix
from rdap_negotiator.http.response import HTTPError, Response
from rdap_negotiator.http.url_rewriter import URLRewriter
from rdap_negotiator.negotiation.hints import Hints, add_query_hints, parse_field_name
from rdap_negotiator.negotiation.plan import Plan
from rdap_negotiator.rdap.routes import Route
from rdap_negotiator.rewriting.problems import Problem
from rdap_negotiator.versioning.registry import Extension


class AccessDecision(Struct, frozen=True):
    """What the operator's access rules allow one request to see."""

    hidden_extensions: frozenset[Extension] = frozenset()
    denies_history: bool = False
    # An access function was called, so another client may get a different decision.
    is_client_specific: bool = False
    # An access function authorized this client.
    is_authorized: bool = False
    problems: tuple[Problem, ...] = ()  # The access functions that raised.


class BackendRequest(Struct, frozen=True):
    """The parts of the backend's request that may differ from the client's request."""

    method: str
    query: str
    header_overrides: dict[str, str | None]  # By lower-case name. None removes the header.
    path: str | None = None  # Percent-encoded, with the root path. None if it is the client's.

    def omits_preconditions(self) -> bool:
        """Return whether conditional headers are withheld, so the pipeline must evaluate them."""
        return "if-match" in self.header_overrides


class RequestContext(Struct, frozen=True, kw_only=True):
    """A request, and everything that is decided about it before the backend is called.

    The methods build the public URLs that the rewriting passes put in links.
    """

    request: Request
    route: Route
    access: AccessDecision
    hints: Hints
    plan: Plan
    url_rewriter: URLRewriter
    now: float
    backend_request: BackendRequest
    # An access rule hides an extension or history from this client, so processing fails closed.
    is_restricted: bool
    is_proxy: bool  # If false, the backend is a wrapped app, which may serve other pages too.
    is_preflight: bool  # A CORS preflight that the negotiator handles.
    is_journal_query: bool  # The response comes from the history journal, and not from the backend.
    error: HTTPError | None  # If set, the adapter sends this error and does not call the backend.

    def get_public_root(self) -> str:
        """Return the public URL of the backend's root."""
        return self.url_rewriter.public_root

    def build_url_without_hints(self) -> str:
        """Return the request's public URL, without the negotiation hints in its query."""
        return self._build_public_url(self.backend_request.query)

    def build_url(self, without: str | None, added: str | None) -> str:
        """Return the request's public URL, with one query parameter removed and another added.

        `without` is a parameter's name, and `added` is a whole "name=value" field.
        """
        fields = [
            field for field in self.request.query.split("&") if parse_field_name(field) != without
        ]
        return self._build_public_url("&".join(filter(None, [*fields, added])))

    def add_hints(self, href: str) -> str:
        """Append the hints in the client's query to a link, if it points at this service."""
        return add_query_hints(href, self.hints, self.url_rewriter.public_root)

    def _build_public_url(self, query: str) -> str:
        subpath = strip_prefix(self.request.path, self.url_rewriter.root_path)
        path = "/" + (self.request.path if subpath is None else subpath).lstrip("/")
        return self.url_rewriter.public_root + quote_target(f"{path}?{query}" if query else path)


class Result(Struct, frozen=True):
    """The response for the client, and the facts about it that logs, metrics and history use."""

    response: Response
    is_rdap: bool = False
    # "jcard", "jscard" or "jscontact". None if there are no contacts.
    contact_format: str | None = None
    versions: tuple[str, ...] = ()  # The extension versions that were served.
    problems: tuple[Problem, ...] = ()  # Whatever went wrong, in the order in which it did.
    tolerated_defects: tuple[str, ...] = ()  # Keys of body.TOLERATED_DEFECTS.
    repairs: tuple[str, ...] = ()  # The names of the repairs that changed something.
    # The backend's RDAP, in UTF-8, if the plan was applied to it.
    backend_json: bytes | None = None
    is_filtered: bool = False  # The body is JSON, so the access rules were applied to it.
    # The body is not in `response`. The adapter streams it from the backend.
    is_streamed: bool = False
    # HTTPError.cause, if the negotiator generated an error response.
    error_cause: str | None = None

    @property
    def fallbacks(self) -> tuple[str, ...]:
        """The kinds of problem for which the client got the backend's data as it was sent."""
        if not self.problems:
            return ()
        kinds = dict.fromkeys(problem.kind for problem in self.problems)
        return tuple(kind.value for kind in kinds if kind.is_fallback)


class Timing(Struct, frozen=True):
    """How long a request took."""

    backend_seconds: float
    total_seconds: float
