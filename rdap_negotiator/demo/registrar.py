"""An invented registrar's server, written to ICANN's 2019 profile, for `demo --gtld`.

To run it on its own: gunicorn rdap_negotiator.demo.registrar:app
"""

from collections.abc import Iterable
from typing import Any
from wsgiref.types import StartResponse, WSGIEnvironment

from rdap_negotiator.demo.data import build_entity
from rdap_negotiator.gtld.notices import OBSOLETE_IDENTIFIERS
from rdap_negotiator.json import exact
from rdap_negotiator.json.exact import JsonObject

_PLACEHOLDER = "REDACTED FOR PRIVACY"
_WEB_SITE = "https://registrar.example"

INSTRUCTIONS = """\
A registrar's server from 2019 runs at {legacy_url}, and the proxy in front of it at {proxy_url}.

Before, a domain has obsolete identifiers, old notices, EPP statuses and placeholder text:
  curl -i {legacy_url}/domain/mill.example
After, it has the 2024 identifiers and notices, a link to the registrar, a country code,
a contact form in place of the email address, and a `redacted` entry for each withheld field:
  curl -i {proxy_url}/domain/mill.example
The server has no help, and its errors are HTML. The proxy sends both as RDAP:
  curl -i {legacy_url}/help
  curl -i {proxy_url}/help
  curl -i {proxy_url}/domain/missing.example

A real service also needs https, and a run of ICANN's conformance tool. See docs/gtld.md.

Press Ctrl-C to stop."""

_ABUSE_CONTACT = build_entity(
    "ABUSE-1",
    "abuse",
    ["fn", {}, "text", "Abuse Desk"],
    ["tel", {"type": "VOICE"}, "uri", "tel:+1.2025550199"],
    ["email", {}, "text", "abuse@registrar.example"],
)
_REGISTRAR = build_entity("9995", "registrar", ["fn", {}, "text", "Example Registrar"]) | {
    "publicIds": [{"identifier": "9995"}],
    "entities": [_ABUSE_CONTACT],
}
_REGISTRANT = build_entity(
    _PLACEHOLDER,
    "registrant",
    ["fn", {}, "text", _PLACEHOLDER],
    ["org", {}, "text", "Example Mill"],
    ["adr", {}, "text", ["", "", _PLACEHOLDER, _PLACEHOLDER, "Viken", _PLACEHOLDER, "Norway"]],
    ["email", {}, "text", _PLACEHOLDER],
)

DOMAIN: JsonObject = {
    "rdapConformance": ["rdap_level_0", *OBSOLETE_IDENTIFIERS],
    "objectClassName": "domain",
    "handle": "D1-EXAMPLE",
    "ldhName": "mill.example",
    "status": ["clientTransferProhibited"],
    "events": [
        {"eventAction": "registration", "eventDate": "2011-04-05T09:30:00Z"},
        {"eventAction": "registrar expiration", "eventDate": "2031-04-05T09:30:00Z"},
        {"eventAction": "last update of RDAP database", "eventDate": "2026-01-01T00:00:00Z"},
    ],
    "secureDNS": {"delegationSigned": False},
    "nameservers": [{"objectClassName": "nameserver", "ldhName": "ns1.mill.example"}],
    "entities": [_REGISTRAR, _REGISTRANT],
    "notices": [
        {
            "title": "Terms of Use",
            "description": ["Use this data only for lawful purposes."],
            "links": [{"href": f"{_WEB_SITE}/terms", "type": "text/html"}],
        },
        {
            "title": "Status Codes",
            "description": [
                "For more information on domain status codes, please visit https://icann.org/epp"
            ],
            "links": [{"href": "https://icann.org/epp", "type": "text/html"}],
        },
        {
            "title": "RDDS Inaccuracy Complaint Form",
            "description": [
                "URL of the ICANN RDDS Inaccuracy Complaint Form: https://www.icann.org/wicf/"
            ],
            "links": [{"href": "https://www.icann.org/wicf/", "type": "text/html"}],
        },
    ],
}


def app(environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
    """Serve one domain as plain JSON, and an HTML error for any other path."""
    if environ["PATH_INFO"] == "/domain/mill.example":
        status, media_type, body = "200 OK", "application/json", exact.dumps(DOMAIN)
    else:
        status, media_type, body = "404 Not Found", "text/html", b"<h1>Not Found</h1>"
    start_response(status, [("Content-Type", media_type), ("Content-Length", str(len(body)))])
    return [body]


def build_config(proxy_url: str) -> dict[str, Any]:
    """Return the settings that apply the 2024 profile to this server, served at `proxy_url`."""
    return {
        "public_url": proxy_url,
        "normalize_names": True,
        "repair": {"enabled": True, "placeholders": [_PLACEHOLDER]},
        "gtld": {
            "role": "registrar",
            "terms_url": f"{_WEB_SITE}/terms",
            "help_url": f"{_WEB_SITE}/rdap-help",
            "registrar_url": f"{_WEB_SITE}/",
            "contact_url": _WEB_SITE + "/contact?domain={domain}",
            "redacted": ["Registrant Phone"],
        },
    }
