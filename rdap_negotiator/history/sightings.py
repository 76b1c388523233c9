# SHIM
from rdap_negotiator.history.snapshots import build_snapshot as sighting_of

__all__ = ["sighting_of"]
