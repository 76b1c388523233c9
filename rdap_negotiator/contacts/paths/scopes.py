# SHIM
from rdap_negotiator.contacts.redaction.scope import Scope as Scope

__all__ = ["Scope"]
