"""Checks of the registration data that the profile requires, which only the backend can supply.

Each returns None for an object that the question does not apply to.
"""

import re

from rdap_negotiator.gtld.context import Sample, as_list, find_entities, has_role
from rdap_negotiator.gtld.jcards import find_properties
from rdap_negotiator.json.exact import JsonObject
from rdap_negotiator.rdap.objects import as_object_list

_is_roid = re.compile(r"\w{1,80}-\w{1,8}").fullmatch  # RFC 5730, 4.2
_ACTIONS = ("create", "delete", "renew", "transfer", "update")


def has_event(action: str, owner: JsonObject) -> bool:
    return any(event.get("eventAction") == action for event in as_object_list(owner.get("events")))


def has_last_update(document: JsonObject, sample: Sample) -> bool | None:
    is_lookup = sample.query_kind in ("domain", "nameserver", "entity")
    if not is_lookup or sample.status_code >= 300 or "errorCode" in document:
        return None
    return has_event("last update of RDAP database", document)


def has_roid(owner: JsonObject) -> bool | None:
    return bool(_is_roid(str(owner["handle"]))) if owner.get("handle") else None


def list_contacts(domain: JsonObject) -> list[JsonObject]:
    return [
        entity
        for entity in as_object_list(domain.get("entities"))
        if not has_role(entity, "registrar") and not has_role(entity, "reseller")
    ]


def contacts_have_roids(domain: JsonObject) -> bool | None:
    verdicts = set(map(has_roid, list_contacts(domain))) - {None}
    return all(verdicts) if verdicts else None


def contacts_have_fn(domain: JsonObject) -> bool | None:
    contacts = find_entities(domain, "registrant") + find_entities(domain, "technical")
    return all(find_properties(entity, "fn") for entity in contacts) if contacts else None


def has_registrant(domain: JsonObject) -> bool:
    return bool(find_entities(domain, "registrant"))


def has_named_registrar(domain: JsonObject) -> bool:
    registrars = find_entities(domain, "registrar")
    return len(registrars) == 1 and _has_value(registrars[0], "fn")


def has_abuse_contact(domain: JsonObject) -> bool:
    return any(
        _has_value(contact, "tel") and _has_value(contact, "email")
        for registrar in find_entities(domain, "registrar")
        for contact in find_entities(registrar, "abuse")
    )


def has_secure_dns(domain: JsonObject) -> bool:
    secure_dns = domain.get("secureDNS")
    if type(secure_dns) is not dict or type(secure_dns.get("delegationSigned")) is not bool:
        return False
    has_keys = bool(secure_dns.get("dsData") or secure_dns.get("keyData"))
    return has_keys or not secure_dns["delegationSigned"]


def has_compatible_statuses(domain: JsonObject) -> bool:
    statuses = set(map(str, as_list(domain.get("status"))))
    pending = [action for action in _ACTIONS if f"pending {action}" in statuses]
    locks = [status for status in statuses if status.startswith(("client ", "server "))]
    return not (
        ("active" in statuses and (pending or locks or "inactive" in statuses))
        or len(pending) > 1
        or any(lock.endswith(f" {action} prohibited") for lock in locks for action in pending)
        or {"redemption period", "pending restore"} <= statuses
    )


def rejects_invalid_domain(document: JsonObject, sample: Sample) -> bool | None:
    is_probe = sample.url.lower().endswith("/domain/test.invalid")
    return sample.status_code != 200 if is_probe else None


def _has_value(entity: JsonObject, name: str) -> bool:
    return any(prop[3] for prop in find_properties(entity, name))
