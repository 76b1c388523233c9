"""The package's loggers, and the log line of a request.

That line never contains the query, a credential or any part of a body.
"""

import logging
import re
from collections.abc import Callable
from contextvars import ContextVar

from rdap_negotiator.core.context import RequestContext, Result, Timing
from rdap_negotiator.http.request import quote_target
from rdap_negotiator.rdap.routes import NON_RDAP_ROUTE
from rdap_negotiator.settings import Settings


def keep_logger_enabled(name: str) -> logging.Logger:
    """Return the named logger, and make it ignore `disable_existing_loggers`.

    By default, `logging.config.dictConfig` disables every logger that it does not list, and so
    would hide errors by accident. A level or a filter still silences the logger.
    """
    named_logger = logging.getLogger(name)
    logger_class = type(named_logger)
    if not isinstance(getattr(logger_class, "disabled", None), property):
        never_disabled = property(lambda self: False, lambda self, value: None)
        members = {"disabled": never_disabled}
        named_logger.__class__ = type(logger_class.__name__, (logger_class,), members)
    return named_logger


keep_logger_enabled("rdap_negotiator")
logger = logging.getLogger("rdap_negotiator.requests")

# An adapter calls this once for each request, to record it in the log and the metrics.
RequestRecorder = Callable[[RequestContext, Result, Timing], None]

# The proxy sets this, so that every line that is logged during a request carries its ID.
current_request_id: ContextVar[str] = ContextVar("request_id", default="")

TEXT_FORMAT = "%s %s %s %d asked=%s form=%s served=%s backend_ms=%.1f total_ms=%.1f"
_FIELD_NAMES = (
    "client",
    "method",
    "path",
    "status",
    "asked",
    "form",
    "served",
    "backend_ms",
    "total_ms",
)
_MAX_LOGGED_HINTS = 16
_has_unprintable = re.compile("[^!-~]").search


def collect_log_values(
    context: RequestContext, result: Result, timing: Timing
) -> tuple[str | float, ...]:
    """Return the values of a request's log line, in the order of TEXT_FORMAT."""
    request, hints = context.request, context.hints
    requested = hints.identifiers[:_MAX_LOGGED_HINTS]
    if hints.wants_jcard:
        requested += ("jcard",)
    client, method, path = request.client or "-", request.method, request.path
    if _has_unprintable(client + method + path):
        client, method, path = (
            quote_target(text) if _has_unprintable(text) else text
            for text in (client, method, path)
        )
    return (
        client,
        method,
        path,
        result.response.status_code,
        ",".join(requested) or "-",
        result.contact_format or "-",
        ",".join(result.versions) or "-",
        timing.backend_seconds * 1000,
        timing.total_seconds * 1000,
    )


def to_json_fields(values: tuple[str | float, ...]) -> dict[str, str | float]:
    """Name the values from `collect_log_values`, for a JSON log line."""
    rounded = [round(value, 1) if isinstance(value, float) else value for value in values]
    return dict(zip(_FIELD_NAMES, rounded, strict=True))


def create_middleware_log_callback(settings: Settings) -> RequestRecorder:
    """Return the middleware's recorder, which uses `logging` and skips the app's own pages."""
    is_enabled = settings.log.requests

    def log_request(context: RequestContext, result: Result, timing: Timing) -> None:
        if is_enabled and logger.isEnabledFor(logging.INFO) and context.route is not NON_RDAP_ROUTE:
            logger.info(TEXT_FORMAT, *collect_log_values(context, result, timing))

    return log_request
