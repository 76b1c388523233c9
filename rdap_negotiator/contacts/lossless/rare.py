# SHIM
from rdap_negotiator.contacts.jscontact.lossless_properties import (
    LOSSLESS_SCALAR_PROPERTIES as MEMBERS,
)

__all__ = ["MEMBERS"]
