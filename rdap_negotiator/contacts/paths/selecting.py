# SHIM
from rdap_negotiator.jsonpath.evaluator import select_values as select

__all__ = ["select"]
