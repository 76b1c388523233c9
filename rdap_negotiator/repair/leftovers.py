# SHIM
from rdap_negotiator.check.validator import UNREPAIRABLE_DEFECTS as LEFTOVERS
from rdap_negotiator.check.validator import find_remaining_defects as leftovers

__all__ = ["LEFTOVERS", "leftovers"]
