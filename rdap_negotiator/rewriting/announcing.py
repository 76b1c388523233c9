# SHIM
from rdap_negotiator.rewriting.announcement import parse_conformance as conformance_of

__all__ = ["conformance_of"]
