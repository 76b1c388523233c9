# SHIM
from rdap_negotiator.contacts.redaction.jcard_paths import JCardField as Pointer

__all__ = ["Pointer"]
