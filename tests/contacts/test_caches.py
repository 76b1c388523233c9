"""The caches of cards, of translated `redacted` members and of parsed paths change no response."""

import json
import os
import random
import tracemalloc
from contextlib import ExitStack, contextmanager
from unittest import mock

import pytest

from rdap_negotiator.contacts import cards
from rdap_negotiator.contacts.redaction.cache import DEPENDENCY_CACHE, TRANSLATION_CACHE
from rdap_negotiator.contacts.redaction.entries import RedactionRewriter
from rdap_negotiator.jsonpath import fallback
from rdap_negotiator.jsonpath.budget import UNLIMITED_BUDGET
from rdap_negotiator.jsonpath.syntax import PATH_CACHES, UnresolvablePathError, cache_by_path
from tests.contacts.redaction.support import PROPERTIES, REGISTRANT, convert_in_place
from tests.support.apps import StaticBackend, client
from tests.support.samples import domain, entity, every_node, text_property

SEQUENCE_COUNT = int(os.environ.get("EXAMPLES", 60))

STREETS_FIRST = ["street", "street", "street", "locality", "region", "postcode", "country"]
CONFIGS = [
    {},
    {"contacts": {"lossless": True}},
    {"contacts": {"address_layouts": [STREETS_FIRST]}},
    {"repair": {"enabled": True, "placeholders": ["REDACTED"]}},
    {"extensions": {"acme": {"visible": lambda request: request.headers.get("X-User") == "staff"}}},
]
USERS = ["staff", "guest"]

SLOT = "<text>"  # Each response of a sequence has texts of its own in these places.
TEXTS = ["Ann", "Bo", "Oakby", "a@x.example", "https://x.example", "ZZ", "Åsa", "REDACTED"]
ODD_TEXTS = ["", " ", "tel:", "text", "{}", "\\n", "a;b;c;d;e;f;g", "x" * 1000, 7, None]
PROPERTY_TEMPLATES = [
    *(text_property(name, SLOT) for name in ("fn", "org", "email", "url", "contact-uri", "kind")),
    *(text_property("tel", SLOT, type=name) for name in ("voice", "cell", "fax")),
    text_property("email", SLOT, type="abuse"),
    text_property("fn", SLOT, language="uk"),
    text_property("n", [SLOT, SLOT]),
    text_property("org", [SLOT, SLOT]),
    text_property("adr", [SLOT] * 7),
    text_property("adr", ["", SLOT, "", SLOT, "", "", ""], label=SLOT, cc=SLOT),
    text_property("adr", ["", "", [SLOT, SLOT], SLOT, None, SLOT, "ZZ"]),
    text_property("x-acme-score", SLOT),
]
ENTITY_PATHS = [REGISTRANT, "$.entities[0]", "$.entities[*]", "$.entities[?@.handle=='Ann']"]
ENTITY_PATHS += ["$", "$.", "$.nameservers[*].entities[0]", "$.entities[?$.status[1]=='locked']"]
FILTERS = ["@[1].type=='voice'", "@[3]=='Ann'", "@[3][3]=='Bo'", "length(@[3])>2", "@[0]='fn'"]
PARTS = ["", "[3]", "[3]", "[3][:3]", "[3][2]", "[3][3]", "[3][6]", "[1].label", "[3][?@=='Ann']"]
METHODS = ["removal", "emptyValue", "partialValue"]


@contextmanager
def caches_off():
    with ExitStack() as stack:
        for cache in (cards.CARD_CACHE, DEPENDENCY_CACHE, TRANSLATION_CACHE, *PATH_CACHES):
            cache.clear()
            stack.enter_context(mock.patch.object(cache, "max_bytes", 0))
        yield


def count_calls(owner, name):
    return mock.patch.object(owner, name, autospec=True, side_effect=getattr(owner, name))


def generate_template(randomness):
    properties = randomness.choices(PROPERTY_TEMPLATES, k=randomness.randint(1, 4))
    entries = []
    for _ in range(randomness.randint(1, 2)):
        test = f"@[0]=='{randomness.choice(properties)[0]}'"
        test = randomness.choice([test] * 12 + FILTERS)
        path = f"{randomness.choice(ENTITY_PATHS)}.vcardArray[1][?{test}]{randomness.choice(PARTS)}"
        method = randomness.choice(METHODS)
        member = "prePath" if method == "removal" else "postPath"
        entries.append({"name": {"type": "Field"}, member: path, "method": method})
    entities = [entity(*properties, handle=SLOT), entity(properties[0], role="technical")]
    # The members that the conversion leaves unparsed keep their white space and escapes.
    members = {"status": ["åktive", "locked"], "redacted": entries}
    if randomness.random() < 0.25:
        del members["redacted"]
    response = randomness.choice(
        [
            *[domain(entities=entities, **members)] * 4,
            entity(*properties, handle=SLOT, entities=entities, **members),
            domain(entities=[entities[0] | {"entities": entities[1:]}], **members),
            domain(entities=entities[:1], nameservers=[{"entities": entities[1:]}], **members),
        ]
    )
    return json.loads(json.dumps(response))


def generate_responses(randomness):
    """Yield responses that each differ a little from the last, as a too loose key would need."""
    response = generate_template(randomness)
    slots = [
        (parent, key)
        for parent in every_node(response)
        if type(parent) in (list, dict)
        for key, value in (parent.items() if type(parent) is dict else enumerate(parent))
        if value == SLOT
    ]
    for parent, key in slots:
        parent[key] = randomness.choice(TEXTS)
    for _ in range(8):
        yield json.dumps(response).encode()
        for parent, key in randomness.choices(slots, k=2):
            parent[key] = randomness.choice(TEXTS * 2 + ODD_TEXTS)
        if randomness.random() < 0.15:
            response["entities"].reverse()
        if randomness.random() < 0.15:
            response["entities"][0]["roles"] = [randomness.choice(["abuse", "registrant"])]


def test_any_sequence_of_responses_clients_and_configurations_gives_the_same_bytes():
    backend = StaticBackend(b"")
    clients = [client(backend, config) for config in CONFIGS]

    def serve(body, service, form, user):
        backend.body = body
        url = f"/domain/x?versioning={form}"
        return service.get(url, headers={"X-User": user}).data

    requests = []
    for seed in range(SEQUENCE_COUNT):
        randomness = random.Random(seed)
        choices = clients, ["jscard", "jscontact"], USERS
        callers = [[randomness.choice(values) for values in choices] for _ in range(2)]
        requests += [(body, *each) for body in generate_responses(randomness) for each in callers]

    with caches_off():
        expected = [serve(*request) for request in requests]
    with count_calls(RedactionRewriter, "translate_scope") as translate:
        for request, expected_body in zip(requests, expected, strict=True):
            for _ in range(3):  # A cache stores only what recurs.
                assert serve(*request) == expected_body
    assert translate.call_count < 2 * len(requests)


def build_lookup(name, suite=""):
    address = text_property("adr", ["", suite, "", "Oakby", "", "", "ZZ"])
    return domain(
        entities=[entity(text_property("fn", name), address)],
        redacted=[
            {"postPath": PROPERTIES + "[?(@[0]=='fn')][3]", "method": "partialValue"},
            {"postPath": PROPERTIES + "[?(@[0]=='adr')][3][2]", "method": "emptyValue"},
            {"prePath": PROPERTIES + "[?(@[1].type='fax')]"},
        ],
    )


def convert_repeatedly(*arguments, **options):
    for _ in range(4):
        lookup = build_lookup(*arguments, **options)
        convert_in_place(lookup)
    return lookup


def test_different_people_share_a_translation():
    expected = convert_repeatedly("A**")["redacted"]
    with count_calls(RedactionRewriter, "translate_scope") as translate:
        assert convert_repeatedly("B**")["redacted"] == expected
    assert translate.call_count == 0


def test_a_path_that_quotes_one_person_s_address_never_reaches_another():
    assert "Suite 1" in json.dumps(convert_repeatedly("Ann", suite="Suite 1")["redacted"])
    assert "Suite 1" not in json.dumps(convert_repeatedly("Ann", suite="Suite 2"))


def test_editing_a_converted_response_does_not_change_the_next():
    expected = json.dumps(convert_repeatedly("Ann"))
    with count_calls(cards, "read_contact") as read:
        for node in list(every_node(convert_repeatedly("Ann"))):
            if type(node) in (list, dict):
                node.clear()
        assert json.dumps(convert_repeatedly("Ann")) == expected
    assert read.call_count == 0


def test_a_contact_that_is_seen_once_is_not_stored():
    with count_calls(cards.CARD_CACHE.__class__, "put") as put:
        convert_in_place(entity(text_property("fn", "Seen Once")))
    assert put.call_count == 0


def test_an_invalid_path_is_parsed_once():
    parsed = []

    @cache_by_path(max_bytes=2**20)
    def reject(path):
        parsed.append(path)
        raise UnresolvablePathError

    for _ in range(2):
        with pytest.raises(UnresolvablePathError):
            reject("$[")
    assert parsed == ["$["]


def test_compiled_paths_take_no_more_memory_than_their_cache_allows():
    for cache in PATH_CACHES:
        cache.clear()
    tracemalloc.start()
    try:
        for number in range(70):
            fallback.find_nodes(f"$.n{number}" + ".ab" * 100, {}, UNLIMITED_BUDGET)
        used_bytes, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert used_bytes < 2 * 2**20


@pytest.mark.parametrize("test", ["@[3]=='Ann'", "length(@[3])==3"])
def test_a_filter_on_a_value_is_evaluated_for_each_person(test):
    def translate(name):
        entry = {"postPath": f"{PROPERTIES}[?{test}][3]", "method": "partialValue"}
        lookup = domain(entities=[entity(text_property("fn", name))], redacted=[entry])
        convert_in_place(lookup)
        return lookup["redacted"][0].get("postPath")

    paths = [translate(name) for name in ["Ann"] * 4 + ["Bo"]]
    assert paths == [f"{REGISTRANT}.jscontact_card.name.full"] * 4 + [None]


def test_an_extension_s_member_in_a_cached_translation_is_still_declared():
    lookup = build_lookup("A**")
    lookup["redacted"][0]["acme_note"] = "policy"
    service = client(lookup, {"extensions": {"acme": {}}})
    bodies = [service.get("/domain/x?versioning=jscontact").json for _ in range(5)]
    assert "acme" in bodies[0]["rdapConformance"]
    assert bodies == bodies[:1] * 5


def test_cards_take_no_more_memory_than_their_cache_counts():
    lookups = [entity(text_property("fn", f"{number}" + "x" * 20_000)) for number in range(50)]
    cards.CARD_CACHE.clear()
    tracemalloc.start()
    try:
        for lookup in lookups:
            convert_in_place(dict(lookup))
            convert_in_place(dict(lookup))
        used_bytes, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    # Each name is in a key and in a card.
    assert used_bytes == pytest.approx(50 * 2 * 20_000, rel=0.1)
