"""What the README and the manual say is run, loaded or looked up."""

import json
import re
import shlex
import subprocess
import textwrap
import tomllib

import pytest
from pydantic import BaseModel

from rdap_negotiator.settings import load_settings, schema
from tests.support.processes import BIN, find_program
from tests.support.samples import ROOT
from tests.support.sockets import fetch, free_port, wait_for

README = ROOT / "README.md"
PAGES = [README, *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    found = re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)
    return [textwrap.dedent(each).strip() for each in found]


def test_the_readmes_requests_give_what_it_shows(processes):
    port = free_port()
    demo = processes.start([BIN / "rdap-negotiator", "demo", "--bind", f"127.0.0.1:{port}"], port)

    def curl(command):
        _, *arguments = shlex.split(command.replace(":8080", f":{port}"), comments=True)
        return subprocess.check_output([find_program("curl"), "-qsf", *arguments], text=True)

    legacy = wait_for(lambda: re.search(r"legacy server runs at \S+:(\d+)", demo.log()))
    assert fetch(int(legacy[1]), "/entity/MILL-1").json == json.loads(blocks(README, "json")[0])

    shown_head, shown_body = blocks(README, "console")[0].split("\n\n")
    command, *shown_fields = shown_head.removeprefix("$ ").splitlines()
    head, body = curl(command).split("\n\n")
    assert set(shown_fields) <= set(head.splitlines())
    assert json.loads(body) == json.loads(shown_body)

    before, after = (fetch(it, "/domain/forge.example").json for it in (int(legacy[1]), port))
    assert (before["status"], after["status"]) == ("Active", ["active"])

    commands = re.findall("^curl .*", README.read_text(), re.MULTILINE)
    domain, help_, history = (json.loads(curl(each)) for each in commands)
    assert domain["redacted"][0]["prePath"].endswith(".jscard.phones.voice")
    assert "jscontact" in [each["extension"] for each in help_["versioning_help"]]
    assert len(history["records"]) == 2


@pytest.mark.parametrize("text", [text for page in PAGES for text in blocks(page, "toml")], ids=len)
def test_an_example_configuration_loads(text):
    given = tomllib.loads(text)
    assert load_settings(given).model_fields_set == given.keys()


def test_every_setting_is_described():
    described = set(re.findall(r"`([\w.]+)`", (ROOT / "docs/settings.md").read_text()))
    prefixes = {
        schema.Settings: "",
        schema.Extension: "extensions.NAME.",
        schema.VersioningType: "types.NAME.",
        **dict.fromkeys([schema.Version, schema.Link, schema.Edit], ""),
    }
    keys = {
        prefixes.get(section, f"{section.__name__.lower()}.") + name
        for section in schema.Section.__subclasses__()
        for name, field in section.model_fields.items()
        if not isinstance(field.default, BaseModel | dict)
    }
    assert keys - described == set()


def test_every_metric_is_described_and_no_other():
    source = (ROOT / "rdap_negotiator/server/metrics.py").read_text()
    names = {f"{each}_total" for each in re.findall(r'counter\("(\w+)"', source)}
    names |= set(re.findall(r'(?:histogram|gauge)\("(\w+)"', source))
    manual = "".join(page.read_text() for page in PAGES)
    assert set(re.findall(r"rdap_negotiator_(\w+)", manual)) == names


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_files_and_tests_that_a_page_names_exist(page):
    text = page.read_text()
    links = re.findall(r"\]\(([^)#:]+)\)", text)
    assert [each for each in links if not (page.parent / each).exists()] == []
    tests = "".join(path.read_text() for path in (ROOT / "tests").rglob("test_*.py"))
    assert [each for each in re.findall(r"`(test_\w+)`", text) if f"def {each}(" not in tests] == []
