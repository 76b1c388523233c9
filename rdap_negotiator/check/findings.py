"""The kinds of finding that `check` reports, and how observations are grouped into them.

An `Observation` is about one response. The report merges all observations of one kind into one
finding, so its length does not depend on the number of queries. A `GeneralFinding` is about the
configuration or the run as a whole.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from rdap_negotiator.json.exact import JsonObject

# Only a problem makes `check` exit with status 1.
Level = Literal["problem", "advice", "note"]

# Stands between the contact format and the lost item in the subject of an observation.
CANNOT_REPRESENT = " cannot represent "


class FindingKind(NamedTuple):
    """How the report presents one kind of observation."""

    level: Level
    title: str
    remedy: str


# Both tables are in report order. Their keys appear in `--json` as `kind`.
_DRY_RUN_KINDS = {
    "no_answer": FindingKind(
        "problem",
        "The backend returns no usable response",
        "See the backend's log. The proxy's limits are proxy.timeout and max_body_bytes.",
    ),
    "not_found": FindingKind(
        "problem",
        "A query from the command line does not return 200",
        "Check the backend's URL, or choose another query.",
    ),
    "outside": FindingKind(
        "problem",
        "A path is outside base_path",
        "Correct base_path, or start the path with it.",
    ),
    "not_rdap": FindingKind(
        "problem",
        "A response cannot be parsed as RDAP",
        "Check the backend's URL. If it is correct, see docs/limits.md for what can be parsed.",
    ),
    "refused": FindingKind(
        "problem",
        "Clients would get an error from the proxy",
        "Look up the cause in docs/limits.md, and fix the backend's response or the access rule.",
    ),
    "version": FindingKind(
        "problem",
        "An extension version cannot be produced",
        "Fix that version's transform or edits. Until then, clients get the backend's version.",
    ),
    "failure": FindingKind(
        "problem",
        "A function raises an exception",
        "Fix the code at that line. If the file is part of rdap-negotiator, please report the bug.",
    ),
    "contacts": FindingKind(
        "problem",
        "Clients that should get JSContact would get jCard",
        "Fix the jCard in the backend. The [repair] section can fix some jCard defects.",
    ),
    "leak": FindingKind(
        "problem",
        "An internal address would reach clients",
        "If the address is the backend's, add its root URL to internal_urls.",
    ),
    "dead_link": FindingKind(
        "problem",
        "A link that the proxy adds or rewrites does not lead to its object",
        "Check the paths in public_url, backend, internal_urls and base_path.",
    ),
    "dead_backend_link": FindingKind(
        "advice",
        "A link of the backend does not lead to its object",
        "Fix the link in the backend. It does not work without the proxy either.",
    ),
    "lost_values": FindingKind(
        "advice",
        "Some contact values are lost in the conversion to JSContact",
        "If they matter, serve jscontact with contacts.lossless = true. jCard keeps every value.",
    ),
    "lost_paths": FindingKind(
        "advice",
        "Some paths to redacted or sortable fields have no JSContact equivalent",
        "Check the path in the backend. A redaction loses its path, but keeps its name and reason.",
    ),
    "addresses": FindingKind(
        "advice",
        "Some postal addresses become unstructured text in JSContact",
        "Name the components of these addresses in the [contacts] section:",
    ),
    "unreadable_error": FindingKind(
        "advice",
        "An error body cannot be parsed, and is passed through unchanged",
        "Make the backend send its errors as RDAP JSON.",
    ),
    "failing": FindingKind(
        "advice",
        "The backend fails or rejects queries",
        "Clients would get the same status. See the backend's log. For a 429, lower --rate.",
    ),
    "unknown_registrar": FindingKind(
        "advice",
        "A registrar is missing from gtld.registrars, and so gets no links",
        "Add a row for that registrar to the table.",
    ),
    "leniency": FindingKind(
        "advice",
        "Some responses have defects that the proxy tolerates",
        "No data is lost. Fix the backend if you can, because stricter parsers reject these.",
    ),
    "relocated": FindingKind(
        "note",
        "The backend's own address is rewritten to the public address",
        "No action is needed.",
    ),
}
_LIVE_KINDS = {
    "service_failing": FindingKind(
        "problem",
        "A request fails",
        "See the logs of the proxy and of the server in front. For a 429, lower --rate.",
    ),
    "no_data": FindingKind(
        "problem",
        "A query from the command line does not return RDAP data",
        "Check the base URL and the path, or choose an object that exists.",
    ),
    "accept_hint": FindingKind(
        "problem",
        "A cache mixes variants, or a hint in the Accept header is dropped",
        "Make each cache in front obey Vary, and forward the Accept header unchanged.",
    ),
    "query_hint": FindingKind(
        "problem",
        "A cache mixes variants, or a hint in the query string is dropped",
        "Make each cache in front include the query string in its key, and forward it.",
    ),
    "mixed_variants": FindingKind(
        "problem",
        "A cache serves one client's variant to other clients",
        "Make the cache obey Vary and include the query string in its key. Then purge it.",
    ),
    "vary": FindingKind(
        "problem",
        "Vary does not list Accept",
        "Caches need it to keep variants apart, and the proxy always sends it. Check that requests"
        " pass through the proxy, and that the server in front keeps the header.",
    ),
    "exts_list": FindingKind(
        "problem",
        "Content-Type has no exts_list that matches rdapConformance",
        "Make the server in front keep the Content-Type header that the proxy sends.",
    ),
    "cors": FindingKind(
        "problem",
        "Web pages cannot read the responses (CORS)",
        "Keep cors = true. The server in front must forward OPTIONS, and must neither add nor"
        " remove Access-Control headers.",
    ),
    "self_link": FindingKind(
        "problem",
        "A self link does not lead to its object",
        "Set public_url to the base URL that clients use, including its path.",
    ),
    "internal_address": FindingKind(
        "problem",
        "An internal address reaches clients",
        "Set public_url. If the address is the backend's, add its root URL to internal_urls.",
    ),
    "other_origin": FindingKind(
        "advice",
        "Self links point to another origin, and were not followed",
        "If clients do not use that scheme, host and port, correct public_url.",
    ),
    "name_spelling": FindingKind(
        "advice",
        "A name is not found in mixed case or in U-labels, as the gTLD profile requires",
        "Set normalize_names = true.",
    ),
    "error_format": FindingKind(
        "advice",
        "An error response is not RDAP",
        "Turn on [repair], and do not let the server in front replace errors with its own pages.",
    ),
    "head": FindingKind(
        "advice",
        "HEAD and GET return different statuses",
        "Make the server in front forward HEAD, with which clients test that an object exists.",
    ),
    "health_endpoint": FindingKind(
        "advice",
        "The health endpoints are public",
        "Block the paths under /-/ in the server in front, as deploy/nginx.conf does.",
    ),
}
FINDING_KINDS = _DRY_RUN_KINDS | _LIVE_KINDS


class Observation(NamedTuple):
    """Something worth reporting about one response."""

    kind: str  # a key of FINDING_KINDS
    subject: str  # what was observed; equal subjects are counted together
    example: str = ""  # a value or a client that illustrates it
    occurrences: int = 1

    @property
    def is_problem(self) -> bool:
        return FINDING_KINDS[self.kind].level == "problem"


@dataclass(kw_only=True)
class ObservedQuery:
    """A query, and what was observed in its responses."""

    path: str
    observations: dict[tuple[str, str], Observation] = field(default_factory=dict)

    def add(self, observation: Observation) -> None:
        """Record an observation once, however many of the query's responses produce it."""
        self.observations.setdefault((observation.kind, observation.subject), observation)

    @property
    def problems(self) -> list[Observation]:
        return [observation for observation in self.observations.values() if observation.is_problem]


class GeneralFinding(NamedTuple):
    """A finding that belongs to no single query.

    A note says what was not checked, and "confirmed" marks something that was found to work.
    """

    level: Level | Literal["confirmed"]
    message: str


def group_observations(queries: Iterable[ObservedQuery]) -> list[JsonObject]:
    """Build the `findings` of the report from the observations of all queries.

    There is one finding for each kind that was observed, with its most frequent subject first.
    """
    response_counts: Counter[str] = Counter()
    subjects: dict[str, dict[str, JsonObject]] = defaultdict(dict)
    for query in queries:
        observations = query.observations.values()
        response_counts.update({observation.kind for observation in observations})
        for kind, subject, example, occurrences in observations:
            new_entry = {"subject": subject, "count": 0, "value": example, "path": query.path}
            subjects[kind].setdefault(subject, new_entry)["count"] += occurrences
    return [
        {
            "kind": name,
            **kind._asdict(),
            "answers": response_counts[name],
            "subjects": sorted(subjects[name].values(), key=lambda entry: -entry["count"]),
            "setting": None,
        }
        for name, kind in FINDING_KINDS.items()
        if name in response_counts
    ]
