"""Repairs that turn a legacy server's responses into valid RDAP.

A repair never guesses, loses no value, changes no meaning, and is idempotent. Start at `table.py`,
which lists the repairs, and then read `repairer.py`, which applies them to a response.
"""

from rdap_negotiator.repair.members import build_error_document
from rdap_negotiator.repair.nodes import RepairContext
from rdap_negotiator.repair.repairer import Repairer
from rdap_negotiator.repair.table import ERROR_BODY, MEDIA_TYPE, REPAIRS

__all__ = [
    "ERROR_BODY",
    "MEDIA_TYPE",
    "REPAIRS",
    "RepairContext",
    "Repairer",
    "build_error_document",
]
