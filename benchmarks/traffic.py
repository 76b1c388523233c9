"""The mix of lookups that the main benchmarks serve, and what changes in it on every request.

The lookups are invented, but their kinds, sizes and defects follow real servers' responses.
"""

import copy
import json
import re
from pathlib import Path

from benchmarks import bodies
from benchmarks.bodies import SERIAL_PLACEHOLDER

_VARIANTS = 5  # of each kind of lookup, each with its own registrar, abuse desk and region

# The contacts with these roles are shared by many objects, so their jCards repeat.
_SHARED_ROLES = ("registrar", "abuse")
_PERSONAL_PROPERTIES = ("fn", "org", "email", "e-mail", "contact-uri")
_WITHHELD = re.compile(r"^\W*$|redacted|privacy|withheld|not disclosed", re.IGNORECASE)

_REGISTRANT_FIELDS = [
    ("Name", "[?(@[0]=='fn')][3]", "emptyValue"),
    ("Street", "[?(@[0]=='adr')][3][:3]", "emptyValue"),
    ("City", "[?(@[0]=='adr')][3][3]", "emptyValue"),
    ("Postal Code", "[?(@[0]=='adr')][3][5]", "emptyValue"),
    ("Phone", "[?(@[1].type=='voice')]", "removal"),
    ("Fax", "[?(@[1].type=='fax')]", "removal"),
    ("Email", "[?(@[0]=='email')]", "removal"),
]


def build_lookups():
    """Build the mix: half gTLD domains, a quarter ccTLD domains, and a quarter from an RIR."""
    builders = (
        *(_build_registry_domain, _build_registry_domain),
        *(_build_registrar_domain, _build_masked_domain),
        *(_build_cctld_domain, _build_irregular_domain),
        *(_build_network, _build_autnum),
    )
    return [build(variant) for variant in range(_VARIANTS) for build in builders]


def load_lookups(directory):
    """Read the lookups among the JSON files in a directory."""
    documents = (json.loads(path.read_bytes()) for path in sorted(Path(directory).glob("*.json")))
    return [item for item in documents if type(item) is dict and "objectClassName" in item]


def add_placeholders(lookup, *, everywhere=False):
    """Return a copy with SERIAL_PLACEHOLDER in each value that differs between real lookups.

    Those are the handles, and the names and mailboxes that are not withheld, except in a registrar
    or an abuse desk. With `everywhere`, no jCard and no `redacted` entry repeats.
    """
    lookup = copy.deepcopy(lookup)
    lookup["handle"] = f"{SERIAL_PLACEHOLDER}-{lookup.get('handle', '')}"
    for entity in _iter_entities(lookup):
        is_shared = any(role in str(entity.get("roles")).lower() for role in _SHARED_ROLES)
        if everywhere or not is_shared:
            _add_placeholders_to_entity(entity, everywhere=everywhere)
    if everywhere:
        for entry in lookup.get("redacted", ()):
            entry["reason"] = {"description": f"Policy {SERIAL_PLACEHOLDER}"}
    return lookup


def _add_placeholders_to_entity(entity, *, everywhere):
    if "handle" in entity:
        entity["handle"] = f"{SERIAL_PLACEHOLDER}-{entity['handle']}"
    for item in _iter_arrays(entity["vcardArray"]):
        is_text = len(item) == 4 and type(item[3]) is str
        is_personal = is_text and str(item[0]).lower() in _PERSONAL_PROPERTIES
        if is_personal and item[3] and (everywhere or not _WITHHELD.search(item[3])):
            item[3] += SERIAL_PLACEHOLDER
    if everywhere and SERIAL_PLACEHOLDER not in str(entity["vcardArray"]):
        entity["vcardArray"][1].append(_text("title", SERIAL_PLACEHOLDER))


def _iter_entities(node):
    if type(node) is dict and "vcardArray" in node:
        yield node
    if type(node) in (dict, list):
        for child in node.values() if type(node) is dict else node:
            yield from _iter_entities(child)


def _iter_arrays(node):
    if type(node) is list:
        yield node
        for child in node:
            yield from _iter_arrays(child)


# Domains


def _build_registry_domain(variant):
    """Build a gTLD registry's domain, whose only contacts are the registrar and its abuse desk."""
    return _build_domain([_build_registrar(variant)])


def _build_registrar_domain(variant):
    """Build a gTLD registrar's domain, redacted as ICANN's profile prescribes."""
    registrant = _build_contact(
        "registrant",
        _text("fn", ""),
        _text("org", "Example Mill"),
        _text("adr", ["", "", "", "", f"Region {variant}", "", ""], cc="ZZ"),
        ["contact-uri", {}, "uri", "https://registrar.example/contact/mill"],
    )
    technical = _build_contact("technical", _text("fn", ""))
    redacted = [
        {"name": {"type": "Registry Domain ID"}, "prePath": "$.handle", "method": "removal"},
        *(_build_entry("registrant", *field) for field in _REGISTRANT_FIELDS),
        *(_build_entry("technical", *_REGISTRANT_FIELDS[index]) for index in (0, 4, 6)),
    ]
    return _build_domain([_build_registrar(variant), registrant, technical], redacted=redacted)


def _build_masked_domain(variant):
    """Build a gTLD domain with replaced values, and with an invalid path among its entries."""
    registrant = _build_contact(
        "registrant",
        _text("fn", "REDACTED FOR PRIVACY"),
        _text("adr", ["", "", "REDACTED", "REDACTED", f"Region {variant}", "REDACTED", "ZZ"]),
        _text("email", "mill@relay.example"),
    )
    fields = [
        *((name, path, "replacementValue") for name, path, _ in _REGISTRANT_FIELDS[:4]),
        ("Email", "[?(@[0]=='email')][3]", "replacementValue"),
        ("Phone", "[?(@[1].type='voice')]", "removal"),
    ]
    redacted = [_build_entry("registrant", *field) for field in fields]
    return _build_domain([_build_registrar(variant), registrant], redacted=redacted)


def _build_cctld_domain(variant):
    """Build a ccTLD's domain, which shows its contacts in full."""
    address = _text("adr", ["", "", "2 Dam Road", "Oakby", f"Region {variant}", "0150", "ZZ"])
    contacts = [_build_person(role, address) for role in ("registrant", "technical")]
    return _build_domain([*contacts, _build_registrar(variant)])


def _build_irregular_domain(variant):
    """Build a ccTLD's domain with eight-part addresses, two languages and misspelt jCards."""
    registrant = _build_person(
        "registrant",
        _text("adr", ["", "2 Dam Road", "Rear", "", "Oakby", "", "0150", "ZZ"], type=""),
        _text("org", "Example Mill", language="en"),
        _text("org", "Млин", language="uk"),
    )
    administrative = _build_contact(
        "administrative",
        _text("FN", "Bo Elm"),
        _text("e-mail", "bo@mill.example"),
        _text("ISO-3166-1-alpha-2", "ZZ"),
    )
    return _build_domain([registrant, administrative, _build_registrar(variant)])


def _build_domain(entities, **members):
    return bodies.build_domain() | {"entities": entities} | members


def _build_registrar(variant):
    registrar = _build_contact("registrar", _text("fn", f"Registrar {variant}, Inc."))
    return registrar | {
        "publicIds": [{"type": "IANA Registrar ID", "identifier": str(9000 + variant)}],
        "entities": [_build_abuse_desk(variant)],
    }


def _build_entry(role, name, path, method):
    return {
        "name": {"type": f"{role.title()} {name}"},
        "prePath" if method == "removal" else "postPath": (
            f"$.entities[?(@.roles[0]=='{role}')].vcardArray[1]{path}"
        ),
        "pathLang": "jsonpath",
        "method": method,
        "reason": {"description": "Server policy"},
    }


# Number resources


def _build_network(variant):
    members = {"startAddress": "192.0.2.0", "endAddress": "192.0.2.255", "ipVersion": "v4"}
    roles = ("registrant", "administrative", "technical")
    return _build_number_resource("ip network", variant, roles) | members


def _build_autnum(variant):
    members = {"startAutnum": 64500, "endAutnum": 64500}
    return _build_number_resource("autnum", variant, ("registrant", "technical")) | members


def _build_number_resource(class_name, variant, roles):
    domain = bodies.build_domain()
    address = _text("adr", [""] * 7, label="2 Dam Road\nOakby\n0150\nZedland")
    contacts = [_build_person(role, address, _text("kind", "individual")) for role in roles]
    return {
        "rdapConformance": ["rdap_level_0"],
        "objectClassName": class_name,
        "name": "MILL-NET",
        "entities": [
            contact | {"events": domain["events"], "links": domain["links"][:1]}
            for contact in (*contacts, _build_abuse_desk(variant))
        ],
        **{name: domain[name] for name in ("events", "links", "notices")},
    }


# Contacts


def _build_person(role, *properties):
    contact = _build_contact(
        role,
        _text("fn", f"Ann {role.title()}"),
        *properties,
        ["tel", {"type": ["work", "voice"]}, "uri", "tel:+1-202-555-0100"],
        _text("email", f"{role}@mill.example"),
    )
    return contact | {"handle": role.upper()}


def _build_abuse_desk(variant):
    return _build_contact(
        "abuse",
        _text("fn", "Abuse Desk"),
        ["tel", {"type": "voice"}, "uri", f"tel:+1-202-555-019{variant}"],
        _text("email", f"abuse@provider{variant}.example"),
    )


def _build_contact(role, *properties):
    jcard = ["vcard", [_text("version", "4.0"), *copy.deepcopy(properties)]]
    return {"objectClassName": "entity", "roles": [role], "vcardArray": jcard}


def _text(name, value, **parameters):
    return [name, parameters, "text", value]
