# SHIM
from rdap_negotiator.settings.loader import require_database_extra as require_for_database
from rdap_negotiator.settings.loader import require_extra as require
from rdap_negotiator.settings.loader import require_extras_for_settings as require_for

__all__ = ["require", "require_for", "require_for_database"]
