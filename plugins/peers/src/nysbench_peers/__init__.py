"""Other libraries as methods and solvers. Each is offered only if its library is installed."""

from importlib import metadata

import nysbench
from nysbench_peers import ferreus, gpboost, gpytorch, higp, scikit_learn


def _installed(*entrants: type[nysbench.Method | nysbench.Solver]) -> list[type]:
    return [each for each in entrants if any(metadata.distributions(name=each.library))]


@nysbench.hookimpl
def nysbench_methods() -> list[type]:
    return _installed(
        scikit_learn.Nystroem,
        scikit_learn.RBFSampler,
        gpytorch.PivotedCholesky,
        gpboost.Vecchia,
        gpboost.VIF,
        ferreus.Multipole,
        higp.Product,
    )


@nysbench.hookimpl
def nysbench_solvers() -> list[type]:
    return _installed(
        scikit_learn.KernelRidge, gpytorch.ConjugateGradients, ferreus.Interpolator, higp.AFN
    )
