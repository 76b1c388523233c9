# SHIM
from rdap_negotiator.contacts.formats import CARD_MEMBERS
from rdap_negotiator.contacts.formats import JCARD_FORMAT as JCARD_FORM
from rdap_negotiator.contacts.formats import ContactFormat as Form
from rdap_negotiator.contacts.formats import build_contact_format as form_named

__all__ = ["CARD_MEMBERS", "JCARD_FORM", "Form", "form_named"]
