"""Checks the README and the manual: their commands, configurations, log lines and links."""

import ast
import json
import os
import re
import shlex
import subprocess
import textwrap
import tomllib

import click
import pytest
from pydantic import BaseModel

from rdap_negotiator.cli import main
from rdap_negotiator.settings import load_settings, schema
from tests.support.processes import BIN, find_program
from tests.support.samples import ROOT
from tests.support.sockets import fetch, free_port, wait_for

DOCS = ROOT / "docs"
README = ROOT / "README.md"
MANUAL = [README, *sorted(DOCS.rglob("*.md"))]
PAGES = [*MANUAL, ROOT / "CONTRIBUTING.md"]

on_every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def find_code_blocks(text, language):
    """Return the fenced code blocks of a Markdown text that are in the given language."""
    blocks = re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)
    return [textwrap.dedent(block).strip() for block in blocks]


def read_prose(page):
    """Return a page without its code blocks."""
    return re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)


def read_manual():
    return "".join(page.read_text() for page in MANUAL)


def find_links(page):
    """Return the path and the anchor of each link to a file. The anchor may be empty."""
    links = re.findall(r"\]\(([^)#:]*)(?:#([^)]+))?\)", read_prose(page))
    return [((page.parent / path).resolve() if path else page, anchor) for path, anchor in links]


def find_anchors(page):
    """Return the anchors that GitHub gives to a page's headings."""
    headings = re.findall(r"^#+ (.*)", read_prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def compile_output(shown):
    """Return a pattern for the output that a page shows, in which `...` is omitted text."""
    return re.compile(".*".join(map(re.escape, shown.strip().split("..."))), re.DOTALL)


def test_the_readmes_requests_return_what_it_shows(processes):
    readme = README.read_text()
    port = free_port()
    demo = processes.start([BIN / "rdap-negotiator", "demo", "--bind", f"127.0.0.1:{port}"], port)

    def curl(command):
        _, *arguments = shlex.split(command.replace(":8080", f":{port}"), comments=True)
        return subprocess.check_output([find_program("curl"), "-qsf", *arguments], text=True)

    backend_port = int(wait_for(lambda: re.search(r"server runs at \S+:(\d+)", demo.log()))[1])
    shown_entity = json.loads(find_code_blocks(readme, "json")[0])
    assert fetch(backend_port, "/entity/MILL-1").json == shown_entity

    shown_head, shown_body = find_code_blocks(readme, "console")[0].split("\n\n")
    command, *shown_headers = shown_head.removeprefix("$ ").splitlines()
    head, body = curl(command).split("\n\n")
    assert set(shown_headers) <= set(head.splitlines())
    assert json.loads(body) == json.loads(shown_body)
    assert "jscontact_card" in fetch(port, "/entity/MILL-1?versioning=jscontact").json

    commands = re.findall("^curl .*", readme, re.MULTILINE)
    domain, repaired, help_response, history = (json.loads(curl(each)) for each in commands)
    assert domain["redacted"][0]["prePath"].endswith(".jscard.phones.voice")
    original = fetch(backend_port, "/domain/forge.example").json
    assert (original["status"], repaired["status"]) == ("Active", ["active"])
    assert "jscontact" in [entry["extension"] for entry in help_response["versioning_help"]]
    assert len(history["records"]) == 2


def test_the_tutorials_commands_print_what_it_shows(processes):
    """Run the `console` blocks on free ports. The installation is an `sh` block, and is skipped."""
    find_program("curl")
    ports = {"8000": free_port(), "8080": free_port()}
    tutorial = (DOCS / "tutorial.md").read_text()
    tutorial = re.sub(r"(?<=:)80[08]0\b", lambda port: str(ports[port[0]]), tutorial)
    (config,) = find_code_blocks(tutorial, "toml")
    (processes.folder / "negotiator.toml").write_text(config)
    env = {
        "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}",
        "RDAP_NEGOTIATOR_BIND": f"127.0.0.1:{ports['8080']}",
        "RDAP_NEGOTIATOR_WORKERS": "1",
    }
    session = "\n".join(find_code_blocks(tutorial, "console"))
    steps = [step.partition("\n") for step in re.split(r"^\$ ", session, flags=re.MULTILINE)[1:]]

    unstarted_ports = list(ports.values())
    for command, _, shown in steps:
        if command.endswith(" &"):
            server = ["sh", "-c", f"exec {command.removesuffix(' &')}"]
            processes.start(server, unstarted_ports.pop(0), env=env)
            continue
        # The default rate of five requests a second would only slow the test down.
        unthrottled = command.replace(" check ", " check --rate 1000 ")
        output = subprocess.check_output(
            unthrottled, shell=True, text=True, env=os.environ | env, cwd=processes.folder
        )
        assert compile_output(shown).fullmatch(output.strip()), f"$ {command}\n{output}"
    assert "check --live" in steps[-1][0]


@pytest.mark.parametrize(
    "text",
    [
        pytest.param(block, id=page.name)
        for page in PAGES
        for block in find_code_blocks(page.read_text(), "toml")
    ],
)
def test_an_example_configuration_loads(text):
    given = tomllib.loads(text)
    assert load_settings(given).model_fields_set == given.keys()


def test_every_setting_is_documented():
    documented = set(re.findall(r"`([\w.]+)`", (DOCS / "settings.md").read_text()))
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
    assert keys - documented == set()


def test_every_flag_is_documented():
    def find_flags(command):
        flags = {flag for option in command.params for flag in option.opts if flag[:2] == "--"}
        if isinstance(command, click.Group):
            context = click.Context(command)
            for name in command.list_commands(context):
                flags |= find_flags(command.get_command(context, name))
        return flags

    assert find_flags(main) - set(re.findall(r"--[a-z-]+", read_manual())) == set()


def test_the_documented_metrics_are_the_exported_ones():
    source = (ROOT / "rdap_negotiator/server/metrics.py").read_text()
    names = {f"{name}_total" for name in re.findall(r'counter\("(\w+)"', source)}
    names |= set(re.findall(r'(?:histogram|gauge)\("(\w+)"', source))
    assert set(re.findall(r"rdap_negotiator_(\w+)", read_manual())) == names


def test_the_log_lines_in_troubleshooting_are_in_the_source():
    strings = "\n".join(
        node.value
        for path in (ROOT / "rdap_negotiator").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    )
    # An error's line starts with its status, which is not part of the string.
    page = (DOCS / "troubleshooting.md").read_text().partition("## By log line")[2]
    quoted = re.findall(r"^\| `(?:\d+ )?([^`]+)`", page, re.MULTILINE)
    assert quoted
    assert [text for text in quoted if text not in strings] == []


@on_every_page
def test_links_lead_to_existing_files_and_headings(page):
    broken = [
        f"{path}#{anchor}"
        for path, anchor in find_links(page)
        if not path.exists() or (anchor and anchor not in find_anchors(path))
    ]
    assert broken == []


def test_the_readme_links_to_every_page():
    assert set(MANUAL) - {path for path, _ in find_links(README)} == {README}


def test_the_tests_that_the_pages_name_exist():
    source = "".join(path.read_text() for path in (ROOT / "tests").rglob("test_*.py"))
    named = {name for page in PAGES for name in re.findall(r"`(test_\w+)`", page.read_text())}
    assert named - set(re.findall(r"def (test_\w+)\(", source)) == set()
