"""The built-in methods that are not a selector with a stabilizer. Imports only the public API."""

import nysbench
from nysbench_builtin.methods.adaptive import Adaptive
from nysbench_builtin.methods.cardinal import Cardinal
from nysbench_builtin.methods.hierarchical.method import Hierarchical
from nysbench_builtin.methods.random_features.fastfood import Fastfood
from nysbench_builtin.methods.random_features.fourier import Fourier
from nysbench_builtin.methods.sketching.sketch import Sketch
from nysbench_builtin.methods.sketching.svd import Svd
from nysbench_builtin.methods.vecchia.afn import Afn
from nysbench_builtin.methods.vecchia.methods import Block, Fitc, NystromVecchia, Vecchia


@nysbench.hookimpl
def nysbench_methods() -> list[type]:
    low_rank = [Adaptive, Fastfood, Fourier, Sketch, Svd]
    return [*low_rank, Fitc, Block, Vecchia, NystromVecchia, Afn, Cardinal, Hierarchical]
