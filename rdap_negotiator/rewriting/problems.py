"""What went wrong with a request, as values. The log, the metrics and `check` all read them."""

from enum import StrEnum

from msgspec import Struct


class ProblemKind(StrEnum):
    """The kinds of problem. The value of a fallback is a label of the fallbacks metric."""

    VERSION = "version"  # An edit or a transform failed, so the backend's version was served.
    CONTACTS = "contacts"  # A jCard is unreadable, so the contacts were not converted.
    UNPARSED = "unparsed"  # The body is not a JSON object, and was passed on.
    INTERNAL = "internal"  # Rewriting hit a bug, and the body was passed on.
    UNKNOWN_REGISTRAR = "unknown_registrar"  # The table in gtld.registrars lacks a registrar.
    ACCESS_FUNCTION = "access_function"  # An access function raised, so access was denied.
    HTTP_ERROR = "http_error"  # The negotiator generated an error response.

    @property
    def is_fallback(self) -> bool:
        """Whether the client got the backend's data in place of what was planned."""
        return self not in (ProblemKind.ACCESS_FUNCTION, ProblemKind.HTTP_ERROR)


class Problem(Struct, frozen=True):
    """One thing that went wrong with a request."""

    kind: ProblemKind
    message: str  # The log line.
    reason: str  # The cause alone, such as "KeyError at /srv/hooks.py:12".
    # The version that could not be served, the access function's setting, or HTTPError.cause.
    subject: str = ""
    # What a function raised. Its message may quote personal data, so only the debug log shows it.
    exception: BaseException | None = None
