"""Arrange panels in figures, and values on axes.

Sizes are computed here, in inches: layout engines are slow.
"""

import itertools
import math
import textwrap
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedFormatter, FixedLocator, MaxNLocator, NullLocator
from numpy.typing import ArrayLike

from nysbench.analysis.frames import T
from nysbench.numerics.arrays import Floats
from nysbench.report.charts.rendering import COLUMN_INCHES, add_fallback_fonts
from nysbench.study.terminal import printable

Legend = dict[str, dict[str, Any]]  # each label, with the keywords of its line
# Line heights, mean character widths and a handle's width, in inches, at the report's font sizes.
_TITLE_LINE, _LEGEND_LINE, _GAP = 0.165, 0.175, 0.14
_TITLE_LETTER, _LEGEND_LETTER, _LEGEND_HANDLE = 0.078, 0.064, 0.6
_BOLD_WIDTH = 1.15  # of bold text, relative to regular
_PANELS_IN_A_COLUMN = 2  # with their legends, more are taller than a page
_MAX_TITLE_LINES = 5  # longer titles lose their middle
# Chosen by eye for a panel about three inches wide.
_MAX_TICKS = 6
_MARGIN, _END_GAP, _TICK_GAP = (
    0.05,
    0.15,
    1 / 9,
)  # fractions of the axis; _END_GAP sets off 0 and inf
_MAX_MAGNITUDE = 1e150  # leaves room for margins without overflow
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass(frozen=True)
class Panel:
    title: str
    draw: Callable[[Axes], None]
    legend: Legend = field(default_factory=dict)
    row: str = ""  # adjacent panels with the same value stay in one row


@dataclass(frozen=True)
class PanelShape:
    """The size of a panel's axes and margins, and the most columns and rows on a figure."""

    width: float = 2.85
    height: float = 2.15
    left: float = 0.72
    right: float = 0.18
    below: float = 0.48
    columns: int = 3
    rows: int = 4

    @property
    def pitch(self) -> float:
        return self.left + self.width + self.right


PLOT = PanelShape()
_SINGLE_PLOT = PanelShape(width=4.8, height=3.2)


@dataclass(frozen=True)
class Chart:
    """One section of the report, with one or more figures."""

    title: str
    caption: str
    figures: dict[str, Figure]


def lay_out(
    name: str,
    panels: list[Panel],
    shape: PanelShape = PLOT,
    own_legends: bool = False,
    heading: str = "",
) -> dict[str, Figure]:
    """Figures called name, name-2 and so on, with one legend on top or one under each panel."""
    if rcParams["figure.figsize"][0] == COLUMN_INCHES:
        width = COLUMN_INCHES - shape.left - shape.right
        shape = replace(shape, width=width, height=shape.height * width / shape.width)
        pages = split_evenly([[panel] for panel in panels], _PANELS_IN_A_COLUMN)
    else:
        shape = _SINGLE_PLOT if len(panels) == 1 and shape == PLOT else shape
        pages = split_evenly(_rows(panels, shape.columns), shape.rows)
    return {
        name if number == 1 else f"{name}-{number}": _figure(rows, shape, own_legends, heading)
        for number, rows in enumerate(pages, 1)
    }


def split_evenly(items: list[T], most: int) -> list[list[T]]:
    """Split into the fewest parts of at most `most` items, of about equal length."""
    size = math.ceil(len(items) / math.ceil(len(items) / most)) if items else 1
    return [items[start : start + size] for start in range(0, len(items), size)]


def _rows(panels: list[Panel], columns: int) -> list[list[Panel]]:
    groups = [list(group) for _, group in itertools.groupby(panels, lambda panel: panel.row)]
    if len(groups) > 1 and all(len(group) > 1 for group in groups):
        # Allow one extra column rather than split a group.
        return [row for group in groups for row in split_evenly(group, columns + 1)]
    return split_evenly(panels, columns)


def _wrapped(text: str, inches: float, letter: float) -> list[str]:
    wrapper = textwrap.TextWrapper(int(inches / letter), break_on_hyphens=False)  # as in 1e-10
    return [part for line in text.split("\n") for part in wrapper.wrap(printable(line))]


def _title(text: str, inches: float) -> list[str]:
    lines = _wrapped(text, inches, _TITLE_LETTER)
    return lines if len(lines) <= _MAX_TITLE_LINES else [*lines[:2], "…", *lines[-2:]]


def _legend_layout(legend: Legend, inches: float) -> tuple[list[str], int, float]:
    """The wrapped labels, the number of columns, and the height."""
    labels = [_wrapped(label, inches - _LEGEND_HANDLE, _LEGEND_LETTER) or [""] for label in legend]
    if not labels:
        return [], 1, 0.0
    widest = max(len(line) for label in labels for line in label) * _LEGEND_LETTER + _LEGEND_HANDLE
    rows = math.ceil(len(labels) / max(1, int(inches / widest)))
    lines = rows + sum(len(label) - 1 for label in labels)
    return (
        ["\n".join(label) for label in labels],
        math.ceil(len(labels) / rows),
        lines * _LEGEND_LINE,
    )


def _add_legend(figure: Figure, legend: Legend, inches: float, centre: float, top: float) -> None:
    labels, columns, _ = _legend_layout(legend, inches)
    if not labels:
        return
    width, height = figure.get_size_inches()
    artist = figure.legend(
        [Line2D([], [], **line) for line in legend.values()],
        ["-"] * len(labels),  # Matplotlib can drop a label that starts with an underscore
        ncols=columns,
        loc="upper center",
        bbox_to_anchor=(centre / width, 1 - top / height),
    )
    for text, label in zip(artist.get_texts(), labels, strict=True):
        text.set_text(label)


def _figure(rows: list[list[Panel]], shape: PanelShape, own_legends: bool, heading: str) -> Figure:
    panels = [panel for row in rows for panel in row]
    width, room = max(map(len, rows)) * shape.pitch, shape.width + 2 * shape.right
    shared: Legend = (
        {} if own_legends else {k: v for panel in panels for k, v in panel.legend.items()}
    )
    shared = dict(sorted(shared.items(), key=lambda entry: "marker" not in entry[1]))
    headings = _title(heading, (width - 2 * _GAP) / _BOLD_WIDTH)
    legend_top = _GAP / 2 + len(headings) * _TITLE_LINE
    depth = legend_top + _legend_layout(shared, width)[2]
    corners = []
    for row in rows:
        depth += _GAP + max(len(_title(panel.title, room)) for panel in row) * _TITLE_LINE
        depth += shape.height
        corners += [(column * shape.pitch + shape.left, depth) for column in range(len(row))]
        depth += shape.below
        depth += (
            max(_legend_layout(panel.legend, shape.pitch)[2] for panel in row) if own_legends else 0
        )
    height = depth + _GAP / 2
    figure = Figure(figsize=(width, height))
    if headings:
        figure.suptitle("\n".join(headings), y=1 - _GAP / 2 / height)
    _add_legend(figure, shared, width, width / 2, legend_top)
    for panel, (left, bottom) in zip(panels, corners, strict=True):
        box = left / width, 1 - bottom / height, shape.width / width, shape.height / height
        axes = figure.add_axes(box)
        axes.set_title("\n".join(_title(panel.title, room)), y=1)  # a fixed y avoids a layout pass
        panel.draw(axes)
        if own_legends:
            centre = left - shape.left + shape.pitch / 2
            _add_legend(figure, panel.legend, shape.pitch, centre, bottom + shape.below)
    add_fallback_fonts(figure)
    return figure


class AxisScale:
    """Logarithmic unless a value is negative. Zero and infinity get ticks beyond the other values.

    With `tick_values`, the ticks are at the values themselves, which suits ranks.
    """

    def __init__(self, values: Iterable[float], tick_values: bool = False) -> None:
        every = np.unique(np.fromiter(values, float))
        self._log = not (every < 0).any()
        inner = every[np.isfinite(every) & ((every > 0) | (not self._log))]
        inner = np.clip(inner, 1 / _MAX_MAGNITUDE if self._log else -_MAX_MAGNITUDE, _MAX_MAGNITUDE)
        positions = np.log10(inner) if self._log else inner
        low, high = (positions[0], positions[-1]) if len(positions) else (0.0, 0.0)
        # Span half a decade around a single value, and at least 5% around close ones.
        slack = max(0.0, (0.02 if high - low > 1e-4 else 0.5) - (high - low)) / 2
        low, high = low - slack, high + slack
        span = high - low
        if tick_values:
            self._ticks = _thinned(inner, positions, span)
        elif not len(inner):
            self._ticks = {}
        elif self._log:
            self._ticks = _round_ticks(low - 0.8 * _MARGIN * span, high + 0.8 * _MARGIN * span)
        else:
            self._ticks = {t: f"{t:g}" for t in MaxNLocator(5).tick_values(low, high)}
        if self._log and 0 in every:
            low -= _END_GAP * span
            self._ticks[self._value(low)] = "0"
        if math.inf in every:
            high += _END_GAP * span
            self._ticks[self._value(high)] = "∞"
        self._ends = self._value(low), self._value(high)
        self.limits = self._value(low - _MARGIN * span), self._value(high + _MARGIN * span)

    def _value(self, position: float) -> float:
        return float(10.0**position if self._log else position)

    def place(self, values: ArrayLike) -> Floats:
        return np.clip(np.asarray(values, float), *self._ends)

    def apply(self, axes: Axes, side: str, label: str) -> None:
        """`side` is "x" or "y"."""
        axes.set(**{f"{side}scale": "log" if self._log else "linear"})
        axes.set(**{f"{side}lim": self.limits, f"{side}label": label})
        axis = axes.xaxis if side == "x" else axes.yaxis
        # Fixed plain-text ticks draw several times faster than Matplotlib's own logarithmic ones.
        axis.set_major_locator(FixedLocator(list(self._ticks)))
        axis.set_major_formatter(FixedFormatter(list(self._ticks.values())))
        axis.set_minor_locator(NullLocator())


def _thinned(values: Floats, positions: Floats, span: float) -> dict[float, str]:
    """Ticks at the values, from the largest down, without those whose labels would collide."""
    ticks, last = {}, math.inf
    for value, position in zip(values[::-1], positions[::-1], strict=True):
        if last - position >= _TICK_GAP * span:
            ticks[float(value)], last = f"{value:g}", position
    return ticks


def _round_ticks(low: float, high: float) -> dict[float, str]:
    """Ticks at round numbers between 10**low and 10**high: finer multiples for a shorter axis."""
    if high - low < 0.5:
        even = MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(10.0**low, 10.0**high)
        return {tick: f"{tick:g}" for tick in even if 10.0**low <= tick <= 10.0**high}
    powers = range(math.ceil(low), math.floor(high) + 1)
    if len(powers) >= 3:
        step = math.ceil(len(powers) / _MAX_TICKS)
        return {10.0**p: "10" + str(p).translate(_SUPERSCRIPTS) for p in powers if p % step == 0}
    multiples = (1, 3) if high - low > 1.7 else (1, 2, 5) if high - low > 0.9 else (1, 2, 3, 5, 7)
    ticks = (m * 10.0**p for p in range(math.floor(low), math.ceil(high) + 1) for m in multiples)
    return {tick: f"{tick:g}" for tick in ticks if low <= math.log10(tick) <= high}
