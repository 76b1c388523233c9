# SHIM
from rdap_negotiator.check.backend_defects import FRED_LAYOUT as FRED_LAYOUT
from rdap_negotiator.check.backend_defects import count_unstructured_addresses as unstructured
from rdap_negotiator.check.backend_defects import detect_address_layout as known_layout
from rdap_negotiator.check.backend_defects import format_address_layouts as setting

__all__ = ["FRED_LAYOUT", "known_layout", "setting", "unstructured"]
