"""The list of ICANN's rules in both kinds of check, and the [gtld] section that --init drafts."""

import json
import re
import tomllib

import pytest

from rdap_negotiator.settings import load_settings
from tests.check.support import get_subjects, run_in_process
from tests.check.test_html import MARKUP
from tests.gtld import samples
from tests.support import apps
from tests.support.samples import domain

LOOKUP = "/domain/mill.example"
CONFIG = f"""
public_url = "{samples.ROOT_URL}"
[repair]
enabled = true
placeholders = ["{samples.PLACEHOLDER}"]
[gtld]
role = "registrar"
terms_url = "{samples.TERMS}"
help_url = "https://registrar.example/usage"
registrar_url = "https://registrar.example/"
"""


def get_outcomes(report):
    return {
        test: (rule["outcome"], *rule["settings"])
        for rule in report["gtld"]["rules"]
        for test in rule["tests"]
    }


def test_without_the_section_a_declared_profile_is_judged(check):
    check.serve({LOOKUP: samples.old_domain(secureDNS={})})
    report = check.get_report(LOOKUP)
    outcomes = get_outcomes(report)
    assert (report["gtld"]["role"], report["gtld"]["is_role_guessed"]) == ("registrar", True)
    assert outcomes[-46300] == ("passes_already",)
    assert outcomes[-62000] == outcomes[-20701] == ("needs_setting", "gtld")
    assert outcomes[-46800] == ("needs_backend",)
    assert report["ok"]
    failing = [rule for rule in report["gtld"]["rules"] if rule["outcome"].startswith("needs")]
    assert f"Responses still fail {len(failing)} rules of ICANN's" in report["verdict"]
    assert any("check --init drafts" in message for message in report["advice"])


def test_with_the_section_rules_pass_through_the_negotiator(check):
    check.serve({LOOKUP: samples.old_domain()})
    outcomes = get_outcomes(check.get_report(LOOKUP, config=CONFIG))
    for test in (-62000, -61200, -46601, -46706, -47700, -20701, -62100):
        assert outcomes[test] == ("passes_through_negotiator",)
    assert outcomes[-63700] == ("needs_setting", "gtld.redacted")
    assert outcomes[-13006] == ("passes_already",)


def test_a_rule_has_the_outcome_of_its_worst_response(check):
    check.serve({LOOKUP: samples.old_domain(), "/domain/b": samples.old_domain(events=[])})
    rules = check.get_report(LOOKUP, "/domain/b", config=CONFIG)["gtld"]["rules"]
    (rule,) = (rule for rule in rules if rule["tests"] == [-46300])
    assert (rule["outcome"], rule["answers"], rule["path"]) == ("needs_backend", 1, "/domain/b")


def test_another_backend_gets_no_list(check):
    check.serve({LOOKUP: domain()})
    report = check.get_report(LOOKUP)
    assert report["gtld"] is None
    assert "ICANN" not in json.dumps(report)


def test_the_terminal_and_the_page_list_every_rule_and_claim_no_compliance(check):
    check.backend.respond_with(samples.old_domain())
    path = f"/domain/{MARKUP.replace('/', '')}"
    rules = check.get_report(path)["gtld"]["rules"]
    output = check.run(path, "--html", "page.html").out
    page = (check.directory / "page.html").read_text()
    for text in (output, page):
        assert all(str(rule["tests"][0]) in text for rule in rules)
        assert "conformance tool has not been run" in text
        assert "complian" not in text.lower()
    assert "<script" not in page


def test_init_drafts_a_section_that_works_once_it_is_completed(check):
    check.serve({LOOKUP: samples.old_domain()})
    output = check.run("--init", LOOKUP).out
    assert load_settings(tomllib.loads(output)).gtld is None
    uncommented = re.sub(r"(?m)^# (?=\[gtld|role|\w+_url = |redacted)", "", output)
    settings = load_settings(tomllib.loads(uncommented.replace('"?"', '"https://a.example/"')))
    assert (settings.gtld.role, settings.gtld.terms_url) == ("registrar", samples.TERMS)
    assert "[extensions.icann" not in output
    assert settings.gtld.redacted == ("Registrant Phone",)


@pytest.mark.parametrize("has_section", [True, False])
def test_a_live_service_is_judged_from_outside(backend, tmp_path, has_section):
    def app(environ, start_response):
        is_found = environ["PATH_INFO"] == LOOKUP
        document = samples.old_domain() if is_found else {"errorCode": 404}
        return apps.StaticBackend(document, 200 if is_found else 404)(environ, start_response)

    config = samples.config(top={"public_url": backend.url}) if has_section else {}
    client = apps.client(app, config)

    def handle(request):
        response = client.open(
            request.target, method=request.command, headers=[*request.headers.items()]
        )
        del response.headers["Content-Length"]
        request.reply(response.data, response.status_code, None, list(response.headers))

    backend.handle = handle
    arguments = "--live", backend.url, LOOKUP, "--rate", 10_000, "--json", "--html", "page.html"
    report = json.loads(run_in_process("check", *arguments, cwd=tmp_path).out)
    outcomes = get_outcomes(report)
    assert report["ok"]
    assert "Responses still fail" in report["verdict"]
    for test in (-62000, -61200, -46601, -20701):
        assert outcomes[test] == (("passes",) if has_section else ("needs_setting", "gtld"))
    assert outcomes[-13006] == outcomes[-46300] == ("passes",)
    assert get_subjects(report, "name_spelling") == ["a lookup returns 404"]
    assert not any("Help offers no" in message for message in report["advice"])
    assert "-46601 to -46606" in (tmp_path / "page.html").read_text()


@pytest.mark.parametrize(
    ("config", "remedy"), [("", "setting"), (CONFIG, "mended")], ids=["without", "with"]
)
def test_a_defect_that_the_section_fixes_is_not_left_to_the_backend(check, config, remedy):
    check.serve({LOOKUP: samples.old_domain()})
    report = check.get_report(LOOKUP, "--html", "page.html", config=config)
    remedies = {defect["name"]: defect["remedy"] for defect in report["faults"]}
    assert remedies["public_id_type"] == remedies["link_relation"] == remedy


def test_an_error_with_the_status_200_does_not_count_as_finding_a_name(check):
    mixed_case = "/domain/mIlL.ExAmPlE"
    check.serve({LOOKUP: samples.old_domain(), mixed_case: {"errorCode": 404}})
    advice = check.get_report(LOOKUP)["advice"]
    assert any(f"{mixed_case}. Set normalize_names" in message for message in advice)
