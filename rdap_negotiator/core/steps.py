# SHIM
from rdap_negotiator.core.body import estimate_decoded_size as most_decoded
from rdap_negotiator.core.errors import log_http_error as log_refusal
from rdap_negotiator.core.pipeline import Pipeline as Core

__all__ = ["Core", "log_refusal", "most_decoded"]
