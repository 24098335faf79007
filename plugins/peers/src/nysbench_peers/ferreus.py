"""Maptek's fast multipole method and its interpolator, in up to three dimensions."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

import nysbench
from nysbench.toolkit import Floats
from nysbench_peers.common import ForeignProduct, diagonal, scaled, translated

# For each of our kernels: its name there, and the factors on the points and on the values.
_FORMS = {
    "gaussian": ("Gaussian", 3**-0.5, 1.0),
    "matern 0.5": ("Exponential", 1 / 3, 1.0),
    "thin-plate": ("ThinPlateSpline", 1.0, 2.0),
    "cubic": ("Cubic", 1.0, 1.0),
}
# The points in a cell. Its default is best in a cube, and on a square 32 is up to 4 times quicker.
_LEAF, _PLANAR_LEAF = 256, 32
_CHUNK = 1024  # its default
_ORDER_AT_TOL_1 = 7  # each order gains a digit, and 13 reaches 1e-6 on photograph and albatite


@dataclass(frozen=True)
class Multipole(nysbench.Method):
    """The black-box fast multipole method of ferreus-bbfmm, of order log2(rank) - 2."""

    name, library = "ferreus-bbfmm", "ferreus-bbfmm"
    opaque = deterministic = True

    def approximate(
        self, problem: nysbench.Problem, rank: int, rng: np.random.Generator
    ) -> nysbench.Operator:
        import ferreus_bbfmm as fmm

        kind, stretch, weight = translated(problem, _FORMS)
        X, order = stretch * scaled(problem, most=3), max(round(math.log2(rank)) - 2, 2)
        kernel = fmm.KernelParams(getattr(fmm.FmmKernelType, f"{kind}Rbf"))
        leaf = _PLANAR_LEAF if X.shape[1] < 3 else _LEAF
        params = fmm.FmmParams(leaf, fmm.M2LCompressionType.ACA, 10.0**-order, _CHUNK)
        tree = fmm.FmmTree(X, order, kernel, True, params=params)

        def multiply(V: Floats) -> Floats:
            tree.set_weights(V)
            return weight * tree.evaluate(V, X)

        return ForeignProduct(problem, multiply)


@dataclass(frozen=True)
class Interpolator(nysbench.Solver):
    """ferreus_rbf: flexible GMRES, with domain decomposition and fast multipole products."""

    name, library = "ferreus-rbf", "ferreus-rbf"
    opaque = deterministic = handles_basis = True

    def iterate(
        self, problem: nysbench.Problem, B: Floats, tol: float, rng: np.random.Generator
    ) -> Iterator[Floats]:
        from ferreus_rbf import RBFInterpolator, config
        from ferreus_rbf import interpolant_config as options

        name, stretch, weight = translated(problem, _FORMS)
        X, kind = stretch * scaled(problem, most=3), getattr(options.RBFKernelType, name)
        terms, d = 0 if problem.basis is None else problem.basis.shape[1], X.shape[1]
        drifts = {d + 1: options.Drift.Linear, math.comb(d + 2, 2): options.Drift.Quadratic}
        if problem.kernel.positive_semidefinite:
            drifts |= {0: options.Drift.None_, 1: options.Drift.Constant}
        if terms not in drifts:
            raise nysbench.NotApplicableError("Its splines need a linear or a quadratic basis.")
        settings = options.InterpolantSettings(
            kind,
            drift=drifts[terms],
            nugget=diagonal(problem) / weight,
            fitting_accuracy=options.FittingAccuracy(tol, options.FittingAccuracyType.Relative),
        )
        # At its default order, 9 for the thin-plate spline, the true residual stays over 1e-5.
        order = math.ceil(_ORDER_AT_TOL_1 - math.log10(tol))
        cells, compression = config.SizePolicy.Auto, config.FmmCompressionType.ACA
        fmm = config.FmmParams(order, cells, compression, 10.0**-order, _CHUNK)
        # Its test for copies drops points, and then the weights are not those of our rows.
        params = config.Params(kind, fmm_params=fmm, test_unique=False)
        fitted = RBFInterpolator(X, np.array(B), settings, params=params)
        yield np.reshape(fitted.coefficients.point_coefficients, B.shape) / weight
