"""Errors of our recipes over the errors of the paper's authors' own code, and over the optimum.

The reference is a CSV file with the columns dataset, kernel, sigma_over_radius, rank, norm,
optimal and authors, where the last two are relative 2-norm errors. Covertype is judged on every
58th row, as the reference was. Prints geometric means for each data set.
"""

import argparse
import functools
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import nysbench

RECIPES = [
    "anchor-net-paper + auto",
    "anchor-net + auto",
    "anchor-net + least-squares",
    "anchor-net + truncate:oversample=4",
    "surrogate + least-squares:oversample=4,fit=3",
]


def measure(dataset: str, reference: pd.DataFrame, recipes: list[str]) -> Iterator[dict[str, Any]]:
    X = nysbench.load_dataset(dataset).X
    rows = np.arange(10_000) * (len(X) // 10_000) if len(X) > 10_000 else None
    select = functools.cache(lambda count, selector: nysbench.select(X, count, selector))
    for (kernel, share), cases in reference.groupby(["kernel", "sigma_over_radius"]):
        problem = nysbench.Problem(X, f"{kernel}:sigma={share}r")
        for case in cases.itertuples():
            for recipe in recipes:
                selector, stabilizer = recipe.split(" + ")
                count = nysbench.resolve("stabilizer", stabilizer).landmarks_needed(case.rank)
                approx = nysbench.approximate(
                    problem,
                    rank=case.rank,
                    stabilizer=stabilizer,
                    landmarks=select(count, selector),
                )
                error = nysbench.evaluate(approx, "spectral", rows)["spectral"] / case.norm
                yield {
                    "dataset": dataset,
                    "recipe": recipe,
                    "kernel": f"{kernel} {share}r",
                    "rank": case.rank,
                    "over authors": error / case.authors,
                    "on sigmoid": error / case.authors if kernel == "sigmoid" else np.nan,
                    "over optimal": error / case.optimal,
                }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("reference")
    parser.add_argument("--data", action="append", help="only this data set; may repeat")
    parser.add_argument("--recipe", action="append", help="'SELECTOR + STABILIZER'; may repeat")
    parser.add_argument("--details", action="store_true", help="also each row over the optimum")
    options = parser.parse_args()
    warnings.simplefilter("ignore", nysbench.NysbenchWarning)  # anchor-net-paper falls short
    for dataset, reference in pd.read_csv(options.reference).groupby("dataset"):
        if dataset in (options.data or [dataset]):
            ratios = pd.DataFrame(measure(dataset, reference, options.recipe or RECIPES))
            by_recipe = ratios.groupby(["dataset", "recipe"], sort=False)
            means = by_recipe[["over authors", "on sigmoid", "over optimal"]].agg(
                lambda values: np.exp(np.log(values).mean())
            )
            print(means.to_string(float_format="{:.3g}".format), flush=True)
            if options.details:
                rows = ratios.pivot(
                    index=["kernel", "rank"], columns="recipe", values="over optimal"
                )
                print(rows.to_string(float_format="{:.3g}".format), flush=True)


if __name__ == "__main__":
    main()
