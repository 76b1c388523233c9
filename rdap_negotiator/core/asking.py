# SHIM
from rdap_negotiator.core.headers import build_anonymous_request as anonymous_request

__all__ = ["anonymous_request"]
