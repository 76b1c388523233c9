# SHIM
from rdap_negotiator.core.body import TOLERATED_DEFECTS as LENIENCIES
from rdap_negotiator.core.body import decode_body as read
from rdap_negotiator.core.body import decode_json_text as text_of

__all__ = ["LENIENCIES", "read", "text_of"]
