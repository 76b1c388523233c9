# SHIM
from rdap_negotiator.settings.builders import BUILT_IN_EXTENSIONS as BUILT_IN
from rdap_negotiator.settings.builders import build_registry as build_catalogue
from rdap_negotiator.settings.builders import build_repairer as build_repairer
from rdap_negotiator.settings.builders import build_transition as build_transition

__all__ = ["BUILT_IN", "build_catalogue", "build_repairer", "build_transition"]
