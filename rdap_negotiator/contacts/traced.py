# SHIM
from rdap_negotiator.contacts.tracked_str import TrackedStr as Traced
from rdap_negotiator.contacts.tracked_str import track_text as marked

__all__ = ["Traced", "marked"]
