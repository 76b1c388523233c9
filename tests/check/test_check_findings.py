"""What `check` finds in a backend and a configuration."""

import json
import re
import subprocess
import tomllib
import zlib

import pytest

from rdap_negotiator.core.reading import LENIENCIES
from rdap_negotiator.settings import load_settings
from tests.support.checking import Checker, subjects
from tests.support.processes import BIN, program
from tests.support.samples import RDAP, ROOT, domain, entity, help_response, text
from tests.support.sockets import free_port

FUNCTIONS = """\
def broken(holder):
    return holder["absent"]


def nobody(request):
    return False


def everybody(request):
    return True


def raising(request):
    return 1 / 0


def talking(holder):
    print("Here I am.")


def leaving(holder):
    raise SystemExit(0)
"""
VERSIONS = """
[extensions.acme]
type = "maturity"
backend_version = "acme-1.0"
{rule}
[[extensions.acme.versions]]
version = "acme-1.0"
default = true
[[extensions.acme.versions]]
version = "acme-2.0"
transform = "functions:broken"
{start}
"""
ACME = domain("acme", acme_rating=3)


@pytest.fixture
def check(backend, tmp_path):
    (tmp_path / "functions.py").write_text(FUNCTIONS)
    return Checker(backend, tmp_path)


@pytest.mark.parametrize(
    ("rule", "start"),
    [("", ""), ("", "start = 2100-01-01T00:00:00Z"), ('visible = "functions:nobody"', "")],
    ids=["live", "coming", "for insiders"],
)
def test_a_transform_that_raises_is_a_problem_with_its_file_and_line(check, rule, start):
    check.serve({"/domain/a": ACME})
    done = check.run("domain/a", config=VERSIONS.format(rule=rule, start=start))
    assert (done.returncode, done.err) == (1, "")
    assert done.out.startswith("Not ready: 1 problem")
    assert f"cannot make acme-2.0 (KeyError at {check.folder}/functions.py:2)" in done.out


def test_a_transform_that_no_answer_reached_is_said_to_be_untried(check):
    check.serve({"/domain/a": domain("acme")})
    result = check.json("domain/a", config=VERSIONS.format(rule="", start=""))
    assert result["ok"]
    assert result["not_tried"][0].startswith("[extensions.acme]: no answer had a member of it")


def test_a_rule_that_raises_is_a_problem_with_its_file_and_line(check):
    check.serve({"/domain/a": ACME})
    result = check.json("domain/a", config='[extensions.acme]\nvisible = "functions:raising"')
    (subject,) = subjects(result, "failure")
    assert f"visible raised ZeroDivisionError at {check.folder}/functions.py:14" in subject


def test_may_read_is_called_though_no_query_is_for_history(check):
    (problem,) = check.json("domain/a", config='history.may_read = "functions:raising"')["problems"]
    assert f"may_read raised ZeroDivisionError at {check.folder}/functions.py:14" in problem


@pytest.mark.parametrize("key", ["extensions.acme.visible", "history.may_read"])
@pytest.mark.parametrize(("rule", "count"), [("everybody", 1), ("nobody", 0)])
def test_a_rule_that_lets_a_stranger_in_is_named(check, key, rule, count):
    advice = check.json("domain/a", config=f'{key} = "functions:{rule}"')["advice"]
    assert sum(each.startswith(f"{key} lets in a client with no") for each in advice) == count


def test_a_function_neither_spoils_the_json_nor_decides_the_exit_status(check):
    check.serve({"/domain/a": ACME})
    config = VERSIONS.format(rule="", start="")
    assert check.json("domain/a", "--html", "p", config=config.replace("broken", "talking"))["ok"]
    (problem,) = check.json("domain/a", config=config.replace("broken", "leaving"))["problems"]
    assert f"SystemExit at {check.folder}/functions.py:22" in problem


@pytest.mark.parametrize(
    ("edits", "said"),
    [
        ('{remove = "acme_ratnig"}', ["which no answer has; did you mean acme_rating?"]),
        ('{rename = "acme_rating", to = "acme_x"}, {remove = "acme_x"}', []),
    ],
)
def test_an_edit_that_finds_nothing_to_edit_is_named(check, edits, said):
    check.serve({"/domain/a": ACME})
    config = VERSIONS.format(rule="", start="")
    config = config.replace('transform = "functions:broken"', f"edits = [{edits}]")
    advice = check.json("domain/a", config=config)["advice"]
    assert [each.partition(", ")[2] for each in advice if "acme-2.0 edits" in each] == said


def test_a_misspelt_member_of_a_table_that_hides_is_a_problem(check):
    check.serve({"/domain/a": domain("acme", acme_x=1, secretScore=2)})
    config = '[extensions.acme]\nenabled = false\nmembers = ["acme_x", "secretScroe"]'
    (problem,) = check.json("domain/a", config=config)["problems"]
    assert problem.endswith("hides secretScroe, which no answer has; did you mean secretScore?")


@pytest.mark.parametrize(
    ("status", "key", "said"),
    [
        (500, "problems", "the backend failed or refused 5 of 6 queries"),
        (403, "problems", "the backend failed or refused 5 of 6 queries"),
        (404, "advice", "only 1 of 6 queries found something"),
    ],
)
def test_a_rehearsal_that_met_mostly_errors_says_so(check, status, key, said):
    answers = {f"/domain/{each}": (b"", status) for each in "bcdef"} | {"/domain/a": domain()}
    check.serve(answers)
    assert any(each.startswith(said) for each in check.json(log=list(answers))[key])


def test_an_internal_address_with_no_scheme_is_found(check):
    check.serve({"/domain/a": domain(links=[{"href": "10.1.2.3:8080/domain/a"}])})
    found = subjects(check.json("domain/a"), "leak")
    assert found == ["links to http://10.1.2.3:8080 would reach clients"]


def test_what_init_suggests_loads_once_its_comment_mark_is_gone(check):
    links = [{"href": "http://\U0001f3ed.internal/domain/a", "rel": "self"}]
    redacted = [{"prePath": "$.entities[0].vcardArray[1][?(@[0]=='title')]"}]
    check.backend.respond_with(
        domain("icann_rdap_response_profile_1", links=links, redacted=redacted)
    )
    written = check.run("--init", "domain/a").out
    given = tomllib.loads(re.sub(r"(?m)^# (?=\w+ = |\[history)", "", written))
    assert given["internal_urls"] == ["http://\U0001f3ed.internal"]
    assert load_settings(given | {"internal_urls": []}).announce == "on-request"
    assert not re.search(r"no place for.*\bpath", written)


def test_what_only_a_client_that_is_kept_out_would_meet_is_found(check):
    check.serve({"/domain/a": (json.dumps(ACME).encode("cp1252").replace(b"Ann", b"\xc5se"),)})
    result = check.json("domain/a", config='[extensions.acme]\nvisible = "functions:everybody"')
    assert {each["status"] for each in result["queries"][1]["clients"]} == {200}
    (refusal,) = subjects(result, "refused")
    assert "502 unparsed" in refusal
    assert "set backend_charset" in subjects(result, "not_rdap")[0]


def test_every_coming_stage_is_tried_and_no_past_one(check):
    config = "[contacts]\nsunset_end = 2001-01-01T00:00:00Z\ndeprecation_end = 2100-01-01T00:00:00Z"
    result = check.json("domain/a", config=config)
    forms = [each["form"] for each in result["queries"][1]["clients"]]
    assert forms == ["jscard", "jscard", "jscontact", "jcard"]
    dates = {each.partition(", from ")[2] for each in result["totals"]["clients"]}
    assert dates == {"", "2100-01-01T00:00:00Z"}


@pytest.mark.parametrize(("announce", "is_advised"), [("always", True), ("on-request", False)])
def test_a_gtld_backend_is_advised_to_announce_on_request(check, announce, is_advised):
    check.backend.respond_with(domain("icann_rdap_response_profile_1"))
    result = check.json("domain/a", config=f'announce = "{announce}"')
    assert any('announce = "on-request"' in each for each in result["advice"]) == is_advised


@pytest.mark.parametrize(
    "answer",
    [
        (b"", 404),
        (b"<h1>Not here</h1>", 404, "text/html"),
        ({"detail": "Not Found"}, 404, "application/json"),
        ({"errorCode": 404}, 404),
        (b"<h1>Welcome</h1>", 200, "text/html"),
        ({"hello": 1}, 200, "application/json"),
    ],
    ids=range(6),
)
def test_a_wrong_base_path_shows_no_rdap_and_that_is_a_problem(check, answer):
    check.backend.respond_with(*answer)
    done = check.run("--backend", check.backend.url + "/wrong")
    assert done.returncode == 1
    assert "Problem: no RDAP was seen; check the path in the backend's URL" in done.out


def test_help_alone_is_said_to_be_all_that_was_tried(check):
    check.serve({"/help": help_response()})
    result = check.json("--backend", check.backend.url)
    assert result["ok"]
    assert "only help was asked" in result["not_tried"][0]


@pytest.mark.parametrize(
    ("sent", "table", "key", "expected"),
    [
        (ACME, "acmee]\nenabled = false", "problems", "hides nothing.*did you mean acme"),
        (ACME, 'acem]\nvisible = "functions:nobody"', "problems", "did you mean acme"),
        (domain(acme_x=1), "acmee]\nenabled = false", "problems", "did you mean acme"),
        (ACME, "jscrad]\nenabled = false", "problems", "did you mean jscard"),
        (ACME, "acmee]\non_request = true", "advice", "has no effect.*did you mean acme"),
        (ACME, "other]\nenabled = false", "advice", "no answer has it"),
        (ACME, 'acme]\nenabled = false\nmembers = ["acme_ratin"]', "advice", "hide acme_rating"),
    ],
    ids=range(7),
)
def test_a_table_that_matches_nothing_of_the_backends_is_named(check, sent, table, key, expected):
    check.backend.respond_with(sent)
    result = check.json("domain/a", config=f"[extensions.{table}")
    (line,) = [each for each in result[key] if "[extensions." in each]
    assert re.search(expected, line)


def test_a_table_that_hides_what_the_backend_has_is_no_finding(check):
    check.backend.respond_with(ACME)
    done = check.run("domain/a", config="[extensions.acme]\nenabled = false")
    assert (done.returncode, "[extensions." in done.out) == (0, False)


def test_the_configuration_alone_says_that_the_backend_was_left_out(check):
    done = check.run()
    assert (done.returncode, check.backend.requests) == (0, [])
    assert "The backend was not asked." in done.out.splitlines()[0]


def test_each_leniency_is_named(check):
    body = json.dumps(domain(port43="MARK")).encode()
    answers = {
        "label": (body, 200, "text/plain"),
        "control_characters": (body.replace(b"MARK", b"a\nb"),),
        "surrogate": (body.replace(b"MARK", b"\\ud800"),),
        "deflate": (zlib.compress(body, wbits=-15), 200, RDAP, {"Content-Encoding": "deflate"}),
        "charset": (body.replace(b"MARK", b"\xe5"),),
    }
    check.serve({f"/domain/{name}": each for name, each in answers.items()})
    done = check.run(log=[f"domain/{it}" for it in answers], config='backend_charset = "cp1252"')
    assert done.returncode == 0
    for name, meaning in LENIENCIES.items():
        assert f"{name}: {meaning} (1), as in /domain/{name}" in done.out


def test_a_jcard_that_cannot_be_read_is_one_problem(check):
    check.serve({"/domain/a": domain(entities=[entity(vcardArray=7)])})
    (problem,) = check.json("domain/a")["problems"]
    assert problem.startswith("/domain/a: contacts would stay jCard")


def test_an_internal_address_in_a_redirect_is_found_and_not_followed(check):
    check.serve(
        {
            "/domain/a": domain(),
            "/domain/b": (b"", 301, None, {"Location": "http://rdap.internal/domain/a"}),
            "/domain/c": (b"", 301, None, {"Location": f"{check.backend.url}/domain/d"}),
        }
    )
    result = check.json(log=["/domain/a", "/domain/b", "/domain/c"])
    assert subjects(result, "leak") == ["links to http://rdap.internal would reach clients"]
    assert subjects(result, "relocated") == [f"links to {check.backend.url}"]
    assert "/domain/d" not in check.requested_targets()


def with_address(parts, *conformance):
    return domain(*conformance, entities=[entity(text("fn", "A"), text("adr", ["x"] * parts))])


def test_addresses_that_lose_their_structure_get_the_setting_to_fill_in(check):
    check.serve({"/domain/a": with_address(4)})
    assert 'address_layouts = [["?", "?", "?", "?"]]' in check.run("domain/a").out
    config = '[contacts]\naddress_layouts = [["street", "locality", "postcode", "country"]]'
    assert "address_layouts" not in check.run("domain/a", config=config).out


def test_init_writes_freds_layout_and_leaves_another_to_be_filled_in(check):
    check.serve({"/domain/a": with_address(8, "fred_version_0"), "/domain/b": with_address(3)})
    written = check.run("--init", "domain/a", "domain/b").out
    (layout,) = load_settings(tomllib.loads(written)).contacts.address_layouts
    assert " ".join(layout) == "box street street street locality region postcode country"
    assert '# address_layouts = [["?", "?", "?"], ["box"' in written


FAULTY = domain(
    status="active",
    entities=[entity(text("fn", "REDACTED FOR PRIVACY"))],
    events=[{"eventAction": "registration", "eventDate": "2020-01-02 03:04:05"}],
    remarks=[{}],
)


@pytest.mark.parametrize(
    ("config", "remedy"),
    [
        ("", "repair"),
        ("[repair]\nenabled = true", "mended"),
        ('[repair]\nenabled = true\nskip = ["single_value"]', "repair"),
    ],
)
def test_the_backends_faults_are_counted_whether_or_not_repairs_are_on(check, config, remedy):
    check.serve({"/domain/a": FAULTY, "/domain/b": domain(status="active")})
    result = check.json(log=["/domain/a", "/domain/b", "/domain/absent"], config=config)
    found = {it["name"]: (it["remedy"], it["answers"], it["setting"]) for it in result["faults"]}
    assert found["single_value"] == (remedy, 2, None)
    assert found["error_body"][1] == 1
    assert found["placeholder"] == ("setting", 1, 'placeholders = ["REDACTED FOR PRIVACY"]')
    assert found["date_format"][2].startswith("time_zone = ")
    assert found["empty_note"] == ("backend", 1, None)


@pytest.mark.parametrize(("body", "names"), [(b"[]", ["error_body"]), (b"Try later.", [])])
def test_an_errors_body_is_said_to_be_mended_only_if_it_is(check, body, names):
    check.serve({"/help": help_response(), "/domain/a": (body, 500)})
    result = check.json(log=["/domain/a"], config="[repair]\nenabled = true")
    assert [each["name"] for each in result["faults"]] == names
    assert bool(subjects(result, "unreadable_error")) == (not names)
    assert subjects(result, "failure") == []


def test_init_switches_repairs_on_and_suggests_the_placeholders(check):
    check.serve({"/domain/a": FAULTY})
    written = check.run("--init", "domain/a").out
    repair = load_settings(tomllib.loads(written)).repair
    assert (repair.enabled, repair.placeholders) == (True, ())
    assert '\n# placeholders = ["REDACTED FOR PRIVACY"]\n' in written


def test_the_backends_text_cannot_steer_the_terminal(check):
    odd = "a\x1b]0;b\x07\nProblem: c\u202e"
    check.backend.respond_with(domain(odd, entities=[entity(text("title", odd))]))
    shown = check.run("domain/a").out
    assert "a\\x1b]0;b\\x07\\nProblem: c\\u202e" in shown
    assert not re.search("[\x1b\x07\u202e]|^Problem", shown, re.MULTILINE)


def test_one_answer_that_is_too_large_leaves_the_others_tried(check):
    check.serve({"/domain/a": domain(port43="a" * 5000), "/domain/b": domain()})
    result = check.json("domain/a", "domain/b", config="max_body_bytes = 4096")
    assert [each["status"] for each in result["queries"]] == [404, None, 200]
    assert "max_body_bytes" in subjects(result, "no_answer")[0]


def test_the_advice_of_make_demo_on_a_busy_port_works(backend, processes):
    # The environment that runs the tests stands in for the one that make would install.
    make = [program("make"), "-C", ROOT, f"VENV={BIN.parent}", "-o", f"{BIN.parent}/.runtime"]
    busy = [*make, "demo", f"ARGS=--bind {backend.authority}"]
    said = subprocess.run(busy, capture_output=True, text=True, timeout=60).stderr
    target, name, value = re.search(r"with make (\w+) (\w+)='(.*)'", said).groups()
    port = free_port()
    assignment = f"{name}={value.replace('HOST:PORT', f'127.0.0.1:{port}')}"
    assert processes.start([*make, target, assignment], port).get("/help").status == 200
