"""Benchmark Nyström approximations of positive semidefinite and indefinite kernel matrices.

The names here, in `nysbench.toolkit`, `nysbench.testing` and `nysbench.report` are the public
API. They load on first use, which keeps `import nysbench` and `nysbench --help` quick.
"""

# These can't be imported once the main thread has ended, and a fit may outlive it.
import concurrent.futures.process
import concurrent.futures.thread  # noqa: F401
from importlib import import_module
from typing import TYPE_CHECKING, Any

from nysbench import moved  # noqa: F401  (old pickles need it before they name a module)

if TYPE_CHECKING:
    from nysbench.analysis.results import load_results as load_results
    from nysbench.approximation.approximate import approximate as approximate
    from nysbench.approximation.approximation import Approximation as Approximation
    from nysbench.approximation.interfaces import Method as Method
    from nysbench.approximation.interfaces import Selector as Selector
    from nysbench.approximation.interfaces import Stabilizer as Stabilizer
    from nysbench.approximation.loading import load_approximation as load_approximation
    from nysbench.approximation.operator import Operator as Operator
    from nysbench.approximation.selection import select as select
    from nysbench.data import Dataset as Dataset
    from nysbench.data import load_dataset as load_dataset
    from nysbench.errors import InputError as InputError
    from nysbench.errors import NotApplicableError as NotApplicableError
    from nysbench.errors import NysbenchError as NysbenchError
    from nysbench.errors import NysbenchWarning as NysbenchWarning
    from nysbench.errors import PluginError as PluginError
    from nysbench.estimators import KernelPCA as KernelPCA
    from nysbench.estimators import KernelRidge as KernelRidge
    from nysbench.estimators import Nystroem as Nystroem
    from nysbench.estimators import RBFInterpolator as RBFInterpolator
    from nysbench.estimators.gaussian_process import (
        GaussianProcessRegressor as GaussianProcessRegressor,
    )
    from nysbench.evaluation.assessment import Assessment as Assessment
    from nysbench.evaluation.assessment import Metric as Metric
    from nysbench.evaluation.discrepancy import star_discrepancy as star_discrepancy
    from nysbench.evaluation.evaluate import evaluate as evaluate
    from nysbench.evaluation.task import Task as Task
    from nysbench.kernels.base import Kernel as Kernel
    from nysbench.kernels.conversion import kernel as kernel
    from nysbench.kernels.radial import RadialKernel as RadialKernel
    from nysbench.numerics.progress import set_progress as set_progress
    from nysbench.numerics.threads import limit_threads as limit_threads
    from nysbench.pipeline.running import run_study as run_study
    from nysbench.problem.problem import Problem as Problem
    from nysbench.problem.types import AnchorNet as AnchorNet
    from nysbench.problem.types import Core as Core
    from nysbench.problem.types import Factors as Factors
    from nysbench.problem.types import Landmarks as Landmarks
    from nysbench.registry.catalog import available as available
    from nysbench.registry.catalog import disable as disable
    from nysbench.registry.catalog import register as register
    from nysbench.registry.catalog import resolve as resolve
    from nysbench.registry.hookspecs import hookimpl as hookimpl
    from nysbench.registry.interfaces import DataSource as DataSource
    from nysbench.registry.interfaces import PointGenerator as PointGenerator
    from nysbench.solvers.interface import Solver as Solver
    from nysbench.solvers.solve import solve as solve

_HOMES = {
    "analysis.results": ["load_results"],
    "data": ["Dataset", "load_dataset"],
    "errors": [
        "InputError",
        "NotApplicableError",
        "NysbenchError",
        "NysbenchWarning",
        "PluginError",
    ],
    "estimators": ["KernelPCA", "KernelRidge", "Nystroem", "RBFInterpolator"],
    "evaluation.assessment": ["Assessment", "Metric"],
    "evaluation.evaluate": ["evaluate"],
    "evaluation.discrepancy": ["star_discrepancy"],
    "evaluation.task": ["Task"],
    "approximation.approximate": ["approximate"],
    "approximation.approximation": ["Approximation"],
    "approximation.interfaces": ["Method", "Selector", "Stabilizer"],
    "problem.problem": ["Problem"],
    "problem.types": ["AnchorNet", "Core", "Factors", "Landmarks"],
    "approximation.selection": ["select"],
    "approximation.operator": ["Operator"],
    "approximation.loading": ["load_approximation"],
    "kernels.base": ["Kernel"],
    "kernels.conversion": ["kernel"],
    "kernels.radial": ["RadialKernel"],
    "numerics.progress": ["set_progress"],
    "numerics.threads": ["limit_threads"],
    "pipeline.running": ["run_study"],
    "registry.catalog": ["available", "disable", "register", "resolve"],
    "registry.hookspecs": ["hookimpl"],
    "solvers.interface": ["Solver"],
    "registry.interfaces": ["DataSource", "PointGenerator"],
    "solvers.solve": ["solve"],
    "estimators.gaussian_process": ["GaussianProcessRegressor"],
}
_HOME_OF = {name: module for module, names in _HOMES.items() for name in names}
__all__ = sorted(_HOME_OF)

if not TYPE_CHECKING:  # a visible __getattr__ would make type checkers accept any name

    def __getattr__(name: str) -> Any:
        if name == "__version__":
            return import_module("importlib.metadata").version("nysbench")
        if name in ("report", "testing", "toolkit"):
            return import_module(f"nysbench.{name}")
        if name not in _HOME_OF:
            raise AttributeError(f"module 'nysbench' has no attribute {name!r}")
        globals()[name] = getattr(import_module(f"nysbench.{_HOME_OF[name]}"), name)
        return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
