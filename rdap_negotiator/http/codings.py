# SHIM
from rdap_negotiator.http.representation import decompress as decode

__all__ = ["decode"]
