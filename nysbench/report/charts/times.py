"""The figure of a timed study: error against time, with the user's entrants standing out."""

import itertools
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from nysbench.analysis.grouping import GroupedRuns
from nysbench.analysis.problem_runs import setting_of
from nysbench.analysis.sweeps import any_size
from nysbench.analysis.times import Entry, TimedProblem, time_ranking, timed_problems
from nysbench.numerics.arrays import Floats
from nysbench.report.charts.layout import PLOT, AxisScale, Chart, Panel, PanelShape, lay_out
from nysbench.report.charts.styles import COLOURS, MARKERS, TEXT_COLOUR, MethodStyle
from nysbench.report.formatting import metric_words, timed_work
from nysbench.study.planning.goal import TIME_SOLVE

_SHAPE = PanelShape(width=1.75, height=1.5, left=0.72, right=0.12, columns=5)  # a screen holds ten
_MAX_COLOURED = 9  # more colours are hard to tell apart
_OTHERS: dict[str, Any] = {"color": "#cccccc", "linewidth": 0.8, "marker": ".", "markersize": 2.5}
_LEVELS: dict[str, Any] = {"color": TEXT_COLOUR, "linestyle": ":", "linewidth": 0.8}
_FEATURED: dict[str, Any] = {"linewidth": 2.6, "markersize": 6, "zorder": 4}
# The vertical axis ends this many times the levels' own span beyond them, on a logarithmic scale.
_BEYOND = 0.6


def timed_styles(grouped: GroupedRuns) -> dict[str, MethodStyle]:
    """Colour the user's entrants, and then the best of each class in turn. The first is black."""
    ranking = time_ranking(timed_problems(grouped))
    # Winning a level counts for more than a good mean, and most of all for another library.
    ranking["lost"], ranking["place"] = ranking["wins"] == 0, ranking.groupby("kernels").cumcount()
    ranking["ours"] = ranking["lost"] | (ranking["method"].map(grouped.library_of) == "")
    leaders = ranking.sort_values(["ours", "lost", "place"], kind="stable")
    shown = list(dict.fromkeys([*grouped.featured, *leaders["method"]]))
    colours = itertools.cycle([TEXT_COLOUR] * bool(grouped.featured) + list(COLOURS))
    count = max(_MAX_COLOURED, len(grouped.featured))
    return dict(
        zip(shown[:count], map(MethodStyle, colours, itertools.cycle(MARKERS)), strict=False)
    )


def time_chart(grouped: GroupedRuns) -> Chart:
    lines = {
        method: style.line(**(_FEATURED if method in grouped.featured else {"markersize": 3.5}))
        for method, style in timed_styles(grouped).items()
    }
    problems = [each for own in timed_problems(grouped).values() for each in own]
    panels = [panel for each in problems if (panel := _panel(each, lines))]
    work = timed_work(problems[0].goal.metric) if problems else ""
    caption = (
        f"The time to {work}, in the first repeat: lower and further left is better. A curve has "
        "the ranks or steps at which the error fell, and ends once it has reached every level or "
        "is cut off. Smaller errors than an axis has are at its foot. No built-in method was "
        "tuned on the problems marked *."
    )
    shape = _SHAPE if len(panels) > PLOT.columns else PLOT
    return Chart("Error against time", caption, lay_out("error-vs-time", panels, shape))


def _frontier(entry: Entry) -> Floats:
    """Give the seconds and errors of the points that no other of the first repeat beats in both."""
    points = sorted((point.seconds, point.error) for curve in entry.curves[0] for point in curve)
    found = np.reshape(points, (-1, 2))
    return found[found[:, 1] < np.minimum.accumulate(np.r_[np.inf, found[:-1, 1]])[: len(found)]]


def _panel(problem: TimedProblem, lines: dict[str, dict[str, Any]]) -> Panel | None:
    fields, goal = problem.fields, problem.goal
    curves = {m: curve for m, entry in problem.entries.items() if len(curve := _frontier(entry))}
    if not curves:
        return None
    margin = max(goal.levels[0] / goal.levels[-1], 2) ** _BEYOND
    points = np.vstack(list(curves.values()))
    # The axis shows the user's entrants, however far they are from the levels.
    own = [curve[-1, 1] for m, curve in curves.items() if lines.get(m, {}).get("zorder")]
    top, bottom = max(goal.levels[0] * margin, *own, 0), goal.levels[-1] / margin
    y = AxisScale([*goal.levels, *np.clip(points[:, 1], bottom, top)])
    x = AxisScale([*points[points[:, 1] <= top, 0], goal.time_limit, points[:, 0].min()])

    def draw(axes: Axes) -> None:
        x.apply(axes, "x", "Time (s)")
        y.apply(
            axes,
            "y",
            "Relative residual" if goal.metric == TIME_SOLVE else metric_words(goal.metric),
        )
        for level in goal.levels:
            axes.axhline(level, **_LEVELS)
        for method in sorted(curves, key=lambda method: method in lines):
            seconds, errors = curves[method].T
            line: dict[str, Any] = lines.get(method, _OTHERS) | {
                "markevery": slice(None, None, -(len(errors) // 8 + 1))
            }
            axes.plot(seconds, np.maximum(errors, bottom), label=method, **line)

    legend = lines | ({"other entrants": _OTHERS} if curves.keys() - lines.keys() else {})
    title = f"{any_size(fields['dataset'])}{'*' * goal.untuned}, n={fields['n']}\n"
    title += setting_of(fields["kernel"], fields["ridge"], 0.0)
    return Panel(title, draw, legend | {"levels": _LEVELS})
