"""The `convert` command, which rewrites saved responses without a backend or a server."""

import sys
import time

import click
import orjson

from rdap_negotiator.cli import files, options
from rdap_negotiator.contacts.conversion import ConversionReport
from rdap_negotiator.json import exact
from rdap_negotiator.json.formats import escape_unprintable
from rdap_negotiator.negotiation.hints import Hints
from rdap_negotiator.negotiation.plan import Plan, Planner
from rdap_negotiator.rdap.routes import HELP_KIND
from rdap_negotiator.rewriting.passes import parse_json_body, rewrite
from rdap_negotiator.rewriting.state import ResponseInfo
from rdap_negotiator.settings import ConfigError, Settings
from rdap_negotiator.settings.builders import (
    build_profile_writer,
    build_registry,
    build_repairer,
    build_transition,
)
from rdap_negotiator.versioning.shapes import SHAPES

# A saved response comes without its query, so these members are what identifies help.
_HELP_MEMBERS = frozenset(shape.help_member for shape in SHAPES.values())


@click.command()
@click.argument("paths", metavar="[FILE]...", nargs=-1)
@click.option(
    "--form",
    "card_format",
    type=click.Choice(["jscard", "jscontact"]),
    help="Write contacts in this format. The default is jscontact with --lossless, and otherwise"
    " the setting contacts.form, which defaults to jscard.",
)
@click.option(
    "--lossless",
    is_flag=True,
    default=None,
    help="Also keep the contact values that the jscontact profile leaves out.",
)
@click.option("--compact", is_flag=True, help="Print each response on one line.")
@options.config
def convert(
    *,
    paths: tuple[str, ...],
    card_format: str | None,
    lossless: bool | None,
    compact: bool,
    config: str | None,
) -> None:
    """Convert the contacts in saved responses to JSContact.

    The command reads JSON or JSON Lines from the files, or from standard input. It prints each
    response as the proxy would send it to a client that requests JSContact. Any value that the
    format cannot represent is reported on standard error.

    \b
    Example:
      rdap-negotiator convert --form jscontact domain.json > converted.json
    """
    settings = options.resolve_settings(config, contacts__lossless=lossless)
    if card_format is None and lossless:
        card_format = "jscontact"
    plan = _build_plan(settings, card_format)
    successes = [
        _convert_path(path, plan, compact=compact) for path in paths or [files.STANDARD_INPUT]
    ]
    sys.exit(0 if all(successes) else 1)


def _build_plan(settings: Settings, card_format: str | None) -> Plan:
    """Build the plan for a client that requests `card_format`, or else the configured format."""
    # A saved response is converted whatever stage the configuration is in.
    contacts = settings.contacts.model_copy(update={"stage": 2, "sunset_end": None})
    transition = build_transition(settings.model_copy(update={"contacts": contacts}))
    card_format = card_format or transition.default_format
    registry = build_registry(settings)
    planner = Planner(
        registry,
        transition,
        always_announces=True,
        repairer=build_repairer(settings),
        profile_writer=build_profile_writer(settings),
    )
    plan = planner.get_plan(Hints(identifiers=(card_format,)), time.time(), registry.disabled)
    if plan.form != card_format:
        raise ConfigError(f"--form {card_format} needs extensions.{card_format}.enabled = true")
    return plan


def _convert_path(path: str, plan: Plan, *, compact: bool) -> bool:
    """Convert and print every response in a file, directory or archive. Returns success."""
    try:
        successes = [
            _convert_response(parsed, plan, compact=compact)
            for parsed in files.read_json_values(path)
        ]
    except BrokenPipeError:
        raise
    except OSError as error:
        _warn(path, error.strerror or str(error))
        return False
    if not successes:
        _warn(files.format_path(path), "the file is empty")
        return False
    return all(successes)


def _convert_response(parsed: files.ParsedJSON, plan: Plan, *, compact: bool) -> bool:
    """Convert and print one response. Returns success, which a lost value does not affect."""
    document, location = parsed.value, parsed.location
    if type(document) is not dict:
        _warn(location, parsed.error or "an RDAP response must be a JSON object")
        return False
    query_kind = None if _HELP_MEMBERS.isdisjoint(document) else HELP_KIND
    try:
        body = parse_json_body(exact.dumps(document), plan)
        rewritten = rewrite(body, plan, ResponseInfo(query_kind), with_report=True)
        output = rewritten.text or body.text
        click.echo(output if compact else exact.dumps(exact.loads(output), orjson.OPT_INDENT_2))
    except exact.TooDeepError:
        _warn(location, "the JSON is nested too deeply")
        return False

    conversion = rewritten.report or ConversionReport()
    for entity, loss in conversion.losses:
        _warn(location, f"{entity}: {plan.form} cannot represent {loss.source}: {loss.value}")
    for json_path in conversion.untranslated_paths:
        _warn(location, f"{plan.form} has no equivalent of the path {json_path}")
    if conversion.unreadable_reason is not None:
        _warn(location, f"the contacts remain jCard: {conversion.unreadable_reason}")
        return False
    return True


def _warn(location: str, message: str) -> None:
    click.echo(escape_unprintable(f"{location}: {message}"), err=True)
