"""The command line: parse, call a driver, print."""

from gaussletdmrg.cli.entry import main

__all__ = ["main"]
