"""Seeded random responses. Every generated word is unique, so that a lost value is noticed."""

import copy
import itertools
import random
from decimal import Decimal

from tests.repair.support import BASE_URL, PLACEHOLDER, link, network, without
from tests.support.samples import every_node, text_property

ROLES = ["registrant", "technical", "abuse"]
JUNK = [None, "", [], {}, 7, Decimal("1e400"), True, "\ud800", [None], [[]], {"0": {}}, ["vcard"]]
ENTITY_PATHS = [
    "entities[0]",
    "entities[-1]",
    "entities[*]",
    "entities",
    "entities[0].entities[*]",
    ".entities[*]",
    *(f"entities[?(@.roles[0]=='{role}')]" for role in (*ROLES, "Registrant")),
    "entities[?(@.roles=='technical')]",
    f"entities[?(@.handle=='{PLACEHOLDER}')]",
]
FIELD_PATHS = [
    "handle",
    "port43",
    "links[0].type",
    "events[0].eventDate",
    "vcardArray[1][2]",
    "vcardArray[1][3][3]",
    "vcardArray[1][?(@[1].type=='voice')]",
    *(
        f"vcardArray[1][?(@[0]=='{name}')]{tail}"
        for name in ("fn", "email")
        for tail in ("", "[3]")
    ),
    *(f"vcardArray[1][?(@[0]=='adr')][3]{tail}" for tail in ("", "[:3]", "[3]", "[5]")),
]


class ResponseGenerator:
    """Generates responses. The rates are the probability of each defect and each placeholder."""

    def __init__(self, seed, *, defect_rate=0.0, placeholder_rate=0.0):
        self.random = random.Random(seed)
        self.defect_rate, self.placeholder_rate = defect_rate, placeholder_rate
        self.serials = itertools.count()

    def unique_word(self):
        return f"word{next(self.serials)}"

    def word_or_placeholder(self):
        if self.random.random() < self.placeholder_rate:
            return self.random.choice([PLACEHOLDER, PLACEHOLDER.title()])
        return self.unique_word()

    def maybe_defective(self, valid, *defective):
        return self.random.choice(defective) if self.random.random() < self.defect_rate else valid

    def some_of(self, build_item, max_count=2):
        items = [build_item() for _ in range(self.random.randint(1, max_count))]
        return self.maybe_defective(items, items, items[0], [*items, None])

    def link(self, rel="related"):
        valid = link(f"{BASE_URL}/{self.unique_word()}", rel)
        incomplete = [without(valid, member) for member in ("value", "type", "rel")]
        return self.maybe_defective(valid, *incomplete, valid | {"title": None})

    def notice(self):
        valid = {
            "title": self.unique_word(),
            "description": [self.unique_word()],
            "links": self.some_of(self.link),
        }
        return self.maybe_defective(
            valid, without(valid, "description"), valid | {"description": "words"}
        )

    def event(self):
        date = f"{2000 + next(self.serials)}-01-02T03:04:05"
        return {
            "eventAction": self.maybe_defective("registration", "Registration"),
            "eventDate": date + self.maybe_defective("Z", "+0100", "", " UTC"),
        }

    def property(self, name):
        parameters, value = {}, self.word_or_placeholder()
        if name == "adr":
            street = self.random.choice(
                [
                    self.word_or_placeholder(),
                    [self.word_or_placeholder(), self.word_or_placeholder()],
                ]
            )
            parts = [
                "",
                self.word_or_placeholder(),
                street,
                *(self.word_or_placeholder() for _ in range(4)),
            ]
            value = self.maybe_defective(
                parts, None, [*parts, self.word_or_placeholder()], parts[2:], [parts]
            )
            parameters = self.random.choice([{}, {"label": self.word_or_placeholder()}])
        elif name == "tel":
            parameters = {"type": self.random.choice(["voice", "fax", ["work", "voice"]])}
        valid = text_property(name, value, **parameters)
        upper_case = {key.upper(): parameter for key, parameter in parameters.items()}
        return self.maybe_defective(
            valid, [name.upper(), *valid[1:]], [name, upper_case or [], "text", value]
        )

    def jcard(self):
        names = self.random.choices(["fn", "org", "adr", "tel", "tel", "email", "title"], k=4)
        properties = [self.property(name) for name in self.maybe_defective(["fn"], []) + names]
        version = text_property("version", self.maybe_defective("4.0", 4.0))
        all_properties = [version, *properties]
        return self.maybe_defective(
            ["vcard", all_properties],
            all_properties,
            ["vcard", *all_properties],
            ["vcard", all_properties[::-1]],
        )

    def common_members(self, class_name):
        members = {
            "handle": self.word_or_placeholder(),
            "status": self.maybe_defective(["active"], "active", ["Active"]),
            "port43": self.maybe_defective(self.unique_word(), None),
            "links": self.maybe_defective([self.link("self")], [], self.link("self")),
            "events": self.some_of(self.event),
            "remarks": self.some_of(self.notice, max_count=1),
            "ext_data": {
                "links": {"href": self.unique_word()},
                "handle": PLACEHOLDER,
                "entities": [{}, None],
            },
            "ext_null": None,
        }
        return members | self.maybe_defective({"objectClassName": class_name}, {})

    def nested_members(self, class_name):
        misplaced = [
            {"notices": self.some_of(self.notice)},
            {"rdapConformance": [self.unique_word()]},
        ]
        return self.common_members(class_name) | self.maybe_defective({}, *misplaced)

    def entity(self, depth=1):
        roles = self.random.sample(ROLES, self.random.randint(1, 2))
        entity = self.nested_members("entity") | {"vcardArray": self.jcard()}
        entity["roles"] = self.maybe_defective(roles, roles[0], [role.title() for role in roles])
        if depth and self.random.random() < 0.3:
            entity["entities"] = self.some_of(lambda: self.entity(depth=0))
        return entity

    def nameserver(self):
        return self.maybe_defective(
            self.nested_members("nameserver") | {"ldhName": self.unique_word()},
            f"{self.unique_word()}.example",
        )

    def domain(self, base_members=None):
        key = {"keyTag": 1, "digest": self.unique_word()}
        domain = (base_members or self.nested_members("domain")) | {
            "ldhName": self.unique_word(),
            "entities": self.some_of(self.entity, max_count=3),
            "nameservers": self.some_of(self.nameserver),
            "secureDNS": {
                "zoneSigned": self.maybe_defective(True, None),
                "dsData": self.maybe_defective([key], key),
            },
        }
        return domain | self.maybe_defective(
            {}, {"network": network("192.0.2.0/32", "192.0.2.130")}
        )

    def lookup(self):
        top_level = {"rdapConformance": ["rdap_level_0"], "notices": self.some_of(self.notice)}
        return self.domain(top_level | self.common_members("domain"))

    def search(self):
        results = [self.domain() for _ in range(3)]
        top_level = self.maybe_defective({"rdapConformance": ["rdap_level_0"]}, {})
        return top_level | {"domainSearchResults": results}

    def redacted_entries(self, start="$"):
        """Return entries for `redacted` with random paths, of which some will be true."""
        kinds = [("prePath", "removal"), ("postPath", "emptyValue"), ("postPath", "partialValue")]
        return [
            {
                "name": {"description": self.unique_word()},
                "method": method,
                member: self.path(start),
            }
            for member, method in self.random.choices(kinds, k=4)
        ]

    def path(self, start):
        return f"{start}.{self.random.choice(ENTITY_PATHS)}.{self.random.choice(FIELD_PATHS)}"

    def corrupt(self, document, times=4):
        """Replace random values with junk, or wrap them in an array."""
        for _ in range(times):
            nodes = [
                node for node in every_node(document) if isinstance(node, dict | list) and node
            ]
            node = self.random.choice(nodes)
            key = self.random.choice(list(node) if isinstance(node, dict) else range(len(node)))
            node[key] = self.random.choice([*copy.deepcopy(JUNK), [node[key]]])
        return document
