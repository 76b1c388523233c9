# SHIM
from rdap_negotiator.contacts.jcard.parser import PROPERTY_ALIASES as ALIASES
from rdap_negotiator.contacts.jcard.parser import RawProperty as Framed
from rdap_negotiator.contacts.jcard.parser import parse_properties as properties_in

__all__ = ["ALIASES", "Framed", "properties_in"]
