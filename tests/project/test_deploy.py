import json
import re
import subprocess
import tomllib

import pytest
import yaml

from rdap_negotiator.settings import load_settings
from tests.support.nginx import Nginx, has_ipv6_loopback
from tests.support.processes import BIN, find_program
from tests.support.samples import ROOT, accept_exts, domain
from tests.support.sockets import fetch, free_port, wait_for

DEPLOY = ROOT / "deploy"

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("path", sorted(DEPLOY.glob("*.toml")), ids=lambda path: path.name)
def test_an_example_configuration_loads_also_with_its_comments_switched_on(path):
    assert load_settings(path).backend
    lines = [
        line[2:] if line.startswith("# [") or (line.startswith("# ") and " = " in line) else line
        for line in path.read_text().splitlines()
    ]
    assert load_settings(tomllib.loads("\n".join(lines))).backend


def test_the_configuration_in_the_manifest_loads():
    config_map = next(yaml.safe_load_all((DEPLOY / "kubernetes.yaml").read_text()))
    assert load_settings(tomllib.loads(config_map["data"]["negotiator.toml"])).metrics.bind


@pytest.mark.parametrize(
    "command",
    [
        "hadolint Dockerfile",
        "kubernetes-validate --strict kubernetes.yaml",
        "docker-compose -f compose.yaml config",
        "promtool check rules alerts.yml",
        "promtool test rules ../tests/project/alert_cases.yml",
    ],
)
def test_linters_accept_the_files(command):
    name, *arguments = command.split()
    done = subprocess.run(
        [find_program(name), *arguments], cwd=DEPLOY, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr


def dashboard_queries():
    panels = json.loads((DEPLOY / "dashboard.json").read_text())["panels"]
    return [target["expr"] for panel in panels for target in panel["targets"]]


def test_the_dashboard_leads_with_jcards_share_and_its_queries_parse(tmp_path):
    queries = [each.replace("$__rate_interval", "5m") for each in dashboard_queries()]
    assert 'form="jcard"' in queries[0]
    rules = [{"record": f"panel:{number}", "expr": each} for number, each in enumerate(queries)]
    (tmp_path / "r.yml").write_text(yaml.safe_dump({"groups": [{"name": "a", "rules": rules}]}))
    command = [find_program("promtool"), "check", "rules", tmp_path / "r.yml"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_every_metric_that_the_alerts_and_the_dashboard_name_is_in_a_real_scrape(
    processes, backend
):
    port = free_port()
    config = f'[metrics]\nbind = "127.0.0.1:{port}"\n[repair]\nenabled = true\n'
    proxy = processes.serve(backend.url, config + '[history]\ndatabase = "sqlite:///absent/h.db"')
    for body in (domain(status="Active"), b"{"):
        backend.respond_with(body)
        proxy.get("/domain/x")
    proxy.get("/domain/..")
    wait_for(lambda: b"history_events_total{" in fetch(port, "/metrics").body)

    scraped = fetch(port, "/metrics").body.decode()
    queries = (DEPLOY / "alerts.yml").read_text() + " ".join(dashboard_queries())
    named = re.findall(r"(rdap_negotiator_\w+)(?:{(\w+))?", queries)
    assert len({name for name, _ in named}) > 12
    for name, label in named:
        assert re.search(rf"^{name}\b.*{label}", scraped, re.MULTILINE), name


def test_systemd_accepts_the_unit_and_finds_it_hardened(tmp_path):
    unit = tmp_path / "rdap-negotiator.service"
    unit.write_text((DEPLOY / unit.name).read_text().replace("/opt/rdap-negotiator/bin", str(BIN)))
    for arguments in (["verify"], ["security", "--offline=true", "--threshold=20"]):
        done = subprocess.run(
            [find_program("systemd-analyze"), *arguments, unit], capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize(
    "app", ["flask_app:app", "django_app:application", "-k asgi fastapi_app:app"]
)
def test_an_example_app_runs(processes, app):
    port = free_port()
    command = [
        BIN / "gunicorn",
        "--no-control-socket",
        "--chdir",
        DEPLOY / "examples",
        f"--bind=127.0.0.1:{port}",
        *app.split(),
    ]
    running = processes.start(command, port, "/rdap/help")
    assert running.get("/rdap/entity/MILL-1?jscard=1").json["jscard"]["fullName"] == "Example Mill"


def test_nginx_as_a_shared_cache_gives_each_client_its_own_variant(processes, backend):
    proxy = processes.serve(backend.url, '[proxy]\ntrusted = ["127.0.0.1"]')
    get = Nginx(processes, proxy.port).get
    backend.respond_with(
        domain(links=[{"href": f"{backend.url}/help"}]), headers={"Cache-Control": "max-age=600"}
    )
    claims = dict.fromkeys((f"X-Forwarded-{it}" for it in ("For", "Scheme", "Ssl")), "10.0.0.1")
    for state in ("MISS", "HIT"):
        for headers, member in (({}, "vcardArray"), (accept_exts("jscontact"), "jscontact_card")):
            response = get("/entity/A%2FB", headers | claims)
            assert (response.headers["X-Cache"], member in response.json()["entities"][0]) == (
                state,
                True,
            )
            assert response.json()["links"] == [{"href": "https://127.0.0.1/help"}]
    assert [(it.target, it.headers["X-Real-IP"]) for it in backend.requests] == [
        ("/entity/A%2FB", "127.0.0.1")
    ] * 2
    assert "10.0.0.1" not in str(backend.requests[0].headers)
    assert get("/-/ready", {}).status_code == 404


def test_nginx_caches_no_response_that_an_access_rule_changed(processes, backend, tmp_path):
    (tmp_path / "rules.py").write_text("def is_staff(request): return 'X-Staff' in request.headers")
    proxy = processes.serve(backend.url, '[extensions.secret]\nvisible = "rules:is_staff"')
    get = Nginx(processes, proxy.port).get
    backend.respond_with(
        domain("secret", secret_a=1), headers={"Cache-Control": "public, s-maxage=600"}
    )
    assert [
        "secret" in get("/domain/x", it).text for it in ({"X-Staff": "1"}, {}, {"X-Staff": "1"})
    ] == [True, False, True]


@pytest.fixture
def strict_nginx(processes, backend):
    """nginx directly in front of the backend, with a limit of three requests for each client."""
    # The header stands in for a load balancer, since loopback has only one IPv6 address.
    real_ip = "set_real_ip_from 127.0.0.1; real_ip_header X-Client; server_name"
    replacements = {"rate=10r/s": "rate=1r/m", "burst=50": "burst=2", "server_name": real_ip}
    return Nginx(processes, int(backend.url.rpartition(":")[2]), replacements)


def test_nginx_gives_a_client_over_its_limit_an_rdap_429(strict_nginx, backend):
    responses = [strict_nginx.get("/domain/example.html") for _ in range(4)]
    assert [it.status_code for it in responses] == [200, 200, 200, 429]
    assert len(backend.requests) == 3
    headers, body = responses[-1].headers, responses[-1].json()
    assert headers["Content-Type"] == "application/rdap+json"
    assert (headers["Retry-After"], headers["Access-Control-Allow-Origin"]) == ("5", "*")
    assert (body["errorCode"], body["rdapConformance"]) == (429, ["rdap_level_0"])

    backend.respond_with({"errorCode": 429}, 429, headers={"Retry-After": "60"})
    assert strict_nginx.get("/help", {"X-Client": "192.0.2.1"}).headers["Retry-After"] == "60"


def test_nginx_limits_each_ipv4_address_and_each_ipv6_network(strict_nginx):
    def get_statuses(*clients):
        return [strict_nginx.get("/help", {"X-Client": it}).status_code for it in clients]

    assert get_statuses(*["192.0.2.1"] * 4, "192.0.2.2") == [200, 200, 200, 429, 200]
    one_network = [f"2001:db8:0:a::{it}" for it in ("1", "a", "a00:0", "ffff:1:1")]
    assert get_statuses(*one_network, "2001:db8:0:b::1") == [200, 200, 200, 429, 200]


@pytest.mark.skipif(not has_ipv6_loopback(), reason="this system has no IPv6")
def test_nginx_listens_on_ipv6(strict_nginx, backend):
    assert strict_nginx.get("/help", host="[::1]").status_code == 200
    assert backend.requests[0].headers["X-Forwarded-For"] == "::1"
