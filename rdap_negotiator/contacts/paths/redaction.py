# SHIM
from rdap_negotiator.contacts.redaction.entries import RedactionRewriter as Redactions
from rdap_negotiator.contacts.redaction.entries import (
    find_entities_with_redacted_name as with_hidden_names,
)

__all__ = ["Redactions", "with_hidden_names"]
