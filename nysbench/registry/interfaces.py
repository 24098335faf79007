"""Components, which are frozen dataclasses whose fields are their parameters.

The base classes here depend only on arrays. The others are in the packages whose types they use.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from importlib import import_module
from typing import Any, ClassVar, SupportsIndex

import numpy as np

from nysbench.numerics.arrays import Floats
from nysbench.registry.sources import with_sources


class Component:
    """Anything that a plugin registers by name, and that `name:key=value` can construct.

    Attributes
    ----------
    opaque : bool
        Whether it works where nysbench can't see, as in another library, process or device.
        A study then records its kernel entries and its memory as unknown.
    library : str
        The distribution that does its work, if it wraps one. A study records that one's version.
    """

    kind: ClassVar[str]
    name: ClassVar[str] = ""
    opaque: bool = False
    library: ClassVar[str] = ""

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        return with_sources(super().__reduce_ex__(protocol), type(self))

    def _expression(self) -> str | None:
        """Give its notation, if that is not of the form `name:key=value`."""
        return None


class PointGenerator(Component, ABC):
    """Base class of generators of evenly spread points, such as low-discrepancy sequences.

    Attributes
    ----------
    deterministic : bool
        Whether it ignores `rng`.
    """

    kind = "generator"
    deterministic: bool = False

    @abstractmethod
    def generate(
        self, lower: Floats, upper: Floats, count: int, rng: np.random.Generator
    ) -> Floats:
        """Place points in a box.

        Parameters
        ----------
        lower, upper : ndarray of shape (d,)
            The box's corners. Sides may have length 0.
        count : int
            The most points to return.
        rng : numpy.random.Generator
            The only source of randomness to use.

        Returns
        -------
        ndarray of shape (m, d)
            Between 1 and `count` points.
        """


class DataSource(Component, ABC):
    """Base class of named data sets.

    Attributes
    ----------
    standardize : bool
        Whether the columns are standardized by default. False if their own scale matters.
    """

    kind = "dataset"
    standardize: ClassVar[bool] = True

    @abstractmethod
    def load(self) -> Any:
        """Load the points, without standardizing them.

        Returns
        -------
        array, sparse matrix or DataFrame
            A row for each point.
        """

    def load_with_target(self) -> tuple[Any, Any]:
        """Load the points and their targets. Override it if there are targets.

        Returns
        -------
        points : array, sparse matrix or DataFrame
            As from `load`.
        target : array of shape (n,), or None
            Numbers for regression; text or booleans for classification.
        """
        return self.load(), None


# The base class of each kind, by name: some are defined in the packages above this one.
INTERFACES = {
    "method": "Method",
    "selector": "Selector",
    "kernel": "Kernel",
    "generator": "PointGenerator",
    "stabilizer": "Stabilizer",
    "solver": "Solver",
    "metric": "Metric",
    "dataset": "DataSource",
}


def kind_of(cls: object) -> str | None:
    """The kind of a component class, or None for anything else."""
    component = isinstance(cls, type) and issubclass(cls, Component)
    return getattr(cls, "kind", None) if component else None


def __getattr__(name: str) -> Any:
    """Serve Kernel, which released pickles of a notebook's subclasses look for here."""
    if name != "Kernel":
        raise AttributeError(name)
    return import_module("nysbench.kernels.base").Kernel
