"""A document as a statsmodels ``Summary``.

statsmodels is slow to import, so callers import this module when they first need it.
"""

from collections.abc import Iterable
from dataclasses import replace

from statsmodels.iolib import summary
from statsmodels.iolib.table import SimpleTable

from qtecpm.arguments import flag
from qtecpm.errors import InputError
from qtecpm.report.document import Document, Head, Table
from qtecpm.report.formats import simple
from qtecpm.report.formats.renderable import Renderable, no_formatting


class _Part(Renderable, SimpleTable):
    """One entry of ``Summary.tables``."""

    def __init__(self, part: Head | Table) -> None:
        simple.fill(self, part)
        self._is_head = isinstance(part, Head)

    def as_latex_tabular(self, center: bool = False, **fmt_dict: object) -> str:
        """Render as ``as_latex`` does, and with ``center`` inside a center environment."""
        no_formatting("as_latex_tabular", fmt_dict)
        fragment = self.as_latex()
        if flag("center", center):
            return f"\\begin{{center}}\n{fragment}\\end{{center}}\n"
        return fragment

    def _document(self) -> Document:
        return Document([_read(self)], [])

    def _csv_document(self) -> Document:
        # Programs read one table's CSV from its header on, so only a user's title goes above it.
        if isinstance(self.title, simple.Original) and not self._is_head:
            return Document([replace(_read(self), title="")], [])
        return self._document()


def _read(table: object) -> Head | Table:
    if not isinstance(table, SimpleTable):
        raise InputError(
            f"summary.tables can hold only statsmodels' SimpleTable, not {type(table).__name__}. "
            "Wrap the rows: SimpleTable(rows, headers)."
        )
    return simple.read(table, head=isinstance(table, _Part) and table._is_head)


class Summary(Renderable, summary.Summary):
    """A printed summary: a statsmodels ``Summary`` that also gives Markdown.

    Attributes
    ----------
    tables : list of statsmodels.iolib.table.SimpleTable
        The head, then each table of estimates. Each has the same ``as_`` methods. Changes to
        the list, or to a table's rows, cells or title, show in every format.
    extra_txt : str
        The notes, one a line.
    """

    def __init__(self, document: Document) -> None:
        summary.Summary.__init__(self)
        self.tables = [_Part(part) for part in document.parts]
        self.extra_txt = "\n".join(note.replace("\n", " ") for note in document.notes)

    def add_extra_txt(self, etext: str | Iterable[str]) -> None:
        """Replace the notes with these lines, as statsmodels does."""
        self.extra_txt = etext if isinstance(etext, str) else "\n".join(etext)

    def _document(self) -> Document:
        notes = [note for note in (self.extra_txt or "").split("\n") if note]
        return Document([*map(_read, self.tables)], notes)
