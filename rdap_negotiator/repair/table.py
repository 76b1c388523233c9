"""The table of repairs. The manual, `repair.skip`, the metrics and `check` all use its names.

To add a repair, write a function that takes a `Node` and edits it through `node.change`. Give it a
row here, a row in docs/repairs.md and a test. `fast_path.py` lets objects of the usual shape skip
the repairs, so it must reject every shape that the new repair changes.
"""

from collections.abc import Callable
from typing import NamedTuple

from rdap_negotiator.repair import jcards, links, members, notices, placeholders, values
from rdap_negotiator.repair.nodes import Node
from rdap_negotiator.repair.structure import (
    DETAIL,
    EVENT,
    EXTENSION_OBJECT,
    LINK,
    MESSAGE,
    NOTICE,
    OBJECT,
    REGISTERED_SPELLINGS,
    SCALAR_TYPES,
)

RepairFunction = Callable[[Node], bool]  # It returns whether it changed anything.

# Two more steps for an OBJECT, after its own members and its children (see `repairer.py`).
CONTACT_STEP = "contact"
FINAL_STEP = "final"

# The names that other modules refer to.
ADDRESS_LAYOUT = "address_layout"
CIDR0 = "cidr0"
COUNTRY_SYNONYM = "country_name"
DATE_WITHOUT_TIME = "date_without_time"
EMPTY_ADDRESS = "empty_address"
ERROR_BODY = "error_body"
MEDIA_TYPE = "media_type"
MISSING_FN = "missing_fn"
PLACEHOLDER = "placeholder"
TEL_FORMAT = "tel_format"
UNREGISTERED_VALUE = "unregistered_value"

_TOP_LEVEL_KINDS = (OBJECT, MESSAGE, EXTENSION_OBJECT)
_KINDS_WITH_ARRAYS = (*_TOP_LEVEL_KINDS, EVENT, NOTICE, DETAIL)
_ALL_KINDS = (*_KINDS_WITH_ARRAYS, LINK)


class Repair(NamedTuple):
    """One repair: its function, where it runs, and the defect that it fixes."""

    function: RepairFunction | None
    applies_to: tuple[str, ...]  # node kinds, CONTACT_STEP or FINAL_STEP
    description: str  # the defect, as `check` shows it to the operator
    reference: str  # the specification that the defect violates


# The repairs for a node run in this order, so each may rely on those above it.
REPAIRS = {
    "null_member": Repair(
        function=members.remove_nulls,
        applies_to=_ALL_KINDS,
        description="A member or an array item is null",
        reference="RFC 9083, 5",
    ),
    "single_value": Repair(
        function=members.wrap_single_values,
        applies_to=_KINDS_WITH_ARRAYS,
        description="A single value is sent where an array is required",
        reference="RFC 9083, 5",
    ),
    "member_type": Repair(
        function=members.fix_scalar_types,
        applies_to=tuple(SCALAR_TYPES),
        description="A number, boolean or string is sent as another JSON type",
        reference="RFC 9083, 5",
    ),
    "nameserver_string": Repair(
        function=members.expand_nameserver_strings,
        applies_to=(OBJECT,),
        description="A nameserver is a string instead of an object",
        reference="RFC 9083, 5.3",
    ),
    "object_class": Repair(
        function=members.add_object_class,
        applies_to=(OBJECT,),
        description="An object has no objectClassName",
        reference="RFC 9083, 4.9",
    ),
    "note_description": Repair(
        function=members.add_notice_description,
        applies_to=(NOTICE,),
        description="A notice or remark has no description",
        reference="RFC 9083, 4.3",
    ),
    "registered_case": Repair(
        function=values.fix_registered_case,
        applies_to=tuple(REGISTERED_SPELLINGS),
        description="A status, role or other registered value is in the wrong letter case",
        reference="RFC 9083, 10.2",
    ),
    "registered_spelling": Repair(
        function=values.fix_registered_spelling,
        applies_to=tuple(REGISTERED_SPELLINGS),
        description="A status or other registered value has EPP's spelling, or other separators",
        reference="RFC 8056, 2",
    ),
    UNREGISTERED_VALUE: Repair(
        function=values.replace_synonyms,
        applies_to=tuple(REGISTERED_SPELLINGS),
        description="A role, status, event action or type is not registered with IANA",
        reference="RFC 9083, 10.2",
    ),
    "date_format": Repair(
        function=values.fix_date_format,
        applies_to=(EVENT,),
        description="An event date is not in RFC 3339 format",
        reference="RFC 9083, 3",
    ),
    DATE_WITHOUT_TIME: Repair(
        function=values.add_time_of_day,
        applies_to=(EVENT,),
        description="An event date has no time of day",
        reference="RFC 9083, 3",
    ),
    "error_code": Repair(
        function=members.fix_error_code,
        applies_to=(MESSAGE,),
        description="An error's errorCode is missing or is a string",
        reference="RFC 9083, 6",
    ),
    "conformance": Repair(
        function=members.add_missing_conformance,
        applies_to=_TOP_LEVEL_KINDS,
        description="A required identifier is missing from rdapConformance",
        reference="RFC 9083, 4.1",
    ),
    "below_the_top": Repair(
        function=notices.move_to_top_level,
        applies_to=(FINAL_STEP,),
        description="A nested object has notices or rdapConformance, which belong at the top level",
        reference="RFC 9083, 4",
    ),
    "address_length": Repair(
        function=values.strip_prefix_lengths,
        applies_to=(OBJECT,),
        description="A network's startAddress or endAddress ends in /32 or /128",
        reference="RFC 9083, 5.4",
    ),
    CIDR0: Repair(
        function=values.add_cidrs,
        applies_to=(OBJECT,),
        description="An IP network has no cidr0_cidrs",
        reference="The cidr0 extension",
    ),
    "self_link": Repair(
        function=links.add_self_link,
        applies_to=(OBJECT,),
        description="The object that was looked up has no self link",
        reference="RFC 9083, 5",
    ),
    "link_relation": Repair(
        function=links.add_link_relation,
        applies_to=(LINK,),
        description="A link has no rel member",
        reference="RFC 9083, 4.2",
    ),
    "link_value": Repair(
        function=links.add_link_value,
        applies_to=(LINK,),
        description="A link has no value member",
        reference="RFC 9083, 4.2",
    ),
    "self_link_type": Repair(
        function=links.add_self_link_type,
        applies_to=(LINK,),
        description="An object's self link has no media type",
        reference="RFC 9083, 5",
    ),
    "jcard_form": Repair(
        function=jcards.normalize_jcard,
        applies_to=(CONTACT_STEP,),
        description="A jCard is malformed",
        reference="RFC 7095, 3",
    ),
    EMPTY_ADDRESS: Repair(
        function=jcards.fix_empty_addresses,
        applies_to=(CONTACT_STEP,),
        description="An empty jCard address (adr) is not an array of seven components",
        reference="RFC 6350, 6.3.1",
    ),
    ADDRESS_LAYOUT: Repair(
        function=jcards.apply_address_layouts,
        applies_to=(CONTACT_STEP,),
        description="A jCard address (adr) does not have the seven standard components",
        reference="RFC 6350, 6.3.1",
    ),
    COUNTRY_SYNONYM: Repair(
        function=jcards.replace_country_synonyms,
        applies_to=(CONTACT_STEP,),
        description="A jCard address (adr) has a country name that is listed in repair.synonyms",
        reference="RFC 6350, 6.3.1",
    ),
    TEL_FORMAT: Repair(
        function=jcards.fix_tel_uris,
        applies_to=(CONTACT_STEP,),
        description="An international telephone number of the type uri is not written as a URI",
        reference="RFC 3966, 3",
    ),
    MISSING_FN: Repair(
        function=jcards.add_missing_fn,
        applies_to=(CONTACT_STEP,),
        description="A jCard has no formatted name (fn)",
        reference="RFC 6350, 6.2.1",
    ),
    PLACEHOLDER: Repair(
        function=placeholders.remove_placeholders,
        applies_to=(CONTACT_STEP,),
        description="Placeholder text is sent instead of a redacted value",
        reference="RFC 9537, 3",
    ),
    # The last two change the HTTP response and not its JSON, so `core/` applies them itself.
    MEDIA_TYPE: Repair(
        function=None,
        applies_to=(),
        description="An RDAP response has a Content-Type other than application/rdap+json",
        reference="RFC 7480, 4.2",
    ),
    ERROR_BODY: Repair(
        function=None,
        applies_to=(),
        description="An error response is HTML or empty instead of RDAP JSON",
        reference="RFC 9083, 6",
    ),
}
