"""Builders of invented RDAP data, and access to the optional corpus of real responses."""

import json
import os
from datetime import datetime
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
CORPUS = Path(os.environ.get("CORPUS") or ROOT.parent / "shared" / "corpus")
RDAP = "application/rdap+json"
MEMBERS = {"jscard": "jscard", "jscontact": "jscontact_card"}

needs_corpus = pytest.mark.skipif(not CORPUS.is_dir(), reason="the corpus of responses is absent")


def corpus():
    return {path.name: json.loads(path.read_bytes()) for path in sorted(CORPUS.glob("*.json"))}


def unix_time(date):
    return datetime.fromisoformat(date).timestamp()


def accept_exts(*names):
    return {"Accept": f'{RDAP};exts_list="{" ".join(names)}"'}


def text_property(name, value, **parameters):
    return [name, parameters, "text", value]


def jcard(*properties):
    return ["vcard", [text_property("version", "4.0"), *properties]]


def entity(*properties, handle="E-1", role="registrant", **members):
    card = jcard(*(properties or [text_property("fn", "Ann Oak")]))
    return {
        "objectClassName": "entity",
        "handle": handle,
        "vcardArray": card,
        "roles": [role],
        **members,
    }


def domain(*conformance, **members):
    return {
        "rdapConformance": ["rdap_level_0", *conformance],
        "objectClassName": "domain",
        "ldhName": "oak.example",
        "entities": [entity()],
        **members,
    }


def help_response(*conformance):
    notices = [{"description": ["Ask about a domain."]}]
    return {"rdapConformance": ["rdap_level_0", *conformance], "notices": notices}


def every_node(node):
    yield node
    if isinstance(node, dict | list):
        for child in node.values() if isinstance(node, dict) else node:
            yield from every_node(child)


def objects_with(node, member):
    return [child for child in every_node(node) if isinstance(child, dict) and member in child]
