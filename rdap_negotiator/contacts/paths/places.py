# SHIM
from rdap_negotiator.contacts.redaction.card_paths import CardPath as Place
from rdap_negotiator.contacts.redaction.card_paths import locate_in_jscard as in_jscard
from rdap_negotiator.contacts.redaction.card_paths import locate_in_lossless as in_lossless
from rdap_negotiator.contacts.redaction.card_paths import locate_in_profile as in_profile

__all__ = ["Place", "in_jscard", "in_lossless", "in_profile"]
