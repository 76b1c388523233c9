# SHIM
from rdap_negotiator.contacts.jscontact.jscard import JSCARD_ADDRESS_MEMBERS as ADDRESS_MEMBERS
from rdap_negotiator.contacts.jscontact.jscard import JSCARD_MAPPINGS as MAPS
from rdap_negotiator.contacts.jscontact.jscard import JSCARD_NAME_TYPES as NAME_TYPES
from rdap_negotiator.contacts.jscontact.jscard import JSCARD_STREET_TYPES as STREET_TYPES

__all__ = ["ADDRESS_MEMBERS", "MAPS", "NAME_TYPES", "STREET_TYPES"]
