# SHIM
from rdap_negotiator.check.backend_defects import build_diagnostic_repairer as examiner
from rdap_negotiator.check.backend_defects import count_defects as tally
from rdap_negotiator.check.backend_defects import find_backend_defects as faults_in
from rdap_negotiator.check.backend_defects import list_placeholders as placeholders_in
from rdap_negotiator.check.init_config import render_repair_section as repair_section
from rdap_negotiator.check.init_config import render_suggested_settings as suggested_lines

__all__ = ["examiner", "faults_in", "placeholders_in", "repair_section", "suggested_lines", "tally"]
