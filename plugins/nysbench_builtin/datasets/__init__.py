"""The built-in data sets. Imports only the public API."""

import nysbench
from nysbench_builtin.datasets.bundled import Digits, Photograph
from nysbench_builtin.datasets.generated import Clusters, Cube, Friedman, RandomField, SwissRoll
from nysbench_builtin.datasets.plane import Plane
from nysbench_builtin.datasets.regression import (
    Albatite,
    Argo,
    Baja,
    Bike,
    Elevators,
    Kin40k,
    Pol,
    Protein,
    Satellite,
)
from nysbench_builtin.datasets.uci import Abalone, Anuran, Covertype


@nysbench.hookimpl
def nysbench_datasets() -> list[type]:
    tables = [Abalone, Anuran, Covertype, Kin40k, Protein, Pol, Elevators, Bike]
    maps = [Satellite, Argo, Baja, Albatite, Photograph]
    return [*tables, *maps, Digits, Plane, Clusters, Cube, Friedman, RandomField, SwissRoll]
