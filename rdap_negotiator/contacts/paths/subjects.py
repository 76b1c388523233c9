# SHIM
from rdap_negotiator.contacts.redaction.provenance import ConvertedEntity as Subject

__all__ = ["Subject"]
