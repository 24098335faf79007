"""The command line. Heavy modules load inside the commands, so that --help stays quick."""

from nysbench.cli.commands import main

__all__ = ["main"]
