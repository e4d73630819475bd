"""Plain text, Markdown and CSV."""

import csv
import io
import re
import textwrap

from qtecpm.report.document import Cell, Document, Head, Table, one_line

_NARROWEST, _WIDEST = 88, 100
_GAP = 2
_LEAST_LABEL = 12


def _wrap(text: str, width: int, first: str = "", rest: str = "") -> list[str]:
    lines = textwrap.wrap(
        one_line(text), width, initial_indent=first, subsequent_indent=rest, break_on_hyphens=False
    )
    return lines or [first.rstrip()]


def _column_widths(table: Table) -> list[int]:
    return [width + _GAP for width in table.widths()]


def _fact_lines(facts: list[tuple[str, str]], width: int) -> list[str]:
    """Two facts to a line where both fit."""
    indent = max(len(name) for name, _ in facts) + 2
    half = width // 2
    lines: list[str] = []
    room = False
    for name, value in facts:
        wrapped = _wrap(value, width, one_line(f"{name}:").ljust(indent), " " * indent)
        fits = len(wrapped) == 1 and len(wrapped[0]) <= half - _GAP
        if fits and room:
            lines[-1] = lines[-1].ljust(half) + wrapped[0]
        else:
            lines += wrapped
        room = fits and not room
    return lines


def _table_lines(table: Table, width: int) -> list[str]:
    first, *others = _column_widths(table)
    extra = max(width - max(first, _LEAST_LABEL) - sum(others), 0) // max(len(others), 1)
    others = [column + extra for column in others]
    first = max(width - sum(others), _LEAST_LABEL)

    def lines_of(label: str, cells: list[str]) -> list[str]:
        *above, last = _wrap(label, first, rest="  ")
        shown = (one_line(cell).rjust(column) for cell, column in zip(cells, others, strict=True))
        return [*above, (last.ljust(first) + "".join(shown)).rstrip()]

    lines = _wrap(table.title, width) if table.title else []
    if table.header:
        lines += [*lines_of(table.header[0], table.header[1:]), "-" * width]
    for section, rows in table.sections():
        lines += _wrap(section, width) if section else []
        indent = "  " if section else ""
        for row in rows:
            lines += lines_of(indent + row.label, [cell.text for cell in row.cells])
    return lines


def as_text(document: Document) -> str:
    """Fixed-width text of 88 to 100 columns."""
    tables = [part for part in document.parts if isinstance(part, Table)]
    needed = max((sum(_column_widths(table)) for table in tables), default=0)
    width = min(max(needed, _NARROWEST), _WIDEST)
    rule = "=" * width
    lines: list[str] = []
    for part in document.parts:
        if isinstance(part, Head) and part.title:
            lines += [*(line.center(width).rstrip() for line in _wrap(part.title, width)), rule]
        elif not lines:
            lines.append(rule)
        if isinstance(part, Table):
            lines += [*_table_lines(part, width), rule]
        elif part.facts:
            lines += [*_fact_lines(part.facts, width), rule]
    if document.notes:
        lines.append("Notes:")
    for number, note in enumerate(document.notes, 1):
        lines += _wrap(note, width, f"[{number}] ", "    ")
    return "\n".join(lines)


def _markdown(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|~$&#{}@^]", r"\\\g<0>", one_line(text))


def _bold(text: str) -> str:
    return f"**{_markdown(text).strip()}**" if text else ""


def _markdown_table(table: Table) -> list[str]:
    columns = len(table.widths()) - 1
    # A pipe table needs a header, even an empty one.
    header = table.header or [""] * (columns + 1)
    lines = [[*map(_markdown, header)], [":--", *["--:"] * columns]]
    for section, rows in table.sections():
        lines += [[_bold(section), *[""] * columns]] if section else []
        lines += [[_markdown(row.label), *(_markdown(c.text) for c in row.cells)] for row in rows]
    return ["| " + " | ".join(cells) + " |" for cells in lines]


def as_markdown(document: Document) -> str:
    """Markdown with pipe tables."""
    blocks = []
    for part in document.parts:
        if isinstance(part, Head):
            lines = [f"- {_bold(name + ':')} {_markdown(value)}" for name, value in part.facts]
        else:
            lines = _markdown_table(part)
        blocks += [_bold(part.title), "\n".join(lines)]
    blocks.append("\n".join(f"{i}. {_markdown(note)}" for i, note in enumerate(document.notes, 1)))
    return "\n\n".join(block for block in blocks if block) + "\n"


def _inert(text: str) -> str:
    """Mark text that a spreadsheet would run as a formula. Numbers stay numbers."""
    text = one_line(text)
    if re.fullmatch(r"-?\d+(\.\d+)?(e[+-]?\d+)?", text):
        return text
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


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
