"""What the tests of redaction paths share."""

from rdap_negotiator.contacts.conversion import convert
from rdap_negotiator.contacts.forms import form_named
from tests.support.samples import domain, entity, text

REGISTRANT = "$.entities[?(@.roles[0]=='registrant')]"
PROPERTIES = REGISTRANT + ".vcardArray[1]"

SEARCH_MEMBER = "domainSearchResults"
# The full name of a result's first entity, without the path to the result.
NAME_IN_RESULT = ".entities[0].vcardArray[1][?(@[0]=='fn')][3]"


def convert_in_place(document, format_name="jscontact", *, lossless=False, layouts=(), report=None):
    """Run the contact conversion alone. Returns whether the document now uses the format."""
    return convert(document, form_named(format_name, lossless, layouts), report=report)


def build_emptied_entry(path):
    return {"postPath": path, "method": "emptyValue"}


def build_search_result(number, full_name="", **members):
    return domain(ldhName=f"d{number}", entities=[entity(text("fn", full_name))], **members)
