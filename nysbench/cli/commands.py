"""The commands."""

import io
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from nysbench.cli.error_handling import FAILED, ErrorHandlingCommand
from nysbench.cli.options import (
    Against,
    Debug,
    Disabled,
    Jobs,
    Methods,
    Plugins,
    Quick,
    Rerun,
    ResultsFolder,
    Scheduler,
    Selectors,
    Solvers,
    Strings,
    StudyCommand,
    Threads,
    option,
)
from nysbench.study.terminal import printable, say

app = typer.Typer(
    help="Compare Nyström approximations of kernel matrices.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(requested: bool) -> None:
    if requested:
        from importlib.metadata import version

        print(f"nysbench {version('nysbench')}")
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
    debug: Debug = False,
) -> None:
    """The options that come before a command."""


@app.command(cls=StudyCommand)
def run(
    study: Annotated[
        str | None, typer.Argument(help="A .toml file, or a built-in study.", show_default=False)
    ] = None,
    data: Annotated[Strings, option("NAME_OR_PATH", "A data set or file. May repeat.")] = None,
    kernel: Annotated[Strings, option("K", "Such as gaussian:sigma=2. May repeat.")] = None,
    selector: Selectors = None,
    stabilizer: Annotated[Strings, option("Z", "Such as eps-qr:eps=1e-10. May repeat.")] = None,
    method: Methods = None,
    solver: Solvers = None,
    tol: Annotated[float | None, option("T", "The relative residual for solvers (1e-6).")] = None,
    rank: Annotated[list[int] | None, option("RANK", "The rank. May repeat.")] = None,
    ridge: Annotated[list[float] | None, option("B", "Approximate K + B I. May repeat.")] = None,
    noise: Annotated[
        Strings, option("V|FILE", "The noise variance, or a file with one per point. May repeat.")
    ] = None,
    metric: Annotated[Strings, option("E", "Such as spectral. May repeat.")] = None,
    rank_by: Annotated[str | None, option("E", "The metric that ranks the methods.")] = None,
    holdout: Annotated[
        float | None, option("SHARE", "The share of rows held out (0.25 if a metric needs them).")
    ] = None,
    keep_factor: Annotated[
        bool | None,
        typer.Option(help="Keep the n x rank factor in memory (if it fits).", show_default=False),
    ] = None,
    repeats: Annotated[int | None, option("R", "Runs of a random method (10).")] = None,
    seed: Annotated[int | None, option("N", "The study's seed (0).")] = None,
    rows: Annotated[str | None, option("COUNT|all", "Evaluate errors on this many rows.")] = None,
    out: ResultsFolder = Path("results"),
    timeout: Annotated[
        float | None, option("SECONDS", "The limit for each step of a run (3600).")
    ] = None,
    jobs: Jobs = 1,
    threads: Threads = None,
    scheduler: Scheduler = None,
    rerun: Rerun = None,
    quick: Quick = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only list the runs.")] = False,
    plugin: Plugins = None,
    disable: Disabled = None,
    debug: Debug = False,
) -> None:
    """Run a study. Options override its keys. With no study and no --data, run the demo."""
    from nysbench.cli import plugins, running

    plugins.load(plugin, disable, warn_of_failures=True)
    given = {
        "datasets": data,
        "kernels": kernel,
        "selectors": selector,
        "stabilizers": stabilizer,
        "methods": method,
        "solvers": solver,
        "tol": tol,
        "ranks": rank,
        "ridges": ridge,
        "noises": noise,
        "metrics": metric,
        "rank_by": rank_by,
        "holdout": holdout,
        "keep_factor": keep_factor,
        "repeats": repeats,
        "seed": seed,
        "rows": int(rows) if rows and rows.isdecimal() else rows,
        "timeout": timeout,
    }
    overrides = {key: value for key, value in given.items() if value not in (None, [])}
    plan = running.plan_from_options(study, overrides, quick, threads)
    if dry_run:
        running.list_runs(plan)
    elif not running.run_and_summarize(plan, out, jobs, scheduler, debug, rerun or []):
        sys.exit(FAILED)


@app.command(cls=StudyCommand)
def compare(
    plugin: Plugins = None,
    selector: Selectors = None,
    method: Methods = None,
    solver: Solvers = None,
    track: Annotated[
        str,
        option(
            "T",
            "At equal storage: approximation (the default), preconditioning or prediction. "
            "By time: approximation-time, solve-time or prediction-time.",
        ),
    ] = "approximation",
    rank: Annotated[
        list[int] | None, option("RANK", "In place of the track's. May repeat.")
    ] = None,
    repeats: Annotated[int | None, option("R", "Runs of a random method.")] = None,
    metric: Annotated[Strings, option("E", "A metric beside the track's. May repeat.")] = None,
    against: Against = None,
    out: ResultsFolder = Path("results"),
    jobs: Jobs = 1,
    threads: Threads = None,
    scheduler: Scheduler = None,
    rerun: Rerun = None,
    quick: Quick = False,
    disable: Disabled = None,
    debug: Debug = False,
) -> None:
    """Rank your methods on the leaderboard, without running all the built-in ones.

    It runs every method, selector and solver of the plugins, or only those that --method,
    --selector and --solver name. The rival of --against, any that --rerun names, and on a timed
    track the leading ones, run too, so that their times can be compared with yours. With no method
    it shows the leaderboard as it is shipped.
    """
    from nysbench.cli import plugins, running
    from nysbench.leaderboard import tracks
    from nysbench.leaderboard.shipped import ShippedResults

    loaded = plugins.load(plugin, disable, warn_of_failures=True)
    shipped = ShippedResults.read(tracks.shipped_path(track))
    own: dict[str, Any] = {
        "selectors": selector or [],
        "methods": method or [],
        "solvers": solver or [],
    }
    if loaded and not any(own.values()):
        own = plugins.entrants(
            loaded, ["method", "selector"] + ["solver"] * tracks.takes_solvers(track)
        )
    if shipped.manifest and not any([*own.values(), rerun, rank, repeats, metric, quick]):
        return running.show_finished(shipped.results(), out, against)
    planned = tracks.plan_track(
        track,
        shipped,
        **own,
        against=against,
        rerun=rerun or [],
        ranks=rank or [],
        repeats=repeats,
        metrics=metric or [],
        quick=quick,
        threads=threads,
    )
    if planned.shipped:
        say(f"{len(planned.shipped)} runs come from the shipped leaderboard, and have no times.")
    finished = running.run_and_summarize(
        planned.local,
        out,
        jobs,
        scheduler,
        debug,
        rerun or [],
        imported=planned.shipped,
        against=against,
    )
    if planned.left_out:
        print(printable(tracks.describe_left_out(planned.left_out)))
    if not finished:
        sys.exit(FAILED)


@app.command(cls=ErrorHandlingCommand)
def approximate(
    data: Annotated[str, typer.Argument(help="A data set or file.", show_default=False)],
    out: Annotated[Path, option("FILE.npz", "The file to save the approximation in.")],
    kernel: Annotated[str, option("K", "Such as sigmoid:sigma=2 (gaussian).")] = "gaussian",
    tol: Annotated[float | None, option("T", "The relative 2-norm error to reach.")] = None,
    rank: Annotated[int | None, option("RANK", "The rank; with --tol, the largest rank.")] = None,
    method: Annotated[str, option("M", "A method (adaptive).")] = "adaptive",
    ridge: Annotated[float, option("B", "Approximate K + B I.")] = 0.0,
    noise: Annotated[float, option("V", "The noise variance, which is kept exactly.")] = 0.0,
    seed: Annotated[int, option("N", "The method's seed (0).")] = 0,
    plugin: Plugins = None,
    disable: Disabled = None,
    debug: Debug = False,
) -> None:
    """Approximate one kernel matrix to a tolerance or at a rank, and save the result."""
    from nysbench.cli import plugins, saving

    plugins.load(plugin, disable, warn_of_failures=True)
    saving.approximate_and_save(data, kernel, tol, rank, method, ridge, seed, out, noise=noise)


@app.command(cls=ErrorHandlingCommand)
def report(
    folders: Annotated[
        list[Path], typer.Argument(metavar="DIR...", help="Results folders.", show_default=False)
    ],
    out: Annotated[
        Path | None, option("DIR", "Where to write (the folder itself; for several, ./report).")
    ] = None,
    export: Annotated[
        Strings, option("FORMAT", "Figures: pdf, svg, png. Tables: latex, markdown. May repeat.")
    ] = None,
    against: Against = None,
    only: Annotated[Strings, option("NAME", "Show only these methods. May repeat.")] = None,
    debug: Debug = False,
) -> None:
    """Rebuild report.html and results.csv from stored runs, merging several folders."""
    from nysbench.report import write
    from nysbench.study.storage.store import TABLE

    page = write(*folders, out=out, export=export or (), against=against, only=only or ())
    for exported in map(page.with_name, ("figures", "tables") if export else ()):
        if exported.is_dir():
            print(printable(f"Exports: {exported}"))
    print(printable(f"Results: {page.with_name(TABLE)}"))
    print(printable(f"Report:  {page}"))


@app.command("list", cls=ErrorHandlingCommand)
def list_components(
    kind: Annotated[
        str | None,
        typer.Argument(
            help="methods, selectors, kernels, generators, stabilizers, metrics, datasets, "
            "studies or plugins.",
            show_default=False,
        ),
    ] = None,
    plugin: Plugins = None,
    disable: Disabled = None,
    debug: Debug = False,
) -> None:
    """List the components, with their parameters and origins."""
    from nysbench.cli import plugins

    plugins.load(plugin, disable)
    plugins.print_components(kind)


@app.command(cls=ErrorHandlingCommand)
def check(
    plugin: Plugins = None,
    disable: Disabled = None,
    debug: Debug = False,
) -> None:
    """Run the conformance checks: on the plugins given, or else on every plugin."""
    from nysbench.cli import plugins

    if not plugins.check_plugins(plugins.load(plugin, disable)):
        sys.exit(FAILED)


@app.command("new-plugin", cls=ErrorHandlingCommand)
def new_plugin(
    name: Annotated[str, typer.Argument(help="The name of the package and of its components.")],
    debug: Debug = False,
) -> None:
    """Write a small plugin package into a new folder NAME."""
    from nysbench.cli.scaffold import create_plugin

    folder = create_plugin(name, Path())
    print(f"Wrote {folder}. Install it with: pip install -e ./{folder.name}")


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for terminals that lack a character
    app(prog_name="nysbench")
