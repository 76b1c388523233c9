"""Turns an access log into a bounded sample of queries that are safe to send again.

Each line passes through three steps, in this file's order:

1. `LogSample` reads the lines, counts the ones that are skipped, and keeps an even sample.
2. `parse_log_line` extracts the request from any of the supported formats.
3. `QueryFilter` decides whether the request may be sent, and strips it down. A credential can have
   any name and appear anywhere in a URL, so the filter is an allowlist: it keeps the known parts of
   known queries and drops everything else.
"""

import json
import re
from bisect import insort
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from enum import Enum
from functools import cached_property
from itertools import chain, zip_longest
from typing import Any, NamedTuple
from urllib.parse import unquote

from xxhash import xxh3_64_intdigest

from rdap_negotiator.check.text import format_count
from rdap_negotiator.core.public_urls import get_public_path
from rdap_negotiator.http.request import quote_target, strip_authority, strip_prefix
from rdap_negotiator.proxy.forwarding import require_backend
from rdap_negotiator.rdap.routes import (
    EXTENSION_SEGMENT_PATTERN,
    HISTORY_KIND,
    LOOKUP_KINDS,
    QUERY_KINDS,
    SEARCH_KINDS,
)
from rdap_negotiator.settings import ConfigError, Settings

SAMPLE_SIZE = 200

SUPPORTED_FORMATS = (
    '--log accepts the common or combined format (... "GET /domain/a.example HTTP/1.1" 200 ...),'
    " nginx's JSON log, the proxy's own log, or a list with one path or URL on each line"
    " (/domain/a.example)."
)


class LogEntry(NamedTuple):
    """The request that one line of a log records."""

    method: str
    target: str  # percent-encoded, with no scheme or host
    has_failed: bool  # the line records a 4xx or 5xx status


class SafeQuery(NamedTuple):
    """A logged request, reduced to what may be sent."""

    target: str  # with its path as it was logged
    kind: str  # the first segment of the query, such as "domain"
    was_stripped: bool  # it had parameters that are not sent


class SkipReason(Enum):
    """Why a line is not replayed. Each value completes the sentence "Skipped 3 log lines ..."."""

    UNPARSABLE = "that could not be parsed as a request"
    NOT_UTF8 = "whose path is not UTF-8 (save the file as UTF-8)"
    NOT_GET = "with a method other than GET"
    NOT_RDAP = "with no standard RDAP query"
    OUTSIDE_BASE_PATH = "outside base_path"
    SEARCH_WITHOUT_TERMS = "with a search but no search terms (the proxy's log omits query strings)"
    SERVED_BY_JOURNAL = "with a history query, which the journal serves"
    UNKNOWN_PREFIX = "under an unknown path prefix, which could contain an API key"
    EXTENSION_PATH = "with a path that an extension defines"
    FAILED_UNKNOWN_PATH = "with a failed request for an unknown path"


class Skipped(NamedTuple):
    """A logged request that may not be sent."""

    reason: SkipReason
    # A path that the operator can pass to allow such requests. None if it could reveal an API key.
    suggested_path: str | None = None


# Sampling

# Requests skipped for these reasons are sent once the operator passes a similar path.
_OVERRIDABLE_REASONS = (SkipReason.UNKNOWN_PREFIX, SkipReason.EXTENSION_PATH)
# Scanners fill a log with names that do not exist, so all failed requests share one bucket.
_FAILED_BUCKET = "~failed"
_MAX_SUGGESTIONS_KEPT = 1000
_MAX_SUGGESTIONS_SHOWN = 4


class LogSample:
    """Up to SAMPLE_SIZE distinct queries from access logs, spread evenly over the kinds of query.

    Each kind has a bucket that keeps the queries with the lowest hashes. Memory is therefore
    bounded, a repeated query counts once, and the order of the lines does not affect the sample.
    """

    def __init__(self, settings: Settings, explicit_paths: Sequence[str] = ()) -> None:
        self.line_count = 0
        self.query_count = 0  # lines with a query that may be sent
        self._failed_count = 0
        self._stripped_count = 0
        self._filter = QueryFilter(settings, explicit_paths)
        self._buckets: dict[str, list[tuple[int, str]]] = defaultdict(list)
        self._has_overflowed = False
        self._skip_counts: Counter[SkipReason] = Counter()
        self._first_locations: dict[SkipReason, str] = {}
        self._suggested_paths = {reason: Counter[str]() for reason in _OVERRIDABLE_REASONS}

    def read(self, file_name: str, lines: Iterable[str]) -> None:
        """Add the lines of one log. Raises ConfigError if none of them is a request."""
        has_requests = False
        for line_number, raw_line in enumerate(lines, 1):
            line = raw_line.strip("\0\x1a").strip()
            if not line or line.startswith("#"):
                continue
            self.line_count += 1
            try:
                entry = parse_log_line(line)
            except UnicodeEncodeError:
                has_requests = True
                self._skip_line(SkipReason.NOT_UTF8, f"{file_name}:{line_number}")
                continue
            if entry is None:
                self._skip_line(SkipReason.UNPARSABLE, f"{file_name}:{line_number}")
            else:
                has_requests = True
                self._add_entry(entry)
        if not has_requests:
            raise ConfigError(f"{file_name}: no line contains a request. {SUPPORTED_FORMATS}")

    def select_targets(self) -> list[str]:
        """Return the sample. The kinds alternate, so a run that stops early still covers them."""
        return self._interleave_buckets()[:SAMPLE_SIZE]

    def has_failed(self, target: str) -> bool:
        """Return whether the log has a request for a sampled target that got an error."""
        return any(target == failed for _, failed in self._buckets.get(_FAILED_BUCKET, ()))

    @property
    def has_unparsable_lines(self) -> bool:
        return SkipReason.UNPARSABLE in self._skip_counts

    @property
    def is_mostly_unknown_prefix(self) -> bool:
        """Whether more successful queries were skipped for their prefix than were accepted."""
        successful_count = self.query_count - self._failed_count
        return self._skip_counts[SkipReason.UNKNOWN_PREFIX] > successful_count

    def describe_omissions(self) -> Iterator[str]:
        """Yield a sentence for each part of the log that is not replayed."""
        if self._has_overflowed or len(self._interleave_buckets()) > SAMPLE_SIZE:
            yield f"Only a sample of {SAMPLE_SIZE} distinct queries from the log was checked."
        for reason, _ in self._skip_counts.most_common():
            is_problem = reason is SkipReason.UNKNOWN_PREFIX and self.is_mostly_unknown_prefix
            if not is_problem:  # A problem is reported separately.
                yield self.describe_skipped(reason)
        if self._stripped_count:
            lines = format_count(self._stripped_count, "log line")
            yield f"Parameters that could be credentials were removed from {lines}."

    def describe_skipped(self, reason: SkipReason) -> str:
        """Say how many lines were skipped for `reason`, and how to include them if possible."""
        sentence = f"Skipped {format_count(self._skip_counts[reason], 'log line')} {reason.value}"
        if reason in self._first_locations:
            sentence += f", first at {self._first_locations[reason]}"
        if reason not in _OVERRIDABLE_REASONS:
            return f"{sentence}."
        sentence += ". To replay them, pass a similar path as an argument"
        suggestions = self._suggested_paths[reason].most_common(_MAX_SUGGESTIONS_SHOWN)
        paths = " ".join(path for path, _ in suggestions)
        return f"{sentence}: {paths}" if paths else f"{sentence}."

    def _skip_line(self, reason: SkipReason, location: str) -> None:
        self._skip_counts[reason] += 1
        self._first_locations.setdefault(reason, location)

    def _add_entry(self, entry: LogEntry) -> None:
        query = self._filter.sanitize(entry)
        if isinstance(query, Skipped):
            self._skip_entry(entry, query)
            return
        self.query_count += 1
        if entry.has_failed:
            self._failed_count += 1
        if query.was_stripped:
            self._stripped_count += 1
        self._add_to_bucket(_FAILED_BUCKET if entry.has_failed else query.kind, query.target)

    def _skip_entry(self, entry: LogEntry, skipped: Skipped) -> None:
        reason, path = skipped
        if reason in _OVERRIDABLE_REASONS and entry.has_failed:
            reason = SkipReason.FAILED_UNKNOWN_PATH  # probably a scanner, so suggest nothing
        elif path:
            suggestions = self._suggested_paths[reason]
            if path in suggestions or len(suggestions) < _MAX_SUGGESTIONS_KEPT:
                suggestions[path] += 1
        self._skip_counts[reason] += 1

    def _add_to_bucket(self, kind: str, target: str) -> None:
        bucket = self._buckets[kind]
        hashed_target = (xxh3_64_intdigest(target.encode()), target)
        if len(bucket) == SAMPLE_SIZE and hashed_target > bucket[-1]:
            self._has_overflowed = True
        elif hashed_target not in bucket:
            insort(bucket, hashed_target)
            self._has_overflowed |= len(bucket) > SAMPLE_SIZE
            del bucket[SAMPLE_SIZE:]

    def _interleave_buckets(self) -> list[str]:
        rounds = zip_longest(*(self._buckets[kind] for kind in sorted(self._buckets)))
        hashed_targets = filter(None, chain.from_iterable(rounds))
        return list(dict.fromkeys(target for _, target in hashed_targets))


# Parsing

_MAX_LINE_LENGTH = 32 * 1024

# Only the first quoted field is the request. The client controls the later ones.
_COMMON_LOG_LINE = re.compile(r'[^"]*"([A-Z]+) ((?:[^"\\]|\\.)+)"(?:\s+(\d{3})\b|\s+-|$)')
_REQUEST_LINE = re.compile(r"([A-Z]+) (.+)")
_PROXY_LOG_LINE = re.compile(r'(?:[^"]*?\s)?([A-Z]+) (\S+) (\d{3}) asked=')
_LIST_LINE = re.compile(r"""(?:([A-Z]+)\s+)?(["']?)([^\s/]*+/\S*?)\2(?:\s+HTTP/[\d.]+)?""")
# ANSI colour codes, and the "" that Apache writes for an empty user name.
_NOISE = re.compile(r'\x1b\[[0-9;]*m|(?<= )"" (?=\[)')
_HTTP_VERSION = re.compile(r" HTTP/[\d.]+$")
_BACKSLASH_ESCAPE = re.compile(r'\\x([0-9A-Fa-f]{2})|\\(["\\])')
_JSON_DECODER = json.JSONDecoder()


def parse_log_line(line: str) -> LogEntry | None:
    """Extract the request from a stripped line. Returns None if the format is not supported.

    Raises UnicodeEncodeError if the request contains bytes that could not be decoded.
    """
    if len(line) > _MAX_LINE_LENGTH:
        return None
    line = _NOISE.sub("", line)
    return (
        _parse_json_line(line)
        or _parse_proxy_line(line)
        or _parse_common_line(line)
        or _parse_list_line(line)
    )


def encode_target(target: str) -> str:
    """Percent-encode a request target, and give it exactly one leading slash.

    Raises UnicodeEncodeError if the target contains bytes that could not be decoded.
    """
    return "/" + quote_target(target.encode().decode("latin-1")).lstrip("/")


def _parse_json_line(line: str) -> LogEntry | None:
    prefix, brace, _ = line.partition("{")
    if not brace or '"' in prefix:
        return None
    fields = _decode_json_object(line[len(prefix) :])
    status = str(fields.get("status"))
    method = fields.get("method", fields.get("request_method"))
    target = fields.get("path")
    # nginx's variables: $request is the whole request line, and $request_uri is its target.
    if match := _REQUEST_LINE.fullmatch(str(fields.get("request"))):
        method, target = match[1], _HTTP_VERSION.sub("", match[2])
    elif "request_uri" in fields:
        method, target = method or "GET", fields["request_uri"]
    if type(method) is not str or type(target) is not str:
        return None
    return _build_entry(method.strip().upper(), target.strip(), status)


def _decode_json_object(text: str) -> dict[str, Any]:
    """Decode the object that starts the text. Returns an empty one if it is invalid."""
    # Unless its log_format has escape=json, nginx writes a byte as \xHH, which is not JSON.
    text = _BACKSLASH_ESCAPE.sub(lambda it: f"%{it[1].upper()}" if it[1] else it[0], text)
    try:
        # raw_decode ignores whatever follows the object, such as the comma of an array.
        fields: dict[str, Any] = _JSON_DECODER.raw_decode(text)[0]
    except (ValueError, RecursionError):
        return {}
    return fields


def _parse_proxy_line(line: str) -> LogEntry | None:
    match = _PROXY_LOG_LINE.match(line)
    return _build_entry(*match.groups()) if match else None


def _parse_common_line(line: str) -> LogEntry | None:
    match = _COMMON_LOG_LINE.match(line)
    if match is None:
        return None
    method, target, status = match.groups()
    target = _HTTP_VERSION.sub("", target)
    target = _BACKSLASH_ESCAPE.sub(lambda escape: escape[2] or f"%{escape[1].upper()}", target)
    return _build_entry(method, target, status)


def _parse_list_line(line: str) -> LogEntry | None:
    """Parse a bare path or URL, which may be quoted or have a method before it."""
    match = _LIST_LINE.fullmatch(line.rstrip(",;\t"))
    if match is None:
        return None
    method, _, target = match.groups()
    if "," in target.partition("?")[0]:  # Further CSV columns could contain anything.
        return None
    starts_with_host = "." in target.partition("/")[0]
    return _build_entry(method or "GET", "//" + target if starts_with_host else target, None)


def _build_entry(method: str, target: str, status: str | None) -> LogEntry:
    path, question_mark, query_string = target.partition("#")[0].partition("?")
    if path.startswith("//") and "." in path[2:].partition("/")[0]:
        path = "http:" + path
    target = encode_target(strip_authority(path) + question_mark + query_string)
    return LogEntry(method, target, has_failed=(status or "").startswith(("4", "5")))


# Filtering

_MAX_TARGET_LENGTH = 2048

_IP_OR_CIDR = "[^/]+(?:/[0-9]+)?"
_LOOKUP = f"ip/{_IP_OR_CIDR}|(?:{'|'.join(LOOKUP_KINDS)})/[^/]+"
_SEARCH = f"(?:{'|'.join(SEARCH_KINDS)})(?:/reverse_search/\\w+|/rirsearch1/[\\w-]+/{_IP_OR_CIDR})?"
_STANDARD_PATH = re.compile(f"(?i)(.*?)/((?:history/)?(?:{_LOOKUP})|{_SEARCH}|help)/?")
_EXTENSION_PATH = re.compile(f"(?i)(.*?)/({EXTENSION_SEGMENT_PATTERN}/[^/]+)/?")
# A GET to any other extension's path may have side effects, such as ending a session (RFC 9560).
_SAFE_EXTENSION_LOOKUPS = ("fred_nsset", "fred_keyset")

_COMMON_PREFIX_SEGMENT = re.compile(r"(?i)|rdap|api|v[0-9]{1,2}(\.[0-9])?")
# Short words, versions and A-labels, as in "/com/v1". API keys have capitals, digits or length.
_DISPLAYABLE_PATH = re.compile(r"(?:/(?:[a-z_.-]{1,14}|v?[0-9][0-9.]{0,3}|xn--[\w-]{1,59})){1,4}")
_DOT_SEGMENT = re.compile(r"[/\\]\.\.?(?:[/\\;?#\x00]|$)")
# ";jsessionid=...", and query parameters that a careless client has encoded or put in the path.
_EMBEDDED_PARAMETERS = re.compile(
    r"(?i);.*|(?:&|%(?:25)*(?:3B|3F|26|23|20))[\w.-]{1,64}(?:=|%(?:25)*3D).*"
)

# RFC 9082, RFC 9536 and RFC 9910.
_SEARCH_TERMS = frozenset(
    {"name", "nsldhname", "nsip", "ip", "fn", "handle", "email", "role", "status"}
)
# RFC 8977 and RFC 8982, except for the cursor, which is opaque.
_SEARCH_PARAMETERS = _SEARCH_TERMS | {"count", "sort", "fieldset"}
# Dropping these loses nothing, because every response is replayed with each of them.
_HINT_PARAMETERS = frozenset({"jscard", "jcard", "versioning"})


class RDAPPath(NamedTuple):
    """A path that ends in an RDAP query."""

    prefix: str  # what precedes the query, such as "/rdap"
    first_segment: str  # of the query, such as "domain"

    @property
    def kind(self) -> str:
        return self.first_segment.lower()

    @property
    def is_standard(self) -> bool:
        return self.kind in QUERY_KINDS


class QueryFilter:
    """Decides which logged requests may be sent to the backend, and strips them down.

    `explicit_paths` are the paths from the command line. Each one allows the logged queries that
    have its prefix, and the extension lookups of its kind.

    The filter only accepts or rejects a path. Where the path leads is for the proxy to decide.
    """

    def __init__(self, settings: Settings, explicit_paths: Sequence[str] = ()) -> None:
        # A path that the configuration names contains no API key.
        backend_root = require_backend(settings).path
        public_root = get_public_path(settings)
        self._roots = sorted(filter(None, (backend_root, public_root)), key=len, reverse=True)
        self._base_path = settings.base_path
        if self._base_path is not None:
            relative_base_path = strip_prefix(self._base_path, public_root)
            if relative_base_path is not None:
                self._base_path = relative_base_path
        self._settings = settings
        self._has_journal = settings.history.database is not None

        parsed_paths = [parse_rdap_path(self._strip_root(path)) for path in explicit_paths]
        self._explicit_prefixes = {path.prefix.lower() for path in parsed_paths if path}
        self._allowed_kinds = {*QUERY_KINDS, *_SAFE_EXTENSION_LOOKUPS}
        self._allowed_kinds.update(path.kind for path in parsed_paths if path)

    def sanitize(self, entry: LogEntry) -> SafeQuery | Skipped:
        """Return the part of a logged request that may be sent, or the reason to skip it."""
        if entry.method != "GET":
            return Skipped(SkipReason.NOT_GET)
        if len(entry.target) > _MAX_TARGET_LENGTH:
            return Skipped(SkipReason.NOT_RDAP)
        logged_path, _, query_string = entry.target.partition("?")
        path = "/".join(_EMBEDDED_PARAMETERS.sub("", part) for part in logged_path.split("/"))
        rdap_path = parse_rdap_path(self._strip_root(path))
        if rdap_path is None or _DOT_SEGMENT.search(unquote(unquote(path))):
            return Skipped(SkipReason.NOT_RDAP)
        if skipped := self._check_path(rdap_path):
            return skipped

        logged_parameters = [
            parameter
            for parameter in query_string.split("&")
            if parameter and _get_parameter_name(parameter) not in _HINT_PARAMETERS
        ]
        parameters: list[str] = []
        if rdap_path.kind in SEARCH_KINDS:
            parameters = _keep_search_parameters(logged_parameters)
            has_terms = not _SEARCH_TERMS.isdisjoint(map(_get_parameter_name, parameters))
            if not has_terms and "/rirsearch1/" not in path.lower():
                return Skipped(SkipReason.SEARCH_WITHOUT_TERMS)
        target = path + ("?" + "&".join(parameters) if parameters else "")
        was_stripped = path != logged_path or parameters != logged_parameters
        return SafeQuery(target, rdap_path.kind, was_stripped)

    def allows_link(self, target: str) -> bool:
        """Return whether the target of a link in a response may be sent as it is."""
        if not target.isascii():
            return False
        query = self.sanitize(LogEntry("GET", target, has_failed=False))
        if isinstance(query, SafeQuery):
            return not query.was_stripped
        # A link that has lost base_path is harmless to send, and is probably dead.
        is_outside = query.reason is SkipReason.OUTSIDE_BASE_PATH
        return is_outside and self._filter_without_base_path.allows_link(target)

    @cached_property
    def _filter_without_base_path(self) -> "QueryFilter":
        return QueryFilter(self._settings.model_copy(update={"base_path": None}))

    def _check_path(self, path: RDAPPath) -> Skipped | None:
        """Return the reason to skip requests for this path, or None if they may be sent."""
        is_known_prefix = self._is_known_prefix(path.prefix)
        if not is_known_prefix and self._base_path is not None:
            return Skipped(SkipReason.OUTSIDE_BASE_PATH)
        if path.kind not in self._allowed_kinds:
            suggestion = _suggest_path(f"{path.prefix}/{path.first_segment}", "/NAME")
            return Skipped(SkipReason.EXTENSION_PATH, suggestion)
        if not is_known_prefix:
            return Skipped(SkipReason.UNKNOWN_PREFIX, _suggest_path(path.prefix, "/help"))
        if path.kind == HISTORY_KIND and self._has_journal:
            return Skipped(SkipReason.SERVED_BY_JOURNAL)
        return None

    def _strip_root(self, path: str) -> str:
        """Return the part of a path that has to be judged: what follows a configured root."""
        for root in self._roots:
            if relative_path := strip_prefix(path, root):
                return relative_path
        return path

    def _is_known_prefix(self, prefix: str) -> bool:
        if self._base_path is not None:
            return prefix.lower() == self._base_path.lower()
        return prefix.lower() in self._explicit_prefixes or all(
            _COMMON_PREFIX_SEGMENT.fullmatch(segment) for segment in prefix.split("/")
        )


def choose_help_path(settings: Settings, targets: Sequence[str]) -> str:
    """Return the help path under the queries' own prefix. The site's /help may not be RDAP."""
    prefixes = Counter(path.prefix for path in map(parse_rdap_path, targets) if path)
    if settings.base_path is not None or not prefixes or "" in prefixes:
        return (settings.base_path or "") + "/help"
    return max(prefixes, key=prefixes.__getitem__) + "/help"


def parse_rdap_path(target: str) -> RDAPPath | None:
    """Split a target's path into a prefix and a query. Returns None if it ends in no query."""
    path = target.partition("?")[0]
    match = _STANDARD_PATH.fullmatch(path) or _EXTENSION_PATH.fullmatch(path)
    return RDAPPath(match[1], match[2].partition("/")[0]) if match else None


def _suggest_path(prefix: str, suffix: str) -> str | None:
    """Join the two parts, unless the prefix could contain an API key and must not be shown."""
    return prefix + suffix if _DISPLAYABLE_PATH.fullmatch(prefix) else None


def _keep_search_parameters(parameters: Iterable[str]) -> list[str]:
    return [
        _EMBEDDED_PARAMETERS.sub("", parameter)
        for parameter in parameters
        if _get_parameter_name(parameter) in _SEARCH_PARAMETERS
    ]


def _get_parameter_name(parameter: str) -> str:
    return parameter.partition("=")[0].lower()
