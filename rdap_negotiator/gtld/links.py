"""A domain's registrar: its IANA ID, its `about` link, and a registry's referral to it."""

import re
from typing import Any
from urllib.parse import quote

from rdap_negotiator.gtld.context import FixContext, Sample, as_list, find_entities
from rdap_negotiator.gtld.registrars import RESERVED_IDS, Registrar, is_web_url
from rdap_negotiator.json.exact import JsonObject
from rdap_negotiator.rdap.names import to_ascii
from rdap_negotiator.rdap.objects import RDAP_MEDIA_TYPE, as_object_list
from rdap_negotiator.repair.nodes import Node

IANA_ID_TYPE = "IANA Registrar ID"
UNKNOWN_REGISTRAR = "unknown_registrar"  # A label of the metric of fallbacks.

_is_normalized_name = re.compile("[a-z0-9.-]{,252}[a-z0-9]").fullmatch


# The IANA ID


def write_public_id_type(entity: Node, context: FixContext) -> None:
    """Give the right `type` to a registrar's one numeric ID that has none, or that misspells it."""
    members = entity.members
    if _find_typed_id(members) is not None:
        return
    if untyped := _find_untyped_id(members):
        typed, public_ids = untyped | {"type": IANA_ID_TYPE}, as_list(members["publicIds"])
        context.change(
            entity, "publicIds", [typed if item is untyped else item for item in public_ids]
        )


def has_iana_id(domain: JsonObject, sample: Sample) -> bool | None:
    registrars = find_entities(domain, "registrar")
    return all(_find_typed_id(entity) is not None for entity in registrars) if registrars else None


def find_iana_id(registrar: JsonObject) -> int | None:
    """Return a registrar's IANA ID, which the profile puts in `publicIds` and in `handle`."""
    iana_id = _find_typed_id(registrar)
    return _parse_id(registrar.get("handle")) if iana_id is None else iana_id


def _find_typed_id(registrar: JsonObject) -> int | None:
    for item in as_list(registrar.get("publicIds")):
        if type(item) is dict and item.get("type") == IANA_ID_TYPE:
            return _parse_id(item.get("identifier"))
    return None


def _find_untyped_id(registrar: JsonObject) -> JsonObject | None:
    candidates = [
        item
        for item in as_object_list(registrar.get("publicIds"))
        if _parse_id(item.get("identifier")) is not None
        and "iana" in str(item.get("type") or "iana").lower()
    ]
    if len(candidates) > 1:
        handle = _parse_id(registrar.get("handle"))
        candidates = [item for item in candidates if _parse_id(item["identifier"]) == handle]
    return candidates[0] if len(candidates) == 1 else None


def _parse_id(value: Any) -> int | None:
    text = str(value).strip()
    return int(text) if text.isascii() and text.isdigit() and len(text) < 10 else None


# The link to the registrar's web site


def write_about_link(entity: Node, context: FixContext) -> None:
    """Link a domain's registrar to its web site, with its RDAP base URL as the link's `value`."""
    is_of_domain = entity.parent is not None and entity.parent.class_name == "domain"
    if not is_of_domain and not _find_links(entity.members, "about"):
        return
    registrar = context.options.own_registrar or _find_in_table(entity.members, context)
    if registrar is not None:
        value = registrar.rdap_url or f"{context.root_url}/"
        link = {"value": value, "rel": "about", "href": registrar.url}
        context.change(entity, "links", _put_link(entity.members, link, "text/html"))
    elif is_of_domain:
        context.fallbacks.add(UNKNOWN_REGISTRAR)


def has_about_link(domain: JsonObject, sample: Sample) -> bool | None:
    registrars = find_entities(domain, "registrar")
    if not registrars:
        return None
    link = next(iter(_find_links(registrars[0], "about")), {})
    value = link.get("value")
    # Only IANA knows the right base URL, but the URL of a lookup is certainly wrong.
    is_base_url = is_web_url(value) and str(value).startswith("https://")
    is_lookup = any(f"/{kind}/" in str(value) for kind in ("domain", "entity"))
    return is_base_url and not is_lookup and is_web_url(link.get("href"))


# A registry's referral


def write_related_link(domain: Node, context: FixContext) -> None:
    """Link a registry's domain to the same domain in its registrar's RDAP service."""
    name = encode_domain_name(domain.members)
    if name is None:
        return
    # A link's context is the request for a lookup, and the result's own URL in a search.
    value = context.url if domain.parent is None else f"{context.root_url}/domain/{name}"
    entities = find_entities(domain.members, "registrar")
    registrar = _find_in_table(entities[0], context) if entities else None
    if registrar is not None and registrar.rdap_url:
        href = f"{registrar.rdap_url.rstrip('/')}/domain/{name}"
    elif referral := find_referral(domain.members):
        href = referral["href"]
    else:
        return
    link = {"value": value or href, "rel": "related", "href": href}
    context.change(domain, "links", _put_link(domain.members, link, RDAP_MEDIA_TYPE))


def has_related_link(domain: JsonObject, sample: Sample) -> bool | None:
    registrars = find_entities(domain, "registrar")
    if not registrars or find_iana_id(registrars[0]) in RESERVED_IDS:
        return None
    referral = find_referral(domain)
    is_lookup = domain is sample.document
    return referral is not None and (not is_lookup or referral.get("value") == sample.url)


def encode_domain_name(domain: JsonObject) -> str | None:
    """Return a domain's name in lower-case A-labels, safe for any part of a URL, if it has one."""
    name = domain.get("ldhName") or domain.get("unicodeName")
    if type(name) is not str or not name.strip(". "):
        return None
    if _is_normalized_name(name):
        return name
    try:
        name = to_ascii(name.strip()).removesuffix(".")
    except UnicodeError:
        return None
    return quote(name, safe="")


def find_referral(domain: JsonObject) -> JsonObject | None:
    """Return the first `related` link that is a domain lookup in another service."""
    own_hrefs = _list_self_hrefs(domain)
    for link in _find_links(domain, "related"):
        href = _fold_href(link)
        if is_web_url(link.get("href")) and "/domain/" in href and href not in own_hrefs:
            return link
    return None


def find_self_href(owner: JsonObject) -> str:
    """Return the absolute URL in an object's self link, or "" if it has none."""
    hrefs = (link.get("href") for link in _find_links(owner, "self"))
    return next((str(href) for href in hrefs if is_web_url(href)), "")


# Details


def _find_in_table(registrar: JsonObject, context: FixContext) -> Registrar | None:
    iana_id = find_iana_id(registrar)
    return None if iana_id is None else context.options.registrars.get(iana_id)


def _find_links(owner: JsonObject, relation: str) -> list[JsonObject]:
    links = as_list(owner.get("links"))
    return [link for link in links if type(link) is dict and link.get("rel") == relation]


def _list_self_hrefs(owner: JsonObject) -> list[str]:
    return [*map(_fold_href, _find_links(owner, "self"))]


def _fold_href(link: JsonObject) -> str:
    return str(link.get("href")).lower().rstrip("/")


def _put_link(owner: JsonObject, link: JsonObject, media_type: str) -> list[Any]:
    """Return an object's links, with `link` as the first of its relation, which clients follow.

    It takes the place of the backend's links of that relation, or of none, to the same target, and
    of a `related` link that leads back to the object. Links to other targets stay.
    """
    if "links" not in owner:
        return [link | {"type": media_type}]
    relation = link["rel"]
    links: list[Any] = []
    position = None
    for old in as_list(owner.get("links")):
        old_relation = (old.get("rel") or None) if type(old) is dict else ""
        if old_relation in (relation, None):
            href = _fold_href(old)
            is_replaced = href == _fold_href(link) or (
                old_relation == "related" and href in _list_self_hrefs(owner)
            )
            if position is None and (is_replaced or old_relation):
                position = len(links)
            if is_replaced:
                link = old | link
                continue
        links.append(old)
    link.setdefault("type", media_type)
    links.insert(len(links) if position is None else position, link)
    return links
