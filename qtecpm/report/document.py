"""A summary as plain content, before any output format is chosen."""

import textwrap
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

# A row label longer than this does not fit beside its numbers.
LONG_LABEL = 28


class Cell(NamedTuple):
    """Text to show, and the number behind it if there is one. ``is_figures`` if it is numbers."""

    text: str
    number: float | None = None
    is_figures: bool = False

    @property
    def typeset(self) -> str:
        """The text, with true minus signs in figures."""
        return self.text.replace("-", "\N{MINUS SIGN}") if self.is_figures else self.text


class Row(NamedTuple):
    """A labelled row. Neighbouring rows with the same ``section`` share a heading."""

    label: str
    cells: list[Cell]
    section: str = ""


@dataclass(frozen=True)
class Table:
    """Rows under a title. ``header`` starts with the heading of the labels, or is empty.

    A journal's table has a ``header_width``, past which a heading wraps and widens no column.
    """

    title: str
    header: list[str]
    rows: list[Row]
    header_width: int | None = None

    def header_lines(self) -> list[list[str]]:
        """Each heading in lines. One that wraps has its closing bracket on a line of its own."""
        width, headings = self.header_width, []
        for text in map(one_line, self.header):
            if width is None or len(text) <= width:
                headings.append([text])
                continue
            name, mark, rest = text.rpartition(" (")
            pieces = [name, f"({rest}"] if mark else [text]
            headings.append(
                [
                    line
                    for piece in pieces
                    for line in textwrap.wrap(piece, width, break_long_words=False)
                ]
                or [""]
            )
        return headings

    def widths(self) -> list[int]:
        """The most characters in each column."""
        rows = [[row.label, *(cell.text for cell in row.cells)] for row in self.rows]
        rows += [[max(lines, key=len) for lines in self.header_lines()]] if self.header else []
        return [max(map(len, column)) for column in zip(*rows, strict=True)]

    def sections(self) -> list[tuple[str, list[Row]]]:
        """The rows, grouped under their headings."""
        grouped: list[tuple[str, list[Row]]] = []
        for row in self.rows:
            if not grouped or grouped[-1][0] != row.section:
                grouped.append((row.section, []))
            grouped[-1][1].append(row)
        return grouped

    def rewritten(self, change: Callable[[str], str]) -> "Table":
        """With a change made to all its text."""
        rows = [
            Row(change(label), [x._replace(text=change(x.text)) for x in cells], change(section))
            for label, cells, section in self.rows
        ]
        return Table(change(self.title), [*map(change, self.header)], rows, self.header_width)


def joined_by_title(tables: list[Table]) -> list[Table]:
    """Tables with one title become one, as those of several measures do."""
    joined: dict[str, Table] = {}
    for table in tables:
        earlier = joined[table.title].rows if table.title in joined else []
        joined[table.title] = replace(table, rows=earlier + table.rows)
    return [*joined.values()]


@dataclass(frozen=True)
class Head:
    """A title over named facts."""

    title: str
    facts: list[tuple[str, str]]

    def rewritten(self, change: Callable[[str], str]) -> "Head":
        """With a change made to all its text."""
        return Head(change(self.title), [(change(name), change(x)) for name, x in self.facts])


@dataclass(frozen=True)
class Document:
    """Heads and tables in order, and then notes. All text is unescaped."""

    parts: list[Head | Table]
    notes: list[str]

    def rewritten(self, change: Callable[[str], str]) -> "Document":
        """With a change made to all its text."""
        return Document([x.rewritten(change) for x in self.parts], [*map(change, self.notes)])


def one_line(text: str) -> str:
    """Replace line breaks and other control characters, which would tear a table."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)
