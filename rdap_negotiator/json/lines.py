# SHIM
from rdap_negotiator.json.formats import escape_unprintable as one_line

__all__ = ["one_line"]
