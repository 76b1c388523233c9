"""The rules of ICANN's February 2024 gTLD profile, by the test numbers of its conformance tool.

RP is the RDAP Response Profile 2.2, and TIG is the Technical Implementation Guide 2.2. Only the
rules that one response can show are here, so passing all of them does not prove conformance.

The pass (`writer.py`) runs each rule's `fix` on the objects in the rule's scope, and the `check`
command (`check/gtld_profile.py`) runs each rule's `check`.
"""

import re
from collections.abc import Callable, Iterator
from enum import IntEnum, auto
from functools import partial
from typing import NamedTuple

from rdap_negotiator.gtld import jcards, links, notices, redactions
from rdap_negotiator.gtld.context import FixContext, Role, Sample, as_list, find_entities, has_role
from rdap_negotiator.json.exact import JsonObject
from rdap_negotiator.rdap.iana import STATUSES
from rdap_negotiator.rdap.objects import RDAP_MEDIA_TYPE, as_object_list, walk_objects
from rdap_negotiator.rdap.routes import HELP_KIND
from rdap_negotiator.repair.nodes import Node

# It judges one object in the rule's scope, and returns None if the rule does not apply to it.
Check = Callable[[JsonObject, Sample], bool | None]
Fix = Callable[[Node, FixContext], None]

_is_roid = re.compile(r"\w{1,80}-\w{1,8}").fullmatch  # RFC 5730, 4.2
_ACTIONS = ("create", "delete", "renew", "transfer", "update")


class Scope(IntEnum):
    """The objects that a rule is about."""

    RESPONSE = auto()  # the top-level object of every response, including errors and help
    HELP = auto()  # the top-level object of the response to /help
    DOMAIN_RESPONSE = auto()  # the top-level object of a domain, or of a search for domains
    DOMAIN = auto()  # the domain of a lookup, and each domain that a search found
    ENTITY = auto()  # each entity, at any depth
    REGISTRAR = auto()  # each entity with that role. No check has this scope.
    ANY = auto()  # each JSON object, at any depth. No fix has this scope.


class Rule(NamedTuple):
    """One requirement of the profile."""

    tests: tuple[int, ...]  # ICANN's test numbers. The first identifies the rule.
    summary: str  # what is required, as `check` shows it to the operator
    scope: Scope
    check: Check
    fix: Fix | None = None
    # The setting that makes an object pass, or a function of that object that names one. `check`
    # uses it if trying a minimal [gtld] section does not help. None leaves it to the backend.
    setting: str | Callable[[JsonObject], str | None] | None = None
    role: Role | None = None  # None if it binds both
    fix_scope: Scope | None = None  # where `fix` runs, if that is not `scope`


def list_fixes(scope: Scope, role: Role) -> list[Fix]:
    """Return the fixes that run on the objects in a scope, in their order."""
    rules = (rule for rule in RULES if rule.role in (None, role))
    return [rule.fix for rule in rules if rule.fix and scope is (rule.fix_scope or rule.scope)]


def judge(sample: Sample, role: Role) -> dict[Rule, list[JsonObject]]:
    """Return each rule that applies to a response, with the objects that fail it."""
    objects, failures = _find_objects_by_scope(sample), {}
    for rule in RULES:
        if rule.role in (None, role):
            verdicts = [(item, rule.check(item, sample)) for item in objects[rule.scope]]
            if any(verdict is not None for _, verdict in verdicts):
                failures[rule] = [item for item, verdict in verdicts if verdict is False]
    return failures


def _find_objects_by_scope(sample: Sample) -> dict[Scope, list[JsonObject]]:
    document, everything = sample.document, [*walk_objects(sample.document)]
    is_success = sample.status_code < 300 and "errorCode" not in document
    is_domain = is_success and sample.query_kind == "domain" and bool(document)
    is_search = is_success and "domainSearchResults" in document
    results = as_object_list(document.get("domainSearchResults"))
    return {
        Scope.RESPONSE: [document],
        Scope.HELP: [document] if sample.query_kind == HELP_KIND else [],
        Scope.DOMAIN_RESPONSE: [document] if is_domain or is_search else [],
        Scope.DOMAIN: [document] if is_domain else results,
        Scope.ENTITY: [item for item in everything if "vcardArray" in item],
        Scope.ANY: everything,
    }


# Checks of a response's form


def _declares(identifier: str, document: JsonObject, sample: Sample) -> bool:
    return identifier in as_list(document.get("rdapConformance"))


def _omits(identifier: str, document: JsonObject, sample: Sample) -> bool:
    return not _declares(identifier, document, sample)


def _has_rdap_media_type(document: JsonObject, sample: Sample) -> bool:
    return sample.content_type.partition(";")[0].strip().lower() == RDAP_MEDIA_TYPE


def _links_have(member: str, owner: JsonObject, sample: Sample) -> bool | None:
    own_links = as_object_list(owner.get("links"))
    return all(link.get(member) for link in own_links) if own_links else None


def _has_registered_statuses(owner: JsonObject, sample: Sample) -> bool | None:
    if "status" not in owner or "objectClassName" not in owner:
        return None
    return all(type(status) is str and status in STATUSES for status in as_list(owner["status"]))


def _has_valid_emails(entity: JsonObject, sample: Sample) -> bool | None:
    values = [str(prop[3]) for prop in jcards.find_properties(entity, "email")]
    return all(re.fullmatch(r"[^@\s:]+@[^@\s]+", value) for value in values) if values else None


def _suggest_for_link_values(owner: JsonObject) -> str | None:
    lacking = [link for link in as_object_list(owner.get("links")) if not link.get("value")]
    return "gtld.registrars" if all(link.get("rel") == "about" for link in lacking) else None


def _suggest_for_emails(entity: JsonObject) -> str | None:
    """Text with no "@" may be a placeholder in the backend's own words."""
    values = [str(prop[3]).strip() for prop in jcards.find_properties(entity, "email")]
    return "repair.placeholders" if any(value and "@" not in value for value in values) else None


# Checks of the registration data, which only the backend can supply


def has_event(action: str, owner: JsonObject) -> bool:
    return any(event.get("eventAction") == action for event in as_object_list(owner.get("events")))


def _has_last_update(document: JsonObject, sample: Sample) -> bool | None:
    is_lookup = sample.query_kind in ("domain", "nameserver", "entity")
    if not is_lookup or sample.status_code >= 300 or "errorCode" in document:
        return None
    return has_event("last update of RDAP database", document)


def _has_roid(owner: JsonObject) -> bool | None:
    return bool(_is_roid(str(owner["handle"]))) if owner.get("handle") else None


def _contacts_have_roids(domain: JsonObject) -> bool | None:
    verdicts = {
        _has_roid(entity)
        for entity in as_object_list(domain.get("entities"))
        if not has_role(entity, "registrar") and not has_role(entity, "reseller")
    } - {None}
    return all(verdicts) if verdicts else None


def _contacts_have_fn(domain: JsonObject) -> bool | None:
    contacts = find_entities(domain, "registrant") + find_entities(domain, "technical")
    return all(jcards.find_properties(entity, "fn") for entity in contacts) if contacts else None


def _has_named_registrar(domain: JsonObject) -> bool:
    registrars = find_entities(domain, "registrar")
    return len(registrars) == 1 and _has_value(registrars[0], "fn")


def _has_abuse_contact(domain: JsonObject) -> bool:
    return any(
        _has_value(contact, "tel") and _has_value(contact, "email")
        for registrar in find_entities(domain, "registrar")
        for contact in find_entities(registrar, "abuse")
    )


def _has_secure_dns(domain: JsonObject) -> bool:
    secure_dns = domain.get("secureDNS")
    if type(secure_dns) is not dict or type(secure_dns.get("delegationSigned")) is not bool:
        return False
    has_keys = bool(secure_dns.get("dsData") or secure_dns.get("keyData"))
    return has_keys or not secure_dns["delegationSigned"]


def _has_compatible_statuses(domain: JsonObject) -> bool:
    statuses = set(map(str, as_list(domain.get("status"))))
    pending = [action for action in _ACTIONS if f"pending {action}" in statuses]
    locks = [status for status in statuses if status.startswith(("client ", "server "))]
    return not (
        ("active" in statuses and (pending or locks or "inactive" in statuses))
        or len(pending) > 1
        or any(lock.endswith(f" {action} prohibited") for lock in locks for action in pending)
        or {"redemption period", "pending restore"} <= statuses
    )


def _rejects_invalid_domain(document: JsonObject, sample: Sample) -> bool | None:
    is_probe = sample.url.lower().endswith("/domain/test.invalid")
    return sample.status_code != 200 if is_probe else None


def _has_value(entity: JsonObject, name: str) -> bool:
    return any(prop[3] for prop in jcards.find_properties(entity, name))


# The table


def _between(first: int, last: int) -> tuple[int, ...]:
    return tuple(range(first, last - 1, -1))


def _build_redaction_rules(
    name: str, undeclared: int | None, still_there: int | None, role: Role | None = None
) -> Iterator[Rule]:
    """Build a field's rules from the tests for a missing entry and for an entry that is false."""
    field = redactions.FIELDS[name]
    if undeclared:
        summary = f"{name} has a value, or is declared as redacted"
        check = partial(redactions.is_present_or_declared, field)
        yield Rule((undeclared,), summary, Scope.DOMAIN, check, setting="gtld.redacted", role=role)
    if still_there:
        summary = f"If {name} is declared as redacted, it is withheld by {field.method}"
        check = partial(redactions.is_withheld_as_declared, field)
        yield Rule((still_there,), summary, Scope.DOMAIN, check, role=role)


def _build_email_rule(name: str, tests: tuple[int, ...]) -> Rule:
    summary = f"If {name} is redacted, one forwarding address or contact form replaces it"
    check = partial(redactions.has_one_way_to_contact, redactions.FIELDS[name])
    setting = partial(redactions.suggest_contact_url, redactions.FIELDS[name])
    return Rule(tests, summary, Scope.DOMAIN, check, setting=setting, role="registrar")


def _build_data_rule(
    tests: tuple[int, ...],
    summary: str,
    check: Callable[[JsonObject], bool | None],
    role: Role | None = None,
) -> Rule:
    """Build a rule about a domain's registration data, which the negotiator never invents."""
    return Rule(tests, summary, Scope.DOMAIN, lambda domain, sample: check(domain), role=role)


def _build_event_rule(test: int, action: str, role: Role | None = None) -> Rule:
    summary = f'A domain has the event "{action}"'
    return _build_data_rule((test,), summary, partial(has_event, action), role)


_RESPONSE_PROFILE, _IMPLEMENTATION_GUIDE = notices.PROFILE_IDENTIFIERS
_OLD_RESPONSE_PROFILE, _OLD_IMPLEMENTATION_GUIDE = notices.OBSOLETE_IDENTIFIERS

# The fixes for an object run in this order, so each may rely on those above it. A rule with no fix
# may be met by a repair, by the pipeline, or by the fix of a rule beside it.
RULES = (
    Rule(
        (-62000,),
        f"rdapConformance lists {_RESPONSE_PROFILE} (RP 1.2)",
        Scope.RESPONSE,
        partial(_declares, _RESPONSE_PROFILE),
        fix=notices.replace_profile_identifiers,
    ),
    Rule(
        (-61000,),
        f"rdapConformance lists {_IMPLEMENTATION_GUIDE} (TIG 1.3)",
        Scope.RESPONSE,
        partial(_declares, _IMPLEMENTATION_GUIDE),
    ),
    Rule(
        (-62006,),
        f"rdapConformance does not list the obsolete {_OLD_RESPONSE_PROFILE}",
        Scope.RESPONSE,
        partial(_omits, _OLD_RESPONSE_PROFILE),
    ),
    Rule(
        (-61001,),
        f"rdapConformance does not list the obsolete {_OLD_IMPLEMENTATION_GUIDE}",
        Scope.RESPONSE,
        partial(_omits, _OLD_IMPLEMENTATION_GUIDE),
    ),
    Rule(
        (-13000,),
        f"Content-Type is {RDAP_MEDIA_TYPE} (RFC 7480, 4.2)",
        Scope.RESPONSE,
        _has_rdap_media_type,
        setting="gtld",
    ),
    Rule(
        _between(-61200, -61202),
        "A notice links to the terms of service, from the request's URL (TIG 3.3)",
        Scope.RESPONSE,
        notices.has_terms_link,
        fix=notices.write_terms_link,
    ),
    Rule(
        (-20701,),
        "/help succeeds, and links to a page on usage (TIG 3.4)",
        Scope.HELP,
        notices.is_help_with_link,
        fix=notices.write_help_link,
        setting="gtld",
    ),
    Rule(
        _between(-46601, -46606),
        "A domain has the prescribed notice on status codes (RP 2.6.3)",
        Scope.DOMAIN_RESPONSE,
        notices.STATUS_NOTICE.is_in,
        fix=notices.STATUS_NOTICE.write,
    ),
    Rule(
        _between(-46701, -46706),
        "A domain has the prescribed notice on inaccuracy complaints (RP 2.10)",
        Scope.DOMAIN_RESPONSE,
        notices.COMPLAINT_NOTICE.is_in,
        fix=notices.COMPLAINT_NOTICE.write,
    ),
    Rule(
        (-10612,),
        "Every link has a value (RFC 9083, 4.2)",
        Scope.ANY,
        partial(_links_have, "value"),
        setting=_suggest_for_link_values,
    ),
    Rule(
        (-10613,),
        "Every link has a rel (RFC 9083, 4.2)",
        Scope.ANY,
        partial(_links_have, "rel"),
        setting="repair.link_relations",
    ),
    Rule(
        (-11002,),
        "Every status is a registered one (RP 2.6.2)",
        Scope.ANY,
        _has_registered_statuses,
        setting="repair.synonyms",
    ),
    Rule(
        (-20800,),
        "An address has seven parts (RP 1.4)",
        Scope.ENTITY,
        jcards.has_seven_parts,
        setting=jcards.suggest_address_setting,
    ),
    Rule(
        (-62100,),
        "An address has no country name (RP 1.4)",
        Scope.ENTITY,
        jcards.has_no_country_name,
        fix=jcards.fix_jcard,
        setting=jcards.suggest_address_setting,
    ),
    Rule(
        (-62101,),
        "An address has an ISO 3166-1 alpha-2 code in its cc parameter (RP 1.4)",
        Scope.ENTITY,
        jcards.has_country_code,
        setting=jcards.suggest_address_setting,
    ),
    Rule(
        (-20900,),
        "A phone number has the type voice or fax (TIG 3.8.2)",
        Scope.ENTITY,
        jcards.has_tel_types,
    ),
    Rule(
        (-12320,),
        "An email property is an email address (RFC 5322, 3.4.1)",
        Scope.ENTITY,
        _has_valid_emails,
        setting=_suggest_for_emails,
    ),
    Rule(
        (-47400,),
        f'The registrar has a public ID of the type "{links.IANA_ID_TYPE}" (RP 2.4)',
        Scope.DOMAIN,
        links.has_iana_id,
        fix=links.write_public_id_type,
        fix_scope=Scope.REGISTRAR,
    ),
    Rule(
        _between(-47700, -47703),
        "The registrar links to its web site, from its https RDAP base URL (RP 2.4.6)",
        Scope.DOMAIN,
        links.has_about_link,
        fix=links.write_about_link,
        fix_scope=Scope.REGISTRAR,
        setting="gtld.registrars",
    ),
    Rule(
        _between(-23200, -23202),
        "A domain links to the same domain at its registrar (TIG 3.2)",
        Scope.DOMAIN,
        links.has_related_link,
        fix=links.write_related_link,
        setting="gtld.registrars",
        role="registry",
    ),
    # `redactions.declare_withheld_fields` is the fix of all of these. It runs after the others,
    # any of which could make a new path false.
    Rule(
        _between(-65800, -65816),
        "A redaction's registered name is in name.type (RP, Appendix E)",
        Scope.DOMAIN,
        redactions.uses_registered_names,
    ),
    *_build_redaction_rules("Registry Domain ID", -46202, -46206),
    *_build_redaction_rules("Registry Registrant ID", -63102, -63106),
    *_build_redaction_rules("Registrant Name", -63201, -63205),
    *_build_redaction_rules("Registrant Organization", None, -63304),
    *_build_redaction_rules("Registrant Street", -63401, -63405),
    # -63500 and -63600 stand for their groups of tests.
    *_build_redaction_rules("Registrant City", -63500, -63505),
    *_build_redaction_rules("Registrant Postal Code", -63600, -63605),
    *_build_redaction_rules("Registrant Phone", -63700, -63704),
    *_build_redaction_rules("Registrant Email", -65400, -65404, "registry"),
    *_build_redaction_rules("Registrant Email", -64108, None, "registrar"),
    _build_email_rule("Registrant Email", _between(-64100, -64102)),
    *_build_redaction_rules("Registry Tech ID", -65703, -65702),
    *_build_redaction_rules("Tech Name", -65001, -65005),
    *_build_redaction_rules("Tech Phone", -65100, -65104),
    *_build_redaction_rules("Tech Email", None, -65503, "registry"),
    _build_email_rule("Tech Email", _between(-65200, -65202)),
    Rule(
        (-63200, -65000),
        "The registrant and the technical contact have an fn property (RP 2.7)",
        Scope.DOMAIN,
        lambda domain, sample: _contacts_have_fn(domain),
        setting="gtld.redacted",
    ),
    # Only the backend has this data.
    Rule(
        (-43100,),
        'A lookup has the event "last update of RDAP database"',
        Scope.RESPONSE,
        _has_last_update,
    ),
    _build_event_rule(-46300, "registration"),
    _build_event_rule(-46400, "expiration", "registry"),
    _build_event_rule(-65600, "registrar expiration", "registrar"),
    _build_data_rule(
        (-46200,), "A domain's handle has the form of a repository object ID (RFC 5730)", _has_roid
    ),
    _build_data_rule(
        (-47600,),
        "A contact's handle has the form of a repository object ID (RFC 5730)",
        _contacts_have_roids,
    ),
    _build_data_rule(
        _between(-47300, -47302),
        "A domain has one registrar, with a name (RP 2.4.1)",
        _has_named_registrar,
    ),
    _build_data_rule(
        (-47500,),
        "The registrar has an abuse contact with a phone number and an email address (RP 2.4.5)",
        _has_abuse_contact,
    ),
    _build_data_rule(
        _between(-46800, -46802),
        "A domain has secureDNS.delegationSigned, and DNSSEC data if that is true",
        _has_secure_dns,
    ),
    _build_data_rule(
        (-63000,),
        "A domain has a registrant",
        lambda domain: bool(find_entities(domain, "registrant")),
        "registrar",
    ),
    _build_data_rule(
        (-46900,),
        "A domain's statuses do not conflict (RFC 5731, 2.3)",
        _has_compatible_statuses,
    ),
    Rule(
        (-13006,),
        "A lookup of test.invalid does not succeed",
        Scope.RESPONSE,
        _rejects_invalid_domain,
    ),
)
