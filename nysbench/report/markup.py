"""Format tables as terminal text, Markdown and LaTeX.

The LaTeX needs no package, and fits one column of a two-column paper.
"""

import itertools
import re
import textwrap

from nysbench.report.formatting import AT_LEAST, PARTIAL_MARK, TIMING_MARK
from nysbench.report.tables.table import Table
from nysbench.study.terminal import printable

_MIN_HEADING_WIDTH = 9  # characters: two short words stay on one line
# In points: the width of one column, the space between two columns, and the width
# of a digit at \footnotesize, which is also a little more than that of an average letter.
_PAGE, _GAP, _CHARACTER = 234, 8, 4.25
_MAX_CELL = 25  # characters; longer text wraps, so that any two of a table's columns fit
_MIN_HEADING = 10  # characters; a heading wraps at its column's width, or at this
_BREAK = r"(?<=[ :,/])"  # where a long name may be broken
_ESCAPES = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {character: f"{{{character}}}" for character in "[]*"}  # a line break takes these as options
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        TIMING_MARK: r"\dag{}",
        PARTIAL_MARK: r"\ddag{}",
        AT_LEAST: r"$\geq$",
        "±": r"$\pm$",
    }
)


def as_text(table: Table, width: int = 100) -> str:
    """Aligned columns, with each heading wrapped to the width of its column."""
    body = [list(map(printable, row)) for row in table.rows]
    headings = [
        textwrap.wrap(
            printable(heading), max(_MIN_HEADING_WIDTH, *map(len, cells)), break_long_words=False
        )
        for heading, *cells in zip(table.headings, *body, strict=True)
    ]
    height = max(map(len, headings))
    rows = [*zip(*([""] * (height - len(lines)) + lines for lines in headings), strict=True), *body]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [printable(table.title)]
    for row in rows:
        cells = zip(row, table.align, widths, strict=True)
        lines.append("  ".join(c.ljust(w) if side == "l" else c.rjust(w) for c, side, w in cells))
    lines += [textwrap.fill(printable(note), width, subsequent_indent="  ") for note in table.notes]
    return "\n".join(map(str.rstrip, lines))


def as_markdown(table: Table) -> str:
    def line(cells: list[str], row: int = -1) -> str:
        texts = enumerate(map(_markdown_text, cells))
        return f"| {' | '.join(f'**{t}**' if (row, i) in table.bold else t for i, t in texts)} |"

    rule = ["---:" if side == "r" else ":---" for side in table.align]
    lines = [f"### {_markdown_text(table.title)}", "", line(table.headings)]
    lines += [f"| {' | '.join(rule)} |", *map(line, table.rows, itertools.count())]
    if table.notes:
        lines += ["", *(f"- {_markdown_text(note)}" for note in table.notes)]
    return "\n".join(lines) + "\n"


def _markdown_text(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|$&~#]", r"\\\g<0>", printable(text))


def as_latex(table: Table) -> str:
    """Bare tabulars, with the title and the notes as comments."""
    comments = "".join(f"% {_escaped(text)}\n" for text in [table.title, *table.notes])
    return comments + "\\par\\vspace{1ex}\n".join(_tabulars(table))


def as_latex_floats(table: Table) -> str:
    """Complete table environments, with the title and the notes as the caption."""
    first = " ".join(map(_escaped, [f"{table.title}.", *table.notes]))
    return "\n".join(
        "\\begin{table}[tp]\n\\centering\n"
        f"\\caption{{{f'{_escaped(table.title)} (continued).' if number else first}}}\n"
        f"\\vspace{{1ex}}\n{tabular}\\end{{table}}\n"
        for number, tabular in enumerate(_tabulars(table))
    )


def _escaped(text: str) -> str:
    return printable(text).translate(_ESCAPES)


def _wrapped(heading: str, width: int) -> list[str]:
    lines = []
    for paragraph in heading.split("\n"):
        lines.append("")
        for piece in re.split(_BREAK, paragraph):
            if lines[-1] and len(lines[-1] + piece.rstrip()) > width:
                lines.append("")
            lines[-1] += piece
    return [line.strip() for line in lines]


def _tabulars(table: Table) -> list[str]:
    """As many tabulars as the columns need, each starting with the first column."""
    longest = [max(map(len, column)) for column in zip(*table.rows, strict=True)]
    wraps = [length > _MAX_CELL for length in longest]
    lengths = [min(length, _MAX_CELL) for length in longest]
    headings = [
        _wrapped(heading, max(length, _MIN_HEADING))
        for heading, length in zip(table.headings, lengths, strict=True)
    ]
    widths = [
        _CHARACTER * max(length, *map(len, lines)) + _GAP
        for length, lines in zip(lengths, headings, strict=True)
    ]
    blocks = [[0]]
    for column in range(1, len(widths)):
        if len(blocks[-1]) > 1 and sum(widths[i] for i in [*blocks[-1], column]) - _GAP > _PAGE:
            blocks.append([0])
        blocks[-1].append(column)

    def cell(row: int, column: int) -> str:
        pieces = re.split(_BREAK, table.rows[row][column]) if wraps[column] else None
        text = r"\allowbreak{}".join(map(_escaped, pieces or [table.rows[row][column]]))
        text = rf"\textbf{{{text}}}" if (row, column) in table.bold else text
        box = rf"\parbox[t]{{{_MAX_CELL * _CHARACTER:g}pt}}{{\raggedright {text}\strut}}"
        return box if wraps[column] else text

    def heading(column: int) -> str:
        lines = r" \\ ".join(map(_escaped, headings[column]))
        stacked = rf"\begin{{tabular}}[b]{{@{{}}{table.align[column]}@{{}}}}{lines}\end{{tabular}}"
        return stacked if len(headings[column]) > 1 else lines

    def tabular(columns: list[int]) -> str:
        align = "".join(table.align[column] for column in columns)
        body = [[cell(row, column) for column in columns] for row in range(len(table.rows))]
        top, *rows = (" & ".join(row) + r" \\" for row in [list(map(heading, columns)), *body])
        lines = [
            rf"{{\footnotesize\setlength{{\tabcolsep}}{{{_GAP / 2:g}pt}}%",
            rf"\noindent\begin{{tabular}}{{@{{}}{align}@{{}}}}",
            *(r"\hline", top, r"\hline", *rows, r"\hline", r"\end{tabular}}"),
        ]
        return "\n".join(lines) + "\n"

    return list(map(tabular, blocks))
