"""Normalizing the escapes of JSON text in chunks."""

import json

from hypothesis import given
from hypothesis import strategies as st

from rdap_negotiator.json import exact
from rdap_negotiator.json.lenient import escape_control_characters, unescape_letters
from tests.json.strategies import JSON_VALUES


@given(JSON_VALUES | st.text('\\a"é😀\ud83d'), st.integers(13, 30))
def test_normalizing_keeps_every_value_wherever_a_chunk_ends(monkeypatch, value, chunk_size):
    monkeypatch.setattr("rdap_negotiator.json.lenient._EDIT_CHUNK_SIZE", chunk_size)
    text = json.dumps(value).replace("a", "\\u0061").replace("\\u00e9", "\n").encode()
    normalized = escape_control_characters(unescape_letters(text))
    assert json.loads(normalized) == json.loads(text, strict=False)
    assert exact.loads(exact.split_object(b'{"a":%s}' % normalized)["a"]) == json.loads(normalized)
