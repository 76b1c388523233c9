"""The command line."""

import click

from rdap_negotiator.cli import check, convert, demo, history, serve
from rdap_negotiator.cli.options import Commands


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="rdap-negotiator", prog_name="rdap-negotiator")
def main() -> None:
    """RDAP versioning, JSContact and history in front of a server that has none of them.

    \b
    Example:
      rdap-negotiator demo
      rdap-negotiator serve --backend http://127.0.0.1:8000
    """


for command in (serve.serve, demo.demo, check.check, convert.convert, history.history):
    main.add_command(command)
