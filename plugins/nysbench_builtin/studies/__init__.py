"""The demo, the paper's experiments and the leaderboard, as study files."""

from pathlib import Path

import nysbench


@nysbench.hookimpl
def nysbench_studies() -> dict[str, Path]:
    return {path.stem: path for path in sorted(Path(__file__).parent.glob("*.toml"))}
