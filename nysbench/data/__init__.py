"""From a name, a file or an array to standardized points."""

from nysbench.data.dataset import Dataset
from nysbench.data.loading import load_dataset

__all__ = ["Dataset", "load_dataset"]
