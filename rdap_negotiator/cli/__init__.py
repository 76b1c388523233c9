"""The `rdap-negotiator` command line.

Start at `main` below, and then read the module of one command: `serve` (which also has `demo`),
`check`, `convert` or `history`. `options` has the flags that they share. `files` and
`json_splitter` read their input.
"""

import errno
from typing import Any

import click

from rdap_negotiator.cli import check, convert, history, serve
from rdap_negotiator.settings import ConfigError


class _ErrorReportingGroup(click.Group):
    """A command group that reports bad input with a one-line message instead of a traceback."""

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


@click.group(cls=_ErrorReportingGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="rdap-negotiator", prog_name="rdap-negotiator")
def main() -> None:
    """Add RDAP versioning, JSContact and history to a server that does not support them.

    \b
    Example:
      rdap-negotiator demo
      rdap-negotiator serve --backend http://127.0.0.1:8000
    """


for command in (serve.serve, serve.demo, check.check, convert.convert, history.history):
    main.add_command(command)
