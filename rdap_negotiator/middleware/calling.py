# SHIM
from rdap_negotiator.middleware.wsgi import AppResponse as Call

__all__ = ["Call"]
