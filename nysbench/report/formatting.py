"""Format numbers, lists, file names, axis labels and titles.

Names chosen by users are left unchanged.
"""

import math
import re
import sys
from collections.abc import Container, Iterable

from nysbench.analysis.grouping import GroupedRuns
from nysbench.analysis.metrics import ROUNDING, SPECTRAL, TIE_TOLERANCE, is_lower_bound, name_of
from nysbench.analysis.problem_runs import ProblemRuns, setting_of
from nysbench.study.planning.goal import PRODUCTS, TEST_LOSS, TIME_SOLVE
from nysbench.study.terminal import printable

MISSING, UNKNOWN = "-", "unknown"
TIMING_MARK = "†"
AT_LEAST = "≥"
PARTIAL_MARK = "‡"
_MAX_STEM_LENGTH = 60  # characters: at 4 bytes each, within the usual limit of 255 bytes
_MIN_SHOWN_ERROR = 1e-4  # a smaller relative standard error doesn't affect the three digits shown
_NORMS = {
    "spectral": "2-norm error",
    "frobenius": "Frobenius-norm error",
    "max": "max-norm error",
    "trace": "trace-norm error",
    "max_diagonal": "largest diagonal error",
}
_METRICS = {
    **_NORMS,
    **{f"{norm}_rel": f"relative {words}" for norm, words in _NORMS.items()},
    "max_sampled": "max-norm error on the sample",
    "optimal_rel": "least possible relative 2-norm error",
    "test_loss": "test loss",
    "exact_test_loss": "exact kernel's test loss",
    "pcg_iterations": "preconditioned CG iterations",
    "kl": "KL divergence per point",
    "logdet_error": "log-determinant error per point",
    "time_solve": "seconds to build and solve",
    "time_product": "seconds for one product",
    "eigen_error": "eigenspace error",
    "bound_paper": "bound of Cai, Nagy and Xi",
    "bound_rigorous": "rigorous bound",
    "bound_lipschitz": "Lipschitz bound",
    "marking_bivariate": "bivariate marking error",
    "marking_univariate": "univariate marking error",
    "fill_distance": "fill distance",
    "core_pinv_norm": "norm of the core's pseudoinverse",
}
_KERNEL_NAMES = {"gaussian": "Gaussian", "laplacian": "Laplacian", "matern": "Matérn", "rbf": "RBF"}
_SYMBOLS = {"sigma": "\N{GREEK SMALL LETTER SIGMA}", "gamma": "\N{GREEK SMALL LETTER GAMMA}"}
_SYMBOLS |= {"alpha": "\N{GREEK SMALL LETTER ALPHA}", "nu": "\N{GREEK SMALL LETTER NU}"}
_NOTATION = re.compile(r"(?P<name>[^:]+)(:(?P<settings>\w+=.*))?")


def scientific(value: float, standard_error: float = 0.0, lower_bound: bool = False) -> str:
    if math.isnan(value):
        return MISSING
    if lower_bound:
        return f"{AT_LEAST} {scientific(value)}"
    if not value or math.isinf(value):
        return f"{value:g}"
    plain = 1 < value < 1e6 and value % 0.5 == 0  # a count, or the median of counts
    text = f"{value:.7g}" if plain else f"{value:.2e}"
    percent = f"{float(f'{100 * standard_error / abs(value):.2g}'):g}"
    return f"{text} ± {percent}%" if standard_error >= _MIN_SHOWN_ERROR * abs(value) else text


def rounded(value: float) -> str:
    """Three significant digits, in the shorter of fixed and scientific notation."""
    return MISSING if math.isnan(value) else f"{float(f'{value:.3g}'):g}"


def factor(value: float) -> str:
    """A ratio, with enough digits to distinguish it from 1."""
    excess = abs(value - 1)
    if not TIE_TOLERANCE * 2 < excess < 0.01:
        return rounded(value)
    return f"{value:.{-math.floor(math.log10(excess))}f}"


def count(value: float, absent: str = MISSING) -> str:
    return absent if math.isnan(value) else f"{value:,.0f}"


def duration(seconds: float, mark: str = "") -> str:
    if math.isnan(seconds):
        return MISSING
    return (f"{rounded(seconds * 1000)} ms" if seconds < 1 else f"{rounded(seconds)} s") + mark


def size(bytes_held: float, absent: str = MISSING) -> str:
    if math.isnan(bytes_held):
        return absent
    units = (("GB", 1e9), ("MB", 1e6))
    unit, scale = next((each for each in units if bytes_held >= each[1]), ("kB", 1e3))
    return f"{rounded(bytes_held / scale)} {unit}"


def interval(low: float, high: float) -> str:
    if math.isnan(low):
        return MISSING
    return UNKNOWN if low < high == math.inf else f"{factor(low)} to {factor(high)}"


def ratio_with_interval(ratio: float, low: float, high: float) -> str:
    """A ratio, and its interval unless that rounds to a point."""
    if factor(low) == factor(high):
        return factor(ratio)
    return f"{factor(ratio)} ({interval(low, high).replace(UNKNOWN, 'no test')})"


def reference_name(metric: str) -> str:
    return "optimum" if metric == SPECTRAL else "exact kernel"


def over_optimum(error: float, optimum: float, lower_bound: bool = False) -> str:
    """error / optimum. If the optimum is at rounding level, a lower bound on that ratio."""
    if math.isnan(error) or math.isnan(optimum):
        return MISSING
    if optimum > ROUNDING or error == math.inf:
        ratio = "inf" if error == math.inf else rounded(error / optimum)
        return f"{AT_LEAST} {ratio}" if lower_bound else ratio
    return "rounding" if error <= ROUNDING else f"> {rounded(error / ROUNDING)}"


def listed(items: Iterable[object], most: int | None = None) -> str:
    words = [str(item) for item in items]
    if most and len(words) > most + 1:
        words[most:] = [f"{len(words) - most} others"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def file_stem(text: str, taken: Container[str] = ()) -> str:
    """A file name that is valid on any file system, and is not in `taken`."""
    encoding = sys.getfilesystemencoding()  # ASCII, in a C locale
    storable = text.lower().encode(encoding, "replace").decode(encoding)
    stem = re.sub(r"\W+", "-", storable)[:_MAX_STEM_LENGTH].strip("-") or "unnamed"
    name, copy = stem, 1
    while name in taken:
        copy += 1
        name = f"{stem}-{copy}"
    return name


def _with_parameters(label: str, name: str) -> str:
    """`name` with the label's parameters spelled out, as in "Gaussian kernel (gamma = 2)"."""
    found = _NOTATION.fullmatch(label)
    if found is None:
        return label
    pattern = r"(^|,)(\w+)="
    settings = re.sub(
        pattern, lambda m: f"{m[1] and ', '}{_SYMBOLS.get(m[2], m[2])} = ", found["settings"] or ""
    )
    return f"{name} ({settings})" if settings else name


def metric_words(metric: str) -> str:
    words = _METRICS.get(name_of(metric))
    return printable(_with_parameters(metric, words[0].upper() + words[1:]) if words else metric)


def metric_phrase(metric: str) -> str:
    """The metric in words and by its column name, for use inside a sentence."""
    words = _METRICS.get(name_of(metric))
    return f"{words} ({metric})" if words else metric


def metric_axis(problem: ProblemRuns, metric: str) -> str:
    bounded = any(is_lower_bound(run, metric) for run in problem.runs)
    higher = " (higher is better)" if metric in problem.higher_is_better else ""
    return metric_words(metric) + higher + (" (lower bound)" if bounded else "")


def on_kernels(division: GroupedRuns) -> str:
    """A phrase such as " on PSD kernels", or an empty string if the classes are ranked together."""
    return division.apart and f" on {division.apart.replace('psd', 'PSD')} kernels"


def entrant_noun(division: GroupedRuns) -> str:
    return "solver" if division.solving else "method"


def dataset_words(dataset: str) -> str:
    return _with_parameters(dataset, name_of(dataset))


def kernel_words(kernel: str, ridge: float, noise: float) -> str:
    name = name_of(kernel)
    composite = re.search(r"\*|\+(?!\d)", kernel)  # a sum or a product is left as it was written
    if re.fullmatch(r"[a-z][a-z-]*", name) and "kernel" not in name and not composite:
        kernel = _with_parameters(kernel, f"{_KERNEL_NAMES.get(name, name)} kernel")
    return setting_of(kernel, ridge, noise)


def panel_title(problem: ProblemRuns, metric: str | None = None) -> str:
    """The data set, the kernel, and the rows that the metric covers if it is of a sample."""
    sample = f"\non {rows}" if (rows := problem.sampled_rows(metric)) else ""
    sample += "\nsolvers" if problem.solving and metric else ""
    kernel = kernel_words(problem.kernel, problem.ridge, problem.noise)
    return f"{dataset_words(problem.dataset)}\n{kernel}{sample}"


def ordinal(number: int) -> str:
    suffixes = {} if 10 < number % 100 < 14 else {1: "st", 2: "nd", 3: "rd"}
    return f"{number}{suffixes.get(number % 10, 'th')}"


def timed_work(metric: str) -> str:
    """Describe what a timed study with levels of this metric times, to follow "Time to"."""
    if metric == TIME_SOLVE:
        return "solve"
    return (
        "fit and predict"
        if name_of(metric) == TEST_LOSS
        else f"build and multiply {PRODUCTS} times"
    )
