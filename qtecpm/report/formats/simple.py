"""The parts of a document as statsmodels' ``SimpleTable``, and any such table as a part.

A table's cells are the only copy of its content, so every edit shows in every format.
"""

from statsmodels.iolib import table as statsmodels

from qtecpm.report.document import Cell, Head, Row, Table


class Original(str):
    """Text as it was first written, with the unrounded number and the section behind it.

    An edit replaces the text, and these go with it.
    """

    number: float | None = None
    section: str = ""


def _original(text: str, number: float | None = None, section: str = "") -> Original:
    original = Original(text)
    original.number, original.section = number, section
    return original


def fill(table: statsmodels.SimpleTable, part: Head | Table) -> None:
    """Initialise ``table`` with the content of ``part``."""
    if isinstance(part, Head):
        rows = [[*map(Original, fact)] for fact in part.facts]
    else:
        rows = [[*map(Original, part.header)]]
        for row in part.rows:
            cells = [Cell(row.label), *row.cells]
            rows.append([_original(cell.text, cell.number, row.section) for cell in cells])
    statsmodels.SimpleTable.__init__(table, rows, title=Original(part.title))
    if isinstance(part, Table):
        table[0].datatype = "header"


def _content(entry: object) -> object:
    """Users put bare values in rows, as well as cells."""
    return entry.data if isinstance(entry, statsmodels.Cell) else entry


def _cell(entry: object) -> Cell:
    content = _content(entry)
    if isinstance(content, Original):
        return Cell(str(content), content.number)
    text = entry.format(0, "txt") if isinstance(entry, statsmodels.Cell) else str(entry)
    return Cell(text.strip(), float(content) if isinstance(content, float) else None)


def _section(row: list[object]) -> str:
    contents = map(_content, row)
    return next((x.section for x in contents if isinstance(x, Original) and x.section), "")


def _is_header(row: list[object]) -> bool:
    return getattr(row, "datatype", None) == "header"


def read(table: statsmodels.SimpleTable, *, head: bool) -> Head | Table:
    """What ``table`` holds now. A ``head`` stays one while its rows are pairs."""
    title = str(table.title or "")
    rows = [[*map(_cell, row)] for row in table]
    if not rows or (head and all(len(row) == 2 for row in rows)):
        return Head(title, [(name.text, value.text) for name, value in rows])

    width = max(1, *map(len, rows))
    rows = [row + [Cell("")] * (width - len(row)) for row in rows]
    # statsmodels gives each line of a heading its own row.
    start = next((i for i, row in enumerate(table) if not _is_header(row)), len(rows))
    columns = zip(*rows[:start], strict=True)
    header = [" ".join(cell.text for cell in column if cell.text) for column in columns]
    body = [
        Row(label.text, cells, _section(row))
        for (label, *cells), row in zip(rows[start:], table[start:], strict=True)
    ]
    return Table(title, header, body)
