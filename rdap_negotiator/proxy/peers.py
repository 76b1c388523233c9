"""Who the client is. What a request says about that is believed only from trusted proxies."""

from collections.abc import Iterable
from functools import lru_cache
from ipaddress import IPv6Address, ip_address, ip_network
from wsgiref.types import WSGIEnvironment

from werkzeug.http import parse_list_header, parse_options_header

from rdap_negotiator.http.site import is_host

# The trusted proxies that a request came through, nearest to the client first.
HOPS_KEY = "rdap_negotiator.hops"

_CLAIMS = frozenset(
    {
        "HTTP_FORWARDED",
        "HTTP_X_FORWARDED_FOR",
        "HTTP_X_FORWARDED_HOST",
        "HTTP_X_FORWARDED_PORT",
        "HTTP_X_FORWARDED_PREFIX",
        "HTTP_X_FORWARDED_PROTO",
        "HTTP_X_REAL_IP",
    }
)


class Peers:
    def __init__(self, trusted: Iterable[str]) -> None:
        self._networks = [ip_network(each) for each in trusted]
        self._is_trusted = lru_cache(maxsize=256)(self._judge)

    def resolve(self, environ: WSGIEnvironment) -> None:
        """Leave the client's address, scheme and host in the environ, and no claim about them."""
        peer = environ.get("REMOTE_ADDR", "")
        claims = {key: environ.pop(key) for key in environ.keys() & _CLAIMS}
        if not self._networks or not self._is_trusted(peer):
            return

        if "HTTP_X_FORWARDED_FOR" in claims or "HTTP_FORWARDED" not in claims:
            chain = claims.get("HTTP_X_FORWARDED_FOR", "").split(",")
            scheme = claims.get("HTTP_X_FORWARDED_PROTO", "").rpartition(",")[2].strip()
            host = claims.get("HTTP_X_FORWARDED_HOST", "").rpartition(",")[2].strip()
        else:
            listed = parse_list_header(claims["HTTP_FORWARDED"]) or [""]
            elements = [parse_options_header("element;" + each)[1] for each in listed]
            chain = [element.get("for", "") for element in elements]
            scheme, host = elements[-1].get("proto", ""), elements[-1].get("host", "")

        # All that stands left of the first untrusted address is the client's own word.
        hops: list[str] = []
        for claimed in reversed(chain):
            address = _address(claimed)
            if address is None:
                break
            hops.insert(0, peer)
            peer = address
            if not self._is_trusted(peer):
                break
        environ["REMOTE_ADDR"] = peer
        environ[HOPS_KEY] = tuple(filter(None, hops))
        if scheme.lower() in ("http", "https"):
            environ["wsgi.url_scheme"] = scheme.lower()
        if is_host(host):
            environ["HTTP_HOST"] = host

    def _judge(self, peer: str) -> bool:
        address = _address(peer)
        if address is None:
            return not peer  # Only a local front server can reach a Unix socket.
        return any(ip_address(address) in network for network in self._networks)


def _address(text: str) -> str | None:
    text = text.strip()
    if text.startswith("["):
        text = text[1:].partition("]")[0]
    elif text.count(":") == 1:
        text = text.partition(":")[0]
    try:
        address = ip_address(text.partition("%")[0])
    except ValueError:
        return None
    return str(address.ipv4_mapped or address if isinstance(address, IPv6Address) else address)
