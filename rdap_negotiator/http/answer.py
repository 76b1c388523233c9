# SHIM
from rdap_negotiator.http.response import HeaderList as Headers
from rdap_negotiator.http.response import HTTPError as RefusalError
from rdap_negotiator.http.response import Response as Answer
from rdap_negotiator.http.response import bad_gateway as bad_gateway
from rdap_negotiator.http.response import bad_request as bad_request
from rdap_negotiator.http.response import format_status_line as status_line
from rdap_negotiator.http.response import gateway_timeout as timed_out
from rdap_negotiator.http.response import parse_content_length as length_in
from rdap_negotiator.http.response import response_too_large as too_large
from rdap_negotiator.http.response import service_unavailable as overloaded

__all__ = [
    "Answer",
    "Headers",
    "RefusalError",
    "bad_gateway",
    "bad_request",
    "length_in",
    "overloaded",
    "status_line",
    "timed_out",
    "too_large",
]
