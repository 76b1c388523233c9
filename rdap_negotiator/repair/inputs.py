# SHIM
from rdap_negotiator.repair.nodes import strip_uri_scheme as bare

__all__ = ["bare"]
