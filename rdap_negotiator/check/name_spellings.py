"""Finds out whether the backend needs `normalize_names`, or would be harmed by it.

A few lookups of the run are repeated with the name in another spelling: in lower-case A-labels, in
mixed case, and in U-labels. They go through a proxy that leaves names alone, so the result is about
the backend whatever the configuration says.
"""

from collections.abc import Iterator, Sequence
from urllib.parse import quote, unquote

from rdap_negotiator.check.analyzer import QueryAnalysis
from rdap_negotiator.check.findings import GeneralFinding
from rdap_negotiator.check.replay import DryRunProxy, Variant
from rdap_negotiator.http.response import Response
from rdap_negotiator.json.exact import JsonObject
from rdap_negotiator.rdap.names import NAME_KINDS, normalize_lookup_path, to_unicode

# The statuses with which a backend says that it does not know a spelling, or fails to decode it.
REJECTION_STATUSES = (400, 404, 422, 500)

_MAX_REQUESTS = 6
_MAX_FAILED_LOOKUPS_RETRIED = 2


def read_status(response: Response, document: JsonObject | None) -> int:
    """Return a response's status, or 404 for an error that a backend sends with the status 200."""
    is_error = response.status_code == 200 and "errorCode" in (document or {})
    return 404 if is_error else response.status_code


def list_other_spellings(path: str) -> list[str]:
    """Respell a lookup's normalized path: in mixed case, and in U-labels if the name has any."""
    trimmed = path.rstrip("/")
    parent, _, name = trimmed.rpartition("/")
    name = unquote(name)
    mixed_case = "".join(it.upper() if index % 2 else it for index, it in enumerate(name))
    return [
        f"{parent}/{quote(spelling)}{path[len(trimmed) :]}"
        for spelling in (mixed_case, to_unicode(name))
        if spelling and spelling != name
    ]


class SpellingProbe:
    """Compares the backend's responses to different spellings of the same name."""

    def __init__(self, proxy: DryRunProxy, analyses: Sequence[QueryAnalysis]) -> None:
        self.needs_normalization = False
        self._proxy = proxy
        self._is_enabled = proxy.settings.normalize_names
        self._lookups = [it for it in analyses if it.kind in NAME_KINDS and "?" not in it.path]
        # The backend's status for each spelling that it has received.
        self._statuses = {
            normalize_lookup_path(it.path) if self._is_enabled else it.path: it.status
            for it in self._lookups
        }
        self._requests_left = _MAX_REQUESTS

    def run(self) -> Iterator[GeneralFinding]:
        """Send the requests, and yield at most one finding."""
        accepted: list[str] = []
        for normalized, other in self._iter_pairs():
            statuses = self._get_status(normalized), self._get_status(other)
            if statuses[0] in REJECTION_STATUSES and statuses[1] == 200:
                if self._is_enabled:
                    yield GeneralFinding(
                        "problem",
                        f"The backend finds {other}, but normalize_names turns that into"
                        f" {normalized}, which returns {statuses[0]}. Turn normalize_names off.",
                    )
                return
            if statuses[0] == 200 and statuses[1] in REJECTION_STATUSES:
                self.needs_normalization = True
                evidence = f"The backend finds {normalized}, but returns {statuses[1]} for {other}."
                if self._is_enabled:
                    yield GeneralFinding("confirmed", f"{evidence} normalize_names fixes that.")
                else:
                    yield GeneralFinding("advice", f"{evidence} Set normalize_names = true.")
                return
            if statuses == (200, 200):
                accepted.append(other)
        if any("%" in path for path in accepted):
            yield GeneralFinding("confirmed", "The backend finds names in U-labels too.")
        elif accepted:
            yield GeneralFinding(
                "note",
                "The backend finds names in mixed case, but U-labels were not tested."
                " Pass the path of a name that has an xn-- label.",
            )

    def _iter_pairs(self) -> Iterator[tuple[str, str]]:
        """Yield the normalized path of a lookup, with another spelling of the same name."""
        failed = [
            (normalized, lookup.path)
            for lookup in self._lookups
            if lookup.status in REJECTION_STATUSES
            and (normalized := normalize_lookup_path(lookup.path)) != lookup.path
        ]
        yield from failed[:_MAX_FAILED_LOOKUPS_RETRIED]

        found = [normalize_lookup_path(it.path) for it in self._lookups if it.has_requested_name]
        # An internationalized name can show both kinds of spelling, so it is preferred.
        found.sort(key=lambda path: ("xn--" not in path, path not in self._statuses))
        for kind in NAME_KINDS:
            if path := next((it for it in found if f"/{kind}/" in it.lower()), None):
                yield from ((path, other) for other in list_other_spellings(path))

    def _get_status(self, path: str) -> int | None:
        if path not in self._statuses and self._requests_left:
            self._requests_left -= 1
            fetched = self._proxy.fetch_extra(path, Variant.VERBATIM_NAMES)
            self._statuses[path] = (
                read_status(fetched.backend_response, fetched.backend_document)
                if fetched and fetched.backend_response
                else None
            )
        return self._statuses.get(path)
