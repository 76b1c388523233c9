# SHIM
from rdap_negotiator.server.granian import run_granian as run

__all__ = ["run"]
