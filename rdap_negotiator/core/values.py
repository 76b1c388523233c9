# SHIM
from rdap_negotiator.core.context import AccessDecision as Clearance
from rdap_negotiator.core.context import BackendRequest as Asking
from rdap_negotiator.core.context import RequestContext as Question
from rdap_negotiator.core.context import Result as Outcome
from rdap_negotiator.core.context import Timing as Timing

__all__ = ["Asking", "Clearance", "Outcome", "Question", "Timing"]
