# SHIM
from rdap_negotiator.core.buffering import BodyBuffer as Intake

__all__ = ["Intake"]
