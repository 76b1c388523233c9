"""Normalizes emails, URIs, language tags and other values to the formats that RFC 9553 requires.

A value is changed only where its meaning is certain.
"""

import re
from datetime import UTC, datetime
from urllib.parse import quote, unquote

from rdap_negotiator.contacts.tracked_str import derive_text

_EMAIL_PATTERN = r"[\w!#$%&'*+/=?^`{|}~.-]+@[\w.-]+"
_EMAIL = re.compile(_EMAIL_PATTERN)
_WRAPPED_EMAIL = re.compile(
    rf"<?(?P<scheme>mailto:\s*)?(?P<address>{_EMAIL_PATTERN})>?", re.IGNORECASE
)
_MAILTO_WITH_QUERY = re.compile(rf"mailto:{_EMAIL_PATTERN}\?.*", re.IGNORECASE)

_URI = re.compile(r"[A-Za-z][A-Za-z0-9+.-]*:\S+")
_URL = re.compile(
    r"(?P<scheme>[A-Za-z][A-Za-z0-9+.-]*://)(?P<authority>[\w.:@\[\]-]++)(?P<rest>[/?#].*)?"
)
_ILLEGAL_IN_URI = re.compile(r"[^\w.~:/?@!$&'()*+,;=%-]+|%(?![0-9A-Fa-f]{2})", re.ASCII)
_NON_ASCII = re.compile(r"[^\x00-\x7f]+")

_LANGUAGE_TAG = re.compile(
    # No language has a primary subtag of over three letters, so "English" is not a tag.
    r"(?:[a-z]{2,3}(?:-[a-z0-9]{2,8})*(?:-[a-wyz0-9](?:-[a-z0-9]{2,8})+)*(?:-(?=x)|\Z)|(?=x))"
    r"(?:x(?:-[a-z0-9]{1,8})+)?",
    re.ASCII | re.IGNORECASE,
)
_DEGREES_PATTERN = r"\+?(-?[0-9]{1,3}(?:\.[0-9]+)?)"
_LATITUDE_LONGITUDE = re.compile(rf"{_DEGREES_PATTERN}\s*[,;]\s*{_DEGREES_PATTERN}")
_UTC_OFFSET = re.compile("(?P<hours>[+-][0-9]{1,2})(?::?(?P<minutes>[0-9]{2}))?")
_TIMESTAMP_WITH_ZONE = re.compile("[0-9-]{8,10}T[0-9:]{6,8}(Z|[+-][0-9:]{2,5})")


def normalize_email(text: str) -> str:
    """Return an email address without `mailto:` or angle brackets."""
    text = text.strip()
    if (":" not in text and "<" not in text) or not (match := _WRAPPED_EMAIL.fullmatch(text)):
        return text
    address = unquote(match["address"]) if match["scheme"] else match["address"]
    return derive_text(address, text) if _EMAIL.fullmatch(address) else text


def is_uri(text: str) -> bool:
    return _URI.fullmatch(text) is not None


def normalize_uri(text: str) -> str:
    """Add the percent-encoding that a URI lacks. A bare host gets no scheme: that is a guess."""
    text = text.strip()
    if match := _URL.fullmatch(text):
        origin = match["scheme"] + _NON_ASCII.sub(_percent_encode, match["authority"])
        rest = match["rest"] or ""
    elif _MAILTO_WITH_QUERY.fullmatch(text):
        origin, rest = "", text
    else:
        return text
    pieces = [_ILLEGAL_IN_URI.sub(_percent_encode, piece) for piece in rest.split("#", 1)]
    return derive_text(origin + "#".join(pieces), text)


def normalize_link(text: str) -> str:
    """Normalize a URI for reaching someone, where a bare email address can only mean `mailto:`."""
    if "/" in text or not (match := _WRAPPED_EMAIL.fullmatch(text.strip())):
        return normalize_uri(text)
    if match["scheme"]:
        address = _NON_ASCII.sub(_percent_encode, match["address"])
    else:
        address = quote(match["address"], safe="@!$'*+")
    return derive_text(f"mailto:{address}", text)


def _percent_encode(match: re.Match[str]) -> str:
    return quote(match[0], errors="surrogatepass")


def parse_language_tag(text: str) -> str | None:
    """Return a language tag in its conventional case (RFC 5646, 2.1.1), or None if malformed."""
    tag = text.strip().replace("_", "-")
    if not _LANGUAGE_TAG.fullmatch(tag):
        return None
    subtags = tag.lower().split("-")
    for index, subtag in enumerate(subtags[1:], 1):
        if len(subtag) == 1 or subtags[0] == "x":  # The rest is an extension, or for private use.
            break
        if len(subtag) == 2:  # a region
            subtags[index] = subtag.upper()
        elif len(subtag) == 4:  # a script
            subtags[index] = subtag.capitalize()
    return derive_text("-".join(subtags), text)


def parse_country_code(text: str) -> str:
    """Return a two-letter code in upper case, or "" if the text is not two letters."""
    code = text.strip()
    return code.upper() if len(code) == 2 and code.isascii() and code.isalpha() else ""


def parse_coordinates(text: str) -> str:
    """Return a `geo:` URI, or "" if the text is neither one nor a latitude and a longitude."""
    text = text.strip()
    if match := _LATITUDE_LONGITUDE.fullmatch(text):
        latitude, longitude = match.groups()
        is_in_range = abs(float(latitude)) <= 90 and abs(float(longitude)) <= 180
        return derive_text(f"geo:{latitude},{longitude}", text) if is_in_range else ""
    return text if text[:4].lower() == "geo:" else ""


def parse_time_zone(text: str) -> str:
    """Return the name of a time zone, or "" for a URI or an offset that has no name.

    RFC 9555 names whole-hour offsets with the `Etc/GMT` zones, whose signs are reversed.
    """
    text = text.strip()
    offset = _UTC_OFFSET.fullmatch(text)
    if offset is None:
        return "" if is_uri(text) else text
    hours = int(offset["hours"])
    if int(offset["minutes"] or 0) or not -12 <= hours <= 14:
        return ""
    return derive_text(f"Etc/GMT{-hours:+}" if hours else "Etc/UTC", text)


def parse_utc_date_time(text: str) -> str | None:
    """Return a timestamp that has a zone as a JSContact UTCDateTime, or None for any other text."""
    if not _TIMESTAMP_WITH_ZONE.fullmatch(text):
        return None
    try:
        utc_time = datetime.fromisoformat(text).astimezone(UTC)
    except (ValueError, OverflowError):
        return None
    return derive_text(utc_time.replace(tzinfo=None).isoformat() + "Z", text)
