"""The promise of a dry run: if it finds no problem, the proxy serves the same queries correctly."""

import json
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from werkzeug import Request, Response
from werkzeug.test import Client

from tests.check.support import get_subjects, run_in_process
from tests.support.adapters import Adapter
from tests.support.samples import RDAP, domain, help_response

NAMES = ("oak.example", "elm.example")
PREFIXES = ("", "/rdap", "/rdap/v1")


@st.composite
def deployments(draw):
    """Draw a backend and a configuration, in which each path is usually the right one."""

    def draw_prefix(usual):
        return draw(st.sampled_from([usual] * 6 + list(PREFIXES)))

    root = draw(st.sampled_from(PREFIXES))
    backend_path = draw_prefix(draw(st.sampled_from(["", root])))
    remainder = root.removeprefix(backend_path)
    config = {
        "announce": draw(st.sampled_from(["always", "on-request"])),
        "repair": {"enabled": draw(st.booleans())},
    }
    public_path = draw(st.sampled_from([None, *PREFIXES]))
    if public_path is not None:
        config["public_url"] = "https://rdap.example" + public_path
    if draw(st.booleans()) and (base_path := draw_prefix(remainder)):
        config["base_path"] = base_path
    if draw(st.booleans()):
        config["internal_urls"] = ["http://rdap.internal" + draw_prefix(backend_path)]
    return {
        "root": root,
        "link_origin": draw(st.sampled_from([None, None, "", "own", "http://rdap.internal"])),
        "backend_path": backend_path,
        "config": config,
        "paths": [f"{draw_prefix((public_path or '') + remainder)}/domain/{it}" for it in NAMES],
    }


def build_backend(root, link_origin):
    @Request.application
    def backend(request):
        name = request.path.removeprefix(f"{root}/domain/")
        if name not in NAMES:
            return Response("<p>Not found</p>", 404, content_type="text/html")
        document = domain(ldhName=name)
        if link_origin is not None:
            origin = f"http://{request.host}" if link_origin == "own" else link_origin
            document["links"] = [{"rel": "self", "href": origin + request.path}]
        return Response(json.dumps(document), content_type=RDAP)

    return backend


def run_check(directory, backend_url, config, paths):
    top_level = {"backend": backend_url, **config}
    repair = top_level.pop("repair")
    lines = [f"{key} = {json.dumps(value)}" for key, value in top_level.items()]
    lines.append(f"repair.enabled = {json.dumps(repair['enabled'])}")
    (directory / "n.toml").write_text("\n".join(lines))
    (directory / "access.log").write_text("\n".join(paths))
    flags = "--config", "n.toml", "--log", "access.log", "--rate", 10_000, "--json"
    return json.loads(run_in_process("check", *flags, cwd=directory).out)


def test_if_check_finds_no_problem_then_the_proxy_serves_those_queries(tmp_path):
    verdicts = Counter()

    @settings(max_examples=settings().max_examples // 3)
    @given(deployments())
    def check_then_serve(deployment):
        backend_path, config = deployment["backend_path"], deployment["config"]
        backend = build_backend(deployment["root"], deployment["link_origin"])
        with Adapter("proxy") as adapter:
            client = Client(adapter.wrap(backend, config, None, backend_path))
            backend_url = adapter.backend_url + backend_path
            report = run_check(tmp_path, backend_url, config, deployment["paths"])
            verdicts[report["ok"]] += 1
            if not report["ok"]:
                return
            checked_paths = {query["path"] for query in report["queries"]}
            for path in checked_paths.intersection(deployment["paths"]):
                response = client.get(path + "?jscard=1")
                name = path.rpartition("/")[2]
                assert (response.status_code, response.json["ldhName"]) == (200, name)
                assert "jscard" in response.json["entities"][0]
                for internal in (adapter.backend_url, "rdap.internal"):
                    assert internal not in response.text
                for link in response.json.get("links", []):
                    assert client.get(link["href"]).json["ldhName"] == name

    check_then_serve()
    assert min(verdicts[True], verdicts[False]) >= 10


def redirect(location):
    return lambda request: request.reply(b"", 301, headers={"Location": location})


@pytest.mark.parametrize("is_logged", [False, True])
def test_a_redirect_that_adds_a_slash_is_followed(check, is_logged):
    check.serve(
        {
            "/help": redirect("/help/"),
            "/help/": help_response(),
            "/domain/a": redirect(f"{check.backend.url}/domain/a/"),
            "/domain/a/": domain(),
        }
    )
    report = check.get_report(log=["/domain/a"]) if is_logged else check.get_report("/domain/a")
    assert (report["ok"], report["totals"]["with_data"]) == (True, 1)
    assert check.get_requested_targets() == ["/help/", "/domain/a", "/domain/a/"]


@pytest.mark.parametrize(
    "location", ["/domain/a", "/domain/gone", "/help", "/login", "https://rdap.example/domain/b"]
)
def test_a_redirect_that_does_not_reach_the_object_is_a_problem(check, location):
    check.serve({"/help": help_response(), "/domain/a": redirect(location), "/domain/b": domain()})
    assert get_subjects(check.get_report("/domain/a", "/domain/b"), "not_found")
    assert "/login" not in check.get_requested_targets()


@pytest.mark.parametrize(
    ("public_path", "verdict"), [("", "Not ready: 1 problem"), ("/v1", "Ready only if clients use")]
)
def test_the_queries_of_a_backends_own_log_are_checked(check, public_path, verdict):
    log = [f"/rdap/domain/{name}" for name in "abcdef"]
    check.serve({"/rdap/help": help_response(), **dict.fromkeys(log, domain())})
    config = f'public_url = "https://rdap.example{public_path}"'
    report = check.get_report(log=log, backend_path="/rdap", config=config)
    assert report["verdict"].startswith(verdict)
    assert report["totals"]["statuses"] == {"200": 7}
    assert "end public_url with /rdap" in " ".join(report["problems"] + report["advice"])
    targets = check.get_requested_targets()
    assert len(targets) == len(set(targets)) == 8


def test_a_backend_whose_service_repeats_its_path_has_no_problem(check):
    check.serve({"/rdap/rdap/domain/a": domain()})
    assert check.get_report(log=["/rdap/domain/a"], backend_path="/rdap")["ok"]
