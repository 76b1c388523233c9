# SHIM
from rdap_negotiator.proxy.state import ProxyState as Parts

__all__ = ["Parts"]
