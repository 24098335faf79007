"""The results object that users load."""

import dataclasses
import os

import pandas as pd

from nysbench.analysis.grouping import group_runs
from nysbench.analysis.head_to_head import head_to_head
from nysbench.analysis.ranking import ranking
from nysbench.analysis.times import time_head_to_head, time_ranking, timed_problems
from nysbench.analysis.verdict import verdicts
from nysbench.study.storage import results as storage


class Results(storage.StoredResults):
    """The runs of one or more results folders, as `load_results` returns them.

    Parameters
    ----------
    runs : list of StoredRun
        The runs, in the order of their studies.
    metrics : list of str
        The names of the metric columns.
    manifests : list of dict
        The manifest of each folder.
    previews : dict
        A sample of each data set, projected on a plane.
    """

    def verdicts(self, rank_by: str | None = None) -> pd.DataFrame:
        """The winner and the runner-up of each problem, at its highest rank with two methods.

        Parameters
        ----------
        rank_by : str, optional
            The metric to rank by. By default the study's `rank_by`, or else a relative norm.

        Returns
        -------
        pandas.DataFrame
            A row for each problem. `ratio` is the runner-up's error over the winner's, `low` and
            `high` are its 95% confidence interval, and `separated` says whether that lies above 1.

        Raises
        ------
        InputError
            If the results have no metric `rank_by`, or it is the same for every method.
        """
        return verdicts(group_runs(self, rank_by))

    def ranking(self, rank_by: str | None = None) -> pd.DataFrame:
        """Rank the methods over all problems and ranks.

        Parameters
        ----------
        rank_by : str, optional
            The metric to rank by. By default the study's `rank_by`, or else a relative norm.

        Returns
        -------
        pandas.DataFrame
            A row for each method, best first. `ratio` is the geometric mean of its error over the
            best method's, and `low` and `high` are its 95% confidence interval for the population
            from which the problems are drawn. It is NaN for a method that is not ranked.
            Solvers are ranked after the methods and apart from them, by `time_solve`. If a method
            takes only one class of kernel, each class has its own ranking, and the column
            `kernels` is "psd" or "indefinite".

            A timed study has a row for each entrant and class. `ratio` is then a ratio of times,
            `low` and `high` cover other seeds and timings on these problems, and `other_low` and
            `other_high` cover other problems. `untuned_ratio` is over the problems so marked.

        Raises
        ------
        InputError
            If the results have no metric `rank_by`, or it is the same for every method.
        """
        grouped = group_runs(self, rank_by)
        by_time = grouped.timed and rank_by is None
        return time_ranking(timed_problems(grouped)) if by_time else ranking(grouped)

    def head_to_head(self, against: str, *, rank_by: str | None = None) -> pd.DataFrame:
        """Compare every other method with one method, on the problems and ranks that they share.

        Parameters
        ----------
        against : str
            The label of that method, as in the column `method` of the ranking.
        rank_by : str, optional
            The metric to compare by. By default the study's `rank_by`, or else a relative norm.

        Returns
        -------
        pandas.DataFrame
            A row for each other method, best first. Of its `problems`, `won` and `lost` count
            those on which a test separates the two or only one fails or declines, and `tied` the
            rest. `ahead` counts those on which it did better, separated or not. `ratio` is the
            geometric mean of its error over that of `against`, so that less than 1 is better,
            and `low` and `high` are its 95% confidence interval. The rows are divided by `kernels`
            as in `ranking`. In a timed study they compare times, with intervals as in `ranking`.

        Raises
        ------
        InputError
            If the results have no method `against`, or `rank_by` cannot rank them.
        """
        if (grouped := group_runs(self, rank_by)).timed and rank_by is None:
            return time_head_to_head(timed_problems(grouped), against)
        return head_to_head(grouped, against)


def load_results(*folders: str | os.PathLike[str]) -> Results:
    """Load the stored runs of one or more studies.

    Parameters
    ----------
    *folders : str or path-like
        Results folders. A run that is in several of them counts once.

    Returns
    -------
    Results
        The runs, with the methods `table`, `landmarks`, `history`, `ranking`, `verdicts` and
        `head_to_head`.

    Raises
    ------
    InputError
        If no folder is given, or one is not a results folder.

    Examples
    --------
    >>> import tempfile
    >>> import nysbench
    >>> study = {"datasets": ["plane:n=100"], "selectors": ["fps"], "ranks": [8]}
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     table = nysbench.run_study(study, folder, progress=False)
    ...     results = nysbench.load_results(folder)
    >>> list(results.ranking()["method"])
    ['fps']
    """
    stored = storage.load_results(*folders)
    return Results(**{each.name: getattr(stored, each.name) for each in dataclasses.fields(stored)})
