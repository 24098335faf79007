"""Time a step and find its peak memory, leaving out imports and compilation."""

import ctypes
import re
import statistics
import sys
import time
import tracemalloc
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

from numba.core import event

T = TypeVar("T")
SHORT_RUN = 0.1  # seconds; shorter runs are repeated
SHORT_REPEATS = 3
VERY_SHORT_RUN = 0.005
VERY_SHORT_REPEATS = 7


@dataclass(frozen=True)
class Measured(Generic[T]):
    value: T
    seconds: float
    peak_bytes: int


def measure(
    step: Callable[[], T], *, warm: bool = False, before: Callable[[], None] = lambda: None
) -> Measured[T]:
    """Call `step` until its time can be trusted, and return the last result with the cost.

    Unless the same code is known to be `warm`, the first call only warms up. So does a first
    call that imported or compiled something. The peak is on top of what was held before.
    `before` runs ahead of each call, off the clock.
    """
    before()
    with event.install_recorder("numba:compiler_lock") as compilations:
        modules = len(sys.modules)
        result, resident = _timed_with_resident_peak(step)
    if not warm or compilations.buffer or len(sys.modules) > modules:
        del result
        before()
        result, resident = _timed_with_resident_peak(step)
    if result.seconds >= SHORT_RUN and resident:
        return result
    seconds = [result.seconds]
    del result
    if seconds[0] < SHORT_RUN:
        for _ in range(1, VERY_SHORT_REPEATS if seconds[0] < VERY_SHORT_RUN else SHORT_REPEATS):
            before()
            seconds.append(_timed(step)[1])
    # The resident size is too coarse for a small step. Tracing is exact but slow, so it is untimed.
    before()
    value, peak = _traced(step)
    return Measured(value, statistics.median(seconds), peak)


def _timed(step: Callable[[], T]) -> tuple[T, float]:
    start = time.perf_counter()
    return step(), time.perf_counter() - start


def _timed_with_resident_peak(step: Callable[[], T]) -> tuple[Measured[T], bool]:
    """Also whether the peak could be had: only Linux can reset a process's high-water mark."""
    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)  # or memory freed earlier would be reused unseen
    try:
        Path("/proc/self/clear_refs").write_text("5")
        before = _resident_peak()
    except OSError:
        return Measured(*_timed(step), 0), False
    value, seconds = _timed(step)
    return Measured(value, seconds, max(0, _resident_peak() - before)), True


def _resident_peak() -> int:
    found = re.search(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text())
    if not found:
        raise OSError("no high-water mark")
    return 1024 * int(found[1])


def _traced(step: Callable[[], T]) -> tuple[T, int]:
    already = tracemalloc.is_tracing()
    tracemalloc.start()
    try:
        tracemalloc.reset_peak()
        before = tracemalloc.get_traced_memory()[0]
        return step(), tracemalloc.get_traced_memory()[1] - before
    finally:
        if not already:
            tracemalloc.stop()
