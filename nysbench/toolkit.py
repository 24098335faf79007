"""What the built-in plugins use to be fast and safe. Public, for any plugin."""

from nysbench.arrays import EPSILON, Floats, Indices, as_count, as_nonnegative, sample_rows
from nysbench.jit import compiled
from nysbench.memory import require_memory
from nysbench.notation import Bandwidth
from nysbench.threads import map_chunks, serial_blas
from nysbench.triangular import times_upper

__all__ = [
    "EPSILON",
    "Bandwidth",
    "Floats",
    "Indices",
    "as_count",
    "as_nonnegative",
    "compiled",
    "map_chunks",
    "require_memory",
    "sample_rows",
    "serial_blas",
    "times_upper",
]
