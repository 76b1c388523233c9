"""The `rdap-negotiator` command line.

Start at `main` below, and then read the module of one command: `serve` (which also has `demo`),
`check`, `convert` or `history`. `options` has the flags that they share. `files` and
`json_splitter` read their input.
"""

import errno
from importlib import import_module
from typing import Any

import click

from rdap_negotiator.settings import ConfigError

_MODULES_BY_COMMAND = {
    "check": "check",
    "convert": "convert",
    "demo": "serve",
    "history": "history",
    "serve": "serve",
}


class _MainGroup(click.Group):
    """A command group that imports only the command that it runs, so that it starts quickly.

    It reports bad input with a one-line message instead of a traceback.
    """

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_MODULES_BY_COMMAND)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        # For an unknown name, click needs every command in order to suggest a similar one.
        for name in [cmd_name] if cmd_name in _MODULES_BY_COMMAND else _MODULES_BY_COMMAND:
            module = import_module(f"{__name__}.{_MODULES_BY_COMMAND[name]}")
            self.add_command(getattr(module, name))
        return super().get_command(ctx, cmd_name)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except ConfigError as error:
            raise click.ClickException(str(error)) from None
        except OSError as error:
            if error.errno == errno.EPIPE:
                raise  # click exits quietly when the reader closes the pipe.
            prefix = f"{error.filename}: " if error.filename else ""
            raise click.ClickException(f"{prefix}{error.strerror or error}") from None


@click.group(cls=_MainGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="rdap-negotiator", prog_name="rdap-negotiator")
def main() -> None:
    """Add RDAP versioning, JSContact and history to a server that does not support them.

    \b
    Example:
      rdap-negotiator demo
      rdap-negotiator serve --backend http://127.0.0.1:8000
    """
