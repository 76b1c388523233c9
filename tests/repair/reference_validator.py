"""A validator written from RFC 9083 and RFC 7095. It shares no code with the product."""

import ipaddress
import re

LOOKUPS = ("domain", "nameserver", "entity", "ip", "autnum")
CHILD_OBJECTS = ["entities", "nameservers", "network", "networks", "autnums"]
CHILD_OBJECTS += [f"{lookup}SearchResults" for lookup in LOOKUPS]
NESTED_MEMBERS = ("links", "events", "remarks", "notices", "secureDNS", "dsData", "ipAddresses")
ARRAYS = {*CHILD_OBJECTS, "links", "events", "remarks", "notices", "status", "roles", "description"}
ARRAYS = ARRAYS - {"network"} | {"rdapConformance", "publicIds", "dsData", "keyData", "v4", "v6"}
DATE = r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)"

# The response does not contain what is needed to fix these, so the operator has to configure it.
DEFECTS_THAT_NEED_A_SETTING = {"no rel", "date without a zone", "adr of another length"}


def find_defects(response, kind):
    """Return a short name for each kind of defect in the response to a kind of query."""
    defects = set(_validate_object(response, needs_class=kind in LOOKUPS, is_top_level=True))
    if "rdap_level_0" not in response.get("rdapConformance", ()):
        defects.add("no rdap_level_0")
    is_named = response.keys() & {"ldhName", "handle", "startAddress", "startAutnum"}
    if kind in LOOKUPS and is_named and not _list_self_links(response):
        defects.add("no self link")
    for record in response.get("records", ()):
        defects.update(_validate_object(record["content"], is_top_level=True))
    return defects


def count_networks_without_cidrs(node):
    """Count the networks, outside extension members, whose `cidr0_cidrs` is missing or wrong."""
    if isinstance(node, list):
        return sum(map(count_networks_without_cidrs, node))
    if not isinstance(node, dict):
        return 0
    count = count_networks_without_cidrs([node[name] for name in node if "_" not in name])
    return count + 1 if "startAddress" in node and not _has_exact_cidrs(node) else count


def _has_exact_cidrs(network):
    prefixes = [
        ipaddress.ip_network((cidr.get("v4prefix") or cidr["v6prefix"], cidr["length"]))
        for cidr in network.get("cidr0_cidrs", ())
    ]
    if not prefixes:
        return False
    first = int(ipaddress.ip_address(network["startAddress"]))
    last = int(ipaddress.ip_address(network["endAddress"]))
    covered = sum(prefix.num_addresses for prefix in prefixes)
    return (int(prefixes[0][0]), int(prefixes[-1][-1]), covered) == (first, last, last - first + 1)


def _as_list(value):
    if value is None:
        return []
    return value if isinstance(value, list) else [value]


def _list_self_links(node):
    return [link for link in _as_list(node.get("links")) if link.get("rel") == "self"]


def _validate_object(node, *, needs_class=True, is_top_level=False):
    if not isinstance(node, dict):
        yield "a string for an object"
        return
    if needs_class and "objectClassName" not in node:
        yield "no objectClassName"
    if not is_top_level and node.keys() & {"rdapConformance", "notices"}:
        yield "below the top level"
    if needs_class and not all(link.get("type") for link in _list_self_links(node)):
        yield "self link without a type"
    if any("/" in node.get(member, "") for member in ("startAddress", "endAddress")):
        yield "address with a length"
    if not isinstance(node.get("errorCode", 0), int):
        yield "errorCode is not a number"
    registered_values = _as_list(node.get("roles")) + _as_list(node.get("status"))
    if any(value != value.lower() for value in registered_values):
        yield "upper case"
    if "vcardArray" in node:
        yield from _validate_jcard(node["vcardArray"])
    yield from _validate_members(node, parent_member=None)
    for member in CHILD_OBJECTS:
        for child in _as_list(node.get(member)):
            yield from _validate_object(child)


def _validate_members(node, parent_member):
    for name, value in node.items():
        if value is None:
            yield "null"
        elif name in ARRAYS and not isinstance(value, list):
            yield "no array"
        if name in NESTED_MEMBERS:
            for child in _as_list(value):
                yield from _validate_members(child, parent_member=name)
    if parent_member == "links":
        yield from (f"no {member}" for member in ("value", "rel") if not node.get(member))
    if parent_member in ("remarks", "notices") and "description" not in node:
        yield "no description"
    if parent_member == "events" and not re.fullmatch(DATE, date := node["eventDate"]):
        yield "date without a zone" if re.fullmatch(DATE, date + "Z") else "bad date"


def _validate_jcard(jcard):
    match jcard:
        case ["vcard", [["version", {}, "text", "4.0"], *properties]]:
            pass
        case _:
            yield "malformed jCard"
            return
    if "fn" not in [prop[0] for prop in properties]:
        yield "no fn"
    for prop in properties:
        match prop:
            case [str(name), dict(parameters), str(), value, *_] if name.islower():
                if not all(key.islower() and parameter for key, parameter in parameters.items()):
                    yield "malformed jCard"
                if name == "adr" and value is None:
                    yield "null adr"
                elif name == "adr" and len(value) != 7:
                    yield "adr of another length"
            case _:
                yield "malformed jCard"
