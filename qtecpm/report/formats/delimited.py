"""CSV that a spreadsheet reads without running any of it."""

import csv
import io
import re

from qtecpm.report.document import Cell, Document, Head, Table, one_line


def _inert(text: str) -> str:
    """Mark text that a spreadsheet would run as a formula. Numbers stay numbers."""
    text = one_line(text)
    if re.fullmatch(r"-?\d+(\.\d+)?(e[+-]?\d+)?", text):
        return text
    # An accountant's (0.48) is negative.
    is_read = text.lstrip().startswith(("=", "+", "-", "@")) or re.fullmatch(r"\([\d.,]+\)", text)
    return "'" + text if is_read else text


def _csv_cell(cell: Cell) -> str:
    return _inert(cell.text) if cell.number is None else f"{cell.number:z.15g}"


def _csv_table(table: Table) -> list[list[str]]:
    sectioned = any(row.section for row in table.rows)
    lines = []
    if table.header:
        header = ["group", *table.header] if sectioned else table.header
        lines.append([*map(_inert, header)])
    for row in table.rows:
        lead = [row.section, row.label] if sectioned else [row.label]
        lines.append([*map(_inert, lead), *map(_csv_cell, row.cells)])
    return lines


def as_csv(document: Document) -> str:
    """CSV with unrounded numbers. Every line has the same number of fields."""
    lines: list[list[str]] = []
    for part in document.parts:
        if lines:
            lines += [[], [_inert(part.title)]]
        elif part.title:
            lines.append([_inert(part.title)])
        if isinstance(part, Head):
            lines += [[_inert(name), _inert(value)] for name, value in part.facts]
        else:
            lines += _csv_table(part)
    lines += [[], *([_inert(note)] for note in document.notes)] if document.notes else []
    fields = max(map(len, lines), default=0)
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(x + [""] * (fields - len(x)) for x in lines)
    return buffer.getvalue()
