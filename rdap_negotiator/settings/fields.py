"""The types of the settings' values, and their validators.

A validator returns the normalized value, or raises ValueError with a message that tells the
operator what would be accepted. The annotated types that schema.py uses are at the end.
"""

import difflib
import importlib
import inspect
import ipaddress
import os
import re
from collections.abc import Callable, Collection
from datetime import datetime, time
from functools import reduce
from typing import Annotated, Any, Literal, NamedTuple
from urllib.parse import unquote, urlsplit
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator

from rdap_negotiator.gtld.jcards import find_country_code
from rdap_negotiator.gtld.redactions import DOMAIN_VARIABLE, FIELDS, NAMES_BY_FOLDED_NAME
from rdap_negotiator.gtld.registrars import Registrar, is_web_url, read_registrars
from rdap_negotiator.http.request import AUTHORITY_PATTERN, is_authority
from rdap_negotiator.rdap import iana
from rdap_negotiator.rdap.routes import QUERY_KINDS
from rdap_negotiator.repair import REPAIRS
from rdap_negotiator.repair.nodes import strip_uri_scheme
from rdap_negotiator.versioning.identifiers import IDENTIFIER_GRAMMAR, is_extension_identifier

_URL_PATH_PATTERN = r"(?:/[A-Za-z0-9._~%!$&()*+,;=:@-]*)*"
_is_root_url = re.compile(f"(?i:https?)://{AUTHORITY_PATTERN}{_URL_PATH_PATTERN}").fullmatch
_is_url_path = re.compile(_URL_PATH_PATTERN).fullmatch
_REGISTERED_VALUES = frozenset(
    value.casefold()
    for values in (
        iana.STATUSES,
        iana.ROLES,
        iana.EVENT_ACTIONS,
        iana.NOTICE_AND_REMARK_TYPES,
        iana.VARIANT_RELATIONS,
    )
    for value in values
)


# URLs and network addresses


class BackendAddress(NamedTuple):
    """The parts of the `backend` setting."""

    scheme: str
    authority: str
    path: str  # with no trailing slash
    socket: str | None = None  # the path of a Unix socket


def parse_backend_address(url: str) -> BackendAddress:
    """Parse an http(s) URL, `unix:/socket[:/path]` or `http+unix://socket/path`."""
    if match := re.fullmatch(f"unix:(?://)?(/[^:]+)(?::({_URL_PATH_PATTERN}))?", url):
        return BackendAddress("http", "localhost", (match[2] or "").rstrip("/"), socket=match[1])
    if match := re.fullmatch(f"http\\+unix://([^/]+)({_URL_PATH_PATTERN})", url):
        return BackendAddress("http", "localhost", match[2].rstrip("/"), socket=unquote(match[1]))
    try:
        parts = urlsplit(_validate_root_url(url))
    except ValueError as error:
        raise ValueError(f"{error}; for a Unix socket, write unix:/path/to.sock") from None
    return BackendAddress(parts.scheme, parts.netloc, parts.path)


def _validate_backend_url(url: str) -> str:
    parse_backend_address(url.strip())
    return url.strip()


def _validate_root_url(url: str) -> str:
    url = url.strip()
    if not _is_root_url(url):
        raise ValueError(
            "the value must be http(s)://host[:port][/path], with no user, query or fragment"
        )
    urlsplit(url).port  # noqa: B018 (raises ValueError for a port that is out of range)
    return url.rstrip("/")


def _validate_page_url(url: str) -> str:
    if not re.fullmatch(r"(?i:https?)://[^\s/]+\S*", url.strip()):
        raise ValueError("the value must be an http or https URL")
    return url.strip()


def _validate_base_path(path: str) -> str:
    if not path.startswith("/") or not _is_url_path(path):
        raise ValueError('the value must be a path that starts with "/", such as "/rdap"')
    return unquote(path, "latin-1").rstrip("/")


def _validate_host(host: str) -> str:
    if not is_authority(host):
        raise ValueError("the value must be a host name or address, with an optional port")
    return host


def _validate_server_name(name: str) -> str:
    name = name.strip().removesuffix(".")
    try:
        return str(ipaddress.ip_address(name.strip("[]")))
    except ValueError:
        if re.fullmatch(r"[\w-]{1,63}(\.[\w-]{1,63})*", name, re.ASCII):
            return name.lower()
    raise ValueError(
        "the value must be a host name in ASCII or an IP address, with no scheme, port or wildcard"
    )


def parse_bind_address(address: str) -> tuple[str, int]:
    """Split HOST:PORT, removing the brackets of an IPv6 address. Raises ValueError."""
    host, _, port = address.rpartition(":")
    if not (is_authority(address) and host and port.isdigit() and int(port) <= 65535):
        raise ValueError("the value must be HOST:PORT, such as 127.0.0.1:8080 or [::]:8080")
    return host.strip("[]"), int(port)


def _validate_bind_address(address: str) -> str:
    parse_bind_address(address)
    return address


def _validate_network(text: str) -> str:
    try:
        return str(ipaddress.ip_network(text.strip(), strict=False))
    except ValueError:
        raise ValueError(
            "the value must be an IP address or a network, such as 10.0.0.0/8"
        ) from None


def _validate_database_url(url: str) -> str:
    if not re.match(r"sqlite:///(?!:memory:).|postgres(ql)?(\+psycopg)?://", url):
        raise ValueError("the value must be sqlite:///FILE or postgresql://...")
    return url


# Repairs and contacts


def _validate_repair_name(name: str) -> str:
    if name in REPAIRS:
        return name
    raise ValueError(f"no repair has this name; {_suggest(name.lower(), REPAIRS, 'repairs')}")


def _suggest(text: str, choices: Collection[str], plural_noun: str) -> str:
    """Return advice that names the choice closest to a text, or else lists all choices."""
    if close_matches := difflib.get_close_matches(text, choices, n=1):
        return f"did you mean {close_matches[0]}?"
    return f"the {plural_noun} are {', '.join(choices)}"


def _validate_time_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (LookupError, ValueError, OSError):
        if suggestion := _suggest_time_zone(name):
            advice = f"did you mean {suggestion}?"
        else:
            advice = 'use a name such as "Europe/Oslo" or "UTC"'
        raise ValueError(f"this is an unknown time zone; {advice}") from None
    return name


def _suggest_time_zone(name: str) -> str | None:
    """Return the time zone whose full name or city is closest to `name`, if one is close."""
    zones = {
        spelling.lower(): zone
        for zone in sorted(available_timezones(), key=len, reverse=True)
        for spelling in (zone.rpartition("/")[2], zone)
    }
    close_matches = difflib.get_close_matches(name.lower(), zones, n=1, cutoff=0.75)
    return zones[close_matches[0]] if close_matches else None


def _parse_time_of_day(value: Any) -> str:
    """Convert a TOML local time, or a string such as "12:00", to HH:MM:SS."""
    text = value.isoformat() if isinstance(value, time) else value
    pattern = r"((?:[01][0-9]|2[0-3]):[0-5][0-9])(:[0-5][0-9])?"
    if isinstance(text, str) and (match := re.fullmatch(pattern, text.strip())):
        return match[1] + (match[2] or ":00")
    raise ValueError('the value must be a time of day with no time zone, such as "00:00:00"')


def _validate_synonyms(synonyms: dict[str, str]) -> dict[str, str]:
    synonyms = {word.strip(): meaning.strip() for word, meaning in synonyms.items()}
    meanings: dict[str, str] = {}
    for word, meaning in synonyms.items():
        if not word or not meaning:
            raise ValueError(
                "each entry must map the backend's words to a standard value,"
                ' as in { "Record expires" = "expiration" }'
            )
        if meanings.setdefault(word.casefold(), meaning) != meaning:
            raise ValueError(f"{word!r} has two meanings; case does not tell entries apart")
    for word, meaning in synonyms.items():
        if meanings.get(meaning.casefold(), meaning) != meaning:
            raise ValueError(
                f"{word!r} becomes {meaning!r}, which another entry replaces in turn;"
                " map both to the final value"
            )
        if meaning.casefold() not in _REGISTERED_VALUES and not find_country_code(meaning):
            advice = difflib.get_close_matches(meaning.casefold(), _REGISTERED_VALUES, n=1)
            raise ValueError(
                f"{meaning!r} is not a registered status, role, event action or notice type,"
                " or an ISO 3166 country" + (f"; did you mean {advice[0]}?" if advice else "")
            )
    return synonyms


def _validate_link_relation(name: str) -> str:
    if not re.fullmatch(r"[a-z][a-z0-9._-]*|[a-z][a-z0-9+.-]*:\S+", name):  # RFC 8288, section 3.3
        raise ValueError(
            'the value must be a link relation in lower case, such as "terms-of-service"'
        )
    return name


def _validate_placeholder(text: str) -> str:
    if not strip_uri_scheme(text):
        raise ValueError(
            "the value must be the words that the backend writes in place of redacted data,"
            ' such as "REDACTED FOR PRIVACY"'
        )
    return text


# What each part means in a jCard `adr` value that does not have the standard parts.
_AddressLayout = tuple[
    Literal["box", "extended", "street", "locality", "region", "postcode", "country"], ...
]


def _validate_address_layouts(layouts: tuple[_AddressLayout, ...]) -> tuple[_AddressLayout, ...]:
    lengths = [len(layout) for layout in layouts]
    for length in lengths:
        if not length:
            raise ValueError("an address of 0 parts needs no layout; remove that layout")
        if lengths.count(length) > 1:
            raise ValueError(
                f"there are two layouts of {length} parts; keep one, because an address is"
                " matched to a layout by its number of parts"
            )
    return layouts


# Notices and the gTLD profile


def _validate_identifier(name: str) -> str:
    if not is_extension_identifier(name):
        raise ValueError(f"the value must be {IDENTIFIER_GRAMMAR}")
    return name


def _validate_text(text: str) -> str:
    if not text.strip():
        raise ValueError("the value must not be empty")
    return text


def _validate_lines(lines: tuple[str, ...]) -> tuple[str, ...]:
    _validate_text("".join(lines))
    return lines


def _validate_query_kinds(kinds: tuple[str, ...]) -> tuple[str, ...]:
    if not kinds:
        raise ValueError("the value must list a kind of query; for every response, remove this key")
    for kind in kinds:
        if kind not in QUERY_KINDS:
            advice = _suggest(kind.lower(), sorted(QUERY_KINDS), "kinds")
            raise ValueError(f"{kind!r} is not a kind of query; {advice}")
    return kinds


def _reject_link_value(value: Any) -> None:
    raise ValueError("the value of a notice's link is always the request's URL; remove this key")


def _validate_web_url(url: str) -> str:
    """Validate a URL that the profile requires, as strictly as ICANN's conformance tool does."""
    if not is_web_url(url.strip()):
        raise ValueError("the value must be an http or https URL, with its host name in ASCII")
    return url.strip()


def _validate_contact_url(url: str) -> str:
    example = _validate_web_url(url.replace(DOMAIN_VARIABLE, "a.example"))
    if "{" in example or "}" in example:
        raise ValueError(f"the only variable is {DOMAIN_VARIABLE}; percent-encode other braces")
    if DOMAIN_VARIABLE in urlsplit(url).netloc:
        raise ValueError(f"{DOMAIN_VARIABLE} must be in the path or the query, not in the host")
    return url.strip()


def _validate_redacted_name(name: str) -> str:
    if registered_name := NAMES_BY_FOLDED_NAME.get(name.strip().casefold()):
        return registered_name
    advice = _suggest(name.title(), FIELDS, "names")
    raise ValueError(f"the profile lets no field of this name be withheld; {advice}")


def _read_registrar_table(path: Any) -> dict[int, Registrar]:
    """Read the table with the settings, so that a worker that starts later gets the same one."""
    if not isinstance(path, str | os.PathLike):
        raise ValueError("the value must be the path of a CSV file")
    return read_registrars(os.fspath(path))


# Other values


def _validate_readable_file(path: str) -> str:
    if not os.path.isfile(path) or not os.access(path, os.R_OK):
        raise ValueError("the value must name a file that can be read")
    return path


def _parse_timestamp(value: Any) -> float:
    """Convert a TOML date-time or an RFC 3339 string to a Unix timestamp."""
    try:
        parsed = datetime.fromisoformat(value.strip().upper()) if type(value) is str else value
    except ValueError:
        parsed = None
    if not isinstance(parsed, datetime) or parsed.tzinfo is None or not 1 < parsed.year < 9999:
        raise ValueError(
            "the value must be a date and time with a time zone, such as 2027-01-01T00:00:00Z"
        )
    return parsed.timestamp()


def _import_function(value: Any) -> Callable[..., Any]:
    """Import the function that "module:function" names. A function itself is accepted too."""
    function = value
    if isinstance(value, str) and re.fullmatch(r"[\w.]+:[\w.]+", value):
        module, _, name = value.partition(":")
        try:
            function = reduce(getattr, name.split("."), importlib.import_module(module))
        except Exception as error:
            raise ValueError(
                f"the function cannot be imported: {type(error).__name__}: {error}"
            ) from None
    if not callable(function) or inspect.iscoroutinefunction(function):
        raise ValueError('the value must name a function that is not async, as "module:function"')
    return function  # type: ignore[no-any-return]


def _validate_regular_expression(text: str) -> str:
    try:
        re.compile(text)
    except re.error as error:
        raise ValueError(f"the value must be a regular expression: {error}") from None
    return text


def _validate_member_path(text: str) -> str:
    if not all(text.split(".")):
        raise ValueError('the value must be member names joined by dots, such as "ext1.value"')
    return text


def _validate_charset(name: str) -> str:
    try:
        extends_ascii = b'{"a": 1}'.decode(name) == '{"a": 1}'
    except (LookupError, ValueError):
        extends_ascii = False
    if not extends_ascii:
        raise ValueError('the value must name an encoding that extends ASCII, such as "cp1252"')
    return name


def _reject_boolean(value: Any) -> Any:
    """Reject true and false, which pydantic would accept as the numbers 1 and 0."""
    if isinstance(value, bool):
        raise ValueError("the value must be a number")
    return value


BackendUrl = Annotated[str, AfterValidator(_validate_backend_url)]
RootUrl = Annotated[str, AfterValidator(_validate_root_url)]
PageUrl = Annotated[str, AfterValidator(_validate_page_url)]
BasePath = Annotated[str, AfterValidator(_validate_base_path)]
Host = Annotated[str, AfterValidator(_validate_host)]
ServerName = Annotated[str, AfterValidator(_validate_server_name)]
BindAddress = Annotated[str, AfterValidator(_validate_bind_address)]
Network = Annotated[str, AfterValidator(_validate_network)]
DatabaseUrl = Annotated[str, AfterValidator(_validate_database_url)]

RepairName = Annotated[str, AfterValidator(_validate_repair_name)]
TimeZone = Annotated[str, AfterValidator(_validate_time_zone)]
TimeOfDay = Annotated[str, PlainValidator(_parse_time_of_day)]
Synonyms = Annotated[dict[str, str], AfterValidator(_validate_synonyms)]
LinkRelation = Annotated[str, AfterValidator(_validate_link_relation)]
Placeholder = Annotated[str, AfterValidator(_validate_placeholder)]
AddressLayouts = Annotated[tuple[_AddressLayout, ...], AfterValidator(_validate_address_layouts)]

Identifier = Annotated[str, AfterValidator(_validate_identifier)]
Text = Annotated[str, AfterValidator(_validate_text)]
Lines = Annotated[tuple[str, ...], AfterValidator(_validate_lines)]
QueryKinds = Annotated[tuple[str, ...], AfterValidator(_validate_query_kinds)]
RequestUrl = Annotated[None, PlainValidator(_reject_link_value)]
WebUrl = Annotated[str, AfterValidator(_validate_web_url)]
ContactUrl = Annotated[str, AfterValidator(_validate_contact_url)]
RedactedName = Annotated[str, AfterValidator(_validate_redacted_name)]
RegistrarTable = Annotated[dict[int, Registrar], PlainValidator(_read_registrar_table)]

ReadableFile = Annotated[str, AfterValidator(_validate_readable_file)]
Timestamp = Annotated[float, PlainValidator(_parse_timestamp)]
ImportedFunction = Annotated[Callable[..., Any], PlainValidator(_import_function)]
RegularExpression = Annotated[str, AfterValidator(_validate_regular_expression)]
MemberPath = Annotated[str, AfterValidator(_validate_member_path)]
Charset = Annotated[str, AfterValidator(_validate_charset)]
PositiveInt = Annotated[int, Field(ge=1), BeforeValidator(_reject_boolean)]
PositiveNumber = Annotated[float, Field(gt=0, le=1_000_000), BeforeValidator(_reject_boolean)]
Stage = Annotated[int, Field(ge=1, le=4), BeforeValidator(_reject_boolean)]
