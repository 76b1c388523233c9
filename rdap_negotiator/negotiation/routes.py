# SHIM
from rdap_negotiator.rdap.routes import EXTENSION_KIND as EXTENSION_ROUTE
from rdap_negotiator.rdap.routes import EXTENSION_SEGMENT_PATTERN as PREFIXED
from rdap_negotiator.rdap.routes import HELP_KIND as HELP
from rdap_negotiator.rdap.routes import HISTORY_KIND as HISTORY_ROUTE
from rdap_negotiator.rdap.routes import LOOKUP_KINDS as LOOKUPS
from rdap_negotiator.rdap.routes import NON_RDAP_ROUTE as OTHER
from rdap_negotiator.rdap.routes import OTHER_KIND as OTHER_ROUTE
from rdap_negotiator.rdap.routes import QUERY_KINDS as KINDS
from rdap_negotiator.rdap.routes import SEARCH_KINDS as SEARCHES
from rdap_negotiator.rdap.routes import Route as Route
from rdap_negotiator.rdap.routes import Router as Router
from rdap_negotiator.rdap.routes import find_root_positions as roots_in
from rdap_negotiator.rdap.routes import split_path_leniently as names_in

__all__ = [
    "EXTENSION_ROUTE",
    "HELP",
    "HISTORY_ROUTE",
    "KINDS",
    "LOOKUPS",
    "OTHER",
    "OTHER_ROUTE",
    "PREFIXED",
    "SEARCHES",
    "Route",
    "Router",
    "names_in",
    "roots_in",
]
