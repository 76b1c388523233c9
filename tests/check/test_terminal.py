"""The report as a terminal shows it."""

import re

import pytest

from tests.check.support import build_acme_config, format_common_log_line, run_in_process
from tests.support.samples import corpus, domain, entity, needs_corpus, text_property

SCHEDULED_CONFIG = """
backend = "http://127.0.0.1:1"
[contacts]
sunset_end = 2100-01-01T00:00:00Z
[[extensions.acme.versions]]
version = "acme"
end = 2101-01-01T00:00:00Z
"""


def test_the_timeline_needs_no_backend(tmp_path):
    (tmp_path / "n.toml").write_text(SCHEDULED_CONFIG)
    result = run_in_process("check", "--config", "n.toml", cwd=tmp_path)
    assert result.returncode == 0
    assert "Initially (now): stage 2" in result.out
    assert "From 2100-01-01T00:00:00Z: stage 3, jscard" in result.out
    assert "acme ends" in result.out


def test_the_timeline_offers_nothing_that_is_never_announced(check):
    versions = build_acme_config(version_settings='edits = [{remove = "acme_rating"}]')
    config = f'announce = "never"\nextensions.other.on_request = true\n{versions}'
    report = check.get_report(config=config)
    (period,) = report["timeline"]
    assert period["stage"] == 1
    assert period["extensions"] == {"acme": {"default": "acme-1.0", "live": ["acme-1.0"]}}
    assert report["advice"][-1].endswith("of [extensions.other], [extensions.acme].")


def test_control_characters_from_the_backend_are_escaped(check):
    controls = "a\x1b]0;b\x07\nProblem: c\u202e"
    contact = entity(text_property("title", controls))
    check.backend.respond_with(domain(controls, entities=[contact]))
    output = check.run("domain/a").out
    assert "a\\x1b]0;b\\x07\\nProblem: c\\u202e" in output
    assert not re.search("[\x1b\x07\u202e]|^Problem", output, re.MULTILINE)


@needs_corpus
@pytest.mark.slow
def test_the_report_on_the_whole_corpus_is_under_eighty_lines(check):
    prefixes = {"error": "/domain/", "search": "/domains?name=", "history": "/history/ip/"}
    responses = {}
    for name, document in corpus().items():
        kind = name.partition("-")[0]
        path = "/help" if kind == "help" else prefixes.get(kind, f"/{kind}/") + name
        responses[path] = document, int(document.get("errorCode", 200))
    check.serve(responses)
    log = [format_common_log_line(f"GET {path}") for path in responses]
    # Some of the responses declare the gTLD profile, whose list has a line for each rule.
    lines = re.sub(r"(?s)\nRules of ICANN.*?\n\n", "\n", check.run(log=log).out).splitlines()
    assert len(check.backend.requests) == len(responses)
    assert f"{len(responses)} queries" in lines[1]
    assert len(lines) < 80


def test_the_example_is_the_queried_domain_and_lists_each_configured_version(check):
    check.serve({"/help": {"notices": []}, "/domain/a": domain("acme", entities=[])})
    edit = 'transform = "custom:print_greeting"'
    output = check.run("/domain/a", config=build_acme_config(version_settings=edit)).out
    assert "would get today for /domain/a:" in output
    assert re.search(r"\?versioning=acme-2.0 +gets", output)
    assert "?versioning=versioning" not in output
