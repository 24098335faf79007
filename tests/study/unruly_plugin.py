"""Selectors that misbehave, and one that keeps a tally of where it ran."""

import ctypes
import os
import signal
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import nysbench


@dataclass(frozen=True)
class Unruly(nysbench.Selector):
    name = "unruly"
    deterministic = True
    how: str = "raise"

    def select(self, problem, rank, rng):
        print("noise on standard output")
        {
            "raise": lambda: 1 / 0,
            "exit": lambda: sys.exit(0),
            "vanish": lambda: os._exit(7),
            "hang": lambda: time.sleep(600),
            "segfault": lambda: ctypes.string_at(0),
            "kill": lambda: os.kill(os.getpid(), signal.SIGKILL),
            "write": lambda: problem.X.setflags(write=True),
            "index": lambda: None,
        }[self.how]()
        return [problem.n]


@dataclass(frozen=True)
class Gated(nysbench.Selector):
    """From rank `closed_from` on, leaves its process id in `folder` and waits for a file `open`."""

    name = "gated"
    folder: str = ""
    closed_from: int = 0

    def select(self, problem, rank, rng):
        if rank >= self.closed_from:
            Path(self.folder, f"{os.getpid()}.pid").touch()
            deadline = time.monotonic() + 120
            while not Path(self.folder, "open").exists() and time.monotonic() < deadline:
                time.sleep(0.02)
        return np.sort(rng.choice(problem.n, rank, replace=False))


@nysbench.hookimpl
def nysbench_selectors():
    return [Unruly, Gated]
