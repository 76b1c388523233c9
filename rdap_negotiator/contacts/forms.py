"""The contact forms. A new one is a writer, its places, its losses, and a row here."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache

from rdap_negotiator.contacts import jscard, jscontact, losses, lossless, places
from rdap_negotiator.contacts.model import Contact
from rdap_negotiator.contacts.pointers import Pointer
from rdap_negotiator.json_text import JsonObject
from rdap_negotiator.versioning.identifiers import JSCARD, JSCONTACT

JCARD_FORM = "jcard"
CARD_MEMBERS = {JSCARD: "jscard", JSCONTACT: "jscontact_card"}


@dataclass(frozen=True, slots=True, eq=False)
class Form:
    name: str
    # Takes the contact, its entity, and whether a missing full name may be built from its parts.
    write: Callable[[Contact, JsonObject, bool], JsonObject]
    place: Callable[[Pointer], places.Place | None]
    losses: Callable[[Contact, JsonObject], Iterator[losses.Loss]]

    @property
    def member(self) -> str:
        return CARD_MEMBERS[self.name]


_cached = lru_cache(maxsize=1024)
_JSCARD = Form(
    JSCARD,
    lambda contact, entity, _: jscard.write(contact, entity.get("handle")),
    _cached(places.in_jscard),
    losses.in_jscard,
)
_PROFILE = Form(
    JSCONTACT,
    lambda contact, _, may_build_name: jscontact.write(contact, may_build_name),
    _cached(places.in_profile),
    losses.in_profile,
)
_LOSSLESS = Form(
    JSCONTACT,
    lambda contact, _, may_build_name: lossless.write(contact, may_build_name),
    _cached(places.in_lossless),
    losses.in_lossless,
)


def form_named(name: str, is_lossless: bool) -> Form | None:
    """None for jCard, which needs no writer."""
    return {JSCARD: _JSCARD, JSCONTACT: _LOSSLESS if is_lossless else _PROFILE}.get(name)
