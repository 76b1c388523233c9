"""A registry's table of registrars: a CSV file with the columns `id`, `url` and `rdap_url`.

The file is read as spreadsheets save it: with any common delimiter, a byte-order mark, a title
above the header, empty rows and extra columns.
"""

import csv
import io
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from rdap_negotiator.http.request import AUTHORITY_PATTERN

# TIG 3.2 excuses these IANA IDs, which stand for the registry itself or for tests, from a referral.
RESERVED_IDS = range(9994, 10000)

_COLUMNS = ("id", "url", "rdap_url")
_DELIMITERS = ",;\t|"
_MAX_REPORTED_ROWS = 10
# A spreadsheet may format a whole number as "1,234" or as "1234.0".
_ID = re.compile(r"([0-9]{1,9}|[0-9]{1,3}(?:[,.'\s][0-9]{3})+)(?:[.,]0{1,2})?")
_WEB_URL = re.compile(f'(?i:https?)://{AUTHORITY_PATTERN}(?:[/?#][^\\s"<>\\\\\ufffd]*)?')


class Registrar(NamedTuple):
    """Where a registrar is on the web."""

    url: str  # its web site
    rdap_url: str  # its RDAP base URL as IANA has it; "" for a reserved ID that has none


def is_web_url(value: object) -> bool:
    """Return whether a value is an absolute http or https URL."""
    return type(value) is str and _WEB_URL.fullmatch(value) is not None


def read_registrars(path: str) -> dict[int, Registrar]:
    """Read the table, by IANA ID. Raises ValueError, which names each bad row by its line."""
    try:
        raw = Path(path).read_bytes()
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror}; check the path of the table") from None
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError(f"{path} is a spreadsheet's own file; save it as CSV")
    # A legacy code page does no harm in a column that is not read. A URL with U+FFFD is rejected.
    text = raw.decode(json.detect_encoding(raw), "replace").rstrip("\x1a")

    registrars: dict[int, Registrar] = {}
    problems = []
    for line, cells in _iter_rows(path, text):
        try:
            iana_id, registrar = _parse_row(*cells)
            if registrars.setdefault(iana_id, registrar) != registrar:
                raise ValueError(f"id {iana_id} has other URLs in an earlier row; keep one row")
        except ValueError as error:
            problems.append(f"line {line}: {error}")
    if len(problems) > _MAX_REPORTED_ROWS:
        problems[_MAX_REPORTED_ROWS:] = [f"and {len(problems) - _MAX_REPORTED_ROWS} more bad rows"]
    if problems:
        raise ValueError(f"{path}, " + "\n    ".join(problems))
    if not registrars:
        raise ValueError(f"{path} has no registrar below its header")
    return registrars


def _iter_rows(path: str, text: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the first line of each row below the header, with its cells in `_COLUMNS` order."""
    for delimiter in _DELIMITERS:
        rows = _split_rows(path, text, delimiter)
        names = next(
            (names for _, row in rows if set(names := _to_column_names(row)) >= set(_COLUMNS)), None
        )
        if names is None:
            continue
        if repeated := [column for column in _COLUMNS if names.count(column) > 1]:
            raise ValueError(f"{path} has two columns named {repeated[0]}; keep one")
        for line, row in rows:
            if any(row[len(names) :]):
                raise ValueError(
                    f"{path}, line {line}: the row has more cells than the header;"
                    f" put quotes around a value that contains {delimiter!r}"
                )
            if any(row) and not row[0].startswith("#") and _to_column_names(row) != names:
                cells = dict(zip(names, row, strict=False))
                yield line, [cells.get(column, "") for column in _COLUMNS]
        return
    raise ValueError(f"{path} has no header; its first line must be {','.join(_COLUMNS)}")


def _split_rows(path: str, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if any(cell.count("\n") > 0 and "://" in cell.partition("\n")[2] for cell in row):
                raise csv.Error("a quotation mark is not closed")  # It has swallowed later rows.
            yield line, [cell.strip().strip("\u200b\ufeff") for cell in row]
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"{path}, line {line}: the row is not valid CSV: {error}") from None


def _to_column_names(row: list[str]) -> list[str]:
    return [re.sub(r"[\s-]+", "_", cell.lower()) for cell in row]


def _parse_row(id_text: str, url: str, rdap_url: str) -> tuple[int, Registrar]:
    match = _ID.fullmatch(id_text)
    if match is None:
        raise ValueError(f"id must be the registrar's IANA ID, a whole number (it is {id_text!r})")
    iana_id = int(re.sub("[^0-9]", "", match[1]))
    if not is_web_url(url):
        raise ValueError(f"url must be an http or https URL (it is {url!r})")
    is_base_url = is_web_url(rdap_url) and re.fullmatch("(?i:https)://[^?#]+", rdap_url)
    if not is_base_url and (rdap_url or iana_id not in RESERVED_IDS):
        raise ValueError(f"rdap_url must be an https URL with no query (it is {rdap_url!r})")
    return iana_id, Registrar(url, rdap_url)
