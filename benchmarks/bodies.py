"""One domain, and searches made of it, for the cases that do not need traffic.py's mix.

Every jCard contains SERIAL_PLACEHOLDER, which is replaced by a new value on every request, so that
no two bodies are equal.
"""

import itertools

import orjson

SERIAL_PLACEHOLDER = "<serial>"
BASE_URL = "https://rdap.example"
RDAP_MEDIA_TYPE = "application/rdap+json"
ACCEPT_JSCONTACT = f'{RDAP_MEDIA_TYPE};exts_list="jscontact"'

_search_serials = itertools.count()

_ROLES = ("registrant", "administrative", "technical", "abuse")
_DS_RECORD = {"keyTag": 12345, "algorithm": 13, "digestType": 2, "digest": "4F2A9C7E" * 8}


def _build_link(rel, href, media_type=RDAP_MEDIA_TYPE):
    return {
        "value": f"{BASE_URL}/domain/mill.example",
        "rel": rel,
        "href": href,
        "type": media_type,
    }


def _build_events(*actions):
    return [{"eventAction": action, "eventDate": "2024-05-06T07:08:09Z"} for action in actions]


def _build_entity(number, role):
    if number % 2:
        address = ["adr", {"label": "2 Dam Road\nOakby\n0150\nZedland"}, "text", [""] * 7]
    else:
        address = ["adr", {}, "text", ["", "", "2 Dam Road", "Oakby", "North", "0150", "ZZ"]]
    properties = [
        ["version", {}, "text", "4.0"],
        ["fn", {}, "text", f"Contact {SERIAL_PLACEHOLDER}"],
        ["kind", {}, "text", "org"],
        ["org", {}, "text", "Example Mill"],
        address,
        ["tel", {"type": ["work", "voice"]}, "uri", f"tel:+1-202-555-010{number}"],
        ["email", {}, "text", f"{role}@mill.example"],
    ]
    return {
        "objectClassName": "entity",
        "handle": f"MILL-{number}",
        "roles": [role],
        "status": ["active"],
        "remarks": [{"title": "Privacy", "description": ["Some of this data may be withheld."]}],
        "vcardArray": ["vcard", properties],
        "events": _build_events("registration", "last changed"),
        "links": [_build_link("self", f"{BASE_URL}/entity/MILL-{number}")],
    }


def _build_nameserver(number):
    return {
        "objectClassName": "nameserver",
        "ldhName": f"ns{number}.mill.example",
        "ipAddresses": {"v4": [f"192.0.2.{number}"], "v6": [f"2001:db8::{number}"]},
        "status": ["active", "associated"],
        "events": _build_events("registration", "last changed"),
        "links": [_build_link("self", f"{BASE_URL}/nameserver/ns{number}.mill.example")],
    }


def _build_notice(title):
    line = "This data is provided to help you learn about a registration, and for no other use."
    links = [_build_link("related", f"{BASE_URL}/{title.lower()}.html", "text/html")]
    return {"title": title, "description": [line] * 2, "links": links}


def build_domain(name="mill.example"):
    """Build a domain of about 6 KB, with four jCards."""
    return {
        "rdapConformance": ["rdap_level_0", "redacted"],
        "objectClassName": "domain",
        "handle": "D-1",
        "ldhName": name,
        "status": ["client transfer prohibited", "server delete prohibited"],
        "events": _build_events("registration", "expiration", "last changed"),
        "secureDNS": {"delegationSigned": True, "dsData": [_DS_RECORD]},
        "nameservers": [_build_nameserver(1), _build_nameserver(2)],
        "entities": [_build_entity(number, role) for number, role in enumerate(_ROLES)],
        "links": [
            _build_link("self", f"{BASE_URL}/domain/mill.example"),
            _build_link("related", "https://registrar.example/domain/mill.example"),
        ],
        "notices": [_build_notice(title) for title in ("Terms", "Status", "Complaints")],
    }


def build_redacted_domain():
    """Build the domain with 12 `redacted` entries, half of which depend on the jCard's values."""
    fields = [
        ("postPath", "[?(@[0]=='fn')][3]", "partialValue"),
        ("postPath", "[?(@[0]=='adr')][3][:3]", "emptyValue"),
        ("prePath", "[?(@[1].type=='fax')]", "removal"),
        ("prePath", "[?(@[0]=='url')]", "removal"),
    ]
    entries = [
        {
            "name": {"type": f"{role} field"},
            path_member: f"$.entities[?(@.roles[0]=='{role}')].vcardArray[1]{field}",
            "pathLang": "jsonpath",
            "method": method,
            "reason": {"description": "Server policy"},
        }
        for role in _ROLES[:3]
        for path_member, field, method in fields
    ]
    return build_domain() | {"redacted": entries}


def serialize(document, serial=0):
    """Serialize a document, with this serial number in place of the placeholder."""
    return orjson.dumps(document).replace(SERIAL_PLACEHOLDER.encode(), b"%08x" % serial)


def build_search_body(size):
    """Build the body of a domain search, of about `size` bytes. No contact is in two of them."""
    result = build_domain()
    del result["rdapConformance"], result["notices"]
    count = size // len(serialize(result))
    results = b",".join(serialize(result, next(_search_serials)) for _ in range(count))
    return b'{"rdapConformance":["rdap_level_0"],"domainSearchResults":[%s]}' % results
