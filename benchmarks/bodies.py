"""The answers that are measured. SERIAL is replaced on every request, in every jCard."""

import orjson

SERIAL = "<serial>"
ROOT = "https://rdap.example"
ROLES = ("registrant", "administrative", "technical", "abuse")
_DS = {"keyTag": 12345, "algorithm": 13, "digestType": 2, "digest": "4F2A9C7E" * 8}
ASK_FOR_A_CARD = 'application/rdap+json;exts_list="jscontact"'


def _link(rel, href, media_type="application/rdap+json"):
    return {"value": f"{ROOT}/domain/mill.example", "rel": rel, "href": href, "type": media_type}


def _events(*actions):
    return [{"eventAction": each, "eventDate": "2024-05-06T07:08:09Z"} for each in actions]


def _entity(number, role):
    if number % 2:
        address = ["adr", {"label": "2 Dam Road\nOakby\n0150\nZedland"}, "text", [""] * 7]
    else:
        address = ["adr", {}, "text", ["", "", "2 Dam Road", "Oakby", "North", "0150", "ZZ"]]
    properties = [
        ["version", {}, "text", "4.0"],
        ["fn", {}, "text", f"Contact {SERIAL}"],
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
        "events": _events("registration", "last changed"),
        "links": [_link("self", f"{ROOT}/entity/MILL-{number}")],
    }


def _nameserver(number):
    return {
        "objectClassName": "nameserver",
        "ldhName": f"ns{number}.mill.example",
        "ipAddresses": {"v4": [f"192.0.2.{number}"], "v6": [f"2001:db8::{number}"]},
        "status": ["active", "associated"],
        "events": _events("registration", "last changed"),
        "links": [_link("self", f"{ROOT}/nameserver/ns{number}.mill.example")],
    }


def _notice(title):
    words = "This data is provided to help you learn about a registration, and for no other use."
    links = [_link("related", f"{ROOT}/{title.lower()}.html", "text/html")]
    return {"title": title, "description": [words] * 2, "links": links}


def domain(name="mill.example"):
    """About 6 KB, with 4 jCards."""
    return {
        "rdapConformance": ["rdap_level_0", "redacted"],
        "objectClassName": "domain",
        "handle": "D-1",
        "ldhName": name,
        "status": ["client transfer prohibited", "server delete prohibited"],
        "events": _events("registration", "expiration", "last changed"),
        "secureDNS": {"delegationSigned": True, "dsData": [_DS]},
        "nameservers": [_nameserver(1), _nameserver(2)],
        "entities": [_entity(number, role) for number, role in enumerate(ROLES)],
        "links": [
            _link("self", f"{ROOT}/domain/mill.example"),
            _link("related", "https://registrar.example/domain/mill.example"),
        ],
        "notices": [_notice(title) for title in ("Terms", "Status", "Complaints")],
    }


def redacted_domain():
    """With 12 entries, half of which need the card to be looked at."""
    fields = [
        ("postPath", "[?(@[0]=='fn')][3]", "partialValue"),
        ("postPath", "[?(@[0]=='adr')][3][:3]", "emptyValue"),
        ("prePath", "[?(@[1].type=='fax')]", "removal"),
        ("prePath", "[?(@[0]=='url')]", "removal"),
    ]
    entries = [
        {
            "name": {"type": f"{role} field"},
            key: f"$.entities[?(@.roles[0]=='{role}')].vcardArray[1]{tail}",
            "pathLang": "jsonpath",
            "method": method,
            "reason": {"description": "Server policy"},
        }
        for role in ROLES[:3]
        for key, tail, method in fields
    ]
    return domain() | {"redacted": entries}


def encoded(document, serial=0):
    return orjson.dumps(document).replace(SERIAL.encode(), b"%08x" % serial)


def search(size):
    result = domain()
    del result["rdapConformance"], result["notices"]
    results = b",".join(encoded(result, n) for n in range(size // len(encoded(result))))
    return b'{"rdapConformance":["rdap_level_0"],"domainSearchResults":[%s]}' % results
