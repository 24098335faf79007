"""Public helpers for plugins: argument checks, compiled loops, threads, memory and solving."""

from nysbench.approximation.selection import run_selector
from nysbench.approximation.sums import KernelSums
from nysbench.errors import ignored_warnings, warn
from nysbench.kernels.distances import frozen, squared_distance
from nysbench.kernels.exponential import exp_negative
from nysbench.kernels.terms import RadialTerms, kernel_row
from nysbench.numerics import simd
from nysbench.numerics.arrays import (
    EPSILON,
    Floats,
    Indices,
    as_count,
    as_nonnegative,
    require_symmetric,
    rounding_error,
    sample_rows,
)
from nysbench.numerics.interrupts import interruptibly
from nysbench.numerics.jit import compiled
from nysbench.numerics.lapack import call_lapack, cholesky_in_place
from nysbench.numerics.memory import memory_limit, require_memory
from nysbench.numerics.progress import progress
from nysbench.numerics.sizes import (
    BLOCK_ENTRIES,
    MAIN_SHARE,
    PRECONDITIONER_SHARE,
    STORED_SHARE,
    TILE_ENTRIES,
    TILE_SIDE,
    tile_height,
)
from nysbench.numerics.threads import map_chunks, serial_blas
from nysbench.numerics.triangular import times_upper
from nysbench.problem.basis import monomials, projected
from nysbench.registry.notation import Bandwidth
from nysbench.sampling.fitting import RowSampler
from nysbench.solvers.constrained import direct_solutions
from nysbench.solvers.dense import dense_solutions, fits_densely
from nysbench.solvers.krylov import KrylovIteration, krylov_solve
from nysbench.solvers.preconditioners import definite_preconditioner
from nysbench.solvers.products import repeated_product, single_precision_error, true_residual
from nysbench.stored import require_indices, require_shapes, stored

__all__ = [
    "BLOCK_ENTRIES",
    "EPSILON",
    "MAIN_SHARE",
    "PRECONDITIONER_SHARE",
    "STORED_SHARE",
    "TILE_ENTRIES",
    "TILE_SIDE",
    "Bandwidth",
    "Floats",
    "Indices",
    "KernelSums",
    "KrylovIteration",
    "RadialTerms",
    "RowSampler",
    "as_count",
    "as_nonnegative",
    "call_lapack",
    "cholesky_in_place",
    "compiled",
    "definite_preconditioner",
    "dense_solutions",
    "direct_solutions",
    "exp_negative",
    "fits_densely",
    "frozen",
    "ignored_warnings",
    "interruptibly",
    "kernel_row",
    "krylov_solve",
    "map_chunks",
    "memory_limit",
    "monomials",
    "progress",
    "projected",
    "repeated_product",
    "require_indices",
    "require_memory",
    "require_shapes",
    "require_symmetric",
    "rounding_error",
    "run_selector",
    "sample_rows",
    "serial_blas",
    "simd",
    "single_precision_error",
    "squared_distance",
    "stored",
    "tile_height",
    "times_upper",
    "true_residual",
    "warn",
]
