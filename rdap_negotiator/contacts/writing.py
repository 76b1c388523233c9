# SHIM
from rdap_negotiator.contacts.jscontact.members import PHONE_TYPES as FEATURES
from rdap_negotiator.contacts.jscontact.members import REPEATED_NAME_POSITIONS as REPEATED_IN
from rdap_negotiator.contacts.jscontact.members import choose_phone_key as phone_key

__all__ = ["FEATURES", "REPEATED_IN", "phone_key"]
