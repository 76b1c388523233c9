import json
import tomllib

from rdap_negotiator.settings import load_settings
from tests.support.processes import run
from tests.support.samples import domain, entity, text
from tests.support.sockets import SocketBackend

CONFIG = """
backend = "http://127.0.0.1:1"
[contacts]
sunset_end = 2100-01-01T00:00:00Z
[[extensions.acme.versions]]
version = "acme"
end = 2101-01-01T00:00:00Z
"""


def test_the_timeline_needs_no_backend(tmp_path):
    (tmp_path / "n.toml").write_text(CONFIG)
    done = run("check", "--config", tmp_path / "n.toml")
    assert done.returncode == 0
    for expected in (
        "at first (now): stage 2",
        "from 2100-01-01T00:00:00Z: stage 3, jscard",
        "acme ends",
    ):
        assert expected in done.out


def test_a_bad_configuration_as_json(tmp_path):
    (tmp_path / "n.toml").write_text("anounce = 1\n[proxy]\ntimeout = -1")
    done = run("check", "--json", "--config", tmp_path / "n.toml")
    assert done.returncode == 1
    assert sorted(each.partition(":")[0] for each in json.loads(done.out)["problems"]) == [
        "anounce",
        "proxy.timeout",
    ]


def test_findings_about_a_backend(backend):
    path = "$.entities[0].vcardArray[1][?(@[0]=='title')]"
    links = [
        {"href": f"{backend.url}/domain/x"},
        {"href": "http://10.1.2.3/x"},
        {"href": "https://other.example/"},
    ]
    sent = domain(
        "cidr0",
        entities=[entity(text("role", "Miller"))],
        links=links,
        redacted=[{"prePath": path}],
    )
    backend.handle = lambda it: it.reply(b"", 404) if it.path == "/help" else it.reply(sent)
    done = run("check", "--backend", backend.url, "--json", "domain/x")
    result = json.loads(done.out)
    finding = result["queries"][1]
    assert finding["extensions"] == ["rdap_level_0", "cidr0"]
    assert [each["form"] for each in finding["clients"]] == [
        "jcard",
        "jscard",
        "jscontact",
        "jcard",
    ]
    assert [(it["form"], it["values"]) for it in finding["not_carried"]] == [
        ("jscontact", ["Miller"]),
        ("jscontact", [path]),
    ]
    assert [(it["origin"], it["rewritten"]) for it in finding["internal_links"]] == [
        (backend.url, True),
        ("http://10.1.2.3", False),
    ]
    assert (done.returncode, result["ok"], len(result["problems"])) == (1, False, 1)
    assert (
        "jscontact would not carry role (1): Miller"
        in run("check", "--backend", backend.url, "domain/x").out
    )


def test_init_writes_a_configuration_that_loads(tmp_path):
    with SocketBackend(path=str(tmp_path / "s")) as backend:
        backend.respond_with(domain("icann_rdap_response_profile_1", "odd\nname"))
        done = run("check", "--backend", f"unix:{tmp_path}/s", "--init")
    settings = load_settings(tomllib.loads(done.out))
    assert (done.returncode, settings.backend, settings.announce) == (
        0,
        f"unix:{tmp_path}/s",
        "on-request",
    )
    assert "# [extensions.icann_rdap_response_profile_1]" in done.out


def test_a_journal_that_cannot_be_opened_is_a_problem_and_none_is_created(tmp_path):
    (tmp_path / "broken.db").write_text("This is no database, though it is long enough to be one.")
    for name, status in (("new.db", 0), ("broken.db", 1), ("absent/new.db", 1)):
        done = run(
            "check", env={"RDAP_NEGOTIATOR_HISTORY_DATABASE": f"sqlite:///{name}"}, cwd=tmp_path
        )
        assert (done.returncode, "history.database" in done.out) == (status, bool(status))
    assert not (tmp_path / "new.db").exists()
