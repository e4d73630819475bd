"""Plain text, Markdown and CSV."""

import csv
import io
import re
import textwrap

from qtecpm.tables.document import Cell, Document, Table, one_line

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
    extra = max(width - max(first, _LEAST_LABEL) - sum(others), 0) // len(others)
    others = [column + extra for column in others]
    first = max(width - sum(others), _LEAST_LABEL)

    def lines_of(label: str, cells: list[str]) -> list[str]:
        *above, last = _wrap(label, first, rest="  ")
        shown = (one_line(cell).rjust(column) for cell, column in zip(cells, others, strict=True))
        return [*above, (last.ljust(first) + "".join(shown)).rstrip()]

    lines = _wrap(table.title, width) if table.title else []
    lines += [*lines_of(table.header[0], table.header[1:]), "-" * width]
    for section, rows in table.sections():
        lines += _wrap(section, width) if section else []
        for row in rows:
            lines += lines_of("  " * bool(section) + row.label, [cell.text for cell in row.cells])
    return lines


def as_text(document: Document) -> str:
    """Fixed-width text of 88 to 100 columns."""
    needed = max((sum(_column_widths(table)) for table in document.tables), default=0)
    width = min(max(needed, _NARROWEST), _WIDEST)
    lines = [line.center(width).rstrip() for line in _wrap(document.title, width) if line]
    lines.append("=" * width)
    if document.facts:
        lines += [*_fact_lines(document.facts, width), "=" * width]
    for table in document.tables:
        lines += [*_table_lines(table, width), "=" * width]
    if document.notes:
        lines.append("Notes:")
    for number, note in enumerate(document.notes, 1):
        lines += _wrap(note, width, f"[{number}] ", "    ")
    return "\n".join(lines)


def _markdown(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|~$&#{}@^]", r"\\\g<0>", one_line(text))


def as_markdown(document: Document) -> str:
    """Markdown with pipe tables."""

    def line(cells: list[str]) -> str:
        return "| " + " | ".join(cells) + " |"

    def bold(text: str) -> str:
        return f"**{_markdown(text).strip()}**" if text else ""

    blocks = [bold(document.title)]
    blocks.append("\n".join(f"- {bold(k + ':')} {_markdown(v)}" for k, v in document.facts))
    for table in document.tables:
        columns = len(table.header) - 1
        lines = [line([*map(_markdown, table.header)]), line([":--", *["--:"] * columns])]
        for section, rows in table.sections():
            lines += [line([bold(section), *[""] * columns])] if section else []
            for row in rows:
                lines.append(
                    line([_markdown(t) for t in (row.label, *(c.text for c in row.cells))])
                )
        blocks += [bold(table.title), "\n".join(lines)]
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


def as_csv(document: Document) -> str:
    """CSV with unrounded numbers. Every line has the same number of fields."""
    lines = [[_inert(document.title)]] if document.title else []
    lines += [[_inert(name), _inert(value)] for name, value in document.facts]
    for table in document.tables:
        lines += [[], [_inert(table.title)]] if lines else []
        sectioned = any(row.section for row in table.rows)
        lines.append(["group"] * sectioned + [*map(_inert, table.header)])
        for row in table.rows:
            lead = [_inert(row.section)] * sectioned + [_inert(row.label)]
            lines.append([*lead, *map(_csv_cell, row.cells)])
    lines += [[], *([_inert(note)] for note in document.notes)] if document.notes else []
    fields = max(map(len, lines))
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(x + [""] * (fields - len(x)) for x in lines)
    return buffer.getvalue()
