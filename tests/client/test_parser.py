"""A backend's response is parsed the same way however the network splits it."""

import gzip
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rdap_negotiator.client.parser import MAX_HEAD_BYTES, ResponseParser
from rdap_negotiator.http.representation import decompress
from rdap_negotiator.http.response import HTTPError

OK = b"HTTP/1.1 200 OK\r\n"
CHUNKED = b"Transfer-Encoding: chunked\r\n\r\n"
LENGTH_2 = b"Content-Length: 2\r\n"

# A raw response, its body or the cause of its error, and whether the connection is reusable.
CASES = [
    (OK + LENGTH_2 + b"\r\nab", b"ab", True),
    (b"\r\n" + OK + LENGTH_2 + b"A: \r\nB:  b \r\n\r\nab", b"ab", True),
    (b"HTTP/1.1 200\nContent-Length: 2\n\nab", b"ab", True),
    (b"HTTP/1.0 200 OK\r\n" + LENGTH_2 + b"\r\nab", b"ab", False),
    (OK + b"Connection: close\r\n" + LENGTH_2 + b"\r\nab", b"ab", False),
    (OK + b"\r\nab\r\n\r\n", b"ab\r\n\r\n", False),
    (OK + CHUNKED + b"1;x=y\r\na\r\n1 \r\nb\r\n0\r\nLate: 1\r\n\r\n", b"ab", True),
    (b"HTTP/1.1 100 Continue\r\n\r\n" * 2 + OK + LENGTH_2 + b"\r\nab", b"ab", True),
    (b"HTTP/1.1 304 Same\r\n" + LENGTH_2 + b"\r\n", b"", False),
    (b"HTTP/1.1 204 None\r\n\r\n", b"", False),
    (OK + b"Transfer-Encoding: chunked\r\n" + CHUNKED + b"2\r\nab\r\n0\r\n\r\n", b"ab", False),
    (OK + b"Transfer-Encoding: Chunked , chunked\r\n\r\n2\r\nab\r\n0\r\n\r\n", b"ab", False),
    (b"HTTP/1.1 204 None\r\n" + LENGTH_2 + b"\r\n", b"", False),
    (OK + LENGTH_2 + b"\r\nabc", b"ab", False),
    (OK + LENGTH_2 + b"\r\nab" + OK + LENGTH_2 + b"\r\ncd", b"ab", False),
    (OK + LENGTH_2 + CHUNKED + b"2\r\nab\r\n0\r\n\r\n", b"ab", False),
    (OK + LENGTH_2 + LENGTH_2 + b"No field\r\nA : b\r\n c\x01\r\n\r\nab", b"ab", False),
    (OK + LENGTH_2 + b"Content-Length: 3\r\n\r\nabc", "bad_answer", False),
    (OK + b"Content-Length: -2\r\n\r\nab", "bad_answer", False),
    (OK + CHUNKED + b"x\r\n", "bad_answer", False),
    (OK + b"Transfer-Encoding: gzip, chunked\r\n\r\n0\r\n\r\n", "bad_answer", False),
    (b"HTTP/1.1 101 Go\r\nConnection: upgrade\r\nUpgrade: x\r\n\r\n", "bad_answer", False),
    (b"HTTP/1.1 999 What\r\n\r\n", "bad_answer", False),
    (b"SSH-2.0\r\n", "bad_answer", False),
    (OK + LENGTH_2 + b"\r\na", "cut_short", False),
    (OK + LENGTH_2, "cut_short", False),
]


def parse(pieces, method="GET", parser=None):
    """Return the body or the error's cause, whether the connection is reusable, and the headers."""
    parser = parser or ResponseParser()
    parser.start_response(method)
    try:
        for piece in filter(None, pieces):
            parser.feed(piece)
        if not parser.is_complete:
            parser.feed_eof()
    except HTTPError as error:
        return error.cause, False, None
    return b"".join(parser.chunks), parser.is_reusable, parser.response.list_headers()


@pytest.mark.parametrize(("raw", "result", "is_reusable"), CASES, ids=range(len(CASES)))
def test_only_a_response_read_exactly_to_its_end_leaves_its_connection_reusable(
    raw, result, is_reusable
):
    assert parse([raw])[:2] == (result, is_reusable)
    assert parse([raw[index : index + 1] for index in range(len(raw))]) == parse([raw])


@given(st.sampled_from(CASES), st.sampled_from(["GET", "HEAD"]), st.data())
def test_a_response_split_at_any_bytes_is_parsed_the_same(case, method, data):
    raw = bytearray(case[0])
    for _ in range(data.draw(st.integers(0, 2))):
        raw[data.draw(st.integers(0, len(raw) - 1))] = data.draw(st.sampled_from(b"\r\n :0a\0"))
    cuts = [0, *sorted(data.draw(st.lists(st.integers(0, len(raw)), max_size=6))), len(raw)]
    pieces = [bytes(raw[start:end]) for start, end in pairwise(cuts)]
    assert parse(pieces, method) == parse([bytes(raw)], method)


def test_one_parser_takes_one_response_after_another():
    parser = ResponseParser()
    assert parse([OK + LENGTH_2 + b"\r\n"], "HEAD", parser)[:2] == (b"", False)
    for raw, body, is_reusable in CASES:
        if is_reusable:
            assert parse([raw], "GET", parser)[:2] == (body, True)


@pytest.mark.parametrize(
    "start",
    [OK + b"A: ", b"", OK + CHUNKED + b"0\r\nA: "],
    ids=["header", "interim responses", "trailer"],
)
def test_everything_but_the_body_has_a_size_limit(start):
    filler = b"a" * 1000 if start else b"HTTP/1.1 100 Continue\r\n\r\n" * 40
    assert parse([start, *[filler] * (MAX_HEAD_BYTES // 900)])[0] == "bad_answer"


@given(
    st.lists(st.binary(max_size=20_000) | st.just(b"a" * 100_000), max_size=5), st.integers(0, 3)
)
def test_gzip_members_and_padding_give_what_the_standard_library_does(members, zeros):
    body = b"".join(gzip.compress(member) + b"\0" * zeros for member in members)
    assert decompress(body, ["gzip"], 10**6).body == b"".join(members)
