# SHIM
from rdap_negotiator.middleware.history import open_history as open_history

__all__ = ["open_history"]
