"""The Matérn kernel, for any smoothness."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, special

import nysbench
from nysbench.toolkit import Floats, as_nonnegative, compiled, exp_negative

# Above this nu, exp(-u) underflows before the profile is negligible, and the recurrence is long.
MIXTURE_FROM = 100
# Standard deviations of the mixture's logarithm. The trapezoidal rule on them is exact to rounding.
MIXTURE_NODES = np.linspace(-12, 12, 49)
# Where u is smaller the profile is 1 to rounding, unless nu is under 0.06. Where it is larger, 0.
LEAST_U, GREATEST_U = 1e-150, 1e3


@dataclass(frozen=True)
class Matern(nysbench.RadialKernel):
    """The Matérn kernel with length scale sigma and smoothness nu.

    With ``u = sqrt(2 nu) |x - y| / sigma`` it is ``2^(1 - nu) u^nu K_nu(u) / Gamma(nu)``. For nu
    of 0.5, 1.5 and 2.5 that is ``exp(-u)`` times 1, ``1 + u`` and ``1 + u + u^2 / 3``.

    Parameters
    ----------
    nu : float, default 1.5
        Any positive number, or "inf" for ``exp(-|x - y|^2 / (2 sigma^2))``.
    """

    name = "matern"
    positive_semidefinite = True
    nu: Any = 1.5

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.nu in ("inf", math.inf):
            object.__setattr__(self, "nu", math.inf)
        elif as_nonnegative(self.nu, "nu of matern") == 0:
            raise nysbench.InputError("nu of matern must be positive, not 0.")

    def profile(self, t: Floats) -> Floats:
        if self.nu <= MIXTURE_FROM:
            return _bessel_form(self.nu, np.sqrt(2 * self.nu * t))[0]
        # It is the mean of Gaussians whose squared lengths have a gamma distribution.
        logs = MIXTURE_NODES / math.sqrt(self.nu)
        exponents = (
            -(MIXTURE_NODES**2) / 2 if self.nu == math.inf else self.nu * (logs - np.expm1(logs))
        )
        weights = special.softmax(exponents)
        terms = (w * np.exp(-t / (2 * s)) for w, s in zip(weights, np.exp(logs), strict=True))
        return sum(terms, np.zeros(t.shape))

    def apply_profile(self, tile: Floats) -> None:
        if self.nu not in (0.5, 1.5, 2.5):
            return super().apply_profile(tile)
        # In a long tail, a table would take half as long again.
        _closed_form(tile, float(self.nu))

    def slope(self, t: Floats) -> Floats:
        if self.nu > MIXTURE_FROM:
            return super().slope(t)
        return -self.nu * _bessel_form(self.nu, np.sqrt(2 * self.nu * t))[1]

    def max_slope(self, reach: float) -> float | None:
        if self.nu <= 0.5:  # it is steepest at 0
            return 1.0 if self.nu == 0.5 else None
        found = optimize.minimize_scalar(  # it has one peak, before r = 2
            lambda r: 2 * self.slope(np.array([r * r]))[0] / r,
            bounds=(0, 2),
            options={"xatol": 1e-8},
        )
        return float(-found.fun)

    def unit_frequencies(self, uniform: Floats) -> Floats:
        """Draw from Student's t distribution with 2 nu degrees of freedom."""
        normal, nu = special.ndtri(uniform[:, :-1]), self.nu
        if nu == math.inf:
            return normal
        return normal * np.sqrt(nu / special.gammaincinv(nu, uniform[:, -1:]).clip(LEAST_U))


def _bessel_form(nu: float, u: Floats) -> tuple[Floats, Floats]:
    """Compute `f(nu) = 2^(1 - nu) u^nu K_nu(u) / Gamma(nu)`, and `f(nu + 1) - f(nu)`.

    K overflows for large orders, so they are reached from one in (0, 1], by the recurrence
    `f(v + 2) - f(v + 1) = f(v) u^2 / (4 v (v + 1))`. All its terms are positive.
    """
    steps, u = math.ceil(nu) - 1, np.minimum(u, GREATEST_U)
    order, safe = nu - steps, np.maximum(u, LEAST_U)
    if order == 0.5:
        value = np.exp(-u)
        rise = u * value
    else:
        factor = 2 ** (1 - order) / math.gamma(order) * safe**order
        value = np.where(u > 0, factor * special.kv(order, safe), 1.0)
        rise = factor * u * special.kv(1 - order, safe) / (2 * order)
    for v in order + np.arange(steps):
        value, rise = value + rise, value * u * u / (4 * v * (v + 1))
    return value, rise


@compiled
def _closed_form(tile: Floats, nu: float) -> None:
    real, decay = tile.dtype.type, np.empty((1, tile.shape[1]), tile.dtype)
    linear, quadratic = real(nu > 1), real((nu > 2) / 3)
    for i in range(len(tile)):
        for j in range(tile.shape[1]):
            u = decay[0, j] = min(np.sqrt(real(2 * nu) * tile[i, j]), real(GREATEST_U))
            tile[i, j] = real(1) + u * (linear + u * quadratic)
        exp_negative(decay)
        for j in range(tile.shape[1]):
            tile[i, j] *= decay[0, j]
