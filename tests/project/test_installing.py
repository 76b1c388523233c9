"""The package as users get it: outside the checkout, and with no extras."""

import shutil
import subprocess
import sys
import zipfile

import pytest

from tests.support.samples import ROOT
from tests.support.sockets import free_port

pytestmark = pytest.mark.slow


def call(*command, **options):
    return subprocess.run(list(map(str, command)), check=True, capture_output=True, **options)


def pip(venv, *arguments):
    call(sys.executable, "-m", "pip", "--python", venv / "bin/python", *arguments)


@pytest.fixture(scope="module")
def venv(tmp_path_factory):
    """An empty environment. The second installation reuses the dependencies of the first."""
    folder = tmp_path_factory.mktemp("venv")
    call(sys.executable, "-m", "venv", "--without-pip", folder)
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("PYTHONPATH", raising=False)  # It could lead back to the checkout.
        patch.setenv("PIP_DISABLE_PIP_VERSION_CHECK", "1")
        yield folder


@pytest.fixture(scope="module", params=["wheel from the sdist", "git"])
def command(request, venv, tmp_path_factory):
    folder = tmp_path_factory.mktemp("install")
    source = folder / "source"
    shutil.copytree(
        ROOT, source, ignore=shutil.ignore_patterns(".*", "*.egg-info", "build", "dist")
    )
    if request.param == "git":
        for arguments in (
            "init",
            "add .",
            "-c user.name=tests -c user.email=t@example.com commit -m all",
        ):
            call("git", *arguments.split(), cwd=source)
        package = f"git+file://{source}"
    else:
        call(sys.executable, "-m", "build", "--outdir", folder, source)
        (package,) = folder.glob("*.whl")
        assert "rdap_negotiator/py.typed" in zipfile.ZipFile(package).namelist()
    executable = venv / "bin/rdap-negotiator"
    if executable.exists():
        pip(venv, "uninstall", "--yes", "rdap-negotiator")
    pip(venv, "install", "--no-compile", package)
    return executable


def test_demo_and_serve_run(command, processes):
    ports = free_port(), free_port()
    demo = processes.start([command, "demo", "--bind", f"127.0.0.1:{ports[0]}"], ports[0])
    proxy = processes.start(
        [command, "serve", "--backend", demo.url, "--bind", f"127.0.0.1:{ports[1]}"], ports[1]
    )
    assert proxy.get("/entity/MILL-1?jscard=1").json["jscard"]["fullName"] == "Example Mill"


@pytest.mark.parametrize(
    ("arguments", "extra"),
    [
        ("history export --database sqlite:///h.db", "history"),
        ("history export --database postgresql://127.0.0.1:1/a", "postgres"),
        ("serve --backend http://127.0.0.1:1 --server granian", "granian"),
    ],
)
def test_a_missing_extra_is_named(command, arguments, extra):
    done = subprocess.run([command, *arguments.split()], capture_output=True, text=True, timeout=60)
    (line,) = done.stderr.splitlines()
    assert f"pip install '.[{extra}]'" in line
