"""The starting configuration that `check --init` writes."""

import re
import tomllib

import pytest

from rdap_negotiator.settings import load_settings
from tests.check.support import DEFECTIVE_DOMAIN, build_domain_with_address, run_in_process
from tests.gtld.samples import TABLE
from tests.support.samples import domain, help_response
from tests.support.sockets import SocketBackend


def test_the_configuration_loads(tmp_path):
    backend_url = f"unix:{tmp_path}/s"
    with SocketBackend(path=str(tmp_path / "s")) as backend:
        backend.respond_with(domain("icann_rdap_response_profile_1", "odd\nname"))
        result = run_in_process("check", "--backend", backend_url, "--init", cwd=tmp_path)
    settings = load_settings(tomllib.loads(result.out))
    assert result.returncode == 0
    assert (settings.backend, settings.announce) == (backend_url, "never")
    assert "# [extensions.icann_rdap_response_profile_1]" in result.out


def test_the_suggested_settings_load_once_they_are_uncommented(check):
    links = [{"href": "http://\U0001f3ed.internal/domain/a", "rel": "self"}]
    redacted = [{"prePath": "$.entities[0].vcardArray[1][?(@[0]=='title')]"}]
    check.backend.respond_with(
        domain("icann_rdap_response_profile_1", links=links, redacted=redacted)
    )
    output = check.run("--init", "domain/a").out
    uncommented = re.sub(r"(?m)^# (?=\w+ = |\[history|\[gtld)", "", output)
    config = tomllib.loads(uncommented.replace('"?"', '"https://nic.example/"'))
    config["gtld"]["registrars"] = str(TABLE)
    assert config["internal_urls"] == ["http://\U0001f3ed.internal"]
    assert load_settings(config | {"internal_urls": []}).announce == "never"
    assert not re.search(r"cannot represent.*\bpath", output)


def test_the_fred_layout_is_set_and_an_unknown_layout_is_left_to_fill_in(check):
    check.serve(
        {
            "/domain/a": build_domain_with_address("fred_version_0", component_count=8),
            "/domain/b": build_domain_with_address(component_count=3),
        }
    )
    output = check.run("--init", "domain/a", "domain/b").out
    (layout,) = load_settings(tomllib.loads(output)).contacts.address_layouts
    assert " ".join(layout) == "box street street street locality region postcode country"
    assert '# address_layouts = [["?", "?", "?"], ["box"' in output


def test_repairs_are_enabled_and_placeholders_are_suggested(check):
    check.serve({"/domain/a": DEFECTIVE_DOMAIN})
    output = check.run("--init", "domain/a").out
    repair = load_settings(tomllib.loads(output)).repair
    assert (repair.enabled, repair.placeholders) == (True, ())
    assert '\n# placeholders = ["REDACTED FOR PRIVACY"]\n' in output


@pytest.mark.parametrize("log", [None, ["/domain/gone"]], ids=["no sample", "only 404"])
def test_a_run_that_saw_no_data_says_so_and_leaves_repairs_off(check, log):
    check.serve({"/help": help_response()})
    result = check.run("--init", log=log)
    assert "saw too little" in result.out
    assert "saw too little" in result.err
    assert "nothing to repair" not in result.out
    assert not load_settings(tomllib.loads(result.out)).repair.enabled


def test_a_run_with_enough_data_gets_no_warning(check):
    result = check.run("--init", log=[f"/domain/{name}" for name in "abcde"])
    assert ("too little" in result.out, result.err) == (False, "")


def test_each_link_relation_and_synonym_is_suggested_on_a_line_of_its_own(check):
    hrefs = ["https://icann.org/epp", "https://icann.org/wicf", "https://oak.example/terms"]
    notices = [{"description": ["Read this."], "links": [{"href": href}]} for href in hrefs]
    events = [{"eventAction": "Record expires", "eventDate": "2031-02-03"}]
    check.serve({"/domain/a": domain(notices=notices, events=events)})
    output = check.run("--init", "domain/a").out
    assert max(map(len, output.splitlines())) <= 100
    uncommented = re.sub(r"(?m)^# (?=link_relations|synonyms|time_)", "", output)
    repair = load_settings(tomllib.loads(uncommented.replace('"?"', '"expiration"'))).repair
    assert repair.link_relations == dict(zip(hrefs, ("glossary", "help", "about"), strict=True))
    assert list(repair.synonyms.values()) == ["expiration"]
    assert repair.time_of_day is not None
