"""Replaces a response's body and decodes its content codings (RFC 9110, 8 and 8.4)."""

import base64
import gzip
import hashlib
import re
import zlib
from functools import lru_cache

from werkzeug.http import parse_accept_header
from xxhash import xxh3_128_hexdigest

from rdap_negotiator.http.caching import add_vary, has_no_transform
from rdap_negotiator.http.response import (
    Decompressed,
    Response,
    bad_gateway,
    parse_token_list,
    response_too_large,
)

# For a smaller body, the packets that compression saves are not worth the CPU time.
MIN_COMPRESSED_BYTES = 8192

_DIGEST_HEADERS = ("Content-Digest", "Repr-Digest")
# Headers that are no longer true once the body is replaced. Last-Modified is one, because the same
# data gives a different body after the stage or the configuration changes. Only an ETag shows that.
_BODY_DEPENDENT_HEADERS = frozenset(
    {
        *_DIGEST_HEADERS,
        "Accept-Ranges",
        "Content-Encoding",
        "Content-MD5",
        "Digest",
        "ETag",
        "Last-Modified",
        "Signature",
        "Signature-Input",
    }
)

_MAX_ACCEPT_ENCODING_LENGTH = 200
_WBITS_GZIP_OR_ZLIB = zlib.MAX_WBITS | 32
_WBITS_RAW_DEFLATE = -zlib.MAX_WBITS
# zlib copies all the input that follows a gzip member, so it gets its input in small chunks.
_INFLATE_CHUNK_BYTES = 8192
_MAX_PREFIX_OUTPUT_BYTES = 4096
_find_nonzero_byte = re.compile(b"[^\0]").search


class UnknownCodingError(ValueError):
    """The Content-Encoding header names a coding that cannot be decoded here."""


def replace_body(response: Response, body: bytes, content_type: str, *, allow_gzip: bool) -> None:
    """Give a response a new body, and update or remove every header that describes the body.

    An empty `content_type` keeps the current Content-Type.
    """
    headers = response.headers
    digest_headers = []
    if not _BODY_DEPENDENT_HEADERS.isdisjoint(headers):
        digest_headers = [name for name in _DIGEST_HEADERS if name in headers]
        for name in _BODY_DEPENDENT_HEADERS.intersection(headers):
            del headers[name]

    if len(body) >= MIN_COMPRESSED_BYTES and not has_no_transform(headers.get("Cache-Control", "")):
        add_vary(response, "accept-encoding")
        if allow_gzip:
            body = gzip.compress(body, compresslevel=1, mtime=0)
            headers["Content-Encoding"] = "gzip"

    response.body, response.decompressed = body, None
    if content_type:
        headers["Content-Type"] = content_type
    headers["Content-Length"] = str(len(body))
    if response.status_code == 200:
        # A hash of the bytes is correct for every variant, worker and replica.
        headers["ETag"] = f'"{xxh3_128_hexdigest(body)}"'
    for name in digest_headers:
        headers[name] = f"sha-256=:{base64.b64encode(hashlib.sha256(body).digest()).decode()}:"


def clear_body(response: Response) -> None:
    """Make the body empty, and update the headers that describe it."""
    replace_body(response, b"", content_type="", allow_gzip=False)


def accepts_gzip(accept_encoding: str) -> bool:
    """Return whether an Accept-Encoding value allows gzip. An overlong value does not."""
    is_short = len(accept_encoding) <= _MAX_ACCEPT_ENCODING_LENGTH
    return is_short and _accepts_gzip_cached(accept_encoding)


@lru_cache(maxsize=128)
def _accepts_gzip_cached(accept_encoding: str) -> bool:
    return parse_accept_header(accept_encoding).quality("gzip") > 0


def parse_content_codings(response: Response) -> list[str]:
    """Return the codings in Content-Encoding, in the order in which they were applied."""
    codings = parse_token_list(response.headers.get("Content-Encoding", ""))
    return [coding for coding in codings if coding != "identity"]


def decompress(body: bytes, codings: list[str], max_bytes: int) -> Decompressed:
    """Remove the content codings from a complete body.

    Raises UnknownCodingError, or HTTPError if the body is corrupt or expands beyond `max_bytes`.
    """
    was_raw_deflate = False
    for coding in reversed(codings):
        if coding not in ("gzip", "x-gzip", "deflate"):
            raise UnknownCodingError("its Content-Encoding is neither gzip nor deflate")
        wbits = _detect_wbits(body, coding)
        was_raw_deflate |= wbits == _WBITS_RAW_DEFLATE
        body = _inflate(body, wbits, max_bytes)
    return Decompressed(body, was_raw_deflate)


def decompress_prefix(prefix: bytes, codings: list[str]) -> bytes | None:
    """Decode the first few kilobytes of an incomplete body. Return None if that fails."""
    try:
        for coding in reversed(codings):
            decompressor = zlib.decompressobj(_detect_wbits(prefix, coding))
            prefix = decompressor.decompress(prefix, _MAX_PREFIX_OUTPUT_BYTES)
    except zlib.error:
        return None
    return prefix


def _detect_wbits(body: bytes, coding: str) -> int:
    """Return zlib's `wbits` for a body. Servers send gzip, zlib and raw data as "deflate"."""
    if coding != "deflate" or len(body) < 2 or body.startswith(b"\x1f\x8b"):
        return _WBITS_GZIP_OR_ZLIB
    has_zlib_header = body[0] & 0x8F == 8 and int.from_bytes(body[:2]) % 31 == 0  # RFC 1950, 2.2
    return _WBITS_GZIP_OR_ZLIB if has_zlib_header else _WBITS_RAW_DEFLATE


def _inflate(body: bytes, wbits: int, max_bytes: int) -> bytes:
    """Decompress one coding, and stop as soon as the output exceeds `max_bytes`."""
    outputs, bytes_left, position = [], max_bytes, 0
    # A gzip body may have several members, with zero padding after each.
    while member_start := _find_nonzero_byte(body, position):
        # Raw deflate has no header, so its very first byte may be a zero that is not padding.
        if position or wbits != _WBITS_RAW_DEFLATE:
            position = member_start.start()
        decompressor = zlib.decompressobj(wbits)
        while not decompressor.eof:
            chunk = body[position : position + _INFLATE_CHUNK_BYTES]
            if not chunk:
                raise bad_gateway("cut_short", "the compressed body is truncated")
            try:
                output = decompressor.decompress(chunk, bytes_left + 1)
            except zlib.error as error:
                raise bad_gateway("bad_coding", str(error)) from None
            bytes_left -= len(output)
            if bytes_left < 0:
                raise response_too_large(max_bytes)
            if output:
                outputs.append(output)
            position += len(chunk) - len(decompressor.unused_data)
    return b"".join(outputs)
