"""Constraints on [gtld] and [[notices]], which speak for the whole service and so must be complete.

Each function yields the key and the message of every problem that it finds, as in constraints.py.
"""

from collections.abc import Iterator
from itertools import combinations

from rdap_negotiator.gtld.notices import OBSOLETE_IDENTIFIERS, fold_title
from rdap_negotiator.repair.table import ERROR_BODY, MISSING_FN
from rdap_negotiator.settings import schema
from rdap_negotiator.settings.constraints import ConfigProblem
from rdap_negotiator.versioning.identifiers import REDACTED

# The repairs without which a rule of the profile cannot be met.
_REQUIRED_REPAIRS = ("link_value", "registered_case", "registered_spelling", MISSING_FN, ERROR_BODY)


def check_profile_constraints(settings: schema.Settings) -> Iterator[ConfigProblem]:
    """Yield a problem for each setting that is missing or that contradicts another."""
    yield from _check_notices(settings.notices)
    if settings.gtld is not None:
        yield from _check_role(settings, settings.gtld)
        yield from _check_other_sections(settings, settings.gtld)


def _check_notices(notices: tuple[schema.Notices, ...]) -> Iterator[ConfigProblem]:
    for (first_index, first), (index, notice) in combinations(enumerate(notices), 2):
        share_a_query = not (first.on and notice.on and set(first.on).isdisjoint(notice.on))
        if share_a_query and fold_title(first.title) == fold_title(notice.title):
            message = f"notices[{first_index}] has this title too, and would be replaced"
            yield f"notices[{index}].title", message


def _check_role(settings: schema.Settings, gtld: schema.GTLD) -> Iterator[ConfigProblem]:
    if gtld.role == "registry":
        if gtld.registrars is None:
            message = "a registry needs this key; set it to a CSV file of id, url and rdap_url"
            yield "gtld.registrars", message
        for key in ("registrar_url", "contact_url"):
            if getattr(gtld, key):
                yield f"gtld.{key}", 'this key is only for role = "registrar"'
        return
    if gtld.registrars is not None:
        yield "gtld.registrars", 'this key is only for role = "registry"'
    if gtld.registrar_url is None:
        yield "gtld.registrar_url", "a registrar needs this key; set it to the registrar's web site"
    if settings.public_url is None:
        message = "a registrar needs this key under [gtld]; set it to the RDAP base URL at IANA"
        yield "public_url", message
    if gtld.contact_url is None and any(name.endswith("Email") for name in gtld.redacted):
        message = "a registrar that withholds email addresses needs this key, for its contact form"
        yield "gtld.contact_url", message


def _check_other_sections(settings: schema.Settings, gtld: schema.GTLD) -> Iterator[ConfigProblem]:
    if not settings.repair.enabled:
        yield "repair.enabled", "the value must be true, because [gtld] builds on the repairs"
    for name in settings.repair.skip:
        if name in _REQUIRED_REPAIRS:
            yield "repair.skip", f"[gtld] needs the repair {name}; remove it from this list"
    if settings.announce == "always":
        message = (
            'the gTLD profile forbids the unregistered extensions that "always" announces;'
            ' remove this key, or set it to "on-request"'
        )
        yield "announce", message
    for identifier in settings.add_conformance:
        if identifier.lower() in OBSOLETE_IDENTIFIERS:
            yield "add_conformance", f"[gtld] removes the obsolete {identifier}; do not add it"
    section = settings.extensions.get(REDACTED)
    if gtld.redacted and section is not None and (not section.enabled or section.on_request):
        yield "gtld.redacted", f"extensions.{REDACTED} would hide the entries that this key adds"
