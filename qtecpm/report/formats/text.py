"""Fixed-width text."""

import textwrap

from qtecpm.report.document import Document, Head, Table, one_line

_NARROWEST, _WIDEST, _WIDEST_WITH_INTERVALS = 88, 100, 120
_GAP = 2
_LEAST_LABEL, _LONGEST_WORD = 12, 32


def _wrap(text: str, width: int, first: str = "", rest: str = "") -> list[str]:
    lines = textwrap.wrap(
        one_line(text), width, initial_indent=first, subsequent_indent=rest, break_on_hyphens=False
    )
    return lines or [first.rstrip()]


def _column_widths(table: Table) -> list[int]:
    return [width + _GAP for width in table.widths()]


def _least_label(table: Table) -> int:
    """Room for the longest word of a label, under its indent, unless that is no word."""
    needed = (
        min(len(word), _LONGEST_WORD) + _GAP * (bool(row.section) + bool(place))
        for row in table.rows
        for place, word in enumerate(row.label.split())
    )
    return max([_LEAST_LABEL, *needed])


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
    first = max(width - sum(others), _least_label(table))

    def lines_of(label: str, cells: list[str]) -> list[str]:
        *above, last = _wrap(label, first, rest="    " if label.startswith("  ") else "  ")
        shown = (one_line(cell).rjust(column) for cell, column in zip(cells, others, strict=True))
        return [*above, (last.ljust(first) + "".join(shown)).rstrip()]

    lines = _wrap(table.title, width) if table.title else []
    if table.header:
        _, *headings = table.header_lines()
        depth = max(map(len, headings), default=1)
        for up in range(depth, 0, -1):
            cells = [heading[-up] if up <= len(heading) else "" for heading in headings]
            lines += lines_of(table.header[0] if up == 1 else "", cells)
        lines.append("-" * width)
    for section, rows in table.sections():
        lines += _wrap(section, width) if section else []
        indent = "  " if section else ""
        for row in rows:
            lines += lines_of(indent + row.label, [cell.text for cell in row.cells])
    return lines


def as_text(document: Document) -> str:
    """Fixed-width text of 88 to 100 columns, or up to 120 for a journal's table."""
    tables = [part for part in document.parts if isinstance(part, Table)]
    needed = max((sum(_column_widths(table)) for table in tables), default=0)
    widest = _WIDEST_WITH_INTERVALS if any(table.header_width for table in tables) else _WIDEST
    width = min(max(needed, _NARROWEST), widest)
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
