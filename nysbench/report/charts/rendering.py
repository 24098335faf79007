"""Matplotlib's settings for the report, fallback fonts, and saving figures."""

import functools
import io
from contextlib import AbstractContextManager, suppress
from typing import Any

import matplotlib.style
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

from nysbench.errors import ignored_warnings, warn

COLUMN_INCHES = 3.25  # a column of ICML, the narrowest of the usual two-column layouts
_FONT = "DejaVu Sans"  # comes with Matplotlib
_SETTINGS: dict[str, Any] = {
    "text.parse_math": False,  # a $ in a user's name is not mathematics
    "font.size": 8.5,
    "axes.titlesize": 9,
    "figure.titlesize": 9.5,
    "figure.titleweight": "bold",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#777777",
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e8e8e8",
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "legend.borderaxespad": 0,
    "legend.borderpad": 0.2,
    "legend.columnspacing": 1.4,
    "legend.handlelength": 2.4,
    "svg.fonttype": "none",  # text stays text, so the viewer's fonts supply any script
    "svg.hashsalt": "nysbench",
    "pdf.fonttype": 42,  # publishers refuse Type 3
}
_UNDATED = {"svg": {"Date": None, "Creator": None}, "pdf": {"CreationDate": None}}


def report_style(one_column: bool = False) -> AbstractContextManager[None]:
    """Replace the user's Matplotlib settings by the report's. `lay_out` reads the figure's size."""
    size = {"figure.figsize": (COLUMN_INCHES, COLUMN_INCHES)} if one_column else {}
    return matplotlib.style.context(["default", _SETTINGS | size])


@functools.cache
def _font_with(letter: str) -> str | None:
    fonts = [
        font
        for font in font_manager.fontManager.ttflist
        # Last Resort claims every character, and draws a box.
        if (font.weight, font.style) == (400, "normal") and not font.name.startswith("Last Resort")
    ]
    for font in sorted(fonts, key=lambda font: (font.name != _FONT, font.name)):
        with suppress(OSError, RuntimeError):  # skip unreadable fonts
            if font_manager.get_font(font.fname).get_char_index(ord(letter)):
                return font.name
    return None


def _names_in(figure: Figure) -> list[Text]:
    texts = [*figure.texts, *(text for legend in figure.legends for text in legend.get_texts())]
    return texts + [t for a in figure.axes for t in (a.title, a.xaxis.label, a.yaxis.label)]


def _fonts_for(text: Text) -> dict[str, str | None]:
    return {letter: _font_with(letter) for letter in text.get_text() if not letter.isascii()}


def add_fallback_fonts(figure: Figure) -> None:
    """Draw characters that the default font lacks with any installed font that has them."""
    for text in _names_in(figure):
        if others := {name for name in _fonts_for(text).values() if name and name != _FONT}:
            text.set_fontfamily([_FONT, *sorted(others), "sans-serif"])


def render(figure: Figure, file_format: str, dpi: int = 200) -> bytes:
    if file_format != "svg":
        fonts = {k: v for text in _names_in(figure) for k, v in _fonts_for(text).items()}
        if missing := "".join(letter for letter, font in fonts.items() if font is None):
            warn(f"No installed font has {missing}, so PDF and PNG figures show boxes there.")
    buffer = io.BytesIO()
    with report_style(), ignored_warnings(UserWarning):  # Matplotlib warns of each such letter
        figure.savefig(buffer, format=file_format, dpi=dpi, metadata=_UNDATED.get(file_format))
    return buffer.getvalue()
