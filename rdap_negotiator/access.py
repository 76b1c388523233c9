"""Asking an operator's function about a request."""

import logging
from collections.abc import Callable
from wsgiref.types import WSGIEnvironment

from werkzeug.wrappers import Request

logger = logging.getLogger("rdap_negotiator")


def allows(rule: Callable[[Request], object], environ: WSGIEnvironment, key: str) -> bool:
    """A rule that raises says no. It cannot read the body, which the backend still needs."""
    try:
        return bool(rule(Request(environ, populate_request=False, shallow=True)))
    except Exception as error:
        # The exception's own text may quote a credential.
        logger.error("%s raised %s, which counts as no", key, type(error).__name__)
        logger.debug("where it failed", exc_info=True)
        return False
