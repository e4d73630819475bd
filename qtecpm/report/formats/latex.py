"""LaTeX that needs only the booktabs package."""

import re

from qtecpm.report.document import LONG_LABEL, Cell, Document, Head, Table
from qtecpm.report.formats.latex_text import escape

# A tabular cannot break across pages, so a long one is set in parts.
_ROWS_A_PART = 36
# How many characters fit across the article class's text in each size.
_SIZES = {"small": 68, "footnotesize": 74, "scriptsize": 84, "tiny": 10**6}


def _cell(cell: Cell) -> str:
    number = re.fullmatch(r"([≤≥]?)(-?[\d.]+)(?:e([+-]\d+))?", cell.text)
    if not number or (cell.number is None and not number[1]):
        return escape(cell.text)
    power = rf"\mathrm{{e}}{{{int(number[3])}}}" if number[3] else ""
    bound = {"": "", "≤": r"{\leq}", "≥": r"{\geq}"}[number[1]]
    return f"${bound}{{{number[2]}}}{power}$" if bound else f"${number[2]}{power}$"


def _ragged(text: str) -> str:
    return rf"{{\raggedright {escape(text)}\par}}"


def _parts(
    title: str, layout: str, header: list[str], body: list[str], size: str = "small"
) -> list[str]:
    lines = []
    for start in range(0, max(len(body), 1), _ROWS_A_PART):
        heading = f"{escape(title)} (continued)" if start else escape(title)
        lines += [rf"\par\medskip\noindent\begin{{minipage}}{{\linewidth}}\{size}"]
        lines += [rf"\textbf{{{heading}}}\par\smallskip"] if title else []
        lines += [r"\setlength{\tabcolsep}{2pt}"]
        lines += [rf"\begin{{tabular*}}{{\linewidth}}{{@{{\extracolsep{{\fill}}}}{layout}@{{}}}}"]
        lines += [r"\toprule", *header, *body[start : start + _ROWS_A_PART], r"\bottomrule"]
        lines += [r"\end{tabular*}", r"\end{minipage}"]
    return lines


def _table(table: Table) -> list[str]:
    labels, *others = table.widths()
    wraps = labels > LONG_LABEL and labels + sum(others) > _SIZES["small"]
    characters = (LONG_LABEL if wraps else labels) + sum(others)
    body = []
    for section, rows in table.sections():
        if section:
            # A heading takes no width, so that it does not stretch a column.
            heading = rf"\parbox[t]{{\linewidth}}{{\raggedright\emph{{{escape(section)}}}\strut}}"
            body.append(rf"\makebox[0pt][l]{{{heading}}} \\")
        for row in rows:
            label = rf"\quad {escape(row.label)}" if section else escape(row.label)
            if wraps:
                label = rf"\parbox[t]{{0.32\linewidth}}{{\raggedright {label}\strut}}"
            body.append(" & ".join([label, *map(_cell, row.cells)]) + r" \\")
    size = next(size for size, fitting in _SIZES.items() if characters <= fitting)
    layout = "l" + "r" * len(others)
    header = [" & ".join(map(escape, table.header)) + r" \\", r"\midrule"] if table.header else []
    return _parts(table.title, layout, header, body, size)


def _head(head: Head) -> list[str]:
    if not head.facts:
        return [rf"\par\medskip\noindent\textbf{{{escape(head.title)}}}\par"] if head.title else []
    cell = r"\parbox[t]{{0.74\linewidth}}{{\raggedright {}\strut}}"
    body = [rf"{escape(k)} & {cell.format(escape(v))} \\" for k, v in head.facts]
    return _parts(head.title, "ll", [], body)


def as_latex(document: Document) -> str:
    """A LaTeX fragment as wide as the text."""
    lines = []
    for part in document.parts:
        lines += _head(part) if isinstance(part, Head) else _table(part)
    if document.notes:
        notes = [_ragged(f"{number}. {note}") for number, note in enumerate(document.notes, 1)]
        lines += [r"\par\smallskip{\footnotesize", *notes, "}"]
    return "\n".join([*lines, r"\par\medskip"]) + "\n"
