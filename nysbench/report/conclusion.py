"""The verdict of a study in words."""

import math

from nysbench.analysis.caveats import errors_over_one, unfinished_runs
from nysbench.analysis.grouping import GroupedRuns
from nysbench.analysis.head_to_head import compare_pair
from nysbench.analysis.metrics import TIE_TOLERANCE, is_lower_bound
from nysbench.analysis.rank_comparison import RankComparison
from nysbench.analysis.ranking import ranked_comparisons, ranking
from nysbench.report.formatting import (
    counted,
    entrant_noun,
    factor,
    interval,
    listed,
    metric_phrase,
    on_kernels,
    ordinal,
)
from nysbench.report.tables.ranking import unranked_reason
from nysbench.report.tables.table import method_label

_MAX_NAMED = 3  # methods from plugins: more sentences would bury the verdict


def conclusion(grouped: GroupedRuns, against: str | None = None) -> list[str]:
    """Sentences on one division's best method and runner-up, and on each method from a plugin."""
    noun, where = entrant_noun(grouped), on_kernels(grouped)
    comparisons = ranked_comparisons(grouped)
    rows = [row for row in ranking(grouped).itertuples() if row.ratio > 0 and not row.reference]
    order, problems = [row.method for row in rows], dict.fromkeys(c.problem for c in comparisons)
    metrics = listed(dict.fromkeys(metric_phrase(str(each.rank_by)) for each in problems))
    if any(is_lower_bound(run, each.rank_by) for each in problems for run in each.runs):
        metrics = f"lower bounds on {metrics}"
    scope = f"by {metrics} on {counted(len(problems), 'problem')}{where.replace(' on ', ' with ')}"
    tied = [row.method for row in rows if row.ratio <= rows[0].ratio * (1 + TIE_TOLERANCE)]
    own = grouped.featured[:_MAX_NAMED]
    ended = (run.fields for run in unfinished_runs(grouped.all_runs) if grouped.solving)
    unconverged = dict.fromkeys(run["method"] for run in ended if run["status"] != "skipped")
    if len(order) < 2:
        sentences = [f"{f'Only {order[0]}' if order else f'No {noun}'} could be ranked{where}."]
    elif len(tied) > 1:
        sentences = [f"{listed(tied, 3)} tie for first of {len(order)} {noun}s {scope}."]
    else:
        # A runner-up from a plugin gets its own sentence.
        margin = "" if order[1] in own else _margin(comparisons, *order[:2])
        sentences = [f"{order[0]} ranks first of {len(order)} {noun}s {scope}{margin}."]
    for method in own:
        rival = (
            against if against != method and against in grouped.methods else next(iter(order), "")
        )
        if method not in order and method not in unconverged:
            sentences.append(
                f"{method} is not ranked{where}, because {unranked_reason(grouped, method)}."
            )
        elif method in order and rival != method:
            place = ordinal(1 if method in tied else order.index(method) + 1)
            row = rows[order.index(method)]
            failed = f"; {row.failures} of its runs failed" if row.failures else ""
            failed += f"; it declined {counted(row.declined, 'comparison')}" if row.declined else ""
            sentences.append(f"{method} is {place}{_margin(comparisons, method, rival)}{failed}.")
    if unconverged:
        labels = (method_label(name, grouped.all_runs) for name in unconverged)
        sentences.append(f"Not converged: {listed(labels, 6)}.")
    return sentences


def over_one_warning(grouped: GroupedRuns) -> str:
    """A sentence on the relative errors over 1, or an empty string if there is none."""
    found = errors_over_one(grouped.runs).items()
    worst = [f"{method} ({metric} up to {factor(value)})" for method, (value, metric) in found]
    text = f"Relative error over 1, which is worse than the zero matrix: {listed(worst, 6)}."
    return text if worst else ""


def _margin(comparisons: list[RankComparison], method: str, rival: str) -> str:
    """The ratio where both succeeded, as a clause, or an empty string if they never did."""
    pair = compare_pair(comparisons, method, rival)
    ratio, low, high = pair["own_ratio"], pair["own_low"], pair["own_high"]
    if math.isnan(ratio):
        return ""
    penalized = any(each.lacks_results(m) for each in comparisons for m in (method, rival))
    start = ", and where both have results it is" if penalized else ","
    if abs(ratio - 1) <= TIE_TOLERANCE:
        return f"{start} level with {rival}"
    side = "behind"
    if ratio < 1:
        side = "ahead of"
        ratio, low, high = (1 / x if x else math.inf for x in (ratio, high, low))
    text = f"{start} {side} {rival} by a factor of {factor(ratio)}"
    if high == math.inf:
        return f"{text} (no test possible)"
    notes = [f"95% interval {interval(low, high)}"] if factor(low) != factor(high) else []
    notes += [] if low > 1 else ["not significant"]
    return f"{text} ({', '.join(notes)})" if notes else text
