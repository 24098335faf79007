"""The data sets that come with scikit-learn."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nysbench_builtin.datasets.supervised import SupervisedSource


@dataclass(frozen=True)
class Digits(SupervisedSource):
    """1797 images of 8 x 8 pixels (Alpaydin and Kaynak, 1998). Needs no download.

    The target is the digit. The images come with scikit-learn, as `load_digits`.
    """

    name = "digits"

    def load_with_target(self) -> tuple[Any, Any]:
        import pandas as pd
        from sklearn.datasets import load_digits

        X, y = load_digits(return_X_y=True)
        return X, pd.Series(y, dtype="category", name="digit")


@dataclass(frozen=True)
class Photograph(SupervisedSource):
    """273280 x 2: the pixels of a photograph of a pagoda. Needs no download.

    The points are the column and the row, and are not standardized. The target is the brightness.

    References
    ----------
    scikit-learn's sample image china.jpg, by danielbuechele (CC BY 2.0).
    """

    name = "photograph"
    standardize = False

    def load_with_target(self) -> tuple[Any, Any]:
        from sklearn.datasets import load_sample_image

        brightness = load_sample_image("china.jpg").mean(axis=2)
        return np.indices(brightness.shape, float).reshape(2, -1).T[:, ::-1], brightness.ravel()
