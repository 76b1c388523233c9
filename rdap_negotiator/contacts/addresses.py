# SHIM
from rdap_negotiator.contacts.jcard.addresses import ADDRESS_PROPERTIES as ATTACHED
from rdap_negotiator.contacts.jcard.addresses import RFC_9554_PART_COUNT as RFC_9554_LENGTH
from rdap_negotiator.contacts.jcard.addresses import STANDARD_PART_COUNT as PLAIN_LENGTH
from rdap_negotiator.contacts.jcard.addresses import split_address_value as address_components
from rdap_negotiator.contacts.jcard.parser import COUNTRY_CODE_PROPERTY as COUNTRY_PROPERTY

__all__ = ["ATTACHED", "COUNTRY_PROPERTY", "PLAIN_LENGTH", "RFC_9554_LENGTH", "address_components"]
