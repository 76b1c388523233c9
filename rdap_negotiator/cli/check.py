"""The `check` command: its flags, its progress bars and its output. The work is done in check/."""

import math
import os
import sys
import time
import traceback
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar

import click
import orjson

from rdap_negotiator.check.access_log import LogSample
from rdap_negotiator.check.advice import BACKEND_NOT_CHECKED, review_run, review_settings
from rdap_negotiator.check.dry_run import CheckRun, perform_dry_run
from rdap_negotiator.check.findings import GeneralFinding
from rdap_negotiator.check.init_config import describe_small_sample, render_initial_config
from rdap_negotiator.check.report import build_live_report, build_report, build_timeline
from rdap_negotiator.check.terminal import render_findings, render_terminal_report
from rdap_negotiator.cli import files, options
from rdap_negotiator.core.pipeline import Pipeline
from rdap_negotiator.json import exact
from rdap_negotiator.json.exact import JsonObject
from rdap_negotiator.proxy.forwarding import require_backend
from rdap_negotiator.settings import ConfigError, Settings
from rdap_negotiator.settings.loader import require_extras_for_settings

_Item = TypeVar("_Item")

_MIN_RATE = 0.01


@click.command()
@click.argument("paths", metavar="[PATH]...", nargs=-1)
@options.backend
@options.config
@click.option(
    "--live",
    "live_url",
    metavar="URL",
    help="Test the deployed service at this base URL from outside. This needs no configuration.",
)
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
    help="Send at most this many requests a second. The default is 5.",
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
    live_url: str | None,
    log_paths: tuple[str, ...],
    rate: float,
    html_path: str | None,
    as_json: bool,
    init: bool,
) -> None:
    """Preview the effect of a configuration, or test a deployed service.

    If you pass query paths, --log, --backend or --init, the command also runs the proxy in its own
    process. It fetches /help and those queries from the backend through that proxy, and replays
    each response for every kind of client, today and on each scheduled date.

    With --live, it sends /help and the query paths to a deployed service instead, through any
    reverse proxy, cache or CDN that stands in front.

    The command changes nothing. It exits with status 1 if it finds a problem.

    \b
    Example:
      rdap-negotiator check --config negotiator.toml
      rdap-negotiator check --config negotiator.toml --log access.log --html report.html
      rdap-negotiator check --backend http://127.0.0.1:8000 /domain/mill.example
      rdap-negotiator check --backend http://127.0.0.1:8000 --init > negotiator.toml
      rdap-negotiator check --live https://rdap.example /domain/mill.example
    """
    if not _MIN_RATE <= rate < math.inf:
        raise click.BadParameter(f"must be at least {_MIN_RATE}", param_hint="--rate")
    if live_url is not None and (backend or config or log_paths or init):
        raise click.UsageError("--live cannot be used with --backend, --config, --log or --init.")
    try:
        for argument in filter(None, (live_url, *paths)):
            _require_utf8(argument)
        if html_path is not None:
            _validate_html_path(html_path, input_paths=[*log_paths, config])
        if live_url is not None:
            outcome = _check_live(live_url, paths, rate)
        else:
            with _contain_operator_code():
                settings = options.resolve_settings(config, backend=backend)
                queries_backend = bool(paths or log_paths or backend or init)
                outcome = _check_settings(settings, paths, log_paths, rate, queries_backend)
    except ConfigError as error:
        if not as_json:
            raise
        outcome = _Outcome(build_report(None, [], _split_config_error(error), None))

    report = outcome.report
    if as_json:
        click.echo(exact.dumps(report, orjson.OPT_INDENT_2))
    elif init and outcome.run is not None:
        _print_initial_config(report, outcome.run)
    else:
        click.echo("\n".join(render_terminal_report(report)))
    if html_path is not None and outcome.render_page is not None:
        _write_private_file(html_path, outcome.render_page())
    sys.exit(0 if report["ok"] else 1)


class _Outcome(NamedTuple):
    """The report of either kind of check, and what the other outputs need besides."""

    report: JsonObject
    render_page: Callable[[], str] | None = None
    run: CheckRun | None = None


def _check_live(url: str, paths: Sequence[str], rate: float) -> _Outcome:
    # Imported here, so that the proxy's workers load neither requests nor Jinja.
    from rdap_negotiator.check.html import render_live_html_report
    from rdap_negotiator.check.live import check_live_service

    report = build_live_report(check_live_service(url, paths, rate))
    return _Outcome(report, partial(render_live_html_report, report, time.time()))


def _check_settings(
    settings: Settings,
    paths: Sequence[str],
    log_paths: Sequence[str],
    rate: float,
    queries_backend: bool,
) -> _Outcome:
    """Review the settings, and if `queries_backend` is true, do a dry run with them."""
    # Imported here, so that the proxy's workers do not load Jinja.
    from rdap_negotiator.check.html import render_html_report

    require_extras_for_settings(settings)
    now = time.time()
    planner = Pipeline(settings, time.time, is_proxy=True).planner
    findings, run = list(review_settings(settings)), None
    if queries_backend:
        require_backend(settings)  # Raises ConfigError if there is none.
        targets = ["/" + path.lstrip("/") for path in paths]
        sample = _sample_logs(settings, log_paths, targets) if log_paths else None
        run = perform_dry_run(
            settings,
            targets,
            sample,
            now=now,
            rate=rate,
            show_progress=lambda items: _show_progress(items, "Querying", total=len(items)),
        )
        findings += review_run(run, planner.registry)
    else:
        findings.append(BACKEND_NOT_CHECKED)
    report = build_report(settings, build_timeline(settings, planner, now), findings, run)
    return _Outcome(report, partial(render_html_report, report, planner, now, run), run)


def _print_initial_config(report: JsonObject, run: CheckRun) -> None:
    click.echo("\n".join(render_initial_config(run)))
    for line in render_findings(report, "problem"):
        click.echo(line, err=True)
    if warning := describe_small_sample(run.analyses):
        click.echo(f"Warning: {warning}", err=True)


def _require_utf8(argument: str) -> None:
    # Python represents the undecodable bytes of an argument as lone surrogates.
    if any("\ud800" <= character <= "\udfff" for character in argument):
        raise ConfigError(f"{argument!a} is not UTF-8; percent-encode its bytes as %XX")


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
        frame = traceback.extract_tb(error.__traceback__)[-1]
        location = f"{frame.filename}:{frame.lineno}"
        raise ConfigError(f"a function exits the process: SystemExit at {location}") from None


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
