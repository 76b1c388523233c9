"""What `check` reports about the configuration, and about the run as a whole."""

import re

import pytest

from tests.check.support import (
    ACME_DOMAIN,
    build_acme_config,
    format_common_log_line,
    run_in_process,
)
from tests.support.samples import domain, help_response
from tests.support.sockets import free_port


def test_an_unusable_journal_is_a_problem_and_no_journal_is_created(tmp_path):
    (tmp_path / "broken.db").write_text("This is no database, though it is long enough to be one.")
    for name, exit_status in (("new.db", 0), ("broken.db", 1), ("absent/new.db", 1)):
        env = {"RDAP_NEGOTIATOR_HISTORY_DATABASE": f"sqlite:///{name}"}
        result = run_in_process("check", env=env, cwd=tmp_path)
        assert result.returncode == exit_status
        assert ("history.database" in result.out) == bool(exit_status)
    assert not (tmp_path / "new.db").exists()


@pytest.mark.parametrize("key", ["extensions.acme.visible", "history.may_read"])
@pytest.mark.parametrize(("function", "expected_count"), [("allow", 1), ("deny", 0)])
def test_an_access_rule_that_authorizes_anonymous_clients_is_reported(
    check, key, function, expected_count
):
    advice = check.get_report("domain/a", config=f'{key} = "custom:{function}"')["advice"]
    expected = f"{key} authorizes a client with no credentials"
    assert sum(message.startswith(expected) for message in advice) == expected_count


@pytest.mark.parametrize(
    ("status", "report_key", "expected"),
    [
        (500, "problems", "The backend failed or rejected 5 of 6 queries"),
        (403, "problems", "The backend failed or rejected 5 of 6 queries"),
        (404, "advice", "Only 1 of 6 queries returned data"),
    ],
)
def test_a_run_with_mostly_errors_is_reported(check, status, report_key, expected):
    responses = {f"/domain/{name}": (b"", status) for name in "bcdef"} | {"/domain/a": domain()}
    check.serve(responses)
    messages = check.get_report(log=list(responses))[report_key]
    assert any(message.startswith(expected) for message in messages)


@pytest.mark.parametrize(
    "response",
    [
        (b"", 404),
        (b"<h1>Not here</h1>", 404, "text/html"),
        ({"detail": "Not Found"}, 404, "application/json"),
        ({"errorCode": 404}, 404),
        (b"<h1>Welcome</h1>", 200, "text/html"),
        ({"hello": 1}, 200, "application/json"),
    ],
    ids=["empty 404", "HTML 404", "JSON 404", "RDAP 404", "HTML 200", "JSON 200"],
)
def test_a_wrong_backend_path_is_a_problem(check, response):
    check.backend.respond_with(*response)
    result = check.run("--backend", check.backend.url + "/wrong")
    assert result.returncode == 1
    assert "Problem: No query returned RDAP data. Check the path in the backend's URL" in result.out


def test_a_run_that_requested_only_help_says_so(check):
    check.serve({"/help": help_response()})
    report = check.get_report("--backend", check.backend.url)
    assert report["ok"]
    assert "Only help was requested" in report["not_tried"][0]


@pytest.mark.parametrize(
    ("log_line", "expected"),
    [("/robots.txt", "no query that can be"), ("/domain/a", "No query returned RDAP data")],
)
def test_a_log_that_tests_nothing_is_a_problem(check, log_line, expected):
    check.serve({"/help": domain()})
    (problem,) = check.get_report(log=[log_line])["problems"]
    assert expected in problem


@pytest.mark.parametrize(("announce", "is_advised"), [("always", True), ("on-request", False)])
def test_a_gtld_backend_is_advised_to_add_the_gtld_section(check, announce, is_advised):
    check.backend.respond_with(domain("icann_rdap_response_profile_1"))
    advice = check.get_report("domain/a", config=f'announce = "{announce}"')["advice"]
    assert any("Add a [gtld] section, or" in message for message in advice) == is_advised
    assert not any("on-request" in message for message in advice)


def test_a_transform_that_never_ran_is_reported_as_untested(check):
    check.serve({"/domain/a": domain("acme")})
    config = build_acme_config(version_settings='transform = "custom:raise_key_error"')
    report = check.get_report("domain/a", config=config)
    assert report["ok"]
    assert report["not_tried"][0].startswith(
        "[extensions.acme] was not tested, because no response contains any of its members"
    )


@pytest.mark.parametrize(
    ("edits", "expected"),
    [
        ('{remove = "acme_ratnig"}', ["which no response contains. Did you mean acme_rating?"]),
        ('{rename = "acme_rating", to = "acme_x"}, {remove = "acme_x"}', []),
    ],
)
def test_an_edit_that_matches_no_member_is_reported(check, edits, expected):
    check.serve({"/domain/a": ACME_DOMAIN})
    config = build_acme_config(version_settings=f"edits = [{edits}]")
    advice = check.get_report("domain/a", config=config)["advice"]
    about_edits = [message for message in advice if "acme-2.0 edits" in message]
    assert [message.partition(", ")[2] for message in about_edits] == expected


def test_a_misspelled_member_of_a_hidden_extension_is_a_problem(check):
    check.serve({"/domain/a": domain("acme", acme_x=1, secretScore=2)})
    config = '[extensions.acme]\nenabled = false\nmembers = ["acme_x", "secretScroe"]'
    (problem,) = check.get_report("domain/a", config=config)["problems"]
    assert problem.endswith(
        "hides secretScroe, which no response contains. Did you mean secretScore?"
    )


@pytest.mark.parametrize(
    ("document", "name", "settings", "report_key", "pattern"),
    [
        (ACME_DOMAIN, "acmee", "enabled = false", "problems", "hides nothing.*Did you mean acme"),
        (ACME_DOMAIN, "acem", 'visible = "custom:deny"', "problems", "Did you mean acme"),
        (domain(acme_x=1), "acmee", "enabled = false", "problems", "Did you mean acme"),
        (ACME_DOMAIN, "jscrad", "enabled = false", "problems", "Did you mean jscard"),
        (ACME_DOMAIN, "acmee", "on_request = true", "advice", "has no effect.*Did you mean acme"),
        (ACME_DOMAIN, "other", "enabled = false", "advice", "matches no response"),
    ],
    ids=range(6),
)
def test_an_extension_section_that_matches_nothing_is_reported(
    check, document, name, settings, report_key, pattern
):
    check.backend.respond_with(document)
    report = check.get_report("domain/a", config=f"[extensions.{name}]\n{settings}")
    (message,) = [message for message in report[report_key] if "[extensions." in message]
    assert re.search(pattern, message)


def test_an_extension_that_is_hidden_with_another_is_reported(check):
    check.backend.respond_with(ACME_DOMAIN)
    config = "[extensions.acme]\nenabled = false\n[extensions.acme_plus]"
    advice = check.get_report("domain/a", config=config)["advice"]
    assert any(message.startswith("[extensions.acme] also hides acme_plus") for message in advice)


@pytest.mark.parametrize("members", ["", 'members = ["acme_ratin"]'])
def test_a_section_that_hides_an_existing_extension_is_not_reported(check, members):
    check.backend.respond_with(ACME_DOMAIN)
    result = check.run("domain/a", config=f"[extensions.acme]\nenabled = false\n{members}")
    assert result.returncode == 0
    assert "[extensions." not in result.out


@pytest.mark.parametrize("has_other_queries", [False, True])
def test_a_path_that_the_backend_url_repeats_is_a_problem_that_names_the_remedies(
    check, has_other_queries
):
    check.serve({"/rdap/help": help_response(), "/rdap/domain/a": domain()})
    log = ["/rdap/domain/a", "/domain/a"] if has_other_queries else ["/rdap/domain/a"]
    (problem,) = check.get_report(log=log, backend_path="/rdap")["problems"]
    assert "forwards /rdap/domain/a as /rdap/rdap/domain/a" in problem
    assert "end public_url with /rdap, or put a reverse proxy in front that strips" in problem

    config = 'public_url = "https://rdap.example/rdap"'
    assert check.get_report(log=log, backend_path="/rdap", config=config)["ok"]


@pytest.mark.parametrize(("logged_status", "is_ok"), [(200, False), (404, True)])
def test_a_prefix_that_worked_and_now_returns_only_404_is_a_problem(check, logged_status, is_ok):
    check.serve({"/domain/a": domain()})
    log = ["/domain/a", format_common_log_line("GET /v1/domain/a", logged_status)]
    assert check.get_report(log=log)["ok"] == is_ok


@pytest.mark.parametrize("announce", ["always", "on-request"])
@pytest.mark.parametrize("responses", [{}, {"/help": help_response()}], ids=["no help", "help"])
def test_an_extension_that_help_would_omit_gets_a_section_to_add(check, responses, announce):
    check.serve({"/domain/a": ACME_DOMAIN, **responses})
    config = f'announce = "{announce}"\n'
    advice = check.get_report("domain/a", config=config)["advice"]
    assert advice[-1].endswith("add an empty section for each: [extensions.acme]")
    advice = check.get_report("domain/a", config=config + "[extensions.acme]")["advice"]
    assert "acme" not in str(advice)


def test_a_database_server_that_cannot_be_reached_is_advice(check):
    config = f'[history]\ndatabase = "postgresql://ann:SECRET@127.0.0.1:{free_port()}/rdap"'
    report = check.get_report(config=config)
    assert report["ok"]
    assert "history.database cannot be reached from here" in report["advice"][-1]
    assert "SECRET" not in str(report)
