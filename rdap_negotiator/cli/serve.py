"""The commands that run the proxy: `serve`, and `demo`, which brings its own backend."""

import os
import shutil
import tempfile
import threading
from socketserver import ThreadingMixIn
from typing import Any
from wsgiref.simple_server import WSGIRequestHandler, WSGIServer, make_server
from wsgiref.types import WSGIApplication

import click

from rdap_negotiator.cli import options
from rdap_negotiator.demo import data, legacy, registrar
from rdap_negotiator.json import exact
from rdap_negotiator.server.granian import run_granian
from rdap_negotiator.server.gunicorn import run_gunicorn
from rdap_negotiator.server.runtime import Runtime, require_free_address
from rdap_negotiator.settings import ConfigError, load_settings
from rdap_negotiator.settings.loader import require_extra

_DEMO_INSTRUCTIONS = """\
A legacy server runs at {legacy_url}, and the proxy in front of it at {proxy_url}.

The legacy server returns a contact as jCard:
  curl -i {legacy_url}/entity/MILL-1
The proxy converts it to JSContact on request:
  curl -i -H 'Accept: application/rdap+json;exts_list="jscontact"' {proxy_url}/entity/MILL-1
It also serves the older jscard format, and translates redaction paths to match:
  curl '{proxy_url}/domain/mill.example?jscard=1'
The legacy server's response for this domain has defects, which the proxy repairs:
  curl {legacy_url}/domain/forge.example
  curl {proxy_url}/domain/forge.example
The help response lists every extension and version:
  curl {proxy_url}/help
{history}

Press Ctrl-C to stop."""
_HISTORY_INSTRUCTIONS = """\
This domain has a history with two records:
  curl {proxy_url}/history/domain/mill.example"""


@click.command()
@options.backend
@options.config
@options.bind
@click.option(
    "--workers",
    type=int,
    metavar="N",
    help="Run this many worker processes. The default is one for each core, up to 4.",
)
@click.option(
    "--server",
    type=click.Choice(["gunicorn", "granian"]),
    help="Run the proxy on this HTTP server. The default is gunicorn.",
)
def serve(config: str | None, **flags: object) -> None:
    """Run the reverse proxy.

    Send SIGHUP to reload the configuration.

    \b
    Example:
      rdap-negotiator serve --backend http://127.0.0.1:8000 --config negotiator.toml
    """
    runtime = Runtime(lambda: options.resolve_settings(config, **flags))
    require_free_address(
        runtime.settings.bind, "--bind HOST:PORT, or with make run ARGS='--bind HOST:PORT'"
    )
    if runtime.settings.server == "granian":
        run_granian(runtime)
    else:
        run_gunicorn(runtime)


@click.command()
@options.bind
@click.option(
    "--gtld",
    is_flag=True,
    help="Show a registrar's server before and after ICANN's 2024 gTLD profile is applied.",
)
def demo(bind: str | None, gtld: bool) -> None:
    """Run the proxy in front of a sample legacy server.

    The server's data is invented. The command prints some requests to try.

    \b
    Example:
      rdap-negotiator demo --bind 127.0.0.1:9090
    """
    # The address is the only outside setting: the demo must never reach a real backend or journal.
    requested_bind = bind or os.environ.get("RDAP_NEGOTIATOR_BIND")
    bind = load_settings({"bind": requested_bind} if requested_bind else None).bind
    require_free_address(bind, "--bind HOST:PORT, or with make demo ARGS='--bind HOST:PORT'")
    legacy_url = _start_legacy_server(registrar.app if gtld else legacy.app)
    proxy_url = f"http://{bind}"
    config: dict[str, Any] = {"backend": legacy_url, "bind": bind, "workers": 1}
    if gtld:
        instructions = registrar.INSTRUCTIONS.format(legacy_url=legacy_url, proxy_url=proxy_url)
        _run_demo(config | registrar.build_config(proxy_url), instructions)
        return

    config["repair"] = {
        "enabled": True,
        "skip": ["self_link"],
        "placeholders": ["REDACTED FOR PRIVACY"],
    }
    journal_directory = tempfile.mkdtemp(prefix="rdap-demo-")
    master_pid = os.getpid()
    try:
        try:
            require_extra("history", "A history")
            config["history"] = {"database": _create_demo_journal(journal_directory)}
            history_text = _HISTORY_INSTRUCTIONS.format(proxy_url=proxy_url)
        except ConfigError as error:
            history_text = str(error)
        instructions = _DEMO_INSTRUCTIONS.format(
            legacy_url=legacy_url, proxy_url=proxy_url, history=history_text
        )
        _run_demo(config, instructions)
    finally:
        if os.getpid() == master_pid:  # Forked workers exit through here too.
            shutil.rmtree(journal_directory)


def _run_demo(config: dict[str, Any], instructions: str) -> None:
    """Run the proxy, and print the instructions once it listens."""
    runtime = Runtime(lambda: load_settings(config))
    run_gunicorn(runtime, loglevel="warning", when_ready=lambda arbiter: click.echo(instructions))


class _ThreadingWSGIServer(ThreadingMixIn, WSGIServer):
    """The standard library's WSGI server, with a thread for each connection."""

    daemon_threads = True


class _SilentRequestHandler(WSGIRequestHandler):
    """A request handler with no access log, because the proxy already logs each request."""

    def log_message(self, format: str, *args: Any) -> None:
        pass


def _start_legacy_server(app: WSGIApplication) -> str:
    """Serve the demo backend on a free loopback port in a background thread. Returns its URL."""
    server = make_server("127.0.0.1", 0, app, _ThreadingWSGIServer, _SilentRequestHandler)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    return f"http://127.0.0.1:{server.server_port}"


def _create_demo_journal(directory: str) -> str:
    """Create a SQLite journal with two snapshots of one domain. Returns its database URL."""
    # These need SQLAlchemy, which is an optional dependency.
    from rdap_negotiator.history.importer import parse_snapshots, parse_timestamp
    from rdap_negotiator.history.journal import Journal
    from rdap_negotiator.history.source import PLACEHOLDER_ROOT

    database_url = f"sqlite:///{directory}/history.db"
    journal = Journal(database_url)
    for date, domain in (("2024-03-01", data.EARLIER_DOMAIN), ("2025-06-15", data.DOMAIN)):
        document = legacy.build_lookup_response(domain, f"{PLACEHOLDER_ROOT}/domain/mill.example")
        document_copy = exact.loads(exact.dumps(document))
        journal.add(parse_snapshots(document_copy, parse_timestamp(date)))
    journal.database.close()
    return database_url
