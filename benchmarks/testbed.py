"""Starting servers on loopback, and putting them under load.

The server that is measured is pinned to one core. wrk and the backend share another.
"""

import os
import re
import shutil
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple

import orjson
import requests

from benchmarks import bodies

_CORES = sorted(os.sched_getaffinity(0))[:2]
MEASURED_CORE = _CORES[:1]
LOAD_CORE = _CORES[1:]

_SCRIPT_DIRECTORY = Path(__file__).parent
_NJS_MODULE = Path("/usr/lib/nginx/modules/ngx_http_js_module.so")
_LOOKUP_PATH = "/domain/mill.example"
_NAME_PLACEHOLDER = "<name>"
_NGINX_SUBSTITUTIONS = {
    bodies.SERIAL_PLACEHOLDER: "${connection}x${connection_requests}",
    _NAME_PLACEHOLDER: "${name}",
}
_MILLISECONDS_PER_UNIT = {"us": 0.001, "ms": 1, "s": 1000}


class LoadResult(NamedTuple):
    """The figures from one run of wrk."""

    requests_per_second: float
    cpu_us_per_request: float
    p50_ms: float
    p99_ms: float
    request_count: int


class Server:
    """A running nginx or negotiator: a master process and its workers."""

    def __init__(self, process, port):
        self.process = process
        self.address = "127.0.0.1", port
        self.url = f"http://127.0.0.1:{port}"

    def get(self, path=_LOOKUP_PATH, timeout=10):
        """Send one request for JSContact, ignoring any proxy settings in the environment."""
        with requests.Session() as session:
            session.trust_env = False
            headers = {"Accept": bodies.ACCEPT_JSCONTACT}
            return session.get(self.url + path, headers=headers, timeout=timeout)

    def run_load(
        self,
        seconds,
        *,
        connections=16,
        script=None,
        script_arguments=(),
        path=_LOOKUP_PATH,
        accept=bodies.ACCEPT_JSCONTACT,
    ):
        """Run wrk against the server. A Lua `script` builds the requests itself."""
        command = [_find_tool("wrk"), "-t1", f"-c{connections}", f"-d{seconds}s", "--latency"]
        if script:
            command += ["-s", _SCRIPT_DIRECTORY / script]
        command += ["-H", f"Accept: {accept}", self.url + path, *script_arguments]
        cpu_seconds_before = self._read_cpu_seconds()
        output = subprocess.check_output(pin_to_cores(LOAD_CORE, command), text=True)
        if "Non-2xx" in output or "Socket errors" in output:
            sys.exit(f"Requests failed, so the figures would be meaningless:\n{output}")
        cpu_seconds = self._read_cpu_seconds() - cpu_seconds_before
        request_count = int(re.search(r"(\d+) requests in", output)[1])
        return LoadResult(
            requests_per_second=float(re.search(r"Requests/sec:\s+([\d.]+)", output)[1]),
            cpu_us_per_request=cpu_seconds / request_count * 1e6,
            p50_ms=_parse_latency_ms(output, percentile=50),
            p99_ms=_parse_latency_ms(output, percentile=99),
            request_count=request_count,
        )

    def read_worker_megabytes(self, field="VmRSS"):
        """Read the memory use of the largest worker. The field "VmHWM" gives its peak."""
        return max(read_memory_bytes(pid, field) for pid in self._list_worker_pids()) / 1e6

    def _read_cpu_seconds(self):
        ticks = 0
        for pid in (self.process.pid, *self._list_worker_pids()):
            fields_after_name = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
            user_ticks, system_ticks = fields_after_name[11:13]
            ticks += int(user_ticks) + int(system_ticks)
        return ticks / os.sysconf("SC_CLK_TCK")

    def _list_worker_pids(self):
        pid = self.process.pid
        return Path(f"/proc/{pid}/task/{pid}/children").read_text().split()


class Testbed(ExitStack):
    """Starts the servers of one benchmark case, and stops them on exit."""

    def __init__(self, directory):
        super().__init__()
        self.directory = Path(directory)

    def start_negotiator(self, backend, *, server="gunicorn", workers=1, config="", checkout=None):
        """Start `rdap-negotiator serve` with one core for each worker, from `checkout` if given."""
        port = _find_free_port()
        config_path = self.directory / f"{port}.toml"
        config_path.write_text(config)
        command = [sys.executable, "-m", "rdap_negotiator", "serve"]
        command += [f"--backend={backend.url}", f"--bind=127.0.0.1:{port}"]
        command += [f"--config={config_path}", f"--server={server}", f"--workers={workers}"]
        if checkout:
            command = ["env", f"PYTHONPATH={checkout}", "PYTHONSAFEPATH=1", *command]
        return self._start_server(_CORES[:workers], command, port)

    def start_converting_nginx(self, backend):
        """Start the baseline: nginx that converts jCards with peer.js."""
        locations = (
            "location / { js_content peer.convert; }"
            "location /backend/ { internal; proxy_pass http://legacy/; }"
        )
        return self._start_nginx_proxy(backend, locations)

    def start_forwarding_nginx(self, backend):
        """Start nginx that forwards responses unchanged."""
        return self._start_nginx_proxy(backend, "location / { proxy_pass http://legacy; }")

    def start_backend(self, lookups=(), *, is_slow=False):
        """Start a backend that puts a new serial number in each response.

        It serves `lookups` at /domain/0 and so on, and one domain under any other name. A slow
        backend responds after 50 ms.
        """
        handler = "js_content peer.respondSlowly;" if is_slow else "return 200 $body;"
        locations = [
            f"location = /domain/{number} {{ {_build_body_directives(lookup)} {handler} }}"
            for number, lookup in enumerate(lookups)
        ]
        any_domain = _build_body_directives(bodies.build_domain(_NAME_PLACEHOLDER))
        locations.append(f"location ~ /(?<name>[^/]+)$ {{ {any_domain} {handler} }}")
        return self._start_nginx(
            LOAD_CORE,
            http_directives=(
                "access_log off; default_type application/rdap+json;"
                " geo $dollar { default '$'; }"  # nginx has no escape for a dollar sign.
            ),
            server_directives="\n".join(locations),
        )

    def start_file_backend(self, bodies_by_path):
        """Start a backend that serves fixed bodies."""
        root = self.directory / "files"
        (root / "domain").mkdir(parents=True)
        self.directory.chmod(0o755)  # nginx's worker runs as another user.
        for path, body in bodies_by_path.items():
            (root / path).write_bytes(body)
        return self._start_nginx(
            LOAD_CORE,
            http_directives=(
                "access_log off; types {} default_type application/rdap+json;"
                " open_file_cache max=999;"
            ),
            server_directives=f"root {root};",
        )

    def _start_nginx_proxy(self, backend, locations):
        upstream = backend.url.removeprefix("http://")
        http_directives = f"""
            access_log {self.directory}/access.log; subrequest_output_buffer_size 64k;
            proxy_http_version 1.1; proxy_set_header Connection "";
            upstream legacy {{ server {upstream}; keepalive 64; keepalive_requests 100000000; }}"""
        return self._start_nginx(
            MEASURED_CORE, http_directives=http_directives, server_directives=locations
        )

    def _start_nginx(self, cores, *, http_directives, server_directives):
        port = _find_free_port()
        temp_paths = "".join(
            f"{module}_temp_path {self.directory}/{module};"
            for module in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        )
        config_path = self.directory / f"{port}.conf"
        config_path.write_text(f"""
            load_module {_NJS_MODULE}; daemon off; pid {config_path}.pid;
            events {{ worker_connections 2048; }}
            http {{
                {temp_paths}
                js_import {_SCRIPT_DIRECTORY}/peer.js; keepalive_requests 100000000;
                {http_directives}
                server {{ listen 127.0.0.1:{port}; {server_directives} }}
            }}""")
        command = [_find_tool("nginx"), "-e", "stderr", "-c", config_path]
        return self._start_server(cores, command, port)

    def _start_server(self, cores, command, port):
        """Start a process, and wait until it serves a lookup."""
        log_path = self.directory / f"{port}.log"
        log = self.enter_context(log_path.open("w"))
        environment = {
            name: value for name, value in os.environ.items() if "RDAP_NEGOTIATOR" not in name
        }
        process = subprocess.Popen(
            pin_to_cores(cores, command), stdout=log, stderr=log, env=environment
        )
        self.callback(process.wait)
        self.callback(process.terminate)
        server = Server(process, port)
        for _ in range(300):
            with suppress(requests.RequestException):
                server.get().raise_for_status()
                return server
            time.sleep(0.1)
        sys.exit(f"A server did not start:\n{log_path.read_text()}")


def _build_body_directives(document):
    """Build the nginx directives that set `$body` to a document, with its placeholders filled."""
    text = orjson.dumps(document).decode()
    # A string in nginx's configuration is limited to 4 KB, so the body is joined from pieces.
    pieces = re.findall(rf"(?:{'|'.join(_NGINX_SUBSTITUTIONS)}|.){{1,300}}", text)
    directives = []
    for index, piece in enumerate(pieces):
        piece = re.sub(r"['\\]", r"\\\g<0>", piece).replace("$", "${dollar}")
        for placeholder, variables in _NGINX_SUBSTITUTIONS.items():
            piece = piece.replace(placeholder, variables)
        directives.append(f"set $p{index} '{piece}';")
    joined = "".join(f"$p{index}" for index in range(len(pieces)))
    return f"{''.join(directives)} set $body '{joined}';"


def pin_to_cores(cores, command):
    """Return a command line that runs the command on these cores only."""
    return ["taskset", "-c", ",".join(map(str, cores)), *map(str, command)]


def read_memory_bytes(pid, field):
    """Read a memory figure of a process from /proc: "VmRSS" for now, or "VmHWM" for its peak."""
    status = Path(f"/proc/{pid}/status").read_text()
    return int(re.search(rf"{field}:\s+(\d+)", status)[1]) * 1024


def _find_tool(name):
    """Return the path of nginx or wrk, or exit if the machine lacks anything that they need."""
    path = shutil.which(name, path=os.environ["PATH"] + ":/usr/sbin")
    if path is None or not _NJS_MODULE.exists() or len(_CORES) < 2:
        sys.exit("This needs two cores, and: apt-get install nginx libnginx-mod-http-js wrk")
    return path


def _find_free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def _parse_latency_ms(wrk_output, percentile):
    number, unit = re.search(rf" {percentile}%\s+([\d.]+)(\w+)", wrk_output).groups()
    return float(number) * _MILLISECONDS_PER_UNIT[unit]
