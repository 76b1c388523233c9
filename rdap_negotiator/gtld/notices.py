"""The top-level members that describe the service: `rdapConformance` and `notices`."""

import re
from collections.abc import Collection, Sequence
from functools import lru_cache
from typing import Any, NamedTuple
from urllib.parse import urljoin

from rdap_negotiator.gtld.context import FixContext, Sample, as_list
from rdap_negotiator.gtld.registrars import is_web_url
from rdap_negotiator.json.exact import JsonObject
from rdap_negotiator.rdap.objects import as_object_list
from rdap_negotiator.repair.nodes import Node
from rdap_negotiator.repair.structure import RDAP_CONFORMANCE
from rdap_negotiator.versioning.identifiers import LEVEL_0

PROFILE_IDENTIFIERS = (
    "icann_rdap_response_profile_1",
    "icann_rdap_technical_implementation_guide_1",
)
OBSOLETE_IDENTIFIERS = (
    "icann_rdap_response_profile_0",
    "icann_rdap_technical_implementation_guide_0",
)

_TERMS_RELATION = "terms-of-service"
_SPELLING_DIFFERENCES = re.compile(r"https?://(?:www\.)?|\W")


# Identifiers


def add_identifiers(document: JsonObject, identifiers: Sequence[str]) -> None:
    """Append the identifiers that `rdapConformance` lacks."""
    declared = [*as_list(document.get(RDAP_CONFORMANCE))] or [LEVEL_0]
    document[RDAP_CONFORMANCE] = declared
    for name in identifiers:
        if name not in declared:
            declared.append(name)


def replace_profile_identifiers(root: Node, context: FixContext) -> None:
    """Declare the 2024 profile in place of the 2019 one."""
    root.members[RDAP_CONFORMANCE] = [
        name
        for name in as_list(root.members.get(RDAP_CONFORMANCE))
        if type(name) is not str or name.lower() not in OBSOLETE_IDENTIFIERS
    ]
    add_identifiers(root.members, PROFILE_IDENTIFIERS)


# The operator's notices


class OperatorNotice(NamedTuple):
    """One item of [[notices]]."""

    title: str
    description: Sequence[str]
    links: Sequence[JsonObject]  # without `value`
    query_kinds: Collection[str] | None  # None for every response

    def write(self, document: JsonObject, url: str) -> None:
        """Put the notice in place of the backend's notices with its title, or else append it."""
        notice: JsonObject = {"title": self.title, "description": [*self.description]}
        if self.links:
            notice["links"] = [{"value": url or link["href"], **link} for link in self.links]
        notices = _get_notices(document)
        _replace_items(notices, _find_titles(notices, (fold_title(self.title),)), notice)


def fold_title(title: str) -> str:
    """Return the form in which titles are compared, which ignores case and outer spaces."""
    return title.strip().casefold()


# The notices whose text the profile prescribes


class PrescribedNotice(NamedTuple):
    """A notice that every domain must have, word for word."""

    title: str
    line: str
    href: str
    relation: str
    folded_titles: Collection[str]  # the titles under which backends send it

    def write(self, root: Node, context: FixContext) -> None:
        """Correct the backend's notice, and keep its other lines and links, or append a new one."""
        notices = _get_notices(root.members)
        matches = _find_titles(notices, self.folded_titles)
        lines, links = [self.line], [_build_link(context, self.relation, self.href)]
        if not matches:
            notices.append({"title": self.title, "description": lines, "links": links})
            return
        notice: JsonObject = {}
        for index in matches:
            notice = notices[index] | notice
            for line in as_list(notices[index].get("description")):
                if line not in lines and not _is_same_text(line, self.line):
                    lines.append(line)
            for link in as_list(notices[index].get("links")):
                if type(link) is dict and _is_same_text(link.get("href"), self.href):
                    links[0] = link | links[0]
                    continue
                if type(link) is dict and not link.get("rel"):
                    link["rel"] = self.relation  # The notice has only this one subject.
                if link not in links:
                    links.append(link)
        notice |= {"title": self.title, "description": lines, "links": links}
        _replace_items(notices, matches, notice)

    def is_in(self, document: JsonObject, sample: Sample) -> bool:
        expected_link = (self.href, self.relation, sample.url)
        notices = as_list(document.get("notices"))
        notices = [notices[index] for index in _find_titles(notices, (fold_title(self.title),))]
        return bool(notices) and all(
            self.line in as_list(notice.get("description"))
            and any(
                (link.get("href"), link.get("rel"), link.get("value")) == expected_link
                for link in as_object_list(notice.get("links"))
            )
            for notice in notices
        )


STATUS_NOTICE = PrescribedNotice(
    title="Status Codes",
    line="For more information on domain status codes, please visit https://icann.org/epp",
    href="https://icann.org/epp",
    relation="glossary",
    folded_titles={"status codes", "epp status codes", "domain status codes"},
)
COMPLAINT_NOTICE = PrescribedNotice(
    title="RDDS Inaccuracy Complaint Form",
    line="URL of the ICANN RDDS Inaccuracy Complaint Form: https://icann.org/wicf",
    href="https://icann.org/wicf",
    relation="help",
    folded_titles={"rdds inaccuracy complaint form", "whois inaccuracy complaint form"},
)


# The terms of service, and help


def list_link_relations(terms_url: str, help_url: str) -> dict[str, str]:
    """Return the relation of each page that the profile knows, for links that have none."""
    relations = {help_url: "help", terms_url: _TERMS_RELATION}
    for notice in (STATUS_NOTICE, COMPLAINT_NOTICE):
        for href in (notice.href, notice.href.replace("//", "//www.")):
            relations[href] = relations[f"{href}/"] = notice.relation
    return relations


def write_terms_link(root: Node, context: FixContext) -> None:
    """Link to the operator's terms, and correct the backend's own links to terms."""
    terms_url, notices = context.options.terms_url, _get_notices(root.members)
    is_linked = False
    for notice in notices:
        for link in as_list(notice.get("links")) if type(notice) is dict else ():
            if type(link) is not dict:
                continue
            href, relation = link.get("href"), link.get("rel")
            if relation:
                is_to_terms = str(relation).lower() == _TERMS_RELATION
                is_to_terms = is_to_terms or (href == terms_url and not is_linked)
            else:
                is_to_terms = href == terms_url or (_is_about_terms(notice) and is_web_url(href))
            if is_to_terms:
                if href != terms_url:
                    link["href"] = _resolve_web_url(href, context.url) or terms_url
                link["rel"], link["value"] = _TERMS_RELATION, context.url or link["href"]
                is_linked = is_linked or link["href"] == terms_url
    if is_linked:
        return
    terms_link = _build_link(context, _TERMS_RELATION, terms_url)
    if terms_notice := next(filter(_is_about_terms, notices), None):
        terms_notice["links"] = [terms_link, *as_list(terms_notice.get("links"))]
    else:
        description = [f"The use of this service is subject to the terms at {terms_url}"]
        notices.append({"title": "Terms of Use", "description": description, "links": [terms_link]})


def _is_about_terms(notice: Any) -> bool:
    return type(notice) is dict and "terms" in str(notice.get("title")).lower()


def has_terms_link(document: JsonObject, sample: Sample) -> bool:
    links = [link for link in _list_notice_links(document) if link.get("rel") == _TERMS_RELATION]
    return bool(links) and all(
        is_web_url(link.get("href")) and link.get("value") == sample.url for link in links
    )


def write_help_link(root: Node, context: FixContext) -> None:
    """Link from a help response to the operator's page on usage."""
    help_url = context.options.help_url
    for link in _list_notice_links(root.members):
        if link.get("href") == help_url and link.get("rel") != _TERMS_RELATION:
            link["rel"] = link.get("rel") or "help"
            return
    notice = {
        "title": "Using This Service",
        "description": [f"The use of this service is explained at {help_url}"],
        "links": [_build_link(context, "help", help_url)],
    }
    _get_notices(root.members).append(notice)


def is_help_with_link(document: JsonObject, sample: Sample) -> bool:
    has_link = any(
        is_web_url(link.get("href")) and link.get("rel") not in (_TERMS_RELATION, "self")
        for link in _list_notice_links(document)
    )
    return sample.status_code == 200 and RDAP_CONFORMANCE in document and has_link


# Details


def _get_notices(document: JsonObject) -> list[Any]:
    """Return the response's own array of notices, which is created if necessary."""
    notices = document.get("notices")
    if type(notices) is not list:
        notices = document["notices"] = as_list(notices)
    return notices


def _find_titles(notices: list[Any], folded_titles: Collection[str]) -> list[int]:
    indexes = []
    for index, notice in enumerate(notices):
        title = notice.get("title") if type(notice) is dict else None
        if type(title) is str and title.strip().casefold() in folded_titles:  # as in fold_title
            indexes.append(index)
    return indexes


def _list_notice_links(document: JsonObject) -> list[JsonObject]:
    notices = as_object_list(document.get("notices"))
    return [link for notice in notices for link in as_object_list(notice.get("links"))]


def _replace_items(notices: list[Any], indexes: list[int], notice: JsonObject) -> None:
    """Put a notice at the first of the indexes and remove the others, or else append it."""
    if not indexes:
        notices.append(notice)
        return
    notices[indexes[0]] = notice
    for index in reversed(indexes[1:]):
        del notices[index]


def _build_link(context: FixContext, relation: str, href: str) -> JsonObject:
    return {"value": context.url or href, "rel": relation, "href": href, "type": "text/html"}


def _is_same_text(text: Any, prescribed: str) -> bool:
    """Return whether a line or URL is the prescribed one, in this or an older spelling."""
    return text == prescribed or (type(text) is str and _simplify(text) == _simplify(prescribed))


@lru_cache(maxsize=64)
def _simplify(text: str) -> str:
    return _SPELLING_DIFFERENCES.sub("", text.lower()).replace("whois", "rdds")


def _resolve_web_url(href: Any, base_url: str) -> str | None:
    """Return the absolute http(s) URL that an `href` stands for, if there is one."""
    if type(href) is not str:
        return None
    url = href.strip().replace(" ", "%20")
    try:
        url = urljoin(base_url, url) if url.startswith("/") else url
    except ValueError:
        return None
    return url if url.lower().startswith(("http://", "https://")) else None
