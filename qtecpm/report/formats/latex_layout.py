"""Fitting tables to a LaTeX page."""

import math
import re
from dataclasses import replace

from qtecpm.report.document import Cell, Table
from qtecpm.report.formats.latex_text import escape
from qtecpm.report.formats.widths import column_ems, ems

# The points in an em of each size. Smaller sizes have wider letters.
_EM = {"small": 9.25, "footnotesize": 8.5, "scriptsize": 8.0, "tiny": 6.8}
# In ems: the least room for labels and between columns, and the indent under a heading.
_LEAST_LABEL, _GAP, _INDENT = 8, 0.8, 1
_LINES_A_PART = 40
# In characters.
_NARROW_HEADING = 13
# Where a cell may break, as a table gets wider: nowhere, before its interval, and inside it too.
_BREAKS = "", r" (?=\()", r" (?=\()|(?<= to) "


def tabulars(
    title: str, layout: str, header: list[str], bodies: list[list[str]], size: str = "small"
) -> list[str]:
    """A tabular for each body, as one cannot break across pages."""
    lines = []
    for start, body in enumerate(bodies):
        heading = f"{escape(title)} (continued)" if start else escape(title)
        lines += [rf"\par\medskip\noindent\begin{{minipage}}{{\linewidth}}\{size}"]
        lines += [rf"\textbf{{{heading}}}\par\smallskip"] if title else []
        lines += [r"\setlength{\tabcolsep}{2pt}"]
        lines += [rf"\begin{{tabular*}}{{\linewidth}}{{@{{\extracolsep{{\fill}}}}{layout}@{{}}}}"]
        lines += [r"\toprule", *header, *body, r"\bottomrule"]
        lines += [r"\end{tabular*}", r"\end{minipage}"]
    return lines


def section_row(text: str) -> str:
    """A heading takes no width, so that it does not stretch a column."""
    heading = rf"\parbox[t]{{\linewidth}}{{\raggedright\emph{{{escape(text)}}}\strut}}"
    return rf"\makebox[0pt][l]{{{heading}}} \\"


def _stacked(lines: list[str], anchor: str) -> str:
    if len(lines) == 1:
        return escape(lines[0])
    rows = r"\\".join(map(escape, lines))
    return rf"\begin{{tabular}}[{anchor}]{{@{{}}r@{{}}}}{rows}\end{{tabular}}"


def _lines(cell: Cell, breaks: str) -> list[str]:
    return re.split(breaks, cell.typeset) if breaks else [cell.typeset]


def _figures_width(table: Table, breaks: str) -> float:
    """That of all columns but the labels, in ems."""
    rows = [[_lines(cell, breaks) for cell in row.cells] for row in table.rows]
    return sum(width + _GAP for width in column_ems(table.header_lines()[1:], rows))


def journal_table(table: Table, text_width: float) -> list[str]:
    """If it is too wide, intervals go under estimates, headings wrap, and the type shrinks."""
    rooms = {size: text_width / em for size, em in _EM.items()}
    longest = max(ems(row.label) for row in table.rows) + _INDENT
    least = min(longest, _LEAST_LABEL)
    narrow = replace(table, header_width=_NARROW_HEADING)
    layouts = [(table, x) for x in _BREAKS[:2]] + [(narrow, x) for x in _BREAKS[1:]]
    fitting = (x for x in layouts if least + _figures_width(*x) <= rooms["footnotesize"])
    table, breaks = next(fitting, layouts[-1])
    figures = _figures_width(table, breaks)
    wanted = min(longest, 2 * _LEAST_LABEL)
    size = "small" if wanted + figures <= rooms["small"] else "footnotesize"
    if least + figures > rooms[size]:
        size = "scriptsize" if least + figures <= rooms["scriptsize"] else "tiny"
    room = rooms[size]
    label_room = max(min(room - figures, longest + _INDENT), least)

    bodies: list[list[str]] = [[]]
    used, ending = 0, r" \\ \addlinespace[3pt]" if breaks else r" \\"
    for section, rows in table.sections():
        for row in rows:
            cells = [_lines(cell, breaks) for cell in row.cells]
            depth = max(math.ceil((ems(row.label) + _INDENT) / label_room), *map(len, cells))
            if used + depth > _LINES_A_PART:
                bodies, used = [*bodies, []], 0
            if section and (row is rows[0] or not bodies[-1]):
                bodies[-1].append(section_row(section))
                used += math.ceil(ems(section) / room)
            indent = rf"\leftskip={_INDENT}em\relax " if section else ""
            label = rf"{{\raggedright {indent}{escape(row.label)}\strut}}"
            label = rf"\parbox[t]{{{label_room / room:.2f}\linewidth}}{label}"
            bodies[-1].append(" & ".join([label, *(_stacked(x, "t") for x in cells)]) + ending)
            used += depth
    headings = [_stacked(lines, "b") for lines in table.header_lines()]
    header = [" & ".join(headings) + r" \\", r"\midrule"]
    return tabulars(table.title, "l" + "r" * (len(headings) - 1), header, bodies, size)
