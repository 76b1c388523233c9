"""Text formats for values that appear in responses, logs and terminal output."""

import re
from datetime import UTC, datetime

_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")


def format_rfc3339(timestamp: float) -> str:
    """Format a Unix timestamp in UTC, with milliseconds only if it is not a whole second."""
    utc_time = datetime.fromtimestamp(timestamp, UTC)
    text = utc_time.isoformat(timespec="milliseconds" if utc_time.microsecond else "seconds")
    return text.replace("+00:00", "Z")


def escape_unprintable(text: str) -> str:
    """Escape control characters, line separators and lone surrogates with backslashes.

    This keeps untrusted text on one line of a log or a terminal.
    """
    if text.isprintable():
        return text
    return _UNPRINTABLE.sub(lambda match: match[0].encode("unicode_escape").decode(), text)
