# SHIM
from rdap_negotiator.core.public_urls import URLRewriterFactory as Sites

__all__ = ["Sites"]
