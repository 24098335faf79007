"""Remake the leaderboard's shipped results, in the checkout. It needs all the data sets.

python benchmarks/leaderboard.py                    # every run of every track
python benchmarks/leaderboard.py prediction         # one track
python benchmarks/leaderboard.py --only rpcholesky  # one method's runs, and any that are missing
"""

import argparse
import sys
import tempfile

from nysbench.leaderboard.shipped import ShippedResults, write_shipped
from nysbench.leaderboard.tracks import plan_track, shipped_path, track_names
from nysbench.pipeline.running import run_plan
from nysbench.study.storage.store import Store


def remake(track: str, only: list[str] | None, jobs: int) -> None:
    path = shipped_path(track)
    kept = ShippedResults() if only is None else ShippedResults.read(path)
    planned = plan_track(track, kept, rerun=only or [], threads=1)
    if planned.left_out:
        sys.exit(f"The track {track} was not remade, since it lacks data.")
    with tempfile.TemporaryDirectory() as folder:
        results = run_plan(planned.local, Store(folder), jobs, None, True, imported=planned.shipped)
    write_shipped(path, planned.local, results)
    print(f"Wrote {path}: {path.stat().st_size / 1000:.0f} kB.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("tracks", nargs="*", default=track_names())
    parser.add_argument("--only", nargs="*", metavar="NAME", help="methods or selectors to redo")
    parser.add_argument("--jobs", type=int, default=1, help="parallel runs")
    arguments = parser.parse_args()
    for name in arguments.tracks:
        remake(name, arguments.only, arguments.jobs)
