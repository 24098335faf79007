"""Run the code in the README and the docs: each page in an empty folder, with no UCI data.

`python` blocks share a namespace, and `sh` blocks run in bash. A block that starts with
`# file: NAME` is written to that file. Blocks marked `text` are not run.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks_of(page):
    return re.findall(r"^```(python|sh|toml)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks_of(page)], ids=lambda p: p.name)
def test_the_code_runs(page, tmp_path):
    lines = ["import pathlib, subprocess"]
    for language, code in blocks_of(page):
        if named := re.match(r"# file: (\S+)", code):
            lines.append(f"pathlib.Path({named[1]!r}).write_text({code!r}, 'utf-8')")
        elif language == "sh":
            lines.append(f"subprocess.run(['bash', '-ec', {code!r}], check=True)")
        elif language == "python":
            lines.append(code)
    (tmp_path / "page.py").write_text("\n".join(lines), "utf-8")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        [sys.executable, "page.py"],
        cwd=tmp_path,
        env=os.environ | {"PATH": path, "MPLBACKEND": "agg"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-4000:]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
