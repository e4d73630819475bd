"""LaTeX that needs only the booktabs package."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from qtecpm.report.document import LONG_LABEL, Cell, Document, Head, Table
from qtecpm.report.formats.latex_layout import journal_table, section_row, tabulars
from qtecpm.report.formats.latex_text import escape

# A tabular cannot break across pages, so a long one is set in parts.
_ROWS_A_PART = 36
# How many characters fit across the article class's text in each size.
_SIZES = {"small": 68, "footnotesize": 74, "scriptsize": 84, "tiny": 10**6}
# The width of the text in points: in the article class, and on A4 with margins of 2.5 cm.
_ARTICLE_WIDTH, _OUR_WIDTH = 345, 455


def _cell(cell: Cell) -> str:
    number = re.fullmatch(r"([≤≥]?)(-?[\d.]+)(?:e([+-]\d+))?", cell.text)
    if not number or (cell.number is None and not number[1]):
        return escape(cell.text)
    power = rf"\mathrm{{e}}{{{int(number[3])}}}" if number[3] else ""
    bound = {"": "", "≤": r"{\leq}", "≥": r"{\geq}"}[number[1]]
    return f"${bound}{{{number[2]}}}{power}$" if bound else f"${number[2]}{power}$"


def _ragged(text: str) -> str:
    return rf"{{\raggedright {escape(text)}\par}}"


def _in_parts(body: list[str]) -> list[list[str]]:
    return [body[i : i + _ROWS_A_PART] for i in range(0, max(len(body), 1), _ROWS_A_PART)]


def _table(table: Table) -> list[str]:
    labels, *others = table.widths()
    wraps = labels > LONG_LABEL and labels + sum(others) > _SIZES["small"]
    characters = (LONG_LABEL if wraps else labels) + sum(others)
    body = []
    for section, rows in table.sections():
        if section:
            body.append(section_row(section))
        for row in rows:
            label = rf"\quad {escape(row.label)}" if section else escape(row.label)
            if wraps:
                label = rf"\parbox[t]{{0.32\linewidth}}{{\raggedright {label}\strut}}"
            body.append(" & ".join([label, *map(_cell, row.cells)]) + r" \\")
    size = next(size for size, fitting in _SIZES.items() if characters <= fitting)
    layout = "l" + "r" * len(others)
    header = [" & ".join(map(escape, table.header)) + r" \\", r"\midrule"] if table.header else []
    return tabulars(table.title, layout, header, _in_parts(body), size)


def _head(head: Head) -> list[str]:
    if not head.facts:
        return [rf"\par\medskip\noindent\textbf{{{escape(head.title)}}}\par"] if head.title else []
    cell = r"\parbox[t]{{0.74\linewidth}}{{\raggedright {}\strut}}"
    body = [rf"{escape(k)} & {cell.format(escape(v))} \\" for k, v in head.facts]
    return tabulars(head.title, "ll", [], _in_parts(body))


def as_latex(document: Document, text_width: float = _ARTICLE_WIDTH) -> str:
    """A LaTeX fragment as wide as the text, laid out for at least ``text_width`` points."""
    lines = []
    for part in document.parts:
        if isinstance(part, Head):
            lines += _head(part)
        else:
            lines += journal_table(part, text_width) if part.header_width else _table(part)
    if document.notes:
        notes = [_ragged(f"{number}. {note}") for number, note in enumerate(document.notes, 1)]
        lines += [r"\par\smallskip{\footnotesize", *notes, "}"]
    return "\n".join([*lines, r"\par\medskip"]) + "\n"


def as_float(document: Document, label: str) -> str:
    """A table environment, whose caption is the first title."""
    first, *others = document.parts
    body = as_latex(Document([replace(first, title=""), *others], document.notes))
    lines = [r"\begin{table}[htbp]", rf"\caption{{{escape(first.title)}}}", rf"\label{{{label}}}"]
    return "\n".join([*lines, body + r"\end{table}"]) + "\n"


def as_article(title: str, parts: Sequence[Document | str | Path]) -> str:
    """A whole article of documents, paragraphs and the files of figures."""
    lines = [
        r"\documentclass{article}",
        r"\usepackage[margin=2.5cm]{geometry}",
        r"\usepackage{booktabs,graphicx}",
        r"\begin{document}",
        rf"\section*{{{escape(title)}}}" if title else "",
    ]
    for part in parts:
        if isinstance(part, Document):
            lines.append(as_latex(part, _OUR_WIDTH))
        elif isinstance(part, str):
            lines.append(rf"\noindent {escape(part)}\par")
        else:
            size = r"width=0.85\linewidth,height=0.85\textheight,keepaspectratio"
            lines.append(rf"\begin{{center}}\includegraphics[{size}]{{{part.name}}}\end{{center}}")
    return "\n".join([*lines, r"\end{document}"]) + "\n"
