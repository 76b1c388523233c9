"""Runs the command line for `python -m rdap_negotiator`."""

from rdap_negotiator.cli import main

main()
