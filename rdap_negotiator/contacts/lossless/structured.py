# SHIM
from rdap_negotiator.contacts.jscontact.lossless import LOSSLESS_ADDRESS_KINDS as ADDRESS_KINDS
from rdap_negotiator.contacts.jscontact.lossless import LOSSLESS_NAME_KINDS as NAME_KINDS

__all__ = ["ADDRESS_KINDS", "NAME_KINDS"]
