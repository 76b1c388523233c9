"""The objects of the demo server. All names, numbers and addresses are invented or reserved."""

from typing import Any

from rdap_negotiator.json.exact import JsonObject


def build_entity(handle: str, role: str, *properties: list[Any]) -> JsonObject:
    jcard = ["vcard", [["version", {}, "text", "4.0"], *properties]]
    return {"objectClassName": "entity", "handle": handle, "roles": [role], "vcardArray": jcard}


MILL = build_entity(
    "MILL-1",
    "registrant",
    ["fn", {}, "text", "Example Mill"],
    ["email", {}, "text", "office@mill.example"],
)
HELPDESK = build_entity(
    "DESK-1",
    "technical",
    ["fn", {}, "text", "Example Helpdesk"],
    ["kind", {}, "text", "group"],
    ["title", {}, "text", "Network operations"],
    ["adr", {"label": "2 Dam Road\nOakby"}, "text", [""] * 7],
    ["tel", {"type": ["work", "voice"]}, "uri", "tel:+1-202-555-0100"],
    ["email", {}, "text", "desk@mill.example"],
)
ENTITIES = (MILL, HELPDESK)

NAMESERVER: JsonObject = {"objectClassName": "nameserver", "ldhName": "ns1.mill.example"}

DOMAIN: JsonObject = {
    "objectClassName": "domain",
    "handle": "D-1",
    "ldhName": "mill.example",
    "status": ["active"],
    "nameservers": [NAMESERVER],
    "entities": [MILL, HELPDESK],
    "redacted": [
        {
            "name": {"type": "Registrant Phone"},
            "prePath": "$.entities[?(@.roles[0]=='registrant')]"
            ".vcardArray[1][?(@[1].type=='voice')]",
            "method": "removal",
        }
    ],
}
# The first of the two records in the demo's history.
EARLIER_DOMAIN = DOMAIN | {"status": ["inactive"], "nameservers": []}

# This domain has defects that real servers have, to demonstrate the repairs.
DEFECTIVE_DOMAIN: JsonObject = {
    "objectClassName": "domain",
    "ldhName": "forge.example",
    "port43": None,
    "status": "Active",
    "nameservers": ["ns1.mill.example"],
    "events": [{"eventAction": "registration", "eventDate": "2011-04-05T09:30:00+0000"}],
    "entities": [
        {
            "roles": ["registrant"],
            "vcardArray": [
                "vcard",
                [
                    ["version", [], "text", "4.0"],
                    ["org", [], "text", "Example Forge"],
                    ["email", [], "text", "REDACTED FOR PRIVACY"],
                ],
            ],
        }
    ],
}

# By lookup path.
OBJECTS: dict[str, JsonObject] = {
    "/domain/mill.example": DOMAIN,
    "/domain/forge.example": DEFECTIVE_DOMAIN,
    "/entity/MILL-1": MILL,
    "/entity/DESK-1": HELPDESK,
    "/nameserver/ns1.mill.example": NAMESERVER,
    "/ip/192.0.2.0/24": {
        "objectClassName": "ip network",
        "handle": "NET-1",
        "startAddress": "192.0.2.0",
        "endAddress": "192.0.2.255",
        "ipVersion": "v4",
        "entities": [HELPDESK],
    },
    "/autnum/64496": {
        "objectClassName": "autnum",
        "handle": "AS64496",
        "startAutnum": 64496,
        "endAutnum": 64496,
        "entities": [HELPDESK],
    },
}
