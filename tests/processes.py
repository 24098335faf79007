"""Start nysbench as a user would, and watch the processes that it starts."""

import subprocess
import sys
import time
from pathlib import Path

import psutil

UNRULY = Path(__file__).parent / "study" / "unruly_plugin.py"


def start(*arguments, **options):
    command = [sys.executable, "-m", "nysbench", *map(str, arguments)]
    return subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    )


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.05)
    return value


def gated_workers(folder):
    return [int(file.stem) for file in folder.glob("*.pid")]


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
