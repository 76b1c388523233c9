"""Published RDAP clients, and clients that keep their connection. All stay on loopback."""

import http.client
import re
import socket
import threading
import time
from contextlib import closing
from email.utils import parsedate_to_datetime

import httpx
import ipwhois.rdap
import pytest
import rdap
import whodap
import whoisit
from ipwhois.net import Net

from tests.support.samples import domain, entity, text_property
from tests.support.sockets import wait_for

CONTACT = entity(
    text_property("fn", "Ann Oak"),
    text_property("kind", "individual"),
    text_property("email", "ann@oak.example"),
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


def look_up_with_whoisit(root, monkeypatch):
    def service(*keys):
        return {"services": [[*keys, [root + "/"]]]}

    bootstrap = {
        "timestamp": int(time.time()),
        "dns": service(["example"]),
        "asn": service(["64496-64511"]),
        "ipv4": service(["192.0.2.0/24"]),
        "ipv6": service(["2001:db8::/32"]),
        "object": service(["a@oak.example"], ["OAK"]),
    }
    whoisit.clear_bootstrapping()
    whoisit.load_bootstrap_data(bootstrap, allow_insecure=True, from_json=False)
    return whoisit.domain("oak.example", follow_related=False)


def look_up_with_rdap(root, monkeypatch):
    return (
        rdap.RdapClient({"bootstrap_url": root + "/", "recurse_roles": []})
        .get_domain("oak.example")
        .parsed()
    )


def look_up_with_whodap(root, monkeypatch):
    with httpx.Client(trust_env=False) as session:
        return (
            whodap.DNSClient(session).lookup("oak", "example", auth_href=root + "/").to_whois_dict()
        )


def look_up_with_ipwhois(root, monkeypatch):
    monkeypatch.setattr(ipwhois.rdap, "BOOTSTRAP_URL", root)
    monkeypatch.setattr("ipwhois.net.ipv4_is_defined", lambda address: (False, "", ""))
    return ipwhois.rdap.RDAP(Net("192.0.2.1")).lookup(
        bootstrap=True, depth=0, root_ent_check=False, retry_count=0
    )


@pytest.mark.parametrize(
    "look_up", [look_up_with_whoisit, look_up_with_rdap, look_up_with_whodap, look_up_with_ipwhois]
)
def test_a_published_client_parses_the_same_result_as_without_the_proxy(
    proxy, monkeypatch, look_up
):
    proxy.backend.respond_with(NETWORK if look_up is look_up_with_ipwhois else DOMAIN)
    direct, proxied = (
        look_up(root, monkeypatch) for root in (proxy.backend.url + "/base", proxy.url)
    )
    assert proxied == direct
    assert "ann@oak.example" in str(proxied)
    assert ["Via" in request.headers for request in proxy.backend.requests] == [False, True]


def send_raw(port, requests):
    """Send bytes, and return all that arrives until the server closes the connection."""
    with socket.create_connection(("127.0.0.1", port), timeout=30) as connection:
        connection.sendall(requests)
        with connection.makefile("rb") as stream:
            return stream.read()


def test_pipelined_requests_get_their_responses_in_order(proxy):
    proxy.backend.handle = lambda handler: handler.reply(domain(handle=handler.target))
    lines = [b"GET /domain/%d HTTP/1.1\r\nHost: a\r\n" % number for number in range(3)]
    responses = send_raw(proxy.port, b"\r\n".join(lines) + b"Connection: close\r\n\r\n")
    assert re.findall(rb'"/base/domain/(\d)"', responses) == [b"0", b"1", b"2"]


@pytest.mark.parametrize("size", [10, 200_000])
def test_a_response_of_any_size_has_one_whole_head(proxy, size):
    proxy.backend.respond_with(domain(port43="x" * size))
    head, _, body = send_raw(proxy.port, b"GET /domain/x HTTP/1.0\r\n\r\n").partition(b"\r\n\r\n")
    status, *lines = head.decode().split("\r\n")
    headers = {name.lower(): value for name, value in (line.split(": ", 1) for line in lines)}
    assert status == "HTTP/1.0 200 OK"
    assert len(headers) == len(lines)
    assert int(headers["content-length"]) == len(body) > size
    assert abs(parsedate_to_datetime(headers["date"]).timestamp() - time.time()) < 600


def test_a_busy_connection_does_not_monopolize_the_only_thread(processes, backend, server):
    proxy = processes.serve(backend.url, "threads = 1", server=server)
    backend.reset()
    stop = threading.Event()

    def request_without_pause():
        with closing(http.client.HTTPConnection("127.0.0.1", proxy.port, timeout=30)) as busy:
            while not stop.is_set() and len(backend.requests) < 20_000:
                busy.request("GET", "/domain/busy")
                busy.getresponse().read()

    thread = threading.Thread(target=request_without_pause)
    thread.start()
    try:
        wait_for(lambda: len(backend.requests) > 10)
        assert proxy.get("/domain/other").status == 200
        assert thread.is_alive()
    finally:
        stop.set()
        thread.join()
