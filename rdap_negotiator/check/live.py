"""`check --live`: tests a deployed service from outside, through whatever stands in front of it.

It needs no configuration. `LiveCheck.run` learns from help which contact formats and versions are
offered, and then requests each of them for each query: once with a hint in the query string, and
once with a hint in Accept. A cache that ignores either one returns the wrong variant.

The request without hints always goes first. A broken cache then stores the variant that most
clients expect, so the check does not change what they get.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple
from urllib.parse import urljoin, urlsplit

from werkzeug.http import parse_options_header

from rdap_negotiator.check.access_log import encode_target, parse_rdap_path
from rdap_negotiator.check.findings import GeneralFinding, Observation, ObservedQuery
from rdap_negotiator.check.gtld_profile import INVALID_DOMAIN_PATH, ProfileSurvey, build_sample
from rdap_negotiator.check.links import (
    Link,
    count_internal_origins,
    explain_dead_link,
    get_origin,
    identify_object,
    iter_links,
)
from rdap_negotiator.check.live_client import (
    CLIENT_ORIGIN,
    LiveClient,
    LiveResponse,
    RequestError,
    StoppedError,
)
from rdap_negotiator.check.live_offers import Offer, list_offers, read_conformance, summarize
from rdap_negotiator.check.name_spellings import (
    REJECTION_STATUSES,
    list_other_spellings,
    read_status,
)
from rdap_negotiator.check.text import escape_controls, shorten
from rdap_negotiator.http.request import strip_prefix
from rdap_negotiator.http.response import parse_token_list
from rdap_negotiator.rdap.names import NAME_KINDS, normalize_lookup_path
from rdap_negotiator.rdap.objects import RDAP_MEDIA_TYPE, find_primary_objects, looks_like_rdap
from rdap_negotiator.rewriting.announcement import fits_in_exts_list
from rdap_negotiator.settings import ConfigError
from rdap_negotiator.versioning.identifiers import (
    EXTS,
    LEVEL_0,
    VERSIONING,
)

_HELP_PATH = "/help"
_ABSENT_PATH = "/domain/rdap-negotiator-check.invalid"
_HINTED_ABSENT_PATH = "/domain/rdap-negotiator-check-with-hints.invalid"
_HEALTH_PATH = "/-/live"
_MAX_SELF_LINKS_PER_QUERY = 3


@dataclass(kw_only=True)
class LiveQuery(ObservedQuery):
    """What was observed for one query of a live service."""

    status: int | None = None  # of the request without hints; None if no response arrived
    conformance: list[str] = field(default_factory=list)


@dataclass
class LiveRun:
    """The result of `check --live`."""

    base_url: str
    identifiers: list[str] = field(default_factory=list)  # what help lists
    offers: list[Offer] = field(default_factory=list)
    queries: list[LiveQuery] = field(default_factory=list)
    general_findings: list[GeneralFinding] = field(default_factory=list)
    tested_kinds: set[str] = field(default_factory=set)  # the findings that were looked for
    profile: ProfileSurvey = field(default_factory=lambda: ProfileSurvey(is_live=True))
    request_count: int = 0


class _Hint(NamedTuple):
    """One way to request an offer."""

    finding_kind: str  # what to report if the hint has no effect
    description: str
    query: str = ""
    accept: str = RDAP_MEDIA_TYPE


def check_live_service(url: str, paths: Sequence[str], rate: float) -> LiveRun:
    """Test the service at a base URL. Raises ConfigError if it is unreachable or is not RDAP."""
    base_url, targets = _parse_arguments(url, paths)
    with closing(LiveClient(base_url, rate)) as client:
        return LiveCheck(client, base_url).run(targets)


class LiveCheck:
    """One run of `check --live`."""

    def __init__(self, client: LiveClient, base_url: str) -> None:
        self._client = client
        self._base_url = base_url
        self._run = LiveRun(base_url)

    def run(self, targets: Sequence[str]) -> LiveRun:
        """Test help and each target, which is a query's path under the base URL."""
        run = self._run
        try:
            help_response = self._discover(targets)
            self._observe(_HELP_PATH, partial(self._check_help, plain=help_response))
            for target in targets:
                self._observe(target, self._check_query)
            absent_path = INVALID_DOMAIN_PATH if run.profile.is_active else _ABSENT_PATH
            self._observe(absent_path, self._check_error_response)
            if not run.offers:
                self._observe(_HINTED_ABSENT_PATH, self._check_hidden_offers)
            self._observe(_HEALTH_PATH, self._check_health_endpoint)
        except StoppedError:
            message = (
                "The check stopped early, because the service kept failing or sent a long"
                " Retry-After. See its log, or lower --rate."
            )
            run.general_findings.append(GeneralFinding("problem", message))
        if any(kind.endswith("_hint") for query in run.queries for kind, _ in query.observations):
            # A cache that ignores a hint has merely stored the plain variant first, this time.
            run.tested_kinds.discard("mixed_variants")
        run.general_findings += self._review_run(targets)
        run.request_count = self._client.request_count
        return run

    def _discover(self, targets: Sequence[str]) -> LiveResponse:
        """Learn from help what is offered, and return the response to help without hints."""
        url = self._base_url + _HELP_PATH
        try:
            plain = self._client.request(url)
            self._judge_gtld_rules(_HELP_PATH, plain)
            # Under `announce = "on-request"`, help lists the offers only if there is a hint. Both
            # kinds are sent, so that the offers are found even if one kind is dropped.
            hinted = self._request_with_hints(url)
            documents = [it.document or {} for it in (hinted, plain) if _is_rdap_data(it)]
            if not documents and not self._has_rdap_data(targets):
                raise RequestError(f"this is not an RDAP service: {_describe_response(plain)}")
        except RequestError as error:
            raise ConfigError(escape_controls(f"{url}: {error}")) from None
        except StoppedError:
            raise ConfigError(f"{url}: the service rejects requests; try again later") from None
        if documents:
            self._run.identifiers = read_conformance(documents[0])
            self._run.offers = list_offers(documents[0])
        return plain

    def _request_with_hints(self, url: str) -> LiveResponse:
        headers = {"Accept": _build_accept(VERSIONING)}
        return self._client.request(f"{url}?versioning={VERSIONING}", headers)

    def _has_rdap_data(self, targets: Sequence[str]) -> bool:
        responses = (self._client.request(self._base_url + target) for target in targets)
        return any(map(_is_rdap_data, responses))

    def _observe(self, path: str, check: Callable[[LiveQuery], None]) -> None:
        """Add a query to the run, and apply a check to it."""
        query = LiveQuery(path=path)
        self._run.queries.append(query)
        try:
            check(query)
        except RequestError as error:
            query.add(Observation("service_failing", str(error)))

    # Queries

    def _check_help(self, query: LiveQuery, plain: LiveResponse) -> None:
        query.status = plain.status
        if _is_rdap_data(plain):
            self._check_variants(query, plain)
        elif plain.status not in (400, 404, 501):  # With these, a backend says that it has no help.
            query.add(Observation("service_failing", _describe_response(plain)))

    def _check_query(self, query: LiveQuery) -> None:
        plain = self._client.request(self._base_url + query.path)
        if _is_rdap_data(plain):
            self._judge_gtld_rules(query.path, plain)
            self._check_variants(query, plain)
            self._check_self_links(query, plain)
            if self._run.profile.is_active:
                self._check_spellings(query)
        else:
            query.status = plain.status
            self._check_addresses(query, plain)
            query.add(Observation("no_data", _describe_response(plain)))

    def _check_variants(self, query: LiveQuery, plain: LiveResponse) -> None:
        """Request each offer, and check that every client gets its own variant."""
        assert plain.document is not None
        query.status, query.conformance = plain.status, read_conformance(plain.document)
        self._run.tested_kinds |= {"no_data", "service_failing"}
        self._check_headers(query, plain)
        offers = [offer for offer in self._run.offers if offer.may_change(plain.document)]
        for offer in offers:
            self._check_offer(query, offer)
        if offers:
            self._run.tested_kinds.add("mixed_variants")
            again = self._request_variant(query)
            if again and summarize(again.document or {}) != summarize(plain.document):
                subject = "a client with no hints gets a response that was made for another client"
                query.add(Observation("mixed_variants", subject))
        if EXTS in self._run.identifiers:
            self._check_preflight(query, plain.url)
        self._run.tested_kinds.add("head")
        if (status := self._client.request(plain.url, method="HEAD").status) != plain.status:
            query.add(Observation("head", f"HEAD returns {status}, and GET returns {plain.status}"))

    def _check_offer(self, query: LiveQuery, offer: Offer) -> None:
        is_served: dict[_Hint, bool | None] = {}
        for hint in self._list_hints(offer):
            if received := self._request_variant(query, hint):
                is_served[hint] = offer.is_served_in(received.document or {})
                if hint.accept != RDAP_MEDIA_TYPE and is_served[hint] is not False:
                    self._check_exts_list(query, received)
        if not offer.is_guaranteed and not any(is_served.values()):
            return
        for hint, result in is_served.items():
            if result is not None:
                self._run.tested_kinds.add(hint.finding_kind)
            if result is False:
                subject = f"{hint.description} has no effect"
                query.add(Observation(hint.finding_kind, subject))

    def _list_hints(self, offer: Offer) -> Iterator[_Hint]:
        yield _Hint("query_hint", f"?{offer.query_hint}", query=offer.query_hint)
        if EXTS in self._run.identifiers:
            description = f"exts_list={offer.identifier} in Accept"
            yield _Hint("accept_hint", description, accept=_build_accept(offer.identifier))

    def _request_variant(self, query: LiveQuery, hint: _Hint | None = None) -> LiveResponse | None:
        """Repeat a query that succeeded, with a hint if one is given. None if it fails now."""
        url = self._base_url + query.path
        if hint and hint.query:
            url += ("&" if "?" in url else "?") + hint.query
        received = self._client.request(url, {"Accept": hint.accept} if hint else None)
        if not _is_rdap_data(received):
            request = f"with {hint.description}" if hint else "when it is repeated"
            query.add(Observation("service_failing", f"{request}, {_describe_response(received)}"))
            return None
        self._check_headers(query, received)
        return received

    # ICANN's gTLD profile

    def _judge_gtld_rules(self, path: str, received: LiveResponse) -> None:
        rdap_path = parse_rdap_path(path)
        if rdap_path and self._run.profile.should_judge(rdap_path.kind, received.document):
            sample = build_sample(
                received.url, rdap_path.kind, received.response, received.document
            )
            self._run.profile.add(path, sample, sample)

    def _check_spellings(self, query: LiveQuery) -> None:
        """Repeat a lookup that succeeded, with its name in mixed case and in U-labels."""
        rdap_path = parse_rdap_path(query.path)
        if rdap_path and rdap_path.kind in NAME_KINDS and "?" not in query.path:
            normalized = normalize_lookup_path(query.path)
            for path in list_other_spellings(normalized):
                received = self._client.request(self._base_url + path)
                status = read_status(received.response, received.document)
                if status not in REJECTION_STATUSES:
                    continue
                # normalize_names helps only a backend that finds the normalized name.
                url = self._base_url + normalized
                if normalized != query.path and not _is_rdap_data(self._client.request(url)):
                    return
                query.add(Observation("name_spelling", f"a lookup returns {status}", path))

    # Headers

    def _check_headers(self, query: LiveQuery, received: LiveResponse) -> None:
        headers = received.response.headers
        self._check_addresses(query, received)
        self._run.tested_kinds.add("cors")
        if not _allows_origin(received):
            subject = "Access-Control-Allow-Origin is " + _quote_header(
                headers.get("Access-Control-Allow-Origin")
            )
            query.add(Observation("cors", subject))
        if self._run.profile.is_active and not self._run.offers:
            return  # A gTLD service that offers nothing has no variants, and may need no proxy.
        self._run.tested_kinds.add("vary")
        if not _lists(headers.get("Vary"), "accept"):
            query.add(Observation("vary", f"Vary is {_quote_header(headers.get('Vary'))}"))

    def _check_exts_list(self, query: LiveQuery, received: LiveResponse) -> None:
        conformance = read_conformance(received.document or {})
        if not fits_in_exts_list(conformance):
            return
        self._run.tested_kinds.add("exts_list")
        content_type = received.response.headers.get("Content-Type")
        if _parse_exts_list(content_type or "") != set(conformance):
            subject = f"Content-Type is {_quote_header(content_type)}"
            query.add(Observation("exts_list", subject))

    def _check_preflight(self, query: LiveQuery, url: str) -> None:
        """Send the preflight that a browser sends before a request with `exts_list`."""
        headers = {
            "Access-Control-Request-Method": "GET",
            "Access-Control-Request-Headers": "accept",
        }
        received = self._client.request(url, headers, method="OPTIONS")
        allowed_headers = received.response.headers.get("Access-Control-Allow-Headers")
        if received.status >= 300:
            query.add(Observation("cors", f"a preflight request returns {received.status}"))
        elif not (_allows_origin(received) and _lists(allowed_headers, "accept")):
            subject = "the response to a preflight request does not allow the Accept header"
            query.add(Observation("cors", subject))

    # Links

    def _check_addresses(self, query: LiveQuery, received: LiveResponse) -> None:
        self._run.tested_kinds.add("internal_address")
        origins = count_internal_origins(
            received.response, received.document, public_url=self._base_url
        )
        for origin, count in origins.items():
            query.add(Observation("internal_address", f"links to {origin}", occurrences=count))

    def _check_self_links(self, query: LiveQuery, plain: LiveResponse) -> None:
        objects = find_primary_objects(plain.document or {}) or []
        links = [link for owner in objects for link in iter_links(owner) if link.is_self]
        for link in links[:_MAX_SELF_LINKS_PER_QUERY]:
            url = link.href
            with suppress(ValueError):
                url = urljoin(plain.url, link.href)
            if self._client.is_allowed(url):
                self._follow_self_link(query, link, url, plain)
            elif (origin := get_origin(url)) in (None, get_origin(self._base_url)):
                query.add(Observation("self_link", "a self link is not a usable URL", link.href))
            elif ("internal_address", f"links to {origin}") not in query.observations:
                query.add(Observation("other_origin", f"self links point to {origin}"))

    def _follow_self_link(
        self, query: LiveQuery, link: Link, url: str, plain: LiveResponse
    ) -> None:
        self._run.tested_kinds.add("self_link")
        received = plain if url == plain.url else self._client.request(url)
        if cause := explain_dead_link(link, received.status, identify_object(received.document)):
            query.add(Observation("self_link", f"a self link {cause}", link.href))

    # The service as a whole

    def _check_error_response(self, query: LiveQuery) -> None:
        received = self._client.request(self._base_url + query.path)
        query.status = received.status
        self._check_addresses(query, received)
        self._judge_gtld_rules(query.path, received)
        if received.status >= 400:
            self._run.tested_kinds.add("error_format")
            if "errorCode" not in (received.document or {}):
                query.add(Observation("error_format", _describe_response(received)))

    def _check_hidden_offers(self, query: LiveQuery) -> None:
        """Tell a service that offers nothing from one whose offers a cache conceals.

        Under `announce = "on-request"`, such a cache serves plain help to every client. Nobody
        requests this path without hints, so its response shows what the service does with them.
        """
        received = self._request_with_hints(self._base_url + query.path)
        query.status = received.status
        is_negotiated = EXTS in read_conformance(received.document or {})
        if is_negotiated and self._run.identifiers and EXTS not in self._run.identifiers:
            subject = "hints change an error response, but have no effect on help"
            query.add(Observation("mixed_variants", subject))

    def _check_health_endpoint(self, query: LiveQuery) -> None:
        # A reverse proxy in front may or may not strip the path of the base URL.
        for url in dict.fromkeys(
            [self._base_url + query.path, urljoin(self._base_url, query.path)]
        ):
            received = self._client.request(url)
            query.status = received.status
            if received.status == 200 and received.response.body.strip() == b"live":
                query.add(Observation("health_endpoint", f"{url} returns 200"))
        self._run.tested_kinds.add("health_endpoint")

    def _review_run(self, targets: Sequence[str]) -> Iterator[GeneralFinding]:
        """Yield the findings that belong to no single query, and say what was left out."""
        if self._base_url.startswith("http://"):
            yield GeneralFinding(
                "advice",
                "The service was reached over plain HTTP. Serve it over HTTPS (RFC 7481, 3.5).",
            )
        yield from self._run.profile.review()
        if not self._run.offers:
            yield GeneralFinding(
                # The gTLD profile forbids such offers.
                "note" if self._run.profile.is_active else "advice",
                "Help offers no contact format or version, so negotiation was not tested. Unless"
                ' announce is "never", requests bypass the proxy, or their hints are removed.',
            )
        if not targets:
            yield GeneralFinding(
                "note",
                "No lookup or search was given, so contacts and self links were not tested."
                " Pass the path of an object that exists, such as /domain/NAME.",
            )
        yield GeneralFinding(
            "note",
            "Authenticated clients, history, future dates, other locations of a CDN, and load"
            " were not tested.",
        )


def _parse_arguments(url: str, paths: Sequence[str]) -> tuple[str, list[str]]:
    """Return the base URL, and each query's target under it. `url` may be that of a query."""
    try:
        parts = urlsplit(url)
        is_valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        is_valid = False
    if not is_valid or "\\" in url or not url.isprintable():
        raise ConfigError("--live: must be an http or https URL, such as https://rdap.example")
    if "@" in parts.netloc:
        raise ConfigError("--live: the URL must not contain credentials, because none are sent")

    origin, base_path = get_origin(url), encode_target(parts.path).rstrip("/")
    rdap_path = parse_rdap_path(base_path)
    if rdap_path is not None and rdap_path.is_standard:
        paths, base_path = [url, *paths], rdap_path.prefix
    elif parts.query:
        raise ConfigError("--live: a base URL has no query string; pass each query as a PATH")

    targets = []
    for path in paths:
        if path.lower().startswith(("http://", "https://")):
            if get_origin(path) != origin:
                raise ConfigError(escape_controls(f"{path}: is not at {origin}"))
            path = urlsplit(path)._replace(scheme="", netloc="").geturl()
        target = encode_target(path.partition("#")[0])
        targets.append(strip_prefix(target, base_path) or target)
    return f"{origin}{base_path}", [it for it in dict.fromkeys(targets) if it != _HELP_PATH]


def _build_accept(identifier: str) -> str:
    return f'{RDAP_MEDIA_TYPE};exts_list="{LEVEL_0} {EXTS} {identifier}"'


def _is_rdap_data(received: LiveResponse) -> bool:
    document = received.document
    if received.status != 200 or document is None or "errorCode" in document:
        return False
    is_rdap_type = received.response.media_type.name == RDAP_MEDIA_TYPE
    return is_rdap_type or looks_like_rdap(document) or "notices" in document


def _describe_response(received: LiveResponse) -> str:
    """Describe a response that is not the RDAP that was expected."""
    response = received.response
    if 300 <= received.status < 400 and "Location" in response.headers:
        return f"the response is a redirect to {shorten(response.headers['Location'], 200)}"
    media_type = shorten(response.media_type.name, 60) or "no Content-Type"
    return f"the response has the status {received.status} and {media_type}"


def _allows_origin(received: LiveResponse) -> bool:
    return received.response.headers.get("Access-Control-Allow-Origin") in ("*", CLIENT_ORIGIN)


def _lists(header_value: str | None, name: str) -> bool:
    """Return whether a header's list of header names includes `name` or the wildcard."""
    return not {name, "*"}.isdisjoint(parse_token_list(header_value or ""))


def _parse_exts_list(content_type: str) -> set[str]:
    media_type, parameters = parse_options_header(content_type)
    is_rdap_type = media_type.lower() == RDAP_MEDIA_TYPE
    return set(parameters.get("exts_list", "").split()) if is_rdap_type else set()


def _quote_header(value: str | None) -> str:
    return "missing" if value is None else f"'{shorten(value, 120)}'"
