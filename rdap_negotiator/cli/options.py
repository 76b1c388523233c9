"""The flags that several commands share, and how flags become settings."""

import os
from typing import Any

import click

from rdap_negotiator.server.runtime import read_settings
from rdap_negotiator.settings import Settings

config = click.option("--config", metavar="FILE", help="Read the settings from this TOML file.")
backend = click.option(
    "--backend", metavar="URL", help="Use the RDAP server at this base URL as the backend."
)
bind = click.option(
    "--bind", metavar="HOST:PORT", help="Listen on this address. The default is 127.0.0.1:8080."
)


def resolve_settings(config_path: str | None, **flags: Any) -> Settings:
    """Load a command's settings. Flags override environment variables, which override the file.

    A flag named `a__b` overrides the setting `a.b`. A flag whose value is None is ignored.
    """
    return read_settings(os.environ, config_path, **flags)
