"""The list of figures in a report."""

import functools

from nysbench.analysis.grouping import GroupedRuns
from nysbench.analysis.metrics import distinct, is_norm
from nysbench.analysis.problem_runs import ProblemRuns
from nysbench.report.charts.bounds import bound_chart, spectrum_chart
from nysbench.report.charts.curves import (
    EVALUATIONS,
    TIME,
    convergence_charts,
    curve_chart,
    profile_chart,
)
from nysbench.report.charts.landmarks import landmark_chart
from nysbench.report.charts.layout import Chart
from nysbench.report.charts.rendering import report_style
from nysbench.report.charts.styles import Styles, styles_of
from nysbench.report.charts.sweeps import scaling_charts, sweep_charts
from nysbench.report.charts.times import time_chart
from nysbench.report.formatting import file_stem, metric_words


def charts_of(grouped: GroupedRuns, one_column: bool = False) -> list[Chart]:
    """Draw the charts that have something to show, for the page or for one column of a paper."""
    with report_style(one_column):
        charts = [time_chart(grouped)] if grouped.timed else _charts_by_rank(grouped)
    return [chart for chart in charts if chart.figures]


def _charts_by_rank(grouped: GroupedRuns) -> list[Chart]:
    styles = styles_of(grouped)
    ranking_metrics = {each.rank_by for each in grouped.problems if not each.solving} - {None}
    taken = {"error-vs-rank", "error-vs-time", "error-vs-evaluations"}
    subject = "Error" if all(map(is_norm, ranking_metrics)) else "Score"

    def ranking_metric_chart(name: str, words: str, *against: str) -> Chart:
        title = f"{subject} against {words}"
        return curve_chart(grouped, styles, name, title, lambda problem: problem.rank_by, *against)

    return [
        *convergence_charts(grouped, styles),
        profile_chart(grouped, styles),
        ranking_metric_chart("error-vs-rank", "rank"),
        ranking_metric_chart("error-vs-time", "time", TIME),
        ranking_metric_chart("error-vs-evaluations", "kernel evaluations", EVALUATIONS),
        *_other_metrics(grouped, styles),
        *scaling_charts(grouped, styles, taken),
        *sweep_charts(grouped, styles, taken),
        bound_chart(grouped, styles),
        spectrum_chart(grouped),
        landmark_chart(grouped, styles),
    ]


def _other_metrics(grouped: GroupedRuns, styles: Styles) -> list[Chart]:
    charts, taken, metrics = [], {"error"}, grouped.results.metrics
    for metric in sorted(distinct(metrics), key=lambda m: not is_norm(m)):
        stem = file_stem(
            f"{metric.removesuffix('_rel')}-error" if is_norm(metric) else metric, taken
        )
        taken.add(stem)
        title = f"{metric_words(metric)} against rank"
        if_new = functools.partial(_unless_plotted, metric, metrics)
        charts.append(curve_chart(grouped, styles, f"{stem}-vs-rank", title, if_new))
    return charts


def _unless_plotted(metric: str, metrics: list[str], problem: ProblemRuns) -> str | None:
    return metric if metric != problem.rank_by and metric in problem.nonredundant(metrics) else None
