"""The responses that the negotiator generates itself, and the logging of what went wrong."""

import logging

from msgspec.structs import replace

from rdap_negotiator.core.context import RequestContext, Result
from rdap_negotiator.http.representation import replace_body
from rdap_negotiator.http.response import HTTPError, Response
from rdap_negotiator.json import exact
from rdap_negotiator.json.formats import escape_unprintable
from rdap_negotiator.rdap.objects import RDAP_MEDIA_TYPE
from rdap_negotiator.repair.members import build_error_document
from rdap_negotiator.rewriting.problems import Problem, ProblemKind
from rdap_negotiator.versioning.identifiers import LEVEL_0

logger = logging.getLogger("rdap_negotiator")

# These are normal results of access rules and conditional requests, and not problems.
_UNLOGGED_STATUS_CODES = (403, 404, 412)

# These come from the backend's data. Any other problem is in a function or an edit.
_WARNING_KINDS = (ProblemKind.CONTACTS, ProblemKind.UNPARSED, ProblemKind.UNKNOWN_REGISTRAR)

_DEFAULT_HELP_BODY = exact.dumps(
    {
        "rdapConformance": [LEVEL_0],
        "notices": [
            {
                "title": "Help",
                "description": ["This server serves RDAP queries as RFC 9082 defines them."],
            }
        ],
    }
)


def hidden_path_error() -> HTTPError:
    """Return the 404 for a path or an object that belongs to a hidden extension."""
    return HTTPError(404, "hidden", "Nothing is served at this path.")


def history_denied_error() -> HTTPError:
    """Return the 403 for a client that `history.may_read` did not authorize."""
    return HTTPError(403, "forbidden", "This client may not read history.")


def report_problems(
    context: RequestContext, result: Result, error: HTTPError | None = None
) -> Result:
    """Complete a result's problems with those of the access functions and `error`, and log them."""
    if error is None and not (result.problems or context.access.problems):
        return result
    problems = context.access.problems + result.problems
    for problem in problems:
        is_warning = problem.kind in _WARNING_KINDS
        _log_problem(problem, logging.WARNING if is_warning else logging.ERROR)
    if error is None:
        return replace(result, problems=problems)
    problems += (log_http_error(error),)
    return replace(result, problems=problems, error_cause=error.cause)


def log_http_error(error: HTTPError) -> Problem:
    """Log an error's status code, cause and detail on one line, and return it as a problem."""
    problem = _to_problem(error)
    if error.status_code not in _UNLOGGED_STATUS_CODES:
        level = logging.ERROR if error.status_code >= 500 else logging.WARNING
        _log_problem(problem, level)
    return problem


def _to_problem(error: HTTPError) -> Problem:
    text = escape_unprintable(str(error))
    return Problem(
        ProblemKind.HTTP_ERROR,
        message=f"{error.status_code} {text}",
        reason=text.removeprefix(f"{error.cause}: "),
        subject=error.cause,
        exception=error.__cause__ if error.cause == "internal" else None,
    )


def _log_problem(problem: Problem, level: int) -> None:
    logger.log(level, "%s", problem.message)
    if problem.exception is not None:
        logger.debug("traceback of %s", problem.reason, exc_info=problem.exception)


def build_error_response(error: HTTPError, request_id: str = "") -> Response:
    """Return the RDAP error response for an error (RFC 9083, 6)."""
    description = [error.description]
    if request_id:
        description.append(f"Request id: {request_id}")
    document = build_error_document(error.status_code) | {"description": description}
    response = build_rdap_response(error.status_code, exact.dumps(document))
    response.headers["Cache-Control"] = "no-store"
    if error.retry_after:
        response.headers["Retry-After"] = str(error.retry_after)
    if request_id:
        response.other_headers.append(("X-Request-ID", request_id))
    return response


def convert_to_rdap_error(response: Response, description: str | None = None) -> Response:
    """Replace the body of a backend's error with RDAP.

    The status and the other headers stay, such as Retry-After and WWW-Authenticate.
    """
    document = build_error_document(response.status_code)
    if description is not None:
        document["description"] = [description]
    replace_body(response, exact.dumps(document), RDAP_MEDIA_TYPE, allow_gzip=False)
    # A new Response has the media type and the length of the new body.
    return Response(
        response.status_code, response.list_headers(), response.body, response.status_line
    )


def build_help_response() -> Response:
    """Return a minimal help response, to which the plan then adds the supported extensions."""
    return build_rdap_response(200, _DEFAULT_HELP_BODY)


def build_rdap_response(status_code: int, body: bytes) -> Response:
    """Return a response with the RDAP media type and this body."""
    headers = [("Content-Type", RDAP_MEDIA_TYPE), ("Content-Length", str(len(body)))]
    return Response(status_code, headers, body)
