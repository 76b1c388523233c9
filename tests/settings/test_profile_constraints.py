"""The settings of [gtld] and [[notices]], and the other values that describe a backend."""

from datetime import time

import pytest

from rdap_negotiator.settings import ConfigError, load_settings
from rdap_negotiator.settings.loader import read_environment_overrides
from tests.gtld.samples import TABLE, config
from tests.support.samples import ROOT

NOTICE = {"title": "Terms", "description": ["Be kind."]}
LINK = {"rel": "help", "href": "https://a.example/"}


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        (config(terms_url=None), "gtld.terms_url: this key is required"),
        (config(help_url="a.example"), "gtld.help_url: the value must be an http"),
        (config(registrar_url=None), "gtld.registrar_url: a registrar needs"),
        (config(registrar_url="javascript:1"), "gtld.registrar_url: the value must be"),
        (config(top={"public_url": None}), "public_url: a registrar needs"),
        (config(registrars=str(TABLE)), "gtld.registrars: this key is only for"),
        (config(contact_url="https://a.example/{name}"), "gtld.contact_url: the only variable"),
        (config(contact_url="https://{domain}/"), "gtld.contact_url: {domain} must be in"),
        (config(contact_url=None, redacted=["Tech Email"]), "gtld.contact_url: a registrar that"),
        (config(redacted=["Registrant Nam"]), "did you mean Registrant Name?"),
        (config(term_url="x"), "gtld.term_url: this key is unknown; did you mean terms_url?"),
        (config("registry", registrars=None), "gtld.registrars: a registry needs"),
        (config("registry", registrars="absent.csv"), "gtld.registrars: absent.csv: No such"),
        (config("registry", contact_url="https://a.example/"), "gtld.contact_url: this key is"),
        (config(repair={"enabled": False}), "repair.enabled: the value must be true"),
        (config(repair={"skip": ["registered_spelling"]}), "repair.skip: [gtld] needs"),
        (config(top={"announce": "always"}), "announce: the gTLD profile forbids"),
        (config(top={"contacts": {"stage": 3}}), "contacts.stage"),
        (config(top={"add_conformance": ["icann_rdap_response_profile_0"]}), "add_conformance: "),
        (
            config(redacted=["Tech Name"], top={"extensions": {"redacted": {"enabled": False}}}),
            "gtld.redacted: extensions.redacted would hide",
        ),
        ({"add_conformance": ["two words"]}, "add_conformance[0]: the value must be an extension"),
        ({"notices": NOTICE}, "notices: the value must be an array of sections"),
        ({"notices": [NOTICE, NOTICE | {"on": ["help"]}]}, "notices[1].title: notices[0] has"),
        ({"notices": [NOTICE | {"description": []}]}, "notices[0].description: the value must not"),
        ({"notices": [NOTICE | {"on": ["domian"]}]}, "did you mean domain?"),
        ({"notices": [NOTICE | {"links": [{"href": LINK["href"]}]}]}, "links[0].rel: this key is"),
        ({"notices": [NOTICE | {"links": [LINK | {"value": "x"}]}]}, "always the request's URL"),
        ({"proxy": {"tls_server_name": "a.example:443"}}, "proxy.tls_server_name: the value must"),
        (
            {"backend": "http://a.example", "proxy": {"tls_server_name": "a.example"}},
            "proxy.tls_server_name: this key requires an https backend",
        ),
        ({"repair": {"time_of_day": "12:00"}}, "repair.time_of_day: this key requires"),
        ({"repair": {"time_of_day": "24:00"}}, "repair.time_of_day: the value must be"),
        ({"repair": {"synonyms": {" ": "active"}}}, "repair.synonyms: each entry must"),
        ({"repair": {"synonyms": {"Ends": "expiry"}}}, "did you mean expiration?"),
        ({"repair": {"synonyms": {"a": "NO", "A": "SE"}}}, "has two meanings"),
        ({"repair": {"synonyms": {"a": "locked", "locked": "active"}}}, "replaces in turn"),
    ],
)
def test_one_missing_or_contradictory_setting_gives_one_line_with_its_key(settings, expected):
    with pytest.raises(ConfigError) as raised:
        load_settings(settings)
    assert expected in str(raised.value)
    assert "\n" not in str(raised.value)


def test_announce_defaults_to_never_only_under_gtld():
    assert load_settings({"notices": [NOTICE]}).announce == "always"
    assert load_settings(config()).announce == "never"
    assert load_settings(config(top={"announce": "on-request"})).announce == "on-request"


@pytest.mark.parametrize("value", ["12:00", "12:00:00", time(12)])
def test_a_time_of_day_is_a_string_or_a_toml_time(value):
    repair = {"time_of_day": value, "time_zone": "UTC"}
    assert load_settings({"repair": repair}).repair.time_of_day == "12:00:00"


def test_variables_set_the_keys_of_gtld():
    environment = {"RDAP_NEGOTIATOR_GTLD_REDACTED": "tech name, Tech Phone"}
    settings = load_settings(config(), read_environment_overrides(environment))
    assert settings.gtld.redacted == ("Tech Name", "Tech Phone")


def test_the_table_may_be_beside_the_configuration(tmp_path):
    (tmp_path / "table.csv").write_bytes(TABLE.read_bytes())
    (tmp_path / "n.toml").write_text(
        'repair.enabled = true\n[gtld]\nrole = "registry"\nregistrars = "table.csv"\n'
        'terms_url = "https://a.example/t"\nhelp_url = "https://a.example/h"\n'
    )
    assert load_settings(tmp_path / "n.toml").gtld.registrars.keys() == {56, 1234, 9999}


def test_the_example_for_a_registrar_loads():
    assert load_settings(ROOT / "deploy/gtld.toml").gtld.role == "registrar"
