"""The work of `history migrate`, `status`, `export`, `prune` and `forget`, and shared parts."""

import sys
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import click
from tqdm import tqdm

from rdap_negotiator.history import erasure, importer, keys, schema
from rdap_negotiator.history.journal import Journal
from rdap_negotiator.history.queries import read_status
from rdap_negotiator.history.snapshots import to_milliseconds
from rdap_negotiator.history.targets import parse_object_name
from rdap_negotiator.json import exact
from rdap_negotiator.json.formats import escape_unprintable, format_rfc3339
from rdap_negotiator.rdap.routes import CLASS_NAME_BY_KIND
from rdap_negotiator.settings import ConfigError, Settings


class HistoryCommand:
    """One run of a `history` command: its settings, its journal and its output."""

    def __init__(self, settings: Settings, journal: Journal, *, is_dry_run: bool) -> None:
        self.settings = settings
        self.journal = journal
        self.is_dry_run = is_dry_run
        self.error_count = 0

    def report_error(self, location: str, message: str) -> None:
        """Print an error. The command goes on, and exits with status 1 at the end."""
        self.error_count += 1
        self.report_warning(location, message)

    def report_warning(self, location: str, message: str) -> None:
        tqdm.write(escape_unprintable(f"{location}: {message}"), sys.stderr)

    def print_summary(self, summary: str) -> None:
        suffix = " (dry run: nothing was changed)" if self.is_dry_run else ""
        click.echo(escape_unprintable(summary) + suffix)

    def iter_key_batches(self, activity: str) -> Iterator[list[str]]:
        """Yield all of the journal's keys in batches, under a progress bar labeled `activity`."""
        total = self.journal.count_objects()
        with tqdm(desc=activity, total=total, unit=" objects", disable=None, leave=False) as bar:
            for batch in self.journal.iter_key_batches():
                yield batch
                bar.update(len(batch))

    def vacuum(self) -> None:
        """Clear erased rows from the database's files, or tell the operator how to."""
        if not self.is_dry_run and (advice := self.journal.database.vacuum()):
            click.echo(escape_unprintable(advice), err=True)


def run_migrate(command: HistoryCommand) -> None:
    """Create or migrate the journal, and print the privileges that the service's role needs."""
    database = command.journal.database
    newest_format = database.get_format()
    if database.migrated_from is None:
        command.print_summary(f"The journal has format {newest_format}, which is the newest.")
    else:
        command.print_summary(
            f"Migrated the journal from format {database.migrated_from} to {newest_format}."
        )
    if database.sqlite_path is None:
        from rdap_negotiator.history.postgresql import format_grant

        click.echo("If the service connects as another role, put its name in this SQL and run it:")
        click.echo(format_grant(sorted(schema.metadata.tables), "service_role"))


def run_status(command: HistoryCommand) -> None:
    status = read_status(command.journal)
    rows: dict[str, object] = {
        "format": status.format,
        "objects": sum(count.total for count in status.objects_by_kind.values()),
    }
    for kind, (total, present) in status.objects_by_kind.items():
        class_name = CLASS_NAME_BY_KIND[kind]
        rows[f"  {class_name}"] = f"{total} ({total - present} gone)" if total else 0
    rows |= {
        "records": status.record_count,
        "erasures": status.erasure_count,
        "size": tqdm.format_sizeof(status.size_in_bytes, "B"),
        "oldest snapshot": _format_time(status.oldest_snapshot),
        "newest snapshot": _format_time(status.newest_snapshot),
    }
    for name, value in rows.items():
        click.echo(f"{name + ':':<17}{value}")


def _format_time(timestamp: int | None) -> str:
    return "none" if timestamp is None else format_rfc3339(timestamp / 1000)


def run_export(command: HistoryCommand) -> None:
    """Write the erasures and then the records to standard output, as JSON Lines."""
    output = sys.stdout.buffer
    for digest, erased_at in sorted(command.journal.read_erasures().erased_at.items()):
        output.write(exact.dumps(importer.format_erasure(digest, erased_at)) + b"\n")
    for batch in command.iter_key_batches("exporting"):
        for record in command.journal.read_all_records(batch):
            output.write(exact.dumps(record.to_json()) + b"\n")
    output.flush()


def run_prune(command: HistoryCommand, before: str | None) -> None:
    retention_days = command.settings.history.retention_days
    if before is not None:
        try:
            cutoff = importer.parse_timestamp(before)
        except ValueError as error:
            raise ConfigError(f"--before: {error}") from None
    elif retention_days is not None:
        cutoff = erasure.compute_retention_cutoff(to_milliseconds(time.time()), retention_days)
    else:
        raise ConfigError("pass --before DATE, or set history.retention_days")
    erased_count = sum(
        erasure.prune(command.journal.database, batch, cutoff)
        for batch in command.iter_key_batches("pruning")
    )
    command.print_summary(f"{erased_count} records erased")
    if erased_count:
        command.vacuum()


def run_forget(command: HistoryCommand, objects: Sequence[str], emails: Sequence[str]) -> None:
    """Erase objects and email addresses from the journal, and report on each."""
    subject_by_name = _parse_subjects(command, objects, emails)
    if not subject_by_name:
        return
    subjects = list(subject_by_name.values())
    totals = _erase_subjects(command, subjects)

    for name, subject in subject_by_name.items():
        digest = erasure.hash_subject(subject)
        embedded_count = totals.embedded_states[digest]
        if totals.own_states[digest] or embedded_count:
            command.print_summary(
                f"{name}: erased, including from {embedded_count} states of other objects"
            )
        else:
            outcome = "would be recorded" if command.is_dry_run else "is recorded"
            command.report_error(
                name,
                f"the journal contains nothing that matches; the erasure {outcome}, so that no"
                " older dump can add it",
            )
    named_subjects = set(subjects)
    other_entities = [
        f"entity/{handle}"
        for handle in sorted(totals.handles)
        if keys.try_build_key("entity", handle.strip()) not in named_subjects
    ]
    if emails and other_entities:
        advice = "To erase these contacts' states without that address, also forget:"
        click.echo(escape_unprintable(f"{advice} {' '.join(other_entities)}"))
    command.vacuum()


def _parse_subjects(
    command: HistoryCommand, objects: Sequence[str], emails: Sequence[str]
) -> dict[str, str]:
    """Map each valid argument to its subject of erasure, and report the others."""
    subject_by_name = {}
    for name in objects:
        try:
            subject_by_name[name] = parse_object_name(name)
        except ValueError as error:
            command.report_error(name, f"{error} Name an object as in a lookup: entity/HANDLE.")
    for email in emails:
        try:
            subject_by_name[email] = erasure.build_email_subject(email)
        except ValueError as error:
            command.report_error(email, str(error))
    return subject_by_name


@dataclass
class _ErasureTotals:
    """What `forget` erased. The counters are by the digest of the subject."""

    own_states: Counter[str] = field(default_factory=Counter)  # Erased whole.
    embedded_states: Counter[str] = field(default_factory=Counter)  # Of other objects.
    handles: set[str] = field(default_factory=set)


def _erase_subjects(command: HistoryCommand, subjects: list[str]) -> _ErasureTotals:
    database, now = command.journal.database, to_milliseconds(time.time())
    digests = list(map(erasure.hash_subject, subjects))
    # Record the erasures first, so that a concurrent import cannot put back what has been swept.
    erasure.record_erasures(database, dict.fromkeys(digests, now))

    erasures_at_any_date = erasure.ErasureFilter(dict.fromkeys(digests, sys.maxsize))
    may_be_embedded = any(keys.parse_kind(subject) in ("entity", "email") for subject in subjects)
    totals = _ErasureTotals()
    later_dates: dict[str, int] = {}
    for batch in command.iter_key_batches("erasing") if may_be_embedded else [subjects]:
        for last_seen, result in erasure.sweep(database, batch, erasures_at_any_date):
            is_embedded = result.remainder and result.remainder.digest
            counter = totals.embedded_states if is_embedded else totals.own_states
            counter.update(result.subject_digests)
            totals.handles |= result.handles
            for digest in result.subject_digests:
                if later_dates.get(digest, now) < last_seen <= now + importer.MAX_CLOCK_SKEW_MS:
                    later_dates[digest] = last_seen
    if later_dates:  # A dump may be dated slightly ahead of this clock, and must stay out too.
        erasure.record_erasures(database, later_dates)
    return totals
