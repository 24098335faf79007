"""Estimators with scikit-learn's and SciPy's interfaces, built on approximations and solvers."""

from nysbench.estimators.interpolator import RBFInterpolator
from nysbench.estimators.kernel_pca import KernelPCA
from nysbench.estimators.kernel_ridge import KernelRidge
from nysbench.estimators.nystroem import Nystroem

__all__ = ["KernelPCA", "KernelRidge", "Nystroem", "RBFInterpolator"]
