# SHIM
from rdap_negotiator.contacts.jscontact.lossless_properties import LOSSLESS_MAP_PROPERTIES as MAPS

__all__ = ["MAPS"]
