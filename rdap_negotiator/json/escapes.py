# SHIM
from rdap_negotiator.json.lenient import has_unicode_escape as has_unicode_escape

__all__ = ["has_unicode_escape"]
