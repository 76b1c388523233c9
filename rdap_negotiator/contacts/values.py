# SHIM
from rdap_negotiator.contacts.jcard.values import BLANK_TEXTS, read_parameters
from rdap_negotiator.contacts.jcard.values import NAME_PART_COUNT as NAME_LENGTH
from rdap_negotiator.contacts.jcard.values import NUMBER_TYPES as NUMBERS
from rdap_negotiator.contacts.jcard.values import extract_texts as texts
from rdap_negotiator.contacts.jcard.values import normalize_parameters as parameter_object
from rdap_negotiator.contacts.jcard.values import unwrap_structured_value as components

__all__ = [
    "BLANK_TEXTS",
    "NAME_LENGTH",
    "NUMBERS",
    "components",
    "parameter_object",
    "read_parameters",
    "texts",
]
