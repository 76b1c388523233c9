# SHIM
from rdap_negotiator.core.errors import build_error_response as our_error
from rdap_negotiator.core.errors import build_rdap_response as rdap_answer

__all__ = ["our_error", "rdap_answer"]
