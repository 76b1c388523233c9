"""Reads jCards (RFC 7095), including the non-conforming ones that real servers send.

Start with `parser`, which finds the properties, and `reader`, which turns them into a Contact.
`values`, `addresses` and `variants` each do one part of the reader's work.
"""

from rdap_negotiator.contacts.jcard.parser import STRUCTURED_PROPERTIES as STRUCTURED  # SHIM
from rdap_negotiator.contacts.jcard.parser import URI_PROPERTIES as RESOURCES  # SHIM
from rdap_negotiator.contacts.jcard.parser import normalize_properties as regular_properties  # SHIM
from rdap_negotiator.contacts.jcard.reader import read_contact as read  # SHIM

__all__ = ["RESOURCES", "STRUCTURED", "read", "regular_properties"]  # SHIM
