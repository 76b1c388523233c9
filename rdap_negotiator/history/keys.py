"""Keys: the strings that identify an object in the journal.

A key is made from the object's normalized name or its range. A network's handle plays no part.

    domain/xn--bcher-kva.example    nameserver/ns1.example    entity/mill-1
    ip4/c0000200-c00002ff           ip6/...                   autnum/0000fbf0-0000fbff

A "kind" is the path segment of a lookup: ip, autnum, domain, nameserver or entity.
"""

import ipaddress
import re
import unicodedata
from typing import Any, NamedTuple

from rdap_negotiator.json import exact
from rdap_negotiator.json.exact import JsonObject
from rdap_negotiator.rdap.names import to_ascii
from rdap_negotiator.rdap.objects import as_object_list
from rdap_negotiator.rdap.routes import CLASS_NAME_BY_KIND

KIND_BY_CLASS_NAME = {class_name: kind for kind, class_name in CLASS_NAME_BY_KIND.items()}

# Members that only one object class has.
_KIND_BY_MEMBER = {
    "startAddress": "ip",
    "startAutnum": "autnum",
    "vcardArray": "entity",
    "roles": "entity",
    "nameservers": "domain",
    "secureDNS": "domain",
    "variants": "domain",
    "ipAddresses": "nameserver",
}
_KIND_IN_URL = re.compile(f".*/({'|'.join(CLASS_NAME_BY_KIND)})/.")

_BITS_BY_SPACE = {"ip4": 32, "ip6": 128, "autnum": 32}
_MAX_NAME_LENGTH = 255
_DNS_LABEL = re.compile("[a-z0-9_/-]{1,63}")  # "/" occurs in the reverse zones of RFC 2317.


class NumberRange(NamedTuple):
    """A range of IP addresses or AS numbers, both ends included."""

    space: str  # "ip4", "ip6" or "autnum"
    first: int
    last: int

    @property
    def key(self) -> str:
        """The key, in fixed-width hexadecimal so that keys sort in the order of their ranges."""
        width = _BITS_BY_SPACE[self.space] // 4
        return f"{self.space}/{self.first:0{width}x}-{self.last:0{width}x}"

    @property
    def block(self) -> str:
        """The smallest aligned block, like a CIDR prefix, that contains the range."""
        return self._format_block((self.first ^ self.last).bit_length())

    def list_blocks_containing_start(self) -> list[str]:
        """List every aligned block that contains `first`.

        Any range that contains that number has one of these as its `block`, so an index on the
        block finds them all.
        """
        return [self._format_block(bits) for bits in range(_BITS_BY_SPACE[self.space] + 1)]

    def contains(self, other: "NumberRange") -> bool:
        return self.space == other.space and self.first <= other.first <= other.last <= self.last

    def _format_block(self, host_bits: int) -> str:
        return f"{self.space}/{self.first >> host_bits:x}/{host_bits}"


def build_query_key(kind: str, argument: str) -> str:
    """Build the key for a lookup's argument. Raises ValueError, with a message for the client."""
    if kind == "ip":
        try:
            network = ipaddress.ip_network(argument, strict=False)
        except ValueError:
            raise ValueError("That is no IP address or prefix.") from None
        return NumberRange(f"ip{network.version}", int(network[0]), int(network[-1])).key
    if kind == "autnum":
        number = _parse_as_number(argument)
        return NumberRange(kind, number, number).key
    if kind in ("domain", "nameserver"):
        return f"{kind}/{_normalize_dns_name(argument)}"
    if kind == "entity":
        if not argument or len(argument) > _MAX_NAME_LENGTH or not argument.isprintable():
            raise ValueError("That is no entity handle.")
        # RFC 9082, 6.1: strings other than DNS names are compared after NFKC and case folding.
        return "entity/" + unicodedata.normalize("NFKC", argument).casefold()[:_MAX_NAME_LENGTH]
    raise ValueError(f"History is kept of {', '.join(CLASS_NAME_BY_KIND)}.")


def try_build_key(kind: str, argument: Any) -> str | None:
    """Build the key for a value from a backend or a list, or return None if it is not valid.

    This accepts more than `build_query_key`: an integer, and an AS number written as "AS64500".
    """
    if type(argument) not in (str, int):
        return None
    text = str(argument)
    try:
        return build_query_key(kind, text.upper().removeprefix("AS") if kind == "autnum" else text)
    except ValueError:
        return None


def build_object_key(document: JsonObject, kind: str | None = None) -> str:
    """Build the key of an RDAP object. Raises ValueError, with a message for the operator.

    `kind` is that of the lookup that returned the object. It is used if the object has no
    objectClassName, which some servers omit.
    """
    if "objectClassName" in document:
        kind = KIND_BY_CLASS_NAME.get(str(document["objectClassName"]).lower())
    elif kind is None:
        kind = _infer_kind(document)
    if "errorCode" in document:
        raise ValueError("it is an error response, not an object")
    if kind is None:
        has_class = "objectClassName" in document
        class_name = repr(document["objectClassName"])[:60] if has_class else "missing"
        supported = ", ".join(KIND_BY_CLASS_NAME)
        raise ValueError(f"objectClassName is {class_name}; history supports only {supported}")

    try:
        if kind == "ip":
            return _build_network_key(document)
        if kind == "autnum":
            return _build_autnum_key(document)
        return _build_name_key(document, kind)
    except (KeyError, ValueError):
        raise ValueError(f"the {CLASS_NAME_BY_KIND[kind]} has no usable name or range") from None


def parse_range(key: str) -> NumberRange | None:
    """Return the range of a network's or an autnum's key, and None for any other key."""
    space, _, ends = key.partition("/")
    if space not in _BITS_BY_SPACE:
        return None
    first, _, last = ends.partition("-")
    return NumberRange(space, int(first, 16), int(last, 16))


def parse_kind(key: str) -> str:
    """Return the kind of lookup that finds the object: "ip" for both "ip4/..." and "ip6/..."."""
    return key.partition("/")[0].rstrip("46")


def is_within(inner_key: str, outer_key: str) -> bool:
    """Return whether one range lies within another. A name lies only within itself."""
    inner, outer = parse_range(inner_key), parse_range(outer_key)
    return outer.contains(inner) if inner and outer else inner_key == outer_key


def derive_lookup_argument(key: str, content: str | None) -> str:
    """Return the argument, not percent-encoded, of a lookup that should find the object.

    An entity's key is case-folded, so its handle is taken from `content` if that is given.
    """
    number_range = parse_range(key)
    if number_range is None:
        if content is not None and parse_kind(key) == "entity":
            return str(exact.loads(content.encode())["handle"])
        return key.partition("/")[2]
    space, first, last = number_range
    if space == "autnum":
        return str(first)
    address_type = ipaddress.IPv4Address if space == "ip4" else ipaddress.IPv6Address
    return str(next(ipaddress.summarize_address_range(address_type(first), address_type(last))))


def _infer_kind(document: JsonObject) -> str | None:
    """Infer the kind from a member that only one class has, or else from the self link."""
    for member, kind in _KIND_BY_MEMBER.items():
        if member in document:
            return kind
    for link in as_object_list(document.get("links")):
        if link.get("rel") == "self" and (match := _KIND_IN_URL.match(str(link.get("href")))):
            return match[1]
    return None


def _build_network_key(network: JsonObject) -> str:
    first, last = _parse_address(network["startAddress"]), _parse_address(network["endAddress"])
    if first.version != last.version or int(first) > int(last):
        raise ValueError
    return NumberRange(f"ip{first.version}", int(first), int(last)).key


def _build_autnum_key(autnum: JsonObject) -> str:
    start = autnum.get("startAutnum")
    if start is None:
        start = str(autnum["handle"]).upper().removeprefix("AS")
    first, last = _parse_as_number(start), _parse_as_number(autnum.get("endAutnum") or start)
    if first > last:
        raise ValueError
    return NumberRange("autnum", first, last).key


def _build_name_key(document: JsonObject, kind: str) -> str:
    for member in ("handle",) if kind == "entity" else ("ldhName", "unicodeName"):
        if type(document.get(member)) in (str, int):
            return build_query_key(kind, str(document[member]))
    raise ValueError


def _parse_address(value: Any) -> ipaddress.IPv4Address | ipaddress.IPv6Address:
    # Some servers append a prefix length, and some pad IPv4 octets with zeros.
    text = str(value).partition("/")[0].strip()
    return ipaddress.ip_address(text if ":" in text else re.sub(r"\b0+(?=[0-9])", "", text))


def _parse_as_number(value: Any) -> int:
    if not re.fullmatch("[0-9]{1,10}", str(value)) or int(value) >> _BITS_BY_SPACE["autnum"]:
        raise ValueError("That is no AS number.")
    return int(value)


def _normalize_dns_name(name: str) -> str:
    """Return the name in lower case, with A-labels and no trailing dot. Raises ValueError."""
    try:
        labels = to_ascii(name).removesuffix(".").split(".")
    except UnicodeError:
        labels = [""]
    normalized = ".".join(labels)
    if not all(map(_DNS_LABEL.fullmatch, labels)) or len(normalized) > _MAX_NAME_LENGTH:
        raise ValueError("That is no domain name.")
    return normalized
