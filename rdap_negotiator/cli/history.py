"""The options and help texts of the `history` commands.

Their work is in history_ingest.py and history_maintenance.py. Those are imported only when a
command runs, because they need the libraries of the history extra.
"""

import atexit
import gc
import os
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import TYPE_CHECKING

import click

from rdap_negotiator.cli import options
from rdap_negotiator.json.formats import escape_unprintable
from rdap_negotiator.rdap.routes import LOOKUP_KINDS
from rdap_negotiator.settings import ConfigError, Settings
from rdap_negotiator.settings.loader import require_database_extra

if TYPE_CHECKING:
    from rdap_negotiator.cli.history_maintenance import HistoryCommand
    from rdap_negotiator.history.database import Database, OpenMode
    from rdap_negotiator.history.journal import Journal

_DATABASE_TIMEOUT_SECONDS = 300.0
_DEFAULT_FETCHES_PER_SECOND = 2.0

_database_option = click.option(
    "--database", metavar="URL", help="The journal's database. Overrides history.database."
)
_dry_run_option = click.option(
    "--dry-run", is_flag=True, help="Report what would happen, and change nothing."
)
_close_many_option = click.option(
    "--close-many",
    is_flag=True,
    help="Close records even if more than a fifth of the objects are gone.",
)


@click.group()
def history() -> None:
    """Add to, inspect and erase from the history journal.

    \b
    Example:
      rdap-negotiator history status --database sqlite:///history.db
    """


@history.command("import")
@click.argument("paths", metavar="FILE...", nargs=-1, required=True)
@click.option(
    "--date",
    metavar="DATE",
    help="When the dump was made. The default is the date in the file's name.",
)
@click.option(
    "--complete",
    type=click.Choice(LOOKUP_KINDS, case_sensitive=False),
    multiple=True,
    help="The dump contains every object of this class, so close the records of all others.",
)
@_close_many_option
@_dry_run_option
@options.backend
@_database_option
@options.config
def import_(
    paths: tuple[str, ...],
    date: str | None,
    complete: tuple[str, ...],
    close_many: bool,
    dry_run: bool,
    backend: str | None,
    database: str | None,
    config: str | None,
) -> None:
    """Import dated dumps into the journal, in any order.

    A dump is JSON or JSON Lines, in a file, a folder or an archive. It can contain RDAP
    objects, search results, history responses or the output of `export`.

    A dump must contain only public data, because history is served as it was imported.
    Links to the backend are rewritten to the public URL.

    \b
    Example:
      rdap-negotiator history import --config negotiator.toml domains-2026-01-01.jsonl
    """
    settings = options.resolve_settings(config, backend=backend, history__database=database)
    with (
        _reduce_garbage_collection(),
        _start_command(settings, "create", dry_run=dry_run) as command,
    ):
        from rdap_negotiator.cli.history_ingest import run_import

        run_import(
            command, paths, date=date, complete_kinds=complete, allow_mass_closure=close_many
        )


@history.command()
@click.argument("path", metavar="[FILE]", required=False)
@click.option(
    "--known",
    is_flag=True,
    help="Fetch the objects that the journal already has, the least recently seen first.",
)
@click.option(
    "--rate",
    type=click.FloatRange(0, min_open=True),
    help="The most fetches per second. The default is 2, or no limit with --concurrency.",
)
@click.option(
    "--concurrency",
    type=click.IntRange(1, 256),
    help="How many fetches run at the same time. The default is 1.",
)
@_close_many_option
@_dry_run_option
@options.backend
@_database_option
@options.config
def crawl(
    path: str | None,
    known: bool,
    rate: float | None,
    concurrency: int | None,
    close_many: bool,
    dry_run: bool,
    backend: str | None,
    database: str | None,
    config: str | None,
) -> None:
    """Fetch objects from the backend and record them.

    FILE is a zone file, or a list with one object on each line: mill.example,
    entity/MILL-1, or the URL of a lookup. Without FILE or --known, the list is read from
    standard input. To resume an interrupted crawl, run the same command again.

    \b
    Example:
      rdap-negotiator history crawl --config negotiator.toml --rate 5 objects.txt
      rdap-negotiator history crawl --config negotiator.toml --concurrency 16 --known
    """
    if known and path is not None:
        raise click.UsageError("pass either FILE or --known, not both")
    if rate is None and concurrency is None:
        rate = _DEFAULT_FETCHES_PER_SECOND
    settings = options.resolve_settings(config, backend=backend, history__database=database)
    with _start_command(settings, "update" if known else "create", dry_run=dry_run) as command:
        from rdap_negotiator.cli.history_ingest import run_crawl

        run_crawl(
            command,
            None if known else path or "-",
            rate=rate,
            concurrency=concurrency or 1,
            allow_mass_closure=close_many,
        )


@history.command()
@_database_option
@options.config
def migrate(database: str | None, config: str | None) -> None:
    """Create the journal, or migrate it to this release's format.

    The service does this itself if its database role may create and alter tables. Otherwise,
    run this command as an administrator, before the first start and after each upgrade. The
    service then needs only the privileges to read and write rows.

    \b
    Example:
      rdap-negotiator history migrate --database postgresql://admin@db.example/rdap
    """
    settings = options.resolve_settings(config, history__database=database)
    with _start_command(settings, "create") as command:
        from rdap_negotiator.cli.history_maintenance import run_migrate

        run_migrate(command)


@history.command()
@_database_option
@options.config
def status(database: str | None, config: str | None) -> None:
    """Show the journal's format, size and number of objects.

    \b
    Example:
      rdap-negotiator history status --config negotiator.toml
    """
    settings = options.resolve_settings(config, history__database=database)
    with _start_command(settings, "inspect") as command:
        from rdap_negotiator.cli.history_maintenance import run_status

        run_status(command)


@history.command()
@_database_option
@options.config
def export(database: str | None, config: str | None) -> None:
    """Write every record and erasure to standard output.

    The output is JSON Lines that `import` can read. Use it as a backup, or to move the
    journal to another database.

    \b
    Example:
      rdap-negotiator history export --config negotiator.toml > journal.jsonl
    """
    settings = options.resolve_settings(config, history__database=database)
    with _start_command(settings, "inspect") as command:
        from rdap_negotiator.cli.history_maintenance import run_export

        run_export(command)


@history.command()
@click.option(
    "--before",
    metavar="DATE",
    help="Erase records that had ended by this date. The default is history.retention_days ago.",
)
@_dry_run_option
@_database_option
@options.config
def prune(before: str | None, dry_run: bool, database: str | None, config: str | None) -> None:
    """Erase the records that had ended by a date. Current records are kept.

    \b
    Example:
      rdap-negotiator history prune --config negotiator.toml --before 2020-01-01
    """
    settings = options.resolve_settings(config, history__database=database)
    with _start_command(settings, "update", dry_run=dry_run) as command:
        from rdap_negotiator.cli.history_maintenance import run_prune

        run_prune(command, before)


@history.command()
@click.argument("objects", metavar="[OBJECT]...", nargs=-1)
@click.option(
    "--email",
    "emails",
    metavar="ADDRESS",
    multiple=True,
    help="Erase every contact that has this email address, whether or not it has a handle.",
)
@_dry_run_option
@_database_option
@options.config
def forget(
    objects: tuple[str, ...],
    emails: tuple[str, ...],
    dry_run: bool,
    database: str | None,
    config: str | None,
) -> None:
    """Erase objects or people from the journal permanently.

    Importing an older dump does not bring them back. An entity is also erased from the
    records of every other object. Name a network or an AS block by its exact range:
    ip/192.0.2.0/24, ip/192.0.2.10-192.0.2.20 or autnum/64496-64511.

    \b
    Example:
      rdap-negotiator history forget --config negotiator.toml entity/MILL-1
      rdap-negotiator history forget --config negotiator.toml --email owner@mill.example
    """
    if not objects and not emails:
        raise click.UsageError("name an OBJECT, or pass --email ADDRESS")
    settings = options.resolve_settings(config, history__database=database)
    with _start_command(settings, "update", dry_run=dry_run) as command:
        from rdap_negotiator.cli.history_maintenance import run_forget

        run_forget(command, objects, emails)


@contextmanager
def _start_command(
    settings: Settings, open_mode: "OpenMode", *, dry_run: bool = False
) -> Iterator["HistoryCommand"]:
    """Open the journal for a command, and exit with status 1 if the command reports an error."""
    url = settings.history.database
    if url is None:
        raise ConfigError("history.database: is needed; pass --database URL or --config FILE")
    require_database_extra(url)
    from rdap_negotiator.cli.history_maintenance import HistoryCommand
    from rdap_negotiator.history.database import DatabaseUnavailableError

    try:
        with _open_journal(url, settings, open_mode, dry_run=dry_run) as journal:
            command = HistoryCommand(settings, journal, is_dry_run=dry_run)
            yield command
    except DatabaseUnavailableError as error:
        raise ConfigError(f"history.database: {error}") from None
    except sqlite3.Error as error:  # From a set of names on disk, and not from the journal.
        raise ConfigError(f"a temporary file failed: {error}; check TMPDIR") from None
    if command.error_count:
        raise SystemExit(1)


@contextmanager
def _open_journal(
    url: str, settings: Settings, open_mode: "OpenMode", *, dry_run: bool
) -> Iterator["Journal"]:
    """Open the journal. One that has to be created is created at the first write, not here."""
    from rdap_negotiator.history.database import JournalNotFoundError
    from rdap_negotiator.history.journal import Journal
    from rdap_negotiator.history.snapshots import ContentComparator

    comparator = ContentComparator(settings)
    with ExitStack() as stack:
        journal = Journal(
            url, _DATABASE_TIMEOUT_SECONDS, comparator, "inspect" if dry_run else open_mode
        )
        stack.enter_context(closing(journal.database))
        stack.enter_context(_report_location(journal.database))
        try:
            if dry_run or open_mode != "create":
                journal.database.get_format()  # Fails now if there is no journal.
        except JournalNotFoundError:
            if open_mode != "create":
                raise
            message = f"Would create a new journal in {journal.database.location}"
            click.echo(escape_unprintable(message), err=True)
            # The dry run of a command that would create the journal gets a temporary one.
            folder = stack.enter_context(tempfile.TemporaryDirectory())
            temporary_url = f"sqlite:///{folder}/history.db"
            journal = Journal(temporary_url, _DATABASE_TIMEOUT_SECONDS, comparator)
            stack.enter_context(closing(journal.database))
        yield journal


@contextmanager
def _report_location(database: "Database") -> Iterator[None]:
    """Name a SQLite journal's file, and report afterwards if the command created a journal.

    A relative path depends on the working directory, so it may not be the service's journal.
    """
    if database.sqlite_path is not None and os.path.exists(database.sqlite_path):
        click.echo(escape_unprintable(f"Using the journal in {database.sqlite_path}"), err=True)
    creation_notice = escape_unprintable(f"Created a new journal in {database.location}")
    try:
        yield
    except ConfigError as error:
        if database.was_created:
            raise ConfigError(f"{str(error).rstrip('.')}. {creation_notice}") from None
        raise
    if database.was_created:
        click.echo(creation_notice, err=True)


@contextmanager
def _reduce_garbage_collection() -> Iterator[None]:
    """Collect garbage rarely, and not at exit: walking parsed JSON and modules frees nothing."""
    previous_threshold = gc.get_threshold()
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    try:
        yield
    finally:
        gc.set_threshold(*previous_threshold)
