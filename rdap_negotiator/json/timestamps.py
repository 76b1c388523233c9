# SHIM
from rdap_negotiator.json.formats import format_rfc3339 as rfc3339

__all__ = ["rfc3339"]
