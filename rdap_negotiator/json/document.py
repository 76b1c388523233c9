# SHIM
from rdap_negotiator.rdap.objects import add_notice as add_notice
from rdap_negotiator.rdap.objects import as_object_list as object_list
from rdap_negotiator.rdap.objects import find_primary_objects as subjects
from rdap_negotiator.rdap.objects import is_search_results_member as is_search_member
from rdap_negotiator.rdap.objects import looks_like_rdap as looks_like_rdap
from rdap_negotiator.rdap.objects import replace_member as replace_member
from rdap_negotiator.rdap.objects import walk_objects as objects

__all__ = [
    "add_notice",
    "is_search_member",
    "looks_like_rdap",
    "object_list",
    "objects",
    "replace_member",
    "subjects",
]
