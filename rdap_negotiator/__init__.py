"""Adds RDAP versioning, JSContact and history to a server that supports none of them.

`Negotiator` wraps a WSGI app and `ASGINegotiator` wraps an ASGI app. The command
`rdap-negotiator serve` runs the same logic as a reverse proxy. To read the code, start at
core/pipeline.py.
"""

from rdap_negotiator.middleware.asgi import ASGINegotiator
from rdap_negotiator.middleware.wsgi import Negotiator
from rdap_negotiator.settings import ConfigError

__all__ = ["ASGINegotiator", "ConfigError", "Negotiator"]
