"""What the tests of redaction paths share."""

from rdap_negotiator.contacts.conversion import convert_response
from rdap_negotiator.contacts.formats import build_contact_format
from rdap_negotiator.json.exact import parse_nested
from tests.support.samples import domain, entity, text_property

REGISTRANT = "$.entities[?(@.roles[0]=='registrant')]"
PROPERTIES = REGISTRANT + ".vcardArray[1]"

SEARCH_MEMBER = "domainSearchResults"
# The full name of a result's first entity, without the path to the result.
NAME_IN_RESULT = ".entities[0].vcardArray[1][?(@[0]=='fn')][3]"


def convert_in_place(document, format_name="jscontact", *, lossless=False, layouts=(), report=None):
    """Run the contact conversion alone. Returns whether the document now uses the format."""
    contact_format = build_contact_format(
        format_name, is_lossless=lossless, address_layouts=layouts
    )
    uses_format = convert_response(document, contact_format, report=report)
    parse_nested(document)
    return uses_format


def build_emptied_entry(path):
    return {"postPath": path, "method": "emptyValue"}


def build_search_result(number, full_name="", **members):
    return domain(
        ldhName=f"d{number}", entities=[entity(text_property("fn", full_name))], **members
    )
