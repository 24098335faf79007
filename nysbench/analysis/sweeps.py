"""Find the problems that differ only in their number of rows, or in a parameter of the matrix."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from nysbench.analysis.problem_runs import ProblemRuns

ROWS = "n"
# Labels are matched as text, since a kernel's may be a sum, a product or scikit-learn's own.
_NUMBER = r"-?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_NUMERIC_SETTING = re.compile(rf"(?<=[:,(]) ?(\w+)=({_NUMBER})(r?)(?![\w.])")
_PARAMETERS = re.compile(rf"[:,]? ?\w+=(\([^()]*\)|[^,\s()*]+)|(?<![\w.]){_NUMBER} ?\*+ ?")
_ROW_COUNT = re.compile(r"(?<=[:,])(n|rows)=[\w.]+")


class Sweep(NamedTuple):
    """The parameter that varies, and what the problems have in common."""

    parameter: str
    dataset: str
    kernel: str
    ridge: float
    noise: float
    solving: bool


def family_of(problem: ProblemRuns) -> tuple[str, str]:
    """The data set without its size, and the kernel without its parameters.

    The problems of one family are not independent, so intervals and tests count them as one.
    """
    return any_size(problem.dataset), _PARAMETERS.sub("", problem.kernel)


def sweeps_of(problems: list[ProblemRuns]) -> dict[Sweep, dict[float, ProblemRuns]]:
    """The problems of each sweep that has two or more values, by increasing value."""
    found: dict[Sweep, dict[float, ProblemRuns]] = defaultdict(dict)
    for problem in (each for each in problems if each.repeats and not each.superseded):
        for sweep, value in _sweeps_through(problem):
            found[sweep][value] = problem
    return {sweep: dict(sorted(each.items())) for sweep, each in found.items() if len(each) > 1}


def _sweeps_through(problem: ProblemRuns) -> Iterator[tuple[Sweep, float]]:
    """Every sweep that the problem could be part of, with its value of the parameter."""
    dataset, kernel = problem.dataset, problem.kernel
    whole = Sweep(ROWS, dataset, kernel, problem.ridge, problem.noise, problem.solving)
    yield whole._replace(dataset=any_size(dataset)), problem.n
    yield whole._replace(parameter="ridge", ridge=0.0), problem.ridge
    yield whole._replace(parameter="noise", noise=0.0), problem.noise
    for setting in _NUMERIC_SETTING.finditer(kernel):
        name, value, relative = setting.groups()
        rest = _tidied(kernel[: setting.start()] + kernel[setting.end() :])
        yield (
            whole._replace(parameter=name + " / radius" * len(relative), kernel=rest),
            float(value),
        )


def any_size(dataset: str) -> str:
    """Remove the number of rows from a data set's label."""
    return _tidied(_ROW_COUNT.sub("", dataset))


def _tidied(label: str) -> str:
    """Remove the commas and colons that are left over where a setting was taken out."""
    return re.sub(r"(?<=[:,(]),+ ?|[:,]+(?=$|\)|\s*[+*(])", "", label)
