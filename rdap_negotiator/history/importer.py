"""Turning saved data into snapshots: objects, search results, history responses and exports.

A file of such data is a "dump". cli/history_ingest.py reads the files and writes the journal.
"""

import re
import time
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any, NamedTuple

from rdap_negotiator.history.keys import KIND_BY_CLASS_NAME
from rdap_negotiator.history.snapshots import (
    DAY_MS,
    Snapshot,
    build_snapshot,
    is_database_event,
    to_milliseconds,
)
from rdap_negotiator.json.exact import JsonObject
from rdap_negotiator.json.formats import format_rfc3339
from rdap_negotiator.rdap.objects import as_object_list, is_search_results_member

MAX_CLOCK_SKEW_MS = DAY_MS  # A dump may be named in a time zone where it is already tomorrow.

_MAX_ARRAY_DEPTH = 9
_NAME_MEMBERS = ("ldhName", "unicodeName", "handle")
_DATE_IN_NAME = re.compile(r"(?<![0-9])((?:19|20)[0-9]{2})-?([01][0-9])-?([0-3][0-9])(?![0-9])")
_FILE_EXTENSIONS = re.compile(r"(\.(jsonl?|ndjson|ldjson|txt|dump|bak|tar|zip|t?gz|t?xz|t?bz2))+$")


def is_item_array(member: str) -> bool:
    """Return whether a member has the records of a history response or the results of a search."""
    return member == "records" or is_search_results_member(member)


def iter_items(value: Any, depth: int = 0) -> Iterator[Any]:
    """Yield each object or record in a JSON value, so that a bad one can be refused on its own.

    An item of a search or a history response inherits the response's rdapConformance.
    """
    if type(value) is list:
        for element in value:
            yield from iter_items(element, depth + 1) if depth < _MAX_ARRAY_DEPTH else [element]
    elif type(value) is not dict:
        yield value
    else:
        for item in _unwrap_response(value):
            content = item.get("content", item) if type(item) is dict else None
            if item is not value and type(content) is dict and "rdapConformance" in value:
                content.setdefault("rdapConformance", value["rdapConformance"])
            yield item


def _unwrap_response(document: JsonObject) -> list[Any]:
    """Return the items of a search or a history response. Anything else is its own only item."""
    if str(document.get("objectClassName")).lower() in KIND_BY_CLASS_NAME:
        return [document]
    arrays = [value for member, value in document.items() if is_item_array(member)]
    if not arrays:
        return [document]
    items = []
    for array in arrays:
        if array is not None:
            items += array if type(array) is list else [array]
    return items


def parse_snapshots(
    item: Any, dump_date: int | None, file_names: tuple[str, ...] = ()
) -> list[Snapshot]:
    """Return the snapshot of an object or a record, and a second one if the record has ended.

    The date is the first there is of: the record's applicableFrom, `dump_date`, a date in
    `file_names` (of the file and what contains it, innermost first), and the object's database
    event. Raises ValueError with a message for the operator.
    """
    content = item.get("content", item) if type(item) is dict else None
    if type(content) is not dict:
        raise ValueError("it is not a JSON object")
    start = parse_timestamp(item["applicableFrom"]) if "applicableFrom" in item else dump_date
    if start is None:
        start = _find_date_in_file_names(file_names, content)
    if start is None:
        start = _find_database_event_date(content)
    snapshot = build_snapshot(content, start or 0)  # First, since a bad object is the worse error.
    if start is None:
        raise ValueError("it has no date; pass --date, or put one in the file's name")
    _reject_future(start)
    if item.get("applicableUntil") is None:
        return [snapshot]
    end = parse_past_timestamp(item["applicableUntil"])
    if end <= start:
        raise ValueError("applicableUntil is not after applicableFrom")
    return [snapshot, Snapshot(snapshot.key, end)]


def format_erasure(digest: str, erased_at: int) -> JsonObject:
    """Return an erasure as a line of an export."""
    return {"forgotten": digest, "at": format_rfc3339(erased_at / 1000)}


def parse_erasure(item: Any) -> tuple[str, int] | None:
    """Return the digest and time of an exported erasure, or None for any other item.

    Raises ValueError if the erasure is damaged.
    """
    if type(item) is not dict or item.keys() != {"forgotten", "at"}:
        return None
    if not re.fullmatch("[0-9a-f]{32}", str(item["forgotten"])):
        raise ValueError("the digest of this erasure is damaged")
    return item["forgotten"], parse_past_timestamp(item["at"])


def parse_timestamp(text: Any) -> int:
    """Parse an ISO 8601 date or time into milliseconds since 1970. Raises ValueError.

    A date alone means midnight in UTC. A time needs a zone, because a guess would shift history.
    """
    with suppress(AttributeError, ValueError, OverflowError):
        parsed = datetime.fromisoformat(text.strip().upper())
        if len(text.strip()) <= len("2027-01-01"):
            parsed = parsed.replace(tzinfo=UTC)
        if parsed.tzinfo is not None:
            return to_milliseconds(parsed.astimezone(UTC).timestamp())
    raise ValueError(f"{text!r} is not a date such as 2027-01-01 or 2027-01-01T12:00:00Z")


def parse_past_timestamp(text: Any) -> int:
    """Like `parse_timestamp`, but also raise ValueError for a time in the future."""
    timestamp = parse_timestamp(text)
    _reject_future(timestamp)
    return timestamp


def _reject_future(timestamp: int) -> None:
    """Raise ValueError for a future time. Such a record would hide every change until then."""
    if timestamp > to_milliseconds(time.time()) + MAX_CLOCK_SKEW_MS:
        raise ValueError(f"the date {format_rfc3339(timestamp / 1000)} is in the future")


class _DateInFileName(NamedTuple):
    """Digits in a file's name that read as a date."""

    file_name: str  # In lower case.
    digits: str
    timestamp: int


def _find_date_in_file_names(file_names: tuple[str, ...], content: JsonObject) -> int | None:
    """Return the first date in the names, skipping digits that belong to the object's own name."""
    for file_name, digits, timestamp in _list_dates_in_file_names(file_names):
        object_names = (str(content.get(member)).lower() for member in _NAME_MEMBERS)
        if not any(digits in name and name.rstrip(".") in file_name for name in object_names):
            return timestamp
    return None


@lru_cache(maxsize=16)
def _list_dates_in_file_names(file_names: tuple[str, ...]) -> list[_DateInFileName]:
    """List the dates in the names, except those inside a domain name: "shop20190305.example"."""
    dates = []
    for file_name in map(str.lower, file_names):
        stem = _FILE_EXTENSIONS.sub("", file_name)
        for match in _DATE_IN_NAME.finditer(stem):
            before, after = stem[: match.start()], stem[match.end() :]
            is_in_word = before[-1:].isalpha() or re.match("(?!t[0-9])[a-z]", after)
            is_in_domain_name = is_in_word and re.search(r"\.[a-z][a-z0-9-]+$", after)
            if not is_in_domain_name:
                with suppress(ValueError):
                    timestamp = parse_timestamp("-".join(match.groups()))
                    dates.append(_DateInFileName(file_name, match[0], timestamp))
    return dates


def _find_database_event_date(content: JsonObject) -> int | None:
    for event in as_object_list(content.get("events")):
        if is_database_event(event):
            return parse_timestamp(event.get("eventDate"))
    return None
