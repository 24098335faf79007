"""The options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from nysbench.cli.error_handling import ErrorHandlingCommand


def option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


Strings = list[str] | None
Plugins = Annotated[
    list[Path] | None, option("FILE|NAME", "A plugin file, or an installed plugin. May repeat.")
]
Disabled = Annotated[Strings, option("NAME", "Turn a plugin off. May repeat.")]
Debug = Annotated[bool, typer.Option("--debug", help="Show tracebacks.")]
Selectors = Annotated[Strings, option("S", "A selector, such as anchor-net. May repeat.")]
Methods = Annotated[Strings, option("M", "A method, such as fourier. May repeat.")]
Solvers = Annotated[Strings, option("S", "A solver, such as krylov. May repeat.")]
ResultsFolder = Annotated[Path, option("DIR", "The results folder (results).")]
Jobs = Annotated[int, option("J", "Parallel runs on this machine (1).")]
Threads = Annotated[int | None, option("T", "Threads for each run (cores / jobs).")]
Scheduler = Annotated[str | None, option("ADDRESS", "Run on this Dask cluster.")]
Rerun = Annotated[Strings, option("[NAME]", "Redo stored runs: all, or this method's. May repeat.")]
Quick = Annotated[bool, typer.Option("--quick", help="The study's quick variant.")]
Against = Annotated[str | None, option("NAME", "Add a head-to-head table against this method.")]


class StudyCommand(ErrorHandlingCommand):
    """A command that runs a study."""

    after_interrupt = "Finished runs are stored, and the same command resumes."

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Rewrite a bare --rerun as --rerun=all, since Typer has no optional values."""
        words = []
        for word, following in zip(args, [*args[1:], "-"], strict=False):
            bare = word == "--rerun" and (following.startswith("-") or following.endswith(".toml"))
            words.append("--rerun=all" if bare else word)
        return super().parse_args(ctx, words)
