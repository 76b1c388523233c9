"""Decodes a backend's body into JSON that can be rewritten.

The steps are: remove the content coding, convert to UTF-8, rewrite the backend's URLs, and parse.
A defect is tolerated only if the meaning is still certain. An encoding is never guessed.
"""

from msgspec import Struct

from rdap_negotiator.http.representation import (
    UnknownCodingError,
    decompress,
    parse_content_codings,
)
from rdap_negotiator.http.response import Decompressed, HTTPError, Response, bad_gateway
from rdap_negotiator.http.url_rewriter import URLRewriter
from rdap_negotiator.json import exact
from rdap_negotiator.json.lenient import (
    NotUnicodeError,
    detect_wide_encoding,
    escape_control_characters,
    has_lone_surrogate,
    is_truncated_json,
    transcode_to_utf8,
    unescape_letters,
)
from rdap_negotiator.json.search import contains
from rdap_negotiator.negotiation.plan import Plan
from rdap_negotiator.rewriting.body import JSONBody, NotAnObjectError
from rdap_negotiator.rewriting.passes import parse_json_body
from rdap_negotiator.settings import Settings

# Each key is a value of a metric label. `check` prints the description.
TOLERATED_DEFECTS = {
    "label": "an RDAP response has a Content-Type that is not JSON, or has none",
    "control_characters": "a string contains an unescaped line break or other control character",
    "surrogate": "a string contains an unpaired surrogate",
    "deflate": "a body with Content-Encoding: deflate has no zlib header",
    "transfer_encoding": "Transfer-Encoding: chunked is sent twice, for a body chunked once",
    "charset": "a body is not UTF-8 and declares no charset, so backend_charset is used",
}

# Measuring a compressed body means decompressing it, so both its sizes are limited.
_MAX_MEASURED_COMPRESSED_BYTES = 128 * 1024
_MAX_MEASURED_DECODED_BYTES = 1024 * 1024
# The memory budget does not count a decompressed body that waits for its rewrite.
_MAX_KEPT_DECODED_BYTES = 64 * 1024


class DecodedBody(Struct, frozen=True, kw_only=True):
    """A body, decoded as far as possible. The fields of the steps that failed are None."""

    text: bytes | None  # With public URLs. None if the content coding is unknown.
    has_rewritten_urls: bool = False
    backend_json: bytes | None = None  # Valid JSON in UTF-8, with the backend's own URLs.
    json_object: JSONBody | None = None  # Set only if the JSON is an object.
    tolerated_defects: tuple[str, ...] = ()
    error: str = ""  # Why the body is not valid JSON, and which setting would help.


def decode_body(
    response: Response, plan: Plan, url_rewriter: URLRewriter, settings: Settings
) -> DecodedBody:
    """Decode and parse a buffered body.

    A body that is not JSON raises nothing, and has `error` set. Raises HTTPError if the body is
    truncated, corrupt or too large, and TooDeepError if its JSON is nested too deeply.
    """
    try:
        content, coding_defects = _remove_content_coding(response, settings)
    except UnknownCodingError as error:
        return DecodedBody(text=None, error=str(error))

    try:
        json_text, charset_defects = _convert_to_utf8(content, response, settings)
    except NotUnicodeError as error:
        if response.media_type.has_charset:
            reason = f"{error}, which its Content-Type declares"
        else:
            reason = (
                f"{error}, and declares no charset; set backend_charset to the backend's encoding"
            )
        return _decode_non_json(response, content, url_rewriter, reason)

    defects = coding_defects + charset_defects
    try:
        return _parse_json(json_text, plan, url_rewriter, defects)
    except ValueError as error:
        reason = f"it is not JSON ({error})"

    # Try again with the raw control characters in strings escaped, if there are any.
    escaped = escape_control_characters(json_text)
    if len(escaped) > len(json_text):
        try:
            return _parse_json(escaped, plan, url_rewriter, (*defects, "control_characters"))
        except ValueError as error:
            reason = f"it is not JSON ({error})"
    return _decode_non_json(response, content, url_rewriter, reason)


def decode_json_text(response: Response, settings: Settings) -> bytes:
    """Return a body as UTF-8, with the backend's own URLs, for a caller that parses it itself.

    Raises ValueError if the coding or the charset cannot be decoded, and HTTPError as
    `decode_body` does.
    """
    content, _ = _remove_content_coding(response, settings)
    json_text, _ = _convert_to_utf8(content, response, settings)
    return (
        json_text
        if exact.split_object(json_text) is not None
        else escape_control_characters(json_text)
    )


def estimate_decoded_size(response: Response, worst_case: int) -> int:
    """Return a body's size without its content coding, or `worst_case` if that is slow to find.

    A small body stays decompressed in the response, for `decode_body`.
    """
    body = response.body
    if "Content-Encoding" not in response.headers:
        return len(body)
    if len(body) > _MAX_MEASURED_COMPRESSED_BYTES:
        return worst_case
    try:
        decompressed = _decompress_once(response, _MAX_MEASURED_DECODED_BYTES)
    except UnknownCodingError:
        return len(body)
    except HTTPError as error:
        return worst_case if error.cause == "too_large" else len(body)
    if len(decompressed.body) <= _MAX_KEPT_DECODED_BYTES:
        response.decompressed = decompressed
    return len(decompressed.body)


def _remove_content_coding(response: Response, settings: Settings) -> tuple[bytes, tuple[str, ...]]:
    """Return the decompressed body, and the defects that were tolerated."""
    if "Content-Encoding" not in response.headers:
        return response.body, ()
    content, was_raw_deflate = _decompress_once(response, settings.max_body_bytes)
    return content, ("deflate",) if was_raw_deflate else ()


def _decompress_once(response: Response, max_bytes: int) -> Decompressed:
    """Take the result that `estimate_decoded_size` left in the response, or else decompress."""
    decompressed, response.decompressed = response.decompressed, None
    if decompressed is not None and len(decompressed.body) <= max_bytes:
        return decompressed
    return decompress(response.body, parse_content_codings(response), max_bytes)


def _convert_to_utf8(
    content: bytes, response: Response, settings: Settings
) -> tuple[bytes, tuple[str, ...]]:
    """Return the content in UTF-8, and the defects that were tolerated."""
    media_type = response.media_type
    try:
        return transcode_to_utf8(content, media_type.charset), ()
    except NotUnicodeError:
        if media_type.has_charset or settings.backend_charset is None:
            raise
    return transcode_to_utf8(content, settings.backend_charset), ("charset",)


def _parse_json(
    json_text: bytes, plan: Plan, url_rewriter: URLRewriter, defects: tuple[str, ...]
) -> DecodedBody:
    """Rewrite the URLs in UTF-8 JSON and parse it. Raises ValueError if it is not valid."""
    unescaped = json_text
    if contains(json_text, b"\\u"):
        # URLs and member names are found by searching the bytes, so letters must not be escaped.
        unescaped = unescape_letters(json_text)
        if has_lone_surrogate(unescaped):
            defects += ("surrogate",)
    public_text = url_rewriter.rewrite_json(unescaped)
    try:
        parsed = parse_json_body(public_text, plan)
    except NotAnObjectError:
        parsed = None
    return DecodedBody(
        text=public_text,
        has_rewritten_urls=public_text is not unescaped and public_text != unescaped,
        backend_json=json_text,
        json_object=parsed,
        tolerated_defects=defects,
    )


def _decode_non_json(
    response: Response, content: bytes, url_rewriter: URLRewriter, reason: str
) -> DecodedBody:
    """Rewrite the URLs in a body that cannot be parsed, and keep its encoding."""
    media_type = response.media_type
    may_be_truncated = (
        response.is_close_delimited and response.status_code == 200 and media_type.is_json
    )
    if may_be_truncated and is_truncated_json(content, media_type.charset):
        raise bad_gateway("cut_short", "the connection closed in the middle of the JSON")

    # The URL rewriter needs an ASCII-compatible encoding, which UTF-16 and UTF-32 are not.
    encoding = detect_wide_encoding(content)
    searchable = unescape_letters(
        content.decode(encoding, "replace").encode() if encoding else content
    )
    public_text = url_rewriter.rewrite_json(searchable)
    if public_text == searchable:
        return DecodedBody(text=content, error=reason)
    if encoding:
        public_text = public_text.decode().encode(encoding)
    return DecodedBody(text=public_text, has_rewritten_urls=True, error=reason)
