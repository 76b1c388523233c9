"""The new RDAP protocol in front of a server that does not speak it."""

from rdap_negotiator.middleware import Negotiator
from rdap_negotiator.settings import ConfigError

__all__ = ["ConfigError", "Negotiator"]
