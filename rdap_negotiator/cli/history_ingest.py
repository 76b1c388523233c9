"""The work of the commands that fill the journal: `history import` and `history crawl`."""

import hashlib
import pickle
import signal
import sqlite3
import threading
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from itertools import islice
from typing import Any

import click
from tqdm import tqdm

from rdap_negotiator.cli import files
from rdap_negotiator.cli.files import InputFile, describe_read_error, measure_disk_size, open_files
from rdap_negotiator.cli.history_maintenance import HistoryCommand
from rdap_negotiator.cli.json_splitter import JSONChunk
from rdap_negotiator.core.public_urls import URLRewriterFactory
from rdap_negotiator.history import erasure, importer, keys, queries
from rdap_negotiator.history.crawl import Checkpoint, Crawler, Throttle
from rdap_negotiator.history.fetcher import choose_lookup_argument
from rdap_negotiator.history.journal import MassClosureError, check_closure_limit
from rdap_negotiator.history.snapshots import Snapshot
from rdap_negotiator.history.source import BackendSource, Lookup
from rdap_negotiator.history.targets import MAX_LINE_LENGTH, Target, parse_targets
from rdap_negotiator.json import exact
from rdap_negotiator.json.formats import escape_unprintable
from rdap_negotiator.proxy.backend import BlockingClient
from rdap_negotiator.settings import ConfigError, Settings

# A larger batch writes each page of an index less often, and keeps other writers waiting longer.
_SNAPSHOTS_PER_BATCH = 2000
_CHARACTERS_PER_BATCH = 8_000_000

# Links are rewritten in a group of JSON chunks at once, because each call has a fixed cost.
_CHUNKS_PER_GROUP = 32
_CHUNK_SEPARATOR = "\n\x1e"  # Valid JSON can contain this only as an escape.

_RANK_OF_GONE_OBJECTS = 1 << 60  # Greater than any timestamp.


class _DiskSet:
    """A set of millions of names, each with a payload, kept on disk for the length of a command.

    Iteration is by rank, and then in the order of insertion. Methods may raise sqlite3.Error.
    """

    def __init__(self) -> None:
        # An empty path gives a temporary file with no name, which no crash leaves behind.
        self._connection = sqlite3.connect("")
        self._connection.execute("CREATE TABLE names (name TEXT UNIQUE, payload BLOB, rank INT)")

    def add(self, name: str, payload: bytes = b"", rank: int = 0) -> None:
        """Add a name, unless the set already has it."""
        row = name, payload, rank
        self._connection.execute("INSERT OR IGNORE INTO names VALUES (?, ?, ?)", row)

    def __contains__(self, name: str) -> bool:
        cursor = self._connection.execute("SELECT 1 FROM names WHERE name = ?", (name,))
        return cursor.fetchone() is not None

    def __len__(self) -> int:
        return int(self._connection.execute("SELECT count(*) FROM names").fetchone()[0])

    def __iter__(self) -> Iterator[tuple[str, bytes]]:
        return self._connection.execute("SELECT name, payload FROM names ORDER BY rank, rowid")

    def close(self) -> None:
        self._connection.close()


def run_import(
    command: HistoryCommand,
    paths: Sequence[str],
    *,
    date: str | None,
    complete_kinds: Sequence[str],
    allow_mass_closure: bool,
) -> None:
    """Import dumps. For each of `complete_kinds`, close the records of objects that they lack."""
    try:
        dump_date = None if date is None else importer.parse_past_timestamp(date)
    except ValueError as error:
        raise ConfigError(f"--date: {error}") from None
    with closing(_ImportJob(command, dump_date, complete_kinds)) as job:
        job.import_paths(paths)
        counts = job.counts
        summary = f"{counts['added']} added, {counts['known']} known, {command.error_count} refused"
        if counts["erased"]:
            summary += f", {counts['erased']} kept out as forgotten"
        if counts["swept"]:
            summary += f", {counts['swept']} states erased as forgotten"
        if complete_kinds:
            summary += f", {job.close_missing(allow_mass_closure=allow_mass_closure)} closed"
    command.print_summary(summary)


class _ImportJob:
    """Reads dumps, and writes their snapshots and erasures to the journal in batches."""

    def __init__(
        self, command: HistoryCommand, dump_date: int | None, complete_kinds: Sequence[str]
    ) -> None:
        # By AddOutcome, and "swept" for stored states that an imported erasure changed.
        self.counts: Counter[str] = Counter()
        self._command = command
        self._journal = command.journal
        self._dump_date = dump_date
        self._link_rewriter = _LinkRewriter(command.settings)
        self._batch: list[tuple[str, Snapshot]] = []  # Each with its location, for messages.
        self._batch_characters = 0
        self._erasures: dict[str, int] = {}
        self._unsaved_erasures: dict[str, int] = {}
        # For each kind that --complete names: up to two of its dates, and all of its keys.
        self._dates_by_complete_kind: dict[str, set[int]] = {kind: set() for kind in complete_kinds}
        self._imported_keys = _DiskSet()

    def close(self) -> None:
        self._imported_keys.close()

    def import_paths(self, paths: Sequence[str]) -> None:
        total = sum(map(measure_disk_size, paths)) or None
        with tqdm(desc="importing", total=total, unit="B", unit_scale=True, disable=None) as bar:
            progress = _ReadProgress(bar)
            for path in paths:
                is_empty = True
                for file in open_files(path):
                    is_empty = False
                    self._import_file(file, progress)
                if is_empty:
                    self._command.report_error(files.format_path(path), "it contains no files")
        self._flush()
        if self._erasures:
            self._sweep(self._command.iter_key_batches("erasing"))
        if self.counts["swept"]:
            self._command.vacuum()

    def _import_file(self, file: InputFile, progress: "_ReadProgress") -> None:
        is_empty = True
        for group in _group_chunks(files.read_json_chunks(file, importer.is_item_array)):
            is_empty = False
            public_texts = self._link_rewriter.make_links_public([chunk.text for chunk in group])
            for chunk, public_text in zip(group, public_texts, strict=True):
                parsed = files.parse_json_chunk(chunk._replace(text=public_text), file.display_name)
                if parsed.error:
                    # Rewriting links shifts the columns, so locate the error in the original.
                    self._command.report_error(
                        files.parse_json_chunk(chunk, file.display_name).location, parsed.error
                    )
                else:
                    self._import_value(parsed, chunk, file.enclosing_names)
            progress.update(file, group)
        # The export of an empty journal is fine, but an empty part of a complete dump is suspect.
        if is_empty and self._dates_by_complete_kind:
            self._command.report_error(file.display_name, "it is empty")
        elif is_empty:
            self._command.report_warning(file.display_name, "it is empty")

    def _import_value(
        self, parsed: files.ParsedJSON, chunk: JSONChunk, file_names: tuple[str, ...]
    ) -> None:
        value = parsed.value
        if chunk.conformance:  # The chunk was cut from a large response, which declared this.
            with suppress(ValueError, exact.TooDeepError):
                conformance = exact.loads(chunk.conformance.encode())
                value = {"rdapConformance": conformance, "records": [value]}
        items = list(importer.iter_items(value))
        chunk_location = (
            f"{parsed.location}: item {chunk.item_number}" if chunk.item_number else parsed.location
        )
        for number, item in enumerate(items, 1):
            location = f"{chunk_location}: item {number}" if len(items) > 1 else chunk_location
            try:
                if digest_and_time := importer.parse_erasure(item):
                    self._add_erasure(*digest_and_time)
                else:
                    snapshots = importer.parse_snapshots(item, self._dump_date, file_names)
                    self._add_snapshots(location, snapshots)
            except ValueError as error:
                self._command.report_error(location, str(error))
            except RecursionError:
                self._command.report_error(location, "it is nested too deeply")

    def _add_erasure(self, digest: str, erased_at: int) -> None:
        if digest not in self._erasures or erased_at > self._erasures[digest]:
            self._erasures[digest] = self._unsaved_erasures[digest] = erased_at

    def _add_snapshots(self, location: str, snapshots: list[Snapshot]) -> None:
        key, timestamp, _, content = snapshots[0]
        if (dates := self._dates_by_complete_kind.get(keys.parse_kind(key))) is not None:
            self._imported_keys.add(key)
            if len(dates) < 2:
                dates.add(timestamp)
        self._batch += [(location, snapshot) for snapshot in snapshots]
        self._batch_characters += len(content or "")
        is_full = len(self._batch) >= _SNAPSHOTS_PER_BATCH
        if is_full or self._batch_characters > _CHARACTERS_PER_BATCH:
            self._flush()

    def _flush(self) -> None:
        """Write the erasures and snapshots that have been read since the last batch."""
        snapshots = [snapshot for _, snapshot in self._batch]
        if self._unsaved_erasures:
            erasure.record_erasures(self._journal.database, self._unsaved_erasures)
            self._unsaved_erasures = {}
        # Sweep these objects first, or their stored states would conflict with the erased ones.
        if self._erasures and not self._command.is_dry_run:
            self._sweep([list({snapshot.key for snapshot in snapshots})])
        outcomes = self._journal.add(snapshots)
        for (location, snapshot), outcome in zip(self._batch, outcomes, strict=True):
            if snapshot.digest is not None:
                self.counts[outcome] += 1
            if outcome == "conflict":
                message = "the journal has a different state of this object at that time"
                self._command.report_error(location, message)
        self._batch, self._batch_characters = [], 0

    def _sweep(self, key_batches: Iterable[list[str]]) -> None:
        """Apply the imported erasures to stored objects, which may come from an older backup."""
        erasures = erasure.ErasureFilter(self._erasures)
        for batch in key_batches:
            self.counts["swept"] += len(erasure.sweep(self._journal.database, batch, erasures))

    def close_missing(self, *, allow_mass_closure: bool) -> int:
        """Close the records of the objects that a complete dump lacks, and return how many."""
        report_error = self._command.report_error
        if self._command.error_count:
            report_error("--complete", "nothing was closed, because something was refused")
            return 0
        closed_count = 0
        for kind in self._dates_by_complete_kind:
            option = f"--complete {kind}"
            try:
                closed_count += self._close_kind(kind, allow_mass_closure=allow_mass_closure)
            except MassClosureError as error:
                report_error(option, f"{error}; if they are really gone, add --close-many")
            except ValueError as error:
                report_error(option, f"nothing was closed: {error}")
        return closed_count

    def _close_kind(self, kind: str, *, allow_mass_closure: bool) -> int:
        dates = self._dates_by_complete_kind[kind]
        if not dates and not (allow_mass_closure and self._dump_date is not None):
            raise ValueError(
                "the dump has none of this class; if that is right, add --date and --close-many"
            )
        if self._dump_date is None and len(dates) > 1:
            raise ValueError("the objects have several dates; import one dump, or pass --date")
        closing_date = min(dates) if self._dump_date is None else self._dump_date

        with closing(_DiskSet()) as missing_keys:
            present_count = 0
            for key in self._iter_keys_present_before(kind, closing_date):
                present_count += 1
                if key not in self._imported_keys:
                    missing_keys.add(key)
            if not allow_mass_closure:
                check_closure_limit(len(missing_keys), present_count)
            gone = (Snapshot(key, closing_date) for key, _ in missing_keys)
            closed_count = 0
            while batch := list(islice(gone, _SNAPSHOTS_PER_BATCH)):
                closed_count += self._journal.add(batch).count("added")
        return closed_count

    def _iter_keys_present_before(self, kind: str, timestamp: int) -> Iterator[str]:
        for batch in self._command.iter_key_batches("comparing"):
            if keys_of_kind := [key for key in batch if keys.parse_kind(key) == kind]:
                yield from queries.find_present_before(self._journal, keys_of_kind, timestamp)


class _LinkRewriter:
    """Makes a dump's links to the backend public, as they are in a recorded lookup."""

    def __init__(self, settings: Settings) -> None:
        self._backend = BackendSource(settings, None, URLRewriterFactory(settings, is_proxy=True))
        help_lookup = Lookup(
            scheme="http",
            host="",
            script_name="",
            prefix=settings.base_path or "",
            kind="help",
            argument="",
        )
        self._lookup = self._backend.anonymize(help_lookup)

    def make_links_public(self, texts: list[str]) -> list[str]:
        """Rewrite JSON texts all at once, or one by one if any is too damaged for that."""
        with suppress(UnicodeError):
            joined = _CHUNK_SEPARATOR.join(texts).encode()
            rewritten = self._backend.make_links_public(joined, self._lookup)
            if rewritten == joined:
                return texts
            rewritten_texts = rewritten.decode().split(_CHUNK_SEPARATOR)
            if len(rewritten_texts) == len(texts):
                return rewritten_texts
        return texts if len(texts) == 1 else [self.make_links_public([text])[0] for text in texts]


class _ReadProgress:
    """Advances a progress bar by the bytes read from disk, which may be compressed."""

    def __init__(self, bar: "tqdm[Any]") -> None:
        self._bar = bar
        self._disk_file: object = None  # The files of an archive share one.
        self._position = 0

    def update(self, file: InputFile, group: list[JSONChunk]) -> None:
        if file.disk_file is None:
            self._bar.update(sum(len(chunk.text) for chunk in group))
            return
        previous_position = self._position if file.disk_file is self._disk_file else 0
        self._disk_file, self._position = file.disk_file, file.disk_file.tell()
        self._bar.update(self._position - previous_position)


def _group_chunks(chunks: Iterator[JSONChunk]) -> Iterator[list[JSONChunk]]:
    """Yield the chunks in groups. A very large chunk ends its group early, to bound memory."""
    group: list[JSONChunk] = []
    for chunk in chunks:
        group.append(chunk)
        is_large = len(chunk.text) * _CHUNKS_PER_GROUP > _CHARACTERS_PER_BATCH
        if len(group) == _CHUNKS_PER_GROUP or is_large:
            yield group
            group = []
    if group:
        yield group


def run_crawl(
    command: HistoryCommand,
    path: str | None,
    *,
    rate: float | None,
    concurrency: int,
    allow_mass_closure: bool,
) -> None:
    """Crawl the list at `path` or, if that is None, the objects that the journal has."""
    settings = command.settings
    throttle = Throttle(rate)
    with closing(BlockingClient(settings)) as client, closing(_DiskSet()) as targets:
        if path is None:
            _add_known_targets(command, targets)
            # No checkpoint is needed, because fetching an object moves it to the end of this order.
            checkpoint = Checkpoint(command.journal.database, None, len(targets))
        else:
            _add_listed_targets(command, path, targets)
            checkpoint = _load_checkpoint(command, targets)
        crawler = Crawler(
            settings,
            BackendSource(settings, client.fetch, URLRewriterFactory(settings, is_proxy=True)),
            command.journal,
            throttle=throttle,
            checkpoint=checkpoint,
            allow_mass_closure=allow_mass_closure,
        )
        failure = None
        try:
            with _stop_on_signals(throttle):
                _crawl_with_progress(command, crawler, targets, checkpoint, concurrency)
        except MassClosureError as error:
            failure = f"{error}; check the backend, and if they are really gone, add --close-many"

    counts = crawler.counts
    command.print_summary(
        f"{counts['objects']} objects, {counts['changed'] + counts['gone']} changes,"
        f" {command.error_count} failed; "
        + ", ".join(f"{counts[name]} {name}" for name in ("found", "changed", "gone", "absent"))
    )
    if failure is None and throttle.stop_reason:
        failure = f"{throttle.stop_reason}. Run the same command again to resume the crawl."
    if failure is not None:
        raise click.ClickException(escape_unprintable(failure))


def _crawl_with_progress(
    command: HistoryCommand,
    crawler: Crawler,
    targets: _DiskSet,
    checkpoint: Checkpoint,
    concurrency: int,
) -> None:
    total, done = len(targets), checkpoint.done.count(1)
    if done:
        click.echo(f"Resuming an unfinished crawl: {done} of {total} objects are done.", err=True)
    with tqdm(desc="crawling", total=total, initial=done, unit=" objects", disable=None) as bar:

        def report_result(target: Target, error: str | None) -> None:
            bar.update()
            if error:
                message = f"{target.text}: {error}" if target.text else error
                command.report_error(target.location, message)

        unpickled = (Target(*pickle.loads(payload)) for _, payload in targets)
        crawler.run(unpickled, concurrency, on_result=report_result)


def _add_listed_targets(command: HistoryCommand, path: str, targets: _DiskSet) -> None:
    """Add the targets in a list under their keys, so that an object is fetched only once."""
    with tqdm(desc="reading", unit=" names", disable=None, leave=False) as bar:
        for file in open_files(path):
            try:
                for target in parse_targets(
                    file.display_name, files.read_lines(file, MAX_LINE_LENGTH)
                ):
                    targets.add(target.build_unique_name(), pickle.dumps(tuple(target)))
                    bar.update()
            except OSError as error:
                command.report_error(file.display_name, describe_read_error(error))
    if not len(targets) and not command.error_count:
        command.report_warning(files.format_path(path), "it lists no objects")


def _add_known_targets(command: HistoryCommand, targets: _DiskSet) -> None:
    """Add the journal's objects, the least recently seen first.

    Objects that are gone come last, so that a run that is cut short spends no time on them.
    """
    for batch in command.iter_key_batches("listing"):
        for known in queries.iter_known_objects(command.journal, batch):
            kind = keys.parse_kind(known.key)
            argument = choose_lookup_argument(known.key, known.source, known.content)
            target = Target(f"{kind}/{argument}", text="", kind=kind, argument=argument)
            rank = known.last_seen + (0 if known.is_present else _RANK_OF_GONE_OBJECTS)
            targets.add(known.key, pickle.dumps(tuple(target)), rank)


def _load_checkpoint(command: HistoryCommand, targets: _DiskSet) -> Checkpoint:
    """Load the checkpoint of this list and backend. A dry run or an empty list stores none."""
    list_digest = None
    if len(targets) and not command.is_dry_run:
        settings = command.settings
        hasher = hashlib.blake2b(f"{settings.backend} {settings.base_path}".encode())
        for name, _ in targets:
            hasher.update(f"\n{name}".encode())
        list_digest = hasher.hexdigest()[:32]
    return Checkpoint(command.journal.database, list_digest, len(targets))


@contextmanager
def _stop_on_signals(throttle: Throttle) -> Iterator[None]:
    """Make an interrupt stop the crawl gracefully: fetches in progress are still recorded."""
    is_main_thread = threading.current_thread() is threading.main_thread()
    previous_handlers = {
        signal_number: signal.signal(signal_number, lambda *_: throttle.stop("interrupted"))
        for signal_number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
        if is_main_thread and signal.getsignal(signal_number) != signal.SIG_IGN
    }
    try:
        yield
    finally:
        for signal_number, handler in previous_handlers.items():
            signal.signal(signal_number, handler)
