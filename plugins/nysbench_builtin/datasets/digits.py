"""The handwritten digits that come with scikit-learn."""

from dataclasses import dataclass
from typing import Any

import nysbench


@dataclass(frozen=True)
class Digits(nysbench.DataSource):
    """1797 images of 8 x 8 pixels (Alpaydin and Kaynak, 1998). Needs no download."""

    name = "digits"

    def load(self) -> Any:
        from sklearn.datasets import load_digits

        return load_digits().data
