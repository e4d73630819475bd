"""A document as a statsmodels ``Summary``.

statsmodels is slow to import, so callers import this module when they first need it.
"""

from typing import Any

from statsmodels.iolib import summary
from statsmodels.iolib.table import SimpleTable

from qtecpm.tables import html, latex, text
from qtecpm.tables.document import Document


class _Formats:
    """Replaces statsmodels' renderers, which pass users' text through unescaped."""

    document: Document

    def as_text(self) -> str:
        """Render as fixed-width text, 88 to 100 columns wide."""
        return text.as_text(self._current())

    def as_html(self) -> str:
        """Render as an HTML fragment."""
        return html.as_html(self._current())

    def as_latex(self) -> str:
        """Render as a LaTeX fragment that needs the booktabs package."""
        return latex.as_latex(self._current())

    def as_markdown(self) -> str:
        """Render as Markdown with pipe tables."""
        return text.as_markdown(self._current())

    def as_csv(self) -> str:
        """Render as CSV, with unrounded numbers."""
        return text.as_csv(self._current())

    def _current(self) -> Document:
        return self.document

    def __repr__(self) -> str:
        return self.as_text()

    __str__ = __repr__

    def _repr_html_(self) -> str:
        return self.as_html()

    def _repr_latex_(self) -> str:
        return self.as_latex()


class _Part(_Formats, SimpleTable):
    """One entry of ``Summary.tables``."""

    def __new__(cls, *_: Any) -> "_Part":
        return list.__new__(cls)  # type: ignore[arg-type]

    def __init__(self, document: Document) -> None:
        rows = [list(fact) for fact in document.facts]
        for table in document.tables:
            rows += [table.header, *([r.label, *(c.text for c in r.cells)] for r in table.rows)]
        SimpleTable.__init__(self, rows)
        self.document = document

    def as_latex_tabular(self) -> str:
        """Render as a LaTeX fragment that needs the booktabs package."""
        return self.as_latex()


class Summary(_Formats, summary.Summary):
    """A printed summary: a statsmodels ``Summary`` that also gives Markdown.

    Attributes
    ----------
    tables : list of statsmodels.iolib.table.SimpleTable
        The head, then each table of estimates. Each has the same ``as_`` methods.
    extra_txt : str
        The notes, one a line.
    """

    def __init__(self, document: Document) -> None:
        summary.Summary.__init__(self)
        self.document = document
        self.tables = [_Part(Document(document.title, document.facts, [], []))]
        self.tables += [_Part(Document("", [], [table], [])) for table in document.tables]
        self.extra_txt = "\n".join(note.replace("\n", " ") for note in document.notes)

    def _current(self) -> Document:
        # ``add_extra_txt`` may have replaced the notes.
        notes = [note for note in (self.extra_txt or "").split("\n") if note]
        return Document(self.document.title, self.document.facts, self.document.tables, notes)
