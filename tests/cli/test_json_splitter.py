"""Damaged input on which error recovery could take quadratic time."""

import pytest

from rdap_negotiator.cli.json_splitter import split_json

LAST = '{"last":1}'
COUNT = 10_000


def split(text):
    blocks = iter([text])
    return list(split_json(lambda: next(blocks, ""), lambda name: True))


@pytest.mark.parametrize("bad_line", ["x", "{x"])
def test_many_bad_lines_keep_their_line_numbers(bad_line):
    chunks = split("{}\n" + f"{bad_line}\n" * COUNT + LAST)
    assert [chunk.text for chunk in chunks] == ["{}", *[bad_line] * COUNT, LAST]
    assert [chunk.line for chunk in chunks] == list(range(1, COUNT + 3))


def test_many_bad_items_on_one_line_keep_their_columns():
    chunks = split("[" + "{x}," * COUNT + LAST + "]")
    assert [chunk.text for chunk in chunks] == [*["{x}"] * COUNT, LAST]
    assert [chunk.column for chunk in chunks] == list(range(2, 4 * COUNT + 3, 4))


def test_a_bad_item_with_many_stray_quotes_ends_at_its_bracket():
    item = "{x" + '\\"' * 100_000 + "}"
    assert [chunk.text for chunk in split(f"[{item},{{}}]")] == [item, "{}"]


def test_text_with_many_blank_lines_is_not_json():
    (chunk,) = split("x" + " \n" * 100_000 + "y")
    assert chunk.error == "the file is not JSON or JSON Lines"
