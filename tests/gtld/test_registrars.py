"""Reading a registry's table of registrars."""

import pytest

from rdap_negotiator.gtld.registrars import Registrar, read_registrars

URLS = "https://oak.example/,https://rdap.oak.example/"
TABLE = f"id,url,rdap_url\n1234,{URLS}\n"


def read(tmp_path, content):
    path = tmp_path / "registrars.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_registrars(str(path))


@pytest.mark.parametrize(
    "content",
    [
        TABLE.replace("\n", "\r\n").encode("utf-8-sig"),
        TABLE.replace(",", "\t").encode("utf-16"),
        TABLE.replace("\n", "\r"),
        "sep=;\n" + TABLE.replace(",", ";"),
        f"Our registrars,,\n\n{TABLE},,\n\n",
        f' ID , URL ,RDAP URL,\n"1,234", {URLS} ,\n',
        f"id,url,rdap_url\n01234.0,{URLS}\n1234,{URLS}",
        f'Name,id,url,rdap_url\n"Møller,\nOak",1234,{URLS}\n'.encode("cp1252"),
    ],
)
def test_the_table_is_read_as_spreadsheets_save_it(tmp_path, content):
    assert read(tmp_path, content) == {1234: Registrar(*URLS.split(","))}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (f"{TABLE}\nOak,{URLS}", "line 4: id must be"),
        (f"{TABLE}1.5,{URLS}", "line 3: id must be"),
        (f"{TABLE}5,oak.example,https://a.example/", "line 3: url must be"),
        (f"{TABLE}5,https://a.example/", "line 3: rdap_url must be"),
        (f"{TABLE}5,https://a.example/,http://a.example/", "line 3: rdap_url must be"),
        (f"{TABLE}5,https://a.example/ø,https://a.example/".encode("cp1252"), "line 3: url must"),
        (f"{TABLE}1234,https://a.example/,https://a.example/", "line 3: id 1234 has other URLs"),
        (f"{TABLE}5,{URLS},more", "line 3: the row has more cells"),
        (f'id,url,rdap_url,name\n5,{URLS},"Oak\n6,{URLS},Elm', "line 2: the row is not valid CSV"),
        (TABLE + "x,y,z\n" * 12, "line 12: id must be.*\n.*and 2 more bad rows"),
        ("id,url,rdap_url,url\n", "two columns named url"),
        (f"1234,{URLS}", "has no header"),
        ("id,url,rdap_url\n", "has no registrar"),
        (b"PK\x03\x04", "save it as CSV"),
    ],
)
def test_a_bad_row_is_named_by_its_line(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content)
