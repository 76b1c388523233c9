# SHIM
from rdap_negotiator.contacts.redaction.entries import translate_search_metadata as translate

__all__ = ["translate"]
