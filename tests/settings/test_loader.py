"""Loading settings from files, variables and flags, and the errors for invalid ones."""

import sys
from datetime import date, datetime

import pytest

from rdap_negotiator import ConfigError, Negotiator
from rdap_negotiator.server.runtime import read_settings
from rdap_negotiator.settings import load_settings
from tests.support.samples import unix_time

EARLY, LATE = "2027-01-01T00:00:00Z", "2028-01-01T00:00:00Z"


def acme_config(*versions, **settings):
    section = {"type": "maturity", "backend_version": "acme-1.0", "versions": list(versions)}
    return {"extensions": {"acme": section | settings}}


def version(number, **settings):
    return {"version": f"acme-{number}", **settings}


def config_error(config):
    with pytest.raises(ConfigError) as raised:
        Negotiator(lambda environ, start_response: [], config)
    return str(raised.value)


@pytest.mark.parametrize(
    ("config", "expected"),
    [
        ({"anounce": "always"}, "anounce: this key is unknown; did you mean announce?"),
        (
            {"timeout": 3},
            "timeout: this key belongs in another section; did you mean proxy.timeout?",
        ),
        (
            acme_config(version("1.0", defualt=True)),
            "versions[0].defualt: this key is unknown; did you mean default?",
        ),
        ({"announce": "seldom"}, "announce: the value must be 'always', 'on-request' or 'never'"),
        ({"backend": "localhost:8000"}, "backend: the value must be http(s)://host"),
        ({"public_url": "https://a.example/?x"}, "public_url: the value must be http(s)://host"),
        ({"bind": "8080"}, "bind: the value must be HOST:PORT"),
        ({"contacts": "jscard"}, "contacts: the value must be a section"),
        ({"contacts": {"stage": 5}}, "contacts.stage: the value must be 1, 2, 3 or 4"),
        ({"contacts": {"stage": True}}, "contacts.stage: the value must be 1, 2, 3 or 4"),
        ({"proxy": {"timeout": 0}}, "proxy.timeout: the value must be greater than 0"),
        ({"proxy": {"trusted": ["nginx"]}}, "proxy.trusted[0]: the value must be an IP address"),
        ({"proxy": {"ca_file": "absent.pem"}}, "proxy.ca_file: the value must name a file"),
        (
            {"history": {"database": "mysql://x"}},
            "history.database: the value must be sqlite:///FILE",
        ),
        (
            {"contacts": {"sunset_end": datetime.fromisoformat(EARLY[:-1])}},
            "sunset_end: the value must be a date and time with a time zone",
        ),
        (
            {"contacts": {"sunset_end": date(2027, 1, 1)}},
            "sunset_end: the value must be a date and time with a time zone",
        ),
        (
            {"contacts": {"sunset_start": LATE, "sunset_end": EARLY}},
            "sunset_end: the date must be after contacts.sunset_start",
        ),
        ({"announce": "on-request", "contacts": {"stage": 3}}, "announce: "),
        (
            {"announce": "on-request", "contacts": {"sunset_end": LATE}},
            "contacts.sunset_end leads to",
        ),
        (
            {"contacts": {"form": "jscard"}, "extensions": {"jscard": {"enabled": False}}},
            "contacts.form: this format requires",
        ),
        ({"extensions": {"9a": {}}}, "extensions.9a: the name must be an extension identifier"),
        ({"extensions": {"Exts": {}}}, "extensions.Exts: the name differs from exts only in case"),
        (
            {"extensions": {"exts": {"on_request": True}}},
            "extensions.exts.on_request: exts is built in",
        ),
        (
            {"extensions": {"versioning": {"versions": [{"version": "versioning-0.9"}]}}},
            "must be one of versioning-0.0",
        ),
        ({"extensions": {"acme": {"versions": [version("1.0")]}}}, 'set type = "maturity"'),
        (acme_config(type="dated"), "extensions.acme.type: the value must be one of"),
        (
            acme_config(version("01.0", edits=[])),
            "versions[0].version: the value must be acme-MAJOR.MINOR",
        ),
        (acme_config({"default": True}), "versions[0].version: this key is required"),
        (acme_config(version("1.0", default=True), version("1.0")), "acme-1.0 is listed twice"),
        (
            acme_config(version("1.0", default=True), version("2.0", default=True, edits=[])),
            "versions[1].default: only one",
        ),
        (
            acme_config(version("1.0"), version("2.0", start=LATE, edits=[])),
            f"from {LATE}, acme-1.0 and acme-2.0 are live",
        ),
        (
            acme_config(version("1.0", start=LATE, end=EARLY)),
            "versions[0].end: the date must be after start",
        ),
        (acme_config(version("2.0")), "versions[0]: this version needs edits"),
        (acme_config(version("1.0", edits=[{"remove": "acme"}])), "is the backend's version"),
        (
            acme_config(version("2.0", edits=[{"rename": "acme.a"}])),
            "edits[0]: an edit must be { remove }",
        ),
        (
            acme_config(version("2.0", edits=[{"remove": "acne.a"}])),
            "edits[0]: the path must start with a member of acme",
        ),
        (
            acme_config(version("2.0", transform="no_such_module:f")),
            "versions[0].transform: the function cannot be imported",
        ),
        (acme_config(visible="os:sep"), "extensions.acme.visible: the value must name a function"),
        (
            acme_config(backend_version=None),
            "extensions.acme.backend_version: this key is required",
        ),
    ],
)
def test_one_invalid_setting_gives_one_line_with_its_key(config, expected):
    message = config_error(config)
    assert expected in message
    assert "\n" not in message


def test_every_problem_is_listed_at_once():
    config = acme_config(
        version("1.0", default=True), version("2.0", default=True), version("3.0", transform="no:f")
    )
    message = config_error(
        config | {"contacts": {"stag": 2, "sunset_start": LATE, "sunset_end": EARLY}}
    )
    assert [line.split(":")[0].strip() for line in message.splitlines()[1:]] == [
        "contacts.stag",
        "extensions.acme.versions[2].transform",
        "contacts.sunset_end",
        "extensions.acme.versions[1]",
        "extensions.acme.versions[1].default",
    ]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("timestamp", [EARLY, f'"{EARLY}"', "2027-01-01 01:00:00+01:00"])
def test_a_file_loads_in_any_common_encoding_and_line_ending(
    tmp_path, encoding, newline, timestamp
):
    path = tmp_path / "negotiator.toml"
    path.write_bytes(
        newline.join(["# Größe", "[contacts]", f"sunset_end = {timestamp}"]).encode(encoding)
    )
    assert load_settings(path).contacts.sunset_end == unix_time(EARLY)


def test_the_error_names_an_unreadable_file_or_its_bad_line(tmp_path):
    path = tmp_path / "negotiator.toml"
    assert config_error(path).startswith(f"{path}: No such file")
    path.write_text("a = \n")
    assert "line 1" in config_error(str(path))


def test_flags_override_variables_which_override_the_file(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr("sys.path", list(sys.path))
    path = tmp_path / "negotiator.toml"
    path.write_text('backend = "http://file"\nworkers = 7\nthreads = 3\n[proxy]\ntimeout = 1')
    variables = {
        "CONFIG": str(path),
        "BACKEND": "http://variable",
        "WORKERS": "5",
        "PROXY_TIMEOUT": "2.5",
    }
    variables |= {
        "PROXY_TRUSTED": "10.0.0.0/8, ::1",
        "PUBLIC_URL": "",
        "BAKEND": "x",
        "SERVICE_HOST": "x",
    }
    settings = read_settings(
        {f"RDAP_NEGOTIATOR_{name}": value for name, value in variables.items()},
        backend="http://flag",
    )
    assert (settings.backend, settings.workers, settings.threads) == ("http://flag", 5, 3)
    assert (settings.proxy.timeout, settings.proxy.trusted) == (2.5, ("10.0.0.0/8", "::1/128"))
    (warning,) = caplog.messages
    assert "did you mean RDAP_NEGOTIATOR_BACKEND" in warning
