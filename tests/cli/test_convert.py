import json

import pytest

from tests.support.processes import run
from tests.support.samples import domain, entity, text

SENT = domain(
    entities=[
        entity(
            text("fn", "Åse Oak"),
            text("title", "Miller"),
            text("email", "a@x.example", type="abuse"),
        )
    ]
)
TEXT = json.dumps(SENT, indent=2, ensure_ascii=False)


def test_standard_input_in_either_form_with_what_is_lost():
    done = run("convert", stdin=TEXT.encode())
    assert (json.loads(done.out)["entities"][0]["jscard"]["fullName"], done.err) == ("Åse Oak", "")
    done = run("convert", "--form", "jscontact", stdin=TEXT.encode())
    assert done.returncode == 0
    assert done.err.splitlines() == [
        "<stdin>:1: E-1: jscontact cannot carry title: Miller",
        "<stdin>:1: E-1: jscontact cannot carry email type: abuse",
    ]
    done = run("convert", "--form", "jscontact", "--lossless", stdin=TEXT.encode())
    assert ("Miller" in done.out, done.err) == (True, "")


def test_files_as_people_save_them(tmp_path):
    for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be"):
        (tmp_path / encoding).write_bytes(TEXT.replace("\n", "\r\n").encode(encoding))
    (tmp_path / "lines").write_text(f"{json.dumps(SENT)}\n\n{json.dumps(SENT)}\n")
    first, *others = run("convert", "--compact", *tmp_path.iterdir()).out.splitlines()
    assert others == [first] * 5
    assert run("convert", "--compact", stdin=first.encode()).out == first + "\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{\n  "é": 1,\n  "b" 2\n}'.encode(), "bad.json:3:7: not valid JSON"),
        ('{\n "a": "é"\n}'.encode("latin-1"), "bad.json:2:8: this is not UTF-8"),
        (b"[1]", "bad.json:1: an RDAP response is a JSON object"),
        (b"", "bad.json: it is empty"),
        (None, "bad.json: No such file"),
        (json.dumps(entity(vcardArray=7)).encode(), "bad.json:1: left as jCard"),
    ],
    ids=range(6),
)
def test_a_bad_file_is_named_and_the_others_are_converted(tmp_path, content, message):
    (tmp_path / "good.json").write_text(TEXT)
    if content is not None:
        (tmp_path / "bad.json").write_bytes(content)
    done = run("convert", "bad.json", "good.json", cwd=tmp_path)
    assert (done.returncode, "Åse Oak" in done.out) == (1, True)
    (line,) = done.err.splitlines()
    assert line.startswith(message)


@pytest.mark.parametrize(
    ("flags", "member"), [((), "jscontact_card"), (("--form", "jscard"), "jscard")]
)
def test_lossless_writes_the_form_that_it_touches_unless_another_is_named(flags, member):
    done = run("convert", "--lossless", *flags, stdin=TEXT.encode())
    (contact,) = json.loads(done.out)["entities"]
    assert contact.keys() & {"jscard", "jscontact_card", "vcardArray"} == {member}
