# SHIM
from rdap_negotiator.jsonpath.syntax import WILDCARD as WILDCARD
from rdap_negotiator.jsonpath.syntax import Condition as Test
from rdap_negotiator.jsonpath.syntax import Filter as Filter
from rdap_negotiator.jsonpath.syntax import Segment as Segment
from rdap_negotiator.jsonpath.syntax import UnresolvablePathError as UnclearPathError
from rdap_negotiator.jsonpath.syntax import parse_query as parse

__all__ = ["WILDCARD", "Filter", "Segment", "Test", "UnclearPathError", "parse"]
