"""What the commands share."""

import errno
import os
from typing import Any

import click

from rdap_negotiator.server.service import read_settings
from rdap_negotiator.settings import ConfigError, Settings

config = click.option("--config", metavar="FILE", help="The TOML configuration.")
backend = click.option("--backend", metavar="URL", help="The root of the RDAP server.")
bind = click.option("--bind", metavar="HOST:PORT", help="Where to listen (127.0.0.1:8080).")


class Commands(click.Group):
    """Bad input ends in a message, not a traceback."""

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except ConfigError as error:
            raise click.ClickException(str(error)) from None
        except OSError as error:
            if error.errno == errno.EPIPE:
                raise  # click ends quietly when the reader has left
            where = f"{error.filename}: " if error.filename else ""
            raise click.ClickException(f"{where}{error.strerror or error}") from None


def settings(config: str | None, **flags: Any) -> Settings:
    return read_settings(os.environ, config, **flags)
