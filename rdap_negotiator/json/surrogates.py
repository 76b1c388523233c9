# SHIM
from rdap_negotiator.json.lenient import has_lone_surrogate as has_half

__all__ = ["has_half"]
