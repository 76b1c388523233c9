# SHIM
from rdap_negotiator.middleware.wsgi import PendingResponse as Reply
from rdap_negotiator.middleware.wsgi import WSGIHandler as BlockingShell

__all__ = ["BlockingShell", "Reply"]
