"""Every link that the repairs generate leads to its object, in generated deployments."""

import json
import os
import random
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

from tests.support.adapters import in_every_adapter
from tests.support.apps import client
from tests.support.samples import RDAP, objects_with
from tests.support.sockets import wait_for

pytestmark = in_every_adapter

SEEDS = range(int(os.environ.get("EXAMPLES", 10)))
WEB_LINK = {"rel": "alternate", "href": "https://oak.example/"}  # It has no `value`.

# Each object, with the only queries that find it. The first is the one that a client sends.
OBJECTS = [
    ({"ldhName": "oak.example"}, ["domain/www.oak.example", "domain/oak.example"]),
    ({"ldhName": "ELM.EXAMPLE."}, ["domain/elm.example"]),
    ({"unicodeName": "ns.ø.example"}, ["nameserver/ns.xn--pda.example"]),
    ({"handle": "E 1?"}, ["entity/e-1", "entity/E%201%3F"]),
    ({"handle": "domain"}, ["entity/domain"]),
    ({"handle": "A/B"}, ["entity/ab"]),
    ({"handle": "AS1", "startAutnum": 64496, "endAutnum": 64499}, ["autnum/64497"]),
    (
        {"startAddress": "192.0.2.0", "endAddress": "192.0.2.255"},
        ["ip/192.0.2.7", "ip/192.0.2.0/24"],
    ),
    ({"startAddress": "192.0.3.1", "endAddress": "192.0.3.6"}, ["ip/192.0.3.4/31"]),
]


class Deployment(NamedTuple):
    """The path prefixes between a client and the backend."""

    public_path: str | None  # of `public_url`, if that is set
    is_stripped: bool  # whether a reverse proxy in front removes `public_path`
    script_name: str
    request_prefix: str  # no setting mentions it, unless `has_base_path`
    has_base_path: bool
    backend_path: str
    ending: str  # "/" for a backend that requires it


def generate_deployment(seed, adapter):
    choose = random.Random(seed).choice
    public_path = choose([None, "", "/pub", "/pub/rdap"])
    is_stripped = public_path is not None and choose([True, False])
    mount = "/app" if is_stripped or public_path is None else public_path
    return Deployment(
        public_path=public_path,
        is_stripped=is_stripped,
        # `serve` runs the ASGI proxy at the root of its server.
        script_name="" if adapter.name == "proxy" else choose(["", mount]),
        request_prefix=choose(["", "/rdap", "/v1", "/rdap/v1", "/Who%20Is", "/entity"]),
        has_base_path=choose([True, False]),
        backend_path=choose(["", "/rdap", "/inner/api"]) if adapter.is_proxy else "",
        ending=choose(["", "", "/"]),
    )


class Service:
    """A deployment, seen from outside, in front of a backend that sends no self link."""

    def __init__(self, deployment, is_proxy, **config):
        self.deployment = deployment
        public_path, prefix = deployment.public_path, deployment.request_prefix
        is_moved = deployment.is_stripped or public_path is None
        self.inner_root = deployment.script_name if is_moved else public_path
        self.public_root = f"http://localhost{self.inner_root}"
        config["repair"] = {"enabled": True}
        if public_path is not None:
            config["public_url"] = self.public_root = f"https://rdap.example{public_path}"
        if deployment.has_base_path and "%" not in prefix:
            config["base_path"] = self.inner_root + prefix or "/"
        # The proxy removes the path of `public_url` before it forwards a request.
        forwarded_root = "" if is_proxy and not is_moved else self.inner_root
        self.backend_root = unquote(deployment.backend_path + forwarded_root + prefix)
        self.client = client(self.backend, config, backend_path=deployment.backend_path)

    def build_url(self, query):
        return f"{self.public_root}{self.deployment.request_prefix}/{query}{self.deployment.ending}"

    def get(self, url):
        assert url.startswith(f"{self.public_root}/"), self.deployment
        target = self.inner_root + url.removeprefix(self.public_root)
        script_name = self.deployment.script_name
        environ = {
            "SCRIPT_NAME": script_name,
            "PATH_INFO": unquote(urlsplit(target).path.removeprefix(script_name), "latin-1"),
            "RAW_URI": target,
            "REQUEST_URI": target,
        }
        return self.client.get(target, environ_overrides=environ)

    def backend(self, environ, start_response):
        bodies = {
            query: members | {"port43": queries[0], "links": [WEB_LINK]}
            for members, queries in OBJECTS
            for query in queries
        }
        bodies["domains"] = {"domainSearchResults": [bodies["domain/oak.example"]]}
        by_path = {
            f"{self.backend_root}/{unquote(query)}{self.deployment.ending}": body
            for query, body in bodies.items()
        }
        body = by_path.get(environ["SCRIPT_NAME"] + environ["PATH_INFO"])
        start_response("200 OK" if body else "404 Not Found", [("Content-Type", RDAP)])
        return [json.dumps(body or {"errorCode": 404}).encode()]

    def assert_links_lead_back(self, response, port43):
        """Follow each generated URL. `port43` identifies the object that it must return."""
        links = objects_with(response.json, "href")
        urls = {link[member] for link in links for member in ("href", "value")}
        generated = urls - {WEB_LINK["href"]}
        assert generated, self.deployment
        for url in generated:
            found = objects_with(self.get(url).json, "port43")
            assert [members["port43"] for members in found] == [port43], (url, self.deployment)


def test_the_links_in_lookups_and_searches_lead_to_their_objects(adapter):
    for seed in SEEDS:
        service = Service(generate_deployment(seed, adapter), adapter.is_proxy)
        for _, (query, *_) in OBJECTS:
            response = service.get(service.build_url(query))
            assert response.json["links"][-1]["rel"] == "self", service.deployment
            service.assert_links_lead_back(response, query)
        search = service.get(service.build_url("domains") + "?name=oak*")
        service.assert_links_lead_back(search, "domain/www.oak.example")


def test_the_links_in_history_records_lead_to_their_objects(adapter, tmp_path):
    for seed in SEEDS[::4]:
        history = {"database": f"sqlite:///{tmp_path}/{seed}.db", "queries_per_minute": 9999}
        deployment = generate_deployment(seed, adapter)
        if deployment.request_prefix:  # History records lookups only under a known root.
            deployment = deployment._replace(request_prefix="/rdap/v1", has_base_path=True)
        service = Service(deployment._replace(ending=""), adapter.is_proxy, history=history)
        service.get(service.build_url("domain/oak.example"))
        url = service.build_url("history/domain/oak.example")
        assert wait_for(lambda: service.get(url).status_code == 200), deployment  # noqa: B023
        service.assert_links_lead_back(service.get(url), "domain/www.oak.example")
