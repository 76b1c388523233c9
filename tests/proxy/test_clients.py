"""Published clients read the same through the proxy as without it. All stay on loopback."""

import time

import httpx
import ipwhois.rdap
import pytest
import rdap
import whodap
import whoisit
from ipwhois.net import Net

from tests.support.samples import domain, entity, text

CONTACT = entity(
    text("fn", "Ann Oak"), text("kind", "individual"), text("email", "ann@oak.example")
)
EVENTS = [{"eventAction": "registration", "eventDate": "2020-01-02T03:04:05Z"}]
DOMAIN = domain(handle="D-1", entities=[CONTACT], events=EVENTS, status=["active"], nameservers=[])
NETWORK = {
    "rdapConformance": ["rdap_level_0"],
    "objectClassName": "ip network",
    "handle": "N-1",
    "startAddress": "192.0.2.0",
    "endAddress": "192.0.2.255",
    "ipVersion": "v4",
    "name": "OAK",
    "entities": [CONTACT],
}


def with_whoisit(root, monkeypatch):
    def service(*keys):
        return {"services": [[*keys, [root + "/"]]]}

    data = {
        "timestamp": int(time.time()),
        "dns": service(["example"]),
        "asn": service(["64496-64511"]),
        "ipv4": service(["192.0.2.0/24"]),
        "ipv6": service(["2001:db8::/32"]),
        "object": service(["a@oak.example"], ["OAK"]),
    }
    whoisit.clear_bootstrapping()
    whoisit.load_bootstrap_data(data, allow_insecure=True, from_json=False)
    return whoisit.domain("oak.example", follow_related=False)


def with_rdap(root, monkeypatch):
    return (
        rdap.RdapClient({"bootstrap_url": root + "/", "recurse_roles": []})
        .get_domain("oak.example")
        .parsed()
    )


def with_whodap(root, monkeypatch):
    with httpx.Client(trust_env=False) as http:
        return whodap.DNSClient(http).lookup("oak", "example", auth_href=root + "/").to_whois_dict()


def with_ipwhois(root, monkeypatch):
    monkeypatch.setattr(ipwhois.rdap, "BOOTSTRAP_URL", root)
    monkeypatch.setattr("ipwhois.net.ipv4_is_defined", lambda address: (False, "", ""))
    return ipwhois.rdap.RDAP(Net("192.0.2.1")).lookup(
        bootstrap=True, depth=0, root_ent_check=False, retry_count=0
    )


@pytest.mark.parametrize("ask", [with_whoisit, with_rdap, with_whodap, with_ipwhois])
def test_a_client_parses_the_same_result(proxy, monkeypatch, ask):
    proxy.backend.respond_with(NETWORK if ask is with_ipwhois else DOMAIN)
    direct, proxied = (ask(root, monkeypatch) for root in (proxy.backend.url + "/base", proxy.url))
    assert proxied == direct
    assert "ann@oak.example" in str(proxied)
    assert ["Via" in each.headers for each in proxy.backend.requests] == [False, True]
