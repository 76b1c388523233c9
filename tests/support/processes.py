"""Real servers as child processes, on loopback."""

import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from tests.support.sockets import fetch, free_port, wait_for

BIN = Path(sys.executable).parent


def find_program(name):
    """Return the path of a program. If it is missing, skip the test, or fail it in CI."""
    folders = [
        BIN,
        *sorted(Path("/usr/lib/postgresql").glob("*/bin")),
        os.environ["PATH"],
        "/usr/sbin",
    ]
    found = shutil.which(name, path=os.pathsep.join(map(str, folders)))
    give_up = pytest.fail if os.environ.get("REQUIRE_SERVERS") else pytest.skip
    return found or give_up(f"{name} is not installed")


def run_cli(*arguments, stdin=b"", env=None, cwd=None, timeout=120):
    """Run `rdap-negotiator` with these arguments, and check that it prints no traceback."""
    result = subprocess.run(
        [BIN / "rdap-negotiator", *map(str, arguments)],
        input=stdin,
        capture_output=True,
        env=os.environ | (env or {}),
        cwd=cwd,
        timeout=timeout,
    )
    result.out, result.err = result.stdout.decode(), result.stderr.decode()
    assert "Traceback" not in result.err
    return result


class ServerProcess:
    def __init__(self, command, port, log_path, env, cwd):
        self.port, self.url = port, f"http://127.0.0.1:{port}"
        self._log_path, self._log_start = log_path, 0
        with open(log_path, "ab") as log:
            self.process = subprocess.Popen(
                list(map(str, command)),
                stdout=log,
                stderr=log,
                env=os.environ | (env or {}),
                cwd=cwd,
                start_new_session=True,
            )

    def try_get(self, path):
        assert self.process.poll() is None, self.log()
        with suppress(OSError):
            return fetch(self.port, path)

    def get(self, *args, **kwargs):
        return fetch(self.port, *args, **kwargs)

    def log(self):
        return self._log_path.read_bytes()[self._log_start :].decode()

    def clear_log(self):
        self._log_start = self._log_path.stat().st_size

    def worker_ids(self):
        pid = self.process.pid
        return Path(f"/proc/{pid}/task/{pid}/children").read_text().split()

    def peak_mebibytes(self):
        statuses = [Path(f"/proc/{item}/status").read_text() for item in self.worker_ids()]
        return max(int(re.search(r"VmHWM:\s+(\d+)", item)[1]) for item in statuses) / 1024

    def stop(self):
        self.process.terminate()
        return self.process.wait(40)

    def kill(self):
        """Kill the process and its children, which share its process group."""
        if self.process.returncode is None:
            os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()


class Processes:
    """Starts servers for a test, and kills them when the test ends."""

    def __init__(self, folder):
        self.folder = folder
        self._started = []

    def start(self, command, port, probe="/-/live", env=None, cwd=None):
        log_path = self.folder / f"{len(self._started)}.log"
        env = {"TMPDIR": str(self.folder), **(env or {})}
        running = ServerProcess(command, port, log_path, env, cwd or self.folder)
        self._started.append(running)
        wait_for(lambda: running.try_get(probe))
        return running

    def serve(self, backend, config="", *, server="gunicorn", workers=1, env=None):
        port = free_port()
        path = self.folder / f"{port}.toml"
        path.write_text(config)
        command = [BIN / "rdap-negotiator", "serve", "--backend", backend, "--config", path]
        command += ["--bind", f"127.0.0.1:{port}", "--workers", workers, "--server", server]
        if server == "gthread":  # the WSGI proxy, on gunicorn's own command line
            command = [BIN / "gunicorn", "-c", "python:rdap_negotiator.gunicorn_conf"]
            command += [
                f"--bind=127.0.0.1:{port}",
                f"--workers={workers}",
                "rdap_negotiator.wsgi:app",
            ]
            env = {
                "RDAP_NEGOTIATOR_BACKEND": backend,
                "RDAP_NEGOTIATOR_CONFIG": str(path),
                **(env or {}),
            }
        running = self.start(command, port, env=env)
        running.config = path
        return running

    def __enter__(self):
        return self

    def __exit__(self, *error):
        for running in self._started:
            running.kill()
