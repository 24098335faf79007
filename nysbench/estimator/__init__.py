"""The scikit-learn transformer."""

from nysbench.estimator.nystroem import Nystroem

__all__ = ["Nystroem"]
