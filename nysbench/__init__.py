"""Benchmark Nyström approximations of positive semidefinite and indefinite kernel matrices.

The names here, in `nysbench.toolkit`, `nysbench.testing` and `nysbench.report` are the public
API. They load on first use, which keeps `import nysbench` and `nysbench --help` quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from nysbench.approximation import Approximation as Approximation
    from nysbench.approximation import approximate as approximate
    from nysbench.data import Dataset as Dataset
    from nysbench.data import load_dataset as load_dataset
    from nysbench.errors import InputError as InputError
    from nysbench.errors import NotApplicableError as NotApplicableError
    from nysbench.errors import NysbenchError as NysbenchError
    from nysbench.errors import NysbenchWarning as NysbenchWarning
    from nysbench.errors import PluginError as PluginError
    from nysbench.estimator import Nystroem as Nystroem
    from nysbench.evaluation.assessment import Assessment as Assessment
    from nysbench.evaluation.assessment import evaluate as evaluate
    from nysbench.evaluation.discrepancy import star_discrepancy as star_discrepancy
    from nysbench.hookspecs import hookimpl as hookimpl
    from nysbench.interfaces import DataSource as DataSource
    from nysbench.interfaces import Kernel as Kernel
    from nysbench.interfaces import Metric as Metric
    from nysbench.interfaces import PointGenerator as PointGenerator
    from nysbench.interfaces import Selector as Selector
    from nysbench.interfaces import Stabilizer as Stabilizer
    from nysbench.pipeline import run_study as run_study
    from nysbench.problem import Problem as Problem
    from nysbench.products import AnchorNet as AnchorNet
    from nysbench.products import Core as Core
    from nysbench.products import Landmarks as Landmarks
    from nysbench.registry import available as available
    from nysbench.registry import disable as disable
    from nysbench.registry import register as register
    from nysbench.registry import resolve as resolve
    from nysbench.selection import select as select
    from nysbench.threads import limit_threads as limit_threads

_HOMES = {
    "approximation": ["Approximation", "approximate"],
    "data": ["Dataset", "load_dataset"],
    "errors": [
        "InputError",
        "NotApplicableError",
        "NysbenchError",
        "NysbenchWarning",
        "PluginError",
    ],
    "estimator": ["Nystroem"],
    "evaluation.assessment": ["Assessment", "evaluate"],
    "evaluation.discrepancy": ["star_discrepancy"],
    "hookspecs": ["hookimpl"],
    "interfaces": ["DataSource", "Kernel", "Metric", "PointGenerator", "Selector", "Stabilizer"],
    "pipeline": ["run_study"],
    "problem": ["Problem"],
    "products": ["AnchorNet", "Core", "Landmarks"],
    "registry": ["available", "disable", "register", "resolve"],
    "selection": ["select"],
    "threads": ["limit_threads"],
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
