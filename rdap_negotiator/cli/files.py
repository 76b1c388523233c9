"""Reads the input files of the commands, however they were packed or encoded.

There are three layers, from the top of this module down:

1. JSON values, which `json_splitter` cuts out of the text.
2. Text, decoded from UTF-8, UTF-16 or UTF-32 with any line endings.
3. Plain files, found in directories, archives and compressed files. Formats are recognized by
   their first bytes, and never by a file name.

Every layer streams, so an input may be larger than memory. An error affects only the file or the
value in which it occurs.
"""

import bz2
import codecs
import errno
import gzip
import io
import json
import lzma
import os
import re
import shutil
import sys
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from itertools import chain
from typing import Any, NamedTuple, TypeVar, cast

from rdap_negotiator.cli.json_splitter import JSONChunk, split_json
from rdap_negotiator.json import exact

STANDARD_INPUT = "-"

_Value = TypeVar("_Value")


class InputFile(NamedTuple):
    """One plain file, which may be inside a directory, an archive or a compressed file."""

    display_name: str  # for messages, such as "dump.zip/a/1.json"
    # Its own name, then the names of what contains it, up to the path on the command line.
    enclosing_names: tuple[str, ...]
    # A binary stream, valid until the next file is opened. It raises OSError for corrupt data.
    stream: Any = None
    error: str | None = None  # why the file cannot be read
    disk_file: Any = None  # the open file that it comes from, whose position shows the progress

    def join(self, relative_path: str) -> "InputFile":
        """Return the file at `relative_path` in this directory or archive, not yet opened."""
        return InputFile(
            display_name=f"{self.display_name.rstrip('/')}/{relative_path}",
            enclosing_names=(*reversed(relative_path.split("/")), *self.enclosing_names),
            disk_file=self.disk_file,
        )


class ParsedJSON(NamedTuple):
    """One JSON value of an input file, or the reason why it could not be parsed."""

    location: str  # "file:line", or "file:line:column" for a syntax error
    value: Any = None
    error: str | None = None


def format_path(path: str) -> str:
    """Return the name of a command-line path as messages show it."""
    return "<stdin>" if path == STANDARD_INPUT else path


def describe_read_error(error: BaseException) -> str:
    if isinstance(error, OSError) and error.strerror:
        return error.strerror
    if isinstance(error, EOFError):
        return "the compressed file ends early"
    return f"the archive or compressed file is damaged: {error}"


# JSON values


def read_json_values(path: str) -> Iterator[ParsedJSON]:
    """Parse each value of the JSON or JSON Lines in a file, a directory or an archive."""
    for file in open_files(path):
        for chunk in read_json_chunks(file):
            yield parse_json_chunk(chunk, file.display_name)


def read_json_chunks(
    file: InputFile, is_item_array: Callable[[str], bool] | None = None
) -> Iterator[JSONChunk]:
    """Split a file into unparsed JSON values. See `split_json` for `is_item_array`.

    A read error ends the file with a last chunk, which has an `error` and the line number 0.
    """
    blocks = filter(None, _read_text_blocks(file))
    try:
        yield from split_json(partial(next, blocks, ""), is_item_array)
    except OSError as error:
        yield JSONChunk("", line=0, error=describe_read_error(error))


def parse_json_chunk(chunk: JSONChunk, file_name: str) -> ParsedJSON:
    """Parse one chunk. A syntax error is located by its line and column in the file."""
    text = chunk.text
    location = f"{file_name}:{chunk.line}" if chunk.line else file_name
    if chunk.error:
        return ParsedJSON(location, error=chunk.error)
    try:
        return ParsedJSON(location, exact.loads(text.encode()))
    except UnicodeEncodeError as error:
        offset, message = error.start, "this is not UTF-8 or UTF-16; save the file as UTF-8"
    except json.JSONDecodeError as error:
        offset, message = min(error.pos, len(text.rstrip())), f"not valid JSON: {error.msg}"
    except exact.TooDeepError:
        offset, message = 0, "the JSON is nested too deeply"
    newline_count = text.count("\n", 0, offset)
    column = offset - text.rfind("\n", 0, offset) if newline_count else chunk.column + offset
    return ParsedJSON(f"{file_name}:{chunk.line + newline_count}:{column}", error=message)


# Text

_TEXT_BLOCK_BYTES = 1 << 16
_BYTE_ORDER_MARK = "\ufeff"
_BINARY_CHARACTER = re.compile("[\x00-\x08\x0e-\x19]")

# A codec error handler that turns undecodable bytes into a lone surrogate. The error then surfaces
# when that line or value is encoded again, and the rest of the file is still read.
_MARK_UNDECODABLE = "rdap_negotiator.mark_undecodable"
codecs.register_error(
    _MARK_UNDECODABLE, lambda error: ("\udcff", cast(UnicodeDecodeError, error).end)
)


def read_all_lines(path: str) -> Iterator[str]:
    """Yield the lines of a file, or of every file in a directory or an archive.

    Raises OSError, whose `filename` names the file that could not be read.
    """
    for file in open_files(path):
        try:
            yield from read_lines(file)
        except OSError as error:
            raise OSError(error.errno, error.strerror, file.display_name) from None


def read_lines(file: InputFile, max_length: int = sys.maxsize) -> Iterator[str]:
    """Yield the lines of a file. One longer than `max_length` may be truncated. Raises OSError."""
    partial_line = io.StringIO()
    for block in _read_text_blocks(file):
        *lines, remainder = block.split("\n")
        if lines:
            lines[0] = partial_line.getvalue() + lines[0]
            partial_line = io.StringIO()
        for line in lines:
            # Concatenated files have a byte order mark at the start of each part.
            yield line.lstrip(_BYTE_ORDER_MARK) + "\n"
        if partial_line.tell() < max_length:
            partial_line.write(remainder)
    if last_line := partial_line.getvalue():
        yield last_line.lstrip(_BYTE_ORDER_MARK)


def _read_text_blocks(file: InputFile) -> Iterator[str]:
    """Detect the file's encoding, and yield its text with normalized newlines. Raises OSError."""
    if file.error:
        raise OSError(errno.EIO, file.error)
    first_bytes = file.stream.peek(4)
    encoding = json.detect_encoding(first_bytes[:4])
    if _looks_binary(first_bytes.decode(encoding, "replace")):
        raise OSError(errno.EIO, "the file is not text, nor a gzip, bzip2, xz, zip or tar file")
    decoder = io.IncrementalNewlineDecoder(
        codecs.getincrementaldecoder(encoding)(_MARK_UNDECODABLE), translate=True
    )
    while data := file.stream.read1(_TEXT_BLOCK_BYTES):
        yield decoder.decode(data)
    yield decoder.decode(b"", final=True)


def _looks_binary(sample: str) -> bool:
    binary_count = len(_BINARY_CHARACTER.findall(sample))
    return binary_count > len(sample) / 20 and not sample.lstrip().startswith("{")


# Directories, archives and compressed files

_MAX_NESTING = 5
_MAGIC_BYTES = 512  # enough to recognize every format, including tar
_STREAM_BUFFER_BYTES = 1 << 16
_SPOOL_BYTES = 1 << 20

_ZIP_MAGIC = rb"PK(\x03\x04|\x05\x06)"
_TAR_MAGIC = rb"(?s).{257}ustar(\x00|  \x00)"
_DECOMPRESSORS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_UNSUPPORTED_FORMATS = {
    rb"\x28\xb5\x2f\xfd": "Zstandard",
    rb"7z\xbc\xaf": "7-Zip",
    rb"Rar!\x1a": "RAR",
    rb"\x04\x22\x4d\x18": "LZ4",
    rb"\x1f\x9d": "compress",
}
_READ_ERRORS = (
    OSError,
    EOFError,
    zlib.error,
    lzma.LZMAError,
    tarfile.TarError,
    zipfile.BadZipFile,
    # zipfile raises these two for some corrupt headers.
    ValueError,
    NotImplementedError,
)
# Hidden files, and the metadata that macOS and Windows leave beside a user's files.
_is_os_metadata = re.compile(r"(?i)(^|/)(\.[^./]|__MACOSX/|(Thumbs\.db|desktop\.ini)$)").search


def open_files(path: str) -> Iterator[InputFile]:
    """Yield each plain file at a path: sorted by name in a directory, and as stored in an archive.

    A file that cannot be read is yielded with an `error`.
    """
    if path == STANDARD_INPUT:
        return _unpack(InputFile(format_path(path), enclosing_names=()), sys.stdin.buffer, depth=0)
    file = InputFile(path, enclosing_names=(os.path.basename(os.path.abspath(path)),))
    return _walk_path(file, path, ancestors=frozenset())


def measure_disk_size(path: str) -> int:
    """Return the bytes in a file or a directory tree, for a progress bar. Returns 0 if unknown."""
    descendants = (
        os.path.join(directory, name) for directory, _, names in os.walk(path) for name in names
    )
    return sum(map(os.path.getsize, filter(os.path.isfile, chain([path], descendants))))


def _walk_path(file: InputFile, path: str, ancestors: frozenset[str]) -> Iterator[InputFile]:
    """Open a file, or recurse into a directory. `ancestors` guards against symlink loops."""
    try:
        if not os.path.isdir(path):
            with open(path, "rb") as stream:
                disk_file = stream if stream.seekable() else None
                opened = InputFile(file.display_name, file.enclosing_names, disk_file=disk_file)
                yield from _unpack(opened, stream, depth=0)
        elif (real_path := os.path.realpath(path)) not in ancestors:
            for name in sorted(os.listdir(path)):
                if not _is_os_metadata(name) and name != "__MACOSX":
                    child_path = os.path.join(path, name)
                    yield from _walk_path(file.join(name), child_path, ancestors | {real_path})
    except OSError as error:
        yield file._replace(error=describe_read_error(error))


def _unpack(file: InputFile, source: Any, depth: int) -> Iterator[InputFile]:
    """Yield the plain files in a stream, removing one layer of packing on each recursion."""
    try:
        can_rewind = depth == 0 and source.seekable() and source.tell() == 0
        reader = _PeekingReader(source)
        stream = io.BufferedReader(reader, _STREAM_BUFFER_BYTES)
        decompress = _match_magic(_DECOMPRESSORS, reader.first_bytes)
        if format_name := _match_magic(_UNSUPPORTED_FORMATS, reader.first_bytes):
            yield file._replace(error=f"the file is packed with {format_name}; unpack it first")
        elif depth > _MAX_NESTING:
            yield file._replace(error="the file has too many nested layers of packing")
        elif re.match(_TAR_MAGIC, reader.first_bytes):
            yield from _unpack_tar(file, stream, depth)
        elif decompress or re.match(_ZIP_MAGIC, reader.first_bytes):
            # Both are read twice, first to verify the checksums.
            with _rewind(source) if can_rewind else _spool(stream) as packed:
                if decompress is None:
                    yield from _unpack_zip(file, packed, depth)
                else:
                    _check_compressed_stream(decompress(packed))
                    packed.seek(0)
                    yield from _unpack(file, decompress(packed), depth + 1)
        else:
            yield file._replace(stream=stream)
    except _READ_ERRORS as error:
        yield file._replace(error=describe_read_error(error))


def _unpack_tar(file: InputFile, stream: Any, depth: int) -> Iterator[InputFile]:
    with tarfile.open(fileobj=stream, mode="r|", tarinfo=_StrictTarInfo) as archive:
        while member := archive.next():
            if member.isfile() and not _is_os_metadata(member.name):
                member_file = file.join(member.name.removeprefix("./"))
                yield from _unpack(member_file, archive.extractfile(member), depth + 1)
            # tarfile would otherwise keep every header in memory.
            archive.members.clear()  # type: ignore[attr-defined]


def _unpack_zip(file: InputFile, stream: Any, depth: int) -> Iterator[InputFile]:
    with zipfile.ZipFile(stream) as archive:
        for member in archive.infolist():
            if member.is_dir() or _is_os_metadata(member.filename):
                continue
            member_file = file.join(member.filename)
            try:
                _check_compressed_stream(archive.open(member))
            except RuntimeError:
                message = "the file has a password or an unsupported compression; unpack it first"
                yield member_file._replace(error=message)
            except _READ_ERRORS as error:
                yield member_file._replace(error=describe_read_error(error))
            else:
                with archive.open(member) as content:
                    yield from _unpack(member_file, content, depth + 1)


def _match_magic(values_by_magic: Mapping[bytes, _Value], first_bytes: bytes) -> _Value | None:
    for magic, value in values_by_magic.items():
        if re.match(magic, first_bytes):
            return value
    return None


def _check_compressed_stream(stream: Any) -> None:
    """Read a compressed stream to its end, so that a bad checksum raises before any data is used.

    A stream that is merely truncated passes, because the data before the cut is good.
    """
    with stream, suppress(EOFError):
        while stream.read(_SPOOL_BYTES):
            pass


@contextmanager
def _rewind(stream: Any) -> Iterator[Any]:
    stream.seek(0)
    yield stream


@contextmanager
def _spool(stream: Any) -> Iterator[Any]:
    """Copy a stream that cannot seek into a temporary file that can."""
    with tempfile.SpooledTemporaryFile(_SPOOL_BYTES) as copy:
        shutil.copyfileobj(stream, copy)
        copy.seek(0)
        yield copy


class _StrictTarInfo(tarfile.TarInfo):
    """Raises on a missing or corrupt header, which tarfile would take for the archive's end."""

    @classmethod
    def fromtarfile(cls, archive: tarfile.TarFile) -> Any:
        try:
            return super().fromtarfile(archive)
        except tarfile.HeaderError as error:
            if type(error).__name__ == "EOFHeaderError":
                raise
            raise tarfile.ReadError(str(error)) from None


class _PeekingReader(io.RawIOBase):
    """Exposes a stream's first bytes in advance, even for a pipe, and reads raise only OSError."""

    def __init__(self, source: Any) -> None:
        # At an error, read() discards the bytes that it has collected, and read1() does not.
        self._read = getattr(source, "read1", source.read)
        self.first_bytes = b""
        with suppress(EOFError):  # It is raised again once these bytes have been consumed.
            while missing := _MAGIC_BYTES - len(self.first_bytes):
                if not (data := self._read(missing)):
                    break
                self.first_bytes += data
        self._unread = self.first_bytes

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            data = self._unread[: len(buffer)] or self._read(len(buffer))
        except _READ_ERRORS as error:
            raise OSError(errno.EIO, describe_read_error(error)) from None
        self._unread = self._unread[len(data) :]
        buffer[: len(data)] = data
        return len(data)
