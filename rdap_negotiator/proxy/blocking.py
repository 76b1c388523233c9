# SHIM
from rdap_negotiator.proxy.backend import BlockingClient

__all__ = ["BlockingClient"]
