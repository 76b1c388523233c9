"""The `convert` command."""

import json

import pytest

from tests.support.processes import run_cli
from tests.support.samples import domain, entity, text_property

pytestmark = pytest.mark.slow

RESPONSE = domain(
    entities=[
        entity(
            text_property("fn", "Åse Oak"),
            text_property("title", "Miller"),
            text_property("email", "a@x.example", type="abuse"),
        )
    ]
)
RESPONSE_JSON = json.dumps(RESPONSE, indent=2, ensure_ascii=False)


def test_standard_input_is_converted_to_either_format_and_losses_are_reported():
    result = run_cli("convert", stdin=RESPONSE_JSON.encode())
    assert json.loads(result.out)["entities"][0]["jscard"]["fullName"] == "Åse Oak"
    assert result.err == ""
    result = run_cli("convert", "--form", "jscontact", stdin=RESPONSE_JSON.encode())
    assert result.returncode == 0
    assert result.err.splitlines() == [
        "<stdin>:1: E-1: jscontact cannot represent title: Miller",
        "<stdin>:1: E-1: jscontact cannot represent email type: abuse",
    ]
    result = run_cli("convert", "--form", "jscontact", "--lossless", stdin=RESPONSE_JSON.encode())
    assert "Miller" in result.out
    assert result.err == ""


def test_encodings_line_endings_and_json_lines_give_the_same_output(tmp_path):
    for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be"):
        (tmp_path / encoding).write_bytes(RESPONSE_JSON.replace("\n", "\r\n").encode(encoding))
    (tmp_path / "lines").write_text(f"{json.dumps(RESPONSE)}\n\n{json.dumps(RESPONSE)}\n")
    first, *others = run_cli("convert", "--compact", *tmp_path.iterdir()).out.splitlines()
    assert others == [first] * 5
    assert run_cli("convert", "--compact", stdin=first.encode()).out == first + "\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{\n  "é": 1,\n  "b" 2\n}'.encode(), "bad.json:3:7: not valid JSON"),
        ('{\n "a": "é"\n}'.encode("latin-1"), "bad.json:2:8: this is not UTF-8"),
        (b"[1]", "bad.json:1: an RDAP response must be a JSON object"),
        (b"", "bad.json: the file is empty"),
        (None, "bad.json: No such file"),
        (json.dumps(entity(vcardArray=7)).encode(), "bad.json:1: the contacts remain jCard"),
    ],
    ids=["syntax error", "Latin-1", "array", "empty", "missing", "unparsable jCard"],
)
def test_a_bad_file_is_reported_and_the_others_are_converted(tmp_path, content, message):
    (tmp_path / "good.json").write_text(RESPONSE_JSON)
    if content is not None:
        (tmp_path / "bad.json").write_bytes(content)
    result = run_cli("convert", "bad.json", "good.json", cwd=tmp_path)
    assert result.returncode == 1
    assert "Åse Oak" in result.out
    (line,) = result.err.splitlines()
    assert line.startswith(message)


@pytest.mark.parametrize(
    ("flags", "member"), [((), "jscontact_card"), (("--form", "jscard"), "jscard")]
)
def test_lossless_implies_jscontact_unless_another_format_is_given(flags, member):
    result = run_cli("convert", "--lossless", *flags, stdin=RESPONSE_JSON.encode())
    (contact,) = json.loads(result.out)["entities"]
    assert contact.keys() & {"jscard", "jscontact_card", "vcardArray"} == {member}
