import ast
import re

from tests.support.samples import ROOT

PACKAGE = ROOT / "rdap_negotiator"


def test_imports_point_down_the_manuals_table():
    rows = re.findall(
        r"^\| (`\w+/`.*?) \|", (ROOT / "docs/architecture.md").read_text(), re.MULTILINE
    )
    level = {name: at for at, row in enumerate(rows) for name in re.findall(r"(\w+)/", row)}
    upward = [
        f"{path.relative_to(PACKAGE)} imports {node.module}"
        for folder in level
        for path in (PACKAGE / folder).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.ImportFrom)
        and node.module.startswith("rdap_negotiator.")
        and level[node.module.split(".")[1]] < level[folder]
    ]
    assert upward == []
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == level.keys()


def test_the_root_has_only_entry_points():
    entry_points = {"__init__", "__main__", "asgi", "wsgi", "gunicorn_conf"}
    assert {path.stem for path in PACKAGE.glob("*.py")} == entry_points
