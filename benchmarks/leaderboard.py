"""Remake the leaderboard's shipped results and pages, in the checkout.

It needs all the data sets, and for the timed tracks nysbench-peers with all its libraries and a
quiet machine. After an interruption, the same command resumes.

python benchmarks/leaderboard.py                    # every run of every track
python benchmarks/leaderboard.py solve-time         # one track
python benchmarks/leaderboard.py prediction --only rpcholesky  # one method, and any missing runs
"""

import argparse
import runpy
import sys
import tempfile
from pathlib import Path

import nysbench
from nysbench.leaderboard.shipped import ShippedResults, write_shipped
from nysbench.leaderboard.tracks import PREFIX, plan_track, shipped_path, track_names
from nysbench.pipeline.running import run_plan
from nysbench.study.planning.reading import settings_of
from nysbench.study.storage.store import Store

ROOT = Path(__file__).parent.parent


def remake(track: str, only: list[str] | None, jobs: int, folder: Path | None = None) -> None:
    path, settings = shipped_path(track), settings_of(PREFIX + track)[0]
    timed = "levels" in settings or "levels" in settings.get("grids", [{}])[0]
    if timed and (only is not None or jobs > 1):
        sys.exit(f"The track {track} is timed in one pass, so it takes no --only or --jobs.")
    kept = ShippedResults() if only is None else ShippedResults.read(path)
    planned = plan_track(track, kept, rerun=only or [], threads=None if timed else 1)
    if planned.left_out:
        sys.exit(f"The track {track} was not remade, since it lacks data.")
    with tempfile.TemporaryDirectory() as scratch:
        store = Store(folder or scratch)
        results = run_plan(planned.local, store, jobs, None, True, imported=planned.shipped)
    write_shipped(path, planned.local, results)
    print(f"Wrote {path}: {path.stat().st_size / 1000:.0f} kB.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("tracks", nargs="*", default=track_names())
    parser.add_argument("--only", nargs="*", metavar="NAME", help="methods or selectors to redo")
    parser.add_argument("--jobs", type=int, default=1, help="parallel runs")
    parser.add_argument("--work", type=Path, default=ROOT / "results", help="keeps the runs")
    arguments = parser.parse_args()
    installed = {*nysbench.available("method"), *nysbench.available("solver")}
    for name in arguments.tracks:
        if absent := set(settings_of(PREFIX + name)[0].get("optional", ())) - installed:
            sys.exit(f"The track {name} needs {sorted(absent)}: pip install './plugins/peers[all]'")
    for name in arguments.tracks:
        remake(name, arguments.only, arguments.jobs, arguments.work / f"{PREFIX}{name}")
    runpy.run_path(str(ROOT / "benchmarks" / "leaderboard_pages.py"), run_name="__main__")
