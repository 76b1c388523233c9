"""The kinds of finding that `check` reports, and how observations are grouped into them.

An `Observation` is about one response. The report merges all observations of one kind into one
finding, so its length does not depend on the number of queries. A `GeneralFinding` is about the
configuration or the run as a whole.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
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


# In report order. The keys appear in `--json` as `kind`.
FINDING_KINDS = {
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


class Observation(NamedTuple):
    """Something worth reporting about one response."""

    kind: str  # a key of FINDING_KINDS
    subject: str  # what was observed; equal subjects are counted together
    example: str = ""  # a value or a client that illustrates it
    occurrences: int = 1

    @property
    def is_problem(self) -> bool:
        return FINDING_KINDS[self.kind].level == "problem"


class GeneralFinding(NamedTuple):
    """A finding that belongs to no single query. A note says what was not checked."""

    level: Level
    message: str


def group_observations(queries: Iterable[tuple[str, Collection[Observation]]]) -> list[JsonObject]:
    """Build the `findings` of the report from each query's path and observations.

    There is one finding for each kind that was observed, with its most frequent subject first.
    """
    response_counts: Counter[str] = Counter()
    subjects: dict[str, dict[str, JsonObject]] = defaultdict(dict)
    for path, observations in queries:
        response_counts.update({observation.kind for observation in observations})
        for kind, subject, example, occurrences in observations:
            new_entry = {"subject": subject, "count": 0, "value": example, "path": path}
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
