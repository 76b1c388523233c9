# SHIM
from rdap_negotiator.server.runtime import Runtime as Service
from rdap_negotiator.server.runtime import read_settings
from rdap_negotiator.server.runtime import require_free_address as check_free

__all__ = ["Service", "check_free", "read_settings"]
