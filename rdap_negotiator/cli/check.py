"""The `check` command: its flags, its progress bars and its output. The work is done in check/."""

import math
import os
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import TypeVar

import click
import orjson

from rdap_negotiator.check.access_log import LogSample, choose_help_path
from rdap_negotiator.check.advice import BACKEND_NOT_CHECKED, review_run, review_settings
from rdap_negotiator.check.analyzer import Analyzer, CheckRun
from rdap_negotiator.check.findings import GeneralFinding
from rdap_negotiator.check.init_config import render_initial_config
from rdap_negotiator.check.replay import fetch_responses
from rdap_negotiator.check.report import build_report, build_timeline
from rdap_negotiator.check.terminal import render_findings, render_terminal_report
from rdap_negotiator.cli import files, options
from rdap_negotiator.json import exact
from rdap_negotiator.json.exact import JsonObject
from rdap_negotiator.negotiation.plan import Planner
from rdap_negotiator.proxy.forwarding import require_backend
from rdap_negotiator.rewriting.passes import describe_exception
from rdap_negotiator.settings import ConfigError, Settings
from rdap_negotiator.settings.builders import build_registry, build_repairer, build_transition
from rdap_negotiator.settings.loader import require_extras_for_settings

_Item = TypeVar("_Item")

_MIN_RATE = 0.01


@click.command()
@click.argument("paths", metavar="[PATH]...", nargs=-1)
@options.backend
@options.config
@click.option(
    "--log",
    "log_paths",
    metavar="FILE",
    multiple=True,
    help="Replay a sample of the queries in this access log. You can repeat this option.",
)
@click.option(
    "--rate",
    metavar="N",
    default=5.0,
    help="Send at most this many queries a second. The default is 5.",
)
@click.option(
    "--html", "html_path", metavar="FILE", help="Also write the report to this file as a web page."
)
@click.option("--json", "as_json", is_flag=True, help="Print the report as JSON.")
@click.option(
    "--init",
    is_flag=True,
    help="Print a starting configuration for the backend instead of the report.",
)
def check(
    *,
    paths: tuple[str, ...],
    backend: str | None,
    config: str | None,
    log_paths: tuple[str, ...],
    rate: float,
    html_path: str | None,
    as_json: bool,
    init: bool,
) -> None:
    """Validate a configuration and preview its effect.

    If you pass query paths, --log, --backend or --init, the command also fetches /help and those
    queries from the backend. It then rewrites each response for every kind of client, as the proxy
    would today and on each scheduled date.

    The command changes nothing. It exits with status 1 if it finds a problem.

    \b
    Example:
      rdap-negotiator check --config negotiator.toml
      rdap-negotiator check --config negotiator.toml --log access.log --html report.html
      rdap-negotiator check --backend http://127.0.0.1:8000 /domain/mill.example
      rdap-negotiator check --backend http://127.0.0.1:8000 --init > negotiator.toml
    """
    if not _MIN_RATE <= rate < math.inf:
        raise click.BadParameter(f"must be at least {_MIN_RATE}", param_hint="--rate")
    now = time.time()
    run: CheckRun | None = None
    timeline: list[JsonObject] = []
    findings: list[GeneralFinding] = []
    try:
        if html_path is not None:
            _validate_html_path(html_path, input_paths=[*log_paths, config])
        with _contain_operator_code():
            settings = options.resolve_settings(config, backend=backend)
            require_extras_for_settings(settings)
            planner = _build_planner(settings)
            timeline = build_timeline(planner, now)
            findings += review_settings(settings)
            if paths or log_paths or backend or init:
                require_backend(settings)  # Raises ConfigError if there is none.
                run = _query_backend(Analyzer(settings, planner, now), paths, log_paths, rate)
                findings += review_run(run, planner.registry)
            else:
                findings.append(BACKEND_NOT_CHECKED)
    except ConfigError as error:
        if not as_json:
            raise
        findings += _split_config_error(error)
        html_path = None

    report = build_report(timeline, findings, run)
    if as_json:
        click.echo(exact.dumps(report, orjson.OPT_INDENT_2))
    elif init and run is not None:
        click.echo("\n".join(render_initial_config(settings.backend or "", run.analyses)))
        for line in render_findings(report, "problem"):
            click.echo(line, err=True)
    else:
        click.echo("\n".join(render_terminal_report(report)))
    if html_path is not None:
        # Imported here, so that the proxy's workers do not load Jinja.
        from rdap_negotiator.check.html import render_html_report

        with _contain_operator_code():
            _write_private_file(html_path, render_html_report(report, planner, now, run))
    sys.exit(0 if report["ok"] else 1)


def _query_backend(
    analyzer: Analyzer, paths: Sequence[str], log_paths: Sequence[str], rate: float
) -> CheckRun:
    """Fetch and analyze help, the paths from the command line, and a sample of the logs."""
    settings = analyzer.settings
    explicit_targets = [_normalize_query_path(path) for path in paths]
    sample = _sample_logs(settings, log_paths, explicit_targets) if log_paths else None
    logged_targets = sample.select_targets() if sample else []
    explicit_targets.insert(0, choose_help_path(settings, explicit_targets + logged_targets))
    targets = list(dict.fromkeys(explicit_targets + logged_targets))

    responses = fetch_responses(settings, targets, rate)
    analyses = [
        analyzer.analyze(fetched, is_from_log=fetched.target not in explicit_targets)
        for fetched in _show_progress(responses, "Querying", total=len(targets))
    ]
    return CheckRun(analyzer, sample, planned_count=len(targets), analyses=analyses)


def _normalize_query_path(path: str) -> str:
    # Python represents the undecodable bytes of an argument as lone surrogates.
    if any("\ud800" <= character <= "\udfff" for character in path):
        raise ConfigError(f"{path!a} is not UTF-8; percent-encode its bytes as %XX")
    return "/" + path.lstrip("/")


def _sample_logs(
    settings: Settings, log_paths: Sequence[str], explicit_paths: Sequence[str]
) -> LogSample:
    sample = LogSample(settings, explicit_paths)
    for path in log_paths:
        try:
            lines = _show_progress(files.read_all_lines(path), "Reading", redraw_every=10_000)
            sample.read(files.format_path(path), lines)
        except OSError as error:
            raise ConfigError(f"{error.filename or path}: {error.strerror or error}") from None
    return sample


def _build_planner(settings: Settings) -> Planner:
    return Planner(
        build_registry(settings),
        build_transition(settings),
        always_announces=settings.announce == "always",
        repairer=build_repairer(settings),
    )


def _split_config_error(error: ConfigError) -> list[GeneralFinding]:
    """Make one problem of each indented line of the message, or else of the whole message."""
    summary, *details = str(error).split("\n  ")
    return [GeneralFinding("problem", message) for message in details or [summary]]


@contextmanager
def _contain_operator_code() -> Iterator[None]:
    """Stop the operator's functions from printing into the output or choosing the exit status."""
    try:
        with redirect_stdout(sys.stderr):
            yield
    except SystemExit as error:
        raise ConfigError(f"a function exits the process: {describe_exception(error)}") from None


def _show_progress(
    items: Iterable[_Item], label: str, *, total: int | None = None, redraw_every: int = 1
) -> Iterator[_Item]:
    """Yield the items, and draw a progress bar on standard error if that is a terminal."""
    with click.progressbar(
        items,
        length=total,
        label=label,
        hidden=not sys.stderr.isatty() or total == 1,
        show_pos=True,
        file=sys.stderr,
        update_min_steps=redraw_every,
    ) as progress_bar:
        yield from progress_bar


def _validate_html_path(html_path: str, input_paths: Iterable[str | None]) -> None:
    """Reject an unusable output path at once, and not after a run that may take minutes."""
    path = Path(html_path)
    if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
        raise ConfigError(
            f"--html: {html_path} cannot be written; choose a file in a directory that exists"
        )
    existing_inputs = filter(os.path.exists, filter(None, input_paths))
    if path.exists() and any(map(path.samefile, existing_inputs)):
        raise ConfigError(
            f"--html: {html_path} is also an input, and would be overwritten; choose another file"
        )


def _write_private_file(path: str, text: str) -> None:
    """Write a file that, if it is new, only its owner can read. The page contains contact data."""
    with open(path, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(text.encode())
