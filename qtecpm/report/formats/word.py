"""Word files, through python-docx."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np

from qtecpm.errors import DependencyError
from qtecpm.report.document import Cell, Document, Head, Row, Table, one_line
from qtecpm.report.formats.widths import column_ems, ems

_FONT = "Times New Roman"
# Sizes are in points. The page is US Letter.
_TEXT, _TABLE, _NOTE, _TITLE = 11, 9, 8, 14
_PAGE_SHORT, _PAGE_LONG, _MARGIN = 612, 792, 57
_CELL_MARGIN, _INDENT, _GAP, _LEAST_LABEL = 3, 9, 2, 90
# An em in the font, and in the wider one that may stand in for it.
_EM, _WIDE_EM = 8.6, 11.5
# Labels get room to fit in this many lines, up to this many points.
_LABEL_LINES, _MOST_LABEL = 3, 200
# A rule's thickness is in eighths of a point.
_THICK, _THIN = 8, 4


def _require_docx() -> None:
    try:
        import docx  # noqa: F401
    except ImportError as error:
        raise DependencyError(
            "Word files need python-docx, which is qtecpm's 'docx' extra: pip install python-docx."
        ) from error


def _figure_widths(table: Table, em: float) -> list[float]:
    rows = [[[cell.typeset] for cell in row.cells] for row in table.rows]
    return [em * width + 3 * _CELL_MARGIN for width in column_ems(table.header_lines()[1:], rows)]


def _label_width(table: Table) -> float:
    longest = max((ems(row.label) for row in table.rows), default=0)
    word = max((ems(word) for row in table.rows for word in row.label.split()), default=0)
    wanted = max(_EM * longest / _LABEL_LINES, _WIDE_EM * word + _CELL_MARGIN) + _INDENT
    return min(max(wanted, _LEAST_LABEL), _MOST_LABEL)


def _fitted_widths(table: Table, room: float) -> list[float]:
    """If the columns are too wide, they shrink towards their longest words."""
    wanted = np.array(_figure_widths(table, _WIDE_EM))
    words = [[cell.typeset.split() or [""] for cell in row.cells] for row in table.rows]
    headings = [text.split() or [""] for text in table.header[1:]]
    least = _WIDE_EM * np.array(column_ems(headings, words)) + 3 * _CELL_MARGIN
    available = room - _label_width(table)
    kept = np.clip((available - least.sum()) / max((wanted - least).sum(), 1), 0, 1)
    figures = least + kept * (wanted - least)
    figures *= min(available / max(figures.sum(), 1), 1)
    return [room - figures.sum(), *figures]


def _write(
    paragraph: Any, text: str | list[str], size: float, *, bold: bool = False, italic: bool = False
) -> None:
    """A list is lines that were already made safe."""
    from docx.shared import Pt

    run = paragraph.add_run(one_line(text) if isinstance(text, str) else " \n".join(text))
    run.font.size, run.bold, run.italic = Pt(size), bold, italic
    paragraph.paragraph_format.space_before = paragraph.paragraph_format.space_after = Pt(_GAP)


def _add_element(parent: Any, tag: str, **attributes: object) -> Any:
    """python-docx has no interface for rules, margins or repeated headers."""
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn

    element = OxmlElement(f"w:{tag}", {qn(f"w:{k}"): str(v) for k, v in attributes.items()})
    parent.append(element)
    return element


def _rule(row: Any, **sides: int) -> None:
    for cell in row.cells:
        borders = _add_element(cell._tc.get_or_add_tcPr(), "tcBorders")
        for side, thickness in sides.items():
            _add_element(borders, side, val="single", sz=thickness, color="000000")


def _add_row(grid: Any, texts: Sequence[str | list[str]], to_right: bool = True) -> Any:
    from docx.enum.text import WD_ALIGN_PARAGRAPH

    row = grid.add_row()
    _add_element(row._tr.get_or_add_trPr(), "cantSplit")
    for place, (cell, text) in enumerate(zip(row.cells, texts, strict=True)):
        _write(cell.paragraphs[0], text, _TABLE)
        if place and to_right:
            cell.paragraphs[0].alignment = WD_ALIGN_PARAGRAPH.RIGHT
    return row


def _add_header(grid: Any, header: list[list[str]]) -> None:
    from docx.enum.table import WD_CELL_VERTICAL_ALIGNMENT

    row = _add_row(grid, header)
    _add_element(row._tr.get_or_add_trPr(), "tblHeader")
    _rule(row, top=_THICK, bottom=_THIN)
    for cell in row.cells:
        cell.vertical_alignment = WD_CELL_VERTICAL_ALIGNMENT.BOTTOM
        cell.paragraphs[0].paragraph_format.keep_with_next = True


def _add_table(file: Any, table: Table, widths: list[float]) -> None:
    from docx.shared import Pt

    grid = file.add_table(0, len(widths))
    grid.autofit = False
    margins = _add_element(grid._tbl.tblPr, "tblCellMar")
    for side in ("left", "right"):
        _add_element(margins, side, w=Pt(_CELL_MARGIN).twips, type="dxa")
    # Word's schema wants the margins before the table's look.
    grid._tbl.tblPr.extend(grid._tbl.tblPr.xpath("w:tblLook"))
    for column, width in zip(grid.columns, widths, strict=True):
        column.width = Pt(width)
    if table.header:
        _add_header(grid, table.header_lines())
    for section, rows in table.sections():
        if section:
            cells = grid.add_row().cells
            (heading,) = cells[0].merge(cells[-1]).paragraphs
            _write(heading, section, _TABLE, italic=True)
            heading.paragraph_format.keep_with_next = True
        for row in rows:
            texts = [row.label, *(cell.typeset for cell in row.cells)]
            added = _add_row(grid, texts, to_right=bool(table.header))
            if section:
                added.cells[0].paragraphs[0].paragraph_format.left_indent = Pt(_INDENT)
    if table.rows:
        _rule(grid.rows[-1], bottom=_THICK)


def _add_document(file: Any, document: Document, room: float) -> None:
    from docx.shared import Pt

    for part in document.parts:
        title = file.add_paragraph()
        _write(title, part.title, _TEXT, bold=True)
        title.paragraph_format.space_before, title.paragraph_format.keep_with_next = (
            Pt(_TITLE),
            True,
        )
        if isinstance(part, Table):
            _add_table(file, part, _fitted_widths(part, room))
        elif isinstance(part, Head) and part.facts:
            rows = [Row(name, [Cell(value)]) for name, value in part.facts]
            _add_table(file, Table("", [], rows), [_LEAST_LABEL, room - _LEAST_LABEL])
    for note in document.notes:
        _write(file.add_paragraph(), note, _NOTE)


def as_docx(title: str, parts: Sequence[Document | str | bytes]) -> bytes:
    """A file of documents, paragraphs and PNG images. Pages turn sideways for a wide table."""
    _require_docx()
    import docx
    from docx.enum.section import WD_ORIENT
    from docx.shared import Pt

    file = docx.Document()
    file.core_properties.author = file.core_properties.comments = ""
    style, page = file.styles["Normal"], file.sections[0]
    style.font.name, style.paragraph_format.line_spacing = _FONT, 1
    tables = [x for d in parts if isinstance(d, Document) for x in d.parts if isinstance(x, Table)]
    needed = max((_label_width(x) + sum(_figure_widths(x, _EM)) for x in tables), default=0)
    width, height = _PAGE_SHORT, _PAGE_LONG
    if needed > width - 2 * _MARGIN:
        width, height, page.orientation = height, width, WD_ORIENT.LANDSCAPE
    page.page_width, page.page_height = Pt(width), Pt(height)
    page.left_margin = page.right_margin = Pt(_MARGIN)

    if title:
        _write(file.add_paragraph(), title, _TITLE, bold=True)
    for part in parts:
        if isinstance(part, Document):
            _add_document(file, part, width - 2 * _MARGIN)
        elif isinstance(part, str):
            paragraph = file.add_paragraph()
            _write(paragraph, part, _TEXT)
            paragraph.paragraph_format.space_before = Pt(_TEXT)
        else:
            picture = file.add_picture(io.BytesIO(part))
            file.paragraphs[-1].paragraph_format.space_before = Pt(_TITLE)
            sides = (width, picture.width), (height - _MARGIN, picture.height)
            fit = min(1, *(Pt(side - 2 * _MARGIN) / own for side, own in sides))
            picture.width, picture.height = int(fit * picture.width), int(fit * picture.height)
    content = io.BytesIO()
    file.save(content)
    return content.getvalue()
