# SHIM
from rdap_negotiator.rewriting.state import RequestURLs as Links
from rdap_negotiator.rewriting.state import ResponseInfo as Occasion
from rdap_negotiator.rewriting.state import RewriteResult as Rewritten

__all__ = ["Links", "Occasion", "Rewritten"]
