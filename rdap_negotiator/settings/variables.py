# SHIM
from rdap_negotiator.settings.loader import CONFIG_VARIABLE as CONFIG_VARIABLE
from rdap_negotiator.settings.loader import find_misspelled_variables as misspelled
from rdap_negotiator.settings.loader import read_environment_overrides as overrides_from

__all__ = ["CONFIG_VARIABLE", "misspelled", "overrides_from"]
