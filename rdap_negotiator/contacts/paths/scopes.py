# SHIM
from rdap_negotiator.contacts.redaction.scope import RedactionScope as Scope

__all__ = ["Scope"]
