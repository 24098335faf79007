"""The exponential of a tile, for the profiles that are quicker without a table."""

import math
from typing import Any

import numpy as np

from nysbench.numerics.arrays import Floats
from nysbench.numerics.jit import compiled

# The Taylor series of exp(r), which reaches double precision for |r| <= ln(2) / 2. Its last eight
# terms reach single precision.
SERIES = tuple(1 / math.factorial(k) for k in range(13, -1, -1))
# Beyond these exp(-u) is subnormal, which is slow to compute with, and becomes 0.
UNDERFLOW, SINGLE_UNDERFLOW = 708.0, 87.0


@compiled
def _exp_negative(u: Any, real: Any, single: bool) -> Any:
    """Compute exp(-u) as 2^k exp(r). The relative error is at most (1 + u / 2) epsilons."""
    k = np.rint(u * real(-1 / math.log(2)))
    r, value = -u - k * real(math.log(2)), real(0)
    for term in range(len(SERIES)):
        value = value * r + real(SERIES[term]) if term >= 6 * single else value
    if single:  # from the bits of 2^k
        power = real(np.int32((np.int32(k) + 127) << 23).view(np.float32))
    else:
        power = real(np.int64((np.int64(np.int32(k)) + 1023) << 52).view(np.float64))
    return real(0) if u > real(SINGLE_UNDERFLOW if single else UNDERFLOW) else value * power


@compiled
def exp_negative(tile: Floats) -> None:
    """Replace each entry u of a matrix by exp(-u), in one vectorized pass.

    NumPy's float64 `exp` is vectorized only with AVX-512, and is slow where it underflows.

    Parameters
    ----------
    tile : ndarray of shape (k, m)
        The entries, which are at least 0, in float32 or float64.
    """
    real = tile.dtype.type
    for i in range(tile.shape[0]):
        for j in range(tile.shape[1]):
            tile[i, j] = _exp_negative(tile[i, j], real, real(1 + 2.0**-30) == 1)
