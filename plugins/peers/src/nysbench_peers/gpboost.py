"""GPBoost's Vecchia approximations, at the problem's own parameters. They only predict."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

import nysbench
from nysbench.toolkit import Floats
from nysbench_peers.common import Foreign, diagonal, scaled, seed, translated

_FORMS: dict[str, dict[str, Any]] = {"gaussian": {"cov_function": "gaussian"}}
_FORMS |= {
    f"matern {nu}": {"cov_function": "matern", "cov_fct_shape": nu} for nu in (0.5, 1.5, 2.5)
}


class _Model(Foreign):
    def __init__(self, problem: nysbench.Problem, settings: dict[str, Any]) -> None:
        from gpboost import GPModel

        super().__init__(problem)
        settings = settings | translated(problem, _FORMS)
        if not diagonal(problem) or problem.n <= 2 * settings["num_neighbors"] + 1:
            raise nysbench.NotApplicableError("It needs noise, and more points than neighbours.")
        self._problem, self._model = problem, GPModel(gp_coords=scaled(problem), **settings)

    def predictor(self, Y: Floats) -> Callable[..., Any]:
        return partial(self._predict, Y)

    def _predict(
        self, Y: Floats, points: Floats, variance: bool = False, covariance: bool = False
    ) -> Any:
        predict = partial(
            self._model.predict,
            gp_coords_pred=scaled(self._problem, points),
            cov_pars=np.array([diagonal(self._problem), 1.0, 1.0]),
            predict_response=False,
            predict_var=variance,
            predict_cov_mat=covariance,
        )
        found = [predict(y=np.ascontiguousarray(y)) for y in Y.T]
        means = np.column_stack([each["mu"] for each in found])
        return (
            (means, found[0]["cov" if covariance else "var"]) if variance or covariance else means
        )


@dataclass(frozen=True)
class Vecchia(nysbench.Method):
    """GPBoost's Vecchia approximation, with rank / 5 neighbours. Rank 100 gives its default."""

    name, library = "gpboost-vecchia", "gpboost"
    opaque = needs_psd = True

    def approximate(
        self, problem: nysbench.Problem, rank: int, rng: np.random.Generator
    ) -> nysbench.Operator:
        return _Model(problem, self._settings(rank) | {"seed": seed(rng)})

    def _settings(self, rank: int) -> dict[str, Any]:
        return {"gp_approx": "vecchia", "num_neighbors": math.ceil(rank / 5)}


@dataclass(frozen=True)
class VIF(Vecchia):
    """GPBoost's VIF: rank inducing points, and 0.15 rank neighbours. Rank 200 gives its default."""

    name = "gpboost-vif"

    def _settings(self, rank: int) -> dict[str, Any]:
        return {"gp_approx": "vif", "num_ind_points": rank, "num_neighbors": math.ceil(0.15 * rank)}
