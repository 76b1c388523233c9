"""Reads jCards (RFC 7095), including the non-conforming ones that real servers send.

Start with `parser`, which finds the properties. `reader` turns them into a Contact.
"""

from rdap_negotiator.contacts.jcard.parser import STRUCTURED_PROPERTIES as STRUCTURED  # SHIM # noqa
from rdap_negotiator.contacts.jcard.parser import URI_PROPERTIES as RESOURCES  # SHIM # noqa
from rdap_negotiator.contacts.jcard.parser import normalize_properties as regular_properties  # SHIM # noqa
from rdap_negotiator.contacts.jcard.reader import read_contact as read  # SHIM # noqa

__all__ = ["RESOURCES", "STRUCTURED", "read", "regular_properties"]  # SHIM
